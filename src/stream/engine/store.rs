//! The textures on the device, and their sources: opening them, replacing them, and trying again when they fail.
//!
//! It decides nothing about levels. What happens here goes out as [`Notice`]s.

use std::sync::Arc;

use ash::vk;

use super::change::{Home, Order, Placement, Purpose, Underway};
use super::changes::{Changes, Report};
use super::notice::Notice;
use super::pass::PieceAllowance;
use super::textures::{Remedy, Specs, Texture, Textures};
use crate::gpu::ImageError;
use crate::plan::{Chain, Entry};
use crate::settings::fixed;
use crate::source::{FileVersion, Run};
use crate::stream::backend::{Backend, TextureSpec};
use crate::stream::mailbox::Mailbox;
use crate::{Bytes, Event, Fault, Header, Mip, Result, Source, TextureId};

pub(in crate::stream) struct Store {
    pub(super) backend: Box<dyn Backend>,
    pub(super) textures: Textures,
    pub changes: Changes,
    specs: Specs,
    /// In the fixed mode: the least that pieces are cut to.
    pub(super) fixed_piece: Option<Bytes>,
}

impl Store {
    pub(super) fn new(backend: Box<dyn Backend>, temporary: Bytes, mailbox: Arc<Mailbox>) -> Result<Self> {
        let changes = Changes::new(&backend.capabilities(), temporary, mailbox)?;
        let fixed_piece = backend.capabilities().host.is_fixed.then(|| changes.table.smallest_piece());
        Ok(Self { backend, textures: Textures::default(), changes, specs: Specs::default(), fixed_piece })
    }

    pub fn is_empty(&self) -> bool {
        !self.textures.has_ever_held_any() && self.changes.residency.lock().reserved() == Bytes::ZERO
    }

    pub fn latest_source(&self, id: TextureId) -> Option<Source> {
        self.textures.get(id).map(|texture| texture.latest_source().clone())
    }

    /// With each texture's part of the planner, the pool and the render thread's table.
    pub(super) fn texture_bytes(&self) -> usize {
        const ELSEWHERE: usize = size_of::<Entry>() + size_of::<crate::ViewChange>() + 256;
        self.textures.heap_bytes() + self.specs.heap_bytes() + self.textures.slots() * ELSEWHERE
    }

    /// In the fixed mode: how many more pieces loads may have.
    pub(super) fn piece_allowance(&self) -> Option<PieceAllowance> {
        self.fixed_piece
            .map(|size| PieceAllowance { size, left: fixed::PIECES.saturating_sub(self.changes.table.pieces()) })
    }

    fn notify(&mut self, notice: Notice) {
        self.changes.notices.push(notice);
    }

    pub(super) fn add(&mut self, id: TextureId, source: Source, user_value: u64) {
        self.textures.add(id, source, user_value);
        self.changes.table.open(id);
        self.notify(Notice::Renamed(id));
    }

    /// Takes in what the sources have answered, and takes each change as far as it can go.
    pub(super) fn advance(&mut self, entries: &[Entry], is_blocking: bool) -> Result<()> {
        self.changes.table.collect(&mut *self.backend)?.into_iter().for_each(|report| self.hear(report, entries));
        for (id, level, error) in self.changes.advance(&mut self.textures, &mut *self.backend)? {
            self.refuse_image(id, level, error);
        }
        self.changes.retire(is_blocking, &mut self.textures, &mut *self.backend);
        Ok(())
    }

    pub(super) fn start(&mut self, order: Order, placement: Placement) {
        if let Err((level, error)) = self.changes.start((order, placement), &mut self.textures, &mut *self.backend) {
            self.refuse_image(order.texture, level, error);
        }
    }

