//! Has the tests of one program take turns.
//!
//! Vulkan's loader and the older validation layers keep their devices in tables that all of a process shares, and
//! change them without a lock. Creating or destroying one device can then crash a thread that is using another.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Hold it from before an instance is created until after it is destroyed.
pub fn take() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
