//! The changes that are under way, and their phases: their images, their reads and their copies.
//!
//! ```text
//! full reallocation:                             Filling ─► swap
//! in place:  CopyingAside ─► swap ─► Vacating ─► Filling ─► swap
//!                           commit      └───────────┴─► Recovering ─► Filling (kept mips only) ─► swap
//! ```

use std::time::Duration;

use crate::gpu::{Batch, ImageError, ImageId, Keep, Transfer};
use crate::plan::tuning::MOST_CHANGES;
use crate::plan::{Chain, Rank};
use crate::pool::{Range, Slot};
use crate::settings::fixed;
use crate::source::{FileVersion, Run};
use crate::stream::backend::{Backend, Capabilities, Completion, TextureSpec};
use crate::stream::engine::change::{Home, Image, Order, Placement, Purpose, Underway};
use crate::stream::engine::residency::Horizon;
use crate::stream::engine::textures::{Texture, Textures};
use crate::stream::engine::upload::{Load, LoadKey, Opener, Reads, Throttle, Traffic};
use crate::stream::mailbox::SwapNumber;
use crate::{Bytes, Fault, Header, Mip, Result, TextureId};

#[derive(Clone, Copy)]
enum Phase {
    /// The kept mips are being copied to the intermediate image. The final one exists already.
    CopyingAside { intermediate: Image, image: ImageId },
    /// The renderer samples the intermediate, and the frames before the swap still use the old image. The swap is
    /// `None` until it has been published.
    Vacating { swap: Option<SwapNumber>, image: ImageId },
    /// The kept mips and the new ones are being copied to the final image.
    Filling { image: ImageId, load: Option<LoadKey> },
    /// The final image is gone, and one with only the kept mips takes its range once the swap's frames finish.
    Recovering { swap: SwapNumber },
}

#[derive(Clone, Copy)]
struct Change {
    order: Order,
    placement: Placement,
    phase: Phase,
    /// The last batch that it has image copies in.
    batch: Batch,
}

impl Change {
    /// Past the first swap, it can no longer be undone.
    fn is_committed(&self) -> bool {
        self.placement.in_place.is_some() && !matches!(self.phase, Phase::CopyingAside { .. })
    }

    fn load(&self) -> Option<LoadKey> {
        if let Phase::Filling { load, .. } = self.phase { load } else { None }
    }
}

/// How a change has got on.
pub(super) enum Progress {
    /// The intermediate image is ready. Tell [`ChangeTable::committed`] which swap shows it.
    SteppedAside {
        order: Order,
        intermediate: Image,
        batch: Batch,
        slot: Slot,
    },
    /// The slot need cover no more than this range.
    Vacated(Slot, Range),
    Finished {
        order: Order,
        placement: Placement,
        image: ImageId,
        batch: Batch,
    },
    /// A recovery has no image for this level yet, and will try again.
    ImageRefused(TextureId, Mip, ImageError),
}

/// What a source has done.
pub(in crate::stream::engine) enum Report {
    Opened(TextureId, Result<(Header, FileVersion), Fault>),
    /// The change cannot go on, and waits to be stopped.
    ReadFailed(TextureId, Fault),
    Probed(TextureId, Result<(), Fault>),
    /// The source has not answered for this long.
    Stalled(TextureId, Duration),
    HeaderStalled(TextureId, Duration),
    Resumed(TextureId),
}

/// What a change that was stopped leaves behind. `batch` may still use all of it.
pub(super) struct Leftovers {
    pub order: Order,
    pub placement: Placement,
    pub is_committed: bool,
    /// The final image and the intermediate, unless the renderer has been given it.
    pub images: [Option<ImageId>; 2],
    pub batch: Batch,
}

pub(in crate::stream::engine) struct ChangeTable {
    opener: Opener,
    reads: Reads,
    changes: Vec<Change>,
    probes: Vec<(TextureId, LoadKey)>,
    /// A cancelled copy may read a texture's current image until this batch ends. A later change of the texture
    /// waits for a later batch anyway, but its removal has to wait for this one.
    pub cancelled_batch: Batch,
}

impl ChangeTable {
    pub fn new(capabilities: &Capabilities) -> Self {
        Self {
            opener: Opener::new(capabilities.host.is_fixed),
            reads: Reads::new(capabilities),
            changes: Vec::new(),
            probes: Vec::new(),
            cancelled_batch: Batch::default(),
        }
    }

