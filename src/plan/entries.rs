//! Every texture that the planner knows, by index, and a count of their uses.

use std::ops::{Deref, DerefMut};

use super::Seconds;
use super::need::Entry;
use crate::handle::grown;
use crate::{GroupRole, TextureId, TextureOptions};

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
}

impl Entries {
    pub fn find(&mut self, id: TextureId) -> Option<&mut Entry> {
        self.list.get_mut(id.slot()).filter(|entry| entry.id() == id)
    }

    pub fn add(&mut self, id: TextureId, options: TextureOptions) {
        *grown(&mut self.list, id.slot()) = Entry::new(id, options);
    }

    pub(super) fn remove(&mut self, id: TextureId) -> Option<Entry> {
        let entry = std::mem::take(self.find(id)?);
        self.uses.change(entry.decision.role, -i64::from(entry.uses));
        Some(entry)
    }

    /// Has `decide` make a new decision for one entry, which may give it another role.
    pub(super) fn revise(&mut self, index: usize, decide: impl FnOnce(&mut Entry)) {
        let entry = &mut self.list[index];
        let role = entry.decision.role;
        decide(entry);
        if entry.decision.role != role {
            self.uses.change(role, -i64::from(entry.uses));
            self.uses.change(entry.decision.role, entry.uses.into());
        }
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

impl DerefMut for Entries {
    fn deref_mut(&mut self) -> &mut [Entry] {
        &mut self.list
    }
}
