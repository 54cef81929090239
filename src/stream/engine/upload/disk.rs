//! The requests that sources have: how long each has taken, and how many more the disk should be given.

use std::time::Duration;

use slab::Slab;

use super::watch::Watch;
use crate::Bytes;
use crate::plan::Urgency;

/// The disk always gets this many pieces at once, and hidden mips get no more.
pub(super) const FEWEST_PIECES: u64 = 2;
/// An urgent read waits about this long behind those that the disk has already.
pub(super) const QUEUE_TIME: Duration = Duration::from_millis(8);

/// What is believed of the disk.
#[derive(Clone, Copy, Debug)]
pub(in crate::stream::engine) struct Disk {
    /// Bytes a second.
    pub bandwidth: f64,
    pub latency: Duration,
}

impl Disk {
    pub fn time_for(self, bytes: Bytes) -> Duration {
        Duration::from_secs_f64(bytes.0 as f64 / self.bandwidth)
    }
}

#[derive(Clone, Copy)]
pub(in crate::stream::engine) struct Throttle {
    pub disk: Disk,
    pub queue_depth: usize,
    pub upload_per_frame: Option<Bytes>,
    /// A blocking call drives the engine, so nothing more urgent can turn up.
    pub is_blocking: bool,
}

/// What has been moved since it was last taken.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::stream::engine) struct Traffic {
    pub read: Bytes,
    pub direct: Bytes,
    pub realigned: Bytes,
    pub uploaded: Bytes,
    pub copied: Bytes,
    pub reread: Bytes,
    /// The time during which sources had requests, and the shortest that one took.
    pub busy: Duration,
    pub fastest: Option<Duration>,
}

pub(super) struct Request<T> {
    pub errand: T,
    /// What it asks of the source.
    pub stored: Bytes,
    pub urgency: Urgency,
    /// Its source is known to answer, so its bytes hold up those behind it.
    pub is_trusted: bool,
    pub watch: Watch,
}

/// What the requests that are not slow add up to.
#[derive(Default)]
pub(super) struct Queued {
    pub requests: usize,
    pub bytes: Bytes,
    tails: Bytes,
    hidden: Bytes,
}

impl Queued {
    pub fn add<T>(&mut self, request: &Request<T>) {
        self.requests += 1;
        if request.is_trusted {
            self.bytes += request.stored;
            match request.urgency {
                Urgency::Tail => self.tails += request.stored,
                Urgency::Hidden => self.hidden += request.stored,
                _ => {}
            }
        }
    }

    pub fn has_room(&self, urgency: Urgency, throttle: Throttle, piece: Bytes, staging: Bytes) -> bool {
        // The other half of the buffer is for uploads, or the disk and the device would take turns.
        let (least, most) = (piece.0 * FEWEST_PIECES, staging.0 / 2);
        if throttle.is_blocking {
            // No frame holds uploads back, so they need less.
            return self.bytes.0 < most + most / 2;
        } else if urgency == Urgency::Tail {
            // Tails pass whatever fills the disk's queue.
            return self.tails.0 < most;
        }
        let Disk { bandwidth, latency } = throttle.disk;
        let depth = ((QUEUE_TIME + 2 * latency).as_secs_f64() * bandwidth) as u64;
        self.bytes.0 < depth.clamp(least, most) && (urgency != Urgency::Hidden || self.hidden.0 < least)
    }
}

/// `T` is what each request is for. Its key is its token.
pub(super) struct DiskQueue<T> {
    pub requests: Slab<Request<T>>,
    counted_until: Duration,
    /// The time spent waiting since the last answer. It says how fast the disk is only if an answer ends it.
    waited: Duration,
    answered_at: Duration,
}

impl<T> DiskQueue<T> {
    pub fn new() -> Self {
        Self {
            requests: Slab::new(),
            counted_until: Duration::ZERO,
            waited: Duration::ZERO,
            answered_at: Duration::ZERO,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Request<T>> {
        self.requests.iter().map(|(_, request)| request)
    }

    pub fn queued(&self) -> Queued {
        let mut queued = Queued::default();
        self.iter().filter(|request| !request.watch.is_slow()).for_each(|request| queued.add(request));
        queued
    }

    pub fn next_alarm(&self) -> Option<Duration> {
        self.iter().filter_map(|request| request.watch.next_alarm()).min()
    }

    /// Counts the time up to `now` in which a source had a request that was not slow.
    fn count_wait(&mut self, now: Duration) {
        let prompt = self.iter().filter(|request| !request.watch.is_slow());
        if let Some(since) = prompt.map(|request| request.watch.issued_at).min() {
            self.waited += now.saturating_sub(since.max(self.counted_until));
        }
        self.counted_until = self.counted_until.max(now);
    }

    /// Tells of each request whether it has just become slow, and how long it has waited if it has just stalled.
    pub fn check(&mut self, now: Duration, mut hear: impl FnMut(&T, bool, Option<Duration>)) {
        self.count_wait(now);
        for (_, Request { errand, watch, .. }) in &mut self.requests {
            let was_slow = watch.is_slow();
            let stalled = watch.check(now);
            if watch.is_slow() && !was_slow {
                self.waited = Duration::ZERO;
            }
            if watch.is_slow() {
                hear(errand, !was_slow, stalled);
            }
        }
    }

    /// Ends a request.
    ///
    /// `now` is when the source answered, and not when that was noticed. A driver can hold the worker for a frame, and
    /// a disk that was blamed for that would be given less and less to read.
    pub fn answer(&mut self, token: usize, now: Duration, has_succeeded: bool, traffic: &mut Traffic) -> Request<T> {
        self.count_wait(now);
        let request = self.requests.remove(token);
        let watch = request.watch;
        // A late answer counts as no later than overdue, so a slow disk is learnt and a hang is not mistaken for one.
        let overdue =
            if watch.is_slow() { watch.allowed().min(now.saturating_sub(self.answered_at)) } else { Duration::ZERO };
        traffic.busy += std::mem::take(&mut self.waited).max(overdue);
        self.answered_at = now;
        if has_succeeded && request.stored > Bytes::ZERO {
            let took = now.saturating_sub(watch.issued_at);
            traffic.read += request.stored;
            traffic.fastest = Some(traffic.fastest.map_or(took, |fastest| fastest.min(took)));
        }
        request
    }
}
