//! How many mips one texture wants, before the budget.

pub(super) mod decision;
pub(super) mod feedback;

use std::sync::Arc;

use super::Seconds;
use super::budget::Retention;
use super::chain::{Chain, NO_NEED};
use super::scan::coverage::{COUNTED_LEVELS, Estimate, Showing};
use super::scan::sample::{Foreseen, Lane, Sample};
use super::scene::TextureOptions;
use crate::handle::Key;
use crate::{Bytes, Group, GroupRole, Mip, Settings, TextureId};
use decision::{Clamp, Decision, StreamType};
use feedback::{Feedback, RECENT};

/// GPUs round a pixel's footprint, so a need this near to a finer level counts as that level.
const ROUNDING_MARGIN: f32 = 1.04;
/// A held need is set this far above the true one, and follows it down only after falling by the same ratio three
/// times. A jittering camera then changes nothing.
const HYSTERESIS: f32 = 1.06;
/// How far a need that rises, and one that is held, can be above the true one.
pub(super) const RISE: f32 = ROUNDING_MARGIN * HYSTERESIS;
pub(super) const SLACK: f32 = RISE * HYSTERESIS * HYSTERESIS;
/// As a share of a texture's side: a density in the middle of those that need level 0.
const DENSITY_OF_FINEST: f32 = 0.7;
/// A forecast that loses sight of a need for less than this cancels nothing.
const FORECAST_MEMORY: Seconds = 0.1;
/// Up to this size, a texture's hidden mips are kept longer than others.
const LITTLE_MEMORY: Bytes = Bytes::kib(256);
const NEVER: Seconds = Seconds::NEG_INFINITY;

/// A figure that ignores small changes; see [`HYSTERESIS`].
#[derive(Clone, Copy, Default, PartialEq)]
struct Held(f32);

impl Held {
    /// It rises when `least` passes it, and falls when even `most` is well under it. Either way it goes to `usual`.
    /// Says whether it had to.
    fn follow(&mut self, [least, usual, most]: [f32; 3], recentres: bool) -> bool {
        let is_off = least * ROUNDING_MARGIN > self.0 || most * ROUNDING_MARGIN * HYSTERESIS.powi(3) < self.0;
        if is_off || recentres {
            self.0 = usual * ROUNDING_MARGIN * HYSTERESIS;
        }
        is_off
    }
}

/// What the scans say of a texture's uses.
#[derive(Clone, Copy, PartialEq)]
struct Geometry {
    visible: Held,
    hidden: Held,
    closeness: Held,
    /// Its role's boost.
    scale: f32,
    bulk: Mip,
    around: Mip,
    foreseen: Mip,
    /// Finer mips than this are only glimpsed.
    lasting: Mip,
    is_dynamic: bool,
}

/// What a scan has changed of a texture's [`Geometry`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shift {
    None,
    Need,
    /// By much.
    Distance,
}

/// The moment that a cycle judges by.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    pub now: Seconds,
    /// When a cycle last ended before now. What was reported since is recent, however long frames take.
    pub previous: Seconds,
    /// The camera has just jumped, so what is held says nothing of this place.
    pub recentres: bool,
    /// The scan left out the uses that need only a tail.
    pub is_sparse: bool,
}

impl Moment {
    fn is_recent(self, time: Seconds) -> bool {
        time >= self.previous.min(self.now - RECENT)
    }
}

/// One texture, as the planner knows it.
#[derive(Clone)]
pub(crate) struct Entry {
    /// The default key while the slot is vacant.
    key: Key,
    pub options: TextureOptions,
    /// Known once the header is read.
    pub chain: Option<Arc<Chain>>,
    pub loaded: Option<Mip>,
    /// What it has once the change under way is done.
    pub destination: Option<Mip>,
    /// Its source fails, so the budget has no use giving it more than it has.
    pub is_unreadable: bool,
    /// A ticket holds it forced.
    pub is_prestreamed: bool,
    pub requested: Option<Mip>,
    pub uses: u32,
    pub forced_until: Seconds,
    pub rendered_at: Seconds,
    pub seen_at: Seconds,
    orphaned_at: Seconds,
    orphaned_level: Mip,
    pub(super) feedback: Feedback,
    pub(super) showing: Showing,
    /// Than `showing` was estimated from.
    has_other_uses: bool,
    foreseen_at: Seconds,
    geometry: Geometry,
    /// It was added since the last cycle, so uses of the slot's previous texture may have reached its sample.
    pub(super) is_new: bool,
    pub decision: Decision,
}

