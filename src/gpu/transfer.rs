//! Copies, gathered in batches, each for the queue that may do it.

use std::collections::HashMap;
use std::sync::Arc;

use ash::vk;

use super::context::Context;
use super::host_copy::HostCopies;
use super::images::{ImageId, Images};
use super::lane::{Lane, Submitter};
use super::queues::Queueing;
use super::record::Recorder;
use crate::io::Memory;
use crate::source::Region;
use crate::workers::Queue;
use crate::{Mip, Result, Shape, Workers};

/// A batch of copies, by the timeline value that it signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Batch(pub u64);

/// It is called from another thread, when a batch finishes or the device fails.
pub(crate) type Notify = Arc<dyn Fn(Result<()>) + Send + Sync>;

/// One step of filling an image. Each image comes with its finest level.
#[derive(Clone, Debug)]
pub(crate) enum Transfer {
    /// The image's first transition. Every image that it overlaps becomes undefined.
    Prepare(ImageId),
    Keep(Keep),
    /// Copies from the `len` bytes at `offset` in staging memory.
    Upload {
        to: (ImageId, Mip),
        offset: u64,
        len: u64,
        regions: Vec<Region>,
    },
}

/// Copies the levels that both have, from an image that has been handed over.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Keep {
    pub shape: Shape,
    pub from: (ImageId, Mip),
    pub to: (ImageId, Mip),
}

/// Dropping it waits for the batches that were submitted, and discards the others.
pub(crate) struct Transfers {
    context: Arc<Context>,
    /// On the graphics queue, where `uploads` is not. It waits on the other's semaphore, so it is dropped first.
    handovers: Option<Lane>,
    uploads: Lane,
    /// With this, a batch is the host's transitions and uploads, and on the queue only the mips that are kept.
    on_host: Option<HostCopies>,
    flushed: Batch,
    queued: Vec<Transfer>,
    /// In the read-only layout, these wait for the handover of the image that they fill.
    keeps: HashMap<ImageId, Keep>,
}

impl Transfers {
    /// Host copies read `staging` and run on `jobs`. They call `notify`, and so does a thread that watches the uploads if
    /// the workers have threads.
    pub fn new(
        context: &Arc<Context>,
        workers: &Workers,
        (staging, jobs): (&Arc<Memory>, &Arc<Queue>),
        notify: Notify,
    ) -> Result<Self> {
        let needs_both = context.transfer.is_some() && context.layout != vk::ImageLayout::GENERAL;
        let watcher = workers.has_threads().then(|| (workers.clone(), notify.clone()));
        Ok(Self {
            context: context.clone(),
            // These go at the pace of the frames, each of which wakes the engine anyway.
            handovers: needs_both.then(|| Lane::new(context, context.graphics, None)).transpose()?,
            uploads: Lane::new(context, context.transfer.unwrap_or(context.graphics), watcher)?,
            on_host: HostCopies::new(context, staging, jobs, notify),
            flushed: Batch::default(),
            queued: Vec::new(),
            keeps: HashMap::new(),
        })
    }

    /// Finds the batches that have finished, where no thread watches them.
    pub fn poll(&mut self) -> Result<()> {
        self.on_host.iter_mut().for_each(HostCopies::forget_finished);
        self.handovers.iter_mut().chain([&mut self.uploads]).try_for_each(Lane::poll)
    }

    pub fn uploads(&self) -> &Arc<Submitter> {
        &self.uploads.submitter
    }

    /// Of the batches that wait for the render thread, if any do.
    pub fn on_graphics_queue(&self) -> Option<&Arc<Submitter>> {
        self.graphics_lane().map(|lane| &lane.submitter)
    }

    fn graphics_lane(&self) -> Option<&Lane> {
        self.handovers.as_ref().or(self.context.transfer.is_none().then_some(&self.uploads))
    }

