//! A mesh's texel factor and bounds, from its triangles.

use super::parts::{Triangle, divide};
use super::stretch::{Aspect, Factors, MOST_ANISOTROPY, UvStretch};
use super::{Bounds, LARGEST_VALUE, Use, difference, length, slivers};
use crate::TextureId;

/// Where UVs do not vary, the GPU samples level 0 from any distance. A factor of this many times the mesh's size asks
/// for that of any texture until the mesh is under a pixel.
const LARGEST_SIDE: f32 = 16_384.0;
/// No texture is taken to be longer than this many times its width.
const LONGEST_STRIP: f32 = 64.0;

/// More than this would take long to find, and save next to nothing.
const MOST_PARTS: usize = 4096;

/// A box around some of a mesh's triangles, and the texel factor that is enough for them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MeshPart {
    /// The box.
    pub bounds: Bounds,
    /// The world size of one UV unit, as for [`MeshMeasure::texel_factor`].
    pub texel_factor: f32,
    /// For [`Use::uv_stretch`].
    pub uv_stretch: UvStretch,
}

impl MeshPart {
    /// A static use of `texture` on this part.
    pub fn to_use(&self, texture: TextureId) -> Use {
        Use { uv_stretch: self.uv_stretch, ..Use::new(texture, self.bounds, self.texel_factor) }
    }
}

/// Measures the bounds and the texel factor of the triangles that one material draws with one UV set.
///
/// Add the triangles of every LOD. Those that are degenerate or not finite are left out. A sliver whose UVs are
/// collapsed counts only as far as it is wide enough to show. Any other face whose UVs are one point, as on a palette,
/// needs level 0, which is what the GPU samples there.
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
    /// The largest of any LOD.
    factors: Option<Factors>,
    /// Of the texture whose texels would be square on most of the first LOD.
    likely_aspect: Option<Aspect>,
    triangles: Vec<Triangle>,
}

impl MeshMeasure {
    /// `uv_scale` is what the material multiplies the UVs by.
    pub fn new(uv_scale: [f32; 2]) -> Self {
        Self { uv_scale, bounds: None, factors: None, likely_aspect: None, triangles: Vec::new() }
    }

    /// Adds one LOD: a triangle list in world space. A triangle with an index out of range is left out.
    pub fn add(&mut self, positions: &[[f32; 3]], uvs: &[[f32; 2]], indices: impl IntoIterator<Item = u32>) {
        let mut corners = indices.into_iter().map(|i| Some((*positions.get(i as usize)?, *uvs.get(i as usize)?)));
        let mut triangles = Vec::new();
        while let (Some(a), Some(b), Some(c)) = (corners.next(), corners.next(), corners.next()) {
            let (Some(a), Some(b), Some(c)) = (a, b, c) else { continue };
            let wide = |corner: ([f32; 3], [f32; 2])| (corner.0.map(f64::from), corner.1.map(f64::from));
            let (origin, others) = (wide(a), [b, c].map(wide));
            let edges = others.map(|corner| [0, 1, 2].map(|i| corner.0[i] - origin.0[i]));
            let uv_edges =
                others.map(|corner| [0, 1].map(|i| (corner.1[i] - origin.1[i]) * f64::from(self.uv_scale[i])));
            let triangle = Triangle { corners: [a.0, b.0, c.0], factors: factors(edges, uv_edges) };
            if triangle.area().is_normal() {
                self.bounds = Some(self.bounds.map_or(triangle.bounds(), |known| known.union(triangle.bounds())));
                triangles.extend((triangle.factors.square >= f32::MIN_POSITIVE).then_some(triangle));
            }
        }
        self.likely_aspect = self.likely_aspect.or_else(|| likely_aspect(&triangles));
        slivers::hold_back(&mut triangles, |triangle| &mut triangle.factors.square);
        (0..4).for_each(|n| slivers::hold_back(&mut triangles, |triangle| &mut triangle.factors.axes[n]));
        let size = self.bounds.map_or(0.0, |bounds| length(difference(bounds.max, bounds.min)));
        let most = (LARGEST_SIDE * size).min(LARGEST_VALUE / (2.0 * LONGEST_STRIP));
        for Triangle { factors, .. } in &mut triangles {
            *factors = Factors { square: factors.square.min(most), axes: factors.axes.map(|it| it.min(most)) };
            self.factors = Some(self.factors.map_or(*factors, |known| known.max(*factors)));
        }
        self.triangles.extend(triangles);
    }

