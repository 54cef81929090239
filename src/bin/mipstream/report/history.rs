//! What a run looked like over time, in bounded memory.

use std::time::Duration;

use anyhow::Result;
use mipstream::{PoolRange, RangeUse, Stats, Streamer};

const MOST_SAMPLES: usize = 1200;
pub const MAP_ROWS: usize = 360;

/// The map's colours and their meanings. Neighbouring textures differ in shade, and only the first has a label.
pub const MAP_KINDS: [([u8; 3], &str); 9] = [
    ([244, 245, 247], "free"),
    ([74, 134, 197], "streaming"),
    ([104, 158, 214], ""),
    ([140, 184, 228], ""),
    ([64, 160, 132], "non-streaming"),
    ([112, 84, 168], "reserved"),
    ([240, 178, 60], "in flight"),
    ([222, 60, 140], "being moved"),
    ([214, 218, 224], "temporary pool"),
];

/// The pool in `rows` equal parts, each as the kind at its middle. A move shows however small it is.
pub fn map_column(ranges: &[PoolRange], rows: usize) -> Vec<u8> {
    let total = ranges.last().map_or(1, |last| last.offset + last.size.0) as f64;
    let row = |offset: u64| offset as f64 / total * rows as f64;
    let mut column = vec![0; rows];
    for range in ranges {
        column[row(range.offset).round() as usize..row(range.offset + range.size.0).round() as usize].fill(match range
            .holds
        {
            RangeUse::Free => 0,
            RangeUse::Streaming(texture) => 1 + (texture.index().wrapping_mul(0x9E37_79B1) >> 16) as u8 % 3,
            RangeUse::NonStreaming(_) => 4,
            RangeUse::Reserved => 5,
            RangeUse::Moving => 7,
            RangeUse::Temporary => 8,
            _ => 6,
        });
    }
    ranges
        .iter()
        .filter(|range| range.holds == RangeUse::Moving)
        .for_each(|range| column[row(range.offset) as usize] = 7);
    column
}

pub struct Sample {
    pub seconds: f64,
    pub stats: Stats,
    pub map: Vec<u8>,
}

/// Sums over every frame.
#[derive(Clone, Copy, Default)]
pub struct Quality {
    frames: u64,
    loaded_frames: u64,
    blur: f64,
    budget_blur: f64,
    visible: u64,
    over_budget: u64,
    missing_mips: u64,
    required: u64,
}

impl Quality {
    pub fn add(&mut self, stats: &Stats) {
        // A replay begins before its first load, when there is nothing to be blurry.
        if stats.current_bytes.0 > 0 {
            self.loaded_frames += 1;
            self.blur += stats.blur_percent;
            self.budget_blur += stats.budget_blur_percent;
        }
        self.frames += 1;
        self.visible += stats.visible_textures;
        self.over_budget += stats.visible_textures_over_budget;
        self.missing_mips += stats.missing_visible_mips;
        self.required += stats.required_bytes.0;
    }

    pub fn blur_percent(&self) -> f64 {
        self.blur / self.loaded_frames.max(1) as f64
    }

    pub fn budget_blur_percent(&self) -> f64 {
        self.budget_blur / self.loaded_frames.max(1) as f64
    }

    /// The share of visible textures that the budget left all their visible mips.
    pub fn sharp_percent(&self) -> f64 {
        100.0 - 100.0 * self.over_budget as f64 / self.visible.max(1) as f64
    }

    pub fn mean_missing_mips(&self) -> f64 {
        self.missing_mips as f64 / self.frames.max(1) as f64
    }

    pub fn mean_required_bytes(&self) -> u64 {
        self.required / self.frames.max(1)
    }
}

#[derive(Default)]
pub struct History {
    pub samples: Vec<Sample>,
    pub quality: Quality,
    /// One frame in two to this power is kept.
    halvings: u32,
}

impl History {
    pub fn sample(&mut self, streamer: &Streamer, time: Duration) -> Result<()> {
        let stats = streamer.stats();
        if self.samples.len() == MOST_SAMPLES {
            self.samples = std::mem::take(&mut self.samples).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
        let is_kept = self.quality.frames.is_multiple_of(1 << self.halvings);
        self.quality.add(&stats);
        if is_kept {
            self.samples.push(Sample {
                seconds: time.as_secs_f64(),
                stats,
                map: map_column(&streamer.pool_map()?, MAP_ROWS),
            });
        }
        Ok(())
    }
}
