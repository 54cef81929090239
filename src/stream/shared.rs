//! The engine behind its lock, and the worker thread that drives it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::Mutex;

use super::engine::Engine;
use super::mailbox::Mailbox;
use crate::error::panic_message;
use crate::{Error, Result};

pub(super) struct Shared {
    pub mailbox: Arc<Mailbox>,
    /// `update` never takes this lock. `None` once the streamer is dropped.
    pub engine: Mutex<Option<Engine>>,
}

impl Shared {
    /// Runs `work` on an engine that has seen every command so far.
    pub fn with_engine<T>(&self, work: impl FnOnce(&mut Engine) -> T) -> Result<T> {
        let mut engine = self.engine.lock();
        self.mailbox.check()?;
        let engine = engine.as_mut().ok_or(Error::Closed)?;
        // After a panic the engine is never used again, only dropped.
        catch_unwind(AssertUnwindSafe(|| {
            engine.take_commands();
            work(engine)
        }))
        .map_err(|payload| self.mailbox.fail(Error::WorkerPanicked(panic_message(&*payload))))
    }

    /// As [`Self::with_engine`], for work whose error is the end of streaming.
    pub fn drive<T>(&self, work: impl FnOnce(&mut Engine) -> Result<T>) -> Result<T> {
        self.with_engine(work)?.map_err(|error| self.mailbox.fail(error))
    }

    pub fn run_worker(&self) {
        crate::io::never_preempt();
        while let Ok(timeout) = self.drive(|engine| engine.step().map(|()| engine.time_to_next_retry())) {
            self.mailbox.signal.wait_as_worker(timeout);
        }
    }
}
