//! Texture files: where their bytes are, what their headers say, and how their levels are decoded.
#![forbid(unsafe_code)]

#[cfg(feature = "basis")]
mod basis;
mod bc;
mod colour;
mod convert;
mod dds;
mod decode;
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
mod run;

pub use colour::ColourSpace;
pub(crate) use convert::{Swizzling, Target};
pub(crate) use decode::{decode, decoding_bytes};
pub(crate) use description::Decompress;
pub use format::Shape;
pub(crate) use format::Swizzle;
pub(crate) use header::{Basis, Extent, zeroed};
pub use header::{BasisCodec, Container, Header, Supercompression};
pub(crate) use origin::{FileVersion, Origin, Reader};
pub use origin::{ReadAt, Source};
pub(crate) use pieces::{Piece, PieceLimits, Region, pieces, smallest_piece};
pub(crate) use run::Run;
