//! Texel block sizes, swizzles, and the shape of a texture.

use ash::vk::{self, Format};
use serde::{Deserialize, Serialize};

use crate::{Bytes, Fault, Mip};

const MAX_EXTENT: u32 = 32_768;
const MAX_DEPTH: u32 = 2048;
const MAX_LAYERS: u32 = 2048;
const MAX_DECODED: Bytes = Bytes::mib(4096);

/// The unit that a format stores: one texel, or a compressed block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub width: u32,
    pub height: u32,
    pub bytes: u32,
}

impl Block {
    /// `None` for what is not a single-plane colour format.
    pub fn of(format: Format) -> Option<Self> {
        const ASTC: [[u32; 2]; 14] = [
            [4, 4],
            [5, 4],
            [5, 5],
            [6, 5],
            [6, 6],
            [8, 5],
            [8, 6],
            [8, 8],
            [10, 5],
            [10, 6],
            [10, 8],
            [10, 10],
            [12, 10],
            [12, 12],
        ];
        // The ranges are runs of `VkFormat` values.
        let ([width, height], bytes) = match format.as_raw() {
            1 | 9..=15 => ([1, 1], 1),
            2..=8 | 16..=22 | 70..=76 | 1_000_340_000..=1_000_340_001 => ([1, 1], 2),
            23..=36 => ([1, 1], 3),
            37..=69 | 77..=83 | 98..=100 | 122..=123 => ([1, 1], 4),
            84..=90 => ([1, 1], 6),
            91..=97 | 101..=103 => ([1, 1], 8),
            104..=106 => ([1, 1], 12),
            107..=109 => ([1, 1], 16),
            131..=134 | 139..=140 | 147..=150 | 153..=154 => ([4, 4], 8),
            135..=138 | 141..=146 | 151..=152 | 155..=156 => ([4, 4], 16),
            raw @ 157..=184 => (ASTC[(raw as usize - 157) / 2], 16),
            raw @ 1_000_066_000..=1_000_066_013 => (ASTC[raw as usize - 1_000_066_000], 16),
            _ => return None,
        };
        Some(Self { width, height, bytes })
    }

    /// What a buffer offset must be a multiple of: lcm(4, bytes).
    pub fn copy_alignment(self) -> u64 {
        u64::from(self.bytes << 2u32.saturating_sub(self.bytes.trailing_zeros()))
    }
}

/// Where each of red, green, blue and alpha comes from, as one of `rgba01`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Swizzle(pub [u8; 4]);

impl Swizzle {
    pub const IDENTITY: Self = Self(*b"rgba");

    pub fn parse(text: &[u8]) -> Option<Self> {
        let letters = *text.first_chunk::<4>()?;
        letters.iter().all(|letter| b"rgba01".contains(letter)).then_some(Self(letters))
    }

    /// This swizzle applied to the result of `first`.
    pub fn after(self, first: Self) -> Self {
        Self(self.0.map(|letter| b"rgba".iter().position(|&c| c == letter).map_or(letter, |index| first.0[index])))
    }

    pub fn components(self) -> vk::ComponentMapping {
        let [r, g, b, a] = self.0.map(|letter| match letter {
            b'r' => vk::ComponentSwizzle::R,
            b'g' => vk::ComponentSwizzle::G,
            b'b' => vk::ComponentSwizzle::B,
            b'a' => vk::ComponentSwizzle::A,
            b'0' => vk::ComponentSwizzle::ZERO,
            _ => vk::ComponentSwizzle::ONE,
        });
        vk::ComponentMapping { r, g, b, a }
    }
}

/// A texture's format, extent, layers and levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The texel format.
    #[serde(with = "raw_format")]
    pub format: Format,
    /// Width, height and depth of level 0, each at least 1.
    pub extent: [u32; 3],
    /// 1, 2 or 3.
    pub dimensions: u8,
    /// Whether it is viewed as an array, which it can be with a single layer.
    pub is_array: bool,
    /// Array layers, not counting cube faces.
    pub layers: u32,
    /// 6 for a cube, otherwise 1.
    pub faces: u32,
    /// The length of the mip chain.
    pub levels: u8,
}

mod raw_format {
    use super::*;

