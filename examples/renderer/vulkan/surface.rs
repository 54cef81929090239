//! A window's surface, without a choice of window library.

use std::ffi::c_char;

use anyhow::Result;
use ash::{khr, vk};

pub trait Presentable {
    fn instance_extensions(&self) -> Result<&[*const c_char]>;

    /// # Safety
    /// `instance` has those extensions, and the surface is destroyed before the window.
    unsafe fn create_surface(&self, entry: &ash::Entry, instance: &ash::Instance) -> Result<vk::SurfaceKHR>;
}

/// Its instance destroys it.
pub struct Surface {
    pub functions: khr::surface::Instance,
    pub handle: vk::SurfaceKHR,
}

impl Surface {
    /// # Safety
    /// `physical` is of `instance`, which made the surface, and has `family`.
    pub unsafe fn suits(&self, instance: &ash::Instance, physical: vk::PhysicalDevice, family: u32) -> bool {
        // SAFETY: the caller's obligation.
        unsafe {
            let offered = instance.enumerate_device_extension_properties(physical).unwrap_or_default();
            offered.iter().any(|known| known.extension_name_as_c_str() == Ok(khr::swapchain::NAME))
                && self.functions.get_physical_device_surface_support(physical, family, self.handle) == Ok(true)
        }
    }
}
