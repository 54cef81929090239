//! The rules of direct reads, which pass the system's cache by: `O_DIRECT`, and `FILE_FLAG_NO_BUFFERING`.

use std::ops::Range;

use super::PAGE;
use crate::source::Extent;

/// What the file offset, the length and the address of a direct read are all multiples of. It divides a page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sector(u64);

impl Sector {
    /// For a volume that does not say. It suits every one that can be served at all.
    pub const LARGEST: Self = Self(PAGE);

    /// The smallest that meets each of a volume's demands, if staging windows can.
    pub fn meeting(demands: &[u32]) -> Option<Self> {
        let largest = u64::from(*demands.iter().max()?);
        (largest <= PAGE && demands.iter().all(|demand| demand.is_power_of_two())).then_some(Self(largest))
    }

    pub fn divides(self, number: u64) -> bool {
        number.is_multiple_of(self.0)
    }

    /// The file offsets of the whole sectors that hold `extent`. They may reach past the file's end.
    pub fn around(self, extent: Extent) -> Range<u64> {
        extent.offset - extent.offset % self.0..extent.end().next_multiple_of(self.0)
    }
}
