//! The least that a renderer does: a wall comes nearer, and its mips stream in.
//!
//! In a crate of your own, this is `src/main.rs`, with `renderer/` beside it and these dependencies:
//!
//! ```toml
//! anyhow = "1"
//! ash = "0.38"
//! bytemuck = { version = "1", features = ["derive", "extern_crate_alloc"] }
//! mipstream = { path = "../mipstream" }
//! tempfile = "3"
//! ```

mod renderer;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::{Bytes, Gpu, Settings, Streamer, Use};
use renderer::{Device, Quad, Renderer};

fn main() -> Result<()> {
    let (_folder, files) = renderer::texture_files(1, 1024)?;
    Device::run(false, |device| {
        let mut renderer = Renderer::new(device)?;
        let mut wall = Quad::new([0.0, 0.0, -40.0], 2.0);

        let gpu = Gpu::new(&device.instance.raw, device.physical, &device.raw, device.graphics)
            .transfer_queue(device.transfer)
            .enabled(&device.support.extensions, device.support.features)
            .portability(device.support.portability);
        // SAFETY: the device and the renderer outlive the streamer, and only this thread uses the graphics queue.
        let mut streamer = unsafe { Streamer::new(gpu, Settings::with_pool(Bytes::mib(32))) }?;
        let texture = streamer.world().add_texture(files[0].as_path())?;
        let placed = streamer.world().add_use(Use::new(texture, wall.bounds(), wall.size))?;

        let started = Instant::now();
        while streamer.view(texture).is_none_or(|view| view.level.0 > 0) || wall.center[2] < -0.4 {
            wall.center[2] = (wall.center[2] * 0.95).min(-0.4);
            streamer.world().move_use(placed, wall.bounds())?;

            let commands = renderer.begin()?;
            let frame = streamer.update(&[renderer.camera], started.elapsed())?;
            for view in streamer.changed_views().iter().filter_map(|change| change.view) {
                println!("frame {}: level {} is resident", frame.number, view.level);
            }
            let quads = Vec::from_iter(streamer.view(texture).map(|view| (wall, Some(view))));
            // SAFETY: the frame uses current views only, and what it signals is reported.
            unsafe {
                renderer.draw(commands, None, &quads)?;
                streamer.submitted(renderer.submit(frame)?)?;
            }
            ensure!(started.elapsed() < Duration::from_secs(60), "the wall never became sharp");
        }
        println!("the picture shows level {}", renderer.sampled_level()?);
        Ok(())
    })
}
