//! Who has which part of the pool: images, reservations, windows that are being cleared, and what waits to retire.
//!
//! A full reallocation copies the kept mips once and swaps the view once; resizing in place does both twice. So a
//! change takes a free range if one fits, and resizes in place otherwise.

mod defrag;
mod holds;
mod reservations;
mod retirement;
mod temporary;
#[cfg(test)]
mod tests;

use ash::vk;
use defrag::Allowance;
pub(super) use defrag::{Client, Defrag};
use holds::Holds;
pub(in crate::stream) use reservations::Answer;
use reservations::Reservations;
use retirement::Retirement;
pub(super) use retirement::{Cause, Horizon, Retired};
use temporary::Temporary;

use super::change::{Home, InPlace, Order, Placement, Purpose};
use super::textures::{Texture, Textures};
use crate::gpu::{Batch, ImageId, Queueing};
use crate::handle::{Key, grown};
use crate::pool::{Footprint, Pool, Range, Slot};
use crate::stream::backend::{Block, Capabilities, PoolBlocks};
use crate::stream::mailbox::SwapNumber;
use crate::{Bytes, Error, MemoryRange, Result};

const TEMPORARY_ALIGNMENT: Bytes = Bytes::kib(64);

/// Who holds a range of the main pool.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Owner {
    /// The current image of the texture with this index.
    Texture(u32),
    /// A change that is filling it, and whether that is a defragmenting move.
    Change {
        is_move: bool,
    },
    /// An image that only waits for its last frame or batch.
    Leaving,
    Reservation,
    /// An old image that the renderer keeps.
    Held,
}

impl Owner {
    /// Nothing that the engine does will free its range.
    pub fn is_pinned(self) -> bool {
        matches!(self, Self::Reservation | Self::Held)
    }
}

/// Why a change has no place. Nothing is left of the attempt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Refusal {
    NoRoom,
    /// It has to wait for the temporary region.
    TemporaryIsBusy,
    /// The window that was cleared for it will never do.
    WindowIsUseless,
}

/// What defrags have come to in one step.
#[derive(Default)]
pub(super) struct Advanced {
    pub starts: Vec<(Order, Placement)>,
    pub abandoned: Vec<Defrag>,
}

/// What a block of an elastic pool is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum BlockUse {
    Main,
    Temporary,
}

pub(in crate::stream) struct Residency {
    /// All of the pool but the temporary region.
    pool: Pool<Owner>,
    pub(super) temporary: Temporary,
    memory: PoolBlocks,
    /// The regions that are being emptied, to be given back.
    closing: Vec<Range>,
    /// What an elastic pool may grow to.
    pub(super) limit: Option<Bytes>,
    defrags: Vec<Defrag>,
    pub(super) allowance: Allowance,
    pub(super) retirement: Retirement,
    /// `None` unless images are lent.
    holds: Option<Holds>,
    reservations: Reservations,
    /// What textures take that no panic can free.
    pub(super) floors: Bytes,
    /// Goes up whenever a window may have become possible.
    epoch: u64,
    is_in_order: bool,
}

impl Residency {
    pub(super) fn new(capabilities: &Capabilities, temporary: Bytes) -> Result<Self> {
        let (mut regions, mut temporary_region) = (capabilities.regions.clone(), None);
        if let Some(last) = regions.last_mut() {
            let split = (last.start + last.size.saturating_sub(temporary)).align_down(TEMPORARY_ALIGNMENT);
            if split <= last.start {
                let reason = format!("leaves nothing of the pool's last block, {}", last.size);
                return Err(Error::setting("temporary_pool", reason));
            }
            temporary_region = Some(Range::between(split, last.end()));
            *last = Range::between(last.start, split);
        }
        Ok(Self {
            pool: Pool::new(&regions),
            temporary: Temporary::new(temporary_region),
            memory: capabilities.memory.clone(),
            closing: Vec::new(),
            limit: None,
            defrags: Vec::new(),
            allowance: Allowance::default(),
            retirement: Retirement::default(),
            holds: None,
            reservations: Reservations::default(),
            floors: Bytes::ZERO,
            epoch: 0,
            is_in_order: capabilities.queueing == Queueing::InOrder,
        })
    }

    pub(super) fn pool(&self) -> &Pool<Owner> {
        &self.pool
    }

