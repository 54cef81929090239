//! What a frame allocates, and how often an idle streamer wakes.

use std::time::Duration;

use mipstream::*;

use crate::counter;
use crate::renderer::{self, Device};

/// How often each of the streamer's threads has been scheduled.
#[cfg(target_os = "linux")]
fn wakeups() -> Vec<String> {
    let threads = std::fs::read_dir("/proc/self/task").unwrap();
    let statuses = threads.filter_map(|thread| std::fs::read_to_string(thread.unwrap().path().join("status")).ok());
    let switches = |status: String| status.lines().filter(|line| line.contains("ctxt_switches")).collect();
    statuses.filter(|status| status.starts_with("Name:\tmipstream")).map(switches).collect()
}

#[test]
fn a_warm_update_allocates_nothing_and_an_idle_streamer_sleeps() {
    let (_turn, (_folder, files)) = (crate::turn::take(), renderer::texture_files(50, 256).unwrap());
    let run = |device: &std::sync::Arc<Device>| {
        let mut settings = Settings::with_pool(Bytes::mib(32));
        settings.discard_unused_mips = true;
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        let (world, mut uses) = (streamer.world().clone(), Vec::new());
        for file in &files {
            let place = Use::new(world.add_texture(file.as_path())?, Bounds::around([0.0; 3], 1.0), 1.0);
            uses.extend((0..20).flat_map(|_| world.add_use(place)));
            let far_away = |n: u16| Use::new(place.texture, Bounds::around([f32::from(n), 0.0, 900.0], 1.0), 1.0);
            world.show_level(world.add_level((20..20_000).map(far_away).collect())?, true)?;
        }
        streamer.stream_all()?;

        assert_eq!((streamer.stats().uses, uses.len()), (1_000_000, 1000));
        let (mut allocations, mut changes) = (0, 0);
        for frame in 0..600u16 {
            let bounds = Bounds::around([0.0, 0.0, if frame / 50 % 2 == 0 { -100.0 } else { -2.0 }], 1.0);
            let camera = View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080]);
            let moves = Vec::from_iter(uses.iter().map(|&id| (id, bounds)));
            let (result, heap) = counter::measure(|| {
                uses.iter().try_for_each(|&id| world.move_use(id, bounds))?;
                world.move_uses(&moves)?;
                streamer.update(&[camera; 8], Duration::from_millis(16) * frame.into())?;
                streamer.skip_frame().map(|()| streamer.stats())
            });
            result?;
            if frame >= 200 {
                (allocations, changes) = (allocations + heap.allocations, changes + streamer.changed_views().len());
            }
            // A worker that fell many frames behind would make the list of commands grow.
            streamer.settings()?;
            std::thread::sleep(Duration::from_millis(1));
        }
        assert!(allocations == 0 && changes > 0, "{allocations} allocations over {changes} changes");

        streamer.stream_all()?;
        #[cfg(target_os = "linux")]
        {
            let is_asleep = |_| {
                let before = wakeups();
                std::thread::sleep(Duration::from_millis(500));
                before.len() > 1 && before == wakeups()
            };
            assert!((0..20).any(is_asleep));
        }
        Ok(())
    };
    Device::run(true, run).unwrap();
}
