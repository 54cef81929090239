//! What to enable on a device, and what has been.

use std::ffi::{CStr, c_char, c_void};

use mipstream::{DeviceSupport, ash};

use crate::marshal::{Output, c_str, slice, unpadded};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::vulkan::*;

/// The room for names in MipstreamDeviceSupport.
pub const MIPSTREAM_MAX_EXTENSIONS: usize = 16;

/// A VkPhysicalDevicePortabilitySubsetFeaturesKHR, which Vulkan declares only in its beta header.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamPortabilityFeatures {
    pub s_type: VkStructureType,
    pub p_next: *mut c_void,
    pub features: [VkBool32; 15],
}

/// A VkPhysicalDeviceHostImageCopyFeatures, which older headers of Vulkan lack.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamHostImageCopyFeatures {
    pub s_type: VkStructureType,
    pub p_next: *mut c_void,
    pub host_image_copy: VkBool32,
    /// Zero.
    pub reserved: u32,
}

/// A VkPhysicalDeviceVulkan14Features, which `ash` lacks, as far as `hostImageCopy`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Vulkan14Features {
    s_type: VkStructureType,
    p_next: *mut c_void,
    others: [VkBool32; 19],
    host_image_copy: VkBool32,
}

// SAFETY: a struct of this type starts as this one does.
unsafe impl vk::TaggedStructure for Vulkan14Features {
    const STRUCTURE_TYPE: VkStructureType = VkStructureType::from_raw(55);
}

/// What to enable when creating the device. Only Vulkan 1.2 with timelineSemaphore is required. Its pointers last
/// for good.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamDeviceSupport {
    /// Extensions that help: direct reads, the memory budget, host image copy, and the portability subset where it must
    /// be enabled.
    pub extension_names: [*const c_char; MIPSTREAM_MAX_EXTENSIONS],
    pub extension_count: u32,
    /// Features that help: compressed formats, cube arrays, anisotropy, and the atomics of GPU feedback.
    pub features: VkPhysicalDeviceFeatures,
    /// Timeline semaphores, and descriptor indexing if `bindless` is true. Its pNext is NULL.
    pub vulkan12_features: VkPhysicalDeviceVulkan12Features,
    /// If hasPortability is true, as on MoltenVK, chain this into the device's create info too.
    pub portability: MipstreamPortabilityFeatures,
    pub has_portability: VkBool32,
    /// Whether the device can have a bindless shader table.
    pub bindless: VkBool32,
    /// They create queue 0 of the graphics family, and the transfer queue.
    pub queue_create_infos: [VkDeviceQueueCreateInfo; 2],
    pub queue_create_info_count: u32,
    /// Whether there is a second queue for copies. The next two name the best one.
    pub has_transfer_queue: VkBool32,
    pub transfer_queue_family: u32,
    pub transfer_queue_index: u32,
    /// What is free now of the largest heap that a pool can be in, or its size without VK_EXT_memory_budget.
    pub free_memory: VkDeviceSize,
    /// If its hostImageCopy is true, chain this into the device's create info, and mips may need no staging buffer.
    pub host_image_copy_features: MipstreamHostImageCopyFeatures,
}
unpadded!(MipstreamDeviceSupport ends with host_image_copy_features);

/// Asks a physical device what is worth enabling, if you render on queue 0 of graphicsQueueFamily. The instance must
/// be for Vulkan 1.2 or later. A device that is older gives MIPSTREAM_ERROR_UNSUPPORTED.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetDeviceSupport(
    pfn_get_instance_proc_addr: PFN_vkGetInstanceProcAddr,
    instance: VkInstance,
    physical_device: VkPhysicalDevice,
    graphics_queue_family: u32,
    p_support: *mut MipstreamDeviceSupport,
    support_size: usize,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers, and Vulkan's for handles.
    guard(|| unsafe {
        let output = Output::new(p_support, support_size, "pSupport")?;
        let instance = load_instance(pfn_get_instance_proc_addr, instance)?;
        let support = DeviceSupport::query(&instance, non_null(physical_device, "physicalDevice")?)?;
        if graphics_queue_family as usize >= instance.get_physical_device_queue_family_properties(physical_device).len()
        {
            return Err(Failure::invalid(format!("there is no queue family {graphics_queue_family}")));
        }
        output.write(describe(&support, graphics_queue_family));
        Ok(())
    })
}

