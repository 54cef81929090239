//! What is tried, in turn, for an allocation that must succeed and does not fit.
//!
//! Cached mips go first. Then images are moved, with no per-frame limit, and large ones without the mips that hardly
//! show. Then other wanted mips are dropped, characters last. Only when none of that can help is it out of memory.

use super::evictor::Evictor;
use super::queue::Task;
use super::situation::{Action, Situation};
use super::windows::{Sacrifice, Search};
use crate::plan::Decision;
use crate::pool::{Cascades, Footprint, Scope};
use crate::stream::engine::change::{Purpose, Underway};
use crate::stream::engine::residency::{Clearing, Client};
use crate::{Bytes, Mip};

const MOST_SLIDES: u32 = 8;
/// The levels that images move at, in turn, before a panic accepts the wait for a cascade.
const HARDLY_MISSED: [fn(&Decision) -> Mip; 3] = [|it| it.soon, |it| it.visible, |it| it.bulk];

/// What a panic has come to for now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Effort {
    /// A window is being cleared for it.
    Promised,
    /// It waits, for these bytes to be evicted or for what is under way.
    Waiting(Bytes),
    OutOfMemory,
}

/// What has been done for one allocation.
pub(super) struct Panic {
    pub task: Task,
    has_streamed_out: bool,
    has_defragmented: bool,
    has_made_slack: bool,
    slides: u32,
    /// A frame.
    began_in: u64,
}

impl Panic {
    pub fn new(task: Task, began_in: u64) -> Self {
        Self { task, began_in, has_streamed_out: false, has_defragmented: false, has_made_slack: false, slides: 0 }
    }

    /// Takes the next step towards room for `needs`, which adds `extra` to what is counted.
    pub fn make_way(
        &mut self,
        client: Client,
        (needs, extra): (Footprint, Bytes),
        evictor: &mut Evictor,
        situation: &mut Situation<'_>,
    ) -> Effort {
        if situation.residency.is_hopeless(needs, extra) {
            return Effort::OutOfMemory;
        }
        let totals = situation.textures.totals();
        let total = totals.streaming + totals.non_streaming + situation.residency.reserved() + extra;
        let shortfall = total.saturating_sub(situation.residency.pool().capacity());
        let is_over_margin = needs.size > situation.settings.margin();
        let search = |cascades, keeps: Option<fn(&Decision) -> Mip>, situation: &Situation<'_>| {
            let sacrifice = keeps.map(|keeps| Sacrifice { keeps, larger_than: Bytes(needs.size.0 / 32) });
            Search::new(situation, evictor, true).with(sacrifice, Scope::Whole).window(client, needs, cascades)
        };
        // A window may do without evictions, since images leave their cached mips behind when they move.
        if shortfall == Bytes::ZERO || is_over_margin && !self.has_made_slack {
            if let Some(clearing) = search(Cascades::Forbidden, None, situation) {
                self.open(clearing, needs, situation);
                return Effort::Promised;
            }
            // What is in flight pins ranges that the next try can use.
            if situation.cancel_optional_work() || self.awaits_copies(situation) {
                return Effort::Waiting(Bytes::ZERO);
            }
        }
        if shortfall == Bytes::ZERO {
            // Cached mips fill holes.
            if !std::mem::replace(&mut self.has_made_slack, true) {
                situation.wants_another_step = true;
                return Effort::Waiting(needs.size);
            }
            let mut hardly_missed = HARDLY_MISSED.into_iter().filter(|_| is_over_margin);
            let clearing = hardly_missed.find_map(|keeps| search(Cascades::Forbidden, Some(keeps), situation));
            if clearing.is_some() {
                self.note_stream_out(needs, situation);
            }
            let clearing = clearing.or_else(|| search(Cascades::Allowed, None, situation));
            if let Some(clearing) = clearing {
                self.open(clearing, needs, situation);
                return Effort::Promised;
            }
            if situation.is_in_motion() {
                return Effort::Waiting(Bytes::ZERO);
            }
            self.slides += 1;
            let search = Search::new(situation, evictor, true);
            if let Some(clearing) = (self.slides <= MOST_SLIDES).then(|| search.slide(needs)).flatten() {
                self.open(clearing, needs, situation);
                return Effort::Waiting(Bytes::ZERO);
            }
        }

        // The next plan would free the margin again anyway, and doing so now leaves room to move images in.
        let margin = if is_over_margin { situation.settings.margin() } else { Bytes::ZERO };
        let bytes = if shortfall > Bytes::ZERO { shortfall + margin } else { needs.size };
        let cached = evictor.total_spare(situation);
        if cached < bytes && situation.cancel_optional_work() {
            return Effort::Waiting(Bytes::ZERO);
        }
        if cached < bytes && evictor.force_out(bytes - cached, situation) {
            self.note_stream_out(needs, situation);
        }
        match evictor.total_spare(situation) > Bytes::ZERO || situation.is_in_motion() {
            true => Effort::Waiting(bytes),
            false => Effort::OutOfMemory,
        }
    }

    /// Moves and shrinks end with their batch, which is far sooner than a round of evictions would.
    fn awaits_copies(&self, situation: &Situation<'_>) -> bool {
        let is_brief = |change: &Underway| !change.is_in_place && change.order.purpose != Purpose::Load;
        !self.has_made_slack && situation.frame <= self.began_in + 1 && situation.underway.iter().any(is_brief)
    }

    fn note_stream_out(&mut self, needs: Footprint, situation: &mut Situation<'_>) {
        if !std::mem::replace(&mut self.has_streamed_out, true) {
            situation.actions.push(Action::Panic { needed: needs.size, streams_out: true });
        }
    }

    fn open(&mut self, clearing: Clearing, needs: Footprint, situation: &mut Situation<'_>) {
        let moves = clearing.orders().any(|order| order.purpose == Purpose::Move);
        if moves && !std::mem::replace(&mut self.has_defragmented, true) {
            situation.actions.push(Action::Panic { needed: needs.size, streams_out: false });
        }
        situation.open(clearing);
    }
}
