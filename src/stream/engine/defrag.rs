//! Incremental defragmentation: clears a window for a request that waits, and rests when none does.

use super::change::{Image, Purpose};
use super::panic::Client;
use super::start::{Order, Refusal};
use super::{Engine, Owner};
use crate::handle::Key;
use crate::pool::{Clearing, Footprint, Occupant, Range, Slot};
use crate::{Bytes, Mip, TextureId};

const MOST_CLEARINGS: usize = 16;
const PLANS_PER_STEP: u32 = 2;
/// For this many frames a request waits for evictions to free a range, before anything is moved for it.
const PATIENCE: u32 = 6;

/// What a window is cleared for.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    Change(Order),
    Reservation(Key),
}

/// A claimed window, and the moves out of it that have yet to start. Their textures are headed for them.
pub(super) struct OpenClearing {
    goal: Goal,
    window: Range,
    moves: Vec<Order>,
    /// It serves a panic, so the per-frame limit does not apply.
    is_panic: bool,
}

impl OpenClearing {
    pub fn is_for(&self, id: TextureId) -> bool {
        matches!(self.goal, Goal::Change(order) if order.texture == id)
    }

    /// A panic is better off without it: it frees nothing.
    pub fn is_optional(&self) -> bool {
        !self.is_panic && matches!(self.goal, Goal::Change(order) if order.purpose != Purpose::Shrink)
    }

    pub fn is_for_reservation(&self, key: Key) -> bool {
        matches!(self.goal, Goal::Reservation(own) if own == key)
    }

