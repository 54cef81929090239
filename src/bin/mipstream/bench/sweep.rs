//! `bench --sweep`: the reader's settings, one combination after another.

use std::sync::Arc;

use anyhow::Result;
use mipstream::{Bytes, Error, IoBackend, IoMode, Settings, StagingMode, Streamer};
use serde_json::{Value, json};

use super::Subject;
use super::measure::percentile;
use crate::terminal::Progress;
use crate::vulkan::Device;

const RUNS: usize = 3;

#[derive(Clone, Copy)]
struct Variant {
    io: IoMode,
    queue_depth: u32,
    temporary: Bytes,
    staging: StagingMode,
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
            eprintln!("warning: imported staging memory is not measured ({reason})");
        }
        Err(error) => return Err(error.into()),
    }
    modes.extend(device.support.host_image_copy.map(|_| (StagingMode::HostCopy, "host-copy")));
    modes.sort_by_key(|mode| mode.1 != usual);
    Ok(modes)
}

/// Adds its rows and its advice to `json`.
pub fn sweep(subject: &Subject<'_>, best_reader: IoBackend, usual_staging: &str, json: &mut Value) -> Result<()> {
    let mut readers = match best_reader {
        IoBackend::IoUring => vec![(IoMode::Uring, "uring")],
        IoBackend::Overlapped => vec![(IoMode::Overlapped, "overlapped")],
        _ => Vec::new(),
    };
    readers.push((IoMode::Threads, "threads"));
    let mut variants = Vec::new();
    for (staging, staging_name) in staging_modes(subject.device, usual_staging)? {
        for temporary in [4, 16, 64].map(Bytes::mib) {
            for queue_depth in [4, 16, 64] {
                let variant = |&(io, name)| (name, staging_name, Variant { io, queue_depth, temporary, staging });
                variants.extend(readers.iter().map(variant));
            }
        }
    }
    let (progress, mut rows) = (Progress::new("sweeping", variants.len()), Vec::new());
    for (io, staging, variant) in variants {
        let mut settings = subject.settings.clone();
        (settings.io, settings.queue_depth, settings.staging) = (variant.io, variant.queue_depth, variant.staging);
        settings.temporary_pool = Some(variant.temporary);
        settings.pool_size = settings.pool_size.max(Bytes(variant.temporary.0 * 4));
        let mut loader = subject.loader(settings)?;
        let rates = (0..RUNS).map(|_| subject.rested(|| loader.run()).map(|run| run.cost.mib_per_s(run.bytes())));
        let rate = percentile(&rates.collect::<Result<Vec<_>>>()?, 50);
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
