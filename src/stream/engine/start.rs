//! Starts a mip change: admits it to the temporary pool, finds it a range, and creates its images.
//!
//! A full reallocation copies the kept mips once and swaps the view once; resizing in place does both twice. So a
//! change takes a free range if one fits, and resizes in place otherwise.

use std::time::Duration;

use ash::vk;

use super::change::{Change, Home, Image, Phase, Purpose, Site};
use super::{Engine, Owner};
use crate::gpu::{ImageError, ImageId};
use crate::pool::{Footprint, Range, Slot};
use crate::source::pieces;
use crate::stream::backend::Profile;
use crate::{Bytes, Fault, Mip, TextureId};

const MOST_CHANGES: usize = 256;
/// A change that has to run alone stops holding up others for one that takes longer than this.
const STALLED: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub(super) struct Order {
    pub texture: TextureId,
    pub level: Mip,
    pub purpose: Purpose,
    /// Its reads go before those of prefetched mips.
    pub urgent: bool,
    /// The range that a clearing has claimed for it.
    pub window: Option<Range>,
}

/// Why a change did not start. Nothing is left of the attempt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Refusal {
    /// The temporary pool is full, and changes further back in line should wait too.
    Full,
    /// It has to wait, and others need not.
    Later,
    NoRoom,
    /// The failure has been reported.
    Failed,
}

impl Engine {
    pub(super) fn start(&mut self, order: Order) -> Result<(), Refusal> {
        let Order { texture: id, level, purpose, urgent, .. } = order;
        let texture = self.texture_mut(id);
        let (profile, current) = (texture.profile().clone(), texture.image);
        let end = profile.target.shape.end();
        let kept = current.map_or(end, |image| image.top.max(level));
        let least_staging = if level < kept { profile.least_staging(level, self.cuts()) } else { Bytes::ZERO };
        if least_staging > self.reads.capacity() {
            let advice = format!("its mips need a temporary_pool of at least {least_staging}; use a larger one");
            return Err(self.refuse(id, Fault::Unsupported(advice)));
        }
        let kept_bytes = current.map_or(Bytes::ZERO, |_| profile.footprint(kept).size);
        let charge = kept_bytes + profile.decoding_bytes(level.until(kept));
        let alone = self.admit(charge, least_staging, urgent)?;

        let (site, range) = self.find_site(order, profile.footprint(level), current)?;
        let images = self.detour_home(site, &profile, kept, order).and_then(|detour| {
            let created = self.create_images(id, (level, range), detour);
            created.inspect_err(|_| detour.map_or((), |(_, home)| self.vacate(home)))
        });
        let (image, detour) = images.inspect_err(|_| match site {
            Site::Fresh(slot) => self.pool.free(slot),
            Site::InPlace { slot, before } => self.pool.resize(slot, before),
        })?;

        let first_kept = detour.map_or(kept, |detour| detour.top);
        let mut pieces = pieces(&profile.header, &profile.target, level.until(first_kept), self.cuts());
        pieces.reverse();
        self.meter.stats.reread_bytes += kept.until(first_kept).map(|level| profile.header.stored_bytes(level)).sum();
        self.changes_started += 1;
        self.charged += charge;
        let mut change = Change {
            number: self.changes_started,
            texture: id,
            purpose,
            urgent,
            alone,
            level,
            image: Some(image),
            site,
            range,
            phase: detour.map_or(Phase::Filling, Phase::Detouring),
            charge,
            started: self.now(),
            batch: Default::default(),
            loading: super::reads::Loading::new(pieces),
        };
        change.batch = self.begin_filling(id, detour.map_or((image, level), |detour| (detour.id, detour.top)));
        self.changes.push(change);
        self.texture_mut(id).is_stuck = false;
        self.set_heading(id, Some(level));
        self.track(id, || {
            format!("{purpose:?} to level {level} starts{}", if detour.is_some() { ", in place" } else { "" })
        });
        Ok(())
    }

    /// Says whether the change has to run alone.
    fn admit(&self, charge: Bytes, least_staging: Bytes, urgent: bool) -> Result<bool, Refusal> {
        let (limit, piece) = (self.settings.temporary(), self.largest_usual_staging());
        // Room for one piece stays free, or the changes could fill the pool and none could read.
        let reserved = if least_staging > Bytes::ZERO { piece } else { Bytes::ZERO };
        if charge + reserved > limit || least_staging > piece {
            return match self.changes.first() {
                None if self.in_flight() == Bytes::ZERO => Ok(true),
                Some(oldest) if self.now() - oldest.started > STALLED => Err(Refusal::Later),
                _ => Err(Refusal::Full),
            };
        }
        let fits = self.in_flight() + charge <= limit && self.charged + charge + reserved <= limit;
        let is_backed_up = reserved > Bytes::ZERO && self.backlog(urgent, STALLED) > limit;
        let has_place = self.changes.len() < MOST_CHANGES && !self.changes.first().is_some_and(|change| change.alone);
        if fits && has_place && !is_backed_up { Ok(false) } else { Err(Refusal::Full) }
    }

