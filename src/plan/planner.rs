//! When to scan, and when the last plan still stands.

use std::sync::Arc;

use super::auction::{Auction, Competition, Plan};
use super::budget::Limits;
use super::chain::Chain;
use super::entries::Entries;
use super::entry::Entry;
use super::need::claim::Moment;
use super::scan::Scan;
use super::scan::cull::Viewers;
use super::scan::forecast::Forecast;
use super::scan::frustum::Frustum;
use super::scene::cameras::{Cameras, Movement, Viewpoint};
use super::scene::uses::Uses;
use super::scene::{Vector, View};
use super::tuning::{ROUNDING_MARGIN, SCAN_SLICE, Seconds};
use crate::{Bytes, Mip, Settings, TextureId};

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

#[derive(Default)]
pub(crate) struct Planner {
    pub entries: Entries,
    pub places: Uses,
    pub cameras: Cameras,
    /// The number of the latest cycle: a scan, and the plan that follows from it.
    pub cycles_begun: u64,
    scan: Scan,
    auction: Auction,
    /// The last plan, for as long as the same limits would give it again.
    standing: Option<(Plan, Limits)>,
    moment: Moment,
    planned_at: Seconds,
    has_jumped: bool,
    is_hurried: bool,
    /// Of the cycle under way.
    frames_left: u32,
    frames_unscanned: u32,
    /// How many uses the last whole scan looked at.
    scanned: usize,
    /// The latest cycle began in this frame.
    is_cycle_of_frame: bool,
}

impl Planner {
    pub fn now(&self) -> Seconds {
        self.moment.now
    }

    /// When it was last on screen.
    pub fn seen_at(&self, entry: &Entry) -> Seconds {
        let seen_at = if entry.decision.is_seen { entry.seen_at.max(self.planned_at) } else { entry.seen_at };
        seen_at.max(entry.rendered_at())
    }

    /// Of the last plan.
    pub fn competition(&self) -> &Competition {
        &self.auction.competition
    }

    pub fn change_settings(&mut self) {
        self.entries.mark_all_dirty();
        self.hurry();
    }

    pub fn remove_texture(&mut self, id: TextureId) {
        let had_uses = self.entries.edit(id, std::mem::take).is_some_and(|entry| entry.uses > 0);
        self.places.has_stale |= had_uses || self.places.sampling.has_materials();
    }

    /// Decides for a texture whose header has just come in, so that its first load need not wait for a cycle.
    pub fn set_chain(&mut self, id: TextureId, chain: Arc<Chain>, settings: &Settings) {
        self.places.sampling.set_aspect(id, chain.aspect);
        self.entries.edit(id, |entry| entry.set_chain(chain, settings, self.moment));
        self.hurry();
    }

    /// Makes `to` the origin of every position that it holds, those of the scan under way too.
    pub fn shift_origin(&mut self, to: Vector) {
        self.places.shift_origin(to);
        self.cameras.shift_origin(to);
        self.scan.shift_origin(to);
    }

    pub fn take_in_all_uses(&mut self) {
        self.places.take_in(usize::MAX, &mut self.entries);
    }

    fn viewers(&self, frustums: Vec<Frustum>, settings: &Settings) -> Viewers {
        let totals = self.entries.totals();
        Viewers::new(frustums, settings, totals.least_bias(), totals.uses <= SCAN_SLICE as u64)
    }

    /// Each texture that has a use, with the level that it is to have for `viewpoint`.
    pub fn needs_at(&self, viewpoint: Viewpoint, settings: &Settings) -> Vec<(TextureId, Mip)> {
        let (mut scan, frustum) = (Scan::default(), self.frustum_of(viewpoint));
        scan.begin(self.viewers(vec![frustum], settings), self.entries.len(), true);
        scan.advance(&self.places, usize::MAX);
        let need = |(index, entry): (usize, &Entry)| {
            let scale = if entry.options.trusts_feedback { settings.hidden_scale } else { 1.0 };
            let density = scan.samples.get(index).map_or(0.0, |sample| sample.densities.visible * scale);
            (entry.uses > 0).then(|| (entry.id(), entry.level_at(density, settings)))
        };
        self.entries.iter().enumerate().filter_map(need).collect()
    }

    fn frustum_of(&self, viewpoint: Viewpoint) -> Frustum {
        match viewpoint {
            Viewpoint::Around(position) => Frustum::all_around(&self.cameras.main_view_at(position)),
            Viewpoint::Through(view) => Frustum::of_location(&view),
        }
    }

    fn frustums(&self, views: impl Iterator<Item = View>) -> Vec<Frustum> {
        views.map(|view| Frustum::new(&view)).chain(self.cameras.locations().map(|it| self.frustum_of(it))).collect()
    }

