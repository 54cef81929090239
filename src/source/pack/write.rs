//! Writes a pack. The same textures give the same bytes, however many cores work on them.

use std::collections::HashSet;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::index::{self, LARGEST_INDEX, LONGEST_NAME, MOST_TEXTURES, Method, StoredChunk, checksum, laid_out};
use super::{CHUNK_SIZE, fields};
use crate::source::decode::{Inflater, decode_whole};
use crate::source::pieces::Cutter;
use crate::source::run::basis_tables;
use crate::source::{Encoded, Extent, FileVersion, Header, PieceLimits, Run, Target, zeroed};
use crate::{BasisCodec, Bytes, Error, Fault, Mip, Result, Source};

/// The default tail, which is never dropped.
const TAIL_SIDE: u32 = 64;
/// Some GPUs pad every image to this size, and so load this much with the tail.
const PADDED_TAIL: Bytes = Bytes::kib(64);
/// The texels that are in memory at once, unless one level has more.
const BATCH: Bytes = Bytes::mib(128);
const PAGE: u64 = 4096;
/// Where a copy of any block format can start.
const COPY_ALIGNMENT: u64 = 16;

/// The parts of a pack, in order. What is loaded together lies together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Tails,
    PaddedTails,
    Rest,
}

struct Texture<'a> {
    source: &'a Source,
    version: FileVersion,
    /// As its source has it, outside any pack; and as this pack will.
    unpacked: Header,
    header: Header,
    chunks: Vec<StoredChunk>,
}

/// Levels of one texture that are read in one go, and their chunks.
struct Part {
    section: Section,
    texture: usize,
    levels: Run,
    chunks: std::ops::Range<usize>,
    unpacked: Extent,
}

/// `level` is Zstandard's, or 0 for none. `progress` is given the bytes of texels that are done, and their total.
pub(crate) fn write_pack(
    output: impl Write + Seek,
    sources: &[Source],
    level: u8,
    progress: &(dyn Fn(Bytes, Bytes) + Sync),
) -> Result<()> {
    check_names(sources)?;
    if level > 22 {
        return Err(Error::invalid("a pack's level is from 0 to 22"));
    }
    let opened: Vec<_> = sources.par_iter().map(|it| Texture::open(it).map_err(|fault| it.error(fault))).collect();
    let mut textures = opened.into_iter().collect::<Result<Vec<_>>>()?;
    let mut parts = Vec::from_iter(textures.iter_mut().enumerate().flat_map(|(number, texture)| texture.cut(number)));
    parts.sort_by_key(|part| part.section);
    let index = |textures: &[Texture<'_>]| {
        index::to_bytes(textures.iter().map(|texture| (texture.source.name(), &texture.header, &texture.chunks[..])))
    };
    let (mut output, mut end) = (BufWriter::new(output), index(&textures).len() as u64);
    if end > LARGEST_INDEX.0 {
        return Err(Error::invalid(format!("the index would be over {LARGEST_INDEX}; make several packs")));
    }
    let failed = |error| Error::system("the pack cannot be written")(error);
    output.seek(SeekFrom::Start(end)).map_err(failed)?;

    let (done, total) = (AtomicU64::new(0), Bytes(parts.iter().map(|part| part.unpacked.len).sum()));
    let advance = |bytes: u64| progress(Bytes(done.fetch_add(bytes, Ordering::Relaxed) + bytes), total);
    let mut rest = &parts[..];
    while !rest.is_empty() {
        let sizes = rest.iter().scan(0, |before, part| Some(std::mem::replace(before, *before + part.unpacked.len)));
        let batch;
        (batch, rest) = rest.split_at(sizes.take_while(|&before| before < BATCH.0).count());
        let packed: Vec<_> = batch.par_iter().map(|part| textures[part.texture].pack(part, level, &advance)).collect();
        for (part, packed) in batch.iter().zip(packed) {
            let texture = &mut textures[part.texture];
            let packed = packed.map_err(|fault| texture.source.error(fault))?;
            end = append(&mut output, end, &mut texture.chunks[part.chunks.clone()], packed).map_err(failed)?;
        }
    }
    output.rewind().and_then(|()| output.write_all(&index(&textures))).and_then(|()| output.flush()).map_err(failed)
}

fn check_names(sources: &[Source]) -> Result<()> {
    if sources.len() > MOST_TEXTURES {
        return Err(Error::invalid(format!("a pack holds at most {MOST_TEXTURES} textures; make several")));
    }
    let mut names = HashSet::new();
    sources.iter().map(Source::name).try_for_each(|name| match names.insert(name) {
        false => Err(Error::invalid(format!("two textures are named {name}"))),
        true if name.len() > LONGEST_NAME => {
            Err(Error::invalid(format!("{name}: a name has at most {LONGEST_NAME} bytes")))
        }
        true => Ok(()),
    })
}

