//! The engine: every decision between a plan and a swapped view.
//!
//! It has no threads, clock or Vulkan calls of its own. Commands and completions go in, and calls to a [`Backend`]
//! come out, so it runs the same on a device and in virtual time. [`Engine`] only hands each part's output to the
//! next, and no part calls it.
#![forbid(unsafe_code)]

mod cadence;
mod change;
mod changes;
#[cfg(test)]
mod fixture;
mod inspector;
mod journal;
mod meter;
mod notice;
mod pass;
mod residency;
mod room;
mod scheduler;
mod store;
mod textures;
mod upload;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use cadence::{Activity, Cadence, Next};
use change::Purpose;
use inspector::Inspector;
pub(super) use inspector::Prospect;
use journal::Journal;
use meter::{Division, Meter, millis};
use notice::Notice;
use pass::{Action, Backlog, Pass};
pub(super) use residency::{Answer, Residency};
use scheduler::Scheduler;
use store::Store;
use upload::Throttle;

use super::backend::{Backend, TextureSpec};
use super::loans::Returns;
use super::mailbox::{Mailbox, NewTexture, Pacing};
use crate::gpu::{Batch, Queueing};
use crate::handle::Key;
use crate::plan::{Planner, Urgency};
use crate::settings::fixed;
use crate::{Bytes, Event, Fault, HostBytes, PoolRange, Result, Settings, Source, Stats, TextureId};

