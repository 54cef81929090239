//! Fits what is required into the budget, by dropping single mips in order of rank.

use serde::Serialize;

use super::need::Entry;
use crate::{Bytes, Mip, Settings};

/// How many of the last mips dropped are tried again, once a large one has left room to spare.
const SECOND_CHANCES: usize = 1024;
const READ_AHEAD: usize = 64;
const RANKS: usize = Retention::Protected as usize + 1;

/// How strongly a mip is kept when memory is short, weakest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Retention {
    /// A hidden mip. The longest unseen go first.
    #[default]
    Hidden,
    /// A hidden mip of a character, or of a texture that takes little memory.
    CharacterOrSmall,
    /// A visible mip. The farthest go first.
    Visible,
    /// A mip of terrain, of a forced texture, or of a visible one that a limit already keeps blurry.
    Protected,
}

/// What streaming mips may take.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Limits {
    pub budget: Bytes,
    /// Under the pool's size instead of the budget. Mips that the level reduction protects may fill this.
    pub capacity: Bytes,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fit {
    pub required: Bytes,
    pub wanted: Bytes,
    /// Textures that lost more levels than the level reduction allows.
    pub past_reduction: u32,
    /// The rank in which the budget ran out, and the highest priority and latest sighting in it.
    cut: (usize, u8, u64),
}

/// The rule by which other mips won over one that the budget dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// They have a stronger [`Retention`], or the mips that are never dropped take all there is.
    Retention,
    /// Their textures have a higher priority.
    Priority,
    /// They were seen more recently.
    LastSeen,
    /// They are nearer, or their textures have lost as much already.
    Distance,
}

impl Fit {
    /// How the first mip that `entry` lost ranks, and why that was not enough.
    pub fn explain(&self, entry: &Entry) -> (Retention, Rule) {
        let decision = &entry.decision;
        let rank = if decision.desired > decision.visible { decision.visible_rank } else { decision.hidden_rank };
        let rule = match self.cut {
            (cut, ..) if (rank as usize) < cut => Rule::Retention,
            (_, priority, _) if entry.priority_order() < priority.into() => Rule::Priority,
            (_, _, seen) if rank < Retention::Visible && entry.seen_order() < seen => Rule::LastSeen,
            _ => Rule::Distance,
        };
        (rank, rule)
    }
}

struct Candidate {
    order: u64,
    bytes: Bytes,
    index: u32,
    level: Mip,
}

/// The runs of mips that a texture can lose, finest first, as (class, from, to). A class is a rank, raised above
/// all others past the level reduction.
fn droppable(entry: &Entry, reduction: u8) -> [(usize, Mip, Mip); 4] {
    let decision = &entry.decision;
    let bound = Mip(decision.required.0.saturating_add(reduction)).min(decision.floor);
    let (hidden, visible) = (decision.hidden_rank as usize, decision.visible_rank as usize);
    let (low, high) = (decision.visible.min(bound), decision.visible.max(bound));
    [
        (hidden, decision.required, low),
        (visible, low, bound),
        (hidden + RANKS, bound, high),
        (visible + RANKS, high, decision.floor),
    ]
}

/// Within a class, the mip with the lowest order goes first. `round` is how many its texture loses before it.
fn order(entry: &Entry, rank: usize, round: u8) -> u64 {
    let priority = entry.priority_order();
    let closeness = u64::from(entry.held.closeness.to_bits());
    if rank < Retention::Visible as usize {
        priority << 56 | entry.seen_order() << 32 | u64::from(round) << 28 | closeness >> 4
    } else {
        let favoured = u64::from(entry.decision.hidden_rank == Retention::CharacterOrSmall);
        (priority + u64::from(round)) << 41 | priority << 33 | favoured << 32 | closeness
    }
}

impl Entry {
    pub(super) fn priority_order(&self) -> u64 {
        (i16::from(self.decision.priority) + 128) as u64
    }

    /// When it was last seen, in 24 bits of quarter seconds; 0 for never.
    pub(super) fn seen_order(&self) -> u64 {
        ((self.seen_at * 4.0 + 1.0) as u64).min(0xFF_FFFF)
    }
}

/// Sums what each class holds, while the entries are being visited anyway.
pub(super) struct Demand {
    reduction: u8,
    required: Bytes,
    by_class: [Bytes; 2 * RANKS],
    /// The entries that have mips to lose.
    contenders: Vec<u32>,
}

impl Demand {
    pub fn new(settings: &Settings) -> Self {
        let reduction = settings.max_level_reduction.unwrap_or(u8::MAX);
        Self { reduction, required: Bytes::ZERO, by_class: Default::default(), contenders: Vec::new() }
    }

