//! One texture, as the planner knows it: from its claims to a decision, and to the worth of each mip.

use std::sync::Arc;

use super::chain::{Chain, NO_NEED};
use super::decision::Decision;
use super::history::{History, Side};
use super::need::claim::{Claim, Moment, NEVER, StreamType, biased};
use super::need::clamps::{Clamp, Clamps};
use super::need::feedback::{COUNTED_LEVELS, Feedback};
use super::need::rendered::Untracked;
use super::need::uses::UseNeed;
use super::scan::sample::Sample;
use super::scene::TextureOptions;
use super::tuning::{HIDDEN_CHANCE, LITTLE_MEMORY, Seconds, UNCOUNTED_PIXELS};
use super::worth::{Class, Contest, Log, Worth};
use crate::handle::Key;
use crate::{Group, GroupRole, Mip, Settings, TextureId};

/// The claims that time ends. Most textures never have one.
#[derive(Clone, Default)]
pub(crate) struct Timers {
    pub forced_until: Seconds,
    pub untracked: Untracked,
    feedback: Feedback,
}

#[derive(Clone)]
pub(crate) struct Entry {
    /// Known once the header is read.
    pub chain: Option<Arc<Chain>>,
    /// The default key while the slot is vacant.
    key: Key,
    use_need: UseNeed,
    pub decision: Decision,
    pub options: TextureOptions,
    pub loaded: Option<Mip>,
    /// What it has once the change under way is done.
    pub destination: Option<Mip>,
    pub requested: Option<Mip>,
    /// Its source fails, so the budget has no use giving it more than it has.
    pub is_unreadable: bool,
    /// A ticket holds it forced.
    pub is_prestreamed: bool,
    /// It has been edited since it was decided.
    pub(super) is_dirty: bool,
    /// Time alone could change what is decided.
    pub(super) has_timers: bool,
    /// It was added since the last scan, so uses of the slot's previous texture may have reached its sample.
    pub(super) is_new: bool,
    /// The finest levels that count as shown lately, and as claimed lately, in the last plan.
    lately_shown: Mip,
    lately_claimed: Mip,
    /// It was on screen in a view that was flicking, so any of its mips may show in the next frame.
    is_exposed: bool,
    history: History,
    pub uses: u32,
    pub seen_at: Seconds,
    timers: Option<Box<Timers>>,
}

impl Default for Entry {
    fn default() -> Self {
        Self::new(TextureId(Key::default()), TextureOptions::default())
    }
}

impl Entry {
    pub(super) fn new(id: TextureId, options: TextureOptions) -> Self {
        Self {
            chain: None,
            key: id.0,
            use_need: UseNeed::default(),
            decision: Decision::default(),
            options,
            loaded: None,
            destination: None,
            requested: None,
            is_unreadable: false,
            is_prestreamed: false,
            is_dirty: true,
            has_timers: false,
            is_new: true,
            lately_shown: NO_NEED,
            lately_claimed: NO_NEED,
            is_exposed: false,
            history: History::default(),
            uses: 0,
            seen_at: NEVER,
            timers: None,
        }
    }

    pub fn id(&self) -> TextureId {
        TextureId(self.key)
    }

    pub fn timers(&mut self) -> &mut Timers {
        self.timers.get_or_insert_default()
    }

    pub(super) fn rendered_at(&self) -> Seconds {
        self.timers.as_ref().map_or(NEVER, |timers| timers.untracked.rendered_at)
    }

    pub(super) fn gain_use(&mut self) {
        self.uses += 1;
        self.timers.iter_mut().for_each(|timers| timers.untracked.adopt());
    }

    pub(super) fn lose_use(&mut self, now: Seconds) {
        self.uses -= 1;
        if self.uses == 0 {
            self.timers.get_or_insert_default().untracked.orphan(self.loaded, now);
        }
    }

    /// Reads fields from all over it, to bring it into the cache.
    pub(super) fn touch(&self) -> u32 {
        self.uses
            ^ self.key.index
            ^ self.history.shown_at[0].to_bits()
            ^ u32::from(self.decision.floor.0)
            ^ u32::from(self.is_new)
    }

    /// `pixels` counts those whose finest level is each, if the GPU has.
    pub fn hear_feedback(&mut self, level: Mip, pixels: Option<[u32; COUNTED_LEVELS]>, now: Seconds) {
        self.timers.get_or_insert_default().feedback.hear(level, pixels.zip(self.chain.as_deref()), now);
    }

