//! Copies an image's levels to the host.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use ash::vk;
use mipstream::{Mip, Shape};

use super::resources::level_copies;
use super::{Buffer, Device};

pub struct Readback {
    buffer: Buffer,
    top: Mip,
    ranges: Vec<Range<usize>>,
}

impl Readback {
    /// Records the copy of an image whose level 0 is `top` of `shape`.
    ///
    /// # Safety
    /// `commands` is recording outside a render pass, and `image` is readable in the GENERAL layout by then. The result
    /// is kept until the commands have finished.
    pub unsafe fn record(
        device: &Arc<Device>,
        commands: vk::CommandBuffer,
        image: vk::Image,
        shape: &Shape,
        top: Mip,
    ) -> Result<Self> {
        let (copies, ranges) = level_copies(shape, top);
        let buffer =
            Buffer::on_host(device, ranges.last().map_or(0, |range| range.end), vk::BufferUsageFlags::TRANSFER_DST)?;
        // SAFETY: the caller's obligation.
        unsafe {
            device.raw.cmd_copy_image_to_buffer(
                commands,
                image,
                vk::ImageLayout::GENERAL,
                buffer.buffer.handle,
                &copies,
            );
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
