//! Transcodes levels of a Basis file.
//!
//! The transcoder takes whole files only, so they are handed over as a file of their own.

use ash::vk::Format as F;
use basisu::{DecodeFlags, TargetFormat, Transcoder};
use ktx2::{LevelIndex, SupercompressionScheme};

use crate::source::{Basis, BasisCodec, Run, Shape};
use crate::{Fault, Mip};

/// ETC1S global data is a header, a record for each image of each level, and the codebooks.
const GLOBAL_HEADER: usize = 20;
const IMAGE_RECORD: usize = 20;

/// Fills each level's place in `texels`. `tables` is the data format descriptor and the codebooks.
pub(super) fn transcode(
    (basis, shape): (&Basis, &Shape),
    run: Run,
    tables: [&[u8]; 2],
    stored: &[&[u8]],
    texels: &mut [u8],
) -> Result<(), Fault> {
    let target = match shape.format {
        F::BC7_UNORM_BLOCK | F::BC7_SRGB_BLOCK => TargetFormat::Bc7Rgba,
        F::ASTC_4X4_UNORM_BLOCK | F::ASTC_4X4_SRGB_BLOCK => TargetFormat::Astc4x4Rgba,
        F::ETC2_R8G8B8A8_UNORM_BLOCK | F::ETC2_R8G8B8A8_SRGB_BLOCK => TargetFormat::Etc2Rgba,
        F::ETC2_R8G8B8_UNORM_BLOCK | F::ETC2_R8G8B8_SRGB_BLOCK => TargetFormat::Etc1Rgb,
        F::BC3_UNORM_BLOCK | F::BC3_SRGB_BLOCK => TargetFormat::Bc3Rgba,
        F::BC1_RGB_UNORM_BLOCK | F::BC1_RGB_SRGB_BLOCK => TargetFormat::Bc1Rgb,
        _ => TargetFormat::Rgba32,
    };
    let places: Vec<_> = run.places(shape).zip(stored).map(|((level, at), &stored)| (level, at, stored)).collect();
    // A file has as many images in each level, which a volume has not.
    for levels in places.chunk_by(|a, b| flat_images(shape, a.0) == flat_images(shape, b.0)) {
        let run = Run { finest: levels[levels.len() - 1].0, end: levels[0].0.coarser() };
        let damaged = |level| move |error| Fault::malformed(format!("level {level} does not transcode: {error:?}"));
        let file = file_of(basis, shape, run, levels.iter().rev().map(|level| level.2).collect(), tables)?;
        let transcoder = Transcoder::new(&file).map_err(damaged(run.finest))?;
        for (level, at, _) in levels {
            let (number, size) = (u32::from(level.0 - run.finest.0), at.len() / flat_images(shape, *level) as usize);
            if transcoder.output_size(number, target).map_err(damaged(*level))? != size {
                return Err(Fault::malformed(format!("level {level} transcodes to the wrong size")));
            }
            for (image, to) in (0..).zip(texels[at.clone()].chunks_exact_mut(size)) {
                let result = match image {
                    0 => transcoder.transcode_into(number, target, DecodeFlags::NONE, to),
                    _ => transcoder
                        .transcode_image(number, image, 0, target, DecodeFlags::NONE)
                        .map(|texels| to.iter_mut().zip(texels).for_each(|(to, from)| *to = from)),
                };
                result.map_err(damaged(*level))?;
            }
        }
    }
    Ok(())
}

/// Layers, faces and slices are all just images, one after the other.
fn flat_images(shape: &Shape, level: Mip) -> u32 {
    shape.images() * shape.level_extent(level)[2]
}

/// `levels` is finest first.
fn file_of(basis: &Basis, shape: &Shape, run: Run, levels: Vec<&[u8]>, tables: [&[u8]; 2]) -> Result<Vec<u8>, Fault> {
    let is_etc1s = basis.codec == BasisCodec::Etc1s;
    let [descriptor, all] = tables;
    let mut global = Vec::new();
    if is_etc1s {
        let record = |level: Mip| {
            let images: usize = Mip::FINEST.until(level).map(|level| flat_images(shape, level) as usize).sum();
            GLOBAL_HEADER + IMAGE_RECORD * images
        };
        let codebooks = all.get(record(shape.end())..).ok_or(Fault::malformed("its ETC1S codebooks are missing"))?;
        global = [&all[..GLOBAL_HEADER], &all[record(run.finest)..record(run.end)], codebooks].concat();
    }
    let [pixel_width, pixel_height, _] = shape.level_extent(run.finest);
    let descriptor_at = ktx2::Header::LENGTH + LevelIndex::LENGTH * levels.len();
    let global_at = descriptor_at + descriptor.len();
    let header = ktx2::Header {
        format: None,
        type_size: 1,
        pixel_width,
        pixel_height,
        pixel_depth: 0,
        layer_count: flat_images(shape, run.finest),
        face_count: 1,
        level_count: levels.len() as u32,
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
    let (mut index, mut byte_offset) = (Vec::new(), (global_at + global.len()) as u64);
    for byte_length in levels.iter().map(|level| level.len() as u64) {
        let uncompressed_byte_length = if is_etc1s { 0 } else { byte_length };
        index.extend(LevelIndex { byte_offset, byte_length, uncompressed_byte_length }.as_bytes());
        byte_offset += byte_length;
    }
    Ok([&[&header.as_bytes()[..], &index, descriptor, &global], &levels[..]].concat().concat())
}
