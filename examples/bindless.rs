//! A bindless renderer on gpu-allocator. It gives the streamer no bounds: GPU feedback says what is needed.
//!
//! In a crate of your own, this is `src/main.rs`, with `renderer/` beside it and these dependencies:
//!
//! ```toml
//! anyhow = "1"
//! ash = "0.38"
//! bytemuck = { version = "1", features = ["derive", "extern_crate_alloc"] }
//! gpu-allocator = { version = "0.28", default-features = false, features = ["std", "vulkan"] }
//! mipstream = { path = "../mipstream", features = ["gpu-allocator"] }
//! tempfile = "3"
//! ```

mod renderer;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use gpu_allocator::vulkan::{Allocator, AllocatorCreateDesc};
use mipstream::{Bytes, Settings, ShaderTable, Streamer, TableOptions};
use renderer::{Device, Quad, Renderer};

const SHADER: &[u8] = include_bytes!("renderer/shaders/bindless.frag.spv");

fn main() -> Result<()> {
    let (_folder, files) = renderer::texture_files(3, 512)?;
    Device::run(false, |device| {
        ensure!(device.support.bindless, "{} lacks descriptor indexing", device.name);
        let allocator = Arc::new(Mutex::new(Allocator::new(&AllocatorCreateDesc {
            instance: device.instance.raw.clone(),
            device: device.raw.clone(),
            physical_device: device.physical,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: Default::default(),
        })?));
        let mut settings = Settings::with_pool(Bytes::mib(32));
        settings.min_resident_mips = 3;
        let mut options = TableOptions::default();
        options.bindless = true;

        // Dropped in reverse: the streamer waits for the frames, before the table and the semaphore go.
        let (mut renderer, mut table, mut streamer);
        // SAFETY: the device outlives them, has the bindless features on, and only this thread uses its queues.
        unsafe {
            streamer = Streamer::new(device.gpu().memory(allocator.clone()), settings)?;
            table = ShaderTable::new(&streamer, options)?;
        }
        renderer = Renderer::with_shader(device, [256, 256], SHADER, &[], Some(table.layout()))?;

        let (mut textures, mut quads) = (Vec::new(), Vec::new());
        for (file, center) in files.iter().zip([[0.0, 0.0, -1.5], [-2.5, 0.0, -6.0], [10.0, 0.0, -24.0]]) {
            let (texture, mut quad) = (streamer.world().add_texture(file.as_path())?, Quad::new(center, 1.0));
            quad.index = texture.index();
            textures.push(texture);
            quads.push((quad, None));
        }

        let (started, mut changed) = (Instant::now(), Instant::now());
        while changed.elapsed() < Duration::from_secs(2) || streamer.stats().streamed_in_total < 6 {
            let commands = renderer.begin()?;
            let frame = streamer.update(&[renderer.camera], started.elapsed())?;
            // SAFETY: the set is used in this frame's commands only, and what they signal is reported.
            unsafe {
                let set = table.begin_frame(&streamer, commands)?;
                renderer.draw(commands, Some(set), &quads)?;
                table.read_back_feedback(commands);
                streamer.submitted(renderer.submit(frame)?)?;
            }
            changed = if streamer.changed_views().is_empty() { changed } else { Instant::now() };
            ensure!(started.elapsed() < Duration::from_secs(60), "feedback brought nothing in");
        }

        let levels: Vec<_> = textures.iter().filter_map(|&texture| Some(streamer.view(texture)?.level.0)).collect();
        println!(
            "feedback brought in levels {levels:?}; the picture shows level {}",
            renderer.sampled_level()?.floor()
        );
        for allocation in allocator.lock().expect("nothing panicked").generate_report().allocations {
            println!("gpu-allocator holds \"{}\", {}", allocation.name, Bytes(allocation.size));
        }
        Ok(())
    })
}
