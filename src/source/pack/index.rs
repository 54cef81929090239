//! A pack's index: reading it, checking it, and its records as bytes.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use ash::vk::Format;

use super::MAGIC;
use crate::source::description::check_dimensions;
use crate::source::header::{ReadExact, read_extent};
use crate::source::meaning::Meaning;
use crate::source::{Basis, BasisCodec, Container, Extent, FileVersion, Header, Shape, Swizzle};
use crate::{Bytes, Fault, Mip};

pub(super) const VERSION: u32 = 1;
/// The magic, the version, the count of textures, and the size of the whole index.
pub(super) const PREAMBLE: usize = 24;
pub(super) const MOST_TEXTURES: usize = 1 << 20;
pub(super) const LARGEST_INDEX: Bytes = Bytes::mib(1024);
pub(super) const LONGEST_NAME: usize = 1024;
const LARGEST_CHUNK: u32 = 1 << 20;
const LARGEST_TABLE: u64 = 16 << 20;
/// Chunks that are no further apart are read together.
pub(super) const LARGEST_PADDING: u64 = 4096;

pub(super) fn checksum(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

/// A fuzzer cannot guess a checksum, and would never get past one.
pub(super) fn has_checksum(bytes: &[u8], expected: u64) -> bool {
    cfg!(fuzzing) || checksum(bytes) == expected
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Method {
    #[default]
    Plain = 0,
    Zstandard = 1,
    /// The same, of blocks of 8 or 16 bytes whose fields are split.
    Split8 = 2,
    Split16 = 3,
}

impl Method {
    /// The size of the blocks that it splits.
    pub fn block(self) -> Option<usize> {
        [None, None, Some(8), Some(16)][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct StoredChunk {
    pub stored: Extent,
    /// Its part of its texture's unpacked bytes.
    pub unpacked: Extent,
    pub checksum: u64,
    pub method: Method,
}

pub(super) struct Texture {
    pub name: Arc<str>,
    /// Its levels are ranges of its unpacked bytes.
    pub header: Arc<Header>,
    pub chunks: Range<usize>,
}

pub(super) struct Index {
    pub textures: Vec<Texture>,
    pub chunks: Vec<StoredChunk>,
    by_name: Vec<usize>,
    /// Of the pack as it was opened.
    pub size: u64,
    pub version: FileVersion,
}

/// Lays out a texture's unpacked bytes: its Basis tables, and then its levels from the coarsest. Of the extents in
/// `header`, only the lengths of those tables and of ETC1S levels count.
pub(super) fn laid_out(mut header: Header) -> Header {
    let (shape, mut end) = (header.shape, 0u64);
    let alignment = if header.basis.is_some() { 1 } else { shape.block().copy_alignment() };
    let mut place = |len| {
        let extent = Extent { offset: end.next_multiple_of(alignment), len };
        end = extent.end();
        extent
    };
    let is_etc1s = header.basis_codec() == Some(BasisCodec::Etc1s);
    if let Some(basis) = &mut header.basis {
        basis.descriptor = place(basis.descriptor.len);
        basis.global_data = place(if is_etc1s { basis.global_data.len } else { 0 });
    }
    for (level, extent) in (0..shape.levels).map(Mip).zip(&mut header.levels).rev() {
        *extent = place(if is_etc1s { extent.len } else { shape.level_bytes(level).0 });
    }
    Header { container: Container::Pack, supercompression: None, layer_stride: None, ..header }
}

fn wrong(why: &str) -> Fault {
    Fault::malformed(format!("its index {why}"))
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn bytes(&mut self, len: usize) -> Result<&'a [u8], Fault> {
        self.0.split_off(..len).ok_or_else(|| wrong("ends early"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        self.bytes(N).map(|bytes| std::array::from_fn(|index| bytes[index]))
    }

    fn u32(&mut self) -> Result<u32, Fault> {
        self.array().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Result<u64, Fault> {
        self.array().map(u64::from_le_bytes)
    }

    fn text(&mut self) -> Result<&'a str, Fault> {
        let len = self.u32()? as usize;
        std::str::from_utf8(self.bytes(len)?).map_err(|_| wrong("has text that is not UTF-8"))
    }

    fn header(&mut self) -> Result<Header, Fault> {
        let warning = Some(self.text()?).filter(|text| !text.is_empty()).map(str::to_owned);
        let (format, extent, layers) = (self.u32()?, [self.u32()?, self.u32()?, self.u32()?], self.u32()?);
        let [dimensions, faces, levels, flags, codec] = self.array()?;
        let [is_array, u, v, w, is_premultiplied, is_srgb, has_alpha] =
            std::array::from_fn(|bit| flags >> bit & 1 == 1);
        let format = Format::from_raw(format.cast_signed());
        let shape = Shape { format, extent, dimensions, is_array, layers, faces: faces.into(), levels };
        shape.validate()?;
        check_dimensions(&shape).map_err(Fault::Malformed)?;
        let swizzle = Swizzle::parse(self.bytes(4)?).ok_or_else(|| wrong("has an unknown swizzle"))?;
        let codecs = [None, Some(BasisCodec::Etc1s), Some(BasisCodec::Uastc)];
        let codec = *codecs.get(usize::from(codec)).ok_or_else(|| wrong("has an unknown codec"))?;
        let mut length = || self.u32().map(|len| Extent { offset: 0, len: len.into() });
        let mut basis = None;
        if let Some(codec) = codec {
            let (descriptor, global_data) = (length()?, length()?);
            if format != Format::ASTC_4X4_UNORM_BLOCK || descriptor.len.max(global_data.len) > LARGEST_TABLE {
                return Err(wrong("has an impossible Basis texture"));
            }
            basis = Some(Basis { codec, is_srgb, has_alpha, descriptor, global_data });
        }
        let level = |_| if codec == Some(BasisCodec::Etc1s) { length() } else { Ok(Extent::default()) };
        let header = laid_out(Header {
            container: Container::Pack,
            shape,
            swizzle,
            supercompression: None,
            basis,
            levels: (0..levels).map(level).collect::<Result<_, _>>()?,
            layer_stride: None,
            warning,
            meaning: Meaning { flipped: [u, v, w], is_premultiplied },
        });
        if header.levels.iter().any(|level| level.len == 0) {
            return Err(wrong("has an empty level"));
        }
        header.check_packed_size().map(|()| header)
    }

    /// Adds the chunks of the texture that has this header.
    fn chunks(&mut self, header: &Header, chunks: &mut Vec<StoredChunk>) -> Result<(), Fault> {
        let mut last = None::<StoredChunk>;
        for _ in 0..self.u32()? {
            let (offset, len, size, checksum, [method]) =
                (self.u64()?, self.u32()?, self.u32()?, self.u64()?, self.array()?);
            let methods = [Method::Plain, Method::Zstandard, Method::Split8, Method::Split16];
            let method = *methods.get(usize::from(method)).ok_or_else(|| wrong("has an unknown compression"))?;
            let start = last.map_or(0, |last| last.unpacked.end());
            let follows = last.is_none_or(|last| match offset.checked_sub(last.stored.end()) {
                Some(gap) => gap <= LARGEST_PADDING || header.levels.iter().any(|level| level.offset == start),
                None => false,
            });
            let has_its_size = (1..=LARGEST_CHUNK).contains(&size)
                && if method == Method::Plain { len == size } else { (1..=size).contains(&len) }
                && (size as usize).is_multiple_of(method.block().unwrap_or(1));
            if !follows || !has_its_size || offset >= u64::MAX >> 2 {
                return Err(wrong("has an impossible chunk"));
            }
            let (stored, unpacked) = (Extent { offset, len: len.into() }, Extent { offset: start, len: size.into() });
            chunks.push(*last.insert(StoredChunk { stored, unpacked, checksum, method }));
        }
        let is_whole = last.is_some_and(|last| last.unpacked.end() == header.levels[0].end());
        is_whole.then_some(()).ok_or_else(|| wrong("has chunks that do not add up to their texture"))
    }
}

impl Index {
    pub fn read(size: u64, version: FileVersion, read: ReadExact<'_>) -> Result<Self, Fault> {
        let preamble = read_extent(read, Extent { offset: 0, len: size.min(PREAMBLE as u64) })?;
        let Some(mut cursor) = preamble.strip_prefix(MAGIC).map(Cursor) else {
            return Err(Fault::Unsupported("it is not a pack; make one with `mipstream pack`".into()));
        };
        let format = cursor.u32().or(Err(Fault::CutShort))?;
        if format > VERSION {
            let known = format!("this mipstream reads up to version {VERSION}");
            return Err(Fault::Unsupported(format!("it is a pack of version {format}, and {known}; update mipstream")));
        }
        let (count, len) = cursor.u32().ok().zip(cursor.u64().ok()).ok_or(Fault::CutShort)?;
        if format == 0 || count as usize > MOST_TEXTURES || !(PREAMBLE as u64 + 8..=LARGEST_INDEX.0).contains(&len) {
            return Err(wrong("has an impossible size"));
        } else if len > size {
            return Err(Fault::CutShort);
        }
        let bytes = read_extent(read, Extent { offset: 0, len })?;
        let is_intact = |(records, sum): &(&[u8], &[u8; 8])| has_checksum(records, u64::from_le_bytes(**sum));
        let (records, _) = bytes.split_last_chunk().filter(is_intact).ok_or_else(|| wrong("fails its checksum"))?;

        let (mut cursor, mut headers) = (Cursor(&records[PREAMBLE..]), HashSet::<Arc<Header>>::new());
        let (mut textures, mut chunks) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let name = Some(cursor.text()?).filter(|name| name.len() <= LONGEST_NAME);
            let (name, header, first) =
                (name.ok_or_else(|| wrong("has too long a name"))?, cursor.header()?, chunks.len());
            cursor.chunks(&header, &mut chunks)?;
            let header = headers.get(&header).cloned().unwrap_or_else(|| Arc::new(header));
            headers.insert(header.clone());
            textures.push(Texture { name: name.into(), header, chunks: first..chunks.len() });
        }
        let mut by_name = Vec::from_iter(0..textures.len());
        by_name.sort_by_key(|&number| &textures[number].name);
        if by_name.array_windows().any(|&[a, b]| textures[a].name == textures[b].name) {
            return Err(wrong("has a name twice"));
        }
        textures.shrink_to_fit();
        chunks.shrink_to_fit();
        Ok(Self { textures, chunks, by_name, size, version })
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        let place = self.by_name.binary_search_by_key(&name, |&number| &self.textures[number].name).ok()?;
        Some(self.by_name[place])
    }
}

/// An index of these textures. Its size does not depend on where their chunks are.
#[cfg(any(feature = "cook", test))]
pub(super) fn to_bytes<'a>(
    textures: impl ExactSizeIterator<Item = (&'a str, &'a Header, &'a [StoredChunk])>,
) -> Vec<u8> {
    fn words(bytes: &mut Vec<u8>, words: impl IntoIterator<Item = u64>) {
        bytes.extend(words.into_iter().flat_map(|word| (word as u32).to_le_bytes()));
    }
    let mut bytes = MAGIC.to_vec();
    words(&mut bytes, [VERSION.into(), textures.len() as u64, 0, 0]);
    for (name, header @ Header { shape, basis, meaning, .. }, chunks) in textures {
        for text in [name, header.warning().unwrap_or_default()] {
            words(&mut bytes, [text.len() as u64]);
            bytes.extend(text.as_bytes());
        }
        let ([width, height, depth], [u, v, w]) = (shape.extent, meaning.flipped);
        words(&mut bytes, [shape.format.as_raw().cast_unsigned(), width, height, depth, shape.layers].map(u64::from));
        let (is_srgb, has_alpha) = basis.as_ref().map_or((false, false), |basis| (basis.is_srgb, basis.has_alpha));
        let flags = [shape.is_array, u, v, w, meaning.is_premultiplied, is_srgb, has_alpha];
        let flags = flags.into_iter().rev().fold(0, |flags, flag| flags << 1 | u8::from(flag));
        let codec = header.basis_codec().map_or(0, |codec| if codec == BasisCodec::Etc1s { 1 } else { 2 });
        bytes.extend([shape.dimensions, shape.faces as u8, shape.levels, flags, codec]);
        bytes.extend(header.swizzle.0);
        words(&mut bytes, basis.iter().flat_map(|basis| [basis.descriptor.len, basis.global_data.len]));
        words(&mut bytes, header.levels.iter().filter(|_| codec == 1).map(|level| level.len));
        words(&mut bytes, [chunks.len() as u64]);
        for chunk in chunks {
            bytes.extend(chunk.stored.offset.to_le_bytes());
            words(&mut bytes, [chunk.stored.len, chunk.unpacked.len]);
            bytes.extend(chunk.checksum.to_le_bytes());
            bytes.push(chunk.method as u8);
        }
    }
    let len = bytes.len() as u64 + 8;
    bytes[PREAMBLE - 8..PREAMBLE].copy_from_slice(&len.to_le_bytes());
    bytes.extend(checksum(&bytes).to_le_bytes());
    bytes
}
