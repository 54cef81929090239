//! Draws the slanted floor of `floor.vert`, with a chosen shader and sampler.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use mipstream::*;

use crate::renderer::vulkan::{Layout, Owned, Pacer, PipelineSpec, Target};
use crate::renderer::{Device, numbered_levels};
use crate::rig::settings;

const VERTEX_SHADER: &[u8] = include_bytes!("../../../shaders/spirv/floor.vert.spv");
pub const SIDE: usize = 64;
pub const FADE_TIME: Duration = Duration::from_secs(1);

/// `METHOD` in `floor.frag`.
#[derive(Clone, Copy, Debug)]
pub enum Method {
    /// Asks the sampler.
    Ask,
    /// The same, through a combined image sampler.
    AskCombined,
    /// Is told of the sampler, and estimates.
    Estimate,
    /// Bindless, and one pixel in nine takes the next index.
    Speckle,
}

#[derive(Clone, Copy, Debug)]
pub struct Filtering {
    pub anisotropy: f32,
    pub bias: f32,
}

/// The levels that a pixel found, all counted in the whole texture.
#[derive(Clone, Copy, Debug)]
pub struct Pixel {
    pub place: [usize; 2],
    pub faded: f32,
    pub plain: f32,
    pub recorded: f32,
    pub estimated: f32,
}

/// Each frame is waited for, so nothing is pending when it is dropped.
pub struct Floor {
    pub streamer: Streamer,
    table: ShaderTable,
    pacer: Pacer,
    pipeline: Option<Owned<vk::Pipeline>>,
    layout: Layout,
    target: Target,
    device: Arc<Device>,
    filtering: Filtering,
    /// The sampler's, in the view.
    pub min_lod: f32,
    pub roll: f32,
    pub time: Duration,
    pub reads_feedback: bool,
}

impl Floor {
    pub fn new(device: &Arc<Device>, bindless: bool) -> Result<Self> {
        assert!(device.support.features.sampler_anisotropy == vk::TRUE, "{} lacks anisotropy", device.name);
        assert!(device.support.bindless || !bindless, "{} lacks descriptor indexing", device.name);
        let (mut settings, mut options) = (settings(Bytes::mib(64)), TableOptions::default());
        // A view can then be as unlike its texture as possible: one texel.
        settings.min_resident_mips = 1;
        options.bindless = bindless;
        options.fade_time = FADE_TIME;
        // SAFETY: `self` holds the device and the semaphore, and reports each frame from this thread.
        let (table, streamer) = unsafe {
            let streamer = Streamer::new(device.gpu(), settings)?;
            (ShaderTable::new(&streamer, options)?, streamer)
        };
        use vk::DescriptorType as Type;
        let kinds = [Type::SAMPLER, Type::SAMPLED_IMAGE, Type::COMBINED_IMAGE_SAMPLER];
        let pushed = [(vk::ShaderStageFlags::VERTEX, 0..size_of::<[u32; 2]>())];
        Ok(Self {
            layout: Layout::new(device, &kinds, 1, Some(table.layout()), &pushed)?,
            streamer,
            table,
            pacer: Pacer::new(device, 1)?,
            pipeline: None,
            target: Target::new(device, vk::Format::R32G32B32A32_SFLOAT, [SIDE as u32; 2])?,
            device: device.clone(),
            filtering: Filtering { anisotropy: 1.0, bias: 0.0 },
            min_lod: 0.0,
            roll: 0.0,
            time: Duration::ZERO,
            reads_feedback: false,
        })
    }

    pub fn shade(&mut self, shader: &[u8], method: Method, filtering: Filtering) -> Result<()> {
        let constants = [method as u32, filtering.anisotropy.to_bits(), filtering.bias.to_bits()];
        let spec = PipelineSpec { shaders: &[VERTEX_SHADER, shader], constants: &constants, ..Default::default() };
        self.pipeline = Some(spec.build(&self.layout, &self.target)?);
        self.filtering = filtering;
        Ok(())
    }

    /// A texture whose texels hold their level, with only its last resident.
    pub fn add(&mut self, side: u32) -> Result<TextureId> {
        let texture = self.streamer.world().add_texture(Source::memory("numbered", numbered_levels(side)))?;
        self.streamer.stream_all()?;
        Ok(texture)
    }

