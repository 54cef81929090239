//! What the GPU has lately asked of one texture.

use crate::Mip;
use crate::plan::Seconds;
use crate::plan::chain::{Chain, NO_NEED};
use crate::plan::scan::coverage::{COUNTED_LEVELS, Showing};

/// How long feedback, or a report of being rendered, counts as visible.
pub(in crate::plan) const RECENT: Seconds = 1.0;
/// Pixels are stray if a mip has more than this many texels for each that wants it.
const TEXELS_FOR_A_PIXEL: u64 = 4096;

/// The finest recent level, so that one that is asked for only now and then does not flicker.
#[derive(Clone, Copy)]
pub(in crate::plan) struct Finest {
    pub level: Mip,
    pub at: Seconds,
}

impl Finest {
    fn hear(&mut self, level: Mip, now: Seconds) {
        if level <= self.level || now - self.at > RECENT {
            *self = Self { level, at: now };
        }
    }
}

#[derive(Clone, Copy)]
pub(in crate::plan) struct Feedback {
    /// Of any pixel, and of more than stray ones.
    pub finest: Finest,
    pub plain: Finest,
    pub showing: Showing,
}

impl Default for Feedback {
    fn default() -> Self {
        let never = Finest { level: NO_NEED, at: Seconds::NEG_INFINITY };
        Self { finest: never, plain: never, showing: Showing::UNKNOWN }
    }
}

impl Feedback {
    pub fn hear(&mut self, level: Mip, counted: Option<([u32; COUNTED_LEVELS], &Chain)>, now: Seconds) {
        self.finest.hear(level, now);
        self.showing = counted.map_or(Showing::UNKNOWN, |(pixels, _)| Showing::counted(pixels));
        let plain = counted.map_or(level, |(pixels, chain)| {
            let is_wanted = |level: &Mip| {
                let wanting: u64 = pixels.iter().take(level.index() + 1).map(|&count| u64::from(count)).sum();
                wanting * TEXELS_FOR_A_PIXEL >= u64::from(chain.longest_side >> level.0).pow(2)
            };
            level.until(Mip(chain.levels)).find(is_wanted).unwrap_or(Mip(chain.levels).max(level))
        });
        self.plain.hear(plain, now);
    }
}
