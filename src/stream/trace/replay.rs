//! Reads a trace, and plays it to a simulation.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use parking_lot::Mutex;

use super::{MAGIC, Record, VERSION};
use crate::gpu::Queueing;
use crate::handle::{Key, UseKey};
use crate::source::Origin;
use crate::stream::backend::TextureSpec;
use crate::stream::mailbox::Edit;
use crate::stream::simulated::SimulatedBackend;
use crate::stream::streamer::{Driver, LONGEST_FRAME};
use crate::{
    Bytes, Error, Hardware, LevelId, Mip, Prestream, Reservation, Result, Settings, Simulation, Source, TextureId,
    Ticket, Use, UseId, View,
};

/// A recording from [`Streamer::start_recording`](crate::Streamer::start_recording).
///
/// Replaying it runs the real scheduler and allocator in virtual time, with no GPU and no texture files. Images take
/// what they took on the recording device, and frames and copies finish as many frames late as they did there.
pub struct Trace {
    settings: Settings,
    records: Vec<Record>,
    /// Of each source that opened, by the index of the record that gave it to its texture.
    specs: BTreeMap<usize, Arc<TextureSpec>>,
    /// The textures that had such a source.
    opened: HashSet<TextureId>,
    is_cut_short: bool,
}

impl Trace {
    /// Reads a trace as far as it goes.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if it is not a trace, or is of a newer version.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (version, mut rest) = bytes
            .strip_prefix(MAGIC)
            .and_then(<[u8]>::split_first_chunk)
            .ok_or(Error::invalid("it is not a mipstream trace"))?;
        let version = u32::from_le_bytes(*version);
        if !(1..=VERSION).contains(&version) {
            return Err(Error::invalid(format!(
                "it is a trace of version {version}, and this build reads up to version {VERSION}; use a newer mipstream"
            )));
        }
        let mut next = || {
            let (record, after) =
                Record::decode(rest).filter(|(record, _)| !matches!(record, Record::Spec(spec) if !is_sound(spec)))?;
            rest = after;
            Some(record)
        };
        let Some(Record::Settings(settings)) = next() else {
            return Err(Error::invalid("the trace ends before its settings"));
        };
        let (mut records, mut numbered, mut specs) = (Vec::new(), Vec::new(), BTreeMap::new());
        let (mut latest_sources, mut opened) = (HashMap::new(), HashSet::new());
        while let Some(record) = next() {
            match record {
                Record::Spec(spec) => numbered.push(spec),
                Record::Opened(texture, number) => {
                    specs.extend(latest_sources.get(&texture).copied().zip(numbered.get(number as usize).cloned()));
                    opened.insert(texture);
                }
                Record::AddTexture(texture, ..) | Record::ReplaceSource(texture, _) => {
                    latest_sources.insert(texture, records.len());
                    records.push(record);
                }
                _ if records.last_mut().is_some_and(|last| last.absorb(&record)) => {}
                other => records.push(other),
            }
        }
        Ok(Self {
            settings: Settings::from_complete_toml(&settings)?,
            records,
            specs,
            opened,
            is_cut_short: !rest.is_empty(),
        })
    }

    /// The settings that the recording began with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// How many frames it holds.
    pub fn frames(&self) -> usize {
        self.records.iter().filter(|record| matches!(record, Record::Edit(Edit::Frame(_)))).count()
    }

    /// Whether it ends in the middle of a record, or at a damaged one.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    /// Plays the trace, calls `after_frame` after each frame, and gives the simulation as it ends.
    ///
    /// With `pool_size`, the pool has that size instead, and the budgets in the trace are scaled with it.
    ///
    /// # Errors
    /// [`Error::Setting`] if the recorded settings are impossible in a pool of that size.
    pub fn replay(
        &self,
        pool_size: Option<Bytes>,
        hardware: Hardware,
        mut after_frame: impl FnMut(&Simulation),
    ) -> Result<Simulation> {
        let resized = |mut settings: Settings| {
            let (old, new) = (self.settings.pool_size, pool_size.unwrap_or(self.settings.pool_size));
            let scaled = |size: Bytes| Bytes((u128::from(size.0) * u128::from(new.0) / u128::from(old.0)) as u64);
            settings.budget = settings.budget.map(scaled);
            settings.pool_size = scaled(settings.pool_size);
            settings
        };
        let settings = resized(self.settings.clone());
        settings.validate()?;
        let queueing = |record: &Record| if let Record::Queueing(queueing) = *record { Some(queueing) } else { None };
        let queueing = self.records.iter().find_map(queueing).unwrap_or(Queueing::Own);
        let mut backend = SimulatedBackend::new(&settings, hardware, queueing)?;
        for spec in self.specs.values() {
            backend.known.entry(spec.header.clone()).or_insert_with(|| TextureSpec::clone(spec));
        }
        let mut player = Player {
            copy_delay: backend.copy_delay.clone(),
            copy_frames: 0,
            simulation: Simulation::on(Box::new(backend), settings, hardware)?,
            ids: Ids::default(),
        };
        for (index, record) in self.records.iter().enumerate() {
            let result = match record {
                Record::Settings(text) => player.simulation.set_settings(resized(Settings::from_complete_toml(text)?)),
                Record::AddTexture(id, ..) if !self.opened.contains(id) => continue,
                _ => player.play(
                    record,
                    self.specs.get(&index),
                    matches!(self.records.get(index + 1), Some(Record::AwaitReservation)),
                ),
            };
            match result {
                Ok(()) if matches!(record, Record::Edit(Edit::Frame(_))) => after_frame(&player.simulation),
                // A texture that never opened has no handle here, and a smaller pool may refuse a reservation.
                Ok(()) | Err(Error::StaleHandle | Error::InvalidInput(_) | Error::OutOfMemory(_) | Error::TimedOut) => {
                }
                Err(error) => return Err(error),
            }
        }
        player.simulation.reservations.extend(player.ids.reservations.into_values());
        Ok(player.simulation)
    }
}

