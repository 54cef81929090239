//! Opens a device for wgpu and a streamer to share, or takes one that is open.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_void};
use std::ops::Deref;
use std::sync::Arc;

use ash::{ext, vk};
use parking_lot::Mutex;
use wgpu::hal::{self, api::Vulkan};

use super::formats::Formats;
use super::host::WgpuHost;
use crate::gpu::Host;
use crate::{DeviceSupport, Error, Gpu, Queue, Result, Settings, Streamer};

/// wgpu takes the first family, and offers no adapter where that cannot draw.
const GRAPHICS_FAMILY: u32 = 0;

/// wgpu's queue on each device that was opened here. A handle that is used again replaces its entry.
static QUEUES: Mutex<BTreeMap<vk::Device, (vk::Queue, vk::PFN_vkQueueWaitIdle)>> = Mutex::new(BTreeMap::new());

/// wgpu's `vkDeviceWaitIdle`, which it calls whenever a surface is configured. The real one uses every queue, and the
/// worker may be submitting to the one for copies. wgpu has only its own queue to wait for.
unsafe extern "system" fn wait_for_own_queue(device: vk::Device) -> vk::Result {
    let known = QUEUES.lock().get(&device).copied();
    // SAFETY: the queue is this device's, and a caller of `vkDeviceWaitIdle` has every queue to itself.
    known.map_or(vk::Result::ERROR_DEVICE_LOST, |(queue, wait_idle)| unsafe { wait_idle(queue) })
}

fn refused(reason: impl std::fmt::Display) -> Error {
    Error::Unsupported(format!("wgpu cannot open the device: {reason}"))
}

fn on_vulkan(adapter: &wgpu::Adapter) -> Result<impl Deref<Target = hal::vulkan::Adapter>> {
    // SAFETY: nothing of the adapter's is destroyed.
    let Some(vulkan) = (unsafe { adapter.as_hal::<Vulkan>() }) else {
        let backend = adapter.get_info().backend;
        return Err(Error::Unsupported(format!("the adapter is on {backend}; ask wgpu for Backends::VULKAN")));
    };
    match vulkan.shared_instance().instance_api_version() >= vk::API_VERSION_1_2 {
        true => Ok(vulkan),
        false => Err(Error::Unsupported("the Vulkan loader lacks version 1.2; update the driver".into())),
    }
}

/// The host has to outlive the streamer.
pub(super) fn open(
    adapter: &wgpu::Adapter,
    descriptor: &wgpu::DeviceDescriptor<'_>,
    settings: Settings,
) -> Result<(Streamer, Arc<WgpuHost>)> {
    let vulkan = on_vulkan(adapter)?;
    let (shared, physical) = (vulkan.shared_instance(), vulkan.raw_physical_device());
    let core = adapter.as_core().ok_or_else(|| refused("its adapter is not its own"))?;
    let mut checked = descriptor.map_label(|label| label.map(Cow::Borrowed));
    core.validate_device_descriptor(&mut checked).map_err(refused)?;
    let descriptor = wgpu::DeviceDescriptor {
        required_features: checked.required_features,
        required_limits: checked.required_limits,
        ..descriptor.clone()
    };

    // SAFETY: the handles are the adapter's, and the version is checked.
    let support = unsafe { DeviceSupport::query(shared.raw_instance(), physical) }?;
    let mut extensions = vulkan.required_device_extensions(descriptor.required_features);
    let missing: Vec<_> = support.extensions.iter().filter(|name| !extensions.contains(name)).copied().collect();
    extensions.extend(missing);
    // SAFETY: wgpu has checked the descriptor, the adapter offers the extensions, and `support` is of this adapter.
    let (raw, opened) = unsafe { create(&vulkan, &descriptor, &extensions, &support) }?;
    // SAFETY: the device was created from this adapter, with these features.
    let opened = unsafe { adapter.create_device_from_hal(opened, &descriptor) }.map_err(refused)?;
    // SAFETY: the device was created with that queue.
    let queue = |(family, index)| Queue { handle: unsafe { raw.get_device_queue(family, index) }, family };
    join(adapter, opened, support.copy_queue(GRAPHICS_FAMILY).map(queue), settings)
}

