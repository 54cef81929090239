//! Where a camera is going and turning, told apart from jitter and from cuts.

use std::collections::VecDeque;

use super::{Vector, View, cross, difference, dot, length};
use crate::plan::Seconds;

/// Motion is steady if it has kept its direction for this long, or for all of a shorter history.
const WINDOW: Seconds = 0.25;
/// A history is long enough with this many steps, or with `FEWEST_SLOW_STEPS` that span the window.
const FEWEST_STEPS: usize = 8;
const FEWEST_SLOW_STEPS: usize = 2;
const MOST_STEPS: usize = 256;
/// Speed is measured over this long. Longer would lag in a bend, and shorter would follow uneven frames.
const RECENT: Seconds = 0.06;
/// Of the distance travelled, the share that must be in one direction.
const STRAIGHTNESS: f32 = 0.9;
/// A step this many times the usual one is a cut.
const CUT: f32 = 8.0;
/// Nobody keeps turning for ever, so a forecast turns no further than this, in radians.
const FURTHEST_TURN: f32 = 1.5;

/// The recent values of one vector, newest first.
#[derive(Default)]
struct Trail(VecDeque<(Seconds, Vector)>);

impl Trail {
    /// Says whether it jumped.
    fn record(&mut self, time: Seconds, value: Vector) -> bool {
        let step = self.0.front().map_or(0.0, |last| length(difference(value, last.1)));
        let has_jumped = self.0.len() > 1 && step > CUT * self.path_length() / (self.0.len() - 1) as f32;
        if has_jumped {
            self.0.clear();
        }
        self.0.push_front((time, value));
        let recent = self.0.iter().take_while(|sample| time - sample.0 <= WINDOW).count();
        self.0.truncate((recent + 1).clamp(FEWEST_SLOW_STEPS + 1, MOST_STEPS));
        has_jumped
    }

    fn path_length(&self) -> f32 {
        self.0.iter().zip(self.0.iter().skip(1)).map(|(a, b)| length(difference(a.1, b.1))).sum()
    }

    /// An earlier value, the latest one and the time between them, if it is going somewhere.
    fn steady_step(&self) -> Option<(Vector, Vector, f32)> {
        let (&(now, latest), &(then, oldest)) = (self.0.front()?, self.0.back()?);
        let steps = self.0.len() - 1;
        let is_known = steps >= FEWEST_STEPS || steps >= FEWEST_SLOW_STEPS && now - then > WINDOW;
        let is_steady =
            is_known && self.0[1].1 != latest && length(difference(latest, oldest)) > STRAIGHTNESS * self.path_length();
        let &(then, earlier) = self.0.iter().find(|sample| now - sample.0 >= RECENT).or(self.0.back())?;
        (is_steady && now > then).then_some((earlier, latest, (now - then) as f32))
    }
}

/// How a camera is moving.
#[derive(Clone, Copy, Default)]
pub(in crate::plan) struct Course {
    pub velocity: Vector,
    /// A unit axis, and radians a second about it.
    turn: Option<(Vector, f32)>,
}

impl Course {
    /// Where `view` will be after `time`.
    pub fn ahead(&self, view: &View, time: f32) -> View {
        let turned = |vector: Vector| {
            let Some((axis, rate)) = self.turn else { return vector };
            let (sine, cosine) = (rate * time).min(FURTHEST_TURN).sin_cos();
            let (across, along) = (cross(axis, vector), dot(axis, vector) * (1.0 - cosine));
            [0, 1, 2].map(|i| vector[i] * cosine + across[i] * sine + axis[i] * along)
        };
        let position = [0, 1, 2].map(|i| view.position[i] + self.velocity[i] * time);
        View { position, forward: turned(view.forward), up: turned(view.up), ..*view }
    }
}

#[derive(Default)]
pub(in crate::plan) struct Motion {
    positions: Trail,
    directions: Trail,
}

impl Motion {
    /// Records a frame, and says whether the camera jumped.
    pub fn record(&mut self, time: Seconds, view: &View) -> bool {
        self.directions.record(time, view.forward.map(|value| value / length(view.forward)));
        self.positions.record(time, view.position)
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.positions.0.iter_mut().for_each(|(_, position)| *position = difference(*position, to));
    }

    /// `None` unless it moves or turns steadily.
    pub fn course(&self) -> Option<Course> {
        let velocity = self.positions.steady_step().map(|(from, to, time)| difference(to, from).map(|way| way / time));
        let turn = self.directions.steady_step().and_then(|(from, to, time)| {
            let (axis, sine) = (cross(from, to), length(cross(from, to)));
            (sine > 1e-5).then(|| (axis.map(|value| value / sine), sine.atan2(dot(from, to)) / time))
        });
        (velocity.is_some() || turn.is_some()).then(|| Course { velocity: velocity.unwrap_or_default(), turn })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(frames: u16, rate: f32, view: impl Fn(f32) -> View) -> Option<Course> {
        let mut motion = Motion::default();
        for time in (0..=frames).map(|frame| f32::from(frame) / rate) {
            motion.record(time.into(), &view(time));
        }
        motion.course()
    }

    fn camera(x: f32, yaw: f32) -> View {
        View::new([x, 0.0, 0.0], [yaw.cos(), 0.0, yaw.sin()], 1.0, [100, 100])
    }

    #[test]
    fn steady_motion_is_carried_on_at_any_frame_rate() {
        let path = |time| camera(40.0 * time, 0.5 * time);
        for (frames, rate) in [(60, 60.0), (5, 5.0), (240, 240.0)] {
            let foreseen = after(frames, rate, path).unwrap().ahead(&path(1.0), 1.0);
            assert!(length(difference(foreseen.position, path(2.0).position)) < 0.01);
            assert!(length(difference(foreseen.forward, path(2.0).forward)) < 0.01);
        }
    }

    #[test]
    fn jitter_and_cuts_are_no_course() {
        assert!(after(60, 60.0, |time| camera((time * 70.0).sin(), (time * 50.0).sin() / 100.0)).is_none());
        assert!(after(60, 60.0, |time| camera(if time < 0.95 { 0.0 } else { 500.0 }, 0.0)).is_none());
    }
}
