//! Batches on one queue. Each signals its number on the queue's own timeline semaphore.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use ash::vk;
use crossbeam_queue::{ArrayQueue, SegQueue};

use super::Batch;
use super::context::{Context, Queue};
use super::host::Moment;
use super::transfer::Notify;
use super::waiting::persistently;
use crate::workers::Thread;
use crate::{Error, JobKind, Result, Workers};

/// A submit costs more than a batch does, so this many share one.
const BATCHES_PER_SUBMIT: usize = 32;

struct Recorded {
    batch: Batch,
    commands: vk::CommandBuffer,
    /// A finished batch of another lane, whose writes it has to see.
    reads: Option<Moment>,
}

/// Submits recorded batches: on the worker where the queue is its own, otherwise on the render thread.
pub(crate) struct Submitter {
    context: Arc<Context>,
    queue: vk::Queue,
    pub timeline: vk::Semaphore,
    recorded: SegQueue<Recorded>,
    /// The values that submits will signal. If the watcher falls far behind, it skips the oldest.
    unwatched: ArrayQueue<(Batch, tracing::Span)>,
    submitted: AtomicU64,
    finished: AtomicU64,
    closed: AtomicBool,
    watcher: OnceLock<std::thread::Thread>,
}

impl Submitter {
    /// Gives the last batch that the queue has had.
    ///
    /// # Safety
    /// Nothing else uses the queue meanwhile.
    pub unsafe fn submit(&self) -> Result<Batch> {
        let mut waiting = (0..self.recorded.len()).map_while(|_| self.recorded.pop()).peekable();
        // After an error the streamer has failed, and submits nothing more.
        while waiting.peek().is_some() {
            let mut buffers = [vk::CommandBuffer::null(); BATCHES_PER_SUBMIT];
            let (mut count, mut last, mut reads) = (0, Batch::default(), None);
            for recorded in waiting.by_ref().take(BATCHES_PER_SUBMIT) {
                buffers[count] = recorded.commands;
                count += 1;
                last = recorded.batch;
                reads = recorded.reads.or(reads);
            }
            // SAFETY: the queue is ours for now, the buffers are recorded, and values rise in this order.
            unsafe { self.send(&buffers[..count], reads, last) }?;
            self.submitted.store(last.0, Ordering::SeqCst);
            self.unwatched.force_push((last, tracing::trace_span!(parent: None, "mipstream::copy", batch = last.0)));
            self.wake_watcher();
        }
        Ok(Batch(self.submitted.load(Ordering::SeqCst)))
    }

    /// # Safety
    /// As for [`Self::submit`]. The buffers are the next recorded ones, up to `last`.
    unsafe fn send(&self, buffers: &[vk::CommandBuffer], reads: Option<Moment>, last: Batch) -> Result<()> {
        if self.is_hosted() {
            let host = self.context.host().ok_or(Error::Closed)?;
            // SAFETY: the buffers are secondary ones, and the lane's drop waits for the signal.
            return unsafe { host.submit(buffers, reads, (self.timeline, last)) };
        }
        let (waits, wait_values) = (reads.map(|reads| reads.0), reads.map(|reads| reads.1.0));
        let (stages, values, signals) = (reads.map(|_| vk::PipelineStageFlags::TRANSFER), [last.0], [self.timeline]);
        let mut timeline = vk::TimelineSemaphoreSubmitInfo::default()
            .wait_semaphore_values(wait_values.as_slice())
            .signal_semaphore_values(&values);
        let info = vk::SubmitInfo::default()
            .wait_semaphores(waits.as_slice())
            .wait_dst_stage_mask(stages.as_slice())
            .command_buffers(buffers)
            .signal_semaphores(&signals)
            .push_next(&mut timeline);
        // SAFETY: the caller's obligation.
        let submit = || unsafe { self.context.device.queue_submit(self.queue, &[info], vk::Fence::null()) };
        self.context.with_queue(self.queue, "vkQueueSubmit", submit)
    }

