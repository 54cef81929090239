//! A few threads for work that blocks: headers, decoding, and reads where there is no io_uring.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::{Condvar, Mutex};

use super::Listener;
use crate::error::panic_message;
use crate::{Error, Result};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Queue {
    urgent: VecDeque<Job>,
    other: VecDeque<Job>,
    closed: bool,
}

/// Dropping it discards the jobs that have not begun, and waits for those that have.
pub(crate) struct Threads {
    queue: Arc<(Mutex<Queue>, Condvar)>,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    pub fn start(name: &str, count: usize, listener: &Arc<dyn Listener>) -> Result<Self> {
        let mut threads = Self { queue: Arc::default(), handles: Vec::new() };
        for _ in 0..count {
            let (queue, listener) = (threads.queue.clone(), listener.clone());
            let work = move || {
                while let Some(job) = next_job(&queue) {
                    if let Err(payload) = catch_unwind(AssertUnwindSafe(job)) {
                        listener.broke(Error::WorkerPanicked(panic_message(&*payload)));
                    }
                }
            };
            let handle = std::thread::Builder::new().name(name.into()).spawn(work);
            threads.handles.push(handle.map_err(Error::system("cannot start a thread"))?);
        }
        Ok(threads)
    }

    pub fn run(&self, urgent: bool, job: impl FnOnce() + Send + 'static) {
        let mut queue = self.queue.0.lock();
        if urgent { &mut queue.urgent } else { &mut queue.other }.push_back(Box::new(job));
        drop(queue);
        self.queue.1.notify_one();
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

fn next_job((queue, filled): &(Mutex<Queue>, Condvar)) -> Option<Job> {
    let mut queue = queue.lock();
    while !queue.closed {
        if let Some(job) = queue.urgent.pop_front().or_else(|| queue.other.pop_front()) {
            return Some(job);
        }
        filled.wait(&mut queue);
    }
    None
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.queue.0.lock().closed = true;
        self.queue.1.notify_all();
        for handle in self.handles.drain(..) {
            let _ = handle.join();
        }
    }
}
