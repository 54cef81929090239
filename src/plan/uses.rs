//! Uses, stored by column so that a scan of a million of them runs in vector instructions.

use std::ops::Range;

use super::lens::{Lens, Sight, center_and_half, larger};
use super::scene::{Bounds, Use, Visibility};
use crate::TextureId;
use crate::handle::{Key, grown};

/// Uses that are measured together; their results stay in the first-level cache.
const BATCH: usize = 128;

/// The most that any use asks of one texture. All but `closeness` are in pixels per UV unit.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(16))]
pub(super) struct Sample {
    pub visible: f32,
    pub nearly_visible: f32,
    /// Visible or not. Its lowest bit says that the use was dynamic, so the maximum carries its winner's kind.
    pub any: f32,
    /// One over the depth.
    pub closeness: f32,
}

impl Sample {
    pub fn is_dynamic(&self) -> bool {
        self.any.to_bits() & 1 == 1
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        *self = Self {
            visible: larger(self.visible, other.visible),
            nearly_visible: larger(self.nearly_visible, other.nearly_visible),
            any: larger(self.any, other.any),
            closeness: larger(self.closeness, other.closeness),
        };
    }
}

/// As [`Sample`], for each use of a batch, and before its texel factor.
struct Batch {
    visible: [f32; BATCH],
    nearly: [f32; BATCH],
    any: [f32; BATCH],
    closeness: [f32; BATCH],
}

impl Batch {
    const UNSEEN: Self =
        Self { visible: [0.0; BATCH], nearly: [0.0; BATCH], any: [0.0; BATCH], closeness: [0.0; BATCH] };

    #[inline(always)]
    fn take(&mut self, count: usize, lens_pixels: f32, look: impl Fn(usize) -> Sight) {
        for i in 0..count {
            let sight = look(i);
            let close = 1.0 / sight.depth;
            let pixels = lens_pixels * close;
            self.visible[i] = larger(self.visible[i], if sight.visible { pixels } else { 0.0 });
            self.nearly[i] = larger(self.nearly[i], if sight.nearly_visible { pixels } else { 0.0 });
            self.any[i] = larger(self.any[i], pixels);
            self.closeness[i] = larger(self.closeness[i], close);
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Traits {
    texture: Key,
    visibility: Visibility,
    dynamic: bool,
    player: bool,
}

/// A vacant place has a factor of zero.
#[derive(Default)]
pub(super) struct UseSet {
    center: [Vec<f32>; 3],
    half: [Vec<f32>; 3],
    factor: Vec<f32>,
    traits: Vec<Traits>,
}

/// What a scan needs beside the uses.
pub(super) struct Scan<'a> {
    pub lenses: &'a [Lens],
    pub player_boost: f32,
    /// Every use counts as hidden.
    pub hidden: bool,
}

impl UseSet {
    pub fn len(&self) -> usize {
        self.factor.len()
    }

    pub fn reserve(&mut self, count: usize) {
        let columns = self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]);
        columns.for_each(|column| column.reserve_exact(count));
        self.traits.reserve_exact(count);
    }

    pub fn put(&mut self, index: usize, place: &Use) {
        *grown(&mut self.factor, index) = place.texel_factor * place.distance_multiplier;
        *grown(&mut self.traits, index) = Traits {
            texture: place.texture.0,
            visibility: Visibility::Frustum,
            dynamic: place.dynamic,
            player: place.player,
        };
        self.set_bounds(index, place.bounds);
    }

    pub fn move_to(&mut self, index: usize, bounds: Bounds) {
        self.set_bounds(index, bounds);
        self.traits[index].dynamic = true;
    }

    fn set_bounds(&mut self, index: usize, bounds: Bounds) {
        let (center, half) = center_and_half(bounds);
        for axis in 0..3 {
            *grown(&mut self.center[axis], index) = center[axis];
            *grown(&mut self.half[axis], index) = half[axis];
        }
    }

    pub fn set_visibility(&mut self, index: usize, visibility: Visibility) {
        self.traits[index].visibility = visibility;
    }

    /// Empties a place, and gives the texture that it used.
    pub fn vacate(&mut self, index: usize) -> Option<TextureId> {
        let texture = self.texture(index);
        self.factor[index] = 0.0;
        texture
    }

    pub fn texture(&self, index: usize) -> Option<TextureId> {
        (*self.factor.get(index)? > 0.0).then(|| TextureId(self.traits[index].texture))
    }

    pub fn get(&self, index: usize) -> Option<(Use, Visibility)> {
        let (texture, Traits { visibility, dynamic, player, .. }) = (self.texture(index)?, self.traits[index]);
        let corner = |sign: f32| [0, 1, 2].map(|axis| self.center[axis][index] + sign * self.half[axis][index]);
        let place = Use::new(texture, Bounds { min: corner(-1.0), max: corner(1.0) }, self.factor[index]);
        Some((Use { dynamic, player, ..place }, visibility))
    }

    /// Measures the uses in `range`, and hands each result to `merge` with its texture's index.
    pub fn scan(&self, range: Range<usize>, scan: &Scan<'_>, boost: f32, mut merge: impl FnMut(usize, Sample)) {
        for start in range.clone().step_by(BATCH) {
            let count = BATCH.min(range.end - start);
            let [x, y, z] = self.center.each_ref().map(|column| &column[start..][..count]);
            let [half_x, half_y, half_z] = self.half.each_ref().map(|column| &column[start..][..count]);
            let mut batch = Batch::UNSEEN;
            for lens in scan.lenses {
                let place = |i: usize| ([x[i], y[i], z[i]], [half_x[i], half_y[i], half_z[i]]);
                match lens.travel {
                    None => batch.take(count, lens.pixels, |i| lens.look_at(place(i).0, place(i).1)),
                    Some(travel) => {
                        batch.take(count, lens.pixels, |i| lens.look_on_the_way(travel, place(i).0, place(i).1))
                    }
                }
            }
            let Batch { visible, nearly, any, closeness } = &batch;
            let uses = self.factor[start..][..count].iter().zip(&self.traits[start..][..count]);
            for (i, (&factor, traits)) in uses.enumerate().filter(|(_, place)| *place.0 > 0.0) {
                let factor = boost * if traits.player { factor * scan.player_boost } else { factor };
                let (visible, nearly) = match traits.visibility {
                    _ if scan.hidden => (0.0, 0.0),
                    Visibility::Frustum => (visible[i], nearly[i]),
                    Visibility::Visible => (any[i], any[i]),
                    Visibility::Hidden => (0.0, 0.0),
                };
                let any = f32::from_bits((any[i] * factor).min(f32::MAX).to_bits() & !1 | u32::from(traits.dynamic));
                let sample =
                    Sample { visible: visible * factor, nearly_visible: nearly * factor, any, closeness: closeness[i] };
                merge(traits.texture.slot(), sample);
            }
        }
    }
}
