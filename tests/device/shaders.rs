//! What the scheduler believes and what the GLSL includes do, against what the GPU samples.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use mipstream::*;

use crate::renderer::{Device, Quad, Renderer, numbered_levels};
use crate::rig::*;

fn add(rig: &Rig, side: u32, options: TextureOptions) -> Result<TextureId> {
    Ok(rig.streamer.world().add_texture_with(Source::memory("numbered", numbered_levels(side)), options)?)
}

#[test]
fn the_calculated_level_is_the_finest_that_trilinear_sampling_touches() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        let texture = add(&rig, 2048, TextureOptions::in_group(GroupId::UI))?;
        let mut judged = TextureOptions::default();
        judged.finest_level = Mip(9);
        let judged = add(&rig, 2048, judged)?;
        let (mut random, mut excess) = (fastrand::Rng::with_seed(1), Vec::new());
        for size in [[64, 64], [320, 180], [200, 400]] {
            rig.probe(Probe::Sample, size)?;
            for _ in 0..60 {
                let mut between = |low: f32, high: f32| low * (high / low).powf(random.f32());
                rig.renderer.camera.vertical_fov = between(0.3, 2.0);
                let distance = between(0.1, 300.0);
                let reach = distance * (rig.renderer.camera.vertical_fov / 2.0).tan();
                let center = [reach * (between(1.0, 1.8) - 1.4), reach * (between(1.0, 2.6) - 1.8), -distance];
                let mut quad = Quad::new(center, reach * between(0.2, 30.0));
                quad.repeats = between(0.3, 4.0);

                let Bounds { min, max } = quad.bounds();
                let mut measure = MeshMeasure::new([quad.repeats; 2]);
                let corners = [min, [max[0], min[1], min[2]], max, [min[0], max[1], min[2]]];
                measure.add(&corners, &[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]], [0, 1, 2, 0, 2, 3]);
                let id = rig.streamer.world().add_use(measure.to_use(judged).unwrap())?;
                rig.settle(&[(quad, texture)])?;
                let calculated = rig.streamer.texture_report(judged)?.calculated_level.unwrap();
                excess.push(rig.renderer.sampled_level()? as i32 - i32::from(calculated.0));
                rig.streamer.world().remove_use(id)?;
            }
        }
        let mean = f64::from(excess.iter().sum::<i32>()) / excess.len() as f64;
        println!("{mean:.3} levels finer on average, over {} cases", excess.len());
        assert!(excess.iter().all(|&levels| levels >= 0) && mean < 0.5, "{excess:?}");
        Ok(())
    });
}

#[test]
fn feedback_gets_right_what_distance_gets_wrong_and_works_alone() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        // By its bounds it needs level 4.6, and its shader magnifies the texture eight times.
        let mut quad = Quad::new([0.0, 0.0, -1.5], 1.0);
        quad.shader_scale = 0.125;
        let [placed, unplaced] = [add(&rig, 1024, Default::default())?, add(&rig, 1024, Default::default())?];
        rig.streamer.world().add_use(Use::new(placed, quad.bounds(), 1.0))?;
        rig.settle(&[(quad, placed)])?;
        assert_eq!(rig.renderer.sampled_level()?, 4.0);

        rig.reads_feedback = true;
        for texture in [placed, unplaced] {
            rig.run_until(&[(quad, texture)], |rig| rig.level(texture) < Some(4))?;
            assert_eq!(
                (rig.level(texture), rig.streamer.texture_report(texture)?.stream_type),
                (Some(1), StreamType::Feedback)
            );
        }
        rig.run_until(&[], |rig| [placed, unplaced].map(|texture| rig.level(texture)) == [Some(4); 2])
    });
}

#[test]
fn feedback_counts_pixels_so_a_few_make_no_large_mip_visible() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        rig.reads_feedback = true;
        for (size, is_visible) in [(4.0, true), (0.1, false)] {
            let (mut quad, texture) = (Quad::new([0.0, 0.0, -1.0], size), add(&rig, 1024, Default::default())?);
            quad.shader_scale = 0.001;
            rig.run_until(&[(quad, texture)], |rig| rig.level(texture) == Some(0))?;
            assert_eq!(rig.streamer.texture_report(texture)?.visible_level == Some(Mip(0)), is_visible);
        }
        Ok(())
    });
}

