//! What a file's header says, in terms that do not depend on its container.

use serde::{Deserialize, Serialize};

use super::format::{Shape, Swizzle};
use super::meaning::Meaning;
use super::{dds, ktx, pack};
use crate::{Bytes, Fault, Mip};

/// Enough for any DDS header, and for a KTX2 file's level index and usual metadata.
const PREFIX: u64 = 4096;
/// A decoder may have to hold a whole level in host memory.
const MAX_PACKED_LEVEL: Bytes = Bytes::mib(1024);

/// A texture file's container.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Container {
    /// KTX 2.
    Ktx2,
    /// DDS with the legacy header.
    Dds,
    /// DDS with the DX10 header.
    DdsDx10,
    /// None: [`Source::with_levels`](crate::Source::with_levels) describes it.
    Described,
    /// It is one texture of a [`Pack`](crate::Pack).
    Pack,
}

/// Lossless compression around each level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Supercompression {
    /// Zstandard.
    Zstandard,
    /// zlib.
    Zlib,
    /// Your own, from [`Source::with_packed_levels`](crate::Source::with_packed_levels).
    Custom,
}

/// A Basis Universal codec.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BasisCodec {
    /// ETC1S, with BasisLZ.
    Etc1s,
    /// UASTC, 4×4 LDR.
    Uastc,
}

/// A range of a source's bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub offset: u64,
    pub len: u64,
}

impl From<&std::ops::Range<u64>> for Extent {
    fn from(bytes: &std::ops::Range<u64>) -> Self {
        Self { offset: bytes.start, len: bytes.end.saturating_sub(bytes.start) }
    }
}

impl Extent {
    pub fn end(self) -> u64 {
        self.offset.saturating_add(self.len)
    }

    /// The bytes of `part`, which lies within it, given its own.
    pub fn part_of(self, bytes: &[u8], part: Self) -> &[u8] {
        &bytes[(part.offset - self.offset) as usize..][..part.len as usize]
    }

    /// It, in parts of up to `size`.
    pub fn parts(self, size: u64) -> impl Iterator<Item = Self> {
        let starts = (self.offset..self.end()).step_by(size.max(1) as usize);
        starts.map(move |offset| Self { offset, len: size.max(1).min(self.end() - offset) })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Basis {
    pub codec: BasisCodec,
    pub is_srgb: bool,
    pub has_alpha: bool,
    /// The data format descriptor, and the codebooks of ETC1S.
    pub descriptor: Extent,
    pub global_data: Extent,
}

/// What a texture's header says. [`Source::inspect`](crate::Source::inspect) reads it without a device.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Header {
    pub(crate) container: Container,
    pub(crate) shape: Shape,
    pub(crate) swizzle: Swizzle,
    pub(crate) supercompression: Option<Supercompression>,
    pub(crate) basis: Option<Basis>,
    /// In KTX2 a whole level; in DDS the level of the first layer.
    pub(crate) levels: Vec<Extent>,
    /// In DDS, the distance from a level to the same level of the next layer or face.
    pub(crate) layer_stride: Option<u64>,
    pub(crate) warning: Option<String>,
    /// Streaming does not depend on it.
    #[serde(skip)]
    pub(crate) meaning: Meaning,
}

/// Fills a buffer from an offset of the source.
pub(crate) type ReadExact<'a> = &'a dyn Fn(u64, &mut [u8]) -> Result<(), Fault>;

pub(crate) fn read_extent(read: ReadExact<'_>, extent: Extent) -> Result<Vec<u8>, Fault> {
    let mut bytes = zeroed(extent.len)?;
    read(extent.offset, &mut bytes)?;
    Ok(bytes)
}

/// A buffer whose size came from a file, so that running out of memory is a fault and not an abort.
pub(crate) fn zeroed(len: u64) -> Result<Vec<u8>, Fault> {
    let bytes = usize::try_from(len).ok().and_then(|len| bytemuck::allocation::try_zeroed_vec(len).ok());
    bytes.ok_or_else(|| std::io::Error::from(std::io::ErrorKind::OutOfMemory).into())
}

impl Header {
    /// Tells the container by its content, and reads its header.
    pub(crate) fn parse(len: u64, most: Bytes, read: ReadExact<'_>) -> Result<Self, Fault> {
        let prefix = read_extent(read, Extent { offset: 0, len: len.min(PREFIX) })?;
        let unsupported = |advice: &str| Err(Fault::Unsupported(advice.into()));
        let header = match prefix.as_slice() {
            [0xAB, b'K', b'T', b'X', b' ', b'2', ..] => ktx::parse(&prefix, len, most, read)?,
            [b'D', b'D', b'S', b' ', ..] => dds::parse(&prefix, len)?,
            [0xAB, b'K', b'T', b'X', b' ', b'1', ..] => {
                return unsupported("KTX 1 is not supported; convert it to KTX2 with `ktx2ktx2`");
            }
            [0x89, b'P', b'N', b'G', ..] | [0xFF, 0xD8, 0xFF, ..] => {
                return unsupported("PNG and JPEG have no mips to stream; convert it with `mipstream cook`");
            }
            _ if prefix.starts_with(pack::MAGIC) => {
                return unsupported("it is a pack of textures; open it with `Pack::open`, and take one by its name");
            }
            _ if prefix.len() < 6 => return Err(Fault::CutShort),
            _ => return unsupported("it is neither KTX2 nor DDS; export it as one of those"),
        };
        header.check_packed_size().map(|()| header)
    }

