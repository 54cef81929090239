//! How many mips one texture wants, before the budget.

use std::sync::Arc;

use serde::Serialize;

use super::Seconds;
use super::budget::Retention;
use super::scene::TextureOptions;
use super::uses::Sample;
use crate::handle::Key;
use crate::{Bytes, Group, GroupRole, Mip, Settings, TextureId};

/// GPUs round a pixel's footprint, so a need this near to a finer level counts as that level.
const ROUNDING_MARGIN: f32 = 1.04;
/// A held need is set this far above the true one, and follows it down only after falling by the same ratio three
/// times. A jittering camera then changes nothing.
const HYSTERESIS: f32 = 1.06;
/// How long a report of being rendered, or feedback, counts as visible.
const RECENT: Seconds = 1.0;
/// Up to this size, a texture's hidden mips are kept longer than others.
const LITTLE_MEMORY: Bytes = Bytes::kib(256);
const NEVER: Seconds = Seconds::NEG_INFINITY;
/// Coarser than any level.
const NO_NEED: Mip = Mip(u8::MAX);

/// The sizes that the planner needs of a mip chain.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Chain {
    pub longest_side: u32,
    pub levels: u8,
    /// Device memory, by finest resident level.
    pub bytes: [Bytes; Mip::MAX_COUNT],
    pub disk_bytes: Bytes,
    /// The finest level whose pieces fit the staging buffer.
    pub finest: Mip,
}

impl Chain {
    pub fn bytes_from(&self, level: Mip) -> Bytes {
        self.bytes[level.index() % Mip::MAX_COUNT]
    }

    /// The level that leaves `mips` levels down to 1×1, whether or not the chain goes that far.
    fn level_leaving(&self, mips: u8) -> Mip {
        Mip((self.longest_side.ilog2() as u8 + 1).saturating_sub(mips).min(self.levels - 1))
    }

    /// The level at which a texel is a pixel or more, given pixels per UV unit.
    pub fn level_for(&self, pixels: f32) -> Mip {
        if pixels < f32::MIN_POSITIVE {
            return NO_NEED;
        }
        let exponent = (self.longest_side as f32 / pixels).to_bits() >> 23;
        Mip(exponent.saturating_sub(127).min(Mip::MAX_COUNT as u32) as u8)
    }
}

/// The source of a texture's need. Where several apply, it is the one that wants most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StreamType {
    /// A static use.
    Static,
    /// A dynamic use.
    Dynamic,
    /// A flag, a timer, its group, or prestreaming.
    Forced,
    /// It was rendered where no use tracks it.
    LastRendered,
    /// It has just lost its last use.
    Orphaned,
    /// A level set by hand.
    Requested,
    /// GPU feedback.
    Feedback,
    /// It does not stream.
    NonStreaming,
    /// Nothing reports a need.
    #[default]
    Unused,
}

impl StreamType {
    pub(crate) const COUNT: usize = Self::Unused as usize + 1;
    pub(crate) const ALL: [Self; Self::COUNT] = [
        Self::Static,
        Self::Dynamic,
        Self::Forced,
        Self::LastRendered,
        Self::Orphaned,
        Self::Requested,
        Self::Feedback,
        Self::NonStreaming,
        Self::Unused,
    ];

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        ["static", "dynamic", "forced", "last_rendered", "orphaned", "requested", "feedback", "non_streaming", "unused"]
            [self as usize]
    }
}

/// A limit that keeps a texture from the mips that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clamp {
    /// Its own LOD bias, or its group's.
    #[default]
    LodBias,
    /// `max_resident_mips`, global or its group's.
    MaxResidentMips,
    /// [`TextureOptions::finest_level`].
    FinestLevel,
    /// The mips are cinematic, and not switched on.
    Cinematic,
    /// The smallest piece of the mip that the queue can copy is larger than the temporary pool.
    TemporaryPool,
}

/// What the last cycle decided. From fine to coarse: `required` ≤ `desired`, `visible` ≤ `floor`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Decision {
    /// From geometry alone.
    pub calculated: Option<Mip>,
    /// Before the clamps.
    pub unclamped: Mip,
    /// What makes `required` coarser than that, if it is.
    pub clamp: Clamp,
    /// Before the budget.
    pub required: Mip,
    /// The part of `required` that is on screen.
    pub visible: Mip,
    pub desired: Mip,
    /// The finest level that the clamps allow.
    pub finest: Mip,
    /// What is never dropped.
    pub floor: Mip,
    pub kind: StreamType,
    pub priority: i8,
    pub role: GroupRole,
    pub forced: bool,
    /// How its hidden and its visible mips rank.
    pub hidden_rank: Retention,
    pub visible_rank: Retention,
}

