//! Wakes whoever drives the engine. Raising it takes no lock that the worker ever holds.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::Thread;
use std::time::{Duration, Instant};

use parking_lot::RwLock;

#[derive(Default)]
pub(crate) struct Signal {
    is_raised: AtomicBool,
    worker: OnceLock<Thread>,
    /// In place of a worker: it has a job system run a step.
    pub(in crate::stream) schedule: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// The thread of a blocking call, which drives the engine while the worker sleeps on.
    caller: RwLock<Option<Thread>>,
    caller_drives: AtomicBool,
}

impl Signal {
    pub fn raise(&self) {
        self.is_raised.store(true, SeqCst);
        match self.caller_drives.load(SeqCst) {
            // It is locked only while the drive changes hands, which ends with a raise of its own.
            true => self.caller.try_read().iter().flat_map(|caller| caller.as_ref()).for_each(Thread::unpark),
            false => match self.schedule.get() {
                Some(schedule) => schedule(),
                None => self.worker.get().into_iter().for_each(Thread::unpark),
            },
        }
    }

    /// Whether there is news, and no blocking call that will take it.
    pub(in crate::stream) fn is_for_worker(&self) -> bool {
        !self.caller_drives.load(SeqCst) && self.is_raised.load(SeqCst)
    }

    /// The same, for whoever is about to run a step in a worker's place.
    pub(in crate::stream) fn take_for_worker(&self) -> bool {
        !self.caller_drives.load(SeqCst) && self.is_raised.swap(false, SeqCst)
    }

    pub(in crate::stream) fn set_caller_drives(&self, caller_drives: bool) {
        if caller_drives {
            *self.caller.write() = Some(std::thread::current());
        }
        self.caller_drives.store(caller_drives, SeqCst);
        self.raise();
    }

    pub(in crate::stream) fn wait_as_worker(&self, timeout: Option<Duration>) {
        self.worker.get_or_init(std::thread::current);
        std::sync::atomic::fence(SeqCst);
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        loop {
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            match left {
                _ if self.caller_drives.load(SeqCst) => std::thread::park(),
                _ if self.is_raised.swap(false, SeqCst) => return,
                Some(Duration::ZERO) => return,
                Some(left) => std::thread::park_timeout(left),
                None => std::thread::park(),
            }
        }
    }

    pub(in crate::stream) fn wait_as_caller(&self, timeout: Duration) {
        if !self.is_raised.swap(false, SeqCst) {
            std::thread::park_timeout(timeout);
            self.is_raised.store(false, SeqCst);
        }
    }
}
