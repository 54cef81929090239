//! One read from a file, whoever makes the system calls: direct where allowed, buffered where not.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::direct::{Refusal, Sector};
use super::system::{Handles, KEEPS_IDLE_FILES, refusal};
use super::{StagedBytes, Window};
use crate::Fault;
use crate::source::{Extent, FileVersion};

/// Files that later reads can share. Those with a read in flight stay open beside these.
const OPEN_FILES: usize = 16;

pub(crate) struct OpenFile {
    pub(super) handles: Handles,
    version: FileVersion,
    refuses_direct: AtomicBool,
}

impl OpenFile {
    pub(super) fn new(handles: Handles, version: FileVersion) -> Self {
        Self { handles, version, refuses_direct: false.into() }
    }

    /// `None` unless its next read is direct.
    fn sector(&self) -> Option<Sector> {
        self.handles.sector.filter(|_| !self.refuses_direct.load(Ordering::Acquire))
    }

    fn stop_direct(&self) {
        self.handles.stop_direct();
        self.refuses_direct.store(true, Ordering::Release);
    }
}

struct Recent {
    path: Arc<Path>,
    version: FileVersion,
    file: Weak<OpenFile>,
    /// Keeps it open between reads.
    _kept: Option<Arc<OpenFile>>,
}

/// The most recently opened files.
pub(crate) struct Files {
    open: Mutex<VecDeque<Recent>>,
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
        let open = self.open.lock();
        open.iter().filter(|open| open.version == version && *open.path == *path).find_map(|open| open.file.upgrade())
    }

    /// This can block for as long as the file system likes.
    pub fn open(&self, path: &Arc<Path>, version: FileVersion) -> Result<Arc<OpenFile>, Fault> {
        // Another version fails here and is not kept, so that a retry sees the file that is there by then.
        let opened = Arc::new(OpenFile::new(Handles::open(path, version, self.tries_direct())?, version));
        let (file, _kept) = (Arc::downgrade(&opened), KEEPS_IDLE_FILES.then(|| opened.clone()));
        let mut open = self.open.lock();
        open.retain(|open| open.file.strong_count() > 0);
        open.truncate(OPEN_FILES - 1);
        open.push_front(Recent { path: path.clone(), version, file, _kept });
        Ok(opened)
    }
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
    /// `None` if it is buffered.
    sector: Option<Sector>,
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
        let Some(sector) = self.file.sector() else {
            let first = self.window.first_aligned(self.alignment);
            let (start, span) = (self.extent.offset, first..first + self.extent.len as usize);
            return Step::Again(Progress { read: self, sector: None, start, span, done: 0 });
        };
        // Some systems take a misaligned read, and others fail it, so none is ever asked for.
        if !sector.divides(self.window.pointer.addr() as u64) {
            return self.begin_again_buffered();
        }
        let Range { start, end } = sector.around(self.extent);
        Step::Again(Progress { read: self, sector: Some(sector), start, span: 0..(end - start) as usize, done: 0 })
    }

    fn begin_again_buffered(self) -> Step {
        self.file.stop_direct();
        self.begin()
    }

    fn check_version(&self) -> Result<(), Fault> {
        self.file.version.check(&self.file.handles.file)
    }

    pub(super) fn run_blocking(self, files: &Files) -> Result<StagedBytes, Fault> {
        let mut step = self.begin();
        loop {
            match step {
                Step::Finished(result) => return result,
                Step::Again(mut progress) => {
                    let (open, is_direct) = (progress.read.file.clone(), progress.is_direct());
                    let (offset, buffer) = progress.next();
                    let result = open.handles.read_at(is_direct, offset, buffer);
                    step = progress.advance(result, files);
                }
            }
        }
    }
}

impl Progress {
    pub fn is_direct(&self) -> bool {
        self.sector.is_some()
    }

    /// The file offset and the buffer of the next system call.
    pub fn next(&mut self) -> (u64, &mut [u8]) {
        (self.start + self.done as u64, &mut self.read.window.bytes()[self.span.start + self.done..self.span.end])
    }

    /// Takes the result of that call.
    pub fn advance(mut self, result: io::Result<usize>, files: &Files) -> Step {
        match result {
            Ok(count) => {
                self.done += count;
                if self.start + self.done as u64 >= self.read.extent.end() {
                    Step::Finished(self.finish())
                } else if count == 0 {
                    Step::Finished(self.read.check_version().and(Err(Fault::CutShort)))
                } else if self.sector.is_some_and(|sector| !sector.divides(count as u64)) {
                    self.read.begin_again_buffered()
                } else {
                    Step::Again(self)
                }
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {
                Step::Again(self)
            }
            Err(error) => match refusal(&error).filter(|_| self.is_direct()) {
                Some(refusal) => {
                    if refusal == Refusal::Memory && files.direct.swap(false, Ordering::Relaxed) {
                        tracing::info!("the staging memory cannot be pinned; reading through the page cache");
                    }
                    self.read.begin_again_buffered()
                }
                None => Step::Finished(Err(error.into())),
            },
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
        Ok(StagedBytes { offset: window.offset + at as u64, direct: self.sector.is_some(), realigned })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::PAGE;
    use crate::source::{Origin, Reader};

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
