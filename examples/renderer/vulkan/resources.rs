//! Buffers and images, each with memory of its own. Their owners drop them when no pending work uses them.

use std::sync::Arc;

use anyhow::{Context, Result};
use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Memory};
use mipstream::{Mip, Shape};

use super::{Device, Owned, Pacer};

/// Creating an image or a view can fail for a moment when memory is short.
pub fn retrying<T>(create: impl Fn() -> VkResult<T>) -> VkResult<T> {
    (0..64).find_map(|_| create().ok()).map_or_else(create, Ok)
}

impl Device {
    /// Memory with the first of `choices` that the device has.
    pub fn allocate(
        self: &Arc<Self>,
        needs: vk::MemoryRequirements,
        choices: &[Memory],
    ) -> Result<(Owned<vk::DeviceMemory>, u32)> {
        // SAFETY: the type is one that the device lists.
        unsafe {
            let properties = self.instance.raw.get_physical_device_memory_properties(self.physical);
            let has = |index: u32, flags| {
                needs.memory_type_bits >> index & 1 == 1
                    && properties.memory_types[index as usize].property_flags.contains(flags)
            };
            let index =
                choices.iter().find_map(|&flags| (0..properties.memory_type_count).find(|&index| has(index, flags)));
            let info = vk::MemoryAllocateInfo::default()
                .allocation_size(needs.size)
                .memory_type_index(index.context("no memory type suits")?);
            let memory = self.raw.allocate_memory(&info, None).context("the device is out of memory")?;
            Ok((self.own(memory, ash::Device::free_memory), info.memory_type_index))
        }
    }

    /// # Safety
    /// `commands` is recording, outside a render pass.
    pub unsafe fn barrier(&self, commands: vk::CommandBuffer, images: &[vk::ImageMemoryBarrier<'_>]) {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stage};
        let all = [vk::MemoryBarrier::default()
            .src_access_mask(Access::TRANSFER_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::HOST_READ)];
        // SAFETY: the caller's obligation.
        unsafe {
            self.raw.cmd_pipeline_barrier(
                commands,
                Stage::TRANSFER,
                Stage::ALL_COMMANDS | Stage::HOST,
                Default::default(),
                &all,
                &[],
                images,
            )
        };
    }
}

pub struct Buffer {
    pub buffer: Owned<vk::Buffer>,
    _memory: Owned<vk::DeviceMemory>,
    mapped: *mut u8,
    len: usize,
}

impl Buffer {
    fn new(device: &Arc<Device>, len: usize, usage: vk::BufferUsageFlags, choices: &[Memory]) -> Result<Self> {
        // SAFETY: the memory is made for the buffer, and mapped only if it is host-visible.
        unsafe {
            let buffer = device
                .raw
                .create_buffer(&vk::BufferCreateInfo::default().size(len.max(4) as u64).usage(usage), None)?;
            let buffer = device.own(buffer, ash::Device::destroy_buffer);
            let (memory, _) = device.allocate(device.raw.get_buffer_memory_requirements(buffer.handle), choices)?;
            device.raw.bind_buffer_memory(buffer.handle, memory.handle, 0)?;
            if !choices[0].contains(Memory::HOST_VISIBLE) {
                return Ok(Self { buffer, _memory: memory, mapped: std::ptr::dangling_mut(), len: 0 });
            }
            let mapped = device.raw.map_memory(memory.handle, 0, vk::WHOLE_SIZE, Default::default())?.cast();
            Ok(Self { buffer, _memory: memory, mapped, len })
        }
    }

    pub fn on_host(device: &Arc<Device>, len: usize, usage: vk::BufferUsageFlags) -> Result<Self> {
        let coherent = Memory::HOST_VISIBLE | Memory::HOST_COHERENT;
        Self::new(device, len, usage, &[coherent | Memory::HOST_CACHED, coherent])
    }

    pub fn on_device(device: &Arc<Device>, bytes: &[u8], usage: vk::BufferUsageFlags) -> Result<Self> {
        let buffer =
            Self::new(device, bytes.len(), usage | vk::BufferUsageFlags::TRANSFER_DST, &[Memory::DEVICE_LOCAL])?;
        let mut staging = Self::on_host(device, bytes.len(), vk::BufferUsageFlags::TRANSFER_SRC)?;
        staging.bytes().copy_from_slice(bytes);
        // SAFETY: both buffers hold the bytes, and outlive the wait.
        Pacer::once(device, |commands| unsafe {
            let whole = vk::BufferCopy::default().size(bytes.len().max(4) as u64);
            device.raw.cmd_copy_buffer(commands, staging.buffer.handle, buffer.buffer.handle, &[whole]);
            device.barrier(commands, &[]);
        })?;
        Ok(buffer)
    }

    /// Call it only while no pending work uses the buffer.
    pub fn bytes(&mut self) -> &mut [u8] {
        self.part(0..self.len)
    }

