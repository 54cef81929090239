//! A queue of work, and a bounded number of runners for it: threads, or turns on a job system.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use slab::Slab;

use super::{JobKind, Thread, Turn, Workers};
use crate::error::catch_crash;
use crate::{Error, Result};

/// Work that has taken this long is waiting, so more runners will help.
pub(crate) const SLOW_AFTER: Duration = Duration::from_millis(20);
pub(super) const HUNG_AFTER: Duration = Duration::from_secs(1);
/// A thread of ours ends when it has had no work for this long, unless it is its pool's last.
const LINGER: Duration = Duration::from_millis(200);
/// How long a drop waits for work that it may leave behind.
const GRACE: Duration = Duration::from_secs(2);

/// How many runners a pool may have.
#[derive(Clone, Copy)]
pub(crate) struct PoolSize {
    /// While its work is quick.
    pub usual: usize,
    /// While its work is slow. No source ever has more.
    pub most: usize,
    /// Beyond that, one for each that hangs, up to this many.
    pub spare: usize,
}

pub(crate) struct Item {
    pub work: Box<dyn FnOnce() + Send>,
    pub is_urgent: bool,
    /// It touches only memory of its own, so a drop need not see it end.
    pub may_be_left: bool,
    /// What it can be cancelled by.
    pub token: Option<usize>,
    /// Tells the sources that it may wait for apart.
    pub source: Option<usize>,
}

impl Item {
    pub fn new(is_urgent: bool, work: impl FnOnce() + Send + 'static) -> Self {
        Self { work: Box::new(work), is_urgent, may_be_left: false, token: None, source: None }
    }
}

struct Running {
    since: Instant,
    may_be_left: bool,
    source: Option<usize>,
}

#[derive(Default)]
struct State {
    /// The urgent ones first.
    waiting: [VecDeque<Item>; 2],
    running: Slab<Running>,
    /// Threads, or turns that are scheduled or running.
    runners: usize,
    threads: Vec<Thread>,
    /// Threads that have been asked for, and are not yet in `threads`.
    starting: usize,
    /// When work last began, or came to an empty queue.
    moved_at: Option<Instant>,
    is_closed: bool,
}

impl State {
    fn waiting(&self) -> usize {
        self.waiting.iter().map(VecDeque::len).sum()
    }

    fn older_than(&self, age: Duration) -> usize {
        self.running.iter().filter(|(_, running)| running.since.elapsed() >= age).count()
    }

    /// The next whose source has fewer than `most` calls.
    fn take(&mut self, most: usize) -> Option<Item> {
        let calls_to = |source| self.running.iter().filter(|(_, running)| running.source == source).count();
        let may_run = |item: &Item| self.running.len() < most || item.source.is_none() || calls_to(item.source) < most;
        self.waiting.iter_mut().find_map(|queue| queue.remove(queue.iter().position(may_run)?))
    }
}

/// Takes work for a [`Pool`], from any thread.
pub(crate) struct Queue {
    state: Mutex<State>,
    filled: Condvar,
    ended: Condvar,
    workers: Workers,
    kind: JobKind,
    name: &'static str,
    size: PoolSize,
    on_crash: Box<dyn Fn(Error) + Send + Sync>,
}

impl Queue {
    pub fn push(self: &Arc<Self>, item: Item) {
        let mut state = self.state.lock();
        if state.is_closed {
            return;
        }
        if state.waiting() == 0 {
            state.moved_at = Some(Instant::now());
        }
        state.waiting[usize::from(!item.is_urgent)].push_back(item);
        // `Pool::tend` tries again, and tells if no thread is to be had.
        let _ = self.staff(state, self.size.usual);
        self.filled.notify_one();
    }

    /// False if it has begun, or was never here.
    pub fn cancel(&self, token: usize) -> bool {
        let take = |queue: &mut VecDeque<Item>| queue.remove(queue.iter().position(|item| item.token == Some(token))?);
        let cancelled = self.state.lock().waiting.iter_mut().find_map(take);
        cancelled.is_some()
    }

    /// Runs the next item on this thread, if there is one and none has begun for `patience`.
    pub fn help(&self, patience: Duration) -> bool {
        let mut state = self.state.lock();
        let is_due = patience.is_zero()
            || state.running.is_empty() && state.moved_at.is_some_and(|moved_at| moved_at.elapsed() >= patience);
        is_due && self.run_one(&mut state)
    }

