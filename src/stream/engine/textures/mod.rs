//! Every texture's source and state, and what they add up to in the pool.

mod reload;
mod specs;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use reload::Reload;
pub(super) use specs::Specs;

use super::change::Image;
use crate::handle::grown;
use crate::pool::Footprint;
use crate::source::{FileVersion, Run};
use crate::stream::backend::{Asset, TextureSpec};
use crate::{Bytes, Fault, Mip, Source, TextureId};

const FIRST_RETRY: Duration = Duration::from_millis(25);
const LONGEST_RETRY: Duration = Duration::from_secs(30);
/// Up to this many failures in a row may pass: the texture keeps its share, and a blocking call waits for it.
const PASSING_FAILURES: u32 = 5;
/// How long a source may keep a request beyond what the disk's speed explains, the first time.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// The wait after a failure that follows `earlier` ones.
fn back_off(earlier: u32) -> Duration {
    (FIRST_RETRY * (1 << earlier.min(16))).min(LONGEST_RETRY)
}

/// What a texture has once its header is in.
#[derive(Clone)]
pub(super) struct Contents {
    spec: Arc<TextureSpec>,
    version: FileVersion,
    /// What the latest swap gave the renderer.
    image: Option<Image>,
}

pub(super) enum State {
    Opening,
    /// Its header could not be read.
    Failed,
    Ready(Contents),
    /// Nothing else touches it meanwhile.
    Changing(Contents, Goal),
}

/// Where a change, or a defrag that will start one, is taking a texture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Goal {
    pub level: Mip,
    /// Its range will be free as soon as a copy and the frames in flight have finished.
    pub frees_its_range: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Retry {
    At(Duration),
    Now,
    /// A read with no image is finding out whether the source works again.
    AfterProbe,
    Never,
}

/// What keeps a texture from changing. It lasts through changes that it does not forbid.
enum Trouble {
    Failing {
        fault: Fault,
        failures: u32,
        retry: Retry,
    },
    /// Its source has a request that it has not answered.
    Stalled,
}

/// What one texture is counted as, once what is under way is done.
#[derive(Clone, Copy, Default)]
struct Share {
    bytes: Bytes,
    /// The part that can never be dropped.
    floor_bytes: Bytes,
}

pub(super) struct Texture {
    pub id: TextureId,
    pub source: Source,
    pub user_value: u64,
    state: State,
    trouble: Option<Box<Trouble>>,
    reload: Option<Box<Reload>>,
    stalls: u8,
    floor: Mip,
    streams: bool,
}

impl Texture {
    fn new(id: TextureId, source: Source, user_value: u64) -> Self {
        let state = State::Opening;
        Self {
            id,
            source,
            user_value,
            state,
            trouble: None,
            reload: None,
            stalls: 0,
            floor: Mip::FINEST,
            streams: true,
        }
    }

    fn contents(&self) -> Option<&Contents> {
        match &self.state {
            State::Ready(contents) | State::Changing(contents, _) => Some(contents),
            State::Opening | State::Failed => None,
        }
    }

