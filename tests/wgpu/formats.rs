//! Formats, swizzles and dimensions, with and without wgpu's features for them.

use anyhow::Result;
use mipstream::vk::Format as F;
use mipstream::wgpu_31::{Streamer, TEXTURE_FEATURES, TextureView, wgpu};
use mipstream::{Bytes, Event, Fault, Mip, Shape, Source};
use wgpu::TextureViewDimension as Dimension;

use crate::rig::{Probe, on_adapter, open, settings, stream_all};
use crate::write::{Levels, ktx2, noise, patched, shape, swizzled_ktx2};

fn load(streamer: &mut Streamer, file: Vec<u8>) -> Result<Result<TextureView, Fault>> {
    let texture = streamer.world().add_texture(Source::memory("texture", file))?;
    streamer.world().request_level(texture, Some(Mip::FINEST))?;
    stream_all(streamer)?;
    let fault = |event| if let Event::Failed { fault, .. } = event { Some(fault) } else { None };
    let fault = streamer.take_events().into_iter().find_map(fault);
    Ok(streamer.view(texture).cloned().ok_or_else(|| fault.expect("it has neither a view nor a fault")))
}

/// Every texel or block is `unit`.
fn filled(shape: &Shape, unit: &[u8]) -> Levels {
    (0..shape.levels).map(|level| unit.repeat(shape.level_bytes(Mip(level)).0 as usize / unit.len())).collect()
}

#[test]
fn each_shape_has_its_dimension_and_its_last_image() {
    on_adapter(|adapter| {
        let mut streamer = open(adapter, wgpu::Features::empty(), settings(Bytes::mib(16)))?;
        let square = |change: fn(&mut Shape)| shape(F::R8G8B8A8_UNORM, 128, 128, change);
        let row = |change: fn(&mut Shape)| shape(F::R8G8B8A8_UNORM, 128, 1, change);
        let array = |shape: Shape| {
            self::shape(shape.format, 1, 1, |it| {
                *it = shape;
                it.layers = 3;
                it.is_array = true;
            })
        };
        let (cube, line) = (square(|it| it.faces = 6), row(|it| it.dimensions = 1));
        let volume = square(|it| {
            it.dimensions = 3;
            it.extent[2] = 4;
        });
        for (shape, dimension, kind, last_texel) in [
            (square(|_| {}), Dimension::D2, "2d", "textureLoad(t, vec2(127), 0)"),
            (array(square(|_| {})), Dimension::D2Array, "2d_array", "textureLoad(t, vec2(127), 2, 0)"),
            (cube, Dimension::Cube, "cube", "textureSampleLevel(t, s, vec3(-0.995, -0.995, -1), 0)"),
            (
                array(cube),
                Dimension::CubeArray,
                "cube_array",
                "textureSampleLevel(t, s, vec3(-0.995, -0.995, -1), 2, 0)",
            ),
            (volume, Dimension::D3, "3d", "textureLoad(t, vec3(127, 127, 3), 0)"),
            (line, Dimension::D2, "2d", "textureLoad(t, vec2(127, 0), 0)"),
            (array(line), Dimension::D2Array, "2d_array", "textureLoad(t, vec2(127, 0), 2, 0)"),
        ] {
            let levels = noise(&shape, 1);
            let (view, probe) = (load(&mut streamer, ktx2(&shape, &levels))??, Probe::new(&streamer, kind, last_texel));
            assert_eq!((view.dimension, view.level), (dimension, Mip::FINEST));
            assert_eq!(probe.draw(&probe.bind(&view))?.first(), levels[0].last_chunk(), "{shape:?}");
        }
        Ok(())
    });
}

#[test]
fn six_square_layers_can_be_viewed_as_a_cube() {
    on_adapter(|adapter| {
        let mut streamer = open(adapter, wgpu::Features::empty(), settings(Bytes::mib(16)))?;
        let shape = shape(F::R8G8B8A8_UNORM, 128, 128, |it| (it.layers, it.is_array) = (6, true));
        let levels = noise(&shape, 1);
        let mut view = load(&mut streamer, ktx2(&shape, &levels))??;
        let as_cube = wgpu::TextureViewDescriptor { dimension: Some(Dimension::Cube), ..Default::default() };
        view.view = view.view.texture().create_view(&as_cube);
        let probe = Probe::new(&streamer, "cube", "textureSampleLevel(t, s, vec3(-0.995, -0.995, -1), 0)");
        assert_eq!(probe.draw(&probe.bind(&view))?.first(), levels[0].last_chunk());
        Ok(())
    });
}

