//! How much of the screen each mip of a texture sharpens: estimated from its uses, or counted by the GPU.

use crate::Mip;
use crate::plan::chain::Chain;

/// Levels past the last count as that one.
pub(crate) const COUNTED_LEVELS: usize = 8;
/// Estimates are for mips of this side, and each power of two above it.
const SMALLEST_SIDE: u32 = 128;
/// Of the pixels whose finest level is a mip, the share that it changes: a trilinear filter blends it with the next.
const BLENDED_SHARE: f32 = 0.4;
/// The nearest corner of a box counts as this share of it.
const CORNER_SHARE: f32 = 0.05;
/// A held figure ignores changes up to this many steps, so that a jittering camera changes nothing.
const DEAD_BAND: u8 = 2;
pub(in crate::plan) const STEPS_IN_AN_OCTAVE: i16 = 4;

/// A logarithm, in steps.
pub(in crate::plan) fn steps(value: f32) -> i16 {
    (value.max(1.0).to_bits() >> 21) as i16 - 127 * STEPS_IN_AN_OCTAVE
}

/// For each level: the pixels that change without it, in [`steps`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::plan) struct Showing([u8; COUNTED_LEVELS]);

impl Showing {
    /// Where all that is known is that a level is needed. It stands for a fair part of a screen.
    pub const UNKNOWN: Self = Self([15 * STEPS_IN_AN_OCTAVE as u8; COUNTED_LEVELS]);

    fn new(pixels: impl Fn(usize) -> f32) -> Self {
        Self(std::array::from_fn(|level| steps(pixels(level)).min(255) as u8))
    }

    /// `pixels` counts those whose finest level is each.
    pub fn counted(pixels: [u32; COUNTED_LEVELS]) -> Self {
        let finer = |level| pixels[..level].iter().map(|&count| count as f32).sum::<f32>();
        Self::new(|level| finer(level) + pixels[level] as f32 * BLENDED_SHARE)
    }

    pub fn estimated(estimate: &Estimate, chain: &Chain) -> Self {
        let top = ((chain.longest_side + chain.longest_side / 2) / SMALLEST_SIDE).max(1).ilog2() as usize;
        Self::new(|level| estimate.0[top.saturating_sub(level).min(COUNTED_LEVELS - 1)])
    }

    pub fn at(self, level: Mip) -> i16 {
        self.0[level.index().min(COUNTED_LEVELS - 1)].into()
    }

    pub fn max(self, other: Self) -> Self {
        Self(std::array::from_fn(|level| self.0[level].max(other.0[level])))
    }

    pub fn follow(&mut self, now: Self, exactly: bool) {
        for (held, now) in self.0.iter_mut().zip(now.0) {
            *held = if exactly || held.abs_diff(now) > DEAD_BAND { now } else { *held };
        }
    }
}

/// For each side of a mip, from the smallest: the pixels that change without it.
#[derive(Clone, Copy, Default)]
pub(in crate::plan) struct Estimate([f32; COUNTED_LEVELS]);

impl Estimate {
    pub fn add(&mut self, patch: Patch) {
        for (index, pixels) in self.0.iter_mut().enumerate() {
            // A mip starts to show when a texel of the next is a pixel wide, and shows in full when its own are.
            let shown = |density: f32| (density * (2.0 / (SMALLEST_SIDE << index) as f32) - 1.0).clamp(0.0, 1.0);
            *pixels += patch.pixels * (shown(patch.density) + CORNER_SHARE * shown(patch.corner_density));
        }
    }
}

/// What one use covers of one screen.
#[derive(Clone, Copy)]
pub(in crate::plan) struct Patch {
    pub pixels: f32,
    /// Pixels for a UV unit, over most of it and at its nearest corner.
    pub density: f32,
    pub corner_density: f32,
}
