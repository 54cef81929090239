//! How soon what is visible becomes sharp.

use std::time::Duration;

use anyhow::{Result, ensure};
use mipstream::*;

use crate::bandwidth::{Files, ON_DISK};
use crate::measure::{Texture, percentile};
use crate::ratio::{Target, compare, report};
use crate::urgent::Race;
use crate::vulkan::Device;

fn camera(position: [f32; 3]) -> View {
    View::new(position, [0.0, 0.0, -1.0], 2.0 * 0.5f32.atan(), [1024, 1024])
}

pub fn urgent_mip() -> Result<()> {
    let (large, small) = (Files::new(ON_DISK, 64, 2048, false)?, Files::new(ON_DISK, 1, 1024, false)?);
    let background = large.sources().into_iter().map(Texture::new).collect::<Result<Vec<_>>>()?;
    Device::run(false, |device| {
        let urgent = (Source::file(&small.paths[0]), Mip::FINEST);
        let mut race = Race::new(device, Settings::with_pool(Bytes::mib(640)), urgent, &background)?;
        let (mut medians, mut rates) = ([Vec::new(), Vec::new()], Vec::new());
        let what = "An urgent 1 MiB mip during prefetch, beside the same when idle";
        compare(what, "ms at p99", Target::AtMost(5.0), 5, || {
            let sides = [race.run(f64::INFINITY, 200, Duration::MAX)?, race.run(0.0, 200, Duration::MAX)?];
            medians.iter_mut().zip(&sides).for_each(|(medians, side)| medians.push(percentile(&side.millis, 50)));
            rates.push(sides[0].mib_per_s);
            Ok(sides.map(|side| percentile(&side.millis, 99)))
        })?;
        let [busy, idle] = medians.map(|medians| percentile(&medians, 50));
        println!(
            "    {busy:.1} against {idle:.1} ms at the median; the disk read {:.0} MiB/s meanwhile",
            percentile(&rates, 50)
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
