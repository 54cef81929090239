//! Uses, stored by column so that a scan of a million of them runs in vector instructions.

use std::ops::Range;

use super::lens::{Lens, center_and_half, larger};
use super::sample::{LANES, Lane, Sample, Short};
use super::scene::{Bounds, Use, Vector, Visibility};
use crate::TextureId;
use crate::handle::Key;

/// Uses that are measured together; their results stay in the first-level cache.
pub(super) const BATCH: usize = 128;
const PAIRS: usize = LANES.div_ceil(2);

/// A [`Sample`]'s lanes for each use of a batch, before the use's own factor.
struct Batch {
    visible: [f32; BATCH],
    at_edge: [f32; BATCH],
    near_edge: [f32; BATCH],
    bulk: [f32; BATCH],
    unoccluded: [f32; BATCH],
    any: [f32; BATCH],
    closeness: [f32; BATCH],
}

impl Batch {
    const UNSEEN: Self = Self {
        visible: [0.0; BATCH],
        at_edge: [0.0; BATCH],
        near_edge: [0.0; BATCH],
        bulk: [0.0; BATCH],
        unoccluded: [0.0; BATCH],
        any: [0.0; BATCH],
        closeness: [0.0; BATCH],
    };

    #[inline(always)]
    fn take<const IS_ORTHOGRAPHIC: bool>(&mut self, boxes: [[&[f32]; 3]; 2], lens: &Lens, is_hidden: bool) {
        let ([[x, y, z], [half_x, half_y, half_z]], lens_pixels) = (boxes, lens.pixels);
        let shown_pixels = if is_hidden { 0.0 } else { lens_pixels };
        for i in 0..x.len() {
            // No closure here: one that the compiler does not inline makes the whole loop scalar.
            let (center, half) = ([x[i], y[i], z[i]], [half_x[i], half_y[i], half_z[i]]);
            let sight = if IS_ORTHOGRAPHIC { lens.look_along(center, half) } else { lens.look_at(center, half) };
            let close = 1.0 / sight.depth;
            let shown = shown_pixels * close;
            self.visible[i] = larger(self.visible[i], if sight.visible { shown } else { 0.0 });
            self.at_edge[i] = larger(self.at_edge[i], if sight.at_edge { shown } else { 0.0 });
            self.near_edge[i] = larger(self.near_edge[i], if sight.near_edge { shown } else { 0.0 });
            self.bulk[i] = larger(self.bulk[i], if sight.shows_middle { shown_pixels } else { 0.0 } / sight.bulk_depth);
            self.unoccluded[i] = larger(self.unoccluded[i], shown);
            self.any[i] = larger(self.any[i], lens_pixels * close);
            self.closeness[i] = larger(self.closeness[i], close);
        }
    }

    /// Applies each use's own factor and traits, and gives the lanes in pairs.
    ///
    /// It chooses by masks, because a branch would keep the loop from becoming vector instructions.
    #[inline(always)]
    fn weigh(&self, factors: &[f32], traits: &[u8], player_boost: f32, boost: f32) -> [[u32; BATCH]; PAIRS] {
        let (mut pairs, count) = ([[0; BATCH]; PAIRS], factors.len().min(traits.len()).min(BATCH));
        for i in 0..count {
            let mask = |bit: u8| (u32::from(traits[i]) >> bit.ilog2() & 1).wrapping_neg();
            let choose = |bit, yes: f32, no: f32| f32::from_bits(yes.to_bits() & mask(bit) | no.to_bits() & !mask(bit));
            let weight = factors[i] * choose(PLAYER, boost * player_boost, boost);
            let shown = |density| {
                Short::bits_of(weight * choose(SAID_VISIBLE, self.unoccluded[i], density)) & !mask(SAID_HIDDEN)
            };
            let mut lanes = [0; 2 * PAIRS];
            lanes[Lane::Visible as usize] = shown(self.visible[i]);
            lanes[Lane::AtEdge as usize] = shown(self.at_edge[i]);
            lanes[Lane::NearEdge as usize] = shown(self.near_edge[i]);
            lanes[Lane::Bulk as usize] = shown(self.bulk[i]);
            lanes[Lane::Unoccluded as usize] = shown(self.unoccluded[i]);
            lanes[Lane::Any as usize] = (Short::bits_of(weight * self.any[i]) + 1) & !1 | mask(DYNAMIC) & 1;
            lanes[Lane::Closeness as usize] = Short::bits_of(self.closeness[i]);
            for (pair, column) in pairs.iter_mut().enumerate() {
                column[i] = lanes[2 * pair] | lanes[2 * pair + 1] << 16;
            }
        }
        pairs
    }
}

