//! Where the pool's memory comes from, and what else lives in it.

use std::sync::Arc;

use anyhow::Result;
use mipstream::*;

use crate::renderer::vulkan::Owned;
use crate::renderer::{Device, Quad};
use crate::rig::*;
use crate::write::*;

const POOL: Bytes = Bytes::mib(16);
const ADDRESSED: vk::BufferUsageFlags = vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;

fn streaming_on(device: &Arc<Device>, gpu: Gpu<'_>) -> Result<Rig> {
    let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 512, 512);
    let (mut rig, levels) = (Rig::on(device, gpu, settings(POOL))?, noise(&shape, 1));
    let texture = rig.streamer.world().add_texture(Source::memory("wall", ktx2(&shape, &levels)))?;
    assert!(rig.load(texture, 0)? == levels);
    Ok(rig)
}

/// Fills an elastic pool, lowers its budget, and raises it again. `held` is what the memory's source has given out.
fn breathe(device: &Arc<Device>, gpu: Gpu<'_>, held: impl Fn(&Rig) -> Bytes) -> Result<()> {
    let (shape, mut settings) = (Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 1024, 1024), settings(Bytes::mib(256)));
    settings.elastic_pool = true;
    let (mut rig, levels) = (Rig::on(device, gpu, settings)?, noise(&shape, 1));
    let (world, source) = (rig.streamer.world().clone(), Source::memory("wall", ktx2(&shape, &levels)));
    assert_eq!(held(&rig), Bytes::ZERO);
    let quads = [(); 10].map(|()| (Quad::new([0.0, 0.0, -1.0], 1.0), world.add_texture(source.clone()).unwrap()));
    quads.iter().try_for_each(|quad| world.request_level(quad.1, Some(Mip(0))))?;
    for budget in [Bytes::mib(256), Bytes::mib(24), Bytes::mib(256)] {
        rig.streamer.console(&format!("budget {}B", budget.0))?;
        let (had, is_ample) = (rig.streamer.views().count(), budget > Bytes::mib(100));
        rig.run_until(&quads, |rig| {
            assert!(rig.streamer.views().count() >= had);
            held(rig) <= budget && (!is_ample || quads.iter().all(|quad| rig.level(quad.1) == Some(0)))
        })?;
        for (_, texture) in quads {
            let resident = rig.resident(texture)?;
            assert!(resident == levels[levels.len() - resident.len()..]);
        }
        assert!(held(&rig) > if is_ample { Bytes::mib(53) } else { Bytes::ZERO });
    }
    Ok(())
}

#[test]
fn an_elastic_pool_gives_memory_back_and_takes_it_again() {
    on_every_queue_and_layout(|device, gpu, _| breathe(device, gpu, |rig| rig.streamer.stats().pool_allocated_bytes));
}

fn unbound_buffer(
    device: &Arc<Device>,
    usage: vk::BufferUsageFlags,
) -> Result<(Owned<vk::Buffer>, vk::MemoryRequirements)> {
    let info = vk::BufferCreateInfo::default().size(1001).usage(usage);
    // SAFETY: no work ever uses the buffer.
    unsafe {
        let buffer = device.raw.create_buffer(&info, None)?;
        Ok((device.own(buffer, ash::Device::destroy_buffer), device.raw.get_buffer_memory_requirements(buffer)))
    }
}

/// Binds a buffer to a reservation. The validation layer judges the memory's type and flags.
fn bind_in_pool(rig: &mut Rig, usage: vk::BufferUsageFlags) -> Result<MemoryRange> {
    let (buffer, needs) = unbound_buffer(&rig.device, usage)?;
    let reservation = rig.streamer.reserve(needs)?;
    let range = reservation.range()?.unwrap();
    assert_eq!(needs.memory_type_bits >> range.memory_type & 1, 1);
    // SAFETY: the range was reserved for this buffer, which has an address only if that feature is enabled.
    unsafe {
        rig.device.raw.bind_buffer_memory(buffer.handle, range.memory, range.offset)?;
        if usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS) {
            let info = vk::BufferDeviceAddressInfo::default().buffer(buffer.handle);
            assert_ne!(rig.device.raw.get_buffer_device_address(&info), 0);
        }
    }
    Ok(range)
}

fn with_buffer_addresses(test: impl FnOnce(&Arc<Device>) -> Result<()>) {
    on_adjusted_device(|_, features| features.buffer_device_address = vk::TRUE, test);
}

