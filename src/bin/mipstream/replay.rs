//! `mipstream replay` and `mipstream sweep`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mipstream::{Bytes, Error, Hardware, ImageSizes, ParseBytesError, Trace};
use rayon::prelude::*;

use crate::cook::write_whole;
use crate::report::plot::Plot;
use crate::report::{self, History, Outcome, Quality, html};
use crate::terminal::say;

const SWEEP_STEPS: u32 = 12;

#[derive(clap::Args)]
struct Common {
    /// A trace from `fly --record`, or from your own renderer
    file: PathBuf,
    /// What the disk reads in a second
    #[arg(long, value_name = "RATE", default_value = "500MiB/s", value_parser = rate)]
    bandwidth: Bytes,
    /// How long a read takes beside its bytes, in us, ms or s (a bare number is ms)
    #[arg(long, value_name = "TIME", default_value = "0.2ms", value_parser = time)]
    latency: Duration,
    /// What the device copies in a second, in uploads and from image to image
    #[arg(long, value_name = "RATE", default_value = "12GiB/s", value_parser = rate)]
    copy_bandwidth: Bytes,
    /// Size images as this GPU does: deck, rdna3, tigerlake or kabylake [default: as the recording device did]
    #[arg(long, value_name = "GPU", value_parser = image_sizes)]
    image_sizes: Option<ImageSizes>,
    /// The folder for the results
    #[arg(long, value_name = "DIR", default_value = "mipstream-out")]
    out: PathBuf,
}

#[derive(clap::Args)]
pub struct ReplayArguments {
    #[command(flatten)]
    common: Common,
    /// The pool's size [default: as recorded]
    #[arg(long, value_name = "SIZE")]
    pool: Option<Bytes>,
}

#[derive(clap::Args)]
pub struct SweepArguments {
    #[command(flatten)]
    common: Common,
    /// The most blur, as the mean share of visible bytes that are missing [default: 1, or 0.5 over that of the
    /// largest pool]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    blur: Option<f64>,
    /// Go by the share of visible textures, over all frames, that the budget leaves fully sharp
    #[arg(long, value_name = "PERCENT", value_parser = percent, conflicts_with = "blur")]
    quality: Option<f64>,
    /// The smallest pool to try [default: a twentieth of the largest]
    #[arg(long, value_name = "SIZE")]
    min: Option<Bytes>,
    /// The largest pool to try [default: twice what is ever required]
    #[arg(long, value_name = "SIZE")]
    max: Option<Bytes>,
}

fn rate(text: &str) -> Result<Bytes, ParseBytesError> {
    text.trim_end_matches("/s").parse()
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let units = [("us", 1e-6), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0), ("", 1e-3)];
    let seconds =
        units.into_iter().find_map(|(unit, scale)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * scale));
    seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).ok_or("write it as 5ms")
}

fn image_sizes(text: &str) -> Result<ImageSizes, String> {
    let models = ImageSizes::ALL.iter().filter(|&&model| model != ImageSizes::Plain);
    let found = models.clone().find(|model| model.name().eq_ignore_ascii_case(text)).copied();
    found.ok_or_else(|| format!("write one of {}", Vec::from_iter(models.map(|model| model.name())).join(", ")))
}

fn percent(text: &str) -> Result<f64, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|share| (0.0..=100.0).contains(share))
        .ok_or("write a number from 0 to 100")
}

impl Common {
    fn load(&self) -> Result<(Trace, Hardware)> {
        let read = |path: &Path| anyhow::Ok(Trace::parse(&std::fs::read(path)?)?);
        let trace = read(&self.file).with_context(|| self.file.display().to_string())?;
        if trace.is_cut_short() {
            eprintln!("warning: the trace is cut short; its first {} frames are whole", trace.frames());
        }
        let mut hardware = Hardware::default();
        (hardware.bandwidth, hardware.latency) = (self.bandwidth, self.latency);
        (hardware.copy_bandwidth, hardware.image_sizes) = (self.copy_bandwidth, self.image_sizes.unwrap_or_default());
        Ok((trace, hardware))
    }

