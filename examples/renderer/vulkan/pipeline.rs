//! An off-screen target, descriptor layouts and graphics pipelines. Their owners outlive the frames that use them.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};
use ash::vk::{self, AccessFlags as Access, ImageUsageFlags as Usage, PipelineStageFlags as Stage};
use mipstream::{Mip, Shape};

use super::{Device, Image, Owned, Readback};

/// A colour image and a reversed depth buffer.
pub struct Target {
    pub shape: Shape,
    framebuffer: Owned<vk::Framebuffer>,
    pass: Owned<vk::RenderPass>,
    pub colour: Image,
    _depth: Image,
}

impl Target {
    pub fn new(device: &Arc<Device>, format: vk::Format, [width, height]: [u32; 2]) -> Result<Self> {
        // SAFETY: the physical device is the instance's.
        let limits = unsafe { device.instance.raw.get_physical_device_properties(device.physical) }.limits;
        let largest =
            limits.max_framebuffer_width.min(limits.max_framebuffer_height).min(limits.max_image_dimension2_d);
        ensure!(width.max(height) <= largest, "this device renders at most {largest}x{largest}");
        let [shape, depth_shape] = [format, vk::Format::D32_SFLOAT].map(|format| {
            let mut shape = Shape::new_2d(format, width, height);
            shape.levels = 1;
            shape
        });
        let colour = Image::new(
            device,
            &shape,
            Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC | Usage::SAMPLED,
            Default::default(),
        )?;
        let depth = Image::new(device, &depth_shape, Usage::DEPTH_STENCIL_ATTACHMENT, Default::default())?;
        let cleared = vk::AttachmentDescription::default()
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::CLEAR);
        let cleared =
            cleared.stencil_load_op(vk::AttachmentLoadOp::DONT_CARE).stencil_store_op(vk::AttachmentStoreOp::DONT_CARE);
        let depth_layout = vk::ImageLayout::DEPTH_STENCIL_ATTACHMENT_OPTIMAL;
        let attachments = [
            cleared.format(format).final_layout(vk::ImageLayout::GENERAL),
            cleared.format(depth_shape.format).store_op(vk::AttachmentStoreOp::DONT_CARE).final_layout(depth_layout),
        ];
        let colours = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL }];
        let depths = vk::AttachmentReference { attachment: 1, layout: depth_layout };
        let subpasses =
            [vk::SubpassDescription::default().color_attachments(&colours).depth_stencil_attachment(&depths)];
        // Frames in flight share the target, and a frame may copy it out.
        let drawing = Stage::COLOR_ATTACHMENT_OUTPUT | Stage::EARLY_FRAGMENT_TESTS | Stage::LATE_FRAGMENT_TESTS;
        let writes = Access::COLOR_ATTACHMENT_WRITE | Access::DEPTH_STENCIL_ATTACHMENT_WRITE;
        let reads = Access::COLOR_ATTACHMENT_READ | Access::DEPTH_STENCIL_ATTACHMENT_READ;
        let after_drawing = vk::SubpassDependency::default().src_stage_mask(drawing).src_access_mask(writes);
        let dependencies = [
            after_drawing
                .src_subpass(vk::SUBPASS_EXTERNAL)
                .src_stage_mask(drawing | Stage::TRANSFER)
                .dst_stage_mask(drawing)
                .dst_access_mask(writes | reads),
            after_drawing
                .dst_subpass(vk::SUBPASS_EXTERNAL)
                .dst_stage_mask(Stage::TRANSFER)
                .dst_access_mask(Access::TRANSFER_READ),
        ];
        let info = vk::RenderPassCreateInfo::default()
            .attachments(&attachments)
            .subpasses(&subpasses)
            .dependencies(&dependencies);
        let views = [colour.view.handle, depth.view.handle];
        // SAFETY: the views match the pass, and are dropped after the framebuffer.
        unsafe {
            let pass = device.own(device.raw.create_render_pass(&info, None)?, ash::Device::destroy_render_pass);
            let info = vk::FramebufferCreateInfo::default()
                .render_pass(pass.handle)
                .attachments(&views)
                .width(width)
                .height(height)
                .layers(1);
            let framebuffer = device.own(device.raw.create_framebuffer(&info, None)?, ash::Device::destroy_framebuffer);
            Ok(Self { shape, framebuffer, pass, colour, _depth: depth })
        }
    }

    /// Clears the target, and has `draw` record into it.
    ///
    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn draw(&self, commands: vk::CommandBuffer, background: [f32; 4], draw: impl FnOnce()) {
        let (device, [width, height, _]) = (&self.pass.device.raw, self.shape.extent);
        let area = vk::Rect2D::from(vk::Extent2D { width, height });
        let clears = [vk::ClearValue { color: vk::ClearColorValue { float32: background } }, vk::ClearValue::default()];
        let info =
            vk::RenderPassBeginInfo::default().render_pass(self.pass.handle).framebuffer(self.framebuffer.handle);
        // SAFETY: the caller's obligation.
        unsafe {
            device.cmd_begin_render_pass(
                commands,
                &info.render_area(area).clear_values(&clears),
                vk::SubpassContents::INLINE,
            );
            device.cmd_set_viewport(
                commands,
                0,
                &[vk::Viewport::default().width(width as f32).height(height as f32).max_depth(1.0)],
            );
            device.cmd_set_scissor(commands, 0, &[area]);
            draw();
            device.cmd_end_render_pass(commands);
        }
    }

    /// # Safety
    /// `commands` is recording, after [`Self::draw`]. The result is kept until they have finished.
    pub unsafe fn read_back(&self, commands: vk::CommandBuffer) -> Result<Readback> {
        // SAFETY: the pass leaves the image readable in GENERAL.
        unsafe {
            Readback::record(
                &self.pass.device,
                commands,
                (self.colour.image.handle, vk::ImageLayout::GENERAL),
                &self.shape,
                Mip::FINEST,
            )
        }
    }
}

