//! The volume that a view sees, and how it follows from a renderer's matrices.

use serde::{Deserialize, Serialize};

use super::{View, axes, check_factor, check_point};
use crate::{Error, Result};

/// The volume that a [`View`] sees. Up is the view's, and right is `forward × up`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Projection {
    /// A centred frustum with square pixels, from [`View::vertical_fov`] and [`View::size`].
    #[default]
    Perspective,
    /// Any frustum, by where its edges are at a depth of one. Those are the tangents of OpenXR's angles.
    OffCentre {
        /// Negative if the frustum holds the forward direction.
        left: f32,
        /// Greater than `left`.
        right: f32,
        /// Negative if the frustum holds the forward direction.
        bottom: f32,
        /// Greater than `bottom`.
        top: f32,
    },
    /// A box around the forward axis, in world units. What is in it needs the same at any depth.
    Orthographic {
        /// From left to right.
        width: f32,
        /// From bottom to top.
        height: f32,
        /// Where it begins, forward of the position. It may be negative, or infinite.
        near: f32,
        /// Where it ends. It may be infinite.
        far: f32,
    },
}

/// Of a frustum's edge, a sixth of a microradian short of a right angle.
const LARGEST_TANGENT: f32 = 6e6;
const NARROWEST: f32 = 1e-6;

impl Projection {
    pub(crate) fn validate(self, vertical_fov: f32) -> Result<()> {
        let require = |is_valid: bool, rule: &str| {
            is_valid.then_some(()).ok_or_else(|| Error::invalid(format!("a view must have {rule}, not {self:?}")))
        };
        match self {
            Self::Perspective if (NARROWEST..std::f32::consts::PI).contains(&vertical_fov) => Ok(()),
            Self::Perspective => {
                Err(Error::invalid(format!("a field of view must be between 0 and π radians, not {vertical_fov}")))
            }
            Self::OffCentre { left, right, bottom, top } => {
                let is_finite = [left, right, bottom, top].iter().all(|edge| edge.abs() < LARGEST_TANGENT);
                let is_open = right - left >= NARROWEST && top - bottom >= NARROWEST;
                require(is_finite && is_open, "finite edges with left < right and bottom < top")
            }
            Self::Orthographic { width, height, near, far } => {
                check_factor("an orthographic view's width", width)?;
                check_factor("an orthographic view's height", height)?;
                require(width.min(height) >= NARROWEST && near < far, "sides of at least 1e-6, and near < far")
            }
        }
    }
}

/// Matrices of a camera far from the origin lose too much in single precision.
type Precise = [f64; 3];

fn dot(a: Precise, b: Precise) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Precise, b: Precise) -> Precise {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn rounded(vector: Precise) -> [f32; 3] {
    vector.map(|value| value as f32)
}

fn unit(vector: Precise) -> [f32; 3] {
    rounded(vector.map(|value| value / dot(vector, vector).sqrt()))
}

/// The vector whose products with these rows are `products`. It is not finite if there is no single one.
fn solve([a, b, c]: [Precise; 3], products: Precise) -> Precise {
    let columns = [cross(b, c), cross(c, a), cross(a, b)];
    [0, 1, 2].map(|axis| dot(columns.map(|column| column[axis]), products) / dot(a, columns[0]))
}

/// The least and the most that the `corners` have along `axis`.
fn spread(corners: &[Precise], axis: [f32; 3]) -> [f32; 2] {
    let along = || corners.iter().map(|&corner| dot(corner, axis.map(f64::from)) as f32);
    [along().fold(f32::INFINITY, f32::min), along().fold(f32::NEG_INFINITY, f32::max)]
}

impl View {
    /// Of its picture: at a depth of one, unless it is orthographic.
    pub(crate) fn half_height(&self) -> f32 {
        match self.projection {
            Projection::Perspective => (self.vertical_fov / 2.0).tan(),
            Projection::OffCentre { bottom, top, .. } => (top - bottom) / 2.0,
            Projection::Orthographic { height, .. } => height / 2.0,
        }
    }

    pub(crate) fn magnified(mut self, by: f32) -> Self {
        match &mut self.projection {
            Projection::Perspective => self.vertical_fov = 2.0 * (self.half_height() / by).atan(),
            Projection::OffCentre { left, right, bottom, top } => {
                [left, right, bottom, top].into_iter().for_each(|edge| *edge /= by)
            }
            Projection::Orthographic { width, height, .. } => [width, height].into_iter().for_each(|side| *side /= by),
        }
        self
    }

    /// The view that a renderer's own matrices give: from world space to view space, and from there to Vulkan's clip
    /// space. Either handedness, roll, a flipped Y, an off-centre frustum, reversed or infinite depth and orthographic
    /// projections are all read from them. A perspective view's near and far planes are not used.
    ///
    /// Each has its translation in elements 12 to 14, as glam, GLM and DirectXMath store it. If you have only their
    /// product, give that and the identity. The result's [`up`](Self::up) is +Y in clip space.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if they are not finite, or not a camera's.
    pub fn from_matrices(view: &[f32; 16], projection: &[f32; 16], size: [u32; 2]) -> Result<Self> {
        let element = |row: usize, column: usize| {
            (0..4).map(|k| f64::from(projection[4 * k + row]) * f64::from(view[4 * column + k])).sum::<f64>()
        };
        // Clip space is each of these times a point, plus its offset.
        let [x, y, z, w] = [0, 1, 2, 3].map(|row| [0, 1, 2].map(|column| element(row, column)));
        let offsets = [0, 1, 2, 3].map(|row| element(row, 3));
        let screen = [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]];

        let found = if w == [0.0; 3] {
            let at = |products: Precise| solve([x, y, z], products.map(|value| value * offsets[3]));
            let position = solve([x, y, z], [-offsets[0], -offsets[1], -offsets[2]]);
            let mut found = Self { up: unit(y), ..Self::new(rounded(position), unit(at([0.0, 0.0, 1.0])), 1.0, size) };
            let corners = [0.0, 1.0].map(|depth| screen.map(|[across, up]| at([across, up, depth])));
            let [[_, right], [_, top], [near, far]] = axes(&found).map(|axis| spread(corners.as_flattened(), axis));
            found.projection = Projection::Orthographic { width: 2.0 * right, height: 2.0 * top, near, far };
            found
        } else {
            let position = solve([x, y, w], [-offsets[0], -offsets[1], -offsets[3]]);
            let mut found = Self::new(rounded(position), unit(w), 1.0, size);
            found.up = unit(cross(cross(w, y), w));
            let depth = dot(w, w).sqrt();
            let corners = screen.map(|[across, up]| solve([x, y, w], [across * depth, up * depth, depth]));
            let [[left, right], [bottom, top], _] = axes(&found).map(|axis| spread(&corners, axis));
            found.vertical_fov = top.atan() - bottom.atan();
            found.projection = Projection::OffCentre { left, right, bottom, top };
            found
        };
        // They are checked even while a minimized window has no pixels.
        let checked = check_point("its forward vector", found.forward).and(Self { size: [1, 1], ..found }.validate());
        checked.map(|()| found).map_err(|error| Error::invalid(format!("the matrices are not a camera's: {error}")))
    }
}
