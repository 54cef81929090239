//! Every figure of `docs/performance.md`, each beside its peer. Arguments choose the groups to run.

#[path = "../../tests/simulated/brim.rs"]
mod brim;
#[path = "../../tests/allocations/counter.rs"]
mod counter;
#[path = "../../src/bin/mipstream/bench/measure.rs"]
#[allow(dead_code, reason = "the tool uses the rest")]
mod measure;
#[path = "../../src/pool/mod.rs"]
#[allow(dead_code, unused_imports, reason = "only the hot path is measured")]
mod pool;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
#[path = "../../src/units.rs"]
#[allow(dead_code, unused_imports, reason = "the pool needs its own sizes")]
mod units;
#[path = "../../src/bin/mipstream/bench/urgent.rs"]
mod urgent;
#[path = "../../tests/files/write.rs"]
mod write;

mod allocator;
mod bandwidth;
mod decoding;
mod latency;
mod packing;
mod planning;
mod ratio;

// Where `measure` and `pool` expect them.

use renderer::vulkan;
use units::Bytes;

fn main() -> anyhow::Result<()> {
    let groups = [
        ("disk", bandwidth::large_files as fn() -> anyhow::Result<()>),
        ("game", bandwidth::in_a_game),
        ("zstd", decoding::zstandard),
        ("basis", decoding::basis),
        ("small", bandwidth::small_files),
        ("tails", bandwidth::tails),
        ("size", decoding::pack_size),
        ("tmpfs", bandwidth::files_in_memory),
        ("urgent", latency::urgent_mip),
        ("teleport", latency::teleport),
        ("plan", planning::full_plan),
        ("update", planning::update),
        ("level", planning::level_intake),
        ("resize", allocator::resize),
        ("packing", packing::on_a_device),
        ("scale", planning::ten_times),
    ];
    let chosen: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names = groups.map(|group| group.0);
    anyhow::ensure!(chosen.iter().all(|name| names.contains(&&name[..])), "the groups are {}", names.join(", "));
    println!("Each ratio is the median of interleaved runs, with the lowest and the highest.\n");
    groups
        .iter()
        .filter(|group| chosen.is_empty() || chosen.iter().any(|name| name == group.0))
        .try_for_each(|group| group.1())
}
