//! What moving cameras will need, and when: the uses near them, measured from points along their courses.

use super::frustum::Frustum;
use super::kernel::Rows;
use super::sample::{Foreseen, Lane, Sample, Short};
use crate::plan::Seconds;
use crate::plan::scene::motion::Course;
use crate::plan::scene::{Vector, View, difference, length};

const MOST_STEPS: usize = 16;
const SHORTEST_STEP: Seconds = 1.0 / 32.0;

/// Densities at each step of a forecast.
#[derive(Clone, Copy, Default)]
pub(in crate::plan) struct Densities {
    visible: [Short; MOST_STEPS],
    bulk: [Short; MOST_STEPS],
}

impl Densities {
    pub fn peak(&self) -> Short {
        Short(self.visible.iter().fold(0, |peak, density| peak.max(density.0)))
    }

    pub fn merge(&mut self, other: &Self) {
        self.visible = std::array::from_fn(|step| self.visible[step].max(other.visible[step]));
        self.bulk = std::array::from_fn(|step| self.bulk[step].max(other.bulk[step]));
    }
}

/// A span of the future, in seconds from the cycle's start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::plan) struct Span {
    pub from: f32,
    /// `None` if it outlasts the forecast.
    pub until: Option<f32>,
}

/// One texture's part of a forecast.
#[derive(Clone, Copy)]
pub(in crate::plan) struct Outlook<'a> {
    times: &'a [f32],
    densities: &'a Densities,
}

impl Outlook<'_> {
    /// The span of the steps at which its visible density and its bulk's meet `calls_for_it`.
    pub fn span(&self, calls_for_it: impl Fn(f32, f32) -> bool) -> Option<Span> {
        let Densities { visible, bulk } = self.densities;
        let mut steps = (0..self.times.len()).filter(|&step| calls_for_it(visible[step].get(), bulk[step].get()));
        let first = steps.next()?;
        let last = steps.next_back().unwrap_or(first);
        Some(Span { from: self.times[first], until: self.times.get(last + 1).copied() })
    }
}

/// It is empty unless a camera has a course.
#[derive(Default)]
pub(in crate::plan) struct Forecast {
    times: Vec<f32>,
    /// At each of those times, one for each view.
    pub frustums: Vec<Frustum>,
    /// The furthest that any camera goes.
    pub travel: f32,
}

impl Forecast {
    pub fn new(cameras: &[(View, Option<Course>)], now: Seconds, look_ahead: Seconds) -> Self {
        if look_ahead <= 0.0 || cameras.iter().all(|camera| camera.1.is_none()) {
            return Self::default();
        }
        // Steps lie on a fixed grid of time, so that cycle after cycle samples the same points, and agrees.
        let step = (look_ahead / (MOST_STEPS - 1) as f64).log2().ceil().exp2().max(SHORTEST_STEP);
        let count = ((look_ahead / step).ceil() as usize + 1).min(MOST_STEPS);
        let times: Vec<_> = (1..=count).map(|index| (step * index as f64 - now % step) as f32).collect();
        let frustums_at = |&time: &f32| {
            cameras.iter().map(move |(view, course)| Frustum::new(&course.unwrap_or_default().ahead(view, time)))
        };
        let speed =
            cameras.iter().flat_map(|camera| camera.1).map(|course| length(course.velocity)).fold(0.0, f32::max);
        Self { frustums: times.iter().flat_map(frustums_at).collect(), travel: speed * times[count - 1], times }
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.frustums.iter_mut().for_each(|frustum| frustum.position = difference(frustum.position, to));
    }

    pub fn is_running(&self) -> bool {
        !self.times.is_empty()
    }

    fn views(&self) -> usize {
        self.frustums.len() / self.times.len()
    }

    /// Hands `merge` what each use that passes `tail` comes to, with its texture's index.
    pub fn sum_up(&self, uses: &Rows<'_>, tail: Short, merge: impl FnMut(usize, Foreseen)) {
        if self.is_running() && uses.is_ahead {
            uses.foresee(self.frustums.split_at(self.frustums.len() - self.views()).into(), tail, merge);
        }
    }

    /// Each use's densities, which cost several times as much as their sum.
    pub fn step_by_step(&self, uses: &Rows<'_>) -> Vec<Densities> {
        let mut found = vec![Densities::default(); uses.rows.len()];
        for (step, frustums) in self.frustums.chunks(self.views()).enumerate() {
            let note = |row: usize, _, sample: Sample| {
                let densities = &mut found[row - uses.rows.start];
                densities.visible[step] = sample.short(Lane::AtEdge);
                densities.bulk[step] = sample.short(Lane::Bulk);
            };
            uses.measure(frustums, |_| true, note);
        }
        found
    }

    /// `None` if it will not be seen.
    pub fn outlook<'a>(&'a self, densities: &'a Densities) -> Option<Outlook<'a>> {
        (densities.peak() > Short(0)).then_some(Outlook { times: &self.times, densities })
    }
}