    /// Hands `note` what each use of the `wanted` textures comes to, before any boost, bias or clamp. This visits
    /// every use.
    pub fn survey(&self, wanted: impl Fn(TextureId) -> bool, mut note: impl FnMut(TextureId, Survey)) {
        let frustums = self.frustums(self.cameras.views());
        for place in self.places.all().filter(|place| wanted(place.texture)) {
            let entry = &self.entries[place.texture.slot()];
            if entry.id() == place.texture {
                let pixels = frustums.iter().map(|it| it.pixels / it.depth_of(place.bounds)).fold(0.0, f32::max);
                let (density, chain) = (pixels * place.texel_factor, entry.chain.as_ref().filter(|_| pixels > 0.0));
                let calculated = chain.map(|it| it.level_for(density * ROUNDING_MARGIN).min(Mip(it.levels - 1)));
                note(place.texture, Survey { texel_factor: Some(place.texel_factor), calculated });
            }
        }
    }

    pub fn begin_frame(&mut self, elapsed: Seconds, settings: &Settings) {
        self.moment.now += elapsed;
        self.is_cycle_of_frame = false;
        match self.cameras.begin_frame(self.moment.now) {
            Movement::Still => {}
            Movement::Moved => self.hurry(),
            // What has been scanned so far is of another place.
            Movement::Jumped => (self.has_jumped, self.frames_left) = (true, 0),
        }
        self.frames_unscanned = (self.frames_unscanned + 1).min(settings.frames_per_update);
        let count = if settings.uses_per_frame == 0 { usize::MAX } else { settings.uses_per_frame as usize };
        self.places.take_in(count, &mut self.entries);
        self.places.sample_motions(self.moment.now);
    }

    /// Has the next cycle begin as soon as this one's scan is done.
    pub fn hurry(&mut self) {
        self.is_hurried = true;
    }

    /// The frames that a scan takes.
    pub fn shortest_cycle(&self, settings: &Settings) -> u32 {
        self.scanned.div_ceil(SCAN_SLICE).clamp(1, settings.frames_per_update as usize) as u32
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
            return self.scan_slice(usize::MAX);
        }
        while self.frames_unscanned > 0 {
            self.frames_unscanned -= 1;
            let follows_jump = self.has_jumped;
            if self.frames_left == 0 || self.is_hurried && self.scan.is_done() {
                self.begin_cycle(settings, look_ahead, false);
            } else if self.scan.is_done() {
                self.frames_left -= 1;
                continue;
            }
            self.frames_left -= 1;
            let slice = self.scanned.div_ceil(settings.frames_per_update as usize).max(SCAN_SLICE);
            if self.scan_slice(if self.frames_left == 0 || follows_jump { usize::MAX } else { slice }) {
                return true;
            }
        }
        false
    }

    fn begin_cycle(&mut self, settings: &Settings, look_ahead: Seconds, same_frame: bool) {
        self.cycles_begun += 1;
        (self.is_hurried, self.has_jumped, self.frames_left) = (false, false, settings.frames_per_update);
        let keeps_boosts = std::mem::replace(&mut self.is_cycle_of_frame, true) && same_frame;
        self.places.refold(self.cameras.anisotropy());
        let has_changed = self.places.begin_scan(&self.entries, keeps_boosts);
        let cameras = self.cameras.begin_scan(self.moment.now);
        self.moment.is_flicking = cameras.iter().flat_map(|camera| camera.1).any(|course| course.is_flick);
        let mut viewers = self.viewers(self.frustums(cameras.iter().map(|camera| camera.0)), settings);
        viewers.forecast = Forecast::new(&cameras, self.places.is_any_moving, look_ahead);
        if self.scan.begin(viewers, self.entries.len(), has_changed) {
            self.standing = None;
        }
    }

    fn scan_slice(&mut self, count: usize) -> bool {
        self.scan.advance(&self.places, count);
        if self.scan.is_done() {
            self.scanned = self.scan.scanned;
        }
        self.scan.is_done()
    }

    /// Turns the finished scan into a plan. `limits` is given the bytes of the textures that do not stream.
    pub fn decide(&mut self, settings: &Settings, is_blocking: bool, mut limits: impl FnMut(Bytes) -> Limits) -> Plan {
        if self.planned_at < self.moment.now {
            self.moment.previous = std::mem::replace(&mut self.planned_at, self.moment.now);
        }
        let mut limits = |entries: &Entries| limits(Bytes(entries.totals().placed));
        if let Some((plan, known)) = self.standing.as_ref().filter(|_| !self.entries.has_changed && !is_blocking)
            && limits(&self.entries) == *known
        {
            return plan.clone();
        }
        let moment = Moment { is_blocking, ..self.moment };
        self.auction.open(&mut self.entries, &self.scan, self.places.has_stale, settings, moment);
        let limits = limits(&self.entries);
        let plan = self.auction.settle(&mut self.entries, limits);
        self.standing = (!self.auction.has_timers && plan.new_floors.is_empty()).then(|| (plan.clone(), limits));
        plan
    }
}
