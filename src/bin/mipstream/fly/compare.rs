//! `--compare`: each frame against the same one drawn from images that have all their mips.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use image::RgbaImage;
use mipstream::{Mip, Shape, Source, vk};

use crate::report::Sharpness;
use crate::vulkan::{Device, Image, Readback};

/// Two pictures of a frame that is in flight.
pub struct Pair {
    /// As it is streamed, and with all mips.
    pub pictures: [Readback; 2],
    pub size: [u32; 2],
    /// Its time in the flight. A settled frame has none.
    pub seconds: Option<f64>,
    /// They are kept until it has finished.
    pub _references: Vec<Rc<Image>>,
}

#[derive(Default)]
pub struct Comparer {
    /// By the scene's texture index: those that the last frame drew.
    references: HashMap<usize, Rc<Image>>,
    /// By frame slot.
    pub pending: HashMap<usize, Pair>,
    pub sharpness: Sharpness,
}

impl Comparer {
    /// Gives these textures with all their mips, and lets go of the others.
    pub fn references<'a>(
        &mut self,
        device: &Arc<Device>,
        textures: impl Iterator<Item = (usize, &'a Source, Shape)>,
    ) -> Result<HashMap<usize, Rc<Image>>> {
        let mut wanted = HashMap::new();
        for (index, source, shape) in textures {
            let known = wanted.remove(&index).or_else(|| self.references.remove(&index));
            wanted.insert(index, known.map_or_else(|| load_reference(device, source, &shape).map(Rc::new), Ok)?);
        }
        self.references = wanted.clone();
        Ok(wanted)
    }

    /// Call it when the last frame in `slot` has finished.
    pub fn judge(&mut self, slot: usize) -> Result<()> {
        let Some(Pair { pictures: [streamed, reference], size, seconds, .. }) = self.pending.remove(&slot) else {
            return Ok(());
        };
        self.sharpness.add([picture(streamed, size)?, picture(reference, size)?], seconds);
        Ok(())
    }
}

/// Of a frame that has finished.
pub fn picture(mut readback: Readback, [width, height]: [u32; 2]) -> Result<RgbaImage> {
    RgbaImage::from_raw(width, height, readback.levels()[0].1.to_vec()).context("the frame's picture has another size")
}

/// A texture with all its mips, outside the pool.
fn load_reference(device: &Arc<Device>, source: &Source, shape: &Shape) -> Result<Image> {
    use vk::ComponentSwizzle as From;
    let levels =
        (0..shape.levels).map(|level| source.read_level(Mip(level), shape.format)).collect::<Result<Vec<_>, _>>()?;
    let channel = |letter| {
        "01rgba".find(letter).map_or(From::IDENTITY, |index| From::from_raw(From::ZERO.as_raw() + index as i32))
    };
    let [r, g, b, a] = source.inspect()?.swizzle().map(channel);
    Image::with_levels(device, shape, vk::ComponentMapping { r, g, b, a }, &levels)
}
