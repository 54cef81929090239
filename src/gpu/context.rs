//! The caller's device, as the streamer borrows it.

use std::ffi::{CStr, CString};

use ash::{ext, vk};

use super::heap::PoolMemory;
use super::support::{can_copy_parts, require_version};
use crate::{Bytes, Error, Result};

/// A queue and its family's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queue {
    /// The queue.
    pub handle: vk::Queue,
    /// Its family.
    pub family: u32,
}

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
    pub(crate) memory: Option<Box<dyn PoolMemory>>,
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
            memory: None,
        }
    }

    /// A queue for the streamer alone, which it submits to from its own thread.
    #[must_use]
    pub fn transfer_queue(self, transfer: Option<Queue>) -> Self {
        Self { transfer, ..self }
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
    /// Every family that touches the images, once each.
    pub families: Vec<u32>,
    pub granularity: vk::Extent3D,
    pub features: vk::PhysicalDeviceFeatures,
    pub limits: vk::PhysicalDeviceLimits,
    pub memory: vk::PhysicalDeviceMemoryProperties,
    pub largest_allocation: Bytes,
    extensions: Vec<CString>,
    names: Option<ext::debug_utils::Device>,
}

impl Context {
    /// # Safety
    /// As for `Streamer::new`.
    pub unsafe fn new(gpu: &Gpu<'_>) -> Result<Self> {
        let Gpu { instance, physical_device, device, graphics, .. } = *gpu;
        let mut maintenance = vk::PhysicalDeviceMaintenance3Properties::default();
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut maintenance);
        // SAFETY: the caller vouches for the handles and the instance's version.
        let (all_families, memory) = unsafe {
            require_version(&instance.get_physical_device_properties(physical_device))?;
            instance.get_physical_device_properties2(physical_device, &mut properties);
            (
                instance.get_physical_device_queue_family_properties(physical_device),
                instance.get_physical_device_memory_properties(physical_device),
            )
        };
        let family = |index: u32| {
            all_families.get(index as usize).ok_or_else(|| Error::invalid(format!("there is no queue family {index}")))
        };
        let mut transfer = gpu.transfer.filter(|transfer| transfer.handle != graphics.handle);
        if let Some(queue) = transfer {
            transfer = can_copy_parts(family(queue.family)?).then_some(queue);
        }
        let copying_family = transfer.unwrap_or(graphics).family;
        let mut families = [&[graphics.family, copying_family], gpu.other_families].concat();
        families.sort_unstable();
        families.dedup();
        families.iter().try_for_each(|&index| family(index).map(drop))?;
        Ok(Self {
            instance: instance.clone(),
            physical_device,
            device: device.clone(),
            graphics,
            transfer,
            families,
            granularity: family(copying_family)?.min_image_transfer_granularity,
            features: gpu.features,
            limits: properties.properties.limits,
            memory,
            largest_allocation: Bytes(maintenance.max_memory_allocation_size),
            extensions: gpu.extensions.iter().map(|&name| name.into()).collect(),
            names: gpu
                .extensions
                .contains(&ext::debug_utils::NAME)
                .then(|| ext::debug_utils::Device::new(instance, device)),
        })
    }

    pub fn has_extension(&self, name: &CStr) -> bool {
        self.extensions.iter().any(|known| **known == *name)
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
