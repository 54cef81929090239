//! Gives the budget to the mips that are worth most, whether they are claimed or only cached.

use std::cmp::Reverse;

use super::worth::{Retention, Score};
use crate::{Bytes, Mip};

/// The classes' ranks, and then the same again for the mips that the level reduction protects.
const TIERS: usize = 16;

/// What streaming mips may take.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Limits {
    pub budget: Bytes,
    /// Under the pool's size instead of the budget. Mips that the level reduction protects may fill this.
    pub capacity: Bytes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Fit {
    /// The tails, and the mips that have won.
    pub kept: Bytes,
    /// Textures that lost more levels than the level reduction allows.
    pub past_reduction: u32,
}

/// One mip that competes for the budget.
#[derive(Clone, Copy)]
pub(super) struct Bid {
    pub score: Score,
    pub retention: Retention,
    pub bytes: Bytes,
    pub level: Mip,
    /// It is its texture's coarsest.
    pub is_first: bool,
    pub is_past_reduction: bool,
    pub has_won: bool,
}

impl Bid {
    fn tier(&self) -> usize {
        self.score.class_rank() + usize::from(self.is_past_reduction) * TIERS / 2
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    score: Reverse<Score>,
    bytes: Bytes,
    bid: u32,
}

/// Marks the winners. A texture's bids lie together, coarsest first, and each scores less than the one before.
pub(super) fn fit(bids: &mut [Bid], tails: Bytes, limits: Limits) -> Fit {
    let mut by_tier = [None; TIERS];
    bids.iter().for_each(|bid| *by_tier[bid.tier()].get_or_insert(Bytes::ZERO) += bid.bytes);
    let limit = |tier| if tier >= TIERS / 2 { limits.capacity } else { limits.budget };
    let mut tiers = (0..TIERS).rev().filter_map(|tier| Some((tier, by_tier[tier]?))).peekable();
    let mut kept = tails;
    while let Some((_, bytes)) = tiers.next_if(|&(tier, bytes)| kept + bytes <= limit(tier)) {
        kept += bytes;
    }
    let cut = tiers.peek().map(|tier| tier.0);
    bids.iter_mut().for_each(|bid| bid.has_won = Some(bid.tier()) > cut);

    // What a large loser leaves over goes to smaller mips, in this tier and in those below.
    let mut candidates = Vec::new();
    for (tier, _) in tiers {
        let (room, mut is_blocked) = (limit(tier).saturating_sub(kept), false);
        candidates.clear();
        for (index, bid) in (0..).zip(&*bids) {
            let is_candidate = bid.tier() == tier && bid.bytes <= room;
            is_blocked = is_blocked && !bid.is_first || !bid.has_won && !is_candidate;
            if is_candidate && !is_blocked {
                candidates.push(Candidate { score: Reverse(bid.score), bytes: bid.bytes, bid: index });
            }
        }
        kept += take_best(&mut candidates, room, bids);
    }
    let has_lost_too_much = |bids: &&[Bid]| bids.iter().any(|bid| bid.is_past_reduction && !bid.has_won);
    let textures = (cut >= Some(TIERS / 2)).then(|| bids.chunk_by(|_, next| !next.is_first));
    Fit { kept, past_reduction: textures.into_iter().flatten().filter(has_lost_too_much).count() as u32 }
}

/// Goes through the candidates from the best, and takes each that still fits. Gives what they take.
fn take_best(candidates: &mut [Candidate], room: Bytes, bids: &mut [Bid]) -> Bytes {
    // Halving finds the first that does not fit in linear time, where sorting would not.
    let (mut low, mut high, mut left) = (0, candidates.len(), room);
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        candidates[low..high].select_nth_unstable_by_key(middle - low, |it| (it.score, it.bid));
        match candidates[low..middle].iter().map(|candidate| candidate.bytes).sum::<Bytes>() {
            bytes if bytes > left => high = middle,
            bytes => (low, left) = (middle, left - bytes),
        }
    }
    candidates[..low].iter().for_each(|candidate| bids[candidate.bid as usize].has_won = true);

    let small = candidates[low..].iter().filter(|candidate| candidate.bytes <= left);
    let least = small.clone().map(|candidate| candidate.bytes).min().unwrap_or_default();
    let mut small: std::collections::BinaryHeap<_> = small.map(|it| Reverse((it.score, it.bid))).collect();
    while let Some(Reverse((_, index))) = small.pop().filter(|_| least <= left) {
        let (index, bid) = (index as usize, bids[index as usize]);
        if bid.bytes <= left && (bid.is_first || bids[index - 1].has_won) {
            bids[index].has_won = true;
            left -= bid.bytes;
        }
    }
    room - left
}
