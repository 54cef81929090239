//! A frame's last pass: it draws the picture and the overlay into the window's image.

use std::mem::offset_of;
use std::sync::Arc;

use anyhow::Result;
use mipstream::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};

use super::overlay::{Paint, Patch};
use super::renderer::FRAMES_IN_FLIGHT;
use super::swapchain::{Acquired, Swapchain, is_srgb};
use crate::vulkan::{Buffer, Device, Layout, Owned, PipelineSpec, Target};

const VERTEX_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/screen.vert.spv");
const FRAGMENT_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/screen.frag.spv");

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Corner {
    position: [f32; 2],
    /// An sRGB colour, and the share of the picture that is added to it.
    paint: [u8; 4],
}

pub struct Screen {
    /// It waits for the queue, so it is dropped first.
    pub swapchain: Swapchain,
    pipeline: Owned<vk::Pipeline>,
    layout: Layout,
    pass: Owned<vk::RenderPass>,
    corners: [Option<Buffer>; FRAMES_IN_FLIGHT],
}

impl Screen {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let format = Swapchain::choose_format(device)?;
        let pass = render_pass(device, format.format)?;
        let layout = Layout::new(device, &[vk::DescriptorType::SAMPLED_IMAGE], FRAMES_IN_FLIGHT, None, &[])?;
        let spec = PipelineSpec {
            shaders: &[VERTEX_SHADER, FRAGMENT_SHADER],
            constants: &[is_srgb(format.format).into()],
            attributes: &[
                (vk::Format::R32G32_SFLOAT, offset_of!(Corner, position)),
                (vk::Format::R8G8B8A8_UNORM, offset_of!(Corner, paint)),
            ],
            stride: size_of::<Corner>(),
            ..PipelineSpec::default()
        };
        Ok(Self {
            pipeline: spec.build_for_pass(&layout, pass.handle, false)?,
            // SAFETY: the pass was made for this format, and is dropped later.
            swapchain: unsafe { Swapchain::new(device, format, pass.handle) }?,
            layout,
            pass,
            corners: Default::default(),
        })
    }

    /// # Safety
    /// `commands` is recording, after `picture` was drawn at the size of `image`. The last frame in `slot` has finished.
    pub unsafe fn record(
        &mut self,
        (slot, commands): (usize, vk::CommandBuffer),
        image: &Acquired,
        picture: &Target,
        overlay: &[Patch],
    ) -> Result<()> {
        let (device, [width, height]) = (&self.pass.device, image.size);
        let corners = corners(overlay, image.size);
        let bytes: &[u8] = bytemuck::cast_slice(&corners);
        self.corners[slot].take_if(|buffer| buffer.bytes().len() < bytes.len());
        let buffer = match &mut self.corners[slot] {
            Some(buffer) => buffer,
            none => none.insert(Buffer::on_host(device, 2 * bytes.len(), vk::BufferUsageFlags::VERTEX_BUFFER)?),
        };
        buffer.part(0..bytes.len()).copy_from_slice(bytes);

        let source = vk::DescriptorImageInfo::default().image_view(picture.colour.view.handle);
        let sources = [source.image_layout(vk::ImageLayout::GENERAL)];
        let area = vk::Rect2D::from(vk::Extent2D { width, height });
        let viewport = vk::Viewport::default().width(width as f32).height(height as f32).max_depth(1.0);
        let info = vk::RenderPassBeginInfo::default().render_pass(self.pass.handle).framebuffer(image.framebuffer);
        let device = &device.raw;
        // SAFETY: the caller's obligation; the set and the buffer are this slot's.
        unsafe {
            device.update_descriptor_sets(&[self.layout.write(slot, 0).image_info(&sources)], &[]);
            device.cmd_begin_render_pass(commands, &info.render_area(area), vk::SubpassContents::INLINE);
            device.cmd_set_viewport(commands, 0, &[viewport]);
            device.cmd_set_scissor(commands, 0, &[area]);
            device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, self.pipeline.handle);
            self.layout.bind_set(commands, 0, self.layout.sets[slot]);
            device.cmd_bind_vertex_buffers(commands, 0, &[buffer.buffer.handle], &[0]);
            device.cmd_draw(commands, corners.len() as u32, 1, 0, 0);
            device.cmd_end_render_pass(commands);
        }
        Ok(())
    }
}

/// Two triangles for the whole picture, and two for each patch.
fn corners(overlay: &[Patch], screen: [u32; 2]) -> Vec<Corner> {
    let rectangle = |at: [u32; 2], size: [u32; 2], paint| {
        [[0, 0], [1, 0], [0, 1], [0, 1], [1, 0], [1, 1]].map(|far: [u32; 2]| Corner {
            position: [0, 1].map(|axis| (at[axis] + far[axis] * size[axis]) as f32 / screen[axis] as f32 * 2.0 - 1.0),
            paint,
        })
    };
    let patches = overlay.iter().flat_map(|patch| {
        let paint = match patch.paint {
            Paint::Colour([red, green, blue]) => [red, green, blue, 0],
            Paint::Shade => [0, 0, 0, Paint::Shade.over([u8::MAX; 3])[0]],
        };
        rectangle(patch.at, patch.size, paint)
    });
    rectangle([0, 0], screen, [0, 0, 0, u8::MAX]).into_iter().chain(patches).collect()
}

fn render_pass(device: &Arc<Device>, format: vk::Format) -> Result<Owned<vk::RenderPass>> {
    let attachments = [vk::AttachmentDescription::default()
        .format(format)
        .samples(vk::SampleCountFlags::TYPE_1)
        .load_op(vk::AttachmentLoadOp::DONT_CARE)
        .stencil_load_op(vk::AttachmentLoadOp::DONT_CARE)
        .stencil_store_op(vk::AttachmentStoreOp::DONT_CARE)
        .final_layout(vk::ImageLayout::PRESENT_SRC_KHR)];
    let colours = [vk::AttachmentReference { attachment: 0, layout: vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL }];
    let subpasses = [vk::SubpassDescription::default().color_attachments(&colours)];
    let drawing = Stage::FRAGMENT_SHADER | Stage::COLOR_ATTACHMENT_OUTPUT;
    let after_writes = vk::SubpassDependency::default().src_access_mask(Access::COLOR_ATTACHMENT_WRITE);
    let dependencies = [
        // After the acquire, and after the picture's pass, whose own dependency ends in the transfer stage.
        after_writes
            .src_subpass(vk::SUBPASS_EXTERNAL)
            .src_stage_mask(Stage::COLOR_ATTACHMENT_OUTPUT | Stage::TRANSFER)
            .dst_stage_mask(drawing)
            .dst_access_mask(Access::SHADER_READ | Access::COLOR_ATTACHMENT_WRITE),
        // Before the next frame draws over the picture.
        after_writes
            .dst_subpass(vk::SUBPASS_EXTERNAL)
            .src_stage_mask(drawing)
            .dst_stage_mask(Stage::COLOR_ATTACHMENT_OUTPUT),
    ];
    let info =
        vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses).dependencies(&dependencies);
    // SAFETY: the screen waits for the queue before it drops the pass.
    Ok(unsafe { device.own(device.raw.create_render_pass(&info, None)?, ash::Device::destroy_render_pass) })
}