    /// The host submits its batches, inside command buffers of its own.
    fn is_hosted(&self) -> bool {
        self.context.host.is_some() && self.queue == self.context.graphics.handle
    }

    pub fn finished(&self) -> Batch {
        Batch(self.finished.load(Ordering::Acquire))
    }

    fn wake_watcher(&self) {
        std::sync::atomic::fence(Ordering::SeqCst);
        self.watcher.get().into_iter().for_each(std::thread::Thread::unpark);
    }

    /// False if the batch has not finished after so many nanoseconds.
    fn wait(&self, Batch(value): Batch, timeout: u64) -> Result<bool> {
        let (semaphores, values) = ([self.timeline], [value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        // SAFETY: the semaphore lives as long as the lane, whose drop joins the watcher.
        match persistently(|| unsafe { self.context.device.wait_semaphores(&info, timeout) }) {
            Ok(()) => {
                self.finished.fetch_max(value, Ordering::Release);
                Ok(true)
            }
            Err(vk::Result::TIMEOUT) => Ok(false),
            Err(error) => Err(Error::vulkan("vkWaitSemaphores")(error)),
        }
    }

    /// Waits for each submit in turn, until closed and none is left.
    fn watch(&self, on_finish: &dyn Fn()) -> Result<()> {
        self.watcher.get_or_init(std::thread::current);
        std::sync::atomic::fence(Ordering::SeqCst);
        loop {
            let is_closed = self.closed.load(Ordering::SeqCst);
            match self.unwatched.pop() {
                Some((batch, _span)) => self.wait(batch, u64::MAX).map(|_| on_finish())?,
                None if is_closed => return Ok(()),
                None => std::thread::park(),
            }
        }
    }
}

enum Watcher {
    /// [`Lane::poll`] finds what has finished. With the submit that it last found unfinished.
    None(Option<(Batch, tracing::Span)>),
    /// It is started for the first batch.
    Planned(Workers, Notify),
    Running(Thread),
}

/// Dropping it waits for the batches that were submitted, and discards the others.
pub(super) struct Lane {
    pub submitter: Arc<Submitter>,
    watcher: Watcher,
    pool: vk::CommandPool,
    /// Oldest first.
    command_buffers: VecDeque<(Batch, vk::CommandBuffer)>,
    pub last_batch: Batch,
}

impl Lane {
    /// Without a `watcher`, it has to be polled.
    pub fn new(context: &Arc<Context>, queue: Queue, watcher: Option<(Workers, Notify)>) -> Result<Self> {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        // SAFETY: timeline semaphores are enabled.
        let timeline = unsafe {
            context
                .device
                .create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), context.allocator())
        };
        let submitter = Arc::new(Submitter {
            context: context.clone(),
            queue: queue.handle,
            timeline: context.name(timeline.map_err(Error::vulkan("vkCreateSemaphore"))?, format_args!("uploads")),
            recorded: SegQueue::new(),
            unwatched: ArrayQueue::new(256),
            submitted: AtomicU64::new(0),
            finished: AtomicU64::new(0),
            closed: AtomicBool::new(false),
            watcher: OnceLock::new(),
        });
        let mut lane = Self {
            submitter,
            watcher: watcher.map_or(Watcher::None(None), |(workers, notify)| Watcher::Planned(workers, notify)),
            pool: vk::CommandPool::null(),
            command_buffers: VecDeque::new(),
            last_batch: Batch(0),
        };
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER | vk::CommandPoolCreateFlags::TRANSIENT)
            .queue_family_index(queue.family);
        // SAFETY: the family exists.
        let pool = unsafe { context.device.create_command_pool(&info, context.allocator()) }
            .map_err(Error::vulkan("vkCreateCommandPool"))?;
        lane.pool = context.name(pool, format_args!("copies"));
        Ok(lane)
    }

    fn start_watcher(&mut self) -> Result<()> {
        self.watcher = match std::mem::replace(&mut self.watcher, Watcher::None(None)) {
            Watcher::Planned(workers, notify) => {
                let submitter = self.submitter.clone();
                let watch = move || submitter.watch(&|| notify(Ok(()))).unwrap_or_else(|error| notify(Err(error)));
                Watcher::Running(
                    workers
                        .spawn(JobKind::Waiting, "mipstream-gpu", watch)
                        .map_err(Error::system("cannot start a thread"))?,
                )
            }
            other => other,
        };
        Ok(())
    }

    /// Finds the batches that have finished, unless a thread watches them.
    pub fn poll(&mut self) -> Result<()> {
        let Watcher::None(next) = &mut self.watcher else { return Ok(()) };
        while let Some(submit) = next.take().or_else(|| self.submitter.unwatched.pop()) {
            if !self.submitter.wait(submit.0, 0)? {
                *next = Some(submit);
                break;
            }
        }
        Ok(())
    }

    /// The first batch that it has been given and has not finished.
    pub fn first_unfinished(&self) -> Option<Batch> {
        let finished = self.submitter.finished();
        self.command_buffers.get(self.command_buffers.partition_point(|it| it.0 <= finished)).map(|it| it.0)
    }

    /// Has `record` fill `batch`, which is later than any before and then waits for the submitter.
    pub fn record(
        &mut self,
        batch: Batch,
        reads: Option<Moment>,
        record: impl FnOnce(vk::CommandBuffer),
    ) -> Result<Batch> {
        self.start_watcher()?;
        let commands = self.idle_command_buffer()?;
        let device = &self.submitter.context.device;
        let inheritance = vk::CommandBufferInheritanceInfo::default();
        let begin = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT)
            .inheritance_info(&inheritance);
        // SAFETY: the buffer is not pending, and `&mut self` guards its pool.
        unsafe {
            device.begin_command_buffer(commands, &begin).map_err(Error::vulkan("vkBeginCommandBuffer"))?;
            record(commands);
            device.end_command_buffer(commands).map_err(Error::vulkan("vkEndCommandBuffer"))?;
        }
        self.last_batch = batch;
        self.command_buffers.push_back((self.last_batch, commands));
        self.submitter.recorded.push(Recorded { batch: self.last_batch, commands, reads });
        Ok(self.last_batch)
    }

    fn idle_command_buffer(&mut self) -> Result<vk::CommandBuffer> {
        let finished = self.submitter.finished();
        if let Some((_, commands)) = self.command_buffers.pop_front_if(|(batch, _)| *batch <= finished) {
            return Ok(commands);
        }
        let context = &self.submitter.context;
        let level = if self.submitter.is_hosted() {
            vk::CommandBufferLevel::SECONDARY
        } else {
            vk::CommandBufferLevel::PRIMARY
        };
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(self.pool).level(level).command_buffer_count(1);
        // SAFETY: `&mut self` guards the pool.
        let buffers = unsafe { context.device.allocate_command_buffers(&info) }
            .map_err(Error::vulkan("vkAllocateCommandBuffers"))?;
        Ok(context.name(buffers[0], format_args!("batch")))
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.submitter.closed.store(true, Ordering::SeqCst);
        self.submitter.wake_watcher();
        if let Watcher::Running(watcher) = std::mem::replace(&mut self.watcher, Watcher::None(None)) {
            watcher.join();
        }
        let submitted = Batch(self.submitter.submitted.load(Ordering::SeqCst));
        if submitted > self.submitter.finished() {
            let _ = self.submitter.wait(submitted, u64::MAX);
        }
        let device = &self.submitter.context.device;
        // SAFETY: every submitted batch has finished or the device is lost, and frames were waited for.
        unsafe {
            device.destroy_command_pool(self.pool, self.submitter.context.allocator());
            device.destroy_semaphore(self.submitter.timeline, self.submitter.context.allocator());
        }
    }
}
