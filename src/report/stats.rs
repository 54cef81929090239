//! The stats snapshot.

use std::fmt;

use serde::Serialize;
use serde::ser::SerializeMap;

use crate::{Bytes, HostBytes, IoBackend, StreamType};

/// Resident bytes for each source of need.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ByStreamType(pub(crate) [Bytes; StreamType::COUNT]);

impl ByStreamType {
    /// What textures of this type take.
    pub fn get(&self, kind: StreamType) -> Bytes {
        self.0[kind as usize]
    }

    /// Each type with its bytes.
    pub fn iter(&self) -> impl Iterator<Item = (StreamType, Bytes)> + use<> {
        StreamType::ALL.into_iter().zip(self.0)
    }
}

impl Serialize for ByStreamType {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(StreamType::COUNT))?;
        self.iter().try_for_each(|(kind, bytes)| map.serialize_entry(kind.name(), &bytes))?;
        map.end()
    }
}

/// A figure's value, for printing and averaging.
#[derive(Clone, Copy)]
pub(super) enum Figure {
    Size(f64),
    Count(f64),
    Measure(f64),
    Word(&'static str),
}

impl Figure {
    /// The same kind of figure with another value.
    pub fn map(self, change: impl FnOnce(f64) -> f64) -> Self {
        match self {
            Self::Size(value) => Self::Size(change(value)),
            Self::Count(value) => Self::Count(change(value)),
            Self::Measure(value) => Self::Measure(change(value)),
            word @ Self::Word(_) => word,
        }
    }

