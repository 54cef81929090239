//! Feedback and fade-in on a slanted floor, against what the sampler takes there, in each shading language.

mod floor;

use anyhow::Result;
use floor::{FADE_TIME, Filtering, Floor, Method, Pixel, SIDE};
use mipstream::TextureId;

use crate::rig::on_device;

const GLSL: &[u8] = include_bytes!("../../../shaders/spirv/floor.frag.spv");
const HLSL: &[u8] = include_bytes!("../../../shaders/spirv/floor.hlsl.spv");
const SLANG: &[u8] = include_bytes!("../../../shaders/spirv/floor.slang.spv");
const BINDLESS_GLSL: &[u8] = include_bytes!("../../../shaders/spirv/floor.bindless.frag.spv");
const FLAT_GLSL: &[u8] = include_bytes!("../../../shaders/spirv/floor.flat.frag.spv");
const BINDLESS_SLANG: &[u8] = include_bytes!("../../../shaders/spirv/floor.bindless.slang.spv");

const TEXTURE_SIDE: u32 = 2048;
/// In levels. Samplers work in fixed point, and approximate the logarithm.
const TOLERANCE: f32 = 0.15;
const TRILINEAR: Filtering = Filtering { anisotropy: 1.0, bias: 0.0 };
const SIXTEEN: Filtering = Filtering { anisotropy: 16.0, bias: 0.0 };
const BIASED: Filtering = Filtering { anisotropy: 4.0, bias: 1.0 };
const FILTERINGS: [Filtering; 5] =
    [TRILINEAR, Filtering { anisotropy: 4.0, bias: 0.0 }, SIXTEEN, Filtering { anisotropy: 16.0, bias: -1.0 }, BIASED];

fn is_near(a: f32, b: f32) -> bool {
    (a - b).abs() < TOLERANCE
}

/// Gives the finest level that the sampler takes.
fn check_feedback(floor: &mut Floor) -> Result<u8> {
    let texture = floor.add(TEXTURE_SIDE)?;
    floor.load(texture, 0)?;
    let whole = floor.draw_settled(texture)?;
    for level in [0, 4, 11] {
        floor.load(texture, level)?;
        for (pixel, whole) in floor.draw_settled(texture)?.iter().zip(&whole) {
            // An anisotropic filter may take the finer of two levels alone.
            let is_alone = |error: f32| (whole.plain - (pixel.recorded + error).floor()).abs() < TOLERANCE;
            let agrees = is_near(pixel.recorded, whole.plain) || [-0.01, 0.01].into_iter().any(is_alone);
            assert!(agrees, "from level {level}: {pixel:?}, and with all mips {whole:?}");
        }
    }
    floor.streamer.world().remove_texture(texture)?;

    let finest = (whole.iter().map(|pixel| pixel.plain).fold(f32::MAX, f32::min) + 0.05) as u8;
    let texture = floor.add(TEXTURE_SIDE)?;
    floor.reads_feedback = true;
    // From the last mip it gets there in one step, and then it stays.
    for _ in 0..2 {
        floor.draw_settled(texture)?;
        floor.draw(texture)?;
        floor.streamer.stream_all()?;
        assert_eq!(floor.streamer.view(texture).unwrap().level.0, finest);
    }
    floor.reads_feedback = false;
    floor.streamer.world().remove_texture(texture)?;
    Ok(finest)
}

/// A fade must look as a sampler does whose `minLod` glides from the old finest level to the new one.
fn check_fade(floor: &mut Floor) -> Result<()> {
    let texture = floor.add(TEXTURE_SIDE)?;
    floor.load(texture, 9)?;
    floor.draw_settled(texture)?;
    floor.load(texture, 1)?;
    floor.draw(texture)?;
    let began = floor.time;
    for min_level in [8.5, 6.5, 4.5, 2.5, 1.0] {
        floor.time = began + FADE_TIME.mul_f32((9.0 - min_level) / 8.0);
        let shown = floor.draw(texture)?;
        floor.min_lod = min_level - 1.0;
        for (shown, clamped) in shown.iter().zip(floor.draw(texture)?) {
            assert!(is_near(shown.faded, clamped.plain), "at level {min_level}: {shown:?} instead of {clamped:?}");
        }
        floor.min_lod = 0.0;
    }
    Ok(floor.streamer.world().remove_texture(texture)?)
}

