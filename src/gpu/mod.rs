//! Everything that calls Vulkan: the heap, the staging buffer, images, copies and timelines.

mod allocators;
mod buffer;
mod context;
mod frames;
mod heap;
mod host;
mod host_copy;
mod images;
mod lane;
mod memory_type;
mod queues;
mod record;
mod staging;
mod support;
mod transfer;
mod waiting;

pub(crate) use buffer::Buffer;
pub(crate) use context::Context;
pub use context::{Gpu, Queue};
pub use frames::FrameSync;
pub(crate) use frames::Frames;
pub(crate) use heap::Heap;
pub use heap::{MemoryRange, PoolMemory};
#[cfg(feature = "wgpu-31")]
pub(crate) use host::Moment;
pub(crate) use host::{Bequest, Host};
pub(crate) use images::{EVERYTHING, ImageError, ImageId, Images};
pub(crate) use lane::Submitter;
pub(crate) use queues::Queueing;
pub(crate) use staging::StagingBuffer;
pub use support::DeviceSupport;
pub(crate) use transfer::{Batch, Keep, Transfer, Transfers};
