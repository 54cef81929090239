//! The scan of the uses that starts each cycle, and what it has found for each texture.

use super::Seconds;
use super::bits::Bits;
use super::forecast::Forecast;
use super::lens::Lens;
use super::motion::Course;
use super::places::{Cursor, Places};
use super::sample::{Lane, Sample, Short};
use super::scene::{Vector, View, difference};
use super::showing::Estimates;
use super::sieve::{Sieve, Threshold};
use crate::Settings;

/// What a scan looks through.
pub(super) struct Viewpoints {
    pub cameras: Vec<(View, Option<Course>)>,
    pub locations: Vec<Lens>,
    pub now: Seconds,
    pub look_ahead: Seconds,
}

#[derive(Default)]
pub(super) struct Cycle {
    lenses: Vec<Lens>,
    /// The lenses when one last turned by more than a tremble, and whether that was for this cycle.
    bearings: Vec<Lens>,
    pub has_turned: bool,
    pub threshold: Threshold,
    /// `None` once the scan is done.
    cursor: Option<Cursor>,
    /// It would have found what the one before did, and keeps that.
    pub is_repeat: bool,
    /// How many uses it has looked at.
    pub scanned: usize,
    samples: Vec<Sample>,
    sampled: Bits,
    pub estimates: Estimates,
    pub forecast: Forecast,
}

impl Cycle {
    /// `has_changed` is whether the uses or the settings have.
    pub fn begin(&mut self, from: Viewpoints, threshold: Threshold, textures: usize, has_changed: bool) {
        let lenses: Vec<_> = from.cameras.iter().map(|camera| Lens::new(&camera.0)).chain(from.locations).collect();
        let was_final = self.is_done() && !self.forecast.is_running();
        self.forecast.begin(&from.cameras, from.now, from.look_ahead);
        self.is_repeat = was_final
            && !has_changed
            && !self.forecast.is_running()
            && (&lenses, threshold) == (&self.lenses, self.threshold);
        if self.is_repeat {
            return;
        }
        self.has_turned = lenses.len() != self.bearings.len()
            || lenses.iter().zip(&self.bearings).any(|(now, before)| !now.faces_like(before));
        if self.has_turned {
            self.bearings.clone_from(&lenses);
        }
        self.lenses = lenses;
        self.threshold = threshold;
        self.cursor = Some(Cursor::default());
        self.scanned = 0;
        self.estimates.clear();
        self.sampled.iter().for_each(|texture| self.samples[texture] = Sample::default());
        self.sampled.clear();
        self.samples.resize(textures, Sample::default());
    }

    pub fn is_done(&self) -> bool {
        self.cursor.is_none()
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.forecast.shift_origin(to);
        self.lenses.iter_mut().for_each(|lens| lens.position = difference(lens.position, to));
    }

    /// Scans about `count` more uses.
    pub fn scan(&mut self, places: &Places, count: usize, settings: &Settings) {
        let Self { lenses, threshold, cursor, scanned, samples, sampled, estimates, forecast, .. } = self;
        let Some(from) = *cursor else { return };
        let (threshold, player_boost, tail) = (*threshold, settings.player_boost, Short::under(threshold.tail));
        let (lenses_ahead, travel, near) = forecast.for_scanning();
        let (sieve, mut left) = (Sieve { lenses, lenses_ahead, travel, player_boost, threshold }, count);
        *cursor = places.scan(from, &mut left, &sieve, |found| {
            let (sample, set) = (found.sample, found.set);
            if let Some(known) = samples.get_mut(found.texture).filter(|_| threshold.keeps(sample)) {
                known.merge(sample);
                sampled.insert(found.texture);
                if sample.short(Lane::NearEdge) > tail {
                    let ((center, half), weight) =
                        (set.center_and_half(found.row), set.weight(found.row, player_boost));
                    let patches = lenses.iter().map(|lens| lens.patch(center, half, weight * found.boost));
                    patches.for_each(|patch| estimates.add(found.texture, patch));
                }
            }
            let density = sample.get(Lane::Unoccluded);
            let comes_near =
                || density > 0.0 && density > threshold.tail * (1.0 - travel * sample.get(Lane::Closeness));
            if found.is_ahead && !lenses_ahead.is_empty() && comes_near() && found.texture < samples.len() {
                near.copy(set, found.row, found.boost);
            }
        });
        *scanned += count - left;
        if cursor.is_none() {
            forecast.finish(player_boost, tail);
        }
    }

    pub fn sample(&self, texture: usize) -> Sample {
        self.samples.get(texture).copied().unwrap_or_default()
    }

    /// Reads what it has found for a texture into the cache.
    pub fn touch(&self, texture: usize) -> f32 {
        let foreseen = self.forecast.outlook(texture).map_or(0.0, |it| it.touch());
        self.sample(texture).get(Lane::Any) + foreseen + self.estimates.get(texture).map_or(0.0, |it| it.touch())
    }

    /// The textures that it has found may need more than their tails. Some come twice.
    pub fn stirred(&self) -> impl Iterator<Item = usize> {
        self.sampled
            .iter()
            .filter(|&texture| self.threshold.wakes(self.samples[texture]))
            .chain(self.forecast.textures())
    }
}
