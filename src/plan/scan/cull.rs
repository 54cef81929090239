//! Tells the uses that could need more than a tail from those that cannot.

use super::forecast::Forecast;
use super::frustum::Frustum;
use crate::Settings;
use crate::plan::scene::center_and_half;
use crate::plan::scene::index::Summary;
use crate::plan::tuning::{HYSTERESIS, ROUNDING_MARGIN};

/// Why a leaf has to be scanned.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Interest {
    None,
    Now,
    /// A camera may come to see it.
    Ahead,
}

/// All that a scan measures by.
#[derive(Default, PartialEq)]
pub(crate) struct Viewers {
    pub frustums: Vec<Frustum>,
    pub forecast: Forecast,
    pub player_boost: f32,
    pub hidden_scale: f32,
    /// Up to this density, no texture needs more than its tail, even if it has held a higher need.
    pub tail: f32,
    /// Uses below it count too, as they do in all but large worlds.
    pub keeps_all: bool,
}

impl Viewers {
    /// `least_bias` is the lowest LOD bias of any texture's own.
    pub fn new(frustums: Vec<Frustum>, settings: &Settings, least_bias: i8, keeps_all: bool) -> Self {
        let bias = f32::from(least_bias) + f32::from(settings.groups.iter().map(|it| it.lod_bias).fold(0, i8::min));
        let boost = settings.lightmap_factor.max(settings.shadowmap_factor).max(1.0);
        let side = (f32::from(settings.min_resident_mips) - 1.0 + bias).exp2() / boost;
        let Settings { player_boost, hidden_scale, .. } = *settings;
        let tail = side / (ROUNDING_MARGIN * HYSTERESIS[1]);
        Self { frustums, forecast: Forecast::default(), player_boost, hidden_scale, tail, keeps_all }
    }

    pub fn interest(&self, summary: &Summary) -> Interest {
        if summary.moves {
            return Interest::Ahead;
        }
        let (center, half) = center_and_half(summary.bounds);
        // A little more, for the rounding of a leaf's box.
        let factor = summary.texel_factor * 1.02 * if summary.has_player { self.player_boost.max(1.0) } else { 1.0 };
        // The greatest depth at which a use in the leaf matters to a frustum that holds it.
        let reach = |frustum: &Frustum| frustum.pixels * factor / self.tail;
        let (mut matters_now, mut is_near) = (self.keeps_all, false);
        for frustum in &self.frustums {
            let (depth, may_show) = frustum.bound(center, half);
            let scale = if may_show || summary.has_reported { 1.0 } else { self.hidden_scale * frustum.unzoomed };
            matters_now |= depth < reach(frustum) * scale;
            is_near |= depth < reach(frustum) + self.forecast.travel;
        }
        let shows_later = |frustum: &Frustum| {
            let (depth, may_show) = frustum.bound(center, half);
            depth < reach(frustum) && (may_show || summary.has_reported)
        };
        let mut ahead = self.forecast.steps.iter().flat_map(|step| &step.frustums);
        match is_near && self.forecast.has_course && ahead.any(shows_later) {
            true => Interest::Ahead,
            false if matters_now => Interest::Now,
            false => Interest::None,
        }
    }
}