    #[cfg(test)]
    pub(super) fn validate(&self) {
        self.pool.validate();
        self.temporary.pool.validate();
        self.reservations.validate();
        let mut claims: Vec<_> = self.defrags.iter().flat_map(Defrag::claims).chain(self.closing.clone()).collect();
        claims.sort_by_key(|claim| claim.start);
        assert_eq!(claims, self.pool.claims());
    }

    pub(super) fn reserved(&self) -> Bytes {
        self.reservations.bytes()
    }

    /// The device memory behind the pool.
    pub(super) fn allocated(&self) -> Bytes {
        self.memory.blocks.iter().map(|block| Bytes(block.size)).sum()
    }

    pub(super) fn free_block_number(&self) -> usize {
        self.memory.blocks.iter().position(|block| block.size == 0).unwrap_or(self.memory.blocks.len())
    }

    pub(super) fn add_block(&mut self, Block { region, memory }: Block, purpose: BlockUse) {
        *grown(&mut self.memory.blocks, region.start.block()) = memory;
        match purpose {
            BlockUse::Main => self.pool.add_region(region),
            BlockUse::Temporary => self.temporary = Temporary::new(Some(region)),
        }
        self.epoch += 1;
    }

    /// Takes a block out of the pool if nothing is left in it, and no work uses it.
    pub(super) fn remove_block_if_unused(&mut self, region: Range) -> bool {
        if !self.retirement.is_quiet(region) {
            return false;
        } else if self.temporary.pool.is_vacant(region) {
            self.temporary = Temporary::new(None);
        } else if self.pool.is_vacant(region) {
            self.reopen(region);
            self.pool.remove_region(region);
        } else {
            return false;
        }
        self.memory.blocks[region.start.block()] = MemoryRange::default();
        true
    }

    pub(super) fn closing(&self) -> &[Range] {
        &self.closing
    }

    /// Nothing more is placed in it. No defrag may have a claim there.
    pub(super) fn close(&mut self, region: Range) {
        self.pool.claim(region);
        self.closing.push(region);
    }

