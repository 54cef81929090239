//! The one queue of all that waits, in order of rank.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use crate::handle::Key;
use crate::plan::{Rank, Urgency};
use crate::{Mip, TextureId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Reserve(Key),
    /// Loads the mips that are never dropped.
    Floor(TextureId),
    /// Drops what is not wanted.
    Evict(TextureId),
    /// Drops what a clamp forbids.
    Clamp(TextureId),
    Load {
        texture: TextureId,
        level: Mip,
        expires_in_ms: Option<u16>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Job {
    pub rank: Rank,
    pub task: Task,
}

impl Job {
    pub fn new(urgency: Urgency, task: Task) -> Self {
        Self { rank: Rank::of(urgency), task }
    }

    /// Ahead of every job of this urgency, and behind all that are more urgent.
    pub fn front_of(urgency: Urgency) -> Self {
        Self { rank: Rank::first(urgency), task: Task::Reserve(Key::default()) }
    }
}

/// Adding a job that is there already changes nothing.
#[derive(Default)]
pub(super) struct Queue(BTreeSet<Job>);

impl Queue {
    /// True if it is new.
    pub fn add(&mut self, job: Job) -> bool {
        self.0.insert(job)
    }

    pub fn remove(&mut self, job: &Job) {
        self.0.remove(job);
    }

    pub fn after(&self, job: &Job) -> Option<Job> {
        self.0.range((Excluded(job), Unbounded)).next().copied()
    }

    /// Whether a job that is more urgent than this waits.
    pub fn has_any_before(&self, urgency: Urgency) -> bool {
        self.0.first().is_some_and(|job| job.rank.urgency < urgency)
    }

    pub fn has_any_of(&self, urgency: Urgency) -> bool {
        self.after(&Job::front_of(urgency)).is_some_and(|job| job.rank.urgency == urgency)
    }

    /// Replaces all jobs of this urgency, and those that are less urgent.
    pub fn replace_from(&mut self, urgency: Urgency, jobs: impl IntoIterator<Item = Job>) {
        self.0.split_off(&Job::front_of(urgency));
        self.0.append(&mut jobs.into_iter().collect());
    }
}