    fn contents_mut(&mut self) -> Option<&mut Contents> {
        match &mut self.state {
            State::Ready(contents) | State::Changing(contents, _) => Some(contents),
            State::Opening | State::Failed => None,
        }
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.state, State::Ready(_))
    }

    pub fn goal(&self) -> Option<Goal> {
        if let State::Changing(_, goal) = self.state { Some(goal) } else { None }
    }

    pub fn known_spec(&self) -> Option<&Arc<TextureSpec>> {
        self.contents().map(|contents| &contents.spec)
    }

    pub fn spec(&self) -> &Arc<TextureSpec> {
        self.known_spec().expect("only a texture whose header is in has levels")
    }

    pub fn asset(&self) -> Asset {
        let version = self.contents().map(|contents| contents.version).unwrap_or_default();
        Asset {
            origin: self.source.origin.clone(),
            description: self.source.description.clone(),
            version,
            spec: self.spec().clone(),
        }
    }

    /// Its place in its pack, or 0.
    pub fn place(&self) -> usize {
        self.source.description.as_deref().and_then(|description| description.pack()).map_or(0, |entry| entry.number())
    }

    pub fn footprint(&self, level: Mip) -> Footprint {
        self.spec().footprint(level)
    }

    pub fn image(&self) -> Option<Image> {
        self.contents()?.image
    }

    pub fn loaded(&self) -> Option<Mip> {
        self.image().map(|image| image.top)
    }

    /// The level that it has once what is under way is done.
    pub fn destination(&self) -> Option<Mip> {
        self.goal().map(|goal| goal.level).or(self.loaded())
    }

    /// What going to `level` adds to its share.
    pub fn growth(&self, level: Mip) -> Bytes {
        let has = self.destination().map_or(Bytes::ZERO, |level| self.footprint(level).size);
        self.footprint(level).size.saturating_sub(has)
    }

    /// What a load of `level` will ask of a source that is known to answer.
    pub fn bytes_to_read(&self, level: Mip) -> Bytes {
        let levels = level.until(self.loaded().unwrap_or(self.spec().target.shape.end()));
        levels.filter(|_| !self.source.origin.may_hang()).map(|level| self.spec().header.stored_bytes(level)).sum()
    }

    /// The most pieces of at least `size` that a load of `level` has.
    pub fn pieces_to_read(&self, level: Mip, size: Bytes) -> u64 {
        self.spec()
            .most_pieces(Run { finest: level, end: self.loaded().unwrap_or(self.spec().target.shape.end()) }, size)
    }

    /// It is free to load the mips that are never dropped, and lacks them.
    pub fn needs_floor(&self) -> bool {
        self.is_ready() && self.may_read() && self.loaded().is_none_or(|level| level > self.floor)
    }

    pub fn fault(&self) -> Option<&Fault> {
        if let Some(Trouble::Failing { fault, .. }) = self.trouble.as_deref() { Some(fault) } else { None }
    }

    pub fn is_stalled(&self) -> bool {
        matches!(self.trouble.as_deref(), Some(Trouble::Stalled))
    }

    pub fn may_read(&self) -> bool {
        matches!(self.trouble.as_deref(), None | Some(Trouble::Failing { retry: Retry::Now, .. }))
    }

    /// A source that fails does not keep it from shrinking or moving.
    pub fn may_get_an_image(&self) -> bool {
        self.may_read() || !matches!(self.fault(), Some(Fault::Vulkan(..)))
    }

    pub fn has_given_up(&self) -> bool {
        let Some(&Trouble::Failing { failures, retry, .. }) = self.trouble.as_deref() else { return false };
        retry == Retry::Never || failures > PASSING_FAILURES
    }

    /// Memory for more of its mips would be wasted.
    pub fn is_unreadable(&self) -> bool {
        let is_the_sources = !matches!(self.fault(), Some(Fault::Vulkan(..) | Fault::OutOfMemory(_)));
        self.is_stalled() || self.has_given_up() && is_the_sources
    }

    /// A source that did answer in the end gets longer each time, so that one that is merely slow gets through.
    pub fn patience(&self) -> Duration {
        PATIENCE * (1 << (2 * self.stalls.min(8)))
    }

    fn share(&self) -> Share {
        self.destination().map_or(self.former_share(), |level| Share {
            bytes: self.footprint(level).size,
            floor_bytes: self.footprint(level.max(self.floor)).size,
        })
    }
}

/// What all textures take, once what is under way is done.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Totals {
    pub streaming: Bytes,
    pub non_streaming: Bytes,
    /// The part of both that no panic can free.
    pub floors: Bytes,
    stalled: usize,
    /// How many have a source that is being replaced.
    pub reloads: u64,
    /// What their sources take of host memory.
    source_bytes: Bytes,
}

impl Totals {
    fn add(&mut self, texture: &Texture) {
        let share = texture.share();
        *if texture.streams { &mut self.streaming } else { &mut self.non_streaming } += share.bytes;
        self.floors += share.floor_bytes;
        self.stalled += usize::from(texture.is_stalled());
        self.reloads += u64::from(texture.reload.is_some());
        self.source_bytes += texture.source.heap_bytes();
    }

    fn subtract(&mut self, texture: &Texture) {
        let share = texture.share();
        *if texture.streams { &mut self.streaming } else { &mut self.non_streaming } -= share.bytes;
        self.floors -= share.floor_bytes;
        self.stalled -= usize::from(texture.is_stalled());
        self.reloads -= u64::from(texture.reload.is_some());
        self.source_bytes -= texture.source.heap_bytes();
    }
}

