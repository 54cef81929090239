//! `mipstream bench`.

mod disk;
pub mod measure;
mod print;
mod sweep;
mod timeline;
mod urgent;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use measure::{Loader, Run, Texture, fitting_pool, percentile};
use mipstream::{Bytes, Mip, Settings, Shape, Source, Streamer, vk};
use serde_json::{Map, Value, json};
use timeline::Timeline;

use crate::cook::{cache_directory, is_cached, ktx2_file, write_whole};
use crate::settings::SettingsFlags;
use crate::terminal::{Progress, say};
use crate::textures::{files_of, is_pack, sources_of};
use crate::vulkan::Device;

const RUNS: usize = 5;
/// A disk may be allowed bursts, so before each run it rests for as long as its files take at this rate, in MiB/s.
const RESTING_RATE: f64 = 200.0;
const LONGEST_REST: f64 = 3.0;
/// As percentages of the bandwidth that was measured. The last is held to no rate.
const BACKGROUNDS: [u32; 5] = [0, 25, 50, 75, 100];
const URGENT_SIZE: Bytes = Bytes::mib(1);

#[derive(clap::Args)]
pub struct Arguments {
    /// A pack, a texture, or a folder of those, searched with its subfolders [default: a generated set]
    #[arg(value_name = "FILE_OR_DIR")]
    path: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingsFlags,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Vary the staging memory, the reader, the queue depth and the temporary pool, and recommend settings
    #[arg(long)]
    sweep: bool,
    /// Write a timeline of one more run's reads, decodes and copies, which Perfetto opens
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Write the plot of the urgent mip's latency as an HTML page
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

/// What is measured.
pub struct Subject<'a> {
    device: &'a Arc<Device>,
    files: Vec<PathBuf>,
    textures: Vec<Texture>,
    settings: Settings,
    rest: Duration,
}

impl Subject<'_> {
    /// Its first run, which touches the pool's memory for the first time, is behind it.
    fn loader(&self, settings: Settings) -> Result<Loader> {
        let mut loader = Loader::new(self.device, &self.textures, &self.files, settings)?;
        loader.run().map(|_| loader)
    }

    fn rested<T>(&self, work: impl FnOnce() -> T) -> T {
        std::thread::sleep(self.rest);
        work()
    }
}

pub fn run(arguments: &Arguments, validate: bool) -> Result<()> {
    let files = arguments.path.as_deref().map_or_else(generated_set, |path| files_of(path, is_pack))?;
    let timeline = Timeline::install()?;
    let json = Device::run(validate, |device| {
        let (files, textures) = loadable(device, files)?;
        let settings = arguments.settings.settings(&device.support, fitting_pool(device, &textures))?;
        let size: Bytes = files.iter().flat_map(|file| file.metadata()).map(|it| Bytes(it.len())).sum();
        let rest = Duration::from_secs_f64((size.as_mib() / RESTING_RATE).min(LONGEST_REST));
        let subject = Subject { device, files, textures, settings, rest };

        let mut loader = subject.loader(subject.settings.clone())?;
        let mut json = measure(&subject, &mut loader, &timeline)?;
        if let Some(path) = &arguments.trace {
            let (events, run) = subject.rested(|| timeline.record(|| loader.run()));
            run.and_then(|_| write_whole(path, events.to_string().as_bytes()))?;
        }
        let reader = loader.streamer.stats().io_backend;
        drop(loader);
        measure_urgent(&subject, &mut json)?;
        if arguments.sweep {
            let staging = json["staging"].as_str().unwrap_or_default().to_owned();
            sweep::sweep(&subject, reader, &staging, &mut json)?;
        }
        Ok(json)
    })?;
    arguments.plot.iter().try_for_each(|path| write_whole(path, print::plot(&json).as_bytes()))?;
    if arguments.json {
        say!("{json}")
    } else {
        print::print(&json)
    }
    Ok(())
}

/// The textures whose tail loads on this device, and their files. The others are named and left out.
fn loadable(device: &Arc<Device>, files: Vec<PathBuf>) -> Result<(Vec<PathBuf>, Vec<Texture>)> {
    let settings = Settings::with_pool(Bytes::mib(512).min(device.support.pool_size(0.7)));
    // SAFETY: the device outlives the streamer, this thread alone uses its queues, and no view is used.
    let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
    let (mut all, mut kept, mut textures) = (Vec::<(&PathBuf, Source)>::new(), Vec::new(), Vec::new());
    for file in &files {
        all.extend(sources_of(file)?.into_iter().map(|source| (file, source)));
    }
    for turn in all.chunks(16) {
        let ids = turn.iter().map(|it| streamer.world().add_texture(it.1.clone())).collect::<Result<Vec<_>, _>>()?;
        streamer.stream_all()?;
        for (id, (file, source)) in ids.into_iter().zip(turn) {
            match streamer.view(id) {
                Some(_) => {
                    textures.push(Texture::new(source.clone())?);
                    kept.push(PathBuf::clone(file));
                }
                None => (streamer.texture_report(id)?.lack.iter())
                    .for_each(|lack| eprintln!("warning: {} is left out ({lack})", source.name())),
            }
            streamer.world().remove_texture(id)?;
        }
    }
    kept.dedup();
    ensure!(!textures.is_empty(), "none of the files can be loaded");
    Ok((kept, textures))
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
            write_whole(&path, &ktx2_file(&shape, &levels, None)?)?;
        }
        Ok(path)
    };
    (0..).zip(sides).map(generate).collect()
}

