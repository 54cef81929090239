//! The scheduler and the pool through the public API, in virtual time and with no GPU.

mod brim;
mod pool;
