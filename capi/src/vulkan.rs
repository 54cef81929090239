//! Vulkan's types under their C names, and its functions from the caller's loader.

use std::ffi::CStr;

use mipstream::ash;
pub use mipstream::vk::{
    self, Bool32 as VkBool32, CommandBuffer as VkCommandBuffer, DescriptorSet as VkDescriptorSet,
    DescriptorSetLayout as VkDescriptorSetLayout, Device as VkDevice, DeviceMemory as VkDeviceMemory,
    DeviceSize as VkDeviceSize, Extent3D as VkExtent3D, Fence as VkFence, Format as VkFormat, Image as VkImage,
    ImageLayout as VkImageLayout, ImageView as VkImageView, ImageViewType as VkImageViewType, IndexType as VkIndexType,
    Instance as VkInstance, MemoryRequirements as VkMemoryRequirements, PhysicalDevice as VkPhysicalDevice,
    PhysicalDeviceFeatures as VkPhysicalDeviceFeatures, Queue as VkQueue, Result as VkResult, Semaphore as VkSemaphore,
    ShaderStageFlags as VkShaderStageFlags, StructureType as VkStructureType,
};
use vk::Handle;

use crate::result::{Failure, Outcome};

pub type PFN_vkGetInstanceProcAddr = Option<vk::PFN_vkGetInstanceProcAddr>;
pub type VkAllocationCallbacks = vk::AllocationCallbacks<'static>;
pub type VkDeviceCreateInfo = vk::DeviceCreateInfo<'static>;
pub type VkDeviceQueueCreateInfo = vk::DeviceQueueCreateInfo<'static>;
pub type VkPhysicalDeviceVulkan12Features = vk::PhysicalDeviceVulkan12Features<'static>;

pub fn non_null<H: Handle + Copy>(handle: H, name: &str) -> Outcome<H> {
    if handle.is_null() { Err(Failure::null(name)) } else { Ok(handle) }
}

/// `ash` aborts the process when a function that it did not find is called, so each is looked for first.
fn require(names: &[&CStr], cause: &str, is_found: impl Fn(&CStr) -> bool) -> Outcome<()> {
    match names.iter().find(|name| !is_found(name)) {
        Some(name) => Err(Failure::unsupported(format!("{} is missing: {cause}", name.to_string_lossy()))),
        None => Ok(()),
    }
}

/// # Safety
/// Each argument is null or valid.
pub unsafe fn load_instance(loader: PFN_vkGetInstanceProcAddr, instance: VkInstance) -> Outcome<ash::Instance> {
    let get_instance_proc_addr = loader.ok_or_else(|| Failure::null("pfnGetInstanceProcAddr"))?;
    non_null(instance, "instance")?;
    let needed = [
        c"vkGetDeviceProcAddr",
        c"vkGetPhysicalDeviceFeatures2",
        c"vkGetPhysicalDeviceProperties2",
        c"vkGetPhysicalDeviceMemoryProperties2",
    ];
    // SAFETY: the caller's obligation.
    unsafe {
        let is_found = |name: &CStr| get_instance_proc_addr(instance, name.as_ptr()).is_some();
        require(&needed, "create the instance for Vulkan 1.2", is_found)?;
        Ok(ash::Instance::load(&ash::StaticFn { get_instance_proc_addr }, instance))
    }
}

/// # Safety
/// `device` is null, or belongs to `instance`.
pub unsafe fn load_device(instance: &ash::Instance, device: VkDevice, extensions: &[&CStr]) -> Outcome<ash::Device> {
    non_null(device, "device")?;
    // SAFETY: the caller's obligation.
    let is_found = |name: &CStr| unsafe { instance.get_device_proc_addr(device, name.as_ptr()) }.is_some();
    require(&[c"vkGetSemaphoreCounterValue", c"vkWaitSemaphores"], "create the instance for Vulkan 1.2", is_found)?;
    for (extension, function) in [
        (ash::ext::debug_utils::NAME, c"vkSetDebugUtilsObjectNameEXT"),
        (ash::ext::external_memory_host::NAME, c"vkGetMemoryHostPointerPropertiesEXT"),
    ] {
        if extensions.contains(&extension) {
            require(&[function], &format!("{} is not enabled", extension.to_string_lossy()), is_found)?;
        }
    }
    // SAFETY: the caller's obligation.
    Ok(unsafe { ash::Device::load(instance.fp_v1_0(), device) })
}

/// The struct of type `T` in a `pNext` chain.
///
/// # Safety
/// The chain is valid.
pub unsafe fn find_in_chain<T: vk::TaggedStructure + Copy>(chain: *const std::ffi::c_void) -> Option<T> {
    let mut link = chain.cast::<vk::BaseInStructure<'_>>();
    // SAFETY: each link starts with its type and the next link, and is a whole struct of that type.
    unsafe {
        while !link.is_null() && (*link).s_type != T::STRUCTURE_TYPE {
            link = (*link).p_next;
        }
        link.cast::<T>().as_ref().copied()
    }
}
