//! Who takes how much of the pool, and what that leaves for streaming.

use std::time::Duration;

use super::Engine;
use crate::plan::Limits;
use crate::{Bytes, Mip, Settings, TextureId};

/// How often the system is asked for its memory budget.
const ALLOWANCE_POLL: Duration = Duration::from_millis(250);
/// How long more memory must stay available before it is taken.
const ALLOWANCE_PATIENCE: Duration = Duration::from_secs(10);

/// What one texture is counted as, once what is under way is done.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    bytes: Bytes,
    /// The part that can never be dropped.
    floor: Bytes,
    streams: bool,
}

#[derive(Default)]
pub(super) struct Ledger {
    pub streaming: Bytes,
    non_streaming_textures: Bytes,
    floors: Bytes,
    /// Pending ones too.
    pub reserved: Bytes,
    /// The non-streaming bytes that the streaming pool is sized for. It follows the real figure only when that
    /// strays by more than the margin, so smaller swings stream nothing in or out.
    non_streaming_basis: Bytes,
    /// What streaming mips may take under the current plan.
    pub allowed: Bytes,
    system: SystemAllowance,
}

impl Ledger {
    pub fn non_streaming(&self) -> Bytes {
        self.non_streaming_textures + self.reserved
    }

    pub fn total(&self) -> Bytes {
        self.streaming + self.non_streaming()
    }

    /// What no panic can free.
    pub fn unavoidable(&self) -> Bytes {
        self.floors + self.reserved
    }

    fn total_for(&mut self, share: Share) -> &mut Bytes {
        if share.streams { &mut self.streaming } else { &mut self.non_streaming_textures }
    }

    /// With `exactly`, the whole margin is free again afterwards.
    pub fn rebase(&mut self, non_streaming_textures: Bytes, margin: Bytes, exactly: bool) {
        let actual = non_streaming_textures + self.reserved;
        if exactly || actual.0.abs_diff(self.non_streaming_basis.0) > margin.0 {
            self.non_streaming_basis = actual;
        }
    }

    /// `capacity` is the pool without its temporary region.
    pub fn limits(&self, settings: &Settings, capacity: Bytes) -> Limits {
        let capacity = capacity.saturating_sub(settings.memory_loss + settings.margin() + self.non_streaming_basis);
        let system = self.system.value.filter(|_| settings.follow_memory_budget);
        let budget = [settings.budget, system].into_iter().flatten().fold(settings.pool_size, Bytes::min);
        Limits { capacity, budget: capacity.saturating_sub(settings.pool_size - budget) }
    }
}

/// Follows the system's budget down at once, and up only to the least that it offered over a while.
#[derive(Default)]
struct SystemAllowance {
    value: Option<Bytes>,
    polled_at: Option<Duration>,
    /// Since when it has been higher, and the least that it was since then.
    higher: Option<(Duration, Bytes)>,
}

impl SystemAllowance {
    fn hear(&mut self, offered: Bytes, now: Duration) {
        // Stepping a little under the offer keeps its small changes from moving the budget at all.
        let cautious = Bytes(offered.0 - offered.0 / 32);
        match self.value {
            Some(value) if cautious.0 > value.0 + value.0 / 16 => {
                let (since, least) = self.higher.map_or((now, cautious), |(since, least)| (since, least.min(cautious)));
                self.higher = Some((since, least));
                if now - since >= ALLOWANCE_PATIENCE {
                    (self.value, self.higher) = (Some(least), None);
                }
            }
            Some(value) if offered >= value => self.higher = None,
            _ => (self.value, self.higher) = (Some(cautious), None),
        }
    }
}

impl Engine {
    /// Brings the ledger up to date with one texture's destination and floor.
    pub(super) fn recount(&mut self, id: TextureId) {
        let entry = &mut self.planner.entries[id.slot()];
        let (floor, streams) = (entry.decision.floor, entry.decision.streams());
        entry.counted_as = (floor, streams);
        let texture = self.texture_mut(id);
        let size = |level: Option<Mip>| level.map_or(Bytes::ZERO, |level| texture.footprint(level).size);
        let level = texture.destination();
        let new = Share { bytes: size(level), floor: size(level.map(|level| level.max(floor))), streams };
        let old = std::mem::replace(&mut texture.share, new);
        self.planner.entries[id.slot()].destination = level;
        let ledger = &mut self.limits;
        *ledger.total_for(old) -= old.bytes;
        *ledger.total_for(new) += new.bytes;
        ledger.floors = ledger.floors - old.floor + new.floor;
    }

    pub(super) fn set_heading(&mut self, id: TextureId, heading: Option<Mip>) {
        self.texture_mut(id).heading = heading;
        self.recount(id);
        if heading.is_none() {
            self.require_floor(id);
        }
    }

    /// What going to `level` adds to a texture's share.
    pub(super) fn growth(&self, id: TextureId, level: Mip) -> Bytes {
        self.texture(id)
            .map_or(Bytes::ZERO, |texture| texture.footprint(level).size.saturating_sub(texture.share.bytes))
    }

    pub(super) fn current_limits(&self) -> Limits {
        self.limits.limits(&self.settings, self.pool.capacity())
    }

    pub(super) fn follow_system_allowance(&mut self) {
        let (now, system) = (self.backend.now(), &mut self.limits.system);
        if self.settings.follow_memory_budget && system.polled_at.is_none_or(|time| now - time >= ALLOWANCE_POLL) {
            system.polled_at = Some(now);
            if let Some(offered) = self.backend.system_allowance() {
                system.hear(offered, now);
            }
        }
    }
}
