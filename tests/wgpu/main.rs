//! Streaming into wgpu, under the validation layer. Any message fails, and so does having no device.

mod formats;
mod lifetimes;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod rig;
#[path = "../turn/mod.rs"]
mod turn;
#[path = "../files/write.rs"]
mod write;
