//! Random surfaces, textures and samplers: the GPU never takes a finer level than the streamer works out.

use std::f32::consts::TAU;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use mipstream::*;

use crate::renderer::vulkan::{Buffer, Image, Layout, Owned, Pacer, PipelineSpec, Target};
use crate::renderer::{Device, PLAIN_SHADER};
use crate::rig::{on_device, settings};

const VERTEX_SHADER: &[u8] = include_bytes!("../../shaders/spirv/mesh.vert.spv");
const SCREEN: [u32; 2] = [160, 96];
const SIZES: [[u32; 2]; 8] =
    [[1024, 1024], [1024, 512], [2048, 256], [2048, 32], [256, 1024], [64, 2048], [1200, 700], [300, 1000]];
/// GPUs round the footprint, and the level has few bits.
const ROUNDING: f32 = 0.05;

type Corner = ([f32; 3], [f32; 2]);

fn between(random: &mut Rng, low: f32, high: f32) -> f32 {
    low * (high / low).powf(random.f32())
}

fn turned([x, y]: [f32; 2], angle: f32) -> [f32; 2] {
    [x * angle.cos() - y * angle.sin(), x * angle.sin() + y * angle.cos()]
}

/// Two triangles anywhere on the screen, turned and slanted any way.
fn surface(random: &mut Rng, view: &View, size: [u32; 2]) -> [Corner; 6] {
    let (depth, tangent) = (between(random, 0.5, 200.0), (view.vertical_fov / 2.0).tan());
    let middle =
        [SCREEN[0] as f32 / SCREEN[1] as f32, 1.0].map(|half| (random.f32() * 1.8 - 0.9) * half * tangent * depth);
    let side = (between(random, 0.15, 1.5) * tangent).min(0.9) * depth;
    let [spin, slant, roll, uv_turn] =
        [TAU, 1.45, TAU, TAU].map(|most| if random.u8(..3) == 0 { 0.0 } else { random.f32() * most });
    // Square texels, square UVs, any stretch, a line, or a point.
    let stretch = match random.u8(..10) {
        0..3 => [size[1] as f32 / size[0] as f32, 1.0],
        3..5 => [1.0; 2],
        5..8 => [between(random, 0.05, 20.0), 1.0],
        8 => [[1.0, 0.0], [0.0, 1.0]][random.usize(..2)],
        _ => [0.0; 2],
    };
    let (scale, shear) = (between(random, 0.02, 1.0), if random.bool() { 0.0 } else { random.f32() * 4.0 - 2.0 });
    [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0], [1.0, 1.0], [0.0, 1.0]].map(|[s, t]: [f32; 2]| {
        let [x, y] = turned([(s - 0.5) * side, (t - 0.5) * side], spin);
        let [y, z] = turned([y, 0.0], slant);
        let ([x, y], [u, v]) = (turned([x, y], roll), turned([s + shear * t, t], uv_turn));
        ([middle[0] + x, middle[1] + y, z - depth], [0.3 + u * stretch[0] * scale, 0.6 + v * stretch[1] * scale])
    })
}

/// Draws with all mips of a texture whose texels hold their level.
struct Probe {
    pipeline: Owned<vk::Pipeline>,
    layout: Layout,
    target: Target,
    device: Arc<Device>,
}

impl Probe {
    fn new(device: &Arc<Device>) -> Result<Self> {
        let kinds = [vk::DescriptorType::SAMPLER, vk::DescriptorType::SAMPLED_IMAGE];
        let layout = Layout::new(device, &kinds, 1, None, &[])?;
        let target = Target::new(device, vk::Format::R32G32B32A32_SFLOAT, SCREEN)?;
        let attributes = &[(vk::Format::R32G32B32A32_SFLOAT, 0), (vk::Format::R32G32_SFLOAT, 16)];
        let spec =
            PipelineSpec { shaders: &[VERTEX_SHADER, PLAIN_SHADER], attributes, stride: 24, ..Default::default() };
        Ok(Self { pipeline: spec.build(&layout, &target)?, layout, target, device: device.clone() })
    }

