//! The checks. Each makes the streamer take one path, sees that it did, and says how often.

use anyhow::{Context, Result, ensure};
use mipstream::{Bytes, Mip, RangeUse, Reservation, Settings, TextureId, vk};

use super::patient::Patient;

pub struct Check {
    pub name: &'static str,
    pub is_elastic: bool,
    pub gives_feedback: bool,
    pub run: fn(&mut Patient<'_>) -> Result<String>,
}

const PLAIN: Check = Check { name: "uploads", is_elastic: false, gives_feedback: false, run: uploads };
pub const CHECKS: [Check; 5] = [
    PLAIN,
    Check { name: "in-place changes", run: in_place, ..PLAIN },
    Check { name: "defragmentation", run: defragmentation, ..PLAIN },
    Check { name: "elastic pool", is_elastic: true, run: elastic, ..PLAIN },
    Check { name: "feedback", gives_feedback: true, run: feedback, ..PLAIN },
];
/// Of the textures that the checks are given.
pub const SIDE: u32 = 512;

impl Check {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::with_pool(Bytes::mib(48));
        settings.elastic_pool = self.is_elastic;
        settings.safety_margin = Some(Bytes::ZERO);
        settings.discard_unused_mips = true;
        settings
    }
}

fn all(patient: &Patient<'_>) -> Vec<TextureId> {
    patient.textures.iter().map(|texture| texture.0).collect()
}

fn needs(size: u64) -> vk::MemoryRequirements {
    vk::MemoryRequirements { size, alignment: 1, memory_type_bits: !0 }
}

fn uploads(patient: &mut Patient<'_>) -> Result<String> {
    [3, 1, 0, 2, 0].into_iter().try_for_each(|level| patient.stream(&all(patient), Mip(level)))?;
    Ok(format!("{} uploaded", patient.streamer.stats().uploaded_bytes))
}

/// Loads every mip, and reserves what is left of the pool.
fn fill_pool(patient: &mut Patient<'_>) -> Result<Vec<Reservation>> {
    const SLACK: u64 = 128 << 10;
    patient.stream(&all(patient), Mip::FINEST)?;
    patient.streamer.stream_all()?;
    let mut holes = patient.streamer.pool_map()?;
    holes.retain(|range| range.holds == RangeUse::Free && range.size.0 > SLACK);
    holes.sort_by_key(|hole| std::cmp::Reverse(hole.size));
    Ok(holes.iter().map(|hole| patient.streamer.reserve(needs(hole.size.0 - SLACK))).collect::<Result<_, _>>()?)
}

fn in_place(patient: &mut Patient<'_>) -> Result<String> {
    let _filler = fill_pool(patient)?;
    for texture in all(patient).into_iter().step_by(4) {
        [1, 0].into_iter().try_for_each(|level| patient.stream(&[texture], Mip(level)))?;
    }
    patient.streamer.stream_all()?;
    let stats = patient.streamer.stats();
    ensure!(stats.grows_in_place > 0 && stats.shrinks_in_place > 0, "a full pool did not resize in place");
    Ok(format!("{} grows, {} shrinks", stats.grows_in_place, stats.shrinks_in_place))
}

fn defragmentation(patient: &mut Patient<'_>) -> Result<String> {
    let _filler = fill_pool(patient)?;
    let (world, mut size) = (patient.streamer.world().clone(), Bytes::ZERO);
    let of_texture = |range: &mipstream::PoolRange| match range.holds {
        RangeUse::Streaming(texture) => Some((texture, range.size)),
        _ => None,
    };
    for (texture, bytes) in patient.streamer.pool_map()?.iter().filter_map(of_texture).step_by(2) {
        world.remove_texture(texture)?;
        patient.textures.retain(|kept| kept.0 != texture);
        size = bytes;
    }
    patient.streamer.stream_all()?;
    let reservation = world.reserve(needs(3 * size.0))?;
    patient.run_until("the holes were joined", |_| reservation.range() != Ok(None))?;
    reservation.range()?;
    patient.stream(&all(patient), Mip::FINEST)?;
    let stats = patient.streamer.stats();
    ensure!(stats.defrag_moves > 0, "a pool full of holes moved nothing");
    Ok(format!("{} moves, {}", stats.defrag_moves, stats.defrag_bytes))
}

fn elastic(patient: &mut Patient<'_>) -> Result<String> {
    let held = |patient: &Patient<'_>| patient.streamer.stats().pool_allocated_bytes;
    patient.stream(&all(patient), Mip::FINEST)?;
    let most = held(patient);
    patient.streamer.console("budget 10")?;
    patient.run_until("memory went back", |patient| held(patient) <= Bytes::mib(10))?;
    patient.compare()?;
    Ok(format!("from {most} to {}", held(patient)))
}

fn feedback(patient: &mut Patient<'_>) -> Result<String> {
    // A tile of 64 pixels that shows 0.3 of 512 texels.
    const NEEDED: Mip = Mip(1);
    let textures = all(patient);
    let has_it =
        |patient: &Patient<'_>| textures.iter().all(|&id| patient.level(id).is_some_and(|level| level <= NEEDED));
    patient.run_until("the level that the shader asks for came", has_it)?;
    for report in patient.streamer.texture_reports()? {
        let level = report.required_level.context("a texture has no need")?;
        ensure!(level == NEEDED, "the shader asked for level {level}, not {NEEDED}");
    }
    patient.compare()?;
    Ok(format!("level {NEEDED} after {} frames", patient.frames))
}
