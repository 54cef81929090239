//! Where the pool's memory comes from, and what else lives in it.

use std::sync::Arc;

use anyhow::Result;
use mipstream::*;

use crate::renderer::Device;
use crate::rig::*;
use crate::write::*;

const POOL: Bytes = Bytes::mib(16);

fn streaming_on(device: &Arc<Device>, gpu: Gpu<'_>) -> Result<Rig> {
    let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 512, 512);
    let (mut rig, levels) = (Rig::on(device, gpu, settings(POOL))?, noise(&shape, 1));
    let texture = rig.streamer.world().add_texture(Source::memory("wall", ktx2(&shape, &levels)))?;
    assert!(rig.load(texture, 0)? == levels);
    Ok(rig)
}

#[test]
fn the_pool_can_be_a_range_of_the_callers_memory_and_hold_its_buffers() {
    on_device(|device| {
        let needs = vk::MemoryRequirements { size: 2 * POOL.0, alignment: 1, memory_type_bits: !0 };
        let (memory, memory_type) = device.allocate(needs, &[vk::MemoryPropertyFlags::DEVICE_LOCAL])?;
        let given = MemoryRange { memory: memory.handle, memory_type, offset: 12_345, size: POOL.0 };
        let mut rig = streaming_on(device, device.gpu().memory(given))?;

        let info = vk::BufferCreateInfo::default().size(1001).usage(vk::BufferUsageFlags::VERTEX_BUFFER);
        // SAFETY: the buffer is bound to a range that was reserved for it, and never used.
        let (range, page) = unsafe {
            let buffer = device.own(device.raw.create_buffer(&info, None)?, ash::Device::destroy_buffer);
            let reservation = rig.streamer.reserve(device.raw.get_buffer_memory_requirements(buffer.handle))?;
            let range = reservation.range()?.unwrap();
            device.raw.bind_buffer_memory(buffer.handle, range.memory, range.offset)?;
            (range, device.instance.raw.get_physical_device_properties(device.physical).limits.buffer_image_granularity)
        };
        assert_eq!((range.memory, range.offset % page, range.size % page), (given.memory, 0, 0));
        assert!(given.offset <= range.offset && range.offset + range.size <= given.offset + given.size);

        let too_small = Rig::on(device, device.gpu().memory(MemoryRange { size: POOL.0 - 1, ..given }), settings(POOL));
        assert!(too_small.is_err_and(|error| error.to_string().contains("pool_size")));
        Ok(())
    });
}

#[cfg(feature = "gpu-allocator")]
#[test]
fn the_pool_shows_in_gpu_allocators_report_until_the_drop() {
    use gpu_allocator::vulkan::{Allocator, AllocatorCreateDesc};
    on_device(|device| {
        let allocator = Arc::new(std::sync::Mutex::new(Allocator::new(&AllocatorCreateDesc {
            instance: device.instance.raw.clone(),
            device: device.raw.clone(),
            physical_device: device.physical,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: Default::default(),
        })?));
        let allocated = || allocator.lock().unwrap().generate_report().total_allocated_bytes;
        let rig = streaming_on(device, device.gpu().memory(allocator.clone()))?;
        assert_eq!(allocated(), POOL.0);
        drop(rig);
        assert_eq!(allocated(), 0);
        Ok(())
    });
}

#[cfg(feature = "vk-mem")]
#[test]
fn the_pool_shows_in_vmas_statistics_until_the_drop() {
    on_device(|device| {
        let info = vk_mem::AllocatorCreateInfo::new(&device.instance.raw, &device.raw, device.physical);
        // SAFETY: the device outlives the allocator.
        let allocator = Arc::new(unsafe { vk_mem::Allocator::new(info) }?);
        let allocated = || allocator.calculate_statistics().unwrap().total.statistics.allocationBytes;
        let rig = streaming_on(device, device.gpu().memory(allocator.clone()))?;
        assert_eq!(allocated(), POOL.0);
        drop(rig);
        assert_eq!(allocated(), 0);
        Ok(())
    });
}
