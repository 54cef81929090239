//! Images and ranges that wait for their last frame and their last batch.

use std::collections::VecDeque;

use crate::gpu::{Batch, ImageId};
use crate::stream::engine::change::Home;
use crate::stream::mailbox::{Pacing, SwapNumber};

#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::stream::engine) enum Cause {
    /// A change finished.
    Replaced,
    Cancelled,
    #[default]
    Other,
}

#[derive(Default)]
pub(in crate::stream::engine) struct Retired {
    pub image: Option<ImageId>,
    pub home: Option<Home>,
    /// The swap that took it from the renderer, if the renderer had it.
    pub swap: SwapNumber,
    pub batch: Batch,
    pub cause: Cause,
}

#[derive(Default)]
pub(in crate::stream::engine) struct Retirement {
    waiting: Vec<Retired>,
    /// Swaps that the renderer has taken, each with the last frame that can use what they replaced.
    taken: VecDeque<(SwapNumber, u64)>,
    /// What the swaps up to this one replaced is in no frame any more.
    unused_up_to: SwapNumber,
    frames_in_flight: u64,
}

impl Retirement {
    pub fn hear(&mut self, pacing: Pacing) {
        self.frames_in_flight = pacing.frames_in_flight();
        if pacing.swaps_taken > self.taken.back().map_or(self.unused_up_to, |last| last.0) {
            self.taken.push_back((pacing.swaps_taken, pacing.last_user));
        }
        while let Some((swap, _)) = self.taken.pop_front_if(|(_, frame)| *frame <= pacing.finished_frame) {
            self.unused_up_to = swap;
        }
    }

    pub fn unused_up_to(&self) -> SwapNumber {
        self.unused_up_to
    }

    pub fn frames_in_flight(&self) -> u64 {
        self.frames_in_flight
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn count(&self, cause: Cause) -> u64 {
        self.waiting.iter().filter(|retired| retired.cause == cause).count() as u64
    }

    pub(super) fn push(&mut self, retired: Retired) {
        self.waiting.push(retired);
    }

    pub(super) fn take_due(&mut self, finished: Batch) -> Vec<Retired> {
        let is_due = |retired: &mut Retired| retired.swap <= self.unused_up_to && retired.batch <= finished;
        let due = self.waiting.extract_if(.., is_due).collect();
        if self.waiting.is_empty() {
            self.waiting.shrink_to(256);
        }
        due
    }
}
