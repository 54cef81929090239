//! Where the cameras will be, at a few points of the near future.

use super::frustum::Frustum;
use crate::plan::scene::motion::Course;
use crate::plan::scene::{View, length};
use crate::plan::tuning::{FORECAST_STEP, STEP_CHANCE, Seconds};

/// It bounds the cost of a long look ahead.
const MOST_STEPS: f64 = 8.0;

#[derive(PartialEq)]
pub(crate) struct Step {
    /// From the start of the scan.
    pub time: f32,
    /// What its pixels count for. The steps and the present add up to one.
    pub weight: f32,
    /// One for each view.
    pub frustums: Vec<Frustum>,
}

/// It has no steps unless a camera has a course, or a use has.
#[derive(Default, PartialEq)]
pub(crate) struct Forecast {
    pub steps: Vec<Step>,
    /// If not, static uses will look as they do now.
    pub has_course: bool,
    /// The furthest that any camera goes.
    pub travel: f32,
}

impl Forecast {
    pub fn new(cameras: &[(View, Option<Course>)], is_any_use_moving: bool, look_ahead: Seconds) -> Self {
        let has_course = cameras.iter().any(|camera| camera.1.is_some());
        if look_ahead <= 0.0 || !has_course && !is_any_use_moving {
            return Self::default();
        }
        let count = (look_ahead / FORECAST_STEP).ceil().min(MOST_STEPS) as u8;
        let chance = |step: u8| STEP_CHANCE.powi(step.into());
        let step = |step| {
            let time = look_ahead as f32 * f32::from(step) / f32::from(count);
            let ahead =
                |(view, course): &(View, Option<Course>)| Frustum::new(&course.unwrap_or_default().ahead(view, time));
            let weight = chance(step) / (0..=count).map(chance).sum::<f32>();
            Step { time, weight, frustums: cameras.iter().map(ahead).collect() }
        };
        let speed = cameras.iter().flat_map(|camera| camera.1).map(|it| length(it.velocity)).fold(0.0, f32::max);
        Self { steps: (1..=count).map(step).collect(), has_course, travel: speed * look_ahead as f32 }
    }

    /// What the present leaves to the steps.
    pub fn weight(&self) -> f32 {
        self.steps.iter().map(|step| step.weight).sum()
    }
}
