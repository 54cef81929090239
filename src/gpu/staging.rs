//! The staging buffer. Where it can, it lives in ordinary pages, which the kernel can read files straight into.

use std::ptr::NonNull;
use std::sync::Arc;

use ash::ext::external_memory_host;
use ash::vk::{self, MemoryPropertyFlags as Flags};

use super::buffer::{Buffer, COHERENT};
use super::context::Context;
use super::pages::Pages;
use crate::io::{PAGE, Staging};
use crate::{Bytes, Choice, Error, Result, StagingMode};

const USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::TRANSFER_SRC;
const HOST_ALLOCATION: vk::ExternalMemoryHandleTypeFlags = vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;

/// Linux's amdgpu looks up every imported page again at each submit that lists the memory, and RADV lists it in the
/// renderer's submits too.
fn walks_imported_pages(driver: vk::DriverId) -> bool {
    use vk::DriverId as Id;
    cfg!(target_os = "linux") && [Id::MESA_RADV, Id::AMD_OPEN_SOURCE, Id::AMD_PROPRIETARY].contains(&driver)
}

pub(crate) struct StagingBuffer {
    /// Dropped before the pages that it may be imported from.
    buffer: Buffer,
    pages: Option<Pages>,
    size: Bytes,
}

impl StagingBuffer {
    pub fn new(context: &Arc<Context>, size: Bytes, mode: StagingMode) -> Result<(Self, Choice)> {
        const ASKED: &str = "the setting `staging` asks for it";
        let imported = |staging, reason: &str| Ok((staging, Choice::new("staging", "imported", reason)));
        let reason = match mode {
            StagingMode::Mapped => ASKED.to_owned(),
            StagingMode::Auto if walks_imported_pages(context.driver) => {
                format!("on {:?} the kernel checks imported pages at each submit", context.driver)
            }
            StagingMode::Auto => match Self::imported(context, size) {
                Ok(staging) => {
                    return imported(staging, "the driver takes ordinary pages, which direct reads can fill");
                }
                Err(error) => format!("host memory cannot be imported: {error}"),
            },
            StagingMode::Imported => {
                let refused = |error| Error::setting("staging", format!("host memory cannot be imported: {error}"));
                return imported(Self::imported(context, size).map_err(refused)?, ASKED);
            }
        };
        let buffer = Buffer::on_host(context, size.0, USAGE, "staging")?;
        Ok((Self { buffer, pages: None, size }, Choice::new("staging", "mapped", reason)))
    }

    fn imported(context: &Arc<Context>, size: Bytes) -> Result<Self> {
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
        let alignment = host.min_imported_host_pointer_alignment.max(PAGE);
        let allocation_size = requirements.size.next_multiple_of(alignment);
        pages = Pages::new(allocation_size as usize, alignment as usize).map_err(Error::system("no pages for it"))?;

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
        buffer.pointer = Some(pages.start);
        Ok(Self { buffer, pages: Some(pages), size })
    }

    pub fn handle(&self) -> vk::Buffer {
        self.buffer.handle
    }

    pub fn pointer(&self) -> *mut u8 {
        self.buffer.pointer.map_or(std::ptr::null_mut(), NonNull::as_ptr)
    }

    pub fn is_cached(&self) -> bool {
        self.pages.is_some() || self.buffer.is_cached
    }

    pub fn describe(&self) -> Staging {
        let address = self.pointer() as usize;
        Staging {
            address,
            len: self.size.0 as usize,
            allows_direct: self.is_cached() && (address as u64).is_multiple_of(PAGE),
        }
    }
}
