//! Brings headers and mips from their sources, through staging memory, to their copies.

mod buffers;
mod disk;
mod load;
mod neighbours;
mod opener;
mod quota;
mod reads;
mod streaming;
mod watch;

pub(super) use disk::{Disk, Throttle, Traffic};
pub(super) use load::Load;
pub(super) use opener::Opener;
pub(super) use reads::{LoadKey, Reads};
