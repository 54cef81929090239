//! Takes loads, in order of rank, from their sources through staging memory to their copies.
//!
//! Each resource is bounded by itself: the disk's queue, host memory for decoding, staging memory, and the uploads
//! of a frame.

use std::collections::VecDeque;
use std::time::Duration;

use slab::Slab;

use super::load::{Load, StagedPiece, Supply};
use super::watch::Watch;
use crate::gpu::{Batch, Transfer};
use crate::io::{PAGE, StagedBytes, staging_size};
use crate::plan::{Rank, Urgency};
use crate::pool::{Address, Footprint, Pool, Range, Slot};
use crate::source::PieceLimits;
use crate::stream::backend::{Backend, Capabilities, Fetched, Read};
use crate::{Bytes, Fault, TextureId};

/// Large enough for a disk's full speed, and small enough for an urgent read not to wait long behind one.
const LARGEST_PIECE: Bytes = Bytes::mib(1);
/// A slow disk gets smaller pieces, down to this.
const SMALLEST_PIECE: Bytes = Bytes::kib(256);
/// The disk always gets this many pieces at once, and hidden mips get no more.
const FEWEST_PIECES: u64 = 2;
/// An urgent read waits about this long behind those that the disk has already.
const QUEUE_TIME: Duration = Duration::from_millis(8);
const LEAST_HOST_BUDGET: Bytes = Bytes::mib(32);
/// A load fetches no further ahead than this.
const PORTIONS_AT_ONCE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::stream::engine) struct LoadKey(usize);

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

enum Errand {
    Fetch { portion: usize, host: Bytes },
    Read(StagedPiece),
}

struct Request {
    load: usize,
    errand: Errand,
    /// What it asks of the source.
    stored: Bytes,
    /// `None` once it no longer waits for the source.
    watch: Option<Watch>,
    urgency: Urgency,
}

/// What the requests that are not slow hold.
#[derive(Default)]
struct Held {
    requests: usize,
    on_disk: Bytes,
    tails_on_disk: Bytes,
    hidden_on_disk: Bytes,
    host: Bytes,
    /// One portion that is larger than the host budget runs beside those that are within it.
    has_oversize: bool,
}

pub(in crate::stream::engine) struct Reads {
    staging: Pool<()>,
    granularity: [u32; 2],
    piece_size: Bytes,
    /// The largest level that is unpacked straight into staging memory: at all, and now.
    most_unpacked_whole: Bytes,
    unpacked_whole: Bytes,
    host_budget: Bytes,
    loads: Slab<Load>,
    /// The open loads, by rank.
    order: Vec<usize>,
    requests: Slab<Request>,
    uploading: VecDeque<(Batch, Slot)>,
    uploaded_this_frame: Bytes,
    counted_until: Duration,
    /// The time spent waiting since the last answer. It says how fast the disk is only if an answer ends it.
    waited: Duration,
    answered_at: Duration,
    pub traffic: Traffic,
    /// The textures whose stalled load has had all its answers.
    pub resumed: Vec<TextureId>,
}

fn largest_piece(staging: Bytes) -> Bytes {
    Bytes(staging.0 / 8 / PAGE * PAGE).min(LARGEST_PIECE)
}

impl Reads {
    pub fn new(capabilities: &Capabilities) -> Self {
        let unpacked_whole = Bytes(if capabilities.is_staging_cached { capabilities.staging.0 / 3 } else { 0 });
        Self {
            staging: Pool::new(&[Range { start: Address::default(), size: capabilities.staging }]),
            granularity: capabilities.granularity,
            piece_size: largest_piece(capabilities.staging),
            most_unpacked_whole: unpacked_whole,
            unpacked_whole,
            host_budget: Bytes(capabilities.staging.0 * 2).max(LEAST_HOST_BUDGET),
            loads: Slab::new(),
            order: Vec::new(),
            requests: Slab::new(),
            uploading: VecDeque::new(),
            uploaded_this_frame: Bytes::ZERO,
            counted_until: Duration::ZERO,
            waited: Duration::ZERO,
            answered_at: Duration::ZERO,
            traffic: Traffic::default(),
            resumed: Vec::new(),
        }
    }