#[test]
fn new_mips_fade_in_over_the_set_time() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        let texture = add(&rig, 512, Default::default())?;
        let quads = [(Quad::new([0.0, 0.0, -1.0], 16.0), texture)];
        rig.settle(&quads)?;
        rig.streamer.world().request_level(texture, Some(Mip(0)))?;
        rig.streamer.stream_all()?;
        for expected in [3.0, 2.5, 2.0, 1.5, 1.0, 0.5, 0.0, 0.0] {
            rig.frame(&quads)?;
            let shown = rig.renderer.picture()?[10 * 64 + 30][0] * 255.0 / 16.0;
            assert!((shown - expected).abs() < 0.2, "level {shown} instead of {expected}");
            rig.time += Duration::from_millis(50);
        }
        Ok(())
    });
}

/// Feedback brings in the level that a shader of the first release wants, and it fades in.
fn check_released(device: &Arc<Device>, shader: &[u8], bindless: bool) -> Result<()> {
    assert!(device.support.bindless || !bindless, "{} lacks descriptor indexing", device.name);
    let mut options = TableOptions::default();
    options.bindless = bindless;
    let (mut renderer, mut table, mut streamer);
    // SAFETY: the streamer is dropped first, and each frame uses its own set and view and is reported.
    unsafe {
        streamer = Streamer::new(device.gpu(), settings(Bytes::mib(16)))?;
        table = ShaderTable::new(&streamer, options)?;
        renderer = Renderer::with_shader(device, [64, 64], shader, &[], Some(table.layout()))?;
        // The second texture's entry is found only if the stride is right.
        let add = || streamer.world().add_texture(Source::memory("numbered", numbered_levels(512)));
        let (texture, mut quad) = (add().and_then(|_| add())?, Quad::new([0.0, 0.0, -1.0], 16.0));
        quad.index = texture.index();
        for (milliseconds, expected) in [(0, 3.0), (0, 3.0), (0, 3.0), (100, 2.0), (200, 1.0), (300, 0.0)] {
            streamer.stream_all()?;
            let (commands, frame) = (renderer.begin()?, streamer.update(&[], Duration::from_millis(milliseconds))?);
            let view = streamer.view(texture).filter(|_| !bindless);
            renderer.draw(commands, Some(table.begin_frame(&streamer, commands)?), &[(quad, view)])?;
            table.read_back_feedback(commands);
            streamer.submitted(renderer.submit(frame)?)?;
            let shown = renderer.sampled_level()?;
            assert!((shown - expected).abs() < 0.2, "level {shown} instead of {expected}");
        }
    }
    Ok(())
}

#[test]
fn spirv_of_the_first_release_still_works() {
    on_device(|device| check_released(device, include_bytes!("../stored/probe-1.frag.spv"), false));
}

#[test]
#[ignore = "needs a device with descriptor indexing"]
fn bindless_spirv_of_the_first_release_still_works() {
    on_device(|device| check_released(device, include_bytes!("../stored/bindless-1.frag.spv"), true));
}

/// The legend's words for the colour in the middle of the picture.
fn meaning(rig: &mut Rig, view: DebugView, quad: Quad, texture: TextureId) -> Result<&'static str> {
    rig.probe(Probe::Debug(view), [64, 64])?;
    rig.settle(&[(quad, texture)])?;
    let pixel = rig.renderer.picture()?[32 * 64 + 32];
    let matches = |(colour, _): &([f32; 3], _)| colour.iter().zip(pixel).all(|(a, b)| (a - b).abs() < 0.02);
    Ok(view.legend().into_iter().find(matches).unwrap_or_else(|| panic!("{pixel:?} is not in the legend")).1)
}

