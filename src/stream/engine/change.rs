//! The life of one mip change, from its first copy to its last swap.
//!
//! ```text
//! full reallocation:                          Filling ─► swap
//! in place:  Detouring ─► swap ─► Vacating ─► Filling ─► swap
//!                        commit      └───────────┴─► Recovering ─► Filling (kept mips only) ─► swap
//! ```

use std::time::Duration;

use ash::vk;

use super::reads::Loading;
use super::retire::{Cause, Retired};
use super::{Engine, Owner};
use crate::gpu::{Batch, ImageId, Transfer};
use crate::pool::{Range, Slot};
use crate::stream::mailbox::SwapNumber;
use crate::{Bytes, Fault, Mip, TextureId, TextureView};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Home {
    Main(Slot),
    Temporary(Slot),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Image {
    pub id: ImageId,
    /// The texture's level that is its level 0.
    pub top: Mip,
    pub home: Home,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Purpose {
    Load,
    Shrink,
    Move,
    /// What is left of a change that was stopped after its commit point.
    Recovery,
}

/// Where the final image goes.
#[derive(Clone, Copy)]
pub(super) enum Site {
    Fresh(Slot),
    /// The texture's own slot, which covers both `before` and the final range until the old image is vacated.
    InPlace {
        slot: Slot,
        before: Range,
    },
}

#[derive(Clone, Copy)]
pub(super) enum Phase {
    /// The kept mips are being copied to this intermediate image.
    Detouring(Image),
    /// The renderer samples the intermediate, and the frames before this swap still use the old image.
    Vacating(SwapNumber),
    Filling,
    /// The final image is gone, and one with only the kept mips takes its range once this swap's frames finish.
    Recovering(SwapNumber),
}

pub(super) struct Change {
    pub number: u64,
    pub texture: TextureId,
    pub purpose: Purpose,
    pub urgent: bool,
    /// It is larger than the temporary pool.
    pub alone: bool,
    /// The final image's finest level, the image, and its range.
    pub level: Mip,
    pub image: Option<ImageId>,
    pub range: Range,
    pub site: Site,
    pub phase: Phase,
    pub charge: Bytes,
    pub started: Duration,
    /// The last batch that it has copies in.
    pub batch: Batch,
    pub loading: Loading,
}

impl Change {
    /// Past the first swap, it can no longer be undone.
    pub fn is_committed(&self) -> bool {
        matches!(self.site, Site::InPlace { .. }) && !matches!(self.phase, Phase::Detouring(_))
    }

    fn slot(&self) -> Slot {
        let (Site::Fresh(slot) | Site::InPlace { slot, .. }) = self.site;
        slot
    }
}

impl Engine {
    /// Prepares an image, and copies into it what the texture's current one has.
    pub(super) fn begin_filling(&mut self, id: TextureId, to: (ImageId, Mip)) -> Batch {
        let texture = self.texture_mut(id);
        let (shape, current) = (texture.profile().target.shape, texture.image);
        let batch = self.backend.transfer(Transfer::Prepare(to.0));
        current.map_or(batch, |from| {
            self.meter.stats.copied_bytes +=
                from.top.max(to.1).until(shape.end()).map(|level| shape.level_bytes(level)).sum();
            self.backend.transfer(Transfer::Keep { shape, from: (from.id, from.top), to })
        })
    }

    pub(super) fn advance_changes(&mut self) {
        let finished = self.backend.finished_batch();
        self.reads.release_uploaded(finished);
        let mut changes = std::mem::take(&mut self.changes);
        // Urgent changes first, because uploads may be limited.
        for urgent in [true, false] {
            changes.retain_mut(|change| change.urgent != urgent || self.advance(change, finished));
        }
        self.changes = changes;
    }

    /// False once the change is over.
    fn advance(&mut self, change: &mut Change, finished: Batch) -> bool {
        let id = change.texture;
        if let Phase::Detouring(detour) = change.phase
            && change.batch <= finished
        {
            let (old, swap) = self.publish(id, detour, change.batch);
            self.pool.set_owner(change.slot(), Owner::Change { is_move: change.purpose == Purpose::Move });
            self.retire(Retired { image: old.map(|old| old.id), swap, ..Retired::default() });
            change.phase = Phase::Vacating(swap);
        }
        if let Phase::Vacating(swap) | Phase::Recovering(swap) = change.phase
            && self.retirement.is_unused(swap)
            && change.batch <= finished
            && let Some(image) = change.image.or_else(|| self.create_recovery_image(change))
        {
            self.pool.resize(change.slot(), change.range);
            self.defrag.pool_changed();
            (change.image, change.phase) = (Some(image), Phase::Filling);
            change.batch = self.begin_filling(id, (image, change.level));
        }
        let (Phase::Filling, Some(image)) = (change.phase, change.image) else { return true };
        self.upload_landed(change, image);
        if !change.loading.is_done() || change.batch > finished {
            return true;
        }

        let (old, swap) =
            self.publish(id, Image { id: image, top: change.level, home: Home::Main(change.slot()) }, change.batch);
        self.pool.set_owner(change.slot(), Owner::Texture(id.index()));
        let (image, home) = old.map(|old| (old.id, old.home)).unzip();
        self.retire(Retired { image, home, charge: change.charge, swap, cause: Cause::Replaced, ..Retired::default() });
        let texture = self.texture_mut(id);
        let is_cured = |fault: &Fault| {
            change.purpose == Purpose::Load || change.purpose != Purpose::Recovery && matches!(fault, Fault::Vulkan(..))
        };
        texture.trouble.take_if(|trouble| is_cured(&trouble.fault));
        self.count_finished(change, old.is_some());
        self.set_heading(id, None);
        false
    }

    fn create_recovery_image(&mut self, change: &mut Change) -> Option<ImageId> {
        let texture = self.texture(change.texture).filter(|texture| !texture.backs_off(false, self.now()))?;
        change.range = change.range.lowest(texture.footprint(change.level)).unwrap_or(change.range);
        self.create_image(change.texture, change.level, change.range).ok()
    }

    /// Makes `image` the texture's current one, and gives the one before.
    fn publish(&mut self, id: TextureId, image: Image, batch: Batch) -> (Option<Image>, SwapNumber) {
        let (handle, view) = self.backend.handles(image.id);
        self.planner.entries[id.slot()].loaded = Some(image.top);
        let texture = self.texture_mut(id);
        let (old, shape) = (texture.image.replace(image), texture.profile().target.shape);
        let view = TextureView { view, image: handle, layout: vk::ImageLayout::GENERAL, level: image.top, shape };
        self.track(id, || format!("its view now starts at level {}", image.top));
        (old, self.swap(Some((id, Some(view))), batch))
    }

    /// Without a view, this only marks a moment: what is given up now is free when the swap's frames have finished.
    pub(super) fn swap(&self, view: Option<(TextureId, Option<TextureView>)>, batch: Batch) -> SwapNumber {
        let mut outbox = self.mailbox.outbox.lock();
        outbox.swaps.extend(view);
        outbox.batch = outbox.batch.max(batch);
        outbox.last_swap.0 += 1;
        outbox.last_swap
    }

    /// Takes a texture's view away, and retires all that it holds.
    pub(super) fn publish_removal(&mut self, id: TextureId) {
        let image = self.texture_mut(id).image.take();
        let swap = self.swap(image.map(|_| (id, None)), Batch::default());
        let change =
            self.changes.iter().position(|change| change.texture == id).map(|index| self.changes.remove(index));
        let batch =
            change.as_ref().map_or(Batch::default(), |change| change.batch).max(self.retirement.cancelled_batch);
        if let Some(mut change) = change {
            self.meter.stats.cancelled_requests += 1;
            self.discard_loading(&mut change.loading);
            match change.is_committed() {
                true => self.retire_leftovers(&change, Some(Home::Main(change.slot())), swap),
                false => self.undo(&change),
            }
        }
        let (image, home) = image.map(|image| (image.id, image.home)).unzip();
        self.retire(Retired { image, home, swap, batch, ..Retired::default() });
        self.texture_mut(id).heading = None;
    }

    /// Stops the change at `index`, whatever its phase, and reports `fault` if that is why. The texture keeps the
    /// mips that it has.
    pub(super) fn stop(&mut self, index: usize, fault: Option<Fault>) {
        let mut change = self.changes.remove(index);
        let id = change.texture;
        self.discard_loading(&mut change.loading);
        match fault {
            Some(fault) => drop(self.refuse(id, fault)),
            None => {
                self.meter.stats.cancelled_requests += 1;
                self.track(id, || format!("the change to level {} is cancelled", change.level));
            }
        }
        if !change.is_committed() {
            self.undo(&change);
            return self.set_heading(id, None);
        }
        self.retire(Retired {
            image: change.image.take(),
            batch: change.batch,
            cause: Cause::Cancelled,
            ..Retired::default()
        });
        let swap = if let Phase::Vacating(swap) = change.phase { swap } else { SwapNumber::default() };
        change.level = self.texture_mut(id).loaded().unwrap_or(change.level);
        (change.phase, change.purpose) = (Phase::Recovering(swap), Purpose::Recovery);
        self.set_heading(id, Some(change.level));
        self.changes.insert(index, change);
        // It may need nothing that would wake the engine again.
        self.queue.needs_another_step(&self.mailbox);
    }

    /// Before the commit point, nothing but the change itself has touched what it made.
    fn undo(&mut self, change: &Change) {
        if let Phase::Detouring(detour) = change.phase {
            self.retire(Retired {
                image: Some(detour.id),
                home: Some(detour.home),
                batch: change.batch,
                ..Retired::default()
            });
        }
        let home = match change.site {
            Site::Fresh(slot) => Some(Home::Main(slot)),
            Site::InPlace { slot, before } => {
                self.pool.resize(slot, before);
                None
            }
        };
        self.retirement.cancelled_batch = self.retirement.cancelled_batch.max(change.batch);
        self.retire_leftovers(change, home, SwapNumber::default());
    }

    fn retire_leftovers(&mut self, change: &Change, home: Option<Home>, swap: SwapNumber) {
        let Change { image, charge, batch, .. } = *change;
        self.retire(Retired { image, home, charge, swap, batch, cause: Cause::Cancelled });
    }
}