    pub fn staging(&self) -> &Pool<()> {
        &self.staging
    }

    #[cfg(test)]
    pub fn validate(&self) {
        self.staging.validate();
        for (key, load) in &self.loads {
            let requests = || self.requests.iter().map(|(_, request)| request).filter(|request| request.load == key);
            let slow = requests().filter(|request| request.watch.is_some_and(|watch| watch.is_slow()));
            assert_eq!([load.requests, load.slow_requests], [requests().count(), slow.count()].map(|it| it as u32));
        }
        let reading = self.requests.iter().filter(|(_, request)| matches!(request.errand, Errand::Read(_))).count();
        let staged: usize = self.loads.iter().map(|(_, load)| load.staged.len()).sum();
        assert_eq!(self.staging.ranges().filter(|it| it.1.is_some()).count(), reading + staged + self.uploading.len());
    }

    pub fn piece_limits(&self) -> PieceLimits {
        let [rows, slices] = self.granularity;
        PieceLimits { size: self.piece_size, rows, slices, unpacked_whole: self.unpacked_whole }
    }

    fn fit_pieces(&mut self, throttle: Throttle) {
        let in_time = (QUEUE_TIME.as_secs_f64() * throttle.disk.bandwidth) as u64 / FEWEST_PIECES;
        let for_disk = if throttle.is_blocking { LARGEST_PIECE } else { Bytes(in_time).max(SMALLEST_PIECE) };
        let size = Bytes(for_disk.min(largest_piece(self.staging.capacity())).0 / PAGE * PAGE);
        self.piece_size = throttle.upload_per_frame.map_or(size, |cap| cap.min(size));
        self.unpacked_whole = self.most_unpacked_whole.min(throttle.upload_per_frame.unwrap_or(Bytes::LIMIT));
    }

    /// A read that hangs keeps its slot, so a large range of staging memory may never come free.
    fn is_staging_pinned(&self) -> bool {
        let is_slow = |request: &Request| request.watch.is_some_and(|watch| watch.is_slow());
        self.requests.iter().any(|(_, request)| matches!(request.errand, Errand::Read(_)) && is_slow(request))
    }

    pub fn request_count(&self) -> usize {
        self.requests.len()
    }

    /// A request that has stalled, and that nobody wants any more, does not count.
    pub fn is_idle(&self) -> bool {
        let has_stalled = |request: &Request| request.watch.is_some_and(|watch| watch.next_alarm().is_none());
        self.order.is_empty() && self.uploading.is_empty() && self.requests.iter().all(|(_, it)| has_stalled(it))
    }

    pub fn next_alarm(&self) -> Option<Duration> {
        self.requests.iter().filter_map(|(_, request)| request.watch?.next_alarm()).min()
    }

    pub fn begin_frame(&mut self) {
        self.uploaded_this_frame = Bytes::ZERO;
    }

    pub fn get(&self, key: LoadKey) -> &Load {
        &self.loads[key.0]
    }

    pub fn open(&mut self, load: Load) -> LoadKey {
        let key = self.loads.insert(load);
        self.order.push(key);
        LoadKey(key)
    }

    pub fn set_rank(&mut self, key: LoadKey, rank: Rank) {
        self.loads[key.0].rank = rank;
    }

    /// Requests that have begun keep their memory until they are answered. Gives the load's last batch.
    pub fn close(&mut self, LoadKey(key): LoadKey) -> Batch {
        self.order.retain(|&open| open != key);
        let load = &mut self.loads[key];
        load.is_closed = true;
        load.portions.clear();
        load.staged.drain(..).for_each(|(piece, _)| self.staging.free(piece.slot));
        let batch = load.batch;
        if load.requests == 0 {
            self.loads.remove(key);
        }
        batch
    }

    /// Counts the time up to `now` in which a source had a request that was not slow.
    fn count_wait(&mut self, now: Duration) {
        let prompt = self.requests.iter().filter_map(|(_, request)| request.watch.filter(|watch| !watch.is_slow()));
        if let Some(since) = prompt.map(|watch| watch.issued_at).min() {
            self.waited += now.saturating_sub(since.max(self.counted_until));
        }
        self.counted_until = self.counted_until.max(now);
    }

