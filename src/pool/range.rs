//! Addresses, ranges, and what an allocation needs of a range.

use std::ops::{Add, Sub};

use crate::units::Bytes;

/// A memory block's number and an offset in it. Blocks never touch, so no range spans two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address(u64);

const BLOCK_STRIDE: u64 = Bytes::LIMIT.0 * 2;

impl Address {
    pub fn new(block: usize, offset: u64) -> Self {
        Self(block as u64 * BLOCK_STRIDE + offset)
    }

    pub fn block(self) -> usize {
        (self.0 / BLOCK_STRIDE) as usize
    }

    pub fn offset(self) -> u64 {
        self.0 % BLOCK_STRIDE
    }

    pub fn align_up(self, alignment: Bytes) -> Self {
        Self((self.0 + alignment.0 - 1) & !(alignment.0 - 1))
    }

    pub fn align_down(self, alignment: Bytes) -> Self {
        Self(self.0 & !(alignment.0 - 1))
    }
}

impl Add<Bytes> for Address {
    type Output = Self;
    fn add(self, size: Bytes) -> Self {
        Self(self.0 + size.0)
    }
}

impl Sub for Address {
    type Output = Bytes;
    fn sub(self, other: Self) -> Bytes {
        Bytes(self.0 - other.0)
    }
}

/// A size and a power-of-two alignment. The size is a multiple of the alignment, so whatever fits by bytes can
/// also be packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Footprint {
    pub size: Bytes,
    pub alignment: Bytes,
}

impl Footprint {
    pub fn new(size: Bytes, alignment: Bytes) -> Self {
        let alignment = alignment.0.next_power_of_two();
        Self { size: Bytes(size.0.max(1).next_multiple_of(alignment)), alignment: Bytes(alignment) }
    }

    /// What satisfies both.
    pub fn union(self, other: Self) -> Self {
        Self::new(self.size.max(other.size), self.alignment.max(other.alignment))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Range {
    pub start: Address,
    pub size: Bytes,
}

impl Range {
    pub fn between(start: Address, end: Address) -> Self {
        Self { start, size: end - start }
    }

    pub fn end(self) -> Address {
        self.start + self.size
    }

    pub fn contains(self, other: Self) -> bool {
        self.start <= other.start && other.end() <= self.end()
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.end() && other.start < self.end()
    }

    pub fn hull(self, other: Self) -> Self {
        Self::between(self.start.min(other.start), self.end().max(other.end()))
    }

    /// The lowest place for `footprint` in this range.
    pub fn lowest(self, footprint: Footprint) -> Option<Self> {
        let range = Self { start: self.start.align_up(footprint.alignment), size: footprint.size };
        (range.end() <= self.end()).then_some(range)
    }

    /// The highest place for `footprint` in this range.
    pub fn highest(self, footprint: Footprint) -> Option<Self> {
        let start = Address(self.end().0.checked_sub(footprint.size.0)?).align_down(footprint.alignment);
        (start >= self.start).then_some(Self { start, size: footprint.size })
    }
}
