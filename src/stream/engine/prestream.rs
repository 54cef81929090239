//! Open prestreaming tickets.

use std::time::Duration;

use super::Engine;
use crate::plan::Seconds;
use crate::stream::trace::Record;
use crate::{Mip, Prestream, TextureId, Ticket, TicketStatus};

pub(super) struct OpenTicket {
    ticket: Ticket,
    textures: Vec<TextureId>,
    location: Option<[f32; 3]>,
    deadline: Seconds,
    /// Only a later cycle knows what it asks for.
    cycle: u64,
}

impl Engine {
    pub(super) fn prestream(&mut self, what: Prestream, duration: Duration, ticket: Ticket) {
        self.record(|| Record::Prestream(what.clone(), duration));
        let planner = &mut self.planner;
        let deadline = planner.now() + duration.as_secs_f64();
        let (textures, location) = match what {
            Prestream::Textures(textures) => (textures, None),
            Prestream::Uses(uses) => {
                (uses.into_iter().filter_map(|id| planner.places.texture_of(id, &mut planner.entries)).collect(), None)
            }
            Prestream::Location(position) => {
                planner.add_location(position, duration.as_secs_f64());
                (Vec::new(), Some(position))
            }
        };
        for &id in &textures {
            if let Some(entry) = planner.entry(id) {
                entry.forced_until = entry.forced_until.max(deadline);
            }
        }
        self.tickets.push(OpenTicket { ticket, textures, location, deadline, cycle: planner.cycles_begun });
    }

    pub(super) fn expire_tickets(&mut self) {
        let now = self.planner.now();
        for open in self.tickets.extract_if(.., |open| now > open.deadline) {
            let _ = open.ticket.0.set(TicketStatus::TimedOut);
        }
    }

    /// Call it when a cycle has just ended.
    pub(super) fn settle_tickets(&mut self) {
        let mut tickets = std::mem::take(&mut self.tickets);
        tickets.retain(|open| match self.status(open) {
            TicketStatus::Pending => true,
            status => open.ticket.0.set(status).is_err(),
        });
        self.tickets = tickets;
    }

    fn status(&self, open: &OpenTicket) -> TicketStatus {
        if self.planner.cycles_begun == open.cycle {
            return TicketStatus::Pending;
        }
        let around = open.location.map(|position| self.planner.needs_at(position, &self.settings)).unwrap_or_default();
        let mut status = TicketStatus::AllLoaded;
        for (id, level) in open.textures.iter().map(|&id| (id, Mip::FINEST)).chain(around) {
            let Some(texture) = self.texture(id) else { continue };
            let decision = &self.entry(id).decision;
            let has =
                |limit: Mip| texture.loaded().is_some_and(|loaded| loaded <= level.max(limit).min(decision.floor));
            if !has(decision.required) {
                if !has(decision.desired) && !texture.has_given_up() && !texture.is_stuck {
                    return TicketStatus::Pending;
                }
                status = TicketStatus::AllThatFitsLoaded;
            }
        }
        status
    }
}
