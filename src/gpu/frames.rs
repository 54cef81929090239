//! Which of the caller's frames have finished.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk;

use super::context::Context;
use super::waiting::persistently;
use crate::{Error, Result};

/// A fence that takes longer than this has most likely been reset before the streamer saw it signalled.
const PATIENCE: Duration = Duration::from_secs(2);
const WAITING: &str = "waiting for a frame";

/// What a frame's last submit signals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameSync {
    /// A timeline semaphore, and the value that it reaches.
    Timeline(vk::Semaphore, u64),
    /// A fence. You may reset and reuse it as usual, on the thread that calls the streamer.
    Fence(vk::Fence),
}

/// Lives on the render thread, so that it never looks at a fence while its owner resets it.
pub(crate) struct Frames {
    context: Arc<Context>,
    /// Oldest first, with `None` for one that is known to be done.
    unfinished: VecDeque<(u64, Option<FrameSync>)>,
    finished: u64,
}

impl Frames {
    pub fn new(context: &Arc<Context>) -> Self {
        Self { context: context.clone(), unfinished: VecDeque::with_capacity(16), finished: 0 }
    }

    /// # Safety
    /// The handle in `sync` stays valid until `self` is dropped, or a poll finds it or a later one signalled.
    pub unsafe fn push(&mut self, frame: u64, sync: Option<FrameSync>) {
        // A fence can only be submitted again once its earlier frame is done.
        let is_same_fence = |earlier: &(_, _)| matches!(sync, Some(FrameSync::Fence(_))) && earlier.1 == sync;
        if let Some(index) = self.unfinished.iter().rposition(is_same_fence) {
            self.finish_through(index);
        }
        match self.unfinished.back_mut() {
            Some((last, None)) if sync.is_none() => *last = frame,
            _ => self.unfinished.push_back((frame, sync)),
        }
    }

    /// The frame up to which all have finished.
    pub fn poll(&mut self) -> Result<u64> {
        // Newest first, because an older fence may have been reset, or destroyed, by now.
        for index in (0..self.unfinished.len()).rev() {
            if let Some(sync) = self.unfinished[index].1
                && wait(&self.context.device, sync, Duration::ZERO).map_err(Error::vulkan(WAITING))?
            {
                self.finish_through(index);
                break;
            }
        }
        while let Some((frame, _)) = self.unfinished.pop_front_if(|(_, sync)| sync.is_none()) {
            self.finished = frame;
        }
        Ok(self.finished)
    }

    /// Waits for every frame so far.
    ///
    /// # Safety
    /// Nothing else uses the graphics queue meanwhile.
    pub unsafe fn wait_for_all(&mut self) -> Result<()> {
        let Some(newest) = self.unfinished.iter().rev().find_map(|frame| frame.1) else { return Ok(()) };
        let patience = if let FrameSync::Fence(_) = newest { PATIENCE } else { Duration::from_nanos(u64::MAX) };
        if !persistently(|| wait(&self.context.device, newest, patience)).map_err(Error::vulkan(WAITING))? {
            // SAFETY: the caller's obligation.
            unsafe { self.wait_for_queue() }?;
        }
        self.finish_through(self.unfinished.len() - 1);
        Ok(())
    }

    /// # Safety
    /// Nothing else uses the graphics queue meanwhile.
    pub unsafe fn wait_for_queue(&self) -> Result<()> {
        let queue = self.context.graphics.handle;
        // SAFETY: the caller's obligation.
        let wait = || persistently(|| unsafe { self.context.device.queue_wait_idle(queue) });
        self.context.with_queue(queue, "vkQueueWaitIdle", wait)
    }

    fn finish_through(&mut self, index: usize) {
        self.unfinished.range_mut(..=index).for_each(|frame| frame.1 = None);
    }
}

fn wait(device: &ash::Device, sync: FrameSync, timeout: Duration) -> VkResult<bool> {
    let timeout = timeout.as_nanos() as u64;
    // SAFETY: `Frames::push` requires the handle to be valid still.
    let result = unsafe {
        match sync {
            FrameSync::Fence(fence) => device.wait_for_fences(&[fence], true, timeout),
            FrameSync::Timeline(semaphore, value) => device
                .wait_semaphores(&vk::SemaphoreWaitInfo::default().semaphores(&[semaphore]).values(&[value]), timeout),
        }
    };
    match result {
        Err(vk::Result::TIMEOUT) => Ok(false),
        other => other.map(|()| true),
    }
}
