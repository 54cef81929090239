//! Uses, stored by column so that a scan of a million of them runs in vector instructions.

use super::stretch::Ratios;
use super::{Bounds, Use, Vector, Visibility, center_and_half};
use crate::TextureId;
use crate::handle::Key;

// The bits of a use's traits.
pub(crate) const DYNAMIC: u8 = 1;
pub(crate) const PLAYER: u8 = 2;
pub(crate) const SAID_VISIBLE: u8 = 4;
pub(crate) const SAID_HIDDEN: u8 = 8;

#[derive(Default)]
pub(crate) struct UseSet {
    center: [Vec<f32>; 3],
    half: [Vec<f32>; 3],
    /// For the texture's shape and the views' anisotropy as they are now.
    factor: Vec<f32>,
    /// To work that out again when either changes. A scan does not read them.
    ratios: Vec<Ratios>,
    traits: Vec<u8>,
    /// The two parts of the key of its texture or its material.
    texture: Vec<u32>,
    generation: Vec<u32>,
}

impl UseSet {
    pub const ROW_SIZE: usize = size_of::<[f32; 7]>() + size_of::<Ratios>() + size_of::<u8>() + size_of::<Key>();

    pub fn len(&self) -> usize {
        self.factor.len()
    }

    pub fn reserve(&mut self, count: usize) {
        let columns = self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]);
        columns.for_each(|column| column.reserve_exact(count));
        self.ratios.reserve_exact(count);
        self.traits.reserve_exact(count);
        self.texture.reserve_exact(count);
        self.generation.reserve_exact(count);
    }

    pub fn shrink_to(&mut self, count: usize) {
        let columns = self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]);
        columns.for_each(|column| column.shrink_to(count));
        self.ratios.shrink_to(count);
        self.traits.shrink_to(count);
        self.texture.shrink_to(count);
        self.generation.shrink_to(count);
    }

    pub fn push(&mut self, place: &Use, visibility: Visibility) {
        let (center, half) = center_and_half(place.bounds);
        for axis in 0..3 {
            self.center[axis].push(center[axis]);
            self.half[axis].push(half[axis]);
        }
        self.factor.push(place.texel_factor * place.distance_multiplier);
        self.ratios.push(place.uv_stretch.ratios());
        self.traits.push(u8::from(place.dynamic) * DYNAMIC + u8::from(place.player) * PLAYER);
        self.texture.push(place.texture.0.index);
        self.generation.push(place.texture.0.generation);
        self.set_visibility(self.len() - 1, visibility);
    }

    pub fn swap_remove(&mut self, index: usize) {
        let columns = self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]);
        columns.for_each(|column| _ = column.swap_remove(index));
        self.ratios.swap_remove(index);
        self.traits.swap_remove(index);
        self.texture.swap_remove(index);
        self.generation.swap_remove(index);
    }

    pub fn move_to(&mut self, index: usize, bounds: Bounds) {
        let (center, half) = center_and_half(bounds);
        for axis in 0..3 {
            self.center[axis][index] = center[axis];
            self.half[axis][index] = half[axis];
        }
        self.traits[index] |= DYNAMIC;
    }

    pub fn shift_origin(&mut self, to: Vector) {
        for (column, by) in self.center.iter_mut().zip(to) {
            column.iter_mut().for_each(|value| *value -= by);
        }
    }

    pub fn set_visibility(&mut self, index: usize, visibility: Visibility) {
        let said = match visibility {
            Visibility::Frustum => 0,
            Visibility::Visible => SAID_VISIBLE,
            Visibility::Hidden => SAID_HIDDEN,
        };
        self.traits[index] = self.traits[index] & (DYNAMIC | PLAYER) | said;
    }

    pub fn ratios(&self, index: usize) -> Ratios {
        self.ratios[index]
    }

    pub fn center(&self, index: usize) -> Vector {
        self.center.each_ref().map(|column| column[index])
    }

    pub fn texture(&self, index: usize) -> TextureId {
        TextureId(Key { index: self.texture[index], generation: self.generation[index] })
    }

    pub fn get(&self, index: usize) -> (Use, Visibility) {
        let texture = self.texture(index);
        let [dynamic, player, visible, hidden] =
            [DYNAMIC, PLAYER, SAID_VISIBLE, SAID_HIDDEN].map(|bit| self.traits[index] & bit != 0);
        let visibility = match (visible, hidden) {
            (true, _) => Visibility::Visible,
            (_, true) => Visibility::Hidden,
            _ => Visibility::Frustum,
        };
        let corner = |sign: f32| [0, 1, 2].map(|axis| self.center[axis][index] + sign * self.half[axis][index]);
        let place = Use::new(texture, Bounds { min: corner(-1.0), max: corner(1.0) }, self.factor[index]);
        (Use { dynamic, player, uv_stretch: self.ratios[index].into(), ..place }, visibility)
    }

    /// The columns of some rows.
    #[inline(always)]
    pub fn columns(&self, start: usize, count: usize) -> Columns<'_> {
        // One by one, so that the compiler knows their length and drops the bounds checks.
        let ([x, y, z], [half_x, half_y, half_z]) = (&self.center, &self.half);
        Columns {
            center: [&x[start..][..count], &y[start..][..count], &z[start..][..count]],
            half: [&half_x[start..][..count], &half_y[start..][..count], &half_z[start..][..count]],
            factor: &self.factor[start..][..count],
            traits: &self.traits[start..][..count],
            texture: &self.texture[start..][..count],
        }
    }
}

/// All of one length.
#[derive(Clone, Copy)]
pub(crate) struct Columns<'a> {
    pub center: [&'a [f32]; 3],
    pub half: [&'a [f32]; 3],
    pub factor: &'a [f32],
    pub traits: &'a [u8],
    pub texture: &'a [u32],
}