    pub fn involves(&self, id: TextureId) -> bool {
        self.is_for(id) || self.moves.iter().any(|order| order.texture == id)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Room {
    /// A clearing will start the change.
    Promised,
    Later,
    /// No range can be cleared, and nothing is under way that could change that.
    None,
}

#[derive(Default)]
pub(super) struct Defrag {
    clearings: Vec<OpenClearing>,
    /// What may still be moved this frame. One large image can take it below zero, for later frames to pay off.
    allowance: i64,
    /// The smallest size for which no window was found since the pool last changed.
    hopeless: Option<Bytes>,
    plans_left: u32,
    frames_waited: Option<u32>,
}

impl Defrag {
    pub fn is_idle(&self) -> bool {
        self.clearings.is_empty()
    }

    pub fn begin_frame(&mut self, per_frame: Bytes) {
        let per_frame = per_frame.min(Bytes::LIMIT).0 as i64;
        self.allowance = (self.allowance + per_frame).min(per_frame);
        self.frames_waited = self.frames_waited.map(|frames| frames.saturating_add(1));
    }

    pub fn begin_step(&mut self) {
        self.plans_left = PLANS_PER_STEP;
    }

    pub fn pool_changed(&mut self) {
        self.hopeless = None;
    }

    /// The changes that windows are being cleared for.
    pub fn orders(&self) -> impl Iterator<Item = Order> {
        self.clearings
            .iter()
            .filter_map(|clearing| if let Goal::Change(order) = clearing.goal { Some(order) } else { None })
    }
}

impl Engine {
    /// Makes room in the background for a change that found none.
    pub(super) fn make_room(&mut self, order: Order) -> Room {
        let needs = self.texture_mut(order.texture).footprint(order.level);
        let is_load = order.purpose == Purpose::Load;
        let is_patient = self.is_freeing() && *self.defrag.frames_waited.get_or_insert(0) < PATIENCE;
        if !self.is_freeing() {
            self.defrag.frames_waited = None;
        }
        if is_load && (is_patient || self.defrag.clearings.len() >= MOST_CLEARINGS) {
            return Room::Later;
        }
        let is_in_motion = !self.changes.is_empty() || !self.defrag.is_idle();
        if !is_load || !is_in_motion || self.defrag.hopeless.is_none_or(|size| needs.size < size) {
            if is_load && is_in_motion && self.defrag.plans_left == 0 {
                return Room::Later;
            }
            self.defrag.plans_left = self.defrag.plans_left.saturating_sub(1);
            if self.clear_window(Goal::Change(order), needs, self.panic.is_active()).is_some() {
                return Room::Promised;
            }
            self.defrag.hopeless = Some(needs.size);
        }
        if is_in_motion {
            return Room::Later;
        }
        // Cached mips outside any window are free space that no plan can count on, so they go first.
        let has_surplus =
            !self.queue.surplus.get_or_insert_with(|| crate::plan::surplus(&self.planner.entries)).is_empty();
        if is_load && (has_surplus || self.slide_aside(needs, false)) {
            if has_surplus && self.queue.debt == Bytes::ZERO {
                self.queue.debt = needs.size;
                self.queue.needs_another_step(&self.mailbox);
            }
            return Room::Later;
        }
        self.texture_mut(order.texture).is_stuck = true;
        Room::None
    }

    /// The level that a texture would move at: without the mips that it only caches.
    fn moving_level(&self, index: u32) -> Option<(TextureId, Mip)> {
        let texture = self.textures[index as usize].as_ref()?;
        let level = texture.loaded()?.max(self.entry(texture.id).decision.desired);
        let is_free_to_move =
            texture.heading.is_none() && (texture.trouble.is_none() || !texture.backs_off(false, self.now()));
        is_free_to_move.then_some((texture.id, level))
    }

    fn moving_footprint(&self, owner: Owner) -> Option<(TextureId, Footprint)> {
        let Owner::Texture(index) = owner else { return None };
        let (id, level) = self.moving_level(index)?;
        Some((id, self.texture(id)?.footprint(level)))
    }

    fn occupant(&self, owner: Owner) -> Occupant {
        match owner {
            Owner::Leaving => Occupant::Leaving,
            _ => self.moving_footprint(owner).map_or(Occupant::Fixed, |(_, needs)| Occupant::Movable(needs)),
        }
    }

    /// Plans and claims a window. Gives the number of images that will move for it.
    pub(super) fn clear_window(&mut self, goal: Goal, needs: Footprint, is_panic: bool) -> Option<usize> {
        let (mut own, mut client) = (None, None);
        let mut ways: &[bool] = &[false];
        if let Goal::Change(Order { texture: id, level, .. }) = goal {
            let texture = self.texture(id)?;
            (own, client) = (texture.image.and_then(Image::slot), Some(Owner::Texture(id.index())));
            // A window over its own range needs an intermediate. One that is too large costs a second read.
            if let Some(kept) = texture.loaded().map(|loaded| loaded.max(level)) {
                let smallest = texture.footprint(Mip(texture.profile().target.shape.levels - 1));
                ways = match self.fits_temporary(texture.footprint(kept)) {
                    true => &[true],
                    false if self.fits_temporary(smallest) && !texture.backs_off(true, self.now()) => &[false, true],
                    false => &[false],
                };
            }
        }
        let occupant = |owner| if Some(owner) == client { Occupant::Fixed } else { self.occupant(owner) };
        let plan = |own: Option<Slot>| self.pool.plan_clearing(needs, own, occupant);
        let clearing = ways.iter().find_map(|&overlaps_own| plan(own.filter(|_| overlaps_own)))?;
        let moves = clearing.moves.len();
        self.open_clearing(goal, clearing, is_panic);
        Some(moves)
    }

    /// Slides one large image aside, so that a later plan for `needs` can succeed.
    pub(super) fn slide_aside(&mut self, needs: Footprint, is_panic: bool) -> bool {
        let cost = |owner| {
            let (id, footprint) = self.moving_footprint(owner)?;
            let texture = self.texture(id)?;
            let floor = texture.footprint(self.entry(id).decision.floor);
            let may_read_again = self.fits_temporary(floor) && texture.trouble.is_none();
            if self.fits_temporary(footprint) { Some(0) } else { may_read_again.then_some(1) }
        };
        let slide = self.pool.plan_slide(needs, |owner| self.occupant(owner), cost);
        let Some((order, clearing)) =
            slide.and_then(|(owner, clearing)| Some((self.move_order(owner, clearing.window)?, clearing)))
        else {
            return false;
        };
        self.open_clearing(Goal::Change(order), clearing, is_panic);
        true
    }

    fn move_order(&self, owner: Owner, window: Range) -> Option<Order> {
        let Owner::Texture(index) = owner else { return None };
        let (texture, level) = self.moving_level(index)?;
        Some(Order { texture, level, purpose: Purpose::Move, urgent: true, window: Some(window) })
    }

    fn open_clearing(&mut self, goal: Goal, clearing: Clearing<Owner>, is_panic: bool) {
        let window = clearing.window;
        // The last to be planned wait for nothing, and the others for them.
        let moves: Vec<_> = clearing.moves.iter().rev().filter_map(|&(owner, to)| self.move_order(owner, to)).collect();
        let goal =
            if let Goal::Change(order) = goal { Goal::Change(Order { window: Some(window), ..order }) } else { goal };
        let clearing = OpenClearing { goal, window, moves, is_panic };
        self.set_promises(&clearing, true);
        self.defrag.clearings.push(clearing);
        self.queue.needs_another_step(&self.mailbox);
    }

    /// Claims a clearing's ranges and heads its textures for them, or takes all that back.
    fn set_promises(&mut self, clearing: &OpenClearing, promised: bool) {
        let goal = if let Goal::Change(order) = clearing.goal { Some(order) } else { None };
        for order in clearing.moves.iter().chain(&goal) {
            self.set_heading(order.texture, promised.then_some(order.level));
        }
        for range in clearing.moves.iter().filter_map(|order| order.window).chain([clearing.window]) {
            if promised { self.pool.claim(range) } else { self.pool.unclaim(range) }
        }
    }

    pub(super) fn abandon_clearings(&mut self, which: impl Fn(&OpenClearing) -> bool) {
        for clearing in self.defrag.clearings.extract_if(.., |clearing| which(clearing)).collect::<Vec<_>>() {
            self.abandon(&clearing);
        }
    }

    fn abandon(&mut self, clearing: &OpenClearing) {
        self.set_promises(clearing, false);
        self.defrag.pool_changed();
        self.queue.has_unplanned = true;
        if let Goal::Reservation(key) = clearing.goal {
            self.panic.enqueue(Client::Reservation(key));
        }
        self.queue.needs_another_step(&self.mailbox);
    }

    pub(super) fn run_clearings(&mut self) {
        let mut clearings = std::mem::take(&mut self.defrag.clearings);
        clearings.retain_mut(|clearing| match self.run_clearing(clearing) {
            Ok(()) => {
                self.pool.unclaim(clearing.window);
                // A panic may have been waiting for it.
                self.queue.needs_another_step(&self.mailbox);
                false
            }
            Err(Refusal::Failed) => {
                self.abandon(clearing);
                false
            }
            Err(_) => true,
        });
        self.defrag.clearings = clearings;
    }

    /// Starts the moves whose destinations are free, and then the goal.
    fn run_clearing(&mut self, clearing: &mut OpenClearing) -> Result<(), Refusal> {
        let mut index = 0;
        while let Some(&order) = clearing.moves.get(index) {
            match self.start_promised(order, clearing.is_panic) {
                Ok(()) => {
                    order.window.into_iter().for_each(|window| self.pool.unclaim(window));
                    clearing.moves.remove(index);
                }
                Err(Refusal::NoRoom | Refusal::Later) => index += 1,
                Err(refusal) => return Err(refusal),
            }
        }
        match clearing.goal {
            _ if !clearing.moves.is_empty() => Err(Refusal::Later),
            Goal::Change(order) => self.start_promised(order, clearing.is_panic),
            Goal::Reservation(key) => {
                let slot = self.pool.allocate_at(clearing.window, Owner::Reservation).ok_or(Refusal::NoRoom)?;
                self.grant(key, slot);
                Ok(())
            }
        }
    }

    fn start_promised(&mut self, order: Order, is_panic: bool) -> Result<(), Refusal> {
        let is_limited = order.purpose == Purpose::Move && !is_panic && !self.is_blocking;
        let size = order.window.map_or(0, |window| window.size.0 as i64);
        let is_full = self.defrag.allowance >= self.settings.defrag_per_frame.min(Bytes::LIMIT).0 as i64;
        if is_limited && size > self.defrag.allowance && !is_full {
            return Err(Refusal::Full);
        }
        self.start(order)?;
        self.defrag.allowance -= if is_limited { size } else { 0 };
        Ok(())
    }
}
