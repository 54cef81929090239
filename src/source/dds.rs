//! Reads DDS headers.
//!
//! Writers get the sizes, flags and pitch wrong so often that strict parsers refuse real files. This one takes the
//! few fields that matter, and computes the rest.

use ash::vk::Format as F;

use super::format::{Shape, Swizzle};
use super::header::{Container, Extent, Header};
use super::masks;
use crate::{ColourSpace, Fault, Mip};

const ALPHA_PIXELS: u32 = 0x1;
const ALPHA_ONLY: u32 = 0x2;
const FOUR_CC: u32 = 0x4;
const PALETTE: u32 = 0x8 | 0x20;
const RGB: u32 = 0x40;
const YUV: u32 = 0x200;
const PREMULTIPLIED: u32 = 0x8000;
const LUMINANCE: u32 = 0x2_0000;
const BUMP_LUMINANCE: u32 = 0x4_0000;
const BUMP: u32 = 0x8_0000;
/// NVIDIA's tools added these two.
const SRGB: u32 = 0x4000_0000;
const NORMAL_MAP: u32 = 0x8000_0000;
const CAPS2_CUBE: u32 = 0x200;
const CAPS2_ALL_FACES: u32 = 0xFC00;
const CAPS2_VOLUME: u32 = 0x20_0000;
const DX10_CUBE: u32 = 0x4;
const DX10_PREMULTIPLIED: u32 = 2;

