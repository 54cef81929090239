//! What a cycle decides for one texture.

use serde::Serialize;

use crate::plan::budget::{Class, Retention};
use crate::{GroupRole, Mip};

/// The source of a texture's need. Where several apply, it is the one that wants most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StreamType {
    /// A static use.
    Static,
    /// A dynamic use.
    Dynamic,
    /// A flag, a timer, its group, or prestreaming.
    Forced,
    /// It was rendered where no use tracks it.
    LastRendered,
    /// It has just lost its last use.
    Orphaned,
    /// A level set by hand.
    Requested,
    /// GPU feedback.
    Feedback,
    /// It does not stream.
    NonStreaming,
    /// Nothing reports a need.
    #[default]
    Unused,
}

impl StreamType {
    pub(crate) const COUNT: usize = Self::Unused as usize + 1;
    pub(crate) const ALL: [Self; Self::COUNT] = [
        Self::Static,
        Self::Dynamic,
        Self::Forced,
        Self::LastRendered,
        Self::Orphaned,
        Self::Requested,
        Self::Feedback,
        Self::NonStreaming,
        Self::Unused,
    ];

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        ["static", "dynamic", "forced", "last_rendered", "orphaned", "requested", "feedback", "non_streaming", "unused"]
            [self as usize]
    }
}

/// A limit that keeps a texture from the mips that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clamp {
    /// Its own LOD bias, or its group's.
    #[default]
    LodBias,
    /// `max_resident_mips`, global or its group's.
    MaxResidentMips,
    /// [`TextureOptions::finest_level`](crate::TextureOptions::finest_level).
    FinestLevel,
    /// The mips are cinematic, and not switched on.
    Cinematic,
    /// The smallest piece of the mip that the queue can copy is larger than the temporary pool.
    TemporaryPool,
}

/// From fine to coarse: `ceiling` ≤ `required` ≤ `soon` ≤ `visible` ≤ `bulk` ≤ `floor`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Decision {
    /// Before the clamps.
    pub unclamped: Mip,
    /// What makes `required` coarser than that, if it is.
    pub clamp: Clamp,
    /// Before the budget.
    pub required: Mip,
    /// The part of `required` that is on screen, or about to be.
    pub soon: Mip,
    /// The part of that which is on screen.
    pub visible: Mip,
    /// The part of that which the bulk of a surface needs.
    pub bulk: Mip,
    /// The part of `soon` that is not fleeting.
    pub lasting: Mip,
    /// After the budget: from `required` to `floor`.
    pub desired: Mip,
    /// What a turn of the camera could need. Cached mips that are finer are stale.
    pub around: Mip,
    /// The finest level that the clamps allow, cached or not.
    pub ceiling: Mip,
    /// What is never dropped.
    pub floor: Mip,
    /// Its own LOD bias and its group's.
    pub bias: i8,
    pub kind: StreamType,
    pub priority: i8,
    pub role: GroupRole,
    pub forced: bool,
    /// Some of it is on screen, if only its tail.
    pub is_seen: bool,
    /// How its hidden and its visible mips rank.
    pub hidden_rank: Retention,
    pub visible_rank: Retention,
}

impl Decision {
    pub fn streams(&self) -> bool {
        self.kind != StreamType::NonStreaming
    }

    pub(in crate::plan) fn class_of(&self, level: Mip) -> Class {
        match level {
            _ if (self.soon..self.lasting).contains(&level) => Class::Fleeting.max(self.hidden_rank.into()),
            _ if level >= self.visible => self.visible_rank.into(),
            _ if level >= self.soon => Class::Soon.max(self.hidden_rank.into()),
            _ => self.hidden_rank.into(),
        }
    }
}
