//! The time from wanting mips to having them.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::millis;
use crate::{Stats, TextureId};

const SAMPLES: usize = 1024;

#[derive(Default)]
pub(super) struct Latency {
    /// Since when each texture has waited for its first mips, and for more.
    added: HashMap<TextureId, Duration>,
    wanting: HashMap<TextureId, Duration>,
    /// In milliseconds, newest first.
    samples: VecDeque<f64>,
    has_news: bool,
}

impl Latency {
    pub fn added(&mut self, id: TextureId, now: Duration) {
        self.added.insert(id, now);
    }

    pub fn forget(&mut self, id: TextureId) {
        self.added.remove(&id);
        self.wanting.remove(&id);
    }

    /// Those that are not among them have stopped waiting.
    pub fn planned(&mut self, wanting: impl Iterator<Item = TextureId>, now: Duration) {
        self.wanting = wanting.map(|id| (id, self.wanting.get(&id).copied().unwrap_or(now))).collect();
        if self.added.is_empty() {
            self.added.shrink_to(256);
        }
    }

    pub fn loaded(&mut self, id: TextureId, now: Duration) {
        if let Some(since) = self.added.remove(&id).or_else(|| self.wanting.get(&id).copied()) {
            self.samples.truncate(SAMPLES - 1);
            self.samples.push_front(millis(now - since));
            self.has_news = true;
        }
    }

    pub fn write(&mut self, stats: &mut Stats) {
        if std::mem::take(&mut self.has_news) {
            // This runs in every step that ends a load, so it does not sort.
            let (mut samples, count) = (Vec::from(self.samples.clone()), self.samples.len());
            stats.latency_ms_mean = samples.iter().sum::<f64>() / count as f64;
            let mut percentile = |percent| *samples.select_nth_unstable_by(count * percent / 100, f64::total_cmp).1;
            (stats.latency_ms_p50, stats.latency_ms_p99) = (percentile(50), percentile(99));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figures_are_of_the_latest_loads_in_any_order() {
        let (mut latency, mut stats, id) =
            (Latency::default(), Stats::default(), TextureId::from_bits(1 << 32).unwrap());
        let mut waits = Vec::from_iter(0..SAMPLES as u64);
        fastrand::Rng::with_seed(1).shuffle(&mut waits);
        for wait in [9999; 100].into_iter().chain(waits) {
            latency.added(id, Duration::ZERO);
            latency.loaded(id, Duration::from_secs(wait));
        }
        latency.write(&mut stats);
        assert_eq!([stats.latency_ms_p50, stats.latency_ms_p99, stats.latency_ms_mean], [512e3, 1013e3, 511.5e3]);
    }
}
