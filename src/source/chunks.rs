//! What every source comes down to: ranges to read, how each is coded, and the pieces that it holds.

use std::collections::VecDeque;

use super::convert::Target;
use super::decode::{stream_memory, whole_memory};
use super::description::Description;
use super::header::{Extent, Header, Supercompression};
use super::pack::{CHUNK_SIZE, PackEntry};
use super::pieces::{Cutter, Piece, PieceLimits};
use super::run::Run;
use crate::{Bytes, Mip};

/// A stream keeps a piece that it could not finish, so its pieces are no larger than this.
const STREAMED_PIECE: Bytes = Bytes::kib(512);

/// What it takes to get a chunk's pieces from its bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Coding {
    /// Nothing: they are its one piece.
    Plain,
    /// Its texels are widened or reordered.
    Converted,
    /// It is these levels, each compressed by itself.
    Levels(Run),
    /// It is chunks of a pack.
    Packed,
    /// The same, but all are plain. Once they are checked, its one piece lies `lead` bytes into it.
    Checked { lead: u64 },
}

/// One read, which can be decoded with no other.
#[derive(Debug)]
pub(crate) struct Chunk {
    pub stored: Extent,
    pub coding: Coding,
    pub pieces: VecDeque<Piece>,
}

/// One read of a [`Sequence`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub stored: Extent,
    /// What it holds, if it is of a pack. Otherwise the same range.
    pub unpacked: Extent,
}

/// Levels whose reads pass through one decoder in order, and whose pieces come out of it in order.
#[derive(Debug)]
pub(crate) struct Sequence {
    pub run: Run,
    pub spans: Vec<Span>,
    pub pieces: VecDeque<Piece>,
    /// What its decoder is expected to take.
    pub memory: Bytes,
}

#[derive(Debug, Default)]
pub(crate) struct Layout {
    pub chunks: Vec<Chunk>,
    pub sequences: Vec<Sequence>,
}

/// A texture as its source holds it, and as a device wants it.
#[derive(Clone, Copy)]
pub(crate) struct Encoded<'a> {
    pub header: &'a Header,
    pub target: &'a Target,
    pub description: Option<&'a Description>,
}

impl<'a> Encoded<'a> {
    pub(super) fn pack(&self) -> Option<&'a PackEntry> {
        self.description?.pack()
    }

    /// Its decoder takes whole levels, and gives whole levels.
    pub(super) fn is_indivisible(&self) -> bool {
        self.header.basis.is_some() || self.header.supercompression == Some(Supercompression::Custom)
    }

    fn cutter(&self, limits: PieceLimits) -> Cutter<'a> {
        let from = if self.is_indivisible() { &self.target.shape } else { &self.header.shape };
        Cutter { layer_stride: self.header.layer_stride, ..Cutter::new(from, &self.target.shape, limits) }
    }

    /// The size that no piece of `level` can go under.
    pub fn smallest_piece(&self, level: Mip, limits: PieceLimits) -> Bytes {
        self.cutter(limits).smallest_piece(level)
    }

    pub fn layout(&self, levels: Run, limits: PieceLimits) -> Layout {
        let chunks = match self.pack() {
            _ if self.is_indivisible() => return self.packed_levels(levels, limits),
            Some(entry) => self.chunks_of_pack(entry, levels, limits),
            None if self.header.supercompression.is_some() => return self.packed_levels(levels, limits),
            None => {
                let coding = if self.target.converted { Coding::Converted } else { Coding::Plain };
                let starts = levels.levels().map(|level| (level, self.header.levels[level.index()].offset));
                let chunk = |piece: Piece| Chunk { stored: piece.from, coding, pieces: [piece].into() };
                self.cutter(limits).cut(starts).into_iter().map(chunk).collect()
            }
        };
        Layout { chunks, sequences: Vec::new() }
    }

    fn chunks_of_pack(&self, entry: &PackEntry, levels: Run, limits: PieceLimits) -> Vec<Chunk> {
        // A piece that is smaller than the pack's chunk would have that decoded twice.
        let size = limits.size.max(CHUNK_SIZE.min(limits.unpacked_whole));
        let cutter = Cutter { in_powers_of_two: true, ..self.cutter(PieceLimits { size, ..limits }) };
        let mut chunks = Vec::<Chunk>::new();
        for section in entry.sections(levels) {
            for piece in cutter.cut(section.into_iter()) {
                let stored = entry.stored(piece.from);
                let overlaps = |last: &&mut Chunk| {
                    stored.offset < last.stored.end() && stored.end() - last.stored.offset <= limits.largest_read.0
                };
                if let Some(last) = chunks.last_mut().filter(overlaps) {
                    (last.stored.len, last.coding) = (stored.end() - last.stored.offset, Coding::Packed);
                    last.pieces.push_back(piece);
                    continue;
                }
                let alignment = self.target.shape.block().copy_alignment();
                let is_copyable = |lead: &u64| {
                    !self.target.converted
                        && alignment.is_power_of_two()
                        && (stored.offset + lead).is_multiple_of(alignment)
                };
                let lead = entry.plain_lead(piece.from).filter(|lead| is_copyable(lead) && stored.len <= size.0);
                let coding = lead.map_or(Coding::Packed, |lead| Coding::Checked { lead });
                chunks.push(Chunk { stored, coding, pieces: [piece].into() });
            }
        }
        chunks
    }

    /// Levels that fit one piece together are decoded together. The finest goes first, since it takes the longest.
    fn packed_levels(&self, levels: Run, limits: PieceLimits) -> Layout {
        let (shape, mut layout, mut finest) = (&self.target.shape, Layout::default(), levels.finest);
        let one_read = |run: Run| match run.extents(self.header)[..] {
            [extent] if !self.is_indivisible() && extent.len <= limits.largest_read.0 => Some(extent),
            _ => None,
        };
        while finest < levels.end {
            let rest = Run { finest, ..levels };
            let is_small =
                rest.decoded_bytes(shape) <= limits.size && (self.is_indivisible() || one_read(rest).is_some());
            let run = if is_small { rest } else { Run::of(finest) };
            let largest = if self.target.converted { limits.size } else { limits.unpacked_whole.max(limits.size) };
            match one_read(run).filter(|_| run.decoded_bytes(shape) <= largest) {
                Some(stored) => {
                    let pieces = [self.cutter(limits).whole(run)].into();
                    layout.chunks.push(Chunk { stored, coding: Coding::Levels(run), pieces });
                }
                None => layout.sequences.push(self.sequence(run, limits)),
            }
            finest = run.end;
        }
        layout
    }

    fn sequence(&self, run: Run, limits: PieceLimits) -> Sequence {
        let size = if self.is_indivisible() { limits.size } else { limits.size.min(STREAMED_PIECE) };
        let cutter = self.cutter(PieceLimits { size, ..limits });
        let pieces = cutter.cut(run.places(cutter.from).map(|(level, at)| (level, at.start as u64)));
        let spans = match self.pack() {
            Some(entry) => run.extents(entry.unpacked_header()).into_iter().flat_map(|it| entry.spans(it)).collect(),
            None => {
                let parts = run.extents(self.header).into_iter().flat_map(|extent| extent.parts(limits.size.0));
                parts.map(|stored| Span { stored, unpacked: stored }).collect()
            }
        };
        let memory = match self.is_indivisible() {
            true => whole_memory(self, run),
            false => stream_memory(self.header, run, pieces.iter().map(|piece| piece.from.len).max().unwrap_or(0)),
        };
        Sequence { run, spans, pieces: pieces.into(), memory }
    }
}