    pub(super) fn in_flight(&self) -> Bytes {
        self.charged + self.reads.staged()
    }

    fn find_site(&mut self, order: Order, needs: Footprint, current: Option<Image>) -> Result<(Site, Range), Refusal> {
        let owner = Owner::Change { is_move: order.purpose == Purpose::Move };
        let fresh = match order.window {
            Some(window) if window.lowest(needs).is_none() => return Err(Refusal::Failed),
            Some(window) => self.pool.allocate_at(window, owner),
            None => self.pool.allocate(needs, owner),
        };
        if let Some(slot) = fresh {
            return Ok((Site::Fresh(slot), self.pool.range(slot)));
        }
        let slot = current.and_then(Image::slot).ok_or(Refusal::NoRoom)?;
        let before = self.pool.range(slot);
        let range = order.window.or_else(|| self.pool.room_around(slot, needs));
        let range =
            range.filter(|&range| range.overlaps(before) && self.pool.cover(slot, range)).ok_or(Refusal::NoRoom)?;
        Ok((Site::InPlace { slot, before }, range))
    }

    pub(super) fn fits_temporary(&self, needs: Footprint) -> bool {
        self.temporary_region.lowest(needs).is_some()
    }

    /// Where the intermediate image of an in-place change goes, and its finest level.
    ///
    /// One too large for the temporary region borrows free pool space. If there is none, and a clearing has found
    /// no other way, it holds fewer mips, and the rest are read again.
    fn detour_home(
        &mut self,
        site: Site,
        profile: &Profile,
        kept: Mip,
        order: Order,
    ) -> Result<Option<(Mip, Home)>, Refusal> {
        if let Site::Fresh(_) = site {
            return Ok(None);
        }
        if !self.fits_temporary(profile.footprint(kept)) {
            if let Some(slot) = self.pool.allocate(profile.footprint(kept), Owner::Change { is_move: false }) {
                return Ok(Some((kept, Home::Main(slot))));
            }
            order.window.ok_or(Refusal::NoRoom)?;
        }
        let fitting =
            kept.until(profile.target.shape.end()).find(|&level| self.fits_temporary(profile.footprint(level)));
        let level = fitting.ok_or(Refusal::Failed)?;
        let slot = self.temporary.allocate(profile.footprint(level), ()).ok_or(Refusal::Full)?;
        Ok(Some((level, Home::Temporary(slot))))
    }

    /// Both images and their views exist before anything else happens, so that nothing can fail half way.
    fn create_images(
        &mut self,
        id: TextureId,
        (level, range): (Mip, Range),
        detour: Option<(Mip, Home)>,
    ) -> Result<(ImageId, Option<Image>), Refusal> {
        let image = self.create_image(id, level, range)?;
        let Some((top, home)) = detour else { return Ok((image, None)) };
        let created = self.create_image(id, top, self.range_of(home));
        let detour = created.inspect_err(|_| self.backend.destroy_image(image))?;
        Ok((image, Some(Image { id: detour, top, home })))
    }

    pub(super) fn create_image(&mut self, id: TextureId, level: Mip, range: Range) -> Result<ImageId, Refusal> {
        let texture = self.texture_mut(id);
        let (profile, name) = (texture.profile().clone(), texture.source.name.clone());
        self.backend.create_image(&profile, level, range, &name).map_err(|error| {
            let fault = match error {
                ImageError::Failed(fault) => fault,
                ImageError::Outgrew(needs) => {
                    self.correct_footprint(id, level, needs);
                    Fault::Vulkan("sizing an image", vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)
                }
            };
            self.refuse(id, fault)
        })
    }

    pub(super) fn refuse(&mut self, id: TextureId, fault: Fault) -> Refusal {
        self.meter.stats.failed_reallocations += 1;
        self.fail(id, fault);
        Refusal::Failed
    }
}

impl Image {
    pub fn slot(self) -> Option<Slot> {
        if let Home::Main(slot) = self.home { Some(slot) } else { None }
    }
}
