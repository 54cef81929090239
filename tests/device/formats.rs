//! Every kind of texture, and the faults that other loaders have shipped.

use anyhow::Result;
use mipstream::vk::Format as F;
use mipstream::*;

use crate::renderer::Quad;
use crate::rig::*;
use crate::swizzles::with_and_without_view_swizzles;
use crate::write::*;

const BC1: F = F::BC1_RGBA_UNORM_BLOCK;
const RGBA: F = F::R8G8B8A8_UNORM;

type Writer = fn(&Shape, &Levels) -> Vec<u8>;

/// A level without the fourth channel that a device added.
pub fn narrowed(level: &[u8], wide: Shape) -> Vec<u8> {
    let texel = Shape::new_2d(wide.format, 1, 1).level_bytes(Mip(0)).0 as usize;
    level.chunks(texel).flat_map(|channels| &channels[..texel / 4 * 3]).copied().collect()
}

/// Writes a file of each shape, streams it up, down and up in small pieces, and compares what is on the device.
fn assert_loads(cases: &[(Shape, Writer)]) {
    on_device(|device| {
        let mut settings = settings(Bytes::mib(96));
        (settings.min_resident_mips, settings.temporary_pool) = (1, Some(Bytes::kib(512)));
        let (mut rig, folder) = (Rig::new(device, settings)?, tempfile::tempdir()?);
        for (number, (shape, write)) in cases.iter().enumerate() {
            let (levels, path) = (noise(shape, number as u64), folder.path().join(number.to_string()));
            std::fs::write(&path, write(shape, &levels))?;
            let texture = rig.streamer.world().add_texture(path)?;
            let tail = rig.load(texture, shape.levels - 1)?;
            let mut on_device = rig.streamer.view(texture).unwrap().shape;
            let mut passes = [tail, rig.load(texture, 0)?, rig.load(texture, 1)?, rig.load(texture, 0)?];
            if rig.streamer.texture_report(texture)?.converted {
                passes.iter_mut().flatten().for_each(|level| *level = narrowed(level, on_device));
                on_device.format = shape.format;
            }
            assert_eq!(on_device, *shape, "case {number}");
            assert!(passes[3] == levels && passes.iter().all(|pass| levels.ends_with(pass)), "case {number}");
            rig.streamer.world().remove_texture(texture)?;
        }
        Ok(())
    });
}

#[test]
fn a_count_of_zero_means_one() {
    let single = shape(BC1, 64, 64, |it| it.levels = 1);
    assert_loads(&[
        (single, |shape, levels| patched(ktx2(shape, levels), &[(KTX_LEVEL_COUNT, 0)])),
        (single, |shape, levels| patched(dds(shape, Dds::FourCc(b"DXT1"), levels), &[(DDS_MIP_COUNT, 0)])),
        (single, |shape, levels| patched(dds(shape, Dds::Dxgi(71), levels), &[(DX10_ARRAY_SIZE, 0)])),
    ]);
}

#[test]
fn odd_sizes_round_only_their_block_counts_up() {
    let odd = Shape::new_2d(BC1, 1324, 1236);
    let extents = [2, 3, 9, 10].map(|level| odd.level_extent(Mip(level)));
    assert_eq!(extents, [[331, 309, 1], [165, 154, 1], [2, 2, 1], [1, 1, 1]]);
    assert_eq!([2, 9].map(|level| odd.level_bytes(Mip(level)).0), [83 * 78 * 8, 8]);
    assert_loads(&[
        (odd, ktx2),
        (odd, |shape, levels| dds(shape, Dds::Dxgi(70), levels)),
        (Shape::new_2d(F::BC3_UNORM_BLOCK, 512, 384), |shape, levels| dds(shape, Dds::FourCc(b"DXT5"), levels)),
        (Shape::new_2d(F::BC5_UNORM_BLOCK, 1, 301), ktx2),
    ]);
}

#[test]
fn layers_faces_and_slices_land_in_order_from_both_containers() {
    let array = shape(RGBA, 200, 120, |it| (it.layers, it.is_array) = (3, true));
    let cubes = shape(RGBA, 64, 64, |it| (it.faces, it.layers, it.is_array) = (6, 2, true));
    let volume = shape(RGBA, 70, 40, |it| (it.dimensions, it.extent[2]) = (3, 21));
    let line = shape(RGBA, 300, 1, |it| it.dimensions = 1);
    for shape in [array, cubes, volume, line] {
        assert_loads(&[(shape, ktx2), (shape, |shape, levels| dds(shape, Dds::Dxgi(28), levels))]);
    }
}

