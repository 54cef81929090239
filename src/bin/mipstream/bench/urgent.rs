//! How long one mip that the screen needs takes, while hidden ones keep the disk busy. The benchmarks use it too.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::{Bounds, Bytes, Mip, Settings, Source, Streamer, TextureId, Use, UseId, View};

use super::measure::Texture;
use crate::vulkan::Device;

/// Frames come this fast, so that their pace adds little to the figures.
const FRAME: Duration = Duration::from_micros(200);
const MOST_HIDDEN: usize = 24;
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Latencies {
    pub millis: Vec<f64>,
    /// What the disk read meanwhile, the urgent mips included.
    pub mib_per_s: f64,
}

pub struct Race<'a> {
    streamer: Streamer,
    urgent: (TextureId, Mip),
    background: &'a [Texture],
    hidden: VecDeque<(TextureId, UseId, Bytes)>,
    added: usize,
    clock: Instant,
}

impl<'a> Race<'a> {
    /// `level` of `urgent` is finer than its tail.
    pub fn new(
        device: &Arc<Device>,
        mut settings: Settings,
        (urgent, level): (Source, Mip),
        background: &'a [Texture],
    ) -> Result<Self> {
        // The mip has to go before it can be timed again.
        (settings.discard_unused_mips, settings.frames_per_update) = (true, 1);
        // SAFETY: the caller's device outlives the race, this thread alone uses its queues, and no view is used.
        let streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        let urgent = (streamer.world().add_texture(urgent)?, level);
        Ok(Self { streamer, urgent, background, hidden: VecDeque::new(), added: 0, clock: Instant::now() })
    }

    /// Replaces each hidden texture as soon as it is in, while `may_add`.
    fn prefetch(&mut self, may_add: bool) -> Result<()> {
        let (world, stats) = (self.streamer.world(), self.streamer.stats());
        let is_in = |id| self.streamer.view(id).is_some_and(|view| view.level == Mip::FINEST);
        while let Some((texture, place, _)) = self.hidden.pop_front_if(|next| is_in(next.0)) {
            world.remove_use(place).and(world.remove_texture(texture))?;
        }
        let held: Bytes = self.hidden.iter().map(|hidden| hidden.2).sum();
        if may_add && self.hidden.len() < MOST_HIDDEN && held.0 < stats.streaming_pool_bytes.0 / 3 {
            let Texture { source, size } = &self.background[self.added % self.background.len()];
            let texture = world.add_texture(source.clone())?;
            let behind = world.add_use(Use::new(texture, Bounds::around([0.0, 0.0, 2.0], 1.0), 1000.0))?;
            self.hidden.push_back((texture, behind, *size));
            self.added += 1;
        }
        Ok(())
    }

    /// Takes up to `count` samples within `time`, while the background is held to `mib_per_s`.
    pub fn run(&mut self, mib_per_s: f64, count: usize, time: Duration) -> Result<Latencies> {
        let camera = View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1024, 1024]);
        let (before, began, mut millis) = (self.streamer.stats().read_bytes, Instant::now(), Vec::new());
        let ((urgent, finest), mut offered) = (self.urgent, 0.0);
        while millis.len() < count && (millis.is_empty() || began.elapsed() < time) {
            for level in [Mip(finest.0 + 1), finest] {
                let started = Instant::now();
                self.streamer.world().request_level(urgent, Some(level))?;
                loop {
                    let (added, next) = (self.added, self.background[self.added % self.background.len()].size);
                    self.prefetch(offered < mib_per_s * began.elapsed().as_secs_f64())?;
                    offered += (self.added - added) as f64 * next.as_mib();
                    self.streamer.update(&[camera], self.clock.elapsed())?;
                    self.streamer.skip_frame()?;
                    if self.streamer.view(urgent).is_some_and(|view| view.level == level) {
                        break;
                    }
                    ensure!(started.elapsed() < PATIENCE, "the urgent mip does not load with these settings");
                    std::thread::sleep(FRAME);
                }
                millis.extend((level == finest).then(|| started.elapsed().as_secs_f64() * 1000.0));
            }
        }
        let mib_per_s = (self.streamer.stats().read_bytes - before).as_mib() / began.elapsed().as_secs_f64();
        for (texture, place, _) in self.hidden.drain(..) {
            self.streamer.world().remove_use(place).and(self.streamer.world().remove_texture(texture))?;
        }
        self.streamer.stream_all()?;
        Ok(Latencies { millis, mib_per_s })
    }
}
