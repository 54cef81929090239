//! The window's images: making them, acquiring one and presenting it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use ash::{khr, vk};

use super::renderer::FRAMES_IN_FLIGHT;
use crate::vulkan::resources::retrying;
use crate::vulkan::{Device, Owned, PresentSync, Surface};

/// A compositor may keep the images of a hidden window, and its events still need answers.
const ACQUIRE_TIMEOUT: Duration = Duration::from_millis(100);

struct SwapchainImage {
    framebuffer: Owned<vk::Framebuffer>,
    _view: Owned<vk::ImageView>,
    /// One for each image: only acquiring the image again shows that its present has finished with the semaphore.
    drawn: Owned<vk::Semaphore>,
}

/// An image that is to be drawn and presented.
pub struct Acquired {
    index: u32,
    pub size: [u32; 2],
    pub framebuffer: vk::Framebuffer,
    pub sync: PresentSync,
}

/// Dropping it waits for the graphics queue.
pub struct Swapchain {
    device: Arc<Device>,
    functions: khr::swapchain::Device,
    handle: vk::SwapchainKHR,
    format: vk::SurfaceFormatKHR,
    pass: vk::RenderPass,
    images: Vec<SwapchainImage>,
    /// Used in turn. An image is acquired before its frame waits for a slot, so there is one more than slots.
    acquire_semaphores: Vec<Owned<vk::Semaphore>>,
    size: [u32; 2],
    /// The window's size when the images were made. `None` when they have to be made again.
    made_for: Option<[u32; 2]>,
}

fn surface(device: &Device) -> Result<&Surface> {
    device.instance.surface.as_ref().context("the device was not made for a window")
}

fn semaphore(device: &Arc<Device>) -> Result<Owned<vk::Semaphore>> {
    // SAFETY: the swapchain waits for the queue before it drops one.
    Ok(unsafe { device.own(device.raw.create_semaphore(&Default::default(), None)?, ash::Device::destroy_semaphore) })
}

/// Whether the device applies the sRGB curve to what a shader writes.
pub fn is_srgb(format: vk::Format) -> bool {
    use vk::Format as F;
    matches!(format, F::B8G8R8A8_SRGB | F::R8G8B8A8_SRGB | F::A8B8G8R8_SRGB_PACK32 | F::B8G8R8_SRGB | F::R8G8B8_SRGB)
}

impl Swapchain {
    /// The driver's first format for the sRGB colour space, with eight bits a channel if it has one.
    pub fn choose_format(device: &Device) -> Result<vk::SurfaceFormatKHR> {
        let surface = surface(device)?;
        // SAFETY: the device was chosen for this surface.
        let offered =
            unsafe { surface.functions.get_physical_device_surface_formats(device.physical, surface.handle) }?;
        let has_eight_bits =
            |format| is_srgb(format) || matches!(format, vk::Format::B8G8R8A8_UNORM | vk::Format::R8G8B8A8_UNORM);
        let usable = offered.into_iter().filter(|offer| offer.color_space == vk::ColorSpaceKHR::SRGB_NONLINEAR);
        usable.min_by_key(|offer| !has_eight_bits(offer.format)).context("the window has no sRGB colour space")
    }

    /// # Safety
    /// `pass` has one attachment, of `format`, and outlives the result.
    pub unsafe fn new(device: &Arc<Device>, format: vk::SurfaceFormatKHR, pass: vk::RenderPass) -> Result<Self> {
        Ok(Self {
            device: device.clone(),
            functions: khr::swapchain::Device::new(&device.instance.raw, &device.raw),
            handle: vk::SwapchainKHR::null(),
            format,
            pass,
            images: Vec::new(),
            acquire_semaphores: (0..=FRAMES_IN_FLIGHT).map(|_| semaphore(device)).collect::<Result<_>>()?,
            size: [0; 2],
            made_for: None,
        })
    }

    /// Gives no image if the window cannot take one now. Each image is drawn and presented before the next call.
    pub fn acquire(&mut self, window_size: [u32; 2]) -> Result<Option<Acquired>> {
        if self.made_for != Some(window_size) {
            self.made_for = self.remake(window_size)?.then_some(window_size);
        }
        if self.made_for.is_none() {
            return Ok(None);
        }
        let (acquired, timeout) = (self.acquire_semaphores[0].handle, ACQUIRE_TIMEOUT.as_nanos() as u64);
        // SAFETY: the swapchain is not retired, and the last frame that waited on the semaphore has finished.
        let index =
            match unsafe { self.functions.acquire_next_image(self.handle, timeout, acquired, vk::Fence::null()) } {
                Ok((index, is_suboptimal)) => {
                    self.made_for.take_if(|_| is_suboptimal);
                    index
                }
                Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => {
                    self.made_for = None;
                    return Ok(None);
                }
                Err(vk::Result::TIMEOUT | vk::Result::NOT_READY) => return Ok(None),
                Err(error) => return Err(error).context("the window gives no image"),
            };
        self.acquire_semaphores.rotate_left(1);
        let image = &self.images[index as usize];
        let sync = PresentSync { acquired, drawn: image.drawn.handle };
        Ok(Some(Acquired { index, size: self.size, framebuffer: image.framebuffer.handle, sync }))
    }