#[test]
fn a_cube_may_be_marked_in_either_place_alone() {
    let cube = shape(BC1, 128, 128, |it| it.faces = 6);
    assert_loads(&[
        (cube, |shape, levels| patched(dds(shape, Dds::Dxgi(71), levels), &[(DDS_CAPS2, 0)])),
        (cube, |shape, levels| patched(dds(shape, Dds::Dxgi(71), levels), &[(DX10_MISC, 0)])),
        (cube, |shape, levels| dds(shape, Dds::FourCc(b"DXT1"), levels)),
    ]);
}

#[test]
fn wrong_pitch_and_flags_short_chains_and_trailing_bytes_do_not_matter() {
    let (full, short) = (Shape::new_2d(BC1, 256, 256), shape(BC1, 256, 256, |it| it.levels = 6));
    assert_loads(&[
        (full, |shape, levels| {
            patched(dds(shape, Dds::FourCc(b"DXT1"), levels), &[(DDS_FLAGS, 0), (DDS_PITCH, 7), (DDS_CAPS, 0)])
        }),
        (short, |shape, levels| [dds(shape, Dds::FourCc(b"DXT1"), levels), vec![9; 333]].concat()),
        (short, |shape, levels| [ktx2(shape, levels), vec![9; 333]].concat()),
    ]);
}

#[test]
fn texels_of_3_6_and_12_bytes_are_aligned_or_widened() {
    assert_loads(&[
        (Shape::new_2d(F::R8G8B8_UNORM, 301, 203), ktx2),
        (Shape::new_2d(F::B8G8R8_UNORM, 301, 203), |shape, levels| {
            dds(shape, Dds::Masks([0x40, 24, 0xFF_0000, 0xFF00, 0xFF, 0]), levels)
        }),
        (Shape::new_2d(F::R16G16B16_UNORM, 101, 203), ktx2),
        (Shape::new_2d(F::R32G32B32_UINT, 101, 77), |shape, levels| dds(shape, Dds::Dxgi(7), levels)),
    ]);
}

#[test]
fn zstandard_and_zlib_levels_are_unpacked() {
    let array = shape(RGBA, 256, 256, |it| (it.layers, it.is_array) = (2, true));
    assert_loads(&[
        (array, |shape, levels| packed_ktx2(shape, levels, Packing::Zstandard)),
        (Shape::new_2d(BC1, 500, 300), |shape, levels| packed_ktx2(shape, levels, Packing::Zlib)),
    ]);
}

#[test]
fn luminance_alpha_unused_channels_and_ktx_swizzles_sample_right() {
    let one = |format| Shape::new_2d(format, 1, 1);
    let legacy = |format, masks, texel: &[u8]| dds(&one(format), Dds::Masks(masks), &vec![texel.to_vec()]);
    let cases = [
        (legacy(F::R8_UNORM, [0x2_0000, 8, 0xFF, 0, 0, 0], &[51]), [51, 51, 51, 255]),
        (legacy(F::R8G8_UNORM, [0x2_0001, 16, 0xFF, 0, 0, 0xFF00], &[51, 102]), [51, 51, 51, 102]),
        (legacy(F::R8_UNORM, [0x2, 8, 0, 0, 0, 0xFF], &[51]), [0, 0, 0, 51]),
        (legacy(RGBA, [0x40, 32, 0xFF_0000, 0xFF00, 0xFF, 0], &[10, 20, 30, 0]), [30, 20, 10, 255]),
        (legacy(F::R16_UNORM, [0x40, 16, 0x7C00, 0x3E0, 0x1F, 0], &[0, 0x7C]), [255, 0, 0, 255]),
        (legacy(F::R16_UNORM, [0x41, 16, 0xF00, 0xF0, 0xF, 0xF000], &[0x34, 0x12]), [34, 51, 68, 17]),
        (legacy(F::B8G8R8_UNORM, [0x40, 24, 0xFF_0000, 0xFF00, 0xFF, 0], &[10, 20, 30]), [30, 20, 10, 255]),
        (dds(&one(RGBA), Dds::Dxgi(27), &vec![vec![10, 20, 30, 40]]), [10, 20, 30, 40]),
        (dds(&one(RGBA), Dds::Dxgi(29), &vec![vec![188, 0, 255, 40]]), [128, 0, 255, 40]),
        (swizzled_ktx2(&one(RGBA), &vec![vec![10, 20, 30, 40]], b"ag01"), [40, 20, 0, 255]),
    ];
    with_and_without_view_swizzles(|device, _| {
        // Without its extension, A4R4G4B4 needs a swizzle too.
        for gpu in [device.gpu(), device.gpu().enabled(&[], device.support.features)] {
            let mut rig = Rig::on(device, gpu, settings(Bytes::mib(16)))?;
            rig.probe(Probe::Texels, [1, 1])?;
            for (file, expected) in cases.clone() {
                let texture = rig.streamer.world().add_texture(Source::memory("texel", file))?;
                assert_eq!(texels(&mut rig, texture)?[0].map(|value| (value * 255.0).round() as u8), expected);
            }
        }
        Ok(())
    });
}