    fn hear(&mut self, report: Report, entries: &[Entry]) {
        match report {
            Report::Opened(id, result) => self.opened(id, result, &entries[id.slot()]),
            Report::ReadFailed(id, fault) => {
                self.notify(Notice::ChangeFailed);
                self.fail(id, fault);
                self.changes.stop(id, &mut self.textures);
            }
            Report::Probed(id, result) => {
                self.changes.table.stop_probing(id);
                match result {
                    Ok(()) => self.textures.cure(id, Texture::is_unreadable),
                    Err(fault) => self.fail(id, fault),
                }
            }
            Report::HeaderStalled(id, waited) => match self.textures.get(id).filter(|it| it.is_opening_replacement()) {
                Some(texture) => {
                    let (name, user_value) = (texture.latest_source().name.clone(), texture.user_value);
                    self.notify(Notice::Event(Event::Stalled { texture: id, name, user_value, waited }));
                }
                None => self.hear(Report::Stalled(id, waited), entries),
            },
            Report::Stalled(id, waited) => {
                let Some(texture) = self.textures.get(id) else { return };
                let (name, has_image) = (texture.source.name.clone(), texture.image().is_some());
                self.notify(Notice::Event(Event::Stalled {
                    texture: id,
                    name,
                    user_value: texture.user_value,
                    waited,
                }));
                // With an image it has no need to hold memory meanwhile.
                if has_image {
                    self.changes.stop(id, &mut self.textures);
                }
                self.textures.stall(id);
                self.changes.table.stop_probing(id);
            }
            Report::Resumed(id) => self.textures.cure(id, Texture::is_stalled),
        }
    }

    fn opened(&mut self, id: TextureId, result: Result<(Header, FileVersion), Fault>, entry: &Entry) {
        let Some(texture) = self.textures.get(id) else { return };
        let (name, is_replacement) = (texture.latest_source().name.clone(), texture.is_opening_replacement());
        let user_value = texture.user_value;
        let measured = result.and_then(|(header, version)| {
            let header = header.in_colour_space(entry.options.colour_space);
            let known = self.specs.get(&header);
            known.map_or_else(|| self.measure(header), Ok).map(|it| (it, version))
        });
        let ((spec, chain), version) = match measured {
            Ok(measured) => measured,
            Err(fault) if is_replacement => return self.fail_replacement(id, fault),
            Err(fault) => return self.fail(id, fault),
        };
        self.notify(Notice::Opened(id, spec.clone()));
        if let Some(message) = spec.header.warning.clone() {
            self.notify(Notice::Event(Event::Warning { texture: id, name, user_value, message }));
        }
        if is_replacement {
            return self.textures.replacement_opened(id, spec, chain, version);
        }
        self.textures.opened(id, spec, version);
        self.notify(Notice::Measured(id, chain));
    }

    fn measure(&mut self, header: Header) -> Result<(Arc<TextureSpec>, Arc<Chain>), Fault> {
        let spec = self.backend.spec(header)?;
        let whole = Run { finest: Mip::FINEST, end: spec.target.shape.end() };
        if self.fixed_piece.is_some_and(|size| spec.most_pieces(whole, size) > fixed::PIECES) {
            let advice = "use KTX2 or a pack, fewer layers, or a larger temporary_pool";
            return Err(Fault::Unsupported(format!("it has too many pieces for the fixed mode; {advice}")));
        }
        Ok(self.learn(spec))
    }

    fn learn(&mut self, spec: TextureSpec) -> (Arc<TextureSpec>, Arc<Chain>) {
        let chain = self.changes.table.chain(&spec);
        self.specs.insert(spec, chain)
    }

    /// Takes over what the planner has decided is never dropped.
    pub(super) fn adopt_floor(&mut self, entry: &Entry) {
        let (id, decision) = (entry.id(), &entry.decision);
        self.textures.set_floor(id, decision.floor, decision.streams());
        let is_too_large = entry.chain.as_ref().is_some_and(|chain| decision.floor < chain.finest);
        if let Some(texture) = self.textures.get(id).filter(|texture| is_too_large && texture.needs_floor()) {
            let least = self.changes.table.least_staging(texture.spec(), decision.floor);
            let reason = format!("its mips need a temporary_pool of at least {least}; use a larger one");
            self.fail(id, Fault::Unsupported(reason));
        }
    }

