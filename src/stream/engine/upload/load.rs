//! The mips that one change needs from its source, and how far each chunk has come.

use std::collections::VecDeque;
use std::time::Duration;

use super::buffers::{Buffers, Lease};
use super::streaming::Streaming;
use crate::gpu::{Batch, ImageId};
use crate::io::{Landed, PAGE};
use crate::plan::Rank;
use crate::settings::fixed;
use crate::source::{Chunk, Coding, Extent, Piece, PieceLimits, Run};
use crate::stream::backend::{Asset, HostMemory, Link};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Fault, Mip, TextureId};

/// Bytes that have been read.
pub(super) struct Buffer {
    pub lease: Lease,
    pub landed: Landed,
}

/// A piece that lies at `offset` in staging memory.
pub(super) struct StagedPiece {
    pub lease: Lease,
    pub offset: u64,
    pub piece: Piece,
}

/// What a load has a request out for.
pub(super) enum Part {
    Link,
    Chunk(Chunk),
    /// Of the sequence with this finest level, by its number.
    Span(Mip, usize, Extent),
}

pub(super) enum Linking {
    None,
    Awaited,
    Made(Link),
    /// The same, of a file that was opened for it.
    Opened(Link),
}

pub(in crate::stream::engine) struct Load {
    pub texture: TextureId,
    pub rank: Rank,
    /// The image and its finest level. A probe has none.
    pub target: Option<(ImageId, Mip)>,
    /// The last batch that it has an upload in.
    pub batch: Batch,
    /// A source of the caller's may hang, and gets one request until it has answered it.
    pub is_trusted: bool,
    pub slow_requests: u32,
    pub(super) asset: Asset,
    pub(super) patience: Duration,
    pub(super) link: Linking,
    pub(super) wanted: VecDeque<Chunk>,
    wanted_bytes: Bytes,
    /// How many its lists have room for.
    pub(super) pieces: u64,
    pub(super) arrived: VecDeque<(Chunk, Buffer)>,
    pub(super) streams: Vec<Streaming>,
    pub(super) staged: VecDeque<StagedPiece>,
    /// Its reads and its decoding jobs.
    pub(super) requests: u32,
    pub(super) has_stalled: bool,
    /// A read that it shared has failed, perhaps in another's bytes.
    pub(super) reads_alone: bool,
    /// Its owner is done with it, and it only waits for its requests.
    pub(super) is_closed: bool,
    span: tracing::Span,
}

impl Load {
    pub fn new(
        texture: &Texture,
        levels: Run,
        limits: PieceLimits,
        rank: Rank,
        target: Option<(ImageId, Mip)>,
    ) -> Self {
        let (asset, name, level) = (texture.asset(), &*texture.source.name, levels.finest.0);
        let mut load = Self {
            texture: texture.id,
            rank,
            target,
            batch: Batch::default(),
            is_trusted: !asset.origin.may_hang(),
            slow_requests: 0,
            asset,
            patience: texture.patience(),
            link: Linking::None,
            wanted: VecDeque::new(),
            wanted_bytes: Bytes::ZERO,
            pieces: 0,
            arrived: VecDeque::new(),
            streams: Vec::new(),
            staged: VecDeque::new(),
            requests: 0,
            has_stalled: false,
            reads_alone: false,
            is_closed: false,
            span: tracing::debug_span!(parent: None, "mipstream::load", name, level),
        };
        load.add(levels, limits);
        load
    }

    pub(super) fn add(&mut self, levels: Run, limits: PieceLimits) {
        let layout = self.asset.encoded().layout(levels, limits);
        self.wanted_bytes += layout.chunks.iter().map(|chunk| Bytes(chunk.stored.len)).sum();
        let lists = layout.chunks.iter().map(|it| &it.pieces).chain(layout.sequences.iter().map(|it| &it.pieces));
        self.pieces += lists.map(|pieces| pieces.len() as u64).sum::<u64>();
        self.wanted.extend(layout.chunks);
        self.streams.extend(layout.sequences.into_iter().map(Streaming::new));
    }