impl Default for Entry {
    fn default() -> Self {
        Self::new(TextureId(Key::default()), TextureOptions::default())
    }
}

/// Of a surface whose middle is off screen, the two finest mips that it needs count as its fringe.
pub(super) fn fringe_end(level: Mip) -> Mip {
    Mip(level.0.saturating_add(2))
}

fn biased(level: Mip, bias: i8) -> Mip {
    if level == NO_NEED { level } else { Mip((i16::from(level.0) + i16::from(bias)).clamp(0, 127) as u8) }
}

impl Entry {
    pub(super) fn new(id: TextureId, options: TextureOptions) -> Self {
        let none = Held::default();
        Self {
            key: id.0,
            options,
            chain: None,
            loaded: None,
            destination: None,
            is_unreadable: false,
            is_prestreamed: false,
            requested: None,
            uses: 0,
            forced_until: NEVER,
            rendered_at: NEVER,
            seen_at: NEVER,
            orphaned_at: NEVER,
            orphaned_level: NO_NEED,
            feedback: Feedback::default(),
            showing: Showing::default(),
            has_other_uses: false,
            foreseen_at: NEVER,
            geometry: Geometry {
                visible: none,
                hidden: none,
                closeness: none,
                scale: 1.0,
                bulk: NO_NEED,
                around: NO_NEED,
                foreseen: NO_NEED,
                lasting: Mip::FINEST,
                is_dynamic: false,
            },
            is_new: true,
            decision: Decision::default(),
        }
    }

    pub fn id(&self) -> TextureId {
        TextureId(self.key)
    }

    /// Reads fields from all over it, to bring it into the cache.
    pub(super) fn touch(&self) -> f32 {
        self.geometry.scale + (self.seen_at + self.feedback.finest.at) as f32 + f32::from(self.decision.floor.0)
    }

    pub(super) fn gain_use(&mut self) {
        self.uses += 1;
        self.has_other_uses = true;
        self.orphaned_at = NEVER;
    }

    pub(super) fn lose_use(&mut self, now: Seconds) {
        self.uses -= 1;
        self.has_other_uses = true;
        if self.uses == 0 {
            self.orphaned_at = now;
            self.orphaned_level = self.loaded.map_or(NO_NEED, |loaded| loaded.max(Mip(1)));
        }
    }

    /// Decides at once, unless only the sizes in memory are new. A chain of another resolution takes over what is
    /// known in levels, and what the budget has cut.
    pub(super) fn set_chain(&mut self, chain: Arc<Chain>, settings: &Settings, moment: Moment) {
        let Some(old) = self.chain.replace(chain.clone()) else { return self.decide(settings, moment) };
        if (old.longest_side, old.levels, old.finest) == (chain.longest_side, chain.levels, chain.finest) {
            return;
        }
        let coarser_by = chain.longest_side.ilog2() as i8 - old.longest_side.ilog2() as i8;
        let Geometry { bulk, around, foreseen, lasting, .. } = &mut self.geometry;
        let Feedback { finest, plain, .. } = &mut self.feedback;
        for level in [bulk, around, foreseen, lasting, &mut finest.level, &mut plain.level, &mut self.orphaned_level] {
            *level = biased(*level, coarser_by);
        }
        let is_cut = self.decision.desired > self.decision.required;
        let share = if is_cut { biased(self.decision.desired, coarser_by) } else { Mip::FINEST };
        self.decide(settings, moment);
        self.decision.desired = share.clamp(self.decision.required, self.decision.floor);
    }