    /// What the planner needs to know of a spec, given the staging memory.
    pub fn chain(&self, spec: &TextureSpec) -> Chain {
        spec.chain(self.reads.piece_limits(), self.reads.staging().capacity())
    }

    pub fn least_staging(&self, spec: &TextureSpec, level: Mip) -> Bytes {
        spec.least_staging(level, self.reads.piece_limits())
    }

    pub fn smallest_piece(&self) -> Bytes {
        self.reads.smallest_piece()
    }

    /// Those of every load, begun or not.
    pub fn pieces(&self) -> u64 {
        let to_come = self.changes.iter().filter(|change| change.load().is_none() && change.order.pieces > 0);
        self.reads.pieces() + to_come.map(|change| u64::from(change.order.pieces) + fixed::PIECES_PER_LOAD).sum::<u64>()
    }

    /// What decoders, and reads outside the ring, hold.
    pub fn decoding_bytes(&self) -> Bytes {
        self.reads.decoding_bytes()
    }

    pub fn staging_size(&self) -> Bytes {
        self.reads.staging().capacity()
    }

    pub fn staged_bytes(&self) -> Bytes {
        self.reads.staging().used()
    }

    #[cfg(test)]
    pub fn validate(&self) {
        self.reads.validate();
    }

    pub fn change_count(&self) -> usize {
        self.changes.len()
    }

    /// A load has failed, and the next step will hear of it.
    pub fn has_failures(&self) -> bool {
        !self.reads.failed.is_empty()
    }

    /// The headers, fetches and reads that are out.
    pub fn request_count(&self) -> usize {
        self.opener.request_count() + self.reads.request_count()
    }

    /// Whether headers, reads and copies are in flight.
    pub fn activity(&self, finished: Batch) -> [bool; 3] {
        [!self.opener.is_idle(), self.reads.request_count() > 0, self.latest_batch() > finished]
    }

    pub fn latest_batch(&self) -> Batch {
        let of_change =
            |change: &Change| change.load().map_or(change.batch, |load| self.reads.get(load).batch.max(change.batch));
        self.changes.iter().map(of_change).max().unwrap_or_default()
    }

    pub fn is_idle(&self) -> bool {
        self.changes.is_empty() && self.opener.is_idle() && self.reads.is_idle()
    }

    /// Gives back what only a blocking call takes.
    pub fn rest(&mut self) {
        if self.changes.capacity() > MOST_CHANGES {
            self.changes.shrink_to_fit();
            self.reads.shrink_to_fit();
        }
    }

    /// Something is in flight that can be expected to end soon.
    pub fn has_prompt_work(&self) -> bool {
        self.opener.has_prompt_work() || self.underway().any(|change| !change.is_slow)
    }

    /// When a request that is not answered by then has to be looked at.
    pub fn next_alarm(&self) -> Option<Duration> {
        self.opener.next_alarm().into_iter().chain(self.reads.next_alarm()).min()
    }