    /// Why the fixed mode cannot take it, if a level that cannot be cut up needs more than `host` has.
    pub(super) fn overreach(&self, host: &HostMemory) -> Option<Fault> {
        let is_converted = self.asset.spec.target.converted;
        let of_chunk = |chunk: &Chunk| {
            let between = chunk.pieces.iter().map(|piece| piece.from.len).max().filter(|_| is_converted);
            let needs = Bytes(chunk.stored.len + 2 * PAGE);
            (needs.0 > host.ring.0 / 2 || between > Some(fixed::SCRATCH.0))
                .then(|| (chunk.pieces[0].regions[0].level, needs))
        };
        let of_stream = |it: &Streaming| (it.memory > host.decoders).then_some((it.run.finest, it.memory));
        let (level, needs) =
            self.streams.iter().find_map(of_stream).or_else(|| self.wanted.iter().find_map(of_chunk))?;
        Some(Fault::Unsupported(format!(
            "level {level} cannot be cut up, and the {needs} that it takes do not fit the fixed mode; raise decoding_memory, \
             or export it smaller or as Zstandard KTX2 with a window of up to 8 MiB"
        )))
    }

    /// What it has yet to ask its source for.
    pub fn unread(&self) -> Bytes {
        self.wanted_bytes + self.streams.iter().map(Streaming::unread).sum()
    }

    /// Every piece's copy has been queued.
    pub fn is_done(&self) -> bool {
        let has_chunks = !self.wanted.is_empty() || !self.arrived.is_empty() || !self.streams.is_empty();
        !has_chunks && self.requests == 0 && self.staged.is_empty()
    }

    /// What it reads next, with its coding unless that is of a sequence.
    pub(super) fn next_read(&self) -> Option<(Extent, Option<Coding>)> {
        let of_stream = self.streams.iter().find_map(Streaming::wanted).map(|(_, span)| (span.stored, None));
        of_stream.or_else(|| self.wanted.front().map(|chunk| (chunk.stored, Some(chunk.coding))))
    }

    /// Takes what is stored there, of all that it wants.
    pub(super) fn take(&mut self, stored: Extent) -> Option<Part> {
        for stream in &mut self.streams {
            if let Some((number, _)) = stream.wanted().filter(|(_, span)| span.stored == stored) {
                stream.asked(number);
                return Some(Part::Span(stream.run.finest, number, stored));
            }
        }
        let chunk = self.wanted.remove(self.wanted.iter().position(|chunk| chunk.stored == stored)?)?;
        self.wanted_bytes -= Bytes(stored.len);
        Some(Part::Chunk(chunk))
    }

    pub(super) fn put_back(&mut self, chunk: Chunk) {
        self.wanted_bytes += Bytes(chunk.stored.len);
        self.wanted.push_front(chunk);
    }

    pub(super) fn stream(&mut self, finest: Mip) -> Option<&mut Streaming> {
        self.streams.iter_mut().find(|stream| stream.run.finest == finest)
    }

    /// A probe's pieces go nowhere.
    pub(super) fn stage(&mut self, piece: StagedPiece, buffers: &mut Buffers) {
        match self.target.is_some() && !self.is_closed {
            true => self.staged.push_back(piece),
            false => buffers.release(piece.lease),
        }
    }

    /// Gives back all that no request has.
    pub(super) fn close(&mut self, buffers: &mut Buffers) {
        (self.is_closed, self.link, self.span) = (true, Linking::None, tracing::Span::none());
        (self.wanted, self.pieces) = (VecDeque::new(), 0);
        std::mem::take(&mut self.arrived).into_iter().for_each(|(_, buffer)| buffers.release(buffer.lease));
        std::mem::take(&mut self.staged).into_iter().for_each(|piece| buffers.release(piece.lease));
        for mut stream in self.streams.extract_if(.., |stream| !stream.is_busy()) {
            stream.drop_inputs(|lease| buffers.release(lease));
        }
    }
}
