//! The textures' shapes, the materials' UV scales and the samplers' anisotropy. All are folded into the uses' factors,
//! so a scan needs none of them to tell which uses matter.

use std::collections::BTreeMap;

use super::Use;
use super::index::UseIndex;
use super::materials::{MOST_MEMBERS, Materials, Share};
use super::stretch::{Aspect, Ratios};
use crate::TextureId;
use crate::handle::{Key, grown};

#[derive(Default)]
pub(crate) struct Sampling {
    pub(super) materials: Materials,
    /// What the factors hold now. The aspects are by texture index.
    aspects: Vec<Aspect>,
    anisotropy: f32,
    /// Those that have changed since.
    new_aspects: BTreeMap<usize, Aspect>,
    /// Until a use has a stretch, no factor depends on either.
    has_stretch: bool,
}

fn aspect_in(aspects: &[Aspect]) -> impl Fn(TextureId) -> Aspect {
    |texture| aspects.get(texture.slot()).copied().unwrap_or_default()
}

impl Sampling {
    /// A header has come in.
    pub fn set_aspect(&mut self, texture: TextureId, aspect: Aspect) {
        match aspect == aspect_in(&self.aspects)(texture) {
            true => self.new_aspects.remove(&texture.slot()),
            false => self.new_aspects.insert(texture.slot(), aspect),
        };
    }

    pub(super) fn add_material(&mut self, key: Key, members: Vec<(TextureId, f32)>) {
        self.materials.add(key, members, aspect_in(&self.aspects));
    }

    pub fn has_materials(&self) -> bool {
        !self.materials.is_empty()
    }

    /// What the factor of a use of `owner` is multiplied by, for these shapes and this anisotropy.
    fn scale(&self, owner: TextureId, ratios: Ratios, (aspects, anisotropy): (&[Aspect], f32)) -> f32 {
        match owner.material() {
            None => ratios.scale(aspect_in(aspects)(owner), anisotropy),
            Some(id) => self.materials.get(id.0).map_or(1.0, |it| it.scale(aspect_in(aspects), ratios, anisotropy)),
        }
    }

    /// The use as the index is to hold it.
    pub(super) fn fold(&mut self, place: &Use) -> Use {
        let stretch = place.uv_stretch;
        self.has_stretch |= stretch != Default::default();
        let scale = stretch.to_square() * self.scale(place.texture, stretch.ratios(), (&self.aspects, self.anisotropy));
        Use { texel_factor: place.texel_factor * scale, ..*place }
    }

    /// The textures of the material that a use names.
    #[inline]
    pub fn shares<'a>(&'a self, owner: TextureId, ratios: Ratios, room: &'a mut [Share; MOST_MEMBERS]) -> &'a [Share] {
        let material = owner.material().and_then(|id| self.materials.get(id.0));
        material.map_or(&[], |it| it.shares(aspect_in(&self.aspects), (ratios, self.anisotropy), room))
    }

    /// A use of the index, as one use for each of its textures.
    pub(super) fn unfold(&self, place: Use) -> impl Iterator<Item = Use> {
        let (material, mut room) = (place.material().and_then(|id| self.materials.get(id.0)), [(0, 0.0); MOST_MEMBERS]);
        let shares = self.shares(place.texture, place.uv_stretch.ratios(), &mut room).to_vec();
        let members = material.into_iter().flat_map(|it| it.textures()).zip(shares);
        let members =
            members.map(move |(texture, it)| Use { texture, texel_factor: place.texel_factor * it.1, ..place });
        members.chain(place.material().is_none().then_some(place))
    }

    /// Brings `sets` up to date in one pass, and says whether any may have changed. No scan may be under way.
    pub(super) fn refold<'a>(&mut self, sets: impl Iterator<Item = &'a mut UseIndex>, anisotropy: f32) -> bool {
        let (before, anisotropy) = (self.anisotropy.max(1.0), anisotropy.max(1.0));
        self.anisotropy = anisotropy;
        let has_new_shapes = !self.new_aspects.is_empty();
        let is_due = self.has_stretch && (anisotropy != before || has_new_shapes);
        let old = if is_due { self.aspects.clone() } else { Vec::new() };
        for (slot, aspect) in std::mem::take(&mut self.new_aspects) {
            *grown(&mut self.aspects, slot) = aspect;
        }
        if has_new_shapes {
            self.materials.compare_shapes(aspect_in(&self.aspects));
        }
        let is_same = |texture: TextureId| {
            anisotropy == before
                && texture.material().is_none()
                && aspect_in(&old)(texture) == aspect_in(&self.aspects)(texture)
        };
        for set in sets.filter(|_| is_due) {
            set.rescale(|owner, ratios| match is_same(owner) {
                true => 1.0,
                false => {
                    self.scale(owner, ratios, (&self.aspects, anisotropy)) / self.scale(owner, ratios, (&old, before))
                }
            });
        }
        is_due
    }
}