    pub fn underway(&self) -> impl Iterator<Item = Underway> {
        self.changes.iter().map(|change| {
            let load = change.load().map(|key| self.reads.get(key));
            let has_all_bytes = change.order.purpose != Purpose::Load || load.is_some_and(Load::is_done);
            Underway {
                order: change.order,
                range: change.placement.range,
                is_in_place: change.placement.in_place.is_some(),
                is_past_stopping: change.is_committed() && has_all_bytes,
                unread: load.filter(|load| load.is_trusted).map_or(Bytes::ZERO, Load::unread),
                is_slow: load.is_some_and(|load| load.slow_requests > 0),
            }
        })
    }

    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.reads.traffic)
    }

    pub fn begin_frame(&mut self) {
        self.reads.begin_frame();
    }

    pub fn open(&mut self, id: TextureId) {
        self.opener.add(id);
    }

    /// Reads what the texture lacks of `level` into no image, to see whether its source works again.
    pub fn probe(&mut self, texture: &Texture, level: Mip) {
        let end = texture.loaded().unwrap_or(texture.spec().target.shape.end());
        let load = Load::new(texture, Run { finest: level, end }, self.reads.piece_limits(), Rank::default(), None);
        self.probes.push((texture.id, self.reads.open(load)));
    }

    /// Both images and their views are made before anything else happens, so that nothing can fail half way. An
    /// error comes with the level of the image that was refused.
    pub fn start(
        &mut self,
        order: Order,
        placement: Placement,
        texture: &Texture,
        backend: &mut dyn Backend,
    ) -> Result<(), (Mip, ImageError)> {
        let mut create = |top, range| {
            backend.create_image(texture.spec(), top, range, &texture.source.name).map_err(|error| (top, error))
        };
        let image = create(order.level, placement.range)?;
        let (phase, batch) = match placement.in_place {
            None => self.begin_filling(order, image, texture, backend),
            Some(aside) => {
                let id = create(aside.top, aside.range).inspect_err(|_| backend.destroy_image(image))?;
                let kept = texture.loaded().map_or(aside.top, |loaded| loaded.max(order.level));
                self.reads.traffic.reread +=
                    kept.until(aside.top).map(|level| texture.spec().header.stored_bytes(level)).sum();
                let intermediate = Image { id, top: aside.top, home: Home::Temporary(aside.slot) };
                (Phase::CopyingAside { intermediate, image }, self.copy_kept(texture, (id, aside.top), backend))
            }
        };
        self.changes.push(Change { order, placement, phase, batch });
        Ok(())
    }

    /// Prepares an image, and copies into it what the texture's current one has.
    fn copy_kept(&mut self, texture: &Texture, to: (ImageId, Mip), backend: &mut dyn Backend) -> Batch {
        let (shape, batch) = (texture.spec().target.shape, backend.transfer(Transfer::Prepare(to.0)));
        texture.image().map_or(batch, |from| {
            self.reads.traffic.copied +=
                from.top.max(to.1).until(shape.end()).map(|level| shape.level_bytes(level)).sum();
            backend.transfer(Transfer::Keep(Keep { shape, from: (from.id, from.top), to }))
        })
    }

    fn begin_filling(
        &mut self,
        order: Order,
        image: ImageId,
        texture: &Texture,
        backend: &mut dyn Backend,
    ) -> (Phase, Batch) {
        let end = texture.loaded().unwrap_or(texture.spec().target.shape.end());
        let load = (order.level < end).then(|| {
            let (levels, target) = (Run { finest: order.level, end }, Some((image, order.level)));
            self.reads.open(Load::new(texture, levels, self.reads.piece_limits(), order.rank, target))
        });
        (Phase::Filling { image, load }, self.copy_kept(texture, (image, order.level), backend))
    }

    fn position(&self, id: TextureId) -> Option<usize> {
        self.changes.iter().position(|change| change.order.texture == id)
    }

    pub fn committed(&mut self, id: TextureId, published: SwapNumber) {
        if let Some(Phase::Vacating { swap, .. }) = self.position(id).map(|index| &mut self.changes[index].phase) {
            *swap = Some(published);
        }
    }

    pub fn set_rank(&mut self, id: TextureId, rank: Rank) {
        if let Some(change) = self.position(id).map(|index| &mut self.changes[index]) {
            change.order.rank = rank;
            change.load().into_iter().for_each(|load| self.reads.set_rank(load, rank));
        }
    }

    /// Stops a texture's change, whatever its phase. One that is committed goes on as a recovery to `recovers_to`,
    /// unless that is `None`.
    pub(super) fn stop(&mut self, id: TextureId, recovers_to: Option<Mip>) -> Option<Leftovers> {
        let change = self.changes.remove(self.position(id)?);
        let batch = change.load().map_or(change.batch, |load| self.reads.close(load).max(change.batch));
        self.cancelled_batch = self.cancelled_batch.max(batch);
        let (images, swap) = match change.phase {
            Phase::CopyingAside { intermediate, image } => ([Some(image), Some(intermediate.id)], None),
            Phase::Vacating { swap, image } => ([Some(image), None], swap),
            Phase::Filling { image, .. } => ([Some(image), None], None),
            Phase::Recovering { swap } => ([None; 2], Some(swap)),
        };
        let (Change { order, placement, .. }, is_committed) = (&change, change.is_committed());
        if let Some(level) = recovers_to.filter(|_| is_committed) {
            let order = Order { level, purpose: Purpose::Recovery, ..*order };
            let phase = Phase::Recovering { swap: swap.unwrap_or_default() };
            self.changes.push(Change { order, placement: *placement, phase, batch });
        }
        Some(Leftovers { order: *order, placement: *placement, is_committed, images, batch })
    }

    pub fn stop_opening(&mut self, id: TextureId) {
        self.opener.forget(id);
    }

    pub fn stop_probing(&mut self, id: TextureId) {
        for (_, load) in self.probes.extract_if(.., |probe| probe.0 == id) {
            self.reads.close(load);
        }
    }

    /// Takes in what the sources have answered. Act on all of it before [`Self::advance`].
    pub fn collect(&mut self, backend: &mut dyn Backend) -> Result<Vec<Report>> {
        backend.poll()?;
        let (now, mut reports) = (backend.now(), Vec::new());
        self.reads.free_staging(backend.finished_uploads());
        while let Some(completion) = backend.next_completion() {
            match completion {
                Completion::Opened(opening, result) => {
                    reports.extend(self.opener.hear(opening).then_some(Report::Opened(opening.texture, result)));
                }
                Completion::Linked(token, result) => self.reads.linked(token, result, backend.completed_at()),
                Completion::Read(token, result) => self.reads.read(token, result, backend.completed_at()),
                Completion::Decoded(token, job, result) => self.reads.decoded(token, job, result),
                Completion::Broke(error) => return Err(error),
            }
        }
        let failed = std::mem::take(&mut self.reads.failed);
        reports.extend(self.reads.resumed.drain(..).map(Report::Resumed));
        reports.extend(self.opener.check(now).map(|(id, waited)| Report::HeaderStalled(id, waited)));
        let stalled =
            self.reads.check(now).into_iter().filter(|(load, _)| failed.iter().all(|(known, _)| known != load));
        reports.extend(stalled.map(|(load, waited)| Report::Stalled(self.reads.get(load).texture, waited)));
        let has_failed = |key| failed.iter().any(|failure| failure.0 == key);
        let done = self.probes.iter().filter(|probe| self.reads.get(probe.1).is_done() && !has_failed(probe.1));
        reports.extend(done.map(|probe| Report::Probed(probe.0, Ok(()))));
        for (load, fault) in failed {
            let id = self.reads.get(load).texture;
            reports.push(match self.probes.contains(&(id, load)) {
                true => Report::Probed(id, Err(fault)),
                false => Report::ReadFailed(id, fault),
            });
        }
        Ok(reports)
    }

    /// Takes each change as far as it can go. What comes next cannot meet anything up to `passed`.
    pub(super) fn advance(&mut self, backend: &mut dyn Backend, textures: &Textures, passed: Horizon) -> Vec<Progress> {
        let mut reports = Vec::new();
        let (Horizon { swap: unused, batch: finished }, mut changes) = (passed, std::mem::take(&mut self.changes));
        changes.retain_mut(|change| {
            let (Change { order, placement, batch, .. }, id) = (*change, change.order.texture);
            let Some(texture) = textures.get(id).filter(|_| batch <= finished) else { return true };
            let refill = match change.phase {
                Phase::CopyingAside { intermediate, image } => {
                    change.phase = Phase::Vacating { swap: None, image };
                    reports.push(Progress::SteppedAside { order, intermediate, batch, slot: placement.slot });
                    None
                }
                Phase::Vacating { swap: Some(swap), image } if swap <= unused => Some(image),
                Phase::Recovering { swap } if swap <= unused && texture.may_get_an_image() => {
                    let range = placement.range.lowest(texture.footprint(order.level)).unwrap_or(placement.range);
                    let image = backend.create_image(texture.spec(), order.level, range, &texture.source.name);
                    let image =
                        image.map_err(|error| reports.push(Progress::ImageRefused(id, order.level, error))).ok();
                    image.inspect(|_| change.placement.range = range)
                }
                Phase::Filling { image, load }
                    if load
                        .map(|key| self.reads.get(key))
                        .is_none_or(|load| load.is_done() && load.batch <= finished) =>
                {
                    let batch = load.map_or(batch, |load| self.reads.close(load).max(batch));
                    reports.push(Progress::Finished { order, placement, image, batch });
                    return false;
                }
                _ => None,
            };
            if let Some(image) = refill {
                reports.push(Progress::Vacated(placement.slot, change.placement.range));
                let (phase, batch) = self.begin_filling(order, image, texture, backend);
                *change = Change { phase, batch, ..*change };
            }
            true
        });
        self.changes = changes;
        reports
    }

    pub fn issue(&mut self, backend: &mut dyn Backend, textures: &Textures, throttle: Throttle) {
        self.opener.issue(backend, textures);
        self.reads.issue(backend, throttle);
    }
}
