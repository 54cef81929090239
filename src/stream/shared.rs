//! The engine behind its lock, and the worker thread that drives it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::dispatcher::Dispatcher;
use super::engine::{Engine, Residency};
use super::mailbox::Mailbox;
use crate::error::catch_crash;
use crate::io::STUCK_AFTER;
use crate::{Error, Result};

pub(super) struct Shared {
    pub mailbox: Arc<Mailbox>,
    /// `update` never takes this lock. `None` once the streamer is dropped.
    pub dispatcher: Mutex<Option<Dispatcher>>,
    /// The engine's, for reservations, which must not wait for a plan.
    pub residency: Arc<Mutex<Residency>>,
}

impl Shared {
    /// Runs `work` on an engine that has seen every command so far.
    pub fn with_engine<T>(&self, work: impl FnOnce(&mut Dispatcher) -> T) -> Result<T> {
        let mut dispatcher = self.dispatcher.lock();
        self.mailbox.check()?;
        let dispatcher = dispatcher.as_mut().ok_or(Error::Closed)?;
        // After a crash the engine is never used again, only dropped.
        catch_crash(|| {
            dispatcher.take_commands();
            work(dispatcher)
        })
        .map_err(|message| self.mailbox.fail(Error::WorkerPanicked(message)))
    }

    /// As [`Self::with_engine`], for work whose error is the end of streaming.
    pub fn drive<T>(&self, work: impl FnOnce(&mut Dispatcher) -> Result<T>) -> Result<T> {
        self.with_engine(work)?.map_err(|error| self.mailbox.fail(error))
    }

    /// In virtual time: runs every event of the next `duration`.
    pub fn run_for(&self, duration: Duration) -> Result<()> {
        self.drive(|dispatcher| {
            let end = dispatcher.engine.now() + duration;
            loop {
                dispatcher.step()?;
                match end.checked_sub(dispatcher.engine.now()).filter(|left| !left.is_zero()) {
                    Some(left) => dispatcher.engine.skip_ahead(left),
                    None => return Ok(()),
                }
            }
        })
    }

    pub fn run_worker(&self) {
        crate::io::never_preempt();
        // Threads that a source holds are replaced in a step, so steps go on while one may.
        let timeout = |engine: &Engine| {
            engine.time_to_next_step().into_iter().chain(engine.waits_for_a_source().then_some(STUCK_AFTER)).min()
        };
        let step = |it: &mut Dispatcher| it.step().map(|()| (it.engine.gathering_time(), timeout(&it.engine)));
        while let Ok((gathering, timeout)) = self.drive(step) {
            std::thread::sleep(gathering);
            self.mailbox.signal.wait_as_worker(timeout);
        }
    }
}