/// Starts a streamer on a device. `transfer` is a queue of that device which wgpu does not know of.
pub(super) fn join(
    adapter: &wgpu::Adapter,
    (device, queue): (wgpu::Device, wgpu::Queue),
    transfer: Option<Queue>,
    settings: Settings,
) -> Result<(Streamer, Arc<WgpuHost>)> {
    let vulkan = on_vulkan(adapter)?;
    let (shared, physical) = (vulkan.shared_instance(), vulkan.raw_physical_device());
    let strangers = || Error::invalid("the device must be of this adapter, and the queue of that device");
    // SAFETY: nothing of theirs is destroyed.
    let (own, own_queue) = unsafe { device.as_hal::<Vulkan>().zip(queue.as_hal::<Vulkan>()) }.ok_or_else(strangers)?;
    let graphics = Queue { handle: own.raw_queue(), family: own.queue_family_index() };
    if own.raw_physical_device() != physical || own_queue.as_raw() != graphics.handle {
        return Err(strangers());
    }
    let (raw, mut extensions) = (own.raw_device().clone(), own.enabled_device_extensions().to_vec());
    drop((own, own_queue));
    if !has_timeline_semaphores(&device) {
        return Err(Error::Unsupported("wgpu has turned off this driver's timeline semaphores".into()));
    }
    let features = vulkan.physical_device_features(&extensions, device.features()).get_core();
    let formats = Formats::new(device.features(), |format| vulkan.texture_format_as_raw(format));
    let host = Arc::new(WgpuHost::new(device, queue, formats));
    extensions.extend(shared.extensions().iter().filter(|&&name| name == ext::debug_utils::NAME));
    let mut gpu = Gpu::new(shared.raw_instance(), physical, &raw, graphics)
        .transfer_queue(transfer)
        .enabled(&extensions, features)
        .read_only_layout(true);
    gpu.host = Some((Arc::downgrade(&(host.clone() as Arc<dyn Host>)), host.formats.swizzling));
    // SAFETY: the device is as stated, and the host keeps it alive. wgpu does not know of the transfer queue, and with
    // a host the streamer never touches the graphics queue. Loans stand in for reported frames, and handovers, which
    // are on the only queue that samples, for the frames' waits.
    Ok((unsafe { Streamer::new(gpu, settings) }?, host))
}

/// Gives the device with its real functions, and as wgpu is to have it. The second owns it.
///
/// # Safety
/// The adapter has all that is asked for, and `extensions` holds those that wgpu requires.
unsafe fn create(
    adapter: &hal::vulkan::Adapter,
    descriptor: &wgpu::DeviceDescriptor<'_>,
    extensions: &[&'static CStr],
    support: &DeviceSupport,
) -> Result<(ash::Device, hal::OpenDevice<Vulkan>)> {
    let wgpu::DeviceDescriptor { required_features, required_limits, memory_hints, .. } = descriptor;
    let instance = adapter.shared_instance().raw_instance();
    let mut features = adapter.physical_device_features(extensions, *required_features);
    let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
    let queues = support.queue_create_infos(GRAPHICS_FAMILY);
    let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&names);
    // SAFETY: the caller's obligation. Each function is this device's own, or one of the same signature.
    unsafe {
        let raw = instance
            .create_device(adapter.raw_physical_device(), &features.add_to_device_create(info), None)
            .map_err(Error::vulkan("vkCreateDevice"))?;
        QUEUES.lock().insert(raw.handle(), (raw.get_device_queue(GRAPHICS_FAMILY, 0), raw.fp_v1_0().queue_wait_idle));
        let load = |name: &CStr| match name == c"vkDeviceWaitIdle" {
            true => wait_for_own_queue as vk::PFN_vkDeviceWaitIdle as *const c_void,
            false => {
                let function = instance.get_device_proc_addr(raw.handle(), name.as_ptr());
                function.map_or(std::ptr::null(), |function| function as *const c_void)
            }
        };
        let opened = adapter.device_from_raw(
            ash::Device::load_with(load, raw.handle()),
            None,
            extensions,
            *required_features,
            required_limits,
            memory_hints,
            GRAPHICS_FAMILY,
            0,
        );
        Ok((raw, opened.map_err(refused)?))
    }
}

fn has_timeline_semaphores(device: &wgpu::Device) -> bool {
    // SAFETY: the fence is only looked at.
    let fence = device.as_core().and_then(|core| unsafe { core.fence_as_hal::<Vulkan>() });
    fence.is_some_and(|fence| matches!(*fence, hal::vulkan::Fence::TimelineSemaphore(_)))
}
