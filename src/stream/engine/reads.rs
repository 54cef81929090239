//! A change's pieces, from the source through staging memory to their copy.

use std::collections::VecDeque;
use std::time::Duration;

use slab::Slab;

use super::Engine;
use super::change::Change;
use crate::gpu::{Batch, ImageId, Transfer};
use crate::io::{Landing, PAGE, staging_size};
use crate::pool::{Footprint, Pool, Range, Slot};
use crate::source::{Cuts, Origin, Piece, Region};
use crate::stream::backend::Read;
use crate::{Bytes, Fault};

/// Large enough for a disk's full speed, and small enough for an urgent read not to wait long behind one.
const LARGEST_PIECE: Bytes = Bytes::mib(1);
/// Prefetching keeps this many pieces' worth on the disk at once, which bounds an urgent read's wait.
const PREFETCH_PIECES: u64 = 2;

/// A piece that has staging memory.
struct Staged {
    change: u64,
    slot: Slot,
    regions: Vec<Region>,
    len: Bytes,
    stored: Bytes,
    urgent: bool,
}

/// One change's pieces.
pub(super) struct Loading {
    /// The next is last.
    unread: Vec<Piece>,
    unread_bytes: Bytes,
    reading: usize,
    landed: VecDeque<(Staged, u64)>,
}

impl Loading {
    pub fn new(unread: Vec<Piece>) -> Self {
        let unread_bytes = unread.iter().map(|piece| Bytes(piece.extent.len)).sum();
        Self { unread, unread_bytes, reading: 0, landed: VecDeque::new() }
    }

    /// Every piece's copy has been queued.
    pub fn is_done(&self) -> bool {
        self.unread.is_empty() && self.reading == 0 && self.landed.is_empty()
    }
}

pub(super) struct Reads {
    staging: Pool<()>,
    granularity: [u32; 2],
    reading: Slab<Staged>,
    reading_bytes: Bytes,
    prefetching: Bytes,
    uploading: VecDeque<(Batch, Slot)>,
    uploaded_this_frame: Bytes,
}

impl Reads {
    pub fn new(staging: Range, granularity: [u32; 2]) -> Self {
        let (reading, uploading) = (Slab::new(), VecDeque::new());
        Self {
            staging: Pool::new(&[staging]),
            granularity,
            reading,
            reading_bytes: Bytes::ZERO,
            prefetching: Bytes::ZERO,
            uploading,
            uploaded_this_frame: Bytes::ZERO,
        }
    }

    pub fn capacity(&self) -> Bytes {
        self.staging.capacity()
    }

    pub fn staged(&self) -> Bytes {
        self.staging.used()
    }

    pub fn is_idle(&self) -> bool {
        self.staged() == Bytes::ZERO
    }

    pub fn is_reading(&self) -> bool {
        !self.reading.is_empty()
    }

    pub fn begin_frame(&mut self) {
        self.uploaded_this_frame = Bytes::ZERO;
    }

    pub fn release_uploaded(&mut self, finished: Batch) {
        while let Some((_, slot)) = self.uploading.pop_front_if(|(batch, _)| *batch <= finished) {
            self.staging.free(slot);
        }
    }

    fn piece_size(&self) -> Bytes {
        Bytes(self.capacity().0 / 8 / PAGE * PAGE).min(LARGEST_PIECE)
    }
}

impl Engine {
    pub(super) fn cuts(&self) -> Cuts {
        let ([rows, slices], size) = (self.reads.granularity, self.reads.piece_size());
        Cuts { size: self.settings.upload_per_frame.map_or(size, |cap| cap.min(size)), rows, slices }
    }

    /// The most staging that a piece takes, unless the granularity forces a larger one.
    pub(super) fn largest_usual_staging(&self) -> Bytes {
        self.reads.piece_size() + Bytes(2 * PAGE)
    }

    /// The unread bytes that a new change would wait behind. Changes older than `stalled` are not waited for.
    pub(super) fn backlog(&self, urgent: bool, stalled: Duration) -> Bytes {
        let now = self.now();
        let is_ahead = |change: &&Change| {
            (change.urgent || !urgent) && (now - change.started < stalled || change.loading.reading == 0)
        };
        self.changes.iter().filter(is_ahead).map(|change| change.loading.unread_bytes).sum()
    }

    /// Oldest change first, and all urgent ones before the others.
    pub(super) fn issue_reads(&mut self) {
        let mut changes = std::mem::take(&mut self.changes);
        let _ = [true, false].into_iter().try_for_each(|urgent| {
            changes.iter_mut().filter(|change| change.urgent == urgent).try_for_each(|change| self.issue(change))
        });
        self.changes = changes;
    }

