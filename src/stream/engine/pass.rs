//! What one pass of the scheduler is given to decide on, and the actions that it answers with.

use parking_lot::MutexGuard;

use super::change::{Order, Placement, Purpose, Underway};
use super::residency::{BlockUse, Client, Defrag, Refusal, Residency};
use super::textures::{Goal, Texture, Textures};
use crate::plan::tuning::{MOST_BLOCKING_CHANGES, MOST_CHANGES};
use crate::plan::{Entries, Entry, Rank, Urgency};
use crate::pool::Footprint;
use crate::settings::fixed;
use crate::{Bytes, Settings, TextureId};

pub(super) enum Action {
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

/// In the fixed mode, loads start only while their lists of pieces have room.
#[derive(Clone, Copy)]
pub(super) struct PieceAllowance {
    /// The least that pieces are cut to.
    pub size: Bytes,
    pub left: u64,
}

/// The loads that have bytes left to ask for.
#[derive(Clone, Copy, Default)]
pub(super) struct Backlog {
    loads: usize,
    bytes: Bytes,
}

impl Backlog {
    pub fn with(self, unread: Bytes) -> Self {
        Self { loads: self.loads + usize::from(unread > Bytes::ZERO), bytes: self.bytes + unread }
    }
}

pub(super) struct Pass<'a> {
    pub textures: &'a mut Textures,
    pub residency: MutexGuard<'a, Residency>,
    pub entries: &'a Entries,
    pub settings: &'a Settings,
    /// With the changes that this pass has started, and without those that it has cancelled.
    pub underway: Vec<Underway>,
    /// Of those, with the cancelled ones too.
    pub backlog: Backlog,
    /// A blocking call drives the engine, so no frames come and per-frame limits do not apply.
    pub is_blocking: bool,
    pub frame: u64,
    /// Loads start until this much is unread.
    pub read_ahead: Bytes,
    pub pieces: Option<PieceAllowance>,
    pub actions: Vec<Action>,
    /// The defrags that this pass has given up.
    pub abandoned: Vec<Client>,
    /// The next step has work that no completion will announce.
    pub wants_another_step: bool,
}

impl<'a> Pass<'a> {
    /// With nothing under way, between frames.
    pub fn new(
        textures: &'a mut Textures,
        residency: MutexGuard<'a, Residency>,
        entries: &'a Entries,
        settings: &'a Settings,
    ) -> Self {
        Self {
            textures,
            residency,
            entries,
            settings,
            underway: Vec::new(),
            backlog: Backlog::default(),
            is_blocking: false,
            frame: 0,
            read_ahead: settings.temporary(),
            pieces: None,
            actions: Vec::new(),
            abandoned: Vec::new(),
            wants_another_step: false,
        }
    }

    pub fn entry(&self, id: TextureId) -> &Entry {
        &self.entries[id.slot()]
    }

    /// A caller that reserves a range waits for the residency, so it is let in before anything that takes long.
    pub fn admit_reservations(&mut self) {
        MutexGuard::bump(&mut self.residency);
    }

    pub fn without_residency(&mut self, work: impl FnOnce()) {
        MutexGuard::unlocked(&mut self.residency, work);
    }

    pub fn has_defrag_for(&self, id: TextureId) -> bool {
        self.residency.defrags().iter().any(|defrag| defrag.is_for(id))
    }

    fn prompt_changes(&self) -> impl Iterator<Item = &Underway> {
        self.underway.iter().filter(|change| !change.is_slow)
    }

    /// Its change waits for a source that may never answer, so nothing can count on its memory.
    pub fn is_held_up(&self, texture: &Texture) -> bool {
        texture.goal().is_some() && self.underway.iter().any(|it| it.is_slow && it.order.texture == texture.id)
    }

    /// What the pool holds once the changes under way are done.
    pub fn committed(&self) -> Bytes {
        let totals = self.textures.totals();
        totals.streaming + totals.non_streaming + self.residency.reserved()
    }

    /// Waiting will change what the pool can do.
    pub fn is_in_motion(&self) -> bool {
        self.wants_another_step || self.prompt_changes().next().is_some() || !self.residency.defrags().is_empty()
    }

    /// What is less pressing leaves room for what is more so.
    pub fn admits_change(&self, urgency: Urgency) -> bool {
        let ahead = self.prompt_changes().filter(|change| change.order.rank.urgency <= urgency);
        // These are asked before every start, so a total answers where it can.
        self.underway.len() < MOST_CHANGES || ahead.count() < MOST_CHANGES
    }

    pub fn admits_load(&self, rank: Rank) -> bool {
        let ahead = self.prompt_changes().filter(|change| change.order.rank <= rank).map(|change| change.unread);
        let feeds_the_disk =
            self.is_blocking && self.backlog.loads < MOST_CHANGES && self.underway.len() < MOST_BLOCKING_CHANGES;
        self.pieces.is_none_or(|pieces| pieces.left > 0)
            && (feeds_the_disk || self.admits_change(rank.urgency))
            && (self.backlog.bytes <= self.read_ahead || ahead.sum::<Bytes>() <= self.read_ahead)
    }

