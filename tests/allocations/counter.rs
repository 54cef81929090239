//! A global allocator that counts. The benchmarks use it too.

#![allow(dead_code, reason = "each program uses a part of it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Clone, Copy)]
pub struct Heap {
    pub allocations: usize,
    pub largest: usize,
}

const UNTOUCHED: Heap = Heap { allocations: 0, largest: 0 };

thread_local!(static THIS_THREAD: Cell<Heap> = const { Cell::new(UNTOUCHED) });
static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// What `work` allocates on this thread.
pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Heap) {
    THIS_THREAD.set(UNTOUCHED);
    (work(), THIS_THREAD.get())
}

/// What all threads hold.
pub fn live_bytes() -> usize {
    LIVE.load(Ordering::Relaxed)
}

/// The most that all threads held at once during `work`, beyond what they held before. A block that grows counts twice
/// meanwhile, as it does in an allocator that cannot grow it in place.
pub fn peak_during<T>(work: impl FnOnce() -> T) -> (T, mipstream::Bytes) {
    let before = live_bytes();
    PEAK.store(before, Ordering::Relaxed);
    (work(), mipstream::Bytes((PEAK.load(Ordering::Relaxed) - before) as u64))
}

fn count(size: usize) {
    let Heap { allocations, largest } = THIS_THREAD.get();
    THIS_THREAD.set(Heap { allocations: allocations + 1, largest: largest.max(size) });
    let live = LIVE.fetch_add(size, Ordering::Relaxed) + size;
    if live > PEAK.load(Ordering::Relaxed) {
        PEAK.fetch_max(live, Ordering::Relaxed);
    }
}

struct Counter;

#[global_allocator]
static COUNTER: Counter = Counter;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counter {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size());
        // SAFETY: the caller's obligation.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size);
        LIVE.fetch_sub(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller's obligation.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller's obligation.
        unsafe { System.dealloc(pointer, layout) }
    }
}