/// A pipeline layout whose set 0 has one descriptor for each binding, and some sets of it. Set 1 is a shader table's.
pub struct Layout {
    pub pipeline: Owned<vk::PipelineLayout>,
    pub sets: Vec<vk::DescriptorSet>,
    kinds: Vec<vk::DescriptorType>,
    constants: Vec<(vk::ShaderStageFlags, Range<usize>)>,
    _pool: Owned<vk::DescriptorPool>,
    _set_layout: Owned<vk::DescriptorSetLayout>,
}

impl Layout {
    /// `constants` gives the bytes of the push constants that each stage reads. They do not overlap.
    pub fn new(
        device: &Arc<Device>,
        kinds: &[vk::DescriptorType],
        sets: usize,
        table: Option<vk::DescriptorSetLayout>,
        constants: &[(vk::ShaderStageFlags, Range<usize>)],
    ) -> Result<Self> {
        let binding = |(number, &kind)| {
            vk::DescriptorSetLayoutBinding::default()
                .binding(number)
                .descriptor_type(kind)
                .descriptor_count(1)
                .stage_flags(vk::ShaderStageFlags::FRAGMENT)
        };
        let bindings: Vec<_> = (0..).zip(kinds).map(binding).collect();
        let sizes: Vec<_> =
            kinds.iter().map(|&ty| vk::DescriptorPoolSize { ty, descriptor_count: sets as u32 }).collect();
        let range = |(stage_flags, bytes): &(_, Range<usize>)| vk::PushConstantRange {
            stage_flags: *stage_flags,
            offset: bytes.start as u32,
            size: bytes.len() as u32,
        };
        let ranges: Vec<_> = constants.iter().map(range).collect();
        // SAFETY: the pool is sized for the sets.
        unsafe {
            let set_layout = device.raw.create_descriptor_set_layout(
                &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
                None,
            )?;
            let set_layout = device.own(set_layout, ash::Device::destroy_descriptor_set_layout);
            let pool = device.raw.create_descriptor_pool(
                &vk::DescriptorPoolCreateInfo::default().max_sets(sets as u32).pool_sizes(&sizes),
                None,
            )?;
            let pool = device.own(pool, ash::Device::destroy_descriptor_pool);
            let layouts = vec![set_layout.handle; sets];
            let sets = device.raw.allocate_descriptor_sets(
                &vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool.handle).set_layouts(&layouts),
            )?;
            let layouts: Vec<_> = [set_layout.handle].into_iter().chain(table).collect();
            let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&layouts).push_constant_ranges(&ranges);
            let pipeline =
                device.own(device.raw.create_pipeline_layout(&info, None)?, ash::Device::destroy_pipeline_layout);
            Ok(Self {
                pipeline,
                sets,
                kinds: kinds.to_vec(),
                constants: constants.to_vec(),
                _pool: pool,
                _set_layout: set_layout,
            })
        }
    }

    pub fn write(&self, set: usize, binding: usize) -> vk::WriteDescriptorSet<'static> {
        vk::WriteDescriptorSet::default()
            .dst_set(self.sets[set])
            .dst_binding(binding as u32)
            .descriptor_type(self.kinds[binding])
    }

    /// Binds `set` as set 0, or a shader table's as set 1.
    ///
    /// # Safety
    /// `commands` is recording, and `set` has the layout of `index`.
    pub unsafe fn bind_set(&self, commands: vk::CommandBuffer, index: u32, set: vk::DescriptorSet) {
        let (device, graphics) = (&self.pipeline.device.raw, vk::PipelineBindPoint::GRAPHICS);
        // SAFETY: the caller's obligation.
        unsafe { device.cmd_bind_descriptor_sets(commands, graphics, self.pipeline.handle, index, &[set], &[]) };
    }

    /// # Safety
    /// `commands` is recording.
    pub unsafe fn push(&self, commands: vk::CommandBuffer, constants: &[u8]) {
        let (device, layout) = (&self.pipeline.device.raw, self.pipeline.handle);
        for (stages, bytes) in &self.constants {
            // SAFETY: the caller's obligation, and the range is one of the layout's.
            unsafe {
                device.cmd_push_constants(commands, layout, *stages, bytes.start as u32, &constants[bytes.clone()])
            };
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Depth {
    /// Writes depth, and no colour.
    Only,
    /// Colours what the depth pass left.
    Equal,
    /// Blends over what is farther, or is not there.
    #[default]
    Blended,
}

#[derive(Default)]
pub struct PipelineSpec<'a> {
    /// SPIR-V: the vertex shader, and the fragment shader if there is one.
    pub shaders: &'a [&'a [u8]],
    /// The fragment shader's specialization constants, by id.
    pub constants: &'a [u32],
    /// The format and offset of each vertex attribute, and the stride.
    pub attributes: &'a [(vk::Format, usize)],
    pub stride: usize,
    pub depth: Depth,
}

