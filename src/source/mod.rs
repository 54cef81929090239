//! Texture files: where their bytes are, what their headers say, and how their levels are decoded.
#![forbid(unsafe_code)]

#[cfg(feature = "basis")]
mod basis;
mod bc;
mod colour;
mod convert;
mod dds;
mod description;
mod format;
mod header;
mod inflate;
mod ktx;
mod masks;
mod meaning;
mod origin;
mod pieces;
mod reorder;

pub use colour::ColourSpace;
pub(crate) use convert::{StoredLevel, Swizzling, Target};
pub(crate) use description::Decompress;
pub use format::Shape;
pub(crate) use format::Swizzle;
pub use header::{BasisCodec, Container, Header, Supercompression};
pub(crate) use header::{Extent, zeroed};
pub(crate) use inflate::inflate;
pub(crate) use origin::{FileVersion, Origin, Reader};
pub use origin::{ReadAt, Source};
pub(crate) use pieces::{Piece, PieceLimits, Region, pieces, smallest_piece};
