//! The textures and their uses, as any thread edits them.

use std::sync::Arc;
use std::time::Duration;

use ash::vk;
use parking_lot::MutexGuard;

use super::dispatcher::Dispatcher;
use super::engine::Answer;
use super::mailbox::{Command, Edit, Handles, MOVES_AT_ONCE, Mailbox, NewTexture, NewTicket};
use super::shared::Shared;
use crate::handle::{Key, UseKey};
use crate::plan::{COUNTED_LEVELS, MOST_MEMBERS, check_factor, check_members, check_point};
use crate::settings::{Counts, fixed};
use crate::{
    Bounds, Bytes, Error, GameFrame, GroupId, LevelId, MaterialId, MemoryRange, Mip, Prestream, Result, Source,
    TextureId, TextureOptions, Ticket, Use, UseId, Visibility,
};

/// The textures and the places where they are used. Clone it for loader threads.
///
/// No call waits for the disk or submits to a queue, and only [`reserve`](Self::reserve) can wait for a plan. A call
/// costs the same however large the world is, and takes effect with the next planning cycle. Up to 1,048,576 calls wait
/// for the worker, or 16,384 in the fixed mode. One that finds that many, or is at a limit of that mode, waits for the
/// worker's step to end and applies them itself, so nothing is lost.
///
/// # Errors
/// Every call gives [`Error::StaleHandle`] for what was removed, [`Error::InvalidInput`] for a value that is not
/// finite or out of range, [`Error::LimitReached`] for what the fixed mode has no room for, and the streamer's own error
/// once it has failed or been dropped. It then changes nothing.
#[derive(Clone)]
pub struct World(pub(super) Arc<Shared>);

fn live(is_live: bool) -> Result<()> {
    is_live.then_some(()).ok_or(Error::StaleHandle)
}

/// Gives its length.
fn shrunk<T>(list: &mut Vec<T>) -> u64 {
    list.shrink_to_fit();
    list.len() as u64
}

fn loose(id: UseId) -> Result<Key> {
    if let UseKey::Loose(key) = id.0 { Ok(key) } else { Err(Error::invalid("a level's use is removed with its level")) }
}

impl Handles {
    fn check_texture(&self, id: TextureId) -> Result<()> {
        live(self.textures.contains(id.0))
    }

    fn check_owner(&self, place: &Use) -> Result<()> {
        place.material().map_or_else(|| self.check_texture(place.texture), |id| live(self.materials.contains(id.0)))
    }

    fn check_use(&self, id: UseId) -> Result<()> {
        live(match id.0 {
            UseKey::Loose(key) => self.uses.contains(key),
            UseKey::InMap(map, _) => self.maps.contains(map),
        })
    }

    fn check_options(&self, options: TextureOptions) -> Result<()> {
        let is_known = options.group.index() < self.group_names.len();
        is_known
            .then_some(())
            .ok_or_else(|| Error::invalid(format!("the settings have no group number {}", options.group.0)))
    }
}

impl World {
    /// Past the inbox's bound, the caller does the engine's work, and so cannot outrun it.
    fn make_room(&self) -> Result<()> {
        if self.0.mailbox.inbox.is_full() { self.0.with_engine(|_| ()) } else { self.0.mailbox.check() }
    }

    fn wake_if(&self, is_pressing: bool) {
        if is_pressing || self.0.mailbox.inbox.is_filling_up() {
            self.0.mailbox.signal.raise();
        }
    }

