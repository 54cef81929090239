//! The caller's allocation callbacks and queue lock, and the limits of the device.

use std::alloc::Layout;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use mipstream::*;

use crate::rig::*;
use crate::write::*;

/// What the driver holds of the callbacks' memory, and how often it has asked.
#[derive(Default)]
struct Ledger(Mutex<(BTreeMap<usize, Layout>, u32)>);

unsafe extern "system" fn allocate(
    ledger: *mut c_void,
    size: usize,
    alignment: usize,
    _: vk::SystemAllocationScope,
) -> *mut c_void {
    let layout = Layout::from_size_align(size.max(1), alignment).unwrap();
    // SAFETY: the ledger outlives the streamer, and the size is above zero.
    let (mut ledger, memory) = unsafe { ((*ledger.cast::<Ledger>()).0.lock().unwrap(), std::alloc::alloc(layout)) };
    ledger.0.insert(memory.addr(), layout);
    ledger.1 += 1;
    memory.cast()
}

unsafe extern "system" fn free(ledger: *mut c_void, memory: *mut c_void) {
    if !memory.is_null() {
        // SAFETY: the ledger outlives the streamer, and has the layout of all that it gave.
        unsafe {
            std::alloc::dealloc(
                memory.cast(),
                (*ledger.cast::<Ledger>()).0.lock().unwrap().0.remove(&memory.addr()).unwrap(),
            )
        };
    }
}

unsafe extern "system" fn reallocate(
    ledger: *mut c_void,
    old: *mut c_void,
    size: usize,
    alignment: usize,
    scope: vk::SystemAllocationScope,
) -> *mut c_void {
    // SAFETY: as above, and both blocks hold the bytes that are copied.
    unsafe {
        let had = (*ledger.cast::<Ledger>()).0.lock().unwrap().0.get(&old.addr()).map_or(0, Layout::size);
        let new = allocate(ledger, size, alignment, scope);
        (had > 0).then(|| std::ptr::copy_nonoverlapping(old.cast::<u8>(), new.cast(), had.min(size)));
        free(ledger, old);
        new
    }
}

fn wall() -> (Source, Levels) {
    let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 512, 512);
    let levels = noise(&shape, 1);
    (Source::memory("wall", ktx2(&shape, &levels)), levels)
}

/// The validation layer objects to an object that is destroyed with other callbacks than it was created with.
#[test]
fn allocation_callbacks_reach_the_driver_and_get_everything_back() {
    on_every_queue_and_layout(|device, gpu, _| {
        let (ledger, (source, levels)) = (Ledger::default(), wall());
        let callbacks = vk::AllocationCallbacks::default()
            .user_data(std::ptr::from_ref(&ledger).cast_mut().cast())
            .pfn_allocation(Some(allocate))
            .pfn_reallocation(Some(reallocate))
            .pfn_free(Some(free));
        let mut rig = Rig::on(device, gpu.allocation_callbacks(Some(callbacks)), settings(Bytes::mib(16)))?;
        let texture = rig.streamer.world().add_texture(source)?;
        assert!(rig.load(texture, 0)? == levels);
        rig.frame(&[])?;
        drop(rig);
        let (held, calls) = ledger.0.into_inner().unwrap();
        assert!(held.is_empty() && calls > 10, "{} of {calls} are left", held.len());
        Ok(())
    });
}

#[test]
fn with_a_queue_lock_another_thread_may_wait_for_the_whole_device() {
    on_device(|device| {
        let (queues, locked, is_over) = (Arc::new(Mutex::new(())), Arc::new(AtomicU32::new(0)), AtomicBool::new(false));
        let (lock, count) = (queues.clone(), locked.clone());
        let gpu = device.gpu().queue_lock(move |_, work| {
            let _guard = lock.lock().unwrap();
            count.fetch_add(1, Relaxed);
            work();
        });
        let (mut rig, (source, levels)) = (Rig::on(device, gpu, settings(Bytes::mib(16)))?, wall());
        let (world, raw) = (rig.streamer.world().clone(), &device.raw);
        let texture = world.add_texture(source)?;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    // SAFETY: every use of a queue is under this lock meanwhile.
                    queues.lock().map(|_guard| unsafe { raw.device_wait_idle() }).unwrap().unwrap();
                    std::thread::sleep(std::time::Duration::from_micros(100));
                }
            });
            let streamed = [0, 3].into_iter().cycle().take(21).try_for_each(|level| {
                world.request_level(texture, Some(Mip(level))).and_then(|()| rig.streamer.stream_all()).map(drop)
            });
            is_over.store(true, Relaxed);
            streamed
        })?;
        assert!(rig.resident(texture)? == levels && locked.load(Relaxed) > 20);

        let mut rig = Rig::on(device, device.gpu().queue_lock(|_, _| {}), settings(Bytes::mib(16)))?;
        let texture = rig.streamer.world().add_texture(wall().0)?;
        let error = [3, 0].into_iter().find_map(|level| {
            rig.streamer.world().request_level(texture, Some(Mip(level))).and_then(|()| rig.streamer.stream_all()).err()
        });
        assert!(error.is_some_and(|error| error.to_string().contains("did not call")));
        Ok(())
    });
}

#[test]
fn a_table_of_every_view_is_refused_by_the_name_of_the_limit_that_it_passes() {
    on_device(|device| {
        let mut limits = vk::PhysicalDeviceDescriptorIndexingProperties::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut limits);
        // SAFETY: the device has Vulkan 1.2.
        unsafe { device.instance.raw.get_physical_device_properties2(device.physical, &mut properties) };
        let (rig, mut options) = (Rig::new(device, settings(Bytes::mib(16)))?, TableOptions::default());
        (options.bindless, options.capacity) = (true, 1 << 20);
        // SAFETY: a device without the features has no such descriptors, and no work uses the table.
        let refusal = unsafe { ShaderTable::new(&rig.streamer, options) }.err().map(|error| error.to_string());
        let is_over = limits.max_descriptor_set_update_after_bind_sampled_images < options.capacity;
        assert!(refusal.as_ref().map_or(!is_over, |it| it.contains("UpdateAfterBind")), "{refusal:?}");
        Ok(())
    });
}

#[test]
fn the_fixed_mode_refuses_by_name_a_level_that_cannot_be_cut_up() {
    let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, 2048, 2048);
    let levels = noise(&shape, 1);
    let ranges = Vec::from_iter((0..12).map(|level| level..level + 1));
    let texels = levels.clone();
    let source = Source::memory("mural", [0; 12]).with_packed_levels(shape, &ranges, move |level, _, to| {
        to.copy_from_slice(&texels[usize::from(level.0)]);
        Ok(to.len())
    });
    on_device(|device| {
        let mut settings = settings(Bytes::mib(96)).with_limits(4, 4, 4);
        settings.decoding_memory = Bytes::mib(16);
        let mut rig = Rig::new(device, settings)?;
        let texture = rig.streamer.world().add_texture(source)?;
        assert!(rig.load(texture, 1)? == levels[1..] && rig.load(texture, 0)? == levels[1..]);
        let events = Vec::from_iter(rig.streamer.take_events().iter().map(Event::to_string));
        assert!(matches!(&events[..], [only] if only.starts_with("mural: level 0 cannot be cut up")), "{events:?}");
        Ok(())
    });
}
