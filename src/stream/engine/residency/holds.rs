//! Lent images, which retire only when the renderer has given them back.
//!
//! Most come back within a few frames of being replaced, and others may wait for their ranges. One that does not is
//! *held*: its range is pinned, and nothing waits for it. Nothing is resized in place, since that cannot go around an
//! old image or an intermediate that is held.

use std::collections::HashMap;
use std::sync::Arc;

use super::temporary::Temporary;
use super::{Owner, Residency, Retired};
use crate::Bytes;
use crate::gpu::ImageId;
use crate::pool::{Pool, Range};
use crate::stream::engine::change::Home;
use crate::stream::loans::Returns;

/// More frames than a renderer has in flight.
const PATIENCE: u32 = 8;

enum State {
    /// It is shown, or its swap has yet to be taken.
    Current,
    /// For this many frames.
    Replaced(u32),
    Held(Retired),
}

pub(super) struct Holds {
    returns: Arc<Returns>,
    lent: HashMap<ImageId, State>,
    /// Since the last review.
    frames: u32,
    /// The ranges of the images that are held.
    pinned: Bytes,
    has_warned: bool,
}

impl Holds {
    pub fn is_lent(&self, image: ImageId) -> bool {
        self.lent.contains_key(&image)
    }

    pub fn begin_frame(&mut self) {
        self.frames = self.frames.saturating_add(1);
    }
}

/// What a review has changed.
#[derive(Default)]
pub(in crate::stream::engine) struct Review {
    /// Defrags that count on these have to be abandoned.
    pub pinned: Vec<Range>,
    pub has_unpinned: bool,
}

impl Residency {
    /// The pool is still empty. Its temporary region becomes room for full reallocations.
    pub(in crate::stream::engine) fn lend_images(&mut self, returns: Arc<Returns>, regions: &[Range]) {
        if self.limit.is_none() {
            self.pool = Pool::new(regions);
            self.temporary = Temporary::new(None);
        }
        self.holds = Some(Holds { returns, lent: HashMap::new(), frames: 0, pinned: Bytes::ZERO, has_warned: false });
    }

    pub(in crate::stream::engine) fn lends_images(&self) -> bool {
        self.holds.is_some()
    }

    pub(in crate::stream::engine) fn held_bytes(&self) -> Bytes {
        self.holds.as_ref().map_or(Bytes::ZERO, |holds| holds.pinned)
    }

    /// What is held, the first time that some is while a texture `lacks_room`.
    pub(in crate::stream::engine) fn take_held_warning(&mut self, lacks_room: bool) -> Option<Bytes> {
        let holds =
            self.holds.as_mut().filter(|holds| lacks_room && holds.pinned > Bytes::ZERO && !holds.has_warned)?;
        holds.has_warned = true;
        Some(holds.pinned)
    }

    /// The image is about to be shown.
    pub(in crate::stream::engine) fn lend(&mut self, image: ImageId) {
        if let Some(holds) = &mut self.holds {
            holds.lent.insert(image, State::Current);
        }
    }

    /// Takes back what was returned, and pins what is overdue. While a call blocks, no frame comes to end a loan.
    pub(in crate::stream::engine) fn review_loans(&mut self, is_blocking: bool) -> Review {
        let mut review = Review::default();
        let Some(mut holds) = self.holds.take() else { return review };
        while let Some(image) = holds.returns.images.pop() {
            if let Some(State::Held(retired)) = holds.lent.remove(&image) {
                if let Some(Home::Main(slot)) = retired.home {
                    holds.pinned -= self.pool.range(slot).size;
                }
                self.retire(retired);
                review.has_unpinned = true;
            }
        }
        let frames = std::mem::take(&mut holds.frames);
        let overdue = self.retirement.take_replaced(|image| {
            let Some(state) = holds.lent.get_mut(&image) else { return false };
            let waited = if let State::Replaced(waited) = *state { waited.saturating_add(frames) } else { 0 };
            *state = State::Replaced(waited);
            is_blocking || waited > PATIENCE
        });
        for retired in overdue {
            if let Some(Home::Main(slot)) = retired.home {
                self.set_owner(slot, Owner::Held);
                holds.pinned += self.pool.range(slot).size;
                review.pinned.push(self.pool.range(slot));
            }
            holds.lent.extend(retired.image.map(|image| (image, State::Held(retired))));
        }
        for region in self.closing.clone() {
            if review.pinned.iter().any(|range| region.contains(*range)) {
                self.reopen(region);
            }
        }
        self.holds = Some(holds);
        review
    }
}
