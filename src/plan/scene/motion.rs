//! Where a camera or a use is going, told apart from jitter and from cuts.

use std::collections::VecDeque;

use super::{Vector, View, cross, difference, dot, length};
use crate::plan::tuning::{CUT, EDGES, FLICK_FRAMES, FURTHEST_TURN, MOTION_SPAN, Seconds};

/// It bounds a trail while the clock stands still.
const MOST_SAMPLES: usize = 256;

fn velocity([(from_time, from), (to_time, to)]: [(Seconds, Vector); 2]) -> Vector {
    difference(to, from).map(|way| way / (to_time - from_time) as f32)
}

/// Whether two velocities, one after the other, are of one motion. Not if either is not a number.
fn agree(earlier: Vector, later: Vector) -> bool {
    length(difference(later, earlier)) <= 0.75 * length(later).max(length(earlier))
}

/// The recent values of one vector, newest first.
#[derive(Default)]
struct Trail(VecDeque<(Seconds, Vector)>);

impl Trail {
    fn record(&mut self, time: Seconds, value: Vector) {
        self.0.push_front((time, value));
        let end = self.before(0, MOTION_SPAN).and_then(|middle| self.before(middle, MOTION_SPAN));
        self.0.truncate(end.map_or(MOST_SAMPLES, |end| MOST_SAMPLES.min(end + 1)));
    }

    /// The newest sample that is at least `span` older than the one at `index`.
    fn before(&self, index: usize, span: Seconds) -> Option<usize> {
        let time = self.0.get(index)?.0;
        self.0.iter().position(|sample| time - sample.0 >= span)
    }

    fn steps(&self) -> impl Iterator<Item = f32> {
        self.0.iter().zip(self.0.iter().skip(1)).map(|(a, b)| length(difference(a.1, b.1)))
    }

    /// The ends of the latest span of this length.
    fn latest(&self, span: Seconds) -> Option<[(Seconds, Vector); 2]> {
        Some([self.0[self.before(0, span)?], self.0[0]])
    }

    /// The latest step, if it is larger than a tremble. A flick is over before it could be steady.
    fn flick(&self) -> Option<[(Seconds, Vector); 2]> {
        self.latest(Seconds::MIN_POSITIVE).filter(|[from, to]| length(difference(to.1, from.1)) > EDGES[0])
    }

    /// The ends of the latest two spans, if the speed has held up to now and the way was nearly straight.
    fn steady(&self) -> Option<[(Seconds, Vector); 3]> {
        let middle = self.before(0, MOTION_SPAN)?;
        let [first, middle, last] = [self.before(middle, MOTION_SPAN)?, middle, 0].map(|index| self.0[index]);
        let is_straight = length(difference(last.1, first.1)) > 0.9 * self.steps().sum::<f32>();
        let [earlier, later, latest] = [[first, middle], [middle, last], self.latest(MOTION_SPAN / 2.0)?].map(velocity);
        (is_straight && agree(earlier, later) && agree(later, latest)).then_some([first, middle, last])
    }
}

/// A rotation that goes on. The default is none.
#[derive(Clone, Copy, Default)]
struct Turn {
    axis: Vector,
    /// Radians a second.
    rate: f32,
    /// For how long it is believed to.
    lasts: f32,
}

impl Turn {
    fn between(from: Vector, to: Vector, time: Seconds) -> Self {
        let (axis, sine) = (cross(from, to), length(cross(from, to)));
        match sine > 1e-5 * dot(from, to).abs() {
            true => {
                let rate = sine.atan2(dot(from, to)) / time as f32;
                Self { axis: axis.map(|value| value / sine), rate, lasts: FURTHEST_TURN / rate }
            }
            false => Self::default(),
        }
    }

    fn apply(self, vector: Vector, time: f32) -> Vector {
        let (sine, cosine) = (self.rate * time).sin_cos();
        let (across, along) = (cross(self.axis, vector), dot(self.axis, vector) * (1.0 - cosine));
        [0, 1, 2].map(|i| vector[i] * cosine + across[i] * sine + self.axis[i] * along)
    }
}

/// How a camera is moving: along an arc, while it looks round.
#[derive(Clone, Copy, Default)]
pub(crate) struct Course {
    pub velocity: Vector,
    bend: Turn,
    turn: Turn,
    /// What its picture is about to be magnified by, in octaves.
    zoom: f32,
    /// It turns or zooms too suddenly to be steady.
    pub is_flick: bool,
}