    /// Issues what one change may. `None` when later changes have to wait too.
    fn issue(&mut self, change: &mut Change) -> Option<()> {
        let (loading, limit) = (&mut change.loading, self.settings.temporary());
        while let Some(piece) = loading.unread.last() {
            let texture = self.textures[change.texture.slot()].as_ref()?;
            let (origin, profile) = (&texture.source.origin, texture.profile());
            // One stalled source must not take every thread.
            let (base, most_reads) = match origin {
                _ if piece.decoded.is_some() => (0, 1),
                Origin::File { range, .. } => (range.map_or(0, |range| range.offset), usize::MAX),
                Origin::Custom(_) => (0, 2),
                Origin::Imagined(_) | Origin::Recorded(_) => (0, usize::MAX),
            };
            // The other half of the buffer is for uploads, or the disk and the device would take turns.
            let is_half_full = self.reads.reading_bytes.0 >= self.reads.capacity().0 / 2;
            if loading.reading >= most_reads || is_half_full && loading.reading > 0 {
                break;
            }
            let size = staging_size(base + piece.extent.offset, piece.extent.len, profile.copy_alignment());
            let prefetch_is_ahead = self.reads.prefetching.0 >= self.reads.piece_size().0 * PREFETCH_PIECES;
            if !change.urgent
                && prefetch_is_ahead
                && !self.is_blocking
                && (loading.reading > 0 || self.backend.now() - change.started < Duration::from_secs(1))
            {
                break;
            }
            if self.reads.reading.len() >= self.settings.queue_depth as usize
                || self.in_flight() + size > limit && !change.alone
            {
                return None;
            }
            let slot = self.reads.staging.allocate(Footprint::new(size, Bytes(PAGE)), ())?;
            let (token, staging) = (self.reads.reading.vacant_key(), self.reads.staging.range(slot));
            let (len, stored, urgent) = (Bytes(piece.extent.len), profile.stored_share(piece), change.urgent);
            self.backend.read(Read { token, origin, version: texture.version, profile, piece, staging, urgent });
            let regions = loading.unread.pop()?.regions;
            self.reads.reading.insert(Staged { change: change.number, slot, regions, len, stored, urgent });
            self.reads.prefetching += if urgent { Bytes::ZERO } else { len };
            loading.unread_bytes -= len;
            self.reads.reading_bytes += len;
            loading.reading += 1;
        }
        Some(())
    }

    pub(super) fn landed(&mut self, token: usize, result: Result<Landing, Fault>) {
        let staged = self.reads.reading.remove(token);
        self.reads.reading_bytes -= staged.len;
        self.reads.prefetching -= if staged.urgent { Bytes::ZERO } else { staged.len };
        if let Ok(landing) = result {
            self.meter.count_read(staged.stored, landing);
        }
        let found = self.changes.binary_search_by_key(&staged.change, |change| change.number).ok();
        // A change that was stopped has forgotten its reads.
        match (found.filter(|&index| self.changes[index].loading.reading > 0), result) {
            (Some(index), Ok(landing)) => {
                let loading = &mut self.changes[index].loading;
                loading.reading -= 1;

                loading.landed.push_back((staged, landing.offset));
            }
            (Some(index), Err(fault)) => {
                self.reads.staging.free(staged.slot);
                self.stop(index, Some(fault));
            }
            (None, _) => self.reads.staging.free(staged.slot),
        }
    }

    pub(super) fn upload_landed(&mut self, change: &mut Change, image: ImageId) {
        let cap = self.settings.upload_per_frame.filter(|_| !self.is_blocking);
        let reads = &mut self.reads;
        // A piece that the granularity makes larger than the cap gets a frame to itself.
        let fits = |uploaded: Bytes, len| uploaded == Bytes::ZERO || cap.is_none_or(|cap| uploaded + len <= cap);
        while let Some((staged, offset)) =
            change.loading.landed.pop_front_if(|next| fits(reads.uploaded_this_frame, next.0.len))
        {
            change.batch =
                self.backend.transfer(Transfer::Upload { to: (image, change.level), offset, regions: staged.regions });
            reads.uploading.push_back((change.batch, staged.slot));
            reads.uploaded_this_frame += staged.len;
            self.meter.stats.uploaded_bytes += staged.len;
        }
    }

    /// Reads that have begun keep their staging memory until they land.
    pub(super) fn discard_loading(&mut self, loading: &mut Loading) {
        for (staged, _) in std::mem::replace(loading, Loading::new(Vec::new())).landed {
            self.reads.staging.free(staged.slot);
        }
    }
}
