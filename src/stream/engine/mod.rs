//! The engine: every decision between a plan and a swapped view.
//!
//! It has no threads, clock or Vulkan calls of its own. Commands and completions go in, and calls to a [`Backend`]
//! come out, so it runs the same on a device and in virtual time. [`Engine`] only hands each part's output to the
//! next, and no part calls it.
#![forbid(unsafe_code)]

mod cadence;
mod change;
#[cfg(test)]
mod fixture;
mod inspector;
mod journal;
mod lending;
mod meter;
mod pass;
mod reload;
mod residency;
mod room;
mod scheduler;
mod swaps;
mod textures;
mod uploader;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use cadence::{Activity, Cadence, Next};
use change::{Home, Image, Order, Placement, Purpose};
use inspector::Inspector;
pub(super) use inspector::Prospect;
use journal::Journal;
use meter::{Division, Meter, millis};
use parking_lot::Mutex;
use pass::{Action, Pass};
pub(super) use residency::{Answer, Residency};
use residency::{Cause, Horizon, Owner, Retired};
use scheduler::Scheduler;
use swaps::Swaps;
use textures::{Goal, Remedy, Specs, Texture, Textures};
use uploader::{Leftovers, Report, Throttle, Uploader};

use super::backend::{Backend, TextureSpec};
use super::mailbox::{Mailbox, Pacing, SwapNumber};
use crate::gpu::{Batch, ImageError, ImageId, Queueing};
use crate::handle::Key;
use crate::plan::{Chain, Entry, Planner, Urgency};
use crate::source::FileVersion;
use crate::{Event, Fault, Header, Mip, PoolRange, Result, Settings, Source, Stats, TextureId, TextureOptions};

pub(super) struct Engine {
    backend: Box<dyn Backend>,
    mailbox: Arc<Mailbox>,
    pub settings: Settings,
    pub planner: Planner,
    textures: Textures,
    specs: Specs<Arc<Chain>>,
    scheduler: Scheduler,
    /// Callers reserve from it directly. It is locked only while ranges are placed, never for a plan or a driver.
    pub residency: Arc<Mutex<Residency>>,
    uploader: Uploader,
    swaps: Swaps,
    cadence: Cadence,
    meter: Meter,
    journal: Journal,
    news: News,
    pub queueing: Queueing,
}

/// What has happened that the engine's owner has a part in.
#[derive(Default)]
pub(super) struct News {
    pub opened: Vec<(TextureId, Arc<TextureSpec>)>,
    pub has_planned: bool,
}

impl Engine {
    pub fn new(backend: Box<dyn Backend>, settings: Settings, mailbox: Arc<Mailbox>) -> Result<Self> {
        let capabilities = backend.capabilities();
        let residency = Residency::new(&capabilities, settings.temporary())?;
        let mut engine = Self {
            settings: settings.clone(),
            planner: Planner::default(),
            textures: Textures::default(),
            specs: Specs::default(),
            scheduler: Scheduler::new(residency.pool().capacity(), capabilities.largest_block),
            residency: Arc::new(Mutex::new(residency)),
            uploader: Uploader::new(&capabilities),
            swaps: Swaps::new(mailbox.clone(), capabilities.layout),
            cadence: Cadence::default(),
            meter: Meter::new(&capabilities),
            journal: Journal::new(mailbox.clone()),
            news: News::default(),
            queueing: capabilities.queueing,
            backend,
            mailbox,
        };
        engine.change_settings(settings)?;
        engine.resize_pool();
        engine.publish_stats();
        Ok(engine)
    }

    pub fn now(&self) -> Duration {
        self.backend.now()
    }

