//! Chooses which mips go when memory is needed.

use std::collections::{BTreeMap, BTreeSet};

use super::situation::Situation;
use crate::plan::{Entry, surplus, victims};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Fault, Mip, TextureId};

#[derive(Default)]
pub(super) struct Evictor {
    /// Textures with more than is wanted, the first to go last. Made when it is first needed.
    surplus: Option<Vec<TextureId>>,
    /// The levels that a panic has forced textures down to, until the plan after it.
    forced_out: BTreeMap<TextureId, Mip>,
    /// No way was found to shrink these, since the last plan.
    unshrinkable: BTreeSet<TextureId>,
}

impl Evictor {
    /// The level that a texture is to have: what the plan desires, unless a panic has overruled that.
    pub fn wanted(&self, entry: &Entry) -> Mip {
        let forced = self.forced_out.get(&entry.id()).map(|&level| level.min(entry.decision.floor));
        entry.decision.desired.max(forced.unwrap_or_default())
    }

    pub fn begin_plan(&mut self, is_in_panic: bool) {
        self.surplus = None;
        if !is_in_panic {
            self.forced_out.clear();
            self.unshrinkable.clear();
        }
    }

    /// A panic has ways of shrinking that others lack.
    pub fn begin_panic(&mut self) {
        self.unshrinkable.clear();
    }

    pub fn give_up_on(&mut self, id: TextureId) {
        self.unshrinkable.insert(id);
    }

    fn can_shrink(&self, texture: &Texture, situation: &Situation<'_>) -> bool {
        let gets_no_image = texture.has_given_up() && matches!(texture.fault(), Some(Fault::Vulkan(..)));
        !gets_no_image && !self.unshrinkable.contains(&texture.id) && !situation.is_held_up(texture)
    }

    /// What shrinking it to the wanted level frees, once what is under way is done.
    fn spare(&self, texture: &Texture, situation: &Situation<'_>) -> Bytes {
        let (size, wanted) = (|level| texture.footprint(level).size, self.wanted(situation.entry(texture.id)));
        let destination = texture.destination().filter(|_| self.can_shrink(texture, situation));
        destination.map_or(Bytes::ZERO, |level| size(level).saturating_sub(size(wanted)))
    }

    /// Takes the next textures whose shrinking frees `bytes`, for as long as `may_go` holds, and counts `bytes` down.
    pub fn choose(
        &mut self,
        bytes: &mut Bytes,
        situation: &Situation<'_>,
        may_go: impl Fn(&Entry) -> bool,
    ) -> Vec<TextureId> {
        let mut chosen = Vec::new();
        if *bytes == Bytes::ZERO {
            return chosen;
        }
        let mut holders = self.surplus.take().unwrap_or_else(|| surplus(situation.entries, |entry| self.wanted(entry)));
        while let Some(id) = holders.pop_if(|&mut id| *bytes > Bytes::ZERO && may_go(situation.entry(id))) {
            let is_free_to_go =
                |it: &&Texture| it.is_ready() && it.may_get_an_image() && self.can_shrink(it, situation);
            let Some(texture) = situation.textures.get(id).filter(is_free_to_go) else { continue };
            let freed = self.spare(texture, situation);
            // Mips that take no memory of their own are only worth dropping when that is asked for.
            if freed > Bytes::ZERO || situation.settings.discard_unused_mips {
                *bytes = bytes.saturating_sub(freed);
                chosen.push(id);
            }
        }
        self.surplus = Some(holders);
        chosen
    }

    /// What could be freed without dropping a wanted mip. The next choice sees all of it.
    pub fn total_spare(&mut self, situation: &Situation<'_>) -> Bytes {
        self.surplus = None;
        situation.textures.iter().map(|texture| self.spare(texture, situation)).sum()
    }

    /// Overrules the plan by `bytes` of wanted mips. True if any texture loses one.
    pub fn force_out(&mut self, bytes: Bytes, situation: &Situation<'_>) -> bool {
        let top = |entry: &Entry| {
            let texture = situation.textures.get(entry.id()).filter(|texture| self.can_shrink(texture, situation))?;
            Some(texture.destination()?.max(self.wanted(entry)))
        };
        let victims = victims(situation.entries, bytes, top);
        self.surplus = None;
        self.forced_out.extend(victims.iter().copied());
        !victims.is_empty()
    }
}
