//! Takes what callers send to the engine, records it, and keeps their tickets.
#![forbid(unsafe_code)]

mod held;
mod shortfall;
mod tickets;

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use held::Held;
use tickets::Tickets;

use super::backend::Backend;
use super::engine::{Engine, News};
use super::mailbox::{Command, Edit, MOST_COMMANDS, Mailbox, WARM_COMMANDS};
use super::trace::{Record, Recording};
use crate::gpu::Queueing;
use crate::handle::UseKey;
use crate::plan::{Entry, Planner};
use crate::report::console::Subject;
use crate::settings::Counts;
use crate::{
    Error, GameFrame, IoBackend, LoadReport, Result, Settings, Source, Stats, TextureId, TextureOptions, TextureReport,
    Use, UseId, Visibility,
};

pub(super) struct Dispatcher {
    pub engine: Engine,
    pub recording: Recording,
    mailbox: Arc<Mailbox>,
    tickets: Tickets,
    frames_in_flight: u64,
    held: Held,
    /// The next frame's views, and the game's frame that they belong to.
    views: Vec<Edit>,
    drawn: Option<GameFrame>,
    /// What the allowance counts for the engine's [passing requests](Engine::passing_requests).
    passing: u64,
}

impl Dispatcher {
    pub fn new(backend: Box<dyn Backend>, settings: Settings, mailbox: Arc<Mailbox>) -> Result<Self> {
        // A simulation's pace follows from its hardware, so it is not recorded.
        let recording = Recording::new(backend.capabilities().io != IoBackend::Simulated);
        let held = Held::new(settings.limits().map_or(MOST_COMMANDS, |limits| WARM_COMMANDS + limits.uses as usize));
        let (engine, tickets) = (Engine::new(backend, settings, mailbox.clone())?, Tickets::default());
        Ok(Self {
            engine,
            recording,
            mailbox,
            tickets,
            frames_in_flight: 0,
            held,
            views: Vec::new(),
            drawn: None,
            passing: 0,
        })
    }

    pub fn step(&mut self) -> Result<()> {
        self.engine.step()?;
        self.recording.time_batch(|| self.engine.batches());
        self.take_news();
        self.settle_requests();
        Ok(())
    }

    /// Gives back to the allowance what has ended by itself.
    fn settle_requests(&mut self) {
        let passing = self.engine.passing_requests();
        let counted = std::mem::replace(&mut self.passing, passing) + self.tickets.take_ended_requests();
        self.mailbox.allowance.take(Counts::requests(passing.saturating_sub(counted)));
        self.mailbox.allowance.refund(Counts::requests(counted.saturating_sub(passing)));
    }

    fn take_news(&mut self) {
        let News { opened, has_planned } = self.engine.take_news();
        opened.iter().for_each(|(id, spec)| self.recording.describe(*id, spec));
        // A later plan of the same blocking call may yet take back what an earlier one gave.
        if has_planned && !self.engine.is_blocking() {
            self.settle_tickets();
        } else if self.engine.is_blocking() {
            // Another thread may be drawing a loading bar.
            let (engine, inspector) = (&self.engine, self.engine.inspector());
            if has_planned {
                self.tickets.find_needs(&engine.planner, &engine.settings);
            }
            self.tickets.report_progress(engine.now(), &engine.planner, |id| inspector.prospect(id));
        }
    }

    fn settle_tickets(&mut self) {
        self.tickets.find_needs(&self.engine.planner, &self.engine.settings);
        let inspector = self.engine.inspector();
        self.tickets.settle(&self.engine.planner, |id| inspector.prospect(id));
    }

    fn drop_cancelled_tickets(&mut self) {
        for number in self.tickets.drop_cancelled(&mut self.engine.planner) {
            self.recording.cancel_ticket(number);
        }
    }

    pub fn take_commands(&mut self) {
        let (mailbox, started) = (self.mailbox.clone(), self.engine.now());
        if let Some(pacing) = mailbox.pacing.take() {
            self.frames_in_flight = pacing.frames_in_flight();
            self.engine.hear_pacing(pacing);
        }
        // Moves come in runs, so the clock is read at their ends only.
        let (mut moving_since, mut moving) = (None, Duration::ZERO);
        for command in mailbox.inbox.drain().map(Some).chain([None]) {
            let is_move = matches!(command, Some(Command::Edit(Edit::MoveUse(..)) | Command::Moves(_)));
            if is_move != moving_since.is_some() {
                let now = self.engine.now();
                moving += now - moving_since.unwrap_or(now);
                moving_since = is_move.then_some(now);
            }
            command.into_iter().for_each(|command| self.receive(command));
        }
        self.engine.held_bytes = self.held.heap_bytes();
        self.settle_requests();
        self.engine.count_commands(self.engine.now() - started, moving);
    }