    /// `None` if no pixel is covered.
    fn finest_level(
        &self,
        view: &View,
        corners: [Corner; 6],
        image: &Image,
        sampler: vk::Sampler,
    ) -> Result<Option<f32>> {
        let (Self { device, layout, target, .. }, zoom) = (self, 1.0 / (view.vertical_fov / 2.0).tan());
        let aspect = SCREEN[0] as f32 / SCREEN[1] as f32;
        let vertices = corners.map(|([x, y, z], [u, v])| [x * zoom / aspect, -y * zoom, 0.01, -z, u, v]);
        let vertices = Buffer::on_device(device, bytemuck::bytes_of(&vertices), vk::BufferUsageFlags::VERTEX_BUFFER)?;
        let image = [vk::DescriptorImageInfo {
            sampler,
            image_view: image.view.handle,
            image_layout: vk::ImageLayout::GENERAL,
        }];
        let mut picture = None;
        // SAFETY: the commands are waited for, so nothing else uses the set, and all that they use outlives them.
        Pacer::once(device, |commands| unsafe {
            device.raw.update_descriptor_sets(&[0, 1].map(|binding| layout.write(0, binding).image_info(&image)), &[]);
            target.draw(commands, [f32::NAN; 4], || {
                device.raw.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, self.pipeline.handle);
                device.raw.cmd_bind_vertex_buffers(commands, 0, &[vertices.buffer.handle], &[0]);
                layout.bind_set(commands, 0, layout.sets[0]);
                device.raw.cmd_draw(commands, 6, 1, 0, 0);
            });
            picture = Some(target.read_back(commands));
        })?;
        let pixels: Vec<[f32; 4]> = bytemuck::pod_collect_to_vec(picture.unwrap()?.levels()[0].1);
        Ok(pixels.iter().map(|pixel| pixel[0] * 255.0 / 16.0).filter(|level| !level.is_nan()).reduce(f32::min))
    }
}

#[test]
fn no_shape_uv_map_slant_or_sampler_takes_a_finer_level_than_the_need() {
    on_device(|device| {
        let (probe, mut random) = (Probe::new(device)?, Rng::with_seed(21));
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::new(device.gpu(), settings(Bytes::mib(32))) }?;
        let mut textures = Vec::new();
        for [width, height] in SIZES {
            let shape = Shape::new_2d(vk::Format::R8_UNORM, width, height);
            let levels =
                Vec::from_iter((0..shape.levels).map(|it| vec![it * 16; shape.level_bytes(Mip(it)).0 as usize]));
            let id = streamer.world().add_texture(Source::memory("numbered", crate::write::ktx2(&shape, &levels)))?;
            textures.push((id, Image::with_levels(device, &shape, Default::default(), &levels)?));
        }
        let mut samplers = Vec::new();
        for (filter, anisotropy) in
            [1, 1, 2, 4, 16].map(|it| (vk::Filter::LINEAR, it)).into_iter().chain([(vk::Filter::NEAREST, 1)])
        {
            samplers.push((anisotropy, device.sampler(filter, [vk::SamplerAddressMode::REPEAT; 2], anisotropy)?));
        }

        let (mut excess, mut past_the_bound, mut off_axis) = (Vec::new(), 0, 0);
        for case in 0..1500 {
            let (which, (anisotropy, sampler)) =
                (random.usize(..SIZES.len()), &samplers[random.usize(..samplers.len())]);
            let (texture, image) = &textures[which];
            let mut view = View::new([0.0; 3], [0.0, 0.0, -1.0], between(&mut random, 0.3, 1.6), SCREEN);
            view.anisotropy = (*anisotropy).into();
            let (corners, mut measure) = (surface(&mut random, &view, SIZES[which]), MeshMeasure::new([1.0; 2]));
            measure.add(&corners.map(|corner| corner.0), &corners.map(|corner| corner.1), 0..6);
            let level = streamer.world().add_level(measure.to_uses(*texture, [1, 16][random.usize(..2)]))?;
            streamer.world().show_level(level, true)?;
            streamer.update(&[view], Duration::from_secs(10 * case))?;
            streamer.skip_frame()?;
            streamer.stream_all()?;
            let report = streamer.texture_report(*texture)?;
            streamer.world().remove_level(level)?;
            let Some(mut taken) = probe.finest_level(&view, corners, image, sampler.handle)? else { continue };
            let need = report.calculated_level.unwrap().max(report.loaded_level.unwrap());
            excess.push(f64::from((taken + ROUNDING) as u8) - f64::from(need.0));
            if taken + ROUNDING < f32::from(need.0) && *anisotropy > 1 {
                // Vulkan bounds how much finer than trilinear a sampler goes. Mesa 22's lavapipe has no such bound, and
                // others lose it where a footprint has no area.
                let trilinear = probe.finest_level(&view, corners, image, samplers[0].1.handle)?.unwrap();
                taken = taken.max(trilinear - view.anisotropy.log2());
                past_the_bound += 1;
            } else if taken + ROUNDING < f32::from(need.0) {
                // A trilinear need goes by depth. Off the view's axis, a surface that leans towards the eye has a
                // footprint that is narrower by up to a cosine, and a trace of the next finer mip is blended in.
                let cosine = |([x, y, z], _): Corner| -z / (x * x + y * y + z * z).sqrt();
                taken -= corners.map(cosine).into_iter().fold(1.0, f32::min).log2();
                off_axis += 1;
            }
            assert!(taken + ROUNDING >= f32::from(need.0), "case {case} takes {taken} of {need}: {view:?} {corners:?}");
        }
        let mean = excess.iter().sum::<f64>() / excess.len() as f64;
        println!(
            "{mean:.2} levels finer over {} cases, {past_the_bound} past the bound, {off_axis} off axis",
            excess.len()
        );
        assert!(excess.len() > 1400 && mean < 1.0 && past_the_bound <= 30 && off_axis <= 3);
        Ok(())
    });
}
