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

impl Scheduler {
    /// Loads the finest wanted level that has room. `None` if that is the floor, which must succeed.
    pub(super) fn load_replacement(
        &mut self,
        id: TextureId,
        rank: Rank,
        situation: &mut Situation<'_>,
    ) -> Option<Verdict> {
        let since = self.replacements_wait_since.take().unwrap_or(situation.frame);
        let may_get_room = situation.is_in_motion() || !situation.residency.retirement.is_empty();
        let is_patient = may_get_room && situation.frame - since < PATIENCE;
        let entry = situation.entry(id);
        for level in self.evictor.wanted(entry).until(entry.decision.floor) {
            let (needs, order) =
                (situation.textures.get(id)?.footprint(level), Order::new(id, level, Purpose::Load, rank));
            if situation.start(order).is_ok() {
                return Some(Verdict::Done);
            }
            let awaits_block = self.awaits_block(needs, situation);
            let may_search = !awaits_block && (!is_patient || self.searches.take(needs, situation));
            let search = Search::new(situation, &self.evictor, false);
            if let Some(clearing) =
                may_search.then(|| search.window(Client::Change(order), needs, Cascades::Allowed)).flatten()
            {
                situation.open(clearing);
                return Some(Verdict::Done);
            }
            if awaits_block || is_patient {
                self.replacements_wait_since = Some(since);
                return Some(Verdict::Waits);
            }
        }
        None
    }
}
