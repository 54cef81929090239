//! Stands in for the renderer that you have already. It draws textured squares off screen, and knows next to nothing
//! of the streamer. The tests use it too.

#![allow(dead_code, unused_imports, reason = "each program uses a part of it")]

pub mod vulkan;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use mipstream::{Bounds, Frame, FrameSync, Mip, Shape, TextureView, View, vk};
pub use vulkan::Device;
use vulkan::{Layout, Owned, Pacer, PipelineSpec, Readback, Target};

pub const PLAIN_SHADER: &[u8] = include_bytes!("shaders/plain.frag.spv");
const VERTEX_SHADER: &[u8] = include_bytes!("shaders/quad.vert.spv");
pub const FRAMES_IN_FLIGHT: usize = 3;
const MOST_QUADS: usize = 32;

/// A KTX2 file whose every texel holds 16 times its level, so that a picture shows which level was sampled.
pub fn numbered_levels(side: u32) -> Vec<u8> {
    let shape = Shape::new_2d(vk::Format::R8_UNORM, side, side);
    // One block, which describes a linear channel of 8 bits.
    let descriptor: [u32; 11] = [44, 0, 0x0028_0002, 0x0001_0101, 0, 1, 0, 0x0007_0000, 0, 0, 255];
    let (format, levels) = (shape.format.as_raw() as u32, u32::from(shape.levels));
    let header = [format, 1, side, side, 0, 0, 1, levels, 0, 80 + 24 * levels, descriptor[0], 0, 0, 0, 0, 0, 0];
    let mut file = b"\xABKTX 20\xBB\r\n\x1A\n".to_vec();
    let words = header.into_iter().chain((0..6 * levels).map(|_| 0)).chain(descriptor);
    file.extend(words.flat_map(u32::to_le_bytes));
    for level in (0..shape.levels).rev() {
        let (start, len) = (file.len().next_multiple_of(4), shape.level_bytes(Mip(level)).0);
        let index = [start as u64, len, len].map(u64::to_le_bytes);
        file[80 + 24 * usize::from(level)..][..24].copy_from_slice(index.as_flattened());
        file.resize(start, 0);
        file.resize(start + len as usize, level * 16);
    }
    file
}

/// Some such files, in a folder that goes when it is dropped.
pub fn texture_files(count: usize, side: u32) -> Result<(tempfile::TempDir, Vec<PathBuf>)> {
    let (folder, file) = (tempfile::tempdir()?, numbered_levels(side));
    let paths: Vec<_> = (0..count).map(|number| folder.path().join(format!("{number}.ktx2"))).collect();
    paths.iter().try_for_each(|path| std::fs::write(path, &file))?;
    Ok((folder, paths))
}

/// `Quad` in `quad.glsl`.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Quad {
    pub center: [f32; 3],
    pub size: f32,
    pub lens: [f32; 2],
    pub repeats: f32,
    pub index: u32,
    pub assumed: f32,
    pub shader_scale: f32,
}

impl Quad {
    pub fn new(center: [f32; 3], size: f32) -> Self {
        Self { center, size, repeats: 1.0, shader_scale: 1.0, ..Self::default() }
    }

    pub fn bounds(&self) -> Bounds {
        let ([x, y, z], half) = (self.center, self.size / 2.0);
        Bounds { min: [x - half, y - half, z], max: [x + half, y + half, z] }
    }
}

pub struct Renderer {
    /// It waits for the frames in flight, so it is dropped first.
    pacer: Pacer,
    pipeline: Owned<vk::Pipeline>,
    layout: Layout,
    sampler: Owned<vk::Sampler>,
    target: Target,
    pictures: [Option<Readback>; FRAMES_IN_FLIGHT],
    slot: usize,
    /// Its field of view may be changed.
    pub camera: View,
}

