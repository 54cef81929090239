//! Applies a swizzle to the texels themselves, for a device whose views cannot.

use ash::vk::Format as F;

use super::bc::Codec;
use super::format::{Shape, Swizzle};
use crate::Mip;

/// How a format stores its texels.
#[derive(Clone, Copy)]
enum Layout {
    /// Whole channels, in this order.
    Plain(&'static [u8]),
    /// Normalized fields of one word, from its highest bits down.
    Packed(&'static [u8], &'static [u32]),
    Blocks(Codec),
}

/// A format of four channels, and its value of one.
#[derive(Clone, Copy)]
struct Wide {
    format: F,
    channel_bytes: usize,
    one: u32,
}

impl Wide {
    const UNORM: i32 = 0;
    const SNORM: i32 = 1;
    const SRGB: i32 = 6;

    /// `kind` counts along a run of formats: UNORM, SNORM, USCALED, SSCALED, UINT, SINT, then sRGB or float. Runs of
    /// 32 bits have only the last three.
    fn new(channel_bytes: usize, kind: i32) -> Self {
        let (first, ones): (F, &[u32]) = match channel_bytes {
            1 => (F::R8G8B8A8_UNORM, &[0xFF, 0x7F, 1, 1, 1, 1, 0xFF]),
            2 => (F::R16G16B16A16_UNORM, &[0xFFFF, 0x7FFF, 1, 1, 1, 1, 0x3C00]),
            _ => (F::R32G32B32A32_UINT, &[1, 1, 0x3F80_0000]),
        };
        Self { format: F::from_raw(first.as_raw() + kind), channel_bytes, one: ones[kind as usize] }
    }
}

/// A format's layout, and the format of four channels that holds its values.
fn describe(format: F) -> Option<(Layout, Wide)> {
    let raw = format.as_raw();
    let plain = |first: F, channel_bytes, orders: &[&'static [u8]]| {
        let (run, place) = (if channel_bytes == 4 { 3 } else { 7 }, raw - first.as_raw());
        (Layout::Plain(orders[(place / run) as usize]), Wide::new(channel_bytes, place % run))
    };
    let packed = |order, bits: &'static [u32]| {
        (Layout::Packed(order, bits), Wide::new(if bits[1] > 8 { 2 } else { 1 }, Wide::UNORM))
    };
    // Block formats come in pairs, of which UNORM is the first.
    let is_second = raw % 2 == 0;
    let blocks = |codec, second| (Layout::Blocks(codec), Wide::new(1, if is_second { second } else { Wide::UNORM }));
    Some(match format {
        F::R4G4_UNORM_PACK8 => packed(b"rg", &[4, 4]),
        F::R4G4B4A4_UNORM_PACK16 => packed(b"rgba", &[4; 4]),
        F::B4G4R4A4_UNORM_PACK16 => packed(b"bgra", &[4; 4]),
        F::A4R4G4B4_UNORM_PACK16 => packed(b"argb", &[4; 4]),
        F::A4B4G4R4_UNORM_PACK16 => packed(b"abgr", &[4; 4]),
        F::R5G6B5_UNORM_PACK16 => packed(b"rgb", &[5, 6, 5]),
        F::B5G6R5_UNORM_PACK16 => packed(b"bgr", &[5, 6, 5]),
        F::R5G5B5A1_UNORM_PACK16 => packed(b"rgba", &[5, 5, 5, 1]),
        F::B5G5R5A1_UNORM_PACK16 => packed(b"bgra", &[5, 5, 5, 1]),
        F::A1R5G5B5_UNORM_PACK16 => packed(b"argb", &[1, 5, 5, 5]),
        F::A2R10G10B10_UNORM_PACK32 => packed(b"argb", &[2, 10, 10, 10]),
        F::A2B10G10R10_UNORM_PACK32 => packed(b"abgr", &[2, 10, 10, 10]),
        // The ranges are runs of `VkFormat` values.
        _ => match raw {
            9..=57 => plain(F::R8_UNORM, 1, &[b"r", b"rg", b"rgb", b"bgr", b"rgba", b"bgra", b"rgba"]),
            70..=97 => plain(F::R16_UNORM, 2, &[b"r", b"rg", b"rgb", b"rgba"]),
            98..=109 => plain(F::R32_UINT, 4, &[b"r", b"rg", b"rgb", b"rgba"]),
            131..=134 => blocks(Codec::Bc1 { has_alpha: raw > 132 }, Wide::SRGB),
            135..=136 => blocks(Codec::Bc2, Wide::SRGB),
            137..=138 => blocks(Codec::Bc3, Wide::SRGB),
            139..=140 => blocks(Codec::Bc4 { is_signed: is_second }, Wide::SNORM),
            141..=142 => blocks(Codec::Bc5 { is_signed: is_second }, Wide::SNORM),
            _ => return None,
        },
    })
}