/// Writes the chunks of a part after `end`, and gives the new end.
fn append(
    output: &mut impl Write,
    mut end: u64,
    chunks: &mut [StoredChunk],
    packed: Vec<(Method, Vec<u8>)>,
) -> io::Result<u64> {
    // A direct read takes whole pages, so a part starts at one if that adds under 1% to it.
    let size: u64 = packed.iter().map(|(_, bytes)| bytes.len() as u64).sum();
    let mut alignment = if (end.next_multiple_of(PAGE) - end) * 128 <= size { PAGE } else { 1 };
    let mut follows_plain = false;
    for (chunk, (method, bytes)) in chunks.iter_mut().zip(packed) {
        if !std::mem::replace(&mut follows_plain, method == Method::Plain) && follows_plain {
            alignment = alignment.max(COPY_ALIGNMENT);
        }
        let stored =
            Extent { offset: end.next_multiple_of(std::mem::replace(&mut alignment, 1)), len: bytes.len() as u64 };
        output.write_all(&[0; PAGE as usize][..(stored.offset - end) as usize])?;
        output.write_all(&bytes)?;
        (*chunk, end) = (StoredChunk { stored, checksum: checksum(&bytes), method, ..*chunk }, stored.end());
    }
    Ok(end)
}

impl<'a> Texture<'a> {
    fn open(source: &'a Source) -> Result<Self, Fault> {
        let (header, version) = source.header()?;
        let entry = source.description.as_deref().and_then(|description| description.pack());
        let unpacked = entry.map_or(header, |entry| entry.unpacked_header().clone());
        Ok(Self { source, version, header: laid_out(unpacked.clone()), unpacked, chunks: Vec::new() })
    }

    fn section(&self, level: Mip) -> Section {
        match self.header.shape.level_extent(level).into_iter().all(|side| side <= TAIL_SIDE) {
            true => Section::Tails,
            false if self.header.levels[level.index()].end() <= PADDED_TAIL.0 => Section::PaddedTails,
            false => Section::Rest,
        }
    }

    /// The tail is one part, and every other level is one. Basis tables go with the first.
    fn cut(&mut self, number: usize) -> Vec<Part> {
        let (Header { shape, levels, .. }, mut parts) = (&self.header, Vec::new());
        let limits =
            PieceLimits { size: CHUNK_SIZE, rows: 1, slices: 1, unpacked_whole: CHUNK_SIZE, largest_read: CHUNK_SIZE };
        let cutter = Cutter { in_powers_of_two: true, ..Cutter::new(shape, shape, limits) };
        let chain = Vec::from_iter(Mip::FINEST.until(shape.end()).rev());
        for group in Vec::from_iter(chain.chunk_by(|_, &finer| self.section(finer) == Section::Tails)) {
            let run = Run { finest: group[group.len() - 1], end: group[0].coarser() };
            let start = levels[group[0].index()].offset;
            let end = run.finest.index().checked_sub(1).map_or(levels[0].end(), |finer| levels[finer].offset);
            let tables = Extent { offset: 0, len: if parts.is_empty() { start } else { 0 } };
            let mut starts = Vec::from_iter(tables.parts(CHUNK_SIZE.0).map(|part| part.offset));
            match self.header.basis {
                Some(_) => starts.extend((start..end).step_by(CHUNK_SIZE.0 as usize)),
                None => {
                    let pieces = cutter.cut(run.levels().map(|level| (level, levels[level.index()].offset)));
                    starts.extend(pieces.iter().map(|piece| piece.from.offset));
                }
            }
            starts.push(end);
            let (first, unpacked) = (self.chunks.len(), Extent::from(&(starts[0]..end)));
            let chunk =
                |&[start, end]: &[u64; 2]| StoredChunk { unpacked: (&(start..end)).into(), ..Default::default() };
            self.chunks.extend(starts.array_windows().map(chunk));
            let (section, chunks) = (self.section(run.finest), first..self.chunks.len());
            parts.push(Part { section, texture: number, levels: run, chunks, unpacked });
        }
        parts
    }

