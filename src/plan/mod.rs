//! From a view of the world to wanted mips, fitted to the budget and ranked.
//!
//! It knows nothing of devices, files or threads, and time is an argument. The same inputs give the same plan.
#![forbid(unsafe_code)]

mod budget;
mod cameras;
mod chain;
mod decision;
mod entries;
mod feedback;
mod forecast;
mod lens;
mod mesh;
mod motion;
mod need;
mod order;
mod parts;
mod places;
mod projection;
mod sample;
mod scene;
mod showing;
mod uses;

pub(crate) use budget::{Fit, Limits};
pub use budget::{Retention, Rule};
pub(crate) use chain::Chain;
pub(crate) use decision::Decision;
pub use decision::{Clamp, StreamType};
pub use mesh::{MeshMeasure, MeshPart};
pub(crate) use need::Entry;
pub(crate) use order::{Rank, Request, Urgency, surplus, victims};
pub use projection::Projection;
pub use scene::{Bounds, GroupId, TextureOptions, Use, View, Visibility};
pub(crate) use scene::{Vector, check_factor, check_point, difference};
pub(crate) use showing::COUNTED_LEVELS;

use budget::Demand;
use cameras::{Cameras, Stir};
use entries::Entries;
use forecast::Forecast;
use lens::Lens;
use need::Moment;
use places::{Cursor, Places, Scanned};
use sample::{Lane, Sample};
use showing::Estimates;

use crate::{Bytes, Mip, Settings, TextureId};

/// Game time since the first frame. It never runs backwards.
pub(crate) type Seconds = f64;

/// Spreading a scan thinner than this would only delay its result.
const SMALLEST_SLICE: usize = 65_536;
/// A player who has travelled this recently is expected to again.
const ROAMING: Seconds = 60.0;

/// The outcome of a cycle. Each texture's part is in its [`Entry`].
#[derive(Default)]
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

/// The scan of all uses that starts each cycle.
#[derive(Default)]
struct Cycle {
    lenses: Vec<Lens>,
    /// `None` once the scan is done.
    cursor: Option<Cursor>,
    frames_left: u32,
    follows_jump: bool,
    samples: Vec<Sample>,
    estimates: Estimates,
    forecast: Forecast,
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

    pub fn remove_texture(&mut self, id: TextureId) {
        self.places.has_stale |= self.entries.remove(id).is_some_and(|entry| entry.uses > 0);
    }

    /// Decides for a texture whose header has just come in, so that its first load need not wait for a cycle.
    pub fn set_chain(&mut self, id: TextureId, chain: std::sync::Arc<Chain>, settings: &Settings) {
        self.entries.revise(id.slot(), |entry| entry.set_chain(chain, settings, self.moment));
    }

    /// Makes `to` the origin of every position that it holds, those of the cycle under way too.
    pub fn shift_origin(&mut self, to: Vector) {
        self.places.shift_origin(to);
        self.cameras.shift_origin(to);
        self.cycle.forecast.shift_origin(to);
        self.cycle.lenses.iter_mut().for_each(|lens| lens.position = difference(lens.position, to));
    }

    pub fn take_in_all_uses(&mut self) {
        self.places.take_in(usize::MAX, &mut self.entries);
    }

    /// Each texture that has a use, with the level that it is to have for a camera at `position`.
    pub fn needs_at(&self, position: Vector, settings: &Settings) -> Vec<(TextureId, Mip)> {
        let mut samples = vec![Sample::default(); self.entries.len()];
        let merge = |found: Scanned<'_>| samples.get_mut(found.texture).map_or((), |known| known.merge(found.sample));
        self.places.scan(
            Cursor::default(),
            usize::MAX,
            &[self.cameras.lens_at(position)],
            settings.player_boost,
            merge,
        );
        let need = |(entry, sample): (&Entry, Sample)| {
            let scale = if entry.options.trusts_feedback { settings.hidden_scale } else { 1.0 };
            (entry.uses > 0).then(|| (entry.id(), entry.level_at(sample.get(Lane::Visible) * scale)))
        };
        self.entries.iter().zip(samples).filter_map(need).collect()
    }