    pub fn serialize<S: serde::Serializer>(format: &Format, serializer: S) -> Result<S::Ok, S::Error> {
        format.as_raw().serialize(serializer)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Format, D::Error> {
        i32::deserialize(deserializer).map(Format::from_raw)
    }
}

impl Shape {
    /// A plain 2D texture with a full mip chain.
    pub fn new_2d(format: Format, width: u32, height: u32) -> Self {
        let shape =
            Self { format, extent: [width, height, 1], dimensions: 2, is_array: false, layers: 1, faces: 1, levels: 1 };
        Self { levels: shape.full_chain(), ..shape }
    }

    /// Width, height and depth of a level.
    pub fn level_extent(&self, level: Mip) -> [u32; 3] {
        self.extent.map(|size| size.checked_shr(level.0.into()).unwrap_or(0).max(1))
    }

    /// The tightly packed size of a level, with all its layers and faces.
    pub fn level_bytes(&self, level: Mip) -> Bytes {
        Bytes(self.image_bytes(level).saturating_mul(self.images().into()))
    }

    /// The type of the texture's image view.
    pub fn view_type(&self) -> vk::ImageViewType {
        match (self.dimensions, self.faces, self.is_array) {
            (1, _, false) => vk::ImageViewType::TYPE_1D,
            (1, _, true) => vk::ImageViewType::TYPE_1D_ARRAY,
            (3, ..) => vk::ImageViewType::TYPE_3D,
            (_, 6, false) => vk::ImageViewType::CUBE,
            (_, 6, true) => vk::ImageViewType::CUBE_ARRAY,
            (_, _, false) => vk::ImageViewType::TYPE_2D,
            (_, _, true) => vk::ImageViewType::TYPE_2D_ARRAY,
        }
    }

    /// Array layers as Vulkan counts them.
    pub(crate) fn images(&self) -> u32 {
        self.layers.saturating_mul(self.faces)
    }

    /// One past the coarsest level.
    pub(crate) fn end(&self) -> Mip {
        Mip(self.levels)
    }

    pub(crate) fn longest_side(&self) -> u32 {
        self.extent.into_iter().fold(1, u32::max)
    }

    pub(crate) fn full_chain(&self) -> u8 {
        self.longest_side().ilog2() as u8 + 1
    }

    pub(crate) fn block(&self) -> Block {
        Block::of(self.format).unwrap_or(Block { width: 1, height: 1, bytes: 1 })
    }

    /// The size of one layer or face of a level.
    pub(crate) fn image_bytes(&self, level: Mip) -> u64 {
        let ([width, height, depth], block) = (self.level_extent(level), self.block());
        let factors = [width.div_ceil(block.width), height.div_ceil(block.height), depth, block.bytes];
        factors.into_iter().fold(1, |bytes, factor| u64::saturating_mul(bytes, factor.into()))
    }

    /// Refuses what is impossible or over the limits, before anything is sized from it.
    pub(crate) fn validate(&self) -> Result<(), Fault> {
        let [width, height, depth] = self.extent;
        let over = |what: String| Err(Fault::Unsupported(format!("{what}; make the texture smaller")));
        if Block::of(self.format).is_none() {
            let format = self.format;
            return Err(Fault::Unsupported(format!("format {format:?} is not supported; export it as BC7 or RGBA8")));
        }
        if self.extent.contains(&0)
            || self.layers == 0
            || !(1..=3).contains(&self.dimensions)
            || ![1, 6].contains(&self.faces)
        {
            return Err(Fault::malformed("its extent, layer count or face count is impossible"));
        }
        if width.max(height) > MAX_EXTENT || depth > MAX_DEPTH {
            return over(format!(
                "{width}×{height}×{depth} is over the limit of {MAX_EXTENT}×{MAX_EXTENT}×{MAX_DEPTH}"
            ));
        }
        if self.images() > MAX_LAYERS {
            return over(format!("{} layers and faces are over the limit of {MAX_LAYERS}", self.images()));
        }
        if !(1..=self.full_chain()).contains(&self.levels) {
            return Err(Fault::malformed(format!("{width}×{height}×{depth} cannot have {} levels", self.levels)));
        }
        if self.faces == 6 && (width != height || self.dimensions != 2) {
            return Err(Fault::malformed("a cube's faces must be square"));
        }
        if self.dimensions == 3 && self.layers > 1 {
            return Err(Fault::Unsupported("Vulkan has no arrays of volumes; export each layer as a file".into()));
        }
        if self.level_bytes(Mip::FINEST) > MAX_DECODED {
            return over(format!("a level of {} is over the limit of {MAX_DECODED}", self.level_bytes(Mip::FINEST)));
        }
        Ok(())
    }
}
