//! Uses, stored by column so that a scan of a million of them runs in vector instructions.

use std::ops::Range;

use super::lens::{Lens, Sight, center_and_half, larger};
use super::scene::{Bounds, Use, Visibility};
use crate::TextureId;
use crate::handle::{Key, grown};

/// Uses that are measured together; their results stay in the first-level cache.
const BATCH: usize = 128;

/// The most that any use asks of one texture. All but the closeness are in pixels per UV unit.
///
/// Each is the top of a float, rounded up by 2% at most. A scan visits samples at random, and at this size those of
/// 100,000 textures stay in the cache.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample(u64);

#[inline(always)]
fn shortened(value: f32) -> u32 {
    (-larger(-value, -1e38)).abs().to_bits().wrapping_add(0xFFFF) >> 16
}

impl Sample {
    fn part(self, index: usize) -> f32 {
        f32::from_bits(u32::from((self.0 >> (16 * index)) as u16) << 16)
    }

    pub fn visible(self) -> f32 {
        self.part(0)
    }

    pub fn nearly_visible(self) -> f32 {
        self.part(1)
    }

    /// Visible or not.
    pub fn any(self) -> f32 {
        self.part(2)
    }

    /// One over the depth.
    pub fn closeness(self) -> f32 {
        self.part(3)
    }

    /// This is the lowest bit of `any`, so that the maximum carries its winner's kind.
    pub fn is_dynamic(self) -> bool {
        self.0 >> 32 & 1 == 1
    }

    /// Takes the larger of each part, all four at once: their sign bits are free to catch a borrow.
    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        const SIGNS: u64 = 0x8000_8000_8000_8000;
        let differences = (other.0 | SIGNS) - self.0;
        let gains = differences & SIGNS;
        self.0 += differences & (gains - (gains >> 15));
    }
}

/// As [`Sample`], for each use of a batch.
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

    /// Applies each use's own factor and traits. A vacant place then asks for nothing.
    ///
    /// It chooses by masks, because a branch would keep the loop from becoming vector instructions.
    #[inline(always)]
    fn weigh(&self, factors: &[f32], traits: &[u8], scan: &Scan<'_>, boost: f32) -> [[u32; BATCH]; 2] {
        let (for_all, player_boost) = (if scan.hidden { SAID_HIDDEN } else { 0 }, boost * scan.player_boost);
        let (mut pairs, count) = ([[0; BATCH]; 2], factors.len().min(traits.len()).min(BATCH));
        for i in 0..count {
            let mask = |bit: u8| (u32::from(traits[i] | for_all) >> bit.ilog2() & 1).wrapping_neg();
            let choose = |bit, yes: f32, no: f32| f32::from_bits(yes.to_bits() & mask(bit) | no.to_bits() & !mask(bit));
            let weight = factors[i] * choose(PLAYER, player_boost, boost);
            let shown = |pixels| shortened(weight * choose(SAID_VISIBLE, self.any[i], pixels)) & !mask(SAID_HIDDEN);
            let any = (shortened(weight * self.any[i]) + 1) & !1 | mask(DYNAMIC) & 1;
            let closeness = shortened(self.closeness[i]) & u32::from(factors[i] > 0.0).wrapping_neg();
            (pairs[0][i], pairs[1][i]) = (shown(self.visible[i]) | shown(self.nearly[i]) << 16, any | closeness << 16);
        }
        pairs
    }
}

// The bits of a use's traits.
const DYNAMIC: u8 = 1;
const PLAYER: u8 = 2;
const SAID_VISIBLE: u8 = 4;
const SAID_HIDDEN: u8 = 8;

/// A vacant place has a factor of zero.
#[derive(Default)]
pub(super) struct UseSet {
    center: [Vec<f32>; 3],
    half: [Vec<f32>; 3],
    factor: Vec<f32>,
    traits: Vec<u8>,
    /// The two parts of the texture's key.
    texture: Vec<u32>,
    generation: Vec<u32>,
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
        self.texture.reserve_exact(count);
        self.generation.reserve_exact(count);
    }

    pub fn put(&mut self, index: usize, place: &Use) {
        *grown(&mut self.factor, index) = place.texel_factor * place.distance_multiplier;
        *grown(&mut self.traits, index) = u8::from(place.dynamic) * DYNAMIC + u8::from(place.player) * PLAYER;
        *grown(&mut self.texture, index) = place.texture.0.index;
        *grown(&mut self.generation, index) = place.texture.0.generation;
        self.set_bounds(index, place.bounds);
    }

    pub fn move_to(&mut self, index: usize, bounds: Bounds) {
        self.set_bounds(index, bounds);
        self.traits[index] |= DYNAMIC;
    }

    fn set_bounds(&mut self, index: usize, bounds: Bounds) {
        let (center, half) = center_and_half(bounds);
        for axis in 0..3 {
            *grown(&mut self.center[axis], index) = center[axis];
            *grown(&mut self.half[axis], index) = half[axis];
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

    /// Empties a place, and gives the texture that it used.
    pub fn vacate(&mut self, index: usize) -> Option<TextureId> {
        let texture = self.texture(index);
        (self.factor[index], self.traits[index]) = (0.0, 0);
        texture
    }

    pub fn texture(&self, index: usize) -> Option<TextureId> {
        (*self.factor.get(index)? > 0.0)
            .then(|| TextureId(Key { index: self.texture[index], generation: self.generation[index] }))
    }

    pub fn get(&self, index: usize) -> Option<(Use, Visibility)> {
        let texture = self.texture(index)?;
        let [dynamic, player, visible, hidden] =
            [DYNAMIC, PLAYER, SAID_VISIBLE, SAID_HIDDEN].map(|bit| self.traits[index] & bit != 0);
        let visibility = match (visible, hidden) {
            (true, _) => Visibility::Visible,
            (_, true) => Visibility::Hidden,
            _ => Visibility::Frustum,
        };
        let corner = |sign: f32| [0, 1, 2].map(|axis| self.center[axis][index] + sign * self.half[axis][index]);
        let place = Use::new(texture, Bounds { min: corner(-1.0), max: corner(1.0) }, self.factor[index]);
        Some((Use { dynamic, player, ..place }, visibility))
    }

    /// Measures the uses in `range`, and hands each result to `merge` with its texture's index.
    pub fn scan(&self, range: Range<usize>, scan: &Scan<'_>, boost: f32, merge: impl FnMut(usize, Sample)) {
        // With the widest instructions that this CPU has. The results are the same.
        fearless_simd::dispatch!(fearless_simd::Level::new(), _ => self.scan_batches(range, scan, boost, merge));
    }

    #[inline(always)]
    fn scan_batches(&self, range: Range<usize>, scan: &Scan<'_>, boost: f32, mut merge: impl FnMut(usize, Sample)) {
        for start in range.clone().step_by(BATCH) {
            let count = BATCH.min(range.end - start);
            // One by one, so that the compiler knows their length and drops the bounds checks.
            let ([x, y, z], [half_x, half_y, half_z]) = (&self.center, &self.half);
            let (x, y, z) = (&x[start..][..count], &y[start..][..count], &z[start..][..count]);
            let (half_x, half_y, half_z) =
                (&half_x[start..][..count], &half_y[start..][..count], &half_z[start..][..count]);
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
            let [low, high] = &batch.weigh(&self.factor[start..][..count], &self.traits[start..][..count], scan, boost);
            for ((&texture, &low), &high) in self.texture[start..][..count].iter().zip(low).zip(high) {
                merge(texture as usize, Sample(u64::from(low) | u64::from(high) << 32));
            }
        }
    }
}
