//! What is claimed for a texture that no use tracks: it was rendered, or has just lost its last use.

use super::claim::{Claim, Moment, NEVER, StreamType, biased};
use crate::plan::chain::NO_NEED;
use crate::plan::tuning::Seconds;
use crate::{Mip, Settings};

#[derive(Clone, Copy)]
pub(crate) struct Untracked {
    pub rendered_at: Seconds,
    orphaned_at: Seconds,
    orphaned_level: Mip,
}

impl Default for Untracked {
    fn default() -> Self {
        Self { rendered_at: NEVER, orphaned_at: NEVER, orphaned_level: NO_NEED }
    }
}

impl Untracked {
    pub fn orphan(&mut self, loaded: Option<Mip>, now: Seconds) {
        self.orphaned_at = now;
        self.orphaned_level = loaded.map_or(NO_NEED, |loaded| loaded.max(Mip(1)));
    }

    pub fn adopt(&mut self) {
        self.orphaned_at = NEVER;
    }

    /// For a source of another resolution.
    pub fn shift_levels(&mut self, by: i8) {
        self.orphaned_level = biased(self.orphaned_level, by);
    }

    /// `None` once its timers have run out. An orphan's level is what it has, so no bias applies to it.
    pub fn claim(self, settings: &Settings, moment: Moment) -> Option<Claim> {
        let is_frozen = moment.now - self.orphaned_at < settings.orphan_time.as_secs_f64();
        if is_frozen && self.rendered_at < self.orphaned_at {
            return Some(Claim::hidden(StreamType::Orphaned, self.orphaned_level));
        }
        let claim = if moment.is_recent(self.rendered_at) { Claim::visible } else { Claim::hidden };
        let is_rendered = moment.now - self.rendered_at <= settings.rendered_time.as_secs_f64();
        is_rendered.then(|| claim(StreamType::LastRendered, Mip::FINEST))
    }
}
