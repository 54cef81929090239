//! The view that a bindless table holds where a texture has none.
//!
//! Shaders sample before they branch, since implicit derivatives are undefined in a branch that only a part of a
//! triangle takes. They throw away what they get from this view, so its texel is never written.

use std::sync::Arc;

use ash::vk;

use crate::gpu::{Context, EVERYTHING};
use crate::{Error, Result};

const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;

/// Its owner drops it only when no pending work uses it.
pub(super) struct Placeholder {
    context: Arc<Context>,
    image: vk::Image,
    memory: vk::DeviceMemory,
    view: vk::ImageView,
}

impl Placeholder {
    pub fn new(context: &Arc<Context>) -> Result<Self> {
        let (device, allocator, (image, memory, view)) = (&context.device, context.allocator(), Default::default());
        let mut it = Self { context: context.clone(), image, memory, view };
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(vk::Extent3D { width: 1, height: 1, depth: 1 })
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(vk::ImageUsageFlags::SAMPLED);
        // SAFETY: every device can sample such an image, and its memory is as it asks.
        unsafe {
            it.image = device.create_image(&context.shared(info), allocator).map_err(Error::vulkan("vkCreateImage"))?;
            let (needs, none) = (device.get_image_memory_requirements(it.image), vk::MemoryPropertyFlags::empty());
            let kind = context.memory_type(needs.memory_type_bits, none, vk::MemoryPropertyFlags::DEVICE_LOCAL, none);
            let kind = kind.ok_or(Error::Unsupported("the device has no memory type for an image".into()))?;
            let info = vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(kind);
            it.memory = device.allocate_memory(&info, allocator).map_err(Error::vulkan("vkAllocateMemory"))?;
            device.bind_image_memory(it.image, it.memory, 0).map_err(Error::vulkan("vkBindImageMemory"))?;
            let info = vk::ImageViewCreateInfo::default().image(it.image).view_type(vk::ImageViewType::TYPE_2D);
            let info = info.format(FORMAT).subresource_range(EVERYTHING);
            it.view = device.create_image_view(&info, allocator).map_err(Error::vulkan("vkCreateImageView"))?;
        }
        context.name(it.view, format_args!("placeholder"));
        Ok(it)
    }

    pub fn descriptor(&self) -> vk::DescriptorImageInfo {
        vk::DescriptorImageInfo::default().image_view(self.view).image_layout(vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL)
    }

    /// What gives it its layout.
    pub fn transition(&self) -> vk::ImageMemoryBarrier<'static> {
        vk::ImageMemoryBarrier::default()
            .image(self.image)
            .subresource_range(EVERYTHING)
            .new_layout(self.descriptor().image_layout)
            .dst_access_mask(vk::AccessFlags::SHADER_READ)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
    }
}

impl Drop for Placeholder {
    fn drop(&mut self) {
        let (device, allocator) = (&self.context.device, self.context.allocator());
        // SAFETY: no pending work uses it, and a null handle is ignored.
        unsafe {
            device.destroy_image_view(self.view, allocator);
            device.destroy_image(self.image, allocator);
            device.free_memory(self.memory, allocator);
        }
    }
}
