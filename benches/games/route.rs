//! A way through the town's streets.

use fastrand::Rng;

use crate::town::{BLOCKS, PITCH, crossing};
use crate::vector::Vector;

/// More than the fastest game passes.
const CROSSINGS: usize = 40;
/// A corner is rounded over this many metres.
const BEND: f32 = 16.0;

pub struct Route(Vec<Vector>);

impl Route {
    /// It turns at about one crossing in three, and never back.
    pub fn new(random: &mut Rng) -> Self {
        let (mut at, mut step) = ([(); 2].map(|()| random.i32(2..BLOCKS - 1)), [1, 0]);
        let mut crossings = Vec::new();
        while crossings.len() < CROSSINGS {
            let [x, z] = step;
            let turned = [[-z, x], [z, -x]].get(random.usize(..6)).copied().unwrap_or(step);
            let next = [at[0] + turned[0], at[1] + turned[1]];
            if next.iter().all(|index| (0..=BLOCKS).contains(index)) {
                crossings.push(crossing(at));
                (at, step) = (next, turned);
            }
        }
        Self(crossings)
    }

    fn on_centre_line(&self, metres: f32) -> Vector {
        let blocks = metres / PITCH + 1.0;
        let [from, to] = [0, 1].map(|next| self.0[blocks as usize + next]);
        from + (to - from) * blocks.fract()
    }

    /// The point on the ground after `metres`.
    pub fn at(&self, metres: f32) -> Vector {
        const SAMPLES: u8 = 32;
        let sample = |index| self.on_centre_line(metres + BEND * ((f32::from(index) + 0.5) / f32::from(SAMPLES) - 0.5));
        (1..SAMPLES).map(sample).fold(sample(0), |sum, point| sum + point) * f32::from(SAMPLES).recip()
    }

    pub fn yaw(&self, metres: f32) -> f32 {
        (self.at(metres + 1.0) - self.at(metres - 1.0)).yaw()
    }
}
