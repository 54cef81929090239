//! Swizzled textures sample alike whether or not the device's views can swizzle.

use std::sync::Arc;

use anyhow::Result;
use mipstream::vk::Format as F;
use mipstream::*;

use crate::formats::texels;
use crate::renderer::Device;
use crate::rig::*;
use crate::write::*;

/// No multiple of a block.
const SIZE: [u32; 2] = [13, 7];

/// Runs `test` with all that the device offers, and then without `imageViewFormatSwizzle`. It is told whether views
/// can swizzle, which they always can on a device that is no portability subset.
pub fn with_and_without_view_swizzles(test: impl Fn(&Arc<Device>, bool) -> Result<()>) {
    let run = |device: &Arc<Device>| {
        test(device, device.support.portability.is_none_or(|it| it.image_view_format_swizzle == vk::TRUE))
    };
    on_device(run);
    on_adjusted_device(
        |support, _| support.portability = support.portability.map(|it| it.image_view_format_swizzle(false)),
        run,
    );
}

fn probing(device: &Arc<Device>) -> Result<Rig> {
    let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
    rig.probe(Probe::Texels, SIZE)?;
    Ok(rig)
}

/// What a shader sees, and whether the texels were converted.
fn sampled(rig: &mut Rig, file: Vec<u8>) -> Result<(Vec<[f32; 4]>, bool)> {
    let texture = rig.streamer.world().add_texture(Source::memory("texels", file))?;
    rig.load(texture, 0)?;
    let seen = (texels(rig, texture)?, rig.streamer.texture_report(texture)?.converted);
    rig.streamer.world().remove_texture(texture)?;
    Ok(seen)
}

fn assert_swizzled(found: &[[f32; 4]], plain: &[[f32; 4]], swizzle: &[u8; 4], tolerance: f32, format: F) {
    assert_eq!([found.len(), plain.len()], [(SIZE[0] * SIZE[1]) as usize; 2]);
    for (found, &[red, green, blue, alpha]) in found.iter().zip(plain) {
        let value =
            |letter| [red, green, blue, alpha, 0.0, 1.0][b"rgba01".iter().position(|&it| it == letter).unwrap()];
        let expected = swizzle.map(value);
        let is_near = |(a, b): (&f32, f32)| *a == b || (a - b).abs() <= tolerance || a.is_nan() && b.is_nan();
        assert!(
            found.iter().zip(expected).all(is_near),
            "{format:?} {}: {found:?}, not {expected:?}",
            swizzle.escape_ascii()
        );
    }
}