fn check_against_the_sampler(floor: &mut Floor, shader: &[u8], method: Method) -> Result<()> {
    let mut finest = Vec::new();
    for filtering in FILTERINGS {
        println!("{method:?}, {filtering:?}");
        floor.shade(shader, method, filtering)?;
        finest.push(check_feedback(floor)?);
        check_fade(floor)?;
    }
    let [one, four, sixteen, sharpened, softened] = finest[..] else { unreachable!() };
    assert!(four + 2 <= one && sixteen + 3 <= one, "the floor does not show anisotropy: {finest:?}");
    assert_eq!([sharpened + 1, softened - 1], [sixteen, four], "the floor does not show the bias");
    Ok(())
}

#[test]
fn feedback_and_fade_in_agree_with_the_sampler_at_any_anisotropy_and_bias() {
    on_device(|device| {
        let mut floor = Floor::new(device, false)?;
        check_against_the_sampler(&mut floor, GLSL, Method::Ask)?;
        check_against_the_sampler(&mut floor, GLSL, Method::AskCombined)
    });
}

#[test]
#[ignore = "needs a device with descriptor indexing"]
fn bindless_feedback_and_fade_in_agree_with_the_sampler() {
    for shader in [BINDLESS_GLSL, FLAT_GLSL] {
        on_device(|device| check_against_the_sampler(&mut Floor::new(device, true)?, shader, Method::Ask));
    }
}

#[test]
fn the_estimate_follows_the_specification() {
    on_device(|device| {
        let mut floor = Floor::new(device, false)?;
        floor.shade(GLSL, Method::Estimate, TRILINEAR)?;
        check_feedback(&mut floor)?;
        check_fade(&mut floor)?;

        let texture = floor.add(TEXTURE_SIDE)?;
        for filtering in FILTERINGS {
            floor.shade(GLSL, Method::Estimate, filtering)?;
            for pixel in floor.draw(texture)?.iter().filter(|pixel| pixel.place[0] == SIDE / 2) {
                // The geometry of `floor.vert`, at the middle of the pixel's quad.
                let depth = 20.0 * SIDE as f32 / (pixel.place[1] | 1) as f32;
                let width = depth / (20.0 * SIDE as f32) * 0.085 * TEXTURE_SIDE as f32;
                let expected = (width * depth / depth.min(filtering.anisotropy)).log2() + filtering.bias;
                assert!(is_near(pixel.estimated, expected), "{filtering:?}: {pixel:?} instead of {expected}");
            }
        }
        Ok(())
    });
}

/// Textures with neighbouring indices, resident from level 2. The first is halfway through a fade.
fn neighbours<const N: usize>(floor: &mut Floor, sides: [u32; N]) -> Result<[TextureId; N]> {
    let textures = sides.map(|side| floor.add(side).unwrap());
    assert!(textures.windows(2).all(|pair| pair[0].index() + 1 == pair[1].index()));
    textures[1..].iter().try_for_each(|&texture| floor.load(texture, 2))?;
    floor.load(textures[0], 9)?;
    floor.draw_settled(textures[0])?;
    floor.load(textures[0], 2)?;
    floor.draw(textures[0])?;
    floor.time += FADE_TIME / 2;
    Ok(textures)
}

/// Each pixel of a speckled floor must be what its own texture gives there.
fn check_speckles(floor: &mut Floor, shader: &[u8], sides: [u32; 2]) -> Result<()> {
    floor.shade(shader, Method::Estimate, TRILINEAR)?;
    let pair = neighbours(floor, sides)?;
    for filtering in [TRILINEAR, BIASED] {
        floor.shade(shader, Method::Estimate, filtering)?;
        let alone = [floor.draw(pair[0])?, floor.draw(pair[1])?];
        floor.shade(shader, Method::Speckle, filtering)?;
        for (number, pixel) in floor.draw(pair[0])?.iter().enumerate() {
            let alone = alone[usize::from(pixel.place.map(|along| along % 3) == [0, 0])][number];
            let agrees = is_near(pixel.faded, alone.faded) && is_near(pixel.recorded, alone.recorded);
            assert!(agrees, "{filtering:?}: {pixel:?} instead of {alone:?}");
        }
    }
    Ok(())
}

