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
        /// What happened.
        message: String,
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
            Self::HeldViews { bytes } => write!(
                f,
                "old views pin {bytes} of the pool, so textures lack mips; in each frame, drop or rebuild the bind groups \
                 of all `changed_views`, drawn or not"
            ),
        }
    }
}
