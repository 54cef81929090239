//! Measures neighbouring uses, many at a time.
//!
//! The loops over a batch choose by masks and have no closures, since either would keep them from becoming vector
//! instructions.

use std::ops::Range;

use super::cull::Viewers;
use super::frustum::{Frustum, Sight, Silhouette, larger, smaller};
use super::sample::{Densities, Sample, Samples};
use crate::handle::MATERIAL;
use crate::plan::scene::columns::{Columns, DYNAMIC, PLAYER, SAID_HIDDEN, SAID_VISIBLE, UseSet};
use crate::plan::scene::materials::MOST_MEMBERS;
use crate::plan::scene::motion::UseMotion;
use crate::plan::scene::sampling::Sampling;
use crate::plan::tuning::{CORNER_SHARE, HIDDEN_CHANCE};

/// Uses that are measured together; their results stay in the first-level cache.
const BATCH: usize = 128;

type Column = [f32; BATCH];

/// Rows of a leaf that are measured alike.
#[derive(Clone)]
pub(crate) struct Rows<'a> {
    pub set: &'a UseSet,
    pub sampling: &'a Sampling,
    /// Of the whole leaf. It is empty unless they are dynamic.
    pub motions: &'a [UseMotion],
    pub rows: Range<usize>,
    pub boost: f32,
    /// They are those of a hidden map.
    pub is_hidden: bool,
    /// A camera may come to see them.
    pub is_ahead: bool,
}

/// For figures that are not negative. Comparing them as floats becomes a masked store, which AMD's CPUs are slow at.
#[inline(always)]
fn raise(figure: &mut f32, least: f32) {
    *figure = f32::from_bits(figure.to_bits().cast_signed().max(least.to_bits().cast_signed()).cast_unsigned());
}

/// What the renderer has said of each use, as the least and the most that it is outside any frustum.
struct Reports([Column; 2]);

impl Reports {
    #[inline(always)]
    fn new(traits: &[u8]) -> Self {
        let [mut least, mut most] = [[0.0; BATCH]; 2];
        for (i, traits) in traits.iter().enumerate().take(BATCH) {
            least[i] = if traits & SAID_HIDDEN == 0 { f32::MIN } else { f32::MAX };
            most[i] = if traits & SAID_VISIBLE == 0 { f32::MAX } else { f32::MIN };
        }
        Self([least, most])
    }
}

#[inline(always)]
fn look<const IS_ORTHOGRAPHIC: bool>(
    frustum: &Frustum,
    uses: &Columns<'_>,
    said: &Reports,
    i: usize,
) -> (Sight, Silhouette) {
    let center = [uses.center[0][i], uses.center[1][i], uses.center[2][i]];
    let half = [uses.half[0][i], uses.half[1][i], uses.half[2][i]];
    let mut sight = if IS_ORTHOGRAPHIC { frustum.look_along(center, half) } else { frustum.look_at(center, half) };
    sight.outside = smaller(larger(sight.outside, said.0[0][i]), said.0[1][i]);
    // Even a point covers a few texels, so that the nearer of two is worth more.
    let least = uses.factor[i] / 1024.0;
    let half = [larger(half[0], least), larger(half[1], least), larger(half[2], least)];
    (sight, frustum.silhouette::<IS_ORTHOGRAPHIC>(center, half, sight))
}

/// The pixels that each use covers, and the pixels for a world unit over most of it.
struct Coverage {
    pixels: Column,
    scale: Column,
}

/// Pixels for a world unit, by the fields of [`Densities`], and what each use covers.
struct Batch {
    visible: Column,
    at_edge: Column,
    near_edge: Column,
    soon: Column,
    unoccluded: Column,
    any: Column,
    covers_now: Coverage,
    covers_soon: Coverage,
    /// If a camera turned to it.
    could_cover: Column,
}

impl Batch {
    const UNSEEN: Self = Self {
        visible: [0.0; BATCH],
        at_edge: [0.0; BATCH],
        near_edge: [0.0; BATCH],
        soon: [0.0; BATCH],
        unoccluded: [0.0; BATCH],
        any: [0.0; BATCH],
        covers_now: Coverage { pixels: [0.0; BATCH], scale: [0.0; BATCH] },
        covers_soon: Coverage { pixels: [0.0; BATCH], scale: [0.0; BATCH] },
        could_cover: [0.0; BATCH],
    };

