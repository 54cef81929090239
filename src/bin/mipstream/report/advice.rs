//! The pool that a run would have needed, estimated from what its frames required. `sweep` replays them instead.

use mipstream::{Bytes, Hardware, Settings, Simulation, Stats};

use super::History;

/// What the budget may add to `blur_percent`.
pub const BUDGET_BLUR: f64 = 0.5;

/// The mean blur that a budget of `room`, non-streaming memory included, would have caused.
fn blur_in(room: Bytes, history: &History) -> f64 {
    let of_frame = |stats: &Stats| {
        let lacking = (stats.sharp_bytes + stats.non_streaming_bytes).saturating_sub(room);
        lacking.0 as f64 / (stats.visible_bytes + stats.missing_visible_bytes).max(lacking).0.max(1) as f64
    };
    100.0 * history.samples.iter().map(|sample| of_frame(&sample.stats)).sum::<f64>()
        / history.samples.len().max(1) as f64
}

/// In whole MiB.
pub fn smallest_pool(settings: &Settings, history: &History) -> Bytes {
    let is_enough = |mib: u64| {
        let mut settings = settings.clone();
        settings.pool_size = Bytes::mib(mib);
        settings.budget = None;
        settings.elastic_pool = false;
        let room = Simulation::new(settings, Hardware::default()).map(|pool| pool.stats().streaming_budget_bytes);
        room.is_ok_and(|room| blur_in(room, history) <= BUDGET_BLUR)
    };
    let mut enough = (0..30).map(|power| 1 << power).find(|&mib| is_enough(mib)).unwrap_or(1 << 30);
    let mut short = enough / 2;
    while enough - short > 1 {
        let middle = short.midpoint(enough);
        *if is_enough(middle) { &mut enough } else { &mut short } = middle;
    }
    Bytes::mib(enough)
}
