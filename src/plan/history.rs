//! How much each mip of a texture shows, and when it last did. A cached mip counts by this.

use super::chain::{Chain, NO_NEED};
use super::decision::Decision;
use super::need::claim::{Moment, NEVER};
use super::scan::sample::{SIDES, SMALLEST_SIDE};
use super::tuning::{CACHE_MEMORY, Seconds};
use super::worth::Log;
use crate::Mip;

/// A mip by its side, as a scan counts pixels. It stays the same mip in a source of another resolution.
#[derive(Clone, Copy)]
pub(super) struct Side(pub usize);

impl Side {
    /// Those that are smaller or larger than any that is counted share the nearest.
    #[inline]
    pub fn of(chain: &Chain, level: impl Into<i32>) -> Self {
        let finest = (chain.longest_side + chain.longest_side / 2).ilog2() as i32 - SMALLEST_SIDE.ilog2() as i32;
        Self((finest - level.into()).clamp(0, SIDES as i32 - 1) as usize)
    }
}

#[derive(Clone, Copy)]
pub(super) struct History {
    /// What each is expected to sharpen. One that is no longer claimed keeps its last figure.
    pub pixels: [Log; SIDES],
    /// When each was last on screen, or about to be.
    pub shown_at: [f32; SIDES],
    /// The finest level whose claim has ended lately, and when that was.
    unclaimed: (Mip, f32),
}

impl Default for History {
    fn default() -> Self {
        Self { pixels: [Log::of(0.0); SIDES], shown_at: [NEVER as f32; SIDES], unclaimed: (NO_NEED, NEVER as f32) }
    }
}

fn is_lately(time: f32, moment: Moment) -> bool {
    moment.now - Seconds::from(time) < CACHE_MEMORY && !moment.is_blocking
}

impl History {
    /// Notes the mips that have left the screen, and those that have gained or lost their claim, since the last plan.
    pub fn note(&mut self, chain: &Chain, [before, after]: [&Decision; 2], moment: Moment) {
        for level in before.soon.until(after.soon.min(before.floor)) {
            self.shown_at[Side::of(chain, level.0).0] = moment.previous as f32;
        }
        for level in after.required.until(before.required.min(self.lately_claimed(moment)).min(after.floor)) {
            self.pixels[Side::of(chain, level.0).0] = Log::of(0.0);
        }
        if before.required < after.required && before.required <= self.lately_claimed(moment) {
            self.unclaimed = (before.required, moment.previous as f32);
        }
    }

    #[inline]
    pub fn was_lately_shown(&self, side: Side, moment: Moment) -> bool {
        is_lately(self.shown_at[side.0], moment)
    }

    #[inline]
    pub fn lately_claimed(&self, moment: Moment) -> Mip {
        if is_lately(self.unclaimed.1, moment) { self.unclaimed.0 } else { NO_NEED }
    }
}
