//! The threads that decode levels, and the host buffers that they use again and again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::io::{Jobs, Listener, Threads, Work};
use crate::source::zeroed;
use crate::{Fault, Result};

const MOST_THREADS: usize = 8;
/// Smaller buffers are cheap to allocate. Fresh pages for a larger one cost about as much as decoding into them.
const SMALLEST_KEPT: usize = 64 << 10;
const MOST_BYTES_KEPT: usize = 64 << 20;

/// Buffers that are not in use.
#[derive(Default)]
pub(super) struct Spares(Mutex<Vec<Vec<u8>>>);

impl Spares {
    /// Its bytes are whatever they were.
    pub fn take(self: &Arc<Self>, len: u64) -> Result<HostBytes, Fault> {
        let mut spares = self.0.lock();
        let fitting = spares.iter().position(|spare| (len..len.saturating_mul(2)).contains(&(spare.len() as u64)));
        let spare = fitting.map(|index| spares.swap_remove(index));
        drop(spares);
        // Packed levels all differ a little in size.
        let buffer = spare.map_or_else(|| zeroed(len + len / 4), Ok)?;
        Ok(HostBytes { buffer, len: len as usize, home: Some(self.clone()) })
    }

    pub fn clear(&self) {
        drop(std::mem::take(&mut *self.0.lock()));
    }
}

/// A level or a piece in host memory.
#[derive(Default)]
pub(crate) struct HostBytes {
    buffer: Vec<u8>,
    len: usize,
    home: Option<Arc<Spares>>,
}

impl From<Vec<u8>> for HostBytes {
    fn from(buffer: Vec<u8>) -> Self {
        Self { len: buffer.len(), buffer, home: None }
    }
}

impl std::ops::Deref for HostBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[..self.len]
    }
}

impl std::ops::DerefMut for HostBytes {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.len]
    }
}

impl Drop for HostBytes {
    fn drop(&mut self) {
        let Some(home) = self.home.as_ref().filter(|_| self.buffer.len() >= SMALLEST_KEPT) else { return };
        let mut spares = home.0.lock();
        if spares.iter().map(Vec::len).sum::<usize>() + self.buffer.len() <= MOST_BYTES_KEPT {
            spares.push(std::mem::take(&mut self.buffer));
        }
    }
}

/// Hands jobs to the decoding threads, from any thread.
#[derive(Clone)]
pub(super) struct Decoders {
    jobs: Arc<Jobs>,
    count: u32,
    busy_nanos: Arc<AtomicU64>,
}

impl Decoders {
    /// Half of the cores are left to the game.
    pub fn start(listener: &Arc<dyn Listener>) -> Result<(Self, Threads)> {
        let count = (std::thread::available_parallelism().map_or(2, usize::from) / 2).clamp(2, MOST_THREADS);
        let threads = Threads::start("mipstream-codec", count, Work::Computes, listener)?;
        Ok((Self { jobs: threads.jobs.clone(), count: count as u32, busy_nanos: Arc::default() }, threads))
    }

    pub fn run(&self, urgent: bool, job: impl FnOnce() + Send + 'static) {
        let busy_nanos = self.busy_nanos.clone();
        self.jobs.run(urgent, move || {
            let started = Instant::now();
            job();
            busy_nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
        });
    }

    /// The mean over the threads.
    pub fn busy_time(&self) -> Duration {
        Duration::from_nanos(self.busy_nanos.load(Ordering::Relaxed)) / self.count
    }
}