    /// Makes `level` the finest resident one. Its fade begins with the next frame.
    pub fn load(&mut self, texture: TextureId, level: u8) -> Result<()> {
        self.streamer.world().request_level(texture, Some(Mip(level)))?;
        self.streamer.stream_all()?;
        Ok(())
    }

    /// Draws once any fade is over.
    pub fn draw_settled(&mut self, texture: TextureId) -> Result<Vec<Pixel>> {
        self.draw(texture)?;
        self.time += 2 * FADE_TIME;
        self.draw(texture)
    }

    /// Records a frame, and never submits it.
    pub fn abandon_frame(&mut self) -> Result<()> {
        let mut unused = Pacer::new(&self.device, 1)?;
        self.streamer.update(&[], self.time)?;
        // SAFETY: the commands are recording, and nothing uses the set.
        unsafe {
            let commands = unused.begin()?.1;
            self.table.begin_frame(&self.streamer, commands)?;
            self.table.read_back_feedback(commands);
        }
        Ok(self.streamer.skip_frame()?)
    }

    fn sampler(&self) -> Result<Owned<vk::Sampler>> {
        let info = vk::SamplerCreateInfo::default()
            .mag_filter(vk::Filter::LINEAR)
            .min_filter(vk::Filter::LINEAR)
            .mipmap_mode(vk::SamplerMipmapMode::LINEAR)
            .anisotropy_enable(self.filtering.anisotropy > 1.0)
            .max_anisotropy(self.filtering.anisotropy)
            .mip_lod_bias(self.filtering.bias)
            .min_lod(self.min_lod)
            .max_lod(vk::LOD_CLAMP_NONE);
        // SAFETY: anisotropy is enabled, every device allows 16 and a bias of 2, and each frame is waited for.
        Ok(unsafe { self.device.own(self.device.raw.create_sampler(&info, None)?, ash::Device::destroy_sampler) })
    }

    /// One frame, and the pixels that the floor covers.
    pub fn draw(&mut self, texture: TextureId) -> Result<Vec<Pixel>> {
        let (sampler, commands) = (self.sampler()?, self.pacer.begin()?.1);
        let frame = self.streamer.update(&[], self.time)?;
        let image = [self.streamer.view(texture).unwrap().descriptor(sampler.handle)];
        let (device, layout) = (&self.device.raw, &self.layout);
        // SAFETY: the last frame has finished. This one uses its own view and set, is reported, and is waited for.
        let mut picture = unsafe {
            device.update_descriptor_sets(&[0, 1, 2].map(|binding| layout.write(0, binding).image_info(&image)), &[]);
            let table = self.table.begin_frame(&self.streamer, commands)?;
            self.target.draw(commands, [f32::NAN; 4], || {
                let pipeline = self.pipeline.as_ref().unwrap().handle;
                device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
                layout.bind_set(commands, 0, layout.sets[0]);
                layout.bind_set(commands, 1, table);
                layout.push(commands, bytemuck::bytes_of(&[self.roll.to_bits(), texture.index()]));
                device.cmd_draw(commands, 6, 1, 0, 0);
            });
            if self.reads_feedback {
                self.table.read_back_feedback(commands);
            }
            let picture = self.target.read_back(commands)?;
            self.streamer.submitted(self.pacer.submit(Some(frame), vk::Fence::null())?)?;
            self.pacer.wait_for_all()?;
            picture
        };
        let pixel = |(number, [faded, plain, recorded, estimated]): (usize, [f32; 4])| {
            (!plain.is_nan()).then_some(Pixel {
                place: [number % SIDE, number / SIDE],
                faded,
                plain,
                recorded,
                estimated,
            })
        };
        let colours = bytemuck::pod_collect_to_vec(picture.levels()[0].1);
        let pixels: Vec<_> = colours.into_iter().enumerate().filter_map(pixel).collect();
        assert!(pixels.len() > SIDE * SIDE / 4, "the floor covers only {} pixels", pixels.len());
        Ok(pixels)
    }
}
