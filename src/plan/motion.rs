//! A camera's velocity, told apart from jitter and from cuts.

use std::collections::VecDeque;

use super::Seconds;
use super::scene::{Vector, difference, length};

const WINDOW: Seconds = 0.4;
const FEWEST_STEPS: usize = 8;
const MOST_STEPS: usize = 256;
/// Of the distance travelled, the share that must be in one direction.
const STRAIGHTNESS: f32 = 0.9;
/// A step this many times the usual one is a cut.
const CUT: f32 = 8.0;

#[derive(Default)]
pub(super) struct Motion {
    /// Newest first.
    trail: VecDeque<(Seconds, Vector)>,
}

impl Motion {
    /// Records a frame, and says whether the camera jumped.
    pub fn record(&mut self, time: Seconds, position: Vector) -> bool {
        let step = self.trail.front().map_or(0.0, |last| length(difference(position, last.1)));
        let is_cut = self.trail.len() > 1 && step > CUT * self.path_length() / (self.trail.len() - 1) as f32;
        if is_cut {
            self.trail.clear();
        }
        self.trail.push_front((time, position));
        let recent = self.trail.iter().take_while(|sample| time - sample.0 <= WINDOW).count();
        self.trail.truncate(recent.clamp(FEWEST_STEPS + 1, MOST_STEPS));
        is_cut
    }

    /// How far the camera will go in `time`, if it is going somewhere.
    pub fn travel(&self, time: Seconds) -> Option<Vector> {
        let (&(now, position), &(then, earlier)) = (self.trail.front()?, self.trail.back()?);
        let travel = difference(position, earlier);
        let is_moving = self.trail.len() > FEWEST_STEPS && self.trail[1].1 != position && now > then && time > 0.0;
        let scale = (time / (now - then)) as f32;
        (is_moving && length(travel) > STRAIGHTNESS * self.path_length()).then(|| travel.map(|length| length * scale))
    }

    fn path_length(&self) -> f32 {
        self.trail.iter().zip(self.trail.iter().skip(1)).map(|(a, b)| length(difference(a.1, b.1))).sum()
    }
}
