//! Keeps the stats. No decision reads them.

mod latency;

use std::collections::VecDeque;
use std::time::Duration;

use latency::Latency;

use super::change::{Order, Placement, Purpose};
use super::changes::ChangeTable;
use super::notice::Notice;
use super::residency::{Cause, Residency};
use super::upload::Traffic;
use crate::plan::{Entry, Limits, Plan, Planner};
use crate::stream::backend::Capabilities;
use crate::{Bytes, Event, GroupRole, Settings, Stats, TextureId};

const HISTORY_FRAMES: usize = 600;

pub(super) fn millis(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

fn rate(bytes: Bytes, millis: f64) -> f64 {
    if millis > 0.0 { bytes.as_mib() * 1000.0 / millis } else { 0.0 }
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

/// What the pool is divided by.
pub(super) struct Division<'a> {
    pub settings: &'a Settings,
    pub limits: Limits,
    /// What is not for streaming mips, whatever the budget.
    pub held_back: Bytes,
    pub deficit: Bytes,
    pub non_streaming_textures: Bytes,
}

#[derive(Default)]
pub(super) struct Meter {
    pub stats: Stats,
    pub frame: FrameFigures,
    /// Of the cycle under way.
    pub scanning: Duration,
    /// Newest first.
    pub history: VecDeque<Stats>,
    latency: Latency,
    direct_bytes: Bytes,
    /// While headers, reads and copies are in flight: up to when each has been counted.
    busy_since: [Option<Duration>; 3],
}

impl Meter {
    pub fn new(capabilities: &Capabilities) -> Self {
        let Capabilities { io: io_backend, registered_buffer, queueing, .. } = *capabilities;
        let transfer_queue = !queueing.is_shared();
        Self { stats: Stats { io_backend, registered_buffer, transfer_queue, ..Stats::default() }, ..Self::default() }
    }

    pub fn added(&mut self, id: TextureId, now: Duration) {
        self.latency.added(id, now);
        // A header can be in before the step that asked for it ends.
        self.busy_since[0].get_or_insert(now);
    }

    /// Its wait is no sample of the latency.
    pub fn failed(&mut self, id: TextureId) {
        self.latency.forget(id);
    }

    pub fn planned(&mut self, plan: &Plan, now: Duration) {
        self.latency.planned(plan.requests.iter().map(|request| request.texture), now);
        self.latency.write(&mut self.stats);
        self.stats.textures_past_max_reduction = plan.fit.past_reduction.into();
        self.stats.scan_ms = millis(std::mem::take(&mut self.scanning));
        self.stats.plans += 1;
    }

    pub fn count_commands(&mut self, all: Duration, moves: Duration) {
        self.frame.data_update += all;
        self.stats.worker_total_ms += millis(all);
        self.stats.dynamic_uses_total_ms += millis(moves);
    }

    pub fn count_traffic(&mut self, traffic: &Traffic) {
        let stats = &mut self.stats;
        self.frame.read += traffic.read;
        self.direct_bytes += traffic.direct;
        stats.read_bytes += traffic.read;
        stats.realigned_bytes += traffic.realigned;
        stats.uploaded_bytes += traffic.uploaded;
        stats.copied_bytes += traffic.copied;
        stats.reread_bytes += traffic.reread;
        stats.direct_io = self.direct_bytes.0 * 2 > stats.read_bytes.0;
    }

    pub fn hear(&mut self, notice: &Notice, entries: &[Entry], now: Duration) {
        match notice {
            Notice::Finished(order, placement) => {
                self.count_finished(order, placement, &entries[order.texture.slot()], now)
            }
            Notice::Cancelled(_) => self.stats.cancelled_requests += 1,
            Notice::ChangeFailed => self.stats.failed_reallocations += 1,
            Notice::Event(Event::Failed { texture, .. }) => self.failed(*texture),
            _ => {}
        }
    }

    fn count_finished(&mut self, order: &Order, placement: &Placement, entry: &Entry, now: Duration) {
        let stats = &mut self.stats;
        match order.purpose {
            Purpose::Load if placement.in_place.is_some() => stats.grows_in_place += 1,
            Purpose::Shrink if placement.in_place.is_some() => stats.shrinks_in_place += 1,
            Purpose::Load | Purpose::Shrink => stats.full_reallocations += u64::from(entry.loaded.is_some()),
            Purpose::Move => {
                stats.defrag_moves += 1;
                stats.defrag_bytes += placement.range.size;
            }
            Purpose::Recovery => {}
        }
        if order.purpose == Purpose::Load {
            stats.streamed_in_total += 1;
            stats.lightmaps_streamed_in_total += u64::from(entry.decision.role == GroupRole::Lightmap);
            self.frame.loads += 1;
            self.latency.loaded(order.texture, now);
        }
    }

    pub fn end_frame(&mut self, now: Duration) {
        let frame = std::mem::replace(&mut self.frame, FrameFigures { started: now, ..FrameFigures::default() });
        self.history.truncate(HISTORY_FRAMES - 1);
        self.history.push_front(self.stats.clone());
        let stats = &mut self.stats;
        stats.data_update_ms = millis(frame.data_update);
        stats.issue_ms = millis(frame.issue);
        stats.record_ms = millis(frame.record);
        stats.finalize_ms = millis(frame.finalize);
        stats.frame_bandwidth_mib_per_s = rate(frame.read, millis(now - frame.started));
        stats.streamed_in_frame = frame.loads;
        stats.frames += 1;
    }

    /// `activity` is whether headers, reads and copies are in flight from now on.
    pub fn end_step(&mut self, started: Duration, now: Duration, activity: [bool; 3]) {
        let since = std::mem::replace(&mut self.busy_since, activity.map(|is_active| is_active.then_some(now)));
        let stats = &mut self.stats;
        stats.worker_total_ms += millis(now - started);
        let totals = [&mut stats.opening_total_ms, &mut stats.reading_total_ms, &mut stats.copying_total_ms];
        totals.into_iter().zip(since).for_each(|(total, since)| *total += millis(now - since.unwrap_or(now)));
    }

    /// Brings the figures that are read off the other parts up to date.
    pub fn snapshot(
        &mut self,
        division: Division<'_>,
        planner: &Planner,
        residency: &Residency,
        changes: &ChangeTable,
    ) -> Stats {
        let (Division { settings, limits, .. }, stats) = (&division, &mut self.stats);
        let (pool, temporary) = (residency.pool(), residency.temporary.pool());
        // When there is not enough for all, the later parts get what is left.
        let (whole, streaming) = match settings.elastic_pool {
            false => (pool.capacity(), limits.capacity),
            true => {
                let whole = settings.pool_size.saturating_sub(temporary.capacity());
                (whole, whole.saturating_sub(division.held_back))
            }
        };
        let mut left = whole;
        let mut part = |wanted: Bytes| {
            let part = wanted.min(left);
            left -= part;
            part
        };
        stats.pool_bytes = settings.pool_size;
        stats.temporary_bytes = settings.pool_size - whole;
        stats.non_streaming_bytes = part(division.non_streaming_textures + residency.reserved());
        stats.memory_loss_bytes = part(settings.memory_loss);
        stats.streaming_pool_bytes = part(streaming);
        stats.safety_bytes = left;
        stats.streaming_budget_bytes = limits.budget.min(stats.streaming_pool_bytes);
        stats.pool_allocated_bytes = residency.allocated();
        let used = pool.used() + temporary.used() + residency.retirement.lingering_bytes();
        stats.pool_used_bytes = used.min(stats.pool_allocated_bytes);
        stats.held_view_bytes = residency.held_bytes();
        stats.pool_peak_bytes = stats.pool_peak_bytes.max(stats.pool_used_bytes);
        stats.largest_free_bytes = pool.largest_hole();
        planner.entries.totals().write(stats, limits.budget, division.deficit);

        stats.uses_waiting = planner.places.waiting() as u64;
        stats.in_flight_bytes = changes.staged_bytes();
        stats.intermediate_textures = temporary.ranges().filter(|(_, owner)| owner.is_some()).count() as u64;
        stats.intermediate_bytes = temporary.used();
        stats.requests_updating = changes.change_count() as u64;
        stats.requests_finalizing = residency.retirement.count(Cause::Replaced);
        stats.requests_cancelling = residency.retirement.count(Cause::Cancelled);
        stats.bandwidth_mib_per_s = rate(stats.read_bytes, stats.reading_total_ms);
        stats.clone()
    }
}