/// What a retry that is due takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Remedy {
    Open,
    Probe,
    /// Nothing: it may just be scheduled again.
    None,
}

#[derive(Default)]
pub(super) struct Textures {
    /// By index, like the planner's entries.
    list: Vec<Option<Texture>>,
    totals: Totals,
    /// When each is tried again, and whether its failure may be a passing one.
    retries: BTreeSet<(Duration, TextureId, bool)>,
    touched: Vec<TextureId>,
    reloading: BTreeSet<TextureId>,
}

impl Textures {
    pub fn get(&self, id: TextureId) -> Option<&Texture> {
        self.at(id.index()).filter(|texture| texture.id == id)
    }

    pub fn at(&self, index: u32) -> Option<&Texture> {
        self.list.get(index as usize)?.as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Texture> {
        self.list.iter().flatten()
    }

    pub fn has_ever_held_any(&self) -> bool {
        !self.list.is_empty()
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// How many there have been at once.
    pub fn slots(&self) -> usize {
        self.list.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.list.capacity() * size_of::<Option<Texture>>() + self.totals.source_bytes.0 as usize
    }

    #[cfg(test)]
    pub fn validate(&self) {
        let mut totals = Totals::default();
        self.iter().for_each(|texture| totals.add(texture));
        assert_eq!(self.totals, totals);
    }

    /// The textures whose state has changed since the last call.
    pub fn take_touched(&mut self) -> Vec<TextureId> {
        std::mem::take(&mut self.touched)
    }

    /// Every change goes through here, which keeps the totals true. `None` if the texture is gone.
    fn edit<T>(&mut self, id: TextureId, change: impl FnOnce(&mut Texture) -> T) -> Option<T> {
        let texture = self.list.get_mut(id.slot())?.as_mut().filter(|texture| texture.id == id)?;
        self.totals.subtract(texture);
        let result = change(texture);
        self.totals.add(texture);
        self.touched.push(id);
        Some(result)
    }

    pub fn add(&mut self, id: TextureId, source: Source, user_value: u64) {
        self.totals.add(grown(&mut self.list, id.slot()).insert(Texture::new(id, source, user_value)));
    }

    pub fn remove(&mut self, id: TextureId) -> Option<Texture> {
        let texture = self.list.get_mut(id.slot())?.take_if(|texture| texture.id == id)?;
        self.totals.subtract(&texture);
        Some(texture)
    }

    pub fn opened(&mut self, id: TextureId, spec: Arc<TextureSpec>, version: FileVersion) {
        self.edit(id, |texture| {
            texture.state = State::Ready(Contents { spec, version, image: None });
            texture.trouble = None;
        });
    }

    pub fn set_spec(&mut self, id: TextureId, spec: Arc<TextureSpec>) {
        self.edit(id, |texture| texture.contents_mut().map(|contents| contents.spec = spec));
    }

    pub fn set_floor(&mut self, id: TextureId, floor: Mip, streams: bool) {
        self.edit(id, |texture| {
            texture.floor = floor;
            texture.streams = streams;
        });
    }

    /// With `None`, the change is over.
    pub fn set_goal(&mut self, id: TextureId, goal: Option<Goal>) {
        self.edit(id, |texture| {
            texture.state = match (std::mem::replace(&mut texture.state, State::Failed), goal) {
                (State::Ready(contents) | State::Changing(contents, _), Some(goal)) => State::Changing(contents, goal),
                (State::Changing(contents, _), None) => State::Ready(contents),
                (other, _) => other,
            };
        });
    }

    /// Gives the image before.
    pub fn show(&mut self, id: TextureId, image: Image) -> Option<Image> {
        self.edit(id, |texture| texture.contents_mut()?.image.replace(image).or_else(|| texture.end_reload()))?
    }

    /// Gives the time until it is tried again, unless that cannot help.
    pub fn fail(&mut self, id: TextureId, fault: Fault, now: Duration) -> Option<Duration> {
        let (wait, may_pass) = self.edit(id, |texture| {
            let earlier =
                if let Some(Trouble::Failing { failures, .. }) = texture.trouble.as_deref() { *failures } else { 0 };
            let is_opening = texture.contents().is_none();
            if is_opening {
                texture.state = State::Failed;
            }
            // A file that is being written may open later. Once its header is in, no other version will do.
            let is_final = fault.is_permanent() || fault == Fault::Changed && !is_opening;
            let wait = (!is_final).then(|| back_off(earlier));
            let may_pass = earlier < PASSING_FAILURES && !matches!(fault, Fault::OutOfMemory(_));
            let retry = wait.map_or(Retry::Never, |wait| Retry::At(now + wait));
            texture.trouble = Some(Box::new(Trouble::Failing { fault, failures: earlier.saturating_add(1), retry }));
            (wait, may_pass)
        })?;
        self.retries.extend(wait.map(|wait| (now + wait, id, may_pass)));
        wait
    }

    pub fn stall(&mut self, id: TextureId) {
        self.edit(id, |texture| {
            texture.trouble = Some(Box::new(Trouble::Stalled));
            texture.stalls = texture.stalls.saturating_add(1);
        });
    }

    /// Forgets its trouble, if `is_cured`.
    pub fn cure(&mut self, id: TextureId, is_cured: impl FnOnce(&Texture) -> bool) {
        if self.get(id).is_some_and(|texture| texture.trouble.is_some() && is_cured(texture)) {
            self.edit(id, |texture| texture.trouble = None);
        }
    }

    pub fn next_retry(&self) -> Option<Duration> {
        self.retries.first().map(|retry| retry.0)
    }

    /// Some texture is held up by what may yet pass.
    pub fn has_passing_trouble(&self) -> bool {
        self.totals.stalled > 0 || self.retries.iter().any(|retry| retry.2)
    }

    pub fn take_due_retry(&mut self, now: Duration) -> Option<(TextureId, Remedy)> {
        let &(time, id, _) = self.retries.first().filter(|retry| retry.0 <= now)?;
        self.retries.pop_first();
        if self.edit(id, |texture| texture.wake_reload(time)) == Some(true) {
            // Its old source may be due at the same time.
            self.retries.insert((time, id, false));
            return Some((id, Remedy::Open));
        }
        let remedy = self.edit(id, |texture| {
            let is_unreadable = texture.is_unreadable();
            let Some(Trouble::Failing { retry, .. }) = texture.trouble.as_deref_mut() else { return Remedy::None };
            // A later failure has set another time.
            if *retry != Retry::At(time) {
                return Remedy::None;
            }
            *retry = Retry::Now;
            if matches!(texture.state, State::Failed) {
                texture.state = State::Opening;
                return Remedy::Open;
            }
            if is_unreadable {
                *retry = Retry::AfterProbe;
                return Remedy::Probe;
            }
            Remedy::None
        });
        Some((id, remedy.unwrap_or(Remedy::None)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::engine::fixture::{Fixture, size};

    #[test]
    fn totals_follow_where_each_texture_is_going() {
        let mut fixture = Fixture::new(Bytes::mib(8), Bytes::mib(1));
        let [first, second] = [1, 2].map(|level| fixture.resident(level));
        let textures = &mut fixture.textures;
        textures.set_goal(first, Some(Goal { level: Mip(0), frees_its_range: false }));
        textures.set_floor(second, Mip(0), false);
        let Totals { streaming, non_streaming, floors, .. } = textures.totals();
        assert_eq!([streaming, non_streaming, floors], [size(0), size(2), size(4) + size(2)]);
        assert_eq!([first, second].map(|id| textures.get(id).unwrap().needs_floor()), [false, true]);
        [first, second].into_iter().for_each(|id| drop(textures.remove(id)));
        assert_eq!(textures.totals(), Totals::default());
    }

    #[test]
    fn failures_back_off_until_only_a_probe_is_tried_and_a_changed_file_is_final() {
        let mut fixture = Fixture::new(Bytes::mib(8), Bytes::mib(1));
        let (id, mut now) = (fixture.resident(2), Duration::ZERO);
        let textures = &mut fixture.textures;
        for failure in 0..8 {
            let wait = textures.fail(id, Fault::CutShort, now).unwrap();
            assert_eq!((wait, textures.take_due_retry(now)), (FIRST_RETRY * (1 << failure), None));
            now += wait;
            let remedy = if failure < PASSING_FAILURES { Remedy::None } else { Remedy::Probe };
            assert_eq!(textures.take_due_retry(now), Some((id, remedy)));
            assert_eq!(textures.get(id).unwrap().may_read(), remedy == Remedy::None);
        }
        assert_eq!((textures.fail(id, Fault::Changed, now), textures.next_retry()), (None, None));
    }
}
