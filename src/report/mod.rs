//! What the streamer tells about itself: stats, events, per-texture reports and the console.
#![forbid(unsafe_code)]

pub(crate) mod console;
mod event;
mod stats;
mod texture;

pub use event::Event;
pub use stats::{ByStreamType, Stats};
pub use texture::{Lack, PoolRange, RangeUse, TextureReport};
