//! `mipstream bench`.

pub mod measure;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use measure::{Loader, Run};
use mipstream::{Bytes, Error, IoBackend, IoMode, Mip, Settings, Shape, Source, StagingMode, Streamer, vk};
use serde_json::{Value, json};

use crate::cook::{cache_directory, is_cached, ktx2_file, write_whole};
use crate::terminal::{Progress, say};
use crate::vulkan::Device;

const RUNS: usize = 3;

#[derive(clap::Args)]
pub struct Arguments {
    /// A folder of KTX2 and DDS files, searched with its subfolders [default: a generated set]
    dir: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Vary the staging memory, the reader, the queue depth and the temporary pool, and recommend settings
    #[arg(long)]
    sweep: bool,
}

#[derive(Clone, Copy)]
struct Variant {
    io: IoMode,
    queue_depth: u32,
    temporary: Bytes,
    staging: StagingMode,
}

pub fn run(arguments: &Arguments, validate: bool) -> Result<()> {
    let files = arguments.dir.as_deref().map_or_else(generated_set, texture_files)?;
    let json = Device::run(validate, |device| {
        let files = loadable(device, files)?;
        let usual =
            Variant { io: IoMode::Auto, queue_depth: 64, temporary: Bytes::mib(32), staging: StagingMode::Auto };
        let (usual, staging) = measure(device, &files, usual)?;
        let mut json = describe(&usual, &staging);
        json["device"] = device.name.as_str().into();
        json["textures"] = files.len().into();
        json["cold"] = measure::evict(&files[0]).into();
        if arguments.sweep {
            sweep(device, &files, usual.stats[1].io_backend, &staging, &mut json)?;
        }
        Ok(json)
    })?;
    if arguments.json {
        say!("{json}")
    } else {
        print(&json)
    }
    Ok(())
}

fn texture_files(directory: &Path) -> Result<Vec<PathBuf>> {
    let (mut files, mut folders) = (Vec::new(), vec![directory.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in std::fs::read_dir(&folder).with_context(|| folder.display().to_string())? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                folders.push(entry.path());
            } else if entry
                .path()
                .extension()
                .is_some_and(|ending| ["ktx2", "dds"].iter().any(|known| ending.eq_ignore_ascii_case(known)))
            {
                files.push(entry.path());
            }
        }
    }
    files.sort();
    ensure!(!files.is_empty(), "{} holds no .ktx2 or .dds file", directory.display());
    Ok(files)
}

/// The files whose tail loads on this device. The others are named and left out.
fn loadable(device: &Arc<Device>, mut files: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    // SAFETY: the device outlives the streamer, this thread alone uses its queues, and no view is used.
    let mut streamer = unsafe {
        Streamer::new(device.gpu(), Settings::with_pool(Bytes::mib(512).min(device.support.pool_size(0.7))))
    }?;
    let mut loads = Vec::new();
    for turn in files.chunks(16) {
        let textures =
            turn.iter().map(|path| streamer.world().add_texture(Source::file(path))).collect::<Result<Vec<_>, _>>()?;
        streamer.stream_all()?;
        for texture in textures {
            let report = streamer.texture_report(texture)?;
            loads.push(report.loaded_level.is_some());
            report
                .lack
                .iter()
                .filter(|_| report.loaded_level.is_none())
                .for_each(|lack| eprintln!("warning: {} is left out ({lack})", report.name));
            streamer.world().remove_texture(texture)?;
        }
    }
    let mut loads = loads.into_iter();
    files.retain(|_| loads.next() == Some(true));
    ensure!(!files.is_empty(), "none of the files can be loaded");
    Ok(files)
}

/// 480 MiB of noise, which no disk can compress.
fn generated_set() -> Result<Vec<PathBuf>> {
    let sides =
        [(2048, 64), (1024, 80), (512, 96)].into_iter().flat_map(|(side, count)| std::iter::repeat_n(side, count));
    let generate = |(number, side)| {
        let path = cache_directory("bench-1").join(format!("{number:03}.ktx2"));
        if !is_cached(&path) {
            let (shape, mut random) =
                (Shape::new_2d(vk::Format::BC3_UNORM_BLOCK, side, side), fastrand::Rng::with_seed(number));
            let mut levels: Vec<_> =
                (0..shape.levels).map(|level| vec![0; shape.level_bytes(Mip(level)).0 as usize]).collect();
            levels.iter_mut().for_each(|level| random.fill(level));
            write_whole(&path, &ktx2_file(&shape, &levels)?)?;
        }
        Ok(path)
    };
    (0..).zip(sides).map(generate).collect()
}

/// The median of a few runs, after one that touches the pool's memory for the first time, and the kind of
/// staging memory that they had.
fn measure(device: &Arc<Device>, files: &[PathBuf], variant: Variant) -> Result<(Run, String)> {
    let mut settings = Settings::default();
    settings.io = variant.io;
    settings.queue_depth = variant.queue_depth;
    settings.temporary_pool = Some(variant.temporary);
    settings.staging = variant.staging;
    let mut loader = Loader::new(device, files, settings)?;
    let mut runs = (0..=RUNS).map(|_| loader.run()).collect::<Result<Vec<_>>>()?.split_off(1);
    runs.sort_by_key(|run| run.elapsed);
    let staging = loader.streamer.choices().into_iter().find(|choice| choice.topic == "staging");
    Ok((runs.swap_remove(RUNS / 2), staging.context("the streamer names no staging memory")?.chosen))
}

