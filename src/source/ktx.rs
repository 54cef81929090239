//! Reads KTX2 headers.

use ash::vk::Format;
use ktx2::{KeyValueDataIterator, LevelIndex, SupercompressionScheme};

use super::format::{Shape, Swizzle};
use super::header::{Basis, BasisCodec, Container, Extent, Header, ReadExact, Supercompression, read_extent};
use crate::{Bytes, Fault, Mip};

const MODEL_ETC1S: u8 = 163;
const MODEL_UASTC: u8 = 166;
const MODELS_NEWER_BASIS: std::ops::RangeInclusive<u8> = 167..=169;
const MODEL_ASTC: u8 = 162;
const MODELS_NOT_RGB: std::ops::RangeInclusive<u8> = 2..=15;
const PRIMARIES_BT709: u8 = 1;
const TRANSFER_LINEAR: u8 = 1;
const TRANSFER_SRGB: u8 = 2;
const FLAG_PREMULTIPLIED: u8 = 1;
/// Two-channel files keep their second channel in alpha. They read as red and green.
const TWO_CHANNELS: Swizzle = Swizzle(*b"ra01");
/// Of the descriptor, the key/value data and the codebooks, each.
const MAX_METADATA: Bytes = Bytes::mib(16);

pub(super) fn parse(prefix: &[u8], len: u64, most: Bytes, read: ReadExact<'_>) -> Result<Header, Fault> {
    let (fixed, index) = prefix.split_first_chunk().ok_or(Fault::CutShort)?;
    let raw = ktx2::Header::from_bytes(fixed).map_err(Fault::malformed)?;
    let checked = |offset: u64, size: u64| match (Extent { offset, len: size }) {
        _ if size > MAX_METADATA.0 => Err(Fault::malformed(format!("it has over {MAX_METADATA} of metadata"))),
        extent if size > 0 && extent.end() > len => Err(Fault::CutShort),
        extent => Ok(extent),
    };
    let metadata = |extent: Extent| match prefix.get(extent.offset as usize..extent.end() as usize) {
        Some(bytes) => Ok(bytes.to_vec()),
        None if extent.len > most.0 => {
            Err(Fault::Unsupported(format!("the fixed mode reads up to {most} of metadata; export it with less")))
        }
        None => read_extent(read, extent),
    };
    let descriptor = checked(raw.index.dfd_byte_offset.into(), raw.index.dfd_byte_length.into())?;
    let descriptor_bytes = metadata(descriptor)?;
    let (basis, mut swizzle) = match raw.format {
        Some(_) => (None, Swizzle::IDENTITY),
        None => {
            let global_data = checked(raw.index.sgd_byte_offset, raw.index.sgd_byte_length)?;
            let (basis, swizzle) = basis(&descriptor_bytes, descriptor, global_data)?;
            (Some(basis), swizzle)
        }
    };
    let is_etc1s = basis.as_ref().is_some_and(|basis| basis.codec == BasisCodec::Etc1s);
    let supercompression = match raw.supercompression_scheme {
        Some(SupercompressionScheme::BasisLZ) if is_etc1s => None,
        _ if is_etc1s => return Err(Fault::malformed("ETC1S without BasisLZ")),
        None => None,
        Some(SupercompressionScheme::Zstandard) => Some(Supercompression::Zstandard),
        Some(SupercompressionScheme::ZLIB) => Some(Supercompression::Zlib),
        Some(other) => {
            let advice = "export it with Zstandard, zlib or none";
            return Err(Fault::Unsupported(format!("supercompression {other:?} is not supported; {advice}")));
        }
    };

    let key_values = metadata(checked(raw.index.kvd_byte_offset.into(), raw.index.kvd_byte_length.into())?)?;
    let value = |name: &str| KeyValueDataIterator::new(&key_values).find(|entry| entry.0 == name).map(|entry| entry.1);
    let has_alpha = basis.as_ref().map_or(descriptor_bytes.get(12) == Some(&MODEL_ASTC), |basis| basis.has_alpha);
    if has_alpha && value("KTXwriterScParams").is_some_and(was_encoded_as_two_channels) {
        swizzle = TWO_CHANNELS;
    }
    if let Some(letters) = value("KTXswizzle") {
        let given = Swizzle::parse(letters).ok_or(Fault::malformed("KTXswizzle is not four of rgba01"))?;
        // One that names alpha means the channels as they are stored.
        swizzle = if given.0.contains(&b'a') { given } else { given.after(swizzle) };
    }
    let mut format = raw.format.map_or(Format::ASTC_4X4_UNORM_BLOCK, |format| Format::from_raw(format.value() as i32));
    if format == Format::A8_UNORM_KHR {
        (format, swizzle) = (Format::R8_UNORM, swizzle.after(Swizzle(*b"000r")));
    }

    let shape = Shape {
        format,
        extent: [raw.pixel_width, raw.pixel_height.max(1), raw.pixel_depth.max(1)],
        dimensions: if raw.pixel_depth > 0 { 3 } else { 1 + u8::from(raw.pixel_height > 0) },
        is_array: raw.layer_count > 0,
        layers: raw.layer_count.max(1),
        faces: raw.face_count,
        levels: raw.level_count.clamp(1, 255) as u8,
    };
    shape.validate()?;

    let entries = index.as_chunks().0.get(..shape.levels.into()).ok_or(Fault::CutShort)?;
    let mut levels = Vec::new();
    for (level, entry) in Mip::FINEST.until(shape.end()).zip(entries) {
        let entry = LevelIndex::from_bytes(entry);
        let (mut extent, size) =
            (Extent { offset: entry.byte_offset, len: entry.byte_length }, shape.level_bytes(level).0);
        if extent.end() > len {
            return Err(Fault::CutShort);
        }
        let holds_level = match supercompression {
            Some(_) => entry.uncompressed_byte_length == size,
            None => is_etc1s || extent.len >= size,
        };
        if !holds_level || extent.len == 0 {
            return Err(Fault::malformed(format!("level {level} does not hold the {size} bytes of its extent")));
        }
        if supercompression.is_none() && !is_etc1s {
            extent.len = size;
        }
        levels.push(extent);
    }
    let mut header = Header {
        container: Container::Ktx2,
        shape,
        swizzle,
        supercompression,
        basis,
        levels,
        layer_stride: None,
        warning: None,
        meaning: Default::default(),
    };
    note_descriptor(&mut header, &descriptor_bytes);
    value("KTXorientation").into_iter().for_each(|letters| header.note_orientation(letters));
    if value("KTXmapRange").is_some_and(|range| !bytemuck::bytes_of(&[1f32, 0.0]).starts_with(range)) {
        header.warn("it has a KTXmapRange, whose scale and offset a shader has to apply");
    }
    if value("KTXcubemapIncomplete").is_some() {
        header.warn("it is a cube with missing faces, and loads as an array");
    }
    Ok(header)
}

