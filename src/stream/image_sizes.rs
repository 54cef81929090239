//! What images take on real GPUs, for a simulation to go by.

use crate::pool::Footprint;
use crate::{Bytes, Mip, Shape};

/// What a simulated device's images take of the pool.
///
/// Each GPU is fitted to what Mesa 22.3 answers for sampled 2D images, arrays and cubes. A volume counts as an array
/// of its slices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageSizes {
    /// The payload, aligned to 64 KiB, or to 4 KiB if it is smaller than that. A replay takes the sizes that it recorded.
    #[default]
    Plain,
    /// AMD's RDNA 2, as in the Steam Deck.
    Deck,
    /// AMD's RDNA 3, as in the Radeon RX 7900.
    Rdna3,
    /// Intel's Xe-LP, which aligns every image to 64 KiB.
    TigerLake,
    /// Intel's ninth generation.
    KabyLake,
}

/// The levels of one image, in blocks.
struct Levels {
    sizes: Vec<[u64; 2]>,
    block: u64,
    layers: u64,
}

impl ImageSizes {
    /// Every model.
    pub const ALL: &[Self] = &[Self::Plain, Self::Deck, Self::Rdna3, Self::TigerLake, Self::KabyLake];

    /// Its name on the tool's command line.
    pub fn name(self) -> &'static str {
        ["plain", "deck", "rdna3", "tigerlake", "kabylake"][self as usize]
    }

    /// Of an image of `shape` without the levels finer than `top`.
    pub(crate) fn footprint(self, shape: &Shape, top: Mip) -> Footprint {
        let (block, all) = (shape.block(), || top.until(shape.end()));
        let in_blocks = |level| {
            let [width, height, _] = shape.level_extent(level);
            [width.div_ceil(block.width), height.div_ceil(block.height)].map(u64::from)
        };
        let layers = u64::from(shape.images()) * u64::from(shape.level_extent(top)[2]);
        let levels =
            Levels { sizes: all().map(in_blocks).collect(), block: block.bytes.next_power_of_two().into(), layers };
        let is_compressed = block.width > 1;
        let (size, alignment) = match self {
            Self::Plain => {
                let size: Bytes = all().map(|level| shape.level_bytes(level)).sum();
                (size.0, if size < Bytes::kib(64) { 4 << 10 } else { 64 << 10 })
            }
            Self::Deck => levels.in_best_tiles(&[64 << 10], false),
            Self::Rdna3 => levels.in_best_tiles(&[64 << 10, 256 << 10], levels.block == 1),
            Self::TigerLake | Self::KabyLake if is_compressed => {
                (levels.side_by_side(4, 128), if self == Self::TigerLake { 64 << 10 } else { 4 << 10 })
            }
            // The others have a clear colour, and on Kaby Lake the bits that say where it applies.
            Self::TigerLake => (levels.side_by_side(16, 512) + 128, 64 << 10),
            Self::KabyLake => {
                let size = levels.side_by_side(16, 128);
                let bits = (size / 470).next_multiple_of(4 << 10) + if size > 128 << 10 { 4 << 10 } else { 0 };
                (if levels.block >= 4 { size + bits + 128 } else { size }, 4 << 10)
            }
        };
        Footprint::new(Bytes(size), Bytes(alignment))
    }
}

impl Levels {
    /// AMD pads each level to whole tiles, and puts all that fit half a tile into one. `has_long_tail` is for texels so
    /// small that a large tile has more such levels than it has places for.
    fn in_tiles(&self, tile: u64, has_long_tail: bool) -> u64 {
        let bits = (tile / self.block).ilog2();
        let (width, height) = (1 << bits.div_ceil(2), 1 << (bits / 2));
        let (first, mut tiles) = (self.sizes[0], 0);
        for level in 0..self.sizes.len() {
            let [across, down] = first.map(|side| side.div_ceil(1 << level));
            if across <= width / 2 && down <= height {
                tiles += 1 + u64::from(has_long_tail);
                break;
            }
            tiles += across.div_ceil(width) * down.div_ceil(height);
        }
        tiles * tile * self.layers
    }

    /// It takes a larger tile wherever that costs at most half as much again as the smallest does.
    fn in_best_tiles(&self, larger: &[u64], has_long_tail: bool) -> (u64, u64) {
        let least = self.in_tiles(4 << 10, false);
        let affordable = larger.iter().rfind(|&&tile| 2 * self.in_tiles(tile, false) <= 3 * least);
        affordable.map_or((least, 4 << 10), |&tile| (self.in_tiles(tile, has_long_tail), tile))
    }

    /// Intel puts level 1 under level 0, and the others in a column beside it. Layers lie under each other.
    fn side_by_side(&self, width_step: u64, pitch_step: u64) -> u64 {
        let padded = |level: usize| {
            self.sizes
                .get(level)
                .map_or([0; 2], |[width, height]| [width.next_multiple_of(width_step), height.next_multiple_of(4)])
        };
        let column: u64 = (2..self.sizes.len()).map(|level| padded(level)[1]).sum();
        let (width, height) = (padded(0)[0].max(padded(1)[0] + padded(2)[0]), padded(0)[1] + padded(1)[1].max(column));
        (width * self.block).next_multiple_of(pitch_step) * (height * self.layers).next_multiple_of(32)
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::Format;

    use super::*;

    /// `tests/device/sizes.rs` asks the drivers themselves about many more.
    #[test]
    fn each_model_gives_what_its_driver_answers() {
        let (bc1, bc7, rgba) = (Format::BC1_RGB_UNORM_BLOCK, Format::BC7_UNORM_BLOCK, Format::R8G8B8A8_UNORM);
        for (format, [width, height], answers) in [
            (bc1, [64, 64], [(4, 4), (4, 4), (64, 64), (8, 4)]),
            (bc1, [512, 512], [(192, 64), (256, 256), (256, 64), (224, 4)]),
            (bc7, [4096, 4096], [(21888, 64), (22016, 256), (25088, 64), (25088, 4)]),
            (bc7, [788, 640], [(732, 4), (732, 4), (832, 64), (800, 4)]),
            (rgba, [256, 128], [(256, 64), (256, 64), (256, 64), (236, 4)]),
        ] {
            let shape = Shape::new_2d(format, width, height);
            for (model, (size, alignment)) in ImageSizes::ALL[1..].iter().zip(answers) {
                let expected = Footprint::new(Bytes::kib(size), Bytes::kib(alignment));
                assert_eq!(model.footprint(&shape, Mip::FINEST), expected, "{model:?} {shape:?}");
            }
        }
    }
}