    /// Lets a cancelled ticket's share go now, for a call that lacks room.
    pub fn make_room(&mut self) {
        self.drop_cancelled_tickets();
        self.settle_requests();
    }

    fn receive(&mut self, command: Command) {
        match command {
            Command::Moves(list) => {
                for &(id, bounds) in &list {
                    match self.held.is_empty() {
                        true => self.edit(Edit::MoveUse(id, bounds)),
                        false => self.receive(Command::Edit(Edit::MoveUse(id, bounds))),
                    }
                }
                self.mailbox.move_lists.give_back(list);
            }
            // They wait for their frame, so that no scan sees them without its edits.
            Command::Edit(view @ (Edit::View(_) | Edit::Projection(_) | Edit::Anisotropy(_))) => self.views.push(view),
            Command::DrawFrame(frame) => self.drawn = Some(frame),
            Command::Edit(frame @ Edit::Frame(_)) => {
                let (drawn, mut views) = (self.drawn.take(), std::mem::take(&mut self.views));
                while let Some(command) = self.held.release(drawn) {
                    self.apply(command);
                }
                views.drain(..).chain([frame]).for_each(|edit| self.edit(edit));
                self.views = views;
            }
            command => self.held.pass(command).into_iter().for_each(|command| self.apply(command)),
        }
    }

    fn apply(&mut self, command: Command) {
        match command {
            Command::Edit(edit) => self.edit(edit),
            Command::AddUses(uses) => uses.into_iter().for_each(|(id, place)| self.edit(Edit::AddUse(id, place))),
            Command::RemoveUses(uses) => uses.into_iter().for_each(|id| self.edit(Edit::RemoveUse(id))),
            Command::AddTexture(texture) => {
                self.recording.write(|| Record::AddTexture(texture.id, texture.source.name.clone(), texture.options));
                self.engine.add_texture(*texture);
            }
            Command::ReplaceSource(replacement) => {
                self.passing += 1;
                self.replace_source(replacement.0, replacement.1);
            }
            Command::Prestream(ticket) => {
                self.recording.write(|| Record::Prestream(ticket.what.clone(), ticket.duration));
                self.tickets.open(*ticket, &mut self.engine.planner);
            }
            Command::Reserved(key, needs) => {
                self.recording.write(|| Record::Reserve(key, needs));
                self.engine.reserved(key);
            }
            Command::Moves(_) | Command::BeginFrame(_) | Command::DrawFrame(_) => {}
        }
    }

    fn edit(&mut self, edit: Edit) {
        match edit {
            Edit::Frame(elapsed) => {
                self.drop_cancelled_tickets();
                self.recording.time_frame(|| self.engine.batches(), self.frames_in_flight);
                self.recording.time_pause(elapsed, self.engine.now());
            }
            Edit::AddUse(..) | Edit::Force(..) | Edit::Request(..) | Edit::ShowMap(..) => self.engine.planner.hurry(),
            Edit::Boost(..) | Edit::AddLocation(..) => self.passing += 1,
            Edit::RemoveTexture(_) => self.mailbox.allowance.refund(Counts::TEXTURE),
            Edit::RemoveUse(_) => self.mailbox.allowance.refund(Counts::uses(1)),
            Edit::RemoveMap(map) => self.mailbox.allowance.refund(Counts::level(map.uses as usize)),
            Edit::Release(_) => self.mailbox.allowance.refund(Counts::REQUEST),
            _ => {}
        }
        self.recording.write(|| Record::Edit(edit.clone()));
        let (now, Planner { places, entries, cameras, .. }) = (self.engine.planner.now(), &mut self.engine.planner);
        let mut change = |id, change: &dyn Fn(&mut Entry)| entries.edit(id, change).unwrap_or_default();
        match edit {
            Edit::View(view) => cameras.add_view(view.into()),
            Edit::Projection(projection) => cameras.set_projection(projection),
            Edit::Anisotropy(anisotropy) => cameras.set_anisotropy(anisotropy),
            Edit::Frame(elapsed) => self.begin_frame(elapsed),
            Edit::RemoveTexture(id) => self.engine.remove_texture(id),
            Edit::SetOptions(id, options) => self.set_options(id, options),
            Edit::Force(id, duration) => {
                change(id, &|entry| entry.timers().forced_until = now + duration.as_secs_f64())
            }
            Edit::Request(id, level) => change(id, &|entry| entry.requested = level),
            Edit::MarkRendered(id) => change(id, &|entry| entry.timers().untracked.rendered_at = now),
            Edit::Feedback(id, level) => change(id, &|entry| entry.hear_feedback(level, None, now)),
            Edit::CountedFeedback(id, level, pixels) => change(id, &|it| it.hear_feedback(level, Some(pixels), now)),
            Edit::AddUse(UseId(UseKey::Loose(key)), place) => places.add(key, &place, entries),
            Edit::RemoveUse(UseId(UseKey::Loose(key))) => places.remove(key, entries, now),
            Edit::AddUse(..) | Edit::RemoveUse(_) => unreachable!("a map's uses come and go with it"),
            Edit::MoveUse(id, bounds) => places.move_to(id, bounds, entries),
            Edit::SetVisibility(id, visibility) => places.set_visibility(id, visibility, entries),
            Edit::Boost(id, boost) => places.boost(id, boost),
            Edit::AddMap(id, uses) => places.add_map(id.key, uses),
            Edit::ShowMap(id, shown) => places.show_map(id.key, shown, entries),
            Edit::RemoveMap(id) => places.remove_map(id.key, entries, now),
            Edit::AddMaterial(id, members) => places.add_material(id.0, members, entries),
            Edit::RemoveMaterial(id) => {
                self.mailbox.allowance.refund(Counts::material(places.remove_material(id.0, entries, now)));
            }
            Edit::AddLocation(position, duration) => cameras.add_location(position, now + duration.as_secs_f64()),
            Edit::Release(key) => self.engine.release(key),
            Edit::ShiftOrigin(to) => {
                self.engine.planner.shift_origin(to);
                self.tickets.shift_origin(to);
            }
        }
    }

