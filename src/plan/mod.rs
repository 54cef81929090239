//! From a view of the world to wanted mips, fitted to the budget and put in order.
//!
//! It knows nothing of devices, files or threads, and time is an argument. The same inputs give the same plan.
#![forbid(unsafe_code)]

mod budget;
mod lens;
mod mesh;
mod motion;
mod need;
mod order;
mod places;
mod scene;
mod uses;

pub(crate) use budget::{Fit, Limits};
pub use budget::{Retention, Rule};
pub use mesh::MeshMeasure;
pub(crate) use need::{Chain, Entry};
pub use need::{Clamp, StreamType};
pub(crate) use order::{Request, surplus};
pub use scene::{Bounds, GroupId, TextureOptions, Use, View, Visibility};
pub(crate) use scene::{Vector, check_factor, check_point};

use budget::Demand;
use lens::Lens;
use motion::Motion;
use need::Moment;
use places::{Cursor, Places};
use uses::Sample;

use crate::handle::grown;
use crate::{Mip, Settings, TextureId};

/// Game time since the first frame. It never runs backwards.
pub(crate) type Seconds = f64;

/// Spreading a scan thinner than this would only delay its result.
const SMALLEST_SLICE: usize = 16_384;

/// The outcome of a cycle. Each texture's part is in its [`Entry`].
#[derive(Default)]
pub(crate) struct Plan {
    pub fit: Fit,
    /// Most urgent first.
    pub requests: Vec<Request>,
}

/// A place that is streamed for as if a camera stood there.
struct Location {
    position: Vector,
    until: Seconds,
    /// A cycle has used it. One that is given for a single frame lasts until then.
    seen: bool,
}

/// The scan of all uses that starts each cycle.
#[derive(Default)]
struct Cycle {
    lenses: Vec<Lens>,
    /// Where the moving cameras are going.
    lenses_ahead: Vec<Lens>,
    /// `None` once the scan is done.
    cursor: Option<Cursor>,
    frames_left: u32,
    samples: Vec<Sample>,
    samples_ahead: Vec<f32>,
}

#[derive(Default)]
pub(crate) struct Planner {
    pub entries: Vec<Entry>,
    pub places: Places,
    views: Vec<View>,
    /// The highest boost that each view had since the cycle began, so that one for a single frame is not missed.
    view_boosts: Vec<f32>,
    motions: Vec<Motion>,
    locations: Vec<Location>,
    moment: Moment,
    last_decision: Seconds,
    cycle: Cycle,
    frames_unscanned: u32,
    /// The number of the latest cycle.
    pub cycles_begun: u64,
}

impl Planner {
    pub fn now(&self) -> Seconds {
        self.moment.now
    }

    pub fn entry(&mut self, id: TextureId) -> Option<&mut Entry> {
        Entry::find(&mut self.entries, id)
    }

    pub fn add_texture(&mut self, id: TextureId, options: TextureOptions) {
        let entry = grown(&mut self.entries, id.slot());
        *entry = Entry::default();
        (entry.key, entry.options) = (id.0, options);
    }

    pub fn remove_texture(&mut self, id: TextureId) {
        if let Some(entry) = self.entry(id) {
            let had_uses = std::mem::take(entry).uses > 0;
            self.places.has_stale |= had_uses;
        }
    }

    /// Decides for a texture whose header has just come in, so that its first load need not wait for a cycle.
    pub fn set_chain(&mut self, id: TextureId, chain: std::sync::Arc<Chain>, settings: &Settings) {
        let moment = self.moment;
        if let Some(entry) = self.entry(id) {
            entry.chain = Some(chain);
            entry.decide(settings, moment);
        }
    }

    pub fn add_location(&mut self, position: Vector, duration: Seconds) {
        self.locations.push(Location { position, until: self.now() + duration, seen: false });
    }

    /// The level that each texture needs when seen from `position`, for those that need more than their tail.
    pub fn needs_at(&self, position: Vector, settings: &Settings) -> Vec<(TextureId, Mip)> {
        let mut pixels = vec![0.0f32; self.entries.len()];
        let lens = [self.optics().all_around(position)];
        let merge =
            |index: usize, sample: Sample| pixels.get_mut(index).map_or((), |known| *known = known.max(sample.any()));
        self.places.scan(Cursor::default(), usize::MAX, &lens, settings.player_boost, merge);
        let need = |(entry, pixels): (&Entry, f32)| {
            let level = entry.chain.as_ref().map_or(Mip::FINEST, |chain| chain.level_for(pixels));
            (pixels >= f32::MIN_POSITIVE).then_some((TextureId(entry.key), level))
        };
        self.entries.iter().zip(pixels).filter_map(need).collect()
    }

    pub fn begin_frame(&mut self, views: &[View], elapsed: Seconds, settings: &Settings) {
        self.moment.now += elapsed;
        self.views.clear();
        self.views.extend(views.iter().filter(|view| view.is_active()));
        self.motions.resize_with(self.views.len(), Motion::default);
        self.view_boosts.resize(self.views.len(), 0.0);
        for ((view, motion), boost) in self.views.iter().zip(&mut self.motions).zip(&mut self.view_boosts) {
            *boost = boost.max(view.boost);
            // After a cut, waiting out the cycle would only keep the new place blurry for longer.
            if motion.record(self.moment.now, view.position) && self.cycle.cursor.is_none() {
                self.cycle.frames_left = 0;
            }
        }
        self.frames_unscanned = (self.frames_unscanned + 1).min(settings.frames_per_update);
        let count = if settings.uses_per_frame == 0 { usize::MAX } else { settings.uses_per_frame as usize };
        self.places.take_in(count, &mut self.entries);
    }

