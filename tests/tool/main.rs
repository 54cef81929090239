//! The `mipstream` tool, run as a user runs it, on files that the tests write.

mod anisotropy;
mod commands;
mod doctor;
mod flights;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod run;
mod scene;
mod system;
mod traces;
#[path = "../files/write.rs"]
mod write;