    /// Decides at once, unless only the sizes in memory are new. A chain of another resolution takes over what is
    /// known in levels, and what the budget has cut.
    pub(super) fn set_chain(&mut self, chain: Arc<Chain>, settings: &Settings, moment: Moment) {
        let (old, before) = (self.chain.replace(chain.clone()), self.decision);
        let shape = |chain: &Chain| (chain.longest_side, chain.levels, chain.finest);
        if old.as_deref().map(shape) == Some(shape(&chain)) {
            return;
        }
        let coarser_by = old.map_or(0, |old| chain.longest_side.ilog2() as i8 - old.longest_side.ilog2() as i8);
        if let Some(timers) = &mut self.timers {
            timers.feedback.shift_levels(coarser_by);
            timers.untracked.shift_levels(coarser_by);
        }
        // No mip of the old chain has left the screen.
        (self.decision.soon, self.decision.required) = (NO_NEED, NO_NEED);
        self.decide(settings, moment);
        let share = if before.kept > before.required { biased(before.kept, coarser_by) } else { Mip::FINEST };
        self.decision.kept = share.clamp(self.decision.required, self.decision.floor);
    }

    fn group<'a>(&self, settings: &'a Settings) -> &'a Group {
        settings.groups.get(self.options.group.index()).unwrap_or(&settings.groups[0])
    }

    fn role_boost(&self, settings: &Settings) -> f32 {
        match self.group(settings).role {
            GroupRole::Lightmap => settings.lightmap_factor,
            GroupRole::Shadowmap => settings.shadowmap_factor,
            _ => 1.0,
        }
    }

    /// The level that it would have for a visible use of this density, given room.
    pub(super) fn level_at(&self, density: f32, settings: &Settings) -> Mip {
        let Decision { bias, ceiling, floor, .. } = self.decision;
        let level = self.chain.as_ref().map_or(NO_NEED, |chain| chain.level_for(density * self.role_boost(settings)));
        self.requested.unwrap_or(biased(level, bias)).clamp(ceiling, floor)
    }

    /// Takes in a finished scan. True if that may change what its uses claim.
    #[inline]
    pub(super) fn observe(&mut self, sample: &Sample, settings: &Settings, moment: Moment) -> bool {
        let Some(chain) = &self.chain else { return false };
        let scales = [self.role_boost(settings), settings.hidden_scale];
        let need = self.use_need.follow(sample.densities, chain, scales, moment.is_blocking);
        std::mem::replace(&mut self.use_need, need) != need
    }

    /// Decides everything but the budget's part.
    pub(super) fn decide(&mut self, settings: &Settings, moment: Moment) {
        let Some(chain) = &self.chain else { return };
        let (group, options, before) = (self.group(settings), self.options, self.decision);
        let timers = self.timers.as_deref();
        let is_forced_for_now = timers.is_some_and(|timers| moment.now < timers.forced_until);
        let forced = options.forced || group.forced || self.is_prestreamed || is_forced_for_now;
        let feedback = timers.and_then(|timers| timers.feedback.claim(moment));
        let mut untracked = timers.and_then(|timers| timers.untracked.claim(settings, moment));
        self.has_timers = feedback.is_some() || untracked.is_some() || is_forced_for_now;

        let orphan = untracked.take_if(|claim| claim.source == StreamType::Orphaned);
        let uses = Some(self.use_need.claim(chain, options.trusts_feedback, settings.hidden_scale));
        let everything = settings.load_everything.then_some(Claim::hidden(StreamType::Forced, Mip::FINEST));
        let needed = [uses, feedback, untracked, everything].into_iter().flatten().fold(Claim::NONE, Claim::and);
        let is_seen = needed.visible != NO_NEED;
        if is_seen || before.is_seen {
            // It was seen in the plans before, which may have had nothing new to decide.
            self.seen_at = if is_seen { moment.now } else { self.seen_at.max(moment.previous) };
        }

        let bias = options.lod_bias.saturating_add(group.lod_bias);
        let with_bias = |bias| {
            let claim = needed.biased(bias).and(orphan.unwrap_or(Claim::NONE));
            let claim = self.requested.map_or(claim, |level| Claim::visible(StreamType::Requested, level));
            if forced { Claim::hidden(StreamType::Forced, Mip::FINEST).biased(bias).and(claim) } else { claim }
        };
        let (claim, clamps) = (with_bias(bias), Clamps::new(chain, options, group, settings, forced));
        let required = clamps.apply(claim.finest());
        let ceiling = clamps.apply(biased(Mip::FINEST, bias)).min(required);
        let (priority, role) = (options.priority.unwrap_or(group.priority), group.role);
        // Every level is the finest by default.
        let whole = Decision { kind: StreamType::NonStreaming, priority, role, forced, is_seen, ..Decision::default() };
        let streams = settings.streaming && options.streams.unwrap_or(group.streams) && chain.levels > 1;
        self.decision = match streams {
            false => whole,
            true => Decision {
                unclamped: with_bias(0).finest().min(clamps.floor),
                clamp: if claim.finest() < clamps.finest { clamps.tightest } else { Clamp::LodBias },
                ceiling,
                required,
                soon: clamps.apply(claim.soon.min(claim.visible)),
                visible: clamps.apply(claim.visible),
                floor: clamps.floor,
                kept: before.kept.clamp(ceiling, clamps.floor),
                bias,
                kind: claim.source,
                is_clamped: claim.visible < clamps.finest && clamps.tightest != Clamp::Cinematic,
                is_small: chain.bytes_from(required) <= LITTLE_MEMORY,
                ..whole
            },
        };
        if before.streams() {
            self.history.note(chain, [&before, &self.decision], moment);
        }
    }

    /// Brings what its mips show up to date, from `finest` to the floor. True if time alone will change a worth.
    #[inline]
    pub(super) fn appraise(&mut self, finest: Mip, sample: &Sample, settings: &Settings, moment: Moment) -> bool {
        let (Some(chain), decision) = (&self.chain, &self.decision) else { return false };
        // The scan has counted pixels without its bias and its role's boost.
        let shift = i32::from(Log::of(self.role_boost(settings)).0 >> 2) - i32::from(decision.bias);
        let chance = if self.options.trusts_feedback { HIDDEN_CHANCE } else { 1.0 };
        let is_rendered = self.has_timers && moment.is_recent(self.rendered_at());
        let least = if is_rendered || decision.forced || self.requested.is_some() { UNCOUNTED_PIXELS } else { 0.0 };
        let feedback = self.timers.as_ref().map(|timers| &timers.feedback).filter(|it| it.claim(moment).is_some());
        (self.lately_shown, self.lately_claimed) = (decision.soon, self.history.lately_claimed(moment));
        self.is_exposed = moment.is_flicking && decision.is_seen;
        for level in finest.until(decision.floor).rev() {
            let side = Side::of(chain, level.0);
            if level < decision.soon && self.history.was_lately_shown(side, moment) {
                self.lately_shown = level;
            } else if level >= decision.required {
                let counted = Side::of(chain, i32::from(level.0) + shift);
                let estimated = Log::of((sample.pixels[counted.0] * chance).max(least));
                let pixels = feedback.map_or(estimated, |it| it.pixels(level).max(estimated));
                // Just off screen the figure swings as a camera sways, so a hidden mip keeps its highest.
                self.history.pixels[side.0] =
                    if level < decision.soon { pixels.max(self.history.pixels[side.0]) } else { pixels };
            }
        }
        self.lately_shown < decision.soon || self.lately_claimed.max(finest) < decision.required
    }

    #[inline]
    fn holds(&self, level: Mip) -> bool {
        self.destination.is_some_and(|held| held <= level)
    }

    #[inline]
    pub fn class_of(&self, level: Mip) -> Class {
        match self.decision.class_of(level) {
            Some(class) if !class.is_expendable() => class,
            _ if self.is_exposed && self.holds(level) => Class::Soon,
            _ if level >= self.lately_shown && self.holds(level) => Class::Recent,
            Some(class) => class,
            None if level >= self.lately_claimed || self.is_in_sight(level) => Class::Hidden,
            None => Class::Cached,
        }
    }

    /// A resident mip of a texture on screen. If it went just as the view changed, the player would see it go.
    #[inline]
    fn is_in_sight(&self, level: Mip) -> bool {
        self.decision.is_seen && self.holds(level)
    }

    /// The finest level that is kept as strongly as `class` is, or the floor.
    pub fn finest_of(&self, class: Class) -> Mip {
        let is_as_strong = |&level: &Mip| self.class_of(level).rank(Contest::Keeping) >= class.rank(Contest::Keeping);
        let top = self.destination.unwrap_or(self.decision.floor);
        top.until(self.decision.floor).find(is_as_strong).unwrap_or(self.decision.floor)
    }

    /// The pixels that a mip is expected to sharpen.
    pub(super) fn pixels(&self, chain: &Chain, level: Mip) -> Log {
        self.history.pixels[Side::of(chain, level.0).0]
    }

    /// When a mip was last on screen, or about to be, if it is not now.
    #[inline]
    pub fn shown_at(&self, level: Mip) -> Seconds {
        self.chain.as_ref().map_or(NEVER, |chain| self.history.shown_at[Side::of(chain, level.0).0].into())
    }

    #[inline]
    pub fn worth(&self, level: Mip) -> Worth {
        let Some(chain) = &self.chain else { return Worth::default() };
        let bytes = Log::of(chain.bytes_of(level).0.max(1) as f32);
        Worth {
            class: self.class_of(level),
            priority: self.decision.priority,
            shown_at: if self.is_in_sight(level) { f32::INFINITY } else { self.shown_at(level) as f32 },
            pixels_per_byte: Log(self.pixels(chain, level).0 - bytes.0),
            is_held: self.holds(level),
        }
    }
}
