//! Lends out the host memory that bytes pass through: the staging buffer, the ring, and the heap.

use slab::Slab;

use crate::Bytes;
use crate::io::PAGE;
use crate::pool::{Address, Footprint, Pool, Range, Slot};
use crate::stream::backend::Place;

/// A range that is lent. It is free again when each of its holders has released it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lease(usize);

#[derive(Clone, Copy)]
enum Home {
    Staging(Slot),
    Ring(Slot),
    Heap(Bytes),
}

pub(super) struct Buffers {
    staging: Pool<()>,
    ring: Pool<()>,
    heap: Bytes,
    leases: Slab<(Home, u32)>,
}

/// What may never be given back stays in the upper half, so that the lower is always there for others.
fn allocate(pool: &mut Pool<()>, size: Bytes, may_hang: bool) -> Option<Slot> {
    let (footprint, middle) = (Footprint::new(size, Bytes(PAGE)), pool.capacity().0 / 2);
    match may_hang {
        true => pool.allocate_where(footprint, (), |range| range.start.offset() >= middle),
        false => pool.allocate(footprint, ()),
    }
}

impl Buffers {
    pub fn new(staging: Bytes, ring: Bytes) -> Self {
        let [staging, ring] = [staging, ring].map(|size| Pool::new(&[Range { start: Address::default(), size }]));
        Self { staging, ring, heap: Bytes::ZERO, leases: Slab::new() }
    }

    pub fn staging(&self) -> &Pool<()> {
        &self.staging
    }

    pub fn ring_size(&self) -> Bytes {
        self.ring.capacity()
    }

    pub fn heap_bytes(&self) -> Bytes {
        self.heap
    }

    pub fn in_staging(&mut self, size: Bytes, may_hang: bool) -> Option<Lease> {
        allocate(&mut self.staging, size, may_hang).map(|slot| Lease(self.leases.insert((Home::Staging(slot), 1))))
    }

    pub fn in_ring(&mut self, size: Bytes, may_hang: bool) -> Option<Lease> {
        allocate(&mut self.ring, size, may_hang).map(|slot| Lease(self.leases.insert((Home::Ring(slot), 1))))
    }

    pub fn on_heap(&mut self, size: Bytes) -> Lease {
        self.heap += size;
        Lease(self.leases.insert((Home::Heap(size), 1)))
    }

    /// Adds a holder.
    pub fn share(&mut self, lease: Lease) -> Lease {
        self.leases[lease.0].1 += 1;
        lease
    }

    pub fn release(&mut self, Lease(key): Lease) {
        self.leases[key].1 -= 1;
        if self.leases[key].1 == 0 {
            match self.leases.remove(key).0 {
                Home::Staging(slot) => self.staging.free(slot),
                Home::Ring(slot) => self.ring.free(slot),
                Home::Heap(size) => self.heap -= size,
            }
        }
    }

    pub fn place(&self, lease: Lease) -> Place {
        match self.leases[lease.0].0 {
            Home::Staging(slot) => Place::Staging(self.staging.range(slot)),
            Home::Ring(slot) => Place::Ring(self.ring.range(slot)),
            Home::Heap(size) => Place::Heap(size),
        }
    }

    /// `held` has each lease once for each of its holders.
    #[cfg(test)]
    pub fn validate(&self, held: &[Lease]) {
        self.staging.validate();
        self.ring.validate();
        for (key, (_, holders)) in &self.leases {
            assert_eq!(held.iter().filter(|lease| lease.0 == key).count(), *holders as usize);
        }
        assert!(held.iter().all(|lease| self.leases.contains(lease.0)));
        let size = |(key, _)| match self.place(Lease(key)) {
            Place::Staging(range) | Place::Ring(range) => range.size,
            Place::Heap(size) => size,
        };
        assert_eq!(self.leases.iter().map(size).sum::<Bytes>(), self.staging.used() + self.ring.used() + self.heap);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_that_may_hang_leave_half_free_and_a_shared_range_waits_for_its_last_holder() {
        let mut buffers = Buffers::new(Bytes::mib(1), Bytes::mib(1));
        let hung = Vec::from_iter(std::iter::from_fn(|| buffers.in_staging(Bytes::kib(100), true)));
        let half = buffers.in_staging(Bytes::kib(512), false).unwrap();
        let shared = buffers.share(half);
        buffers.validate(&[&hung[..], &[half, shared]].concat());
        buffers.release(half);
        assert_eq!((hung.len(), buffers.in_staging(Bytes::kib(512), false)), (5, None));
        buffers.release(shared);
        assert!(buffers.in_staging(Bytes::kib(512), false).is_some());
    }
}
