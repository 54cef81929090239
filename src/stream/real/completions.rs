//! What other threads have finished, on its way to the engine.

use std::sync::Arc;
use std::time::Instant;

use crossbeam_queue::SegQueue;

use crate::io::{Landed, Listener};
use crate::stream::backend::Completion;
use crate::stream::mailbox::Signal;
use crate::{Error, Fault};

pub(super) struct Completions {
    /// Each with when it came about.
    pub queue: SegQueue<(Completion, Instant)>,
    pub signal: Arc<Signal>,
}

impl Completions {
    /// For the engine's own step, which needs no waking, or for all but the last of several.
    pub fn push_quietly(&self, completion: Completion) {
        self.queue.push((completion, Instant::now()));
    }

    pub fn push(&self, completion: Completion) {
        self.push_quietly(completion);
        self.signal.raise();
    }

    pub fn on_crash(self: &Arc<Self>) -> impl Fn(Error) + Send + Sync + use<> {
        let completions = self.clone();
        move |error| completions.broke(error)
    }
}

impl Listener for Completions {
    fn read_done(&self, token: usize, result: Result<Landed, Fault>) {
        self.push(Completion::Read(token, result));
    }

    fn broke(&self, error: Error) {
        self.push(Completion::Broke(error));
    }
}

/// Empties the queue when it is dropped. A caller's read that has not ended keeps the queue alive, and must not keep
/// the sources of other textures alive with it.
pub(super) struct Drain(pub Arc<Completions>);

impl Drop for Drain {
    fn drop(&mut self) {
        while self.0.queue.pop().is_some() {}
    }
}