    /// Does all that can be done without waiting.
    pub fn step(&mut self) -> Result<()> {
        let started = self.now();
        self.cadence.has_work_now = false;
        self.uploader.collect(&mut *self.backend)?.into_iter().for_each(|report| self.hear(report));
        self.residency.lock().retirement.first_unfinished_handover = self.backend.first_unfinished_handover();
        let passed = self.passed();
        let reports = self.uploader.advance(&mut *self.backend, &self.textures, passed);
        reports.into_iter().for_each(|report| self.hear(report));
        self.swaps.publish(&mut *self.backend)?;
        self.residency.lock().retirement.first_unfinished_handover = self.backend.first_unfinished_handover();
        self.review_loans();
        // Read first, so that whatever has finished has also been passed.
        let (finished, now_passed) = (self.backend.finished_batch(), self.passed());
        let freed = self.residency.lock().free_retired(now_passed, finished);
        freed.into_iter().for_each(|image| self.backend.destroy_image(image));
        self.retry_what_is_due();
        self.advance_reloads();
        self.meter.frame.finalize += self.now() - started;

        self.resize_pool();
        if std::mem::take(&mut self.cadence.must_replan) {
            self.plan(true);
        } else if self.cadence.may_plan(started) {
            self.plan(false);
        }
        let planned = self.now();
        self.schedule(Scheduler::run);
        let throttle = Throttle {
            disk: self.scheduler.estimates.disk(),
            queue_depth: self.settings.queue_depth as usize,
            upload_per_frame: self.settings.upload_cap(self.queueing.is_shared()),
            is_blocking: self.cadence.is_blocking,
        };
        self.uploader.issue(&mut *self.backend, &self.textures, throttle);
        let traffic = self.uploader.take_traffic();
        self.scheduler.estimates.hear_traffic(&traffic);
        self.meter.count_traffic(&traffic);
        let issued = self.now();
        self.meter.frame.issue += issued - planned;

        self.backend.flush()?;
        self.cadence.has_work_now |= self.queueing == Queueing::InOrder && self.passed() != passed;
        let finished = self.backend.finished_batch();
        if self.uploader.is_idle() {
            self.backend.rest();
        }
        self.meter.frame.record += self.now() - issued;
        self.meter.stats.decoding_total_ms = millis(self.backend.decoding_time());
        self.meter.end_step(started, self.backend.now(), self.uploader.activity(finished));
        self.publish_stats();
        if self.cadence.has_work_now {
            self.mailbox.signal.raise();
        }
        Ok(())
    }

    /// What the next batch, and the next swap's frames, cannot meet.
    fn passed(&self) -> Horizon {
        match self.queueing {
            Queueing::InOrder => Horizon { swap: self.swaps.last_swap(), batch: self.backend.flushed_batch() },
            Queueing::Own | Queueing::Shared => {
                Horizon { swap: self.residency.lock().retirement.unused_up_to(), batch: self.backend.finished_batch() }
            }
        }
    }

    /// How long it may sleep if no completion and no frame comes.
    pub fn time_to_next_step(&self) -> Option<Duration> {
        let now = self.cadence.has_work_now.then_some(Duration::ZERO);
        let plan = self.planner.has_frames_to_scan().then(|| self.cadence.rests_until());
        let next = [now, plan, self.textures.next_retry(), self.uploader.next_alarm()].into_iter().flatten().min();
        next.map(|time| time.saturating_sub(self.now()))
    }

    /// A source has a request that it has not had for long.
    pub fn waits_for_a_source(&self) -> bool {
        self.uploader.next_alarm().is_some()
    }

    /// In virtual time: goes to the next event, or by `limit` if that is sooner.
    pub fn skip_ahead(&mut self, limit: Duration) {
        let wait = self.time_to_next_step().map_or(limit, |wait| wait.min(limit));
        let earliest = self.gathering_time().min(wait);
        self.backend.skip_ahead(self.now() + earliest..=self.now().saturating_add(wait));
    }

    /// For how long it had best do nothing, whatever happens.
    pub fn gathering_time(&self) -> Duration {
        if self.cadence.has_work_now { Duration::ZERO } else { cadence::gathering_time(self.uploader.request_count()) }
    }