    fn name(&self) -> String {
        self.file.file_name().unwrap_or_default().to_string_lossy().into()
    }
}

pub fn replay(ReplayArguments { common, pool }: &ReplayArguments) -> Result<()> {
    let (trace, hardware) = common.load()?;
    let (mut history, mut sampled) = (History::default(), Ok(()));
    let simulation = trace.replay(*pool, hardware, |simulation| {
        if sampled.is_ok() {
            sampled = history.sample(simulation, simulation.time());
        }
    })?;
    sampled?;
    let outcome = Outcome { frames: trace.frames() as u64, ..Outcome::default() };
    report::write(&common.out, &format!("replay of {}", common.name()), &simulation, &history, &outcome)
}

#[derive(Clone, Copy)]
struct Point {
    quality: Quality,
    read: Bytes,
    /// The most that was required at once, non-streaming memory included.
    peak: Bytes,
    /// The mips that must stay resident fit.
    is_usable: bool,
}

#[derive(Clone, Copy)]
enum Goal {
    Blur(f64),
    Sharp(f64),
}

impl Goal {
    fn is_met(self, quality: Quality) -> bool {
        match self {
            Self::Blur(most) => quality.blur_percent() <= most,
            Self::Sharp(least) => quality.sharp_percent() >= least,
        }
    }
}

impl std::fmt::Display for Goal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Blur(most) => write!(f, "blur within {most}%"),
            Self::Sharp(least) => write!(f, "{least}% of visible textures fully sharp"),
        }
    }
}

/// `None` if the recorded settings are impossible in a pool of that size.
fn measure(trace: &Trace, hardware: Hardware, pool: Option<Bytes>) -> Result<Option<Point>> {
    let (mut quality, mut peak, mut is_usable) = (Quality::default(), Bytes::ZERO, true);
    let result = trace.replay(pool, hardware, |simulation| {
        let stats = simulation.stats();
        quality.add(&stats);
        peak = peak.max(stats.required_bytes + stats.non_streaming_bytes);
        let is_refusal =
            |event: &_| matches!(event, mipstream::Event::Failed { fault: mipstream::Fault::OutOfMemory(_), .. });
        is_usable &= !simulation.take_events().iter().any(is_refusal);
    });
    match result {
        Err(Error::Setting { .. }) if pool.is_some() => Ok(None),
        result => Ok(Some(Point { quality, read: result?.stats().read_bytes, peak, is_usable })),
    }
}

pub fn sweep(arguments: &SweepArguments) -> Result<()> {
    let (trace, hardware) = arguments.common.load()?;
    anyhow::ensure!(trace.frames() > 0, "the trace holds no whole frame, so it cannot size a pool");
    let recorded = measure(&trace, hardware, None)?.context("the trace does not replay")?;
    let settings = trace.settings();
    let fixed =
        settings.memory_loss + settings.temporary_pool.unwrap_or_default() + settings.safety_margin.unwrap_or_default();
    let max = arguments.max.map_or((recorded.peak.as_mib() * 2.4 + fixed.as_mib()) as u64 + 2, |max| max.0 >> 20);
    let min = arguments.min.map_or(max / 20, |min| min.0 >> 20).max(1);
    ensure!(min <= max, "--min must be at most --max, which is {max} MiB");

    let size = |step| {
        (min as f64 * (max as f64 / min as f64).powf(f64::from(step) / f64::from(SWEEP_STEPS - 1))).round() as u64
    };
    let at = |mib: u64| anyhow::Ok((mib, measure(&trace, hardware, Some(Bytes::mib(mib)))?));
    let mut points: BTreeMap<_, _> =
        (0..SWEEP_STEPS).into_par_iter().map(|step| at(size(step))).collect::<Result<_>>()?;
    let least_blur = points.values().flatten().last().map_or(0.0, |largest| largest.quality.blur_percent());
    let goal = match arguments.quality {
        Some(share) => Goal::Sharp(share),
        None => Goal::Blur(arguments.blur.unwrap_or(((least_blur + 0.5) * 10.0).round().max(10.0) / 10.0)),
    };
    let is_good = |point: &Option<Point>| point.is_some_and(|point| point.is_usable && goal.is_met(point.quality));
    // Halves the gap between the largest size that fails and the next one, down to 1 MiB.
    let smallest = loop {
        let failing = points.iter().rfind(|(_, point)| !is_good(point)).map(|(&mib, _)| mib);
        match (failing, points.range(failing.map_or(0, |mib| mib + 1)..).next().map(|(&mib, _)| mib)) {
            (Some(bad), Some(good)) if good - bad > 1 => points.extend([at(bad.midpoint(good))?]),
            (_, good) => break good,
        }
    };
    let points: Vec<_> =
        points.into_iter().filter_map(|(mib, point)| Some((mib, point.filter(|point| point.is_usable)?))).collect();
    write_sweep(arguments, goal, &points, smallest)?;
    let smallest =
        smallest.with_context(|| format!("no pool up to {max} MiB keeps {goal}; raise --max or --bandwidth"))?;
    say!("smallest pool: {smallest}MiB keeps {goal}");
    Ok(())
}