    /// The handles, once the allowance has room for `cost`.
    fn lock_with_room(&self, cost: Counts) -> Result<MutexGuard<'_, Handles>> {
        let Mailbox { handles, allowance, .. } = &*self.0.mailbox;
        let mut handles = handles.lock();
        if allowance.check(cost).is_err() {
            // What was removed a moment ago still counts, until the engine has heard of it.
            MutexGuard::unlocked(&mut handles, || self.0.with_engine(Dispatcher::make_room))?;
            self.0.mailbox.signal.raise();
            allowance.check(cost)?;
        }
        Ok(handles)
    }

    /// In the fixed mode: whether there is room for this source, and for the views that it will bring.
    fn check_room_for(&self, source: Option<&Source>) -> Result<()> {
        let Some(limits) = self.0.mailbox.allowance.limits else { return Ok(()) };
        if let Some(source) = source.filter(|source| source.heap_bytes() > fixed::SOURCE) {
            let (name, most) = (source.name(), fixed::SOURCE.0);
            return Err(Error::LimitReached(format!("the name and the path of {name} take over {most} bytes")));
        }
        match self.0.mailbox.swaps.len() as u64 > 2 * (limits.textures + limits.requests) {
            true => Err(Error::LimitReached("too many changed views wait for the next `update`".into())),
            false => Ok(()),
        }
    }

    /// Checks and hands out handles under the same lock that orders the commands.
    fn send<T>(&self, cost: Counts, make: impl FnOnce(&mut Handles) -> Result<(Command, T)>) -> Result<T> {
        self.make_room()?;
        let mut handles = self.lock_with_room(cost)?;
        let (command, result) = make(&mut handles)?;
        self.0.mailbox.allowance.take(cost);
        let is_pressing = matches!(command, Command::AddTexture(_) | Command::ReplaceSource(_) | Command::Reserved(..));
        self.0.mailbox.inbox.push(command);
        drop(handles);
        self.wake_if(is_pressing);
        Ok(result)
    }

    fn edit(&self, edit: Edit, check: impl FnOnce(&mut Handles) -> Result<()>) -> Result<()> {
        let cost = if matches!(edit, Edit::Boost(..) | Edit::AddLocation(..)) { Counts::REQUEST } else { Counts::NONE };
        self.send(cost, |handles| check(handles).map(|()| (Command::Edit(edit), ())))
    }

    /// Adds a texture with the default options. Its header and tail load in the background, and its view then
    /// appears in [`Streamer::changed_views`](crate::Streamer::changed_views). A file that cannot be loaded gives
    /// an [`Event::Failed`](crate::Event::Failed).
    pub fn add_texture(&self, source: impl Into<Source>) -> Result<TextureId> {
        self.add_texture_with(source, TextureOptions::default())
    }

    /// Adds a texture with these options.
    pub fn add_texture_with(&self, source: impl Into<Source>, options: TextureOptions) -> Result<TextureId> {
        self.add_texture_with_value(source, options, 0)
    }

    /// Adds a texture that carries a value of your own, such as an index or a pointer. The value comes back in its
    /// views and its events, so you need no table to find what they belong to.
    pub fn add_texture_with_value(
        &self,
        source: impl Into<Source>,
        options: TextureOptions,
        user_value: u64,
    ) -> Result<TextureId> {
        let source = source.into();
        self.check_room_for(Some(&source))?;
        self.send(Counts::TEXTURE, |handles| {
            handles.check_options(options)?;
            let id = TextureId(handles.textures.insert());
            Ok((Command::AddTexture(Box::new(NewTexture { id, source, options, user_value })), id))
        })
    }

    /// Removes a texture, at any moment. Its view stays valid until `changed_views` says that it is gone, and for
    /// the frames in flight then. Uses that still name it need nothing.
    pub fn remove_texture(&self, texture: TextureId) -> Result<()> {
        self.edit(Edit::RemoveTexture(texture), |handles| {
            handles.check_texture(texture).map(|()| handles.textures.remove(texture.0))
        })
    }

    /// Gives a texture another source, of any size or format, or the same file after it has changed. It keeps its
    /// id, options and uses.
    ///
    /// The old image shows until the new one is in, with as many of the wanted mips as the pool has room for beside
    /// it. If the new source fails, there is an [`Event::Failed`](crate::Event::Failed), and the texture goes on with
    /// the old one. A later call takes the place of one that has not shown yet.
    pub fn replace_source(&self, texture: TextureId, source: impl Into<Source>) -> Result<()> {
        let source = source.into();
        self.check_room_for(Some(&source))?;
        let command = Command::ReplaceSource(Box::new((texture, source)));
        self.send(Counts::REQUEST, |handles| handles.check_texture(texture).map(|()| (command, ())))
    }

    /// Whether a texture has been added, and not removed.
    pub fn contains(&self, texture: TextureId) -> bool {
        self.0.mailbox.handles.lock().textures.contains(texture.0)
    }

    /// Replaces a texture's options.
    pub fn set_options(&self, texture: TextureId, options: TextureOptions) -> Result<()> {
        self.edit(Edit::SetOptions(texture, options), |handles| {
            handles.check_texture(texture).and(handles.check_options(options))
        })
    }

    /// The group with this name, in any case.
    pub fn group(&self, name: &str) -> Option<GroupId> {
        let index = self.0.mailbox.handles.lock().group_names.iter().position(|known| known.eq_ignore_ascii_case(name));
        index.map(|index| GroupId(index as u8))
    }

    /// Forces all of a texture's mips, at raised priority, for `duration` of game time. Zero cancels the timer.
    pub fn force(&self, texture: TextureId, duration: Duration) -> Result<()> {
        self.edit(Edit::Force(texture, duration), |handles| handles.check_texture(texture))
    }

    /// Replaces the calculated level with `level`, until it is cleared with `None`.
    /// [`TextureReport::has_requested_level`](crate::TextureReport::has_requested_level) tells when it has loaded.
    pub fn request_level(&self, texture: TextureId, level: Option<Mip>) -> Result<()> {
        self.edit(Edit::Request(texture, level), |handles| handles.check_texture(texture))
    }

    /// Says that a texture is drawn this frame somewhere that no use tracks. It then wants all its mips, for
    /// [`Settings::rendered_time`](crate::Settings::rendered_time).
    pub fn mark_rendered(&self, texture: TextureId) -> Result<()> {
        self.edit(Edit::MarkRendered(texture), |handles| handles.check_texture(texture))
    }

    /// Says that the GPU wanted `level` of a texture. A [`ShaderTable`](crate::ShaderTable) calls this for you.
    pub fn report_feedback(&self, texture: TextureId, level: Mip) -> Result<()> {
        self.edit(Edit::Feedback(texture, level), |handles| handles.check_texture(texture))
    }

    /// As [`report_feedback`](Self::report_feedback), with how much of the screen wants each level, so that a few
    /// stray pixels do not hold a large mip when memory is short. `pixels[level]` counts those whose finest level is
    /// that one. If all are zero, nothing is reported.
    pub fn report_feedback_pixels(&self, texture: TextureId, pixels: &[u32]) -> Result<()> {
        let Some(finest) = pixels.iter().position(|&count| count > 0) else {
            return self.0.mailbox.handles.lock().check_texture(texture);
        };
        let mut counted = [0u32; COUNTED_LEVELS];
        for (level, &count) in pixels.iter().enumerate() {
            let sum = &mut counted[level.min(COUNTED_LEVELS - 1)];
            *sum = sum.saturating_add(count);
        }
        self.report_counts(texture, Mip(finest.min(Mip::MAX_COUNT) as u8), counted)
    }

    pub(crate) fn report_counts(&self, texture: TextureId, finest: Mip, pixels: [u32; COUNTED_LEVELS]) -> Result<()> {
        self.edit(Edit::CountedFeedback(texture, finest, pixels), |handles| handles.check_texture(texture))
    }

    /// Adds a material: up to 32 textures that are drawn together. A [use of it](Use::of_material) stands for a use of
    /// each, and costs little more than one.
    ///
    /// Each texture comes with its UV scale, which is what your shader multiplies the mesh's UVs by. A detail map that
    /// repeats eight times has 8.
    pub fn add_material(&self, textures: &[(TextureId, f32)]) -> Result<MaterialId> {
        check_members(textures)?;
        self.send(Counts::material(textures.len()), |handles| {
            textures.iter().try_for_each(|member| handles.check_texture(member.0))?;
            let id = MaterialId(handles.materials.insert());
            Ok((Command::Edit(Edit::AddMaterial(id, textures.to_vec())), id))
        })
    }

    /// Removes a material. Its textures stay, and uses that still name it need nothing.
    pub fn remove_material(&self, material: MaterialId) -> Result<()> {
        self.edit(Edit::RemoveMaterial(material), |handles| {
            live(handles.materials.contains(material.0)).map(|()| handles.materials.remove(material.0))
        })
    }

    /// Adds one place where a texture or a material is drawn.
    pub fn add_use(&self, place: Use) -> Result<UseId> {
        place.validate()?;
        self.send(Counts::uses(1), |handles| {
            handles.check_owner(&place)?;
            let id = UseId(UseKey::Loose(handles.uses.insert()));
            Ok((Command::Edit(Edit::AddUse(id, place)), id))
        })
    }

    /// Adds many uses, for less than a call each, and gives their ids in the same order. If one is refused, none is
    /// added.
    pub fn add_uses(&self, places: &[Use]) -> Result<Vec<UseId>> {
        places.iter().try_for_each(Use::validate)?;
        self.send(Counts::uses(places.len()), |handles| {
            places.iter().try_for_each(|place| handles.check_owner(place))?;
            let ids = Vec::from_iter(places.iter().map(|_| UseId(UseKey::Loose(handles.uses.insert()))));
            Ok((Command::AddUses(ids.iter().copied().zip(places.iter().copied()).collect()), ids))
        })
    }

    /// Moves a use, which makes it dynamic.
    pub fn move_use(&self, id: UseId, bounds: Bounds) -> Result<()> {
        self.move_uses(&[(id, bounds)])
    }

    /// Moves many uses, for less than a call each. If one is refused, none moves.
    pub fn move_uses(&self, moves: &[(UseId, Bounds)]) -> Result<()> {
        moves.iter().try_for_each(|(_, bounds)| bounds.validate())?;
        self.0.mailbox.check()?;
        // Other callers get the lock between runs. The engine ignores a move whose use has gone meanwhile.
        for run in moves.chunks(MOVES_AT_ONCE) {
            let handles = self.0.mailbox.handles.lock();
            run.iter().try_for_each(|&(id, _)| handles.check_use(id))?;
            MutexGuard::unlock_fair(handles);
        }
        for run in moves.chunks(MOVES_AT_ONCE) {
            self.make_room()?;
            let inbox = &self.0.mailbox.inbox;
            match self.0.mailbox.move_lists.fill(run) {
                Some(list) => inbox.push(Command::Moves(list)),
                None => run.iter().for_each(|&(id, bounds)| inbox.push(Command::Edit(Edit::MoveUse(id, bounds)))),
            }
            self.wake_if(false);
        }
        Ok(())
    }

    /// Removes a use. One that came with a level goes only with the level.
    pub fn remove_use(&self, id: UseId) -> Result<()> {
        let key = loose(id)?;
        self.edit(Edit::RemoveUse(id), |handles| handles.check_use(id).map(|()| handles.uses.remove(key)))
    }

    /// Removes many uses, for less than a call each. If one is refused, or is listed twice, none is removed.
    pub fn remove_uses(&self, ids: &[UseId]) -> Result<()> {
        let mut keys = ids.iter().map(|&id| loose(id)).collect::<Result<Vec<_>>>()?;
        keys.sort_unstable();
        live(keys.is_sorted_by(|a, b| a < b))?;
        self.send(Counts::NONE, |handles| {
            live(keys.iter().all(|&key| handles.uses.contains(key)))?;
            keys.iter().rev().for_each(|&key| handles.uses.remove(key));
            Ok((Command::RemoveUses(ids.to_vec()), ()))
        })
    }

    /// Reports what the renderer knows of a use's visibility. It holds until it is set again.
    pub fn set_visibility(&self, id: UseId, visibility: Visibility) -> Result<()> {
        self.edit(Edit::SetVisibility(id, visibility), |handles| handles.check_use(id))
    }

    /// Makes a use act as if it were `boost` times nearer, for this frame.
    pub fn boost(&self, id: UseId, boost: f32) -> Result<()> {
        check_factor("a boost", boost)?;
        self.edit(Edit::Boost(id, boost), |handles| handles.check_use(id))
    }

    /// Adds a level that is loaded but not visible yet. Its uses are taken in a few per frame, and count as hidden.
    ///
    /// This checks each use, so call it on the thread that loads the level. A use of a removed texture is left out.
    pub fn add_level(&self, mut uses: Vec<Use>) -> Result<LevelId> {
        uses.shrink_to_fit();
        uses.iter().try_for_each(Use::validate)?;
        let count = u32::try_from(uses.len()).map_err(|_| Error::invalid("a level holds under 2³² uses"))?;
        self.send(Counts::level(uses.len()), |handles| {
            let id = LevelId { key: handles.maps.insert(), uses: count };
            Ok((Command::Edit(Edit::AddMap(id, uses)), id))
        })
    }

    /// Makes a level visible, which takes in the rest of its uses, or hides it again.
    pub fn show_level(&self, level: LevelId, visible: bool) -> Result<()> {
        self.edit(Edit::ShowMap(level, visible), |handles| live(handles.maps.contains(level.key)))
    }

    /// Removes a level's uses. Textures that have no others are orphaned.
    pub fn remove_level(&self, level: LevelId) -> Result<()> {
        self.edit(Edit::RemoveMap(level), |handles| {
            live(handles.maps.contains(level.key)).map(|()| handles.maps.remove(level.key))
        })
    }

    /// Streams for `position` as for a camera that looks every way, for `duration` or, if that is zero, one frame.
    /// Use it to prepare for a teleport or a cut.
    pub fn add_location(&self, position: [f32; 3], duration: Duration) -> Result<()> {
        check_point("a location", position)?;
        self.edit(Edit::AddLocation(position, duration), |_| Ok(()))
    }

    /// Makes `new_origin` the world's origin, by subtracting it from every position that the streamer has. Nothing is
    /// streamed because of it, and no use becomes dynamic.
    ///
    /// Every call after it, and the views of the next `update`, must be in the new coordinates.
    pub fn shift_origin(&self, new_origin: [f32; 3]) -> Result<()> {
        check_point("a new origin", new_origin)?;
        self.edit(Edit::ShiftOrigin(new_origin), |_| Ok(()))
    }

    /// Begins a frame of a game thread that runs ahead of the render thread. Pass what it gives along with the frame's
    /// cameras, to [`Streamer::update_for`](crate::Streamer::update_for).
    ///
    /// Until then, the calls that follow it wait if they concern a position: those on uses, levels, materials,
    /// locations and the origin, from every thread. So moves, and a shift of the origin, meet the cameras that belong to
    /// them. Calls on textures never wait. A plain `update` lets all go, and so does a lack of room: 1,048,576 can wait,
    /// or 8,192 more than [`max_uses`](crate::Settings::max_uses) in the fixed mode.
    pub fn begin_game_frame(&self) -> Result<GameFrame> {
        self.send(Counts::NONE, |handles| {
            handles.game_frames += 1;
            Ok((Command::BeginFrame(GameFrame(handles.game_frames)), GameFrame(handles.game_frames)))
        })
    }

    /// Loads something ahead of time, and keeps wanting it for `duration`, when the ticket also times out, or until
    /// [`Ticket::cancel`]. A location or a view takes in all the uses of hidden levels, and sees them as if they
    /// were shown.
    pub fn prestream(&self, mut what: Prestream, duration: Duration) -> Result<Ticket> {
        let all = self.0.mailbox.allowance.limits.map_or(0, |limits| limits.textures);
        let cost = Counts::ticket(match &mut what {
            Prestream::Textures(textures) => shrunk(textures),
            Prestream::Uses(uses) => shrunk(uses).max(all.min(uses.len() as u64 * MOST_MEMBERS as u64)),
            Prestream::Location(_) | Prestream::View(_) => all,
        });
        self.send(cost, |handles| {
            match &what {
                Prestream::Textures(textures) => textures.iter().try_for_each(|&id| handles.check_texture(id)),
                Prestream::Uses(uses) => uses.iter().try_for_each(|&id| handles.check_use(id)),
                Prestream::Location(position) => check_point("a location", *position),
                Prestream::View(view) => view.validate(),
            }?;
            let ticket = Ticket::pending();
            Ok((Command::Prestream(Box::new(NewTicket { what, duration, ticket: ticket.clone(), cost })), ticket))
        })
    }

    /// Does the streamer's work on this thread, for [`Workers::manual`](crate::Workers::manual). Call it once a frame or
    /// more, on any threads. It gives whether work is left.
    ///
    /// It returns when `limit` has passed, or when all that is left is to wait for the disk or the GPU. What has begun
    /// is finished first: one plan, one read, or one piece of decoding. A streamer that has threads leaves it nothing.
    pub fn run_jobs(&self, limit: Duration) -> Result<bool> {
        self.0.run_jobs(limit)
    }

    /// Reserves a range of the pool for a resource of your own, without blocking on the device.
    ///
    /// It is granted at once if the safety margin has room. Otherwise it is pending, and a panic makes room over the
    /// next frames.
    ///
    /// It can wait for the worker in two ways:
    /// - Every call waits while the worker places ranges, for one search of the pool at most.
    /// - Before it says that memory is out, it waits for the worker's whole step, a plan included, and applies the calls
    ///   so far. What was removed or dropped a moment ago then counts as free.
    ///
    /// # Errors
    /// [`Error::OutOfMemory`] if no panic could help, and [`Error::InvalidInput`] if the resource cannot be bound to
    /// the pool's memory type.
    pub fn reserve(&self, requirements: vk::MemoryRequirements) -> Result<Reservation> {
        if !(1..Bytes::LIMIT.0).contains(&requirements.size)
            || !requirements.alignment.is_power_of_two()
            || requirements.alignment >= Bytes::LIMIT.0
        {
            return Err(Error::invalid(
                "a reservation needs a size from 1 byte to 1 TiB, and a power-of-two alignment",
            ));
        }
        self.check_room_for(None)?;
        let mut handles = self.lock_with_room(Counts::REQUEST)?;
        self.0.mailbox.allowance.take(Counts::REQUEST);
        let key = handles.reservations.insert();
        drop(handles);
        let reservation = Reservation { world: self.clone(), key, answer: Arc::default() };
        let reserve = || self.0.residency.lock().reserve(key, requirements, reservation.answer.clone());
        let needs = match self.0.mailbox.check().and_then(|()| reserve()) {
            // What was dropped or removed a moment ago still counts, until the engine has heard of it.
            Err(Error::OutOfMemory(_)) => self.0.with_engine(|_| reserve())?,
            other => other,
        }?;
        self.send(Counts::NONE, |_| Ok((Command::Reserved(key, needs), ()))).map(|()| reservation)
    }
}

/// A pinned range of the pool, for a render target or a buffer of your own.
///
/// Dropping it frees the range once the frames so far, the open one included, have finished.
#[must_use = "dropping a reservation frees it"]
pub struct Reservation {
    world: World,
    key: Key,
    answer: Answer,
}

impl Reservation {
    /// The range to bind to, or `None` while it is pending. Its contents are undefined.
    ///
    /// # Errors
    /// [`Error::OutOfMemory`] if the panic could not make room, or the streamer's own error.
    pub fn range(&self) -> Result<Option<MemoryRange>> {
        self.world.0.mailbox.check()?;
        self.answer.get().cloned().transpose()
    }
}

impl std::fmt::Debug for Reservation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Reservation").field(&self.answer.get()).finish()
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // It fails only if the streamer has, and then there is no pool to give the range back to.
        let _ = self.world.edit(Edit::Release(self.key), |handles| {
            handles.reservations.remove(self.key);
            Ok(())
        });
    }
}
