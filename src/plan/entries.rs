//! Every texture that the planner knows, by index; their totals; and which of them a plan has to look at.
//!
//! Every change goes through [`Entries::edit`], which keeps all three true.

use std::ops::Deref;

use super::bits::Bits;
use super::entry::Entry;
use super::scene::TextureOptions;
use super::scene::materials::UseOwners;
use super::totals::Totals;
use super::tuning::Seconds;
use crate::TextureId;
use crate::handle::grown;

#[derive(Default)]
pub(crate) struct Entries {
    list: Vec<Entry>,
    totals: Totals,
    /// Those that are edited, claimed or timed, or that hold more than their tails. Plans pass over the rest.
    pub(super) active: Bits,
    /// One has been edited since the last plan.
    pub(super) has_changed: bool,
}

impl Entries {
    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    pub fn add(&mut self, id: TextureId, options: TextureOptions) {
        grown(&mut self.list, id.slot());
        self.revise(id.slot(), |entry| *entry = Entry::new(id, options));
        self.mark_dirty(id.slot());
    }

    /// `None` if the texture is gone.
    pub fn edit<T>(&mut self, id: TextureId, change: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        self.contains(id).then(|| {
            self.mark_dirty(id.slot());
            self.revise(id.slot(), change)
        })
    }

    fn mark_dirty(&mut self, index: usize) {
        self.list[index].is_dirty = true;
        self.active.insert(index);
        self.has_changed = true;
    }

    pub(super) fn mark_all_dirty(&mut self) {
        (0..self.list.len()).for_each(|index| self.mark_dirty(index));
    }

    /// For a plan's own changes, which call for no other.
    #[inline]
    pub(super) fn revise<T>(&mut self, index: usize, change: impl FnOnce(&mut Entry) -> T) -> T {
        let entry = &mut self.list[index];
        self.totals.subtract(entry);
        let result = change(entry);
        self.totals.add(entry);
        result
    }

    /// For what a plan notes that is in no total.
    pub(super) fn uncounted(&mut self, index: usize) -> &mut Entry {
        &mut self.list[index]
    }

    /// Those that have, or are about to have, mips that they could lose.
    pub fn holders(&self) -> impl Iterator<Item = &Entry> {
        self.active.iter().map(|index| &self.list[index]).filter(|entry| holds_mips(entry))
    }

    #[cfg(test)]
    pub fn validate(&self) {
        let mut totals = Totals::default();
        self.list.iter().for_each(|entry| totals.add(entry));
        assert_eq!(self.totals, totals);
        assert_eq!(self.holders().count(), self.list.iter().filter(|entry| holds_mips(entry)).count());
    }
}

pub(super) fn holds_mips(entry: &Entry) -> bool {
    [entry.loaded, entry.destination].into_iter().flatten().any(|level| level < entry.decision.floor)
}

/// A level has a great many uses, so these two leave the other totals alone.
impl UseOwners for Entries {
    fn contains(&self, id: TextureId) -> bool {
        self.list.get(id.slot()).is_some_and(|entry| entry.id() == id)
    }

    fn gain_use(&mut self, id: TextureId) -> bool {
        let Some(entry) = self.list.get_mut(id.slot()).filter(|entry| entry.id() == id) else { return false };
        entry.gain_use();
        self.totals.count_use(entry, 1);
        self.mark_dirty(id.slot());
        true
    }

    fn lose_use(&mut self, id: TextureId, now: Seconds) {
        let Some(entry) = self.list.get_mut(id.slot()).filter(|entry| entry.id() == id) else { return };
        entry.lose_use(now);
        self.totals.count_use(entry, -1);
        self.mark_dirty(id.slot());
    }
}

impl Deref for Entries {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        &self.list
    }
}