    /// Hands `note` what each use of the `wanted` textures comes to. This visits every use.
    pub fn survey(&self, wanted: impl Fn(TextureId) -> bool, mut note: impl FnMut(TextureId, Survey)) {
        let lenses = self.cameras.unboosted_lenses();
        for place in self.places.all().filter(|place| wanted(place.texture)) {
            let entry = &self.entries[place.texture.slot()];
            if entry.id() == place.texture {
                let pixels = lenses.iter().map(|lens| lens.pixels / lens.depth_of(place.bounds)).fold(0.0, f32::max);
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
                self.cycle.frames_left = 0;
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
        self.places.len().div_ceil(SMALLEST_SLICE).clamp(1, settings.frames_per_update as usize) as u32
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
            if self.cycle.frames_left == 0 || self.is_hurried && self.cycle.cursor.is_none() {
                self.begin_cycle(settings, look_ahead, false);
            }
            self.cycle.frames_left -= 1;
            let slice = self.places.len().div_ceil(settings.frames_per_update as usize).max(SMALLEST_SLICE);
            let is_last = self.cycle.frames_left == 0 || self.cycle.follows_jump;
            if self.scan_slice(if is_last { usize::MAX } else { slice }, settings) {
                return true;
            }
        }
        false
    }

    fn begin_cycle(&mut self, settings: &Settings, look_ahead: Seconds, same_frame: bool) {
        let now = self.now();
        self.cycles_begun += 1;
        self.is_hurried = false;
        let keeps_boosts = std::mem::replace(&mut self.is_cycle_of_frame, true) && same_frame;
        self.places.begin_cycle(&mut self.entries, keeps_boosts);
        let cameras = self.cameras.begin_cycle(now);
        if cameras.iter().flat_map(|camera| camera.1).any(|course| course.velocity != [0.0; 3]) {
            self.travelled_at = Some(now);
        }
        let cycle = &mut self.cycle;
        cycle.lenses.clear();
        cycle.lenses.extend(cameras.iter().map(|camera| Lens::new(&camera.0)).chain(self.cameras.location_lenses()));
        cycle.forecast.begin(&cameras, now, look_ahead, settings);
        cycle.cursor = Some(Cursor::default());
        cycle.frames_left = settings.frames_per_update;
        cycle.follows_jump = std::mem::take(&mut self.has_jumped);
        cycle.estimates.clear();
        cycle.samples.clear();
        cycle.samples.resize(self.entries.len(), Sample::default());
    }

    fn scan_slice(&mut self, count: usize, settings: &Settings) -> bool {
        let Cycle { lenses, cursor, samples, estimates, forecast, .. } = &mut self.cycle;
        let Some(from) = *cursor else { return false };
        let (samples, is_forecasting, is_near) = (samples.as_mut_slice(), forecast.is_running(), forecast.filter());
        *cursor = self.places.scan(from, count, lenses, settings.player_boost, |found| {
            if let Some(known) = samples.get_mut(found.texture) {
                known.merge(found.sample);
                if found.sample.get(Lane::NearEdge) > 32.0 {
                    let weight = found.set.weight(found.index, settings.player_boost) * found.boost;
                    let (center, half) = found.set.center_and_half(found.index);
                    let patches = lenses.iter().map(|lens| lens.patch(center, half, weight));
                    patches.for_each(|patch| estimates.add(found.texture, patch));
                }
                if is_forecasting && is_near(found.sample) {
                    forecast.near.copy(found.set, found.index, found.boost);
                }
            }
        });
        if cursor.is_none() {
            forecast.finish(settings.player_boost);
        }
        cursor.is_none()
    }

    /// Turns the finished scan into a plan. `limits` is given the bytes of the textures that do not stream.
    pub fn decide(&mut self, settings: &Settings, limits: impl FnOnce(Bytes) -> Limits) -> Plan {
        if self.last_decision < self.now() {
            self.moment.previous = std::mem::replace(&mut self.last_decision, self.moment.now);
        }
        let (cycle, moment) = (&self.cycle, self.moment);
        let (mut plan, mut demand, mut non_streaming) = (Plan::default(), Demand::new(settings), Bytes::ZERO);
        let (mut in_play, mut displaced) = (0, 0);
        for index in 0..self.entries.len() {
            self.entries.revise(index, |entry| {
                let is_tainted = std::mem::take(&mut entry.is_new) && self.places.has_stale;
                let sample = cycle.samples.get(index).filter(|_| !is_tainted).copied().unwrap_or_default();
                let outlook = cycle.forecast.outlook(index).filter(|_| !is_tainted);
                let foreseen = cycle.forecast.is_running().then(|| outlook.map(|it| it.foreseen()).unwrap_or_default());
                let before = (entry.decision.floor, entry.decision.streams());
                let is_displaced = entry.observe(sample, foreseen, settings, moment);
                entry.decide(settings, moment);
                entry.weigh_mips(cycle.estimates.get(index).filter(|_| !is_tainted), moment);
                demand.add(entry);

                let (Some(chain), decision) = (&entry.chain, &entry.decision) else { return };
                if decision.required < decision.floor {
                    in_play += 1;
                    displaced += usize::from(is_displaced);
                }
                if before != (decision.floor, decision.streams()) {
                    plan.new_floors.push(entry.id());
                }
                if entry.loaded.is_some_and(|loaded| loaded < decision.ceiling) {
                    plan.over_ceiling.push(entry.id());
                }
                if !decision.streams() {
                    // One that has not been given its memory may never be, and must not starve the others.
                    non_streaming += entry.destination.map_or(Bytes::ZERO, |level| chain.bytes_from(level));
                }
            });
        }
        // To a camera that stood still, any twitch is a jump. A real one changes many distances.
        self.moment.recentres = cycle.follows_jump && displaced * 4 > in_play;
        if self.moment.recentres {
            self.travelled_at = Some(moment.now);
        }
        plan.is_roaming = self.travelled_at.is_some_and(|time| moment.now - time < ROAMING);
        plan.fit = demand.fit(&mut self.entries, limits(non_streaming));
        self.fit = plan.fit;
        for (index, entry) in self.entries.iter().enumerate() {
            order::add_requests(entry, cycle.forecast.outlook(index), &mut plan.requests);
        }
        plan
    }
}
