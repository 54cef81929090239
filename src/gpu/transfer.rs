//! Copies, recorded in batches. Each batch signals the next value of one timeline semaphore.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{JoinHandle, Thread};

use ash::vk;
use crossbeam_queue::SegQueue;

use super::context::Context;
use super::images::{EVERYTHING, ImageId, Images, extent};
use crate::source::Region;
use crate::{Error, Mip, Result, Shape};

/// A batch of copies, by the timeline value that it signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Batch(pub u64);

/// One step of filling an image. Each image comes with its finest level.
#[derive(Debug)]
pub(crate) enum Transfer {
    /// The image's first transition. Every image that it overlaps becomes undefined.
    Prepare(ImageId),
    /// Copies the levels that both have, from an image that an earlier, finished batch completed.
    Keep { shape: Shape, from: (ImageId, Mip), to: (ImageId, Mip) },
    /// Copies from `offset` in the staging buffer.
    Upload { to: (ImageId, Mip), offset: u64, regions: Vec<Region> },
}

/// Submits recorded batches: on the worker where the queue is its own, otherwise on the render thread.
pub(crate) struct Submitter {
    context: Arc<Context>,
    pub timeline: vk::Semaphore,
    recorded: SegQueue<(Batch, vk::CommandBuffer)>,
    submitted: AtomicU64,
    finished: AtomicU64,
    closed: AtomicBool,
    watcher: OnceLock<Thread>,
}

impl Submitter {
    /// # Safety
    /// Nothing else uses the copying queue meanwhile.
    pub unsafe fn submit(&self) -> Result<()> {
        let queue = self.context.transfer.unwrap_or(self.context.graphics).handle;
        // After an error the streamer has failed, and submits nothing more.
        for (batch, commands) in (0..self.recorded.len()).map_while(|_| self.recorded.pop()) {
            let (values, semaphores, commands) = ([batch.0], [self.timeline], [commands]);
            let mut timeline = vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&values);
            let info = vk::SubmitInfo::default()
                .command_buffers(&commands)
                .signal_semaphores(&semaphores)
                .push_next(&mut timeline);
            // SAFETY: the queue is ours for now, the buffer is recorded, and values rise in this order.
            unsafe { self.context.device.queue_submit(queue, &[info], vk::Fence::null()) }
                .map_err(Error::vulkan("vkQueueSubmit"))?;
            self.submitted.store(batch.0, Ordering::SeqCst);
            self.wake_watcher();
        }
        Ok(())
    }

    fn wake_watcher(&self) {
        self.watcher.get().into_iter().for_each(Thread::unpark);
    }

    /// Waits for each submitted batch in turn, until closed and none is left.
    fn watch(&self, on_finish: &dyn Fn()) -> Result<()> {
        for value in 1.. {
            let is_submitted = || self.submitted.load(Ordering::SeqCst) >= value;
            while !is_submitted() && !self.closed.load(Ordering::SeqCst) {
                std::thread::park();
            }
            if !is_submitted() {
                break;
            }
            let (semaphores, values) = ([self.timeline], [value]);
            let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
            // SAFETY: the semaphore lives until this thread is joined.
            unsafe { self.context.device.wait_semaphores(&info, u64::MAX) }
                .map_err(Error::vulkan("vkWaitSemaphores"))?;
            self.finished.store(value, Ordering::Release);
            on_finish();
        }
        Ok(())
    }
}

/// Dropping it waits for the batches that were submitted, and discards the others.
pub(crate) struct Transfers {
    pub submitter: Arc<Submitter>,
    watcher: Option<JoinHandle<()>>,
    pool: vk::CommandPool,
    /// Oldest first.
    command_buffers: VecDeque<(Batch, vk::CommandBuffer)>,
    queued: Vec<Transfer>,
    last_batch: Batch,
}

