//! Things that happened, which the caller may want to log.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::{Bytes, Fault, TextureId};

/// Something that happened on a worker. Each also goes to `tracing`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A load or a change failed. The texture keeps the mips that it had.
    #[non_exhaustive]
    Failed {
        /// The texture.
        texture: TextureId,
        /// Its name.
        name: Arc<str>,
        /// What it was [added with](crate::World::add_texture_with_value), or 0.
        user_value: u64,
        /// The cause.
        fault: Fault,
        /// When it is tried again, unless that cannot help.
        retry_in: Option<Duration>,
    },
    /// A source has kept a request for a second longer than the disk's speed explains. Other textures go on, and
    /// this one does when the source answers.
    #[non_exhaustive]
    Stalled {
        /// The texture.
        texture: TextureId,
        /// Its name.
        name: Arc<str>,
        /// What it was [added with](crate::World::add_texture_with_value), or 0.
        user_value: u64,
        /// For how long.
        waited: Duration,
    },
    /// A file is faulty, and loads all the same.
    #[non_exhaustive]
    Warning {
        /// The texture.
        texture: TextureId,
        /// Its name.
        name: Arc<str>,
        /// What it was [added with](crate::World::add_texture_with_value), or 0.
        user_value: u64,
        /// What is wrong.
        message: String,
    },
    /// An allocation that must succeed did not fit.
    #[non_exhaustive]
    Panic {
        /// The allocation's size.
        needed: Bytes,
        /// Wanted mips are dropped for it. Otherwise, images are only moved.
        streams_out: bool,
    },
    /// On wgpu: old views that the renderer has kept keep textures from their mips. It is given once.
    #[non_exhaustive]
    HeldViews {
        /// What they pin of the pool.
        bytes: Bytes,
    },
    /// A texture that the console's `TrackTexture` names changed state.
    #[non_exhaustive]
    Tracked {
        /// The texture.
        texture: TextureId,
        /// Its name.
        name: Arc<str>,
        /// What it was [added with](crate::World::add_texture_with_value), or 0.
        user_value: u64,
        /// What happened.
        message: String,
    },
    /// The pool holds more than the system's budget leaves it, so the system may stall the process or move its memory.
    /// It is given each time that begins, on a device with `VK_EXT_memory_budget`.
    #[non_exhaustive]
    OverSystemBudget {
        /// What the pool holds.
        held: Bytes,
        /// The budget, less the process's other allocations.
        allowed: Bytes,
    },
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed { name, fault, .. } => write!(f, "{name}: {fault}"),
            Self::Stalled { name, waited, .. } => write!(f, "{name}: its source has not answered for {waited:.1?}"),
            Self::Warning { name, message, .. } | Self::Tracked { name, message, .. } => write!(f, "{name}: {message}"),
            Self::Panic { needed, streams_out: true } => {
                write!(f, "panic: dropping wanted mips to make room for {needed}")
            }
            Self::Panic { needed, .. } => write!(f, "panic: defragmenting to make room for {needed}"),
            Self::OverSystemBudget { held, allowed } => write!(
                f,
                "the pool holds {held}, and the system's budget leaves it {allowed}; only a pool with `elastic_pool` and \
                 `follow_memory_budget` gives memory back"
            ),
            Self::HeldViews { bytes } => write!(
                f,
                "old views pin {bytes} of the pool, so textures lack mips; in each frame, drop or rebuild the bind groups \
                 of all `changed_views`, drawn or not"
            ),
        }
    }
}
