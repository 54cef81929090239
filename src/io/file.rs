//! One read from a file, whoever makes the system calls: direct where allowed, buffered where not.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::{Landing, PAGE, Window};
use crate::Fault;
use crate::source::{Extent, FileVersion, Reader};

/// Files kept open between reads. Those with a read in flight stay open beside these.
const OPEN_FILES: usize = 16;

pub(super) struct OpenFile {
    pub file: File,
    path: Arc<Path>,
    version: FileVersion,
    /// What offsets and lengths are multiples of, if it is open for direct reads.
    direct_alignment: Option<u64>,
}

/// The most recently opened files.
pub(super) struct Files {
    open: Mutex<VecDeque<Arc<OpenFile>>>,
    /// Cleared when the kernel cannot pin the staging memory.
    direct: AtomicBool,
}

impl Files {
    pub fn new(direct: bool) -> Self {
        Self { open: Mutex::default(), direct: direct.into() }
    }

    pub fn close_all(&self) {
        self.open.lock().clear();
    }

    fn open(&self, path: &Arc<Path>, version: FileVersion, may_be_direct: bool) -> Result<Arc<OpenFile>, Fault> {
        let direct = may_be_direct && self.direct.load(Ordering::Relaxed);
        let suits = |open: &&Arc<OpenFile>| {
            open.version == version && open.path == *path && (direct || open.direct_alignment.is_none())
        };
        if let Some(open) = self.open.lock().iter().find(suits) {
            return Ok(open.clone());
        }
        let file = Reader::open_file(path)?;
        let direct_alignment = if direct { make_direct(&file) } else { None };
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
    pub path: Arc<Path>,
    pub version: FileVersion,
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
    pub open: Arc<OpenFile>,
    /// The file offset of the first byte of `span`.
    start: u64,
    /// The part of the window that is read into.
    span: Range<usize>,
    done: usize,
}

pub(super) enum Step {
    Again(Progress),
    Finished(Result<Landing, Fault>),
}

impl FileRead {
    pub(super) fn begin(self, files: &Files, may_be_direct: bool) -> Step {
        let open = match files.open(&self.path, self.version, may_be_direct) {
            Ok(open) => open,
            Err(fault) => return Step::Finished(Err(fault)),
        };
        let Extent { offset, len } = self.extent;
        let (start, span) = match open.direct_alignment {
            Some(unit) => (offset - offset % unit, 0..(offset % unit + len).next_multiple_of(unit) as usize),
            None => {
                let first = self.window.first_aligned(self.alignment);
                (offset, first..first + len as usize)
            }
        };
        Step::Again(Progress { read: self, open, start, span, done: 0 })
    }

    pub(super) fn run_blocking(self, files: &Files) -> Result<Landing, Fault> {
        let mut step = self.begin(files, true);
        loop {
            match step {
                Step::Finished(result) => return result,
                Step::Again(mut progress) => {
                    let open = progress.open.clone();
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
        let is_direct = self.open.direct_alignment.is_some();
        match result {
            Ok(count) => {
                self.done += count;
                if self.start + self.done as u64 >= self.read.extent.end() {
                    Step::Finished(self.finish())
                } else if count == 0 {
                    Step::Finished(self.read.version.check(&self.open.file).and(Err(Fault::CutShort)))
                } else if self.open.direct_alignment.is_some_and(|unit| !(count as u64).is_multiple_of(unit)) {
                    self.read.begin(files, false)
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
                self.read.begin(files, false)
            }
            Err(error) if is_direct && error.kind() == io::ErrorKind::InvalidInput => self.read.begin(files, false),
            Err(error) => Step::Finished(Err(error.into())),
        }
    }

    fn finish(mut self) -> Result<Landing, Fault> {
        self.read.version.check(&self.open.file)?;
        let FileRead { window, extent, alignment, .. } = &mut self.read;
        let mut at = self.span.start + (extent.offset - self.start) as usize;
        let realigned = !(window.offset + at as u64).is_multiple_of(*alignment);
        if realigned {
            let aligned = window.first_aligned(*alignment);
            window.bytes().copy_within(at..at + extent.len as usize, aligned);
            at = aligned;
        }
        Ok(Landing { offset: window.offset + at as u64, direct: self.open.direct_alignment.is_some(), realigned })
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
        let mut step =
            FileRead { token: 0, path, version, extent, window, alignment: 12, urgent: true }.begin(&files, true);
        let mut calls = 0;
        let landing = loop {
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
        assert_eq!(landing.offset % 12, 0);
        assert_eq!(memory[(landing.offset - PAGE) as usize..][..8000], content[148..8148]);
    }
}
