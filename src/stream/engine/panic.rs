//! Allocations that must succeed: tails, non-streaming textures and reservations.
//!
//! When one does not fit, cached mips go first. Then images are moved, with no per-frame limit. Then wanted mips
//! are dropped, characters last. Only when none of that can help is it out of memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};

use ash::vk;

use super::change::{Home, Purpose};
use super::defrag::{Goal, OpenClearing};
use super::retire::Retired;
use super::start::{Order, Refusal};
use super::texture::Texture;
use super::{Engine, Owner, trim};
use crate::handle::Key;
use crate::plan::surplus;
use crate::pool::{Footprint, Slot};
use crate::stream::trace::Record;
use crate::{Bytes, Error, Event, Fault, GroupRole, MemoryRange, Mip, Result, TextureId};

/// A wanted chain up to this size loads in one go, since a separate tail would come no sooner.
const LOADED_WHOLE: Bytes = Bytes::kib(256);
const MOST_SLIDES: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Client {
    Texture(TextureId),
    Reservation(Key),
}

pub(super) struct Reserved {
    needs: Footprint,
    slot: Option<Slot>,
    answer: Arc<OnceLock<Result<MemoryRange>>>,
}

/// What has been done for the client at the head of the queue.
#[derive(Default)]
struct Efforts {
    streamed_out: bool,
    defragmented: bool,
    slides: u32,
    /// Textures that were found to have no way to shrink.
    unshrinkable: Vec<TextureId>,
}

#[derive(Default)]
pub(super) struct Panic {
    queue: VecDeque<Client>,
    /// Set while the head of the queue has no room.
    efforts: Option<Efforts>,
    pub reservations: BTreeMap<Key, Reserved>,
}