/// One that never opened in the recording does not open here either.
fn stand_in(name: &str, spec: Option<&Arc<TextureSpec>>) -> Source {
    match spec {
        Some(spec) => Source::new(name, Origin::Recorded(Arc::new(spec.header.clone()))),
        None => Source::memory(name, b"no texture"),
    }
}

/// A spec from a file is checked as a header from a file is.
fn is_sound(TextureSpec { header, target, footprints }: &TextureSpec) -> bool {
    let levels = usize::from(header.shape.levels);
    let is_small = |bytes: u64| bytes < Bytes::LIMIT.0 >> 4;
    header.shape.validate().is_ok()
        && target.shape.validate().is_ok()
        && (target.shape.extent, target.shape.levels, target.shape.images())
            == (header.shape.extent, header.shape.levels, header.shape.images())
        && (header.levels.len(), footprints.len()) == (levels, levels)
        && header.levels.iter().all(|level| is_small(level.len) && level.end() < u64::MAX >> 2)
        && header.layer_stride.is_none_or(is_small)
        && header.basis.iter().all(|basis| is_small(basis.descriptor.len) && is_small(basis.global_data.len))
        && footprints.iter().all(|needs| {
            is_small(needs.size.0)
                && needs.alignment.0.is_power_of_two()
                && needs.size.0 > 0
                && needs.size.0.is_multiple_of(needs.alignment.0)
        })
        && footprints.is_sorted_by(|finer, coarser| finer.size >= coarser.size && finer.alignment >= coarser.alignment)
        && footprints[0].size >= target.shape.level_bytes(Mip::FINEST)
}

/// The recording's handles, and the simulation's for the same things.
#[derive(Default)]
struct Ids {
    /// With the materials, as uses name them.
    textures: HashMap<TextureId, TextureId>,
    uses: HashMap<UseId, UseId>,
    maps: HashMap<Key, LevelId>,
    reservations: HashMap<Key, Reservation>,
    tickets: Vec<Option<Ticket>>,
    views: Vec<View>,
}

impl Ids {
    fn texture(&self, id: TextureId) -> Result<TextureId> {
        self.textures.get(&id).copied().ok_or(Error::StaleHandle)
    }

    fn map(&self, key: Key) -> Result<LevelId> {
        self.maps.get(&key).copied().ok_or(Error::StaleHandle)
    }

    fn use_id(&self, id: UseId) -> Result<UseId> {
        match id.0 {
            UseKey::Loose(_) => self.uses.get(&id).copied(),
            UseKey::InMap(map, index) => self.map(map)?.use_at(index as usize),
        }
        .ok_or(Error::StaleHandle)
    }

    /// A use of an unknown texture keeps its place in its map, and names nothing.
    fn place(&self, place: &Use) -> Use {
        Use {
            texture: self.texture(place.texture).unwrap_or(TextureId(Key { index: u32::MAX, generation: 0 })),
            ..*place
        }
    }
}

struct Player {
    simulation: Simulation,
    ids: Ids,
    copy_frames: u8,
    copy_delay: Arc<Mutex<Duration>>,
}

