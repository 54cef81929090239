//! The life of a mip change, the threads that carry it, and the public types that start it.

mod backend;
mod blocking;
mod choices;
mod dispatcher;
mod engine;
mod image_sizes;
mod loans;
mod mailbox;
mod real;
mod shared;
mod simulated;
mod simulation;
mod streamer;
#[cfg(test)]
mod tests;
mod ticket;
mod trace;
mod views;
mod world;

pub use blocking::{LoadReport, Shortfall};
pub use image_sizes::ImageSizes;
#[cfg(feature = "wgpu-31")]
pub(crate) use loans::Loan;
pub use simulated::Hardware;
pub use simulation::Simulation;
pub use streamer::{Frame, Streamer};
pub use ticket::{Prestream, Progress, Ticket, TicketStatus};
pub use trace::Trace;
pub use views::{TextureView, ViewChange};
pub use world::{Reservation, World};
