//! From a view of the world to wanted mips, fitted to the budget and ranked.
//!
//! It knows nothing of devices, files or threads, and time is an argument. The same inputs give the same plan.
#![forbid(unsafe_code)]

mod bits;
mod budget;
mod chain;
mod entries;
mod need;
mod order;
mod round;
mod scan;
mod scene;
#[cfg(test)]
mod tests;

pub(crate) use budget::{Fit, Limits};
pub use budget::{Retention, Rule};
pub(crate) use chain::Chain;
pub(crate) use entries::Entries;
pub(crate) use need::Entry;
pub(crate) use need::decision::Decision;
pub use need::decision::{Clamp, StreamType};
pub(crate) use order::{Rank, Request, Urgency, surplus, victims};
pub(crate) use scan::coverage::COUNTED_LEVELS;
pub use scene::mesh::{MeshMeasure, MeshPart};
pub use scene::projection::Projection;
pub(crate) use scene::stretch::Aspect;
pub use scene::stretch::UvStretch;
pub use scene::{Bounds, GroupId, TextureOptions, Use, View, Visibility};
pub(crate) use scene::{Vector, check_factor, check_point, difference};

use budget::Demand;
use need::Moment;
use round::Round;
use scan::cull::{Culler, Threshold};
use scan::sample::{Lane, Sample};
use scan::{Cycle, Viewpoints};
use scene::cameras::{Cameras, Stir};
use scene::places::Places;

use crate::{Bytes, Mip, Settings, TextureId};

/// Game time since the first frame. It never runs backwards.
pub(crate) type Seconds = f64;

/// Spreading a scan thinner than this would only delay its result.
const SMALLEST_SLICE: usize = 65_536;
/// With more uses than this, those that need only a tail are left out, and their textures do not count as seen.
const LARGE_WORLD: u64 = 65_536;
/// A player who has travelled this recently is expected to again.
const ROAMING: Seconds = 60.0;

/// The outcome of a cycle. Each texture's part is in its [`Entry`].
#[derive(Clone, Default)]
pub(crate) struct Plan {
    pub fit: Fit,
    pub requests: Vec<Request>,
    /// The textures that hold mips which a clamp forbids.
    pub over_ceiling: Vec<TextureId>,
    /// The textures whose floor has changed, or whether they stream.
    pub new_floors: Vec<TextureId>,
    /// The camera travels or cuts, so memory is likely to be needed at short notice.
    pub is_roaming: bool,
}

/// What a texture's uses come to, for its report.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub texel_factor: Option<f32>,
    pub calculated: Option<Mip>,
}

impl Survey {
    pub fn merge(&mut self, other: Self) {
        self.texel_factor = self.texel_factor.into_iter().chain(other.texel_factor).reduce(f32::max);
        self.calculated = self.calculated.into_iter().chain(other.calculated).min();
    }
}

/// Keeps sums over the entries. A plan takes each out before it changes it, and puts it back afterwards.
pub(crate) trait Ledger {
    fn take_out(&mut self, entry: &Entry);
    fn put_back(&mut self, entry: &Entry);
}

struct Settled {
    plan: Plan,
    non_streaming: Bytes,
    limits: Limits,
}

#[derive(Default)]
pub(crate) struct Planner {
    pub entries: Entries,
    pub places: Places,
    pub cameras: Cameras,
    /// Of the last plan.
    pub fit: Fit,
    moment: Moment,
    last_decision: Seconds,
    has_jumped: bool,
    is_hurried: bool,
    travelled_at: Option<Seconds>,
    cycle: Cycle,
    demand: Demand,
    /// Of the cycle under way.
    frames_left: u32,
    follows_jump: bool,
    /// How many uses the last whole scan looked at.
    scanned: usize,
    has_new_settings: bool,
    /// The last plan, if the same scan and limits would give it again.
    settled: Option<Settled>,
    frames_unscanned: u32,
    /// The latest cycle began in this frame.
    is_cycle_of_frame: bool,
    /// The number of the latest cycle.
    pub cycles_begun: u64,
}

impl Planner {
    pub fn now(&self) -> Seconds {
        self.moment.now
    }

    /// When it was last on screen.
    pub fn seen_at(&self, entry: &Entry) -> Seconds {
        if entry.decision.is_seen { entry.seen_at.max(self.last_decision) } else { entry.seen_at }
    }