    fn plan(&mut self, at_once: bool) {
        let (started, settings) = (self.now(), &self.settings);
        let look_ahead = self.scheduler.estimates.look_ahead(
            settings,
            self.planner.shortest_cycle(settings),
            self.scheduler.budget.limits(settings).budget,
        );
        let has_scanned = self.planner.scan(settings, look_ahead, at_once);
        let scanned = self.now();
        self.meter.scanning += scanned - started;
        if !has_scanned {
            return;
        }
        let _span = tracing::debug_span!("mipstream::plan").entered();
        self.spread_news();
        let (desires, reserved) = (self.journal.desires(&self.planner.entries), self.residency.lock().reserved());
        let (budget, settings) = (&mut self.scheduler.budget, &self.settings);
        let plan = self.planner.decide(settings, self.cadence.is_streaming_all(), |non_streaming| {
            budget.rebase(non_streaming + reserved, settings, at_once);
            budget.limits(settings)
        });
        self.meter.planned(&plan, scanned);
        plan.new_floors.iter().for_each(|&id| self.adopt_floor(id));
        self.journal.track_desires(desires, &self.textures, &self.planner.entries);
        let now = self.planner.now();
        for (id, rank) in self.schedule(|scheduler, pass| scheduler.adopt(&plan, now, pass)) {
            self.uploader.set_rank(id, rank);
        }
        self.news.has_planned = true;
        self.cadence.planned(started, self.backend.now());
        self.cadence.has_work_now |= at_once;
        self.meter.stats.plan_ms = millis(self.now() - scanned);
    }

    fn resize_pool(&mut self) {
        if self.settings.elastic_pool {
            self.schedule(Scheduler::resize_pool);
        }
    }

