//! An engine's own format: a pack of LZ4 chunks with no headers. Its texture is then replaced while it is shown.
//!
//! In a crate of your own, this is `src/main.rs`, with `renderer/` beside it and these dependencies:
//!
//! ```toml
//! anyhow = "1"
//! ash = "0.38"
//! bytemuck = { version = "1", features = ["derive", "extern_crate_alloc"] }
//! lz4_flex = "0.14"
//! mipstream = { path = "../mipstream" }
//! tempfile = "3"
//! ```

mod renderer;

use std::io;
use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::{Bytes, Gpu, Mip, Settings, Shape, Source, Streamer, Use, vk};
use renderer::{Device, Quad, Renderer};

/// Each is compressed by itself, and stored after its length.
const CHUNK: usize = 64 << 10;

/// What the engine's own index says of a texture.
struct Asset {
    shape: Shape,
    levels: Vec<Range<u64>>,
}

/// Adds a texture whose every texel holds 16 times its level, so that a picture shows which level was sampled.
fn append(pack: &mut Vec<u8>, side: u32) -> Asset {
    let shape = Shape::new_2d(vk::Format::R8_UNORM, side, side);
    let append_level = |level: u8| {
        let start = pack.len() as u64;
        for chunk in vec![level * 16; shape.level_bytes(Mip(level)).0 as usize].chunks(CHUNK) {
            let packed = lz4_flex::block::compress(chunk);
            pack.extend((packed.len() as u32).to_le_bytes());
            pack.extend(packed);
        }
        start..pack.len() as u64
    };
    Asset { shape, levels: (0..shape.levels).map(append_level).collect() }
}

/// The streamer calls this on its decoding threads.
fn decompress(_: Mip, mut packed: &[u8], texels: &mut [u8]) -> io::Result<usize> {
    let damaged = |why: String| io::Error::new(io::ErrorKind::InvalidData, why);
    let mut written = 0;
    while let Some((length, rest)) = packed.split_first_chunk() {
        let split = rest.split_at_checked(u32::from_le_bytes(*length) as usize);
        let (chunk, rest) = split.ok_or_else(|| damaged("a chunk is cut short".into()))?;
        let unpacked = lz4_flex::block::decompress_into(chunk, &mut texels[written..]);
        written += unpacked.map_err(|error| damaged(error.to_string()))?;
        packed = rest;
    }
    Ok(written)
}

fn source(pack: &Path, name: &str, asset: &Asset) -> Source {
    Source::file(pack).named(name).with_packed_levels(asset.shape, &asset.levels, decompress)
}

fn main() -> Result<()> {
    let (folder, mut pack) = (tempfile::tempdir()?, Vec::new());
    let [draft, finished] = [256, 1024].map(|side| append(&mut pack, side));
    let path = folder.path().join("textures.pack");
    std::fs::write(&path, pack)?;

    Device::run(false, |device| {
        let mut renderer = Renderer::new(device)?;
        let wall = Quad::new([0.0, 0.0, -0.4], 2.0);

        let gpu = Gpu::new(&device.instance.raw, device.physical, &device.raw, device.graphics)
            .transfer_queue(device.transfer)
            .enabled(&device.support.extensions, device.support.features)
            .portability(device.support.portability);
        // SAFETY: the device and the renderer outlive the streamer, and only this thread uses the graphics queue.
        let mut streamer = unsafe { Streamer::new(gpu, Settings::with_pool(Bytes::mib(32))) }?;
        let texture = streamer.world().add_texture(source(&path, "draft", &draft))?;
        streamer.world().add_use(Use::new(texture, wall.bounds(), wall.size))?;

        let started = Instant::now();
        let mut draw_until_sharp = |streamer: &mut Streamer, asset: &Asset| {
            while streamer.view(texture).is_none_or(|view| (view.shape, view.level) != (asset.shape, Mip::FINEST)) {
                let commands = renderer.begin()?;
                let frame = streamer.update(&[renderer.camera], started.elapsed())?;
                let quads = Vec::from_iter(streamer.view(texture).map(|view| (wall, Some(view))));
                // SAFETY: the frame uses current views only, and what it signals is reported.
                unsafe {
                    renderer.draw(commands, None, &quads)?;
                    streamer.submitted(renderer.submit(frame)?)?;
                }
                streamer.take_events().iter().for_each(|event| eprintln!("{event}"));
                ensure!(started.elapsed() < Duration::from_secs(60), "the wall never became sharp");
            }
            println!("{} texels wide: the picture shows level {}", asset.shape.extent[0], renderer.sampled_level()?);
            Ok(())
        };
        draw_until_sharp(&mut streamer, &draft)?;
        streamer.world().replace_source(texture, source(&path, "finished", &finished))?;
        draw_until_sharp(&mut streamer, &finished)
    })
}
