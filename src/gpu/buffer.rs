//! A buffer with memory of its own.

use std::ptr::NonNull;
use std::sync::Arc;

use ash::vk::{self, MemoryPropertyFlags as Flags};

use super::context::Context;
use crate::{Error, Result};

/// Every device has a host-visible type with these, so nothing needs flushing.
pub(super) const COHERENT: Flags = Flags::from_raw(Flags::HOST_VISIBLE.as_raw() | Flags::HOST_COHERENT.as_raw());

/// Its owner drops it only when no pending work uses it.
pub(crate) struct Buffer {
    pub(super) context: Arc<Context>,
    pub handle: vk::Buffer,
    memory: vk::DeviceMemory,
    /// Its bytes, if it is mapped.
    pub pointer: Option<NonNull<u8>>,
    pub(super) is_cached: bool,
}

// SAFETY: the mapping belongs to the buffer, and is not tied to a thread.
unsafe impl Send for Buffer {}

/// A shader table's buffers are used from every family that samples.
fn shared(context: &Context, size: u64, usage: vk::BufferUsageFlags) -> vk::BufferCreateInfo<'_> {
    let info = vk::BufferCreateInfo::default().size(size).usage(usage).queue_family_indices(&context.families);
    if context.families.len() > 1 { info.sharing_mode(vk::SharingMode::CONCURRENT) } else { info }
}

impl Buffer {
    pub fn on_device(context: &Arc<Context>, size: u64, usage: vk::BufferUsageFlags, name: &str) -> Result<Self> {
        let mut buffer = Self::unbound(context, shared(context, size, usage), name)?;
        let requirements = buffer.requirements();
        let kind =
            context.memory_type(requirements.memory_type_bits, Flags::empty(), Flags::DEVICE_LOCAL, Flags::empty());
        buffer.bind(kind, vk::MemoryAllocateInfo::default().allocation_size(requirements.size))?;
        Ok(buffer)
    }

    /// Mapped and coherent, and cached if the device has such memory.
    pub fn on_host(context: &Arc<Context>, size: u64, usage: vk::BufferUsageFlags, name: &str) -> Result<Self> {
        let mut buffer = Self::unbound(context, shared(context, size, usage), name)?;
        let requirements = buffer.requirements();
        let kind =
            context.memory_type(requirements.memory_type_bits, COHERENT, Flags::HOST_CACHED, Flags::DEVICE_LOCAL);
        buffer.bind(kind, vk::MemoryAllocateInfo::default().allocation_size(requirements.size))?;
        // SAFETY: the memory is host-visible, and not mapped yet.
        let pointer =
            unsafe { context.device.map_memory(buffer.memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty()) };
        buffer.pointer = NonNull::new(pointer.map_err(Error::vulkan("vkMapMemory"))?.cast());
        Ok(buffer)
    }

    pub(super) fn unbound(context: &Arc<Context>, info: vk::BufferCreateInfo<'_>, name: &str) -> Result<Self> {
        // SAFETY: callers give a size above zero and a usage.
        let handle = unsafe { context.device.create_buffer(&info, context.allocator()) }
            .map_err(Error::vulkan("vkCreateBuffer"))?;
        context.name(handle, format_args!("{name}"));
        Ok(Self { context: context.clone(), handle, memory: vk::DeviceMemory::null(), pointer: None, is_cached: false })
    }

    pub(super) fn requirements(&self) -> vk::MemoryRequirements {
        // SAFETY: the buffer is valid.
        unsafe { self.context.device.get_buffer_memory_requirements(self.handle) }
    }

    pub(super) fn bind(&mut self, kind: Option<u32>, info: vk::MemoryAllocateInfo<'_>) -> Result<()> {
        let kind = kind.ok_or(Error::Unsupported("the device has no memory type for a buffer".into()))?;
        self.is_cached = self.context.memory.memory_types[kind as usize].property_flags.contains(Flags::HOST_CACHED);
        let device = &self.context.device;
        // SAFETY: callers take the type and the size from this buffer's requirements, and bind once.
        unsafe {
            self.memory = device
                .allocate_memory(&info.memory_type_index(kind), self.context.allocator())
                .map_err(Error::vulkan("vkAllocateMemory"))?;
            self.context.name(self.memory, format_args!("buffer memory"));
            device.bind_buffer_memory(self.handle, self.memory, 0).map_err(Error::vulkan("vkBindBufferMemory"))
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: no pending work uses it, and freeing null memory does nothing.
        unsafe {
            self.context.device.destroy_buffer(self.handle, self.context.allocator());
            self.context.device.free_memory(self.memory, self.context.allocator());
        }
    }
}
