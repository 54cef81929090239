//! Takes loads, in order of rank, from their sources through staging memory to their copies.
//!
//! ```text
//! plain:            source ─► staging ─► copy
//! all the others:   source ─► ring ─► job ─► staging ─► copy
//! ```
//!
//! Each resource is bounded by itself: the disk's queue, the ring, the decoders' memory, staging memory, and the uploads
//! of a frame.

use std::collections::VecDeque;
use std::time::Duration;

use slab::Slab;

use super::buffers::{Buffers, Lease};
use super::disk::{DiskQueue, FEWEST_PIECES, QUEUE_TIME, Queued, Request, Throttle, Traffic};
use super::load::{Buffer, Linking, Load, Part, StagedPiece};
use super::neighbours::{Neighbour, Neighbours};
use super::quota::Quota;
use super::streaming::Turn;
use super::watch::Watch;
use crate::gpu::{Batch, Transfer};
use crate::io::{Landed, PAGE, window_size};
use crate::plan::{Rank, Urgency};
use crate::pool::Pool;
use crate::settings::fixed;
use crate::source::{Advance, Coding, Extent, PieceLimits, Run, Span};
use crate::stream::backend::{Backend, Capabilities, Decode, HostMemory, Link, Place, Read, Work};
use crate::{Bytes, Fault, Mip, ReadPriority, TextureId};

/// Large enough for a disk's full speed, and small enough for an urgent read not to wait long behind one.
const LARGEST_PIECE: Bytes = Bytes::mib(1);
/// A slow disk gets smaller pieces, down to this.
const SMALLEST_PIECE: Bytes = Bytes::kib(256);
/// A texture of a pack has small chunks in up to this many places.
const SECTIONS: usize = 3;
/// It suits the copy of any plain chunk of a pack.
const PACK_ALIGNMENT: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::stream::engine) struct LoadKey(usize);

struct Errand {
    /// Each with its load.
    parts: Vec<(usize, Part)>,
    /// Where the bytes go, and where they start in the source. Opening a file has none.
    buffer: Option<(Lease, u64)>,
    _span: tracing::Span,
}

/// A job that has been handed out.
struct Decoding {
    load: usize,
    /// Where its piece goes.
    staged: (Lease, u64),
    /// Of its sequence, or else the chunk's own buffer unless that is where the piece is.
    stream: Option<Mip>,
    input: Option<Lease>,
    size: Bytes,
}

/// What one call of [`Reads::issue`] keeps count of.
struct Submission {
    throttle: Throttle,
    now: Duration,
    queued: Queued,
    quota: Quota,
    neighbours: Option<Neighbours>,
}

pub(in crate::stream::engine) struct Reads {
    host: HostMemory,
    buffers: Buffers,
    limits: PieceLimits,
    loads: Slab<Load>,
    /// The open loads, by rank.
    order: Vec<usize>,
    disk: DiskQueue<Errand>,
    decodings: Slab<Decoding>,
    uploading: VecDeque<(Batch, Lease)>,
    uploaded_this_frame: Bytes,
    pub traffic: Traffic,
    /// The textures whose stalled load has had all its answers.
    pub resumed: Vec<TextureId>,
    /// The loads that cannot go on, each once.
    pub failed: Vec<(LoadKey, Fault)>,
}

fn piece_limits(host: &HostMemory, [rows, slices]: [u32; 2], throttle: Option<Throttle>) -> PieceLimits {
    let in_time = |it: Throttle| Bytes((QUEUE_TIME.as_secs_f64() * it.disk.bandwidth) as u64 / FEWEST_PIECES);
    let for_disk =
        throttle.filter(|it| !it.is_blocking).map_or(LARGEST_PIECE, in_time).clamp(SMALLEST_PIECE, LARGEST_PIECE);
    let cap = throttle.and_then(|throttle| throttle.upload_per_frame).unwrap_or(Bytes::LIMIT);
    let size = Bytes(for_disk.0.min(host.staging.0 / 8) / PAGE * PAGE).min(cap);
    let unpacked_whole =
        Bytes(host.staging.0 / 3).min(if host.is_staging_cached { cap } else { cap.min(SMALLEST_PIECE) });
    PieceLimits { size, rows, slices, unpacked_whole, largest_read: Bytes(host.ring.0 / 3) }
}

