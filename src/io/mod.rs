//! Byte ranges into host memory: by io_uring, by a completion port, by a few threads, or by the caller's own reader.

mod blocking;
mod callers;
#[cfg_attr(not(any(target_os = "linux", windows)), allow(dead_code, reason = "no read there has to be aligned"))]
mod direct;
mod file;
mod files;
#[cfg(any(target_os = "linux", windows))]
mod inbox;
mod memory;
mod pages;
#[cfg(windows)]
mod port;
#[cfg(test)]
mod tests;
#[cfg(unix)]
mod unix;
#[cfg(target_os = "linux")]
mod uring;
#[cfg(windows)]
mod windows;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use blocking::Blocking;
pub(crate) use callers::Callers;
pub(crate) use files::{Files, OpenFile};
pub(crate) use memory::{Landed, Memory, Window};
pub(crate) use pages::{PageSource, Pages};
use serde::Serialize;
#[cfg(unix)]
use unix as system;
#[cfg(windows)]
use windows as system;

use crate::source::Extent;
use crate::{Bytes, Error, Fault, IoMode, ReadPriority, Result, Settings, Workers};

/// The largest alignment that direct reads are made for.
pub(crate) const PAGE: u64 = 4096;
/// The most that one request to the kernel asks for: whole pages, and within 32 bits.
#[cfg(any(target_os = "linux", windows))]
const LARGEST_CALL: usize = 1 << 30;

/// The reader in use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum IoBackend {
    /// io_uring.
    IoUring,
    /// A few threads, or jobs, with positional reads.
    #[default]
    Threads,
    /// A simulation, which reads nothing.
    Simulated,
    /// Overlapped reads with a completion port, on Windows.
    Overlapped,
}

impl IoBackend {
    /// Its name in reports.
    pub fn name(self) -> &'static str {
        ["io_uring", "threads", "simulated", "overlapped"][self as usize]
    }
}

/// The window that a read of `len` bytes at `offset` needs: whole pages, and room to reach `alignment`.
pub(crate) fn window_size(offset: u64, len: u64, alignment: u64) -> Bytes {
    let slack = if alignment.is_power_of_two() { 0 } else { alignment };
    Bytes((offset % PAGE + len + slack).next_multiple_of(PAGE))
}

/// A range of a source that is wanted in memory.
pub(crate) struct Read {
    pub token: usize,
    pub extent: Extent,
    /// Of [`window_size`] bytes.
    pub window: Window,
    /// What the bytes' offset in the window's memory must be a multiple of.
    pub alignment: u64,
    pub priority: ReadPriority,
    /// For how long it is counted on.
    pub within: Duration,
}

impl Read {
    fn is_urgent(&self) -> bool {
        self.priority < ReadPriority::Prefetch
    }
}

/// Reads from one kind of source. Each read that begins is answered once, through a [`Listener`].
pub(crate) trait Reader<Source>: Send {
    /// It starts at the latest with [`Self::flush`].
    fn begin(&mut self, source: Source, read: Read);
    /// Has the read answered early, if that is possible. It ignores a token that it does not know.
    fn cancel(&mut self, token: usize);
    fn flush(&mut self) {}
}

/// What readers tell their owner, from any thread.
pub(crate) trait Listener: Send + Sync + 'static {
    fn read_done(&self, token: usize, result: Result<Landed, Fault>);
    /// The reader cannot go on.
    fn broke(&self, error: Error);
}

fn cancelled() -> Result<Landed, Fault> {
    Err(std::io::Error::from(std::io::ErrorKind::Interrupted).into())
}

/// Runs a thread's work, and tells the listener if it fails or crashes. Gives whether it ended well.
#[cfg(any(target_os = "linux", windows))]
fn run_or_report(listener: &dyn Listener, work: impl FnOnce() -> Result<()>) -> bool {
    let outcome = crate::error::catch_crash(work).map_err(Error::WorkerPanicked).flatten();
    outcome.map_err(|error| listener.broke(error)).is_ok()
}

/// The best reader of files that this system and the settings allow. Dropping it waits for the reads that the kernel has.
pub(crate) struct FileReader {
    pub reader: Box<dyn Reader<Arc<OpenFile>>>,
    pub backend: IoBackend,
    /// The kernel has pinned the staging memory for good.
    pub has_registered_buffer: bool,
}

impl FileReader {
    /// `threads` reads what the kernel has no queue for.
    ///
    /// # Safety
    /// `staging` stays mapped until the reader is dropped.
    #[cfg_attr(not(target_os = "linux"), expect(unused_variables, reason = "only io_uring registers the memory"))]
    pub unsafe fn new(
        settings: &Settings,
        workers: &Workers,
        staging: &Arc<Memory>,
        threads: Blocking,
    ) -> Result<Self> {
        let refusal = match settings.io {
            IoMode::Uring if !cfg!(target_os = "linux") => Some("io_uring exists only on Linux"),
            IoMode::Overlapped if !cfg!(windows) => Some("overlapped reads exist only on Windows"),
            IoMode::Uring | IoMode::Overlapped if !workers.has_threads() => Some("that reader needs a thread"),
            _ => None,
        };
        refusal.map_or(Ok(()), |reason| Err(Error::setting("io", reason)))?;
        #[cfg(any(target_os = "linux", windows))]
        if settings.io != IoMode::Threads && workers.has_threads() {
            #[cfg(target_os = "linux")]
            // SAFETY: the caller keeps the memory mapped, and the ring is dropped with the reader.
            let (queue, refused) =
                (unsafe { uring::Ring::open(settings, workers, staging, &threads) }, "io_uring was refused");
            #[cfg(windows)]
            let (queue, refused) = (port::Port::open(settings, workers, &threads), "a completion port was refused");
            match queue {
                Ok(queue) => return Ok(queue),
                Err(error) if settings.io == IoMode::Auto => tracing::info!(%error, "{refused}; reading with threads"),
                Err(error) => return Err(Error::system(refused)(error)),
            }
        }
        Ok(Self { reader: Box::new(threads), backend: IoBackend::Threads, has_registered_buffer: false })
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