    /// Does the scanning that the frames so far call for. True when a scan has finished and [`Self::decide`] is due.
    pub fn advance(&mut self, settings: &Settings) -> bool {
        while self.frames_unscanned > 0 {
            self.frames_unscanned -= 1;
            if self.cycle.frames_left == 0 {
                self.begin_cycle(settings, false);
            }
            self.cycle.frames_left -= 1;
            let slice = self.places.len().div_ceil(settings.frames_per_update as usize).max(SMALLEST_SLICE);
            if self.scan(if self.cycle.frames_left == 0 { usize::MAX } else { slice }, settings) {
                return true;
            }
        }
        false
    }

    /// Scans everything now, for a call that blocks. It belongs to the same frame, so boosts still hold.
    pub fn scan_at_once(&mut self, settings: &Settings) {
        self.begin_cycle(settings, true);
        self.scan(usize::MAX, settings);
        self.frames_unscanned = 0;
    }

    /// The first view's resolution and field of view, or common ones before there is a view.
    fn optics(&self) -> Lens {
        let common = View::new([0.0; 3], [0.0, 0.0, -1.0], 60f32.to_radians(), [1920, 1080]);
        Lens::new(&View { boost: 1.0, ..*self.views.first().unwrap_or(&common) })
    }

    fn begin_cycle(&mut self, settings: &Settings, same_frame: bool) {
        let (now, optics) = (self.now(), self.optics());
        self.cycles_begun += 1;
        self.places.begin_cycle(&mut self.entries, same_frame);
        self.locations.retain(|location| !location.seen || now <= location.until);
        let cycle = &mut self.cycle;
        cycle.lenses.clear();
        cycle.lenses_ahead.clear();
        for ((view, motion), boost) in self.views.iter().zip(&self.motions).zip(&mut self.view_boosts) {
            let mut lens = Lens::new(&View { boost: view.boost.max(std::mem::take(boost)), ..*view });
            cycle.lenses.push(lens);
            lens.travel = motion.travel(settings.prefetch_time.as_secs_f64());
            cycle.lenses_ahead.extend(lens.travel.map(|_| lens));
        }
        for location in &mut self.locations {
            location.seen = true;
            cycle.lenses.push(optics.all_around(location.position));
        }
        cycle.cursor = Some(Cursor::default());
        cycle.frames_left = settings.frames_per_update;
        cycle.samples.clear();
        cycle.samples.resize(self.entries.len(), Sample::default());
        cycle.samples_ahead.clear();
        cycle.samples_ahead.resize(self.entries.len(), 0.0);
    }

    fn scan(&mut self, count: usize, settings: &Settings) -> bool {
        let Cycle { lenses, lenses_ahead, cursor, samples, samples_ahead, .. } = &mut self.cycle;
        let Some(from) = *cursor else { return false };
        if !lenses_ahead.is_empty() {
            self.places.scan(from, count, lenses_ahead, settings.player_boost, |index, sample| {
                if let Some(ahead) = samples_ahead.get_mut(index) {
                    *ahead = lens::larger(*ahead, sample.nearly_visible());
                }
            });
        }
        let samples = samples.as_mut_slice();
        *cursor = self.places.scan(from, count, lenses, settings.player_boost, |index, sample| {
            if let Some(known) = samples.get_mut(index) {
                known.merge(sample);
            }
        });
        cursor.is_none()
    }

    /// Turns the finished scan into a plan. `limits` is given the bytes of the textures that do not stream.
    pub fn decide(&mut self, settings: &Settings, limits: impl FnOnce(crate::Bytes) -> Limits) -> Plan {
        if self.last_decision < self.now() {
            self.moment.previous = std::mem::replace(&mut self.last_decision, self.moment.now);
        }
        let mut demand = Demand::new(settings);
        let mut non_streaming = crate::Bytes::ZERO;
        for (index, entry) in self.entries.iter_mut().enumerate() {
            let is_tainted = std::mem::take(&mut entry.is_new) && self.places.has_stale;
            let sample = self.cycle.samples.get(index).filter(|_| !is_tainted).copied().unwrap_or_default();
            entry.observe(sample, self.cycle.samples_ahead.get(index).copied().unwrap_or(0.0), settings);
            entry.decide(settings, self.moment);
            demand.add(index, entry);
            if let Some(chain) = entry.chain.as_ref().filter(|_| !entry.decision.streams()) {
                // One that has not been given its memory may never be, and must not starve the others.
                non_streaming += entry.destination.map_or(crate::Bytes::ZERO, |level| chain.bytes_from(level));
            }
        }
        let fit = demand.fit(&mut self.entries, limits(non_streaming));
        let mut requests = Vec::new();
        self.entries.iter().for_each(|entry| order::add_requests(entry, &mut requests));
        order::sort_requests(&mut requests);
        Plan { fit, requests }
    }
}
