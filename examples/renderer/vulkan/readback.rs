//! Copies an image's levels to the host.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use ash::vk;
use mipstream::{Mip, Shape, TextureView};

use super::resources::level_copies;
use super::{Buffer, Device};

pub struct Readback {
    buffer: Buffer,
    top: Mip,
    ranges: Vec<Range<usize>>,
}

impl Readback {
    /// Records the copy of a streamed texture's resident levels, and leaves it in its layout.
    ///
    /// # Safety
    /// `commands` is recording outside a render pass, for the graphics queue and the frame that has `view`. The result
    /// is kept until the commands have finished.
    pub unsafe fn of_view(device: &Arc<Device>, commands: vk::CommandBuffer, view: &TextureView) -> Result<Self> {
        use vk::{AccessFlags as Access, ImageLayout as Layout, PipelineStageFlags as Stage};
        let source = if view.layout == Layout::GENERAL { view.layout } else { Layout::TRANSFER_SRC_OPTIMAL };
        let everything = vk::ImageSubresourceRange::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .level_count(vk::REMAINING_MIP_LEVELS)
            .layer_count(vk::REMAINING_ARRAY_LAYERS);
        let image = vk::ImageMemoryBarrier::default()
            .image(view.image)
            .subresource_range(everything)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED);
        // SAFETY: the caller's obligation. Only the graphics queue uses an image that is not in GENERAL.
        unsafe {
            let change = |old, new| {
                let (all, change) = (Stage::ALL_COMMANDS, image.old_layout(old).new_layout(new));
                let changes = [change.dst_access_mask(Access::MEMORY_READ)];
                if old != new {
                    device.raw.cmd_pipeline_barrier(commands, all, all, Default::default(), &[], &[], &changes);
                }
            };
            change(view.layout, source);
            let readback = Self::record(device, commands, (view.image, source), &view.shape, view.level);
            change(source, view.layout);
            readback
        }
    }

    /// Records the copy of an image whose level 0 is `top` of `shape`.
    ///
    /// # Safety
    /// `commands` is recording outside a render pass, and `image` is readable in that layout by then. The result is kept
    /// until the commands have finished.
    pub unsafe fn record(
        device: &Arc<Device>,
        commands: vk::CommandBuffer,
        (image, layout): (vk::Image, vk::ImageLayout),
        shape: &Shape,
        top: Mip,
    ) -> Result<Self> {
        let (copies, ranges) = level_copies(shape, top);
        let buffer =
            Buffer::on_host(device, ranges.last().map_or(0, |range| range.end), vk::BufferUsageFlags::TRANSFER_DST)?;
        // SAFETY: the caller's obligation.
        unsafe {
            device.raw.cmd_copy_image_to_buffer(commands, image, layout, buffer.buffer.handle, &copies);
            device.barrier(commands, &[]);
        }
        Ok(Self { buffer, top, ranges })
    }

    /// Each level with its bytes, once the commands have finished.
    pub fn levels(&mut self) -> Vec<(Mip, &[u8])> {
        let bytes = &*self.buffer.bytes();
        (self.top.0..).zip(&self.ranges).map(|(level, range)| (Mip(level), &bytes[range.clone()])).collect()
    }
}
