//! Who runs the streamer's work: its own threads, the caller's threads, or the caller's job system.
#![forbid(unsafe_code)]

mod pool;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use parking_lot::Mutex;
pub(crate) use pool::{Item, Pool, PoolSize, Queue, SLOW_AFTER};

/// What a [`Job`] spends its time on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JobKind {
    /// It plans, and starts reads and copies. It computes, and only one runs at a time.
    Scheduling,
    /// It decompresses or copies texels. It computes.
    Decoding,
    /// It opens or reads a file, or calls a [`ReadAt`](crate::ReadAt). It blocks for as long as those do.
    Reading,
    /// It sleeps until the kernel or the GPU has finished something. A job system is never given one.
    Waiting,
}

/// A short piece of work that can be asked for again and again.
pub(crate) trait Turn: Send + Sync {
    fn run(self: Arc<Self>);
    /// Its job was dropped without being run.
    fn skip(&self);
}

enum Work {
    Thread(Box<dyn FnOnce() + Send>),
    Turn(Arc<dyn Turn>),
}

/// Work for you to run, on any thread. See [`Workers`].
///
/// Running one after its streamer was dropped does nothing.
#[must_use = "the streamer waits for it"]
pub struct Job {
    kind: JobKind,
    name: &'static str,
    work: Option<Work>,
}

impl Job {
    /// What it spends its time on.
    pub fn kind(&self) -> JobKind {
        self.kind
    }

    /// A name for its thread, of at most 15 letters.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Does the work.
    pub fn run(mut self) {
        match self.work.take() {
            Some(Work::Thread(main)) => main(),
            Some(Work::Turn(turn)) => turn.run(),
            None => {}
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Some(Work::Turn(turn)) = &self.work {
            turn.skip();
        }
    }
}

impl std::fmt::Debug for Job {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Job").field(&self.kind).finish()
    }
}

#[derive(Clone, Default)]
enum Kind {
    #[default]
    Own,
    Threads(Arc<dyn Fn(Job) -> io::Result<()> + Send + Sync>),
    Jobs(Arc<dyn Fn(Job) + Send + Sync>),
    Manual,
}

/// Who runs a streamer's work. [`Streamer::with_workers`](crate::Streamer::with_workers) takes it.
///
/// By default the streamer starts threads when it first needs them, and keeps at most six while it is idle.
#[derive(Clone, Default)]
pub struct Workers(Kind);

impl Workers {
    /// You create the threads, so that you can name them and set their priority and cores.
    ///
    /// `spawn` is called on any thread, whenever the streamer needs one more. It starts a thread that runs the job. The
    /// job returns when the streamer is dropped, and the drop waits for that.
    pub fn threads(spawn: impl Fn(Job) -> io::Result<()> + Send + Sync + 'static) -> Self {
        Self(Kind::Threads(Arc::new(spawn)))
    }

    /// Your job system runs the work, and the streamer starts no thread.
    ///
    /// `schedule` is called on any thread. It queues the job and returns; it must not run it. A job is short, and never
    /// waits for another. A call that blocks, such as [`stream_all`](crate::Streamer::stream_all), also runs jobs itself.
    pub fn jobs(schedule: impl Fn(Job) + Send + Sync + 'static) -> Self {
        Self(Kind::Jobs(Arc::new(schedule)))
    }

    /// The work runs only inside [`World::run_jobs`](crate::World::run_jobs) and the calls that block. The streamer
    /// starts no thread.
    pub fn manual() -> Self {
        Self(Kind::Manual)
    }

    pub(crate) fn has_threads(&self) -> bool {
        matches!(self.0, Kind::Own | Kind::Threads(_))
    }

    /// The threads are ours, to end early and to set the policy of.
    pub(crate) fn owns_threads(&self) -> bool {
        matches!(self.0, Kind::Own)
    }

    pub(crate) fn is_manual(&self) -> bool {
        matches!(self.0, Kind::Manual)
    }

    pub(crate) fn spawn(
        &self,
        kind: JobKind,
        name: &'static str,
        main: impl FnOnce() + Send + 'static,
    ) -> io::Result<Thread> {
        match &self.0 {
            Kind::Own => std::thread::Builder::new().name(name.into()).spawn(main).map(Thread::Own),
            Kind::Threads(spawn) => {
                let (alive, ended) = mpsc::sync_channel(0);
                let main = move || {
                    let _alive = alive;
                    main();
                };
                spawn(Job { kind, name, work: Some(Work::Thread(Box::new(main))) })
                    .map(|()| Thread::Callers(ended.into()))
            }
            Kind::Jobs(_) | Kind::Manual => Err(io::Error::other("the streamer was told to start no thread")),
        }
    }

    /// Hands a turn to the job system, if there is one.
    pub(crate) fn schedule(&self, kind: JobKind, name: &'static str, turn: Arc<dyn Turn>) {
        let job = Job { kind, name, work: Some(Work::Turn(turn)) };
        if let Kind::Jobs(schedule) = &self.0 {
            schedule(job);
        }
    }
}

impl std::fmt::Debug for Workers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self.0 {
            Kind::Own => "Workers::default()",
            Kind::Threads(_) => "Workers::threads(..)",
            Kind::Jobs(_) => "Workers::jobs(..)",
            Kind::Manual => "Workers::manual()",
        })
    }
}

pub(crate) enum Thread {
    Own(JoinHandle<()>),
    /// The sender is dropped when its job ends.
    Callers(Mutex<mpsc::Receiver<()>>),
}

impl Thread {
    pub fn is_finished(&self) -> bool {
        match self {
            Self::Own(handle) => handle.is_finished(),
            Self::Callers(ended) => ended.lock().try_recv() == Err(mpsc::TryRecvError::Disconnected),
        }
    }

    pub fn join(self) {
        match self {
            Self::Own(handle) => _ = handle.join(),
            Self::Callers(ended) => _ = ended.into_inner().recv(),
        }
    }
}
