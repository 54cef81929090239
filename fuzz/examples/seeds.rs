//! `seeds DIR` writes the first inputs of each fuzz target to `DIR/TARGET/`.

#[path = "../../tests/files/write.rs"]
mod write;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use mipstream::vk::Format as F;
use mipstream::{Bounds, Bytes, Hardware, Mip, Prestream, Settings, Shape, Simulation, Source, Use};
use mipstream_fuzz::{build_street, walk};
use write::*;

fn dds_files() -> Vec<Vec<u8>> {
    let file = |shape: Shape, kind| dds(&shape, kind, &noise(&shape, 1));
    let small = |format| Shape::new_2d(format, 12, 8);
    vec![
        file(small(F::BC1_RGBA_UNORM_BLOCK), Dds::FourCc(b"DXT1")),
        file(small(F::BC3_UNORM_BLOCK), Dds::FourCc(b"RXGB")),
        file(small(F::R8G8B8A8_UNORM), Dds::Masks([0x41, 32, 0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000])),
        file(small(F::R8G8B8_UNORM), Dds::Masks([0x40, 24, 0xFF_0000, 0xFF00, 0xFF, 0])),
        file(small(F::R16_UNORM), Dds::Masks([0x40, 16, 0xF800, 0x7E0, 0x1F, 0])),
        file(small(F::R8G8_UNORM), Dds::Masks([0x2_0001, 16, 0xFF, 0, 0, 0xFF00])),
        file(shape(F::BC7_UNORM_BLOCK, 8, 8, |it| it.faces = 6), Dds::Dxgi(98)),
        file(Shape::new_2d(F::BC4_UNORM_BLOCK, 128, 32), Dds::Dxgi(80)),
    ]
}

fn ktx2_files() -> Vec<Vec<u8>> {
    let plain = Shape::new_2d(F::R8G8B8A8_SRGB, 12, 8);
    let stripes: Levels = noise(&plain, 1).iter().map(|level| level.iter().map(|byte| byte % 3).collect()).collect();
    let cube = shape(F::BC1_RGBA_UNORM_BLOCK, 8, 8, |it| it.faces = 6);
    let keys: [(_, &[u8]); 3] =
        [("KTXorientation", b"ru"), ("KTXswizzle", b"bgr1"), ("KTXwriterScParams", b"--normal_mode")];
    vec![
        with_keys(ktx2(&plain, &stripes), &keys),
        ktx2(&cube, &noise(&cube, 1)),
        packed_ktx2(&plain, &stripes, Packing::Zlib),
        packed_ktx2(&plain, &stripes, Packing::Zstandard),
        uastc(16, 3, [10, 20, 30, 40]),
        etc1s(8),
    ]
}

/// One for each texture.
fn packs(file: PathBuf) -> Result<Vec<Vec<u8>>> {
    let blocks = Shape::new_2d(F::BC3_UNORM_BLOCK, 128, 16);
    let split = noise(&blocks, 1)
        .iter()
        .map(|level| (0..).zip(level).map(|(at, byte)| byte * u8::from(at % 8 > 3)).collect())
        .collect();
    let pack = |texture| {
        mipstream::cook::pack(&file, &[Source::memory("t", texture)], 3, |_, _| {})?;
        Ok(std::fs::read(&file)?)
    };
    dds_files().into_iter().chain(ktx2_files()).chain([ktx2(&blocks, &split)]).map(pack).collect()
}

fn recorded_trace(file: PathBuf) -> Result<Vec<u8>> {
    let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(4)), Hardware::default())?;
    simulation.start_recording(std::fs::File::create(&file)?)?;
    let (walls, world, second) = (build_street(&simulation), simulation.world().clone(), Duration::from_secs(1));
    let place = Use::new(walls[0], Bounds::around([0.0; 3], 1.0), 1.0);
    let (level, moved) = (world.add_level(vec![place; 2])?, world.add_use(place)?);
    walk(&mut simulation, 2);
    world.show_level(level, true)?;
    world.move_use(moved, Bounds::around([2.0; 3], 1.0))?;
    world.boost(moved, 2.0)?;
    world.force(walls[1], second)?;
    world.report_feedback(walls[2], Mip(1))?;
    world.prestream(Prestream::Location([0.0; 3]), second)?.cancel();
    world.replace_source(walls[3], Source::memory("packed", ktx2_files().swap_remove(3)))?;
    world.shift_origin([1.0; 3])?;
    let _reservation = simulation.reserve(mipstream::vk::MemoryRequirements {
        size: 1 << 20,
        alignment: 256,
        memory_type_bits: !0,
    })?;
    simulation.stream_all()?;
    world.remove_texture(walls[0])?;
    world.remove_level(level)?;
    walk(&mut simulation, 2);
    simulation.stop_recording()?;
    Ok(std::fs::read(file)?)
}

fn main() -> Result<()> {
    let folder = PathBuf::from(std::env::args_os().nth(1).context("usage: seeds DIR")?);
    std::fs::create_dir_all(&folder)?;
    let settings = Settings::default().to_toml();
    let lines = || settings.lines().filter(|line| line.contains('=')).map(|line| line.trim_start_matches("# "));
    let help = Simulation::new(Settings::default(), Hardware::default())?.console("help")?;
    let commands = help.lines().map(|line| line.split("  ").next().unwrap_or(line).replace("NAME", "wall"));
    let commands = commands.map(|command| command.replace(['[', ']'], "").replace("=N", "=3"));
    for (target, seeds) in [
        ("dds", dds_files()),
        ("ktx2", ktx2_files()),
        ("pack", packs(folder.join("packed"))?),
        ("trace", vec![recorded_trace(folder.join("recording"))?]),
        ("settings", lines().chain([&*settings]).map(Vec::from).collect()),
        ("console", commands.chain(lines().map(str::to_owned)).map(Vec::from).collect()),
    ] {
        std::fs::create_dir_all(folder.join(target))?;
        for (number, seed) in seeds.iter().enumerate() {
            std::fs::write(folder.join(format!("{target}/seed-{number}")), seed)?;
        }
    }
    Ok(())
}
