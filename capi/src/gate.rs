//! Keeps a caller's callbacks from being called once their streamer is destroyed.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{RwLock, RwLockReadGuard};

#[derive(Default)]
pub struct Gate {
    is_closed: AtomicBool,
    calls: RwLock<()>,
}

impl Gate {
    /// Hold the result during the call. A callback may come to the gate again.
    pub fn enter(&self) -> io::Result<RwLockReadGuard<'_, ()>> {
        let call = self.calls.read_recursive();
        match self.is_closed.load(Ordering::Relaxed) {
            true => Err(io::Error::other("the streamer is destroyed")),
            false => Ok(call),
        }
    }

    /// Waits for the calls that are under way.
    pub fn close(&self) {
        // First, or calls that overlap could keep the lock from ever being free.
        self.is_closed.store(true, Ordering::Relaxed);
        drop(self.calls.write());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn closing_refuses_new_calls_at_once_and_waits_for_the_others() {
        let gate = Gate::default();
        std::thread::scope(|scope| {
            let call = gate.enter().unwrap();
            let closer = scope.spawn(|| gate.close());
            while gate.enter().is_ok() {
                std::thread::yield_now();
            }
            std::thread::sleep(std::time::Duration::from_millis(20));
            assert!(!closer.is_finished());
            drop(call);
        });
        assert!(gate.enter().is_err());
    }
}
