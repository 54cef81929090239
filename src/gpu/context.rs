//! The caller's device, as the streamer borrows it.

use std::ffi::{CStr, CString};
use std::sync::{Arc, Weak};

use ash::prelude::VkResult;
use ash::{ext, khr, vk};

use super::Host;
use super::heap::PoolMemory;
use super::host_copy::{self, HostCopyFunctions};
use super::queues::{self, Queueing};
use super::support::{require_version, useful_extensions};
use crate::source::Swizzling;
use crate::{Bytes, Choice, Error, Result, StagingMode};

/// A queue and its family's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queue {
    /// The queue.
    pub handle: vk::Queue,
    /// Its family.
    pub family: u32,
}

type QueueLock = dyn Fn(vk::Queue, &mut dyn FnMut()) + Send + Sync;

/// Your device and queues, and what you enabled on them. [`Streamer::new`](crate::Streamer::new) takes it.
pub struct Gpu<'a> {
    instance: &'a ash::Instance,
    physical_device: vk::PhysicalDevice,
    device: &'a ash::Device,
    graphics: Queue,
    transfer: Option<Queue>,
    other_families: &'a [u32],
    extensions: &'a [&'a CStr],
    features: vk::PhysicalDeviceFeatures,
    buffer_device_address: bool,
    has_swizzle_feature: bool,
    host_image_copy: bool,
    is_read_only: bool,
    allocation_callbacks: Option<vk::AllocationCallbacks<'static>>,
    queue_lock: Option<Arc<QueueLock>>,
    pub(crate) memory: Option<Box<dyn PoolMemory>>,
    /// With where it can apply swizzles. It needs the read-only layout.
    pub(crate) host: Option<(Weak<dyn Host>, Swizzling)>,
}

impl<'a> Gpu<'a> {
    /// A device with nothing optional enabled, whose graphics queue also does the copies.
    pub fn new(
        instance: &'a ash::Instance,
        physical_device: vk::PhysicalDevice,
        device: &'a ash::Device,
        graphics: Queue,
    ) -> Self {
        let features = vk::PhysicalDeviceFeatures::default();
        Self {
            instance,
            physical_device,
            device,
            graphics,
            transfer: None,
            other_families: &[],
            extensions: &[],
            features,
            buffer_device_address: false,
            has_swizzle_feature: false,
            host_image_copy: false,
            is_read_only: false,
            allocation_callbacks: None,
            queue_lock: None,
            memory: None,
            host: None,
        }
    }

    /// A queue that the streamer submits to from its worker. It is the streamer's alone, unless there is a
    /// [`queue_lock`](Self::queue_lock). Any queue that can copy will do;
    /// [`DeviceSupport::copy_queue`](crate::DeviceSupport::copy_queue) names the best.
    #[must_use]
    pub fn transfer_queue(self, transfer: Option<Queue>) -> Self {
        Self { transfer, ..self }
    }

    /// Lets you share the queues with the streamer, and call `vkDeviceWaitIdle`.
    ///
    /// Whenever the streamer uses the transfer queue or the graphics queue, it calls `lock` with the queue and the work.
    /// Take your lock for that queue, call the work once, and unlock. Do not hold the lock while you call the streamer.
    ///
    /// ```
    /// # fn example(gpu: mipstream::Gpu<'_>) {
    /// static QUEUES: std::sync::Mutex<()> = std::sync::Mutex::new(());
    /// let gpu = gpu.queue_lock(|_queue, work| {
    ///     let _guard = QUEUES.lock();
    ///     work();
    /// });
    /// # }
    /// ```
    #[must_use]
    pub fn queue_lock(self, lock: impl Fn(vk::Queue, &mut dyn FnMut()) + Send + Sync + 'static) -> Self {
        Self { queue_lock: Some(Arc::new(lock)), ..self }
    }

    /// They are passed to every Vulkan call that creates, allocates, destroys or frees.
    #[must_use]
    pub fn allocation_callbacks(self, allocation_callbacks: Option<vk::AllocationCallbacks<'static>>) -> Self {
        Self { allocation_callbacks, ..self }
    }

