//! Counts what a blocking call leaves missing, by its cause.

use crate::plan::Chain;
use crate::{Bytes, Lack, LoadReport, Mip, Shortfall, TextureReport};

impl Shortfall {
    fn add(&mut self, bytes: Bytes) {
        self.textures += 1;
        self.bytes += bytes;
    }
}

impl LoadReport {
    /// `chain` is `None` until the texture's header is in.
    pub(super) fn count_missing(&mut self, texture: &TextureReport, chain: Option<&Chain>) {
        let lacking = |level: Option<Mip>| {
            let level = level.filter(|&level| texture.loaded_level.is_none_or(|loaded| loaded > level));
            let bytes = |level: Option<Mip>| chain.zip(level).map_or(Bytes::ZERO, |(it, level)| it.bytes_from(level));
            bytes(level).saturating_sub(bytes(texture.loaded_level))
        };
        let (required, desired) = (lacking(texture.required_level), lacking(texture.desired_level));
        // A small mip can hide in its image's padding, so the levels say whether any is missing.
        if texture.loaded_level.is_some_and(|loaded| texture.required_level.is_none_or(|level| loaded <= level)) {
            return;
        }
        self.missing.add(required);
        match texture.lack {
            Some(Lack::Failed(_)) => self.failed.add(required),
            Some(Lack::Loading | Lack::Queued) if self.timed_out => {
                // A source that has stalled is denied its share of the budget, which is no fault of the budget's.
                let denied = if desired == Bytes::ZERO { Bytes::ZERO } else { required.saturating_sub(desired) };
                self.out_of_time.add(required - denied);
                if denied > Bytes::ZERO {
                    self.over_budget.add(denied);
                }
            }
            _ => self.over_budget.add(required),
        }
    }
}
