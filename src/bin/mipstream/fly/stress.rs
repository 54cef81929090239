//! `--stress`: what a hard game does to a streamer, from a seed.

use std::time::Duration;

use anyhow::Result;
use mipstream::{Bytes, Error, GroupId, Mip, Reservation, Settings, Streamer, TextureReport, vk};

use super::stage::Stage;

pub struct Stress {
    random: fastrand::Rng,
    usual_settings: Settings,
    /// How far along the path the teleports have put the camera.
    pub shift: f32,
    removed: Vec<usize>,
    /// Each with the frames that it has left.
    reservations: Vec<(Reservation, u32)>,
}

impl Stress {
    pub fn new(seed: u64, usual_settings: Settings) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            usual_settings,
            shift: 0.0,
            removed: Vec::new(),
            reservations: Vec::new(),
        }
    }

    fn once_in(&mut self, frames: u32) -> bool {
        self.random.u32(..frames) == 0
    }

    pub fn between_frames(&mut self, streamer: &mut Streamer, stage: &mut Stage<'_>) -> Result<()> {
        if self.once_in(60) {
            self.shift = self.random.f32();
        }
        if self.once_in(40) {
            let mut settings = streamer.settings()?;
            settings.budget = self.once_in(3).then(|| Bytes(settings.pool_size.0 / 100 * self.random.u64(40..100)));
            // With no budget, the pool is filled to the brim.
            settings.load_everything = settings.budget.is_none();
            settings.safety_margin = Some(Bytes(settings.budget.map_or(0, |budget| budget.0 / 32)));
            streamer.set_settings(settings)?;
        }
        self.force_a_last_mip(streamer)?;
        let index = self.random.usize(..stage.textures.len().max(1));
        if let Some(&Some(texture)) = stage.textures.get(index).filter(|_| !stage.is_in_group(index, GroupId::SKYBOX)) {
            if self.once_in(5) {
                stage.toggle_texture(index)?;
                self.removed.push(index);
            } else if self.once_in(8) {
                streamer.world().force(texture, Duration::from_secs_f32(self.random.f32() * 6.0))?;
            }
        }
        if !self.removed.is_empty() && (self.once_in(6) || self.removed.len() > stage.textures.len() / 4) {
            stage.toggle_texture(self.removed.remove(0))?;
        }
        self.reservations.retain_mut(|(_, frames)| std::mem::replace(frames, frames.saturating_sub(1)) > 0);
        self.maybe_reserve(streamer, 30)
    }

    /// A loading screen fills the pool, and a cutscene then forces a large texture's last mip. The pool has room for
    /// the difference only, so it grows in place.
    fn force_a_last_mip(&mut self, streamer: &mut Streamer) -> Result<()> {
        if self.once_in(20) && streamer.settings()?.load_everything {
            streamer.stream_all()?;
            let (reports, temporary) = (streamer.texture_reports()?, streamer.stats().temporary_bytes);
            let lacks_one = |report: &&TextureReport| report.loaded_level == Some(Mip(1)) && report.bytes < temporary;
            if let Some(largest) = reports.iter().filter(lacks_one).max_by_key(|report| report.bytes) {
                streamer.world().force(largest.texture, Duration::from_secs(2))?;
                streamer.stream_all()?;
            }
        }
        Ok(())
    }

    /// Once in so many frames, asks for a large range. That blocks unless a frame is open.
    pub fn maybe_reserve(&mut self, streamer: &mut Streamer, frames: u32) -> Result<()> {
        if self.once_in(frames) {
            let size = streamer.stats().pool_bytes.0 / 100 * self.random.u64(5..35);
            match streamer.reserve(vk::MemoryRequirements { size, alignment: 256, memory_type_bits: !0 }) {
                Ok(reservation) => self.reservations.push((reservation, self.random.u32(5..40))),
                Err(Error::OutOfMemory(_) | Error::TimedOut) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Puts the textures and the settings back, and frees the reservations.
    pub fn end(self, streamer: &Streamer, stage: &mut Stage<'_>) -> Result<()> {
        streamer.set_settings(self.usual_settings)?;
        self.removed.into_iter().try_for_each(|index| stage.toggle_texture(index))
    }
}