impl Reads {
    pub fn new(Capabilities { host, granularity, .. }: &Capabilities) -> Self {
        Self {
            host: *host,
            buffers: Buffers::new(host.staging, host.ring),
            limits: piece_limits(host, *granularity, None),
            loads: Slab::new(),
            order: Vec::new(),
            disk: DiskQueue::new(),
            decodings: Slab::new(),
            uploading: VecDeque::new(),
            uploaded_this_frame: Bytes::ZERO,
            traffic: Traffic::default(),
            resumed: Vec::new(),
            failed: Vec::new(),
        }
    }

    pub fn staging(&self) -> &Pool<()> {
        self.buffers.staging()
    }

    pub fn piece_limits(&self) -> PieceLimits {
        self.limits
    }

    /// The least that pieces are cut to, unless `upload_per_frame` is less.
    pub fn smallest_piece(&self) -> Bytes {
        piece_limits(&self.host, [1, 1], None).size.min(SMALLEST_PIECE)
    }

    pub fn pieces(&self) -> u64 {
        self.loads.iter().map(|(_, load)| load.pieces + fixed::PIECES_PER_LOAD).sum()
    }

    pub fn decoding_bytes(&self) -> Bytes {
        let streams = self.loads.iter().flat_map(|(_, load)| &load.streams).filter(|stream| stream.is_admitted);
        self.buffers.heap_bytes() + streams.map(|stream| stream.memory).sum()
    }

    #[cfg(test)]
    pub fn validate(&self) {
        let mut held = Vec::from_iter(self.uploading.iter().map(|upload| upload.1));
        held.extend(self.disk.iter().filter_map(|request| request.errand.buffer).map(|buffer| buffer.0));
        held.extend(self.decodings.iter().flat_map(|(_, job)| job.input.into_iter().chain([job.staged.0])));
        for (key, load) in &self.loads {
            let parts = |it: &Request<Errand>| it.errand.parts.iter().filter(|part| part.0 == key).count();
            let jobs = self.decodings.iter().filter(|(_, job)| job.load == key).count();
            assert_eq!(load.requests as usize, self.disk.iter().map(parts).sum::<usize>() + jobs);
            assert_eq!(load.slow_requests as usize, self.disk.iter().filter(|it| it.watch.is_slow()).map(parts).sum());
            let needs_staging = |it: &(_, Buffer)| !matches!(self.buffers.place(it.1.lease), Place::Staging(_));
            assert!(load.arrived.iter().is_sorted_by_key(needs_staging), "a staged chunk waits for staging memory");
            held.extend(load.arrived.iter().map(|it| it.1.lease).chain(load.staged.iter().map(|it| it.lease)));
            held.extend(load.streams.iter().flat_map(|stream| stream.leases()));
        }
        self.buffers.validate(&held);
    }

    pub fn request_count(&self) -> usize {
        self.disk.requests.len() + self.decodings.len()
    }

    /// A request that has stalled, and that nobody wants any more, does not count.
    pub fn is_idle(&self) -> bool {
        self.order.is_empty() && self.uploading.is_empty() && self.decodings.is_empty() && self.next_alarm().is_none()
    }

    pub fn shrink_to_fit(&mut self) {
        self.loads.shrink_to_fit();
        self.decodings.shrink_to_fit();
        self.uploading.shrink_to_fit();
    }

    pub fn next_alarm(&self) -> Option<Duration> {
        self.disk.next_alarm()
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
        self.refuse_overreach(key);
        LoadKey(key)
    }

    /// In the fixed mode, a load that needs too much fails before it takes any of that.
    fn refuse_overreach(&mut self, key: usize) {
        let load = &self.loads[key];
        let may_fail = self.host.is_fixed && !load.is_closed && self.failed.iter().all(|failure| failure.0.0 != key);
        self.failed.extend(may_fail.then(|| load.overreach(&self.host)).flatten().map(|fault| (LoadKey(key), fault)));
    }

    pub fn set_rank(&mut self, key: LoadKey, rank: Rank) {
        self.loads[key.0].rank = rank;
    }

    /// Requests that have begun keep their memory until they are answered. Gives the load's last batch.
    pub fn close(&mut self, LoadKey(key): LoadKey) -> Batch {
        if let Some(index) = self.order.iter().position(|&open| open == key) {
            self.order.remove(index);
        }
        self.failed.retain(|failure| failure.0.0 != key);
        self.loads[key].close(&mut self.buffers);
        let batch = self.loads[key].batch;
        if self.loads[key].requests == 0 {
            self.loads.remove(key);
        }
        batch
    }

    pub fn free_staging(&mut self, finished: Batch) {
        while let Some((_, lease)) = self.uploading.pop_front_if(|(batch, _)| *batch <= finished) {
            self.buffers.release(lease);
        }
    }