    /// Queues a step, and gives the batch that it will be in.
    pub fn queue(&mut self, transfer: Transfer) -> Batch {
        match transfer {
            Transfer::Keep(keep) if self.context.layout != vk::ImageLayout::GENERAL => {
                self.keeps.insert(keep.to.0, keep);
            }
            _ => self.queued.push(transfer),
        }
        Batch(self.flushed().0 + 1)
    }

    /// The image is about to be destroyed.
    pub fn forget(&mut self, image: ImageId) {
        self.keeps.remove(&image);
    }

    pub fn flushed(&self) -> Batch {
        self.flushed
    }

    fn before(&self, unfinished: Option<Batch>) -> Batch {
        unfinished.map_or(self.flushed, |batch| Batch(batch.0 - 1))
    }

    /// The batch up to which all have finished.
    pub fn finished(&self) -> Batch {
        self.before(self.uploads.first_unfinished()).min(self.finished_uploads())
    }

    /// The batch up to which none reads staging memory any more.
    pub fn finished_uploads(&self) -> Batch {
        self.before(self.on_host.as_ref().map_or_else(|| self.uploads.first_unfinished(), HostCopies::first_unfinished))
    }

    /// Records what is queued as one batch, and submits it if the queue is the streamer's own.
    ///
    /// # Safety
    /// - The queued images and staging ranges stay alive and unchanged until the batch has finished.
    /// - No work uses memory that a prepared image overlaps, but such as runs in order before the batch.
    pub unsafe fn flush(&mut self, images: &Images, staging: vk::Buffer) -> Result<()> {
        if self.queued.is_empty() {
            return Ok(());
        }
        self.flushed.0 += 1;
        if let Some(on_host) = &mut self.on_host {
            // SAFETY: the caller's obligation. With host copies, no work runs in order.
            unsafe { on_host.start(self.flushed, &mut self.queued, images) }?;
            if self.queued.is_empty() {
                return Ok(());
            }
        }
        // SAFETY: the lane's buffer is recording, and the caller vouches for the steps.
        let recorder = |commands| unsafe { Recorder::new(&self.context, images, commands) };
        self.uploads.record(self.flushed, None, |commands| recorder(commands).fill(&self.queued, staging))?;
        self.queued.clear();
        // SAFETY: a transfer queue is the streamer's alone or has a lock, and `&mut self` keeps its other threads out.
        self.context.transfer.map_or(Ok(()), |_| unsafe { self.uploads.submitter.submit() }.map(drop))
    }

    /// Readies images for the renderer. Gives the batch that the graphics queue must have had before they are sampled.
    ///
    /// # Safety
    /// - As for [`Self::flush`].
    /// - The batches that fill the images have finished, or run in order and have been flushed.
    /// - The images, and those that they keep mips from, stay alive until the batch that is given has finished.
    pub unsafe fn hand_over(&mut self, complete: &[ImageId], images: &Images, staging: vk::Buffer) -> Result<Batch> {
        if self.context.layout == vk::ImageLayout::GENERAL && self.context.queueing != Queueing::InOrder {
            return Ok(self.graphics_lane().map_or(Batch::default(), |lane| lane.last_batch));
        }
        if self.handovers.is_none() {
            // SAFETY: the caller's obligation. What is queued has been promised the next number.
            unsafe { self.flush(images, staging) }?;
        }
        let keeps: Vec<_> = complete.iter().filter_map(|image| self.keeps.remove(image)).collect();
        let uploaded = self.handovers.as_ref().map(|_| (self.uploads().timeline, self.uploads().finished()));
        // SAFETY: the lane's buffer is recording, and the caller vouches for the images.
        let recorder = |commands| unsafe { Recorder::new(&self.context, images, commands) };
        let (batch, lane) = match &mut self.handovers {
            Some(lane) => (Batch(lane.last_batch.0 + 1), lane),
            None => {
                self.flushed.0 += 1;
                (self.flushed, &mut self.uploads)
            }
        };
        lane.record(batch, uploaded, |commands| recorder(commands).hand_over(complete, &keeps))
    }
}
