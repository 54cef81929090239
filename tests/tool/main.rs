//! The `mipstream` tool, run as a user runs it, on files that the tests write.

mod anisotropy;
mod commands;
mod cooking;
mod doctor;
mod flights;
mod gltf;
mod materials;
mod pictures;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod run;
mod scene;
mod system;
mod tours;
mod traces;
#[path = "../files/write.rs"]
mod write;