    pub fn value(self) -> f64 {
        match self {
            Self::Size(value) | Self::Count(value) | Self::Measure(value) => value,
            Self::Word(_) => 0.0,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match *self {
            Self::Size(bytes) => Bytes(bytes as u64).to_string(),
            Self::Count(count) => format!("{count:.0}"),
            Self::Measure(value) => format!("{value:.2}"),
            Self::Word(word) => word.into(),
        })
    }
}

trait ToFigure {
    fn figure(self) -> Figure;
}

macro_rules! figures_from {
    ($($type:ty => $convert:expr;)*) => {$(
        impl ToFigure for $type {
            fn figure(self) -> Figure {
                $convert(self)
            }
        }
    )*};
}

figures_from! {
    Bytes => |bytes: Bytes| Figure::Size(bytes.0 as f64);
    u64 => |count| Figure::Count(count as f64);
    f64 => Figure::Measure;
    bool => |yes| Figure::Word(if yes { "yes" } else { "no" });
    IoBackend => |backend: IoBackend| Figure::Word(backend.name());
}

macro_rules! stats {
    ($($section:literal { $($(#[$doc:meta])* $field:ident: $type:ty,)* })*) => {
        /// A snapshot of every figure. It is cheap to take, and serializes as one flat map.
        ///
        /// What is required and wanted is as of the last planning cycle. What is resident is as of now.
        #[derive(Clone, Debug, Default, PartialEq, Serialize)]
        #[non_exhaustive]
        pub struct Stats {
            $($($(#[$doc])* pub $field: $type,)*)*
            /// What is resident, by stream type.
            pub bytes_by_stream_type: ByStreamType,
            /// The host memory that the streamer holds now, as estimated from the sizes of its tables.
            pub host_bytes: HostBytes,
        }

        impl Stats {
            /// Each figure with its section and name.
            pub(super) fn figures(&self) -> Vec<(&'static str, &'static str, Figure)> {
                let mut figures = vec![$($(($section, stringify!($field), self.$field.figure()),)*)*];
                figures.extend(self.bytes_by_stream_type.iter().map(|(kind, bytes)| ("by type", kind.name(), bytes.figure())));
                figures.extend(self.host_bytes.by_purpose().map(|(name, bytes)| ("host memory", name, bytes.figure())));
                figures
            }
        }
    };
}

stats! {
    "pools" {
        /// The whole pool: the next five together.
        pool_bytes: Bytes,
        /// What is left of the safety margin.
        safety_bytes: Bytes,
        /// The temporary pool.
        temporary_bytes: Bytes,
        /// What streaming mips may take of the pool.
        streaming_pool_bytes: Bytes,
        /// Non-streaming textures and reservations.
        non_streaming_bytes: Bytes,
        /// What is held back.
        memory_loss_bytes: Bytes,
        /// What streaming mips may take of the budget.
        streaming_budget_bytes: Bytes,
        /// The device memory that the pool holds now: all of `pool_bytes`, unless it is elastic.
        pool_allocated_bytes: Bytes,
        /// Allocated in the pool now, images in flight included.
        pool_used_bytes: Bytes,
        /// The most that ever was.
        pool_peak_bytes: Bytes,
        /// The part of `pool_used_bytes` that old views pin, because a renderer on wgpu has kept them.
        held_view_bytes: Bytes,
        /// What streaming textures need, before the budget.
        required_bytes: Bytes,
        /// The same, after it.
        wanted_bytes: Bytes,
        /// How far `required_bytes` is over the streaming budget, with the non-streaming bytes that do not fit.
        over_budget_bytes: Bytes,
        /// How far it is under.
        under_budget_bytes: Bytes,
    }
    "mips" {
        /// The share of the bytes that visible textures require and do not have, whatever the cause. What a clamp
        /// forbids is not required.
        blur_percent: f64,
        /// The share that the budget denies them, which is the blur once all that fits has loaded.
        budget_blur_percent: f64,
        /// Resident and wanted, for what is on screen. Tails count here once a texture is.
        visible_bytes: Bytes,
        /// Resident and wanted, for what is not.
        hidden_bytes: Bytes,
        /// Resident and wanted, for forced textures.
        forced_bytes: Bytes,
        /// Resident, and no longer wanted.
        cached_bytes: Bytes,
        /// Visible, hidden and forced together.
        wanted_loaded_bytes: Bytes,
        /// What all textures will take once the plan is met, non-streaming ones included.
        target_bytes: Bytes,
        /// What all textures take now.
        current_bytes: Bytes,
        /// What visible mips lack of what they need, for whatever reason but a clamp.
        missing_visible_bytes: Bytes,
        /// What a sharp picture requires: every tail, terrain, forced textures, and the mips that show or soon will.
        sharp_bytes: Bytes,
        /// How many mips `missing_visible_bytes` stands for.
        missing_visible_mips: u64,
        /// Resident lightmaps.
        lightmap_bytes: Bytes,
        /// Resident shadowmaps.
        shadowmap_bytes: Bytes,
        /// Every texture's levels as stored.
        disk_bytes: Bytes,
        /// The lightmaps' part of that.
        lightmap_disk_bytes: Bytes,
    }
    "counts" {
        /// Calls to `update`.
        frames: u64,
        /// Planning cycles that have finished.
        plans: u64,
        /// Textures that stream.
        streaming_textures: u64,
        /// Textures that do not.
        non_streaming_textures: u64,
        /// Textures that have fewer mips than desired.
        textures_wanting_mips: u64,
        /// Textures with something on screen.
        visible_textures: u64,
        /// The part of those that lack visible mips because of the budget.
        visible_textures_over_budget: u64,
        /// Textures that lost more levels than `max_level_reduction`, because the pool is too small.
        textures_past_max_reduction: u64,
        /// Uses that have been taken in.
        uses: u64,
        /// Uses of hidden levels that have not yet.
        uses_waiting: u64,
        /// The lightmaps' part of `uses`.
        lightmap_uses: u64,
        /// Loads that finished during the last frame.
        streamed_in_frame: u64,
        /// Loads that have finished.
        streamed_in_total: u64,
        /// The lightmaps' part of that.
        lightmaps_streamed_in_total: u64,
    }
    "in flight" {
        /// In staging memory, being read or copied.
        in_flight_bytes: Bytes,
        /// Images that stand in while a range is resized.
        intermediate_textures: u64,
        /// Their size, which stays within the temporary pool.
        intermediate_bytes: Bytes,
        /// Changes that are reading or copying.
        requests_updating: u64,
        /// Changes whose old image waits for its last frame.
        requests_finalizing: u64,
        /// Cancelled changes whose memory is not back yet.
        requests_cancelling: u64,
    }
    "pool events" {
        /// Ranges that grew where they were.
        grows_in_place: u64,
        /// Ranges that shrank where they were.
        shrinks_in_place: u64,
        /// Grows and shrinks into a new range.
        full_reallocations: u64,
        /// Changes that failed, for any cause.
        failed_reallocations: u64,
        /// Changes that were no longer wanted.
        cancelled_requests: u64,
        /// Images that defragmentation moved.
        defrag_moves: u64,
        /// Their size.
        defrag_bytes: Bytes,
        /// Kept mips that were copied on the GPU, by changes of every kind.
        copied_bytes: Bytes,
        /// Allocations that had images moved at once.
        panic_defragmentations: u64,
        /// Allocations that had wanted mips dropped.
        panic_stream_outs: u64,
        /// The largest free range outside the temporary pool.
        largest_free_bytes: Bytes,
    }
    "speed" {
        /// The reader.
        io_backend: IoBackend,
        /// Most of the bytes that were read bypassed the page cache.
        direct_io: bool,
        /// The staging buffer is registered with io_uring.
        registered_buffer: bool,
        /// Copies run on a queue of their own.
        transfer_queue: bool,
        /// All that was read from sources, headers aside.
        read_bytes: Bytes,
        /// The part that was resident already, and that was dropped for a moment to resize in place.
        reread_bytes: Bytes,
        /// The part that the CPU moved within staging memory, to align it for the copy.
        realigned_bytes: Bytes,
        /// All that was copied from staging memory.
        uploaded_bytes: Bytes,
        /// From wanting mips to having them, over the last 1,024 loads.
        latency_ms_mean: f64,
        /// Their median.
        latency_ms_p50: f64,
        /// Their 99th percentile.
        latency_ms_p99: f64,
        /// Bytes read, over the time during which a read was in flight.
        bandwidth_mib_per_s: f64,
        /// Bytes read during the last frame, over its duration.
        frame_bandwidth_mib_per_s: f64,
    }
    "time" {
        /// The last `update`, on the caller's thread.
        update_ms: f64,
        /// In the last cycle: deciding, fitting and ordering.
        plan_ms: f64,
        /// In the last cycle: scanning the uses.
        scan_ms: f64,
        /// In the last frame: applying the caller's changes, and taking in levels.
        data_update_ms: f64,
        /// In the last frame: placing and creating images, and issuing reads.
        issue_ms: f64,
        /// In the last frame: recording copies.
        record_ms: f64,
        /// In the last frame: swapping views and freeing.
        finalize_ms: f64,
        /// In total: moving dynamic uses.
        dynamic_uses_total_ms: f64,
        /// In total: the worker, on all of the above.
        worker_total_ms: f64,
        /// In total: time during which a header was being read.
        opening_total_ms: f64,
        /// In total: time during which mips were being read or decoded.
        reading_total_ms: f64,
        /// In total: the part of that for which the decoding threads were busy, on average.
        decoding_total_ms: f64,
        /// In total: time during which copies were waiting or running.
        copying_total_ms: f64,
    }
}
