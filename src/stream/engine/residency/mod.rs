//! Who has which part of the pool: images, reservations, windows that are being cleared, and what waits to retire.
//!
//! A full reallocation copies the kept mips once and swaps the view once; resizing in place does both twice. So a
//! change takes a free range if one fits, and resizes in place otherwise.

mod defrag;
mod retirement;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use ash::vk;
use defrag::Allowance;
pub(super) use defrag::{Clearing, Client};
use retirement::Retirement;
pub(super) use retirement::{Cause, Retired};

use super::change::{Home, InPlace, Order, Placement, Purpose};
use super::textures::{Texture, Textures};
use crate::gpu::{Batch, ImageId};
use crate::handle::Key;
use crate::pool::{Footprint, Pool, Range, Slot};
use crate::stream::backend::{Capabilities, PoolBlocks};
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

/// What clearings have come to in one step.
#[derive(Default)]
pub(super) struct Cleared {
    pub starts: Vec<(Order, Placement)>,
    pub abandoned: Vec<Clearing>,
}

pub(in crate::stream) type Answer = Arc<OnceLock<Result<MemoryRange>>>;

struct Reserved {
    needs: Footprint,
    slot: Option<Slot>,
    answer: Answer,
}

pub(in crate::stream) struct Residency {
    /// All of the pool but the temporary region, which holds the intermediate images.
    pool: Pool<Owner>,
    temporary: Pool<()>,
    temporary_region: Range,
    /// In this step a change has been refused the region, so those behind it must not keep it busy.
    temporary_is_awaited: bool,
    memory: PoolBlocks,
    clearings: Vec<Clearing>,
    allowance: Allowance,
    pub(super) retirement: Retirement,
    reservations: BTreeMap<Key, Reserved>,
    /// Pending ones too.
    reserved: Bytes,
    /// What textures take that no panic can free.
    pub(super) floors: Bytes,
    /// Goes up whenever a window may have become possible.
    epoch: u64,
}

impl Residency {
    pub(super) fn new(capabilities: &Capabilities, temporary: Bytes) -> Result<Self> {
        let mut regions = capabilities.regions.clone();
        let last = regions.pop().unwrap_or_default();
        let split = (last.start + last.size.saturating_sub(temporary)).align_down(TEMPORARY_ALIGNMENT);
        if split <= last.start {
            let reason = format!("leaves nothing of the pool's last block, {}", last.size);
            return Err(Error::setting("temporary_pool", reason));
        }
        regions.push(Range::between(last.start, split));
        let temporary_region = Range::between(split, last.end());
        Ok(Self {
            pool: Pool::new(&regions),
            temporary: Pool::new(&[temporary_region]),
            temporary_region,
            temporary_is_awaited: false,
            memory: capabilities.memory.clone(),
            clearings: Vec::new(),
            allowance: Allowance::default(),
            retirement: Retirement::default(),
            reservations: BTreeMap::new(),
            reserved: Bytes::ZERO,
            floors: Bytes::ZERO,
            epoch: 0,
        })
    }

    pub(super) fn pool(&self) -> &Pool<Owner> {
        &self.pool
    }

    pub(super) fn temporary(&self) -> &Pool<()> {
        &self.temporary
    }