type Swizzled = (F, &'static [u8; 4]);

pub(super) fn parse(prefix: &[u8], len: u64) -> Result<Header, Fault> {
    let word = |offset: usize| {
        prefix
            .get(offset..)
            .and_then(<[u8]>::first_chunk)
            .map(|&bytes| u32::from_le_bytes(bytes))
            .ok_or(Fault::CutShort)
    };
    let (flags, code, caps2) = (word(80)?, word(84)?, word(112)?);
    if flags & PALETTE != 0 {
        return Err(unsupported("a palette".into()));
    }
    let uses_code = flags & FOUR_CC != 0 || flags & (RGB | LUMINANCE | ALPHA_ONLY | BUMP) == 0 && code != 0;
    let is_dx10 = uses_code && &code.to_le_bytes() == b"DX10";
    let (format, mut swizzle) = if uses_code {
        let (format, swizzle) = if is_dx10 {
            let number = word(128)?;
            dxgi(number).ok_or_else(|| unsupported(format!("the unknown DXGI format {number}")))?
        } else {
            four_cc(code)
                .ok_or_else(|| unsupported(format!("the unknown format \"{}\"", code.to_le_bytes().escape_ascii())))?
        };
        (format, Swizzle(*swizzle))
    } else {
        let alpha = if flags & (ALPHA_PIXELS | ALPHA_ONLY | BUMP) == 0 { 0 } else { word(104)? };
        masked(flags, word(88)?, [word(92)?, word(96)?, word(100)?, alpha])?
    };
    if matches!(format, F::BC3_UNORM_BLOCK | F::BC3_SRGB_BLOCK) && swizzle == Swizzle::IDENTITY {
        swizzle = moved_channels(flags, word(88)?);
    }

    let (dimension, misc, layers) = if is_dx10 { (word(132)?, word(136)?, word(140)?.max(1)) } else { (0, 0, 1) };
    let is_cube = caps2 & CAPS2_CUBE != 0 || misc & DX10_CUBE != 0;
    if is_cube && !is_dx10 && ![0, CAPS2_ALL_FACES].contains(&(caps2 & CAPS2_ALL_FACES)) {
        return Err(Fault::Unsupported("a cube with missing faces is not supported; export all six".into()));
    }
    let (height, depth) = (word(12)?, word(24)?.max(1));
    let dimensions = match dimension {
        2 if height <= 1 => 1,
        4 => 3,
        _ if caps2 & CAPS2_VOLUME != 0 && !is_cube && layers == 1 => 3,
        _ => 2,
    };
    let mut shape = Shape {
        format,
        extent: [word(16)?, if dimensions == 1 { 1 } else { height }, if dimensions == 3 { depth } else { 1 }],
        dimensions,
        is_array: false,
        layers,
        faces: if is_cube { 6 } else { 1 },
        levels: 1,
    };
    shape.levels = word(28)?.clamp(1, shape.full_chain().into()) as u8;
    Shape { layers: 1, ..shape }.validate()?;

    let start = if is_dx10 { 148 } else { 128 };
    let mut stride = 0;
    let place = |level| {
        let extent = Extent { offset: start + stride, len: shape.image_bytes(level) };
        stride += extent.len;
        extent
    };
    let mut levels: Vec<_> = Mip::FINEST.until(shape.end()).map(place).collect();
    // Some writers count a cube's faces in `arraySize`. Only the file's size tells.
    if is_cube && layers.is_multiple_of(6) && len.saturating_sub(start) / stride == u64::from(layers) {
        shape.layers /= 6;
    }
    shape.is_array = shape.layers > 1;
    shape.validate()?;

    let last_layer = stride * u64::from(shape.images() - 1);
    let whole = levels.iter().take_while(|level| level.end() + last_layer <= len).count();
    if whole == 0 {
        return Err(Fault::CutShort);
    }
    let warning = (whole < levels.len())
        .then(|| format!("the file is cut short: only {whole} of its {} levels are whole", levels.len()));
    levels.truncate(whole);
    let mut header = Header {
        container: if is_dx10 { Container::DdsDx10 } else { Container::Dds },
        shape: Shape { levels: whole as u8, ..shape },
        swizzle,
        supercompression: None,
        basis: None,
        levels,
        layer_stride: Some(stride),
        warning,
        meaning: Default::default(),
    };

    let is_named_premultiplied = uses_code && [*b"DXT2", *b"DXT4"].contains(&code.to_le_bytes());
    if flags & PREMULTIPLIED != 0 || is_named_premultiplied || is_dx10 && word(144)? & 7 == DX10_PREMULTIPLIED {
        header.note_premultiplied();
    }
    // GIMP names these in the reserved words.
    match (&prefix[32..40], &prefix[44..48]) {
        (b"GIMP-DDS", b"YCG1" | b"YCG2") => header.warn("it holds YCoCg, which a shader has to turn into RGB"),
        (b"GIMP-DDS", b"AEXP") => header.warn("its alpha is an exponent, which a shader has to multiply the colour by"),
        _ => {}
    }
    if !uses_code && matches!(format, F::A2B10G10R10_UNORM_PACK32 | F::A2R10G10B10_UNORM_PACK32) {
        header
            .warn("writers disagree on the masks of 10-bit texels, so red and blue may be swapped; export it as DX10");
    }
    Ok(if flags & SRGB != 0 { header.in_colour_space(ColourSpace::Srgb) } else { header })
}

fn unsupported(what: String) -> Fault {
    Fault::Unsupported(format!("{what} is not supported; export it as BC7 or RGBA8"))
}

/// BC3 keeps alpha best, so writers move a channel there. They say so with a flag, or a code in the bit count.
fn moved_channels(flags: u32, code: u32) -> Swizzle {
    Swizzle(*match &code.to_le_bytes() {
        b"A2D5" | b"xGxR" => b"ag01",
        b"xGBR" => b"agb1",
        b"RxBG" => b"rab1",
        b"RBxG" => b"rag1",
        b"xRBG" => b"gab1",
        b"RGxB" => b"rga1",
        _ if flags & NORMAL_MAP != 0 => b"ag01",
        _ => b"rgba",
    })
}

fn four_cc(code: u32) -> Option<Swizzled> {
    let format = match &code.to_le_bytes() {
        b"DXT1" => F::BC1_RGBA_UNORM_BLOCK,
        b"DXT2" | b"DXT3" => F::BC2_UNORM_BLOCK,
        b"DXT4" | b"DXT5" => F::BC3_UNORM_BLOCK,
        b"RXGB" => return Some((F::BC3_UNORM_BLOCK, b"agb1")),
        b"ATI1" | b"BC4U" => F::BC4_UNORM_BLOCK,
        b"BC4S" => F::BC4_SNORM_BLOCK,
        b"ATI2" | b"BC5U" => F::BC5_UNORM_BLOCK,
        b"BC5S" => F::BC5_SNORM_BLOCK,
        b"ETC " | b"ETC1" | b"ETC2" => F::ETC2_R8G8B8_UNORM_BLOCK,
        // Direct3D 9 format numbers.
        [36, 0, 0, 0] => F::R16G16B16A16_UNORM,
        [110, 0, 0, 0] => F::R16G16B16A16_SNORM,
        [111, 0, 0, 0] => F::R16_SFLOAT,
        [112, 0, 0, 0] => F::R16G16_SFLOAT,
        [113, 0, 0, 0] => F::R16G16B16A16_SFLOAT,
        [114, 0, 0, 0] => F::R32_SFLOAT,
        [115, 0, 0, 0] => F::R32G32_SFLOAT,
        [116, 0, 0, 0] => F::R32G32B32A32_SFLOAT,
        _ => return None,
    };
    Some((format, b"rgba"))
}

fn masked(flags: u32, bits: u32, masks: [u32; 4]) -> Result<(F, Swizzle), Fault> {
    let [red, green, blue, alpha] = masks;
    let is_grey = red != 0 && [[0, 0], [red, red]].contains(&[green, blue]);
    let format = match flags {
        _ if flags & YUV != 0 => return Err(unsupported("YUV".into())),
        _ if flags & BUMP_LUMINANCE != 0 => return Err(unsupported("a bump map with luminance".into())),
        _ if flags & BUMP != 0 => masks::signed(bits, masks),
        _ if flags & (ALPHA_ONLY | RGB | LUMINANCE) == ALPHA_ONLY && bits == 8 => masks::colour(8, [0, 0, 0, 0xFF]),
        _ if flags & LUMINANCE != 0 || is_grey => {
            masks::luminance(bits, masks, flags & ALPHA_PIXELS != 0 || alpha != 0)
        }
        _ => masks::colour(bits, masks),
    };
    format.ok_or_else(|| unsupported(format!("the unknown {bits}-bit format {masks:x?}")))
}

/// Typeless formats read as UNORM, or as float where there is no UNORM.
fn dxgi(number: u32) -> Option<Swizzled> {
    let format = match number {
        1 | 2 => F::R32G32B32A32_SFLOAT,
        3 => F::R32G32B32A32_UINT,
        4 => F::R32G32B32A32_SINT,
        5 | 6 => F::R32G32B32_SFLOAT,
        7 => F::R32G32B32_UINT,
        8 => F::R32G32B32_SINT,
        10 => F::R16G16B16A16_SFLOAT,
        9 | 11 => F::R16G16B16A16_UNORM,
        12 => F::R16G16B16A16_UINT,
        13 => F::R16G16B16A16_SNORM,
        14 => F::R16G16B16A16_SINT,
        15 | 16 => F::R32G32_SFLOAT,
        17 => F::R32G32_UINT,
        18 => F::R32G32_SINT,
        23 | 24 => F::A2B10G10R10_UNORM_PACK32,
        25 => F::A2B10G10R10_UINT_PACK32,
        26 => F::B10G11R11_UFLOAT_PACK32,
        27 | 28 => F::R8G8B8A8_UNORM,
        29 => F::R8G8B8A8_SRGB,
        30 => F::R8G8B8A8_UINT,
        31 => F::R8G8B8A8_SNORM,
        32 => F::R8G8B8A8_SINT,
        34 => F::R16G16_SFLOAT,
        33 | 35 => F::R16G16_UNORM,
        36 => F::R16G16_UINT,
        37 => F::R16G16_SNORM,
        38 => F::R16G16_SINT,
        39 | 41 => F::R32_SFLOAT,
        42 => F::R32_UINT,
        43 => F::R32_SINT,
        48 | 49 => F::R8G8_UNORM,
        50 => F::R8G8_UINT,
        51 => F::R8G8_SNORM,
        52 => F::R8G8_SINT,
        54 => F::R16_SFLOAT,
        53 | 56 => F::R16_UNORM,
        57 => F::R16_UINT,
        58 => F::R16_SNORM,
        59 => F::R16_SINT,
        60 | 61 => F::R8_UNORM,
        62 => F::R8_UINT,
        63 => F::R8_SNORM,
        64 => F::R8_SINT,
        65 => return Some((F::R8_UNORM, b"000r")),
        67 => F::E5B9G9R9_UFLOAT_PACK32,
        70 | 71 => F::BC1_RGBA_UNORM_BLOCK,
        72 => F::BC1_RGBA_SRGB_BLOCK,
        73 | 74 => F::BC2_UNORM_BLOCK,
        75 => F::BC2_SRGB_BLOCK,
        76 | 77 => F::BC3_UNORM_BLOCK,
        78 => F::BC3_SRGB_BLOCK,
        79 | 80 => F::BC4_UNORM_BLOCK,
        81 => F::BC4_SNORM_BLOCK,
        82 | 83 => F::BC5_UNORM_BLOCK,
        84 => F::BC5_SNORM_BLOCK,
        85 => F::R5G6B5_UNORM_PACK16,
        86 => F::A1R5G5B5_UNORM_PACK16,
        87 | 90 => F::B8G8R8A8_UNORM,
        88 | 92 => return Some((F::B8G8R8A8_UNORM, b"rgb1")),
        91 => F::B8G8R8A8_SRGB,
        93 => return Some((F::B8G8R8A8_SRGB, b"rgb1")),
        94 | 95 => F::BC6H_UFLOAT_BLOCK,
        96 => F::BC6H_SFLOAT_BLOCK,
        97 | 98 => F::BC7_UNORM_BLOCK,
        99 => F::BC7_SRGB_BLOCK,
        115 => F::A4R4G4B4_UNORM_PACK16,
        // ASTC comes in fours (typeless, UNORM, sRGB, unused), in Vulkan's order of block sizes.
        133..=187 if (number - 133) % 4 != 3 => {
            let (size, kind) = ((number - 133) / 4, (number - 133) % 4);
            F::from_raw(F::ASTC_4X4_UNORM_BLOCK.as_raw() + (size * 2 + kind / 2) as i32)
        }
        191 => F::R4G4B4A4_UNORM_PACK16,
        _ => return None,
    };
    Some((format, b"rgba"))
}