/// Runs the streamer and the disk alone in turns.
fn measure(subject: &Subject<'_>, loader: &mut Loader, timeline: &Timeline) -> Result<Value> {
    let (progress, mut runs, mut alone) = (Progress::new("measuring", RUNS), Vec::new(), Vec::new());
    timeline.hears_loads.store(true, Ordering::Relaxed);
    for _ in 0..RUNS {
        runs.push(subject.rested(|| loader.run())?);
        alone.push(subject.rested(|| disk::read_alone(&subject.files))?);
        progress.advance();
    }
    timeline.hears_loads.store(false, Ordering::Relaxed);
    runs.sort_by_key(|run| run.cost.elapsed);
    alone.sort_by_key(|run| run.0.elapsed);

    let (run, (disk, disk_bytes), loads) = (&runs[RUNS / 2], alone[RUNS / 2], timeline.load_millis());
    let (after, stages) = (&run.stats[1], run.stages());
    let staging = loader.streamer.choices().into_iter().find(|choice| choice.topic == "staging");
    let mut json = json!({
        "device": subject.device.name,
        "textures": subject.textures.len(),
        "cold": measure::evict(&subject.files[0]),
        "runs": RUNS,
        "cpu_s_per_gib": run.cost.cpu_s_per_gib(run.bytes()),
        "disk_cpu_s_per_gib": disk.cpu_s_per_gib(disk_bytes),
        "disk_share": run.cost.mib_per_s(run.bytes()) / disk.mib_per_s(disk_bytes),
        "latency_samples": loads.len(),
        "latency_ms_mean": loads.iter().sum::<f64>() / loads.len() as f64,
        "latency_ms_p50": percentile(&loads, 50),
        "latency_ms_p99": percentile(&loads, 99),
        "io_backend": after.io_backend,
        "direct_io": after.direct_io,
        "staging": staging.context("the streamer names no staging memory")?.chosen,
        "read_bytes": run.bytes(),
        "texel_bytes": run.texels(),
        "elapsed_ms": run.cost.elapsed.as_secs_f64() * 1000.0,
        "stage_ms": Value::from_iter(stages),
        "limit": stages.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|stage| stage.0),
    });
    let of_runs = |bytes: fn(&Run) -> Bytes| Vec::from_iter(runs.iter().map(|run| run.cost.mib_per_s(bytes(run))));
    let of_disk = alone.iter().map(|(cost, bytes)| cost.mib_per_s(*bytes)).collect();
    for (key, rates) in
        [("mib_per_s", of_runs(Run::bytes)), ("texel_mib_per_s", of_runs(Run::texels)), ("disk_mib_per_s", of_disk)]
    {
        for (ending, percent) in [("", 50), ("_min", 0), ("_max", 100)] {
            json[format!("{key}{ending}")] = percentile(&rates, percent).into();
        }
    }
    describe_settings(&loader.streamer, &mut json).map(|()| json)
}

/// All that are in force, and the keys of those that bear on reading or are not the defaults.
fn describe_settings(streamer: &Streamer, json: &mut Value) -> Result<()> {
    const OF_READING: [&str; 7] =
        ["pool_size", "temporary_pool", "io", "direct_io", "queue_depth", "staging", "decoding_memory"];
    let table = |settings: Settings| anyhow::Ok(toml::from_str::<Map<String, Value>>(&settings.to_toml())?);
    let (mut settings, defaults) = (streamer.settings()?, table(Settings::default())?);
    settings.temporary_pool.get_or_insert(streamer.stats().temporary_bytes);
    let settings = table(settings)?;
    let is_shown = |key: &&String| OF_READING.contains(&key.as_str()) || settings.get(*key) != defaults.get(*key);
    json["shown_settings"] = settings.keys().filter(is_shown).cloned().collect();
    json["settings"] = settings.into();
    Ok(())
}

/// Times the mip that is nearest to a typical size, among those that stream.
fn measure_urgent(Subject { device, textures, settings, rest, .. }: &Subject<'_>, json: &mut Value) -> Result<()> {
    let mut mips = Vec::new();
    for Texture { source, .. } in textures.iter().take(256) {
        let shape = source.inspect()?.shape();
        let mips_from = |level| shape.level_extent(level).into_iter().fold(1, u32::max).ilog2() as u8 + 1;
        // A smaller one may hide in the padding of the next coarser image, and never be dropped.
        let is_dropped =
            |&level: &Mip| shape.level_bytes(level) >= Bytes::kib(64) && mips_from(level) > settings.min_resident_mips;
        let levels =
            (0..shape.levels - 1).map(Mip).filter(is_dropped).filter(|&it| mips_from(it) <= settings.max_resident_mips);
        mips.extend(levels.filter(|_| settings.streaming).map(|level| (shape.level_bytes(level), source, level)));
    }
    json["urgent"] = json!([]);
    let Some((bytes, source, level)) = mips.into_iter().min_by_key(|mip| mip.0.0.abs_diff(URGENT_SIZE.0)) else {
        return Ok(());
    };
    let mut race = urgent::Race::new(device, settings.clone(), (source.clone(), level), textures)?;
    let (bandwidth, mut rows) = (json["texel_mib_per_s"].as_f64().unwrap_or_default(), Vec::new());
    for percent in BACKGROUNDS {
        std::thread::sleep(*rest);
        let rate = if percent == 100 { f64::INFINITY } else { bandwidth * f64::from(percent) / 100.0 };
        let urgent::Latencies { millis, mib_per_s } = race.run(rate, 200, (*rest).max(Duration::from_millis(100)))?;
        rows.push(json!({
            "background_percent": percent,
            "read_mib_per_s": mib_per_s,
            "samples": millis.len(),
            "ms_p50": percentile(&millis, 50),
            "ms_p99": percentile(&millis, 99),
        }));
    }
    (json["urgent_bytes"], json["urgent"]) = (bytes.0.into(), rows.into());
    Ok(())
}
