//! One texture of a pack: where its unpacked bytes are stored, and how to get them back.

use std::sync::Arc;

use super::fields;
use super::index::{Index, LARGEST_PADDING, Method, StoredChunk, has_checksum};
use crate::source::decode::{Inflater, scratch};
use crate::source::header::{ReadExact, read_extent};
use crate::source::{Extent, FileVersion, Header, Output, Run, Span, Supercompression};
use crate::{Fault, Mip};

/// What unpacking a chunk uses again and again.
#[derive(Default)]
pub(crate) struct Unpacker {
    pub(in crate::source) inflater: Inflater,
    split: Vec<u8>,
    chunk: Vec<u8>,
}

impl Unpacker {
    pub fn heap_bytes(&self) -> usize {
        self.inflater.heap_bytes() + self.split.len() + self.chunk.len()
    }
}

pub(crate) struct PackEntry {
    pub(super) index: Arc<Index>,
    pub(super) number: usize,
}

fn overlap(a: Extent, b: Extent) -> Extent {
    Extent::from(&(a.offset.max(b.offset)..a.end().min(b.end())))
}

impl StoredChunk {
    /// Its bytes among those that were read, if they are intact.
    fn checked<'a>(&self, (read, bytes): (Extent, &'a [u8])) -> Result<&'a [u8], Fault> {
        let bytes = Some(read.part_of(bytes, self.stored)).filter(|bytes| has_checksum(bytes, self.checksum));
        bytes.ok_or_else(|| self.damaged("it fails its checksum".into()))
    }

    fn damaged(&self, why: String) -> Fault {
        Fault::malformed(format!("the chunk at byte {} of its pack: {why}", self.stored.offset))
    }
}

impl PackEntry {
    /// Tells its pack from any other that is open.
    pub fn pack(&self) -> usize {
        Arc::as_ptr(&self.index).addr()
    }

    /// Its place in its pack. Textures that are loaded in this order share their reads.
    pub fn number(&self) -> usize {
        self.number
    }

    pub fn version(&self) -> FileVersion {
        self.index.version
    }

    fn chunks(&self) -> &[StoredChunk] {
        &self.index.chunks[self.index.textures[self.number].chunks.clone()]
    }

    /// Those that hold some of these unpacked bytes, of which there is at least one.
    fn chunks_of(&self, unpacked: Extent) -> &[StoredChunk] {
        let rest = &self.chunks()[self.chunks().partition_point(|chunk| chunk.unpacked.end() <= unpacked.offset)..];
        &rest[..rest.partition_point(|chunk| chunk.unpacked.offset < unpacked.end())]
    }

    /// Its levels are ranges of the unpacked bytes.
    pub fn unpacked_header(&self) -> &Header {
        &self.index.textures[self.number].header
    }

    /// Its levels have the sizes that they take in the pack. Levels that share a chunk share its size.
    pub fn header(&self) -> Result<Header, Fault> {
        if self.chunks().iter().any(|chunk| chunk.stored.end() > self.index.size) {
            return Err(Fault::CutShort);
        }
        let mut header = self.unpacked_header().clone();
        if self.chunks().iter().any(|chunk| chunk.method != Method::Plain) {
            header.supercompression = Some(Supercompression::Zstandard);
            let mut end = header.levels.last().map_or(0, |level| level.offset);
            for level in header.levels.iter_mut().rev() {
                let share =
                    |it: &StoredChunk| (overlap(it.unpacked, *level).len * it.stored.len).div_ceil(it.unpacked.len);
                *level = Extent { offset: end, len: self.chunks_of(*level).iter().map(share).sum() };
                end = level.end();
            }
        }
        Ok(header)
    }

