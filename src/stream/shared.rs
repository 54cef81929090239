//! The engine behind its lock, and the ways to drive it: a worker thread, a job system, or the caller's own calls.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::dispatcher::Dispatcher;
use super::engine::{Engine, Residency};
use super::mailbox::Mailbox;
use crate::error::catch_crash;
use crate::workers::{Queue, SLOW_AFTER, Turn};
use crate::{Error, JobKind, Result, Workers};

/// A caller that runs jobs itself takes a step of the engine about this often.
pub(super) const HELPING: Duration = Duration::from_micros(250);

pub(super) struct Shared {
    pub mailbox: Arc<Mailbox>,
    /// `update` never takes this lock. `None` once the streamer is dropped.
    pub dispatcher: Mutex<Option<Dispatcher>>,
    /// The engine's, for reservations, which must not wait for a plan.
    pub residency: Arc<Mutex<Residency>>,
    /// Where there are no threads: the work that a caller can help with, each with how long it is left to others.
    pub queues: Vec<(Arc<Queue>, Duration)>,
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
        // More threads are started in a step, so steps go on while a source may hold those that there are.
        let timeout = |engine: &Engine| {
            engine.time_to_next_step().into_iter().chain(engine.waits_for_a_source().then_some(SLOW_AFTER)).min()
        };
        let step = |it: &mut Dispatcher| it.step().map(|()| (it.engine.gathering_time(), timeout(&it.engine)));
        while let Ok((gathering, timeout)) = self.drive(step) {
            gather(gathering);
            self.mailbox.signal.wait_as_worker(timeout);
        }
    }

    /// Runs queued work on this thread, for about `limit`. False if there was none.
    pub fn help(&self, limit: Duration) -> bool {
        let (started, run_one) = (Instant::now(), || self.queues.iter().any(|(queue, patience)| queue.help(*patience)));
        let has_helped = run_one();
        while has_helped && started.elapsed() < limit && run_one() {}
        has_helped
    }

    /// As [`World::run_jobs`](crate::World::run_jobs).
    pub fn run_jobs(&self, limit: Duration) -> Result<bool> {
        let (started, signal) = (Instant::now(), &self.mailbox.signal);
        self.mailbox.check()?;
        if self.queues.is_empty() {
            return Ok(false);
        }
        // The GPU may have finished something, which raises no signal.
        signal.raise();
        loop {
            if signal.take_for_worker() {
                self.drive(Dispatcher::step)?;
            }
            let has_more = self.help(HELPING.min(limit.saturating_sub(started.elapsed()))) || signal.is_for_worker();
            if !has_more || started.elapsed() >= limit {
                return Ok(has_more);
            }
        }
    }
}

/// Lets answers gather between two steps. On Windows, so short a sleep lasts several times as long as was asked.
pub(super) fn gather(time: Duration) {
    if !time.is_zero() && !cfg!(windows) {
        std::thread::sleep(time);
    }
}

/// Has a job system run a step whenever the signal is raised, one at a time.
pub(super) struct Stepper {
    shared: Weak<Shared>,
    workers: Workers,
    is_scheduled: AtomicBool,
}

impl Stepper {
    pub fn attach(shared: &Arc<Shared>, workers: Workers) {
        let stepper = Arc::new(Self { shared: Arc::downgrade(shared), workers, is_scheduled: false.into() });
        shared.mailbox.signal.schedule.get_or_init(|| Box::new(move || stepper.schedule()));
    }

    fn schedule(self: &Arc<Self>) {
        if !self.is_scheduled.swap(true, SeqCst) {
            self.workers.schedule(JobKind::Scheduling, "mipstream", self.clone());
        }
    }
}

impl Turn for Stepper {
    fn run(self: Arc<Self>) {
        let Some(shared) = self.shared.upgrade() else { return };
        if !shared.mailbox.signal.take_for_worker() || shared.drive(Dispatcher::step).is_ok() {
            self.is_scheduled.store(false, SeqCst);
            if shared.mailbox.signal.is_for_worker() {
                self.schedule();
            }
        }
    }

    fn skip(&self) {
        self.is_scheduled.store(false, SeqCst);
    }
}
