//! Finds room for a new source's first image. The old image still shows, so a tail would be a step back.

use super::situation::Situation;
use super::windows::Search;
use super::{Scheduler, Verdict};
use crate::TextureId;
use crate::plan::Rank;
use crate::pool::Cascades;
use crate::stream::engine::change::{Order, Purpose};
use crate::stream::engine::residency::Client;

/// Replacements wait this many frames after the last one started, for room that may come, before they take less.
const PATIENCE: u64 = 30;

/// Both are frames.
#[derive(Default)]
pub(super) struct Patience {
    waits_since: Option<u64>,
    /// When one last had no room above its floor. That may take a panic, which waiting again would interrupt.
    ran_out: Option<u64>,
}

impl Scheduler {
    /// Loads the finest wanted level that has room. `None` if that is the floor, which must succeed.
    pub(super) fn load_replacement(
        &mut self,
        id: TextureId,
        rank: Rank,
        situation: &mut Situation<'_>,
    ) -> Option<Verdict> {
        let (frame, floor) = (situation.frame, situation.entry(id).decision.floor);
        let wanted = Some(self.evictor.wanted(situation.entry(id))).filter(|&wanted| wanted < floor)?;
        if self.panic.is_some() {
            return Some(Verdict::Waits);
        }
        let since = self.replacements.waits_since.take().unwrap_or(frame);
        let may_wait = self.replacements.ran_out.is_none_or(|then| frame - then > 1) && frame - since < PATIENCE;
        let is_patient = may_wait && (situation.is_in_motion() || !situation.residency.retirement.is_empty());
        for level in wanted.until(floor) {
            let needs = situation.textures.get(id)?.footprint(level);
            let order = Order::new(id, level, Purpose::Load, rank);
            if situation.start(order).is_ok() {
                return Some(Verdict::Done);
            }
            let awaits_block = may_wait && self.awaits_block(needs, situation);
            if !awaits_block && (!is_patient || self.searches.take(needs, situation)) {
                let search = Search::new(situation, &self.evictor, false);
                if let Some(clearing) = search.window(Client::Change(order), needs, Cascades::Allowed) {
                    situation.open(clearing);
                    return Some(Verdict::Done);
                }
            }
            if awaits_block || is_patient {
                self.replacements.waits_since = Some(since);
                return Some(Verdict::Waits);
            }
        }
        self.replacements.ran_out = Some(frame);
        None
    }
}