    fn set_options(&mut self, id: TextureId, options: TextureOptions) {
        let old = self.engine.planner.entries.edit(id, |entry| std::mem::replace(&mut entry.options, options));
        if old.is_some_and(|old| old.colour_space != options.colour_space)
            && let Some(source) = self.engine.store.latest_source(id)
        {
            self.replace_source(id, source);
        }
    }

    fn replace_source(&mut self, id: TextureId, source: Source) {
        self.recording.write(|| Record::ReplaceSource(id, source.name.clone()));
        self.engine.replace_source(id, source);
    }

    fn begin_frame(&mut self, elapsed: Duration) {
        self.engine.begin_frame(elapsed);
        self.tickets.begin_frame(&mut self.engine.planner);
        self.recording.flush();
    }

    pub fn start_recording(&mut self, output: Box<dyn Write + Send>) -> Result<()> {
        if self.mailbox.allowance.limits.is_some() {
            return Err(Error::LimitReached("a recording takes more; record without limits".into()));
        } else if self.recording.is_running() || !self.engine.store.is_empty() {
            return Err(Error::invalid("a recording starts once, before anything is added to the world"));
        }
        self.recording.start(output, &self.engine.settings, self.tickets.opened());
        // To a replay, host copies are like a queue of their own.
        let queueing = if self.engine.shares_uploads { self.engine.store.changes.queueing } else { Queueing::Own };
        self.recording.write(|| Record::Queueing(queueing));
        Ok(())
    }

    pub fn begin_stream_all(&mut self) {
        self.drop_cancelled_tickets();
        self.recording.write(|| Record::StreamAll);
        self.engine.begin_stream_all();
    }

    pub fn end_stream_all(&mut self, elapsed: Duration, timed_out: bool) -> LoadReport {
        self.settle_tickets();
        let (textures, [missing, over_budget, out_of_time, failed]) =
            (self.engine.end_stream_all(), Default::default());
        let mut report = LoadReport { elapsed, textures, timed_out, missing, over_budget, out_of_time, failed };
        for texture in self.engine.inspector().reports() {
            report.count_missing(&texture, self.engine.planner.entries[texture.texture.slot()].chain.as_deref());
        }
        report
    }
}

impl Subject for Dispatcher {
    fn history(&self) -> (&Stats, &VecDeque<Stats>) {
        self.engine.history()
    }

    fn reports(&self) -> Vec<TextureReport> {
        self.engine.inspector().reports()
    }

    fn uses_of(&self, texture: TextureId) -> Vec<(Use, Visibility)> {
        self.engine.planner.places.uses_of(texture)
    }

    fn tracked_names(&self) -> &[String] {
        self.engine.tracked_names()
    }

    fn track(&mut self, names: Vec<String>) {
        self.engine.track(names);
    }

    fn settings(&self) -> &Settings {
        &self.engine.settings
    }

    fn shares_uploads(&self) -> bool {
        self.engine.shares_uploads
    }

    fn change_settings(&mut self, settings: Settings) -> Result<()> {
        // As they were asked for, so that a replay in another pool has its own defaults.
        let asked = self.recording.is_running().then(|| settings.to_toml());
        self.engine.change_settings(settings)?;
        asked.into_iter().for_each(|text| self.recording.write(|| Record::Settings(text)));
        Ok(())
    }
}