#[test]
fn what_wgpu_lacks_is_converted_with_its_features_and_without() {
    // Its first colour is not the greater, so index 3 is black, and transparent only in the format with alpha.
    let black_bc1: &[u8] = &[0, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF];
    let cases: [(_, &[u8], _, _); 8] = [
        (F::R8G8B8_UNORM, &[1, 2, 3], b"rgba", [1, 2, 3, 255]),
        (F::R5G6B5_UNORM_PACK16, &[0x1F, 0xF8], b"rgba", [255, 0, 255, 255]),
        (F::B4G4R4A4_UNORM_PACK16, &[0x34, 0x12], b"rgba", [0x33, 0x22, 0x11, 0x44]),
        (F::BC1_RGB_UNORM_BLOCK, black_bc1, b"rgba", [0, 0, 0, 255]),
        (F::R8_SRGB, &[255], b"rgba", [255, 0, 0, 255]),
        (F::R8_UNORM, &[7], b"rrr1", [7, 7, 7, 255]),
        (F::R8G8B8A8_UNORM, &[1, 2, 3, 4], b"a0gr", [4, 0, 2, 1]),
        (F::BC4_UNORM_BLOCK, &[9, 0, 0, 0, 0, 0, 0, 0], b"000r", [0, 0, 0, 9]),
    ];
    on_adapter(|adapter| {
        for features in [adapter.features() & TEXTURE_FEATURES, wgpu::Features::empty()] {
            let mut streamer = open(adapter, features, settings(Bytes::mib(16)))?;
            let probe = Probe::new(&streamer, "2d", "textureLoad(t, vec2(5), 0)");
            for (format, unit, swizzle, colour) in cases {
                // No level but the first is whole blocks.
                let shape = Shape::new_2d(format, 100, 36);
                let view = load(&mut streamer, swizzled_ktx2(&shape, &filled(&shape, unit), swizzle))??;
                assert_eq!(probe.draw(&probe.bind(&view))?[0], colour, "{format:?} with {features:?}");
                let keeps_blocks = features
                    .contains(wgpu::Features::TEXTURE_COMPRESSION_BC | wgpu::Features::TEXTURE_COMPONENT_SWIZZLE);
                assert_eq!(view.view.texture().format().is_compressed(), unit.len() == 8 && keeps_blocks);
            }
        }
        Ok(())
    });
}

#[test]
fn what_cannot_be_converted_is_a_fault_that_says_what_to_do() {
    on_adapter(|adapter| {
        let mut streamer = open(adapter, wgpu::Features::empty(), settings(Bytes::mib(16)))?;
        for (format, advice) in [
            (F::BC7_SRGB_BLOCK, "TEXTURE_COMPRESSION_BC"),
            (F::ASTC_6X6_UNORM_BLOCK, "TEXTURE_COMPRESSION_ASTC"),
            (F::R16_UNORM, "TEXTURE_FORMAT_16BIT_NORM"),
            (F::R8_USCALED, "export it as BC7 or RGBA8"),
        ] {
            // KTX2 has no descriptor for a scaled format, so its number is put in afterwards.
            let shape = Shape::new_2d(if format == F::R8_USCALED { F::R8_UNORM } else { format }, 64, 64);
            let file = patched(ktx2(&shape, &noise(&shape, 1)), &[(12, format.as_raw() as u32)]);
            let fault = load(&mut streamer, file)?.unwrap_err();
            assert!(matches!(&fault, Fault::Unsupported(text) if text.contains(advice)), "{fault}");
        }
        Ok(())
    });
}

#[test]
fn a_device_that_is_open_already_takes_a_streamer() {
    on_adapter(|adapter| {
        let request = || pollster::block_on(adapter.request_device(&Default::default()));
        let ((device, queue), (_other, other_queue)) = (request()?, request()?);
        let join = |queue| mipstream::wgpu_31::Streamer::on_device(adapter, &device, queue, settings(Bytes::mib(16)));
        assert!(matches!(join(&other_queue), Err(mipstream::Error::InvalidInput(_))));

        let (mut streamer, shape) = (join(&queue)?, Shape::new_2d(F::R8G8B8A8_UNORM, 512, 512));
        let levels = noise(&shape, 1);
        let view = load(&mut streamer, ktx2(&shape, &levels))??;
        let probe = Probe::new(&streamer, "2d", "textureLoad(t, vec2(511), 0)");
        assert_eq!(probe.draw(&probe.bind(&view))?.first(), levels[0].last_chunk());
        assert!(*streamer.device() == device && !streamer.stats().transfer_queue);
        Ok(())
    });
}
