//! The staging buffer. Where it can, it lives in ordinary pages, which the kernel can read files straight into.

use std::sync::Arc;

use ash::ext::external_memory_host;
use ash::vk::{self, MemoryPropertyFlags as Flags};

use super::buffer::{Buffer, COHERENT};
use super::context::Context;
use crate::io::{Memory, PageSource, Pages};
use crate::{Bytes, Choice, Error, Result, StagingMode};

const USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::TRANSFER_SRC;
/// Metal wraps only whole pages, which are this large on Apple's own CPUs.
const LARGEST_PAGE: u64 = 16 << 10;
const HOST_ALLOCATION: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;

/// Linux's amdgpu looks up every imported page again at each submit that lists the memory, and RADV lists it in the
/// renderer's submits too.
fn walks_imported_pages(driver: vk::DriverId) -> bool {
    use vk::DriverId as Id;
    cfg!(target_os = "linux") && [Id::MESA_RADV, Id::AMD_OPEN_SOURCE, Id::AMD_PROPRIETARY].contains(&driver)
}

pub(crate) struct StagingBuffer {
    /// Dropped before the pages that it may be imported from. Host copies need none.
    buffer: Option<Buffer>,
    pub memory: Arc<Memory>,
}

impl StagingBuffer {
    pub fn new(context: &Arc<Context>, size: Bytes, mode: StagingMode, source: PageSource) -> Result<(Self, Choice)> {
        const ASKED: &str = "the setting `staging` asks for it";
        let choice = |chosen: &str, reason: &str| match context.host_copy_reason {
            "" => Choice::new("staging", chosen, reason),
            against => Choice::new("staging", chosen, format!("{against}; {reason}")),
        };
        let imported = |staging, reason: &str| Ok((staging, choice("imported", reason)));
        let reason = match mode {
            _ if context.host_copy.is_some() => {
                let memory = Memory::in_pages(size.0 as usize, source).map_err(Error::system("no pages for reads"))?;
                let choice = Choice::new("staging", "host-copy", context.host_copy_reason);
                return Ok((Self { buffer: None, memory: Arc::new(memory) }, choice));
            }
            StagingMode::Mapped | StagingMode::HostCopy => ASKED.to_owned(),
            StagingMode::Auto if walks_imported_pages(context.driver) => {
                format!("on {:?} the kernel checks imported pages at each submit", context.driver)
            }
            StagingMode::Auto => match Self::imported(context, size, source) {
                Ok(staging) => {
                    return imported(staging, "the driver takes ordinary pages, which direct reads can fill");
                }
                Err(error) => format!("host memory cannot be imported: {error}"),
            },
            StagingMode::Imported => {
                let refused = |error| Error::setting("staging", format!("host memory cannot be imported: {error}"));
                return imported(Self::imported(context, size, source).map_err(refused)?, ASKED);
            }
        };
        let buffer = Buffer::on_host(context, size.0, USAGE, "staging")?;
        let start = buffer.pointer.ok_or(Error::Vulkan("vkMapMemory", vk::Result::ERROR_MEMORY_MAP_FAILED))?;
        // SAFETY: that much is mapped until the buffer is dropped, and whoever uses memory that is not ours ends first.
        let memory = Arc::new(unsafe { Memory::mapped(start, size.0 as usize, buffer.is_cached) });
        Ok((Self { buffer: Some(buffer), memory }, choice("mapped", &reason)))
    }

    fn imported(context: &Arc<Context>, size: Bytes, source: PageSource) -> Result<Self> {
        if !context.has_extension(external_memory_host::NAME) {
            return Err(Error::Unsupported("VK_EXT_external_memory_host is not enabled".into()));
        }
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
            return Err(Error::Unsupported("the driver offers that for no transfer buffer".into()));
        }

        // Declared before the buffer, so that an early return drops it last.
        let pages;
        let mut handle_types = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HOST_ALLOCATION);
        let info = vk::BufferCreateInfo::default().size(size.0).usage(USAGE).push_next(&mut handle_types);
        let mut buffer = Buffer::unbound(context, info, "staging")?;
        let requirements = buffer.requirements();
        let alignment = host.min_imported_host_pointer_alignment.max(LARGEST_PAGE);
        let allocation_size = requirements.size.next_multiple_of(alignment);
        pages = Pages::new(allocation_size as usize, alignment as usize, source)
            .map_err(Error::system("no pages for it"))?;

        let mut pointer_properties = vk::MemoryHostPointerPropertiesEXT::default();
        let functions = external_memory_host::Device::new(&context.instance, &context.device);
        let get_properties = functions.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the extension is enabled, and the pointer is aligned host memory.
        unsafe {
            get_properties(
                context.device.handle(),
                HOST_ALLOCATION,
                pages.start.as_ptr().cast(),
                &mut pointer_properties,
            )
        }
        .result()
        .map_err(Error::vulkan("vkGetMemoryHostPointerPropertiesEXT"))?;
        let allowed = requirements.memory_type_bits & pointer_properties.memory_type_bits;
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(HOST_ALLOCATION)
            .host_pointer(pages.start.as_ptr().cast());
        let info = vk::MemoryAllocateInfo::default().allocation_size(allocation_size).push_next(&mut import);
        buffer.bind(context.memory_type(allowed, COHERENT, Flags::HOST_CACHED, Flags::DEVICE_LOCAL), info)?;
        // SAFETY: the pages are at least as large as the buffer.
        Ok(Self { buffer: Some(buffer), memory: Arc::new(unsafe { Memory::of_pages(pages, size.0 as usize) }) })
    }

    pub fn handle(&self) -> vk::Buffer {
        self.buffer.as_ref().map_or(vk::Buffer::null(), |buffer| buffer.handle)
    }
}
