//! What the GPU has lately asked of one texture.

use super::claim::{Claim, Moment, NEVER, StreamType, biased};
use crate::Mip;
use crate::plan::chain::{Chain, NO_NEED};
use crate::plan::tuning::{REPORT_LIFE, Seconds, TEXELS_FOR_A_PIXEL, UNCOUNTED_PIXELS};
use crate::plan::worth::Log;

/// Levels past the last count as that one.
pub(crate) const COUNTED_LEVELS: usize = 8;

/// The finest recent level, so that one that is asked for only now and then does not flicker.
#[derive(Clone, Copy)]
struct Finest {
    level: Mip,
    at: Seconds,
}

impl Finest {
    fn hear(&mut self, level: Mip, now: Seconds) {
        if level <= self.level || now - self.at > REPORT_LIFE {
            *self = Self { level, at: now };
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Feedback {
    /// Of any pixel, and of more than stray ones.
    finest: Finest,
    plain: Finest,
    /// For each level: the pixels that change without it.
    pixels: [Log; COUNTED_LEVELS],
}

impl Default for Feedback {
    fn default() -> Self {
        let never = Finest { level: NO_NEED, at: NEVER };
        Self { finest: never, plain: never, pixels: Default::default() }
    }
}

impl Feedback {
    /// `counted` has the pixels whose finest level is each, if the GPU has counted them.
    pub fn hear(&mut self, level: Mip, counted: Option<([u32; COUNTED_LEVELS], &Chain)>, now: Seconds) {
        self.finest.hear(level, now);
        let Some((pixels, chain)) = counted else {
            self.pixels = [Log::of(UNCOUNTED_PIXELS); COUNTED_LEVELS];
            return self.plain.hear(level, now);
        };
        let wanting = |level: usize| pixels.iter().take(level + 1).map(|&count| u64::from(count)).sum::<u64>();
        self.pixels = std::array::from_fn(|level| Log::of(wanting(level).max(1) as f32));
        let is_wanted = |level: &Mip| {
            wanting(level.index()) * TEXELS_FOR_A_PIXEL >= u64::from(chain.longest_side >> level.0).pow(2)
        };
        self.plain.hear(level.until(Mip(chain.levels)).find(is_wanted).unwrap_or(Mip(chain.levels).max(level)), now);
    }

    /// For a source of another resolution.
    pub fn shift_levels(&mut self, by: i8) {
        [&mut self.finest, &mut self.plain].into_iter().for_each(|it| it.level = biased(it.level, by));
    }

    pub fn claim(&self, moment: Moment) -> Option<Claim> {
        let claim = Claim { soon: self.finest.level, ..Claim::visible(StreamType::Feedback, self.plain.level) };
        moment.is_recent(self.finest.at).then_some(claim)
    }

    pub fn pixels(&self, level: Mip) -> Log {
        self.pixels[level.index().min(COUNTED_LEVELS - 1)]
    }
}