    /// `pixels` counts those whose finest level is each, if the GPU has.
    pub fn hear_feedback(&mut self, level: Mip, pixels: Option<[u32; COUNTED_LEVELS]>, now: Seconds) {
        self.feedback.hear(level, pixels.zip(self.chain.as_deref()), now);
    }

    /// Whether there is a cause to [weigh](Self::weigh_mips) its mips. An estimate jumps as a use crosses the edge of
    /// the screen, so it stands until there is one.
    pub(super) fn needs_weighing(&self, looks_different: bool, moment: Moment) -> bool {
        if self.decision.visible >= self.decision.floor {
            return self.showing != Showing::default();
        }
        let is_reported = self.requested.is_some() || moment.is_recent(self.feedback.finest.at.max(self.rendered_at));
        looks_different || moment.recentres || is_reported || self.geometry.is_dynamic || self.has_other_uses
    }

    /// Judges how much its visible mips show, once they are decided.
    pub(super) fn weigh_mips(&mut self, estimate: Option<&Estimate>, moment: Moment) {
        let Some(chain) = self.chain.as_ref().filter(|_| self.decision.visible < self.decision.floor) else {
            return self.showing = Showing::default();
        };
        self.has_other_uses = false;
        let estimate = estimate.filter(|_| !self.options.trusts_feedback);
        let mut showing = estimate.map(|estimate| Showing::estimated(estimate, chain)).unwrap_or_default();
        if moment.is_recent(self.feedback.finest.at) {
            showing = showing.max(self.feedback.showing);
        }
        if self.requested.is_some() || moment.is_recent(self.rendered_at) {
            showing = showing.max(Showing::UNKNOWN);
        }
        self.showing.follow(showing, moment.recentres);
    }

    /// When it was last seen, in quarter seconds: the highest for now, and 0 for never.
    pub(super) fn seen_order(&self) -> u32 {
        if self.decision.is_seen { u32::MAX } else { (self.seen_at * 4.0 + 1.0) as u32 }
    }

    pub(super) fn closeness_order(&self) -> u32 {
        self.geometry.closeness.0.to_bits()
    }

    /// Whether time alone could change what is decided for it.
    pub(super) fn has_timers(&self, settings: &Settings, moment: Moment) -> bool {
        moment.now < self.forced_until
            || moment.is_recent(self.feedback.finest.at.max(self.rendered_at))
            || moment.now - self.rendered_at <= settings.rendered_time.as_secs_f64()
            || moment.now - self.orphaned_at < settings.orphan_time.as_secs_f64()
    }

    /// It holds a need from a forecast, which time alone ends too.
    pub(super) fn is_foreseen(&self) -> bool {
        self.geometry.foreseen != NO_NEED
    }

    pub(super) fn lacks_mips(&self) -> bool {
        self.decision.desired < self.loaded.map_or(self.decision.floor, |loaded| loaded.min(self.decision.floor))
    }

    /// It caches mips that the camera would have to travel to need.
    pub fn has_stale_mips(&self) -> bool {
        self.loaded.is_some_and(|loaded| loaded < self.decision.around)
    }

    /// The level that a use of this density calls for, before any boost, bias or clamp.
    pub(super) fn calculate(&self, density: f32) -> Option<Mip> {
        let chain = self.chain.as_ref().filter(|_| density > 0.0)?;
        Some(chain.level_for(density * ROUNDING_MARGIN).min(Mip(chain.levels - 1)))
    }

    /// The level that it would have for a visible use of this density, given room.
    pub(super) fn level_at(&self, density: f32) -> Mip {
        let Decision { bias, ceiling, floor, .. } = self.decision;
        let level = self.chain.as_ref().map_or(NO_NEED, |chain| chain.level_for(density * self.geometry.scale));
        self.requested.unwrap_or(biased(level, bias)).clamp(ceiling, floor)
    }

