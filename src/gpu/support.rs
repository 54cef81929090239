//! What a physical device offers that is worth enabling.

use std::ffi::CStr;

use ash::{ext, khr, vk};

use super::queues;
use crate::{Bytes, Error, Result};

/// What to enable when creating the device. Only Vulkan 1.2 with `timelineSemaphore` is required.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeviceSupport {
    /// A queue family without graphics: transfer-only if there is one, otherwise compute. [`Self::copy_queue`] also
    /// finds a queue where this is `None`.
    pub transfer_family: Option<u32>,
    /// Device extensions that help: direct reads into staging memory, the memory budget, and host image copy. On a
    /// device that has `VK_KHR_portability_subset` it is here too, since it must be enabled.
    pub extensions: Vec<&'static CStr>,
    /// Features that help: the compressed formats, cube arrays, anisotropy, and the fragment atomics of GPU feedback.
    pub features: vk::PhysicalDeviceFeatures,
    /// Whether the device can do what a bindless [`ShaderTable`](crate::ShaderTable) needs.
    pub bindless: bool,
    /// What is free now of the largest heap that a pool can be in, by `VK_EXT_memory_budget`; without that, the heap's
    /// size. That heap is device-local, unless the GPU is integrated.
    pub free_memory: Bytes,
    /// What a portability driver, such as MoltenVK, offers. Chain it into the device's create info, and give it to
    /// [`Gpu::portability`](crate::Gpu::portability).
    pub portability: Option<vk::PhysicalDevicePortabilitySubsetFeaturesKHR<'static>>,
    /// The feature `hostImageCopy`, if the device has it. To use it, chain this into the device's create info, and say
    /// so with [`Gpu::host_image_copy`](crate::Gpu::host_image_copy).
    pub host_image_copy: Option<vk::PhysicalDeviceHostImageCopyFeaturesEXT<'static>>,
    families: Vec<vk::QueueFamilyProperties>,
}

impl DeviceSupport {
    /// Asks a physical device.
    ///
    /// # Errors
    /// [`Error::Unsupported`] if it lacks Vulkan 1.2.
    ///
    /// # Safety
    /// - `instance` is valid and was created for Vulkan 1.2 or later.
    /// - `physical_device` belongs to it.
    pub unsafe fn query(instance: &ash::Instance, physical_device: vk::PhysicalDevice) -> Result<Self> {
        // SAFETY: the caller vouches for both handles, and each query is in the version that is checked first.
        unsafe {
            let properties = instance.get_physical_device_properties(physical_device);
            require_version(&properties)?;
            let extensions = useful_extensions(instance, physical_device)?;
            let portability = extensions.contains(&khr::portability_subset::NAME).then(|| {
                let mut subset = vk::PhysicalDevicePortabilitySubsetFeaturesKHR::default();
                let mut all = vk::PhysicalDeviceFeatures2::default().push_next(&mut subset);
                instance.get_physical_device_features2(physical_device, &mut all);
                subset
            });
            let host_image_copy = extensions.contains(&ext::host_image_copy::NAME).then(|| {
                let mut feature = vk::PhysicalDeviceHostImageCopyFeaturesEXT::default();
                let mut all = vk::PhysicalDeviceFeatures2::default().push_next(&mut feature);
                instance.get_physical_device_features2(physical_device, &mut all);
                feature
            });
            let mut newer = vk::PhysicalDeviceVulkan12Features::default();
            let mut all = vk::PhysicalDeviceFeatures2::default().push_next(&mut newer);
            instance.get_physical_device_features2(physical_device, &mut all);
            let core = all.features;
            let families = instance.get_physical_device_queue_family_properties(physical_device);
            let memory = instance.get_physical_device_memory_properties(physical_device);
            let is_integrated = properties.device_type == vk::PhysicalDeviceType::INTEGRATED_GPU;
            let heaps = memory.memory_heaps_as_slice().iter().enumerate().rev();
            let heaps =
                heaps.filter(|(_, heap)| is_integrated || heap.flags.contains(vk::MemoryHeapFlags::DEVICE_LOCAL));
            let free_memory = heaps.max_by_key(|(_, heap)| heap.size).map_or(Bytes::ZERO, |(index, _)| {
                free_in_heap(instance, physical_device, index, extensions.contains(&ext::memory_budget::NAME))
            });
            Ok(Self {
                transfer_family: queues::transfer_family(&families),
                extensions,
                features: vk::PhysicalDeviceFeatures {
                    texture_compression_bc: core.texture_compression_bc,
                    texture_compression_etc2: core.texture_compression_etc2,
                    texture_compression_astc_ldr: core.texture_compression_astc_ldr,
                    image_cube_array: core.image_cube_array,
                    sampler_anisotropy: core.sampler_anisotropy,
                    fragment_stores_and_atomics: core.fragment_stores_and_atomics,
                    shader_sampled_image_array_dynamic_indexing: core.shader_sampled_image_array_dynamic_indexing,
                    ..Default::default()
                },
                bindless: ![
                    newer.runtime_descriptor_array,
                    newer.descriptor_binding_partially_bound,
                    newer.descriptor_binding_sampled_image_update_after_bind,
                    newer.shader_sampled_image_array_non_uniform_indexing,
                ]
                .contains(&vk::FALSE),
                free_memory,
                portability,
                host_image_copy: host_image_copy.filter(|feature| feature.host_image_copy != vk::FALSE),
                families,
            })
        }
    }

