//! A view, prepared for measuring many boxes.

use super::coverage::Patch;
use crate::plan::Projection;
use crate::plan::scene::{Bounds, Vector, View, cross, difference, dot, length};

/// How far outside the frustum a use is at its edge, and near its edge, as shares of the use's distance.
const EDGE: f32 = 0.03;
const NEAR_EDGE: f32 = 0.1;
/// A box at the edge of the screen counts as this much on it, across and up, so that its figure is steady.
const LEAST_ON_SCREEN: f32 = 0.1;
/// The depth of a box that the camera is in.
const NEAREST: f32 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::plan) struct Frustum {
    pub position: Vector,
    forward: Vector,
    right: Vector,
    up: Vector,
    /// Across and up, at a depth of one.
    half_screen: [f32; 2],
    /// The near and the far side of an orthographic frustum's box.
    depths: Option<[f32; 2]>,
    /// Of the angle to a corner of the screen.
    corner_cosine: f32,
    /// Pixels that one world unit covers at a depth of one, with bias and boost.
    pub pixels: f32,
    /// It stands for a camera that is yet to come, and will see the maps that are hidden now.
    pub is_location: bool,
}

pub(in crate::plan) struct Sight {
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
pub(in crate::plan) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(in crate::plan) fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

pub(in crate::plan) fn center_and_half(bounds: Bounds) -> (Vector, Vector) {
    let Bounds { min, max } = bounds;
    ([0, 1, 2].map(|i| (min[i] + max[i]) / 2.0), [0, 1, 2].map(|i| (max[i] - min[i]) / 2.0))
}

/// Right, up and forward, each of length one.
pub(in crate::plan) fn axes(view: &View) -> [Vector; 3] {
    let unit = |vector: Vector| (length(vector) > 1e-15).then(|| vector.map(|value| value / length(vector)));
    let forward = unit(view.forward).unwrap_or([0.0, 0.0, -1.0]);
    // A camera that looks straight up or down has no use for its up vector.
    let ups = [view.up, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]];
    let right = ups.into_iter().find_map(|up| unit(cross(forward, up))).unwrap_or_default();
    [right, cross(right, forward), forward]
}

/// How far a box reaches from its middle along `axis`.
#[inline(always)]
fn reach(half: Vector, axis: Vector) -> f32 {
    dot(half, [axis[0].abs(), axis[1].abs(), axis[2].abs()])
}

impl Frustum {
    pub fn new(view: &View) -> Self {
        let ([right, up, forward], [width, height]) = (axes(view), view.size.map(|pixels| pixels as f32));
        let (middle, half_screen, depths) = match view.projection {
            Projection::Perspective => {
                let tangent = (view.vertical_fov / 2.0).tan();
                ([0.0; 2], [tangent * width / height, tangent], None)
            }
            Projection::OffCentre { left, right, bottom, top } => {
                ([(left + right) / 2.0, (bottom + top) / 2.0], [(right - left) / 2.0, (top - bottom) / 2.0], None)
            }
            Projection::Orthographic { width, height, near, far } => {
                ([0.0; 2], [width / 2.0, height / 2.0], Some([near, far]))
            }
        };
        let across = if view.projection == Projection::Perspective { 0.0 } else { width / (2.0 * half_screen[0]) };
        let pixels = across.max(height / (2.0 * half_screen[1])) * view.boost * (-view.mip_bias).exp2();
        let corner_cosine = 1.0 / length([half_screen[0] + middle[0].abs(), half_screen[1] + middle[1].abs(), 1.0]);
        // An anisotropic sampler goes by the width of a pixel's footprint, which narrows by the cosine of its angle from
        // the view's axis. It is narrowest in the corners.
        let pixels = if view.anisotropy > 1.0 && depths.is_none() { pixels / corner_cosine } else { pixels };
        // Along sheared axes an off-centre frustum is a centred one, so it costs the scan nothing.
        let sheared = |axis, middle: f32| difference(axis, forward.map(|value| value * middle));
        let frustum = Self {
            position: view.position,
            forward,
            right: sheared(right, middle[0]),
            up: sheared(up, middle[1]),
            half_screen,
            corner_cosine,
            pixels,
            depths,
            is_location: false,
        };
        if frustum.is_orthographic() { Self { pixels: pixels * frustum.longer_side(), ..frustum } } else { frustum }
    }

    /// To within the edge of the screen.
    pub fn faces_like(&self, other: &Self) -> bool {
        length(difference(self.forward, other.forward)) < EDGE
    }

    pub fn is_orthographic(&self) -> bool {
        self.depths.is_some()
    }

    #[inline(always)]
    fn longer_side(&self) -> f32 {
        2.0 * larger(self.half_screen[0], self.half_screen[1])
    }

    /// The same optics at `position`, looking every way at once: with no axes, every box passes every plane.
    /// An orthographic one would then see the whole world, so it keeps its direction, and sees to any depth.
    pub fn all_around(self, position: Vector) -> Self {
        let moved = Self { position, is_location: true, ..self };
        match self.is_orthographic() {
            true => Self { depths: Some([f32::MIN, f32::MAX]), ..moved },
            false => Self { forward: [0.0; 3], right: [0.0; 3], up: [0.0; 3], ..moved },
        }
    }

