//! What the streamer costs the process. It is a program of its own, whose tests take turns, so that no other test's
//! threads or memory are counted.

mod counter;
mod fixed;
mod frames;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
#[cfg(target_os = "linux")]
mod threads;
#[path = "../files/write.rs"]
mod write;

use std::sync::{Mutex, MutexGuard, PoisonError};

fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}
