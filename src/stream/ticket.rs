//! Prestreaming: what to load ahead of time, and how that went.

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
}

/// Tells how a [`World::prestream`](crate::World::prestream) stands. Dropping it cancels nothing.
#[derive(Clone, Debug)]
pub struct Ticket(pub(super) Arc<OnceLock<TicketStatus>>);

impl Ticket {
    pub(super) fn pending() -> Self {
        Self(Arc::default())
    }

    /// The status now. This does not wait.
    pub fn status(&self) -> TicketStatus {
        self.0.get().copied().unwrap_or(TicketStatus::Pending)
    }
}