    pub fn change_settings(&mut self) {
        self.has_new_settings = true;
        self.entries.unsettle_all();
        self.hurry();
    }

    pub fn remove_texture(&mut self, id: TextureId) {
        self.places.has_stale |= self.entries.remove(id).is_some_and(|entry| entry.uses > 0);
    }

    /// Decides for a texture whose header has just come in, so that its first load need not wait for a cycle.
    pub fn set_chain(&mut self, id: TextureId, chain: std::sync::Arc<Chain>, settings: &Settings) {
        self.places.sampling.set_aspect(id, chain.aspect);
        self.entries.revise(id.slot(), |entry| entry.set_chain(chain, settings, self.moment));
        self.hurry();
    }

    /// Makes `to` the origin of every position that it holds, those of the cycle under way too.
    pub fn shift_origin(&mut self, to: Vector) {
        self.places.shift_origin(to);
        self.cameras.shift_origin(to);
        self.cycle.shift_origin(to);
    }

    pub fn take_in_all_uses(&mut self) {
        self.places.take_in(usize::MAX, &mut self.entries);
    }

    /// Each texture that has a use, with the level that it is to have for a camera at `position`.
    pub fn needs_at(&self, position: Vector, settings: &Settings) -> Vec<(TextureId, Mip)> {
        let mut samples = vec![Sample::default(); self.entries.len()];
        let mut merge = |_, texture: usize, sample| samples.get_mut(texture).map_or((), |known| known.merge(sample));
        let (frustums, threshold) = (&[self.cameras.frustum_at(position)], self.threshold(settings));
        let culler =
            Culler { frustums, frustums_ahead: &[], travel: 0.0, player_boost: settings.player_boost, threshold };
        self.places.scan_all(&culler, |uses| uses.measure(frustums, |_| true, &mut merge));
        let need = |(entry, sample): (&Entry, Sample)| {
            let scale = if entry.options.trusts_feedback { settings.hidden_scale } else { 1.0 };
            (entry.uses > 0).then(|| (entry.id(), entry.level_at(sample.get(Lane::Visible) * scale)))
        };
        self.entries.iter().zip(samples).filter_map(need).collect()
    }

    /// Hands `note` what each use of the `wanted` textures comes to. This visits every use.
    pub fn survey(&self, wanted: impl Fn(TextureId) -> bool, mut note: impl FnMut(TextureId, Survey)) {
        let frustums = self.cameras.unboosted_frustums();
        for place in self.places.all().filter(|place| wanted(place.texture)) {
            let entry = &self.entries[place.texture.slot()];
            if entry.id() == place.texture {
                let pixels =
                    frustums.iter().map(|frustum| frustum.pixels / frustum.depth_of(place.bounds)).fold(0.0, f32::max);
                let calculated = entry.calculate(pixels * place.texel_factor);
                note(place.texture, Survey { texel_factor: Some(place.texel_factor), calculated });
            }
        }
    }

    pub fn begin_frame(&mut self, elapsed: Seconds, settings: &Settings) {
        self.moment.now += elapsed;
        self.is_cycle_of_frame = false;
        match self.cameras.record(self.moment.now) {
            Stir::Still => {}
            Stir::Moved => self.hurry(),
            // What has been scanned so far is of another place.
            Stir::Jumped => {
                self.has_jumped = true;
                self.frames_left = 0;
            }
        }
        self.frames_unscanned = (self.frames_unscanned + 1).min(settings.frames_per_update);
        let count = if settings.uses_per_frame == 0 { usize::MAX } else { settings.uses_per_frame as usize };
        self.places.take_in(count, &mut self.entries);
    }

    /// Has the next cycle begin as soon as this one's scan is done.
    pub fn hurry(&mut self) {
        self.is_hurried = true;
    }

    /// The frames that a scan takes.
    pub fn shortest_cycle(&self, settings: &Settings) -> u32 {
        self.scanned.div_ceil(SMALLEST_SLICE).clamp(1, settings.frames_per_update as usize) as u32
    }

    pub fn has_frames_to_scan(&self) -> bool {
        self.frames_unscanned > 0
    }