fn describe(run: &Run, staging: &str) -> Value {
    let (after, stages) = (&run.stats[1], run.stages());
    json!({
        "mib_per_s": run.mib_per_s(),
        "latency_ms_mean": after.latency_ms_mean,
        "latency_ms_p50": after.latency_ms_p50,
        "latency_ms_p99": after.latency_ms_p99,
        "io_backend": after.io_backend,
        "direct_io": after.direct_io,
        "staging": staging,
        "read_bytes": run.bytes(),
        "elapsed_ms": run.elapsed.as_secs_f64() * 1000.0,
        "stage_ms": Value::from_iter(stages),
        "limit": stages.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|stage| stage.0),
    })
}

/// Each kind of staging memory that the device has, the `usual` one first.
fn staging_modes(device: &Arc<Device>, usual: &str) -> Result<Vec<(StagingMode, &'static str)>> {
    let mut settings = Settings::with_pool(Bytes::mib(16));
    settings.staging = StagingMode::Imported;
    let mut modes = vec![(StagingMode::Mapped, "mapped")];
    // SAFETY: the device outlives the streamer, this thread alone uses its queues, and no view is used.
    match unsafe { Streamer::new(device.gpu(), settings) } {
        Ok(_) => modes.push((StagingMode::Imported, "imported")),
        Err(Error::Setting { key, reason, .. }) if key == "staging" => {
            eprintln!("warning: only mapped staging memory is measured ({reason})");
        }
        Err(error) => return Err(error.into()),
    }
    modes.sort_by_key(|mode| mode.1 != usual);
    Ok(modes)
}

fn sweep(
    device: &Arc<Device>,
    files: &[PathBuf],
    best_reader: IoBackend,
    usual_staging: &str,
    json: &mut Value,
) -> Result<()> {
    let mut readers = match best_reader {
        IoBackend::IoUring => vec![(IoMode::Uring, "uring")],
        IoBackend::Overlapped => vec![(IoMode::Overlapped, "overlapped")],
        _ => Vec::new(),
    };
    readers.push((IoMode::Threads, "threads"));
    let mut variants = Vec::new();
    for (staging, staging_name) in staging_modes(device, usual_staging)? {
        for temporary in [4, 16, 64].map(Bytes::mib) {
            for queue_depth in [4, 16, 64] {
                let variant = |&(io, name)| (name, staging_name, Variant { io, queue_depth, temporary, staging });
                variants.extend(readers.iter().map(variant));
            }
        }
    }
    let (progress, mut rows) = (Progress::new("sweeping", variants.len()), Vec::new());
    for (io, staging, variant) in variants {
        let rate = measure(device, files, variant)?.0.mib_per_s();
        let row = json!({
            "io": io,
            "queue_depth": variant.queue_depth,
            "temporary_pool_bytes": variant.temporary,
            "staging": staging,
            "mib_per_s": rate,
        });
        rows.push((rate, row));
        progress.advance();
    }
    // The rows go from the driver's usual staging, and from the least memory and depth upwards, so this is the
    // cheapest that is nearly the fastest.
    let fastest = rows.iter().map(|row| row.0).fold(0.0, f64::max);
    json["recommended"] = rows.iter().find(|row| row.0 >= fastest * 0.95).map(|row| row.1.clone()).into();
    json["sweep"] = rows.into_iter().map(|row| row.1).collect();
    Ok(())
}

fn print(json: &Value) {
    let (number, text) = (
        |value: &Value| value.as_f64().unwrap_or_default(),
        |value: &Value| value.as_str().unwrap_or_default().to_owned(),
    );
    let size = |value: &Value| Bytes(value.as_u64().unwrap_or_default());
    say!("{} textures, {}, on {}", json["textures"], size(&json["read_bytes"]), text(&json["device"]));
    let path = if json["direct_io"] == true {
        "direct"
    } else if json["cold"] == true {
        "buffered"
    } else {
        "buffered, and maybe cached"
    };
    say!("  reader      {}, {path}", text(&json["io_backend"]));
    say!("  staging     {}", text(&json["staging"]));
    say!("  bandwidth   {:.0} MiB/s (the median of {RUNS} runs)", number(&json["mib_per_s"]));
    let [p50, p99] = ["latency_ms_p50", "latency_ms_p99"].map(|key| number(&json[key]));
    say!("  latency     {p50:.1} ms median, {p99:.1} ms p99, with everything asked for at once");
    say!("  the stages overlap; of {:.0} ms, each was busy for", number(&json["elapsed_ms"]));
    json["stage_ms"]
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(stage, time)| say!("    {stage:<12}{:>7.0} ms", number(time)));
    say!("  the limit is {}", text(&json["limit"]));
    if let Some(rows) = json["sweep"].as_array() {
        say!("\n{:>10}{:>14}{:>17}{:>10}{:>9}", "io", "queue_depth", "temporary_pool", "staging", "MiB/s");
        for row in rows {
            say!(
                "{:>10}{:>14}{:>17}{:>10}{:>9.0}",
                text(&row["io"]),
                number(&row["queue_depth"]),
                size(&row["temporary_pool_bytes"]),
                text(&row["staging"]),
                number(&row["mib_per_s"])
            );
        }
        let best = &json["recommended"];
        say!("\n# recommended: the cheapest within 5% of the fastest");
        say!(
            "io = {}\nqueue_depth = {}\ntemporary_pool = \"{}\"",
            best["io"],
            best["queue_depth"],
            size(&best["temporary_pool_bytes"])
        );
        // A settings file travels to other drivers, where `auto` may know better.
        if best["staging"] != json["staging"] {
            say!("# this reads faster here, but check your frame times with it\nstaging = {}", best["staging"]);
        }
    }
}
