//! Zeroed host pages, for direct reads to fill and a device to import.

use std::alloc::Layout;
use std::io;
use std::ptr::NonNull;

#[cfg(windows)]
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree,
};

#[derive(Clone, Copy)]
pub(crate) enum PageSource {
    /// The kernel, on Linux and Windows.
    System,
    /// The program's global allocator.
    Allocator,
}

enum Origin {
    /// The mapping that they lie in, and its length.
    #[cfg(target_os = "linux")]
    Mapping(*mut libc::c_void, usize),
    #[cfg(windows)]
    Reservation(NonNull<std::ffi::c_void>),
    Allocation(Layout),
}

pub(crate) struct Pages {
    pub start: NonNull<u8>,
    origin: Origin,
}

// SAFETY: it owns its memory.
unsafe impl Send for Pages {}

#[cfg(target_os = "linux")]
impl Pages {
    /// A mapping of their own, because the advice would outlive them in an allocator's.
    fn of_system(size: usize, alignment: usize) -> io::Result<Self> {
        const HUGE_PAGE: usize = 2 << 20;
        let alignment = alignment.max(HUGE_PAGE);
        let len = size.checked_add(alignment).ok_or(io::ErrorKind::OutOfMemory)?;
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the kernel picks an unused place, which has room for `size` bytes from its first aligned address.
        // The advice and the zeroes go to those alone.
        unsafe {
            let base = libc::mmap(std::ptr::null_mut(), len, access, kind, -1, 0);
            if base == libc::MAP_FAILED {
                return Err(io::Error::last_os_error());
            }
            let start = base.byte_add(base.addr().next_multiple_of(alignment) - base.addr());
            let pages = Self {
                start: NonNull::new(start.cast()).ok_or(io::ErrorKind::OutOfMemory)?,
                origin: Origin::Mapping(base, len),
            };
            // A fork would make them copy-on-write, and so take them from under the device.
            if libc::madvise(start, size, libc::MADV_DONTFORK) != 0 {
                return Err(io::Error::last_os_error());
            }
            // On huge pages a read is one segment for the disk, instead of hundreds.
            libc::madvise(start, size, libc::MADV_HUGEPAGE);
            // Faults them in now, and not during the first reads.
            pages.start.write_bytes(0, size);
            Ok(pages)
        }
    }
}

#[cfg(windows)]
impl Pages {
    /// A reservation of their own, so that a driver locks and remaps no page of an allocator's.
    fn of_system(size: usize, alignment: usize) -> io::Result<Self> {
        let len = size.checked_add(alignment).ok_or(io::ErrorKind::OutOfMemory)?;
        let allocated = |pointer| NonNull::new(pointer).ok_or_else(io::Error::last_os_error);
        // SAFETY: the kernel picks an unused place, which has room for `size` bytes from its first aligned address.
        // Those alone are committed and written to.
        unsafe {
            let reservation = allocated(VirtualAlloc(std::ptr::null(), len, MEM_RESERVE, PAGE_READWRITE))?;
            let base = reservation.addr().get();
            let start = reservation.byte_add(base.next_multiple_of(alignment) - base);
            let pages = Self { start: start.cast(), origin: Origin::Reservation(reservation) };
            allocated(VirtualAlloc(start.as_ptr(), size, MEM_COMMIT, PAGE_READWRITE))?;
            // Faults them in now, and not during the first reads.
            pages.start.write_bytes(0, size);
            Ok(pages)
        }
    }
}

impl Pages {
    /// `size` is a multiple of the page size, and `alignment` is at least that.
    pub fn new(size: usize, alignment: usize, source: PageSource) -> io::Result<Self> {
        match source {
            #[cfg(any(target_os = "linux", windows))]
            PageSource::System => Self::of_system(size, alignment),
            _ => Self::of_allocator(size, alignment),
        }
    }

    fn of_allocator(size: usize, alignment: usize) -> io::Result<Self> {
        let layout = Layout::from_size_align(size.max(1), alignment).map_err(io::Error::other)?;
        // SAFETY: the size is above zero.
        let start = NonNull::new(unsafe { std::alloc::alloc_zeroed(layout) }).ok_or(io::ErrorKind::OutOfMemory)?;
        // SAFETY: the pages are ours alone until the drop, which takes the advice back.
        #[cfg(target_os = "linux")]
        let _ = unsafe { libc::madvise(start.as_ptr().cast(), size, libc::MADV_DONTFORK) };
        Ok(Self { start, origin: Origin::Allocation(layout) })
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: this is what `new` got, and the owner has freed what the device imported.
        unsafe {
            match self.origin {
                #[cfg(target_os = "linux")]
                Origin::Mapping(base, len) => _ = libc::munmap(base, len),
                #[cfg(windows)]
                Origin::Reservation(base) => _ = VirtualFree(base.as_ptr(), 0, MEM_RELEASE),
                Origin::Allocation(layout) => {
                    #[cfg(target_os = "linux")]
                    libc::madvise(self.start.as_ptr().cast(), layout.size(), libc::MADV_DOFORK);
                    std::alloc::dealloc(self.start.as_ptr(), layout);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_are_aligned_zeroed_and_writable_and_too_many_are_an_error() {
        const SOURCES: [PageSource; 2] = [PageSource::System, PageSource::Allocator];
        const SIZE: usize = 3 << 12;
        for (alignment, source) in
            [1 << 12, 1 << 16, 1 << 22].into_iter().flat_map(|it| SOURCES.map(|source| (it, source)))
        {
            let pages = Pages::new(SIZE, alignment, source).unwrap();
            assert_eq!(pages.start.addr().get() % alignment, 0);
            // SAFETY: that many bytes are ours while `pages` lives.
            let bytes = unsafe { std::slice::from_raw_parts_mut(pages.start.as_ptr(), SIZE) };
            assert!(bytes.iter().all(|&byte| byte == 0));
            bytes.fill(1);
        }
        assert!(SOURCES.into_iter().all(|source| Pages::new(1 << (usize::BITS - 1), 1 << 12, source).is_err()));
    }
}
