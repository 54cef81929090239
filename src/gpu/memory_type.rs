//! Which memory type the pool is made of.

use ash::vk::{self, BufferUsageFlags as Usage, MemoryPropertyFlags as Flags};

use super::context::Context;
use super::images::pool_memory_types;
use crate::{Choice, Error, Result};

pub(super) struct PoolType {
    pub index: u32,
    /// The types that images can be bound to, as bits.
    pub for_images: u32,
    for_buffers: u32,
    /// What images alone would take.
    first_local: u32,
}

impl PoolType {
    /// Device-local memory for images that also takes the buffers of reservations, if its heap has such a type.
    pub fn choose(context: &Context) -> Result<Self> {
        let (for_images, for_buffers) = (pool_memory_types(context)?, buffer_memory_types(context)?);
        let local = |allowed| context.memory_type(allowed, Flags::DEVICE_LOCAL, Flags::empty(), Flags::HOST_VISIBLE);
        let first_local =
            local(for_images).ok_or(Error::Unsupported("the device has no local memory for images".into()))?;
        // Another heap could be the small window that the host can map.
        let same_heap = |&index: &u32| context.heap_of(index) == context.heap_of(first_local);
        let index = local(for_images & for_buffers).filter(same_heap).unwrap_or(first_local);
        Ok(Self { index, for_images, for_buffers, first_local })
    }

    /// `actual` is the type that the pool got, which the caller's own memory decides.
    pub fn explain(&self, context: &Context, actual: u32) -> Choice {
        let holds = if self.for_buffers >> actual & 1 == 1 { "images and buffers" } else { "images alone" };
        let reason = if actual != self.index {
            format!("the memory that was given has it, and it takes {holds}")
        } else if actual != self.first_local {
            format!("it takes {holds}, and type {} takes no buffers", self.first_local)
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
        let buffer = context.device.create_buffer(&info, None).map_err(Error::vulkan("vkCreateBuffer"))?;
        let requirements = context.device.get_buffer_memory_requirements(buffer);
        context.device.destroy_buffer(buffer, None);
        Ok(requirements.memory_type_bits)
    }
}
