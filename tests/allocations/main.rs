//! What the streamer costs the process. It is a program of its own, whose tests take turns, so that no other test's
//! threads or memory are counted.

mod counter;
mod fixed;
mod frames;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
#[cfg(target_os = "linux")]
mod threads;
#[path = "../turn/mod.rs"]
mod turn;
#[path = "../files/write.rs"]
mod write;