    /// Queue families, beside the graphics one, that sample the textures.
    #[must_use]
    pub fn also_sampled_by(self, other_families: &'a [u32]) -> Self {
        Self { other_families, ..self }
    }

    /// The extensions and features that are enabled.
    ///
    /// The streamer uses `VK_EXT_external_memory_host`, `VK_EXT_memory_budget` and the instance's
    /// `VK_EXT_debug_utils`. List `VK_EXT_4444_formats` or `VK_EXT_texture_compression_astc_hdr` only with their
    /// features on.
    #[must_use]
    pub fn enabled(self, extensions: &'a [&'a CStr], features: vk::PhysicalDeviceFeatures) -> Self {
        Self { extensions, features, ..self }
    }

    /// Says that `bufferDeviceAddress` is enabled. The pool is then allocated so that a
    /// [`Reservation`](crate::Reservation) can hold a buffer with a device address. With [`Self::memory`], that is up
    /// to your allocator.
    #[must_use]
    pub fn buffer_device_address(self, is_enabled: bool) -> Self {
        Self { buffer_device_address: is_enabled, ..self }
    }

    /// Says that the feature `hostImageCopy` is enabled, of Vulkan 1.4 or of `VK_EXT_host_image_copy`. New mips can then
    /// go into their images with no staging buffer; see [`StagingMode`].
    #[must_use]
    pub fn host_image_copy(self, is_enabled: bool) -> Self {
        Self { host_image_copy: is_enabled, ..self }
    }

    /// The features of `VK_KHR_portability_subset` that are enabled. On a device with that extension, textures that
    /// need a swizzle are converted unless `imageViewFormatSwizzle` is among them.
    #[must_use]
    pub fn portability(self, features: Option<vk::PhysicalDevicePortabilitySubsetFeaturesKHR<'_>>) -> Self {
        Self { has_swizzle_feature: features.is_some_and(|it| it.image_view_format_swizzle != vk::FALSE), ..self }
    }

    /// Gives views in `SHADER_READ_ONLY_OPTIMAL` instead of `GENERAL`. Kept mips are then copied on the graphics queue,
    /// between two frames; [`Streamer::new`](crate::Streamer::new) says what that asks of other queues.
    #[must_use]
    pub fn read_only_layout(self, is_read_only: bool) -> Self {
        Self { is_read_only, ..self }
    }

    /// Takes the pool from your allocator or your own memory, instead of `vkAllocateMemory`.
    #[must_use]
    pub fn memory(self, memory: impl PoolMemory) -> Self {
        Self { memory: Some(Box::new(memory)), ..self }
    }
}

/// Holding one means that its handles are valid: `Streamer::new` requires them to outlive every holder.
pub(crate) struct Context {
    pub instance: ash::Instance,
    pub physical_device: vk::PhysicalDevice,
    pub device: ash::Device,
    pub graphics: Queue,
    /// `None` where the graphics queue does the copies.
    pub transfer: Option<Queue>,
    pub queueing: Queueing,
    /// It outlives the streamer, but not all that the streamer leaves to it.
    pub host: Option<Weak<dyn Host>>,
    /// Of the images that the renderer is given.
    pub layout: vk::ImageLayout,
    /// Every family that touches the images, once each.
    pub families: Vec<u32>,
    pub granularity: vk::Extent3D,
    pub features: vk::PhysicalDeviceFeatures,
    pub limits: vk::PhysicalDeviceLimits,
    pub memory: vk::PhysicalDeviceMemoryProperties,
    pub largest_allocation: Bytes,
    pub driver: vk::DriverId,
    pub buffer_device_address: bool,
    pub is_integrated: bool,
    /// `None` unless new mips are written by the host. The reason is empty if that was never in question.
    pub host_copy: Option<HostCopyFunctions>,
    pub host_copy_reason: &'static str,
    pub swizzling: Swizzling,
    pub queue_choice: Choice,
    pub swizzle_choice: Choice,
    allocation_callbacks: Option<vk::AllocationCallbacks<'static>>,
    queue_lock: Option<Arc<QueueLock>>,
    extensions: Vec<CString>,
    names: Option<ext::debug_utils::Device>,
}

