//! One read from a file, whoever makes the system calls: direct where allowed, buffered where not.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::direct::Sector;
use super::system::refuses_direct;
use super::{Landed, OpenFile, Read};
use crate::Fault;

pub(super) struct FileRead {
    pub file: Arc<OpenFile>,
    pub read: Read,
}

/// A [`FileRead`] under way.
pub(super) struct Progress {
    pub of: FileRead,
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
    Finished(Result<Landed, Fault>),
}

impl FileRead {
    pub fn begin(mut self) -> Step {
        let Read { extent, window, alignment, .. } = &mut self.read;
        let Some(sector) = self.file.sector() else {
            let first = window.first_aligned(*alignment);
            let (start, span) = (extent.offset, first..first + extent.len as usize);
            return Step::Again(Progress { of: self, sector: None, start, span, done: 0 });
        };
        // Some systems take a misaligned read, and others fail it, so none is ever asked for.
        if !sector.divides(window.bytes().as_ptr().addr() as u64) {
            return self.begin_again_buffered();
        }
        let Range { start, end } = sector.around(*extent);
        Step::Again(Progress { of: self, sector: Some(sector), start, span: 0..(end - start) as usize, done: 0 })
    }

    fn begin_again_buffered(self) -> Step {
        self.file.stop_direct();
        self.begin()
    }

    fn check_version(&self) -> Result<(), Fault> {
        self.file.version.check(&self.file.handles.file)
    }

    pub fn run_blocking(self) -> Result<Landed, Fault> {
        let mut step = self.begin();
        loop {
            match step {
                Step::Finished(result) => return result,
                Step::Again(mut progress) => {
                    let (open, is_direct) = (progress.of.file.clone(), progress.is_direct());
                    let (offset, buffer) = progress.next();
                    let result = open.handles.read_at(is_direct, offset, buffer);
                    step = progress.advance(result);
                }
            }
        }
    }
}

impl Progress {
    #[cfg(any(target_os = "linux", windows))]
    pub fn token(&self) -> usize {
        self.of.read.token
    }

    pub fn is_direct(&self) -> bool {
        self.sector.is_some()
    }

    /// The file offset and the buffer of the next system call.
    pub fn next(&mut self) -> (u64, &mut [u8]) {
        (self.start + self.done as u64, &mut self.of.read.window.bytes()[self.span.start + self.done..self.span.end])
    }

    /// Takes the result of that call.
    pub fn advance(mut self, result: io::Result<usize>) -> Step {
        match result {
            Ok(count) => {
                self.done += count;
                if self.start + self.done as u64 >= self.of.read.extent.end() {
                    Step::Finished(self.finish())
                } else if count == 0 {
                    Step::Finished(self.of.check_version().and(Err(Fault::CutShort)))
                } else if self.sector.is_some_and(|sector| !sector.divides(count as u64)) {
                    self.of.begin_again_buffered()
                } else {
                    Step::Again(self)
                }
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {
                Step::Again(self)
            }
            Err(error) if self.is_direct() && refuses_direct(&error) => self.of.begin_again_buffered(),
            Err(error) => Step::Finished(Err(error.into())),
        }
    }

    fn finish(self) -> Result<Landed, Fault> {
        self.of.check_version()?;
        let Read { mut window, extent, alignment, .. } = self.of.read;
        let mut at = self.span.start + (extent.offset - self.start) as usize;
        let realigned = !(window.offset + at as u64).is_multiple_of(alignment);
        if realigned {
            let aligned = window.first_aligned(alignment);
            window.bytes().copy_within(at..at + extent.len as usize, aligned);
            at = aligned;
        }
        let offset = window.offset + at as u64;
        Ok(Landed { memory: Some(window.memory), offset, direct: self.sector.is_some(), realigned })
    }
}
