//! A view, prepared for measuring many boxes.

use crate::plan::scene::projection::Projection;
use crate::plan::scene::{Bounds, Vector, View, axes, center_and_half, difference, dot, length};
use crate::plan::tuning::{EDGE_SHARE, EDGES, UNZOOMED};

/// The depth of a box that the camera is in.
const NEAREST: f32 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frustum {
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
    /// The share of that which a use counts at when it is far outside. It is under one while the view is zoomed.
    pub unzoomed: f32,
    /// It stands for a camera that is yet to come, and will see the maps that are hidden now.
    pub is_location: bool,
}

/// Where a box is, to a frustum.
#[derive(Clone, Copy)]
pub(crate) struct Sight {
    /// Of its nearest point that could be on screen.
    pub depth: f32,
    /// How far it is outside. It is not above zero if the box is in the frustum.
    pub outside: f32,
    distance: f32,
}

impl Sight {
    #[inline(always)]
    pub fn is_visible(self) -> bool {
        self.outside <= 0.0
    }

    #[inline(always)]
    pub fn is_well_inside(self) -> bool {
        self.outside <= -self.distance * EDGES[0]
    }

    #[inline(always)]
    pub fn is_at_edge(self) -> bool {
        self.outside <= self.distance * EDGES[0]
    }

    #[inline(always)]
    pub fn is_near_edge(self) -> bool {
        self.outside <= self.distance * EDGES[1]
    }

    /// What its pixels count for: all near the edge, and none twice as far out. If they came in one step, a camera that
    /// trembles could swap mips on screen.
    #[inline(always)]
    pub fn presence(self) -> f32 {
        let left = smaller(larger(2.0 - self.outside / larger(self.distance * EDGES[1], NEAREST), 0.0), 1.0);
        left * left * left
    }
}

/// What a box covers of the screen, if nothing hides it.
#[derive(Clone, Copy)]
pub(crate) struct Silhouette {
    /// When the camera faces it.
    pub pixels: f32,
    /// The share of those that is on screen, for a box that is near the edge or inside it.
    pub on_screen: f32,
    /// Pixels for a world unit, over most of it.
    pub scale: f32,
}

/// `f32::max` handles NaN, which keeps it from becoming one vector instruction.
#[inline(always)]
pub(crate) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

/// How far a box reaches from its middle along `axis`.
#[inline(always)]
fn reach(half: Vector, axis: Vector) -> f32 {
    dot(half, [axis[0].abs(), axis[1].abs(), axis[2].abs()])
}

impl View {
    /// The depth at which the scheduler takes a use with these bounds to be: that of its nearest visible point.
    /// To an orthographic view, all that is in or near its box is as far away as the screen's longer side is long.
    pub fn assumed_distance(&self, bounds: Bounds) -> f32 {
        Frustum::new(self).depth_of(bounds)
    }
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
            unzoomed: if depths.is_some() { 1.0 } else { (half_screen[0].min(half_screen[1]) / UNZOOMED).min(1.0) },
            is_location: false,
        };
        if frustum.is_orthographic() { Self { pixels: pixels * frustum.longer_side(), ..frustum } } else { frustum }
    }

    pub fn is_orthographic(&self) -> bool {
        self.depths.is_some()
    }

    #[inline(always)]
    fn longer_side(&self) -> f32 {
        2.0 * larger(self.half_screen[0], self.half_screen[1])
    }

    /// The view's optics, looking every way at once: with no axes, every box passes every plane. An orthographic one
    /// would then see the whole world, so it keeps its direction, and sees to any depth.
    pub fn all_around(view: &View) -> Self {
        let ahead = Self::of_location(view);
        match ahead.is_orthographic() {
            true => Self { depths: Some([f32::MIN, f32::MAX]), ..ahead },
            false => Self { forward: [0.0; 3], right: [0.0; 3], up: [0.0; 3], ..ahead },
        }
    }

    /// A view that is not drawn yet.
    pub fn of_location(view: &View) -> Self {
        Self { is_location: true, ..Self::new(view) }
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
            return (sight.depth, sight.is_near_edge());
        }
        // The edge is wider for a box that is further away, by no more than this.
        let margin = 2.0 * length(half) * EDGES[1];
        let (sight, to) = (self.look_at(center, half), difference(center, self.position));
        let farthest = dot(to, self.forward) + reach(half, self.forward);
        let past_side = |axis: Vector, tangent: f32| dot(to, axis).abs() - reach(half, axis) - farthest * tangent;
        let past =
            past_side(self.right, self.half_screen[0]).max(past_side(self.up, self.half_screen[1])).max(-farthest);
        (sight.depth, past <= length(to) * EDGES[1] + margin)
    }

    #[inline(always)]
    pub fn silhouette<const IS_ORTHOGRAPHIC: bool>(&self, center: Vector, half: Vector, sight: Sight) -> Silhouette {
        let (to, radius) = (difference(center, self.position), length(half));
        let faces = [half[1] * half[2], half[0] * half[2], half[0] * half[1]];
        let (area, depth, screen_scale) = if IS_ORTHOGRAPHIC {
            (reach(faces, self.forward), sight.depth, self.pixels / sight.depth)
        } else {
            // From inside, a box shows all of its faces.
            let toward = [larger(to[0].abs(), half[0]), larger(to[1].abs(), half[1]), larger(to[2].abs(), half[2])];
            let depth = larger(larger(dot(to, self.forward), sight.depth), radius * 0.5);
            (dot(faces, toward) / larger(length(toward), NEAREST), depth, self.pixels)
        };
        let (scale, screen) = (self.pixels / depth, self.half_screen[0] * self.half_screen[1]);
        let inside = -sight.outside / larger(2.0 * radius, sight.distance * EDGES[1]);
        Silhouette {
            pixels: 4.0 * smaller(area * scale * scale, screen * screen_scale * screen_scale),
            on_screen: smaller(larger(inside, EDGE_SHARE), 1.0),
            scale,
        }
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
        Sight { depth: larger(past, self.longer_side()), outside: past, distance: self.longer_side() }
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
        Sight { depth, outside: past, distance }
    }
}