impl Context {
    /// # Safety
    /// As for `Streamer::new`.
    pub unsafe fn new(gpu: &Gpu<'_>, staging: StagingMode) -> Result<Self> {
        let Gpu { instance, physical_device, device, graphics, .. } = *gpu;
        let mut maintenance = vk::PhysicalDeviceMaintenance3Properties::default();
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let mut properties =
            vk::PhysicalDeviceProperties2::default().push_next(&mut maintenance).push_next(&mut driver);
        // SAFETY: the caller vouches for the handles and the instance's version.
        let (all_families, memory, offered) = unsafe {
            require_version(&instance.get_physical_device_properties(physical_device))?;
            instance.get_physical_device_properties2(physical_device, &mut properties);
            (
                instance.get_physical_device_queue_family_properties(physical_device),
                instance.get_physical_device_memory_properties(physical_device),
                useful_extensions(instance, physical_device)?,
            )
        };
        let family = |index: u32| {
            all_families.get(index as usize).ok_or_else(|| Error::invalid(format!("there is no queue family {index}")))
        };
        gpu.transfer.iter().try_for_each(|queue| family(queue.family).map(drop))?;
        let (transfer, queue_choice) = queues::choose(&all_families, graphics, gpu.transfer);
        // Whoever is offered the subset has to enable it, listed or not.
        let (swizzling, swizzle_choice) = match &gpu.host {
            Some((_, swizzling)) => swizzling_of_host(*swizzling),
            None => choose_swizzling(offered.contains(&khr::portability_subset::NAME), gpu.has_swizzle_feature),
        };
        let copying_family = transfer.unwrap_or(graphics).family;
        let mut families = [&[graphics.family, copying_family], gpu.other_families].concat();
        families.sort_unstable();
        families.dedup();
        families.iter().try_for_each(|&index| family(index).map(drop))?;
        let has_one_queue = families.len() == 1 && family(graphics.family)?.queue_count == 1;
        // SAFETY: the caller vouches for the handles and the feature.
        let (host_copy, host_copy_reason) =
            unsafe { host_copy::choose((instance, physical_device, device), gpu.host_image_copy, staging) }?;
        let queueing = match transfer {
            Some(_) => Queueing::Own,
            // No barrier can put the host's writes after a frame.
            None if host_copy.is_some() => Queueing::Shared,
            None if has_one_queue || gpu.is_read_only => Queueing::InOrder,
            None => Queueing::Shared,
        };
        Ok(Self {
            queueing,
            host: gpu.host.as_ref().map(|host| host.0.clone()),
            layout: if gpu.is_read_only { vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL } else { vk::ImageLayout::GENERAL },
            instance: instance.clone(),
            physical_device,
            device: device.clone(),
            graphics,
            transfer,
            families,
            granularity: match host_copy {
                Some(_) => vk::Extent3D { width: 1, height: 1, depth: 1 },
                None => family(copying_family)?.min_image_transfer_granularity,
            },
            is_integrated: properties.properties.device_type == vk::PhysicalDeviceType::INTEGRATED_GPU,
            host_copy,
            host_copy_reason,
            features: gpu.features,
            limits: properties.properties.limits,
            memory,
            largest_allocation: Bytes(maintenance.max_memory_allocation_size),
            driver: driver.driver_id,
            buffer_device_address: gpu.buffer_device_address,
            swizzling,
            queue_choice,
            swizzle_choice,
            allocation_callbacks: gpu.allocation_callbacks,
            queue_lock: gpu.queue_lock.clone(),
            extensions: gpu.extensions.iter().map(|&name| name.into()).collect(),
            names: gpu
                .extensions
                .contains(&ext::debug_utils::NAME)
                .then(|| ext::debug_utils::Device::new(instance, device)),
        })
    }

