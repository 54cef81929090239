//! Keeps the stats.

use std::collections::VecDeque;
use std::time::Duration;

use super::Engine;
use super::change::{Change, Phase, Purpose, Site};
use super::retire::Cause;
use crate::io::Landing;
use crate::plan::Fit;
use crate::stream::backend::Capabilities;
use crate::{Bytes, GroupRole, Stats, TextureId};

const LATENCY_SAMPLES: usize = 1024;
const HISTORY_FRAMES: usize = 600;

pub(super) fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

/// What adds up over one frame.
#[derive(Default)]
pub(super) struct FrameFigures {
    pub data_update: Duration,
    pub issue: Duration,
    pub record: Duration,
    pub finalize: Duration,
    started: Duration,
    read: Bytes,
    loads: u64,
}

#[derive(Default)]
pub(super) struct Meter {
    pub stats: Stats,
    pub frame: FrameFigures,
    /// Newest first.
    pub history: VecDeque<Stats>,
    latencies: VecDeque<f64>,
    direct_bytes: Bytes,
    /// While headers, reads and copies are in flight: up to when each has been counted.
    busy_since: [Option<Duration>; 3],
    blocking_calls: u32,
    pub textures_in_call: u64,
}

impl Meter {
    pub fn new(capabilities: &Capabilities) -> Self {
        let Capabilities { io: io_backend, registered_buffer, transfer_queue, .. } = *capabilities;
        Self { stats: Stats { io_backend, registered_buffer, transfer_queue, ..Stats::default() }, ..Self::default() }
    }

    pub fn begin_blocking_call(&mut self) {
        (self.blocking_calls, self.textures_in_call) = (self.blocking_calls.wrapping_add(1), 0);
    }

    /// A header can be in before the step that asked for it ends.
    pub fn begin_opening(&mut self, now: Duration) {
        self.busy_since[0].get_or_insert(now);
    }

    pub fn count_read(&mut self, bytes: Bytes, landing: Landing) {
        self.frame.read += bytes;
        self.stats.read_bytes += bytes;
        self.stats.realigned_bytes += if landing.realigned { bytes } else { Bytes::ZERO };
        self.direct_bytes += if landing.direct { bytes } else { Bytes::ZERO };
        self.stats.direct_io = self.direct_bytes.0 * 2 > self.stats.read_bytes.0;
    }

    fn summarize_latencies(&mut self) {
        let mut sorted = Vec::from(self.latencies.clone());
        sorted.sort_unstable_by(f64::total_cmp);
        let percentile = |percent: usize| sorted.get(sorted.len() * percent / 100).copied().unwrap_or(0.0);
        (self.stats.latency_ms_p50, self.stats.latency_ms_p99) = (percentile(50), percentile(99));
        self.stats.latency_ms_mean = sorted.iter().fold(0.0, |sum, sample| sum + sample) / sorted.len().max(1) as f64;
    }
}

fn rate(bytes: Bytes, millis: f64) -> f64 {
    if millis > 0.0 { bytes.as_mib() * 1000.0 / millis } else { 0.0 }
}

impl Engine {
    pub(super) fn begin_step(&mut self) -> Duration {
        self.queue.has_work_now = false;
        self.now()
    }

    pub(super) fn end_step(&mut self, started: Duration) {
        let now = self.now();
        let finished = self.backend.finished_batch();
        let active =
            [self.opening > 0, self.reads.is_reading(), self.changes.iter().any(|change| change.batch > finished)];
        let since = std::mem::replace(&mut self.meter.busy_since, active.map(|is_active| is_active.then_some(now)));
        let stats = &mut self.meter.stats;
        stats.worker_total_ms += millis(now - started);
        let totals = [&mut stats.opening_total_ms, &mut stats.reading_total_ms, &mut stats.copying_total_ms];
        totals.into_iter().zip(since).for_each(|(total, since)| *total += millis(now - since.unwrap_or(now)));
        self.publish_stats();
    }