fn write_sweep(arguments: &SweepArguments, goal: Goal, points: &[(u64, Point)], smallest: Option<u64>) -> Result<()> {
    let headers = ["pool MiB", "sharp %", "missing visible mips", "read MiB", "blur %"];
    let figures = |(mib, point): &(u64, Point)| {
        [
            *mib as f64,
            point.quality.sharp_percent(),
            point.quality.mean_missing_mips(),
            point.read.as_mib(),
            point.quality.blur_percent(),
        ]
    };
    let rows = || {
        points.iter().map(|point| {
            figures(point)
                .into_iter()
                .zip([0, 2, 2, 1, 2])
                .map(|(value, decimals)| format!("{value:.decimals$}"))
                .collect::<Vec<_>>()
        })
    };
    for row in [headers.map(str::to_owned).to_vec()].into_iter().chain(rows()) {
        say!("{:>10}{:>10}{:>22}{:>10}{:>10}", row[0], row[1], row[2], row[3], row[4]);
    }

    let column = |index: usize| points.iter().map(|point| figures(point)[index]).collect::<Vec<_>>();
    let sizes = column(0);
    let plot = |title, label, unit, index| {
        let mut plot = Plot::of_lines(&sizes, &[(label, html::BLUE, column(index))]);
        plot.marks(
            "the smallest pool that is good enough",
            html::RED,
            smallest.map(|mib| mib as f64).into_iter(),
            false,
        );
        plot.finish(title, "pool size in MiB", unit)
    };
    let sections = [
        plot("Blur", "visible bytes that are missing, as the mean over all frames", "%", 4),
        plot("Missing visible mips", "mean over all frames, for any reason", "mips", 2),
        plot("Sharpness", "visible textures that the budget leaves fully sharp", "%", 1),
        plot("Bytes read", "over the whole trace", "MiB", 3),
        html::table("Every size", &headers, rows()),
    ];
    let summary = [
        ("smallest pool", smallest.map_or("none".into(), |mib| format!("{mib} MiB"))),
        ("quality asked for", goal.to_string()),
    ];
    let out = &arguments.common.out;
    write_whole(
        &out.join("sweep.html"),
        html::page(&format!("sweep of {}", arguments.common.name()), &summary, &sections).as_bytes(),
    )?;
    let point = |(mib, point): &(u64, Point)| {
        let (sharp, missing) = (point.quality.sharp_percent(), point.quality.mean_missing_mips());
        serde_json::json!({ "pool_bytes": mib << 20, "blur_percent": point.quality.blur_percent(), "sharp_percent": sharp, "mean_missing_visible_mips": missing, "read_bytes": point.read })
    };
    let json = serde_json::json!({ "smallest_pool_bytes": smallest.map(Bytes::mib), "points": points.iter().map(point).collect::<Vec<_>>() });
    write_whole(&out.join("sweep.json"), format!("{json:#}\n").as_bytes())?;
    say!("plots: {}", out.join("sweep.html").display());
    Ok(())
}
