//! Measures neighbouring uses through frustums, many at a time.

use std::ops::Range;

use super::coverage::Patch;
use super::frustum::Frustum;
use super::sample::{Foreseen, LANES, Lane, Sample, Short};
use crate::plan::scene::columns::{Columns, DYNAMIC, PLAYER, SAID_HIDDEN, SAID_VISIBLE, UseSet};

/// Uses that are measured together; their results stay in the first-level cache.
const BATCH: usize = 128;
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

/// For figures that are not negative. Comparing them as floats becomes a masked store, which AMD's CPUs are slow at.
#[inline(always)]
fn raise(figure: &mut f32, least: f32) {
    *figure = f32::from_bits(figure.to_bits().cast_signed().max(least.to_bits().cast_signed()).cast_unsigned());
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

    /// A forecast needs only some of the lanes.
    #[inline(always)]
    fn look<const IS_FORECAST: bool>(&mut self, uses: Columns<'_>, frustums: &[Frustum], is_hidden: bool) {
        for frustum in frustums {
            match frustum.is_orthographic() {
                true => self.take::<true, IS_FORECAST>(uses, *frustum, is_hidden && !frustum.is_location),
                false => self.take::<false, IS_FORECAST>(uses, *frustum, is_hidden && !frustum.is_location),
            }
        }
    }

    #[inline(always)]
    fn take<const IS_ORTHOGRAPHIC: bool, const IS_FORECAST: bool>(
        &mut self,
        uses: Columns<'_>,
        frustum: Frustum,
        is_hidden: bool,
    ) {
        let (Columns { center: [x, y, z], half: [half_x, half_y, half_z], .. }, frustum_pixels) =
            (uses, frustum.pixels);
        let shown_pixels = if is_hidden { 0.0 } else { frustum_pixels };
        for i in 0..x.len() {
            // No closure here: one that the compiler does not inline makes the whole loop scalar.
            let (center, half) = ([x[i], y[i], z[i]], [half_x[i], half_y[i], half_z[i]]);
            let sight = if IS_ORTHOGRAPHIC { frustum.look_along(center, half) } else { frustum.look_at(center, half) };
            let close = 1.0 / sight.depth;
            let shown = shown_pixels * close;
            raise(&mut self.at_edge[i], if sight.at_edge { shown } else { 0.0 });
            raise(&mut self.bulk[i], if sight.shows_middle { shown_pixels } else { 0.0 } / sight.bulk_depth);
            raise(&mut self.unoccluded[i], shown);
            if !IS_FORECAST {
                raise(&mut self.visible[i], if sight.visible { shown } else { 0.0 });
                raise(&mut self.near_edge[i], if sight.near_edge { shown } else { 0.0 });
                raise(&mut self.any[i], frustum_pixels * close);
                raise(&mut self.closeness[i], close);
            }
        }
    }

    /// Applies each use's own factor and traits.
    ///
    /// It chooses by masks, because a branch would keep the loop from becoming vector instructions.
    #[inline(always)]
    fn weigh(&self, Columns { factor: factors, traits, .. }: Columns<'_>, player_boost: f32, boost: f32) -> Samples {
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
        Samples(pairs)
    }
}

/// Those of a batch, with the lanes in pairs.
struct Samples([[u32; BATCH]; PAIRS]);

impl Samples {
    #[inline(always)]
    fn get(&self, row: usize) -> Sample {
        Sample(bytemuck::cast(self.0.each_ref().map(|pair| [pair[row] as i16, (pair[row] >> 16) as i16])))
    }
}

/// The rows that `keeps` holds for. It has no branch to mispredict, and leaves the loop over those rows short enough
/// for their cache misses to overlap.
#[inline(always)]
fn kept(count: usize, keeps: impl Fn(usize) -> bool) -> impl Iterator<Item = usize> {
    let (mut rows, mut end) = ([0u8; BATCH], 0);
    for row in 0..count.min(BATCH) {
        rows[end % BATCH] = row as u8;
        end += usize::from(keeps(row));
    }
    (0..end).map(move |index| usize::from(rows[index % BATCH]) % BATCH)
}

