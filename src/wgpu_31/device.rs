//! Opens a device for wgpu and a streamer to share.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::{CStr, c_void};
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

/// The host has to outlive the streamer.
pub(super) fn open(
    adapter: &wgpu::Adapter,
    descriptor: &wgpu::DeviceDescriptor<'_>,
    settings: Settings,
) -> Result<(Streamer, Arc<WgpuHost>)> {
    // SAFETY: nothing of the adapter's is destroyed.
    let Some((vulkan, core)) = unsafe { adapter.as_hal::<Vulkan>() }.zip(adapter.as_core()) else {
        let backend = adapter.get_info().backend;
        return Err(Error::Unsupported(format!("the adapter is on {backend}; ask wgpu for Backends::VULKAN")));
    };
    let (shared, physical) = (vulkan.shared_instance(), vulkan.raw_physical_device());
    if shared.instance_api_version() < vk::API_VERSION_1_2 {
        return Err(Error::Unsupported("the Vulkan loader lacks version 1.2; update the driver".into()));
    }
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
    let (device, queue) = unsafe { adapter.create_device_from_hal(opened, &descriptor) }.map_err(refused)?;
    if !has_timeline_semaphores(&device) {
        return Err(Error::Unsupported("wgpu has turned off this driver's timeline semaphores".into()));
    }

    let formats = Formats::new(device.features(), |format| vulkan.texture_format_as_raw(format));
    let host = Arc::new(WgpuHost::new(device, queue, formats));
    // SAFETY: the device was created with both queues.
    let queue = |(family, index)| Queue { handle: unsafe { raw.get_device_queue(family, index) }, family };
    let features = vulkan.physical_device_features(&extensions, descriptor.required_features).get_core();
    extensions.extend(shared.extensions().iter().filter(|&&name| name == ext::debug_utils::NAME));
    let mut gpu = Gpu::new(shared.raw_instance(), physical, &raw, queue((GRAPHICS_FAMILY, 0)))
        .transfer_queue(support.copy_queue(GRAPHICS_FAMILY).map(queue))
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
