//! The library on a real Vulkan driver, under the validation layer. Any message fails, and so does having no device.

#[cfg(feature = "basis")]
mod corpus;
mod engines;
mod faults;
mod filtering;
mod formats;
mod memory;
mod need;
mod paths;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod rig;
mod shaders;
mod streaming;
mod swizzles;
#[path = "../files/write.rs"]
mod write;