impl PipelineSpec<'_> {
    pub fn build(&self, layout: &Layout, target: &Target) -> Result<Owned<vk::Pipeline>> {
        self.build_for_pass(layout, target.pass.handle, target.shape.format == vk::Format::R8G8B8A8_SRGB)
    }

    pub fn build_for_pass(
        &self,
        layout: &Layout,
        pass: vk::RenderPass,
        can_blend: bool,
    ) -> Result<Owned<vk::Pipeline>> {
        let device = &layout.pipeline.device;
        let module = |bytes: &&[u8]| {
            let code = ash::util::read_spv(&mut std::io::Cursor::new(bytes))?;
            // SAFETY: the code is the compiler's output.
            anyhow::Ok(unsafe {
                device.own(
                    device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?,
                    ash::Device::destroy_shader_module,
                )
            })
        };
        let modules = self.shaders.iter().map(module).collect::<Result<Vec<_>>>()?;
        let entries: Vec<_> = (0..self.constants.len() as u32)
            .map(|id| vk::SpecializationMapEntry { constant_id: id, offset: 4 * id, size: 4 })
            .collect();
        let specialization =
            vk::SpecializationInfo::default().map_entries(&entries).data(bytemuck::cast_slice(self.constants));
        let stage = vk::PipelineShaderStageCreateInfo::default().name(c"main");
        let stages = [
            stage.stage(vk::ShaderStageFlags::VERTEX),
            stage.stage(vk::ShaderStageFlags::FRAGMENT).specialization_info(&specialization),
        ];
        let stages: Vec<_> =
            stages.into_iter().zip(&modules).map(|(stage, module)| stage.module(module.handle)).collect();

        let attribute = |(location, &(format, offset)): (u32, &(_, usize))| vk::VertexInputAttributeDescription {
            location,
            binding: 0,
            format,
            offset: offset as u32,
        };
        let attributes: Vec<_> = (0..).zip(self.attributes).map(attribute).collect();
        let bindings = Vec::from_iter(
            (self.stride > 0).then(|| vk::VertexInputBindingDescription::default().stride(self.stride as u32)),
        );
        let input = vk::PipelineVertexInputStateCreateInfo::default()
            .vertex_binding_descriptions(&bindings)
            .vertex_attribute_descriptions(&attributes);
        let assembly =
            vk::PipelineInputAssemblyStateCreateInfo::default().topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let viewport = vk::PipelineViewportStateCreateInfo::default().viewport_count(1).scissor_count(1);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples =
            vk::PipelineMultisampleStateCreateInfo::default().rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let depth = vk::PipelineDepthStencilStateCreateInfo::default()
            .depth_test_enable(true)
            .depth_write_enable(self.depth == Depth::Only)
            .depth_compare_op(if self.depth == Depth::Equal {
                vk::CompareOp::EQUAL
            } else {
                vk::CompareOp::GREATER_OR_EQUAL
            });
        let blend = [vk::PipelineColorBlendAttachmentState::default()
            .color_write_mask(if self.depth == Depth::Only {
                vk::ColorComponentFlags::empty()
            } else {
                vk::ColorComponentFlags::RGBA
            })
            .blend_enable(self.depth == Depth::Blended && can_blend)
            .src_color_blend_factor(vk::BlendFactor::SRC_ALPHA)
            .dst_color_blend_factor(vk::BlendFactor::ONE_MINUS_SRC_ALPHA)
            .dst_alpha_blend_factor(vk::BlendFactor::ONE)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&blend);
        let dynamic = vk::PipelineDynamicStateCreateInfo::default()
            .dynamic_states(&[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR]);
        let info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .depth_stencil_state(&depth)
            .color_blend_state(&blend)
            .dynamic_state(&dynamic)
            .layout(layout.pipeline.handle)
            .render_pass(pass);
        // SAFETY: all that `info` points to is alive.
        unsafe {
            let pipelines = device
                .raw
                .create_graphics_pipelines(vk::PipelineCache::null(), &[info], None)
                .map_err(|(_, error)| error)?;
            Ok(device.own(pipelines[0], ash::Device::destroy_pipeline))
        }
    }
}