    /// Gives the open loads that have just stalled, and how long each has waited.
    pub fn check(&mut self, now: Duration) -> Vec<(LoadKey, Duration)> {
        let mut stalled = Vec::new();
        self.disk.check(now, |errand, has_become_slow, waited| {
            for &(key, _) in &errand.parts {
                let load = &mut self.loads[key];
                load.slow_requests += u32::from(has_become_slow);
                let waited = waited.filter(|_| !load.is_closed && !std::mem::replace(&mut load.has_stalled, true));
                stalled.extend(waited.map(|waited| (LoadKey(key), waited)));
            }
        });
        stalled
    }

    /// One of a load's requests is over.
    fn settle(&mut self, key: usize, fault: Option<Fault>) {
        let load = &mut self.loads[key];
        load.requests -= 1;
        if load.is_closed && load.requests == 0 {
            self.loads.remove(key);
        } else if !load.is_closed && self.failed.iter().all(|failure| failure.0.0 != key) {
            self.failed.extend(fault.map(|fault| (LoadKey(key), fault)));
        }
    }

    fn answer(&mut self, token: usize, now: Duration, has_succeeded: bool) -> Request<Errand> {
        let request = self.disk.answer(token, now, has_succeeded, &mut self.traffic);
        for &(key, _) in &request.errand.parts {
            let load = &mut self.loads[key];
            load.slow_requests -= u32::from(request.watch.is_slow());
            load.is_trusted = true;
            if load.slow_requests == 0 && std::mem::take(&mut load.has_stalled) {
                self.resumed.push(load.texture);
            }
        }
        request
    }

    pub fn linked(&mut self, token: usize, result: Result<Link, Fault>, now: Duration) {
        for (key, _) in self.answer(token, now, result.is_ok()).errand.parts {
            if let (Ok(link), false) = (&result, self.loads[key].is_closed) {
                self.loads[key].link = Linking::Opened(link.clone());
            }
            self.settle(key, result.as_ref().err().cloned());
        }
    }

    pub fn read(&mut self, token: usize, result: Result<Landed, Fault>, now: Duration) {
        let Request { errand: Errand { parts, buffer, .. }, stored, .. } = self.answer(token, now, result.is_ok());
        let (Some((lease, start)), is_shared) = (buffer, parts.len() > 1) else { return };
        if let Ok(landed) = &result {
            self.traffic.direct += if landed.direct { stored } else { Bytes::ZERO };
            self.traffic.realigned += if landed.realigned { stored } else { Bytes::ZERO };
        }
        let is_staged = matches!(self.buffers.place(lease), Place::Staging(_));
        for (key, part) in parts {
            let (load, mut fault) = (&mut self.loads[key], None);
            let mut buffer = |landed: &Landed, stored: Extent| Buffer {
                lease: self.buffers.share(lease),
                landed: Landed { offset: landed.offset + stored.offset - start, ..landed.clone() },
            };
            match (part, &result) {
                _ if load.is_closed => {}
                (Part::Chunk(chunk), Err(_)) if is_shared => {
                    load.reads_alone = true;
                    load.put_back(chunk);
                }
                (_, Err(error)) => fault = Some(error.clone()),
                (Part::Chunk(mut chunk), Ok(landed)) => {
                    let buffer = buffer(landed, chunk.stored);
                    match chunk.pieces.pop_front_if(|_| is_staged && chunk.coding == Coding::Plain) {
                        Some(piece) => {
                            load.stage(StagedPiece { lease, offset: buffer.landed.offset, piece }, &mut self.buffers)
                        }
                        // Behind a chunk that needs staging memory, it could hold the very range that this waits for.
                        None if is_staged => load.arrived.push_front((chunk, buffer)),
                        None => load.arrived.push_back((chunk, buffer)),
                    }
                }
                (Part::Span(finest, number, stored), Ok(landed)) => {
                    load.stream(finest).into_iter().for_each(|stream| stream.arrived(number, buffer(landed, stored)));
                }
                (Part::Link, Ok(_)) => {}
            }
            self.settle(key, fault);
        }
        self.buffers.release(lease);
    }