/// Rows of a set that are measured alike.
pub(in crate::plan) struct Rows<'a> {
    pub set: &'a UseSet,
    pub rows: Range<usize>,
    pub boost: f32,
    pub player_boost: f32,
    /// They are those of a hidden map.
    pub is_hidden: bool,
    /// A camera may come to see them.
    pub is_ahead: bool,
}

impl<'a> Rows<'a> {
    pub fn whole(set: &'a UseSet, player_boost: f32) -> Self {
        Self { set, rows: 0..set.len(), boost: 1.0, player_boost, is_hidden: false, is_ahead: true }
    }

    /// Hands `merge` each sample that `keeps` holds for, with its row and its texture's index.
    pub fn measure(
        &self,
        frustums: &[Frustum],
        keeps: impl Fn(Sample) -> bool,
        mut merge: impl FnMut(usize, usize, Sample),
    ) {
        // With the widest instructions that this CPU has. The results are the same.
        fearless_simd::dispatch!(fearless_simd::Level::new(), _ => {
            for start in self.rows.clone().step_by(BATCH) {
                let (uses, mut batch) = (self.set.columns(start, BATCH.min(self.rows.end - start)), Batch::UNSEEN);
                batch.look::<false>(uses, frustums, self.is_hidden);
                let samples = &batch.weigh(uses, self.player_boost, self.boost);
                for row in kept(uses.texture.len(), |row| keeps(samples.get(row))) {
                    merge(start + row, uses.texture[row] as usize, samples.get(row));
                }
            }
        });
    }

    /// The same along a course, whose `last` frustums follow the `earlier`, for the uses that pass `tail` on the way.
    pub fn foresee(&self, [earlier, last]: [&[Frustum]; 2], tail: Short, mut merge: impl FnMut(usize, Foreseen)) {
        fearless_simd::dispatch!(fearless_simd::Level::new(), _ => {
            for start in self.rows.clone().step_by(BATCH) {
                let (uses, mut batch) = (self.set.columns(start, BATCH.min(self.rows.end - start)), Batch::UNSEEN);
                batch.look::<true>(uses, last, self.is_hidden);
                let at_end = &batch.weigh(uses, self.player_boost, self.boost);
                batch.look::<true>(uses, earlier, self.is_hidden);
                let peaks = &batch.weigh(uses, self.player_boost, self.boost);
                for row in kept(uses.texture.len(), |row| peaks.get(row).short(Lane::AtEdge) > tail) {
                    let [peak, bulk_peak] = [Lane::AtEdge, Lane::Bulk].map(|lane| peaks.get(row).short(lane));
                    let last = at_end.get(row).short(Lane::AtEdge);
                    merge(uses.texture[row] as usize, Foreseen { peak, bulk_peak, last });
                }
            }
        });
    }

    /// Each row, with its texture's index.
    pub fn textures(&self) -> impl Iterator<Item = (usize, usize)> {
        let textures = self.set.columns(self.rows.start, self.rows.len()).texture;
        self.rows.clone().zip(textures.iter().map(|&texture| texture as usize))
    }

    /// What one use covers of each screen that it is on, or near.
    pub fn patches(&self, row: usize, frustums: &[Frustum]) -> impl Iterator<Item = Patch> {
        let Columns { center, half, factor, traits, .. } = self.set.columns(row, 1);
        let weight = factor[0] * self.boost * if traits[0] & PLAYER == 0 { 1.0 } else { self.player_boost };
        let seeing = frustums
            .iter()
            .filter(move |frustum| traits[0] & SAID_HIDDEN == 0 && (frustum.is_location || !self.is_hidden));
        seeing.filter_map(move |frustum| frustum.patch(center.map(|axis| axis[0]), half.map(|axis| axis[0]), weight))
    }
}
