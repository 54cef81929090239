//! The one ranking of all work, and the order in which mips are given up.

use std::cmp::Reverse;

use super::entries::Entries;
use super::need::{Entry, fringe_end};
use super::scan::forecast::{Outlook, Span};
use crate::{Bytes, GroupRole, Mip, StreamType, TextureId};

/// Why something is to be done, most pressing first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// These three must succeed. Someone may be blocked on a reservation, and a tail is small.
    Reservation,
    Tail,
    NonStreaming,
    /// It frees memory for the rest.
    Eviction,
    /// The bulk of a surface on screen needs it, now or soon.
    Visible,
    Soon,
    /// Only a surface's nearest corner, or the screen's edge, needs it, now or soon.
    Fringe,
    FringeSoon,
    #[default]
    Hidden,
}

impl Urgency {
    pub fn must_succeed(self) -> bool {
        self <= Self::NonStreaming
    }
}

/// The lowest goes first. Each field decides only where those above it are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub urgency: Urgency,
    needed_in_ms: u16,
    /// Neither forced, terrain nor a character.
    is_ordinary: bool,
    priority: Reverse<i8>,
    levels_short: Reverse<u8>,
    last_seen: Reverse<u32>,
    closeness: Reverse<u32>,
}

impl Rank {
    pub fn of(urgency: Urgency) -> Self {
        Self { urgency, ..Self::default() }
    }

    /// It does not change from plan to plan, so asking twice asks once.
    pub fn of_floor(entry: &Entry) -> Self {
        let urgency = if entry.decision.streams() { Urgency::Tail } else { Urgency::NonStreaming };
        Self { is_ordinary: !entry.is_special(), ..Self::of(urgency) }
    }

    /// No rank of this urgency is lower.
    pub fn first(urgency: Urgency) -> Self {
        let (last_seen, closeness) = (Reverse(u32::MAX), Reverse(u32::MAX));
        Self { priority: Reverse(i8::MAX), levels_short: Reverse(u8::MAX), last_seen, closeness, ..Self::of(urgency) }
    }

    pub fn with_urgency(self, urgency: Urgency) -> Self {
        Self { urgency, ..self }
    }
}

/// A wish for more mips.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub texture: TextureId,
    pub level: Mip,
    pub rank: Rank,
    /// In how many seconds the camera will have passed what needs it, if it will.
    pub expires_in: Option<f32>,
}

impl Entry {
    fn is_special(&self) -> bool {
        self.decision.forced || matches!(self.decision.role, GroupRole::Terrain | GroupRole::Character)
    }

    /// How pressing `level` is, and for what span of time.
    fn urgency(&self, level: Mip, outlook: Option<Outlook<'_>>) -> (Urgency, Span) {
        let decision = &self.decision;
        let needs = |visible, bulk, of_bulk| match of_bulk {
            true => self.level_at(bulk).min(fringe_end(self.level_at(visible))) <= level,
            false => self.level_at(visible) <= level,
        };
        let foreseen = |of_bulk| outlook?.span(|visible, bulk| needs(visible, bulk, of_bulk));
        let always = Span { from: 0.0, until: None };
        match foreseen(true) {
            span if level >= decision.bulk => {
                let passed = outlook.map(|_| 0.0);
                (Urgency::Visible, Span { from: 0.0, until: span.map_or(passed, |span| span.until) })
            }
            Some(span) => (Urgency::Soon, span),
            None if level >= decision.visible => (Urgency::Fringe, always),
            None if level >= decision.soon && self.options.trusts_feedback => (Urgency::FringeSoon, always),
            None => foreseen(false).map_or((Urgency::Hidden, always), |span| (Urgency::FringeSoon, span)),
        }
    }
}

/// Adds what `entry` lacks. Mips that are more pressing are a request of their own, and do not wait for the rest.
pub(super) fn add_requests(entry: &Entry, outlook: Option<Outlook<'_>>, requests: &mut Vec<Request>) {
    let decision = &entry.decision;
    let mut from = entry.loaded.map_or(decision.floor, |loaded| loaded.min(decision.floor));
    let mut levels = decision.desired.until(from).rev().map(|level| (level, entry.urgency(level, outlook))).peekable();
    while let Some((level, (urgency, span))) = levels.next() {
        if levels.peek().is_some_and(|next| next.1 == (urgency, span)) {
            continue;
        }
        let rank = Rank {
            urgency,
            needed_in_ms: (span.from * 1000.0) as u16,
            is_ordinary: !entry.is_special(),
            priority: Reverse(decision.priority),
            levels_short: Reverse(from.0 - level.0),
            last_seen: Reverse(entry.seen_order()),
            closeness: Reverse(entry.closeness_order()),
        };
        // Only what stands still is left behind.
        let expires_in = span.until.filter(|_| decision.kind == StreamType::Static);
        requests.push(Request { texture: entry.id(), level, rank, expires_in });
        from = level;
    }
}

/// The textures that hold more than `wanted` gives for them. The one that should go first is last.
pub(crate) fn surplus(entries: &Entries, wanted: impl Fn(&Entry) -> Mip) -> Vec<TextureId> {
    let holders = entries.holders().filter(|entry| entry.loaded.is_some_and(|loaded| loaded < wanted(entry)));
    let standing = |entry: &Entry| {
        let is_required = entry.decision.required < wanted(entry);
        (is_required, !entry.has_stale_mips(), entry.seen_order(), entry.closeness_order(), entry.id())
    };
    let mut order: Vec<_> = holders.map(standing).collect();
    order.sort_unstable_by_key(|&standing| Reverse(standing));
    order.into_iter().map(|standing| standing.4).collect()
}

/// The mips that a panic drops to free `bytes`, as the level that each leaves: weakest first, characters last.
/// `top` gives the finest level that a texture can be made to give up.
pub(crate) fn victims(entries: &Entries, bytes: Bytes, top: impl Fn(&Entry) -> Option<Mip>) -> Vec<(TextureId, Mip)> {
    let mut mips = Vec::new();
    for entry in entries.holders() {
        let (Some(chain), decision) = (&entry.chain, &entry.decision) else { continue };
        for (round, level) in top(entry).unwrap_or(decision.floor).until(decision.floor).enumerate() {
            let is_character = decision.role == GroupRole::Character;
            let standing = (is_character, decision.class_of(level), round, entry.closeness_order());
            mips.push((standing, entry.id(), level, chain.bytes_of(level)));
        }
    }
    mips.sort_unstable();
    let mut freed = Bytes::ZERO;
    let needed = mips.into_iter().take_while(|mip| {
        freed += mip.3;
        freed - mip.3 < bytes
    });
    needed.map(|(_, texture, level, _)| (texture, level.coarser())).collect()
}
