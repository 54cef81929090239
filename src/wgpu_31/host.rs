//! All that passes to wgpu once it has its device: batches for its queue, and images for its textures.

use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;
use wgpu::hal::{self, api::Vulkan};

use super::TextureView;
use super::formats::{self, Formats};
use crate::gpu::{Host, Moment};
use crate::source::Target;
use crate::stream::Loan;
use crate::{Error, Fault, Header, Result, Shape};

pub(super) struct WgpuHost {
    /// The images and the pool of a streamer that was dropped. Each texture shares them, and wgpu lets go of a texture
    /// before its device. It holds its own locks then, so nothing in here may call it. This is dropped first.
    remains: Arc<Mutex<Vec<Box<dyn Send>>>>,
    pub formats: Formats,
    pub queue: wgpu::Queue,
    pub device: wgpu::Device,
}

impl WgpuHost {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue, formats: Formats) -> Self {
        Self { remains: Arc::default(), formats, queue, device }
    }

    pub fn check(&self) -> Result<()> {
        self.device.as_core().is_some_and(|core| core.is_valid()).then_some(()).ok_or(Error::DeviceLost)
    }

    /// Waits for all that was submitted, after which wgpu lets go of the textures that only that work had.
    pub fn wait(&self) {
        // `Device::poll` would panic on a lost device, which has nothing pending.
        let _ = self.device.as_core().map(|core| core.poll(wgpu::wgt::PollType::wait_indefinitely()));
    }

    /// wgpu gives a device up when Vulkan is out of memory, and would also panic.
    fn checked<T>(&self, work: impl FnOnce() -> Option<T>) -> Result<T> {
        let _scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let result = work();
        self.check().and(result.ok_or(Error::DeviceLost))
    }

    /// The loan ends when wgpu has let go of the texture, which is after the last work that uses it.
    pub fn wrap(&self, loan: Loan) -> Result<TextureView> {
        let crate::TextureView { image, level, shape, user_value, .. } = loan.view;
        let (format, dimension) = (self.formats.get(shape.format).zip(formats::dimension(&shape)))
            .ok_or_else(|| Error::Unsupported(format!("wgpu cannot show {shape:?}")))?;
        let [width, height, depth] = shape.level_extent(level);
        let descriptor = wgpu::TextureDescriptor {
            label: Some("mipstream"),
            size: wgpu::Extent3d { width, height, depth_or_array_layers: depth * shape.images() },
            mip_level_count: (shape.levels - level.0).into(),
            sample_count: 1,
            dimension: dimension.compatible_texture_dimension(),
            format,
            // With any other usage, wgpu would take the image out of the layout that handovers expect.
            usage: wgpu::TextureUsages::TEXTURE_BINDING,
            view_formats: &[],
            texture_binding_view_dimension: None,
        };
        let for_hal = hal::TextureDescriptor {
            // It has its name already, and the worker may be using it.
            label: None,
            size: descriptor.size,
            mip_level_count: descriptor.mip_level_count,
            sample_count: 1,
            dimension: descriptor.dimension,
            format,
            usage: wgpu::TextureUses::RESOURCE,
            memory_flags: hal::MemoryFlags::empty(),
            texture_binding_view_dimension: None,
            view_formats: Vec::new(),
        };
        let (swizzle, kept) = (formats::components(loan.swizzle), (loan, self.remains.clone()));
        let view = self.checked(|| {
            // SAFETY: the image is this device's and as described, and `kept` keeps it and its memory until the
            // callback. The queue has had its handover, which fills it and leaves it in the layout of `RESOURCE`.
            let texture = unsafe {
                let (release, memory) = (Box::new(move || drop(kept)), hal::vulkan::TextureMemory::External);
                let raw = self.device.as_hal::<Vulkan>()?.texture_from_raw(image, &for_hal, Some(release), memory);
                self.device.create_texture_from_hal::<Vulkan>(raw, &descriptor, wgpu::TextureUses::RESOURCE, true)
            };
            let descriptor = wgpu::TextureViewDescriptor { dimension: Some(dimension), swizzle, ..Default::default() };
            self.check().ok().map(|()| texture.create_view(&descriptor))
        })?;
        Ok(TextureView { view, dimension, level, shape, user_value })
    }
}

impl Host for WgpuHost {
    fn target(&self, header: &Header, supports: &dyn Fn(&Shape) -> bool) -> Result<Target, Fault> {
        self.formats.target(header, supports)
    }

    /// wgpu submits them, under its own lock. Another thread's submit may take either semaphore. That does no harm,
    /// because a wait holds for all later submits, and the signal is added only after the buffers are in.
    unsafe fn submit(&self, buffers: &[vk::CommandBuffer], wait: Option<Moment>, signal: Moment) -> Result<()> {
        // SAFETY: nothing of the queue's is destroyed.
        let queue = unsafe { self.queue.as_hal::<Vulkan>() }.ok_or(Error::DeviceLost)?;
        let submitted = self.checked(|| {
            let label = Some("mipstream copies");
            let mut encoder = self.device.create_command_encoder(&wgpu::CommandEncoderDescriptor { label });
            // SAFETY: the encoder is recording, outside a pass, and the caller vouches for the buffers. They leave every
            // image that wgpu has in the layout that they found it in.
            unsafe {
                encoder.as_hal_mut::<Vulkan, _, _>(|encoder| {
                    encoder.map(|encoder| queue.raw_device().cmd_execute_commands(encoder.raw_handle(), buffers))
                })
            }?;
            if let Some((semaphore, batch)) = wait {
                queue.add_wait_semaphore(semaphore, Some(batch.0), vk::PipelineStageFlags::TRANSFER);
            }
            self.queue.submit([encoder.finish()]);
            queue.add_signal_semaphore(signal.0, Some(signal.1.0));
            self.queue.submit([]);
            Some(())
        });
        if submitted.is_err() {
            queue.remove_signal_semaphore(signal.0);
            wait.into_iter().for_each(|(semaphore, _)| _ = queue.remove_wait_semaphore(semaphore));
            self.wait();
        }
        submitted
    }

    fn inherit(&self, remains: Box<dyn Send>) {
        self.remains.lock().push(remains);
    }
}