/// What a shader sees of `format` with no swizzle: a channel that it lacks reads as 0, or 1 for alpha.
pub(super) fn implied_swizzle(format: F) -> Swizzle {
    let channels = match (describe(format), format.as_raw()) {
        (Some((Layout::Plain(order) | Layout::Packed(order, _), _)), _) => order.len(),
        // BC4 and EAC R11; BC5 and EAC RG11; packed floats, opaque BC1, BC6H and opaque ETC2.
        (_, 139..=140 | 153..=154) => 1,
        (_, 141..=142 | 155..=156) => 2,
        (_, 122..=123 | 131..=132 | 143..=144 | 147..=148) => 3,
        _ => 4,
    };
    Swizzle(*[b"r001", b"rg01", b"rgb1", b"rgba"][channels - 1])
}

/// Turns texels of one format into four channels in a swizzle's order.
#[derive(Clone, Copy)]
pub(super) struct Reorder {
    stored: F,
    layout: Layout,
    unpacked: Wide,
    swizzle: Swizzle,
    /// Alpha is linear in an sRGB format, so no value can move into or out of it there.
    linearizes: bool,
}

impl Reorder {
    /// `None` for a format that cannot be unpacked here.
    pub fn new(stored: F, swizzle: Swizzle) -> Option<Self> {
        let (layout, unpacked) = describe(stored)?;
        let swizzle @ Swizzle([red, green, blue, alpha]) = swizzle.after(implied_swizzle(stored));
        let crosses_alpha = [red, green, blue].contains(&b'a') || b"rgb".contains(&alpha);
        let linearizes = crosses_alpha && unpacked.format == F::R8G8B8A8_SRGB;
        Some(Self { stored, layout, unpacked, swizzle, linearizes })
    }

    fn result(&self) -> Wide {
        if self.linearizes { Wide::new(2, Wide::UNORM) } else { self.unpacked }
    }

    pub fn format(&self) -> F {
        self.result().format
    }

    /// `stored` is a whole level of a texture with the extent and layers of `shape`.
    pub fn apply(&self, shape: &Shape, level: Mip, stored: &[u8], texels: &mut [u8]) {
        let Wide { channel_bytes, one, .. } = self.result();
        let linear: [u32; 256] = std::array::from_fn(|encoded| linear_16(encoded as f32 / 255.0));
        let sources = self.swizzle.0.map(|letter| b"rgba01".iter().position(|&known| known == letter).unwrap_or(4));
        self.unpack(shape, level, stored, |index, [red, green, blue, alpha]| {
            let values = match self.linearizes {
                true => [linear[red as usize], linear[green as usize], linear[blue as usize], alpha * 257, 0, one],
                false => [red, green, blue, alpha, 0, one],
            };
            let channels = texels[index * 4 * channel_bytes..].chunks_exact_mut(channel_bytes);
            for (source, channel) in sources.into_iter().zip(channels) {
                channel.copy_from_slice(&values[source].to_le_bytes()[..channel_bytes]);
            }
        });
    }

    /// Gives each texel's index, and its red, green, blue and alpha.
    fn unpack(&self, shape: &Shape, level: Mip, stored: &[u8], mut emit: impl FnMut(usize, [u32; 4])) {
        let units = stored.chunks_exact(Shape { format: self.stored, ..*shape }.block().bytes as usize).enumerate();
        let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let place = |letter: &u8| b"rgb".iter().position(|known| known == letter).unwrap_or(3);
        let [width, height, _] = shape.level_extent(level).map(|side| side as usize);
        for (index, unit) in units {
            let mut texel = [0; 4];
            match self.layout {
                Layout::Plain(order) => {
                    for (letter, channel) in order.iter().zip(unit.chunks_exact(self.unpacked.channel_bytes)) {
                        texel[place(letter)] = number(channel);
                    }
                    emit(index, texel);
                }
                Layout::Packed(order, widths) => {
                    let mut word = number(unit);
                    for (letter, bits) in order.iter().zip(widths).rev() {
                        let most = (1 << bits) - 1;
                        texel[place(letter)] = ((word & most) * self.unpacked.one + most / 2) / most;
                        word >>= bits;
                    }
                    emit(index, texel);
                }
                Layout::Blocks(codec) => {
                    let (across, down) = (width.div_ceil(4), height.div_ceil(4));
                    let (slice, top, left) = (index / across / down, index / across % down * 4, index % across * 4);
                    for (within, texel) in codec.decode(unit).into_iter().enumerate() {
                        let (x, y) = (left + within % 4, top + within / 4);
                        if x < width && y < height {
                            emit((slice * height + y) * width + x, texel.map(u32::from));
                        }
                    }
                }
            }
        }
    }
}

fn linear_16(srgb: f32) -> u32 {
    let linear = if srgb <= 0.04045 { srgb / 12.92 } else { ((srgb + 0.055) / 1.055).powf(2.4) };
    (linear * 65535.0).round() as u32
}
