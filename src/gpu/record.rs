//! The commands of one batch.
//!
//! In `GENERAL`, an image keeps that layout for life: a transition is a write, and another queue may be sampling it.
//! In the read-only layout, an image is filled as a transfer destination, and a handover on the graphics queue copies
//! its kept mips and makes it readable.
//!
//! A barrier orders only what depends on something. Where work does not run in order, a batch reads or overwrites only
//! what finished batches have written, which its submit makes visible. So it waits for nothing but its own transitions.

use ash::vk::{self, AccessFlags as Access, ImageLayout as Layout, PipelineStageFlags as Stage};

use super::context::Context;
use super::images::{EVERYTHING, ImageId, Images, extent};
use super::queues::Queueing;
use super::transfer::{Keep, Transfer};
use crate::Mip;
use crate::source::Region;

const COPYING: Access = Access::from_raw(Access::TRANSFER_READ.as_raw() | Access::TRANSFER_WRITE.as_raw());
const ANY_USE: Access = Access::from_raw(Access::MEMORY_READ.as_raw() | Access::MEMORY_WRITE.as_raw());

/// One side of a barrier.
type Scope = (Stage, Access);
const NOTHING: Scope = (Stage::TOP_OF_PIPE, Access::empty());
const EARLIER_COPIES: Scope = (Stage::TRANSFER, Access::TRANSFER_WRITE);
const LATER_COPIES: Scope = (Stage::TRANSFER, COPYING);
/// A frame may have written to a reservation whose range an image now takes.
const EARLIER_FRAMES: Scope = (Stage::ALL_COMMANDS, Access::MEMORY_WRITE);
const LATER_FRAMES: Scope = (Stage::ALL_COMMANDS, ANY_USE);
/// With host copies, the host may later write a new image over what a batch wrote. No other stage includes this one.
const LATER_HOST: Scope = (Stage::HOST, Access::from_raw(Access::HOST_READ.as_raw() | Access::HOST_WRITE.as_raw()));

/// Holding one means that `commands` is recording, and that every image that it is given is alive until the batch ends.
pub(super) struct Recorder<'a> {
    context: &'a Context,
    images: &'a Images,
    commands: vk::CommandBuffer,
}

pub(super) fn layers(level: Mip, top: Mip, base_array_layer: u32, layer_count: u32) -> vk::ImageSubresourceLayers {
    let mip_level = (level.0 - top.0).into();
    vk::ImageSubresourceLayers { aspect_mask: vk::ImageAspectFlags::COLOR, mip_level, base_array_layer, layer_count }
}

impl<'a> Recorder<'a> {
    /// # Safety
    /// As the type says, and the steps are as `Transfers::flush` and `Transfers::hand_over` require.
    pub unsafe fn new(context: &'a Context, images: &'a Images, commands: vk::CommandBuffer) -> Self {
        Self { context, images, commands }
    }

    fn filling_layout(&self) -> Layout {
        let is_general = self.context.layout == Layout::GENERAL || self.context.host_copy.is_some();
        if is_general { Layout::GENERAL } else { Layout::TRANSFER_DST_OPTIMAL }
    }

    pub fn fill(&self, steps: &[Transfer], staging: vk::Buffer) {
        let is_in_order = self.context.queueing == Queueing::InOrder;
        let prepared = steps.iter().filter_map(|step| if let Transfer::Prepare(id) = step { Some(*id) } else { None });
        let transitions = prepared.map(|id| (id, Layout::UNDEFINED, self.filling_layout()));
        // Only a new image can lie where earlier work reads, or keep mips that earlier work writes.
        if transitions.clone().next().is_some() {
            self.barrier(if is_in_order { EARLIER_FRAMES } else { NOTHING }, LATER_COPIES, transitions);
        }
        for step in steps {
            match step {
                Transfer::Prepare(_) => {}
                Transfer::Keep(keep) => self.keep(keep, Layout::GENERAL),
                Transfer::Upload { to, offset, regions, .. } => self.upload(*to, (staging, *offset), regions),
            }
        }
        if self.context.host_copy.is_some() {
            self.barrier(EARLIER_COPIES, LATER_HOST, []);
        }
    }