    pub fn depth_of(&self, bounds: Bounds) -> f32 {
        let (center, half) = center_and_half(bounds);
        self.look(center, half).depth
    }

    fn look(&self, center: Vector, half: Vector) -> Sight {
        if self.is_orthographic() { self.look_along(center, half) } else { self.look_at(center, half) }
    }

    /// For all boxes inside this one: their least depth, and whether any could be near the frustum's edge.
    pub fn bound(&self, center: Vector, half: Vector) -> (f32, bool) {
        if self.is_orthographic() {
            let sight = self.look_along(center, half);
            return (sight.depth, sight.near_edge);
        }
        // The edge is wider for a box that is further away, by no more than this.
        let margin = 2.0 * length(half) * NEAR_EDGE;
        let (sight, to) = (self.look_at(center, half), difference(center, self.position));
        let farthest = dot(to, self.forward) + reach(half, self.forward);
        let past_side = |axis: Vector, tangent: f32| dot(to, axis).abs() - reach(half, axis) - farthest * tangent;
        let past =
            past_side(self.right, self.half_screen[0]).max(past_side(self.up, self.half_screen[1])).max(-farthest);
        (sight.depth, past <= length(to) * NEAR_EDGE + margin)
    }

    /// What a box on or near the screen covers of it, if nothing hides it. `weight` is its texel factor.
    pub fn patch(&self, center: Vector, half: Vector, weight: f32) -> Option<Patch> {
        let sight = Some(self.look(center, half)).filter(|sight| sight.near_edge)?;
        let to = difference(center, self.position);
        let (toward, depth, zoom) = if self.is_orthographic() {
            (self.forward, sight.depth, 1.0)
        } else {
            let depth = larger(larger(dot(to, self.forward), sight.depth), length(half) * 0.5);
            (to.map(|value| value / larger(length(to), NEAREST)), depth, depth)
        };
        let faces = [half[1] * half[2], half[0] * half[2], half[0] * half[1]];
        let area = 4.0 * reach(faces, toward);
        let on_screen = |axis: Vector, half_screen: f32| {
            let (offset, reach) = (dot(to, axis).abs(), larger(reach(half, axis), zoom * EDGE));
            let inside = (half_screen * zoom - offset + reach).min(2.0 * half_screen * zoom);
            (inside / (2.0 * reach)).clamp(LEAST_ON_SCREEN, 1.0)
        };
        let shown = area * on_screen(self.right, self.half_screen[0]) * on_screen(self.up, self.half_screen[1]);
        let screen = 4.0 * self.half_screen[0] * self.half_screen[1] * zoom * zoom;
        let scale = self.pixels / depth;
        Some(Patch {
            pixels: shown.min(screen) * scale * scale,
            density: weight * scale,
            corner_density: weight * self.pixels / sight.depth,
        })
    }

    /// For an orthographic frustum. All within a screen's length of its box is at one depth. Further out, depth is the
    /// distance to the box, or a large world would need all of its hidden mips at once.
    #[inline(always)]
    pub fn look_along(&self, center: Vector, half: Vector) -> Sight {
        let (to, [near, far]) = (difference(center, self.position), self.depths.unwrap_or_default());
        let (along, reach_along) = (dot(to, self.forward), reach(half, self.forward));
        let across = dot(to, self.right).abs() - self.half_screen[0];
        let up = dot(to, self.up).abs() - self.half_screen[1];
        let past_sides = larger(across - reach(half, self.right), up - reach(half, self.up));
        let past = larger(past_sides, larger(near - along, along - far) - reach_along);
        let depth = larger(past, self.longer_side());
        Sight {
            depth,
            bulk_depth: depth,
            // Every part of it needs the same, so none is a fringe.
            shows_middle: past <= 0.0,
            visible: past <= 0.0,
            at_edge: past <= self.longer_side() * EDGE,
            near_edge: past <= self.longer_side() * NEAR_EDGE,
        }
    }

    /// A pixel's footprint grows with depth, not with distance. The nearest point on screen is no nearer than the
    /// box's least depth, nor than its distance seen through a corner of the screen.
    #[inline(always)]
    pub fn look_at(&self, center: Vector, half: Vector) -> Sight {
        let to = difference(center, self.position);
        let outside = |axis: usize| larger(to[axis].abs() - half[axis], 0.0);
        let distance = length([outside(0), outside(1), outside(2)]);
        let (along, reach_along) = (dot(to, self.forward), reach(half, self.forward));
        let farthest = along + reach_along;
        let past_side = |axis: Vector, tangent: f32| dot(to, axis).abs() - reach(half, axis) - farthest * tangent;
        let past = larger(
            larger(past_side(self.right, self.half_screen[0]), past_side(self.up, self.half_screen[1])),
            -farthest,
        );
        let depth = larger(larger(along.abs() - reach_along, distance * self.corner_cosine), NEAREST);
        let is_within = |axis: Vector, tangent: f32| dot(to, axis).abs() <= along * tangent;
        let shows_middle = is_within(self.right, self.half_screen[0]) & is_within(self.up, self.half_screen[1]);
        Sight {
            depth,
            bulk_depth: smaller(larger(along, depth), 2.0 * depth),
            shows_middle,
            visible: past <= 0.0,
            at_edge: past <= distance * EDGE,
            near_edge: past <= distance * NEAR_EDGE,
        }
    }
}
