//! Every texture that the planner knows, by index, and which of them a plan has to look at.
//!
//! A texture that needs only its tail, and has no timer running, is *asleep*, and no plan looks at it. One that is awake
//! takes in each scan. It is decided anew only while it is *unsettled*, which any change to it makes it.

use std::ops::Deref;

use super::Seconds;
use super::bits::Bits;
use super::need::Entry;
use crate::handle::grown;
use crate::{Bytes, GroupRole, Mip, TextureId, TextureOptions};

#[derive(Clone, Copy, Default)]
pub(crate) struct UseCounts {
    pub all: u64,
    pub of_lightmaps: u64,
}

impl UseCounts {
    fn change(&mut self, role: GroupRole, by: i64) {
        self.all = self.all.saturating_add_signed(by);
        self.of_lightmaps = self.of_lightmaps.saturating_add_signed(if role == GroupRole::Lightmap { by } else { 0 });
    }
}

#[derive(Default)]
pub(crate) struct Entries {
    list: Vec<Entry>,
    pub uses: UseCounts,
    awake: Bits,
    /// All of them are awake.
    pub(super) unsettled: Bits,
    /// What the tails of the others take.
    pub(super) settled_tails: Bytes,
    /// Those that have more than their tails.
    holders: Bits,
    /// One has changed since the last plan.
    pub(super) has_changed: bool,
    /// The lowest LOD bias that any has had.
    pub(super) least_bias: i8,
}

fn tail_bytes(entry: &Entry) -> Bytes {
    entry.chain.as_ref().map_or(Bytes::ZERO, |chain| chain.bytes_from(entry.decision.floor))
}

impl Entries {
    pub fn contains(&self, id: TextureId) -> bool {
        self.list.get(id.slot()).is_some_and(|entry| entry.id() == id)
    }

    pub fn find(&mut self, id: TextureId) -> Option<&mut Entry> {
        self.contains(id).then(|| self.unsettle(id.slot()))
    }

    pub fn add(&mut self, id: TextureId, options: TextureOptions) {
        *grown(&mut self.list, id.slot()) = Entry::new(id, options);
        self.set_options(id, options);
    }

    /// Gives the options before.
    pub fn set_options(&mut self, id: TextureId, options: TextureOptions) -> Option<TextureOptions> {
        self.least_bias = self.least_bias.min(options.lod_bias);
        self.find(id).map(|entry| std::mem::replace(&mut entry.options, options))
    }

    pub fn set_residency(&mut self, id: TextureId, loaded: Option<Mip>, destination: Option<Mip>, is_unreadable: bool) {
        let entry = self.unsettle(id.slot());
        entry.loaded = loaded;
        entry.destination = destination;
        entry.is_unreadable = is_unreadable;
        self.note_holding(id.slot());
    }

    pub(super) fn remove(&mut self, id: TextureId) -> Option<Entry> {
        let entry = std::mem::take(self.find(id)?);
        self.uses.change(entry.decision.role, -i64::from(entry.uses));
        self.holders.remove(id.slot());
        Some(entry)
    }

    pub(super) fn unsettle(&mut self, index: usize) -> &mut Entry {
        if !self.unsettled.contains(index) {
            self.unsettled.insert(index);
            self.awake.insert(index);
            self.settled_tails -= tail_bytes(&self.list[index]);
        }
        self.has_changed = true;
        &mut self.list[index]
    }

    pub fn unsettle_all(&mut self) {
        (0..self.list.len()).for_each(|index| _ = self.unsettle(index));
    }

    /// Its decision stands until something changes.
    pub(super) fn settle(&mut self, index: usize) {
        self.unsettled.remove(index);
        self.settled_tails += tail_bytes(&self.list[index]);
    }

    pub(super) fn wake(&mut self, index: usize) {
        self.awake.insert(index);
    }

    /// It has to be settled.
    pub(super) fn put_to_sleep(&mut self, index: usize) {
        self.awake.remove(index);
    }

    pub(super) fn awake(&self) -> impl Iterator<Item = usize> {
        self.awake.iter()
    }

    /// Every entry that has, or is about to have, mips that it could lose.
    pub fn holders(&self) -> impl Iterator<Item = &Entry> {
        self.holders.iter().map(|index| &self.list[index])
    }

    fn note_holding(&mut self, index: usize) {
        let Entry { loaded, destination, decision, .. } = &self.list[index];
        match [loaded, destination].into_iter().flatten().any(|&level| level < decision.floor) {
            true => self.holders.insert(index),
            false => self.holders.remove(index),
        }
    }

    /// Has `decide` make a new decision for one entry, which may give it another role or floor.
    #[inline(always)]
    pub(super) fn revise<T>(&mut self, index: usize, decide: impl FnOnce(&mut Entry) -> T) -> T {
        let entry = self.unsettle(index);
        let (role, floor) = (entry.decision.role, entry.decision.floor);
        let result = decide(entry);
        let (now, uses) = (entry.decision, i64::from(entry.uses));
        if now.role != role {
            self.uses.change(role, -uses);
            self.uses.change(now.role, uses);
        }
        if now.floor != floor {
            self.note_holding(index);
        }
        result
    }

    /// For what a plan does to an entry without deciding anew: it leaves the floor and the role alone.
    pub(super) fn for_planning(&mut self, index: usize) -> &mut Entry {
        &mut self.list[index]
    }

    /// False if the texture is gone.
    pub(super) fn gain_use(&mut self, id: TextureId) -> bool {
        let Some(entry) = self.find(id) else { return false };
        entry.gain_use();
        let role = entry.decision.role;
        self.uses.change(role, 1);
        true
    }

    pub(super) fn lose_use(&mut self, id: TextureId, now: Seconds) {
        let Some(entry) = self.find(id) else { return };
        entry.lose_use(now);
        let role = entry.decision.role;
        self.uses.change(role, -1);
    }
}

impl Deref for Entries {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        &self.list
    }
}
