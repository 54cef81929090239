//! Owns each change from its start to its end or undoing: its images, its ranges, and the swaps that show it.

mod swaps;
mod table;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;
use swaps::Swaps;
pub(super) use table::{ChangeTable, Report};
use table::{Leftovers, Progress};

use super::change::{Home, Image, Order, Placement, Purpose};
use super::notice::Notice;
use super::residency::{Cause, Defrag, Horizon, Owner, Residency, Retired};
use super::textures::{Goal, Texture, Textures};
use crate::gpu::{Batch, ImageError, ImageId, Queueing};
use crate::handle::Key;
use crate::stream::backend::{Backend, Capabilities};
use crate::stream::mailbox::{Mailbox, SwapNumber};
use crate::{Bytes, Fault, Mip, Result, TextureId};

pub(in crate::stream) struct Changes {
    pub(super) table: ChangeTable,
    /// Callers reserve from it directly. It is locked only while ranges are placed, never for a plan or a driver.
    pub residency: Arc<Mutex<Residency>>,
    swaps: Swaps,
    pub queueing: Queueing,
    pub(super) notices: Vec<Notice>,
}

impl Changes {
    pub(super) fn new(capabilities: &Capabilities, temporary: Bytes, mailbox: Arc<Mailbox>) -> Result<Self> {
        Ok(Self {
            table: ChangeTable::new(capabilities),
            residency: Arc::new(Mutex::new(Residency::new(capabilities, temporary)?)),
            swaps: Swaps::new(mailbox, capabilities.layout),
            queueing: capabilities.queueing,
            notices: Vec::new(),
        })
    }

    /// What the next batch, and the next swap's frames, cannot meet.
    pub(super) fn passed(&self, backend: &dyn Backend) -> Horizon {
        match self.queueing {
            Queueing::InOrder => Horizon { swap: self.swaps.last_swap(), batch: backend.flushed_batch() },
            Queueing::Own | Queueing::Shared => {
                Horizon { swap: self.residency.lock().retirement.unused_up_to(), batch: backend.finished_batch() }
            }
        }
    }

    /// An error comes with the level of the image that was refused, and leaves nothing of the change.
    pub(super) fn start(
        &mut self,
        (order, placement): (Order, Placement),
        textures: &mut Textures,
        backend: &mut dyn Backend,
    ) -> Result<(), (Mip, ImageError)> {
        let Some(texture) = textures.get(order.texture) else { return Ok(()) };
        let result = self.table.start(order, placement, texture, backend);
        let nothing = Leftovers { order, placement, is_committed: false, images: [None; 2], batch: Batch::default() };
        match result {
            Ok(()) => self.notices.push(Notice::Started(order, placement)),
            Err(_) => self.undo(nothing, textures),
        }
        result
    }

    /// Stops a texture's change, whatever its phase, and gives its order. The texture keeps the mips that it has.
    pub(super) fn stop(&mut self, id: TextureId, textures: &mut Textures) -> Option<Order> {
        let kept = textures.get(id).and_then(Texture::loaded);
        let leftovers = self.table.stop(id, kept)?;
        let Leftovers { order, images: [image, _], batch, .. } = leftovers;
        match kept.filter(|_| leftovers.is_committed) {
            None => self.undo(leftovers, textures),
            Some(level) => {
                self.residency.lock().retire(Retired { image, batch, cause: Cause::Cancelled, ..Retired::default() });
                textures.set_goal(id, Some(Goal { level, frees_its_range: false }));
                self.notices.push(Notice::Unplanned);
            }
        }
        Some(order)
    }

    /// As [`Self::stop`], for a change that is no longer wanted.
    pub(super) fn cancel(&mut self, id: TextureId, textures: &mut Textures) {
        let order = self.stop(id, textures);
        self.notices.extend(order.map(Notice::Cancelled));
    }

    fn undo(&mut self, Leftovers { order, placement, images, batch, .. }: Leftovers, textures: &mut Textures) {
        self.residency.lock().undo(placement, images, batch);
        textures.set_goal(order.texture, None);
        self.notices.push(Notice::Unplanned);
        // A defragmentation may have counted on it to leave.
        if let Some(Home::Main(slot)) = textures.get(order.texture).and_then(Texture::image).map(|image| image.home) {
            let range = self.residency.lock().pool().range(slot);
            self.abandon_defrags(textures, |defrag| defrag.claims().any(|claim| claim.overlaps(range)));
        }
    }

    pub(super) fn abandon_defrags_of(&mut self, id: TextureId, textures: &mut Textures) {
        self.abandon_defrags(textures, |it| it.is_for(id) || it.orders().any(|order| order.texture == id));
    }

    fn abandon_defrags(&mut self, textures: &mut Textures, which: impl Fn(&Defrag) -> bool) {
        for defrag in self.residency.lock().abandon_defrags(which) {
            defrag.orders().for_each(|order| textures.set_goal(order.texture, None));
            self.notices.push(Notice::Abandoned(defrag.client));
        }
    }

