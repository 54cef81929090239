//! A few threads for work that blocks: opening, decoding, and reads where the kernel has no queue for them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use slab::Slab;

use super::{Listener, run_or_report};
use crate::{Error, Result};

/// A thread whose job has taken this long no longer counts as one of the pool's.
pub(crate) const STUCK_AFTER: Duration = Duration::from_millis(20);
const MOST_THREADS: usize = 256;
/// How long a drop waits for jobs that it may leave behind.
const GRACE: Duration = Duration::from_secs(2);

type Job = Box<dyn FnOnce() + Send>;

/// What a pool's jobs can do to their thread.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Work {
    /// They compute, so more threads would not help.
    Computes,
    /// They wait for the kernel, which writes to staging memory, so a drop has to see them end.
    WaitsOnStaging,
    /// They wait for a source that may never answer, and touch only memory of their own.
    WaitsOnSource,
}

#[derive(Default)]
struct State {
    urgent: VecDeque<Job>,
    other: VecDeque<Job>,
    /// For each thread, since when it has run its job.
    threads: Slab<Option<Instant>>,
    closed: bool,
}

impl State {
    fn responsive_threads(&self) -> usize {
        self.threads.iter().filter(|(_, since)| since.is_none_or(|since| since.elapsed() < STUCK_AFTER)).count()
    }
}

/// Hands jobs to a [`Threads`], from any thread.
pub(crate) struct Jobs {
    state: Mutex<State>,
    filled: Condvar,
    thread_ended: Condvar,
    listener: Arc<dyn Listener>,
    size: usize,
}

impl Jobs {
    pub fn run(&self, urgent: bool, job: impl FnOnce() + Send + 'static) {
        let mut state = self.state.lock();
        if !state.closed {
            if urgent { &mut state.urgent } else { &mut state.other }.push_back(Box::new(job));
        }
        drop(state);
        self.filled.notify_one();
    }

    fn serve(&self, own: usize) {
        let mut state = self.state.lock();
        while !state.closed {
            match state.urgent.pop_front().or_else(|| state.other.pop_front()) {
                Some(job) => {
                    state.threads[own] = Some(Instant::now());
                    let work = || {
                        job();
                        Ok(())
                    };
                    MutexGuard::unlocked(&mut state, || run_or_report(&*self.listener, work));
                    state.threads[own] = None;
                }
                None if state.threads.len() > self.size && state.responsive_threads() > self.size => break,
                None => self.filled.wait(&mut state),
            }
        }
        state.threads.remove(own);
        self.thread_ended.notify_all();
    }
}

/// Dropping it discards the jobs that have not begun, and waits for those that have.
pub(crate) struct Threads {
    pub jobs: Arc<Jobs>,
    name: &'static str,
    work: Work,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    pub fn start(name: &'static str, size: usize, work: Work, listener: &Arc<dyn Listener>) -> Result<Self> {
        let jobs = Jobs {
            state: Mutex::default(),
            filled: Condvar::new(),
            thread_ended: Condvar::new(),
            listener: listener.clone(),
            size,
        };
        let mut threads = Self { jobs: Arc::new(jobs), name, work, handles: Vec::new() };
        (0..size).try_for_each(|_| threads.spawn()).map_err(Error::system("cannot start a thread"))?;
        Ok(threads)
    }

    fn spawn(&mut self) -> std::io::Result<()> {
        let jobs = self.jobs.clone();
        let own = jobs.state.lock().threads.insert(None);
        let spawned = std::thread::Builder::new().name(self.name.into()).spawn(move || jobs.serve(own));
        let spawned = spawned.inspect_err(|_| _ = self.jobs.state.lock().threads.remove(own))?;
        self.handles.extract_if(.., |handle| handle.is_finished()).for_each(|handle| _ = handle.join());
        self.handles.push(spawned);
        Ok(())
    }

    /// Starts threads in place of those that are stuck, if jobs wait. They end when there is nothing left to do.
    pub fn replace_stuck(&mut self) {
        let state = self.jobs.state.lock();
        if self.work == Work::Computes || state.urgent.is_empty() && state.other.is_empty() {
            return;
        }
        let responsive = state.responsive_threads();
        // Doubling gets past a whole archive's worth of stuck jobs in a few rounds.
        let wanted = if responsive == 0 { state.threads.len() } else { self.jobs.size.saturating_sub(responsive) };
        let count = wanted.min(MOST_THREADS.saturating_sub(state.threads.len()));
        drop(state);
        if let Err(error) = (0..count).try_for_each(|_| self.spawn()) {
            tracing::warn!(%error, "no thread can be started in place of a stuck one");
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let mut state = self.jobs.state.lock();
        state.closed = true;
        let discarded = [std::mem::take(&mut state.urgent), std::mem::take(&mut state.other)];
        self.jobs.filled.notify_all();
        let runs = |state: &mut State| !state.threads.is_empty();
        match self.work {
            Work::WaitsOnSource => _ = self.jobs.thread_ended.wait_while_for(&mut state, runs, GRACE),
            Work::Computes | Work::WaitsOnStaging => self.jobs.thread_ended.wait_while(&mut state, runs),
        }
        let is_any_left_behind = runs(&mut state);
        drop(state);
        drop(discarded);
        // A thread runs our code until it is joined, and the caller may be about to unload that code.
        if !is_any_left_behind {
            self.handles.drain(..).for_each(|handle| _ = handle.join());
        }
    }
}

/// Keeps the scheduler from stopping the thread that wakes this one in order to run it. Its share stays the same.
pub(crate) fn never_preempt() {
    #[cfg(target_os = "linux")]
    // SAFETY: the parameters are valid, and zero names this thread. A refusal changes nothing.
    unsafe {
        libc::sched_setscheduler(0, libc::SCHED_BATCH, &std::mem::zeroed())
    };
}