    /// Has the scheduler make a pass, and carries out its actions.
    fn schedule<T>(&mut self, decide: impl FnOnce(&mut Scheduler, &mut Pass<'_>) -> T) -> T {
        self.spread_news();
        let residency = self.residency.clone();
        let mut residency = residency.lock();
        residency.floors = self.textures.totals().floors;
        let mut pass = Pass {
            underway: self.uploader.underway().collect(),
            is_blocking: self.cadence.is_blocking,
            frame: self.scheduler.estimates.frames(),
            read_ahead: self.uploader.staging_size(),
            ..Pass::new(&mut self.textures, residency, &self.planner.entries, &self.settings)
        };
        let result = decide(&mut self.scheduler, &mut pass);
        let Pass { actions, abandoned, wants_another_step, .. } = { pass };
        abandoned.into_iter().for_each(|client| self.scheduler.obligations.requeue(client));
        self.cadence.has_work_now |= wants_another_step;
        actions.into_iter().for_each(|action| self.act(action));
        self.spread_news();
        result
    }

    /// Tells the planner and the scheduler of the textures whose state has changed.
    fn spread_news(&mut self) {
        for texture in self.textures.take_touched().into_iter().filter_map(|id| self.textures.get(id)) {
            self.planner.entries.edit(texture.id, |entry| {
                self.cadence.has_unplanned |= entry.is_unreadable != texture.is_unreadable();
                entry.is_unreadable = texture.is_unreadable();
                (entry.loaded, entry.destination) = (texture.loaded(), texture.destination());
                if texture.needs_floor() {
                    self.scheduler.obligations.add_floor(entry);
                }
            });
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Start(order, placement) => self.start(order, placement),
            Action::Cancel(id) => self.stop(id, true),
            Action::OutOfMemory(id, size) => self.fail(id, Fault::OutOfMemory(size)),
            Action::Panic { needed, streams_out } => {
                let stats = &mut self.meter.stats;
                *if streams_out { &mut stats.panic_stream_outs } else { &mut stats.panic_defragmentations } += 1;
                self.journal.emit(Event::Panic { needed, streams_out });
            }
            Action::TakeBlock(size, purpose) => {
                let number = self.residency.lock().free_block_number();
                let block = self.backend.take_block(number, size);
                block.into_iter().for_each(|block| self.residency.lock().add_block(block, purpose));
                self.scheduler.room.elastic.iter_mut().for_each(|it| it.hear(size, purpose, block.is_some()));
                self.cadence.resized_pool();
            }
            Action::FreeBlock(number) => {
                self.backend.free_block(number);
                self.cadence.resized_pool();
            }
            Action::Replan => {
                self.cadence.must_replan = true;
                self.cadence.resized_pool();
            }
        }
    }

    fn start(&mut self, order: Order, placement: Placement) {
        let Order { texture: id, level, purpose, .. } = order;
        let Some(texture) = self.textures.get(id) else { return };
        self.cadence.started_change();
        match self.uploader.start(order, placement, texture, &mut *self.backend) {
            Ok(()) => self.journal.track(&self.textures, id, || {
                format!("{purpose:?} to level {level} starts{}", placement.in_place.map_or("", |_| ", in place"))
            }),
            Err((level, error)) => {
                self.undo(Leftovers {
                    order,
                    placement,
                    is_committed: false,
                    images: [None; 2],
                    batch: Batch::default(),
                });
                self.refuse_image(id, level, error);
            }
        }
    }

    /// Stops a texture's change, whatever its phase. The texture keeps the mips that it has.
    fn stop(&mut self, id: TextureId, is_cancelled: bool) {
        let kept = self.textures.get(id).and_then(Texture::loaded);
        let Some(leftovers) = self.uploader.stop(id, kept) else { return };
        if is_cancelled {
            self.meter.stats.cancelled_requests += 1;
            self.journal
                .track(&self.textures, id, || format!("the change to level {} is cancelled", leftovers.order.level));
        }
        // What follows from it may need nothing that would wake the engine again.
        self.cadence.has_work_now = true;
        let Some(level) = kept.filter(|_| leftovers.is_committed) else { return self.undo(leftovers) };
        let Leftovers { images: [image, _], batch, .. } = leftovers;
        self.residency.lock().retire(Retired { image, batch, cause: Cause::Cancelled, ..Retired::default() });
        self.textures.set_goal(id, Some(Goal { level, frees_its_range: false }));
    }

    fn undo(&mut self, Leftovers { order, placement, images, batch, .. }: Leftovers) {
        self.residency.lock().undo(placement, images, batch);
        self.textures.set_goal(order.texture, None);
        self.cadence.has_unplanned = true;
        // A defrag may have counted on it to leave.
        if let Some(Home::Main(slot)) =
            self.textures.get(order.texture).and_then(Texture::image).map(|image| image.home)
        {
            self.abandon_defrags(|residency, defrag| {
                defrag.claims().any(|claim| claim.overlaps(residency.pool().range(slot)))
            });
        }
    }

    fn abandon_defrags_of(&mut self, id: TextureId) {
        self.abandon_defrags(|_, it| it.is_for(id) || it.orders().any(|order| order.texture == id));
    }

    fn abandon_defrags(&mut self, which: impl Fn(&Residency, &residency::Defrag) -> bool) {
        let mut residency = self.residency.lock();
        let windows: Vec<_> =
            residency.defrags().iter().filter(|it| which(&residency, it)).map(|it| it.window).collect();
        for defrag in residency.abandon_defrags(|defrag| windows.contains(&defrag.window)) {
            defrag.orders().for_each(|order| self.textures.set_goal(order.texture, None));
            self.scheduler.obligations.requeue(defrag.client);
            self.cadence.has_work_now = true;
        }
    }

    fn hear(&mut self, report: Report) {
        match report {
            Report::Opened(id, result) => self.opened(id, result),
            Report::SteppedAside { order, intermediate, batch, slot } => {
                let (old, swap) = self.show(order.texture, intermediate, batch);
                self.uploader.committed(order.texture, swap);
                let mut residency = self.residency.lock();
                residency.set_owner(slot, Owner::Change { is_move: order.purpose == Purpose::Move });
                residency.retire(Retired { image: old.map(|old| old.id), swap, batch, ..Retired::default() });
            }
            Report::Vacated(slot, range) => {
                let passed = self.passed();
                self.residency.lock().trim(slot, range, passed);
            }
            Report::Finished { order, placement, image, batch } => self.finish(order, placement, image, batch),
            Report::ReadFailed(id, fault) => {
                self.meter.stats.failed_reallocations += 1;
                self.fail(id, fault);
                self.stop(id, false);
            }
            Report::ImageRefused(id, level, error) => self.refuse_image(id, level, error),
            Report::Probed(id, result) => {
                self.uploader.stop_probing(id);
                match result {
                    Ok(()) => self.textures.cure(id, Texture::is_unreadable),
                    Err(fault) => self.fail(id, fault),
                }
            }
            Report::HeaderStalled(id, waited) => match self.textures.get(id).filter(|it| it.is_opening_replacement()) {
                Some(it) => {
                    self.journal.emit(Event::Stalled { texture: id, name: it.latest_source().name.clone(), waited })
                }
                None => self.hear(Report::Stalled(id, waited)),
            },
            Report::Stalled(id, waited) => {
                let Some(texture) = self.textures.get(id) else { return };
                self.journal.emit(Event::Stalled { texture: id, name: texture.source.name.clone(), waited });
                // With an image it has no need to hold memory meanwhile.
                if texture.image().is_some() {
                    self.stop(id, false);
                }
                self.textures.stall(id);
                self.uploader.stop_probing(id);
            }
            Report::Resumed(id) => self.textures.cure(id, Texture::is_stalled),
        }
    }

    fn finish(&mut self, order: Order, placement: Placement, image: ImageId, batch: Batch) {
        let id = order.texture;
        self.meter.count_finished(&order, &placement, &self.planner.entries[id.slot()], self.backend.now());
        let (old, swap) = self.show(id, Image { id: image, top: order.level, home: Home::Main(placement.slot) }, batch);
        let mut residency = self.residency.lock();
        residency.set_owner(placement.slot, Owner::Texture(id.index()));
        if let Some(Image { id, home, .. }) = old {
            residency.retire(Retired { image: Some(id), home: Some(home), swap, batch, cause: Cause::Replaced });
        }
        self.textures.set_goal(id, None);
        self.textures.cure(id, |texture| match order.purpose {
            Purpose::Load => true,
            Purpose::Shrink | Purpose::Move => matches!(texture.fault(), Some(Fault::Vulkan(..))),
            Purpose::Recovery => false,
        });
        if order.purpose == Purpose::Load {
            self.cadence.loaded(id);
        }
        if order.purpose == Purpose::Load && order.rank.urgency == Urgency::Visible {
            self.scheduler.estimates.hear_load(order.frame);
        }
    }

    /// Makes `image` the texture's current one, and gives the one before.
    fn show(&mut self, id: TextureId, image: Image, batch: Batch) -> (Option<Image>, SwapNumber) {
        let old = self.textures.show(id, image);
        let target = self.textures.get(id).map(|texture| texture.spec().target).expect("its change is under way");
        self.residency.lock().lend(image.id);
        self.journal.track(&self.textures, id, || format!("its view now starts at level {}", image.top));
        (old, self.swaps.show(id, image, target, batch, &*self.backend))
    }

    fn opened(&mut self, id: TextureId, result: Result<(Header, FileVersion), Fault>) {
        let Some(texture) = self.textures.get(id) else { return };
        let (name, is_replacement) = (texture.latest_source().name.clone(), texture.is_opening_replacement());
        let measured = result.and_then(|(header, version)| {
            let header = header.in_colour_space(self.planner.entries[id.slot()].options.colour_space);
            let known = self.specs.get(&header);
            known.map_or_else(|| self.backend.spec(header).map(|spec| self.learn(spec)), Ok).map(|it| (it, version))
        });
        let ((spec, chain), version) = match measured {
            Ok(measured) => measured,
            Err(fault) if is_replacement => return self.fail_replacement(id, fault),
            Err(fault) => return self.fail(id, fault),
        };
        self.news.opened.push((id, spec.clone()));
        if let Some(message) = spec.header.warning.clone() {
            self.journal.emit(Event::Warning { texture: id, name, message });
        }
        if is_replacement {
            return self.textures.replacement_opened(id, spec, chain, version);
        }
        self.textures.opened(id, spec, version);
        self.set_chain(id, chain);
    }

    fn learn(&mut self, spec: TextureSpec) -> (Arc<TextureSpec>, Arc<Chain>) {
        let chain = Arc::new(self.uploader.chain(&spec));
        self.specs.insert(spec, chain)
    }

    fn set_chain(&mut self, id: TextureId, chain: Arc<Chain>) {
        self.planner.set_chain(id, chain, &self.settings);
        self.cadence.has_unplanned = true;
        self.adopt_floor(id);
    }

    fn adopt_floor(&mut self, id: TextureId) {
        let Entry { chain, decision, .. } = &self.planner.entries[id.slot()];
        self.textures.set_floor(id, decision.floor, decision.streams());
        let is_too_large = chain.as_ref().is_some_and(|chain| decision.floor < chain.finest);
        if let Some(texture) = self.textures.get(id).filter(|texture| is_too_large && texture.needs_floor()) {
            let least = self.uploader.least_staging(texture.spec(), decision.floor);
            self.fail(
                id,
                Fault::Unsupported(format!("its mips need a temporary_pool of at least {least}; use a larger one")),
            );
        }
    }

    fn refuse_image(&mut self, id: TextureId, level: Mip, error: ImageError) {
        self.meter.stats.failed_reallocations += 1;
        let fault = match (error, self.textures.get(id)) {
            (ImageError::Failed(fault), _) => fault,
            (ImageError::Outgrew(needs), texture) => {
                // Later images get the larger size.
                if let Some((spec, chain)) =
                    texture.map(|it| it.spec().grown(level, needs)).map(|spec| self.learn(spec))
                {
                    self.textures.set_spec(id, spec);
                    self.set_chain(id, chain);
                }
                Fault::Vulkan("sizing an image", vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
            }
        };
        self.fail(id, fault);
    }

    fn fail(&mut self, id: TextureId, fault: Fault) {
        if self.textures.get(id).is_some_and(Texture::is_loading_replacement) {
            return self.fail_replacement(id, fault);
        }
        let Some(name) = self.textures.get(id).map(|texture| texture.source.name.clone()) else { return };
        let retry_in = self.textures.fail(id, fault.clone(), self.backend.now());
        self.meter.failed(id);
        self.journal.track(&self.textures, id, || format!("failed: {fault}"));
        self.journal.emit(Event::Failed { texture: id, name, fault, retry_in });
    }

    fn retry_what_is_due(&mut self) {
        while let Some((id, remedy)) = self.textures.take_due_retry(self.backend.now()) {
            self.cadence.has_unplanned = true;
            // A recovery may have waited for it, and a probe may have nothing to read. Neither would wake the engine.
            self.cadence.has_work_now = true;
            match (remedy, self.textures.get(id)) {
                (Remedy::Open, _) => self.uploader.open(id),
                (Remedy::Probe, Some(texture)) => {
                    self.uploader.probe(texture, self.planner.entries[id.slot()].decision.required);
                }
                _ => {}
            }
        }
    }

    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// The latest batch that the frames wait for, and the latest that has finished.
    pub fn batches(&self) -> [Batch; 2] {
        let latest = if self.cadence.is_blocking { Batch::default() } else { self.uploader.latest_batch() };
        [latest, self.backend.finished_batch()]
    }

    pub fn is_empty(&self) -> bool {
        !self.textures.has_ever_held_any() && self.residency.lock().reserved().0 == 0
    }

    pub fn hear_pacing(&mut self, pacing: Pacing) {
        self.residency.lock().retirement.hear(pacing);
        self.meter.stats.update_ms = millis(pacing.update_time);
    }

    /// Counts the time that commands took, and the part of it that moves did.
    pub fn count_commands(&mut self, all: Duration, moves: Duration) {
        self.meter.count_commands(all, moves);
    }

    pub fn reserved(&mut self, key: Key) {
        self.scheduler.obligations.add_reservation(key);
        self.cadence.has_unplanned = true;
    }

    pub fn release(&mut self, key: Key) {
        self.abandon_defrags(|_, defrag| defrag.is_for_reservation(key));
        self.residency.lock().release(key, self.swaps.withdraw(None));
    }

    pub fn begin_frame(&mut self, elapsed: Duration) {
        let now = self.now();
        self.meter.end_frame(now);
        self.planner.begin_frame(elapsed.as_secs_f64(), &self.settings);
        self.backend.begin_frame();
        self.uploader.begin_frame();
        let mut residency = self.residency.lock();
        residency.begin_frame(self.settings.defrag_per_frame);
        let is_in_order = self.queueing == Queueing::InOrder;
        let frames_in_the_way = if is_in_order { 0 } else { residency.retirement.frames_in_flight() };
        self.scheduler.estimates.begin_frame(elapsed, now, frames_in_the_way);
        drop(residency);
        if self.settings.follow_memory_budget {
            self.scheduler.budget.follow_system(self.scheduler.estimates.clock(), || self.backend.system_allowance());
        }
    }

    pub fn add_texture(&mut self, id: TextureId, source: Source, options: TextureOptions) {
        self.planner.entries.add(id, options);
        self.textures.add(id, source);
        self.uploader.open(id);
        self.meter.added(id, self.backend.now());
        self.textures.get(id).into_iter().for_each(|texture| self.journal.review(texture));
        self.journal.track(&self.textures, id, || "added".into());
    }

    /// Takes a texture's view away, and retires all that it holds.
    pub fn remove_texture(&mut self, id: TextureId) {
        self.journal.track(&self.textures, id, || "removed".into());
        self.abandon_defrags_of(id);
        let Some(texture) = self.textures.remove(id) else { return };
        let (swap, filled) = (self.swaps.withdraw(texture.shown_image().map(|_| id)), self.passed().batch);
        let mut residency = self.residency.lock();
        if let Some(Leftovers { placement, is_committed, images, batch, .. }) = self.uploader.stop(id, None) {
            self.meter.stats.cancelled_requests += 1;
            let (image, home) = (images[0], Some(Home::Main(placement.slot)));
            match is_committed {
                true => residency.retire(Retired { image, home, swap, batch, cause: Cause::Cancelled }),
                false => residency.undo(placement, images, batch),
            }
        }
        if let Some(Image { id: image, home, .. }) = texture.shown_image() {
            let batch = self.uploader.cancelled_batch.max(filled);
            residency.retire(Retired { image: Some(image), home: Some(home), swap, batch, cause: Cause::Other });
        }
        residency.floors = self.textures.totals().floors;
        self.uploader.stop_probing(id);
        self.uploader.stop_opening(id);
        self.meter.failed(id);
        self.journal.forget(id);
        self.planner.remove_texture(id);
    }

    pub fn change_settings(&mut self, settings: Settings) -> Result<()> {
        let settings = self.settings.changed_to(settings)?;
        self.residency.lock().limit = settings.elastic_pool.then_some(settings.pool_size);
        let names = settings.groups.iter().map(|group| group.name.clone()).collect();
        self.mailbox.handles.lock().group_names = names;
        self.planner.change_settings();
        self.settings = settings;
        Ok(())
    }

    pub fn is_blocking(&self) -> bool {
        self.cadence.is_blocking
    }

    pub fn set_blocking(&mut self, is_blocking: bool) {
        self.cadence.is_blocking = is_blocking;
    }

    pub fn begin_stream_all(&mut self) {
        self.cadence.begin_streaming_all();
        self.resize_pool();
        self.plan(true);
    }

    /// Call it after each step.
    pub fn has_streamed_all(&mut self) -> bool {
        let is_moving = !self.residency.lock().is_at_rest() || self.cadence.has_work_now;
        let is_held_up =
            !self.uploader.is_idle() || !self.scheduler.obligations.is_empty() || self.textures.has_passing_trouble();
        let activity = match (is_moving || self.uploader.has_prompt_work(), is_held_up) {
            (true, _) => Activity::Busy,
            (false, true) => Activity::HeldUp,
            (false, false) => Activity::Quiet,
        };
        let next = self.cadence.next(activity, self.backend.now());
        if next == Next::Plan {
            self.plan(true);
            self.mailbox.signal.raise();
        }
        next == Next::Return
    }

    /// Gives the number of textures that gained mips.
    pub fn end_stream_all(&mut self) -> u64 {
        self.publish_stats();
        self.cadence.end_streaming_all()
    }

    fn publish_stats(&mut self) {
        let (settings, budget) = (&self.settings, &self.scheduler.budget);
        let non_streaming_textures = self.textures.totals().non_streaming;
        let division = Division {
            settings,
            limits: budget.limits(settings),
            held_back: budget.held_back(settings)[0],
            deficit: budget.deficit(settings),
            non_streaming_textures,
        };
        let stats = self.meter.snapshot(division, &self.planner, &self.residency.lock(), &self.uploader);
        self.mailbox.new_stats.set(stats);
    }

    /// Recounts every total.
    #[cfg(test)]
    pub fn validate(&self) {
        self.planner.entries.validate();
        self.textures.validate();
        self.residency.lock().validate();
        self.uploader.validate();
    }

    pub fn inspector(&self) -> Inspector<'_> {
        Inspector { planner: &self.planner, textures: &self.textures, scheduler: &self.scheduler }
    }

    pub fn pool_map(&self) -> Vec<PoolRange> {
        inspector::pool_map(&self.residency.lock(), &self.planner.entries)
    }

    pub fn history(&self) -> (&Stats, &VecDeque<Stats>) {
        (&self.meter.stats, &self.meter.history)
    }

    pub fn tracked_names(&self) -> &[String] {
        &self.journal.tracked_names
    }

    pub fn track(&mut self, names: Vec<String>) {
        self.journal.tracked_names = names;
        self.textures.iter().for_each(|texture| self.journal.review(texture));
    }
}
