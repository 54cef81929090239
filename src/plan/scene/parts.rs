//! Divides a mesh into boxes, each with its own texel factor, so that it asks for little more than its triangles do.

use super::stretch::Factors;
use super::{Bounds, Vector, cross, difference, length};

/// A cut is tried between each two of this many slices, along each axis and by texel factor.
const SLICES: usize = 8;
/// How far away a box still wants large mips, as a share of its texel factor.
const REACH: f32 = 0.5;
/// A box that is smaller than this share of its texel factor is as good as a point, so dividing it does not pay.
const SMALL: f32 = 0.7;
/// But a detail whose factor is this many times another piece's does not make the whole box small.
const DETAIL: f32 = 8.0;
/// Large triangles are halved, until there are this many more for each box that is asked for.
const HALVINGS_PER_PART: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Triangle {
    pub corners: [Vector; 3],
    pub factors: Factors,
}

#[derive(Clone, Copy)]
pub(super) struct Part {
    pub bounds: Bounds,
    pub factors: Factors,
}

impl Triangle {
    pub fn bounds(&self) -> Bounds {
        let [a, b, c] = self.corners.map(|corner| Bounds { min: corner, max: corner });
        a.union(b).union(c)
    }

    pub fn area(&self) -> f32 {
        let [a, b, c] = self.corners;
        length(cross(difference(b, a), difference(c, a))) / 2.0
    }

    fn part(&self) -> Part {
        Part { bounds: self.bounds(), factors: self.factors }
    }

    /// Its longest side's first corner, and that side's length.
    pub fn longest_side(&self) -> (usize, f32) {
        let side = |first: usize| (first, length(difference(self.corners[first], self.corners[(first + 1) % 3])));
        [side(1), side(2)].into_iter().fold(side(0), |longest, next| if next.1 > longest.1 { next } else { longest })
    }

    fn halves(self) -> [Self; 2] {
        let [a, b, c] = [0, 1, 2].map(|step| self.corners[(self.longest_side().0 + step) % 3]);
        let middle = [0, 1, 2].map(|axis| a[axis].midpoint(b[axis]));
        [[a, middle, c], [middle, b, c]].map(|corners| Self { corners, ..self })
    }
}

fn union(a: Part, b: Part) -> Part {
    Part { bounds: a.bounds.union(b.bounds), factors: a.factors.max(b.factors) }
}

/// The volume from which a camera makes all of `parts` want large mips.
fn reach(parts: &[Part]) -> f64 {
    let side = |axis: usize| {
        let low = parts.iter().map(|it| it.bounds.min[axis] - REACH * it.factors.square).fold(f32::MIN, f32::max);
        let high = parts.iter().map(|it| it.bounds.max[axis] + REACH * it.factors.square).fold(f32::MAX, f32::min);
        f64::from(high - low).max(0.0)
    };
    side(0) * side(1) * side(2)
}

/// Along an axis, or in octaves of the texel factor.
fn position(piece: &Part, way: usize) -> f32 {
    match way {
        0..3 => piece.bounds.min[way].midpoint(piece.bounds.max[way]),
        _ => (piece.factors.square.to_bits() >> 8) as f32,
    }
}

/// Pieces that share a box.
struct Cluster {
    pieces: Vec<Part>,
    whole: Part,
    /// The best cut: what it saves, its way, and where.
    cut: (f64, usize, f32),
}

impl Cluster {
    fn new(pieces: Vec<Part>) -> Option<Self> {
        let whole = pieces.iter().copied().reduce(union)?;
        let mut cut = (0.0, 0, 0.0);
        let factor = pieces.iter().map(|piece| DETAIL * piece.factors.square).fold(whole.factors.square, f32::min);
        let is_small = length(difference(whole.bounds.max, whole.bounds.min)) < SMALL * factor;
        for way in (0..4).filter(|_| !is_small) {
            let positions = || pieces.iter().map(|piece| position(piece, way));
            let (low, high) = (positions().fold(f32::MAX, f32::min), positions().fold(f32::MIN, f32::max));
            let limits: [f32; SLICES - 1] =
                std::array::from_fn(|n| low + (high - low) * (n + 1) as f32 / SLICES as f32);
            let mut slices = [None; SLICES];
            for (&piece, position) in pieces.iter().zip(positions()) {
                let slice = &mut slices[limits.iter().filter(|&&limit| position >= limit).count()];
                *slice = Some(slice.map_or(piece, |known| union(known, piece)));
            }
            for (index, limit) in limits.into_iter().enumerate() {
                let halves = [&slices[..=index], &slices[index + 1..]];
                let [Some(a), Some(b)] = halves.map(|half| half.iter().flatten().copied().reduce(union)) else {
                    continue;
                };
                let [of_whole, of_a, of_b] = [whole, a, b].map(|part| reach(&[part]));
                // Two boxes that reach as far as one did are still culled by a frustum more often.
                let saving = of_whole - (of_a + of_b - reach(&[a, b])) + (of_whole - of_a.max(of_b));
                cut = if saving > cut.0 { (saving, way, limit) } else { cut };
            }
        }
        Some(Self { pieces, whole, cut })
    }
}

/// From 1 to `limit` boxes that hold all of the triangles, if there are any.
pub(super) fn divide(triangles: &[Triangle], limit: usize) -> Vec<Part> {
    let mut clusters = Vec::from_iter(Cluster::new(pieces(triangles, limit)));
    while clusters.len() < limit {
        let best = (0..clusters.len()).max_by(|&a, &b| clusters[a].cut.0.total_cmp(&clusters[b].cut.0));
        let Some(best) = best.filter(|&best| clusters[best].cut.0 > 0.0) else { break };
        let Cluster { pieces, cut: (_, way, at), .. } = clusters.swap_remove(best);
        let (above, below) = pieces.into_iter().partition(|piece| position(piece, way) >= at);
        clusters.extend([above, below].into_iter().filter_map(Cluster::new));
    }
    clusters.into_iter().map(|cluster| cluster.whole).collect()
}

/// The triangles' boxes. A wall of two triangles has to be cut up before it can be divided.
fn pieces(triangles: &[Triangle], limit: usize) -> Vec<Part> {
    let mut pieces = Vec::with_capacity(triangles.len());
    let (mut waiting, mut halvings_left) = (triangles.to_vec(), HALVINGS_PER_PART * (limit - 1));
    let mut longest = waiting.iter().map(|triangle| triangle.longest_side().1).fold(0.0, f32::max);
    while !waiting.is_empty() {
        longest *= 0.7;
        for triangle in std::mem::take(&mut waiting) {
            let side = triangle.longest_side().1;
            if halvings_left == 0 || side <= SMALL / 2.0 * triangle.factors.square {
                pieces.push(triangle.part());
            } else if side > longest {
                halvings_left -= 1;
                waiting.extend(triangle.halves());
            } else {
                waiting.push(triangle);
            }
        }
    }
    pieces
}
