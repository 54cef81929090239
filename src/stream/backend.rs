//! The device and the reader, as the engine sees them. One implementation is real; the others run in virtual time.

use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use serde::{Deserialize, Serialize};

use crate::gpu::{Batch, ImageError, ImageId, Transfer};
use crate::io::{Landing, staging_size};
use crate::plan::Chain;
use crate::pool::{Footprint, Range};
use crate::source::{Cuts, FileVersion, Origin, Piece, Target, smallest_piece};
use crate::{Bytes, Error, Fault, Header, IoBackend, MemoryRange, Mip, Result, TextureId};

/// A file's header, and what it comes to on a device. Textures with equal headers share one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub header: Header,
    pub target: Target,
    /// By finest resident level. Each covers the coarser ones.
    pub footprints: Vec<Footprint>,
}

impl Profile {
    pub fn new(header: Header, target: Target, mut footprints: Vec<Footprint>) -> Self {
        for level in (1..footprints.len()).rev() {
            footprints[level - 1] = footprints[level - 1].union(footprints[level]);
        }
        Self { header, target, footprints }
    }

    pub fn footprint(&self, top: Mip) -> Footprint {
        self.footprints[top.index()]
    }

    pub fn copy_alignment(&self) -> u64 {
        self.target.shape.block().copy_alignment()
    }

    /// The most staging that the smallest possible piece of `level` takes.
    pub fn least_staging(&self, level: Mip, cuts: Cuts) -> Bytes {
        staging_size(u64::MAX, smallest_piece(&self.target, level, cuts).0, self.copy_alignment())
    }

    /// The host memory that decoding these levels takes beside staging: stored, unpacked and converted.
    pub fn decoding_bytes(&self, levels: impl Iterator<Item = Mip>) -> Bytes {
        let Self { header, target, .. } = self;
        let is_unpacked_first = header.supercompression.is_some() && target.converted;
        let of_level = |level| {
            let unpacked = if is_unpacked_first { header.shape.level_bytes(level) } else { Bytes::ZERO };
            header.stored_bytes(level) + unpacked + target.shape.level_bytes(level)
        };
        if target.needs_decoding(header) { levels.map(of_level).sum() } else { Bytes::ZERO }
    }

    /// What a piece accounts for of the bytes that are read from the source.
    pub fn stored_share(&self, piece: &Piece) -> Bytes {
        piece.decoded.as_ref().map_or(Bytes(piece.extent.len), |decoded| {
            let (stored, whole) =
                (self.header.stored_bytes(decoded.level), self.target.shape.level_bytes(decoded.level));
            let up_to = |offset: u64| (u128::from(stored.0) * u128::from(offset) / u128::from(whole.0)) as u64;
            Bytes(up_to(piece.extent.end()) - up_to(piece.extent.offset))
        })
    }

    pub fn chain(&self, cuts: Cuts, staging: Bytes) -> Chain {
        let shape = &self.target.shape;
        let levels = || Mip::FINEST.until(shape.end());
        Chain {
            longest_side: shape.longest_side(),
            levels: shape.levels,
            bytes: std::array::from_fn(|level| self.footprints.get(level).map_or(Bytes::ZERO, |needs| needs.size)),
            disk_bytes: levels().map(|level| self.header.stored_bytes(level)).sum(),
            finest: levels().find(|&level| self.least_staging(level, cuts) <= staging).unwrap_or(shape.end()),
        }
    }
}

/// What does not change while a backend runs.
#[derive(Clone, Debug)]
pub(crate) struct Capabilities {
    /// The pool's addresses.
    pub regions: Vec<Range>,
    pub staging: Bytes,
    /// Partial copies are multiples of this many rows of blocks, and of slices.
    pub granularity: [u32; 2],
    pub io: IoBackend,
    pub registered_buffer: bool,
    pub transfer_queue: bool,
}

/// One piece that is wanted in staging memory.
pub(crate) struct Read<'a> {
    pub token: usize,
    pub origin: &'a Origin,
    pub version: FileVersion,
    pub profile: &'a Arc<Profile>,
    pub piece: &'a Piece,
    pub staging: Range,
    pub urgent: bool,
}

pub(crate) enum Completion {
    Opened(TextureId, Result<(Header, FileVersion), Fault>),
    Read(usize, Result<Landing, Fault>),
    /// The backend cannot go on.
    Broke(Error),
}

/// No method waits. The engine keeps these rules, and the real backend's `unsafe` rests on them:
///
/// 1. A staging range belongs to one read until it completes, and then to its upload until that batch finishes.
/// 2. An image is destroyed only when every batch and every frame that uses it has finished.
/// 3. An image is prepared only when that is true of every image that it overlaps.
pub(crate) trait Backend: Send {
    fn capabilities(&self) -> Capabilities;
    /// Time since the backend was made.
    fn now(&self) -> Duration;

    fn open(&mut self, texture: TextureId, origin: &Origin);
    fn read(&mut self, read: Read<'_>);
    fn next_completion(&mut self) -> Option<Completion>;

    fn profile(&mut self, header: Header) -> Result<Profile, Fault>;
    fn create_image(&mut self, profile: &Profile, top: Mip, range: Range, name: &str) -> Result<ImageId, ImageError>;
    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView);
    fn destroy_image(&mut self, image: ImageId);
    /// Gives the batch that the step will be in.
    fn transfer(&mut self, transfer: Transfer) -> Batch;
    fn finished_batch(&self) -> Batch;
    /// Starts the reads and the batch that were queued.
    fn flush(&mut self) -> Result<()>;

    fn reservation_footprint(&self, requirements: vk::MemoryRequirements) -> Result<Footprint>;
    fn locate(&self, range: Range) -> MemoryRange;

    /// What the system would let the pool keep, if it says.
    fn system_allowance(&self) -> Option<Bytes> {
        None
    }

    /// Nothing is in flight, or about to be.
    fn rest(&mut self) {}

    /// In virtual time: moves the clock to the next completion, or to `limit` if that comes first.
    fn skip_ahead(&mut self, _limit: Duration) {}
}
