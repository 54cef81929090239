//! The device and the reader, as the engine sees them. One implementation is real; the others run in virtual time.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;

use super::decoding::HostBytes;
use super::mailbox::SwapNumber;
use crate::gpu::{Batch, ImageError, ImageId, Queueing, Transfer};
use crate::io::{OpenFile, StagedBytes, staging_size};
use crate::plan::{Aspect, Chain};
use crate::pool::{Footprint, Range};
use crate::source::{Decompress, Extent, FileVersion, Origin, PieceLimits, Run, Target, decode, smallest_piece};
use crate::{Bytes, Error, Fault, Header, IoBackend, MemoryRange, Mip, Result, Source, TextureId};

/// A file's header, and what it comes to on a device. Textures with equal headers share one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TextureSpec {
    pub header: Header,
    pub target: Target,
    /// By finest resident level. Each covers the coarser ones.
    pub footprints: Vec<Footprint>,
}

impl TextureSpec {
    pub fn new(header: Header, target: Target, mut footprints: Vec<Footprint>) -> Self {
        for level in (1..footprints.len()).rev() {
            footprints[level - 1] = footprints[level - 1].union(footprints[level]);
        }
        Self { header, target, footprints }
    }

    /// For a device whose image of `level` has needed more than an identical one did.
    pub fn grown(&self, level: Mip, needs: Footprint) -> Self {
        let mut footprints = self.footprints.clone();
        footprints[level.index()] = footprints[level.index()].union(needs);
        Self::new(self.header.clone(), self.target, footprints)
    }

    pub fn footprint(&self, top: Mip) -> Footprint {
        self.footprints[top.index()]
    }

    pub fn copy_alignment(&self) -> u64 {
        self.target.shape.block().copy_alignment()
    }

    /// The most staging that the smallest possible piece of `level` takes.
    pub fn least_staging(&self, level: Mip, limits: PieceLimits) -> Bytes {
        staging_size(u64::MAX, smallest_piece(&self.target, level, limits).0, self.copy_alignment())
    }

    pub fn chain(&self, limits: PieceLimits, staging: Bytes) -> Chain {
        let shape = &self.target.shape;
        let levels = || Mip::FINEST.until(shape.end());
        Chain {
            longest_side: shape.longest_side(),
            aspect: if shape.dimensions == 3 {
                Aspect::default()
            } else {
                Aspect::of([shape.extent[0], shape.extent[1]])
            },
            levels: shape.levels,
            bytes: std::array::from_fn(|level| self.footprints.get(level).map_or(Bytes::ZERO, |needs| needs.size)),
            disk_bytes: levels().map(|level| self.header.stored_bytes(level)).sum(),
            finest: levels().find(|&level| self.least_staging(level, limits) <= staging).unwrap_or(shape.end()),
        }
    }
}

/// What does not change while a backend runs.
#[derive(Clone, Debug)]
pub(crate) struct Capabilities {
    /// The pool's addresses.
    pub regions: Vec<Range>,
    pub memory: PoolBlocks,
    pub staging: Bytes,
    /// The CPU can read it back at full speed, as a decoder does with what it has written.
    pub is_staging_cached: bool,
    /// Partial copies are multiples of this many rows of blocks, and of slices.
    pub granularity: [u32; 2],
    pub io: IoBackend,
    pub registered_buffer: bool,
    pub queueing: Queueing,
    /// Of the images that the renderer is given.
    pub layout: vk::ImageLayout,
    /// `None` unless the pool is elastic. It then starts with no blocks.
    pub largest_block: Option<Bytes>,
}

/// A part of an elastic pool.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    pub region: Range,
    pub memory: MemoryRange,
}

/// The device memory behind the pool's addresses.
#[derive(Clone, Debug)]
pub(crate) struct PoolBlocks {
    pub blocks: Vec<MemoryRange>,
    /// The memory types that a reservation has to allow, as bits.
    pub required_types: u32,
    /// A reservation takes whole pages of this size, so that it can hold a buffer with images on both sides.
    pub page: Bytes,
}

impl PoolBlocks {
    pub fn locate(&self, range: Range) -> MemoryRange {
        MemoryRange { offset: range.start.offset(), size: range.size.0, ..self.blocks[range.start.block()] }
    }

    pub fn reservation_footprint(&self, requirements: vk::MemoryRequirements) -> Result<Footprint> {
        if requirements.memory_type_bits & self.required_types != self.required_types {
            return Err(Error::invalid("the resource cannot be bound to the pool's memory type"));
        }
        Ok(Footprint::new(Bytes(requirements.size), Bytes(requirements.alignment).max(self.page)))
    }
}

/// A texture's source, with what its header said.
#[derive(Clone)]
pub(crate) struct Asset {
    pub origin: Origin,
    pub decompress: Option<Arc<Decompress>>,
    pub version: FileVersion,
    pub spec: Arc<TextureSpec>,
}

