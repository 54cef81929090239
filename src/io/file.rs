//! One read from a file, whoever makes the system calls: direct where allowed, buffered where not.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::{PAGE, StagedBytes, Window};
use crate::Fault;
use crate::source::{Extent, FileVersion, Reader};

/// Files kept open between reads. Those with a read in flight stay open beside these.
const OPEN_FILES: usize = 16;

pub(crate) struct OpenFile {
    pub(super) file: File,
    path: Arc<Path>,
    version: FileVersion,
    /// What offsets and lengths are multiples of, or zero if it is not open for direct reads.
    direct_alignment: AtomicU64,
}

impl OpenFile {
    /// Reads that are under way stay aligned, which a buffered read does not mind.
    fn stop_direct(&self) {
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fcntl_setfl(&self.file, rustix::fs::OFlags::empty());
        self.direct_alignment.store(0, Ordering::Release);
    }
}

/// The most recently opened files.
pub(crate) struct Files {
    open: Mutex<VecDeque<Arc<OpenFile>>>,
    /// Cleared when the kernel cannot pin the staging memory.
    direct: AtomicBool,
}

impl Files {
    pub fn new(direct: bool) -> Self {
        Self { open: Mutex::default(), direct: direct.into() }
    }

    pub fn tries_direct(&self) -> bool {
        self.direct.load(Ordering::Relaxed)
    }

    pub fn close_all(&self) {
        self.open.lock().clear();
    }

    pub fn already_open(&self, path: &Path, version: FileVersion) -> Option<Arc<OpenFile>> {
        self.open.lock().iter().find(|open| open.version == version && *open.path == *path).cloned()
    }

    /// This can block for as long as the file system likes.
    pub fn open(&self, path: &Arc<Path>, version: FileVersion) -> Result<Arc<OpenFile>, Fault> {
        let file = Reader::open_file(path)?;
        let alignment = if self.direct.load(Ordering::Relaxed) { make_direct(&file) } else { None };
        let direct_alignment = alignment.unwrap_or(0).into();
        let opened = Arc::new(OpenFile { file, path: path.clone(), version, direct_alignment });
        // Another version is not kept, so that a retry sees the file that is there by then.
        version.check(&opened.file)?;
        let mut open = self.open.lock();
        open.truncate(OPEN_FILES - 1);
        open.push_front(opened.clone());
        Ok(opened)
    }
}

/// Switches `file` to direct reads if its file system has them, and gives their alignment.
#[cfg(target_os = "linux")]
fn make_direct(file: &File) -> Option<u64> {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, fcntl_setfl, fstatfs, statx};
    const TMPFS_MAGIC: u64 = 0x0102_1994;
    let alignment = match statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
        Ok(answer) if answer.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
            let usable = answer.stx_dio_offset_align != 0 && u64::from(answer.stx_dio_mem_align) <= PAGE;
            usable.then_some(answer.stx_dio_offset_align.max(answer.stx_dio_mem_align).into())?
        }
        // tmpfs takes the flag and copies from memory all the same.
        _ if fstatfs(file).is_ok_and(|system| system.f_type as u64 == TMPFS_MAGIC) => return None,
        _ => PAGE,
    };
    (alignment <= PAGE && fcntl_setfl(file, OFlags::DIRECT).is_ok()).then_some(alignment)
}

#[cfg(not(target_os = "linux"))]
fn make_direct(_: &File) -> Option<u64> {
    None
}

/// A range of a file that is wanted in staging memory.
pub(crate) struct FileRead {
    pub token: usize,
    pub file: Arc<OpenFile>,
    pub extent: Extent,
    /// Of [`staging_size`](super::staging_size) bytes.
    pub window: Window,
    /// What the bytes' offset in the staging buffer must be a multiple of.
    pub alignment: u64,
    pub urgent: bool,
}

/// A [`FileRead`] under way.
pub(super) struct Progress {
    pub read: FileRead,
    direct_alignment: Option<u64>,
    /// The file offset of the first byte of `span`.
    start: u64,
    /// The part of the window that is read into.
    span: Range<usize>,
    done: usize,
}

pub(super) enum Step {
    Again(Progress),
    Finished(Result<StagedBytes, Fault>),
}

impl FileRead {
    pub(super) fn begin(self) -> Step {
        let direct_alignment = Some(self.file.direct_alignment.load(Ordering::Acquire)).filter(|&unit| unit > 0);
        let Extent { offset, len } = self.extent;
        let (start, span) = match direct_alignment {
            Some(unit) => (offset - offset % unit, 0..(offset % unit + len).next_multiple_of(unit) as usize),
            None => {
                let first = self.window.first_aligned(self.alignment);
                (offset, first..first + len as usize)
            }
        };
        Step::Again(Progress { read: self, direct_alignment, start, span, done: 0 })
    }

