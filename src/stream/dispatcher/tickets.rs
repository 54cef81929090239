//! Prestreaming: what each ticket holds, and how it stands.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::plan::{Planner, Seconds, Vector, Viewpoint, difference};
use crate::stream::engine::Prospect;
use crate::stream::mailbox::NewTicket;
use crate::{Bytes, Mip, Prestream, Progress, Settings, TextureId, Ticket, TicketStatus};

/// A blocking call has no frames and few plans, so it counts the progress this often.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(10);

/// It lasts until its deadline, however soon its ticket is settled.
struct Hold {
    /// Holds are numbered from 0, for traces.
    number: u64,
    ticket: Ticket,
    /// What it counts as in the allowance.
    requests: u64,
    textures: Vec<TextureId>,
    location: Option<Viewpoint>,
    deadline: Seconds,
    /// Only a later cycle knows what it asks for.
    cycle: u64,
    /// The level that it needs of each texture, by the latest such cycle. `None` too once the ticket is settled.
    needs: Option<Vec<(TextureId, Mip)>>,
}

#[derive(Default)]
pub(super) struct Tickets {
    holds: Vec<Hold>,
    opened: u64,
    ended_requests: u64,
    next_progress_at: Duration,
}

impl Tickets {
    pub fn open(&mut self, NewTicket { what, duration, ticket, cost }: NewTicket, planner: &mut Planner) {
        let (mut textures, location) = match what {
            Prestream::Textures(textures) => (textures, None),
            Prestream::Uses(uses) => {
                let mut textures = BTreeSet::new();
                uses.into_iter().for_each(|id| textures.extend(planner.places.textures_of(id, &mut planner.entries)));
                (Vec::from_iter(textures), None)
            }
            Prestream::Location(position) => (Vec::new(), Some(Viewpoint::Around(position))),
            Prestream::View(view) => (Vec::new(), view.is_active().then_some(Viewpoint::Through(view))),
        };
        textures.sort_unstable();
        textures.dedup();
        textures.shrink_to_fit();
        let deadline = planner.now() + duration.as_secs_f64();
        let hold = Hold {
            number: self.opened,
            ticket,
            requests: cost.requests,
            textures,
            location,
            deadline,
            cycle: planner.cycles_begun,
            needs: None,
        };
        hold.apply(planner);
        planner.hurry();
        self.opened += 1;
        self.holds.push(hold);
    }

    pub fn opened(&self) -> u64 {
        self.opened
    }

    /// What the holds that have ended since the last call counted as.
    pub fn take_ended_requests(&mut self) -> u64 {
        std::mem::take(&mut self.ended_requests)
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.holds
            .iter_mut()
            .flat_map(|hold| &mut hold.location)
            .map(Viewpoint::position_mut)
            .for_each(|at| *at = difference(*at, to));
    }

    /// Ends the holds that were cancelled, and gives their numbers.
    pub fn drop_cancelled(&mut self, planner: &mut Planner) -> Vec<u64> {
        self.end(planner, |hold| hold.ticket.is_cancelled())
    }

    pub fn begin_frame(&mut self, planner: &mut Planner) {
        let (now, cycle) = (planner.now(), planner.cycles_begun);
        self.holds
            .iter()
            .filter(|hold| now > hold.deadline)
            .for_each(|hold| hold.ticket.settle(TicketStatus::TimedOut));
        // A location that is given for no time lasts for one cycle, like any other.
        self.end(planner, |hold| now >= hold.deadline && (hold.location.is_none() || hold.cycle != cycle));
        // Any of the uses that wait may be the nearest to a location.
        if self.holds.iter().any(|hold| hold.location.is_some() && hold.ticket.status() == TicketStatus::Pending) {
            planner.take_in_all_uses();
        }
    }

    fn end(&mut self, planner: &mut Planner, is_over: impl Fn(&Hold) -> bool) -> Vec<u64> {
        let ended: Vec<_> = self.holds.extract_if(.., |hold| is_over(hold)).collect();
        if !ended.is_empty() {
            for &id in ended.iter().flat_map(|hold| &hold.textures) {
                planner.entries.edit(id, |entry| entry.is_prestreamed = false);
            }
            planner.cameras.prestreamed.clear();
            self.holds.iter().for_each(|hold| hold.apply(planner));
        }
        ended.iter().for_each(|hold| hold.ticket.settle(TicketStatus::TimedOut));
        self.ended_requests += ended.iter().map(|hold| hold.requests).sum::<u64>();
        ended.into_iter().map(|hold| hold.number).collect()
    }