    #[inline(always)]
    fn look_now<const IS_ORTHOGRAPHIC: bool>(
        &mut self,
        uses: Columns<'_>,
        said: &Reports,
        frustum: Frustum,
        is_hidden: bool,
    ) {
        let shown = if is_hidden && !frustum.is_location { 0.0 } else { 1.0 };
        for i in 0..uses.factor.len().min(BATCH) {
            let (sight, silhouette) = look::<IS_ORTHOGRAPHIC>(&frustum, &uses, said, i);
            let (scale, near) = (frustum.pixels / sight.depth, if sight.is_near_edge() { shown } else { 0.0 });
            let around = scale * if sight.is_near_edge() { 1.0 } else { frustum.unzoomed };
            raise(&mut self.visible[i], if sight.is_visible() { scale * shown } else { 0.0 });
            raise(&mut self.at_edge[i], if sight.is_at_edge() { scale * shown } else { 0.0 });
            raise(&mut self.near_edge[i], scale * near);
            raise(&mut self.unoccluded[i], around * shown);
            raise(&mut self.any[i], around);
            let presence = sight.presence() * shown;
            raise(&mut self.covers_now.scale[i], if presence > 0.0 { silhouette.scale } else { 0.0 });
            raise(&mut self.could_cover[i], silhouette.pixels);
            self.covers_now.pixels[i] += silhouette.pixels * silhouette.on_screen * presence;
        }
    }

    #[inline(always)]
    fn look_ahead<const IS_ORTHOGRAPHIC: bool>(
        &mut self,
        uses: Columns<'_>,
        said: &Reports,
        frustum: Frustum,
        weight: f32,
    ) {
        for i in 0..uses.factor.len().min(BATCH) {
            let (sight, silhouette) = look::<IS_ORTHOGRAPHIC>(&frustum, &uses, said, i);
            // A camera that only sways would otherwise keep claiming what it never gets to see.
            let shown = if sight.is_well_inside() { 1.0 } else { 0.0 };
            raise(&mut self.soon[i], frustum.pixels / sight.depth * shown);
            raise(&mut self.covers_soon.scale[i], silhouette.scale * shown);
            self.covers_soon.pixels[i] += silhouette.pixels * silhouette.on_screen * shown * weight;
        }
    }
}

/// Where dynamic uses will be after `time`. One whose speed is not known is left where it is.
fn centers_after(uses: Columns<'_>, motions: &[UseMotion], time: f32) -> [Column; 3] {
    let mut centers = [[0.0; BATCH]; 3];
    for (row, motion) in motions.iter().enumerate() {
        let velocity = motion.velocity().unwrap_or_default();
        (0..3).for_each(|axis| centers[axis][row] = uses.center[axis][row] + velocity[axis] * time);
    }
    centers
}