#[test]
fn the_status_and_resolution_views_follow_the_need_and_the_budget() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        let (texture, quad) = (add(&rig, 1024, Default::default())?, Quad::new([0.0, 0.0, -1.5], 4.0));
        let look = |rig: &mut Rig| {
            anyhow::Ok([
                meaning(rig, DebugView::Status, quad, texture)?,
                meaning(rig, DebugView::Resolution, quad, texture)?,
            ])
        };
        assert_eq!(look(&mut rig)?, ["not streamed, or no need reported", "2+ mips too few"]);
        rig.streamer.world().add_use(Use::new(texture, quad.bounds(), quad.size))?;
        assert_eq!(look(&mut rig)?, ["dropped mips are not needed", "as required"]);
        rig.streamer.console("groups.world.lod_bias 1")?;
        assert_eq!(look(&mut rig)?, ["loading, failed or clamped", "1 mip too few"]);
        rig.streamer.console("groups.world.lod_bias -2")?;
        assert_eq!(look(&mut rig)?, ["all mips resident", "2+ mips to spare"]);
        rig.streamer.console("budget 1")?;
        assert_eq!(look(&mut rig)?, ["the budget withholds needed mips", "2+ mips too few"]);
        Ok(())
    });
}

#[test]
fn a_wrong_distance_uv_density_or_texture_scale_changes_its_views_colour() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(32)))?;
        let (texture, mut quad) = (add(&rig, 64, Default::default())?, Quad::new([0.0, 0.0, -3.0], 10.0));
        quad.repeats = 2.0;
        quad.shader_scale = 7.0;
        for (view, right, too_low, too_high) in [
            (
                DebugView::Distance,
                rig.renderer.camera.assumed_distance(quad.bounds()),
                "2x too near",
                "assumed 4x too far",
            ),
            (DebugView::UvDensity, 5.0, "2x too dense", "4x too sparse"),
            (DebugView::TextureScale, 7.0, "2x too small", "assumed 4x too large"),
        ] {
            for (error, expected) in [(1.0, "right"), (0.5, too_low), (4.0, too_high)] {
                quad.assumed = right * error;
                assert_eq!(meaning(&mut rig, view, quad, texture)?, expected);
            }
        }
        Ok(())
    });
}

#[test]
#[ignore = "needs a device with descriptor indexing"]
fn a_bindless_index_stays_the_same_while_views_change_with_frames_in_flight() {
    const SHADER: &[u8] = include_bytes!("../../examples/renderer/shaders/bindless.frag.spv");
    on_device(|device| {
        assert!(device.support.bindless, "{} lacks descriptor indexing", device.name);
        let mut options = TableOptions::default();
        options.bindless = true;
        options.fade_time = Duration::ZERO;
        let (mut renderer, mut table, mut streamer);
        // SAFETY: the streamer is dropped first, and each frame uses its own set and is reported.
        unsafe {
            streamer = Streamer::new(device.gpu(), settings(Bytes::mib(16)))?;
            table = ShaderTable::new(&streamer, options)?;
            renderer = Renderer::with_shader(device, [64, 64], SHADER, &[], Some(table.layout()))?;
            let (world, mut quad) = (streamer.world().clone(), Quad::new([0.0, 0.0, -1.0], 16.0));
            for _ in 0..2 {
                let texture = world.add_texture(Source::memory("numbered", numbered_levels(512)))?;
                quad.index = texture.index();
                for level in [3, 0, 2, 1, 3] {
                    world.request_level(texture, Some(Mip(level)))?;
                    let started = std::time::Instant::now();
                    while streamer.view(texture).map(|view| view.level) != Some(Mip(level)) {
                        let (commands, frame) = (renderer.begin()?, streamer.update(&[], Duration::ZERO)?);
                        renderer.draw(commands, Some(table.begin_frame(&streamer, commands)?), &[(quad, None)])?;
                        streamer.submitted(renderer.submit(frame)?)?;
                        assert!(started.elapsed() < PATIENCE);
                    }
                    assert_eq!(renderer.sampled_level()?, f32::from(level));
                }
                world.remove_texture(texture)?;
            }
        }
        Ok(())
    });
}
