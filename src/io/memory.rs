//! Host memory that reads fill, and the parts of it that one read or job has to itself.

use std::ptr::NonNull;
use std::sync::Arc;

use super::{PAGE, PageSource, Pages};
use crate::Fault;
use crate::source::zeroed;

#[expect(dead_code, reason = "they only keep the memory")]
enum Owner {
    Pages(Pages),
    Heap(Vec<u8>),
    /// A driver has mapped it.
    Driver,
}

/// The staging buffer, the ring, or the buffer of one read.
pub(crate) struct Memory {
    start: NonNull<u8>,
    len: usize,
    owner: Owner,
    /// The CPU reads it back at full speed.
    pub is_cached: bool,
}

// SAFETY: its bytes are reached only through windows and `bytes`, whose callers keep others out.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

impl Memory {
    /// # Safety
    /// `pages` hold at least `len` bytes.
    pub unsafe fn of_pages(pages: Pages, len: usize) -> Self {
        Self { start: pages.start, len, owner: Owner::Pages(pages), is_cached: true }
    }

    pub fn in_pages(len: usize, source: PageSource) -> std::io::Result<Self> {
        // SAFETY: they have that size.
        Pages::new(len, PAGE as usize, source).map(|pages| unsafe { Self::of_pages(pages, len) })
    }

    /// # Safety
    /// `len` bytes at `start` stay mapped for as long as they are used through it.
    pub unsafe fn mapped(start: NonNull<u8>, len: usize, is_cached: bool) -> Self {
        Self { start, len, owner: Owner::Driver, is_cached }
    }

    /// It is ordinary pages, which the kernel can pin, and which last for as long as anyone holds them.
    pub fn is_ours(&self) -> bool {
        !matches!(self.owner, Owner::Driver)
    }

    pub fn as_ptr_and_len(&self) -> (*mut u8, usize) {
        (self.start.as_ptr(), self.len)
    }

    /// # Safety
    /// Nothing writes to these bytes while they are borrowed.
    pub unsafe fn bytes(&self, offset: u64, len: u64) -> &[u8] {
        assert!(offset.saturating_add(len) <= self.len as u64, "a range reaches past its buffer");
        // SAFETY: they are within the memory, and the rest is the caller's obligation.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr().add(offset as usize), len as usize) }
    }
}

/// A part of some memory that one read or job has to itself.
pub(crate) struct Window {
    pub memory: Arc<Memory>,
    /// Where it starts in that memory.
    pub(super) offset: u64,
    len: usize,
}

impl Window {
    /// # Safety
    /// Nothing else, the device included, touches these bytes while they are used through the window.
    pub unsafe fn new(memory: Arc<Memory>, offset: u64, len: u64) -> Self {
        assert!(offset.saturating_add(len) <= memory.len as u64, "a window reaches past its buffer");
        Self { memory, offset, len: len as usize }
    }

    /// Memory of its own, which starts at a page.
    pub fn on_heap(len: u64) -> Result<Self, Fault> {
        let mut bytes = zeroed(len.saturating_add(PAGE))?;
        let address = bytes.as_ptr().addr();
        let start = bytes.as_mut_ptr().wrapping_add(address.next_multiple_of(PAGE as usize) - address);
        let (start, len) = (NonNull::new(start).ok_or(Fault::CutShort)?, len as usize);
        Ok(Self { memory: Arc::new(Memory { start, len, owner: Owner::Heap(bytes), is_cached: true }), offset: 0, len })
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are within the memory and ours alone, as `new` requires.
        unsafe { std::slice::from_raw_parts_mut(self.memory.start.as_ptr().add(self.offset as usize), self.len) }
    }

    /// The first place in the window that a copy with this alignment can start from.
    pub(super) fn first_aligned(&self, alignment: u64) -> usize {
        (self.offset.next_multiple_of(alignment) - self.offset) as usize
    }

    /// `len` bytes at that place.
    pub fn aligned(&mut self, len: u64, alignment: u64) -> &mut [u8] {
        let start = self.first_aligned(alignment);
        &mut self.bytes()[start..][..len as usize]
    }

    /// For bytes that have been put at the first aligned place.
    pub fn landed(self, alignment: u64) -> Landed {
        let offset = self.offset.next_multiple_of(alignment);
        Landed { memory: Some(self.memory), offset, direct: false, realigned: false }
    }
}

/// Where a read's bytes are, and how they got there.
#[derive(Clone, Default)]
pub(crate) struct Landed {
    /// A simulation has none.
    pub memory: Option<Arc<Memory>>,
    pub offset: u64,
    pub direct: bool,
    pub realigned: bool,
}