    pub fn decoded(&mut self, token: usize, job: Decode, result: Result<Advance, Fault>) {
        let Decoding { load: key, staged: (lease, offset), stream, input, .. } = self.decodings.remove(token);
        let (load, Decode { piece, inputs, work, .. }) = (&mut self.loads[key], job);
        input.into_iter().for_each(|input| self.buffers.release(input));
        let written = match (work, stream.and_then(|finest| load.stream(finest))) {
            (Work::Stream { stream, is_all, .. }, Some(streaming)) => {
                let (turn, advance) = (Turn { stream, piece, inputs, is_all }, result.as_ref().ok().copied());
                streaming.end_turn(turn, advance, |lease| self.buffers.release(lease))
            }
            _ => result.is_ok().then_some(piece),
        };
        match written {
            Some(piece) => load.stage(StagedPiece { lease, offset, piece }, &mut self.buffers),
            None => self.buffers.release(lease),
        }
        load.streams.retain(|stream| !stream.is_done());
        if load.is_closed {
            load.close(&mut self.buffers);
        }
        if let Ok(Advance::Needs(_)) = result {
            self.refuse_overreach(key);
        }
        self.settle(key, result.err());
    }

    /// Queues the copies of what is staged, decodes what has been read, and asks for as much more as may be.
    pub fn issue(&mut self, backend: &mut dyn Backend, throttle: Throttle) {
        self.limits = piece_limits(&self.host, [self.limits.rows, self.limits.slices], Some(throttle));
        // Stable, so the older of two equals goes first.
        self.order.sort_by_key(|&key| self.loads[key].rank);
        self.upload(backend, throttle.upload_per_frame.filter(|_| !throttle.is_blocking));
        for (token, request) in &self.disk.requests {
            if request.errand.parts.iter().all(|part| self.loads[part.0].is_closed) {
                backend.cancel(token);
            }
        }
        let mut submission = self.begin_submission(throttle, backend.now());
        for index in 0..self.order.len() {
            let key = self.order[index];
            if self.failed.iter().any(|failure| failure.0.0 == key) {
                continue;
            }
            self.admit(key, &mut submission.quota);
            self.decode_chunks(key, backend, &mut submission.quota);
            self.decode_streams(key, backend, &mut submission.quota);
            while self.loads[key].slow_requests == 0 && self.read_next(key, backend, &mut submission).is_some() {}
        }
    }

    fn upload(&mut self, backend: &mut dyn Backend, cap: Option<Bytes>) {
        for &key in &self.order {
            let load = &mut self.loads[key];
            while let (Some(to), Some(next)) = (load.target, load.staged.front()) {
                // A piece that the granularity makes larger than the cap gets a frame to itself.
                let (uploaded, len) = (self.uploaded_this_frame, Bytes(next.piece.len));
                if uploaded > Bytes::ZERO && cap.is_some_and(|cap| uploaded + len > cap) {
                    return;
                }
                let Some(StagedPiece { lease, offset, piece }) = load.staged.pop_front() else { break };
                load.batch = backend.transfer(Transfer::Upload { to, offset, len: piece.len, regions: piece.regions });
                self.uploading.push_back((load.batch, lease));
                self.uploaded_this_frame += len;
                self.traffic.uploaded += len;
            }
        }
    }

    fn begin_submission(&self, throttle: Throttle, now: Duration) -> Submission {
        let mut queued = self.disk.queued();
        let mut quota = Quota::new(self.host, self.limits.size, self.decodings.iter().map(|(_, job)| job.size).sum());
        for (lease, _) in self.disk.iter().filter(|it| it.watch.is_slow()).filter_map(|it| it.errand.buffer) {
            quota.count_slow_read(self.buffers.place(lease));
        }
        for (_, load) in self.loads.iter().filter(|(_, load)| load.slow_requests == 0 || self.host.is_fixed) {
            // It keeps a file open.
            queued.requests += usize::from(matches!(load.link, Linking::Opened(_)) && load.slow_requests == 0);
            load.streams.iter().filter(|it| it.is_admitted).for_each(|stream| quota.count_decoder(stream.memory));
        }
        Submission { throttle, now, queued, quota, neighbours: None }
    }

    /// Lets a load's sequences begin, as far as the decoders have memory.
    fn admit(&mut self, key: usize, quota: &mut Quota) {
        for stream in self.loads[key].streams.iter_mut().filter(|stream| !stream.is_admitted) {
            stream.is_admitted = quota.admit_decoder(stream.memory);
            if !stream.is_admitted {
                stream.drop_inputs(|lease| self.buffers.release(lease));
            }
        }
    }