impl Panic {
    pub fn enqueue(&mut self, client: Client) {
        // Someone may be blocked on a reservation, so it goes ahead of all but a panic that is under way.
        match client {
            Client::Reservation(_) => {
                let earlier = self.queue.iter().enumerate().take_while(|&(index, client)| {
                    matches!(client, Client::Reservation(_)) || index == 0 && self.is_active()
                });
                self.queue.insert(earlier.count(), client);
            }
            Client::Texture(_) => self.queue.push_back(client),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn is_active(&self) -> bool {
        self.efforts.is_some()
    }
}

enum Outcome {
    Done,
    Waiting,
}

impl Engine {
    pub fn reserve(
        &mut self,
        key: Key,
        requirements: vk::MemoryRequirements,
        answer: Arc<OnceLock<Result<MemoryRange>>>,
    ) -> Result<()> {
        let needs = self.backend.reservation_footprint(requirements)?;
        self.record(|| Record::Reserve(key, needs));
        if self.is_hopeless(needs, needs.size) {
            return Err(Error::OutOfMemory(needs.size));
        }
        self.limits.reserved += needs.size;
        self.panic.reservations.insert(key, Reserved { needs, slot: None, answer });
        match self.pool.allocate(needs, Owner::Reservation) {
            Some(slot) => self.grant(key, slot),
            None => self.panic.enqueue(Client::Reservation(key)),
        }
        Ok(())
    }

    pub fn note_blocking_reserve(&mut self) {
        self.record(|| Record::AwaitReservation);
    }

    pub(super) fn grant(&mut self, key: Key, slot: Slot) {
        let range = self.backend.locate(self.pool.range(slot));
        if let Some(reserved) = self.panic.reservations.get_mut(&key) {
            reserved.slot = Some(slot);
            let _ = reserved.answer.set(Ok(range));
        }
        self.queue.has_unplanned = true;
    }

    pub(super) fn release(&mut self, key: Key) {
        self.abandon_clearings(|clearing| clearing.is_for_reservation(key));
        if let Some(reserved) = self.panic.reservations.remove(&key) {
            self.limits.reserved -= reserved.needs.size;
            let swap = self.swap(None, Default::default());
            self.retire(Retired { home: reserved.slot.map(Home::Main), swap, ..Retired::default() });
        }
    }

    /// Whether `needs`, which adds `extra` to the ledger, would not fit even with every streaming mip gone.
    fn is_hopeless(&self, needs: Footprint, extra: Bytes) -> bool {
        self.limits.unavoidable() + extra > self.pool.capacity()
            || !self.pool.fits_between(needs, |owner| owner == Owner::Reservation)
    }

    pub(super) fn serve_urgent(&mut self) {
        while let Some(&client) = self.panic.queue.front() {
            let outcome = match client {
                Client::Texture(id) => self.serve_texture(id),
                Client::Reservation(key) => self.serve_reservation(key),
            };
            if let Outcome::Waiting = outcome {
                return;
            }
            self.panic.queue.pop_front();
            if self.panic.efforts.take().is_some() {
                // What the panic did not need to evict is for the next plan to decide.
                (self.queue.debt, self.queue.has_unplanned) = (Bytes::ZERO, true);
            }
            if let Client::Texture(id) = client
                && self.texture(id).is_some()
            {
                self.texture_mut(id).is_urgent = false;
            }
        }
        trim(&mut self.panic.queue);
    }

    fn serve_reservation(&mut self, key: Key) -> Outcome {
        let Some(needs) = self.panic.reservations.get(&key).map(|reserved| reserved.needs) else {
            return Outcome::Done;
        };
        if let Some(slot) = self.pool.allocate(needs, Owner::Reservation) {
            self.grant(key, slot);
            return Outcome::Done;
        }
        self.make_way(Goal::Reservation(key), needs, Bytes::ZERO).unwrap_or_else(|| {
            if let Some(reserved) = self.panic.reservations.remove(&key) {
                self.limits.reserved -= needs.size;
                let _ = reserved.answer.set(Err(Error::OutOfMemory(needs.size)));
            }
            Outcome::Done
        })
    }

    fn serve_texture(&mut self, id: TextureId) -> Outcome {
        // A texture that is busy comes back here when its change ends.
        let Some(texture) = self.texture(id).filter(|texture| texture.heading.is_none()) else { return Outcome::Done };
        let floor = self.entry(id).decision.floor;
        if texture.loaded().is_some_and(|loaded| loaded <= floor) {
            return Outcome::Done;
        }
        let (needs, first) = (texture.footprint(floor), self.first_level(id));
        let order = |level| Order { texture: id, level, purpose: Purpose::Load, urgent: true, window: None };
        let mut result = self.start(order(first));
        if first < floor && result == Err(Refusal::NoRoom) {
            result = self.start(order(floor));
        }
        match result {
            Ok(()) | Err(Refusal::Failed) => Outcome::Done,
            Err(Refusal::Full | Refusal::Later) => Outcome::Waiting,
            Err(Refusal::NoRoom) => {
                self.make_way(Goal::Change(order(floor)), needs, self.growth(id, floor)).unwrap_or_else(|| {
                    self.fail(id, Fault::OutOfMemory(needs.size));
                    Outcome::Done
                })
            }
        }
    }

    /// The tail, unless a setting or a small size calls for more and the budget has room.
    fn first_level(&self, id: TextureId) -> Mip {
        let (decision, settings) = (&self.entry(id).decision, &self.settings);
        let reduced = settings.max_level_reduction.filter(|_| settings.load_at_max_reduction).map(Mip);
        let whole = Some(decision.desired).filter(|&level| self.growth(id, level) <= LOADED_WHOLE);
        let level =
            reduced.into_iter().chain(whole).min().unwrap_or(decision.floor).max(decision.finest).min(decision.floor);
        let has_room = self.limits.streaming + self.growth(id, level) <= self.current_limits().budget;
        if has_room { level } else { decision.floor }
    }

    /// Takes the next step towards room for `needs`. `None` if there is no step left to take.
    fn make_way(&mut self, goal: Goal, needs: Footprint, extra: Bytes) -> Option<Outcome> {
        if self.is_hopeless(needs, extra) {
            return None;
        }
        self.panic.efforts.get_or_insert_default();
        let shortfall = (self.limits.total() + extra).saturating_sub(self.pool.capacity());
        if shortfall == Bytes::ZERO {
            if let Some(moves) = self.clear_window(goal, needs, true) {
                self.note_defragmentation(needs, moves > 0);
                return Some(Outcome::Done);
            }
            // What is in flight pins ranges that the next try can use.
            let has_cancelled = self.cancel_optional_work();
            if has_cancelled || !self.changes.is_empty() || !self.defrag.is_idle() {
                return Some(Outcome::Waiting);
            }
            let slides = &mut self.panic.efforts.get_or_insert_default().slides;
            *slides += 1;
            if *slides <= MOST_SLIDES && self.slide_aside(needs, true) {
                self.note_defragmentation(needs, true);
                return Some(Outcome::Waiting);
            }
        }
        let is_shedding = self.shed(if shortfall > Bytes::ZERO { shortfall } else { needs.size }, needs);
        (is_shedding || !self.changes.is_empty() || !self.defrag.is_idle()).then_some(Outcome::Waiting)
    }

    fn note_defragmentation(&mut self, needs: Footprint, moves: bool) {
        if moves && !std::mem::replace(&mut self.panic.efforts.get_or_insert_default().defragmented, true) {
            self.meter.stats.panic_defragmentations += 1;
            self.emit(Event::Panic { needed: needs.size, streams_out: false });
        }
    }

    /// Cancels background clearings, and the loads that are not of a floor. True if there were any.
    fn cancel_optional_work(&mut self) -> bool {
        let before = (self.meter.stats.cancelled_requests, self.defrag.orders().count());
        self.abandon_clearings(OpenClearing::is_optional);
        for index in (0..self.changes.len()).rev() {
            let (change, entry) = (&self.changes[index], self.entry(self.changes[index].texture));
            if change.purpose == Purpose::Load && entry.loaded.is_some_and(|loaded| loaded <= entry.decision.floor) {
                self.stop(index, None);
            }
        }
        let has_cancelled = before != (self.meter.stats.cancelled_requests, self.defrag.orders().count());
        if has_cancelled {
            self.queue.needs_another_step(&self.mailbox);
        }
        has_cancelled
    }

    /// A panic that counted on this texture has to look elsewhere.
    pub(super) fn give_up_on_shrinking(&mut self, id: TextureId) {
        if let Some(efforts) = self.panic.efforts.as_mut().filter(|efforts| !efforts.unshrinkable.contains(&id)) {
            efforts.unshrinkable.push(id);
            self.queue.needs_another_step(&self.mailbox);
        }
    }

    fn can_shrink(&self, texture: &Texture) -> bool {
        !texture.has_given_up_moving()
            && self.panic.efforts.as_ref().is_none_or(|efforts| !efforts.unshrinkable.contains(&texture.id))
    }

    /// Has `bytes` of streaming mips evicted. False if none are left.
    fn shed(&mut self, bytes: Bytes, needs: Footprint) -> bool {
        let spare = |engine: &Self, id: TextureId| {
            let texture = engine.texture(id).filter(|texture| engine.can_shrink(texture))?;
            let size = |level| texture.footprint(level).size;
            Some(size(texture.destination()?).saturating_sub(size(engine.entry(id).decision.desired)))
        };
        let spare_now = |engine: &Self| {
            surplus(&engine.planner.entries).into_iter().filter_map(|id| spare(engine, id)).sum::<Bytes>()
        };
        let cached = spare_now(self);
        if cached < bytes {
            if self.cancel_optional_work() {
                return true;
            }
            if self.force_out(bytes - cached)
                && !std::mem::replace(&mut self.panic.efforts.get_or_insert_default().streamed_out, true)
            {
                self.meter.stats.panic_stream_outs += 1;
                self.emit(Event::Panic { needed: needs.size, streams_out: true });
            }
        }
        (self.queue.surplus, self.queue.debt) = (None, bytes);
        cached > Bytes::ZERO || spare_now(self) > Bytes::ZERO
    }

    /// Lowers what textures desire by `bytes`, a mip at a time, weakest first. True if any lost a mip.
    fn force_out(&mut self, mut bytes: Bytes) -> bool {
        let mut mips = Vec::new();
        for texture in self.textures.iter().flatten().filter(|texture| self.can_shrink(texture)) {
            let (entry, Some(level)) = (self.entry(texture.id), texture.destination()) else { continue };
            let decision = &entry.decision;
            for (round, level) in level.max(decision.desired).until(decision.floor).enumerate() {
                let rank = if level < decision.visible { decision.hidden_rank } else { decision.visible_rank };
                let order = (decision.role == GroupRole::Character, rank, round, entry.held.closeness.to_bits());
                mips.push((
                    order,
                    texture.id,
                    level,
                    texture.footprint(level).size - texture.footprint(level.coarser()).size,
                ));
            }
        }
        mips.sort_unstable();
        let wanted = bytes;
        for (_, id, level, size) in mips {
            if bytes > Bytes::ZERO {
                self.planner.entries[id.slot()].decision.desired = level.coarser();
                bytes = bytes.saturating_sub(size);
            }
        }
        bytes < wanted
    }
}
