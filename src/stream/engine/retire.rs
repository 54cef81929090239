//! Images and ranges that wait for their last frame and their last batch.

use std::collections::VecDeque;

use super::change::Home;
use super::{Engine, Owner, trim};
use crate::Bytes;
use crate::gpu::{Batch, ImageId};
use crate::pool::Range;
use crate::stream::mailbox::{Pacing, SwapNumber};

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Cause {
    /// A change finished.
    Replaced,
    Cancelled,
    #[default]
    Other,
}

#[derive(Default)]
pub(super) struct Retired {
    pub image: Option<ImageId>,
    pub home: Option<Home>,
    pub charge: Bytes,
    /// The swap that took it from the renderer, if the renderer had it.
    pub swap: SwapNumber,
    pub batch: Batch,
    pub cause: Cause,
}

#[derive(Default)]
pub(super) struct Retirement {
    waiting: VecDeque<Retired>,
    /// Swaps that the renderer has taken, each with the last frame that can use what they replaced.
    taken: VecDeque<(SwapNumber, u64)>,
    /// What the swaps up to this one replaced is in no frame any more.
    unused_up_to: SwapNumber,
    /// A cancelled copy may read a texture's current image until this batch ends. A later change of the texture
    /// waits for a later batch anyway, but its removal has to wait for this one.
    pub cancelled_batch: Batch,
}

impl Retirement {
    pub fn hear(&mut self, pacing: Pacing) {
        if pacing.swaps_taken > self.taken.back().map_or(self.unused_up_to, |last| last.0) {
            self.taken.push_back((pacing.swaps_taken, pacing.last_user));
        }
        while let Some((swap, _)) = self.taken.pop_front_if(|(_, frame)| *frame <= pacing.finished_frame) {
            self.unused_up_to = swap;
        }
    }

    pub fn is_unused(&self, swap: SwapNumber) -> bool {
        swap <= self.unused_up_to
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn count(&self, cause: Cause) -> u64 {
        self.waiting.iter().filter(|retired| retired.cause == cause).count() as u64
    }
}

impl Engine {
    pub(super) fn retire(&mut self, retired: Retired) {
        if let Some(Home::Main(slot)) = retired.home {
            self.pool.set_owner(slot, Owner::Leaving);
        }
        self.defrag.pool_changed();
        if retired.image.is_none() && retired.home.is_none() && retired.cause != Cause::Cancelled {
            self.charged -= retired.charge;
        } else {
            self.retirement.waiting.push_back(retired);
        }
    }

    pub(super) fn free_retired(&mut self) {
        let finished = self.backend.finished_batch();
        let mut waiting = std::mem::take(&mut self.retirement.waiting);
        waiting.retain(|retired| {
            let is_due = self.retirement.is_unused(retired.swap) && retired.batch <= finished;
            if is_due {
                retired.image.into_iter().for_each(|image| self.backend.destroy_image(image));
                retired.home.into_iter().for_each(|home| self.vacate(home));
                self.charged -= retired.charge;
            }
            !is_due
        });
        trim(&mut waiting);
        self.retirement.waiting = waiting;
    }

    pub(super) fn vacate(&mut self, home: Home) {
        match home {
            Home::Main(slot) => self.pool.free(slot),
            Home::Temporary(slot) => self.temporary.free(slot),
        }
    }

    pub(super) fn range_of(&self, home: Home) -> Range {
        match home {
            Home::Main(slot) => self.pool.range(slot),
            Home::Temporary(slot) => self.temporary.range(slot),
        }
    }
}
