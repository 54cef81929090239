//! Prestreaming: what to load ahead of time, and how that went.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::{Bytes, TextureId, UseId, View};

/// What [`World::prestream`](crate::World::prestream) loads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Prestream {
    /// All mips of these textures.
    Textures(Vec<TextureId>),
    /// All mips of the textures that these uses draw: an object, say.
    Uses(Vec<UseId>),
    /// What the main camera would need at this position, whichever way it looks.
    Location([f32; 3]),
    /// What this camera would see, by its own size, projection and bias: the shot after a cut, say.
    View(View),
}

/// How prestreaming stands. Once it is not `Pending`, it stays as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TicketStatus {
    /// Mips are on their way.
    Pending,
    /// Everything has loaded.
    AllLoaded,
    /// All that the budget allows, and that can be read, has loaded.
    AllThatFitsLoaded,
    /// The time ran out first.
    TimedOut,
    /// [`Ticket::cancel`] came first.
    Cancelled,
}

/// How much of what a ticket asks for has loaded, in bytes of the pool.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The part of `total` that is resident, with what was there before.
    pub loaded: Bytes,
    /// All that it asks for, before the budget. It is zero until a plan has seen the ticket, and grows as headers come in.
    pub total: Bytes,
}

#[derive(Debug, Default)]
struct Standing {
    loaded: AtomicU64,
    total: AtomicU64,
    status: OnceLock<TicketStatus>,
    is_cancelled: AtomicBool,
}

/// Tells how a [`World::prestream`](crate::World::prestream) stands. Dropping it cancels nothing.
#[derive(Clone, Debug)]
pub struct Ticket(Arc<Standing>);

impl Ticket {
    pub(super) fn pending() -> Self {
        Self(Arc::default())
    }

    /// The status now. This does not wait.
    pub fn status(&self) -> TicketStatus {
        self.0.status.get().copied().unwrap_or(TicketStatus::Pending)
    }

    /// The progress, for a loading bar. This does not wait, and it moves on during a blocking call too.
    ///
    /// It stops when the status is no longer `Pending`. After [`TicketStatus::AllLoaded`] its two figures are equal.
    pub fn progress(&self) -> Progress {
        let [loaded, total] = [&self.0.loaded, &self.0.total].map(|bytes| Bytes(bytes.load(Ordering::Relaxed)));
        // The two may be of different counts.
        Progress { loaded: loaded.min(total), total }
    }

    pub(super) fn set_progress(&self, progress: Progress) {
        if self.status() == TicketStatus::Pending {
            self.0.total.store(progress.total.0, Ordering::Relaxed);
            self.0.loaded.store(progress.loaded.0, Ordering::Relaxed);
        }
    }

    /// Stops wanting what it asked for, from the next frame on, whether or not that has loaded. Other tickets and
    /// [`World::force`](crate::World::force) keep what they hold.
    pub fn cancel(&self) {
        self.settle(TicketStatus::Cancelled);
        self.0.is_cancelled.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.0.is_cancelled.load(Ordering::Relaxed)
    }

    /// Only the first status that is not `Pending` counts.
    pub(super) fn settle(&self, status: TicketStatus) {
        if status != TicketStatus::Pending {
            let _ = self.0.status.set(status);
        }
    }
}
