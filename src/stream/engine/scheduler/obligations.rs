//! What must succeed and has yet to start, in order of rank.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use crate::handle::Key;
use crate::plan::{Entry, Rank, Urgency};
use crate::stream::engine::residency::Client;
use crate::{GroupRole, TextureId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Reserve(Key),
    /// Loads the mips that are never dropped.
    Floor(TextureId),
}

/// Something that must succeed. It stays the same from plan to plan, so asking twice asks once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Obligation {
    pub rank: Rank,
    /// In its pack. Tails that are loaded in that order share their reads.
    place: usize,
    pub task: Task,
}

#[derive(Default)]
pub(in crate::stream::engine) struct Obligations(BTreeSet<Obligation>);

impl Obligations {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Forced textures, terrain and characters get theirs first.
    pub fn add_floor(&mut self, entry: &Entry, place: usize) {
        let decision = &entry.decision;
        let urgency = if decision.streams() { Urgency::Tail } else { Urgency::NonStreaming };
        let is_special = decision.is_protected() || decision.role == GroupRole::Character;
        let rank = if is_special { Rank::first_of(urgency) } else { Rank::of(urgency) };
        self.0.insert(Obligation { rank, place, task: Task::Floor(entry.id()) });
    }

    pub fn add_reservation(&mut self, key: Key) {
        self.0.insert(Obligation { rank: Rank::of(Urgency::Reservation), place: 0, task: Task::Reserve(key) });
    }

    /// For the client of a defragmentation that was abandoned. A texture is queued again when it is released.
    pub fn requeue(&mut self, client: Client) {
        if let Client::Reservation(key) = client {
            self.add_reservation(key);
        }
    }

    pub(super) fn remove(&mut self, obligation: &Obligation) {
        self.0.remove(obligation);
    }

    /// With `None`, the first.
    pub(super) fn after(&self, obligation: Option<Obligation>) -> Option<Obligation> {
        self.0.range((obligation.map_or(Unbounded, Excluded), Unbounded)).next().copied()
    }
}
