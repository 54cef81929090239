//! An open file on Unix: one descriptor, which is switched between direct and buffered reads.

use std::fs::File;
use std::io;
use std::path::Path;

use super::direct::{Refusal, Sector};
use crate::Fault;
use crate::source::{FileVersion, Reader};

/// An open file is in nobody's way here.
pub(super) const KEEPS_IDLE_FILES: bool = true;

pub(super) struct Handles {
    pub file: File,
    /// `None` if it was not opened for direct reads.
    pub sector: Option<Sector>,
}

impl Handles {
    pub fn open(path: &Path, version: FileVersion, direct: bool) -> Result<Self, Fault> {
        let file = Reader::open_file(path)?;
        version.check(&file)?;
        Ok(Self { sector: if direct { make_direct(&file) } else { None }, file })
    }

    /// Reads that are under way stay aligned, which a buffered read does not mind.
    pub fn stop_direct(&self) {
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fcntl_setfl(&self.file, rustix::fs::OFlags::empty());
    }

    pub fn read_at(&self, _is_direct: bool, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        Reader::read_file_at(&self.file, offset, buffer)
    }
}

pub(super) fn refusal(error: &io::Error) -> Option<Refusal> {
    const EFAULT: i32 = 14;
    match error.raw_os_error() {
        Some(EFAULT) => Some(Refusal::Memory),
        _ => (error.kind() == io::ErrorKind::InvalidInput).then_some(Refusal::File),
    }
}

/// Switches `file` to direct reads if its file system has them.
#[cfg(target_os = "linux")]
fn make_direct(file: &File) -> Option<Sector> {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, fcntl_setfl, fstatfs, statx};
    const TMPFS_MAGIC: u64 = 0x0102_1994;
    let sector = match statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
        Ok(answer) if answer.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
            Sector::meeting(&[answer.stx_dio_offset_align, answer.stx_dio_mem_align])?
        }
        // tmpfs takes the flag and copies from memory all the same.
        _ if fstatfs(file).is_ok_and(|system| system.f_type as u64 == TMPFS_MAGIC) => return None,
        _ => Sector::LARGEST,
    };
    fcntl_setfl(file, OFlags::DIRECT).is_ok().then_some(sector)
}

#[cfg(not(target_os = "linux"))]
fn make_direct(_: &File) -> Option<Sector> {
    None
}
