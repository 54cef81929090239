//! Streams files from cold through the real path, with all their mips. The benchmarks use it too.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use mipstream::{Bytes, Event, Mip, Settings, Source, Stats, Streamer};

use crate::vulkan::Device;

/// Drops a file from the page cache. False where that cannot be done.
pub fn evict(path: &Path) -> bool {
    #[cfg(target_os = "linux")]
    return std::fs::File::open(path).is_ok_and(|file| {
        file.sync_data().is_ok() && rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).is_ok()
    });
    #[cfg(not(target_os = "linux"))]
    return path.as_os_str().is_empty();
}

pub struct Run {
    pub elapsed: Duration,
    /// The stats before and after it.
    pub stats: [Stats; 2],
}

impl Run {
    pub fn bytes(&self) -> Bytes {
        self.stats[1].read_bytes - self.stats[0].read_bytes
    }

    /// For how many milliseconds each stage was busy. They overlap.
    pub fn stages(&self) -> [(&'static str, f64); 5] {
        let spent = |figure: fn(&Stats) -> f64| figure(&self.stats[1]) - figure(&self.stats[0]);
        let decoding = spent(|stats| stats.decoding_total_ms);
        [
            ("headers", spent(|stats| stats.opening_total_ms)),
            ("reading", (spent(|stats| stats.reading_total_ms) - decoding).max(0.0)),
            ("decoding", decoding),
            ("scheduling", spent(|stats| stats.worker_total_ms)),
            ("copying", spent(|stats| stats.copying_total_ms)),
        ]
    }

    pub fn mib_per_s(&self) -> f64 {
        self.bytes().as_mib() / self.elapsed.as_secs_f64()
    }
}

pub struct Loader {
    pub streamer: Streamer,
    /// Each run starts with these out of the page cache.
    pub cold: Vec<PathBuf>,
    /// Each with its size on the device, as far as its header tells.
    files: Vec<(Source, Bytes)>,
}

impl Loader {
    /// Its pool holds all of `files`, up to a limit. Past that they are loaded in turns.
    pub fn new(device: &Arc<Device>, files: &[PathBuf], settings: Settings) -> Result<Self> {
        Ok(Self { cold: files.to_vec(), ..Self::of_sources(device, files.iter().map(Source::file), settings)? })
    }

    pub fn of_sources(
        device: &Arc<Device>,
        sources: impl Iterator<Item = Source>,
        mut settings: Settings,
    ) -> Result<Self> {
        let sized = |source: Source| {
            let shape = source.inspect()?.shape();
            Ok((source, (0..shape.levels).map(|level| shape.level_bytes(Mip(level))).sum::<Bytes>() + Bytes::kib(64)))
        };
        let files: Vec<_> = sources.map(sized).collect::<Result<_>>()?;
        let total: Bytes = files.iter().map(|file| file.1).sum();
        let wanted = Bytes(total.0 * 3 / 2).clamp(Bytes::mib(256), Bytes::mib(2048))
            + settings.temporary_pool.unwrap_or_default();
        settings.pool_size = wanted.min(device.support.pool_size(0.7));
        settings.load_everything = true;
        settings.safety_margin = Some(Bytes::ZERO);
        settings.load_time_limit = Duration::from_secs(3600);
        // SAFETY: the caller's device outlives the loader, this thread alone uses its queues, and no view is used.
        Ok(Self { streamer: unsafe { Streamer::new(device.gpu(), settings) }?, cold: Vec::new(), files })
    }

    /// Loads every file once. Emptying the pool and the page cache is not timed.
    pub fn run(&mut self) -> Result<Run> {
        let before = self.streamer.stats();
        let mut room = Bytes(before.streaming_budget_bytes.0 * 3 / 4);
        let (mut elapsed, mut waiting) = (Duration::ZERO, VecDeque::from_iter(&self.files));
        for path in &self.cold {
            evict(path);
        }
        while !waiting.is_empty() {
            let mut left = room;
            let count = waiting
                .iter()
                .take_while(|file| {
                    left >= file.1 && {
                        left -= file.1;
                        true
                    }
                })
                .count()
                .max(1);
            let started = Instant::now();
            let textures = waiting
                .iter()
                .take(count)
                .map(|file| self.streamer.world().add_texture(file.0.clone()))
                .collect::<Result<Vec<_>, _>>()?;
            self.streamer.stream_all()?;
            let turn = started.elapsed();
            if let Some(failure) =
                self.streamer.take_events().iter().find(|event| matches!(event, Event::Failed { .. }))
            {
                bail!("{failure}");
            }
            // A driver may take several times the payload. The turn is then repeated with fewer files.
            if textures.iter().all(|&texture| self.streamer.view(texture).is_some_and(|view| view.level == Mip::FINEST))
            {
                waiting.drain(..count);
            } else {
                ensure!(count > 1, "{} does not fit in the pool", waiting[0].0.name());
                room = Bytes((room - left).0 / 2);
            }
            elapsed += turn;
            textures.into_iter().try_for_each(|texture| self.streamer.world().remove_texture(texture))?;
            self.streamer.stream_all()?;
        }
        Ok(Run { elapsed, stats: [before, self.streamer.stats()] })
    }
}
