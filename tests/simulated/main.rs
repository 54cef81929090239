//! The scheduler and the pool through the public API, in virtual time and with no GPU.

mod brim;
mod budget;
mod console;
mod frugal;
mod game;
mod guest;
mod hardware;
mod input;
#[path = "../../src/cook/ktx.rs"]
mod ktx;
mod loading;
mod materials;
mod missing;
mod need;
mod pool;
mod reload;
mod settings;
mod showing;
mod situations;
mod stats;
mod stretch;
mod trace;
mod truth;
mod views;
mod waits;

// Where `ktx` expects them.
use mipstream::{Mip, Shape};
