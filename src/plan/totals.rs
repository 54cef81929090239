//! The figures that are sums over textures. Each texture's part can be taken out again, so they are never stale.

use std::collections::BTreeMap;

use super::entry::Entry;
use crate::{Bytes, GroupRole, Mip, Stats, StreamType};

/// Each is a count, or bytes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Totals {
    pub uses: u64,
    lightmap_uses: u64,
    /// Of the textures that stream.
    pub tails: u64,
    /// What non-streaming textures have been given. One that has not may never be, and must not starve the others.
    pub placed: u64,
    /// How many textures have each LOD bias below zero.
    negative_biases: BTreeMap<i8, u64>,
    required: u64,
    wanted: u64,
    /// What non-streaming textures lack because the pool has given them no room.
    unplaced: u64,
    target: u64,
    disk: u64,
    by_type: [u64; StreamType::COUNT],
    wanting_mips: u64,
    lightmaps: u64,
    lightmaps_on_disk: u64,
    shadowmaps: u64,
    non_streaming_textures: u64,
    streaming_textures: u64,
    cached: u64,
    forced: u64,
    visible: u64,
    hidden: u64,
    visible_textures: u64,
    visible_textures_over_budget: u64,
    required_visible: u64,
    missing_visible: u64,
    missing_visible_mips: u64,
    cut_visible: u64,
    sharp: u64,
}

impl Totals {
    pub fn add(&mut self, entry: &Entry) {
        self.count(entry, |sum, part| *sum += part);
    }

    /// `entry` is as it was when it was added.
    pub fn subtract(&mut self, entry: &Entry) {
        self.count(entry, |sum, part| *sum -= part);
    }

    /// `entry` has gained or lost one.
    pub fn count_use(&mut self, entry: &Entry, change: i64) {
        self.uses = self.uses.saturating_add_signed(change);
        let of_lightmaps = if entry.decision.role == GroupRole::Lightmap { change } else { 0 };
        self.lightmap_uses = self.lightmap_uses.saturating_add_signed(of_lightmaps);
    }

    pub fn least_bias(&self) -> i8 {
        self.negative_biases.keys().next().copied().unwrap_or(0)
    }

    #[inline(always)]
    fn count(&mut self, entry: &Entry, apply: impl Fn(&mut u64, u64)) {
        apply(&mut self.uses, entry.uses.into());
        if entry.options.lod_bias < 0 {
            apply(self.negative_biases.entry(entry.options.lod_bias).or_default(), 1);
            self.negative_biases.retain(|_, count| *count > 0);
        }
        let (Some(chain), decision) = (&entry.chain, &entry.decision) else { return };
        let size = |level| chain.bytes_from(level).0;
        let resident = |level| entry.loaded.map_or(0, |loaded| size(loaded.max(level)));
        let current = resident(Mip::FINEST);
        apply(&mut self.target, size(decision.desired()));
        apply(&mut self.disk, chain.disk_bytes.0);
        apply(&mut self.by_type[decision.kind as usize], current);
        apply(&mut self.wanting_mips, entry.loaded.is_none_or(|loaded| loaded > decision.desired()).into());
        match decision.role {
            GroupRole::Lightmap => {
                apply(&mut self.lightmap_uses, entry.uses.into());
                apply(&mut self.lightmaps, current);
                apply(&mut self.lightmaps_on_disk, chain.disk_bytes.0);
            }
            GroupRole::Shadowmap => apply(&mut self.shadowmaps, current),
            _ => {}
        }
        if !decision.streams() {
            apply(&mut self.non_streaming_textures, 1);
            apply(&mut self.placed, entry.destination.map_or(0, size));
            return apply(&mut self.unplaced, size(Mip::FINEST) - entry.destination.map_or(0, size));
        }
        let wanted = resident(decision.desired());
        let visible = if decision.is_seen { wanted.min(resident(decision.visible)) } else { 0 };
        apply(&mut self.streaming_textures, 1);
        apply(&mut self.tails, size(decision.floor));
        apply(&mut self.required, size(decision.required));
        apply(&mut self.wanted, size(decision.desired()));
        let shown = if entry.options.trusts_feedback { decision.visible } else { decision.soon };
        apply(&mut self.sharp, size(if decision.is_protected() { decision.required } else { shown }));
        apply(&mut self.cached, current - wanted);
        if decision.forced {
            apply(&mut self.forced, wanted);
        } else {
            apply(&mut self.visible, visible);
            apply(&mut self.hidden, wanted - visible);
        }
        if decision.is_seen {
            let missing_mips = entry.loaded.map_or(chain.levels, |loaded| loaded.0).saturating_sub(decision.visible.0);
            apply(&mut self.visible_textures, 1);
            apply(&mut self.visible_textures_over_budget, (decision.desired() > decision.visible).into());
            apply(&mut self.required_visible, size(decision.visible));
            apply(&mut self.missing_visible, size(decision.visible).saturating_sub(current));
            apply(&mut self.missing_visible_mips, missing_mips.into());
            apply(&mut self.cut_visible, size(decision.visible).saturating_sub(size(decision.desired())));
        }
    }

