//! The device and the reader, as the engine sees them. One implementation is real; the others run in virtual time.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;

use super::mailbox::SwapNumber;
use crate::gpu::{Batch, ImageError, ImageId, Queueing, Transfer};
use crate::io::{Landed, OpenFile, PAGE, window_size};
use crate::plan::{Aspect, Chain};
use crate::pool::{Footprint, Range};
use crate::source::{
    Advance, Coding, Description, Encoded, Extent, FileVersion, Origin, PackEntry, Piece, PieceLimits, Run, Span,
    Stream, Target,
};
use crate::{
    Bytes, Error, Fault, Header, IoBackend, MemoryRange, Mip, ReadPriority, Result, Settings, Source, TextureId,
};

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
        let texture = Encoded { header: &self.header, target: &self.target, description: None };
        window_size(u64::MAX, texture.smallest_piece(level, limits).0, self.copy_alignment())
    }

    /// The most that `levels` are cut into, where `size` is aimed for.
    pub fn most_pieces(&self, levels: Run, size: Bytes) -> u64 {
        let shape = &self.target.shape;
        let apart = if self.header.layer_stride.is_some() { shape.images().into() } else { 1 };
        levels.levels().map(|level| apart + 2 * shape.level_bytes(level).0 / size.0.max(1)).sum()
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
    pub host: HostMemory,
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

/// The host memory that bytes pass through.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HostMemory {
    pub staging: Bytes,
    /// The CPU can read it back at full speed, as a decoder does with what it has written.
    pub is_staging_cached: bool,
    /// Direct reads can fill it.
    pub is_staging_pinnable: bool,
    /// It lasts for as long as a read has it, even past the streamer.
    pub is_staging_ours: bool,
    /// Where bytes are read to that cannot be copied as they lie.
    pub ring: Bytes,
    /// What the decoders of sequences may hold.
    pub decoders: Bytes,
    /// Nothing may pass these sizes, whatever hangs or is large.
    pub is_fixed: bool,
    /// Uploads from it wait behind the frames, on the graphics queue.
    pub shares_uploads: bool,
}

impl HostMemory {
    /// With staging memory that is ordinary pages.
    pub fn new(settings: &Settings, shares_uploads: bool) -> Self {
        let ring = settings.ring_size();
        Self {
            staging: Bytes(settings.staging_size(shares_uploads).0 / PAGE * PAGE),
            is_staging_cached: true,
            is_staging_pinnable: true,
            is_staging_ours: true,
            ring,
            decoders: settings.decoding_memory - ring,
            is_fixed: settings.limits().is_some(),
            shares_uploads,
        }
    }

    /// Whether plain bytes can be read straight into staging memory. Those of a pack are checked there.
    pub fn takes_reads(&self, link: &Link, may_hang: bool, is_of_pack: bool) -> bool {
        (self.is_staging_pinnable || !link.file.as_ref().is_some_and(|file| file.is_direct()))
            && (self.is_staging_ours || !may_hang)
            && (self.is_staging_cached || !is_of_pack)
    }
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
    pub description: Option<Arc<Description>>,
    pub version: FileVersion,
    pub spec: Arc<TextureSpec>,
}

impl Asset {
    pub fn encoded(&self) -> Encoded<'_> {
        Encoded { header: &self.spec.header, target: &self.spec.target, description: self.description.as_deref() }
    }

    pub fn pack(&self) -> Option<&PackEntry> {
        self.description.as_deref()?.pack()
    }
}

/// A source that is ready to be read.
#[derive(Clone, Default)]
pub(crate) struct Link {
    pub file: Option<Arc<OpenFile>>,
}

/// A range of host memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Place {
    Staging(Range),
    Ring(Range),
    /// A buffer of its own.
    Heap(Bytes),
}

impl Place {
    pub fn offset(self) -> u64 {
        if let Self::Staging(range) | Self::Ring(range) = self { range.start.offset() } else { 0 }
    }
}

/// A range of a source that is wanted in host memory.
pub(crate) struct Read<'a> {
    pub token: usize,
    pub asset: &'a Asset,
    pub link: Link,
    pub extent: Extent,
    pub to: Place,
    /// What the bytes' offset in that memory must be a multiple of.
    pub alignment: u64,
    pub priority: ReadPriority,
    /// For how long it is counted on.
    pub within: Duration,
}

/// A job that makes one piece ready for its copy. The piece goes to the first offset of its place that a copy takes.
pub(crate) struct Decode {
    pub asset: Asset,
    pub piece: Piece,
    pub inputs: Vec<(Span, Landed)>,
    pub work: Work,
    pub is_urgent: bool,
}

pub(crate) enum Work {
    /// The piece is in staging memory already, and only its checksums are to be checked.
    Check,
    Chunk(Coding, Place),
    /// With `is_all`, its sequence has no reads but those that it has been given.
    Stream {
        stream: Box<Stream>,
        is_all: bool,
        to: Place,
    },
}

impl Work {
    pub fn place(&self) -> Option<Place> {
        match *self {
            Self::Check => None,
            Self::Chunk(_, to) | Self::Stream { to, .. } => Some(to),
        }
    }
}

/// One request for a header. The number tells it from those for the texture's earlier sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Opening {
    pub texture: TextureId,
    pub number: u64,
}

pub(crate) enum Completion {
    Opened(Opening, Result<(Header, FileVersion), Fault>),
    Linked(usize, Result<Link, Fault>),
    Read(usize, Result<Landed, Fault>),
    Decoded(usize, Decode, Result<Advance, Fault>),
    /// The backend cannot go on.
    Broke(Error),
}

/// No method waits. The engine keeps these rules, and the real backend's `unsafe` rests on them:
///
/// 1. A place belongs to one read or job until that completes. After that it is only read: by jobs until they complete,
///    and by uploads until those have finished.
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
    /// `None` if a file has to be opened first. A completion then gives the link.
    fn link(&mut self, token: usize, asset: &Asset, is_urgent: bool) -> Option<Link>;
    fn read(&mut self, read: Read<'_>);
    /// The read is no longer wanted. It completes all the same, perhaps sooner.
    fn cancel(&mut self, _token: usize) {}
    fn decode(&mut self, token: usize, job: Decode);
    /// Looks for news that no thread waits for.
    fn poll(&mut self) -> Result<()> {
        Ok(())
    }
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
    /// The batch up to which no upload reads staging memory any more.
    fn finished_uploads(&self) -> Batch {
        self.finished_batch()
    }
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

    /// The ring, if it has been needed, and the decoding jobs' buffers.
    fn decoding_bytes(&self) -> Bytes {
        Bytes::ZERO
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