    pub(super) fn end_frame_figures(&mut self) {
        let (now, meter) = (self.backend.now(), &mut self.meter);
        let frame = std::mem::replace(&mut meter.frame, FrameFigures { started: now, ..FrameFigures::default() });
        meter.history.truncate(HISTORY_FRAMES - 1);
        meter.history.push_front(meter.stats.clone());
        let stats = &mut meter.stats;
        [stats.data_update_ms, stats.issue_ms, stats.record_ms, stats.finalize_ms] =
            [frame.data_update, frame.issue, frame.record, frame.finalize].map(millis);
        stats.frame_bandwidth_mib_per_s = rate(frame.read, millis(now - frame.started));
        stats.streamed_in_frame = frame.loads;
        stats.frames += 1;
    }

    pub(super) fn count_finished(&mut self, change: &Change, had_image: bool) {
        let (now, call) = (self.now(), self.meter.blocking_calls);
        let decision = self.entry(change.texture).decision;
        let in_place = matches!(change.site, Site::InPlace { .. });
        let stats = &mut self.meter.stats;
        match change.purpose {
            Purpose::Load if in_place => stats.grows_in_place += 1,
            Purpose::Shrink if in_place => stats.shrinks_in_place += 1,
            Purpose::Load | Purpose::Shrink => stats.full_reallocations += u64::from(had_image),
            Purpose::Move => {
                (stats.defrag_moves, stats.defrag_bytes) =
                    (stats.defrag_moves + 1, stats.defrag_bytes + change.range.size)
            }
            Purpose::Recovery => {}
        }
        if change.purpose == Purpose::Load {
            stats.streamed_in_total += 1;
            stats.lightmaps_streamed_in_total += u64::from(decision.role == GroupRole::Lightmap);
            let texture = self.texture_mut(change.texture);
            let since = texture.wanting_since.unwrap_or(change.started);
            texture.wanting_since.take_if(|_| change.level <= decision.desired);
            let is_first_in_call = std::mem::replace(&mut texture.loaded_in_call, call) != call;
            let meter = &mut self.meter;
            meter.textures_in_call += u64::from(is_first_in_call);
            meter.frame.loads += 1;
            meter.latencies.truncate(LATENCY_SAMPLES - 1);
            meter.latencies.push_front(millis(now - since));
        }
    }