impl Decision {
    pub fn streams(&self) -> bool {
        self.kind != StreamType::NonStreaming
    }
}

/// The needs that the last cycle acted on; see [`HYSTERESIS`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Held {
    visible: f32,
    prefetch: f32,
    pub closeness: f32,
}

fn follow(held: &mut f32, now: f32) {
    if now * ROUNDING_MARGIN > *held || now * ROUNDING_MARGIN * HYSTERESIS.powi(3) < *held {
        *held = now * ROUNDING_MARGIN * HYSTERESIS;
    }
}

/// The moments that a cycle judges by.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    pub now: Seconds,
    /// When a cycle last ended before now. What was reported since is recent, however long frames take.
    pub previous: Seconds,
}

impl Moment {
    fn is_recent(self, time: Seconds) -> bool {
        time >= self.previous.min(self.now - RECENT)
    }
}

/// One texture, as the planner knows it.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct Entry {
    /// The default key while the slot is vacant.
    pub key: Key,
    pub options: TextureOptions,
    /// Known once the header is read.
    pub chain: Option<Arc<Chain>>,
    pub loaded: Option<Mip>,
    /// What it has once the change under way is done.
    pub destination: Option<Mip>,
    pub requested: Option<Mip>,
    pub uses: u32,
    pub forced_until: Seconds,
    pub rendered_at: Seconds,
    pub seen_at: Seconds,
    orphaned: (Seconds, Mip),
    feedback: (Seconds, Mip),
    pub held: Held,
    /// It was added since the last cycle, so uses of the slot's previous texture may have reached its sample.
    pub(super) is_new: bool,
    pub decision: Decision,
    /// The floor, and whether it streams, as the owner last counted them.
    pub counted_as: (Mip, bool),
}

impl Default for Entry {
    fn default() -> Self {
        Self {
            key: Key::default(),
            options: TextureOptions::default(),
            chain: None,
            loaded: None,
            destination: None,
            requested: None,
            uses: 0,
            forced_until: NEVER,
            rendered_at: NEVER,
            seen_at: NEVER,
            orphaned: (NEVER, NO_NEED),
            feedback: (NEVER, NO_NEED),
            held: Held::default(),
            is_new: true,
            decision: Decision::default(),
            counted_as: (NO_NEED, false),
        }
    }
}

impl Entry {
    pub fn find(entries: &mut [Self], id: TextureId) -> Option<&mut Self> {
        entries.get_mut(id.slot()).filter(|entry| entry.key == id.0)
    }

    pub(super) fn gain_use(&mut self) {
        self.uses += 1;
        self.orphaned.0 = NEVER;
    }

    pub(super) fn lose_use(&mut self, now: Seconds) {
        self.uses -= 1;
        if self.uses == 0 {
            self.orphaned = (now, self.loaded.map_or(NO_NEED, |loaded| loaded.max(Mip(1))));
        }
    }

    /// Keeps the finest recent level, so that one that is asked for only now and then does not flicker.
    pub fn hear_feedback(&mut self, level: Mip, now: Seconds) {
        if level <= self.feedback.1 || now - self.feedback.0 > RECENT {
            self.feedback = (now, level);
        }
    }

