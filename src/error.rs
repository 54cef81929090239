//! What can go wrong: [`Error`] for a call, [`Fault`] for one texture.

use std::io;

use ash::vk;

use crate::Bytes;

/// The result of a call into this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A texture could not be read.
    #[error("{name}: {fault}")]
    #[non_exhaustive]
    Texture {
        /// The source's name.
        name: String,
        /// The cause.
        fault: Fault,
    },
    /// A setting is unknown, malformed, or impossible beside another.
    #[error("setting `{key}`: {reason}")]
    #[non_exhaustive]
    Setting {
        /// The setting's name.
        key: String,
        /// What is wrong with it.
        reason: String,
    },
    /// An argument or a file is not valid. The call changed nothing.
    #[error("{0}")]
    InvalidInput(String),
    /// The handle's texture, material, use or level was removed.
    #[error("the handle is stale: what it named has been removed")]
    StaleHandle,
    /// The call belongs between frames.
    #[error("a frame is open; call `submitted` or `skip_frame` first")]
    FrameOpen,
    /// The call belongs inside a frame.
    #[error("no frame is open; call `update` first")]
    NoFrameOpen,
    /// Not even a panic can make room for this many bytes. Nothing else was harmed.
    #[error("the pool has no room for {0}, even with every streaming mip dropped; use a larger pool")]
    OutOfMemory(Bytes),
    /// A panic could not finish within [`Settings::load_time_limit`](crate::Settings::load_time_limit).
    #[error("a panic did not finish within load_time_limit; a read or a transfer is stalled")]
    TimedOut,
    /// The named Vulkan call failed.
    #[error("{0} failed with {1:?}")]
    Vulkan(&'static str, vk::Result),
    /// The device lacks something that is required.
    #[error("{0}")]
    Unsupported(String),
    /// The operating system refused a thread, a ring or a file.
    #[error("{0}")]
    System(String),
    /// The device was lost. Drop the streamer, and make another on a new device.
    #[error("the Vulkan device was lost")]
    DeviceLost,
    /// A worker thread panicked. Drop the streamer.
    #[error("a streaming worker panicked: {0}")]
    WorkerPanicked(String),
    /// The [`Streamer`](crate::Streamer) behind this handle was dropped.
    #[error("the streamer has been dropped")]
    Closed,
    /// The call would pass a [limit](crate::Settings::with_limits) of the fixed mode. It changed nothing.
    #[error("host memory is fixed, and {0}")]
    LimitReached(String),
}

impl Error {
    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::InvalidInput(reason.into())
    }

    pub(crate) fn setting(key: &str, reason: impl Into<String>) -> Self {
        Self::Setting { key: key.into(), reason: reason.into() }
    }

    pub(crate) fn system(what: &str) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::System(format!("{what}: {error}"))
    }

    pub(crate) fn vulkan(call: &'static str) -> impl FnOnce(vk::Result) -> Self {
        move |result| match result {
            vk::Result::ERROR_DEVICE_LOST => Self::DeviceLost,
            _ => Self::Vulkan(call, result),
        }
    }
}

/// Why one texture could not be loaded or changed. Other textures are not affected.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Opening or reading the source failed.
    #[error("cannot be read: {1}")]
    Io(io::ErrorKind, String),
    /// The source ends before its texels do.
    #[error("the file is cut short; copy or export it again")]
    CutShort,
    /// The file was replaced or written to after its header was read.
    #[error("the file changed while in use; reload it with `World::replace_source`")]
    Changed,
    /// The header or the compressed data is not valid.
    #[error("the file is damaged ({0}); export it again")]
    Malformed(String),
    /// A valid file of a kind that this crate or this device cannot load. The text says what to do.
    #[error("{0}")]
    Unsupported(String),
    /// The named Vulkan call failed.
    #[error("{0} failed with {1:?}")]
    Vulkan(&'static str, vk::Result),
    /// The pool has no room for the mips that must always be resident.
    #[error("the pool has no room for the {0} that it must keep resident; use a larger pool")]
    OutOfMemory(Bytes),
}

impl Fault {
    pub(crate) fn malformed(reason: impl ToString) -> Self {
        Self::Malformed(reason.to_string())
    }

    /// Trying again cannot help.
    pub(crate) fn is_permanent(&self) -> bool {
        matches!(self, Self::Malformed(_) | Self::Unsupported(_))
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error.kind(), error.to_string())
    }
}

/// Runs `work`, and gives the message if it panics. What it was working on may then only be dropped.
pub(crate) fn catch_crash<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).map_err(|payload| {
        let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
        text.unwrap_or("no message").to_owned()
    })
}

/// A crash in a decoder, or in the caller's own source, is that one texture's fault.
pub(crate) fn contained<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_crash(work).map_err(|message| Fault::malformed(format!("reading it panicked: {message}")))?
}
