//! Texture files: where their bytes are, what their headers say, and how their levels are decoded.
#![forbid(unsafe_code)]

mod bc;
mod chunks;
mod colour;
mod convert;
mod dds;
mod decode;
mod description;
#[cfg(test)]
pub(crate) mod fixture;
mod format;
mod header;
mod ktx;
mod masks;
mod meaning;
mod origin;
mod pack;
mod pieces;
mod public;
mod reorder;
mod request;
mod run;

pub(crate) use chunks::{Chunk, Coding, Encoded, Sequence, Span};
pub use colour::ColourSpace;
pub(crate) use convert::{Swizzling, Target};
pub(crate) use decode::{Advance, Output, Stream, Supply, Workspace};
pub(crate) use description::Description;
pub use format::Shape;
pub(crate) use format::Swizzle;
pub(crate) use header::{Basis, Extent, zeroed};
pub use header::{BasisCodec, Container, Header, Supercompression};
pub use origin::ReadAt;
pub(crate) use origin::{FileVersion, Origin, Reader};
pub use pack::Pack;
pub(crate) use pack::PackEntry;
#[cfg(any(feature = "cook", test))]
pub(crate) use pack::write::{compress, write_pack};
pub(crate) use pieces::{Piece, PieceLimits, Region};
pub use public::Source;
pub(crate) use request::Destination;
pub use request::{AsyncReadAt, ReadId, ReadPriority, ReadRequest};
pub(crate) use run::Run;
