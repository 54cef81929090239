//! The library on a real Vulkan driver, under the validation layer. Any message fails, and so does having no device.

mod asynchronous;
#[cfg(feature = "basis")]
mod corpus;
mod engines;
mod faults;
mod filtering;
mod formats;
mod guest;
mod memory;
mod need;
#[cfg(feature = "cook")]
mod packs;
mod paths;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod rig;
mod shaders;
mod sizes;
mod streaming;
mod swizzles;
#[path = "../turn/mod.rs"]
mod turn;
#[path = "../files/write.rs"]
mod write;
