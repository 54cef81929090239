//! The readers, with no device: on real files, and against a kernel that the test plays.

mod alignment;
mod readers;
#[cfg(windows)]
mod windows;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::*;
use crate::JobKind;
use crate::source::{FileVersion, Origin};
use crate::workers::{Pool, PoolSize};

/// Only so that a hang fails.
const PATIENCE: Duration = Duration::from_secs(120);
const WINDOWS: usize = 64;
const WINDOW: usize = 8 * PAGE as usize;
/// The size of a texel of three floats. Like a file's offsets, it suits no sector.
const COPY_ALIGNMENT: u64 = 12;

fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

fn version_of(path: &Path) -> FileVersion {
    Origin::File { path: path.into(), range: None }.open(None).unwrap().version()
}

/// Staging memory, in `WINDOWS` parts.
fn staging() -> Arc<Memory> {
    Arc::new(Memory::in_pages(WINDOWS * WINDOW, super::PageSource::System).unwrap())
}

/// A read into the part numbered `token`, with no more room than the engine would give it.
///
/// # Safety
/// Nothing else touches that part meanwhile.
unsafe fn read_into(memory: &Arc<Memory>, token: usize, extent: Extent) -> Read {
    let len = window_size(extent.offset, extent.len, COPY_ALIGNMENT).0;
    assert!(len <= WINDOW as u64);
    // SAFETY: the caller's obligation.
    let window = unsafe { Window::new(memory.clone(), (token * WINDOW) as u64, len) };
    let priority = if token % 2 == 1 { ReadPriority::Visible } else { ReadPriority::Prefetch };
    Read { token, extent, window, alignment: COPY_ALIGNMENT, priority, within: PATIENCE }
}

/// The bytes of a read that has ended.
fn bytes_of(landed: &Landed, len: u64) -> Vec<u8> {
    assert!(landed.offset.is_multiple_of(COPY_ALIGNMENT));
    // SAFETY: these tests start no other read into a part before they have looked at the last.
    unsafe { landed.memory.as_ref().unwrap().bytes(landed.offset, len) }.to_vec()
}

type Answer = (usize, Result<Landed, Fault>);

impl Listener for mpsc::Sender<Answer> {
    fn read_done(&self, token: usize, result: Result<Landed, Fault>) {
        self.send((token, result)).unwrap();
    }

    fn broke(&self, error: Error) {
        panic!("{error}");
    }
}

struct Rig {
    reader: FileReader,
    _pool: Pool,
    files: Files,
    memory: Arc<Memory>,
    answers: mpsc::Receiver<Answer>,
}

impl Rig {
    fn new(io: IoMode, direct_io: bool) -> Result<Self> {
        Self::heard_by(io, direct_io, |sender| Arc::new(sender))
    }

    fn heard_by(
        io: IoMode,
        direct_io: bool,
        listen: impl FnOnce(mpsc::Sender<Answer>) -> Arc<dyn Listener>,
    ) -> Result<Self> {
        let settings = Settings { io, direct_io, queue_depth: 4, ..Settings::with_pool(Bytes::mib(16)) };
        let (memory, (sender, answers), workers) = (staging(), mpsc::channel::<Answer>(), Workers::default());
        let (listener, size) = (listen(sender), PoolSize { usual: 3, most: 3, spare: 0 });
        let heard = listener.clone();
        let pool = Pool::new(&workers, (JobKind::Reading, "read"), size, move |error| heard.broke(error));
        // SAFETY: the memory is ours.
        let reader =
            unsafe { FileReader::new(&settings, &workers, &memory, Blocking { queue: pool.queue.clone(), listener }) }?;
        Ok(Self { reader, _pool: pool, files: Files::new(direct_io), memory, answers })
    }

    /// Each reader of this system, direct and buffered.
    fn each() -> impl Iterator<Item = Self> {
        let modes = [IoMode::Auto, IoMode::Threads].into_iter();
        modes.flat_map(|io| [true, false].into_iter().map(move |direct| Self::new(io, direct).unwrap()))
    }

    fn open(&self, path: &Path) -> Arc<OpenFile> {
        self.files.open(path, None).unwrap()
    }

    /// A token is used again only after its answer.
    fn start(&mut self, token: usize, file: &Arc<OpenFile>, extent: Extent) {
        // SAFETY: the token's part is free.
        self.reader.reader.begin(file.clone(), unsafe { read_into(&self.memory, token, extent) });
        self.reader.reader.flush();
    }

    /// Reads them all at once.
    fn read_all(&mut self, file: &Arc<OpenFile>, extents: &[Extent]) -> Vec<Result<(Vec<u8>, Landed), Fault>> {
        extents.iter().enumerate().for_each(|(token, &extent)| self.start(token, file, extent));
        let mut answers = Vec::from_iter(extents.iter().map(|_| self.answers.recv_timeout(PATIENCE).unwrap()));
        answers.sort_by_key(|answer| answer.0);
        answers.into_iter().map(|(token, result)| result.map(|it| (bytes_of(&it, extents[token].len), it))).collect()
    }

    fn read(&mut self, file: &Arc<OpenFile>, offset: u64, len: u64) -> Result<Vec<u8>, Fault> {
        self.read_all(file, &[Extent { offset, len }]).remove(0).map(|(bytes, _)| bytes)
    }
}

/// Ranges of a file of `size` bytes that start and end on and beside the edges of sectors, and at its end.
fn awkward_extents(size: u64) -> Vec<Extent> {
    let from = |offset| [1, 511, 512, 4096, 4097, size - offset].map(|len| Extent { offset, len });
    [0, 1, 148, 511, 512, 4095, 4096, 8191].into_iter().flat_map(from).collect()
}

fn part(bytes: &[u8], extent: Extent) -> &[u8] {
    &bytes[extent.offset as usize..extent.end() as usize]
}
