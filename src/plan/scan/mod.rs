//! Measures the uses from the views, now and along their courses. A scan can be spread over frames.

pub(super) mod cull;
pub(super) mod forecast;
pub(super) mod frustum;
pub(super) mod kernel;
pub(super) mod sample;

use cull::{Interest, Viewers};
use kernel::Rows;
use sample::{Densities, Sample, Samples};

use super::scene::uses::Uses;
use super::scene::{Vector, difference};
use super::tuning::HYSTERESIS;

/// How far a scan has come. A use that is added meanwhile may be missed, but none that was there already: a leaf that
/// splits adds one at the end, and the leaves of uses that move come last.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Cursor {
    map: Option<u32>,
    moving: bool,
    leaf: usize,
}

#[derive(Default)]
pub(super) struct Scan {
    viewers: Viewers,
    /// `None` once it is done.
    cursor: Option<Cursor>,
    /// How many uses it has looked at.
    pub scanned: usize,
    pub samples: Samples,
}

impl Scan {
    /// `has_changed` is whether the uses have. False if it would find what the one before did, and keeps that.
    pub fn begin(&mut self, viewers: Viewers, textures: usize, has_changed: bool) -> bool {
        if self.is_done() && !has_changed && viewers == self.viewers {
            return false;
        }
        self.viewers = viewers;
        self.cursor = Some(Cursor::default());
        self.scanned = 0;
        self.samples.reset(textures);
        true
    }

    pub fn is_done(&self) -> bool {
        self.cursor.is_none()
    }

    /// Whether it could make a texture that needs only its tail need more. In all but large worlds, any sample counts.
    #[inline]
    pub fn raises_need(&self, sample: &Sample) -> bool {
        let (Densities { at_edge, soon, any, .. }, viewers) = (sample.densities, &self.viewers);
        let most = at_edge.max(soon).max(any[0].max(any[1]) * viewers.hidden_scale);
        viewers.keeps_all || most * HYSTERESIS[0] > viewers.tail * HYSTERESIS[1]
    }

    pub fn shift_origin(&mut self, to: Vector) {
        let Viewers { frustums, forecast, .. } = &mut self.viewers;
        for frustum in frustums.iter_mut().chain(forecast.steps.iter_mut().flat_map(|step| &mut step.frustums)) {
            frustum.position = difference(frustum.position, to);
        }
    }

    /// Scans about `count` more uses.
    pub fn advance(&mut self, uses: &Uses, count: usize) {
        let (Some(cursor), end) = (self.cursor.take(), self.scanned.saturating_add(count)) else { return };
        for (map, set, is_shown) in uses.sets(cursor.map) {
            let boosts = uses.boosts_in(map, set);
            for moving in [false, true] {
                for (leaf, summary) in set.summaries().iter().enumerate().filter(|(_, it)| it.moves == moving) {
                    let here = Cursor { map, moving, leaf };
                    let boosts = &boosts[boosts.partition_point(|it| it.0.0 < leaf)..];
                    let boosts = &boosts[..boosts.partition_point(|it| it.0.0 == leaf)];
                    let interest = match boosts {
                        _ if here < cursor => continue,
                        [] => self.viewers.interest(summary),
                        _ => Interest::Ahead,
                    };
                    if interest == Interest::None {
                        continue;
                    } else if self.scanned >= end {
                        return self.cursor = Some(here);
                    }
                    let (set, motions) = (set.leaf(leaf), set.motions(leaf));
                    let (is_hidden, is_ahead) = (!is_shown, is_shown && interest == Interest::Ahead);
                    let (rows, sampling) = (0..set.len(), &uses.sampling);
                    self.measure(Rows { set, sampling, motions, rows, boost: 1.0, is_hidden, is_ahead }, boosts);
                }
            }
        }
    }

    /// Boosted uses are few, so they split the rows, and the rest is scanned without looking for them.
    fn measure(&mut self, leaf: Rows<'_>, boosts: &[((usize, usize), f32)]) {
        let mut start = 0;
        for &((_, row), boost) in boosts {
            Rows { rows: start..row, ..leaf }.measure(&self.viewers, &mut self.samples);
            Rows { rows: row..row + 1, boost, ..leaf }.measure(&self.viewers, &mut self.samples);
            start = row + 1;
        }
        Rows { rows: start..leaf.rows.end, ..leaf }.measure(&self.viewers, &mut self.samples);
        self.scanned += leaf.rows.len();
    }
}