    fn decode_chunks(&mut self, key: usize, backend: &mut dyn Backend, quota: &mut Quota) {
        while let Some((chunk, buffer)) = self.loads[key].arrived.front() {
            let (coding, input, start, len) = (chunk.coding, buffer.lease, buffer.landed.offset, chunk.pieces[0].len);
            let alignment = self.loads[key].asset.spec.copy_alignment();
            let (work, staged, input, size) = match (coding, self.buffers.place(input)) {
                (Coding::Checked { lead }, Place::Staging(_)) => {
                    (Work::Check, (self.buffers.share(input), start + lead), None, 0)
                }
                _ => match quota.for_job(&mut self.buffers, len, alignment) {
                    Some(staged) => (
                        Work::Chunk(coding, self.buffers.place(staged.0)),
                        staged,
                        Some(self.buffers.share(input)),
                        len,
                    ),
                    None => return self.recut_if_stuck(key, quota),
                },
            };
            let load = &mut self.loads[key];
            let (chunk, buffer) = &mut load.arrived[0];
            let inputs = vec![(Span { stored: chunk.stored, unpacked: chunk.stored }, buffer.landed.clone())];
            let Some(piece) = chunk.pieces.pop_front() else { return };
            if let Some((_, buffer)) = load.arrived.pop_front_if(|(chunk, _)| chunk.pieces.is_empty()) {
                self.buffers.release(buffer.lease);
            }
            load.requests += 1;
            let token = self.decodings.insert(Decoding { load: key, staged, stream: None, input, size: Bytes(size) });
            let is_urgent = load.rank.urgency != Urgency::Hidden;
            backend.decode(token, Decode { asset: load.asset.clone(), piece, inputs, work, is_urgent });
        }
    }

    /// A read that hangs keeps its range, so a large one may never come free. A level that was to be unpacked whole is
    /// then streamed in pieces.
    fn recut_if_stuck(&mut self, key: usize, quota: &Quota) {
        let (load, limits) = (&mut self.loads[key], PieceLimits { unpacked_whole: Bytes::ZERO, ..self.limits });
        if let Some((chunk, buffer)) = load.arrived.front().filter(|_| quota.is_staging_pinned)
            && let Coding::Levels(run) = chunk.coding
            && run == Run::of(run.finest)
            && Bytes(chunk.pieces[0].len) > limits.size
        {
            self.buffers.release(buffer.lease);
            load.arrived.pop_front();
            load.add(run, limits);
        }
    }

    fn decode_streams(&mut self, key: usize, backend: &mut dyn Backend, quota: &mut Quota) {
        for index in 0..self.loads[key].streams.len() {
            let Some(len) = self.loads[key].streams[index].ready().map(|piece| piece.len) else { continue };
            let Some(staged) = quota.for_job(&mut self.buffers, len, self.loads[key].asset.spec.copy_alignment())
            else {
                return;
            };
            let load = &mut self.loads[key];
            let Some(Turn { stream, piece, inputs, is_all }) = load.streams[index].take_turn() else { continue };
            load.requests += 1;
            let finest = Some(load.streams[index].run.finest);
            let token =
                self.decodings.insert(Decoding { load: key, staged, stream: finest, input: None, size: Bytes(len) });
            let (work, is_urgent) = (
                Work::Stream { stream, is_all, to: self.buffers.place(staged.0) },
                load.rank.urgency != Urgency::Hidden,
            );
            backend.decode(token, Decode { asset: load.asset.clone(), piece, inputs, work, is_urgent });
        }
    }

