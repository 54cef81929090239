//! Images and ranges that wait for their last frame and their last batch.

use std::collections::VecDeque;

use super::holds::Holds;
use crate::Bytes;
use crate::gpu::{Batch, ImageId};
use crate::pool::Range;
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

impl Retired {
    fn is_lent(&self, holds: Option<&Holds>) -> bool {
        self.image.zip(holds).is_some_and(|(image, holds)| holds.is_lent(image))
    }
}

/// A point in the work so far: what the swaps up to one replaced, and the batches up to one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::stream::engine) struct Horizon {
    pub swap: SwapNumber,
    pub batch: Batch,
}

impl Horizon {
    fn covers(self, swap: SwapNumber, batch: Batch) -> bool {
        swap <= self.swap && batch <= self.batch
    }
}

/// A range that is free for images, whose batches run in order, but that earlier work may still be using.
struct Lingering {
    range: Range,
    until: Horizon,
    /// The part of it that nothing has taken since.
    vacant: Bytes,
}

#[derive(Default)]
pub(in crate::stream::engine) struct Retirement {
    waiting: Vec<Retired>,
    lingering: VecDeque<Lingering>,
    /// Swaps that the renderer has taken, each with the last frame that can use what they replaced.
    taken: VecDeque<(SwapNumber, u64)>,
    /// What the swaps up to this one replaced is in no frame any more.
    unused_up_to: SwapNumber,
    /// The handover of this swap may still be reading what it replaced.
    pub first_unfinished_handover: Option<SwapNumber>,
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
        self.first_unfinished_handover.map_or(self.unused_up_to, |first| self.unused_up_to.min(SwapNumber(first.0 - 1)))
    }

    pub fn frames_in_flight(&self) -> u64 {
        self.frames_in_flight
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.lingering.is_empty()
    }

    pub fn count(&self, cause: Cause) -> u64 {
        self.waiting.iter().filter(|retired| retired.cause == cause).count() as u64
    }

    pub(super) fn push(&mut self, retired: Retired) {
        self.waiting.push(retired);
    }

    /// Takes the homes that new images may have, once all up to `passed` is out of their way.
    pub(super) fn take_homes(&mut self, passed: Horizon, holds: Option<&Holds>) -> Vec<Home> {
        let due = self
            .waiting
            .iter_mut()
            .filter(|retired| passed.covers(retired.swap, retired.batch) && !retired.is_lent(holds));
        due.filter_map(|retired| retired.home.take()).collect()
    }

    /// Takes the chosen ones, of the images that the renderer has heard the last of.
    pub(super) fn take_replaced(&mut self, mut which: impl FnMut(ImageId) -> bool) -> Vec<Retired> {
        let unused = self.unused_up_to();
        self.waiting.extract_if(.., |retired| retired.swap <= unused && retired.image.is_some_and(&mut which)).collect()
    }

    pub(super) fn linger(&mut self, range: Range, until: Horizon) {
        self.lingering.push_back(Lingering { range, until, vacant: range.size });
    }

    pub(super) fn note_taken(&mut self, taken: Range) {
        for Lingering { range, vacant, .. } in self.lingering.iter_mut().filter(|it| it.range.overlaps(taken)) {
            *vacant = vacant.saturating_sub(range.end().min(taken.end()) - range.start.max(taken.start));
        }
    }

    /// What only earlier work uses.
    pub fn lingering_bytes(&self) -> Bytes {
        self.lingering.iter().map(|lingering| lingering.vacant).sum()
    }

    /// No work is left that uses a free part of `range`.
    pub(super) fn is_quiet(&self, range: Range) -> bool {
        !self.lingering.iter().any(|lingering| lingering.range.overlaps(range))
    }

    /// Takes the images that nothing uses any more. Their homes have been taken.
    pub(super) fn take_images(&mut self, finished: Batch, holds: Option<&Holds>) -> Vec<ImageId> {
        let done = Horizon { swap: self.unused_up_to(), batch: finished };
        while self.lingering.pop_front_if(|it| done.covers(it.until.swap, it.until.batch)).is_some() {}
        let due =
            self.waiting.extract_if(.., |retired| done.covers(retired.swap, retired.batch) && !retired.is_lent(holds));
        let due = due.filter_map(|retired| retired.image).collect();
        if self.waiting.is_empty() {
            self.waiting.shrink_to(256);
        }
        due
    }
}