impl Rows<'_> {
    /// Adds each use that matters to its texture's sample.
    pub fn measure(&self, viewers: &Viewers, samples: &mut Samples) {
        // With the widest instructions that this CPU has. The results are the same.
        fearless_simd::dispatch!(fearless_simd::Level::new(), _ => {
            for start in self.rows.clone().step_by(BATCH) {
                let count = BATCH.min(self.rows.end - start);
                let motions = self.motions.get(start..start + count).unwrap_or_default();
                self.measure_batch((start, self.set.columns(start, count)), motions, viewers, samples);
            }
        });
    }

    #[inline(always)]
    fn measure_batch(
        &self,
        (start, uses): (usize, Columns<'_>),
        motions: &[UseMotion],
        viewers: &Viewers,
        samples: &mut Samples,
    ) {
        let (mut batch, said, count) = (Batch::UNSEEN, &Reports::new(uses.traits), uses.factor.len());
        for &frustum in &viewers.frustums {
            match frustum.is_orthographic() {
                true => batch.look_now::<true>(uses, said, frustum, self.is_hidden),
                false => batch.look_now::<false>(uses, said, frustum, self.is_hidden),
            }
        }
        let changes = viewers.forecast.has_course || !motions.is_empty();
        for step in viewers.forecast.steps.iter().filter(|_| changes && self.is_ahead) {
            let centers = (!motions.is_empty()).then(|| centers_after(uses, motions, step.time));
            let [x, y, z] = centers.as_ref().map_or(uses.center, |centers| centers.each_ref().map(|it| &it[..]));
            let uses = Columns { center: [&x[..count], &y[..count], &z[..count]], ..uses };
            for &frustum in &step.frustums {
                match frustum.is_orthographic() {
                    true => batch.look_ahead::<true>(uses, said, frustum, step.weight),
                    false => batch.look_ahead::<false>(uses, said, frustum, step.weight),
                }
            }
        }

        // Listing the rows first has no branch to mispredict, and lets their cache misses overlap.
        let (mut factors, mut rows, mut end) = ([0.0; BATCH], [0u8; BATCH], 0);
        let (tail, mut matters) = (if viewers.keeps_all { -1.0 } else { viewers.tail }, [false; BATCH]);
        let mut highest = [0.0; BATCH];
        for i in 0..count.min(BATCH) {
            factors[i] =
                uses.factor[i] * self.boost * if uses.traits[i] & PLAYER == 0 { 1.0 } else { viewers.player_boost };
            let most = larger(larger(batch.near_edge[i], batch.soon[i]), batch.any[i] * viewers.hidden_scale);
            highest[i] = most * factors[i];
            matters[i] = highest[i] > tail;
        }
        for (row, matters) in matters.into_iter().enumerate().take(count) {
            rows[end % BATCH] = row as u8;
            end += usize::from(matters);
        }
        let ahead = if changes { viewers.forecast.weight() } else { 0.0 };
        let mut room = [(0, 0.0); MOST_MEMBERS];
        for row in rows[..end].iter().map(|&row| usize::from(row) % BATCH) {
            // A use whose course is unknown is taken to keep its place on the screen.
            let is_foreseen = motions.get(row).is_none_or(|motion| motion.velocity().is_some());
            let found = Found { batch: &batch, row, traits: uses.traits[row], ahead: is_foreseen.then_some(ahead) };
            if uses.texture[row] & MATERIAL == 0 {
                found.add_to(samples.note(uses.texture[row]), factors[row], viewers);
                continue;
            }
            let (owner, ratios) = (self.set.texture(start + row), self.set.ratios(start + row));
            for &(texture, share) in self.sampling.shares(owner, ratios, &mut room) {
                if highest[row] * share > tail {
                    found.add_to(samples.note(texture), factors[row] * share, viewers);
                }
            }
        }
    }
}

/// One use of a batch that has been measured.
struct Found<'a> {
    batch: &'a Batch,
    row: usize,
    traits: u8,
    /// What the forecast counts for, unless the use's course is unknown.
    ahead: Option<f32>,
}

impl Found<'_> {
    #[inline(always)]
    fn add_to(&self, sample: Option<&mut Sample>, factor: f32, viewers: &Viewers) {
        let (Some(sample), &Self { batch, row, traits, ahead }) = (sample, self) else { return };
        let density = |column: &Column| smaller(column[row] * factor, 1e30);
        let (now, soon) = match ahead {
            Some(ahead) => (batch.covers_now.pixels[row] * (1.0 - ahead), batch.covers_soon.pixels[row]),
            None => (batch.covers_now.pixels[row], 0.0),
        };
        let any = density(&batch.any);
        let densities = Densities {
            visible: density(&batch.visible),
            at_edge: density(&batch.at_edge),
            near_edge: density(&batch.near_edge),
            soon: if ahead.is_some() { density(&batch.soon) } else { 0.0 },
            unoccluded: if traits & SAID_HIDDEN == 0 { density(&batch.unoccluded) } else { 0.0 },
            any: if traits & DYNAMIC == 0 { [any, 0.0] } else { [0.0, any] },
        };
        sample.raise(densities);
        sample.add_pixels(now, density(&batch.covers_now.scale));
        sample.add_pixels(soon, density(&batch.covers_soon.scale));
        sample.add_pixels((now + soon) * CORNER_SHARE, larger(densities.near_edge, densities.soon));
        sample.add_pixels(batch.could_cover[row] * HIDDEN_CHANCE, any * viewers.hidden_scale);
    }
}