#[test]
#[ignore = "needs a device with descriptor indexing"]
fn a_bindless_index_may_change_from_pixel_to_pixel() {
    on_device(|device| {
        // SwiftShader misses the mark that glslang puts on a view, and takes one view for a whole quad. So in GLSL the
        // two textures differ only in their fades.
        check_speckles(&mut Floor::new(device, true)?, BINDLESS_GLSL, [TEXTURE_SIDE; 2])?;
        check_speckles(&mut Floor::new(device, true)?, BINDLESS_SLANG, [TEXTURE_SIDE, TEXTURE_SIDE / 4])
    });
}

/// Holds `twin` to `glsl` in every pixel of a rolled floor, and then its feedback to the sampler.
fn check_twins(floor: &mut Floor, glsl: &[u8], twin: &[u8], methods: [Method; 2]) -> Result<()> {
    floor.shade(glsl, Method::Ask, TRILINEAR)?;
    floor.roll = 0.6;
    let [fading, steady, _speckles] = neighbours(floor, [TEXTURE_SIDE; 3])?;
    for (method, filtering) in methods.into_iter().flat_map(|method| [TRILINEAR, BIASED].map(|it| (method, it))) {
        let mut picture = |shader| {
            floor.shade(shader, method, filtering)?;
            anyhow::Ok([floor.draw(fading)?, floor.draw(steady)?].concat())
        };
        let (expected, found) = (picture(glsl)?, picture(twin)?);
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(&expected) {
            let levels = |pixel: &Pixel| [pixel.faded, pixel.plain, pixel.recorded, pixel.estimated];
            let agrees = levels(found).into_iter().zip(levels(expected)).all(|(a, b)| (a - b).abs() < 0.01);
            assert!(agrees, "{method:?}, {filtering:?}: {found:?} instead of {expected:?}");
        }
    }
    floor.roll = 0.0;
    for (method, filtering) in [(Method::Ask, SIXTEEN), (Method::Estimate, TRILINEAR)] {
        floor.shade(twin, method, filtering)?;
        check_feedback(floor)?;
    }
    Ok(())
}

#[test]
fn hlsl_and_slang_do_what_glsl_does() {
    on_device(|device| {
        let methods = [Method::Ask, Method::Estimate];
        [HLSL, SLANG].into_iter().try_for_each(|twin| check_twins(&mut Floor::new(device, false)?, GLSL, twin, methods))
    });
}

#[test]
#[ignore = "needs a device with descriptor indexing"]
fn bindless_slang_does_what_glsl_does() {
    let methods = [Method::Ask, Method::Speckle];
    on_device(|device| check_twins(&mut Floor::new(device, true)?, BINDLESS_GLSL, BINDLESS_SLANG, methods));
}

#[test]
fn a_skipped_frame_gives_no_feedback() {
    on_device(|device| {
        let mut floor = Floor::new(device, false)?;
        let texture = floor.add(TEXTURE_SIDE)?;
        (0..4).try_for_each(|_| floor.abandon_frame())?;
        floor.streamer.stream_all()?;
        assert_eq!(floor.streamer.texture_report(texture)?.last_seen, None);
        Ok(())
    });
}

#[test]
fn the_table_keeps_a_change_that_a_skipped_frame_was_to_upload() {
    on_device(|device| {
        let mut floor = Floor::new(device, false)?;
        floor.shade(GLSL, Method::Ask, TRILINEAR)?;
        let known = floor.add(TEXTURE_SIDE)?;
        let expected = floor.draw(known)?[0].recorded;
        let added = floor.add(TEXTURE_SIDE)?;
        floor.abandon_frame()?;
        for _ in 0..3 {
            assert_eq!([floor.draw(added)?[0].recorded, floor.draw(known)?[0].recorded], [expected; 2]);
        }
        Ok(())
    });
}