    fn group<'a>(&self, settings: &'a Settings) -> &'a Group {
        settings.groups.get(self.options.group.index()).unwrap_or(&settings.groups[0])
    }

    /// Takes in a finished scan. `ahead` is the need from where the cameras are going.
    pub(super) fn observe(&mut self, sample: Sample, ahead: f32, settings: &Settings) {
        let Some(chain) = &self.chain else { return };
        let boost = match self.group(settings).role {
            GroupRole::Lightmap => settings.lightmap_factor,
            GroupRole::Shadowmap => settings.shadowmap_factor,
            _ => 1.0,
        };
        let calculated = chain.level_for(sample.any() * boost * ROUNDING_MARGIN);
        self.decision.calculated = (calculated != NO_NEED).then(|| calculated.min(Mip(chain.levels - 1)));
        self.decision.kind = if sample.is_dynamic() { StreamType::Dynamic } else { StreamType::Static };

        // What was visible stays so until it is well outside the frustum.
        let was_visible = self.held.visible / (ROUNDING_MARGIN * HYSTERESIS);
        let visible = (sample.visible() * boost).max(was_visible.min(sample.nearly_visible() * boost));
        follow(&mut self.held.visible, if self.options.trusts_feedback { 0.0 } else { visible });
        let ahead = if self.options.trusts_feedback { ahead * settings.hidden_scale } else { ahead };
        follow(&mut self.held.prefetch, (sample.any() * settings.hidden_scale).max(ahead) * boost);
        follow(&mut self.held.closeness, sample.closeness());
    }

    /// Decides everything but the budget's part.
    pub(super) fn decide(&mut self, settings: &Settings, moment: Moment) {
        let Some(chain) = &self.chain else { return };
        let (group, options, now) = (self.group(settings), self.options, moment.now);
        let forced = options.forced || group.forced || now < self.forced_until;

        let mut visible = chain.level_for(self.held.visible);
        let geometry = if self.decision.kind == StreamType::Dynamic { StreamType::Dynamic } else { StreamType::Static };
        let mut need = (NO_NEED, StreamType::Unused);
        let mut consider = |level: Mip, kind| need = if level < need.0 { (level, kind) } else { need };
        consider(visible.min(chain.level_for(self.held.prefetch)), geometry);
        if moment.is_recent(self.feedback.0) {
            visible = visible.min(self.feedback.1);
            consider(self.feedback.1, StreamType::Feedback);
        }
        let is_frozen = now - self.orphaned.0 < settings.orphan_time.as_secs_f64();
        if !is_frozen && now - self.rendered_at <= settings.rendered_time.as_secs_f64() {
            consider(Mip::FINEST, StreamType::LastRendered);
            visible = if moment.is_recent(self.rendered_at) { Mip::FINEST } else { visible };
        }
        if visible != NO_NEED {
            self.seen_at = now;
        }
        if settings.load_everything {
            consider(Mip::FINEST, StreamType::Forced);
        }

        let floor = chain.level_leaving(settings.min_resident_mips.max(group.min_resident_mips));
        let bias = i16::from(options.lod_bias) + i16::from(group.lod_bias);
        let biased =
            |level: Mip| if level == NO_NEED { level } else { Mip((i16::from(level.0) + bias).clamp(0, 127) as u8) };
        let (mut unclamped, mut kind) = need;
        let (mut required, mut visible) = (biased(unclamped), biased(visible));
        if is_frozen && self.orphaned.1 < required {
            (unclamped, required, kind) = (self.orphaned.1, self.orphaned.1, StreamType::Orphaned);
        }
        if let Some(level) = self.requested {
            (unclamped, required, visible, kind) = (level, level, level, StreamType::Requested);
        }
        if forced {
            (unclamped, required, kind) = (Mip::FINEST, required.min(biased(Mip::FINEST)), StreamType::Forced);
        }

        let cinematic = if forced && (options.cinematic || group.cinematic) { 0 } else { options.cinematic_mips };
        let limits = [
            (chain.level_leaving(settings.max_resident_mips.min(group.max_resident_mips)), Clamp::MaxResidentMips),
            (options.finest_level, Clamp::FinestLevel),
            (chain.finest, Clamp::TemporaryPool),
            (Mip(cinematic), Clamp::Cinematic),
        ];
        let (finest, clamp) = limits.into_iter().max_by_key(|limit| limit.0).unwrap_or_default();
        let finest = finest.min(floor);
        let is_starved = visible < finest && clamp != Clamp::Cinematic;
        let clamp = if required < finest { clamp } else { Clamp::LodBias };
        let (required, visible) = (required.clamp(finest, floor), visible.clamp(finest, floor));
        let is_protected = forced || group.role == GroupRole::Terrain;
        let is_favoured = group.role == GroupRole::Character || chain.bytes_from(required) <= LITTLE_MEMORY;
        self.decision = Decision {
            calculated: self.decision.calculated,
            unclamped: unclamped.min(floor),
            clamp,
            required,
            visible,
            desired: required,
            finest,
            floor,
            kind,
            priority: options.priority.unwrap_or(group.priority),
            role: group.role,
            forced,
            hidden_rank: match (is_protected, is_favoured) {
                (true, _) => Retention::Protected,
                (_, true) => Retention::CharacterOrSmall,
                _ => Retention::Hidden,
            },
            visible_rank: if is_protected || is_starved { Retention::Protected } else { Retention::Visible },
        };
        if !settings.streaming || !options.streams.unwrap_or(group.streams) || chain.levels == 1 {
            let decision = &mut self.decision;
            decision.kind = StreamType::NonStreaming;
            [decision.unclamped, decision.required, decision.visible, decision.desired, decision.floor] =
                [Mip::FINEST; 5];
        }
    }
}
