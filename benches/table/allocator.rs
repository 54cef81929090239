//! One resize in the allocator alone. No side defragments, and a resize that finds no room is left out.

use anyhow::Result;
use mipstream::Mip;

use crate::brim::{self, POOL, TAIL, TEXTURES, Workload};
use crate::pool::{Address, Footprint, Pool, Range};
use crate::ratio::{Target, compare, millis};
use crate::units::Bytes;

const STEPS: usize = 300_000;
/// offset-allocator has no alignment, so it counts in the smallest.
const UNIT: u64 = 4096;

fn footprint(texture: usize, level: Mip) -> Footprint {
    let size = brim::aligned_size(texture, level);
    Footprint::new(Bytes(size), Bytes(if size < 65_536 { UNIT } else { 65_536 }))
}

/// Nanoseconds for each step. `resize` leaves the allocation as it is if it finds no room.
fn run<A>(steps: &[(usize, Footprint)], mut resize: impl FnMut(&mut Option<A>, Footprint)) -> f64 {
    let mut held: Vec<_> = (0..TEXTURES).map(|_| None).collect();
    held.iter_mut().enumerate().for_each(|(texture, held)| resize(held, footprint(texture, TAIL)));
    millis(|| steps.iter().for_each(|&(texture, needs)| resize(&mut held[texture], needs))) * 1e6 / steps.len() as f64
}

fn ours(steps: &[(usize, Footprint)]) -> f64 {
    let mut pool = Pool::new(&[Range { start: Address::default(), size: Bytes(POOL.0) }]);
    run(steps, |held, needs| match (pool.allocate(needs, ()), *held) {
        (Some(new), _) => held.replace(new).into_iter().for_each(|old| pool.free(old)),
        (None, Some(old)) => pool.room_around(old, needs).into_iter().for_each(|range| pool.resize(old, range)),
        (None, None) => unreachable!("the tails fit"),
    })
}

fn virtual_block(steps: &[(usize, Footprint)], flags: vk_mem::VirtualAllocationCreateFlags) -> f64 {
    let mut block =
        vk_mem::VirtualBlock::new(vk_mem::VirtualBlockCreateInfo { size: POOL.0, ..Default::default() }).unwrap();
    // SAFETY: each allocation is this block's, and is freed once.
    unsafe {
        let nanos = run(steps, |held, needs| {
            let info = vk_mem::VirtualAllocationCreateInfo {
                size: needs.size.0,
                alignment: needs.alignment.0,
                user_data: 0,
                flags,
            };
            if let Some(mut old) = block.allocate(info).ok().and_then(|(new, _)| held.replace(new)) {
                block.free(&mut old);
            }
        });
        block.clear();
        nanos
    }
}

fn offset_allocator(steps: &[(usize, Footprint)]) -> f64 {
    let mut allocator = offset_allocator::Allocator::<u32>::with_max_allocs((POOL.0 / UNIT) as u32, 4096);
    run(steps, |held, needs| {
        if let Some(old) = allocator.allocate((needs.size.0 / UNIT) as u32).and_then(|new| held.replace(new)) {
            allocator.free(old);
        }
    })
}

pub fn resize() -> Result<()> {
    use vk_mem::VirtualAllocationCreateFlags as Flags;
    let mut workload = Workload::new(0, brim::aligned_size);
    let steps = std::iter::repeat_with(|| workload.step(0))
        .flatten()
        .map(|(texture, level)| (texture, footprint(texture, level)));
    let steps: Vec<_> = steps.take(STEPS).collect();
    compare("One resize, beside vk-mem's virtual block", "ns", Target::Under(1.0), 11, || {
        let strategies = [Flags::empty(), Flags::VMA_VIRTUAL_ALLOCATION_CREATE_STRATEGY_MIN_TIME_BIT];
        Ok([ours(&steps), strategies.map(|flags| virtual_block(&steps, flags)).into_iter().fold(f64::MAX, f64::min)])
    })?;
    compare("One resize, beside offset-allocator", "ns", Target::AtMost(1.5), 11, || {
        Ok([ours(&steps), offset_allocator(&steps)])
    })
}