    pub fn hand_over(&self, complete: &[ImageId], keeps: &[Keep]) {
        // It stands in for the wait on the semaphore, where work runs in order.
        if self.context.layout == Layout::GENERAL {
            return self.barrier(EARLIER_COPIES, LATER_FRAMES, []);
        }
        let (sampled, source) = (Layout::SHADER_READ_ONLY_OPTIMAL, Layout::TRANSFER_SRC_OPTIMAL);
        let sources = || keeps.iter().map(|keep| keep.from.0);
        if !keeps.is_empty() {
            self.barrier(EARLIER_FRAMES, LATER_COPIES, sources().map(|id| (id, sampled, source)));
            keeps.iter().for_each(|keep| self.keep(keep, source));
        }
        // The old images go back too, since a frame may come between this batch and the swap.
        let filled = complete.iter().map(|&id| (id, self.filling_layout(), sampled));
        let after = match self.context.host_copy {
            Some(_) => (LATER_FRAMES.0 | LATER_HOST.0, LATER_FRAMES.1 | LATER_HOST.1),
            None => LATER_FRAMES,
        };
        self.barrier(EARLIER_COPIES, after, filled.chain(sources().map(|id| (id, source, sampled))));
    }

    fn barrier(&self, before: Scope, after: Scope, transitions: impl IntoIterator<Item = (ImageId, Layout, Layout)>) {
        let transition = |(id, old, new)| {
            vk::ImageMemoryBarrier::default()
                .image(self.images.handles(id).0)
                .subresource_range(EVERYTHING)
                .old_layout(old)
                .new_layout(new)
                .src_access_mask(before.1)
                .dst_access_mask(after.1)
                .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
                .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        };
        let images: Vec<_> = transitions.into_iter().map(transition).collect();
        let memory = [vk::MemoryBarrier::default().src_access_mask(before.1).dst_access_mask(after.1)];
        let (memory, flags) = (if before == NOTHING { &[] } else { &memory[..] }, vk::DependencyFlags::empty());
        // SAFETY: the type's invariant. Only batches on the graphics queue name the frames' stages.
        unsafe {
            self.context.device.cmd_pipeline_barrier(self.commands, before.0, after.0, flags, memory, &[], &images);
        }
    }

    fn keep(&self, Keep { shape, from, to }: &Keep, source_layout: Layout) {
        let copy = |level| {
            vk::ImageCopy::default()
                .src_subresource(layers(level, from.1, 0, shape.images()))
                .dst_subresource(layers(level, to.1, 0, shape.images()))
                .extent(extent(shape.level_extent(level)))
        };
        let copies: Vec<_> = from.1.max(to.1).until(shape.end()).map(copy).collect();
        let (device, [source, target]) = (&self.context.device, [from.0, to.0].map(|id| self.images.handles(id).0));
        // SAFETY: the type's invariant. Both images have these levels, and whole levels suit any granularity.
        unsafe { device.cmd_copy_image(self.commands, source, source_layout, target, self.filling_layout(), &copies) };
    }

    fn upload(&self, (id, top): (ImageId, Mip), (staging, offset): (vk::Buffer, u64), regions: &[Region]) {
        let copy = |region: &Region| {
            let [x, y, z] = region.origin.map(|texels| texels as i32);
            vk::BufferImageCopy::default()
                .buffer_offset(offset + region.at)
                .image_subresource(layers(region.level, top, region.layer, region.layers))
                .image_offset(vk::Offset3D { x, y, z })
                .image_extent(extent(region.extent))
        };
        let (copies, image): (Vec<_>, _) = (regions.iter().map(copy).collect(), self.images.handles(id).0);
        // SAFETY: the type's invariant. Regions come from `source::pieces`, which obeys the queue's granularity.
        unsafe {
            self.context.device.cmd_copy_buffer_to_image(self.commands, staging, image, self.filling_layout(), &copies);
        }
    }
}