/// Encoders that label such a file RGBA still record the options that moved its second channel to alpha.
fn was_encoded_as_two_channels(options: &[u8]) -> bool {
    let options = String::from_utf8_lossy(options).replace(['_', '='], "-").replace(' ', "-");
    ["-normal-mode", "-separate-rg-to-color-alpha", "-input-swizzle-rrrg"].iter().any(|it| options.contains(it))
}

/// The format decides how texels are sampled. This names whatever else the data format descriptor says.
fn note_descriptor(header: &mut Header, bytes: &[u8]) {
    let Some(&[model, primaries, transfer, flags]) = bytes.get(12..16) else { return };
    if MODELS_NOT_RGB.contains(&model) {
        header.warn(format!("its colour model is number {model} and not RGB, which a shader has to convert"));
    }
    if primaries > PRIMARIES_BT709 {
        let name = ktx2::ColorPrimaries::new(primaries).map(|name| format!("{name:?}")).unwrap_or_default();
        header.warn(format!("its primaries are {name} and not sRGB's, which a shader has to convert"));
    }
    let (applied, sampled) = if header.is_srgb() { (TRANSFER_SRGB, "sRGB") } else { (TRANSFER_LINEAR, "linear") };
    if let Some(name) = ktx2::TransferFunction::new(transfer).filter(|_| transfer != applied) {
        header.warn(format!("its transfer function is {name:?}, but its format is sampled as {sampled}"));
    }
    if flags & FLAG_PREMULTIPLIED != 0 {
        header.note_premultiplied();
    }
}

/// Reads the codec and its channels from a data format descriptor.
fn basis(bytes: &[u8], descriptor: Extent, global_data: Extent) -> Result<(Basis, Swizzle), Fault> {
    let byte = |offset: usize| bytes.get(offset).copied();
    let channel = |sample: usize| byte(28 + 16 * sample + 3).map(|id| id & 15);
    let (codec, has_alpha, swizzle) = match (byte(12), channel(0), channel(1)) {
        (Some(MODEL_ETC1S), Some(3), Some(4)) => (BasisCodec::Etc1s, true, TWO_CHANNELS),
        (Some(MODEL_ETC1S), _, second) => (BasisCodec::Etc1s, second.is_some(), Swizzle::IDENTITY),
        (Some(MODEL_UASTC), Some(5), _) => (BasisCodec::Uastc, true, TWO_CHANNELS),
        (Some(MODEL_UASTC), first, _) => (BasisCodec::Uastc, first == Some(3), Swizzle::IDENTITY),
        (Some(model), ..) if MODELS_NEWER_BASIS.contains(&model) => {
            let advice = "export it as ETC1S, UASTC or a GPU format";
            return Err(Fault::Unsupported(format!("UASTC HDR and XUASTC are not supported; {advice}")));
        }
        _ => return Err(Fault::Unsupported("its format is unknown; export it as BC7 or RGBA8".into())),
    };
    let is_srgb = byte(14) == Some(TRANSFER_SRGB);
    Ok((Basis { codec, is_srgb, has_alpha, descriptor, global_data }, swizzle))
}

/// Where KTX2 puts uncompressed levels that start at `start`: coarsest first, each aligned for a copy.
pub(super) fn level_layout(shape: &Shape, start: u64) -> Vec<Extent> {
    let mut end = start;
    let place = |level| {
        let extent =
            Extent { offset: end.next_multiple_of(shape.block().copy_alignment()), len: shape.level_bytes(level).0 };
        end = extent.end();
        extent
    };
    let mut levels: Vec<_> = Mip::FINEST.until(shape.end()).rev().map(place).collect();
    levels.reverse();
    levels
}