impl Course {
    /// Where `view` will be after `time`. The sharper it turns, the less far that is known.
    pub fn ahead(&self, view: &View, time: f32) -> View {
        let until = |turn: Turn| if turn.rate > 0.0 { time.min(turn.lasts) } else { time };
        let (driven, half_bend) = (until(self.bend), self.bend.rate * until(self.bend) / 2.0);
        let chord = if half_bend > 0.0 { driven * half_bend.sin() / half_bend } else { driven };
        let way = self.bend.apply(self.velocity, driven / 2.0);
        let position = [0, 1, 2].map(|i| view.position[i] + way[i] * chord);
        let [forward, up] = [view.forward, view.up].map(|vector| self.turn.apply(vector, until(self.turn)));
        View { position, forward, up, ..*view }.magnified(self.zoom.exp2())
    }
}

#[derive(Default)]
pub(crate) struct CameraMotion {
    positions: Trail,
    directions: Trail,
    /// In octaves, on the first axis.
    magnifications: Trail,
}

impl CameraMotion {
    /// Records a frame, and says whether the camera jumped.
    pub fn record(&mut self, time: Seconds, view: &View) -> bool {
        self.positions.record(time, view.position);
        let longest = self.positions.steps().skip(1).reduce(f32::max);
        let has_jumped = self.positions.steps().next().zip(longest).is_some_and(|(step, longest)| step > CUT * longest);
        if has_jumped {
            self.directions.0.clear();
            self.magnifications.0.clear();
        }
        self.directions.record(time, view.forward.map(|value| value / length(view.forward)));
        self.magnifications.record(time, [-view.half_height().log2(), 0.0, 0.0]);
        has_jumped
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.positions.0.iter_mut().for_each(|(_, position)| *position = difference(*position, to));
    }

    /// `None` unless it moves or turns steadily, or flicks.
    pub fn course(&self) -> Option<Course> {
        let steady = self.directions.steady().map(|[_, (then, from), (now, to)]| Turn::between(from, to, now - then));
        let flick = self.directions.flick().filter(|_| steady.is_none()).map(|[(then, from), (now, to)]| {
            let turn = Turn::between(from, to, now - then);
            Turn { lasts: turn.lasts.min((now - then) as f32 * FLICK_FRAMES), ..turn }
        });
        let zoom = self.magnifications.flick().map(|[from, to]| ((to.1[0] - from.1[0]) * FLICK_FRAMES).clamp(0.0, 2.0));
        let drive = self.positions.steady().map(|[first, middle, last]| {
            // Each velocity is that of its span's middle.
            let [earlier, later] = [[first, middle], [middle, last]].map(velocity);
            let bend = Turn::between(earlier, later, (last.0 - first.0) / 2.0);
            Course { velocity: bend.apply(later, (last.0 - middle.0) as f32 / 2.0), bend, ..Course::default() }
        });
        let (turn, is_flick) = (steady.or(flick), flick.is_some() || zoom.is_some());
        let course =
            Course { turn: turn.unwrap_or_default(), zoom: zoom.unwrap_or(0.0), is_flick, ..drive.unwrap_or_default() };
        (drive.is_some() || turn.is_some() || is_flick).then_some(course)
    }
}

/// How a dynamic use has moved. All are sampled together, once in each span.
#[derive(Clone, Copy)]
pub(crate) struct UseMotion {
    center: Vector,
    velocity: Vector,
    is_steady: bool,
}

impl UseMotion {
    pub fn new(center: Vector) -> Self {
        Self { center, velocity: [f32::NAN; 3], is_steady: false }
    }

    /// `None` until it is known, and while it is erratic.
    pub fn velocity(&self) -> Option<Vector> {
        self.is_steady.then_some(self.velocity)
    }

    pub fn sample(&mut self, center: Vector, elapsed: Seconds) {
        let velocity = velocity([(0.0, self.center), (elapsed, center)]);
        *self = Self { center, velocity, is_steady: agree(self.velocity, velocity) };
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.center = difference(self.center, to);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(frames: u16, rate: f32, view: impl Fn(f32) -> View) -> Option<Course> {
        let mut motion = CameraMotion::default();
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
    fn a_camera_that_moves_less_often_than_it_is_drawn_has_a_course_in_every_frame() {
        for frames in 144..160 {
            let course = after(frames, 144.0, |time| camera(40.0 * (time * 30.0).floor() / 30.0, 0.0));
            assert!((30.0..50.0).contains(&course.unwrap().velocity[0]));
        }
    }

    #[test]
    fn jitter_and_cuts_are_no_course() {
        assert!(after(60, 60.0, |time| camera((time * 70.0).sin(), (time * 50.0).sin() / 100.0)).is_none());
        assert!(after(60, 60.0, |time| camera(if time < 0.95 { 0.0 } else { 500.0 }, 0.0)).is_none());
    }
}
