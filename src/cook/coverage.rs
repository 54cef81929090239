//! Keeps a cut-out as dense in its small mips as at the top. Averaging alone thins wires and leaves to nothing.

use glam::FloatExt;
use image::RgbaImage;
use rayon::prelude::*;

/// Coverage is measured on about this many texels.
const SAMPLED_TEXELS: usize = 1 << 16;
/// Alpha gets at least this standard deviation, so that a block encoder's error decides few texels.
const LEAST_SPREAD: f32 = 0.2;

/// A number from 0 to 1 that differs from texel to texel.
fn scatter(index: usize) -> f32 {
    let mixed = (index as u32).wrapping_mul(0x9E37_79B1);
    ((mixed ^ mixed >> 15).wrapping_mul(0x85EB_CA6B) >> 8) as f32 / (1 << 24) as f32
}

/// The share of a surface that passes `cutoff` when it is sampled with a bilinear filter.
fn measure([width, height]: [usize; 2], cutoff: f32, alpha: impl Fn(usize) -> f32) -> f32 {
    let passes = |&sample: &usize| {
        let index = match width * height {
            few @ ..=SAMPLED_TEXELS => sample % few,
            many => (f64::from(scatter(3 * sample + 2)) * many as f64) as usize,
        };
        let (x, y, across) = (index % width, index / width, scatter(3 * sample));
        let row = |y: usize| alpha(y * width + x).lerp(alpha(y * width + (x + 1) % width), across);
        row(y).lerp(row((y + 1) % height), scatter(3 * sample + 1)) >= cutoff
    };
    let samples = (width * height * 16).min(SAMPLED_TEXELS);
    (0..samples).filter(passes).count() as f32 / samples as f32
}

fn size(level: &RgbaImage) -> [usize; 2] {
    [level.width() as usize, level.height() as usize]
}

/// The share of the texels that pass `cutoff`.
pub fn coverage(top: &RgbaImage, cutoff: f32) -> f32 {
    top.pixels().filter(|texel| f32::from(texel[3]) / 255.0 >= cutoff).count() as f32 / (top.len() / 4) as f32
}

/// Stretches alpha so that the share `wanted` passes `cutoff`.
pub fn with_coverage(level: &RgbaImage, wanted: f32, cutoff: f32) -> RgbaImage {
    let unchanged = measure(size(level), cutoff, |index| f32::from(level.as_raw()[index * 4 + 3]) / 255.0);
    if (unchanged - wanted).abs() < 0.002 {
        return level.clone();
    }
    // Less than a step of noise tells equal texels apart, or a fine mesh would be all there or all gone.
    let alpha = |index: usize| match level.as_raw()[index * 4 + 3] {
        extreme @ (0 | 255) => f32::from(extreme) / 255.0,
        between => (f32::from(between) + scatter(index + 1) - 0.5) / 255.0,
    };
    let texels = level.len() / 4;
    let mean = |of: &dyn Fn(usize) -> f32| (0..texels).map(|it| f64::from(of(it))).sum::<f64>() as f32 / texels as f32;
    let middle = mean(&alpha);
    let least_gain = LEAST_SPREAD / mean(&|index| (alpha(index) - middle).powi(2)).sqrt().max(1e-3);
    let stretched = |threshold: f32, index| {
        let gain = (cutoff / threshold).max((1.0 - cutoff) / (1.0 - threshold)).max(least_gain);
        ((cutoff + (alpha(index) - threshold) * gain).clamp(0.0, 1.0) * 255.0).round() / 255.0
    };
    let reached = |threshold| measure(size(level), cutoff, |index| stretched(threshold, index));
    let (mut low, mut high) = (1e-4, 1.0 - 1e-4);
    for _ in 0..14 {
        let threshold = f32::midpoint(low, high);
        *if reached(threshold) > wanted { &mut low } else { &mut high } = threshold;
    }
    let threshold = if reached(low) - wanted < wanted - reached(high) { low } else { high };
    let mut result = level.clone();
    result
        .par_chunks_mut(4)
        .enumerate()
        .for_each(|(index, it)| it[3] = (stretched(threshold, index) * 255.0).round() as u8);
    result
}
