//! What moving cameras will need, and when: the uses near them, measured from points along their courses.

use super::Seconds;
use super::lens::Lens;
use super::motion::Course;
use super::sample::{Lane, Short};
use super::scene::{Vector, View, difference, length};
use super::uses::{BATCH, Scan, UseSet};
use crate::handle::grown;

const MOST_STEPS: usize = 16;
const SHORTEST_STEP: Seconds = 1.0 / 32.0;

/// One texture's densities at each step of a forecast.
#[derive(Clone, Copy, Default)]
struct Densities {
    visible: [Short; MOST_STEPS],
    bulk: [Short; MOST_STEPS],
}

fn peak(densities: &[Short; MOST_STEPS]) -> Short {
    Short(densities.iter().fold(0, |peak, density| peak.max(density.0)))
}

/// A span of the future, in seconds from the cycle's start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Span {
    pub from: f32,
    /// `None` if it outlasts the forecast.
    pub until: Option<f32>,
}

/// The highest densities that a texture is seen at during a forecast, and the one at its end.
#[derive(Clone, Copy, Default)]
pub(super) struct Foreseen {
    pub peak: f32,
    pub bulk_peak: f32,
    pub last: f32,
}

/// One texture's part of a forecast.
#[derive(Clone, Copy)]
pub(super) struct Outlook<'a> {
    times: &'a [f32],
    densities: &'a Densities,
}

impl Outlook<'_> {
    pub fn touch(&self) -> f32 {
        self.densities.visible[0].get() + self.densities.bulk[MOST_STEPS - 1].get()
    }

    pub fn foreseen(&self) -> Foreseen {
        let Densities { visible, bulk } = self.densities;
        Foreseen { peak: peak(visible).get(), bulk_peak: peak(bulk).get(), last: visible[self.times.len() - 1].get() }
    }

    /// The span of the steps at which its visible density and its bulk's meet `calls_for_it`.
    pub fn span(&self, calls_for_it: impl Fn(f32, f32) -> bool) -> Option<Span> {
        let Densities { visible, bulk } = self.densities;
        let mut steps = (0..self.times.len()).filter(|&step| calls_for_it(visible[step].get(), bulk[step].get()));
        let first = steps.next()?;
        let last = steps.next_back().unwrap_or(first);
        Some(Span { from: self.times[first], until: self.times.get(last + 1).copied() })
    }
}

#[derive(Default)]
pub(super) struct Forecast {
    times: Vec<f32>,
    /// At each of those times, one for each view.
    lenses: Vec<Lens>,
    /// The furthest that any camera goes.
    travel: f32,
    /// The uses that could need more than a tail on the way.
    near: UseSet,
    densities: Vec<(usize, Densities)>,
    /// By texture index: where its densities are, counted from 1.
    places: Vec<u32>,
}

impl Forecast {
    pub fn begin(&mut self, cameras: &[(View, Option<Course>)], now: Seconds, look_ahead: Seconds) {
        self.times.clear();
        self.lenses.clear();
        self.near.clear();
        self.densities.drain(..).for_each(|(texture, _)| self.places[texture] = 0);
        self.travel = 0.0;
        if look_ahead <= 0.0 || cameras.iter().all(|camera| camera.1.is_none()) {
            return;
        }
        // Steps lie on a fixed grid of time, so that cycle after cycle samples the same points, and agrees.
        let step = (look_ahead / (MOST_STEPS - 1) as f64).log2().ceil().exp2().max(SHORTEST_STEP);
        let count = ((look_ahead / step).ceil() as usize + 1).min(MOST_STEPS);
        self.times.extend((1..=count).map(|index| (step * index as f64 - now % step) as f32));
        for &time in &self.times {
            let lens =
                |(view, course): &(View, Option<Course>)| Lens::new(&course.unwrap_or_default().ahead(view, time));
            self.lenses.extend(cameras.iter().map(lens));
        }
        let speed =
            cameras.iter().flat_map(|camera| camera.1).map(|course| length(course.velocity)).fold(0.0, f32::max);
        self.travel = speed * self.times[count - 1];
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.near.shift_origin(to);
        self.lenses.iter_mut().for_each(|lens| lens.position = difference(lens.position, to));
    }

    pub fn is_running(&self) -> bool {
        !self.times.is_empty()
    }

    /// Its lenses, the furthest that any camera goes, and where a scan puts the uses that are near the way.
    pub fn for_scanning(&mut self) -> (&[Lens], f32, &mut UseSet) {
        (&self.lenses, self.travel, &mut self.near)
    }

    /// Measures those uses. It leaves out one that never passes `tail`.
    pub fn finish(&mut self, player_boost: f32, tail: Short) {
        let Self { near, densities, places, .. } = self;
        for start in (0..near.len()).step_by(BATCH) {
            // A use's steps are gathered first, so that its texture is visited once.
            let (rows, mut found) = (start..near.len().min(start + BATCH), [Densities::default(); BATCH]);
            for (step, lenses) in self.lenses.chunks(self.lenses.len() / self.times.len()).enumerate() {
                near.scan(rows.clone(), &Scan { lenses, player_boost, is_hidden: false }, 1.0, |row, _, sample| {
                    found[row % BATCH].visible[step % MOST_STEPS] = sample.short(Lane::AtEdge);
                    found[row % BATCH].bulk[step % MOST_STEPS] = sample.short(Lane::Bulk);
                });
            }
            for (row, found) in rows.zip(&found).filter(|(_, found)| peak(&found.visible) > tail) {
                let texture = near.texture(row).slot();
                let place = grown(places, texture);
                if *place == 0 {
                    densities.push((texture, Densities::default()));
                    *place = densities.len() as u32;
                }
                let known = &mut densities[*place as usize - 1].1;
                known.visible = std::array::from_fn(|step| known.visible[step].max(found.visible[step]));
                known.bulk = std::array::from_fn(|step| known.bulk[step].max(found.bulk[step]));
            }
        }
    }

    /// Those that have an outlook.
    pub fn textures(&self) -> impl Iterator<Item = usize> {
        self.densities.iter().map(|(texture, _)| *texture)
    }

    /// `None` if it will not be seen.
    pub fn outlook(&self, texture: usize) -> Option<Outlook<'_>> {
        let place = self.places.get(texture)?.checked_sub(1)?;
        Some(Outlook { times: &self.times, densities: &self.densities[place as usize].1 })
    }
}
