//! Frames in flight, on a timeline semaphore.

use std::sync::Arc;

use anyhow::Result;
use ash::vk;
use mipstream::{Frame, FrameSync};

use super::{Device, Owned};

/// The binary semaphores of a swapchain's image: a frame waits on the first, and signals the second.
#[derive(Clone, Copy)]
pub struct PresentSync {
    pub acquired: vk::Semaphore,
    pub drawn: vk::Semaphore,
}

/// Dropping it waits for its frames, so it goes before all that they use.
pub struct Pacer {
    pool: Owned<vk::CommandPool>,
    timeline: Owned<vk::Semaphore>,
    command_buffers: Vec<vk::CommandBuffer>,
    submitted: u64,
}

impl Pacer {
    pub fn new(device: &Arc<Device>, frames_in_flight: usize) -> Result<Self> {
        let pool = vk::CommandPoolCreateInfo::default().flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        // SAFETY: the drop waits for every submit before these are destroyed.
        unsafe {
            let pool = device.raw.create_command_pool(&pool.queue_family_index(device.graphics.family), None)?;
            let pool = device.own(pool, ash::Device::destroy_command_pool);
            let timeline =
                device.raw.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None)?;
            let timeline = device.own(timeline, ash::Device::destroy_semaphore);
            let info = vk::CommandBufferAllocateInfo::default()
                .command_pool(pool.handle)
                .command_buffer_count(frames_in_flight as u32);
            Ok(Self { command_buffers: device.raw.allocate_command_buffers(&info)?, pool, timeline, submitted: 0 })
        }
    }

    /// Records some commands, submits them and waits.
    pub fn once<T>(device: &Arc<Device>, record: impl FnOnce(vk::CommandBuffer) -> T) -> Result<T> {
        let mut pacer = Self::new(device, 1)?;
        let result = record(pacer.begin()?.1);
        pacer.submit(None, vk::Fence::null())?;
        pacer.wait_for_all()?;
        Ok(result)
    }

    fn slot(&self) -> usize {
        self.submitted as usize % self.command_buffers.len()
    }

    /// Waits until the oldest slot is free, and gives its index and its command buffer, recording.
    pub fn begin(&mut self) -> Result<(usize, vk::CommandBuffer)> {
        self.wait_for((self.submitted + 1).saturating_sub(self.command_buffers.len() as u64))?;
        let commands = self.command_buffers[self.slot()];
        let info = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: the buffer's last frame has finished.
        unsafe { self.pool.device.raw.begin_command_buffer(commands, &info) }?;
        Ok((self.slot(), commands))
    }

    /// Submits what was recorded since `begin`, after the streamer's `frame`. `fence` may be null.
    pub fn submit(&mut self, frame: Option<Frame>, fence: vk::Fence) -> Result<FrameSync> {
        self.submit_to_present(frame, fence, None)
    }

    /// The same, for commands that may draw a swapchain's image.
    pub fn submit_to_present(
        &mut self,
        frame: Option<Frame>,
        fence: vk::Fence,
        present: Option<PresentSync>,
    ) -> Result<FrameSync> {
        use vk::PipelineStageFlags as Stage;
        let (device, commands) = (&self.pool.device, [self.command_buffers[self.slot()]]);
        let streamed =
            frame.map(|frame| (frame.wait_semaphore, frame.wait_value, Stage::FRAGMENT_SHADER | Stage::TRANSFER));
        let acquired = present.map(|present| (present.acquired, 0, Stage::COLOR_ATTACHMENT_OUTPUT));
        let (waits, wait_values, stages): (Vec<_>, Vec<_>, Vec<_>) = streamed.into_iter().chain(acquired).collect();
        let drawn = present.map(|present| (present.drawn, 0));
        let (signals, signal_values): (Vec<_>, Vec<_>) =
            [(self.timeline.handle, self.submitted + 1)].into_iter().chain(drawn).unzip();
        let mut values = vk::TimelineSemaphoreSubmitInfo::default()
            .wait_semaphore_values(&wait_values)
            .signal_semaphore_values(&signal_values);
        let info =
            vk::SubmitInfo::default().wait_semaphores(&waits).wait_dst_stage_mask(&stages).command_buffers(&commands);
        // SAFETY: the buffer is recording, and the graphics queue is used from this thread only.
        unsafe {
            device.raw.end_command_buffer(commands[0])?;
            device.raw.queue_submit(
                device.graphics.handle,
                &[info.signal_semaphores(&signals).push_next(&mut values)],
                fence,
            )?;
        }
        self.submitted += 1;
        Ok(FrameSync::Timeline(self.timeline.handle, self.submitted))
    }

    pub fn wait_for_all(&self) -> Result<()> {
        self.wait_for(self.submitted)
    }

    fn wait_for(&self, value: u64) -> Result<()> {
        let (semaphores, values) = ([self.timeline.handle], [value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        // SAFETY: the semaphore is alive, and the value has been submitted.
        Ok(unsafe { self.pool.device.raw.wait_semaphores(&info, u64::MAX) }?)
    }
}

impl Drop for Pacer {
    fn drop(&mut self) {
        // An error means that the device is lost, and so idle.
        let _ = self.wait_for_all();
    }
}