// The bits of a use's traits.
const DYNAMIC: u8 = 1;
const PLAYER: u8 = 2;
const SAID_VISIBLE: u8 = 4;
const SAID_HIDDEN: u8 = 8;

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
    /// The uses are those of a hidden map.
    pub is_hidden: bool,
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

    pub fn clear(&mut self) {
        self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]).for_each(Vec::clear);
        self.traits.clear();
        self.texture.clear();
        self.generation.clear();
    }

    /// Adds a copy of a use of another set, `boost` times as demanding.
    pub fn copy(&mut self, from: &Self, index: usize, boost: f32) {
        for axis in 0..3 {
            self.center[axis].push(from.center[axis][index]);
            self.half[axis].push(from.half[axis][index]);
        }
        self.factor.push(from.factor[index] * boost);
        self.traits.push(from.traits[index]);
        self.texture.push(from.texture[index]);
        self.generation.push(from.generation[index]);
    }

    pub fn push(&mut self, place: &Use, visibility: Visibility) {
        let (center, half) = center_and_half(place.bounds);
        for axis in 0..3 {
            self.center[axis].push(center[axis]);
            self.half[axis].push(half[axis]);
        }
        self.factor.push(place.texel_factor * place.distance_multiplier);
        self.traits.push(u8::from(place.dynamic) * DYNAMIC + u8::from(place.player) * PLAYER);
        self.texture.push(place.texture.0.index);
        self.generation.push(place.texture.0.generation);
        self.set_visibility(self.len() - 1, visibility);
    }

    pub fn swap_remove(&mut self, index: usize) {
        let columns = self.center.iter_mut().chain(&mut self.half).chain([&mut self.factor]);
        columns.for_each(|column| _ = column.swap_remove(index));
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

    pub fn texture(&self, index: usize) -> TextureId {
        TextureId(Key { index: self.texture[index], generation: self.generation[index] })
    }

    /// Its texel factor, with all that scales it for good.
    pub fn weight(&self, index: usize, player_boost: f32) -> f32 {
        self.factor[index] * if self.traits[index] & PLAYER == 0 { 1.0 } else { player_boost }
    }

    pub fn center_and_half(&self, index: usize) -> (Vector, Vector) {
        let of = |columns: &[Vec<f32>; 3]| [columns[0][index], columns[1][index], columns[2][index]];
        (of(&self.center), of(&self.half))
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
        (Use { dynamic, player, ..place }, visibility)
    }

    /// Measures the uses in `range`, and hands each result to `merge` with its own index and its texture's.
    pub fn scan(&self, range: Range<usize>, scan: &Scan<'_>, boost: f32, merge: impl FnMut(usize, usize, Sample)) {
        // With the widest instructions that this CPU has. The results are the same.
        fearless_simd::dispatch!(fearless_simd::Level::new(), _ => self.scan_batches(range, scan, boost, merge));
    }

    #[inline(always)]
    fn scan_batches(
        &self,
        range: Range<usize>,
        scan: &Scan<'_>,
        boost: f32,
        mut merge: impl FnMut(usize, usize, Sample),
    ) {
        for start in range.clone().step_by(BATCH) {
            let count = BATCH.min(range.end - start);
            // One by one, so that the compiler knows their length and drops the bounds checks.
            let ([x, y, z], [half_x, half_y, half_z]) = (&self.center, &self.half);
            let (x, y, z) = (&x[start..][..count], &y[start..][..count], &z[start..][..count]);
            let (half_x, half_y, half_z) =
                (&half_x[start..][..count], &half_y[start..][..count], &half_z[start..][..count]);
            let mut batch = Batch::UNSEEN;
            for lens in scan.lenses {
                let is_hidden = scan.is_hidden && !lens.is_location;
                let boxes = [[x, y, z], [half_x, half_y, half_z]];
                match lens.is_orthographic() {
                    true => batch.take::<true>(boxes, lens, is_hidden),
                    false => batch.take::<false>(boxes, lens, is_hidden),
                }
            }
            let (factors, traits) = (&self.factor[start..][..count], &self.traits[start..][..count]);
            let pairs = &batch.weigh(factors, traits, scan.player_boost, boost);
            for (i, &texture) in self.texture[start..][..count].iter().enumerate() {
                let lanes = std::array::from_fn(|lane| (pairs[lane / 2][i] >> (16 * (lane % 2))) as i16);
                merge(start + i, texture as usize, Sample(lanes));
            }
        }
    }
}
