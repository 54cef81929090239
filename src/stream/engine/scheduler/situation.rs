//! What one pass of the scheduler is given to decide on, and the actions that it answers with.

use crate::plan::{Entries, Entry, Rank, Urgency};
use crate::stream::engine::change::{Order, Placement, Purpose, Underway};
use crate::stream::engine::residency::{BlockUse, Clearing, Client, Refusal, Residency};
use crate::stream::engine::textures::{Goal, Texture, Textures};
use crate::{Bytes, Settings, TextureId};

const MOST_CHANGES: usize = 256;

pub(in crate::stream::engine) enum Action {
    Start(Order, Placement),
    Cancel(TextureId),
    /// No panic can make room for these bytes of the texture's floor.
    OutOfMemory(TextureId, Bytes),
    Panic {
        needed: Bytes,
        streams_out: bool,
    },
    TakeBlock(Bytes, BlockUse),
    /// The residency has let go of the block with this number.
    FreeBlock(usize),
    /// The pool has changed too much to wait for the next cycle.
    Replan,
}

pub(in crate::stream::engine) struct Situation<'a> {
    pub textures: &'a mut Textures,
    pub residency: &'a mut Residency,
    pub entries: &'a Entries,
    pub settings: &'a Settings,
    /// With the changes that this pass has started, and without those that it has cancelled.
    pub underway: Vec<Underway>,
    /// A blocking call drives the engine, so no frames come and per-frame limits do not apply.
    pub is_blocking: bool,
    pub frame: u64,
    /// Loads start until this much is unread.
    pub read_ahead: Bytes,
    pub actions: Vec<Action>,
    /// The clearings that this pass has given up.
    pub abandoned: Vec<Client>,
    /// The next step has work that no completion will announce.
    pub wants_another_step: bool,
}

impl<'a> Situation<'a> {
    /// With nothing under way, between frames.
    pub fn new(
        textures: &'a mut Textures,
        residency: &'a mut Residency,
        entries: &'a Entries,
        settings: &'a Settings,
    ) -> Self {
        Self {
            textures,
            residency,
            entries,
            settings,
            underway: Vec::new(),
            is_blocking: false,
            frame: 0,
            read_ahead: settings.temporary(),
            actions: Vec::new(),
            abandoned: Vec::new(),
            wants_another_step: false,
        }
    }

    pub(super) fn entry(&self, id: TextureId) -> &Entry {
        &self.entries[id.slot()]
    }

    fn prompt_changes(&self) -> impl Iterator<Item = &Underway> {
        self.underway.iter().filter(|change| !change.is_slow)
    }

    /// Its change waits for a source that may never answer, so nothing can count on its memory.
    pub(super) fn is_held_up(&self, texture: &Texture) -> bool {
        texture.goal().is_some() && self.underway.iter().any(|it| it.is_slow && it.order.texture == texture.id)
    }

    /// Waiting will change what the pool can do.
    pub(super) fn is_in_motion(&self) -> bool {
        self.wants_another_step || self.prompt_changes().next().is_some() || !self.residency.clearings().is_empty()
    }

    /// What is less pressing leaves room for what is more so.
    pub(super) fn admits_change(&self, urgency: Urgency) -> bool {
        self.prompt_changes().filter(|change| change.order.rank.urgency <= urgency).count() < MOST_CHANGES
    }

    /// The unread bytes that a load of this rank would wait behind.
    pub(super) fn backlog(&self, rank: Rank) -> Bytes {
        self.prompt_changes().filter(|change| change.order.rank <= rank).map(|change| change.unread).sum()
    }

    pub(super) fn start(&mut self, order: Order) -> Result<(), Refusal> {
        let placement = self.residency.place(&order, self.textures.get(order.texture).ok_or(Refusal::NoRoom)?)?;
        self.begin(order, placement);
        Ok(())
    }

    pub(super) fn begin(&mut self, order: Order, placement: Placement) {
        let order = Order { frame: self.frame, ..order };
        let (is_in_place, is_load) = (placement.in_place.is_some(), order.purpose == Purpose::Load);
        let texture = self.textures.get(order.texture);
        let unread = texture.filter(|_| is_load).map(|texture| texture.bytes_to_read(order.level)).unwrap_or_default();
        let kept = texture.and_then(Texture::loaded).map(|loaded| loaded.max(order.level));
        if placement.in_place.zip(kept).is_some_and(|(in_place, kept)| in_place.top > kept) {
            self.actions.push(Action::Panic { needed: placement.range.size, streams_out: true });
        }
        self.textures
            .set_goal(order.texture, Some(Goal { level: order.level, frees_its_range: !is_in_place && !is_load }));
        self.underway.push(Underway { order, is_in_place, is_past_stopping: false, unread, is_slow: false });
        self.actions.push(Action::Start(order, placement));
    }

    /// True if there was one to cancel.
    pub(super) fn cancel(&mut self, which: impl Fn(&Underway) -> bool) -> bool {
        let before = self.actions.len();
        let cancelled = self.underway.extract_if(.., |change| !change.is_past_stopping && which(change));
        self.actions.extend(cancelled.map(|change| Action::Cancel(change.order.texture)));
        self.wants_another_step |= self.actions.len() > before;
        self.actions.len() > before
    }

    /// Cancels background clearings, and the loads that need not succeed. True if there were any.
    pub(super) fn cancel_optional_work(&mut self) -> bool {
        self.abandon(Clearing::is_optional)
            | self.cancel(|change| change.order.purpose == Purpose::Load && !change.order.rank.urgency.must_succeed())
    }

    /// Claims a clearing's ranges, and keeps its textures for it.
    pub(super) fn open(&mut self, clearing: Clearing) {
        for order in clearing.orders() {
            self.textures.set_goal(order.texture, Some(Goal { level: order.level, frees_its_range: false }));
        }
        self.residency.open_clearing(clearing);
        self.wants_another_step = true;
    }

    /// True if there was one to abandon.
    pub(super) fn abandon(&mut self, which: impl Fn(&Clearing) -> bool) -> bool {
        let abandoned = self.residency.abandon_clearings(which);
        abandoned.iter().for_each(|clearing| self.release_promises(clearing));
        !abandoned.is_empty()
    }

    pub(super) fn release_promises(&mut self, clearing: &Clearing) {
        clearing.orders().for_each(|order| self.textures.set_goal(order.texture, None));
        self.abandoned.push(clearing.client);
        self.wants_another_step = true;
    }
}
