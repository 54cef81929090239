//! The readers, with no device: on real files, and against a kernel that the test plays.

mod alignment;
mod readers;
#[cfg(windows)]
mod windows;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::*;
use crate::source::{Extent, FileVersion, Origin, Reader};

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
    match (Origin::File { path: path.into(), range: None }).open(None).unwrap() {
        Reader::File { version, .. } => version,
        Reader::Custom(_) => panic!("it is a file"),
    }
}

/// Staging memory, in `WINDOWS` parts.
struct Memory {
    start: *mut u8,
    _bytes: Vec<u8>,
}

impl Memory {
    fn new() -> Self {
        let mut bytes = vec![0; (WINDOWS + 1) * WINDOW];
        let start = bytes.as_mut_ptr().map_addr(|address| address.next_multiple_of(PAGE as usize));
        Self { start, _bytes: bytes }
    }

    /// A read into the part numbered `token`, with no more room than the engine would give it.
    ///
    /// # Safety
    /// The memory outlives the read, and nothing else touches that part meanwhile.
    unsafe fn read(&self, token: usize, file: &Arc<OpenFile>, extent: Extent) -> FileRead {
        let (offset, len) = (token * WINDOW, staging_size(extent.offset, extent.len, COPY_ALIGNMENT).0 as usize);
        assert!(token < WINDOWS && len <= WINDOW);
        // SAFETY: the part is within the memory, and the rest is the caller's obligation.
        let window = unsafe { Window::new(self.start.add(offset), len, offset as u64) };
        FileRead { token, file: file.clone(), extent, window, alignment: COPY_ALIGNMENT, urgent: token % 2 == 1 }
    }

    /// # Safety
    /// No read into these bytes is under way.
    unsafe fn bytes(&self, offset: u64, len: u64) -> Vec<u8> {
        assert!(offset.is_multiple_of(COPY_ALIGNMENT) && (offset + len) as usize <= WINDOWS * WINDOW);
        // SAFETY: they are within the memory, and the rest is the caller's obligation.
        unsafe { std::slice::from_raw_parts(self.start.add(offset as usize), len as usize) }.to_vec()
    }
}

type Answer = (usize, Result<StagedBytes, Fault>);

impl Listener for mpsc::Sender<Answer> {
    fn read_done(&self, token: usize, result: Result<StagedBytes, Fault>) {
        self.send((token, result)).unwrap();
    }

    fn broke(&self, error: Error) {
        panic!("{error}");
    }
}

/// The readers are dropped before the memory.
struct Rig {
    threads: Threads,
    reader: FileReader,
    memory: Memory,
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
        let (memory, (sender, answers)) = (Memory::new(), mpsc::channel::<Answer>());
        let listener = listen(sender);
        let staging = Staging { address: memory.start.expose_provenance(), len: WINDOWS * WINDOW, allows_direct: true };
        // SAFETY: the rig drops the reader first.
        let reader = unsafe { FileReader::new(&settings, staging, listener.clone()) }?;
        Ok(Self { threads: Threads::start("read", 3, Work::WaitsOnStaging, &listener)?, reader, memory, answers })
    }

    /// Each reader of this system, direct and buffered.
    fn each() -> impl Iterator<Item = Self> {
        let modes = [IoMode::Auto, IoMode::Threads].into_iter();
        modes.flat_map(|io| [true, false].into_iter().map(move |direct| Self::new(io, direct).unwrap()))
    }

    fn open(&self, path: &Path) -> Arc<OpenFile> {
        self.reader.files.open(&path.into(), version_of(path)).unwrap()
    }

    /// A token is used again only after its answer.
    fn start(&mut self, token: usize, file: &Arc<OpenFile>, extent: Extent) {
        // SAFETY: the readers are dropped before the memory, and the token's part is free.
        self.reader.read(unsafe { self.memory.read(token, file, extent) }, &self.threads.jobs);
        self.reader.flush();
    }

    /// Reads them all at once.
    fn read_all(&mut self, file: &Arc<OpenFile>, extents: &[Extent]) -> Vec<Result<(Vec<u8>, StagedBytes), Fault>> {
        extents.iter().enumerate().for_each(|(token, &extent)| self.start(token, file, extent));
        let mut answers = Vec::from_iter(extents.iter().map(|_| self.answers.recv_timeout(PATIENCE).unwrap()));
        answers.sort_by_key(|answer| answer.0);
        // SAFETY: every read has been answered.
        let bytes = |token: usize, staged: StagedBytes| unsafe { self.memory.bytes(staged.offset, extents[token].len) };
        answers.into_iter().map(|(token, result)| result.map(|staged| (bytes(token, staged), staged))).collect()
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