    pub(super) fn reserved(&self) -> Bytes {
        self.reserved
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(super) fn clearings(&self) -> &[Clearing] {
        &self.clearings
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.clearings.is_empty() && self.retirement.is_empty()
    }

    pub(super) fn fits_temporary(&self, needs: Footprint) -> bool {
        self.temporary_region.lowest(needs).is_some()
    }

    /// Whether `needs`, which adds `extra` to what is counted, would not fit even with every streaming mip gone.
    pub(super) fn is_hopeless(&self, needs: Footprint, extra: Bytes) -> bool {
        self.floors + self.reserved + extra > self.pool.capacity()
            || !self.pool.fits_between(needs, |owner| owner == Owner::Reservation)
    }

    pub(super) fn begin_frame(&mut self, defrag_per_frame: Bytes) {
        self.allowance.begin_frame(defrag_per_frame);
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
            return Ok(Placement { slot, range: self.pool.range(slot), in_place: None });
        }
        let Some((Home::Main(slot), loaded)) = texture.image().map(|image| (image.home, image.top)) else {
            return Err(Refusal::NoRoom);
        };
        let old_range = self.pool.range(slot);
        let range = order.window.or_else(|| self.pool.room_around(slot, needs));
        let range = range.filter(|range| range.overlaps(old_range)).ok_or(Refusal::NoRoom)?;

        // Only a panic that has found no other way may show fewer than the kept mips for a while.
        let kept = loaded.max(order.level);
        let end = if order.is_for_panic && order.window.is_some() {
            texture.spec().target.shape.end()
        } else {
            kept.coarser()
        };
        let top = kept.until(end).find(|&level| self.fits_temporary(texture.footprint(level)));
        let top = top.ok_or(if order.window.is_some() { Refusal::WindowIsUseless } else { Refusal::NoRoom })?;
        if !self.pool.cover(slot, range) {
            return Err(Refusal::NoRoom);
        }
        let aside = (!self.temporary_is_awaited).then(|| self.temporary.allocate(texture.footprint(top), ())).flatten();
        let Some(aside) = aside else {
            self.pool.resize(slot, old_range);
            self.temporary_is_awaited = true;
            return Err(Refusal::TemporaryIsBusy);
        };
        let in_place = InPlace { old_range, top, slot: aside, range: self.temporary.range(aside) };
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
    pub(super) fn trim(&mut self, slot: Slot, range: Range) {
        self.pool.resize(slot, range);
        self.epoch += 1;
    }

    pub(super) fn retire(&mut self, retired: Retired) {
        if let Some(Home::Main(slot)) = retired.home {
            self.set_owner(slot, Owner::Leaving);
        }
        self.retirement.push(retired);
    }

    /// Frees the ranges that nothing uses any more, and gives their images, to be destroyed.
    pub(super) fn free_retired(&mut self, finished: Batch) -> Vec<ImageId> {
        let due = self.retirement.take_due(finished);
        for home in due.iter().filter_map(|retired| retired.home) {
            match home {
                Home::Main(slot) => self.pool.free(slot),
                Home::Temporary(slot) => self.temporary.free(slot),
            }
        }
        due.into_iter().filter_map(|retired| retired.image).collect()
    }

    /// Grants it at once if a range is free. Otherwise it is pending.
    pub fn reserve(&mut self, key: Key, requirements: vk::MemoryRequirements, answer: Answer) -> Result<Footprint> {
        let needs = self.memory.reservation_footprint(requirements)?;
        if self.is_hopeless(needs, needs.size) {
            return Err(Error::OutOfMemory(needs.size));
        }
        self.reserved += needs.size;
        self.reservations.insert(key, Reserved { needs, slot: None, answer });
        self.try_to_grant(key);
        Ok(needs)
    }

    /// Gives what it needs if it is still pending afterwards.
    pub(super) fn try_to_grant(&mut self, key: Key) -> Option<Footprint> {
        let needs = self.reservations.get(&key).filter(|reserved| reserved.slot.is_none())?.needs;
        let Some(slot) = self.pool.allocate(needs, Owner::Reservation) else { return Some(needs) };
        self.grant(key, slot);
        None
    }

    fn grant(&mut self, key: Key, slot: Slot) {
        if let Some(reserved) = self.reservations.get_mut(&key) {
            reserved.slot = Some(slot);
            let _ = reserved.answer.set(Ok(self.memory.locate(self.pool.range(slot))));
        }
    }

    pub(super) fn refuse(&mut self, key: Key) {
        if let Some(Reserved { needs, answer, .. }) = self.reservations.remove(&key) {
            self.reserved -= needs.size;
            let _ = answer.set(Err(Error::OutOfMemory(needs.size)));
        }
    }

    /// Its range is free once the frames before `swap` have finished.
    pub(super) fn release(&mut self, key: Key, swap: SwapNumber) {
        if let Some(Reserved { needs, slot, .. }) = self.reservations.remove(&key) {
            self.reserved -= needs.size;
            self.retire(Retired { home: slot.map(Home::Main), swap, ..Retired::default() });
        }
    }

    pub(super) fn open_clearing(&mut self, clearing: Clearing) {
        clearing.claims().for_each(|range| self.pool.claim(range));
        self.clearings.push(clearing);
    }

    pub(super) fn abandon_clearings(&mut self, which: impl Fn(&Clearing) -> bool) -> Vec<Clearing> {
        let abandoned: Vec<_> = self.clearings.extract_if(.., |clearing| which(clearing)).collect();
        abandoned.iter().flat_map(Clearing::claims).for_each(|range| self.pool.unclaim(range));
        self.epoch += abandoned.len() as u64;
        abandoned
    }

    /// Places the moves whose destinations are free, and then the clients. It begins a step's placements.
    pub(super) fn advance_clearings(&mut self, textures: &Textures, limits_moves: bool) -> Cleared {
        self.temporary_is_awaited = false;
        let mut cleared = Cleared::default();
        for mut clearing in std::mem::take(&mut self.clearings) {
            match self.advance(&mut clearing, textures, limits_moves, &mut cleared.starts) {
                Ok(()) => self.pool.unclaim(clearing.window),
                Err(Refusal::WindowIsUseless) => {
                    clearing.claims().for_each(|range| self.pool.unclaim(range));
                    self.epoch += 1;
                    cleared.abandoned.push(clearing);
                }
                Err(Refusal::NoRoom | Refusal::TemporaryIsBusy) => self.clearings.push(clearing),
            }
        }
        cleared
    }

    fn advance(
        &mut self,
        clearing: &mut Clearing,
        textures: &Textures,
        limits_moves: bool,
        starts: &mut Vec<(Order, Placement)>,
    ) -> Result<(), Refusal> {
        let mut index = 0;
        while let Some(&order) = clearing.moves.get(index) {
            match self.place_promised(&order, textures, limits_moves) {
                Ok(placement) => {
                    order.window.into_iter().for_each(|window| self.pool.unclaim(window));
                    starts.push((clearing.moves.remove(index), placement));
                }
                Err(Refusal::WindowIsUseless) => return Err(Refusal::WindowIsUseless),
                Err(_) => index += 1,
            }
        }
        let mut take_window = || self.pool.allocate_at(clearing.window, Owner::Reservation).ok_or(Refusal::NoRoom);
        match clearing.client {
            _ if !clearing.moves.is_empty() => Err(Refusal::NoRoom),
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