    pub fn free_staging(&mut self, finished: Batch) {
        while let Some((_, slot)) = self.uploading.pop_front_if(|(batch, _)| *batch <= finished) {
            self.staging.free(slot);
        }
    }

    /// Gives the open loads that have just stalled, and how long each has waited.
    pub fn check(&mut self, now: Duration) -> Vec<(LoadKey, Duration)> {
        self.count_wait(now);
        let mut stalled = Vec::new();
        for (_, request) in &mut self.requests {
            let (Some(watch), load) = (&mut request.watch, &mut self.loads[request.load]) else { continue };
            let was_slow = watch.is_slow();
            let waited =
                watch.check(now).filter(|_| !load.is_closed && !std::mem::replace(&mut load.has_stalled, true));
            stalled.extend(waited.map(|waited| (LoadKey(request.load), waited)));
            if watch.is_slow() && !was_slow {
                load.slow_requests += 1;
                self.waited = Duration::ZERO;
            }
        }
        stalled
    }

    /// The source has answered, though the request may go on.
    ///
    /// `now` is when it did, and not when that was noticed. A driver can hold the worker for a frame, and a disk that
    /// was blamed for that would be given less and less to read.
    pub fn source_answered(&mut self, token: usize, now: Duration, has_succeeded: bool) {
        self.count_wait(now);
        let request = &mut self.requests[token];
        let (Some(watch), load) = (request.watch.take(), &mut self.loads[request.load]) else { return };
        load.slow_requests -= u32::from(watch.is_slow());
        load.is_trusted = true;
        if load.slow_requests == 0 && std::mem::take(&mut load.has_stalled) {
            self.resumed.push(load.texture);
        }
        // A late answer counts as no later than overdue, so a slow disk is learnt and a hang is not mistaken for one.
        let overdue =
            if watch.is_slow() { watch.allowed().min(now.saturating_sub(self.answered_at)) } else { Duration::ZERO };
        self.traffic.busy += std::mem::take(&mut self.waited).max(overdue);
        self.answered_at = now;
        if has_succeeded && request.stored > Bytes::ZERO {
            let took = now.saturating_sub(watch.issued_at);
            self.traffic.read += request.stored;
            self.traffic.fastest = Some(self.traffic.fastest.map_or(took, |fastest| fastest.min(took)));
        }
    }

    /// Ends a request, and gives its load unless that is closed.
    fn finish(&mut self, token: usize, now: Duration, has_succeeded: bool) -> (Option<LoadKey>, Errand) {
        self.source_answered(token, now, has_succeeded);
        let Request { load: key, errand, .. } = self.requests.remove(token);
        let load = &mut self.loads[key];
        load.requests -= 1;
        let is_closed = load.is_closed;
        if is_closed && load.requests == 0 {
            self.loads.remove(key);
        }
        ((!is_closed).then_some(LoadKey(key)), errand)
    }

    /// This and the next give the load that has failed, if one has.
    pub fn fetched(&mut self, token: usize, result: Result<Fetched, Fault>, now: Duration) -> Option<(LoadKey, Fault)> {
        let (Some(key), Errand::Fetch { portion: number, .. }) = self.finish(token, now, result.is_ok()) else {
            return None;
        };
        let portion = self.loads[key.0].portions.iter_mut().find(|portion| portion.number == number)?;
        result.map(|fetched| portion.supply = Supply::Ready(fetched)).err().map(|fault| (key, fault))
    }

    pub fn read(
        &mut self,
        token: usize,
        result: Result<StagedBytes, Fault>,
        now: Duration,
    ) -> Option<(LoadKey, Fault)> {
        let (key, Errand::Read(piece)) = self.finish(token, now, result.is_ok()) else { return None };
        if let Ok(staged) = result {
            self.traffic.direct += if staged.direct { piece.len } else { Bytes::ZERO };
            self.traffic.realigned += if staged.realigned { piece.len } else { Bytes::ZERO };
        }
        match (key.map(|key| &mut self.loads[key.0]), &result) {
            (Some(load), Ok(staged)) if load.target.is_some() => load.staged.push_back((piece, staged.offset)),
            _ => self.staging.free(piece.slot),
        }
        key.zip(result.err())
    }