    pub(super) fn reopen(&mut self, region: Range) {
        self.closing.extract_if(.., |closing| *closing == region).for_each(|region| self.pool.unclaim(region));
        self.epoch += 1;
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(super) fn defrags(&self) -> &[Defrag] {
        &self.defrags
    }

    pub(super) fn is_clearing_for_panic(&self) -> bool {
        self.defrags.iter().any(|defrag| defrag.is_for_panic)
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.defrags.is_empty() && self.retirement.is_empty() && self.closing.is_empty() && !self.temporary.is_closing
    }

    /// Whether `needs`, which adds `extra` to what is counted, would not fit these blocks with no streaming mip.
    pub(super) fn is_hopeless(&self, needs: Footprint, extra: Bytes) -> bool {
        self.floors + self.reserved() + extra > self.pool.capacity() || !self.pool.fits_between(needs, Owner::is_pinned)
    }

    pub(super) fn begin_frame(&mut self, defrag_per_frame: Bytes) {
        self.allowance.begin_frame(defrag_per_frame);
        self.holds.iter_mut().for_each(Holds::begin_frame);
    }

    pub(super) fn place(&mut self, order: &Order, texture: &Texture) -> Result<Placement, Refusal> {
        let (needs, owner) =
            (texture.footprint(order.level), Owner::Change { is_move: order.purpose == Purpose::Move });
        let fresh = match order.window {
            Some(window) if window.lowest(needs).is_none() => return Err(Refusal::WindowIsUseless),
            Some(window) => self.pool.allocate_at(window, owner),
            None => self.pool.allocate(needs, owner),
        };
        if let Some(slot) = fresh {
            self.retirement.note_taken(self.pool.range(slot));
            return Ok(Placement { slot, range: self.pool.range(slot), in_place: None });
        }
        let Some((Home::Main(slot), loaded)) = texture.image().map(|image| (image.home, image.top)) else {
            return Err(Refusal::NoRoom);
        };
        let old_range = self.pool.range(slot);
        let range = order.window.or_else(|| self.pool.room_around(slot, needs));
        let range = range.filter(|range| range.overlaps(old_range)).ok_or(Refusal::NoRoom)?;

        // Only one that has found no other way may show fewer than the kept mips for a while.
        let kept = loaded.max(order.level);
        let end = if order.passes_through { texture.spec().target.shape.end() } else { kept.coarser() };
        let top = kept.until(end).find(|&level| self.temporary.could_hold(texture.footprint(level)));
        let top = top.ok_or(if order.window.is_some() { Refusal::WindowIsUseless } else { Refusal::NoRoom })?;
        if !self.pool.cover(slot, range) {
            return Err(Refusal::NoRoom);
        }
        let aside =
            self.temporary.allocate(texture.footprint(top)).inspect_err(|_| self.pool.resize(slot, old_range))?;
        let in_place = InPlace { old_range, top, slot: aside, range: self.temporary.pool.range(aside) };
        [range, in_place.range].into_iter().for_each(|taken| self.retirement.note_taken(taken));
        Ok(Placement { slot, range, in_place: Some(in_place) })
    }

    /// Takes back a placement whose change has not reached its commit point. `batch` may still write its images.
    pub(super) fn undo(&mut self, placement: Placement, [image, intermediate]: [Option<ImageId>; 2], batch: Batch) {
        let home = match placement.in_place {
            None => Some(Home::Main(placement.slot)),
            Some(InPlace { old_range, slot, .. }) => {
                self.pool.resize(placement.slot, old_range);
                self.retire(Retired {
                    image: intermediate,
                    home: Some(Home::Temporary(slot)),
                    batch,
                    ..Retired::default()
                });
                None
            }
        };
        self.retire(Retired { image, home, batch, cause: Cause::Cancelled, ..Retired::default() });
    }

    pub(super) fn set_owner(&mut self, slot: Slot, owner: Owner) {
        self.pool.set_owner(slot, owner);
        self.epoch += 1;
    }

    /// An in-place change no longer needs its old range.
    pub(super) fn trim(&mut self, slot: Slot, range: Range, passed: Horizon) {
        self.leave(self.pool.range(slot), passed);
        self.retirement.note_taken(range);
        self.pool.resize(slot, range);
        self.epoch += 1;
    }

    pub(super) fn retire(&mut self, retired: Retired) {
        if let Some(Home::Main(slot)) = retired.home {
            self.set_owner(slot, Owner::Leaving);
        }
        self.retirement.push(retired);
    }

    /// Frees the ranges that are `passed`, and gives the images that nothing uses any more, to be destroyed.
    pub(super) fn free_retired(&mut self, passed: Horizon, finished: Batch) -> Vec<ImageId> {
        for home in self.retirement.take_homes(passed, self.holds.as_ref()) {
            match home {
                Home::Main(slot) => {
                    self.leave(self.pool.range(slot), passed);
                    self.pool.free(slot);
                }
                Home::Temporary(slot) => {
                    self.leave(self.temporary.pool.range(slot), passed);
                    self.temporary.pool.free(slot);
                }
            }
        }
        let images = self.retirement.take_images(finished, self.holds.as_ref());
        self.answer_granted();
        images
    }

    fn leave(&mut self, range: Range, passed: Horizon) {
        if self.is_in_order {
            self.retirement.linger(range, passed);
        }
    }

    /// Grants it at once if a range is free. Otherwise it is pending.
    pub fn reserve(&mut self, key: Key, requirements: vk::MemoryRequirements, answer: Answer) -> Result<Footprint> {
        let needs = self.memory.reservation_footprint(requirements)?;
        let is_past = |limit| self.floors + self.reserved() + needs.size > limit;
        if self.limit.map_or_else(|| self.is_hopeless(needs, needs.size), is_past) {
            return Err(Error::OutOfMemory(needs.size));
        }
        self.reservations.add(key, needs, answer);
        self.try_to_grant(key);
        Ok(needs)
    }

    pub(super) fn reservation_lack(&self, key: Key) -> Option<Footprint> {
        self.reservations.lack(key)
    }

    /// Gives what it needs if it has no range afterwards.
    pub(super) fn try_to_grant(&mut self, key: Key) -> Option<Footprint> {
        let needs = self.reservations.lack(key)?;
        let quiet = self.pool.allocate_where(needs, Owner::Reservation, |range| self.retirement.is_quiet(range));
        let Some(slot) = quiet.or_else(|| self.pool.allocate(needs, Owner::Reservation)) else { return Some(needs) };
        self.grant(key, slot);
        None
    }

    fn grant(&mut self, key: Key, slot: Slot) {
        self.retirement.note_taken(self.pool.range(slot));
        self.reservations.place(key, slot);
        self.answer_granted();
    }

    /// The caller's work has no barrier before it, so it gets a range only when nothing else can be using it.
    fn answer_granted(&mut self) {
        self.reservations.answer(|slot| {
            let range = self.pool.range(slot);
            self.retirement.is_quiet(range).then(|| self.memory.locate(range))
        });
    }

    pub(super) fn refuse(&mut self, key: Key) {
        self.reservations.refuse(key);
    }

    /// Its range is free once the frames before `swap` have finished.
    pub(super) fn release(&mut self, key: Key, swap: SwapNumber) {
        if let Some(slot) = self.reservations.remove(key) {
            self.retire(Retired { home: Some(Home::Main(slot)), swap, ..Retired::default() });
        }
    }

    pub(super) fn open_defrag(&mut self, defrag: Defrag) {
        defrag.claims().for_each(|range| self.pool.claim(range));
        self.defrags.push(defrag);
    }

    pub(super) fn abandon_defrags(&mut self, which: impl Fn(&Defrag) -> bool) -> Vec<Defrag> {
        let abandoned: Vec<_> = self.defrags.extract_if(.., |defrag| which(defrag)).collect();
        abandoned.iter().flat_map(Defrag::claims).for_each(|range| self.pool.unclaim(range));
        self.epoch += abandoned.len() as u64;
        abandoned
    }

    /// Places the moves whose destinations are free, and then the clients. It begins a step's placements.
    pub(super) fn advance_defrags(&mut self, textures: &Textures, limits_moves: bool) -> Advanced {
        self.temporary.begin_step();
        let mut cleared = Advanced::default();
        for mut defrag in std::mem::take(&mut self.defrags) {
            match self.advance(&mut defrag, textures, limits_moves, &mut cleared.starts) {
                Ok(()) => self.pool.unclaim(defrag.window),
                Err(Refusal::WindowIsUseless) => {
                    defrag.claims().for_each(|range| self.pool.unclaim(range));
                    self.epoch += 1;
                    cleared.abandoned.push(defrag);
                }
                Err(Refusal::NoRoom | Refusal::TemporaryIsBusy) => self.defrags.push(defrag),
            }
        }
        cleared
    }

    fn advance(
        &mut self,
        defrag: &mut Defrag,
        textures: &Textures,
        limits_moves: bool,
        starts: &mut Vec<(Order, Placement)>,
    ) -> Result<(), Refusal> {
        let mut index = 0;
        while let Some(&order) = defrag.moves.get(index) {
            match self.place_promised(&order, textures, limits_moves) {
                Ok(placement) => {
                    order.window.into_iter().for_each(|window| self.pool.unclaim(window));
                    starts.push((defrag.moves.remove(index), placement));
                }
                Err(Refusal::WindowIsUseless) => return Err(Refusal::WindowIsUseless),
                Err(_) => index += 1,
            }
        }
        let mut take_window = || self.pool.allocate_at(defrag.window, Owner::Reservation).ok_or(Refusal::NoRoom);
        match defrag.client {
            _ if !defrag.moves.is_empty() => Err(Refusal::NoRoom),
            Client::Later(_) => take_window().map(|slot| self.pool.free(slot)),
            Client::Reservation(key) => take_window().map(|slot| self.grant(key, slot)),
            Client::Change(order) => {
                self.place_promised(&order, textures, limits_moves).map(|placement| starts.push((order, placement)))
            }
        }
    }

    fn place_promised(&mut self, order: &Order, textures: &Textures, limits_moves: bool) -> Result<Placement, Refusal> {
        let is_limited = limits_moves && order.purpose == Purpose::Move && !order.is_for_panic;
        let cost = order.window.filter(|_| is_limited).map(|window| window.size);
        if cost.is_some_and(|cost| !self.allowance.covers(cost)) {
            return Err(Refusal::NoRoom);
        }
        let placement = self.place(order, textures.get(order.texture).ok_or(Refusal::WindowIsUseless)?)?;
        self.allowance.spend(cost.unwrap_or_default());
        Ok(placement)
    }
}
