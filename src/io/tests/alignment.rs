//! Direct reads against a kernel as strict as the documentation, whatever this system would let pass.

use std::io;

use super::*;
use crate::io::direct::Sector;
use crate::io::file::{FileRead, Step};
use crate::io::system::Handles;

const SIZE: usize = 20_001;
/// What the system says of memory that it cannot lock, of a file that takes no direct reads, and of a bad disk.
const ERRORS: [i32; 3] = if cfg!(windows) { [998, 87, 23] } else { [14, 22, 5] };

/// A file on a volume with this sector size.
struct Volume {
    sector: u32,
    content: Vec<u8>,
    file: Arc<OpenFile>,
    memory: Arc<Memory>,
    _folder: tempfile::TempDir,
}

impl Volume {
    fn new(sector: u32) -> Self {
        let (folder, content) = (tempfile::tempdir().unwrap(), noise(SIZE, 1));
        let path = folder.path().join("bytes");
        std::fs::write(&path, &content).unwrap();
        let version = version_of(&path);
        let (mut handles, metadata) = Handles::open(&path, false).unwrap();
        handles.sector = Sector::meeting(&[sector]);
        let file = Arc::new(OpenFile::new(handles, &metadata, version));
        Self { sector, content, file, memory: staging(), _folder: folder }
    }

    /// Checks the bytes, and says whether they came directly. `limit` is the most that a direct call gives.
    fn read(&self, extent: Extent, limit: impl Fn() -> io::Result<usize>) -> Result<bool, Fault> {
        // SAFETY: the read ends in this call.
        self.finish(unsafe { read_into(&self.memory, 1, extent) }, limit)
    }

    fn finish(&self, read: Read, limit: impl Fn() -> io::Result<usize>) -> Result<bool, Fault> {
        let (extent, mut step) = (read.extent, FileRead { file: self.file.clone(), read }.begin());
        let staged = loop {
            let mut progress = match step {
                Step::Again(progress) => progress,
                Step::Finished(result) => break result?,
            };
            let is_direct = progress.is_direct();
            let (offset, buffer) = progress.next();
            let call = [offset as usize, buffer.len(), buffer.as_ptr().addr()];
            assert!(!is_direct || call.iter().all(|number| number % self.sector as usize == 0), "{call:?}");
            let result = if is_direct { limit() } else { Ok(SIZE) }.and_then(|limit| {
                io::Read::read(&mut io::Read::take(&self.content[offset as usize..], limit as u64), buffer)
            });
            step = progress.advance(result);
        };
        assert!(bytes_of(&staged, extent.len) == part(&self.content, extent));
        Ok(staged.direct)
    }
}

#[test]
fn a_sector_meets_every_demand_of_its_volume_or_there_is_none() {
    assert_eq!(Sector::meeting(&[512, 4096, 4]), Some(Sector::LARGEST));
    let small = Sector::meeting(&[512, 512, 1]).unwrap();
    assert_eq!(small.around(Extent { offset: 513, len: 512 }), 512..1536);
    for demands in [&[][..], &[0, 512], &[520, 4096], &[512, 8192]] {
        assert_eq!(Sector::meeting(demands), None, "{demands:?}");
    }
}

#[test]
fn every_direct_call_is_aligned_in_offset_length_and_address() {
    for sector in [512, 1024, 2048, 4096] {
        let volume = Volume::new(sector);
        for extent in awkward_extents(SIZE as u64) {
            assert_eq!(volume.read(extent, || Ok(SIZE)), Ok(true));
            assert_eq!(volume.read(extent, || Ok(sector as usize)), Ok(true));
        }
    }
}

#[test]
fn what_cannot_be_aligned_is_read_buffered() {
    let extent = Extent { offset: 148, len: 9000 };
    assert_eq!(Volume::new(512).read(extent, || Ok(777)), Ok(false), "a call ends within a sector");
    assert_eq!(Volume::new(8192).read(extent, || Ok(SIZE)), Ok(false), "the sector is larger than a page");

    let volume = Volume::new(4096);
    // SAFETY: the read ends in this test, and the window is within the memory.
    let read = unsafe {
        Read { window: Window::new(volume.memory.clone(), 512, WINDOW as u64), ..read_into(&volume.memory, 0, extent) }
    };
    assert_eq!(volume.finish(read, || Ok(SIZE)), Ok(false), "the window starts within a sector");
}

#[test]
fn short_and_interrupted_reads_carry_on_where_they_stopped() {
    let (volume, calls) = (Volume::new(512), std::cell::Cell::new(0));
    let limit =
        || if calls.replace(calls.get() + 1) % 2 == 0 { Err(io::ErrorKind::Interrupted.into()) } else { Ok(1024) };
    assert_eq!((volume.read(Extent { offset: 148, len: 8000 }, limit), calls.get()), (Ok(true), 16));
}

#[test]
fn a_refusal_turns_direct_reads_off_for_its_file_and_a_bad_disk_does_not() {
    let extent = Extent { offset: 148, len: 9000 };
    let outcomes = ERRORS.map(|code| {
        let volume = Volume::new(512);
        (
            volume.read(extent, || Err(io::Error::from_raw_os_error(code))).ok(),
            volume.read(extent, || Ok(SIZE)).unwrap(),
        )
    });
    assert_eq!(outcomes, [(Some(false), false), (Some(false), false), (None, true)]);
}