    fn refuse_image(&mut self, id: TextureId, level: Mip, error: ImageError) {
        self.notify(Notice::ChangeFailed);
        let fault = match (error, self.textures.get(id)) {
            (ImageError::Failed(fault), _) => fault,
            (ImageError::Outgrew(needs), texture) => {
                // Later images get the larger size.
                if let Some((spec, chain)) = texture.map(|it| it.spec().grown(level, needs)).map(|it| self.learn(it)) {
                    self.textures.set_spec(id, spec);
                    self.notify(Notice::Measured(id, chain));
                }
                Fault::Vulkan("sizing an image", vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
            }
        };
        self.fail(id, fault);
    }

    pub(super) fn fail(&mut self, id: TextureId, fault: Fault) {
        if self.textures.get(id).is_some_and(Texture::is_loading_replacement) {
            return self.fail_replacement(id, fault);
        }
        let Some((name, user_value)) = self.textures.get(id).map(|it| (it.source.name.clone(), it.user_value)) else {
            return;
        };
        let retry_in = self.textures.fail(id, fault.clone(), self.backend.now());
        self.notify(Notice::Event(Event::Failed { texture: id, name, user_value, fault, retry_in }));
    }

    pub(super) fn retry_what_is_due(&mut self, entries: &[Entry]) {
        while let Some((id, remedy)) = self.textures.take_due_retry(self.backend.now()) {
            // A recovery may have waited for it, and a probe may have nothing to read.
            self.notify(Notice::Unplanned);
            match (remedy, self.textures.get(id)) {
                (Remedy::Open, _) => self.changes.table.open(id),
                // It waits as if the probe had failed.
                (Remedy::Probe, Some(texture)) if self.piece_allowance().is_some_and(|it| it.left == 0) => {
                    let (fault, now) = (texture.fault().cloned(), self.backend.now());
                    fault.into_iter().for_each(|fault| _ = self.textures.fail(id, fault, now));
                }
                (Remedy::Probe, Some(texture)) => {
                    self.changes.table.probe(texture, entries[id.slot()].decision.required)
                }
                _ => {}
            }
        }
    }

    /// It takes the place of any replacement that has not shown yet. The stages are in `textures::reload`.
    pub(super) fn replace_source(&mut self, id: TextureId, source: Source) {
        self.stop_loading_replacement(id);
        self.textures.replace_source(id, source);
        self.changes.table.stop_opening(id);
        self.changes.table.open(id);
        self.notify(Notice::Renamed(id));
    }

    /// Call it between advancing and scheduling, when a texture whose change has ended has no other yet.
    pub(super) fn advance_reloads(&mut self, entries: &[Entry]) {
        for id in self.textures.reloading() {
            let Some(texture) = self.textures.get(id) else { continue };
            // An image that is set aside cannot move, and a block that is closing must not wait for it.
            match (texture.is_loading_replacement(), self.is_in_closing_block(texture)) {
                (false, false) => self.load_replacement(&entries[id.slot()]),
                (true, true) if texture.is_ready() => {
                    self.stop_loading_replacement(id);
                    self.textures.fail_replacement(id, None, self.backend.now());
                }
                _ => {}
            }
        }
    }

    fn is_in_closing_block(&self, texture: &Texture) -> bool {
        let Some(Home::Main(slot)) = texture.shown_image().map(|image| image.home) else { return false };
        let residency = self.changes.residency.lock();
        residency.closing().iter().any(|region| region.contains(residency.pool().range(slot)))
    }

    /// A load from the old source may never end, so it is cancelled. Any other change is waited for.
    fn load_replacement(&mut self, entry: &Entry) {
        let id = entry.id();
        self.changes.abandon_defrags_of(id, &mut self.textures);
        let is_old_load =
            |it: Underway| it.order.texture == id && it.order.purpose == Purpose::Load && !it.is_past_stopping;
        if self.changes.table.underway().any(is_old_load) {
            self.changes.cancel(id, &mut self.textures);
        }
        let Some(chain) = entry.chain.clone().and_then(|chain| self.textures.set_aside(id, chain)) else { return };
        self.changes.table.stop_probing(id);
        self.notify(Notice::Renamed(id));
        self.notify(Notice::Measured(id, chain));
    }

    fn stop_loading_replacement(&mut self, id: TextureId) {
        if self.textures.get(id).is_some_and(Texture::is_loading_replacement) {
            self.changes.abandon_defrags_of(id, &mut self.textures);
            self.changes.stop(id, &mut self.textures);
            self.changes.notices.extend(self.textures.bring_back(id).map(|chain| Notice::Measured(id, chain)));
        }
    }

    /// The texture goes on with its old source.
    fn fail_replacement(&mut self, id: TextureId, fault: Fault) {
        let Some(texture) = self.textures.get(id) else { return };
        let (name, user_value) = (texture.latest_source().name.clone(), texture.user_value);
        self.stop_loading_replacement(id);
        let retry_in = self.textures.fail_replacement(id, Some(&fault), self.backend.now());
        self.notify(Notice::Event(Event::Failed { texture: id, name, user_value, fault, retry_in }));
    }
}
