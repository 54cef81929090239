//! `mipstream doctor`: what the streamer chooses on this machine, whether that works, and how fast.

mod checks;
mod patient;
mod speed;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use checks::{CHECKS, Check};
use mipstream::{Choice, Settings, Streamer, vk};
use patient::{Patient, Specimen, TILES};
use serde::Serialize;
use speed::Speed;

use crate::cook::cache_directory;
use crate::terminal::say;
use crate::vulkan::Device;

/// For one check, and for all of them.
const TIME_LIMITS: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(45)];

#[derive(clap::Args)]
pub struct Arguments {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Damage the test files, to see that the checks notice
    #[arg(long)]
    damage: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Passed,
    Failed,
    /// The device lacks an optional feature.
    Unsupported,
}

#[derive(Serialize)]
struct Finding {
    name: &'static str,
    layout: &'static str,
    result: Verdict,
    detail: String,
}

#[derive(Serialize)]
struct Diagnosis {
    version: &'static str,
    system: String,
    device: String,
    driver: String,
    vulkan: String,
    choices: Vec<Choice>,
    checks: Vec<Finding>,
    speed: Option<Speed>,
    passed: bool,
}

pub fn run(arguments: &Arguments, validate: bool) -> Result<()> {
    // Not the system's folder for temporary files, which is often in memory.
    let parent = cache_directory("doctor");
    let folder = std::fs::create_dir_all(&parent).and_then(|()| tempfile::tempdir_in(&parent));
    let folder = folder.with_context(|| format!("{} cannot be written", parent.display()))?;
    Device::run(validate, |device| {
        let diagnosis = examine(device, folder.path(), arguments.damage)?;
        if arguments.json {
            say!("{}", serde_json::to_string(&diagnosis)?)
        } else {
            print(&diagnosis)
        }
        let failed = diagnosis.checks.iter().filter(|finding| finding.result == Verdict::Failed).count();
        ensure!(diagnosis.passed, "{failed} of {} checks failed", diagnosis.checks.len());
        Ok(())
    })
}

fn examine(device: &Arc<Device>, folder: &Path, is_damaged: bool) -> Result<Diagnosis> {
    let end = Instant::now() + TIME_LIMITS[1];
    let deadline = || end.min(Instant::now() + TIME_LIMITS[0]);
    let write = |side| (0..TILES as u64).map(|seed| Specimen::write(folder, side, seed, is_damaged)).collect();
    let [small, large]: [Result<Vec<_>>; 2] = [checks::SIDE, speed::SIDE].map(write);
    let (small, large) = (small?, large?);
    // A bug report has no use for the user's folders.
    let failure =
        |error: anyhow::Error| (Verdict::Failed, format!("{error:#}").replace(&*folder.to_string_lossy(), "."));

    let mut findings = Vec::new();
    for (layout, is_read_only) in [("general", false), ("read-only", true)] {
        for check in &CHECKS {
            let (result, detail) = run_check(device, check, is_read_only, &small, deadline()).unwrap_or_else(failure);
            findings.push(Finding { name: check.name, layout, result, detail });
        }
    }
    let (speed, choices) = match speed::measure(device, &large, deadline()) {
        Ok((speed, choices)) => (Some(speed), choices),
        Err(error) => {
            let (result, detail) = failure(error);
            findings.push(Finding { name: "speed", layout: "general", result, detail });
            // SAFETY: the device outlives the streamer, which is given no work.
            let idle = unsafe { Streamer::new(device.gpu(), Settings::from_toml(b"pool_size = 16")?) };
            (None, idle.map(|streamer| streamer.choices()).unwrap_or_default())
        }
    };
    let [driver, vulkan] = describe_driver(device);
    Ok(Diagnosis {
        version: env!("CARGO_PKG_VERSION"),
        system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        device: device.name.clone(),
        driver,
        vulkan,
        choices,
        passed: findings.iter().all(|finding| finding.result != Verdict::Failed),
        checks: findings,
        speed,
    })
}

fn run_check(
    device: &Arc<Device>,
    check: &Check,
    is_read_only: bool,
    specimens: &[Specimen],
    deadline: Instant,
) -> Result<(Verdict, String)> {
    if check.gives_feedback && device.support.features.fragment_stores_and_atomics == vk::FALSE {
        return Ok((Verdict::Unsupported, "the device lacks fragmentStoresAndAtomics".into()));
    }
    let gpu = device.gpu().read_only_layout(is_read_only);
    let mut patient = Patient::new(device, gpu, check.settings(), check.gives_feedback, deadline)?;
    patient.add(specimens)?;
    Ok((Verdict::Passed, (check.run)(&mut patient)?))
}

/// The driver, and its version of Vulkan.
fn describe_driver(device: &Device) -> [String; 2] {
    let mut driver = vk::PhysicalDeviceDriverProperties::default();
    let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
    // SAFETY: the handles are valid, and the device has Vulkan 1.2.
    unsafe { device.instance.raw.get_physical_device_properties2(device.physical, &mut all) };
    let vk::PhysicalDeviceProperties { api_version: api, vendor_id, device_id, .. } = all.properties;
    let [name, info] = [driver.driver_name_as_c_str(), driver.driver_info_as_c_str()]
        .map(|text| text.unwrap_or_default().to_string_lossy());
    [
        format!("{name} {info} ({:?}, for {vendor_id:04x}:{device_id:04x})", driver.driver_id),
        format!("{}.{}.{}", vk::api_version_major(api), vk::api_version_minor(api), vk::api_version_patch(api)),
    ]
}

fn print(Diagnosis { version, system, device, driver, vulkan, choices, checks, speed, .. }: &Diagnosis) {
    say!("mipstream {version} on {system}\ndevice: {device}\ndriver: {driver}\nVulkan: {vulkan}\n\nchoices");
    choices.iter().for_each(|choice| say!("  {choice}"));
    say!("\nchecks");
    for Finding { name, layout, result, detail } in checks {
        let result = match result {
            Verdict::Passed => "ok",
            Verdict::Failed => "FAILED",
            Verdict::Unsupported => "n/a",
        };
        say!("  {result:<7}{:<36}{detail}", format!("{name}, {layout} layout"));
    }
    if let Some(Speed { mib_per_s, cold, idle_frame: idle, streaming_frame: busy, streaming_mib_per_s }) = speed {
        say!(
            "\nspeed\n  bandwidth: {mib_per_s:.0} MiB/s from {} files to images",
            if *cold { "cold" } else { "cached" }
        );
        say!("  a small frame, idle: {:.2} ms median, {:.2} ms at worst", idle.median_ms, idle.worst_ms);
        say!(
            "  while {streaming_mib_per_s:.0} MiB/s stream: {:.2} ms median ({:+.2}), {:.2} ms at worst",
            busy.median_ms,
            busy.median_ms - idle.median_ms,
            busy.worst_ms
        );
    }
}