impl Player {
    /// Everything goes through the public calls, so that a damaged trace is checked as any caller is.
    fn play(&mut self, record: &Record, spec: Option<&Arc<TextureSpec>>, blocks: bool) -> Result<()> {
        let (world, ids) = (self.simulation.world(), &mut self.ids);
        match record {
            Record::Edit(edit) => return self.edit(edit),
            Record::AddTexture(id, name, options) => {
                ids.textures.insert(*id, world.add_texture_with(stand_in(name, spec), *options)?);
            }
            Record::ReplaceSource(id, name) => world.replace_source(ids.texture(*id)?, stand_in(name, spec))?,
            Record::Prestream(what, duration) => {
                let what = match what {
                    Prestream::Textures(textures) => {
                        Prestream::Textures(textures.iter().flat_map(|&id| ids.texture(id)).collect())
                    }
                    Prestream::Uses(uses) => Prestream::Uses(uses.iter().flat_map(|&id| ids.use_id(id)).collect()),
                    Prestream::Location(_) | Prestream::View(_) => what.clone(),
                };
                let ticket = world.prestream(what, *duration);
                ids.tickets.push(ticket.clone().ok());
                ticket?;
            }
            Record::CancelPrestream(number) => {
                ids.tickets.get(*number as usize).into_iter().flatten().for_each(Ticket::cancel)
            }
            Record::Reserve(key, needs) => {
                let requirements =
                    vk::MemoryRequirements { size: needs.size.0, alignment: needs.alignment.0, memory_type_bits: !0 };
                let reservation =
                    if blocks { self.simulation.reserve(requirements) } else { world.reserve(requirements) };
                ids.reservations.insert(*key, reservation?);
            }
            Record::StreamAll => drop(self.simulation.stream_all()?),
            Record::RealTime(duration) => self.at_pace(*duration, |it| it.pass_real_time(*duration))?,
            Record::Pace(pace) => {
                self.simulation.driver = Driver::Virtual { frames_in_flight: pace.frames_in_flight.into() };
                self.copy_frames = pace.copy_frames;
            }
            Record::Settings(_)
            | Record::Spec(_)
            | Record::Opened(..)
            | Record::AwaitReservation
            | Record::ColourSpace(_)
            | Record::UvStretches(_)
            | Record::Queueing(_) => {}
        }
        Ok(())
    }

    /// Copies that start meanwhile end as many frames of this length late as they did in the recording.
    fn at_pace(&mut self, frame: Duration, run: impl FnOnce(&mut Simulation) -> Result<()>) -> Result<()> {
        *self.copy_delay.lock() = frame.min(LONGEST_FRAME) * self.copy_frames.into();
        let result = run(&mut self.simulation);
        // A blocking call waits for no frames.
        *self.copy_delay.lock() = Duration::ZERO;
        result
    }

    fn edit(&mut self, edit: &Edit) -> Result<()> {
        let (world, ids) = (self.simulation.world(), &mut self.ids);
        match *edit {
            Edit::View(view) => ids.views.push(view.into()),
            Edit::Projection(projection) => ids.views.last_mut().into_iter().for_each(|it| it.projection = projection),
            Edit::Anisotropy(anisotropy) => ids.views.last_mut().into_iter().for_each(|it| it.anisotropy = anisotropy),
            Edit::ShiftOrigin(to) => world.shift_origin(to)?,
            Edit::Frame(elapsed) => {
                let views = std::mem::take(&mut ids.views);
                self.at_pace(elapsed, |it| it.frame(&views, elapsed))?;
            }
            Edit::RemoveTexture(id) => world.remove_texture(ids.textures.remove(&id).ok_or(Error::StaleHandle)?)?,
            Edit::SetOptions(id, options) => world.set_options(ids.texture(id)?, options)?,
            Edit::Force(id, duration) => world.force(ids.texture(id)?, duration)?,
            Edit::Request(id, level) => world.request_level(ids.texture(id)?, level)?,
            Edit::MarkRendered(id) => world.mark_rendered(ids.texture(id)?)?,
            Edit::Feedback(id, level) => world.report_feedback(ids.texture(id)?, level)?,
            Edit::CountedFeedback(id, level, pixels) => world.report_counts(ids.texture(id)?, level, pixels)?,
            Edit::AddUse(id, ref place) => drop(ids.uses.insert(id, world.add_use(ids.place(place))?)),
            Edit::MoveUse(id, bounds) => world.move_use(ids.use_id(id)?, bounds)?,
            Edit::RemoveUse(id) => world.remove_use(ids.uses.remove(&id).ok_or(Error::StaleHandle)?)?,
            Edit::SetVisibility(id, visibility) => world.set_visibility(ids.use_id(id)?, visibility)?,
            Edit::Boost(id, boost) => world.boost(ids.use_id(id)?, boost)?,
            Edit::AddMap(id, ref uses) => {
                ids.maps.insert(id.key, world.add_level(uses.iter().map(|place| ids.place(place)).collect())?);
            }
            Edit::ShowMap(id, shown) => world.show_level(ids.map(id.key)?, shown)?,
            Edit::RemoveMap(id) => world.remove_level(ids.map(id.key)?)?,
            Edit::AddMaterial(id, ref textures) => {
                let known = textures.iter().flat_map(|&(texture, scale)| ids.texture(texture).map(|it| (it, scale)));
                let material = world.add_material(&Vec::from_iter(known))?;
                ids.textures.insert(id.as_owner(), material.as_owner());
            }
            Edit::RemoveMaterial(id) => {
                let material = ids.textures.remove(&id.as_owner()).and_then(TextureId::material);
                world.remove_material(material.ok_or(Error::StaleHandle)?)?;
            }
            Edit::AddLocation(position, duration) => world.add_location(position, duration)?,
            Edit::Release(key) => drop(ids.reservations.remove(&key)),
        }
        Ok(())
    }
}