    /// The bytes of the loads that wait for their windows, and that one of this rank would wait behind.
    pub fn promised(&self, rank: Rank) -> Bytes {
        let orders = self.residency.defrags().iter().filter_map(Defrag::client_order);
        let loads = orders.filter(|order| order.purpose == Purpose::Load && order.rank <= rank);
        loads.filter_map(|order| Some(self.textures.get(order.texture)?.bytes_to_read(order.level))).sum()
    }

    /// The range that `client` needs, and what it adds to the totals. A reservation counts from when it is asked for.
    pub fn needs_of(&self, client: Client) -> (Footprint, Bytes) {
        let needs = match client {
            Client::Change(Order { texture, level, .. }) => {
                self.textures.get(texture).map(|texture| (texture.footprint(level), texture.growth(level)))
            }
            Client::Reservation(key) => self.residency.reservation_lack(key).map(|needs| (needs, Bytes::ZERO)),
            Client::Later(_) => None,
        };
        needs.expect("only a client that has been refused asks")
    }

    /// In a range that is free now.
    pub fn start(&mut self, client: Client) -> Result<(), Refusal> {
        self.admit_reservations();
        match client {
            Client::Change(order) => {
                let Some(texture) = self.textures.get(order.texture) else { return Ok(()) };
                self.residency.place(&order, texture).map(|placement| self.begin(order, placement))
            }
            Client::Reservation(key) => self.residency.try_to_grant(key).map_or(Ok(()), |_| Err(Refusal::NoRoom)),
            Client::Later(_) => Ok(()),
        }
    }

    /// Starts the moves whose destinations are free, and the clients whose windows are.
    pub fn advance_defrags(&mut self) {
        let advanced = self.residency.advance_defrags(self.textures, !self.is_blocking);
        advanced.starts.into_iter().for_each(|(order, placement)| self.begin(order, placement));
        advanced.abandoned.iter().for_each(|defrag| self.release_promises(defrag));
    }

    fn begin(&mut self, order: Order, placement: Placement) {
        let mut order = Order { frame: self.frame, ..order };
        let (is_in_place, is_load) = (placement.in_place.is_some(), order.purpose == Purpose::Load);
        let texture = self.textures.get(order.texture);
        let unread = texture.filter(|_| is_load).map(|texture| texture.bytes_to_read(order.level)).unwrap_or_default();
        if let Some((pieces, texture)) = self.pieces.as_mut().zip(texture.filter(|_| is_load)) {
            order.pieces = texture.pieces_to_read(order.level, pieces.size) as u32;
            pieces.left = pieces.left.saturating_sub(u64::from(order.pieces) + fixed::PIECES_PER_LOAD);
        }
        let kept = texture.and_then(Texture::loaded).map(|loaded| loaded.max(order.level));
        if order.is_for_panic && placement.in_place.zip(kept).is_some_and(|(in_place, kept)| in_place.top > kept) {
            self.actions.push(Action::Panic { needed: placement.range.size, streams_out: true });
        }
        self.textures
            .set_goal(order.texture, Some(Goal { level: order.level, frees_its_range: !is_in_place && !is_load }));
        let range = placement.range;
        self.backlog = self.backlog.with(unread);
        self.underway.push(Underway { order, range, is_in_place, is_past_stopping: false, unread, is_slow: false });
        self.actions.push(Action::Start(order, placement));
    }

    /// True if there was one to cancel.
    pub fn cancel(&mut self, which: impl Fn(&Underway) -> bool) -> bool {
        let before = self.actions.len();
        let cancelled = self.underway.extract_if(.., |change| !change.is_past_stopping && which(change));
        self.actions.extend(cancelled.map(|change| Action::Cancel(change.order.texture)));
        self.wants_another_step |= self.actions.len() > before;
        self.actions.len() > before
    }

    /// Cancels background defrags, and the loads that need not succeed. True if there were any.
    pub fn cancel_optional_work(&mut self) -> bool {
        self.abandon(Defrag::is_optional)
            | self.cancel(|change| change.order.purpose == Purpose::Load && !change.order.rank.urgency.must_succeed())
    }

    /// Claims a defrag's ranges, and keeps its textures for it.
    pub fn open(&mut self, defrag: Defrag) {
        for order in defrag.orders() {
            self.textures.set_goal(order.texture, Some(Goal { level: order.level, frees_its_range: false }));
        }
        self.residency.open_defrag(defrag);
        self.wants_another_step = true;
    }

    /// True if there was one to abandon.
    pub fn abandon(&mut self, which: impl Fn(&Defrag) -> bool) -> bool {
        let abandoned = self.residency.abandon_defrags(which);
        abandoned.iter().for_each(|defrag| self.release_promises(defrag));
        !abandoned.is_empty()
    }

    fn release_promises(&mut self, defrag: &Defrag) {
        defrag.orders().for_each(|order| self.textures.set_goal(order.texture, None));
        self.abandoned.push(defrag.client);
        self.wants_another_step = true;
    }
}
