//! The words in which the engine's parts speak of one mip change.

use crate::gpu::ImageId;
use crate::plan::Rank;
use crate::pool::{Range, Slot};
use crate::{Bytes, Mip, TextureId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Purpose {
    Load,
    Shrink,
    Move,
    /// What is left of a change that was stopped after its commit point.
    Recovery,
}

/// A change that is wanted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Order {
    pub texture: TextureId,
    /// The final image's finest level.
    pub level: Mip,
    pub purpose: Purpose,
    pub rank: Rank,
    /// The range that a defrag has claimed for it.
    pub window: Option<Range>,
    /// It serves a panic, so no per-frame limit applies, and no plan cancels it.
    pub is_for_panic: bool,
    /// It may drop kept mips while it is resized in place, and read them again.
    pub passes_through: bool,
    /// The frame in which it started.
    pub frame: u64,
    /// In the fixed mode: the most that its load can have.
    pub pieces: u32,
}

impl Order {
    pub fn new(texture: TextureId, level: Mip, purpose: Purpose, rank: Rank) -> Self {
        Self {
            texture,
            level,
            purpose,
            rank,
            window: None,
            is_for_panic: false,
            passes_through: false,
            frame: 0,
            pieces: 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Home {
    Main(Slot),
    Temporary(Slot),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Image {
    pub id: ImageId,
    /// The texture's level that is its level 0.
    pub top: Mip,
    pub home: Home,
}

/// Where a change's images go.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placement {
    pub slot: Slot,
    /// Of the final image.
    pub range: Range,
    /// With this, `slot` is the texture's own, and covers the old range too until the old image is vacated.
    pub in_place: Option<InPlace>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct InPlace {
    pub old_range: Range,
    /// The intermediate image's finest level, and its place in the temporary region.
    pub top: Mip,
    pub slot: Slot,
    pub range: Range,
}

/// How a change that has started stands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Underway {
    pub order: Order,
    /// Of its new image.
    pub range: Range,
    pub is_in_place: bool,
    /// It is nearer to its end than to a recovery.
    pub is_past_stopping: bool,
    /// What it has yet to ask of a source that is known to answer.
    pub unread: Bytes,
    /// Its source keeps it waiting, so nothing else waits for it.
    pub is_slow: bool,
}
