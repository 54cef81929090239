//! What passes between the caller's threads and the engine. No lock here is ever taken by a worker.

mod allowance;
mod inbox;
mod moves;
mod signal;
mod view;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use allowance::Allowance;
use crossbeam_queue::{ArrayQueue, SegQueue};
use inbox::Inbox;
pub(super) use inbox::{MOST_COMMANDS, WARM_COMMANDS};
pub(super) use moves::MOVES_AT_ONCE;
use moves::{Move, MoveLists};
use parking_lot::Mutex;
pub(crate) use signal::Signal;
pub(super) use view::PlainView;

use super::ticket::{Prestream, Ticket};
use crate::gpu::{Batch, ImageId};
use crate::handle::{Key, Keys};
use crate::plan::COUNTED_LEVELS;
use crate::pool::Footprint;
use crate::settings::{Counts, fixed};
use crate::source::Swizzle;
use crate::{
    Bounds, Error, Event, GameFrame, LevelId, MaterialId, Mip, Projection, Result, Source, Stats, TextureId,
    TextureOptions, TextureView, Use, UseId, View, Visibility,
};

const MOST_EVENTS: usize = 1024;

/// A change to the world.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    /// One of the views of the next [`Edit::Frame`].
    View(PlainView),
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
    AddMap(LevelId, Vec<Use>),
    ShowMap(LevelId, bool),
    RemoveMap(LevelId),
    AddLocation([f32; 3], Duration),
    Release(Key),
    /// Of the view before it, unless that is [`Projection::Perspective`].
    Projection(Projection),
    ShiftOrigin([f32; 3]),
    /// [`Edit::Feedback`], with how many pixels wanted each level.
    CountedFeedback(TextureId, Mip, [u32; COUNTED_LEVELS]),
    /// Of the view before it, unless that is trilinear.
    Anisotropy(f32),
    /// With each texture's UV scale.
    AddMaterial(MaterialId, Vec<(TextureId, f32)>),
    RemoveMaterial(MaterialId),
}

impl Edit {
    pub fn of_view(view: &View) -> impl Iterator<Item = Self> + use<> {
        let projection = (view.projection != Projection::Perspective).then_some(Self::Projection(view.projection));
        let anisotropy = (view.anisotropy > 1.0).then_some(Self::Anisotropy(view.anisotropy));
        [Self::View(PlainView::from(*view))].into_iter().chain(projection).chain(anisotropy)
    }
}

pub(super) struct NewTexture {
    pub id: TextureId,
    pub source: Source,
    pub options: TextureOptions,
    pub user_value: u64,
}

pub(super) struct NewTicket {
    pub what: Prestream,
    pub duration: Duration,
    pub ticket: Ticket,
    /// What it counts as until it ends.
    pub cost: Counts,
}

pub(super) enum Command {
    Edit(Edit),
    /// An [`Edit::MoveUse`] for each, in one of [`Mailbox::move_lists`].
    Moves(Vec<Move>),
    AddUses(Vec<(UseId, Use)>),
    RemoveUses(Vec<UseId>),
    /// The edits of places that follow belong to this frame.
    BeginFrame(GameFrame),
    /// The next [`Edit::Frame`] draws this one. Without it, that draws the latest.
    DrawFrame(GameFrame),
    AddTexture(Box<NewTexture>),
    ReplaceSource(Box<(TextureId, Source)>),
    Prestream(Box<NewTicket>),
    /// The residency knows of it already, and may have granted it.
    Reserved(Key, Footprint),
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

impl Pacing {
    pub fn frames_in_flight(self) -> u64 {
        self.last_user - self.finished_frame
    }
}

/// The handles that are live, for callers to check theirs against.
#[derive(Default)]
pub(super) struct Handles {
    pub textures: Keys,
    pub uses: Keys,
    pub maps: Keys,
    pub materials: Keys,
    pub reservations: Keys,
    pub game_frames: u64,
    pub group_names: Vec<String>,
}

/// Swaps are counted from 1, in the order in which they are published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SwapNumber(pub u64);

/// A texture's new view, or its removal. With neither it marks a moment: what the engine gave up then is free once
/// the frames before the swap have finished.
pub(super) struct Swap {
    pub view: Option<(TextureId, Option<TextureView>)>,
    /// What a loan of the view needs.
    pub image: Option<(ImageId, Swizzle)>,
    /// The batch that completed the view.
    pub batch: Batch,
    /// The batch that the graphics queue must have had before a frame takes it.
    pub after: Batch,
}

/// A value that one thread replaces and others read, where only the latest matters.
pub(super) struct Latest<T>(ArrayQueue<T>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        // With slots to spare, neither side finds the other in the slot that it wants.
        Self(ArrayQueue::new(4))
    }
}

impl<T> Latest<T> {
    pub fn set(&self, value: T) {
        self.0.force_push(value);
    }

    /// `None` if it has not been set since it was last taken.
    pub fn take(&self) -> Option<T> {
        (0..self.0.len()).map_while(|_| self.0.pop()).last()
    }
}

pub(super) struct Mailbox {
    pub handles: Mutex<Handles>,
    pub allowance: Allowance,
    pub inbox: Inbox<Command>,
    pub move_lists: MoveLists,
    pub pacing: Latest<Pacing>,
    pub swaps: SegQueue<Swap>,
    pub events: ArrayQueue<Event>,
    pub new_stats: Latest<Stats>,
    taken_stats: Mutex<Stats>,
    pub signal: Arc<Signal>,
    /// Once set, the engine does nothing more, and every call gives this.
    failure: OnceLock<Error>,
}

impl Mailbox {
    /// `limits` are those of the fixed mode.
    pub fn new(limits: Option<Counts>) -> Self {
        Self {
            handles: Mutex::default(),
            allowance: Allowance::new(limits),
            inbox: Inbox::new(limits.map_or(MOST_COMMANDS, |_| WARM_COMMANDS + fixed::OVERFLOW)),
            move_lists: MoveLists::default(),
            pacing: Latest::default(),
            swaps: SegQueue::new(),
            events: ArrayQueue::new(MOST_EVENTS),
            new_stats: Latest::default(),
            taken_stats: Mutex::default(),
            signal: Arc::default(),
            failure: OnceLock::new(),
        }
    }

    pub fn stats(&self) -> Stats {
        let mut taken = self.taken_stats.lock();
        if let Some(newer) = self.new_stats.take() {
            *taken = newer;
        }
        taken.clone()
    }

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

const _: () = assert!(size_of::<Command>() <= 64, "a command fits a cache line");
