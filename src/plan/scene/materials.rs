//! Materials: sets of textures that uses name together, so that a scan tests each box once.

use super::stretch::{Aspect, Ratios};
use crate::handle::{Key, grown};
use crate::plan::tuning::Seconds;
use crate::{Error, Result, TextureId};

/// The most textures in one material.
pub(crate) const MOST_MEMBERS: usize = 32;

/// A texture's index, and its share of the factor that its use is stored with.
pub(crate) type Share = (u32, f32);

/// The textures that uses name.
pub(crate) trait UseOwners {
    fn contains(&self, id: TextureId) -> bool;
    /// False if the texture is gone.
    fn gain_use(&mut self, id: TextureId) -> bool;
    fn lose_use(&mut self, id: TextureId, now: Seconds);
}

pub(crate) fn check_members(members: &[(TextureId, f32)]) -> Result<()> {
    if !(1..=MOST_MEMBERS).contains(&members.len()) {
        return Err(Error::invalid(format!("a material has from 1 to {MOST_MEMBERS} textures, not {}", members.len())));
    }
    match members.iter().find(|member| !(1e-6..=1e6).contains(&member.1)) {
        Some((_, scale)) => Err(Error::invalid(format!("a UV scale must be from 1e-6 to 1e6, not {scale}"))),
        None => Ok(()),
    }
}

pub(super) struct Material {
    key: Key,
    /// Each with its UV scale.
    members: Box<[(TextureId, f32)]>,
    /// Where its textures have one shape. That of a texture that is gone has no index.
    shares: Box<[Share]>,
    has_one_shape: bool,
    uses: u32,
}

impl Material {
    pub fn textures(&self) -> impl Iterator<Item = TextureId> {
        self.members.iter().map(|member| member.0)
    }

    /// What a mesh's texel factor is multiplied by, for each texture.
    fn scales(
        &self,
        aspect: impl Fn(TextureId) -> Aspect,
        ratios: Ratios,
        anisotropy: f32,
    ) -> impl Iterator<Item = f32> {
        self.members.iter().map(move |&(texture, uv_scale)| ratios.scale(aspect(texture), anisotropy) / uv_scale)
    }

    /// The largest of those, which is what decides whether a use matters.
    pub fn scale(&self, aspect: impl Fn(TextureId) -> Aspect, ratios: Ratios, anisotropy: f32) -> f32 {
        self.scales(aspect, ratios, anisotropy).fold(0.0, f32::max)
    }

    #[inline]
    pub fn shares<'a>(
        &'a self,
        aspect: impl Fn(TextureId) -> Aspect,
        (ratios, anisotropy): (Ratios, f32),
        room: &'a mut [Share; MOST_MEMBERS],
    ) -> &'a [Share] {
        if self.has_one_shape || ratios == Ratios::default() {
            return &self.shares;
        }
        let shares = &mut room[..self.shares.len()];
        for ((share, known), scale) in shares.iter_mut().zip(&self.shares).zip(self.scales(aspect, ratios, anisotropy))
        {
            *share = (known.0, scale);
        }
        let largest = shares.iter().map(|share| share.1).fold(0.0, f32::max);
        shares.iter_mut().for_each(|share| share.1 /= largest);
        shares
    }

    fn compare_shapes(&mut self, aspect: impl Fn(TextureId) -> Aspect) {
        self.has_one_shape = self.members.iter().all(|member| aspect(member.0) == aspect(self.members[0].0));
    }
}

#[derive(Default)]
pub(super) struct Materials {
    list: Vec<Option<Material>>,
    members: usize,
}

impl Materials {
    pub fn add(&mut self, key: Key, members: Vec<(TextureId, f32)>, aspect: impl Fn(TextureId) -> Aspect) {
        let least = members.iter().map(|member| member.1).fold(f32::MAX, f32::min);
        let shares = members.iter().map(|&(texture, uv_scale)| (texture.index(), least / uv_scale)).collect();
        self.members += members.len();
        let mut material = Material { key, members: members.into(), shares, has_one_shape: true, uses: 0 };
        material.compare_shapes(aspect);
        *grown(&mut self.list, key.slot()) = Some(material);
    }

    /// Gives how many textures it had.
    pub fn remove(&mut self, key: Key, owners: &mut impl UseOwners, now: Seconds) -> usize {
        let Some(material) = self.list.get_mut(key.slot()).and_then(Option::take) else { return 0 };
        (0..material.uses).flat_map(|_| material.textures()).for_each(|texture| owners.lose_use(texture, now));
        self.members -= material.members.len();
        material.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members == 0
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&Material> {
        self.list.get(key.slot())?.as_ref().filter(|material| material.key == key)
    }

    fn get_mut(&mut self, key: Key) -> Option<&mut Material> {
        self.list.get_mut(key.slot())?.as_mut().filter(|material| material.key == key)
    }

    /// `owner` is what a use names: a texture or a material. False if that is gone.
    pub fn gain_use(&mut self, owner: TextureId, owners: &mut impl UseOwners) -> bool {
        let Some(id) = owner.material() else { return owners.gain_use(owner) };
        let Some(material) = self.get_mut(id.0) else { return false };
        material.uses += 1;
        material.textures().for_each(|texture| _ = owners.gain_use(texture));
        true
    }

    pub fn lose_use(&mut self, owner: TextureId, owners: &mut impl UseOwners, now: Seconds) {
        let Some(id) = owner.material() else { return owners.lose_use(owner, now) };
        if let Some(material) = self.get_mut(id.0) {
            material.uses -= 1;
            material.textures().for_each(|texture| owners.lose_use(texture, now));
        }
    }

    pub fn contains(&self, owner: TextureId, owners: &impl UseOwners) -> bool {
        owner.material().map_or_else(|| owners.contains(owner), |id| self.get(id.0).is_some())
    }

    /// Keeps the textures that are gone from passing their need on to those that take their indices.
    pub fn forget_removed(&mut self, owners: &impl UseOwners) {
        for Material { members, shares, .. } in self.list.iter_mut().flatten() {
            members.iter().zip(shares).filter(|(it, _)| !owners.contains(it.0)).for_each(|(_, it)| it.0 = u32::MAX);
        }
    }

    pub fn compare_shapes(&mut self, aspect: impl Fn(TextureId) -> Aspect) {
        self.list.iter_mut().flatten().for_each(|material| material.compare_shapes(&aspect));
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&self.list[..]) + self.members * (size_of::<(TextureId, f32)>() + size_of::<Share>())
    }
}
