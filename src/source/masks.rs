//! The format that a legacy DDS file's bit masks describe.

use ash::vk::Format as F;

use super::format::Swizzle;

/// Red, green, blue and alpha. A mask is 0 where there is no such channel.
type Masks = [u32; 4];

/// Each format's size in bits, and where it has its channels. The first that fits a file is taken.
const LAYOUTS: [(F, u32, Masks); 14] = [
    (F::R8_UNORM, 8, [0xFF, 0, 0, 0]),
    (F::R8G8_UNORM, 16, [0xFF, 0xFF00, 0, 0]),
    (F::R16_UNORM, 16, [0xFFFF, 0, 0, 0]),
    (F::R5G6B5_UNORM_PACK16, 16, [0xF800, 0x7E0, 0x1F, 0]),
    (F::A1R5G5B5_UNORM_PACK16, 16, [0x7C00, 0x3E0, 0x1F, 0x8000]),
    (F::R5G5B5A1_UNORM_PACK16, 16, [0xF800, 0x7C0, 0x3E, 0x1]),
    (F::A4R4G4B4_UNORM_PACK16, 16, [0xF00, 0xF0, 0xF, 0xF000]),
    (F::R8G8B8_UNORM, 24, [0xFF, 0xFF00, 0xFF_0000, 0]),
    (F::B8G8R8_UNORM, 24, [0xFF_0000, 0xFF00, 0xFF, 0]),
    (F::R16G16_UNORM, 32, [0xFFFF, 0xFFFF_0000, 0, 0]),
    (F::R8G8B8A8_UNORM, 32, [0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000]),
    (F::B8G8R8A8_UNORM, 32, [0xFF_0000, 0xFF00, 0xFF, 0xFF00_0000]),
    (F::A2B10G10R10_UNORM_PACK32, 32, [0x3FF, 0xF_FC00, 0x3FF0_0000, 0xC000_0000]),
    (F::A2R10G10B10_UNORM_PACK32, 32, [0x3FF0_0000, 0xF_FC00, 0x3FF, 0xC000_0000]),
];

/// Unsigned channels in any order. One channel alone is luminance.
pub(super) fn colour(bits: u32, [red, green, blue, alpha]: Masks) -> Option<(F, Swizzle)> {
    let masks = if green == 0 && blue == 0 { [red, red, red, alpha] } else { [red, green, blue, alpha] };
    let fit = |&(format, _, channels): &(F, u32, Masks)| {
        let source = |index: usize| match masks[index] {
            0 if channels[index] == 0 => Some(b"rgba"[index]),
            0 => Some(b"0001"[index]),
            mask => channels.iter().position(|&known| known == mask).map(|channel| b"rgba"[channel]),
        };
        Some((format, Swizzle([source(0)?, source(1)?, source(2)?, source(3)?])))
    };
    let fitting = LAYOUTS.iter().filter(|layout| layout.1 == bits && masks != [0; 4]).filter_map(fit);
    let best = fitting.min_by_key(|(_, swizzle)| swizzle.0[..3] != *b"rgb")?;
    // Moved channels leave no place where a missing one reads as it should.
    let spelt_out = |index: usize| if masks[index] == 0 { b"0001"[index] } else { best.1.0[index] };
    Some(if best.1 == Swizzle::IDENTITY { best } else { (best.0, Swizzle([0, 1, 2, 3].map(spelt_out))) })
}

/// Luminance, and alpha if the file says so. Writers put anything in these masks, so they count only if they fit.
pub(super) fn luminance(bits: u32, masks: Masks, has_alpha: bool) -> Option<(F, Swizzle)> {
    let [red, green, blue, alpha] = masks;
    if let Some(format) = colour(bits, masks).filter(|_| red != 0 && (alpha != 0) == has_alpha) {
        return Some(format);
    }
    let is_bytes =
        [red, green, blue, alpha].iter().all(|mask| mask.to_le_bytes().iter().all(|byte| [0, 255].contains(byte)));
    match (bits, has_alpha) {
        _ if !is_bytes => None,
        // Some count the bits of one channel.
        (8, true) if alpha == 0xFF00 => Some((F::R8G8_UNORM, Swizzle(*b"rrrg"))),
        (8, _) => Some((F::R8_UNORM, Swizzle(*b"rrr1"))),
        (16, true) if red != 0xFFFF => Some((F::R8G8_UNORM, Swizzle(*b"rrrg"))),
        (16, _) => Some((F::R16_UNORM, Swizzle(*b"rrr1"))),
        _ => None,
    }
}

/// The signed channels of a bump map.
pub(super) fn signed(bits: u32, [red, green, _, alpha]: Masks) -> Option<(F, Swizzle)> {
    let format = match (bits, red, green) {
        (16, 0xFF, 0xFF00) => F::R8G8_SNORM,
        (32, 0xFF, 0xFF00) if alpha != 0 => F::R8G8B8A8_SNORM,
        (32, 0xFFFF, 0xFFFF_0000) => F::R16G16_SNORM,
        _ => return None,
    };
    Some((format, Swizzle::IDENTITY))
}