pub(super) struct Engine {
    mailbox: Arc<Mailbox>,
    pub settings: Settings,
    pub planner: Planner,
    scheduler: Scheduler,
    pub store: Store,
    cadence: Cadence,
    meter: Meter,
    journal: Journal,
    news: News,
    /// Uploads wait behind the frames, on the graphics queue.
    pub shares_uploads: bool,
    /// What its owner holds of calls that wait.
    pub held_bytes: usize,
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
        let store = Store::new(backend, settings.temporary(), mailbox.clone())?;
        let capacity = store.changes.residency.lock().pool().capacity();
        let mut engine = Self {
            settings: settings.clone(),
            planner: Planner::default(),
            scheduler: Scheduler::new(capacity, capabilities.largest_block),
            store,
            cadence: Cadence::default(),
            meter: Meter::new(&capabilities),
            journal: Journal::new(mailbox.clone()),
            news: News::default(),
            shares_uploads: capabilities.host.shares_uploads,
            held_bytes: 0,
            mailbox,
        };
        engine.change_settings(settings)?;
        engine.resize_pool();
        engine.publish_stats();
        Ok(engine)
    }

    pub fn now(&self) -> Duration {
        self.store.backend.now()
    }

    /// Does all that can be done without waiting.
    pub fn step(&mut self) -> Result<()> {
        let (started, _span) = (self.now(), tracing::trace_span!("mipstream::step").entered());
        self.cadence.begin_step(started);
        let passed = self.store.changes.passed(&*self.store.backend);
        self.store.advance(&self.planner.entries, self.cadence.is_blocking)?;
        self.spread_news();
        self.store.retry_what_is_due(&self.planner.entries);
        self.store.advance_reloads(&self.planner.entries);
        self.spread_news();
        // Within a blocking call the renderer has no chance to let go of a view.
        let lacks_room = self.scheduler.is_any_stuck() && !self.cadence.is_blocking;
        let held = self.store.changes.residency.lock().take_held_warning(lacks_room);
        held.into_iter().for_each(|bytes| self.journal.emit(Event::HeldViews { bytes }));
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
            upload_per_frame: self.settings.upload_cap(self.shares_uploads),
            is_blocking: self.cadence.is_blocking,
        };
        self.store.changes.table.issue(&mut *self.store.backend, &self.store.textures, throttle);
        self.cadence.has_work_now |= self.store.changes.table.has_failures();
        let traffic = self.store.changes.table.take_traffic();
        self.scheduler.estimates.hear_traffic(&traffic);
        self.meter.count_traffic(&traffic);
        let issued = self.now();
        self.meter.frame.issue += issued - planned;

        self.store.backend.flush()?;
        self.cadence.has_work_now |= self.store.changes.queueing == Queueing::InOrder
            && self.store.changes.passed(&*self.store.backend) != passed;
        let finished = self.store.backend.finished_batch();
        if self.store.changes.table.is_idle() {
            self.store.backend.rest();
            self.store.changes.table.rest();
        }
        self.meter.frame.record += self.now() - issued;
        self.meter.stats.decoding_total_ms = millis(self.store.backend.decoding_time());
        self.meter.end_step(started, self.store.backend.now(), self.store.changes.table.activity(finished));
        self.publish_stats();
        if self.cadence.has_work_now {
            self.mailbox.signal.raise();
        }
        Ok(())
    }

    /// How long it may sleep if no completion and no frame comes.
    pub fn time_to_next_step(&self) -> Option<Duration> {
        let now = self.cadence.has_work_now.then_some(Duration::ZERO);
        let plan = self.planner.has_frames_to_scan().then(|| self.cadence.rests_until());
        let next = [now, plan, self.store.textures.next_retry(), self.store.changes.table.next_alarm()]
            .into_iter()
            .flatten()
            .min();
        next.map(|time| time.saturating_sub(self.now()))
    }

    /// A source has a request that it has not had for long.
    pub fn waits_for_a_source(&self) -> bool {
        self.store.changes.table.next_alarm().is_some()
    }

    /// In virtual time: goes to the next event, or by `limit` if that is sooner.
    pub fn skip_ahead(&mut self, limit: Duration) {
        let wait = self.time_to_next_step().map_or(limit, |wait| wait.min(limit));
        let earliest = self.gathering_time().min(wait);
        self.store.backend.skip_ahead(self.now() + earliest..=self.now().saturating_add(wait));
    }

    /// For how long it had best do nothing, whatever happens.
    pub fn gathering_time(&self) -> Duration {
        self.cadence.gathering_time(self.store.changes.table.request_count(), self.now())
    }

    fn plan(&mut self, at_once: bool) {
        let (started, settings) = (self.now(), &self.settings);
        let look_ahead = self.scheduler.estimates.look_ahead(
            settings,
            self.planner.shortest_cycle(settings),
            self.scheduler.budget.limits(settings).budget,
        );
        let has_scanned =
            tracing::trace_span!("mipstream::scan").in_scope(|| self.planner.scan(settings, look_ahead, at_once));
        let scanned = self.now();
        self.meter.scanning += scanned - started;
        if !has_scanned {
            return;
        }
        let _span = tracing::debug_span!("mipstream::plan").entered();
        self.spread_news();
        let (desires, reserved) =
            (self.journal.desires(&self.planner.entries), self.store.changes.residency.lock().reserved());
        let (budget, settings) = (&mut self.scheduler.budget, &self.settings);
        let plan = self.planner.decide(settings, self.cadence.is_streaming_all(), |non_streaming| {
            budget.rebase(non_streaming + reserved, settings, at_once);
            budget.limits(settings)
        });
        self.meter.planned(&plan, scanned);
        plan.new_floors.iter().for_each(|&id| self.store.adopt_floor(&self.planner.entries[id.slot()]));
        self.journal.track_desires(desires, &self.store.textures, &self.planner.entries);
        let now = self.planner.now();
        for (id, rank) in self.schedule(|scheduler, pass| scheduler.adopt(&plan, now, pass)) {
            self.store.changes.table.set_rank(id, rank);
        }
        self.news.has_planned = true;
        self.cadence.planned(started, self.store.backend.now());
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
        let residency = self.store.changes.residency.clone();
        let mut residency = residency.lock();
        residency.floors = self.store.textures.totals().floors;
        let underway = Vec::from_iter(self.store.changes.table.underway());
        let mut pass = Pass {
            backlog: underway.iter().map(|change| change.unread).fold(Backlog::default(), Backlog::with),
            underway,
            is_blocking: self.cadence.is_blocking,
            frame: self.scheduler.estimates.frames(),
            read_ahead: self.store.changes.table.staging_size(),
            pieces: self.store.piece_allowance(),
            ..Pass::new(&mut self.store.textures, residency, &self.planner.entries, &self.settings)
        };
        let result = decide(&mut self.scheduler, &mut pass);
        let Pass { actions, abandoned, wants_another_step, .. } = { pass };
        abandoned.into_iter().for_each(|client| self.scheduler.obligations.requeue(client));
        self.cadence.has_work_now |= wants_another_step;
        actions.into_iter().for_each(|action| self.act(action));
        self.spread_news();
        result
    }

    /// Tells the other parts what has happened in the store.
    fn spread_news(&mut self) {
        while !self.store.changes.notices.is_empty() {
            std::mem::take(&mut self.store.changes.notices).into_iter().for_each(|notice| self.hear(notice));
        }
        for texture in self.store.textures.take_touched().into_iter().filter_map(|id| self.store.textures.get(id)) {
            self.planner.entries.edit(texture.id, |entry| {
                self.cadence.has_unplanned |= entry.is_unreadable != texture.is_unreadable();
                entry.is_unreadable = texture.is_unreadable();
                (entry.loaded, entry.destination) = (texture.loaded(), texture.destination());
                if texture.needs_floor() {
                    self.scheduler.obligations.add_floor(entry, texture.place());
                }
            });
        }
    }

    fn hear(&mut self, notice: Notice) {
        self.journal.hear(&notice, &self.store.textures);
        self.meter.hear(&notice, &self.planner.entries, self.store.backend.now());
        match notice {
            Notice::Opened(id, spec) => self.news.opened.push((id, spec)),
            Notice::Measured(id, chain) => {
                self.planner.set_chain(id, chain, &self.settings);
                self.store.adopt_floor(&self.planner.entries[id.slot()]);
                self.cadence.has_unplanned = true;
            }
            Notice::Finished(order, _) if order.purpose == Purpose::Load => {
                self.cadence.loaded(order.texture);
                if order.rank.urgency == Urgency::Visible {
                    self.scheduler.estimates.hear_load(order.frame);
                }
            }
            Notice::Abandoned(client) => {
                self.scheduler.obligations.requeue(client);
                self.cadence.has_work_now = true;
            }
            Notice::Unplanned => self.cadence.expect_work(),
            _ => {}
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Start(order, placement) => {
                self.cadence.started_change();
                self.store.start(order, placement);
            }
            Action::Cancel(id) => self.store.changes.cancel(id, &mut self.store.textures),
            Action::OutOfMemory(id, size) => self.store.fail(id, Fault::OutOfMemory(size)),
            Action::Panic { needed, streams_out } => {
                let stats = &mut self.meter.stats;
                *if streams_out { &mut stats.panic_stream_outs } else { &mut stats.panic_defragmentations } += 1;
                self.journal.emit(Event::Panic { needed, streams_out });
            }
            Action::TakeBlock(size, purpose) => {
                let number = self.store.changes.residency.lock().free_block_number();
                let block = self.store.backend.take_block(number, size);
                block.into_iter().for_each(|block| self.store.changes.residency.lock().add_block(block, purpose));
                self.scheduler.room.elastic.iter_mut().for_each(|it| it.hear(size, purpose, block.is_some()));
                self.cadence.expect_work();
            }
            Action::FreeBlock(number) => {
                self.store.backend.free_block(number);
                self.cadence.expect_work();
            }
            Action::Replan => {
                self.cadence.must_replan = true;
                self.cadence.expect_work();
            }
        }
    }

    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// The latest batch that the frames wait for, and the latest that has finished.
    pub fn batches(&self) -> [Batch; 2] {
        let latest = if self.cadence.is_blocking { Batch::default() } else { self.store.changes.table.latest_batch() };
        [latest, self.store.backend.finished_batch()]
    }

    pub fn hear_pacing(&mut self, pacing: Pacing) {
        self.store.changes.residency.lock().retirement.hear(pacing);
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
        self.store.changes.release(key, &mut self.store.textures);
        self.spread_news();
    }

    /// For a renderer that borrows its images. The rules are in `residency::holds`.
    pub fn lend_images(&mut self, returns: Arc<Returns>) {
        self.store.changes.residency.lock().lend_images(returns, &self.store.backend.capabilities().regions);
        self.publish_stats();
    }

    pub fn begin_frame(&mut self, elapsed: Duration) {
        let now = self.now();
        self.meter.end_frame(now);
        self.planner.begin_frame(elapsed.as_secs_f64(), &self.settings);
        self.store.backend.begin_frame();
        self.store.changes.table.begin_frame();
        let mut residency = self.store.changes.residency.lock();
        residency.begin_frame(self.settings.defrag_per_frame);
        let is_in_order = self.store.changes.queueing == Queueing::InOrder;
        let frames_in_the_way = if is_in_order { 0 } else { residency.retirement.frames_in_flight() };
        self.scheduler.estimates.begin_frame(elapsed, now, frames_in_the_way);
        let (held, clock) = (residency.allocated(), self.scheduler.estimates.clock());
        drop(residency);
        if let Some(allowed) =
            self.scheduler.budget.follow_system(clock, held, || self.store.backend.system_allowance())
        {
            self.journal.emit(Event::OverSystemBudget { held, allowed });
        }
    }

    pub fn add_texture(&mut self, NewTexture { id, source, options, user_value }: NewTexture) {
        self.planner.entries.add(id, options);
        self.store.add(id, source, user_value);
        self.meter.added(id, self.store.backend.now());
        self.spread_news();
        self.journal.track(&self.store.textures, id, || "added".into());
    }

    pub fn replace_source(&mut self, id: TextureId, source: Source) {
        self.store.replace_source(id, source);
        self.spread_news();
        self.journal.track(&self.store.textures, id, || "its source is to be replaced".into());
    }

    pub fn remove_texture(&mut self, id: TextureId) {
        self.journal.track(&self.store.textures, id, || "removed".into());
        self.store.changes.remove(id, &mut self.store.textures, &*self.store.backend);
        self.spread_news();
        self.meter.failed(id);
        self.journal.forget(id);
        self.planner.remove_texture(id);
    }

    pub fn change_settings(&mut self, settings: Settings) -> Result<()> {
        let settings = self.settings.changed_to(settings)?;
        self.store.changes.residency.lock().limit = settings.elastic_pool.then_some(settings.pool_size);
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
        let is_moving = !self.store.changes.residency.lock().is_at_rest() || self.cadence.has_work_now;
        let is_held_up = !self.store.changes.table.is_idle()
            || !self.scheduler.obligations.is_empty()
            || self.store.textures.has_passing_trouble();
        let activity = match (is_moving || self.store.changes.table.has_prompt_work(), is_held_up) {
            (true, _) => Activity::Busy,
            (false, true) => Activity::HeldUp,
            (false, false) => Activity::Quiet,
        };
        let next = self.cadence.next(activity, self.store.backend.now());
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

    /// The requests that last until the engine is done with them: locations, boosts and replacements.
    pub fn passing_requests(&self) -> u64 {
        (self.planner.cameras.location_count() + self.planner.places.boost_count()) as u64
            + self.store.textures.totals().reloads
    }

    fn host_bytes(&self) -> HostBytes {
        let (table, bytes) = (&self.store.changes.table, |count: usize| Bytes(count as u64));
        HostBytes {
            textures: bytes(self.store.texture_bytes()),
            uses: bytes(self.planner.places.heap_bytes()),
            requests: bytes(self.mailbox.inbox.heap_bytes() + self.held_bytes) + Bytes(table.pieces() * fixed::PIECE.0),
            staging: table.staging_size(),
            decoding: table.decoding_bytes() + self.store.backend.decoding_bytes(),
            reports: bytes(
                self.meter.history.capacity() * size_of::<Stats>()
                    + self.mailbox.events.capacity() * size_of::<Event>(),
            ),
        }
    }

    fn publish_stats(&mut self) {
        self.meter.stats.host_bytes = self.host_bytes();
        let (settings, budget) = (&self.settings, &self.scheduler.budget);
        let non_streaming_textures = self.store.textures.totals().non_streaming;
        let division = Division {
            settings,
            limits: budget.limits(settings),
            held_back: budget.held_back(settings)[0],
            deficit: budget.deficit(settings),
            non_streaming_textures,
        };
        let stats = self.meter.snapshot(
            division,
            &self.planner,
            &self.store.changes.residency.lock(),
            &self.store.changes.table,
        );
        self.mailbox.new_stats.set(stats);
    }

    /// Recounts every total.
    #[cfg(test)]
    pub fn validate(&self) {
        self.planner.entries.validate();
        self.store.textures.validate();
        self.store.changes.residency.lock().validate();
        self.store.changes.table.validate();
    }

    #[cfg(test)]
    pub fn floors(&self) -> Bytes {
        self.store.textures.totals().floors
    }

    pub fn inspector(&self) -> Inspector<'_> {
        let has_held_views = self.store.changes.residency.lock().held_bytes().0 > 0;
        Inspector { planner: &self.planner, textures: &self.store.textures, scheduler: &self.scheduler, has_held_views }
    }

    pub fn pool_map(&self) -> Vec<PoolRange> {
        inspector::pool_map(&self.store.changes.residency.lock(), &self.planner.entries)
    }

    pub fn history(&self) -> (&Stats, &VecDeque<Stats>) {
        (&self.meter.stats, &self.meter.history)
    }

    pub fn tracked_names(&self) -> &[String] {
        &self.journal.tracked_names
    }

    pub fn track(&mut self, names: Vec<String>) {
        self.journal.tracked_names = names;
        self.store.textures.iter().for_each(|texture| self.journal.review(texture));
    }
}