    fn begin_again_buffered(self) -> Step {
        self.file.stop_direct();
        self.begin()
    }

    fn check_version(&self) -> Result<(), Fault> {
        self.file.version.check(&self.file.file)
    }

    pub(super) fn run_blocking(self, files: &Files) -> Result<StagedBytes, Fault> {
        let mut step = self.begin();
        loop {
            match step {
                Step::Finished(result) => return result,
                Step::Again(mut progress) => {
                    let open = progress.read.file.clone();
                    let (offset, buffer) = progress.next();
                    let result = Reader::read_file_at(&open.file, offset, buffer);
                    step = progress.advance(result, files);
                }
            }
        }
    }
}

impl Progress {
    /// The file offset and the buffer of the next system call.
    pub fn next(&mut self) -> (u64, &mut [u8]) {
        (self.start + self.done as u64, &mut self.read.window.bytes()[self.span.start + self.done..self.span.end])
    }

    /// Takes the result of that call.
    pub fn advance(mut self, result: io::Result<usize>, files: &Files) -> Step {
        const EFAULT: i32 = 14;
        let is_direct = self.direct_alignment.is_some();
        match result {
            Ok(count) => {
                self.done += count;
                if self.start + self.done as u64 >= self.read.extent.end() {
                    Step::Finished(self.finish())
                } else if count == 0 {
                    Step::Finished(self.read.check_version().and(Err(Fault::CutShort)))
                } else if self.direct_alignment.is_some_and(|unit| !(count as u64).is_multiple_of(unit)) {
                    self.read.begin_again_buffered()
                } else {
                    Step::Again(self)
                }
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {
                Step::Again(self)
            }
            Err(error) if is_direct && error.raw_os_error() == Some(EFAULT) => {
                if files.direct.swap(false, Ordering::Relaxed) {
                    tracing::info!("the staging memory cannot be pinned; reading through the page cache");
                }
                self.read.begin_again_buffered()
            }
            Err(error) if is_direct && error.kind() == io::ErrorKind::InvalidInput => self.read.begin_again_buffered(),
            Err(error) => Step::Finished(Err(error.into())),
        }
    }

    fn finish(mut self) -> Result<StagedBytes, Fault> {
        self.read.check_version()?;
        let FileRead { window, extent, alignment, .. } = &mut self.read;
        let mut at = self.span.start + (extent.offset - self.start) as usize;
        let realigned = !(window.offset + at as u64).is_multiple_of(*alignment);
        if realigned {
            let aligned = window.first_aligned(*alignment);
            window.bytes().copy_within(at..at + extent.len as usize, aligned);
            at = aligned;
        }
        Ok(StagedBytes { offset: window.offset + at as u64, direct: self.direct_alignment.is_some(), realigned })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Origin;

    /// Feeds a read the results that a kernel might give, and then lets it finish.
    #[test]
    fn short_and_interrupted_reads_carry_on_where_they_stopped() {
        let directory = tempfile::tempdir().unwrap();
        let path: Arc<Path> = directory.path().join("bytes").into();
        let content: Vec<u8> = (0..9000u32).map(|n| (n % 251) as u8).collect();
        std::fs::write(&path, &content).unwrap();
        let Ok(Reader::File { version, .. }) = Origin::File { path: path.clone(), range: None }.open(None) else {
            panic!("the file does not open");
        };
        let mut memory = vec![0u8; 3 * PAGE as usize];
        // SAFETY: `memory` outlives the read, and is not touched until it is over.
        let window = unsafe { Window::new(memory.as_mut_ptr(), memory.len(), PAGE) };
        let extent = Extent { offset: 148, len: 8000 };
        let files = Files::new(false);
        let file = files.open(&path, version).unwrap();
        let mut step = FileRead { token: 0, file, extent, window, alignment: 12, urgent: true }.begin();
        let mut calls = 0;
        let staged = loop {
            let mut progress = match step {
                Step::Again(progress) => progress,
                Step::Finished(result) => break result.unwrap(),
            };
            calls += 1;
            let (offset, buffer) = progress.next();
            let result = match calls % 2 {
                0 => io::Read::read(&mut io::Read::take(&content[offset as usize..], 777), buffer),
                _ => Err(io::ErrorKind::Interrupted.into()),
            };
            step = progress.advance(result, &files);
        };
        assert_eq!(staged.offset % 12, 0);
        assert_eq!(memory[(staged.offset - PAGE) as usize..][..8000], content[148..8148]);
    }
}
