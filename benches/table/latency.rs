//! How soon what is visible becomes sharp.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::*;

use crate::bandwidth::{Files, ON_DISK};
use crate::ratio::{Target, compare, percentile, report};
use crate::vulkan::Device;

fn camera(position: [f32; 3]) -> View {
    View::new(position, [0.0, 0.0, -1.0], 2.0 * 0.5f32.atan(), [1024, 1024])
}

/// Keeps the disk busy: each hidden texture is replaced as soon as it is in.
struct Prefetcher<'a> {
    files: &'a Files,
    loading: VecDeque<(TextureId, UseId)>,
    added: usize,
}

impl Prefetcher<'_> {
    fn keep_loading(&mut self, streamer: &Streamer, count: usize) -> Result<()> {
        let (world, is_in) = (streamer.world(), |id| streamer.view(id).is_some_and(|view| view.level == Mip::FINEST));
        while let Some((texture, place)) = self.loading.pop_front_if(|next| count == 0 || is_in(next.0)) {
            world.remove_use(place).and(world.remove_texture(texture))?;
        }
        while self.loading.len() < count {
            self.added += 1;
            let texture = world.add_texture(self.files.paths[self.added % self.files.paths.len()].as_path())?;
            self.loading
                .push_back((texture, world.add_use(Use::new(texture, Bounds::around([0.0, 0.0, 2.0], 1.0), 100.0))?));
        }
        Ok(())
    }
}

pub fn urgent_mip() -> Result<()> {
    let (large, small) = (Files::new(ON_DISK, 64, 2048, false)?, Files::new(ON_DISK, 1, 1024, false)?);
    Device::run(false, |device| {
        let mut settings = Settings::with_pool(Bytes::mib(640));
        (settings.frames_per_update, settings.discard_unused_mips) = (1, true);
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        let urgent = streamer.world().add_texture(small.paths[0].as_path())?;
        let (mut prefetcher, clock) =
            (Prefetcher { files: &large, loading: VecDeque::new(), added: 0 }, Instant::now());
        let mut medians = [Vec::new(), Vec::new()];
        let mut p99 = |streamer: &mut Streamer, prefetched: usize| {
            let mut samples = Vec::new();
            for level in [1, 0].repeat(200) {
                let started = Instant::now();
                streamer.world().request_level(urgent, Some(Mip(level)))?;
                while streamer.view(urgent).is_none_or(|view| view.level != Mip(level)) {
                    prefetcher.keep_loading(streamer, prefetched)?;
                    streamer.update(&[camera([0.0; 3])], clock.elapsed())?;
                    streamer.skip_frame()?;
                    std::thread::sleep(Duration::from_micros(200));
                }
                samples.extend((level == 0).then(|| started.elapsed().as_secs_f64() * 1000.0));
            }
            prefetcher.keep_loading(streamer, 0)?;
            streamer.stream_all()?;
            medians[usize::from(prefetched == 0)].push(percentile(samples.clone(), 50));
            anyhow::Ok(percentile(samples, 99))
        };
        let mut rates = Vec::new();
        compare(
            "An urgent 1 MiB mip during prefetch, beside the same when idle",
            "ms at p99",
            Target::AtMost(5.0),
            5,
            || {
                let (before, started) = (streamer.stats().read_bytes, Instant::now());
                let busy = p99(&mut streamer, 24)?;
                rates.push((streamer.stats().read_bytes - before).as_mib() / started.elapsed().as_secs_f64());
                Ok([busy, p99(&mut streamer, 0)?])
            },
        )?;
        let [busy, idle] = medians.map(|medians| percentile(medians, 50));
        println!(
            "    {busy:.1} against {idle:.1} ms at the median; the disk read {:.0} MiB/s meanwhile",
            percentile(rates, 50)
        );
        Ok(())
    })
}

/// In virtual time, so that the bandwidth is fixed.
pub fn teleport() -> Result<()> {
    const FRAME: Duration = Duration::from_micros(16_667);
    let places = [[0.0; 3], [10_000.0, 0.0, 0.0]];
    let run = |seed| {
        let (mut random, mut hardware) = (fastrand::Rng::with_seed(seed), Hardware::default());
        hardware.bandwidth = Bytes::mib(100);
        let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(600)), hardware)?;
        let mut visible = Vec::new();
        for (number, place) in (0..).zip(places) {
            for (is_visible, mut mib) in [(true, 200.0), (false, 300.0)] {
                while mib > 0.0 {
                    let shape =
                        Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 512 << random.u32(..3), 512 << random.u32(..3));
                    let texture = simulation.world().add_texture(Source::imagined("texture", shape))?;
                    let center = [place[0], 0.0, random.f32().mul_add(2.0, 2.0) * if is_visible { -1.0 } else { 1.0 }];
                    simulation.world().add_use(Use::new(texture, Bounds::around(center, 0.5), 20.0))?;
                    mib -= shape.level_bytes(Mip::FINEST).as_mib() * 4.0 / 3.0;
                    visible.extend((is_visible && number == 1).then_some(texture));
                }
            }
        }
        for _ in 0..600 {
            simulation.frame(&[camera(places[0])], FRAME)?;
        }
        let (before, started) = (simulation.stats(), simulation.time());
        ensure!(before.current_bytes.0 * 10 > before.streaming_budget_bytes.0 * 9, "the pool is not full");
        let missing = |simulation: &Simulation| -> Bytes {
            let views = visible.iter().filter_map(|&texture| simulation.view(texture));
            views.flat_map(|view| (0..view.level.0).map(move |level| view.shape.level_bytes(Mip(level)))).sum()
        };
        let floor = missing(&simulation).as_mib() / hardware.bandwidth.as_mib();
        while missing(&simulation) > Bytes::ZERO {
            simulation.frame(&[camera(places[1])], FRAME)?;
        }
        Ok([(simulation.time() - started).as_secs_f64(), floor])
    };
    let pairs = (0..7).map(run).collect::<Result<Vec<_>>>()?;
    report("Until all is sharp after a teleport, beside visible bytes ÷ bandwidth", "s", Target::AtMost(1.15), &pairs);
    Ok(())
}
