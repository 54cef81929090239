//! The main figures as a struct, and every figure by name.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use serde_json::{Value, json};

use crate::allocator::MipstreamHostBytes;
use crate::handles::MipstreamStreamer;
use crate::marshal::{Output, lend, required, text, unpadded};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::state::State;

/// The main figures. mipstreamGetStat has all.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamStats {
    /// The whole pool.
    pub pool_bytes: u64,
    /// The device memory that it holds now: all of poolBytes, unless it is elastic.
    pub pool_allocated_bytes: u64,
    /// In use, with the images in flight.
    pub pool_used_bytes: u64,
    /// What streaming mips may take.
    pub streaming_budget_bytes: u64,
    /// Textures that do not stream, and reservations.
    pub non_streaming_bytes: u64,
    /// What streaming textures need, before the budget.
    pub required_bytes: u64,
    /// The same, after it.
    pub wanted_bytes: u64,
    /// How far the need is over the budget.
    pub over_budget_bytes: u64,
    /// What all textures take now.
    pub current_bytes: u64,
    /// Being read or copied.
    pub in_flight_bytes: u64,
    /// All that has been read from sources, headers aside.
    pub read_bytes: u64,
    /// Calls to mipstreamUpdate.
    pub frames: u64,
    pub streaming_textures: u64,
    pub non_streaming_textures: u64,
    /// Textures that have fewer mips than desired.
    pub textures_wanting_mips: u64,
    pub uses: u64,
    /// The share of the bytes that visible textures require and do not have.
    pub blur_percent: f64,
    /// The part of it that the budget explains.
    pub budget_blur_percent: f64,
    /// From wanting mips to having them, over the last 1,024 loads.
    pub latency_ms_mean: f64,
    /// Bytes read, over the time during which a read was in flight.
    pub bandwidth_mib_per_s: f64,
    /// The last mipstreamUpdate.
    pub update_ms: f64,
    /// The host memory that the streamer holds now, as estimated from the sizes of its tables.
    pub host_bytes: MipstreamHostBytes,
}
unpadded!(MipstreamStats ends with host_bytes);

/// Gives the latest figures, without waiting for the worker.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetStats(
    streamer: MipstreamStreamer,
    p_stats: *mut MipstreamStats,
    stats_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_stats, stats_size, "pStats") }?;
        let stats = State::of(streamer)?.lock()?.streamer.stats();
        output.write(MipstreamStats {
            pool_bytes: stats.pool_bytes.0,
            pool_allocated_bytes: stats.pool_allocated_bytes.0,
            pool_used_bytes: stats.pool_used_bytes.0,
            streaming_budget_bytes: stats.streaming_budget_bytes.0,
            non_streaming_bytes: stats.non_streaming_bytes.0,
            required_bytes: stats.required_bytes.0,
            wanted_bytes: stats.wanted_bytes.0,
            over_budget_bytes: stats.over_budget_bytes.0,
            current_bytes: stats.current_bytes.0,
            in_flight_bytes: stats.in_flight_bytes.0,
            read_bytes: stats.read_bytes.0,
            frames: stats.frames,
            streaming_textures: stats.streaming_textures,
            non_streaming_textures: stats.non_streaming_textures,
            textures_wanting_mips: stats.textures_wanting_mips,
            uses: stats.uses,
            blur_percent: stats.blur_percent,
            budget_blur_percent: stats.budget_blur_percent,
            latency_ms_mean: stats.latency_ms_mean,
            bandwidth_mib_per_s: stats.bandwidth_mib_per_s,
            update_ms: stats.update_ms,
            host_bytes: stats.host_bytes.into(),
        });
        Ok(())
    })
}

fn by_name(streamer: MipstreamStreamer) -> Outcome<Value> {
    let stats = State::of(streamer)?.lock()?.streamer.stats();
    Ok(json!(stats))
}

/// Gives one figure by its key in mipstreamGetStatsJson, such as "defrag_moves" or "bytes_by_stream_type.static".
/// True is 1.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetStat(
    streamer: MipstreamStreamer,
    p_name: *const c_char,
    p_value: Option<&mut MaybeUninit<f64>>,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let name = unsafe { text(p_name, "pName") }?;
        let stats = by_name(streamer)?;
        let figure = name.split('.').try_fold(&stats, |map, key| map.get(key));
        let number = figure.and_then(|figure| figure.as_f64().or(figure.as_bool().map(f64::from)));
        let number = number.ok_or_else(|| Failure::invalid(format!("the stats have no number named `{name}`")))?;
        required(p_value, "pValue")?.write(number);
        Ok(())
    })
}

/// Gives every figure, as one JSON object.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetStatsJson(
    streamer: MipstreamStreamer,
    pp_json: Option<&mut MaybeUninit<*const c_char>>,
) -> MipstreamResult {
    guard(|| {
        required(pp_json, "ppJson")?.write(lend([&by_name(streamer)?.to_string()])[0]);
        Ok(())
    })
}