    /// Call it when a cycle has just ended.
    pub fn find_needs(&mut self, planner: &Planner, settings: &Settings) {
        for hold in &mut self.holds {
            let is_due = hold.ticket.status() == TicketStatus::Pending && hold.cycle != planner.cycles_begun;
            hold.needs = is_due.then(|| hold.find_needs(planner, settings)).flatten();
        }
    }

    /// Call it right after [`Self::find_needs`].
    pub fn settle(&self, planner: &Planner, prospect: impl Fn(TextureId) -> Option<Prospect>) {
        for hold in &self.holds {
            hold.report_progress(planner, &prospect);
            hold.ticket.settle(hold.status(planner, &prospect));
        }
    }

    pub fn report_progress(
        &mut self,
        now: Duration,
        planner: &Planner,
        prospect: impl Fn(TextureId) -> Option<Prospect>,
    ) {
        if now >= self.next_progress_at {
            self.next_progress_at = now + PROGRESS_INTERVAL;
            self.holds.iter().for_each(|hold| hold.report_progress(planner, &prospect));
        }
    }
}

impl Hold {
    fn apply(&self, planner: &mut Planner) {
        planner.cameras.prestreamed.extend(self.location);
        for &id in &self.textures {
            planner.entries.edit(id, |entry| entry.is_prestreamed = true);
        }
    }

    fn find_needs(&self, planner: &Planner, settings: &Settings) -> Option<Vec<(TextureId, Mip)>> {
        if self.location.is_some() && planner.places.waiting() > 0 {
            return None;
        }
        let around = self.location.map(|viewpoint| planner.needs_at(viewpoint, settings)).unwrap_or_default();
        let listed = self.textures.iter().map(|&id| (id, planner.entries[id.slot()].decision.required));
        let mut needs = Vec::with_capacity(listed.len() + around.len());
        needs.extend(listed.chain(around));
        Some(needs)
    }

    fn report_progress(&self, planner: &Planner, prospect: impl Fn(TextureId) -> Option<Prospect>) {
        let Some(needs) = &self.needs else { return };
        let mut progress = Progress::default();
        for &(id, level) in needs {
            let entry = &planner.entries[id.slot()];
            let Some((prospect, chain)) = prospect(id).zip(entry.chain.as_ref()) else { continue };
            let loaded = entry.loaded.filter(|_| prospect != Prospect::Replacement);
            progress.total += chain.bytes_from(level);
            progress.loaded += loaded.map_or(Bytes::ZERO, |loaded| chain.bytes_from(loaded.max(level)));
        }
        self.ticket.set_progress(progress);
    }

    fn status(&self, planner: &Planner, prospect: impl Fn(TextureId) -> Option<Prospect>) -> TicketStatus {
        let Some(needs) = &self.needs else { return TicketStatus::Pending };
        let mut status = TicketStatus::AllLoaded;
        for &(id, level) in needs {
            let (Some(prospect), entry) = (prospect(id), &planner.entries[id.slot()]) else { continue };
            if prospect == Prospect::Replacement {
                return TicketStatus::Pending;
            }
            let has = |level: Mip| entry.loaded.is_some_and(|loaded| loaded <= level);
            let is_about_to_lose_it = entry.decision.desired() > entry.decision.required.max(level);
            if has(level) && is_about_to_lose_it {
                status = TicketStatus::AllThatFitsLoaded;
            } else if !has(level) {
                // The cycle may have begun before it, or its use, was added.
                let has_its_share = entry.decision.required <= level && has(entry.decision.desired());
                if prospect == Prospect::Stalled || prospect == Prospect::Usual && !has_its_share {
                    return TicketStatus::Pending;
                }
                status = TicketStatus::AllThatFitsLoaded;
            }
        }
        status
    }
}