fn describe(support: &DeviceSupport, graphics_family: u32) -> MipstreamDeviceSupport {
    let queues = support.queue_create_infos(graphics_family);
    let transfer = support.copy_queue(graphics_family);
    let (transfer_queue_family, transfer_queue_index) = transfer.unwrap_or((vk::QUEUE_FAMILY_IGNORED, 0));
    let name = |index| support.extensions.get(index).map_or(std::ptr::null(), |name: &&CStr| name.as_ptr());
    MipstreamDeviceSupport {
        extension_names: std::array::from_fn(name),
        extension_count: support.extensions.len().min(MIPSTREAM_MAX_EXTENSIONS) as u32,
        features: support.features,
        vulkan12_features: support.vulkan_12_features(),
        // SAFETY: both are a type, a link and 15 booleans.
        portability: unsafe {
            std::mem::transmute::<vk::PhysicalDevicePortabilitySubsetFeaturesKHR<'_>, MipstreamPortabilityFeatures>(
                support.portability.unwrap_or_default(),
            )
        },
        has_portability: support.portability.is_some().into(),
        bindless: support.bindless.into(),
        queue_create_infos: std::array::from_fn(|index| queues.get(index).copied().unwrap_or_default()),
        queue_create_info_count: queues.len() as u32,
        has_transfer_queue: transfer.is_some().into(),
        transfer_queue_family,
        transfer_queue_index,
        free_memory: support.free_memory.0,
        host_image_copy_features: MipstreamHostImageCopyFeatures {
            s_type: VkStructureType::PHYSICAL_DEVICE_HOST_IMAGE_COPY_FEATURES_EXT,
            p_next: std::ptr::null_mut(),
            host_image_copy: support.host_image_copy.is_some().into(),
            reserved: 0,
        },
    }
}

/// What a device's create info enables.
pub struct Enabled<'a> {
    pub extensions: Vec<&'a CStr>,
    pub features: VkPhysicalDeviceFeatures,
    pub portability: Option<vk::PhysicalDevicePortabilitySubsetFeaturesKHR<'a>>,
    pub buffer_device_address: bool,
    pub bindless: bool,
    pub host_image_copy: bool,
}

impl<'a> Enabled<'a> {
    /// # Safety
    /// The extensions, features and chain of `info` are valid.
    pub unsafe fn read(info: &'a VkDeviceCreateInfo) -> Outcome<Self> {
        // Whether one of these structs is in the chain, with all the named features on.
        macro_rules! has {
            ($($type:ident)|+ : $features:tt) => { $(has!(@one $type $features))||+ };
            (@one $type:ident [$($feature:ident),+]) => {
                find_in_chain::<vk::$type<'_>>(info.p_next).is_some_and(|it| $(it.$feature != vk::FALSE)&&+)
            };
        }
        // SAFETY: the caller's obligation.
        unsafe {
            if !has!(PhysicalDeviceVulkan12Features | PhysicalDeviceTimelineSemaphoreFeatures: [timeline_semaphore]) {
                return Err(Failure::unsupported("pDeviceCreateInfo does not enable timelineSemaphore"));
            }
            let what = "an extension's name";
            let names = slice(info.pp_enabled_extension_names, info.enabled_extension_count as usize, what)?;
            let mut extensions = names.iter().map(|&name| c_str(name, what)).collect::<Outcome<Vec<_>>>()?;
            // The library takes these two to mean that their formats are on.
            extensions.retain(|&name| {
                if name == ash::ext::_4444_formats::NAME {
                    has!(PhysicalDevice4444FormatsFeaturesEXT: [format_a4r4g4b4, format_a4b4g4r4])
                } else if name == ash::ext::texture_compression_astc_hdr::NAME {
                    has!(PhysicalDeviceVulkan13Features | PhysicalDeviceTextureCompressionASTCHDRFeatures:
                        [texture_compression_astc_hdr])
                } else {
                    true
                }
            });
            let chained = find_in_chain::<vk::PhysicalDeviceFeatures2<'_>>(info.p_next).map(|it| it.features);
            Ok(Self {
                extensions,
                features: chained.or(info.p_enabled_features.as_ref().copied()).unwrap_or_default(),
                portability: find_in_chain(info.p_next),
                host_image_copy: has!(PhysicalDeviceHostImageCopyFeaturesEXT: [host_image_copy])
                    || find_in_chain::<Vulkan14Features>(info.p_next).is_some_and(|it| it.host_image_copy != vk::FALSE),
                buffer_device_address: has!(PhysicalDeviceVulkan12Features | PhysicalDeviceBufferDeviceAddressFeatures:
                    [buffer_device_address]),
                bindless: has!(PhysicalDeviceVulkan12Features | PhysicalDeviceDescriptorIndexingFeatures:
                    [descriptor_binding_partially_bound, descriptor_binding_sampled_image_update_after_bind]),
            })
        }
    }
}