impl Transfers {
    /// `notify` is called from another thread, when a batch finishes or the device fails.
    pub fn new(context: &Arc<Context>, notify: impl Fn(Result<()>) + Send + 'static) -> Result<Self> {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        // SAFETY: timeline semaphores are enabled.
        let timeline =
            unsafe { context.device.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None) };
        let submitter = Arc::new(Submitter {
            context: context.clone(),
            timeline: context.name(timeline.map_err(Error::vulkan("vkCreateSemaphore"))?, format_args!("uploads")),
            recorded: SegQueue::new(),
            submitted: AtomicU64::new(0),
            finished: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            watcher: OnceLock::new(),
        });
        let mut transfers = Self {
            submitter: submitter.clone(),
            watcher: None,
            pool: vk::CommandPool::null(),
            command_buffers: VecDeque::new(),
            queued: Vec::new(),
            last_batch: Batch(0),
        };
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER | vk::CommandPoolCreateFlags::TRANSIENT)
            .queue_family_index(context.transfer.unwrap_or(context.graphics).family);
        // SAFETY: the family exists.
        let pool =
            unsafe { context.device.create_command_pool(&info, None) }.map_err(Error::vulkan("vkCreateCommandPool"))?;
        transfers.pool = context.name(pool, format_args!("copies"));
        let watcher = std::thread::Builder::new().name("mipstream-gpu".into()).spawn(move || {
            if let Err(error) = submitter.watch(&|| notify(Ok(()))) {
                notify(Err(error));
            }
        });
        let watcher = transfers.watcher.insert(watcher.map_err(Error::system("cannot start a thread"))?);
        transfers.submitter.watcher.get_or_init(|| watcher.thread().clone());
        Ok(transfers)
    }

    /// Queues a step, and gives the batch that it will be in.
    pub fn queue(&mut self, transfer: Transfer) -> Batch {
        self.queued.push(transfer);
        Batch(self.last_batch.0 + 1)
    }

    pub fn finished(&self) -> Batch {
        Batch(self.submitter.finished.load(Ordering::Acquire))
    }

    /// Records what is queued as one batch, and submits it if the queue is the streamer's own.
    ///
    /// # Safety
    /// - The queued images and staging ranges stay alive and unchanged until the batch has finished.
    /// - No pending work uses memory that a prepared image overlaps.
    pub unsafe fn flush(&mut self, images: &Images, staging: vk::Buffer) -> Result<()> {
        if self.queued.is_empty() {
            return Ok(());
        }
        let commands = self.idle_command_buffer()?;
        let context = &self.submitter.context;
        let begin = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: the buffer is not pending, `&mut self` guards its pool, and the caller vouches for the steps.
        unsafe {
            context.device.begin_command_buffer(commands, &begin).map_err(Error::vulkan("vkBeginCommandBuffer"))?;
            record(&context.device, commands, &self.queued, images, staging);
            context.device.end_command_buffer(commands).map_err(Error::vulkan("vkEndCommandBuffer"))?;
        }
        self.queued.clear();
        self.last_batch.0 += 1;
        self.command_buffers.push_back((self.last_batch, commands));
        self.submitter.recorded.push((self.last_batch, commands));
        // SAFETY: a transfer queue is the streamer's alone, and `&mut self` keeps its other threads out.
        context.transfer.map_or(Ok(()), |_| unsafe { self.submitter.submit() })
    }

    fn idle_command_buffer(&mut self) -> Result<vk::CommandBuffer> {
        let finished = self.finished();
        if let Some((_, commands)) = self.command_buffers.pop_front_if(|(batch, _)| *batch <= finished) {
            return Ok(commands);
        }
        let context = &self.submitter.context;
        let info = vk::CommandBufferAllocateInfo::default().command_pool(self.pool).command_buffer_count(1);
        // SAFETY: `&mut self` guards the pool.
        let buffers = unsafe { context.device.allocate_command_buffers(&info) }
            .map_err(Error::vulkan("vkAllocateCommandBuffers"))?;
        Ok(context.name(buffers[0], format_args!("batch")))
    }
}

/// # Safety
/// `commands` is recording, and the steps are as `Transfers::flush` requires.
unsafe fn record(
    device: &ash::Device,
    commands: vk::CommandBuffer,
    steps: &[Transfer],
    images: &Images,
    staging: vk::Buffer,
) {
    // An image stays in GENERAL for life, because a transition is a write and another queue may be sampling it.
    const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;
    let handle = |id| images.handles(id).0;
    let layers = |level: Mip, top: Mip, base_array_layer, layer_count| vk::ImageSubresourceLayers {
        aspect_mask: vk::ImageAspectFlags::COLOR,
        mip_level: (level.0 - top.0).into(),
        base_array_layer,
        layer_count,
    };
    let (write, access) =
        (vk::AccessFlags::TRANSFER_WRITE, vk::AccessFlags::TRANSFER_READ | vk::AccessFlags::TRANSFER_WRITE);
    let transitions: Vec<_> = steps
        .iter()
        .filter_map(|step| if let Transfer::Prepare(id) = step { Some(handle(*id)) } else { None })
        .map(|image| {
            vk::ImageMemoryBarrier::default()
                .image(image)
                .subresource_range(EVERYTHING)
                .new_layout(GENERAL)
                .src_access_mask(write)
                .dst_access_mask(access)
                .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
                .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
        })
        .collect();
    let earlier_batches = [vk::MemoryBarrier::default().src_access_mask(write).dst_access_mask(access)];
    let stage = vk::PipelineStageFlags::TRANSFER;
    // SAFETY: the caller's obligation. Regions come from `source::pieces`, which obeys the queue's granularity.
    unsafe {
        device.cmd_pipeline_barrier(
            commands,
            stage,
            stage,
            vk::DependencyFlags::empty(),
            &earlier_batches,
            &[],
            &transitions,
        );
        for step in steps {
            match step {
                Transfer::Prepare(_) => {}
                Transfer::Keep { shape, from, to } => {
                    let copy = |level| {
                        vk::ImageCopy::default()
                            .src_subresource(layers(level, from.1, 0, shape.images()))
                            .dst_subresource(layers(level, to.1, 0, shape.images()))
                            .extent(extent(shape.level_extent(level)))
                    };
                    let copies: Vec<_> = from.1.max(to.1).until(shape.end()).map(copy).collect();
                    device.cmd_copy_image(commands, handle(from.0), GENERAL, handle(to.0), GENERAL, &copies);
                }
                Transfer::Upload { to, offset, regions } => {
                    let copy = |region: &Region| {
                        let [x, y, z] = region.origin.map(|texels| texels as i32);
                        vk::BufferImageCopy::default()
                            .buffer_offset(offset + region.at)
                            .image_subresource(layers(region.level, to.1, region.layer, region.layers))
                            .image_offset(vk::Offset3D { x, y, z })
                            .image_extent(extent(region.extent))
                    };
                    let copies: Vec<_> = regions.iter().map(copy).collect();
                    device.cmd_copy_buffer_to_image(commands, staging, handle(to.0), GENERAL, &copies);
                }
            }
        }
    }
}

impl Drop for Transfers {
    fn drop(&mut self) {
        self.submitter.closed.store(true, Ordering::SeqCst);
        self.submitter.wake_watcher();
        if let Some(watcher) = self.watcher.take() {
            let _ = watcher.join();
        }
        let device = &self.submitter.context.device;
        // SAFETY: the watcher saw every submitted batch finish or the device lost, and frames were waited for.
        unsafe {
            device.destroy_command_pool(self.pool, None);
            device.destroy_semaphore(self.submitter.timeline, None);
        }
    }
}
