//! Chooses the mips that go when memory is needed, the least worthy first.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::plan::{Class, Entry, Plan, least_worthy};
use crate::stream::engine::pass::Pass;
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, TextureId};

#[derive(Default)]
pub(in crate::stream::engine) struct Victims {
    /// Those that have lost mips to the budget, the first to go last.
    losers: Vec<TextureId>,
    /// The level that each is to shrink to, and to stay at until the next plan.
    chosen: BTreeMap<TextureId, Mip>,
    /// Those of them that have yet to start, in the order of their choice.
    waiting: Vec<TextureId>,
    /// No way was found to shrink these.
    unshrinkable: BTreeSet<TextureId>,
    /// A loser cannot shrink, so the budget will not be met as it was planned.
    pub is_blocked: bool,
}

impl Victims {
    /// A panic's choices outlast the plans that come meanwhile.
    pub fn adopt(&mut self, plan: &Plan, is_in_panic: bool, pass: &Pass<'_>) {
        if !is_in_panic {
            *self = Self::default();
        }
        self.losers = plan.victims.iter().rev().copied().collect();
        plan.over_limit.iter().for_each(|&id| _ = self.choose(id, pass.entry(id).decision.kept, pass));
    }

    /// The finest level that a texture may have: what the budget keeps, unless a search for room has overruled that.
    pub fn allowed(&self, entry: &Entry) -> Mip {
        let chosen = self.chosen.get(&entry.id()).map(|&level| level.min(entry.decision.floor));
        entry.decision.kept.max(chosen.unwrap_or_default())
    }

    /// A panic has ways of shrinking that others lack.
    pub fn forgive(&mut self) {
        self.unshrinkable.clear();
    }

    pub fn give_up_on(&mut self, id: TextureId) {
        self.unshrinkable.insert(id);
        self.is_blocked = true;
    }

    fn can_shrink(&self, texture: &Texture, pass: &Pass<'_>) -> bool {
        let gets_no_image = texture.has_given_up() && !texture.may_get_an_image();
        !gets_no_image && !self.unshrinkable.contains(&texture.id) && !pass.is_held_up(texture)
    }

    /// The level that it has once what is under way is done, and the one that it is to shrink to, if that is coarser.
    fn shrink_of<'a>(&self, id: TextureId, pass: &'a Pass<'_>) -> Option<(&'a Texture, [Mip; 2])> {
        let texture = pass.textures.get(id).filter(|texture| self.can_shrink(texture, pass))?;
        let levels = [texture.destination()?, self.allowed(pass.entry(id))];
        (levels[0] < levels[1]).then_some((texture, levels))
    }

    fn freed_by(&self, id: TextureId, pass: &Pass<'_>) -> Bytes {
        let freed =
            |(texture, [from, to]): (&Texture, [Mip; 2])| texture.footprint(from).size - texture.footprint(to).size;
        self.shrink_of(id, pass).map_or(Bytes::ZERO, freed)
    }

    /// Gives what that frees.
    fn choose(&mut self, id: TextureId, level: Mip, pass: &Pass<'_>) -> Bytes {
        if self.chosen.insert(id, level).is_none() || !self.waiting.contains(&id) {
            self.waiting.push(id);
        }
        self.freed_by(id, pass)
    }

    /// The shrinks that have yet to start, each with its level.
    pub fn waiting(&mut self, pass: &Pass<'_>) -> Vec<(TextureId, Mip)> {
        let shrink = |&id: &TextureId| self.shrink_of(id, pass).map(|(_, [_, level])| (id, level));
        let shrinks: Vec<_> = self.waiting.iter().filter_map(shrink).collect();
        self.waiting = shrinks.iter().map(|shrink| shrink.0).collect();
        shrinks
    }

    /// What those will free.
    pub fn pending(&self, pass: &Pass<'_>) -> Bytes {
        self.waiting.iter().map(|&id| self.freed_by(id, pass)).sum()
    }

    /// Sees that `debt` is freed by the budget's losers, or by other cached mips in place of one that cannot shrink.
    pub fn pay(&mut self, debt: Bytes, pass: &Pass<'_>) {
        let mut debt = debt.saturating_sub(self.pending(pass));
        while let Some(id) = self.losers.pop_if(|_| debt > Bytes::ZERO) {
            self.is_blocked |= pass.textures.get(id).is_some_and(|texture| !self.can_shrink(texture, pass));
            // Mips that take no memory of their own can stay.
            if !self.chosen.contains_key(&id) && self.freed_by(id, pass) > Bytes::ZERO {
                debt = debt.saturating_sub(self.choose(id, pass.entry(id).decision.kept, pass));
            }
        }
        if debt > Bytes::ZERO && self.is_blocked {
            self.take(Bytes::ZERO..debt, Some(Class::Soon), pass);
        }
    }

    /// Chooses further mips that free up to `bytes.end`, unless they cannot free `bytes.start`: those that are not
    /// desired and rank `below` a class, or with `None` any. If some are chosen, it says whether one is desired.
    pub fn take(&mut self, bytes: Range<Bytes>, below: Option<Class>, pass: &Pass<'_>) -> Option<bool> {
        let levels = |entry: &Entry| {
            let texture = pass.textures.get(entry.id()).filter(|texture| self.can_shrink(texture, pass))?;
            let top = texture.destination()?.max(self.chosen.get(&texture.id).copied().unwrap_or_default());
            let end = below.map(|class| entry.finest_of(class).max(entry.decision.kept).min(entry.decision.desired()));
            Some(top..end.unwrap_or(entry.decision.floor))
        };
        let (mips, freed) = least_worthy(pass.entries, bytes.end, levels);
        (freed >= bytes.start && freed > Bytes::ZERO).then(|| {
            mips.iter().for_each(|&(id, level)| _ = self.choose(id, level, pass));
            mips.iter().any(|&(id, level)| level > pass.entry(id).decision.desired())
        })
    }
}
