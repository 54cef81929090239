//! A console-style game: one fixed pool that also holds a render target, levels, and a loading screen.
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

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::{
    Bytes, GroupId, LevelId, Prestream, Settings, Streamer, TextureId, TextureOptions, TicketStatus, Use, World, vk,
};
use renderer::{Device, Quad, Renderer};

const SETTINGS: &str = r#"
pool_size = "16 MB"
temporary_pool = "2 MB"
safety_margin = "1 MB"
"#;

struct Level {
    id: LevelId,
    walls: Vec<(Quad, TextureId)>,
}

/// Runs on a loader thread.
fn load_level(world: &World, files: &[PathBuf]) -> mipstream::Result<Level> {
    let wall = |(number, file): (u8, &PathBuf)| {
        Ok((Quad::new([0.0, 0.0, -1.5 + 0.05 * f32::from(number)], 8.0), world.add_texture(file.as_path())?))
    };
    let walls: Vec<_> = (0..).zip(files).map(wall).collect::<mipstream::Result<_>>()?;
    let uses = walls.iter().map(|(quad, texture)| Use::new(*texture, quad.bounds(), quad.size));
    Ok(Level { id: world.add_level(uses.collect())?, walls })
}

fn frame(streamer: &mut Streamer, renderer: &mut Renderer, time: Duration, drawn: &[(Quad, TextureId)]) -> Result<()> {
    let commands = renderer.begin()?;
    let frame = streamer.update(&[renderer.camera], time)?;
    let quads: Vec<_> = drawn.iter().filter_map(|&(quad, id)| Some((quad, Some(streamer.view(id)?)))).collect();
    // SAFETY: the frame uses current views only, and what it signals is reported.
    unsafe {
        renderer.draw(commands, None, &quads)?;
        Ok(streamer.submitted(renderer.submit(frame)?)?)
    }
}

fn main() -> Result<()> {
    let (_folder, files) = renderer::texture_files(19, 1024)?;
    Device::run(false, |device| {
        let (mut renderer, clock) = (Renderer::new(device)?, Instant::now());
        // SAFETY: the device and the renderer outlive the streamer, and only this thread uses the graphics queue.
        let mut streamer = unsafe { Streamer::new(device.gpu(), Settings::from_toml(SETTINGS.as_bytes())?) }?;
        let world = streamer.world().clone();
        let logo = world.add_texture_with(files[0].as_path(), TextureOptions::in_group(GroupId::UI))?;
        let loading_screen = [(Quad::new([0.0, 0.0, -2.0], 1.0), logo)];

        for (name, files) in [("harbour", &files[1..5]), ("city", &files[5..])] {
            let level = std::thread::scope(|scope| {
                let loader = scope.spawn(|| load_level(&world, files));
                while !loader.is_finished() {
                    frame(&mut streamer, &mut renderer, clock.elapsed(), &loading_screen)?;
                }
                anyhow::Ok(loader.join().expect("the loader does not panic")?)
            })?;

            // The loading screen stays up until the spawn point is as sharp as the pool allows.
            world.show_level(level.id, true)?;
            let ticket = world.prestream(Prestream::Location([0.0; 3]), Duration::from_secs(60))?;
            while ticket.status() == TicketStatus::Pending {
                frame(&mut streamer, &mut renderer, clock.elapsed(), &loading_screen)?;
            }
            frame(&mut streamer, &mut renderer, clock.elapsed(), &level.walls)?;
            println!("{name}: {:?}; the nearest wall shows level {}", ticket.status(), renderer.sampled_level()?);

            // A cutscene needs a render target now. If the pool is full, a panic makes room.
            let target =
                streamer.reserve(vk::MemoryRequirements { size: 6 << 20, alignment: 256, memory_type_bits: !0 })?;
            let range = target.range()?.expect("between frames, a reservation is never pending");
            println!("{name}: {} reserved, after {} panics", Bytes(range.size), streamer.stats().panic_stream_outs);

            world.remove_level(level.id)?;
            level.walls.iter().try_for_each(|&(_, texture)| world.remove_texture(texture))?;
            drop(target);
            streamer.stream_all()?;
        }
        let stats = streamer.stats();
        ensure!(stats.pool_peak_bytes <= stats.pool_bytes && stats.streaming_textures == 0);
        print!("{}", streamer.console("TextureGroups")?);
        Ok(())
    })
}
