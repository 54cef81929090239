//! The order in which mips are loaded, and in which unwanted ones are given up.

use std::cmp::Reverse;

use super::need::Entry;
use crate::{GroupRole, Mip, TextureId};

/// A wish for more mips.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub texture: TextureId,
    pub level: Mip,
    pub visible: bool,
    order: u64,
}

/// Adds what `entry` lacks. Its visible mips are a request of their own, so they do not wait for the prefetched.
pub(super) fn add_requests(entry: &Entry, requests: &mut Vec<Request>) {
    let decision = &entry.decision;
    let loaded = entry.loaded.map_or(decision.floor, |loaded| loaded.min(decision.floor));
    let on_screen = decision.visible.max(decision.desired).min(loaded);
    for (from, level, visible) in [(loaded, on_screen, true), (on_screen, decision.desired, false)] {
        if level < from {
            let is_special = decision.forced || matches!(decision.role, GroupRole::Terrain | GroupRole::Character);
            let order = u64::from(visible) << 63
                | u64::from(is_special) << 62
                | entry.priority_order() << 54
                | u64::from(from.0 - level.0) << 49
                | entry.seen_order() << 25
                | u64::from(entry.held.closeness.to_bits() >> 7);
            requests.push(Request { texture: TextureId(entry.key), level, visible, order });
        }
    }
}

pub(super) fn sort_requests(requests: &mut [Request]) {
    requests.sort_unstable_by_key(|request| (Reverse(request.order), request.texture));
}

/// Textures that hold more than is desired. The one that should go first is last.
pub(crate) fn surplus(entries: &[Entry]) -> Vec<TextureId> {
    let holders = entries.iter().filter(|entry| entry.loaded.is_some_and(|loaded| loaded < entry.decision.desired));
    let mut order: Vec<_> = holders
        .map(|entry| {
            // Mips that are required but over the budget outlast those that are merely cached.
            let is_required = u64::from(entry.decision.required < entry.decision.desired);
            (is_required << 56 | entry.seen_order() << 32 | u64::from(entry.held.closeness.to_bits()), entry.key)
        })
        .collect();
    order.sort_unstable_by_key(|&key| Reverse(key));
    order.into_iter().map(|(_, key)| TextureId(key)).collect()
}