    /// Does the scanning that the frames so far call for. True when a scan has finished and [`Self::decide`] is due.
    ///
    /// With `at_once` it scans everything, for a call that blocks. That belongs to the same frame, so boosts still hold.
    pub fn scan(&mut self, settings: &Settings, look_ahead: Seconds, at_once: bool) -> bool {
        if at_once {
            self.take_in_all_uses();
            self.begin_cycle(settings, look_ahead, true);
            self.frames_unscanned = 0;
            return self.scan_slice(usize::MAX, settings);
        }
        while self.frames_unscanned > 0 {
            self.frames_unscanned -= 1;
            if self.frames_left == 0 || self.is_hurried && self.cycle.is_done() {
                self.begin_cycle(settings, look_ahead, false);
            } else if self.cycle.is_done() {
                self.frames_left -= 1;
                continue;
            }
            self.frames_left -= 1;
            let slice = self.scanned.div_ceil(settings.frames_per_update as usize).max(SMALLEST_SLICE);
            let is_last = self.frames_left == 0 || self.follows_jump;
            if self.scan_slice(if is_last { usize::MAX } else { slice }, settings) {
                return true;
            }
        }
        false
    }

    fn threshold(&self, settings: &Settings) -> Threshold {
        Threshold::new(settings, self.entries.least_bias, self.entries.uses.all <= LARGE_WORLD)
    }

    fn begin_cycle(&mut self, settings: &Settings, look_ahead: Seconds, same_frame: bool) {
        let now = self.now();
        self.cycles_begun += 1;
        self.is_hurried = false;
        let keeps_boosts = std::mem::replace(&mut self.is_cycle_of_frame, true) && same_frame;
        self.places.refold(self.cameras.anisotropy());
        let has_changed =
            self.places.begin_cycle(&self.entries, keeps_boosts) | std::mem::take(&mut self.has_new_settings);
        let cameras = self.cameras.begin_cycle(now);
        if cameras.iter().flat_map(|camera| camera.1).any(|course| course.velocity != [0.0; 3]) {
            self.travelled_at = Some(now);
        }
        let viewpoints = Viewpoints { cameras, locations: self.cameras.location_frustums().collect(), now, look_ahead };
        self.cycle.begin(viewpoints, self.threshold(settings), self.entries.len(), has_changed);
        self.settled.take_if(|_| !self.cycle.is_repeat);
        self.frames_left = settings.frames_per_update;
        self.follows_jump = std::mem::take(&mut self.has_jumped);
    }

    fn scan_slice(&mut self, count: usize, settings: &Settings) -> bool {
        self.cycle.scan(&self.places, count, settings);
        if self.cycle.is_done() {
            self.scanned = self.cycle.scanned;
        }
        self.cycle.is_done()
    }

    /// Turns the finished scan into a plan. `limits` is given the bytes of the textures that do not stream.
    pub fn decide(
        &mut self,
        settings: &Settings,
        ledger: &mut impl Ledger,
        mut limits: impl FnMut(Bytes) -> Limits,
    ) -> Plan {
        if self.last_decision < self.now() {
            self.moment.previous = std::mem::replace(&mut self.last_decision, self.moment.now);
        }
        let holds = |it: &&Settled| !self.entries.has_changed && limits(it.non_streaming) == it.limits;
        let mut plan = match self.settled.as_ref().filter(holds) {
            Some(settled) => settled.plan.clone(),
            None => self.decide_afresh(settings, ledger, limits),
        };
        plan.is_roaming = self.travelled_at.is_some_and(|time| self.now() - time < ROAMING);
        plan
    }

    fn decide_afresh(
        &mut self,
        settings: &Settings,
        ledger: &mut impl Ledger,
        limits: impl FnOnce(Bytes) -> Limits,
    ) -> Plan {
        let Self { cycle, places, entries, demand, .. } = self;
        let moment = Moment { is_sparse: !cycle.threshold.keeps_all, ..self.moment };
        let mut round = Round::new(cycle, places, settings, moment);
        round.decide(entries, demand, ledger);
        let limits = limits(round.non_streaming);
        let (non_streaming, has_timers, has_displaced_many) =
            (round.non_streaming, round.has_timers, round.has_displaced_many());
        let plan = round.finish(entries, demand, ledger, limits);
        // To a camera that stood still, any twitch is a jump. A real one changes many distances.
        self.moment.recentres = self.follows_jump && has_displaced_many;
        if self.moment.recentres {
            self.travelled_at = Some(moment.now);
        }
        self.fit = plan.fit;
        let would_repeat = cycle.is_repeat && !has_timers && !self.moment.recentres && plan.new_floors.is_empty();
        self.settled = would_repeat.then(|| Settled { plan: plan.clone(), non_streaming, limits });
        plan
    }
}
