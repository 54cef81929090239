//! How fast the disk, the loads and the frames are, and how far ahead that makes it wise to look.

use std::time::Duration;

use crate::plan::Seconds;
use crate::plan::tuning::FURTHEST_LOOK;
use crate::stream::engine::upload::{Disk, Traffic};
use crate::{Bytes, Settings};

/// Until there is a measurement, with the weight of this many seconds of one.
const ASSUMED_BANDWIDTH: f64 = 200e6;
const ASSUMED_FOR: f64 = 1e-5;
/// The bandwidth is that of about this much of the disk's busy time, in seconds.
const BANDWIDTH_MEMORY: f64 = 0.5;
/// The weight of one frame or load in a running mean.
const SMOOTHING: f64 = 0.1;
/// A longer frame is a hitch, and says nothing of the next.
const LONGEST_FRAME: Seconds = 0.5;

pub(in crate::stream::engine) struct Estimates {
    /// Both fade as the disk works on.
    bytes_read: f64,
    busy_seconds: f64,
    /// About the shortest that a read takes.
    latency: Duration,
    /// In game time.
    frame: Seconds,
    frames_in_flight: f64,
    /// From starting a load that the screen waits for, to its swap.
    load_frames: f64,
    frames: u64,
    /// Runs as fast as the game's clock or the real one, whichever is faster.
    clock: Duration,
    /// By the real one.
    frame_began: Duration,
}

impl Default for Estimates {
    fn default() -> Self {
        Self {
            bytes_read: ASSUMED_BANDWIDTH * ASSUMED_FOR,
            busy_seconds: ASSUMED_FOR,
            latency: Duration::ZERO,
            frame: 0.0,
            frames_in_flight: 0.0,
            load_frames: 0.0,
            frames: 0,
            clock: Duration::ZERO,
            frame_began: Duration::ZERO,
        }
    }
}

fn blend(mean: &mut f64, sample: f64) {
    *mean += (sample - *mean) * if *mean == 0.0 { 1.0 } else { SMOOTHING };
}

impl Estimates {
    pub fn hear_traffic(&mut self, traffic: &Traffic) {
        let busy = traffic.busy.as_secs_f64();
        let kept = (-busy / BANDWIDTH_MEMORY).exp();
        self.bytes_read = self.bytes_read * kept + traffic.read.0 as f64;
        self.busy_seconds = self.busy_seconds * kept + busy;
        if let Some(fastest) = traffic.fastest {
            // Reads wait behind each other, so it rises only by as much as the disk's speed cannot explain.
            let unexplained = fastest.saturating_sub(self.disk().time_for(traffic.read)) / 4;
            self.latency = self.latency.mul_f64(1.0 - SMOOTHING) + unexplained.mul_f64(SMOOTHING);
        }
    }

    pub fn begin_frame(&mut self, elapsed: Duration, now: Duration, frames_in_flight: u64) {
        self.frames += 1;
        self.clock += elapsed.max(now - std::mem::replace(&mut self.frame_began, now));
        if !elapsed.is_zero() {
            blend(&mut self.frame, elapsed.as_secs_f64().min(LONGEST_FRAME));
        }
        blend(&mut self.frames_in_flight, frames_in_flight as f64);
    }

    /// What patience is measured by.
    pub fn clock(&self) -> Duration {
        self.clock
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn hear_load(&mut self, started_in_frame: u64) {
        blend(&mut self.load_frames, (self.frames - started_in_frame + 1) as f64);
    }

    pub fn disk(&self) -> Disk {
        Disk { bandwidth: (self.bytes_read / self.busy_seconds).max(1024.0), latency: self.latency }
    }

    /// Until `bytes` that are asked for now can be seen.
    pub fn time_to_show(&self, bytes: Bytes) -> Seconds {
        self.disk().time_for(bytes).as_secs_f64() + self.frame
    }

    /// What the disk reads from the start of an eviction until its memory is free.
    pub fn read_while_evicting(&self) -> Bytes {
        Bytes(((self.frames_in_flight + 2.0) * self.frame * self.disk().bandwidth) as u64)
    }

    /// Long enough to plan, to evict and move for a load, to make it, and to read a burst of half the `budget`.
    pub fn look_ahead(&self, settings: &Settings, cycle_frames: u32, budget: Bytes) -> Seconds {
        let frames = f64::from(cycle_frames) + 2.0 * (self.frames_in_flight + 1.0) + self.load_frames;
        let needed = frames * self.frame + self.disk().time_for(budget).as_secs_f64() / 2.0;
        match settings.prefetch_time.as_secs_f64() {
            0.0 => 0.0,
            least => needed.min(FURTHEST_LOOK).max(least),
        }
    }
}