    /// The family and the index of the best queue for copies, if you render on queue 0 of `graphics_family`. It is in
    /// the [`transfer_family`](Self::transfer_family), or else any second queue. Give it to
    /// [`Gpu::transfer_queue`](crate::Gpu::transfer_queue).
    pub fn copy_queue(&self, graphics_family: u32) -> Option<(u32, u32)> {
        let apart = self.transfer_family.filter(|&family| family != graphics_family).map(|family| (family, 0));
        apart.or_else(|| queues::second_graphics_queue(&self.families, graphics_family))
    }

    /// What creates queue 0 of `graphics_family`, and the [`copy_queue`](Self::copy_queue).
    pub fn queue_create_infos(&self, graphics_family: u32) -> Vec<vk::DeviceQueueCreateInfo<'static>> {
        let info = |family, priorities: &'static [f32]| {
            vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(priorities)
        };
        match self.copy_queue(graphics_family) {
            None => vec![info(graphics_family, &[1.0])],
            Some((family, _)) if family == graphics_family => vec![info(family, &[1.0; 2])],
            Some((family, _)) => vec![info(graphics_family, &[1.0]), info(family, &[1.0])],
        }
    }

    /// The Vulkan 1.2 features to chain into the device's create info: timeline semaphores, and descriptor
    /// indexing where [`bindless`](Self::bindless) is true.
    pub fn vulkan_12_features(&self) -> vk::PhysicalDeviceVulkan12Features<'static> {
        vk::PhysicalDeviceVulkan12Features::default()
            .timeline_semaphore(true)
            .runtime_descriptor_array(self.bindless)
            .descriptor_binding_partially_bound(self.bindless)
            .descriptor_binding_sampled_image_update_after_bind(self.bindless)
            .shader_sampled_image_array_non_uniform_indexing(self.bindless)
    }

    /// A pool that takes `share` (0 to 1) of the [free memory](Self::free_memory), in whole MiB.
    pub fn pool_size(&self, share: f32) -> Bytes {
        Bytes::mib((self.free_memory.as_mib() * f64::from(share.clamp(0.0, 1.0))) as u64)
    }
}

pub(super) fn require_version(properties: &vk::PhysicalDeviceProperties) -> Result<()> {
    let name = properties.device_name_as_c_str().unwrap_or_default().to_string_lossy();
    match properties.api_version >= vk::API_VERSION_1_2 {
        true => Ok(()),
        false => Err(Error::Unsupported(format!("{name} lacks Vulkan 1.2; update its driver"))),
    }
}

/// Those that the device offers.
///
/// # Safety
/// The handles are valid.
pub(super) unsafe fn useful_extensions(
    instance: &ash::Instance,
    device: vk::PhysicalDevice,
) -> Result<Vec<&'static CStr>> {
    // SAFETY: the caller's obligation.
    let offered = unsafe { instance.enumerate_device_extension_properties(device) };
    let offered = offered.map_err(Error::vulkan("vkEnumerateDeviceExtensionProperties"))?;
    let is_offered = |name: &&CStr| offered.iter().any(|extension| extension.extension_name_as_c_str() == Ok(name));
    let useful = [ext::external_memory_host::NAME, ext::memory_budget::NAME, khr::portability_subset::NAME];
    // An instance for Vulkan 1.2 has to enable what it depends on, too.
    let host_copy = [ext::host_image_copy::NAME, khr::copy_commands2::NAME, khr::format_feature_flags2::NAME];
    let has_host_copy = host_copy.iter().all(is_offered);
    Ok(useful.into_iter().filter(is_offered).chain(host_copy.into_iter().filter(|_| has_host_copy)).collect())
}

/// Without `has_budget`, all of it.
///
/// # Safety
/// The handles are valid, and with `has_budget` the device has `VK_EXT_memory_budget`.
pub(super) unsafe fn free_in_heap(
    instance: &ash::Instance,
    device: vk::PhysicalDevice,
    heap: usize,
    has_budget: bool,
) -> Bytes {
    // SAFETY: the caller's obligation.
    unsafe {
        match has_budget.then(|| heap_budget(instance, device, heap)).flatten() {
            Some((budget, usage)) => budget.saturating_sub(usage),
            None => Bytes(instance.get_physical_device_memory_properties(device).memory_heaps[heap].size),
        }
    }
}

/// A heap's budget, and this process's use of it.
///
/// # Safety
/// The handles are valid, and the device has `VK_EXT_memory_budget`.
pub(super) unsafe fn heap_budget(
    instance: &ash::Instance,
    device: vk::PhysicalDevice,
    heap: usize,
) -> Option<(Bytes, Bytes)> {
    let mut budget = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
    let mut properties = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budget);
    // SAFETY: the caller's obligation.
    unsafe { instance.get_physical_device_memory_properties2(device, &mut properties) };
    (budget.heap_budget[heap] > 0).then_some((Bytes(budget.heap_budget[heap]), Bytes(budget.heap_usage[heap])))
}