#[test]
fn the_pools_own_memory_holds_buffers() {
    on_device(|device| {
        let mut rig = streaming_on(device, device.gpu())?;
        let range = bind_in_pool(&mut rig, vk::BufferUsageFlags::VERTEX_BUFFER | vk::BufferUsageFlags::STORAGE_BUFFER)?;
        let choice = rig.choice("memory_type");
        assert!(choice.chosen.starts_with(&format!("type {}, DEVICE_LOCAL", range.memory_type)), "{choice}");
        assert!(choice.reason.contains("images and buffers"), "{choice}");
        Ok(())
    });
}

#[test]
fn the_pools_own_memory_holds_buffers_with_an_address_where_those_are_enabled() {
    with_buffer_addresses(|device| bind_in_pool(&mut streaming_on(device, device.gpu())?, ADDRESSED).map(drop));
}

#[test]
fn the_pool_can_be_a_range_of_the_callers_memory_and_hold_its_buffers() {
    on_device(|device| {
        let needs = unbound_buffer(device, vk::BufferUsageFlags::VERTEX_BUFFER)?.1.size(2 * POOL.0);
        let (memory, memory_type) = device.allocate(needs, &[vk::MemoryPropertyFlags::DEVICE_LOCAL])?;
        let given = MemoryRange { memory: memory.handle, memory_type, offset: 12_345, size: POOL.0 };
        let mut rig = streaming_on(device, device.gpu().memory(given))?;

        let range = bind_in_pool(&mut rig, vk::BufferUsageFlags::VERTEX_BUFFER)?;
        // SAFETY: the handles are valid.
        let limits = unsafe { device.instance.raw.get_physical_device_properties(device.physical) }.limits;
        let page = limits.buffer_image_granularity;
        assert_eq!((range.memory, range.offset % page, range.size % page), (given.memory, 0, 0));
        assert!(given.offset <= range.offset && range.offset + range.size <= given.offset + given.size);

        let too_small = Rig::on(device, device.gpu().memory(MemoryRange { size: POOL.0 - 1, ..given }), settings(POOL));
        assert!(too_small.is_err_and(|error| error.to_string().contains("pool_size")));
        let elastic = Rig::on(device, device.gpu().memory(given), Settings::from_toml(b"elastic_pool = true")?);
        assert!(elastic.is_err_and(|error| error.to_string().contains("elastic_pool")));
        Ok(())
    });
}

#[cfg(feature = "gpu-allocator")]
#[test]
fn the_pool_shows_in_gpu_allocators_report_until_the_drop() {
    use gpu_allocator::vulkan::{Allocator, AllocatorCreateDesc};
    with_buffer_addresses(|device| {
        let allocator = Arc::new(std::sync::Mutex::new(Allocator::new(&AllocatorCreateDesc {
            instance: device.instance.raw.clone(),
            device: device.raw.clone(),
            physical_device: device.physical,
            debug_settings: Default::default(),
            buffer_device_address: true,
            allocation_sizes: Default::default(),
        })?));
        let allocated = || allocator.lock().unwrap().generate_report().total_allocated_bytes;
        let mut rig = streaming_on(device, device.gpu().memory(allocator.clone()))?;
        bind_in_pool(&mut rig, ADDRESSED)?;
        assert_eq!(allocated(), POOL.0);
        drop(rig);
        assert_eq!(allocated(), 0);
        let held = |_: &Rig| Bytes(allocator.lock().unwrap().generate_report().total_capacity_bytes);
        breathe(device, device.gpu().memory(allocator.clone()), held)
    });
}

#[cfg(feature = "vk-mem")]
#[test]
fn the_pool_shows_in_vmas_statistics_until_the_drop() {
    with_buffer_addresses(|device| {
        let mut info = vk_mem::AllocatorCreateInfo::new(&device.instance.raw, &device.raw, device.physical);
        info.flags = vk_mem::AllocatorCreateFlags::BUFFER_DEVICE_ADDRESS;
        info.vulkan_api_version = vk::API_VERSION_1_2;
        // SAFETY: the device outlives the allocator.
        let allocator = Arc::new(unsafe { vk_mem::Allocator::new(info) }?);
        let allocated = || allocator.calculate_statistics().unwrap().total.statistics.allocationBytes;
        let mut rig = streaming_on(device, device.gpu().memory(allocator.clone()))?;
        bind_in_pool(&mut rig, ADDRESSED)?;
        assert_eq!(allocated(), POOL.0);
        drop(rig);
        assert_eq!(allocated(), 0);
        let held = |_: &Rig| Bytes(allocator.calculate_statistics().unwrap().total.statistics.blockBytes);
        breathe(device, device.gpu().memory(allocator.clone()), held)
    });
}
