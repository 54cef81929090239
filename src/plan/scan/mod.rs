//! The scan of the uses that starts each cycle, and what it has found for each texture.

pub(super) mod coverage;
pub(super) mod cull;
pub(super) mod forecast;
pub(super) mod frustum;
pub(super) mod kernel;
pub(super) mod sample;

use super::Seconds;
use super::bits::{Bits, Chosen};
use super::scene::columns::UseSet;
use super::scene::motion::Course;
use super::scene::places::{Cursor, Places};
use super::scene::{Vector, View, difference};
use crate::Settings;
use coverage::{Estimate, Patch};
use cull::{Culler, Threshold};
use forecast::{Densities, Forecast};
use frustum::Frustum;
use kernel::Rows;
use sample::{Findings, Foreseen, Sample, Short};

/// What a scan looks through.
pub(super) struct Viewpoints {
    pub cameras: Vec<(View, Option<Course>)>,
    pub locations: Vec<Frustum>,
    pub now: Seconds,
    pub look_ahead: Seconds,
}

#[derive(Default)]
pub(super) struct Cycle {
    frustums: Vec<Frustum>,
    /// The frustums when one last turned by more than a tremble, and whether that was for this cycle.
    bearings: Vec<Frustum>,
    pub has_turned: bool,
    pub threshold: Threshold,
    /// `None` once the scan is done.
    cursor: Option<Cursor>,
    /// It would have found what the one before did, and keeps that.
    pub is_repeat: bool,
    /// How many uses it has looked at.
    pub scanned: usize,
    samples: Findings<Sample>,
    foreseen: Findings<Foreseen>,
    pub forecast: Forecast,
}

impl Cycle {
    /// `has_changed` is whether the uses or the settings have.
    pub fn begin(&mut self, from: Viewpoints, threshold: Threshold, textures: usize, has_changed: bool) {
        let frustums: Vec<_> =
            from.cameras.iter().map(|camera| Frustum::new(&camera.0)).chain(from.locations).collect();
        let was_final = self.is_done() && !self.forecast.is_running();
        self.forecast = Forecast::new(&from.cameras, from.now, from.look_ahead);
        self.is_repeat = was_final
            && !has_changed
            && !self.forecast.is_running()
            && (&frustums, threshold) == (&self.frustums, self.threshold);
        if self.is_repeat {
            return;
        }
        self.has_turned = frustums.len() != self.bearings.len()
            || frustums.iter().zip(&self.bearings).any(|(now, before)| !now.faces_like(before));
        if self.has_turned {
            self.bearings.clone_from(&frustums);
        }
        self.frustums = frustums;
        self.threshold = threshold;
        self.cursor = Some(Cursor::default());
        self.scanned = 0;
        self.samples.reset(textures);
        self.foreseen.reset(if self.forecast.is_running() { textures } else { 0 });
    }

    pub fn is_done(&self) -> bool {
        self.cursor.is_none()
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.forecast.shift_origin(to);
        self.frustums.iter_mut().for_each(|frustum| frustum.position = difference(frustum.position, to));
    }

    fn culler(&self, settings: &Settings) -> Culler<'_> {
        let (Self { frustums, threshold, forecast, .. }, player_boost) = (self, settings.player_boost);
        Culler {
            frustums,
            frustums_ahead: &forecast.frustums,
            travel: forecast.travel,
            player_boost,
            threshold: *threshold,
        }
    }

    /// Scans about `count` more uses.
    pub fn scan(&mut self, places: &Places, count: usize, settings: &Settings) {
        let Some(from) = self.cursor else { return };
        let (mut samples, mut foreseen) = (std::mem::take(&mut self.samples), std::mem::take(&mut self.foreseen));
        let (threshold, mut left) = (self.threshold, count);
        self.cursor = places.scan(from, &mut left, &self.culler(settings), |uses| {
            let merge = |_, texture, sample| samples.note(texture).map_or((), |known| known.merge(sample));
            uses.measure(&self.frustums, |sample| threshold.keeps(sample), merge);
            let merge = |texture, found| foreseen.note(texture).map_or((), |known| known.merge(found));
            self.forecast.sum_up(&uses, Short::under(threshold.tail), merge);
        });
        self.samples = samples;
        self.foreseen = foreseen;
        self.scanned += count - left;
    }

    pub fn sample(&self, texture: usize) -> Sample {
        self.samples.get(texture)
    }

    /// `None` without a forecast.
    pub fn foreseen(&self, texture: usize) -> Option<Foreseen> {
        self.forecast.is_running().then(|| self.foreseen.get(texture))
    }

    /// The textures that it has found may need more than their tails. Some come twice.
    pub fn stirred(&self) -> impl Iterator<Item = usize> {
        let sampled = self.samples.textures().filter(|&texture| self.threshold.wakes(self.sample(texture)));
        sampled.chain(self.foreseen.textures())
    }

    /// How much of the screen these textures cover. Few need to know in any one plan, so a scan leaves this out.
    pub fn estimates(&self, places: &Places, textures: Bits, settings: &Settings) -> Chosen<Estimate> {
        let mut estimates = Chosen::<Estimate>::new(textures);
        if estimates.is_empty() {
            return estimates;
        }
        places.scan_all(&Culler { frustums_ahead: &[], ..self.culler(settings) }, |uses| {
            for (row, texture) in uses.textures() {
                let Some(estimate) = estimates.get_mut(texture) else { continue };
                let matters = |patch: &Patch| patch.corner_density > self.threshold.tail;
                uses.patches(row, &self.frustums).filter(matters).for_each(|patch| estimate.add(patch));
            }
        });
        estimates
    }

    /// When these textures will be seen. A scan leaves this out too.
    pub fn densities_ahead(&self, places: &Places, textures: Bits, settings: &Settings) -> Chosen<Densities> {
        let (mut densities, mut near) = (Chosen::<Densities>::new(textures), UseSet::default());
        if densities.is_empty() || !self.forecast.is_running() {
            return densities;
        }
        places.scan_all(&self.culler(settings), |uses| {
            let is_chosen = |(_, texture): &_| densities.get_mut(*texture).is_some();
            if uses.is_ahead {
                uses.textures().filter(is_chosen).for_each(|(row, _)| near.copy(uses.set, row, uses.boost));
            }
        });
        let (near, tail) = (Rows::whole(&near, settings.player_boost), Short::under(self.threshold.tail));
        for ((_, texture), found) in near.textures().zip(self.forecast.step_by_step(&near)) {
            densities
                .get_mut(texture)
                .filter(|_| found.peak() > tail)
                .into_iter()
                .for_each(|known| known.merge(&found));
        }
        densities
    }
}
