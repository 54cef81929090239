//! What a picture is, and what it is to become.

use ash::vk;
use block_compression::{BC7Settings, CompressionVariant};
use image::RgbaImage;
use rayon::prelude::*;

/// What a picture's numbers mean, which decides how it is filtered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// sRGB colour, filtered in linear light.
    Colour,
    /// Plain numbers, such as roughness.
    Data,
    /// Tangent-space normals, renormalized at each level.
    Normal,
}

/// What a material does with a picture's alpha.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum AlphaUse {
    /// Nothing, so it is made opaque.
    Unused,
    /// It is a number of its own, which has no bearing on the colour.
    Data,
    /// Transparency: a texel's colour counts for as much as it shows.
    Blend,
    /// Texels below this are cut out, and each mip covers as much as the finest.
    Mask(f32),
}

impl AlphaUse {
    /// A mask, unless the cutoff keeps all or nothing.
    pub fn mask(cutoff: f32) -> Self {
        match cutoff {
            _ if cutoff > 0.0 && cutoff <= 1.0 => Self::Mask(cutoff),
            _ if cutoff > 1.0 => Self::Data,
            _ => Self::Unused,
        }
    }
}

/// How a picture is cooked.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// What its numbers mean.
    pub kind: Kind,
    /// What its alpha means.
    pub alpha: AlphaUse,
    /// Its format on the GPU.
    pub encoding: Encoding,
    /// Each level is packed with Zstandard. A texture that goes into a pack has no need of that.
    pub zstandard: bool,
}

impl Recipe {
    /// For BC7, without Zstandard.
    pub fn new(kind: Kind, alpha: AlphaUse) -> Self {
        Self { kind, alpha, encoding: Encoding::Bc7, zstandard: false }
    }
}

impl Kind {
    /// What a file's name says, as in `brick_nor_gl` or `brick_arm`. Give it without its ending.
    pub fn by_name(name: &str) -> Option<Self> {
        super::names::kind_by_name(name)
    }
}

/// A texture's format on the GPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Half a byte a texel, with no alpha.
    Bc1,
    /// A byte a texel, with alpha.
    Bc3,
    /// A byte a texel, with red and green only.
    Bc5,
    /// A byte a texel, at the best quality.
    Bc7,
    /// Uncompressed.
    Rgba8,
}

impl Encoding {
    pub(super) fn format(self, kind: Kind) -> vk::Format {
        use vk::Format as F;
        let [linear, srgb] = match self {
            Self::Bc1 => [F::BC1_RGB_UNORM_BLOCK, F::BC1_RGB_SRGB_BLOCK],
            Self::Bc3 => [F::BC3_UNORM_BLOCK, F::BC3_SRGB_BLOCK],
            Self::Bc5 => [F::BC5_UNORM_BLOCK; 2],
            Self::Bc7 => [F::BC7_UNORM_BLOCK, F::BC7_SRGB_BLOCK],
            Self::Rgba8 => [F::R8G8B8A8_UNORM, F::R8G8B8A8_SRGB],
        };
        if kind == Kind::Colour { srgb } else { linear }
    }

    pub(super) fn encode(self, level: &RgbaImage) -> Vec<u8> {
        let variant = match self {
            Self::Bc1 => CompressionVariant::BC1,
            Self::Bc3 => CompressionVariant::BC3,
            Self::Bc5 => CompressionVariant::BC5,
            Self::Bc7 if level.pixels().all(|texel| texel[3] == 255) => {
                CompressionVariant::BC7(BC7Settings::opaque_ultra_fast())
            }
            Self::Bc7 => CompressionVariant::BC7(BC7Settings::alpha_ultrafast()),
            Self::Rgba8 => return level.as_raw().clone(),
        };
        // The encoder takes whole blocks, so the last row and column are repeated.
        let (width, height) = (level.width().next_multiple_of(4), level.height().next_multiple_of(4));
        let edge = |x: u32, y: u32| *level.get_pixel(x.min(level.width() - 1), y.min(level.height() - 1));
        let padded = ((width, height) != level.dimensions()).then(|| RgbaImage::from_fn(width, height, edge));
        let mut blocks = vec![0; variant.blocks_byte_size(width, height)];
        let rows = padded.as_ref().unwrap_or(level).par_chunks(width as usize * 16);
        rows.zip(blocks.par_chunks_mut(variant.blocks_byte_size(width, 4))).for_each(|(texels, row)| {
            block_compression::encode::compress_rgba8(variant, texels, row, width, 4, width * 4)
        });
        blocks
    }
}
