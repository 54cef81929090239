//! The textures' shapes and the samplers' anisotropy. Both are folded into the uses' factors, so a scan needs neither.

use std::collections::BTreeMap;

use super::Use;
use super::index::UseIndex;
use super::stretch::Aspect;
use crate::TextureId;
use crate::handle::grown;

#[derive(Default)]
pub(crate) struct Sampling {
    /// What the factors hold now. The aspects are by texture index.
    aspects: Vec<Aspect>,
    anisotropy: f32,
    /// Those that have changed since.
    new_aspects: BTreeMap<usize, Aspect>,
    /// Until a use has a stretch, no factor depends on either.
    has_stretch: bool,
}

impl Sampling {
    fn aspect(&self, slot: usize) -> Aspect {
        self.aspects.get(slot).copied().unwrap_or_default()
    }

    /// A header has come in.
    pub fn set_aspect(&mut self, texture: TextureId, aspect: Aspect) {
        match aspect == self.aspect(texture.slot()) {
            true => self.new_aspects.remove(&texture.slot()),
            false => self.new_aspects.insert(texture.slot(), aspect),
        };
    }

    /// The use as the index is to hold it.
    pub(super) fn fold(&mut self, place: &Use) -> Use {
        let (stretch, aspect) = (place.uv_stretch, self.aspect(place.texture.slot()));
        self.has_stretch |= stretch != Default::default();
        let scale = stretch.to_square() * stretch.ratios().scale(aspect, self.anisotropy);
        Use { texel_factor: place.texel_factor * scale, ..*place }
    }

    /// Brings `sets` up to date in one pass, and says whether any may have changed. No scan may be under way.
    pub(super) fn refold<'a>(&mut self, sets: impl Iterator<Item = &'a mut UseIndex>, anisotropy: f32) -> bool {
        let (before, anisotropy) = (self.anisotropy.max(1.0), anisotropy.max(1.0));
        self.anisotropy = anisotropy;
        let is_due = self.has_stretch && (anisotropy != before || !self.new_aspects.is_empty());
        let old = Self { aspects: if is_due { self.aspects.clone() } else { Vec::new() }, ..Self::default() };
        for (slot, aspect) in std::mem::take(&mut self.new_aspects) {
            *grown(&mut self.aspects, slot) = aspect;
        }
        for set in sets.filter(|_| is_due) {
            set.rescale(|texture, ratios| match [&old, self].map(|it| it.aspect(texture.slot())) {
                [was, is] if was == is && anisotropy == before => 1.0,
                [was, is] => ratios.scale(is, anisotropy) / ratios.scale(was, before),
            });
        }
        is_due
    }
}
