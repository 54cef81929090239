//! What a plan decides for one texture.

use super::need::claim::StreamType;
use super::need::clamps::Clamp;
use super::worth::Class;
use crate::{GroupRole, Mip};

/// From fine to coarse: `ceiling` ≤ `required` ≤ `soon` ≤ `visible` ≤ `floor`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Decision {
    /// What is claimed, before the clamps.
    pub unclamped: Mip,
    /// What makes `required` coarser than that, if it is.
    pub clamp: Clamp,
    /// The finest level that the clamps allow, claimed or cached.
    pub ceiling: Mip,
    /// What is claimed.
    pub required: Mip,
    /// The part of `required` that is on screen, or about to be.
    pub soon: Mip,
    /// The part of that which is on screen.
    pub visible: Mip,
    /// What is never dropped.
    pub floor: Mip,
    /// What the budget has room for, claimed or cached.
    pub kept: Mip,
    /// Its own LOD bias and its group's.
    pub bias: i8,
    pub kind: StreamType,
    pub priority: i8,
    pub role: GroupRole,
    pub forced: bool,
    /// Some of it is on screen, if only its tail.
    pub is_seen: bool,
    /// A limit keeps it from what the screen needs.
    pub is_clamped: bool,
    pub is_small: bool,
}

impl Decision {
    pub fn streams(&self) -> bool {
        self.kind != StreamType::NonStreaming
    }

    /// The part of what is claimed that the budget has room for.
    pub fn desired(&self) -> Mip {
        self.kept.max(self.required)
    }

    pub fn is_protected(&self) -> bool {
        self.forced || self.role == GroupRole::Terrain
    }

    /// `None` for a level that is not claimed.
    #[inline]
    pub fn class_of(&self, level: Mip) -> Option<Class> {
        let (is_pressing, is_character) = (level >= self.soon, self.role == GroupRole::Character);
        Some(match (level >= self.visible, is_pressing) {
            _ if level < self.required => return None,
            (_, true) if self.is_protected() => Class::VisibleProtected,
            (true, _) if self.is_clamped => Class::VisibleClamped,
            (true, _) if is_character => Class::VisibleCharacter,
            (true, _) => Class::Visible,
            (_, true) => Class::Soon,
            _ if self.is_protected() => Class::HiddenProtected,
            _ if is_character => Class::HiddenCharacter,
            _ if self.is_small => Class::HiddenSmall,
            _ => Class::Hidden,
        })
    }
}
