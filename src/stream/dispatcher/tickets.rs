//! Prestreaming: what each ticket holds, and how it stands.

use std::time::Duration;

use crate::plan::{Planner, Seconds, Vector, difference};
use crate::stream::engine::Prospect;
use crate::{Mip, Prestream, Settings, TextureId, Ticket, TicketStatus};

/// It lasts until its deadline, however soon its ticket is settled.
struct Hold {
    /// Holds are numbered from 0, for traces.
    number: u64,
    ticket: Ticket,
    textures: Vec<TextureId>,
    location: Option<Vector>,
    deadline: Seconds,
    /// Only a later cycle knows what it asks for.
    cycle: u64,
}

#[derive(Default)]
pub(super) struct Tickets {
    holds: Vec<Hold>,
    opened: u64,
}

impl Tickets {
    pub fn open(&mut self, what: Prestream, duration: Duration, ticket: Ticket, planner: &mut Planner) {
        let (textures, location) = match what {
            Prestream::Textures(textures) => (textures, None),
            Prestream::Uses(uses) => {
                (uses.into_iter().filter_map(|id| planner.places.texture_of(id, &mut planner.entries)).collect(), None)
            }
            Prestream::Location(position) => (Vec::new(), Some(position)),
        };
        let deadline = planner.now() + duration.as_secs_f64();
        let hold = Hold { number: self.opened, ticket, textures, location, deadline, cycle: planner.cycles_begun };
        hold.apply(planner);
        planner.hurry();
        self.opened += 1;
        self.holds.push(hold);
    }

    pub fn opened(&self) -> u64 {
        self.opened
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.holds.iter_mut().flat_map(|hold| &mut hold.location).for_each(|at| *at = difference(*at, to));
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
        ended.into_iter().map(|hold| hold.number).collect()
    }

    /// Call it when a cycle has just ended.
    pub fn settle(&self, planner: &Planner, settings: &Settings, prospect: impl Fn(TextureId) -> Option<Prospect>) {
        let is_due = |hold: &&Hold| hold.ticket.status() == TicketStatus::Pending && hold.cycle != planner.cycles_begun;
        for hold in self.holds.iter().filter(is_due) {
            hold.ticket.settle(hold.status(planner, settings, &prospect));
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

    fn status(
        &self,
        planner: &Planner,
        settings: &Settings,
        prospect: impl Fn(TextureId) -> Option<Prospect>,
    ) -> TicketStatus {
        if self.location.is_some() && planner.places.waiting() > 0 {
            return TicketStatus::Pending;
        }
        let around = self.location.map(|position| planner.needs_at(position, settings)).unwrap_or_default();
        let listed = self.textures.iter().map(|&id| (id, planner.entries[id.slot()].decision.required));
        let mut status = TicketStatus::AllLoaded;
        for (id, level) in listed.chain(around) {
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
