//! Brings headers and mips from their sources, through staging memory, to their copies.

mod load;
mod opener;
mod reads;
mod watch;

pub(super) use load::Load;
pub(super) use opener::Opener;
pub(super) use reads::{Disk, LoadKey, Reads, Throttle, Traffic};
