//! A mip chain, as far as the planner needs to know it.

use super::Aspect;
use crate::{Bytes, Mip};

/// Coarser than any level.
pub(crate) const NO_NEED: Mip = Mip(u8::MAX);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Chain {
    pub longest_side: u32,
    pub aspect: Aspect,
    pub levels: u8,
    /// Device memory, by finest resident level.
    pub bytes: [Bytes; Mip::MAX_COUNT],
    pub disk_bytes: Bytes,
    /// The finest level whose pieces fit the staging buffer.
    pub finest: Mip,
}

impl Chain {
    pub fn bytes_from(&self, level: Mip) -> Bytes {
        self.bytes[level.index() % Mip::MAX_COUNT]
    }

    /// What `level` adds to the coarser ones.
    pub fn bytes_of(&self, level: Mip) -> Bytes {
        self.bytes_from(level) - self.bytes_from(level.coarser())
    }

    /// The level that leaves `mips` levels down to 1×1, whether or not the chain goes that far.
    pub(super) fn level_leaving(&self, mips: u8) -> Mip {
        Mip((self.longest_side.ilog2() as u8 + 1).saturating_sub(mips).min(self.levels - 1))
    }

    /// The level at which a texel is a pixel or more, given pixels per UV unit.
    pub fn level_for(&self, density: f32) -> Mip {
        if density < f32::MIN_POSITIVE {
            return NO_NEED;
        }
        let exponent = (self.longest_side as f32 / density).to_bits() >> 23;
        Mip(exponent.saturating_sub(127).min(Mip::MAX_COUNT as u32) as u8)
    }
}