    /// Queues the copies of what is staged, and asks for as much more as may be.
    pub fn issue(&mut self, backend: &mut dyn Backend, throttle: Throttle) {
        self.fit_pieces(throttle);
        // Stable, so the older of two equals goes first.
        self.order.sort_by_key(|&key| self.loads[key].rank);
        self.upload(backend, throttle.upload_per_frame.filter(|_| !throttle.is_blocking));
        let mut held = self.held();
        // A load that lacks a resource keeps those behind it from taking that resource.
        let (mut host_is_free, mut staging_is_free) = (true, true);
        for index in 0..self.order.len() {
            let key = self.order[index];
            if self.loads[key].slow_requests == 0 {
                host_is_free &= self.fetch(key, backend, throttle, &mut held, host_is_free);
                staging_is_free = staging_is_free && self.stage(key, backend, throttle, &mut held);
            }
        }
    }

    fn upload(&mut self, backend: &mut dyn Backend, cap: Option<Bytes>) {
        for &key in &self.order {
            let load = &mut self.loads[key];
            while let (Some(to), Some((next, _))) = (load.target, load.staged.front()) {
                // A piece that the granularity makes larger than the cap gets a frame to itself.
                let uploaded = self.uploaded_this_frame;
                if uploaded > Bytes::ZERO && cap.is_some_and(|cap| uploaded + next.len > cap) {
                    return;
                }
                let Some((StagedPiece { slot, regions, len }, offset)) = load.staged.pop_front() else { break };
                load.batch = backend.transfer(Transfer::Upload { to, offset, regions });
                self.uploading.push_back((load.batch, slot));
                self.uploaded_this_frame += len;
                self.traffic.uploaded += len;
            }
        }
    }

    fn held(&self) -> Held {
        let mut held = Held::default();
        let prompt = self.requests.iter().map(|(_, request)| request);
        for request in prompt.filter(|request| request.watch.is_none_or(|watch| !watch.is_slow())) {
            held.add(request, self.loads[request.load].is_trusted, self.host_budget);
        }
        for portion in self.order.iter().flat_map(|&key| self.loads[key].portions.iter().take(PORTIONS_AT_ONCE)) {
            match portion.supply {
                // It keeps a file open.
                Supply::Ready(Fetched::File(_)) => held.requests += 1,
                Supply::Ready(_) => held.add_host(portion.host, self.host_budget),
                _ => {}
            }
        }
        held
    }

    fn disk_has_room(&self, urgency: Urgency, throttle: Throttle, held: &Held) -> bool {
        // The other half of the buffer is for uploads, or the disk and the device would take turns.
        let (least, most) = (self.piece_size.0 * FEWEST_PIECES, self.staging.capacity().0 / 2);
        if throttle.is_blocking {
            // No frame holds uploads back, so they need less.
            return held.on_disk.0 < most + most / 2;
        } else if urgency == Urgency::Tail {
            // One packed level can fill the disk's queue for seconds.
            return held.tails_on_disk.0 < most;
        }
        let Disk { bandwidth, latency } = throttle.disk;
        let depth = ((QUEUE_TIME + 2 * latency).as_secs_f64() * bandwidth) as u64;
        held.on_disk.0 < depth.clamp(least, most) && (urgency != Urgency::Hidden || held.hidden_on_disk.0 < least)
    }