impl Renderer {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        Self::with_shader(device, [256, 256], PLAIN_SHADER, &[], None)
    }

    pub fn with_shader(
        device: &Arc<Device>,
        size: [u32; 2],
        fragment_shader: &[u8],
        constants: &[u32],
        table: Option<vk::DescriptorSetLayout>,
    ) -> Result<Self> {
        let kinds = [vk::DescriptorType::SAMPLER, vk::DescriptorType::SAMPLED_IMAGE];
        let pushed = [(vk::ShaderStageFlags::VERTEX | vk::ShaderStageFlags::FRAGMENT, 0..size_of::<Quad>())];
        let layout = Layout::new(device, &kinds, FRAMES_IN_FLIGHT * MOST_QUADS, table, &pushed)?;
        let target = Target::new(device, vk::Format::R32G32B32A32_SFLOAT, size)?;
        let spec = PipelineSpec { shaders: &[VERTEX_SHADER, fragment_shader], constants, ..PipelineSpec::default() };
        Ok(Self {
            pacer: Pacer::new(device, FRAMES_IN_FLIGHT)?,
            pipeline: spec.build(&layout, &target)?,
            sampler: device.sampler(vk::Filter::LINEAR, [vk::SamplerAddressMode::REPEAT; 2], 1)?,
            layout,
            target,
            pictures: Default::default(),
            slot: 0,
            camera: View::new([0.0; 3], [0.0, 0.0, -1.0], 2.0 * 0.5f32.atan(), size),
        })
    }

    /// Waits for the oldest frame in flight, and gives a command buffer that is recording.
    pub fn begin(&mut self) -> Result<vk::CommandBuffer> {
        let (slot, commands) = self.pacer.begin()?;
        self.slot = slot;
        Ok(commands)
    }

    /// Records the frame's one pass. A quad comes with its view, unless the shader is bindless.
    ///
    /// # Safety
    /// `commands` is from [`Self::begin`], and the views and the table's set are valid for this frame.
    pub unsafe fn draw(
        &mut self,
        commands: vk::CommandBuffer,
        table: Option<vk::DescriptorSet>,
        quads: &[(Quad, Option<TextureView>)],
    ) -> Result<()> {
        assert!(quads.len() <= MOST_QUADS);
        let (device, layout, View { vertical_fov, size, .. }) = (&self.sampler.device.raw, &self.layout, self.camera);
        let lens = [size[1] as f32 / size[0] as f32, 1.0].map(|aspect| aspect / (vertical_fov / 2.0).tan());
        // SAFETY: the caller's obligation, and the last frame that used this slot's sets has finished.
        unsafe {
            self.target.draw(commands, [0.0; 4], || {
                device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, self.pipeline.handle);
                table.into_iter().for_each(|table| layout.bind_set(commands, 1, table));
                for (set, (quad, view)) in (self.slot * MOST_QUADS..).zip(quads) {
                    let sampler = vk::DescriptorImageInfo::default().sampler(self.sampler.handle);
                    let descriptors = [Some(sampler), view.map(|view| view.descriptor(vk::Sampler::null()))];
                    for (binding, descriptor) in descriptors.into_iter().flatten().enumerate() {
                        device.update_descriptor_sets(&[layout.write(set, binding).image_info(&[descriptor])], &[]);
                    }
                    layout.bind_set(commands, 0, layout.sets[set]);
                    layout.push(commands, bytemuck::bytes_of(&Quad { lens, ..*quad }));
                    device.cmd_draw(commands, 6, 1, 0, 0);
                }
            });
            self.pictures[self.slot] = Some(self.target.read_back(commands)?);
        }
        Ok(())
    }

    /// Submits the frame, which waits on the streamer's semaphore and signals the renderer's own.
    pub fn submit(&mut self, frame: Frame) -> Result<FrameSync> {
        self.pacer.submit(Some(frame), vk::Fence::null())
    }

    /// The same, and it signals `fence` too.
    pub fn submit_with_fence(&mut self, frame: Frame, fence: vk::Fence) -> Result<FrameSync> {
        self.pacer.submit(Some(frame), fence).map(|_| FrameSync::Fence(fence))
    }

    /// Waits for the last frame, and gives its pixels.
    pub fn picture(&mut self) -> Result<Vec<[f32; 4]>> {
        self.pacer.wait_for_all()?;
        let readback = self.pictures[self.slot].as_mut().context("nothing has been drawn")?;
        Ok(bytemuck::pod_collect_to_vec(readback.levels()[0].1))
    }

    /// The finest level of a [`numbered_levels`] texture that the last frame shows.
    pub fn sampled_level(&mut self) -> Result<f32> {
        let drawn = self.picture()?.into_iter().filter(|pixel| pixel[3] > 0.0);
        drawn.map(|pixel| (pixel[0] * 255.0).round() / 16.0).reduce(f32::min).context("the picture is empty")
    }
}
