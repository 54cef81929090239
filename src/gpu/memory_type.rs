//! Which memory type the pool is made of.

use ash::vk::{self, BufferUsageFlags as Usage, MemoryPropertyFlags as Flags};

use super::context::Context;
use super::images::pool_memory_types;
use super::support::free_in_heap;
use crate::{Bytes, Choice, Error, Result};

pub(super) struct PoolType {
    pub index: u32,
    /// The types that images can be bound to, as bits.
    pub for_images: u32,
    for_buffers: u32,
    /// What images alone would take.
    first: u32,
    is_best_heap: bool,
}

impl PoolType {
    /// Memory for images that also takes the buffers of reservations, if its heap has such a type. It is device-local,
    /// unless the GPU is integrated and that heap is only a small part of its memory.
    pub fn choose(context: &Context, size: Bytes) -> Result<Self> {
        let (for_images, for_buffers) = (pool_memory_types(context)?, buffer_memory_types(context)?);
        let best = |allowed| context.memory_type(allowed, Flags::DEVICE_LOCAL, Flags::empty(), Flags::HOST_VISIBLE);
        let local = best(for_images).ok_or(Error::Unsupported("the device has no local memory for images".into()))?;
        let types = || 0..context.memory.memory_type_count;
        let heap_size = |index: u32| context.memory.memory_heaps[context.heap_of(index)].size;
        let largest = types().filter(|index| for_images >> index & 1 == 1).rev().max_by_key(|&index| heap_size(index));
        let has_budget = context.has_extension(ash::ext::memory_budget::NAME);
        // SAFETY: the context's handles are valid, and the extension is enabled if it is asked.
        let free =
            unsafe { free_in_heap(&context.instance, context.physical_device, context.heap_of(local), has_budget) };
        // A quarter of a small heap is left to the render targets, which gain most from it.
        let is_too_small = context.is_integrated && size.0 > free.0 / 4 * 3;
        let heap = context.heap_of(largest.filter(|_| is_too_small).unwrap_or(local));
        // Another heap could be the small window that the host can map.
        let in_heap = types().filter(|&index| context.heap_of(index) == heap).fold(0, |bits, index| bits | 1 << index);
        // A GPU reads host memory faster where it need not look into the CPU's caches.
        let uncached = |allowed| context.memory_type(allowed, Flags::empty(), Flags::empty(), Flags::HOST_CACHED);
        let pick = |allowed| best(allowed & in_heap).or_else(|| uncached(allowed & in_heap));
        let first = pick(for_images).unwrap_or(local);
        let index = pick(for_images & for_buffers).unwrap_or(first);
        Ok(Self {
            index,
            for_images,
            for_buffers,
            first,
            is_best_heap: context.heap_of(first) == context.heap_of(local),
        })
    }

    /// `actual` is the type that the pool got, which the caller's own memory decides.
    pub fn explain(&self, context: &Context, actual: u32) -> Choice {
        let holds = if self.for_buffers >> actual & 1 == 1 { "images and buffers" } else { "images alone" };
        let reason = if actual != self.index {
            format!("the memory that was given has it, and it takes {holds}")
        } else if !self.is_best_heap {
            format!("the GPU is integrated, and its device-local heap is too small for the pool; it takes {holds}")
        } else if actual != self.first {
            format!("it takes {holds}, and type {} takes no buffers", self.first)
        } else {
            format!("it is the best device-local type, and takes {holds}")
        };
        let flags = context.memory.memory_types[actual as usize].property_flags;
        Choice::new("memory_type", format!("type {actual}, {flags:?}"), reason)
    }
}

/// A buffer with fewer uses than this one can be bound to at least the same types.
fn buffer_memory_types(context: &Context) -> Result<u32> {
    let copied = Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
    let drawn = Usage::INDEX_BUFFER | Usage::VERTEX_BUFFER | Usage::INDIRECT_BUFFER;
    let read =
        Usage::UNIFORM_BUFFER | Usage::STORAGE_BUFFER | Usage::UNIFORM_TEXEL_BUFFER | Usage::STORAGE_TEXEL_BUFFER;
    let addressed = if context.buffer_device_address { Usage::SHADER_DEVICE_ADDRESS } else { Usage::empty() };
    let info = vk::BufferCreateInfo::default().size(4).usage(copied | drawn | read | addressed);
    // SAFETY: each use is core or enabled, and the buffer is destroyed unused.
    unsafe {
        let buffer =
            context.device.create_buffer(&info, context.allocator()).map_err(Error::vulkan("vkCreateBuffer"))?;
        let requirements = context.device.get_buffer_memory_requirements(buffer);
        context.device.destroy_buffer(buffer, context.allocator());
        Ok(requirements.memory_type_bits)
    }
}
