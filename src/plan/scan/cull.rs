//! Tells the uses that could need more than a tail from those that cannot.

use super::frustum::{Frustum, center_and_half};
use super::sample::{Lane, Sample, Short};
use crate::Settings;
use crate::plan::need::{RISE, SLACK};
use crate::plan::scene::index::Summary;

/// Covers the rounding of a sample, and of a leaf's box.
const ROUNDING: f32 = 1.02;

/// Why a leaf has to be scanned.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::plan) enum Interest {
    None,
    Now,
    /// A camera may come to see it.
    Ahead,
}

/// The densities, as a scan measures them, that a use has to pass to matter.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::plan) struct Threshold {
    /// Up to this, no texture needs more than its tail, even if it has held a higher need.
    pub tail: f32,
    hidden_scale: f32,
    /// Uses below it count too, as they do in all but large worlds.
    pub keeps_all: bool,
    /// For a use near the frustum and for any: the highest sample that is dropped, and that wakes no texture.
    limits: [[Short; 2]; 2],
}

impl Threshold {
    /// `least_bias` is the lowest of any texture's own.
    pub fn new(settings: &Settings, least_bias: i8, keeps_all: bool) -> Self {
        let bias = f32::from(least_bias) + f32::from(settings.groups.iter().map(|it| it.lod_bias).fold(0, i8::min));
        let boost = settings.lightmap_factor.max(settings.shadowmap_factor).max(1.0);
        let side = (f32::from(settings.min_resident_mips) - 1.0 + bias).exp2() / boost;
        let tail = side / SLACK;
        let limits = [tail, side / RISE].map(|limit| [limit, limit / settings.hidden_scale].map(Short::under));
        let limits = if keeps_all { [[Short(-1); 2], [Short(0); 2]] } else { limits };
        Self { tail, hidden_scale: settings.hidden_scale, keeps_all, limits }
    }

    #[inline(always)]
    fn is_over(sample: Sample, [seen, any]: [Short; 2]) -> bool {
        (sample.short(Lane::NearEdge) > seen) | (sample.short(Lane::Any) > any)
    }

    #[inline(always)]
    pub fn keeps(&self, sample: Sample) -> bool {
        Self::is_over(sample, self.limits[0])
    }

    /// Whether it raises the need of a texture that needs only its tail.
    pub fn wakes(&self, sample: Sample) -> bool {
        Self::is_over(sample, self.limits[1])
    }
}

pub(in crate::plan) struct Culler<'a> {
    pub frustums: &'a [Frustum],
    /// Those of a forecast, and the furthest that a camera goes in it.
    pub frustums_ahead: &'a [Frustum],
    pub travel: f32,
    pub player_boost: f32,
    pub threshold: Threshold,
}

impl Culler<'_> {
    pub fn interest(&self, summary: &Summary) -> Interest {
        if summary.moves {
            return Interest::Ahead;
        }
        let (center, half) = center_and_half(summary.bounds);
        let factor =
            summary.texel_factor * ROUNDING * if summary.has_player { self.player_boost.max(1.0) } else { 1.0 };
        // The greatest depth at which a use in the leaf matters to a frustum that sees it.
        let reach = |frustum: &Frustum| frustum.pixels * factor / self.threshold.tail;
        let (mut matters_now, mut is_near) = (self.threshold.keeps_all, false);
        for frustum in self.frustums {
            let (depth, may_show) = frustum.bound(center, half);
            let scale = if may_show || summary.has_reported { 1.0 } else { self.threshold.hidden_scale };
            matters_now |= depth < reach(frustum) * scale;
            is_near |= depth < reach(frustum) + self.travel * ROUNDING;
        }
        let shows_later = |frustum: &Frustum| {
            let (depth, may_show) = frustum.bound(center, half);
            depth < reach(frustum) && (may_show || summary.has_reported)
        };
        match is_near && self.frustums_ahead.iter().any(shows_later) {
            true => Interest::Ahead,
            false if matters_now => Interest::Now,
            false => Interest::None,
        }
    }
}