    /// `deficit` is how far non-streaming memory is over the budget by itself.
    pub fn write(&self, stats: &mut Stats, budget: Bytes, deficit: Bytes) {
        let asked = Bytes(self.required + self.unplaced) + deficit;
        let of_visible = |bytes: u64| 100.0 * bytes as f64 / self.required_visible.max(1) as f64;
        stats.uses = self.uses;
        stats.lightmap_uses = self.lightmap_uses;
        stats.required_bytes = Bytes(self.required);
        stats.wanted_bytes = Bytes(self.wanted);
        stats.over_budget_bytes = asked.saturating_sub(budget);
        stats.under_budget_bytes = budget.saturating_sub(asked);
        stats.blur_percent = of_visible(self.missing_visible);
        stats.budget_blur_percent = of_visible(self.cut_visible);
        stats.visible_bytes = Bytes(self.visible);
        stats.hidden_bytes = Bytes(self.hidden);
        stats.forced_bytes = Bytes(self.forced);
        stats.cached_bytes = Bytes(self.cached);
        stats.wanted_loaded_bytes = Bytes(self.visible + self.hidden + self.forced);
        stats.target_bytes = Bytes(self.target);
        stats.current_bytes = Bytes(self.by_type.iter().sum());
        stats.missing_visible_bytes = Bytes(self.missing_visible);
        stats.sharp_bytes = Bytes(self.sharp);
        stats.missing_visible_mips = self.missing_visible_mips;
        stats.lightmap_bytes = Bytes(self.lightmaps);
        stats.shadowmap_bytes = Bytes(self.shadowmaps);
        stats.disk_bytes = Bytes(self.disk);
        stats.lightmap_disk_bytes = Bytes(self.lightmaps_on_disk);
        stats.streaming_textures = self.streaming_textures;
        stats.non_streaming_textures = self.non_streaming_textures;
        stats.textures_wanting_mips = self.wanting_mips;
        stats.visible_textures = self.visible_textures;
        stats.visible_textures_over_budget = self.visible_textures_over_budget;
        stats.bytes_by_stream_type.0 = self.by_type.map(Bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::Chain;

    #[test]
    fn blur_is_the_share_of_visible_bytes_that_is_missing_and_follows_each_swap() {
        let bytes = std::array::from_fn(|level| Bytes(1600 >> (2 * level)));
        let mut entry = Entry::default();
        entry.chain = Some(
            Chain {
                aspect: Default::default(),
                longest_side: 4,
                levels: 3,
                bytes,
                disk_bytes: Bytes(1),
                finest: Mip(0),
            }
            .into(),
        );
        entry.decision.is_seen = true;
        entry.decision.kept = Mip(1);
        let (mut totals, mut stats) = (Totals::default(), Stats::default());
        for (loaded, blur) in [(None, 100.0), (Some(Mip(2)), 93.75), (Some(Mip(1)), 75.0)] {
            entry.loaded = loaded;
            totals.add(&entry);
            totals.write(&mut stats, Bytes(400), Bytes::ZERO);
            assert_eq!(
                (stats.blur_percent, stats.budget_blur_percent, stats.over_budget_bytes),
                (blur, 75.0, Bytes(1200))
            );
            totals.subtract(&entry);
        }
    }
}
