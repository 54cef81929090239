//! A mesh's texel factor and bounds, from its triangles.

use super::parts::{Triangle, divide};
use super::{Bounds, Use, cross, difference, dot, length};
use crate::TextureId;

/// This share of the surface may be more stretched than the result, so that slivers do not decide it.
const IGNORED_AREA: f64 = 0.02;

/// More than this would take long to find, and save next to nothing.
const MOST_PARTS: usize = 4096;

/// A box around some of a mesh's triangles, and the texel factor that is enough for them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MeshPart {
    /// The box.
    pub bounds: Bounds,
    /// The world size of one UV unit.
    pub texel_factor: f32,
}

/// Measures the bounds and the texel factor of the triangles that one material draws with one UV set.
///
/// Add the triangles of every LOD. Those that are degenerate or not finite are left out.
///
/// ```
/// let positions = [[0.0, 0.0, 0.0], [4.0, 0.0, 0.0], [0.0, 4.0, 0.0]];
/// let uvs = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
/// // The material repeats its texture twice.
/// let mut measure = mipstream::MeshMeasure::new([2.0, 2.0]);
/// measure.add(&positions, &uvs, [0, 1, 2]);
/// assert_eq!(measure.texel_factor(), Some(2.0));
/// ```
#[derive(Clone, Debug)]
pub struct MeshMeasure {
    uv_scale: [f32; 2],
    bounds: Option<Bounds>,
    /// The largest factor of any LOD.
    texel_factor: Option<f32>,
    triangles: Vec<Triangle>,
}

impl MeshMeasure {
    /// `uv_scale` is what the material multiplies the UVs by.
    pub fn new(uv_scale: [f32; 2]) -> Self {
        Self { uv_scale, bounds: None, texel_factor: None, triangles: Vec::new() }
    }

    /// Adds one LOD: a triangle list in world space. A triangle with an index out of range is left out.
    pub fn add(&mut self, positions: &[[f32; 3]], uvs: &[[f32; 2]], indices: impl IntoIterator<Item = u32>) {
        let mut corners = indices.into_iter().map(|i| Some((*positions.get(i as usize)?, *uvs.get(i as usize)?)));
        let mut triangles = Vec::new();
        while let (Some(a), Some(b), Some(c)) = (corners.next(), corners.next(), corners.next()) {
            let (Some(a), Some(b), Some(c)) = (a, b, c) else { continue };
            let edges = [b, c].map(|corner| difference(corner.0, a.0));
            let area = length(cross(edges[0], edges[1]));
            if !area.is_normal() {
                continue;
            }
            for (point, _) in [a, b, c] {
                let Bounds { min, max } = self.bounds.unwrap_or(Bounds { min: point, max: point });
                let (min, max) = ([0, 1, 2].map(|i| min[i].min(point[i])), [0, 1, 2].map(|i| max[i].max(point[i])));
                self.bounds = Some(Bounds { min, max });
            }
            let uv_edges = [b, c].map(|corner| [0, 1].map(|i| (corner.1[i] - a.1[i]) * self.uv_scale[i]));
            let factor = world_per_uv(edges, uv_edges);
            if factor.is_normal() {
                triangles.push((factor, f64::from(area), [a.0, b.0, c.0]));
            }
        }
        triangles.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut ignored = triangles.iter().map(|triangle| triangle.1).sum::<f64>() * IGNORED_AREA;
        let decisive = triangles.iter().find(|(_, area, _)| {
            ignored -= area;
            ignored < 0.0
        });
        if let Some(&(factor, ..)) = decisive {
            self.texel_factor = Some(self.texel_factor.unwrap_or(0.0).max(factor));
            let capped = |&(own, _, corners): &(f32, _, _)| Triangle { corners, texel_factor: own.min(factor) };
            self.triangles.extend(triangles.iter().map(capped));
        }
    }

    /// The box around the triangles, if there were any.
    pub fn bounds(&self) -> Option<Bounds> {
        self.bounds
    }

    /// The world size of one UV unit, if any triangle spans some UVs.
    pub fn texel_factor(&self) -> Option<f32> {
        self.texel_factor
    }

    /// A static use of `texture` on these triangles.
    pub fn to_use(&self, texture: TextureId) -> Option<Use> {
        Some(Use::new(texture, self.bounds?, self.texel_factor?))
    }

    /// Up to `limit` boxes that hold the triangles more tightly than one does, where that pays. It is empty if no
    /// triangle spans any UVs. This takes longer than measuring, so do it when you cook a mesh.
    ///
    /// A long wall then wants its top mip only where the camera is near it, and a stretched patch only near that.
    /// A small mesh stays whole at any limit, and a building can use 256.
    pub fn parts(&self, limit: usize) -> Vec<MeshPart> {
        divide(&self.triangles, limit.clamp(1, MOST_PARTS))
    }

    /// A static use of `texture` for each of the [`parts`](Self::parts).
    pub fn to_uses(&self, texture: TextureId, limit: usize) -> Vec<Use> {
        self.parts(limit).into_iter().map(|part| Use::new(texture, part.bounds, part.texel_factor)).collect()
    }
}

/// The GPU picks a level by the screen axis along which the UVs change faster. However the triangle is turned,
/// that rate is at least the root mean square of the rates along u and v, so this factor is never too small.
fn world_per_uv(edges: [[f32; 3]; 2], uv_edges: [[f32; 2]; 2]) -> f32 {
    let normal = cross(edges[0], edges[1]);
    let gradient_squared = |axis: usize| {
        let gradient = [0, 1, 2].map(|i| edges[1][i] * uv_edges[0][axis] - edges[0][i] * uv_edges[1][axis]);
        dot(gradient, gradient) / dot(normal, normal)
    };
    (2.0 / (gradient_squared(0) + gradient_squared(1))).sqrt()
}