    pub(super) fn check_packed_size(&self) -> Result<(), Fault> {
        let largest = self.levels.iter().map(|level| Bytes(level.len)).fold(self.shape.level_bytes(Mip(0)), Ord::max);
        let is_indivisible = self.basis.is_some() || self.supercompression == Some(Supercompression::Custom);
        if (is_indivisible || self.is_packed() && self.container != Container::Pack) && largest > MAX_PACKED_LEVEL {
            let limit = format!("a compressed level of {largest} is over the limit of {MAX_PACKED_LEVEL}");
            return Err(Fault::Unsupported(format!("{limit}; export it without supercompression")));
        }
        Ok(())
    }

    /// The header of a KTX2 file of this shape, had it been written.
    pub(crate) fn imagined(shape: Shape) -> Result<Self, Fault> {
        shape.validate()?;
        Ok(Self {
            container: Container::Ktx2,
            shape,
            swizzle: Swizzle::IDENTITY,
            supercompression: None,
            basis: None,
            levels: ktx::level_layout(&shape, PREFIX / 8),
            layer_stride: None,
            warning: None,
            meaning: Meaning::default(),
        })
    }

    /// The container.
    pub fn container(&self) -> Container {
        self.container
    }

    /// The texture as stored. A Basis file's format is given as 4×4 ASTC; a device picks the real one.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Where the view takes red, green, blue and alpha from, as four of `rgba01`.
    pub fn swizzle(&self) -> [char; 4] {
        self.swizzle.0.map(char::from)
    }

    /// The lossless compression around each level.
    pub fn supercompression(&self) -> Option<Supercompression> {
        self.supercompression
    }

    /// The Basis Universal codec, if the texels need transcoding.
    pub fn basis_codec(&self) -> Option<BasisCodec> {
        self.basis.as_ref().map(|basis| basis.codec)
    }

    /// What a level takes in the file, with all its layers and faces.
    pub fn stored_bytes(&self, level: Mip) -> Bytes {
        let copies = if self.layer_stride.is_some() { self.shape.images().into() } else { 1 };
        Bytes(self.levels.get(level.index()).map_or(0, |extent| extent.len * copies))
    }

    /// Whether levels go from disk to the device with no work by the CPU, given a device that has the format.
    pub fn is_zero_copy(&self) -> bool {
        let alignment = self.shape.block().copy_alignment();
        // In a container, the other levels follow from the first.
        let placed = if self.container == Container::Described { &self.levels[..] } else { &self.levels[..1] };
        let is_aligned = placed.iter().all(|level| level.offset.is_multiple_of(alignment));
        // The CPU reads all of a pack's texels, for their checksums.
        !self.is_packed() && alignment.is_power_of_two() && is_aligned && self.container != Container::Pack
    }

    /// What is wrong with the file, or what a shader has to know of it, if it loads all the same. A streamer gives the
    /// same text in an [`Event::Warning`](crate::Event::Warning).
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    pub(crate) fn is_packed(&self) -> bool {
        self.supercompression.is_some() || self.basis.is_some()
    }
}