    /// Sums up a new plan. Gives the textures whose floor, or whether they stream, it has changed.
    pub(super) fn tally(&mut self, fit: Fit) -> Vec<TextureId> {
        let mut changed = Vec::new();
        let mut sum = Stats::default();
        for entry in &self.planner.entries {
            sum.uses += u64::from(entry.uses);
            let (Some(chain), decision) = (&entry.chain, &entry.decision) else { continue };
            if entry.counted_as != (decision.floor, decision.streams()) {
                changed.push(TextureId(entry.key));
            }
            let resident = |level| entry.loaded.map_or(Bytes::ZERO, |loaded| chain.bytes_from(loaded.max(level)));
            let current = resident(crate::Mip::FINEST);
            sum.current_bytes += current;
            sum.target_bytes += chain.bytes_from(decision.desired);
            sum.disk_bytes += chain.disk_bytes;
            sum.bytes_by_stream_type.0[decision.kind as usize] += current;
            sum.textures_wanting_mips += u64::from(entry.loaded.is_none_or(|loaded| loaded > decision.desired));
            match decision.role {
                GroupRole::Lightmap => {
                    sum.lightmap_bytes += current;
                    sum.lightmap_disk_bytes += chain.disk_bytes;
                    sum.lightmap_uses += u64::from(entry.uses);
                }
                GroupRole::Shadowmap => sum.shadowmap_bytes += current,
                _ => {}
            }
            if !decision.streams() {
                sum.non_streaming_textures += 1;
                continue;
            }
            sum.streaming_textures += 1;
            let wanted = resident(decision.desired);
            let is_seen = entry.seen_at == self.planner.now();
            let visible = if is_seen { wanted.min(resident(decision.visible)) } else { Bytes::ZERO };
            sum.cached_bytes += current - wanted;
            sum.wanted_loaded_bytes += wanted;
            if decision.forced {
                sum.forced_bytes += wanted;
            } else {
                sum.visible_bytes += visible;
                sum.hidden_bytes += wanted - visible;
            }
            if is_seen {
                sum.visible_textures += 1;
                sum.visible_textures_over_budget += u64::from(decision.desired > decision.visible);
                sum.missing_visible_bytes += chain.bytes_from(decision.visible).saturating_sub(current);
                sum.missing_visible_mips +=
                    u64::from(entry.loaded.map_or(chain.levels, |loaded| loaded.0).saturating_sub(decision.visible.0));
            }
        }
        macro_rules! take {
            ($($field:ident),*) => { $(self.meter.stats.$field = sum.$field;)* };
        }
        take!(
            uses,
            current_bytes,
            target_bytes,
            disk_bytes,
            bytes_by_stream_type,
            textures_wanting_mips,
            lightmap_bytes
        );
        take!(
            lightmap_disk_bytes,
            lightmap_uses,
            shadowmap_bytes,
            non_streaming_textures,
            streaming_textures,
            cached_bytes
        );
        take!(
            wanted_loaded_bytes,
            forced_bytes,
            visible_bytes,
            hidden_bytes,
            visible_textures,
            missing_visible_bytes,
            missing_visible_mips
        );
        take!(visible_textures_over_budget);
        let budget = self.current_limits().budget;
        let stats = &mut self.meter.stats;
        (stats.required_bytes, stats.wanted_bytes) = (fit.required, fit.wanted);
        (stats.over_budget_bytes, stats.under_budget_bytes) =
            (fit.required.saturating_sub(budget), budget.saturating_sub(fit.required));
        stats.textures_past_max_reduction = fit.past_reduction.into();
        stats.plans += 1;
        self.meter.summarize_latencies();
        changed
    }

    /// Brings the figures that change between plans up to date, and hands a snapshot to the caller.
    pub(super) fn publish_stats(&mut self) {
        let (limits, in_flight) = (self.current_limits(), self.in_flight());
        let intermediates = self.changes.iter().filter_map(|change| match change.phase {
            Phase::Detouring(image) => Some(image),
            _ => self.texture(change.texture)?.image.filter(|_| change.is_committed()),
        });
        let (count, bytes) =
            intermediates.fold((0, Bytes::ZERO), |sum, image| (sum.0 + 1, sum.1 + self.range_of(image.home).size));
        let stats = &mut self.meter.stats;
        (stats.intermediate_textures, stats.intermediate_bytes) = (count, bytes);

        // When there is not enough for all, the later parts get what is left.
        let mut left = self.pool.capacity();
        let mut part = |wanted: Bytes| {
            let part = wanted.min(left);
            left -= part;
            part
        };
        stats.pool_bytes = self.settings.pool_size;
        stats.temporary_bytes = self.settings.pool_size - self.pool.capacity();
        stats.non_streaming_bytes = part(self.limits.non_streaming());
        stats.memory_loss_bytes = part(self.settings.memory_loss);
        stats.streaming_pool_bytes = part(limits.capacity);
        stats.safety_bytes = left;
        stats.streaming_budget_bytes = limits.budget.min(stats.streaming_pool_bytes);
        stats.pool_used_bytes = self.pool.used() + self.temporary.used();
        stats.pool_peak_bytes = stats.pool_peak_bytes.max(stats.pool_used_bytes);
        stats.largest_free_bytes = self.pool.largest_hole();

        stats.uses_waiting = self.planner.places.waiting() as u64;
        stats.in_flight_bytes = in_flight;
        stats.requests_updating = self.changes.len() as u64;
        stats.requests_finalizing = self.retirement.count(Cause::Replaced);
        stats.requests_cancelling = self.retirement.count(Cause::Cancelled);
        stats.bandwidth_mib_per_s = rate(stats.read_bytes, stats.reading_total_ms);
        self.mailbox.stats.lock().clone_from(stats);
    }
}
