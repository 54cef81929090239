//! What a flight or a replay leaves behind: a table on the terminal, `stats.json`, `textures.csv` and `report.html`.

mod advice;
mod history;
pub mod html;
pub mod plot;
mod sharpness;

use std::path::Path;

use anyhow::Result;
pub use history::{History, MAP_KINDS, Quality, map_column};
use mipstream::{Bytes, Stats, Streamer, TextureReport};
pub use sharpness::Sharpness;

use crate::cook::write_whole;
use crate::terminal::say;

/// What the tool measured beside the streamer's own stats.
#[derive(Default)]
pub struct Outcome {
    pub frames: u64,
    pub checked_mips: u64,
    pub mismatched_mips: u64,
    pub sharpness: Sharpness,
}

pub fn write(directory: &Path, title: &str, streamer: &Streamer, history: &History, outcome: &Outcome) -> Result<()> {
    let (stats, textures, quality) = (streamer.stats(), streamer.texture_reports()?, history.quality);
    let recommended = advice::smallest_pool(&streamer.settings()?, history);
    let mut json = serde_json::to_value(&stats)?;
    json["frames"] = outcome.frames.into();
    json["checked_mips"] = outcome.checked_mips.into();
    json["mismatched_mips"] = outcome.mismatched_mips.into();
    json["psnr_db"] = outcome.sharpness.settled_db.into();
    let worst = outcome.sharpness.worst.as_ref();
    json["moving_psnr_mean_db"] = outcome.sharpness.mean_db().into();
    json["moving_psnr_worst_db"] = worst.map(|frame| frame.psnr_db).into();
    json["worst_frame_seconds"] = worst.map(|frame| frame.seconds).into();
    json["blur_percent"] = quality.blur_percent().into();
    json["budget_blur_percent"] = quality.budget_blur_percent().into();
    json["recommended_pool_bytes"] = recommended.0.into();
    json["sharp_percent"] = quality.sharp_percent().into();
    json["mean_missing_visible_mips"] = quality.mean_missing_mips().into();
    json["mean_required_bytes"] = quality.mean_required_bytes().into();
    write_whole(&directory.join("stats.json"), format!("{json:#}\n").as_bytes())?;
    write_whole(&directory.join("textures.csv"), TextureReport::to_csv(&textures).as_bytes())?;

    let summary = summary(&stats, quality, outcome, recommended);
    let sections = [html::moving_pictures(&outcome.sharpness)?, html::sections(history, stats.pool_bytes, &textures)?];
    let page = html::page(title, &summary, &sections.concat());
    write_whole(&directory.join("report.html"), page.as_bytes())?;
    say!("{title}");
    summary.iter().for_each(|(label, value)| say!("  {label:<22}{value}"));
    say!("report: {}", directory.join("report.html").display());
    Ok(())
}

/// The last lines of a flight.
pub fn tell_story(stats: &Stats, quality: Quality) {
    let (disk, pool, blur) = (stats.disk_bytes, stats.pool_bytes, quality.blur_percent());
    let Stats { grows_in_place: grows, shrinks_in_place: shrinks, defrag_moves: moves, .. } = stats;
    say!("\n{disk} of textures on disk were shown from a pool of {pool}, with {blur:.1}% blur.");
    say!("The pool grew {grows} textures in place, shrank {shrinks} in place, and moved {moves} to defragment.");
}

fn summary(stats: &Stats, quality: Quality, outcome: &Outcome, recommended: Bytes) -> Vec<(&'static str, String)> {
    let direct = if stats.direct_io { ", direct" } else { "" };
    let mut rows = vec![
        (
            "blur",
            format!(
                "{:.2}% of visible bytes missing, {:.2}% for the budget",
                quality.blur_percent(),
                quality.budget_blur_percent()
            ),
        ),
        ("frames", outcome.frames.to_string()),
        (
            "textures",
            format!("{}, {} on disk", stats.streaming_textures + stats.non_streaming_textures, stats.disk_bytes),
        ),
        ("pool", format!("{}, {} at the peak", stats.pool_bytes, stats.pool_peak_bytes)),
        (
            "required",
            format!("{} on average, {} at the end", Bytes(quality.mean_required_bytes()), stats.required_bytes),
        ),
        ("recommended pool", format!("{recommended}, where the budget adds {}% of blur at most", advice::BUDGET_BLUR)),
        ("sharp within budget", format!("{:.1}% of visible textures", quality.sharp_percent())),
        ("read", format!("{} ({}{direct})", stats.read_bytes, stats.io_backend.name())),
        ("latency", format!("{:.0} ms median, {:.0} ms p99", stats.latency_ms_p50, stats.latency_ms_p99)),
        ("reallocations", format!("{} full, {} failed", stats.full_reallocations, stats.failed_reallocations)),
        ("in place", format!("{} grows, {} shrinks", stats.grows_in_place, stats.shrinks_in_place)),
        ("defragmentation", format!("{} moves, {}", stats.defrag_moves, stats.defrag_bytes)),
        (
            "panics",
            format!("{} defragmentations, {} stream-outs", stats.panic_defragmentations, stats.panic_stream_outs),
        ),
    ];
    rows.extend(
        (outcome.checked_mips > 0)
            .then(|| ("checked", format!("{} mips, {} mismatched", outcome.checked_mips, outcome.mismatched_mips))),
    );
    let sharpness = &outcome.sharpness;
    rows.extend(sharpness.settled_db.map(|decibels| ("worst PSNR", format!("{decibels:.1} dB, once settled"))));
    rows.extend(sharpness.mean_db().zip(sharpness.worst.as_ref()).map(|(mean, worst)| {
        (
            "PSNR in motion",
            format!("{mean:.1} dB, and {:.1} dB in the worst frame, at {:.1} s", worst.psnr_db, worst.seconds),
        )
    }));
    rows
}
