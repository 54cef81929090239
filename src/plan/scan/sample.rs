//! What uses ask of one texture, packed small enough that a scan's random visits stay in the cache.

use super::frustum::smaller;
use crate::plan::bits::Bits;

/// One figure of a [`Sample`]. All but the closeness are densities: pixels on screen per UV unit.
#[derive(Clone, Copy)]
pub(in crate::plan) enum Lane {
    /// At the nearest point of what is in a frustum.
    Visible,
    /// The same, for a frustum that is slightly wider.
    AtEdge,
    /// The same, for one that is wider still.
    NearEdge,
    /// At the middle of what has its middle in a frustum. `Visible` may be for one corner alone.
    Bulk,
    /// In any direction, unless it is reported hidden.
    Unoccluded,
    /// In any direction. Its lowest bit says whether the use is dynamic, so the maximum carries its winner's kind.
    Any,
    /// One over the depth.
    Closeness,
}

pub(in crate::plan) const LANES: usize = Lane::Closeness as usize + 1;

/// The top half of a float, rounded up by under 1%. These order as the floats do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::plan) struct Short(pub i16);

impl Short {
    #[inline(always)]
    pub fn bits_of(value: f32) -> u32 {
        smaller(value, 1e38).abs().to_bits().wrapping_add(0xFFFF) >> 16
    }

    /// Rounded down.
    pub fn under(value: f32) -> Self {
        Self((value.to_bits() >> 16) as i16)
    }

    pub fn get(self) -> f32 {
        f32::from_bits((self.0 as u32) << 16)
    }
}

/// The most that any use asks of one texture.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(16))]
pub(in crate::plan) struct Sample(pub [i16; LANES.next_power_of_two()]);

impl Sample {
    pub fn short(self, lane: Lane) -> Short {
        Short(self.0[lane as usize])
    }

    pub fn get(self, lane: Lane) -> f32 {
        self.short(lane).get()
    }

    pub fn is_dynamic(self) -> bool {
        self.short(Lane::Any).0 & 1 == 1
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        self.0 = std::array::from_fn(|lane| self.0[lane].max(other.0[lane]));
    }
}

/// The highest densities that a texture is seen at during a forecast, and the one at its end.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::plan) struct Foreseen {
    pub peak: Short,
    pub bulk_peak: Short,
    pub last: Short,
}

impl Foreseen {
    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        self.peak = self.peak.max(other.peak);
        self.bulk_peak = self.bulk_peak.max(other.bulk_peak);
        self.last = self.last.max(other.last);
    }
}

/// What one scan has found, by texture index. Most textures have the default.
#[derive(Default)]
pub(in crate::plan) struct Findings<T> {
    values: Vec<T>,
    found: Bits,
}

impl<T: Copy + Default> Findings<T> {
    pub fn reset(&mut self, textures: usize) {
        self.found.iter().for_each(|texture| self.values[texture] = T::default());
        self.found.clear();
        self.values.resize(textures, T::default());
    }

    /// `None` for a texture that was added since the scan began.
    #[inline(always)]
    pub fn note(&mut self, texture: usize) -> Option<&mut T> {
        self.values.get_mut(texture).inspect(|_| self.found.insert(texture))
    }

    pub fn get(&self, texture: usize) -> T {
        self.values.get(texture).copied().unwrap_or_default()
    }

    pub fn textures(&self) -> impl Iterator<Item = usize> {
        self.found.iter()
    }
}
