//! Keeps slivers from deciding a mesh's texel factor. Their UVs are often collapsed, and they are too thin to show.

use std::collections::HashMap;

use super::parts::Triangle;
use super::{Bounds, difference, length};

/// Slivers are looked for in this share of the surface, which is the most stretched.
const SUSPECT_AREA: f64 = 0.02;
/// A patch's factor counts up to this many times its width. So one that spans a texel of a texture of this side counts
/// in full, and any other gets a mip of this side for each pixel that it is wide.
const FINEST_SIDE: f32 = 256.0;

/// Lowers the `factor` of triangles that are slivers, and not part of a wider patch that is as stretched.
pub(super) fn hold_back(triangles: &mut [Triangle], factor: impl Fn(&mut Triangle) -> &mut f32) {
    let mut order: Vec<_> = triangles.iter_mut().map(|triangle| *factor(triangle)).zip(0usize..).collect();
    order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut suspect = triangles.iter().map(|triangle| f64::from(triangle.area())).sum::<f64>() * SUSPECT_AREA;
    let Some(&(usual, _)) = order.iter().find(|&&(_, index)| {
        suspect -= f64::from(triangles[index].area());
        suspect < 0.0
    }) else {
        return;
    };
    order.retain(|&(own, _)| own > usual);
    let widths = patch_widths(&Vec::from_iter(order.iter().map(|&(_, index)| triangles[index])));
    for ((own, index), width) in order.into_iter().zip(widths) {
        *factor(&mut triangles[index]) = (FINEST_SIDE * width).clamp(usual, own);
    }
}

/// For each triangle: its own width, or that of the patch of those that it is joined to, if that is more.
fn patch_widths(triangles: &[Triangle]) -> Vec<f32> {
    let mut parents: Vec<_> = (0..triangles.len()).collect();
    let root = |parents: &mut [usize], mut index: usize| {
        while parents[index] != index {
            parents[index] = parents[parents[index]];
            index = parents[index];
        }
        index
    };
    let mut first_at = HashMap::new();
    for (index, triangle) in triangles.iter().enumerate() {
        for corner in triangle.corners {
            let other = root(&mut parents, *first_at.entry(corner.map(f32::to_bits)).or_insert(index));
            parents[other] = root(&mut parents, index);
        }
    }
    let mut patches: Vec<_> = triangles.iter().map(|triangle| (0.0, triangle.bounds())).collect();
    for (index, triangle) in triangles.iter().enumerate() {
        let (area, bounds) = &mut patches[root(&mut parents, index)];
        (*area, *bounds) = (*area + triangle.area(), bounds.union(triangle.bounds()));
    }
    let width = |(index, triangle): (usize, &Triangle)| {
        let (area, Bounds { min, max }) = patches[root(&mut parents, index)];
        (area / length(difference(max, min))).max(triangle.area() / triangle.longest_side().1)
    };
    triangles.iter().enumerate().map(width).collect()
}