/// With [`Probe::Texels`]: the corner of level 0, as a shader sees it.
pub fn texels(rig: &mut Rig, texture: TextureId) -> Result<Vec<[f32; 4]>> {
    rig.streamer.world().request_level(texture, Some(Mip(0)))?;
    rig.settle(&[(Quad::new([0.0, 0.0, -1.0], 500.0), texture)])?;
    rig.renderer.picture()
}

#[test]
fn a_format_that_the_device_lacks_is_named() {
    on_device(|device| {
        // No test enables this format's extension.
        let shape = Shape::new_2d(F::ASTC_4X4_SFLOAT_BLOCK, 8, 8);
        let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
        rig.streamer.world().add_texture(Source::memory("sky", ktx2(&shape, &noise(&shape, 0))))?;
        rig.streamer.stream_all()?;
        let events = rig.streamer.take_events();
        assert!(matches!(events[..], [Event::Failed { retry_in: None, .. }]), "{events:?}");
        assert!(events[0].to_string().starts_with("sky: this device cannot sample ASTC_4X4_SFLOAT_BLOCK"));
        Ok(())
    });
}

/// One image of a transcoded level, by a decoder that the library does not use.
#[cfg(feature = "basis")]
pub fn decode_blocks(shape: Shape, level: Mip, blocks: &[u8]) -> Vec<[u8; 4]> {
    let decode = match shape.format {
        F::BC7_UNORM_BLOCK | F::BC7_SRGB_BLOCK => texture2ddecoder::decode_bc7,
        F::ASTC_4X4_UNORM_BLOCK | F::ASTC_4X4_SRGB_BLOCK => texture2ddecoder::decode_astc_4_4,
        F::ETC2_R8G8B8_UNORM_BLOCK | F::ETC2_R8G8B8_SRGB_BLOCK => texture2ddecoder::decode_etc2_rgb,
        _ => texture2ddecoder::decode_etc2_rgba8,
    };
    let [width, height, _] = shape.level_extent(level).map(|side| side as usize);
    let mut texels = vec![0; width * height];
    decode(blocks, width, height, &mut texels).unwrap();
    texels.into_iter().map(u32::to_le_bytes).map(|[blue, green, red, alpha]| [red, green, blue, alpha]).collect()
}

#[cfg(feature = "basis")]
#[test]
fn every_layer_of_a_basis_array_is_transcoded() {
    let array = shape(F::ASTC_4X4_UNORM_BLOCK, 40, 24, |it| (it.layers, it.is_array) = (3, true));
    let colour = |level: u8, layer: u8| [level * 40, layer * 100, 7, 255];
    let level = |level| {
        // UASTC's mode for a block of one colour is five bits, and the colour follows.
        let block = |layer| (0x17 | u128::from(u32::from_le_bytes(colour(level, layer))) << 5).to_le_bytes();
        (0..3).flat_map(|layer| block(layer).repeat(array.level_bytes(Mip(level)).0 as usize / 48)).collect()
    };
    let mut file = patched(ktx2(&array, &(0..array.levels).map(level).collect()), &[(12, 0)]);
    file[80 + 24 * usize::from(array.levels) + 12] = 166;
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
        let texture = rig.streamer.world().add_texture(Source::memory("array", file))?;
        let (levels, shape) = (rig.load(texture, 0)?, rig.streamer.view(texture).unwrap().shape);
        assert_eq!((levels.len(), shape.layers), (6, 3));
        for (level, bytes) in (0..).zip(levels) {
            for (layer, blocks) in (0..).zip(bytes.chunks(bytes.len() / 3)) {
                assert!(decode_blocks(shape, Mip(level), blocks).iter().all(|&texel| texel == colour(level, layer)));
            }
        }
        Ok(())
    });
}