    /// # Safety
    /// A frame that draws `image`, with its `sync`, has been submitted.
    pub unsafe fn present(&mut self, image: Acquired) -> Result<()> {
        let (waits, swapchains, indices) = ([image.sync.drawn], [self.handle], [image.index]);
        let info =
            vk::PresentInfoKHR::default().wait_semaphores(&waits).swapchains(&swapchains).image_indices(&indices);
        // SAFETY: the caller's obligation. The graphics queue can present, and is used from this thread only.
        match unsafe { self.functions.queue_present(self.device.graphics.handle, &info) } {
            Ok(false) => {}
            Ok(true) | Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => self.made_for = None,
            Err(error) => return Err(error).context("the window takes no image"),
        }
        Ok(())
    }

    /// Gives false if the surface has no area, or changed meanwhile.
    fn remake(&mut self, window_size: [u32; 2]) -> Result<bool> {
        self.wait_for_queue()?;
        let device = self.device.clone();
        let surface = surface(&device)?;
        // SAFETY: the device was chosen for this surface.
        let limits =
            unsafe { surface.functions.get_physical_device_surface_capabilities(device.physical, surface.handle) }?;
        let extent = extent(&limits, window_size);
        if extent.width == 0 || extent.height == 0 {
            return Ok(false);
        }
        let most_images = if limits.max_image_count == 0 { u32::MAX } else { limits.max_image_count };
        let is_upright = limits.supported_transforms.contains(vk::SurfaceTransformFlagsKHR::IDENTITY);
        // The lowest bit is OPAQUE, and any other will do for a picture whose alpha is one.
        let alpha = 1 << limits.supported_composite_alpha.as_raw().trailing_zeros();
        let old = std::mem::take(&mut self.handle);
        let info = vk::SwapchainCreateInfoKHR::default()
            .surface(surface.handle)
            .min_image_count((limits.min_image_count + 1).min(most_images))
            .image_format(self.format.format)
            .image_color_space(self.format.color_space)
            .image_extent(extent)
            .image_array_layers(1)
            .image_usage(vk::ImageUsageFlags::COLOR_ATTACHMENT)
            .pre_transform(if is_upright { vk::SurfaceTransformFlagsKHR::IDENTITY } else { limits.current_transform })
            .composite_alpha(vk::CompositeAlphaFlagsKHR::from_raw(alpha))
            .present_mode(vk::PresentModeKHR::FIFO)
            .clipped(true)
            .old_swapchain(old);
        self.images.clear();
        // SAFETY: the surface allows all this, and the queue is idle. The old swapchain retires even on a failure.
        let images = unsafe {
            let created = self.functions.create_swapchain(&info, None);
            self.functions.destroy_swapchain(old, None);
            self.handle = match created {
                Err(vk::Result::ERROR_OUT_OF_DATE_KHR) => return Ok(false),
                created => created.context("the window's swapchain cannot be created")?,
            };
            self.functions.get_swapchain_images(self.handle)?
        };
        self.size = [extent.width, extent.height];
        self.images = images.into_iter().map(|image| self.wrap(image)).collect::<Result<_>>()?;
        Ok(true)
    }

    fn wrap(&self, image: vk::Image) -> Result<SwapchainImage> {
        let (device, [width, height]) = (&self.device, self.size);
        let range = vk::ImageSubresourceRange::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        let info = vk::ImageViewCreateInfo::default()
            .image(image)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(self.format.format)
            .subresource_range(range.level_count(1).layer_count(1));
        // SAFETY: the view matches the image and the pass, and the queue is waited for before these are dropped.
        unsafe {
            let view = retrying(|| device.raw.create_image_view(&info, None))?;
            let (views, view) = ([view], device.own(view, ash::Device::destroy_image_view));
            let info = vk::FramebufferCreateInfo::default().render_pass(self.pass).attachments(&views);
            let framebuffer = device.raw.create_framebuffer(&info.width(width).height(height).layers(1), None)?;
            let framebuffer = device.own(framebuffer, ash::Device::destroy_framebuffer);
            Ok(SwapchainImage { framebuffer, _view: view, drawn: semaphore(device)? })
        }
    }

    /// Not for the whole device: the streamer may be submitting to its own queue.
    fn wait_for_queue(&self) -> Result<()> {
        // SAFETY: the graphics queue is used from this thread only.
        Ok(unsafe { self.device.raw.queue_wait_idle(self.device.graphics.handle) }?)
    }
}

fn extent(limits: &vk::SurfaceCapabilitiesKHR, [width, height]: [u32; 2]) -> vk::Extent2D {
    let (least, most) = (limits.min_image_extent, limits.max_image_extent);
    match limits.current_extent.width {
        // As on Wayland, where the swapchain sets the window's size.
        u32::MAX => vk::Extent2D {
            width: width.max(least.width).min(most.width),
            height: height.max(least.height).min(most.height),
        },
        _ => limits.current_extent,
    }
}

impl Drop for Swapchain {
    fn drop(&mut self) {
        // An error means that the device is lost, and so idle.
        let _ = self.wait_for_queue();
        self.images.clear();
        // SAFETY: nothing uses its images any more.
        unsafe { self.functions.destroy_swapchain(self.handle, None) };
    }
}