    /// False if it lacks host memory.
    fn fetch(
        &mut self,
        key: usize,
        backend: &mut dyn Backend,
        throttle: Throttle,
        held: &mut Held,
        may_take_host: bool,
    ) -> bool {
        for index in 0..self.loads[key].portions.len().min(PORTIONS_AT_ONCE) {
            let load = &self.loads[key];
            let portion = &load.portions[index];
            let (Supply::Wanted(what), stored, host) = (&portion.supply, portion.stored, portion.host) else {
                continue;
            };
            let is_oversize = host > self.host_budget;
            if host > Bytes::ZERO && !is_oversize && (!may_take_host || held.host + host > self.host_budget) {
                return false;
            }
            let has_turn = match load.is_trusted {
                true => self.disk_has_room(load.rank.urgency, throttle, held),
                false => load.requests == 0,
            };
            if !has_turn || is_oversize && held.has_oversize || held.requests >= throttle.queue_depth {
                break;
            }
            backend.fetch(self.requests.vacant_key(), &load.asset, *what, load.rank.urgency != Urgency::Hidden);
            let errand = Errand::Fetch { portion: portion.number, host };
            self.loads[key].portions[index].supply = Supply::Fetching;
            self.note_request(key, errand, Some(stored), backend.now(), throttle.disk, held);
        }
        true
    }

    /// False if it lacks staging memory.
    fn stage(&mut self, key: usize, backend: &mut dyn Backend, throttle: Throttle, held: &mut Held) -> bool {
        loop {
            let load = &self.loads[key];
            let Some(portion) = load.portions.front() else { return true };
            let (Supply::Ready(from), Some(piece)) = (&portion.supply, portion.pieces.front()) else { return true };
            let (extent, is_in_host_memory) = (piece.extent, portion.host > Bytes::ZERO);
            let has_turn = self.disk_has_room(load.rank.urgency, throttle, held)
                && (held.requests < throttle.queue_depth || load.requests == 0 && matches!(from, Fetched::File(_)));
            if !is_in_host_memory && !has_turn {
                return true;
            }
            let offset = if is_in_host_memory { 0 } else { load.asset.origin.start() + extent.offset };
            let size = staging_size(offset, extent.len, load.asset.spec.copy_alignment());
            let Some(slot) = self.staging.allocate(Footprint::new(size, Bytes(PAGE)), ()) else {
                let may_never_fit = Bytes(extent.len) > self.piece_size && self.is_staging_pinned();
                if may_never_fit {
                    let limits = self.piece_limits();
                    self.loads[key].cut_next_portion(limits);
                }
                return may_never_fit;
            };
            let (token, staging) = (self.requests.vacant_key(), self.staging.range(slot));
            let urgent = load.rank.urgency != Urgency::Hidden;
            backend.read(Read { token, asset: &load.asset, from, extent, staging, urgent });

            let portions = &mut self.loads[key].portions;
            let regions = portions[0].pieces.pop_front().map(|piece| piece.regions).unwrap_or_default();
            portions.pop_front_if(|portion| portion.pieces.is_empty());
            let errand = Errand::Read(StagedPiece { slot, regions, len: Bytes(extent.len) });
            let stored = (!is_in_host_memory).then_some(Bytes(extent.len));
            self.note_request(key, errand, stored, backend.now(), throttle.disk, held);
        }
    }

    /// `stored` is what it asks of the source, if it goes there.
    fn note_request(
        &mut self,
        key: usize,
        errand: Errand,
        stored: Option<Bytes>,
        now: Duration,
        disk: Disk,
        held: &mut Held,
    ) {
        let load = &mut self.loads[key];
        let watch =
            stored.map(|stored| Watch::new(now, disk.latency + disk.time_for(held.on_disk + stored), load.patience));
        let stored = stored.unwrap_or_default();
        let request = Request { load: key, errand, stored, watch, urgency: load.rank.urgency };
        load.requests += 1;
        load.unread -= stored;
        held.add(&request, load.is_trusted, self.host_budget);
        self.requests.insert(request);
    }
}

impl Held {
    fn add(&mut self, request: &Request, is_trusted: bool, host_budget: Bytes) {
        self.requests += 1;
        if request.watch.is_some() && is_trusted {
            self.on_disk += request.stored;
            match request.urgency {
                Urgency::Tail => self.tails_on_disk += request.stored,
                Urgency::Hidden => self.hidden_on_disk += request.stored,
                _ => {}
            }
        }
        if let Errand::Fetch { host, .. } = request.errand {
            self.add_host(host, host_budget);
        }
    }

    fn add_host(&mut self, host: Bytes, budget: Bytes) {
        if host > budget { self.has_oversize = true } else { self.host += host }
    }
}