    fn group<'a>(&self, settings: &'a Settings) -> &'a Group {
        settings.groups.get(self.options.group.index()).unwrap_or(&settings.groups[0])
    }

    /// Takes in a finished scan, and its forecast if there is one.
    pub(super) fn observe(
        &mut self,
        sample: Sample,
        foreseen: Option<Foreseen>,
        settings: &Settings,
        moment: Moment,
    ) -> Shift {
        let (Some(chain), before) = (&self.chain, self.geometry) else { return Shift::None };
        let scale = match self.group(settings).role {
            GroupRole::Lightmap => settings.lightmap_factor,
            GroupRole::Shadowmap => settings.shadowmap_factor,
            _ => 1.0,
        };
        let density = |lane| sample.get(lane) * scale;
        let level = |density| chain.level_for(density * ROUNDING_MARGIN * HYSTERESIS);
        let (geometry, trusts_feedback) = (&mut self.geometry, self.options.trusts_feedback);
        geometry.scale = scale;
        geometry.is_dynamic = sample.is_dynamic();
        geometry.around = level(density(Lane::Any));
        geometry.bulk = if trusts_feedback { NO_NEED } else { chain.level_for(density(Lane::Bulk)) };

        geometry.visible.follow([Lane::Visible, Lane::AtEdge, Lane::NearEdge].map(density), moment.recentres);
        // However near it is, what is reported hidden gets less than all there is.
        let occluded = density(Lane::Any).min(chain.longest_side as f32 * DENSITY_OF_FINEST);
        geometry.hidden.follow([occluded.max(density(Lane::Unoccluded)) * settings.hidden_scale; 3], moment.recentres);

        geometry.lasting = foreseen.filter(|_| !sample.is_dynamic() && !trusts_feedback).map_or(Mip::FINEST, |it| {
            let stays = level(it.last.get() * scale).max(level(density(Lane::Visible)));
            chain.level_for(it.bulk_peak.get() * scale).min(fringe_end(level(it.peak.get() * scale))).min(stays)
        });
        let foreseen = level(
            foreseen.unwrap_or_default().peak.get() * scale * if trusts_feedback { settings.hidden_scale } else { 1.0 },
        );
        if foreseen <= geometry.foreseen || moment.now - self.foreseen_at > FORECAST_MEMORY {
            geometry.foreseen = foreseen;
            self.foreseen_at = moment.now;
        }
        // In a sparse scan the nearest use comes and goes with the edge of the screen, so the need stands in for it.
        let closeness =
            if moment.is_sparse { geometry.visible.0.max(geometry.hidden.0) } else { sample.get(Lane::Closeness) };
        match geometry.closeness.follow([closeness; 3], moment.recentres) {
            true => Shift::Distance,
            false if *geometry != before => Shift::Need,
            false => Shift::None,
        }
    }

    /// Decides everything but the budget's part.
    pub(super) fn decide(&mut self, settings: &Settings, moment: Moment) {
        let Some(chain) = &self.chain else { return };
        let (group, options, geometry, now) = (self.group(settings), self.options, &self.geometry, moment.now);
        let forced = options.forced || group.forced || self.is_prestreamed || now < self.forced_until;

        // What is in the frustum and not in the feedback may show at the next step.
        let (mut visible, mut soon) = match options.trusts_feedback {
            true => (NO_NEED, geometry.foreseen.min(chain.level_for(geometry.visible.0 * settings.hidden_scale))),
            false => (chain.level_for(geometry.visible.0), geometry.foreseen),
        };
        // What the renderer reports has no fringe.
        let mut reported = NO_NEED;
        let mut need = (NO_NEED, StreamType::Unused);
        let mut consider = |level: Mip, kind| need = if level < need.0 { (level, kind) } else { need };
        let of_uses = if geometry.is_dynamic { StreamType::Dynamic } else { StreamType::Static };
        consider(visible.min(soon).min(chain.level_for(geometry.hidden.0)), of_uses);
        if moment.is_recent(self.feedback.finest.at) {
            reported = self.feedback.plain.level;
            soon = soon.min(self.feedback.finest.level);
            consider(self.feedback.finest.level, StreamType::Feedback);
        }
        let is_frozen =
            now - self.orphaned_at < settings.orphan_time.as_secs_f64() && self.rendered_at < self.orphaned_at;
        if !is_frozen && now - self.rendered_at <= settings.rendered_time.as_secs_f64() {
            consider(Mip::FINEST, StreamType::LastRendered);
            reported = if moment.is_recent(self.rendered_at) { Mip::FINEST } else { reported };
        }
        visible = visible.min(reported);
        let is_seen = visible != NO_NEED;
        if is_seen || self.decision.is_seen {
            // It was seen in the cycles before, which may have had nothing new to decide.
            self.seen_at = if is_seen { now } else { self.seen_at.max(moment.previous) };
        }
        if settings.load_everything {
            consider(Mip::FINEST, StreamType::Forced);
        }

        let bias = options.lod_bias.saturating_add(group.lod_bias);
        let (mut unclamped, mut kind) = need;
        let mut required = biased(unclamped, bias);
        let mut on_screen =
            [soon.min(visible), visible, geometry.bulk.min(reported).clamp(visible, fringe_end(visible))]
                .map(|level| biased(level, bias));
        if is_frozen && self.orphaned_level < required {
            unclamped = self.orphaned_level;
            required = self.orphaned_level;
            kind = StreamType::Orphaned;
        }
        if let Some(level) = self.requested {
            unclamped = level;
            required = level;
            on_screen = [level; 3];
            kind = StreamType::Requested;
        }
        if forced {
            unclamped = Mip::FINEST;
            required = required.min(biased(Mip::FINEST, bias));
            kind = StreamType::Forced;
        }

        let floor = chain.level_leaving(settings.min_resident_mips.max(group.min_resident_mips));
        let cinematic = if forced && (options.cinematic || group.cinematic) { 0 } else { options.cinematic_mips };
        let limits = [
            (chain.level_leaving(settings.max_resident_mips.min(group.max_resident_mips)), Clamp::MaxResidentMips),
            (options.finest_level, Clamp::FinestLevel),
            (chain.finest, Clamp::TemporaryPool),
            (Mip(cinematic), Clamp::Cinematic),
        ];
        let (finest, clamp) = limits.into_iter().max_by_key(|limit| limit.0).unwrap_or_default();
        let finest = finest.min(floor);
        let is_starved = on_screen[1] < finest && clamp != Clamp::Cinematic;
        let clamp = if required < finest { clamp } else { Clamp::LodBias };
        let required = required.clamp(finest, floor);
        let [soon, visible, bulk] = on_screen.map(|level| level.clamp(finest, floor));
        let is_protected = forced || group.role == GroupRole::Terrain;
        let is_favoured = group.role == GroupRole::Character || chain.bytes_from(required) <= LITTLE_MEMORY;
        self.decision = Decision {
            unclamped: unclamped.min(floor),
            clamp,
            required,
            soon,
            visible,
            bulk,
            lasting: biased(geometry.lasting, bias).clamp(soon, bulk),
            desired: if self.is_unreadable { self.loaded.unwrap_or(floor).clamp(required, floor) } else { required },
            around: biased(geometry.around, bias).clamp(finest, floor).min(required),
            ceiling: biased(Mip::FINEST, bias).clamp(finest, required),
            floor,
            bias,
            kind,
            priority: options.priority.unwrap_or(group.priority),
            role: group.role,
            forced,
            is_seen,
            hidden_rank: match (is_protected, is_favoured) {
                (true, _) => Retention::Protected,
                (_, true) => Retention::CharacterOrSmall,
                _ => Retention::Hidden,
            },
            visible_rank: if is_protected || is_starved { Retention::Protected } else { Retention::Visible },
        };
        if !settings.streaming || !options.streams.unwrap_or(group.streams) || chain.levels == 1 {
            let Decision { priority, role, forced, is_seen, .. } = self.decision;
            // Every level is the finest by default.
            self.decision =
                Decision { kind: StreamType::NonStreaming, priority, role, forced, is_seen, ..Decision::default() };
        }
    }
}
