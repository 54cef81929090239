//! Shares out host memory among loads that ask in order of rank.

use super::buffers::{Buffers, Lease};
use crate::Bytes;
use crate::io::{PAGE, window_size};
use crate::stream::backend::{HostMemory, Place};

/// It lasts for one pass over the loads. A load that lacks a kind of memory keeps those behind it from taking that kind.
pub(super) struct Quota {
    host: HostMemory,
    /// The size that pieces are cut to.
    piece: Bytes,
    has_staging: bool,
    has_ring: bool,
    has_decoders: bool,
    /// The staging memory that jobs hold.
    of_jobs: Bytes,
    /// What decoders hold. One that is larger than all they may have runs beside those that are not.
    of_decoders: Bytes,
    has_oversize: bool,
    /// What slow reads hold. They may never give it back.
    pub is_staging_pinned: bool,
    is_ring_pinned: bool,
    slow_heap: Bytes,
}

impl Quota {
    pub fn new(host: HostMemory, piece: Bytes, of_jobs: Bytes) -> Self {
        Self {
            host,
            piece,
            has_staging: true,
            has_ring: true,
            has_decoders: true,
            of_jobs,
            of_decoders: Bytes::ZERO,
            has_oversize: false,
            is_staging_pinned: false,
            is_ring_pinned: false,
            slow_heap: Bytes::ZERO,
        }
    }

    pub fn count_slow_read(&mut self, into: Place) {
        match into {
            Place::Staging(_) => self.is_staging_pinned = true,
            Place::Ring(_) => self.is_ring_pinned = true,
            Place::Heap(size) => self.slow_heap += size,
        }
    }

    pub fn count_decoder(&mut self, memory: Bytes) {
        if memory > self.host.decoders { self.has_oversize = true } else { self.of_decoders += memory }
    }

    /// Counts a further decoder, if there is memory for it.
    pub fn admit_decoder(&mut self, memory: Bytes) -> bool {
        let is_oversize = memory > self.host.decoders;
        self.has_decoders &= is_oversize || self.of_decoders + memory <= self.host.decoders;
        let is_admitted = if is_oversize { !self.has_oversize } else { self.has_decoders };
        if is_admitted {
            self.count_decoder(memory);
        }
        is_admitted
    }

    /// Staging memory for a job to fill, and where in it to start. Jobs that wait for a core get only half, since they
    /// would otherwise come to hold all of it.
    pub fn for_job(&mut self, buffers: &mut Buffers, len: u64, alignment: u64) -> Option<(Lease, u64)> {
        if !self.has_staging || self.of_jobs.0 >= self.host.staging.0 / 2 {
            return None;
        }
        let Some(lease) = buffers.in_staging(window_size(0, len, alignment), false) else {
            self.has_staging = Bytes(len) > self.piece && self.is_staging_pinned;
            return None;
        };
        self.of_jobs += Bytes(len);
        Some((lease, buffers.place(lease).offset().next_multiple_of(alignment)))
    }

    /// Memory for a read: staging memory if its bytes can be copied from there, or else the ring. The heap serves what
    /// cannot wait for those.
    pub fn for_read(&mut self, buffers: &mut Buffers, size: Bytes, may_stage: bool, may_hang: bool) -> Option<Lease> {
        if may_stage {
            let lease = self.has_staging.then(|| buffers.in_staging(size, may_hang)).flatten();
            if lease.is_some() || !may_hang {
                self.has_staging &= lease.is_some() || size > self.piece + Bytes(PAGE) && self.is_staging_pinned;
                return lease;
            }
        }
        if !self.has_ring {
            return None;
        }
        let (ring, heap) = (buffers.ring_size(), buffers.heap_bytes() - self.slow_heap);
        let needs_heap = may_hang || self.is_ring_pinned || size.0 > ring.0 / 2;
        let has_heap = match self.host.is_fixed {
            true => self.is_ring_pinned && (buffers.heap_bytes() + size).0 <= ring.0 / 2,
            false => needs_heap && (heap + size <= ring || heap == Bytes::ZERO),
        };
        let lease = buffers.in_ring(size, may_hang).or_else(|| has_heap.then(|| buffers.on_heap(size)));
        self.has_ring = lease.is_some();
        lease
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Settings;

    const PIECE: Bytes = Bytes::kib(128);

    fn host() -> HostMemory {
        let sizes = HostMemory::new(&Settings::default(), false);
        HostMemory { staging: Bytes::mib(1), ring: Bytes::mib(1), decoders: Bytes::mib(8), ..sizes }
    }

    #[test]
    fn a_small_read_passes_a_large_one_only_while_a_slow_read_holds_staging_memory() {
        for is_slow in [false, true] {
            let (mut buffers, mut quota) =
                (Buffers::new(host().staging, host().ring), Quota::new(host(), PIECE, Bytes::ZERO));
            let held = buffers.in_staging(Bytes::kib(768), false).unwrap();
            if is_slow {
                quota.count_slow_read(buffers.place(held));
            }
            assert_eq!(quota.for_read(&mut buffers, Bytes::kib(512), true, false), None);
            assert_eq!(quota.for_read(&mut buffers, PIECE, true, false).is_some(), is_slow);
        }
    }

    #[test]
    fn decoders_begin_in_turn_with_one_oversize_beside_them() {
        let mut quota = Quota::new(host(), PIECE, Bytes::ZERO);
        let admitted = [6, 20, 4, 1, 20].map(|mib| quota.admit_decoder(Bytes::mib(mib)));
        assert_eq!(admitted, [true, true, false, false, false]);
    }
}
