//! What `--check` and `--compare` measure against: the files, read the plain way.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use image::RgbaImage;
use mipstream::{Mip, Shape, Source, vk};

use crate::vulkan::{Device, Image, Readback};

/// The PSNR of equal pictures.
const PERFECT: f64 = 99.0;

#[derive(Default)]
pub struct Checker {
    /// For each frame slot, what its last frame copied back.
    pub pending: HashMap<usize, Vec<(Source, vk::Format, Readback)>>,
    pub checked: u64,
    pub mismatched: u64,
}

impl Checker {
    /// Call it when the last frame in `slot` has finished.
    pub fn judge(&mut self, slot: usize) -> Result<()> {
        for (source, format, mut readback) in self.pending.remove(&slot).unwrap_or_default() {
            for (level, bytes) in readback.levels() {
                self.checked += 1;
                if source.read_level(level, format)? != bytes {
                    self.mismatched += 1;
                    eprintln!("{}: level {level} on the GPU differs from the file", source.name());
                }
            }
        }
        Ok(())
    }
}

/// A texture with all its mips, outside the pool.
pub fn load_reference(device: &Arc<Device>, source: &Source, shape: &Shape) -> Result<Image> {
    use vk::ComponentSwizzle as From;
    let levels =
        (0..shape.levels).map(|level| source.read_level(Mip(level), shape.format)).collect::<Result<Vec<_>, _>>()?;
    let channel = |letter| {
        "01rgba".find(letter).map_or(From::IDENTITY, |index| From::from_raw(From::ZERO.as_raw() + index as i32))
    };
    let [r, g, b, a] = source.inspect()?.swizzle().map(channel);
    Image::with_levels(device, shape, vk::ComponentMapping { r, g, b, a }, &levels)
}

pub fn psnr(a: &RgbaImage, b: &RgbaImage) -> f64 {
    let differences = a
        .pixels()
        .zip(b.pixels())
        .flat_map(|(a, b)| [0, 1, 2].map(|channel| u64::from(a[channel].abs_diff(b[channel]))));
    let mean_square =
        differences.map(|difference| difference * difference).sum::<u64>() as f64 / (a.pixels().len() * 3) as f64;
    (10.0 * (255.0 * 255.0 / mean_square).log10()).min(PERFECT)
}
