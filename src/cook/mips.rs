//! Makes the next mip of a picture.

use std::sync::LazyLock;

use glam::{Vec3, Vec4, Vec4Swizzles};
use image::RgbaImage;
use rayon::prelude::*;

use super::normals::with_z;
use super::srgb::{linear_to_srgb, srgb_to_linear};
use super::{AlphaUse, Kind};

/// A fully transparent texel still counts this much, so that its colour is not lost altogether.
const LEAST_COVERAGE: f32 = 1.0 / 1024.0;

/// The source texels that one target texel covers, and by how much. An odd side has three.
fn taps(target: u32, source_size: u32) -> ([(usize, f32); 3], usize) {
    let (first, half, whole) = (2 * target as usize, (source_size / 2) as f32, source_size as f32);
    match source_size {
        1 => ([(0, 1.0); 3], 1),
        even if even % 2 == 0 => ([(first, 0.5), (first + 1, 0.5), (0, 0.0)], 2),
        _ => (
            [
                (first, (half - target as f32) / whole),
                (first + 1, half / whole),
                (first + 2, (target + 1) as f32 / whole),
            ],
            3,
        ),
    }
}

/// Without `has_z`, the blue of a normal map is a number of its own.
pub fn halve(level: &RgbaImage, kind: Kind, alpha: AlphaUse, has_z: bool) -> RgbaImage {
    static LINEAR: LazyLock<[f32; 256]> = LazyLock::new(|| std::array::from_fn(|byte| srgb_to_linear(byte as u8)));
    let linear = &*LINEAR;
    let (width, height) = level.dimensions();
    let texels = level.as_raw().as_chunks::<4>().0;
    // Where alpha hides texels, their colour would darken the edges.
    let is_weighted = matches!(alpha, AlphaUse::Blend | AlphaUse::Mask(_));
    let decode = |[red, green, blue, alpha]: [u8; 4]| match kind {
        Kind::Colour => {
            let colour = Vec3::from([red, green, blue].map(|value| linear[usize::from(value)]));
            let weight = f32::from(alpha) / 255.0 + LEAST_COVERAGE;
            (colour * if is_weighted { weight } else { 1.0 }).extend(weight)
        }
        _ => Vec4::from_array([red, green, blue, alpha].map(f32::from)) / 255.0,
    };
    let byte = |value: f32| (value * 255.0 + 0.5) as u8;
    let encode = |mean: Vec4| match kind {
        Kind::Colour => {
            let colour = if is_weighted { mean / mean.w } else { mean };
            [
                linear_to_srgb(colour.x),
                linear_to_srgb(colour.y),
                linear_to_srgb(colour.z),
                byte(mean.w - LEAST_COVERAGE),
            ]
        }
        Kind::Data => mean.to_array().map(byte),
        Kind::Normal => {
            ((mean.truncate() * 2.0 - 1.0).normalize_or(Vec3::Z) * 0.5 + 0.5).extend(mean.w).to_array().map(byte)
        }
    };
    let rebuilds_z = kind == Kind::Normal && !has_z;
    let mut half = RgbaImage::new((width / 2).max(1), (height / 2).max(1));
    let row_bytes = half.width() as usize * 4;
    half.par_chunks_mut(row_bytes).enumerate().for_each(|(y, row)| {
        let (rows, row_count) = taps(y as u32, height);
        for (x, texel) in (0..).zip(row.as_chunks_mut().0) {
            let (columns, column_count) = taps(x, width);
            let (mut mean, mut mean_z) = (Vec4::ZERO, 0.0);
            for (y, row_weight) in &rows[..row_count] {
                for (x, weight) in &columns[..column_count] {
                    let value = decode(texels[y * width as usize + x]);
                    mean += value * (weight * row_weight);
                    if rebuilds_z {
                        mean_z += (with_z(value.xy() * 2.0 - 1.0).z * 0.5 + 0.5) * (weight * row_weight);
                    }
                }
            }
            *texel = encode(if rebuilds_z { mean.with_z(mean_z) } else { mean });
            if rebuilds_z {
                texel[2] = byte(mean.z);
            }
        }
    });
    half
}
