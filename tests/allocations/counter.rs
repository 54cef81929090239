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

/// What `work` allocates on this thread.
pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Heap) {
    THIS_THREAD.set(UNTOUCHED);
    (work(), THIS_THREAD.get())
}

/// What all threads hold.
pub fn live_bytes() -> usize {
    LIVE.load(Ordering::Relaxed)
}

fn count(size: usize) {
    let Heap { allocations, largest } = THIS_THREAD.get();
    THIS_THREAD.set(Heap { allocations: allocations + 1, largest: largest.max(size) });
    LIVE.fetch_add(size, Ordering::Relaxed);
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
