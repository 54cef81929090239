#![doc = include_str!("../docs/tour.md")]
//!
//! In Rust, those steps are [`Streamer::new`], [`World::add_texture`], [`World::add_use`], [`Streamer::update`] with
//! [`Streamer::changed_views`], and [`Streamer::submitted`]. The manual is in the crate's `docs` folder: start with
//! `concepts.md`, and then `guide.md`.
//!
//! - [`Settings`] holds all that can be tuned, and [`Stats`], [`TextureReport`] and [`Streamer::console`] tell what
//!   is going on. [`Streamer::choices`] tells which paths it took on this driver.
//! - A [`ShaderTable`] adds bindless views, fade-in, GPU feedback and debug views.
//! - A [`Simulation`] runs the same scheduler with no GPU, and a [`Trace`] replays a recorded game on one.
//!
//! | feature | what it adds |
//! | --- | --- |
//! | `libzstd` (default) | Zstandard by libzstd, which needs a C compiler; without it, by a slower Rust decoder |
//! | `basis` | Basis Universal (ETC1S and UASTC) files |
//! | `cook` | the module `cook`, which turns pictures into KTX2 and textures into packs |
//! | `gpu-allocator`, `vk-mem` | the pool's memory from that allocator; see [`PoolMemory`] |
//! | `wgpu-31` | the module `wgpu_31`, for renderers on wgpu 31 |
//! | `cli`, `viewer` | the `mipstream` tool, and its window |

mod choice;
#[cfg(feature = "cook")]
pub mod cook;
mod error;
mod gpu;
mod handle;
mod io;
mod plan;
mod pool;
mod report;
mod settings;
mod source;
mod stream;
mod table;
mod units;
#[cfg(feature = "wgpu-31")]
pub mod wgpu_31;
mod workers;

pub use ash::{self, vk};
pub use choice::Choice;
pub use error::{Error, Fault, Result};
pub use gpu::{DeviceSupport, FrameSync, Gpu, MemoryRange, PoolMemory, Queue};
pub use handle::{GameFrame, LevelId, MaterialId, TextureId, UseId};
pub use io::IoBackend;
pub use plan::{
    Bounds, Clamp, GroupId, MeshMeasure, MeshPart, Projection, Retention, Rule, StreamType, TextureOptions, Use,
    UvStretch, View, Visibility,
};
pub use report::{ByStreamType, Event, Lack, PoolRange, RangeUse, Stats, TextureReport};
pub use settings::{Group, GroupRole, HostBytes, IoMode, Settings, StagingMode};
pub use source::{
    AsyncReadAt, BasisCodec, ColourSpace, Container, Header, Pack, ReadAt, ReadId, ReadPriority, ReadRequest, Shape,
    Source, Supercompression,
};
pub use stream::{
    Frame, Hardware, ImageSizes, LoadReport, Prestream, Progress, Reservation, Shortfall, Simulation, Streamer,
    TextureView, Ticket, TicketStatus, Trace, ViewChange, World,
};
pub use table::{DEBUG_GLSL, DebugView, GLSL, HLSL, ShaderTable, TableOptions};
pub use units::{Bytes, Mip, ParseBytesError};
pub use workers::{Job, JobKind, Workers};

#[cfg(doctest)]
#[doc = include_str!("../docs/guide.md")]
#[doc = include_str!("../docs/recipes.md")]
#[doc = include_str!("../docs/console.md")]
#[doc = include_str!("../docs/engines.md")]
#[doc = include_str!("../docs/drivers.md")]
#[doc = include_str!("../docs/shaders.md")]
#[doc = include_str!("../README.md")]
struct Manual;