    /// Starts runners for the work that waits, until there are `limit`.
    fn staff(self: &Arc<Self>, mut state: MutexGuard<'_, State>, limit: usize) -> io::Result<()> {
        let wanted = if self.workers.is_manual() { 0 } else { limit.min(state.waiting() + state.running.len()) };
        for _ in state.runners..wanted {
            if state.runners >= wanted || state.is_closed {
                break;
            }
            state.runners += 1;
            let queue = self.clone();
            if self.workers.has_threads() {
                let spawn = || self.workers.spawn(self.kind, self.name, move || queue.serve());
                state.starting += 1;
                let thread = MutexGuard::unlocked(&mut state, || catch_crash(spawn));
                state.starting -= 1;
                self.ended.notify_all();
                let thread = thread.map_err(io::Error::other).flatten().inspect_err(|_| state.runners -= 1)?;
                state.threads.extract_if(.., |thread| thread.is_finished()).for_each(Thread::join);
                state.threads.push(thread);
            } else {
                MutexGuard::unlocked(&mut state, || self.workers.schedule(self.kind, self.name, queue));
            }
        }
        Ok(())
    }

    fn run_one(&self, state: &mut MutexGuard<'_, State>) -> bool {
        let has_room = state.running.len() < self.size.most + self.size.spare;
        let Some(Item { work, may_be_left, source, .. }) = has_room.then(|| state.take(self.size.most)).flatten()
        else {
            return false;
        };
        let since = *state.moved_at.insert(Instant::now());
        let key = state.running.insert(Running { since, may_be_left, source });
        MutexGuard::unlocked(state, || {
            catch_crash(work).unwrap_or_else(|why| (self.on_crash)(Error::WorkerPanicked(why)))
        });
        state.running.remove(key);
        self.ended.notify_all();
        true
    }

    fn serve(&self) {
        let (mut state, mut has_lingered) = (self.state.lock(), false);
        while !state.is_closed {
            let may_end = self.workers.owns_threads() && state.runners > 1;
            if self.run_one(&mut state) {
                has_lingered = false;
            } else if !may_end {
                self.filled.wait(&mut state);
            } else if has_lingered {
                break;
            } else {
                has_lingered = self.filled.wait_for(&mut state, LINGER).timed_out();
            }
        }
        state.runners -= 1;
    }
}

impl Turn for Queue {
    fn run(self: Arc<Self>) {
        let mut state = self.state.lock();
        let (has_run, runners) = (self.run_one(&mut state), state.runners);
        state.runners -= 1;
        if has_run && state.waiting() > 0 {
            let _ = self.staff(state, runners);
        }
    }

    fn skip(&self) {
        self.state.lock().runners -= 1;
    }
}

/// Dropping it discards the work that has not begun, and waits for what has.
pub(crate) struct Pool {
    pub queue: Arc<Queue>,
}

impl Pool {
    /// It has no runner until it has work.
    pub fn new(
        workers: &Workers,
        (kind, name): (JobKind, &'static str),
        size: PoolSize,
        on_crash: impl Fn(Error) + Send + Sync + 'static,
    ) -> Self {
        let (state, filled, ended, on_crash) = (Mutex::default(), Condvar::new(), Condvar::new(), Box::new(on_crash));
        Self { queue: Arc::new(Queue { state, filled, ended, workers: workers.clone(), kind, name, size, on_crash }) }
    }

    /// Adds runners beside those that are slow or hang. Call it every [`SLOW_AFTER`] while work may be waiting.
    pub fn tend(&self) -> Result<()> {
        let (state, PoolSize { usual, most, spare }) = (self.queue.state.lock(), self.queue.size);
        if state.waiting() == 0 {
            return Ok(());
        }
        // Doubling gets past a whole archive's worth of slow calls in a few rounds.
        let limit = (usual + 2 * state.older_than(SLOW_AFTER)).min(most + state.older_than(HUNG_AFTER).min(spare));
        let has_none = state.runners == 0;
        self.queue.staff(state, limit).or_else(|error| match has_none && self.queue.state.lock().runners == 0 {
            true => Err(Error::system("cannot start a thread")(error)),
            false => Ok(()),
        })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let Queue { state, filled, ended, .. } = &*self.queue;
        let mut state = state.lock();
        state.is_closed = true;
        let discarded = std::mem::take(&mut state.waiting);
        filled.notify_all();
        ended.wait_while(&mut state, |state| {
            state.starting > 0 || state.running.iter().any(|(_, running)| !running.may_be_left)
        });
        ended.wait_while_for(&mut state, |state| !state.running.is_empty(), GRACE);
        let (threads, is_any_left_behind) = (std::mem::take(&mut state.threads), !state.running.is_empty());
        drop(state);
        drop(discarded);
        // A thread runs our code until it is joined, and the caller may be about to unload that code.
        if !is_any_left_behind {
            threads.into_iter().for_each(Thread::join);
        }
    }
}
