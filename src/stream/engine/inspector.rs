//! Answers questions about the engine's parts: texture reports and the pool's map.

use std::time::Duration;

use super::residency::{Owner, Residency};
use super::scheduler::Scheduler;
use super::textures::{Texture, Textures};
use crate::plan::{Competition, Entry, Planner, Survey};
use crate::{Bytes, Lack, Mip, PoolRange, RangeUse, StreamType, TextureId, TextureReport};

/// How a texture that lacks mips is getting on.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::stream) enum Prospect {
    /// The plan says whether it gets them.
    Usual,
    /// Its source is slow, and may yet answer.
    Stalled,
    /// What it has is of a source that is being replaced.
    Replacement,
    /// It will get no more.
    None,
}

pub(in crate::stream) struct Inspector<'a> {
    pub(super) planner: &'a Planner,
    pub(super) textures: &'a Textures,
    pub(super) scheduler: &'a Scheduler,
    pub(super) has_held_views: bool,
}

impl Inspector<'_> {
    pub fn report(&self, id: TextureId) -> Option<TextureReport> {
        let (texture, mut survey) = (self.textures.get(id)?, Survey::default());
        if self.planner.entries[id.slot()].uses > 0 {
            self.planner.survey(|texture| texture == id, |_, of_use| survey.merge(of_use));
        }
        Some(self.describe(texture, survey))
    }

    pub fn prospect(&self, id: TextureId) -> Option<Prospect> {
        self.textures.get(id).map(|texture| match texture {
            _ if texture.awaits_replacement() => Prospect::Replacement,
            _ if texture.is_stalled() => Prospect::Stalled,
            _ if texture.has_given_up() || self.scheduler.is_stuck(id) && texture.is_ready() => Prospect::None,
            _ => Prospect::Usual,
        })
    }

    pub fn reports(&self) -> Vec<TextureReport> {
        let mut surveys = vec![Survey::default(); self.planner.entries.len()];
        self.planner.survey(|_| true, |id, of_use| surveys[id.slot()].merge(of_use));
        self.textures.iter().map(|texture| self.describe(texture, surveys[texture.id.slot()])).collect()
    }

    fn describe(&self, texture: &Texture, survey: Survey) -> TextureReport {
        let (entry, spec) = (&self.planner.entries[texture.id.slot()], texture.known_spec());
        let decision = &entry.decision;
        let known = |level| spec.map(|_| level);
        TextureReport {
            texture: texture.id,
            name: texture.source.name.clone(),
            group: entry.options.group,
            shape: spec.map(|spec| spec.target.shape),
            converted: spec.is_some_and(|spec| spec.target.converted),
            calculated_level: survey.calculated,
            required_level: known(decision.required),
            visible_level: known(decision.visible),
            desired_level: known(decision.desired()),
            loading_level: texture.goal().map(|goal| goal.level),
            loaded_level: texture.loaded(),
            requested_level: entry.requested,
            stream_type: decision.kind,
            priority: decision.priority,
            last_seen: Duration::try_from_secs_f64(self.planner.now() - self.planner.seen_at(entry)).ok(),
            texel_factor: survey.texel_factor,
            uses: entry.uses,
            bytes: texture.loaded().map_or(Bytes::ZERO, |level| texture.footprint(level).size),
            lack: lack(texture, entry, self.planner.competition(), self.scheduler.is_stuck(texture.id)).map(|lack| {
                match lack {
                    Lack::Fragmented if self.has_held_views => Lack::HeldViews,
                    lack => lack,
                }
            }),
        }
    }
}

fn lack(texture: &Texture, entry: &Entry, competition: &Competition, is_stuck: bool) -> Option<Lack> {
    let decision = &entry.decision;
    let lacks = |level: Mip| texture.loaded().is_none_or(|loaded| loaded > level);
    let is_loading = texture.goal().is_some() || texture.known_spec().is_none() || texture.is_loading_replacement();
    Some(match texture.fault() {
        _ if lacks(decision.desired()) && is_stuck && texture.may_read() && !is_loading => Lack::Fragmented,
        Some(fault) if lacks(if entry.is_unreadable { decision.required } else { decision.desired() }) => {
            Lack::Failed(fault.clone())
        }
        _ if lacks(decision.desired()) && is_loading || lacks(decision.required) && texture.is_stalled() => {
            Lack::Loading
        }
        _ if lacks(decision.desired()) => Lack::Queued,
        _ if lacks(decision.required) => {
            let (rank, rule) = competition.explain(entry);
            Lack::Budget { rank, rule }
        }
        _ if lacks(decision.unclamped) => Lack::Clamped(decision.clamp),
        _ if lacks(Mip::FINEST) && decision.kind == StreamType::Unused && entry.uses == 0 => Lack::NoNeedReported,
        _ => return None,
    })
}

pub(super) fn pool_map(residency: &Residency, entries: &[Entry]) -> Vec<PoolRange> {
    let main = residency.pool().ranges().map(|(range, owner)| {
        let holds = match owner {
            None => RangeUse::Free,
            Some(Owner::Reservation | Owner::Held) => RangeUse::Reserved,
            Some(Owner::Change { is_move: true }) => RangeUse::Moving,
            Some(Owner::Change { .. } | Owner::Leaving) => RangeUse::InFlight,
            Some(Owner::Texture(index)) => match &entries[index as usize] {
                entry if entry.decision.streams() => RangeUse::Streaming(entry.id()),
                entry => RangeUse::NonStreaming(entry.id()),
            },
        };
        (range.size, holds)
    });
    let temporary = residency.temporary.pool().ranges();
    let temporary =
        temporary.map(|(range, owner)| (range.size, owner.map_or(RangeUse::Temporary, |()| RangeUse::InFlight)));
    let place = |end: &mut u64, (size, holds): (Bytes, RangeUse)| {
        Some(PoolRange { offset: std::mem::replace(end, *end + size.0), size, holds })
    };
    main.chain(temporary).scan(0, place).collect()
}