impl Device {
    /// Trilinear, or nearest, over every mip. An `anisotropy` of 1 turns that off.
    pub fn sampler(
        self: &Arc<Self>,
        filter: vk::Filter,
        wrap: [vk::SamplerAddressMode; 2],
        anisotropy: u8,
    ) -> Result<Owned<vk::Sampler>> {
        let mips =
            if filter == vk::Filter::LINEAR { vk::SamplerMipmapMode::LINEAR } else { vk::SamplerMipmapMode::NEAREST };
        self.sampler_with([filter; 2], Some(mips), wrap, anisotropy)
    }

    /// With a filter each for magnifying and for minifying. Without `mips` it takes level 0 alone.
    pub fn sampler_with(
        self: &Arc<Self>,
        [mag_filter, min_filter]: [vk::Filter; 2],
        mips: Option<vk::SamplerMipmapMode>,
        [u, v]: [vk::SamplerAddressMode; 2],
        anisotropy: u8,
    ) -> Result<Owned<vk::Sampler>> {
        let most = if self.support.features.sampler_anisotropy == vk::TRUE {
            // SAFETY: the physical device is the instance's.
            unsafe { self.instance.raw.get_physical_device_properties(self.physical) }.limits.max_sampler_anisotropy
        } else {
            1.0
        };
        ensure!(f32::from(anisotropy) <= most, "{} filters with an anisotropy of at most {most}", self.name);
        let info = vk::SamplerCreateInfo::default()
            .mag_filter(mag_filter)
            .min_filter(min_filter)
            .mipmap_mode(mips.unwrap_or(vk::SamplerMipmapMode::NEAREST))
            .anisotropy_enable(anisotropy > 1)
            .max_anisotropy(anisotropy.into())
            // At 0, the filter for minifying would never be chosen.
            .max_lod(if mips.is_some() { vk::LOD_CLAMP_NONE } else { 0.25 });
        // SAFETY: the device was created with the features that it supports, and the anisotropy is within its limit.
        unsafe {
            Ok(self.own(
                self.raw.create_sampler(&info.address_mode_u(u).address_mode_v(v), None)?,
                ash::Device::destroy_sampler,
            ))
        }
    }
}
