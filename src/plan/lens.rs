//! A view, prepared for measuring many boxes.

use super::scene::{Bounds, Vector, View, cross, difference, dot, length};

/// How far outside the frustum a use is at its edge, and near its edge, as shares of the use's distance.
const EDGE: f32 = 0.03;
const NEAR_EDGE: f32 = 0.1;
/// The depth of a box that the camera is in.
const NEAREST: f32 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lens {
    pub position: Vector,
    forward: Vector,
    right: Vector,
    up: Vector,
    /// Of half the field of view, across and up.
    tangents: [f32; 2],
    /// Of the angle to a corner of the screen.
    corner_cosine: f32,
    /// Pixels that one world unit covers at a depth of one, with bias and boost.
    pub pixels: f32,
    /// It stands for a camera that is yet to come, and will see the maps that are hidden now.
    pub is_location: bool,
}

pub(super) struct Sight {
    pub depth: f32,
    /// That of the box's middle, and at most twice `depth`: most of a large box may lie at any depth.
    pub bulk_depth: f32,
    pub shows_middle: bool,
    pub visible: bool,
    pub at_edge: bool,
    pub near_edge: bool,
}

/// `f32::max` handles NaN, which keeps it from becoming one vector instruction.
#[inline(always)]
pub(super) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

pub(super) fn center_and_half(bounds: Bounds) -> (Vector, Vector) {
    let Bounds { min, max } = bounds;
    ([0, 1, 2].map(|i| (min[i] + max[i]) / 2.0), [0, 1, 2].map(|i| (max[i] - min[i]) / 2.0))
}

impl Lens {
    pub fn new(view: &View) -> Self {
        let unit = |vector: Vector| (length(vector) > 1e-15).then(|| vector.map(|value| value / length(vector)));
        let forward = unit(view.forward).unwrap_or([0.0, 0.0, -1.0]);
        // A camera that looks straight up or down has no use for its up vector.
        let ups = [view.up, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]];
        let right = ups.into_iter().find_map(|up| unit(cross(forward, up))).unwrap_or_default();
        let [width, height] = view.size.map(|pixels| pixels as f32);
        let tangent = (view.vertical_fov / 2.0).tan();
        let tangents = [tangent * width / height, tangent];
        Self {
            position: view.position,
            forward,
            right,
            up: cross(right, forward),
            tangents,
            corner_cosine: 1.0 / length([tangents[0], tangents[1], 1.0]),
            pixels: height / (2.0 * tangent) * view.boost * (-view.mip_bias).exp2(),
            is_location: false,
        }
    }

    /// The same optics at `position`, looking every way at once: with no axes, every box passes every plane.
    pub fn all_around(self, position: Vector) -> Self {
        Self { position, forward: [0.0; 3], right: [0.0; 3], up: [0.0; 3], is_location: true, ..self }
    }

    pub fn depth_of(&self, bounds: Bounds) -> f32 {
        let (center, half) = center_and_half(bounds);
        self.look_at(center, half).depth
    }

    /// A pixel's footprint grows with depth, not with distance. The nearest point on screen is no nearer than the
    /// box's least depth, nor than its distance seen through a corner of the screen.
    #[inline(always)]
    pub fn look_at(&self, center: Vector, half: Vector) -> Sight {
        let to = difference(center, self.position);
        let outside = |axis: usize| larger(to[axis].abs() - half[axis], 0.0);
        let distance = length([outside(0), outside(1), outside(2)]);
        let reach = |axis: Vector| dot(half, [axis[0].abs(), axis[1].abs(), axis[2].abs()]);
        let (along, reach_along) = (dot(to, self.forward), reach(self.forward));
        let farthest = along + reach_along;
        let past_side = |axis: Vector, tangent: f32| dot(to, axis).abs() - reach(axis) - farthest * tangent;
        let past =
            larger(larger(past_side(self.right, self.tangents[0]), past_side(self.up, self.tangents[1])), -farthest);
        let depth = larger(larger(along.abs() - reach_along, distance * self.corner_cosine), NEAREST);
        let is_within = |axis: Vector, tangent: f32| dot(to, axis).abs() <= along * tangent;
        let shows_middle = is_within(self.right, self.tangents[0]) & is_within(self.up, self.tangents[1]);
        Sight {
            depth,
            bulk_depth: -larger(-larger(along, depth), -2.0 * depth),
            shows_middle,
            visible: past <= 0.0,
            at_edge: past <= distance * EDGE,
            near_edge: past <= distance * NEAR_EDGE,
        }
    }
}
