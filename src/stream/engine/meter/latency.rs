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
            let mut sorted = Vec::from(self.samples.clone());
            sorted.sort_unstable_by(f64::total_cmp);
            stats.latency_ms_p50 = sorted[sorted.len() / 2];
            stats.latency_ms_p99 = sorted[sorted.len() * 99 / 100];
            stats.latency_ms_mean = sorted.iter().sum::<f64>() / sorted.len() as f64;
        }
    }
}