/// The right answer is the driver's own reading of the same bytes without a swizzle.
#[test]
fn every_layout_samples_as_its_swizzle_says() {
    let exact = [F::R8_UNORM, F::R8G8_SNORM, F::B8G8R8_UNORM, F::B8G8R8A8_UNORM, F::R16_UNORM, F::R16G16_SFLOAT];
    let wide = [F::R16G16B16A16_SNORM, F::R32_SFLOAT, F::R32G32B32A32_SFLOAT, F::A2B10G10R10_UNORM_PACK32];
    let rounded = [F::R8G8B8A8_SRGB, F::R5G6B5_UNORM_PACK16, F::A1R5G5B5_UNORM_PACK16, F::B4G4R4A4_UNORM_PACK16];
    let linear_blocks = [F::BC1_RGB_UNORM_BLOCK, F::BC1_RGBA_UNORM_BLOCK, F::BC2_UNORM_BLOCK, F::BC3_UNORM_BLOCK];
    let channel_blocks = [F::BC4_UNORM_BLOCK, F::BC5_UNORM_BLOCK];
    let coarse_blocks = [F::BC1_RGBA_SRGB_BLOCK, F::BC3_SRGB_BLOCK, F::BC4_SNORM_BLOCK, F::BC5_SNORM_BLOCK];
    // Decoders may round a block's colours differently, and a step of sRGB or SNORM is over twice as large.
    let groups: [(&[F], f32); 6] = [
        (&exact, 1e-6),
        (&wide, 1e-4),
        (&rounded, 0.004),
        (&linear_blocks, 0.01),
        (&channel_blocks, 0.01),
        (&coarse_blocks, 0.025),
    ];
    with_and_without_view_swizzles(|device, views_swizzle| {
        let mut rig = probing(device)?;
        assert_eq!(rig.choice("swizzles").chosen, if views_swizzle { "in views" } else { "in texels" });
        for (formats, tolerance) in groups {
            for &format in formats {
                let shape = Shape::new_2d(format, SIZE[0], SIZE[1]);
                let levels = noise(&shape, 4);
                let (plain, is_widened) = sampled(&mut rig, ktx2(&shape, &levels))?;
                for swizzle in [b"bgr1", b"ag0r"] {
                    let (found, converted) = sampled(&mut rig, swizzled_ktx2(&shape, &levels, swizzle))?;
                    assert_eq!(converted, is_widened || !views_swizzle, "{format:?}");
                    assert_swizzled(&found, &plain, swizzle, tolerance, format);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_swizzle_that_changes_nothing_converts_nothing() {
    with_and_without_view_swizzles(|device, _| {
        let mut rig = probing(device)?;
        for (format, swizzle) in
            [(F::R8_UNORM, b"r001"), (F::BC5_UNORM_BLOCK, b"rg01"), (F::BC6H_UFLOAT_BLOCK, b"rgb1")]
        {
            let shape = Shape::new_2d(format, SIZE[0], SIZE[1]);
            let levels = noise(&shape, 5);
            let (found, converted) = sampled(&mut rig, swizzled_ktx2(&shape, &levels, swizzle))?;
            assert!(!converted, "{format:?}");
            assert_swizzled(&found, &sampled(&mut rig, ktx2(&shape, &levels))?.0, swizzle, 0.0, format);
        }
        Ok(())
    });
}

#[test]
fn swizzled_blocks_that_cannot_be_converted_name_the_feature() {
    with_and_without_view_swizzles(|device, views_swizzle| {
        let shape = Shape::new_2d(F::BC7_UNORM_BLOCK, SIZE[0], SIZE[1]);
        match sampled(&mut probing(device)?, swizzled_ktx2(&shape, &noise(&shape, 6), b"bgra")) {
            Ok((_, converted)) => assert!(views_swizzle && !converted),
            Err(error) => assert!(!views_swizzle && error.to_string().contains("imageViewFormatSwizzle"), "{error}"),
        }
        Ok(())
    });
}

#[test]
fn every_layer_and_level_of_a_block_format_is_converted_in_its_place() {
    let array = shape(F::BC3_UNORM_BLOCK, 70, 45, |it| {
        it.layers = 3;
        it.is_array = true;
    });
    let levels = noise(&array, 7);
    let source = Source::memory("array", swizzled_ktx2(&array, &levels, b"agb1"));
    let converted: Levels =
        (0..array.levels).map(|level| source.read_level(Mip(level), F::R8G8B8A8_UNORM).unwrap()).collect();
    for (level, (blocks, found)) in (0..).zip(levels.iter().zip(&converted)) {
        let [width, height, _] = array.level_extent(Mip(level)).map(|side| side as usize);
        let mut expected = Vec::new();
        for layer in blocks.chunks(blocks.len() / 3) {
            let mut texels = vec![0; width * height];
            // This decoder reads BC3's colours as BC1's, so only alpha is compared.
            texture2ddecoder::decode_bc3(layer, width, height, &mut texels).unwrap();
            expected.extend(texels.into_iter().map(|texel| texel.to_le_bytes()[3]));
        }
        assert_eq!(found.len(), expected.len() * 4);
        assert!(found.chunks(4).zip(expected).all(|(texel, alpha)| texel[0].abs_diff(alpha) <= 1 && texel[3] == 255));
    }
    with_and_without_view_swizzles(|device, views_swizzle| {
        let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
        let texture = rig.streamer.world().add_texture(source.clone())?;
        assert!(rig.load(texture, 0)? == *if views_swizzle { &levels } else { &converted });
        Ok(())
    });
}

#[cfg(feature = "basis")]
#[test]
fn a_basis_file_is_swizzled_too() {
    let shape = shape(F::ASTC_4X4_UNORM_BLOCK, SIZE[0], SIZE[1], |it| it.levels = 1);
    let colour = [40, 90, 200, 130];
    // UASTC's mode for a block of one colour is five bits, and the colour follows.
    let block = (0x17 | u128::from(u32::from_le_bytes(colour)) << 5).to_le_bytes();
    let mut file = patched(swizzled_ktx2(&shape, &vec![block.repeat(8)], b"ra01"), &[(12, 0)]);
    // The descriptor says UASTC, with alpha.
    file[104 + 12] = 166;
    file[104 + 31] = 3;
    with_and_without_view_swizzles(|device, _| {
        let (found, _) = sampled(&mut probing(device)?, file.clone())?;
        let plain = vec![colour.map(|value| f32::from(value) / 255.0); found.len()];
        assert_swizzled(&found, &plain, b"ra01", 0.005, shape.format);
        Ok(())
    });
}
