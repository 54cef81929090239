//! Reads files with no streamer, to show what the disk alone can do.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use mipstream::Bytes;

use super::measure::{Cost, evict};

const THREADS: usize = 16;
const BLOCK: usize = 2 << 20;
/// A thread opens a file for each part of this size.
const PART: u64 = 8 << 20;

/// Past the page cache, where the system allows it.
fn open(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(target_os = "linux")]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_DIRECT);
    #[cfg(windows)]
    std::os::windows::fs::OpenOptionsExt::custom_flags(
        &mut options,
        windows_sys::Win32::Storage::FileSystem::FILE_FLAG_NO_BUFFERING,
    );
    options.read(true).open(path).or_else(|_| File::open(path))
}

/// A block that starts at a huge page, as the streamer's memory does, so that a read is one segment for the disk.
fn block_in(memory: &mut [u8]) -> &mut [u8] {
    let skipped = memory.as_ptr().align_offset(BLOCK);
    let block = &mut memory[skipped..][..BLOCK];
    #[cfg(target_os = "linux")]
    // SAFETY: the advice is for our own memory, and changes none of its bytes.
    unsafe {
        libc::madvise(block.as_mut_ptr().cast(), BLOCK, libc::MADV_HUGEPAGE)
    };
    block.fill(1);
    block
}

/// Reads all of the files from cold, and gives their size too.
pub fn read_alone(files: &[PathBuf]) -> Result<(Cost, Bytes)> {
    let mut parts = Vec::new();
    for path in files {
        evict(path);
        let size = path.metadata()?.len();
        parts.extend((0..size).step_by(PART as usize).map(|start| (path, start, PART.min(size - start))));
    }
    let (next, mut memory) = (AtomicUsize::new(0), Vec::from_iter((0..THREADS).map(|_| vec![0; 2 * BLOCK])));
    let blocks = Vec::from_iter(memory.iter_mut().map(|memory| block_in(memory)));
    let read = |block: &mut [u8]| {
        while let Some(&(path, start, len)) = parts.get(next.fetch_add(1, Ordering::Relaxed)) {
            let mut file = open(path)?;
            file.seek(SeekFrom::Start(start))?;
            for done in (0..len).step_by(BLOCK) {
                _ = file.read(&mut block[..(len - done).next_multiple_of(4096).min(BLOCK as u64) as usize])?;
            }
        }
        io::Result::Ok(())
    };
    let (cost, result) = Cost::of(|| {
        std::thread::scope(|scope| {
            let threads = Vec::from_iter(blocks.into_iter().map(|block| scope.spawn(|| read(block))));
            threads.into_iter().try_for_each(|thread| thread.join().unwrap_or(Err(io::ErrorKind::Other.into())))
        })
    });
    result?;
    Ok((cost, Bytes(parts.iter().map(|part| part.2).sum())))
}
