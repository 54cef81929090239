//! Answers questions about the engine: reports, the pool's map, and the console.

use std::collections::VecDeque;
use std::time::Duration;

use super::texture::Texture;
use super::{Engine, Owner};
use crate::report::console::{self, Subject, name_matches};
use crate::{
    Bytes, Lack, Mip, PoolRange, RangeUse, Result, Settings, Stats, StreamType, TextureId, TextureReport, Use,
    Visibility,
};

impl Engine {
    pub fn report(&self, id: TextureId) -> Option<TextureReport> {
        let texture = self.texture(id)?;
        let uses = if self.entry(id).uses > 0 { self.planner.places.uses_of(id) } else { Vec::new() };
        Some(self.describe(texture, uses.iter().map(|place| place.0.texel_factor).fold(0.0, f32::max)))
    }

    pub fn reports(&self) -> Vec<TextureReport> {
        let factors = self.planner.places.texel_factors(&self.planner.entries);
        self.textures.iter().flatten().map(|texture| self.describe(texture, factors[texture.id.slot()])).collect()
    }

    fn describe(&self, texture: &Texture, texel_factor: f32) -> TextureReport {
        let entry = self.entry(texture.id);
        let decision = &entry.decision;
        let known = |level| texture.profile.as_ref().map(|_| level);
        TextureReport {
            texture: texture.id,
            name: texture.source.name.clone(),
            group: entry.options.group,
            shape: texture.profile.as_ref().map(|profile| profile.target.shape),
            converted: texture.profile.as_ref().is_some_and(|profile| profile.target.converted),
            calculated_level: decision.calculated,
            required_level: known(decision.required),
            visible_level: known(decision.visible),
            desired_level: known(decision.desired),
            loading_level: texture.heading,
            loaded_level: texture.loaded(),
            requested_level: entry.requested,
            stream_type: decision.kind,
            priority: decision.priority,
            last_seen: Duration::try_from_secs_f64(self.planner.now() - entry.seen_at.max(entry.rendered_at)).ok(),
            texel_factor: (texel_factor > 0.0).then_some(texel_factor),
            uses: entry.uses,
            bytes: texture.loaded().map_or(Bytes::ZERO, |level| texture.footprint(level).size),
            lack: self.lack(texture),
        }
    }

    fn lack(&self, texture: &Texture) -> Option<Lack> {
        let entry = self.entry(texture.id);
        let decision = &entry.decision;
        let lacks = |level: Mip| texture.loaded().is_none_or(|loaded| loaded > level);
        Some(match &texture.trouble {
            _ if lacks(decision.desired) && texture.is_stuck && !texture.backs_off(true, self.now()) => {
                Lack::Fragmented
            }
            Some(trouble) if lacks(decision.desired) => Lack::Failed(trouble.fault.clone()),
            _ if lacks(decision.desired) && (texture.heading.is_some() || texture.profile.is_none()) => Lack::Loading,
            _ if lacks(decision.desired) => Lack::Queued,
            _ if lacks(decision.required) => {
                let (rank, rule) = self.queue.fit.explain(entry);
                Lack::Budget { rank, rule }
            }
            _ if lacks(decision.unclamped) => Lack::Clamped(decision.clamp),
            _ if lacks(Mip::FINEST) && decision.kind == StreamType::Unused && entry.uses == 0 => Lack::NoNeedReported,
            _ => return None,
        })
    }

    pub fn pool_map(&self) -> Vec<PoolRange> {
        let main = self.pool.ranges().map(|(range, owner)| {
            let holds = match owner {
                None => RangeUse::Free,
                Some(Owner::Reservation) => RangeUse::Reserved,
                Some(Owner::Change { is_move: true }) => RangeUse::Moving,
                Some(Owner::Change { .. } | Owner::Leaving) => RangeUse::InFlight,
                Some(Owner::Texture(index)) => match &self.planner.entries[index as usize] {
                    entry if entry.decision.streams() => RangeUse::Streaming(TextureId(entry.key)),
                    entry => RangeUse::NonStreaming(TextureId(entry.key)),
                },
            };
            (range.size, holds)
        });
        let temporary = self
            .temporary
            .ranges()
            .map(|(range, owner)| (range.size, owner.map_or(RangeUse::Temporary, |()| RangeUse::InFlight)));
        let place = |end: &mut u64, (size, holds): (Bytes, RangeUse)| {
            Some(PoolRange { offset: std::mem::replace(end, *end + size.0), size, holds })
        };
        main.chain(temporary).scan(0, place).collect()
    }

    pub fn console(&mut self, command: &str) -> Result<String, String> {
        let names_before = self.tracked_names.clone();
        let answer = console::run(self, command);
        if self.tracked_names != names_before {
            for texture in self.textures.iter_mut().flatten() {
                texture.is_tracked = self.tracked_names.iter().any(|part| name_matches(&texture.source.name, part));
            }
        }
        answer
    }

    /// What each tracked texture desires.
    pub(super) fn tracked_levels(&self) -> Vec<(TextureId, Mip)> {
        let textures = if self.tracked_names.is_empty() { &[][..] } else { &self.textures };
        let tracked = textures.iter().flatten().filter(|texture| texture.is_tracked);
        tracked.map(|texture| (texture.id, self.entry(texture.id).decision.desired)).collect()
    }

    pub(super) fn track_desired_levels(&self, before: Vec<(TextureId, Mip)>) {
        for (id, old) in before {
            let decision = &self.entry(id).decision;
            if decision.desired != old {
                self.track(id, || {
                    format!("it desires level {} instead of {old} ({})", decision.desired, decision.kind.name())
                });
            }
        }
    }
}

impl Subject for Engine {
    fn history(&self) -> (&Stats, &VecDeque<Stats>) {
        (&self.meter.stats, &self.meter.history)
    }

    fn reports(&self) -> Vec<TextureReport> {
        Engine::reports(self)
    }

    fn uses_of(&self, texture: TextureId) -> Vec<(Use, Visibility)> {
        self.planner.places.uses_of(texture)
    }

    fn tracked_names(&mut self) -> &mut Vec<String> {
        &mut self.tracked_names
    }

    fn settings(&self) -> &Settings {
        &self.settings
    }

    fn change_settings(&mut self, settings: Settings) -> Result<()> {
        Engine::change_settings(self, settings)
    }
}
