//! The plain Vulkan that any renderer has already: a device, buffers, images, pipelines and frames in flight.
//!
//! The tool, the tests and the benchmarks use it too.

pub mod device;
mod pacing;
mod pipeline;
mod readback;
pub mod resources;
mod surface;

pub use device::{Device, Owned};
pub use pacing::{Pacer, PresentSync};
pub use pipeline::{Depth, Layout, PipelineSpec, Target};
pub use readback::Readback;
pub use resources::{Buffer, Image};
pub use surface::{Presentable, Surface};