    /// `None` if the load can ask for nothing more now.
    fn read_next(&mut self, key: usize, backend: &mut dyn Backend, submission: &mut Submission) -> Option<()> {
        let load = &mut self.loads[key];
        let Some((stored, coding)) = load.next_read() else {
            if load.streams.is_empty() && !matches!(load.link, Linking::Awaited) {
                load.link = Linking::None;
            }
            return None;
        };
        let (urgency, is_first) = (load.rank.urgency, load.requests == 0);
        let has_room = submission.queued.has_room(urgency, submission.throttle, self.limits.size, self.host.staging);
        let has_place = submission.queued.requests < submission.throttle.queue_depth
            || is_first && matches!(load.link, Linking::Opened(_));
        if !has_place || !(if load.is_trusted { has_room } else { is_first }) {
            return None;
        }
        let link = self.link(key, backend, submission)?;
        let group = self.group(key, stored, coding, submission);
        let (start, end) =
            group.iter().fold((u64::MAX, 0), |all, it| (all.0.min(it.stored.offset), all.1.max(it.stored.end())));

        let asset = &self.loads[key].asset;
        let (may_hang, is_of_pack, origin) = (asset.origin.may_hang(), asset.pack().is_some(), asset.origin.start());
        let may_stage = group.iter().all(|chunk| chunk.is_plain) && self.host.takes_reads(&link, may_hang, is_of_pack);
        let (start, alignment) = match (may_stage, is_of_pack) {
            (true, true) => (start / PACK_ALIGNMENT * PACK_ALIGNMENT, PACK_ALIGNMENT),
            (true, false) => (start, asset.spec.copy_alignment()),
            (false, _) => (start, 1),
        };
        let extent = Extent::from(&(start..end));
        let size = window_size(origin + start, extent.len, alignment);
        let lease = submission.quota.for_read(&mut self.buffers, size, may_stage, may_hang)?;

        let parts = group.iter().filter_map(|it| Some((it.load, self.loads[it.load].take(it.stored)?))).collect();
        let span = tracing::trace_span!(parent: None, "mipstream::read", bytes = extent.len);
        let errand = Errand { parts, buffer: Some((lease, start)), _span: span };
        let (token, within) = self.note_request(key, errand, Bytes(extent.len), submission);
        let priority = match urgency {
            Urgency::Hidden => ReadPriority::Prefetch,
            _ if urgency.must_succeed() => ReadPriority::Essential,
            _ => ReadPriority::Visible,
        };
        let (asset, to) = (&self.loads[key].asset, self.buffers.place(lease));
        backend.read(Read { token, asset, link, extent, to, alignment, priority, within });
        Some(())
    }

    /// Opening a file can hang, so it is done before any memory is taken.
    fn link(&mut self, key: usize, backend: &mut dyn Backend, submission: &mut Submission) -> Option<Link> {
        let load = &mut self.loads[key];
        match &load.link {
            Linking::Made(link) | Linking::Opened(link) => return Some(link.clone()),
            Linking::Awaited => return None,
            Linking::None => {}
        }
        let link = backend.link(self.disk.requests.vacant_key(), &load.asset, load.rank.urgency != Urgency::Hidden);
        load.link = link.clone().map_or(Linking::Awaited, Linking::Made);
        if link.is_none() {
            let errand = Errand { parts: vec![(key, Part::Link)], buffer: None, _span: tracing::Span::none() };
            self.note_request(key, errand, Bytes::ZERO, submission);
        }
        link
    }

    /// What a load reads next, with the chunks of others that can share that read.
    fn group(&self, key: usize, stored: Extent, coding: Option<Coding>, submission: &mut Submission) -> Vec<Neighbour> {
        let neighbour = |key: usize, stored, coding| {
            let load = &self.loads[key];
            let is_plain = matches!(coding, Some(Coding::Plain | Coding::Checked { .. }));
            Neighbour {
                kind: (load.asset.pack().map_or(0, |it| it.pack()), load.rank.urgency),
                stored,
                load: key,
                is_plain,
            }
        };
        let shares = |load: &Load| load.asset.pack().is_some() && !load.reads_alone && load.slow_requests == 0;
        let (own, is_small) = (neighbour(key, stored, coding), |stored: Extent| stored.len <= self.limits.size.0 / 2);
        if coding.is_none() || !shares(&self.loads[key]) || !is_small(stored) {
            return vec![own];
        }
        let small_chunks = |&key: &usize| {
            let chunks = self.loads[key].wanted.iter().take(SECTIONS).filter(|chunk| is_small(chunk.stored));
            chunks.map(move |chunk| neighbour(key, chunk.stored, Some(chunk.coding)))
        };
        let all = || self.order.iter().filter(|&&key| shares(&self.loads[key])).flat_map(small_chunks).collect();
        submission.neighbours.get_or_insert_with(|| Neighbours::new(all())).take(own, self.limits.size)
    }

    /// Gives its token, and for how long it is counted on.
    fn note_request(
        &mut self,
        key: usize,
        errand: Errand,
        stored: Bytes,
        submission: &mut Submission,
    ) -> (usize, Duration) {
        errand.parts.iter().for_each(|part| self.loads[part.0].requests += 1);
        let (load, disk) = (&self.loads[key], submission.throttle.disk);
        let watch =
            Watch::new(submission.now, disk.latency + disk.time_for(submission.queued.bytes + stored), load.patience);
        let request = Request { errand, stored, urgency: load.rank.urgency, is_trusted: load.is_trusted, watch };
        submission.queued.add(&request);
        (self.disk.requests.insert(request), watch.next_alarm().unwrap_or(submission.now) - submission.now)
    }
}
