//! An open file on Unix: one descriptor, which is switched between direct and buffered reads.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rustix::fs::{OFlags, fcntl_setfl};

use super::direct::Sector;
use crate::source::Reader;

/// An open file is in nobody's way here.
pub(super) const KEEPS_IDLE_FILES: bool = true;

pub(super) struct Handles {
    pub file: File,
    /// `None` if it was not opened for direct reads.
    pub sector: Option<Sector>,
}

impl Handles {
    pub fn open(path: &Path, direct: bool) -> io::Result<(Self, Metadata)> {
        // Opening a pipe would otherwise block a worker for good. Setting the flags below clears this one.
        let flags = OFlags::NONBLOCK | OFlags::NOCTTY;
        let file = File::options().read(true).custom_flags(flags.bits().cast_signed()).open(path)?;
        let metadata = Reader::require_regular(file.metadata()?)?;
        let sector = if direct { make_direct(&file) } else { None };
        if sector.is_none() {
            fcntl_setfl(&file, OFlags::empty())?;
        }
        Ok((Self { file, sector }, metadata))
    }

    /// Reads that are under way stay aligned, which a buffered read does not mind.
    pub fn stop_direct(&self) {
        let _ = fcntl_setfl(&self.file, OFlags::empty());
    }

    pub fn read_at(&self, _is_direct: bool, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        Reader::read_file_at(&self.file, offset, buffer)
    }
}

/// A direct read has failed where a buffered one may not.
pub(super) fn refuses_direct(error: &io::Error) -> bool {
    const EFAULT: i32 = 14;
    error.raw_os_error() == Some(EFAULT) || error.kind() == io::ErrorKind::InvalidInput
}

/// Switches `file` to direct reads if its file system has them.
#[cfg(target_os = "linux")]
fn make_direct(file: &File) -> Option<Sector> {
    use rustix::fs::{AtFlags, StatxFlags, fstatfs, statx};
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

/// The kernel takes any read of such a file, and passes its cache by for those of whole pages.
#[cfg(target_vendor = "apple")]
fn make_direct(file: &File) -> Option<Sector> {
    fcntl_setfl(file, OFlags::empty())
        .and_then(|()| rustix::fs::fcntl_nocache(file, true))
        .is_ok()
        .then_some(Sector::LARGEST)
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn make_direct(_: &File) -> Option<Sector> {
    None
}