    /// Takes each change as far as it can go, and publishes the swaps. Gives the images that were refused.
    pub(super) fn advance(
        &mut self,
        textures: &mut Textures,
        backend: &mut dyn Backend,
    ) -> Result<Vec<(TextureId, Mip, ImageError)>> {
        self.residency.lock().retirement.first_unfinished_handover = backend.first_unfinished_handover();
        let (mut refused, passed) = (Vec::new(), self.passed(backend));
        for step in self.table.advance(backend, textures, passed) {
            match step {
                Progress::SteppedAside { order, intermediate, batch, slot } => {
                    let (old, swap) = self.show(order.texture, intermediate, batch, textures, backend);
                    self.table.committed(order.texture, swap);
                    let mut residency = self.residency.lock();
                    residency.set_owner(slot, Owner::Change { is_move: order.purpose == Purpose::Move });
                    residency.retire(Retired { image: old.map(|old| old.id), swap, batch, ..Retired::default() });
                }
                Progress::Vacated(slot, range) => {
                    let passed = self.passed(backend);
                    self.residency.lock().trim(slot, range, passed);
                }
                Progress::Finished { order, placement, image, batch } => {
                    self.finish((order, placement), image, batch, textures, backend);
                }
                Progress::ImageRefused(id, level, error) => refused.push((id, level, error)),
            }
        }
        self.swaps.publish(backend)?;
        self.residency.lock().retirement.first_unfinished_handover = backend.first_unfinished_handover();
        Ok(refused)
    }

    fn finish(
        &mut self,
        (order, placement): (Order, Placement),
        image: ImageId,
        batch: Batch,
        textures: &mut Textures,
        backend: &dyn Backend,
    ) {
        let (id, image) = (order.texture, Image { id: image, top: order.level, home: Home::Main(placement.slot) });
        let (old, swap) = self.show(id, image, batch, textures, backend);
        let mut residency = self.residency.lock();
        residency.set_owner(placement.slot, Owner::Texture(id.index()));
        if let Some(Image { id, home, .. }) = old {
            residency.retire(Retired { image: Some(id), home: Some(home), swap, batch, cause: Cause::Replaced });
        }
        textures.set_goal(id, None);
        textures.cure(id, |texture| match order.purpose {
            Purpose::Load => true,
            Purpose::Shrink | Purpose::Move => matches!(texture.fault(), Some(Fault::Vulkan(..))),
            Purpose::Recovery => false,
        });
        self.notices.push(Notice::Finished(order, placement));
    }

    /// Makes `image` the texture's current one, and gives the one before.
    fn show(
        &mut self,
        id: TextureId,
        image: Image,
        batch: Batch,
        textures: &mut Textures,
        backend: &dyn Backend,
    ) -> (Option<Image>, SwapNumber) {
        let old = textures.show(id, image);
        let texture = textures.get(id).expect("its change is under way");
        self.residency.lock().lend(image.id);
        self.notices.push(Notice::Shown(id, image.top));
        (old, self.swaps.show(texture, image, batch, backend))
    }

    /// Takes back the images that a borrowing renderer has returned, and frees what no frame or batch uses any more.
    pub(super) fn retire(&mut self, is_blocking: bool, textures: &mut Textures, backend: &mut dyn Backend) {
        let review = self.residency.lock().review_loans(is_blocking);
        if !review.pinned.is_empty() {
            let is_pinned = |claim| review.pinned.iter().any(|range| range.overlaps(claim));
            self.abandon_defrags(textures, |defrag| defrag.claims().any(is_pinned));
        }
        self.notices.extend((review.has_unpinned || !review.pinned.is_empty()).then_some(Notice::Unplanned));
        // Read first, so that whatever has finished has also been passed.
        let (finished, passed) = (backend.finished_batch(), self.passed(backend));
        let freed = self.residency.lock().free_retired(passed, finished);
        freed.into_iter().for_each(|image| backend.destroy_image(image));
    }

    /// Takes a texture out of `textures`, takes its view away, and retires all that it holds.
    pub(super) fn remove(&mut self, id: TextureId, textures: &mut Textures, backend: &dyn Backend) {
        self.abandon_defrags_of(id, textures);
        let Some(texture) = textures.remove(id) else { return };
        let (swap, filled) = (self.swaps.withdraw(texture.shown_image().map(|_| id)), self.passed(backend).batch);
        let mut residency = self.residency.lock();
        if let Some(Leftovers { order, placement, is_committed, images, batch }) = self.table.stop(id, None) {
            self.notices.push(Notice::Cancelled(order));
            let (image, home) = (images[0], Some(Home::Main(placement.slot)));
            match is_committed {
                true => residency.retire(Retired { image, home, swap, batch, cause: Cause::Cancelled }),
                false => residency.undo(placement, images, batch),
            }
        }
        if let Some(Image { id: image, home, .. }) = texture.shown_image() {
            let batch = self.table.cancelled_batch.max(filled);
            residency.retire(Retired { image: Some(image), home: Some(home), swap, batch, cause: Cause::Other });
        }
        residency.floors = textures.totals().floors;
        self.table.stop_probing(id);
        self.table.stop_opening(id);
    }

    /// Ends a reservation.
    pub(super) fn release(&mut self, key: Key, textures: &mut Textures) {
        self.abandon_defrags(textures, |defrag| defrag.is_for_reservation(key));
        self.residency.lock().release(key, self.swaps.withdraw(None));
    }
}