impl Asset {
    pub fn decode(&self, run: Run, input: &[u8], texels: &mut [u8]) -> Result<(), Fault> {
        decode((&self.spec.header, &self.spec.target), self.decompress.as_deref(), run, input, texels)
    }
}

/// The part of a read that a source can hold up. It takes no staging memory, so it holds up no other source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fetch {
    /// Opens the file.
    File,
    /// Reads into host memory.
    Extent(Extent),
    /// Reads levels, and decodes them into host memory.
    Decoded(Run),
    /// Reads levels into host memory as they are stored. Reading their one piece unpacks them.
    Packed(Run),
}

/// What a piece is read from.
#[derive(Clone)]
pub(crate) enum Fetched {
    /// The origin itself, which needs no fetch.
    Origin,
    File(Arc<OpenFile>),
    Bytes(Arc<HostBytes>),
    Packed(Run, Arc<HostBytes>),
}

/// One piece that is wanted in staging memory.
pub(crate) struct Read<'a> {
    pub token: usize,
    pub asset: &'a Asset,
    pub from: &'a Fetched,
    pub extent: Extent,
    pub staging: Range,
    pub urgent: bool,
}

/// One request for a header. The number tells it from those for the texture's earlier sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Opening {
    pub texture: TextureId,
    pub number: u64,
}

pub(crate) enum Completion {
    Opened(Opening, Result<(Header, FileVersion), Fault>),
    /// The source has answered a [`Fetch::Decoded`], and the rest is computing.
    Decoding(usize),
    Fetched(usize, Result<Fetched, Fault>),
    Read(usize, Result<StagedBytes, Fault>),
    /// The backend cannot go on.
    Broke(Error),
}

/// No method waits. The engine keeps these rules, and the real backend's `unsafe` rests on them:
///
/// 1. A staging range belongs to one read until it completes, and then to its upload until that batch finishes.
/// 2. An image is destroyed only when every batch and every frame that uses it has finished.
/// 3. An image is prepared only when that is true of every image that it overlaps. Where work runs in order, it is
///    enough that those batches have been flushed, and that the swaps that end those frames' use have been published.
/// 4. An image is handed over once, when it is complete, and the image that it keeps mips from is still current.
/// 5. A block is freed only when every image in it has been destroyed, and its reservations' frames have finished.
pub(crate) trait Backend: Send {
    fn capabilities(&self) -> Capabilities;
    /// Time since the backend was made.
    fn now(&self) -> Duration;

    fn open(&mut self, opening: Opening, source: &Source);
    fn fetch(&mut self, token: usize, asset: &Asset, what: Fetch, urgent: bool);
    fn read(&mut self, read: Read<'_>);
    fn next_completion(&mut self) -> Option<Completion>;
    /// When the completion that was taken last came about, which is earlier than now if the worker was held up.
    fn completed_at(&self) -> Duration {
        self.now()
    }

    fn spec(&mut self, header: Header) -> Result<TextureSpec, Fault>;
    fn create_image(&mut self, spec: &TextureSpec, top: Mip, range: Range, name: &str) -> Result<ImageId, ImageError>;
    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView);
    fn destroy_image(&mut self, image: ImageId);
    /// Gives the batch that the step will be in.
    fn transfer(&mut self, transfer: Transfer) -> Batch;
    fn finished_batch(&self) -> Batch;
    fn flushed_batch(&self) -> Batch;
    /// Starts the reads and the batch that were queued.
    fn flush(&mut self) -> Result<()>;

    /// Readies complete images for the swaps from `first` on. Gives the batch that the graphics queue must have had
    /// before a frame takes those swaps.
    fn hand_over(&mut self, _images: &[ImageId], _first: SwapNumber) -> Result<Batch> {
        Ok(Batch::default())
    }

    /// The first swap whose handover may still be reading the images that it replaces.
    fn first_unfinished_handover(&mut self) -> Option<SwapNumber> {
        None
    }

    /// `None` if it is refused.
    fn take_block(&mut self, number: usize, size: Bytes) -> Option<Block>;
    fn free_block(&mut self, number: usize);

    /// For how long its decoding threads have been busy, on average.
    fn decoding_time(&self) -> Duration {
        Duration::ZERO
    }

    /// What the system would let the pool keep, if it says.
    fn system_allowance(&self) -> Option<Bytes> {
        None
    }

    /// A frame has begun, so a queue that is shared with the frames has been given every batch before it.
    fn begin_frame(&mut self) {}

    /// Nothing is in flight, or about to be.
    fn rest(&mut self) {}

    /// In virtual time: moves the clock to the next completion, or as near to it as `within` allows.
    fn skip_ahead(&mut self, _within: RangeInclusive<Duration>) {}
}