    /// The levels, each with its start, in groups that lie together in the pack.
    pub fn sections(&self, levels: Run) -> Vec<Vec<(Mip, u64)>> {
        let (mut sections, mut end) = (Vec::<Vec<_>>::new(), 0);
        for level in levels.levels() {
            let unpacked = self.unpacked_header().levels[level.index()];
            let stored = self.stored(unpacked);
            match sections.last_mut().filter(|_| stored.offset <= end + LARGEST_PADDING) {
                Some(section) => section.push((level, unpacked.offset)),
                None => sections.push(vec![(level, unpacked.offset)]),
            }
            end = stored.end();
        }
        sections
    }

    /// What has to be read for these unpacked bytes.
    pub fn stored(&self, unpacked: Extent) -> Extent {
        let chunks = self.chunks_of(unpacked);
        Extent::from(&(chunks[0].stored.offset..chunks[chunks.len() - 1].stored.end()))
    }

    /// Where these unpacked bytes start in what is [stored](Self::stored) for them, if they lie there as they are.
    pub fn plain_lead(&self, unpacked: Extent) -> Option<u64> {
        let chunks = self.chunks_of(unpacked);
        let is_plain = chunks.iter().all(|chunk| chunk.method == Method::Plain)
            && chunks.array_windows().all(|[chunk, next]| chunk.stored.end() == next.stored.offset);
        is_plain.then(|| unpacked.offset - chunks[0].unpacked.offset)
    }

    /// A read for each chunk of these unpacked bytes.
    pub fn spans(&self, unpacked: Extent) -> impl Iterator<Item = Span> {
        let span =
            move |chunk: &StoredChunk| Span { stored: chunk.stored, unpacked: overlap(chunk.unpacked, unpacked) };
        self.chunks_of(unpacked).iter().map(span)
    }

    /// `read` is what is [stored](Self::stored) for the unpacked bytes, or more.
    pub fn check(&self, read: (Extent, &[u8]), unpacked: Extent) -> Result<(), Fault> {
        self.chunks_of(unpacked).iter().try_for_each(|chunk| chunk.checked(read).map(drop))
    }

    /// Checks as [`Self::check`] does, and writes the unpacked bytes.
    pub fn unpack(
        &self,
        read: (Extent, &[u8]),
        unpacked: Extent,
        output: Output<'_>,
        Unpacker { inflater, split, chunk: whole }: &mut Unpacker,
    ) -> Result<(), Fault> {
        for chunk in self.chunks_of(unpacked) {
            let (stored, wanted) = (chunk.checked(read)?, overlap(chunk.unpacked, unpacked));
            let to = &mut output.bytes[(wanted.offset - unpacked.offset) as usize..][..wanted.len as usize];
            let mut inflate = |to: &mut [u8]| {
                inflater.inflate(Supercompression::Zstandard, stored, to).map_err(|why| chunk.damaged(why))
            };
            let mut decode = |to: &mut [u8]| match chunk.method.block() {
                Some(block) => {
                    let split = scratch(split, chunk.unpacked.len)?;
                    inflate(split).map(|()| fields::join(split, block, to))
                }
                None => inflate(to),
            };
            if chunk.method == Method::Plain {
                to.copy_from_slice(chunk.unpacked.part_of(stored, wanted));
            } else if wanted == chunk.unpacked && (output.is_cached || chunk.method.block().is_some()) {
                decode(to)?;
            } else {
                let whole = scratch(whole, chunk.unpacked.len)?;
                decode(whole)?;
                to.copy_from_slice(chunk.unpacked.part_of(whole, wanted));
            }
        }
        Ok(())
    }

    /// Fills `buffer` with the unpacked bytes from `offset`, on this thread.
    pub fn read(&self, read: ReadExact<'_>, offset: u64, mut buffer: &mut [u8]) -> Result<(), Fault> {
        let mut unpacker = Unpacker::default();
        for Span { stored, unpacked } in self.spans(Extent { offset, len: buffer.len() as u64 }) {
            let bytes = buffer.split_off_mut(..unpacked.len as usize).ok_or(Fault::CutShort)?;
            self.unpack(
                (stored, &read_extent(read, stored)?),
                unpacked,
                Output { bytes, is_cached: true },
                &mut unpacker,
            )?;
        }
        Ok(())
    }
}
