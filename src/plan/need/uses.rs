//! What a texture's uses claim: in view, along the cameras' courses, and hidden.

use super::claim::{Claim, StreamType};
use crate::plan::chain::{Chain, NO_NEED};
use crate::plan::scan::sample::Densities;
use crate::plan::tuning::{HYSTERESIS, ROUNDING_MARGIN};

/// As a share of a texture's side: a density in the middle of those that need level 0.
const DENSITY_OF_FINEST: f32 = 0.7;

/// A density that ignores small changes.
#[derive(Clone, Copy, Default, PartialEq)]
struct Held(f32);

impl Held {
    /// It rises when `least` passes it, and falls when even `most` is well under it. Either way it goes to `usual`.
    fn follow(self, [least, usual, most]: [f32; 3], recentres: bool) -> Self {
        let is_off = least * ROUNDING_MARGIN > self.0 || most * ROUNDING_MARGIN * HYSTERESIS[1] < self.0;
        if is_off || recentres { Self(usual * ROUNDING_MARGIN * HYSTERESIS[0]) } else { self }
    }
}

/// In densities, so that it holds for a source of any resolution.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct UseNeed {
    visible: Held,
    soon: Held,
    hidden: Held,
    is_dynamic: bool,
}

impl UseNeed {
    /// After a scan. `scale` is the boost of its texture's role.
    pub fn follow(self, found: Densities, chain: &Chain, [scale, hidden_scale]: [f32; 2], recentres: bool) -> Self {
        let [of_static, of_dynamic] = found.any;
        // However near it is, what is reported hidden gets less than all there is.
        let occluded = (of_static.max(of_dynamic) * scale).min(chain.longest_side as f32 * DENSITY_OF_FINEST);
        Self {
            visible: self
                .visible
                .follow([found.visible, found.at_edge, found.near_edge].map(|it| it * scale), recentres),
            // The margins of what is visible already foresee a slow change.
            soon: self.soon.follow([found.soon * scale / (ROUNDING_MARGIN * HYSTERESIS[0]); 3], recentres),
            hidden: self.hidden.follow([occluded.max(found.unoccluded * scale) * hidden_scale; 3], recentres),
            is_dynamic: of_dynamic > 0.0 && of_dynamic >= of_static,
        }
    }

    /// Where feedback alone says what is visible, what is in a frustum may show at the next step, and is prefetched.
    pub fn claim(self, chain: &Chain, trusts_feedback: bool, hidden_scale: f32) -> Claim {
        let (visible, soon) = match trusts_feedback {
            true => (NO_NEED, chain.level_for(self.visible.0.max(self.soon.0) * hidden_scale)),
            false => (chain.level_for(self.visible.0), chain.level_for(self.soon.0)),
        };
        let source = if self.is_dynamic { StreamType::Dynamic } else { StreamType::Static };
        Claim { source, visible, soon, hidden: chain.level_for(self.hidden.0) }
    }
}
