//! What passes between the caller's threads and the engine. Each lock here is held only to push or to swap.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use serde::{Deserialize, Serialize};

use super::ticket::{Prestream, Ticket};
use crate::gpu::Batch;
use crate::handle::{Key, Keys};
use crate::{
    Bounds, Error, Event, LevelId, Mip, Result, Source, Stats, TextureId, TextureOptions, TextureView, Use, UseId,
    View, Visibility,
};

/// Commands that fit without allocating. Past this many, the worker is woken even if no frame comes.
pub(super) const WARM_COMMANDS: usize = 8192;

/// A change to the world. Traces store these as they are, so variants and fields keep their order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Edit {
    /// One of the views of the next [`Edit::Frame`].
    View(View),
    /// With the game time since the frame before.
    Frame(Duration),
    RemoveTexture(TextureId),
    SetOptions(TextureId, TextureOptions),
    Force(TextureId, Duration),
    Request(TextureId, Option<Mip>),
    MarkRendered(TextureId),
    Feedback(TextureId, Mip),
    AddUse(UseId, Use),
    MoveUse(UseId, Bounds),
    RemoveUse(UseId),
    SetVisibility(UseId, Visibility),
    Boost(UseId, f32),
    AddLevel(LevelId, Vec<Use>),
    ShowLevel(LevelId, bool),
    RemoveLevel(LevelId),
    AddLocation([f32; 3], Duration),
    Release(Key),
}

pub(super) enum Command {
    Edit(Edit),
    AddTexture(Box<(TextureId, Source, TextureOptions)>),
    Prestream(Box<(Prestream, Duration, Ticket)>),
}

/// What the render thread knows of its frames.
#[derive(Clone, Copy, Default)]
pub(super) struct Pacing {
    /// No frame after `last_user` uses a view that the swaps up to this one replaced.
    pub swaps_taken: SwapNumber,
    pub last_user: u64,
    pub finished_frame: u64,
    pub update_time: Duration,
}

#[derive(Default)]
pub(super) struct Inbox {
    pub commands: Vec<Command>,
    pub pacing: Pacing,
    pub textures: Keys,
    pub uses: Keys,
    pub levels: Keys,
    pub reservations: Keys,
    pub group_names: Vec<String>,
}

/// Swaps are counted from 1, in the order in which they are published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SwapNumber(pub u64);

/// The views that the render thread has yet to take.
#[derive(Default)]
pub(super) struct Outbox {
    pub swaps: Vec<(TextureId, Option<TextureView>)>,
    pub last_swap: SwapNumber,
    /// Every view so far is complete once this batch is.
    pub batch: Batch,
}

#[derive(Default)]
pub(super) struct Mailbox {
    pub inbox: Mutex<Inbox>,
    pub outbox: Mutex<Outbox>,
    pub events: Mutex<VecDeque<Event>>,
    pub stats: Mutex<Stats>,
    pub signal: Arc<Signal>,
    /// Once set, the engine does nothing more, and every call gives this.
    pub failure: OnceLock<Error>,
}

impl Mailbox {
    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |error| Err(error.clone()))
    }

    /// Stops everything, and gives the error that did so first.
    pub fn fail(&self, error: Error) -> Error {
        let error = self.failure.get_or_init(|| error).clone();
        self.signal.raise();
        error
    }
}

/// Wakes whoever drives the engine.
#[derive(Default)]
pub(crate) struct Signal {
    state: Mutex<SignalState>,
    for_worker: Condvar,
    for_caller: Condvar,
}

#[derive(Default)]
struct SignalState {
    is_raised: bool,
    /// A blocking call drives the engine, so the worker sleeps on.
    caller_drives: bool,
}

impl Signal {
    pub fn raise(&self) {
        let mut state = self.state.lock();
        state.is_raised = true;
        let driver = if state.caller_drives { &self.for_caller } else { &self.for_worker };
        drop(state);
        driver.notify_one();
    }

    pub(super) fn set_caller_drives(&self, caller_drives: bool) {
        self.state.lock().caller_drives = caller_drives;
        self.raise();
    }

    pub(super) fn wait_as_worker(&self, timeout: Option<Duration>) {
        let mut state = self.state.lock();
        let sleeps = |state: &mut SignalState| !state.is_raised || state.caller_drives;
        match timeout {
            Some(timeout) => drop(self.for_worker.wait_while_for(&mut state, sleeps, timeout)),
            None => self.for_worker.wait_while(&mut state, sleeps),
        }
        self.for_worker.wait_while(&mut state, |state| state.caller_drives);
        state.is_raised = false;
    }

    pub(super) fn wait_as_caller(&self, timeout: Duration) {
        let mut state = self.state.lock();
        self.for_caller.wait_while_for(&mut state, |state| !state.is_raised, timeout);
        state.is_raised = false;
    }
}