    pub fn add(&mut self, index: usize, entry: &Entry) {
        let Some(chain) = entry.chain.as_ref().filter(|_| entry.decision.streams()) else { return };
        self.required += chain.bytes_from(entry.decision.required);
        if entry.decision.required < entry.decision.floor {
            self.contenders.push(index as u32);
            for (class, from, to) in droppable(entry, self.reduction) {
                self.by_class[class] += chain.bytes_from(from) - chain.bytes_from(to);
            }
        }
    }

    /// Lowers `desired` until the total fits.
    pub fn fit(self, entries: &mut [Entry], limits: Limits) -> Fit {
        let mut fit = Fit { required: self.required, wanted: self.required, ..Fit::default() };
        // Classes before this one go entirely, and it loses `excess`.
        let (mut cut_class, mut excess) = (0, Bytes::ZERO);
        while cut_class < 2 * RANKS {
            excess = fit.wanted.saturating_sub(if cut_class < RANKS { limits.budget } else { limits.capacity });
            if excess < self.by_class[cut_class] || excess == Bytes::ZERO {
                break;
            }
            fit.wanted -= self.by_class[cut_class];
            cut_class += 1;
        }
        if fit.wanted == fit.required && excess == Bytes::ZERO {
            return fit;
        }

        let mut candidates = Vec::new();
        fit.cut.0 = cut_class;
        for (position, &index) in self.contenders.iter().enumerate() {
            // Reading a few entries in one go lets their cache misses overlap.
            if position % READ_AHEAD == 0 {
                let next = self.contenders[position..].iter().take(READ_AHEAD).map(|&index| &entries[index as usize]);
                std::hint::black_box(
                    next.map(|entry| u64::from(entry.decision.floor.0) + u64::from(entry.chain.is_some())).sum::<u64>(),
                );
            }
            let entry = &mut entries[index as usize];
            let mut round = 0;
            for (class, from, to) in droppable(entry, self.reduction) {
                if class < cut_class && from < to {
                    entry.decision.desired = to;
                } else if let Some(chain) = entry.chain.as_ref().filter(|_| class == cut_class && excess > Bytes::ZERO)
                {
                    for level in from.until(to) {
                        fit.cut =
                            (cut_class, fit.cut.1.max(entry.priority_order() as u8), fit.cut.2.max(entry.seen_order()));
                        let bytes = chain.bytes_from(level) - chain.bytes_from(level.coarser());
                        candidates.push(Candidate { order: order(entry, class % RANKS, round), bytes, index, level });
                        round += 1;
                    }
                }
            }
        }
        fit.wanted -= drop_lowest(&mut candidates, excess, entries);
        if cut_class >= RANKS {
            let lost =
                |&index: &u32| entries[index as usize].decision.desired.0 - entries[index as usize].decision.required.0;
            fit.past_reduction = self.contenders.iter().map(lost).filter(|&lost| lost > self.reduction).count() as u32;
        }
        fit
    }
}

/// Drops the lowest candidates that add up to `excess`, and gives what they take.
fn drop_lowest(candidates: &mut [Candidate], excess: Bytes, entries: &mut [Entry]) -> Bytes {
    if candidates.is_empty() {
        return Bytes::ZERO;
    }
    let key = |candidate: &Candidate| (candidate.order, candidate.index);
    // Halving finds the cut in linear time, where sorting would not.
    let (mut low, mut high, mut missing) = (0, candidates.len(), excess);
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        candidates[low..high].select_nth_unstable_by_key(middle - low, key);
        match candidates[low..middle].iter().map(|candidate| candidate.bytes).sum::<Bytes>() {
            lower if lower >= missing => high = middle,
            lower => (low, missing) = (middle, missing - lower),
        }
    }
    let mut spare = candidates[low].bytes - missing;
    for candidate in &candidates[..=low] {
        let desired = &mut entries[candidate.index as usize].decision.desired;
        *desired = candidate.level.coarser().max(*desired);
    }

    let mut small: Vec<_> = candidates[..low].iter().filter(|candidate| candidate.bytes <= spare).collect();
    let skipped = small.len().saturating_sub(SECOND_CHANCES);
    if skipped > 0 {
        small.select_nth_unstable_by_key(skipped, |candidate| key(candidate));
    }
    small[skipped..].sort_unstable_by_key(|candidate| key(candidate));
    for candidate in small[skipped..].iter().rev() {
        let desired = &mut entries[candidate.index as usize].decision.desired;
        if *desired == candidate.level.coarser() && candidate.bytes <= spare {
            *desired = candidate.level;
            spare -= candidate.bytes;
        }
    }
    excess + spare
}
