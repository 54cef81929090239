//! Prestreaming: what to load ahead of time, and how that went.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::{TextureId, UseId};

/// What [`World::prestream`](crate::World::prestream) loads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Prestream {
    /// All mips of these textures.
    Textures(Vec<TextureId>),
    /// All mips of the textures that these uses draw: an object, say.
    Uses(Vec<UseId>),
    /// What a camera at this position would need, whichever way it looks.
    Location([f32; 3]),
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

#[derive(Debug, Default)]
struct Standing {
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
