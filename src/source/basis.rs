//! Transcodes one level of a Basis file.
//!
//! The transcoder takes whole files only, so each level is handed over as a one-level file of its own.

use ash::vk::Format as F;
use basisu::{DecodeFlags, TargetFormat, Transcoder};
use ktx2::{LevelIndex, SupercompressionScheme};

use super::format::Shape;
use super::header::{Basis, BasisCodec};
use crate::{Fault, Mip};

/// ETC1S global data is a header, a record for each image of each level, and the codebooks.
const GLOBAL_HEADER: usize = 20;
const IMAGE_RECORD: usize = 20;

pub(super) fn transcode(
    basis: &Basis,
    shape: &Shape,
    level: Mip,
    stored: &[u8],
    tables: &[Vec<u8>; 2],
) -> Result<Vec<u8>, Fault> {
    let target = match shape.format {
        F::BC7_UNORM_BLOCK | F::BC7_SRGB_BLOCK => TargetFormat::Bc7Rgba,
        F::ASTC_4X4_UNORM_BLOCK | F::ASTC_4X4_SRGB_BLOCK => TargetFormat::Astc4x4Rgba,
        F::ETC2_R8G8B8A8_UNORM_BLOCK | F::ETC2_R8G8B8A8_SRGB_BLOCK => TargetFormat::Etc2Rgba,
        F::ETC2_R8G8B8_UNORM_BLOCK | F::ETC2_R8G8B8_SRGB_BLOCK => TargetFormat::Etc1Rgb,
        F::BC3_UNORM_BLOCK | F::BC3_SRGB_BLOCK => TargetFormat::Bc3Rgba,
        F::BC1_RGB_UNORM_BLOCK | F::BC1_RGB_SRGB_BLOCK => TargetFormat::Bc1Rgb,
        _ => TargetFormat::Rgba32,
    };
    let damaged = |error| Fault::malformed(format!("level {level} does not transcode: {error:?}"));
    let file = one_level_file(basis, shape, level, stored, tables)?;
    let transcoder = Transcoder::new(&file).map_err(damaged)?;
    let mut texels = Vec::new();
    for image in 0..flat_images(shape, level) {
        let next = transcoder.transcode_image(0, image, 0, target, DecodeFlags::NONE).map_err(damaged)?;
        if image == 0 { texels = next } else { texels.extend(next) }
    }
    match texels.len() as u64 == shape.level_bytes(level).0 {
        true => Ok(texels),
        false => Err(Fault::malformed(format!("level {level} transcodes to the wrong size"))),
    }
}

/// Layers, faces and slices are all just images, one after the other.
fn flat_images(shape: &Shape, level: Mip) -> u32 {
    shape.images() * shape.level_extent(level)[2]
}

fn one_level_file(
    basis: &Basis,
    shape: &Shape,
    level: Mip,
    stored: &[u8],
    tables: &[Vec<u8>; 2],
) -> Result<Vec<u8>, Fault> {
    let is_etc1s = basis.codec == BasisCodec::Etc1s;
    let [descriptor, all] = tables;
    let mut global = Vec::new();
    if is_etc1s {
        let record = |level: Mip| {
            let images: usize = Mip::FINEST.until(level).map(|level| flat_images(shape, level) as usize).sum();
            GLOBAL_HEADER + IMAGE_RECORD * images
        };
        let codebooks = all.get(record(shape.end())..).ok_or(Fault::malformed("its ETC1S codebooks are missing"))?;
        global = [&all[..GLOBAL_HEADER], &all[record(level)..record(level.coarser())], codebooks].concat();
    }
    let [pixel_width, pixel_height, _] = shape.level_extent(level);
    let descriptor_at = ktx2::Header::LENGTH + LevelIndex::LENGTH;
    let global_at = descriptor_at + descriptor.len();
    let header = ktx2::Header {
        format: None,
        type_size: 1,
        pixel_width,
        pixel_height,
        pixel_depth: 0,
        layer_count: flat_images(shape, level),
        face_count: 1,
        level_count: 1,
        supercompression_scheme: is_etc1s.then_some(SupercompressionScheme::BasisLZ),
        index: ktx2::Index {
            dfd_byte_offset: descriptor_at as u32,
            dfd_byte_length: descriptor.len() as u32,
            kvd_byte_offset: 0,
            kvd_byte_length: 0,
            sgd_byte_offset: if is_etc1s { global_at as u64 } else { 0 },
            sgd_byte_length: global.len() as u64,
        },
    };
    let index = LevelIndex {
        byte_offset: (global_at + global.len()) as u64,
        byte_length: stored.len() as u64,
        uncompressed_byte_length: if is_etc1s { 0 } else { stored.len() as u64 },
    };
    Ok([&header.as_bytes()[..], &index.as_bytes(), descriptor, &global, stored].concat())
}
