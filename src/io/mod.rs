//! Byte ranges into staging memory: by io_uring, by a completion port, or by a few threads with positional reads.

#[cfg_attr(not(any(target_os = "linux", windows)), expect(dead_code, reason = "no read is direct there"))]
mod direct;
mod file;
#[cfg(any(target_os = "linux", windows))]
mod inbox;
#[cfg(windows)]
mod port;
#[cfg(test)]
mod tests;
mod threads;
#[cfg(unix)]
mod unix;
#[cfg(target_os = "linux")]
mod uring;
#[cfg(windows)]
mod windows;

use std::sync::Arc;

use serde::Serialize;

pub(crate) use file::{FileRead, Files, OpenFile};
pub(crate) use threads::{Jobs, STUCK_AFTER, Threads, Work, never_preempt};
#[cfg(unix)]
use unix as system;
#[cfg(windows)]
use windows as system;

use crate::error::catch_crash;
use crate::{Bytes, Error, Fault, IoMode, Result, Settings};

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
    /// A few threads with positional reads.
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

/// The staging that a read of `len` bytes at `offset` needs: whole pages, and room to reach `alignment`.
pub(crate) fn staging_size(offset: u64, len: u64, alignment: u64) -> Bytes {
    let slack = if alignment.is_power_of_two() { 0 } else { alignment };
    Bytes((offset % PAGE + len + slack).next_multiple_of(PAGE))
}

/// A part of the staging buffer that one read has to itself.
pub(crate) struct Window {
    pointer: *mut u8,
    len: usize,
    /// Where it starts in the staging buffer.
    offset: u64,
}

// SAFETY: a window is the only access to its bytes, as `new` requires.
unsafe impl Send for Window {}

impl Window {
    /// # Safety
    /// - `len` bytes at `pointer` stay valid for as long as the window lives.
    /// - Nothing else, the device included, touches them meanwhile.
    pub unsafe fn new(pointer: *mut u8, len: usize, offset: u64) -> Self {
        Self { pointer, len, offset }
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the memory is valid and ours alone, as `new` requires.
        unsafe { std::slice::from_raw_parts_mut(self.pointer, self.len) }
    }

    /// The first place in the window that a copy with this alignment can start from.
    fn first_aligned(&self, alignment: u64) -> usize {
        (self.offset.next_multiple_of(alignment) - self.offset) as usize
    }

    /// Has `fill` write `len` bytes at the first aligned place.
    pub fn fill(
        &mut self,
        len: u64,
        alignment: u64,
        fill: impl FnOnce(&mut [u8]) -> Result<(), Fault>,
    ) -> Result<StagedBytes, Fault> {
        let start = self.first_aligned(alignment);
        fill(&mut self.bytes()[start..][..len as usize])?;
        Ok(StagedBytes { offset: self.offset + start as u64, direct: false, realigned: false })
    }
}

/// Where a read's bytes are in the staging buffer, and how they got there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StagedBytes {
    pub offset: u64,
    pub direct: bool,
    pub realigned: bool,
}

/// What readers tell their owner, from their own threads.
pub(crate) trait Listener: Send + Sync + 'static {
    fn read_done(&self, token: usize, result: Result<StagedBytes, Fault>);
    /// The reader cannot go on.
    fn broke(&self, error: Error);
}

/// Runs a thread's work, and tells the listener if it fails or crashes. Gives whether it ended well.
fn run_or_report(listener: &dyn Listener, work: impl FnOnce() -> Result<()>) -> bool {
    let outcome = catch_crash(work).map_err(Error::WorkerPanicked).flatten();
    outcome.map_err(|error| listener.broke(error)).is_ok()
}

/// The staging buffer, as far as a reader needs to know it.
#[derive(Clone, Copy)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only io_uring registers the memory"))]
pub(crate) struct Staging {
    pub address: usize,
    pub len: usize,
    /// It is page-aligned and cached, so direct reads can be tried, and moved within it.
    pub allows_direct: bool,
}

/// Reads from files. Dropping it waits for every read that has begun.
pub(crate) struct FileReader {
    #[cfg(target_os = "linux")]
    queue: Option<uring::Ring>,
    #[cfg(windows)]
    queue: Option<port::Port>,
    pub files: Arc<Files>,
    listener: Arc<dyn Listener>,
}

impl FileReader {
    /// # Safety
    /// The memory that `staging` describes stays mapped until the reader is dropped.
    pub unsafe fn new(settings: &Settings, staging: Staging, listener: Arc<dyn Listener>) -> Result<Self> {
        if settings.io == IoMode::Uring && !cfg!(target_os = "linux") {
            return Err(Error::setting("io", "io_uring exists only on Linux"));
        }
        if settings.io == IoMode::Overlapped && !cfg!(windows) {
            return Err(Error::setting("io", "overlapped reads exist only on Windows"));
        }
        let files = Arc::new(Files::new(settings.direct_io && staging.allows_direct));
        Ok(Self {
            #[cfg(target_os = "linux")]
            queue: start_queue(settings.io, "io_uring was refused", || {
                // SAFETY: the caller keeps the memory mapped, and the ring is dropped with the reader.
                unsafe { uring::Ring::start(settings.queue_depth, staging, files.clone(), listener.clone()) }
            })?,
            #[cfg(windows)]
            queue: start_queue(settings.io, "a completion port was refused", || {
                port::Port::start(settings.queue_depth, files.clone(), listener.clone())
            })?,
            files,
            listener,
        })
    }

    /// The backend, and whether the staging buffer is registered with it.
    pub fn path(&self) -> (IoBackend, bool) {
        #[cfg(target_os = "linux")]
        if let Some(ring) = &self.queue {
            return (IoBackend::IoUring, ring.has_registered_buffer);
        }
        #[cfg(windows)]
        if self.queue.is_some() {
            return (IoBackend::Overlapped, false);
        }
        (IoBackend::Threads, false)
    }

    /// Queues a read. It starts at the latest with [`Self::flush`].
    pub fn read(&mut self, read: FileRead, threads: &Jobs) {
        #[cfg(any(target_os = "linux", windows))]
        let Some(read) = (match &mut self.queue {
            Some(queue) => queue.push(read),
            None => Some(read),
        }) else {
            return;
        };
        let (files, listener) = (self.files.clone(), self.listener.clone());
        threads.run(read.urgent, move || listener.read_done(read.token, read.run_blocking(&files)));
    }

    pub fn flush(&mut self) {
        #[cfg(any(target_os = "linux", windows))]
        if let Some(queue) = &mut self.queue {
            queue.flush();
        }
    }
}

/// Starts the kernel's queue of reads, unless the threads are to read.
#[cfg(any(target_os = "linux", windows))]
fn start_queue<Queue>(
    mode: IoMode,
    refused: &str,
    start: impl FnOnce() -> std::io::Result<Queue>,
) -> Result<Option<Queue>> {
    match mode {
        IoMode::Threads => Ok(None),
        IoMode::Auto => Ok(start().inspect_err(|error| tracing::info!(%error, "{refused}; reading with threads")).ok()),
        IoMode::Uring | IoMode::Overlapped => start().map(Some).map_err(Error::system(refused)),
    }
}