    /// The unpacked bytes of a part.
    fn read(&self, part: &Part) -> Result<Vec<u8>, Fault> {
        let mut bytes = zeroed(part.unpacked.len)?;
        let place = |extent: Extent| {
            (extent.offset - part.unpacked.offset) as usize..(extent.end() - part.unpacked.offset) as usize
        };
        // Basis stays as it is, since each device transcodes it to a format of its own.
        let header = Header { basis: None, ..self.unpacked.clone() };
        let target = Target { shape: header.shape, swizzle: header.swizzle, converted: false };
        let texture = Encoded { header: &header, target: &target, description: self.source.description.as_deref() };
        let mut inflater = Inflater::default();
        self.source.with_bytes(self.version, |read| {
            for (from, to) in basis_tables(&self.unpacked).into_iter().zip(basis_tables(&self.header)) {
                if part.unpacked.offset == 0 && to.len > 0 {
                    read(from.offset, &mut bytes[place(to)])?;
                }
            }
            for level in part.levels.levels() {
                let (input, to) =
                    (Run::of(level).read(&header, read)?, &mut bytes[place(self.header.levels[level.index()])]);
                match header.supercompression {
                    Some(_) => decode_whole(&texture, Run::of(level), &input, to, &mut inflater)?,
                    None => to.copy_from_slice(&input),
                }
            }
            Ok(())
        })?;
        Ok(bytes)
    }

    fn pack(&self, part: &Part, level: u8, advance: &(dyn Fn(u64) + Sync)) -> Result<Vec<(Method, Vec<u8>)>, Fault> {
        let bytes = self.read(part)?;
        let has_blocks = self.header.basis_codec() != Some(BasisCodec::Etc1s);
        let split = [Method::Split8, Method::Split16]
            .into_iter()
            .find(|method| has_blocks && method.block() == Some(self.header.shape.block().bytes as usize));
        let pack = |chunk: &StoredChunk| {
            smallest(part.unpacked.part_of(&bytes, chunk.unpacked), split, level)
                .inspect(|_| advance(chunk.unpacked.len))
        };
        self.chunks[part.chunks.clone()].par_iter().map(pack).collect()
    }
}

/// Each step costs time to undo, so it has to pay: compression by a twentieth, and splitting by a hundredth.
fn smallest(bytes: &[u8], split: Option<Method>, level: u8) -> Result<(Method, Vec<u8>), Fault> {
    if level == 0 {
        return Ok((Method::Plain, bytes.to_vec()));
    }
    let mut best = (Method::Zstandard, compress(&[bytes], level)?);
    if let Some((method, block)) =
        split.zip(split.and_then(Method::block)).filter(|it| bytes.len().is_multiple_of(it.1))
    {
        let packed = compress(&fields::split(bytes, block), level)?;
        if packed.len() * 100 <= best.1.len() * 99 {
            best = (method, packed);
        }
    }
    Ok(if best.1.len() * 20 <= bytes.len() * 19 { best } else { (Method::Plain, bytes.to_vec()) })
}

/// One Zstandard frame. Each stream gets blocks of its own, and so its own code tables.
#[cfg(feature = "libzstd")]
pub(crate) fn compress(streams: &[impl AsRef<[u8]>], level: u8) -> Result<Vec<u8>, Fault> {
    use zstd_safe::zstd_sys::ZSTD_EndDirective::{ZSTD_e_end, ZSTD_e_flush};
    use zstd_safe::{CCtx, CParameter, InBuffer, OutBuffer};

    let failed = |code| Fault::from(io::Error::other(zstd_safe::get_error_name(code)));
    let size: usize = streams.iter().map(|stream| stream.as_ref().len()).sum();
    let mut encoder = CCtx::try_create().ok_or(io::Error::from(io::ErrorKind::OutOfMemory))?;
    encoder.set_parameter(CParameter::CompressionLevel(level.into())).map_err(failed)?;
    encoder.set_pledged_src_size(Some(size as u64)).map_err(failed)?;
    let mut packed = Vec::with_capacity(zstd_safe::compress_bound(size) + 64 * streams.len());
    let mut output = OutBuffer::around(&mut packed);
    for (number, stream) in (1..).zip(streams) {
        let (mut input, end) =
            (InBuffer::around(stream.as_ref()), if number == streams.len() { ZSTD_e_end } else { ZSTD_e_flush });
        while encoder.compress_stream2(&mut output, &mut input, end).map_err(failed)? > 0 {}
    }
    Ok(packed)
}

#[cfg(not(feature = "libzstd"))]
pub(crate) fn compress(streams: &[impl AsRef<[u8]>], _: u8) -> Result<Vec<u8>, Fault> {
    let bytes = Vec::from_iter(streams.iter().flat_map(|stream| stream.as_ref()).copied());
    Ok(ruzstd::encoding::compress_to_vec(&bytes[..], ruzstd::encoding::CompressionLevel::Fastest))
}
