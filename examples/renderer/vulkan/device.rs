//! An instance and a device, with a messenger that collects what the validation layer says.

use std::ffi::{CStr, c_void};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
use ash::{ext, khr, vk};
use mipstream::{DeviceSupport, Gpu, Queue};

use super::{Presentable, Surface};

const VALIDATION_LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

/// Changes what a device is to be created with.
pub type Adjust = fn(&mut DeviceSupport, &mut vk::PhysicalDeviceVulkan12Features<'_>);
type Messages = Arc<Mutex<Vec<String>>>;

pub struct Instance {
    pub raw: ash::Instance,
    pub surface: Option<Surface>,
    messenger: Option<(ext::debug_utils::Instance, vk::DebugUtilsMessengerEXT)>,
    messages: Messages,
    _entry: ash::Entry,
}

unsafe extern "system" fn collect(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    kind: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    messages: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the layer gives valid data, and the list outlives the messenger.
    let (text, messages) = unsafe { ((*data).message_as_c_str(), &*messages.cast::<Mutex<Vec<String>>>()) };
    let text = text.unwrap_or_default().to_string_lossy();
    if !advises_against_general_layout(kind, &text) {
        messages.lock().unwrap_or_else(PoisonError::into_inner).push(text.into());
    }
    vk::FALSE
}

/// Older layers say this of every copy in `GENERAL`, the only layout in which an image can be copied from while it is
/// sampled. A wrong layout is a validation error, and still counts.
fn advises_against_general_layout(kind: vk::DebugUtilsMessageTypeFlagsEXT, text: &str) -> bool {
    kind == vk::DebugUtilsMessageTypeFlagsEXT::PERFORMANCE && text.ends_with("_OPTIMAL instead of GENERAL.")
}

impl Instance {
    fn new(validate: bool, window: Option<&dyn Presentable>) -> Result<Self> {
        // SAFETY: the system's loader is trusted, and each create info lives until its call returns. The names of
        // extensions are C strings, and `Device::run_on` drops the instance while it still borrows the window.
        unsafe {
            let entry = ash::Entry::load().context("no Vulkan loader; install libvulkan1 or your GPU's driver")?;
            let offered = entry.enumerate_instance_extension_properties(None)?;
            let offers = |name| offered.iter().any(|known| known.extension_name_as_c_str() == Ok(name));
            let has_messages = offers(ext::debug_utils::NAME);
            let mut extensions = Vec::from_iter(has_messages.then_some(ext::debug_utils::NAME.as_ptr()));
            for &extension in window.map_or(Ok(&[][..]), Presentable::instance_extensions)? {
                let name = CStr::from_ptr(extension);
                ensure!(
                    offers(name),
                    "no Vulkan driver can draw to this display: {} is missing",
                    name.to_string_lossy()
                );
                extensions.push(extension);
            }
            let application =
                vk::ApplicationInfo::default().application_name(c"mipstream").api_version(vk::API_VERSION_1_2);
            let (layers, checks) =
                ([VALIDATION_LAYER.as_ptr()], [vk::ValidationFeatureEnableEXT::SYNCHRONIZATION_VALIDATION]);
            let mut features = vk::ValidationFeaturesEXT::default().enabled_validation_features(&checks);
            let mut info = vk::InstanceCreateInfo::default().application_info(&application);
            // The loader hides MoltenVK from programs that do not ask for it.
            if offers(khr::portability_enumeration::NAME) {
                extensions.push(khr::portability_enumeration::NAME.as_ptr());
                info = info.flags(vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR);
            }
            if validate {
                ensure!(has_messages, "validation needs VK_EXT_debug_utils");
                extensions.push(ext::validation_features::NAME.as_ptr());
                info = info.enabled_layer_names(&layers).push_next(&mut features);
            }
            let raw =
                entry.create_instance(&info.enabled_extension_names(&extensions), None).map_err(
                    |error| match error {
                        vk::Result::ERROR_LAYER_NOT_PRESENT => {
                            anyhow!("no validation layer; install vulkan-validationlayers")
                        }
                        _ => anyhow!("no Vulkan device ({error:?}); install your GPU's driver, or mesa-vulkan-drivers"),
                    },
                )?;
            let mut instance =
                Self { raw, surface: None, messenger: None, messages: Messages::default(), _entry: entry };
            if has_messages {
                use vk::{DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Kind};
                let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
                    .message_severity(Severity::WARNING | Severity::ERROR)
                    .message_type(Kind::VALIDATION | Kind::PERFORMANCE)
                    .pfn_user_callback(Some(collect))
                    .user_data(Arc::as_ptr(&instance.messages).cast_mut().cast());
                let functions = ext::debug_utils::Instance::new(&instance._entry, &instance.raw);
                let messenger = functions.create_debug_utils_messenger(&info, None)?;
                instance.messenger = Some((functions, messenger));
            }
            if let Some(window) = window {
                let handle =
                    window.create_surface(&instance._entry, &instance.raw).context("the window has no surface")?;
                let functions = khr::surface::Instance::new(&instance._entry, &instance.raw);
                instance.surface = Some(Surface { functions, handle });
            }
            Ok(instance)
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the device has been destroyed.
        unsafe {
            if let Some(surface) = &self.surface {
                surface.functions.destroy_surface(surface.handle, None);
            }
            if let Some((functions, messenger)) = &self.messenger {
                functions.destroy_debug_utils_messenger(*messenger, None);
            }
            self.raw.destroy_instance(None);
        }
    }
}

pub struct Device {
    pub raw: ash::Device,
    pub physical: vk::PhysicalDevice,
    pub name: String,
    pub graphics: Queue,
    pub transfer: Option<Queue>,
    pub support: DeviceSupport,
    has_buffer_addresses: bool,
    pub instance: Instance,
}

impl Device {
    /// Runs `work` on the best device. It is an error if the validation layer says anything, up to the device's end.
    /// With `validate` the layer and its synchronization checks are switched on; otherwise that is up to the loader.
    pub fn run<T>(validate: bool, work: impl FnOnce(&Arc<Self>) -> Result<T>) -> Result<T> {
        Self::run_with(validate, |_, _| {}, work)
    }

    /// The same, after `adjust` has changed what is to be enabled.
    pub fn run_with<T>(validate: bool, adjust: Adjust, work: impl FnOnce(&Arc<Self>) -> Result<T>) -> Result<T> {
        Self::new(Instance::new(validate, None)?, adjust)?.run_to_end(work)
    }

    /// As [`Self::run`]. With a `window`, the graphics queue can present to it.
    pub fn run_on<T>(
        window: Option<&dyn Presentable>,
        validate: bool,
        work: impl FnOnce(&Arc<Self>) -> Result<T>,
    ) -> Result<T> {
        Self::new(Instance::new(validate, window)?, |_, _| {})?.run_to_end(work)
    }

    fn run_to_end<T>(self, work: impl FnOnce(&Arc<Self>) -> Result<T>) -> Result<T> {
        let device = Arc::new(self);
        let (messages, result) = (device.instance.messages.clone(), work(&device));
        drop(device);
        let (result, messages) = (result?, messages.lock().unwrap_or_else(PoisonError::into_inner));
        ensure!(messages.is_empty(), "{} validation messages, the first: {}", messages.len(), messages[0]);
        Ok(result)
    }

    fn new(instance: Instance, adjust: Adjust) -> Result<Self> {
        let vulkan = &instance.raw;
        // SAFETY: every handle comes from this instance, and only what the device offers is enabled.
        unsafe {
            let candidate = |physical| {
                let families = vulkan.get_physical_device_queue_family_properties(physical);
                let family = (0..families.len() as u32).find(|&family| {
                    families[family as usize].queue_flags.contains(vk::QueueFlags::GRAPHICS)
                        && instance.surface.as_ref().is_none_or(|surface| surface.suits(vulkan, physical, family))
                })?;
                Some((
                    physical,
                    family,
                    DeviceSupport::query(vulkan, physical).ok()?,
                    vulkan.get_physical_device_properties(physical),
                ))
            };
            let kinds = [vk::PhysicalDeviceType::INTEGRATED_GPU, vk::PhysicalDeviceType::DISCRETE_GPU];
            let candidates =
                vulkan.enumerate_physical_devices().unwrap_or_default().into_iter().rev().filter_map(candidate);
            let (physical, family, mut support, properties) = candidates
                .max_by_key(|candidate| kinds.iter().position(|&kind| kind == candidate.3.device_type))
                .context(match instance.surface {
                    Some(_) => "no Vulkan 1.2 device has a graphics queue that can present to this window",
                    None => "no Vulkan 1.2 device; install your GPU's driver, or mesa-vulkan-drivers",
                })?;

            let (queues, mut newer) = (support.queue_create_infos(family), support.vulkan_12_features());
            adjust(&mut support, &mut newer);
            let (has_buffer_addresses, mut portability) =
                (newer.buffer_device_address == vk::TRUE, support.portability);
            let mut info = vk::DeviceCreateInfo::default().queue_create_infos(&queues).push_next(&mut newer);
            if let Some(portability) = &mut portability {
                info = info.push_next(portability);
            }
            let mut host_image_copy = support.host_image_copy;
            if let Some(feature) = &mut host_image_copy {
                info = info.push_next(feature);
            }
            let mut four_bits = vk::PhysicalDevice4444FormatsFeaturesEXT::default().format_a4r4g4b4(true);
            let offered = vulkan.enumerate_device_extension_properties(physical)?;
            if offered.iter().any(|known| known.extension_name_as_c_str() == Ok(ext::_4444_formats::NAME)) {
                support.extensions.push(ext::_4444_formats::NAME);
                info = info.push_next(&mut four_bits);
            }
            support.extensions.extend(instance.surface.as_ref().map(|_| khr::swapchain::NAME));
            let extensions: Vec<_> = support.extensions.iter().map(|name| name.as_ptr()).collect();
            let info = info.enabled_extension_names(&extensions).enabled_features(&support.features);
            let raw = vulkan.create_device(physical, &info, None).context("the Vulkan device cannot be created")?;
            support.extensions.extend(instance.messenger.as_ref().map(|_| ext::debug_utils::NAME));
            let queue = |(family, index)| Queue { handle: raw.get_device_queue(family, index), family };
            let name = properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into();
            Ok(Self {
                physical,
                name,
                graphics: queue((family, 0)),
                transfer: support.copy_queue(family).map(queue),
                support,
                has_buffer_addresses,
                raw,
                instance,
            })
        }
    }

    /// All of this device, as a streamer takes it.
    pub fn gpu(&self) -> Gpu<'_> {
        Gpu::new(&self.instance.raw, self.physical, &self.raw, self.graphics)
            .transfer_queue(self.transfer)
            .enabled(&self.support.extensions, self.support.features)
            .portability(self.support.portability)
            .host_image_copy(self.support.host_image_copy.is_some())
            .buffer_device_address(self.has_buffer_addresses)
    }

    /// # Safety
    /// `destroy` suits `handle`, and no pending work uses it when the result is dropped.
    pub unsafe fn own<H: Copy>(self: &Arc<Self>, handle: H, destroy: Destroy<H>) -> Owned<H> {
        Owned { device: self.clone(), handle, destroy }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: everything made from the device holds it alive, or is dropped within `run`.
        unsafe { self.raw.destroy_device(None) };
    }
}

type Destroy<H> = unsafe fn(&ash::Device, H, Option<&vk::AllocationCallbacks<'_>>);

/// A handle that is destroyed when this is dropped.
pub struct Owned<H: Copy> {
    pub device: Arc<Device>,
    pub handle: H,
    destroy: Destroy<H>,
}

impl<H: Copy> Drop for Owned<H> {
    fn drop(&mut self) {
        // SAFETY: as `Device::own` requires.
        unsafe { (self.destroy)(&self.device.raw, self.handle, None) };
    }
}