    pub fn host(&self) -> Option<Arc<dyn Host>> {
        self.host.as_ref()?.upgrade()
    }

    pub fn allocator(&self) -> Option<&vk::AllocationCallbacks<'static>> {
        self.allocation_callbacks.as_ref()
    }

    /// Makes the Vulkan call with this name under the caller's lock for `queue`, if there is one.
    pub fn with_queue(&self, queue: vk::Queue, name: &'static str, call: impl FnOnce() -> VkResult<()>) -> Result<()> {
        let (mut call, mut outcome) = (Some(call), None);
        let mut work = || outcome = call.take().map(|call| call()).or(outcome);
        match &self.queue_lock {
            Some(lock) => lock(queue, &mut work),
            None => work(),
        }
        outcome.ok_or_else(|| Error::invalid("the queue lock did not call its work"))?.map_err(Error::vulkan(name))
    }

    pub fn has_extension(&self, name: &CStr) -> bool {
        self.extensions.iter().any(|known| **known == *name)
    }

    /// Lets every family that touches images use this one.
    pub fn shared<'a>(&'a self, info: vk::ImageCreateInfo<'a>) -> vk::ImageCreateInfo<'a> {
        match self.families.len() {
            1 => info,
            _ => info.sharing_mode(vk::SharingMode::CONCURRENT).queue_family_indices(&self.families),
        }
    }

    pub fn heap_of(&self, memory_type: u32) -> usize {
        self.memory.memory_types[memory_type as usize].heap_index as usize
    }

    /// Among `allowed` types that have `required`, the first with the most of `preferred` and least of `avoided`.
    pub fn memory_type(
        &self,
        allowed: u32,
        required: vk::MemoryPropertyFlags,
        preferred: vk::MemoryPropertyFlags,
        avoided: vk::MemoryPropertyFlags,
    ) -> Option<u32> {
        use vk::MemoryPropertyFlags as Flags;
        let special = Flags::PROTECTED | Flags::LAZILY_ALLOCATED | Flags::DEVICE_COHERENT_AMD;
        let types = (0..).zip(self.memory.memory_types_as_slice()).map(|(index, kind)| (index, kind.property_flags));
        let usable = types.filter(|(index, flags)| {
            allowed >> index & 1 == 1 && flags.contains(required) && !flags.intersects(special)
        });
        usable.min_by_key(|(_, flags)| (flags.intersects(avoided), !flags.contains(preferred))).map(|(index, _)| index)
    }

    /// Gives a debug name to an object that has just been created.
    pub fn name<H: vk::Handle + Copy>(&self, object: H, name: std::fmt::Arguments<'_>) -> H {
        if let Some(names) = &self.names {
            let name = CString::new(format!("mipstream {name}").replace('\0', " ")).unwrap_or_default();
            let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(object).object_name(&name);
            // SAFETY: the extension is enabled, and no other thread has the new object yet.
            let _ = unsafe { names.set_debug_utils_object_name(&info) };
        }
        object
    }
}

fn swizzling_of_host(swizzling: Swizzling) -> (Swizzling, Choice) {
    let (chosen, reason) = match swizzling {
        Swizzling::InViews => ("in views", "the renderer's swizzle feature is enabled"),
        Swizzling::InTexels => ("in texels", "the renderer's swizzle feature is not enabled"),
    };
    (swizzling, Choice::new("swizzles", chosen, reason))
}

fn choose_swizzling(is_subset: bool, has_feature: bool) -> (Swizzling, Choice) {
    let (swizzling, chosen, reason) = match (is_subset, has_feature) {
        (false, _) => (Swizzling::InViews, "in views", "the device has all of Vulkan's swizzles"),
        (true, true) => (Swizzling::InViews, "in views", "imageViewFormatSwizzle is enabled"),
        (true, false) => (Swizzling::InTexels, "in texels", "imageViewFormatSwizzle is not enabled"),
    };
    (swizzling, Choice::new("swizzles", chosen, reason))
}
