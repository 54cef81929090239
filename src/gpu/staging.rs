//! The staging buffer. Where it can, it lives in ordinary pages, which the kernel can read files straight into.

use std::alloc::{Layout, alloc, dealloc};
use std::ptr::NonNull;
use std::sync::Arc;

use ash::ext::external_memory_host;
use ash::vk::{self, MemoryPropertyFlags as Flags};

use super::buffer::{Buffer, COHERENT};
use super::context::Context;
use crate::io::{PAGE, Staging};
use crate::{Bytes, Error, Result};

const HUGE_PAGE: usize = 2 << 20;
const USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::TRANSFER_SRC;
const HOST_ALLOCATION: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;

struct Pages(NonNull<u8>, Layout);

// SAFETY: it owns its allocation.
unsafe impl Send for Pages {}

impl Pages {
    fn new(size: usize, alignment: usize) -> Option<Self> {
        let layout = Layout::from_size_align(size.max(1), alignment.max(HUGE_PAGE)).ok()?;
        // SAFETY: the size is above zero, and the advice and the zeroes go to the new allocation alone.
        unsafe {
            let pages = Self(NonNull::new(alloc(layout))?, layout);
            // On huge pages a read is one segment for the disk, instead of hundreds.
            #[cfg(target_os = "linux")]
            libc::madvise(pages.0.as_ptr().cast(), size, libc::MADV_HUGEPAGE);
            pages.0.write_bytes(0, size);
            Some(pages)
        }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { dealloc(self.0.as_ptr(), self.1) };
    }
}

pub(crate) struct StagingBuffer {
    /// Dropped before the pages that it may be imported from.
    buffer: Buffer,
    pages: Option<Pages>,
    size: Bytes,
}

impl StagingBuffer {
    pub fn new(context: &Arc<Context>, size: Bytes) -> Result<Self> {
        if context.has_extension(external_memory_host::NAME) {
            match Self::imported(context, size) {
                Ok(staging) => return Ok(staging),
                Err(error) => tracing::info!(%error, "host memory cannot be imported; mapping the driver's instead"),
            }
        }
        Ok(Self { buffer: Buffer::on_host(context, size.0, USAGE, "staging")?, pages: None, size })
    }

    fn imported(context: &Arc<Context>, size: Bytes) -> Result<Self> {
        let mut host = vk::PhysicalDeviceExternalMemoryHostPropertiesEXT::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut host);
        let query = vk::PhysicalDeviceExternalBufferInfo::default().usage(USAGE).handle_type(HOST_ALLOCATION);
        let mut external = vk::ExternalBufferProperties::default();
        // SAFETY: the context's handles are valid, and the extension is enabled.
        unsafe {
            context.instance.get_physical_device_properties2(context.physical_device, &mut properties);
            context.instance.get_physical_device_external_buffer_properties(
                context.physical_device,
                &query,
                &mut external,
            );
        }
        if !external
            .external_memory_properties
            .external_memory_features
            .contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE)
        {
            return Err(Error::Unsupported("a transfer buffer cannot be imported".into()));
        }

        // Declared before the buffer, so that an early return drops it last.
        let pages;
        let mut handle_types = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HOST_ALLOCATION);
        let info = vk::BufferCreateInfo::default().size(size.0).usage(USAGE).push_next(&mut handle_types);
        let mut buffer = Buffer::unbound(context, info, "staging")?;
        let requirements = buffer.requirements();
        let alignment = host.min_imported_host_pointer_alignment.max(PAGE);
        let allocation_size = requirements.size.next_multiple_of(alignment);
        pages = Pages::new(allocation_size as usize, alignment as usize)
            .ok_or(Error::System("out of host memory".into()))?;

        let mut pointer_properties = vk::MemoryHostPointerPropertiesEXT::default();
        let functions = external_memory_host::Device::new(&context.instance, &context.device);
        let get_properties = functions.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the extension is enabled, and the pointer is aligned host memory.
        unsafe {
            get_properties(context.device.handle(), HOST_ALLOCATION, pages.0.as_ptr().cast(), &mut pointer_properties)
        }
        .result()
        .map_err(Error::vulkan("vkGetMemoryHostPointerPropertiesEXT"))?;
        let allowed = requirements.memory_type_bits & pointer_properties.memory_type_bits;
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(HOST_ALLOCATION)
            .host_pointer(pages.0.as_ptr().cast());
        let info = vk::MemoryAllocateInfo::default().allocation_size(allocation_size).push_next(&mut import);
        buffer.bind(context.memory_type(allowed, COHERENT, Flags::HOST_CACHED, Flags::DEVICE_LOCAL), info)?;
        buffer.pointer = Some(pages.0);
        Ok(Self { buffer, pages: Some(pages), size })
    }

    pub fn handle(&self) -> vk::Buffer {
        self.buffer.handle
    }

    pub fn pointer(&self) -> *mut u8 {
        self.buffer.pointer.map_or(std::ptr::null_mut(), NonNull::as_ptr)
    }

    pub fn describe(&self) -> Staging {
        let address = self.pointer() as usize;
        let is_cached = self.pages.is_some() || self.buffer.is_cached;
        Staging {
            address,
            len: self.size.0 as usize,
            allows_direct: is_cached && (address as u64).is_multiple_of(PAGE),
        }
    }
}