    fn part(&self, bounds: Bounds, factors: Factors) -> MeshPart {
        let (texel_factor, uv_stretch) = factors.pack(self.likely_aspect.unwrap_or_default());
        MeshPart { bounds, texel_factor, uv_stretch }
    }

    fn whole(&self) -> Option<MeshPart> {
        Some(self.part(self.bounds?, self.factors?))
    }

    /// The box around the triangles, if there were any.
    pub fn bounds(&self) -> Option<Bounds> {
        self.bounds
    }

    /// The world size of one UV unit, if there were any triangles.
    ///
    /// Where that differs between u and v, it is enough by itself for a square texture, and for one whose texels are
    /// square on the mesh. Beside [`uv_stretch`](Self::uv_stretch), it asks for just what the real texture needs.
    pub fn texel_factor(&self) -> Option<f32> {
        self.whole().map(|whole| whole.texel_factor)
    }

    /// For [`Use::uv_stretch`].
    pub fn uv_stretch(&self) -> UvStretch {
        self.whole().map(|whole| whole.uv_stretch).unwrap_or_default()
    }

    /// A static use of `texture` on these triangles.
    pub fn to_use(&self, texture: TextureId) -> Option<Use> {
        self.whole().map(|whole| whole.to_use(texture))
    }

    /// Up to `limit` boxes that hold the triangles more tightly than one does, where that pays. It is empty if there
    /// were no triangles. This takes longer than measuring, so do it when you cook a mesh.
    ///
    /// A long wall then wants its top mip only where the camera is near it, and a stretched patch only near that.
    /// A small mesh stays whole at any limit, and a building can use 256.
    pub fn parts(&self, limit: usize) -> Vec<MeshPart> {
        let parts = divide(&self.triangles, limit.clamp(1, MOST_PARTS));
        parts.into_iter().map(|part| self.part(part.bounds, part.factors)).collect()
    }

    /// A static use of `texture` for each of the [`parts`](Self::parts).
    pub fn to_uses(&self, texture: TextureId, limit: usize) -> Vec<Use> {
        self.parts(limit).iter().map(|part| part.to_use(texture)).collect()
    }
}

/// They are infinite where UVs do not vary, and `square` is not a number where those are not finite.
fn factors(edges: [[f64; 3]; 2], uv_edges: [[f64; 2]; 2]) -> Factors {
    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let normal = [(1, 2), (2, 0), (0, 1)].map(|(i, j)| edges[0][i] * edges[1][j] - edges[0][j] * edges[1][i]);
    // The gradients, each turned by a right angle and times twice the area.
    let [u, v] =
        [0, 1].map(|axis| [0, 1, 2].map(|i| edges[1][i] * uv_edges[0][axis] - edges[0][i] * uv_edges[1][axis]));
    let [across_u, across_v] = [u, v].map(|gradient| (dot(normal, normal) / dot(gradient, gradient)).sqrt());
    // Shear makes a unit of u longer than the way across it, and a diagonal longer still. With no gradient along one
    // axis there is no cosine, and nothing to shear.
    let cosine = (dot(u, v).abs() / (dot(u, u) * dot(v, v)).sqrt()).max(0.0);
    let shear = (1.0 - cosine).max(0.0).sqrt().recip().min(f64::from(MOST_ANISOTROPY) * std::f64::consts::SQRT_2);
    Factors {
        square: (2.0 * dot(normal, normal) / (dot(u, u) + dot(v, v))).sqrt() as f32,
        axes: [across_u, across_v, across_u * shear, across_v * shear].map(|factor| factor as f32),
    }
}

/// Artists keep texels square, so the median of the two axes' ratio tells the texture's shape.
fn likely_aspect(triangles: &[Triangle]) -> Option<Aspect> {
    let ratios = triangles.iter().map(|it| (it.factors.axes[0] / it.factors.axes[1], f64::from(it.area())));
    let mut ratios: Vec<_> = ratios.filter(|(ratio, _)| ratio.is_normal()).collect();
    ratios.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut below = ratios.iter().map(|(_, area)| area).sum::<f64>() / 2.0;
    let (median, _) = ratios.into_iter().find(|(_, area)| {
        below -= area;
        below <= 0.0
    })?;
    Some(Aspect::nearest(median.clamp(1.0 / LONGEST_STRIP, LONGEST_STRIP)))
}