    /// Call it only while no pending work uses these bytes.
    pub fn part(&mut self, range: std::ops::Range<usize>) -> &mut [u8] {
        assert!(range.start <= range.end && range.end <= self.len);
        // SAFETY: `len` bytes are mapped for as long as the buffer lives.
        unsafe { std::slice::from_raw_parts_mut(self.mapped.add(range.start), range.len()) }
    }
}

/// Copies of each level of `shape` from `top` on, packed into a buffer, and the bytes that each takes there.
pub fn level_copies(shape: &Shape, top: Mip) -> (Vec<vk::BufferImageCopy>, Vec<std::ops::Range<usize>>) {
    let mut end = 0u64;
    let copy = |level: u8| {
        // 48 is a multiple of 4 and of every texel block size.
        let (start, [width, height, depth]) = (end.next_multiple_of(48), shape.level_extent(Mip(level)));
        end = start + shape.level_bytes(Mip(level)).0;
        let layers = vk::ImageSubresourceLayers::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .mip_level((level - top.0).into());
        let copy = vk::BufferImageCopy::default()
            .buffer_offset(start)
            .image_subresource(layers.layer_count(shape.layers * shape.faces));
        (copy.image_extent(vk::Extent3D { width, height, depth }), start as usize..end as usize)
    };
    (top.0..shape.levels).map(copy).unzip()
}

/// A 2D image with a view of its first layer.
pub struct Image {
    pub view: Owned<vk::ImageView>,
    pub image: Owned<vk::Image>,
    _memory: Owned<vk::DeviceMemory>,
}

impl Image {
    pub fn info(shape: &Shape, usage: vk::ImageUsageFlags) -> vk::ImageCreateInfo<'static> {
        vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(shape.format)
            .extent(vk::Extent3D { width: shape.extent[0], height: shape.extent[1], depth: 1 })
            .mip_levels(shape.levels.into())
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage)
    }

    fn range(shape: &Shape) -> vk::ImageSubresourceRange {
        let aspect = if shape.format == vk::Format::D32_SFLOAT {
            vk::ImageAspectFlags::DEPTH
        } else {
            vk::ImageAspectFlags::COLOR
        };
        vk::ImageSubresourceRange::default().aspect_mask(aspect).level_count(shape.levels.into()).layer_count(1)
    }

    pub fn new(
        device: &Arc<Device>,
        shape: &Shape,
        usage: vk::ImageUsageFlags,
        components: vk::ComponentMapping,
    ) -> Result<Self> {
        // SAFETY: the memory is made for the image, and the view matches it.
        unsafe {
            let image = device.own(
                retrying(|| device.raw.create_image(&Self::info(shape, usage), None))?,
                ash::Device::destroy_image,
            );
            let (memory, _) =
                device.allocate(device.raw.get_image_memory_requirements(image.handle), &[Memory::DEVICE_LOCAL])?;
            device.raw.bind_image_memory(image.handle, memory.handle, 0)?;
            let info = vk::ImageViewCreateInfo::default()
                .image(image.handle)
                .view_type(vk::ImageViewType::TYPE_2D)
                .format(shape.format);
            let info = info.components(components).subresource_range(Self::range(shape));
            let view =
                device.own(retrying(|| device.raw.create_image_view(&info, None))?, ash::Device::destroy_image_view);
            Ok(Self { view, image, _memory: memory })
        }
    }

    /// A sampled image in the GENERAL layout, loaded the plain way: copy to staging, submit, wait.
    pub fn with_levels(
        device: &Arc<Device>,
        shape: &Shape,
        components: vk::ComponentMapping,
        levels: &[Vec<u8>],
    ) -> Result<Self> {
        let image =
            Self::new(device, shape, vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_DST, components)?;
        let (copies, ranges) = level_copies(shape, Mip::FINEST);
        let mut staging =
            Buffer::on_host(device, ranges.last().map_or(0, |range| range.end), vk::BufferUsageFlags::TRANSFER_SRC)?;
        ranges.into_iter().zip(levels).for_each(|(range, level)| staging.bytes()[range].copy_from_slice(level));
        // SAFETY: the copies lie in both, which outlive the wait.
        Pacer::once(device, |commands| unsafe {
            Self::record_upload(device, commands, image.image.handle, shape, &staging, &copies)
        })?;
        Ok(image)
    }

    /// # Safety
    /// `commands` is recording, no pending work uses `image`, and the copies lie in it and in `staging`.
    pub unsafe fn record_upload(
        device: &Device,
        commands: vk::CommandBuffer,
        image: vk::Image,
        shape: &Shape,
        staging: &Buffer,
        copies: &[vk::BufferImageCopy],
    ) {
        let transition = vk::ImageMemoryBarrier::default()
            .image(image)
            .subresource_range(Self::range(shape))
            .new_layout(vk::ImageLayout::GENERAL)
            .dst_access_mask(vk::AccessFlags::TRANSFER_WRITE);
        // SAFETY: the caller's obligation.
        unsafe {
            device.barrier(commands, &[transition]);
            device.raw.cmd_copy_buffer_to_image(
                commands,
                staging.buffer.handle,
                image,
                vk::ImageLayout::GENERAL,
                copies,
            );
            device.barrier(commands, &[]);
        }
    }
}
