//! The scheduler and the pool through the public API, in virtual time and with no GPU.

mod brim;
mod budget;
mod console;
mod game;
mod input;
mod loading;
mod need;
mod pool;
mod settings;
mod stats;
mod trace;
