//! Applies what the caller has sent.

use std::io::Write;
use std::time::Duration;

use super::Engine;
use crate::handle::UseKey;
use crate::stream::mailbox::{Command, Edit, WARM_COMMANDS};
use crate::stream::trace::{Record, Recorder};
use crate::{Error, IoBackend, Result, Settings, UseId};

impl Engine {
    pub fn take_commands(&mut self) {
        let mut commands = std::mem::take(&mut self.commands);
        let mut inbox = self.mailbox.inbox.lock();
        std::mem::swap(&mut inbox.commands, &mut commands);
        let pacing = inbox.pacing;
        drop(inbox);
        self.retirement.hear(pacing);
        self.meter.stats.update_ms = super::meter::millis(pacing.update_time);
        if commands.is_empty() {
            self.commands = commands;
            return;
        }

        let started = self.now();
        // Moves come in runs, so the clock is read at their ends only.
        let mut moving_since = None;
        for command in commands.drain(..).map(Some).chain([None]) {
            let is_move = matches!(command, Some(Command::Edit(Edit::MoveUse(..))));
            if is_move != moving_since.is_some() {
                let now = self.now();
                self.meter.stats.dynamic_uses_total_ms += super::meter::millis(now - moving_since.unwrap_or(now));
                moving_since = is_move.then_some(now);
            }
            match command {
                Some(Command::Edit(edit)) => {
                    if let Edit::Frame(_) = edit {
                        self.record_pace(pacing.last_user - pacing.finished_frame);
                    }
                    self.edit(edit);
                }
                Some(Command::AddTexture(texture)) => self.add_texture(texture.0, texture.1, texture.2),
                Some(Command::Prestream(prestream)) => self.prestream(prestream.0, prestream.1, prestream.2),
                None => {}
            }
        }
        commands.shrink_to(2 * WARM_COMMANDS);
        self.commands = commands;
        let elapsed = self.now() - started;
        self.meter.frame.data_update += elapsed;
        self.meter.stats.worker_total_ms += super::meter::millis(elapsed);
    }

    fn edit(&mut self, edit: Edit) {
        self.record(|| Record::Edit(edit.clone()));
        let planner = &mut self.planner;
        let (now, places, entries) = (planner.now(), &mut planner.places, &mut planner.entries);
        let mut change =
            |id, change: &dyn Fn(&mut crate::plan::Entry)| crate::plan::Entry::find(entries, id).map_or((), change);
        match edit {
            Edit::View(view) => self.views.push(view),
            Edit::Frame(elapsed) => self.begin_frame(elapsed),
            Edit::RemoveTexture(id) => self.remove_texture(id),
            Edit::SetOptions(id, options) => change(id, &|entry| entry.options = options),
            Edit::Force(id, duration) => change(id, &|entry| entry.forced_until = now + duration.as_secs_f64()),
            Edit::Request(id, level) => change(id, &|entry| entry.requested = level),
            Edit::MarkRendered(id) => change(id, &|entry| entry.rendered_at = now),
            Edit::Feedback(id, level) => change(id, &|entry| entry.hear_feedback(level, now)),
            Edit::AddUse(UseId(UseKey::Loose(key)), place) => places.add(key, &place, entries),
            Edit::RemoveUse(UseId(UseKey::Loose(key))) => places.remove(key, entries, now),
            Edit::AddUse(..) | Edit::RemoveUse(_) => unreachable!("a level's uses come and go with it"),
            Edit::MoveUse(id, bounds) => places.move_to(id, bounds, entries),
            Edit::SetVisibility(id, visibility) => places.set_visibility(id, visibility, entries),
            Edit::Boost(id, boost) => places.boost(id, boost),
            Edit::AddLevel(id, uses) => places.add_level(id.key, uses),
            Edit::ShowLevel(id, shown) => places.show_level(id.key, shown, entries),
            Edit::RemoveLevel(id) => places.remove_level(id.key, entries, now),
            Edit::AddLocation(position, duration) => planner.add_location(position, duration.as_secs_f64()),
            Edit::Release(key) => self.release(key),
        }
    }

    fn begin_frame(&mut self, elapsed: Duration) {
        self.end_frame_figures();
        self.planner.begin_frame(&self.views, elapsed.as_secs_f64(), &self.settings);
        self.views.clear();
        self.reads.begin_frame();
        self.defrag.begin_frame(self.settings.defrag_per_frame);
        self.follow_system_allowance();
        self.expire_tickets();
        if let Some(recorder) = &mut self.recorder {
            recorder.flush();
        }
    }

    pub fn change_settings(&mut self, settings: Settings) -> Result<()> {
        self.settings.validate_change(&settings)?;
        self.mailbox.inbox.lock().group_names = settings.groups.iter().map(|group| group.name.clone()).collect();
        self.record(|| Record::Settings(settings.to_toml()));
        self.settings = settings;
        Ok(())
    }

    pub fn start_recording(&mut self, output: Box<dyn Write + Send>) -> Result<()> {
        if self.recorder.is_some() || !self.textures.is_empty() || !self.panic.reservations.is_empty() {
            return Err(Error::invalid("a recording starts once, before anything is added to the world"));
        }
        self.recorder = Some(Recorder::new(output, &self.settings));
        Ok(())
    }

    pub fn stop_recording(&mut self) -> Result<()> {
        self.recorder.take().map_or(Ok(()), Recorder::finish)
    }

    /// A simulation's pace follows from its hardware, so it is not recorded.
    fn has_real_pace(&self) -> bool {
        self.meter.stats.io_backend != IoBackend::Simulated
    }

    pub(super) fn time_latest_batch(&mut self) {
        if self.has_real_pace()
            && !self.is_blocking
            && let Some(recorder) = &mut self.recorder
            && let Some(batch) = self.changes.iter().map(|change| change.batch).max()
            && batch > self.backend.finished_batch()
        {
            recorder.pace.batch_started(batch);
        }
    }

    fn record_pace(&mut self, frames_in_flight: u64) {
        if self.has_real_pace()
            && let Some(recorder) = &mut self.recorder
            && let Some(pace) = recorder.pace.begin_frame(self.backend.finished_batch(), frames_in_flight)
        {
            recorder.write(&Record::Pace(pace));
        }
    }

    pub(super) fn record(&mut self, record: impl FnOnce() -> Record) {
        if let Some(recorder) = &mut self.recorder {
            recorder.write(&record());
        }
    }
}
