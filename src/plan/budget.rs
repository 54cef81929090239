//! Fits what is required into the budget, by dropping single mips in order of rank.

use serde::Serialize;

use super::bits::Bits;
use super::need::Entry;
use super::scan::coverage::{STEPS_IN_AN_OCTAVE, steps};
use crate::{Bytes, Mip, Settings};

/// How many of the last mips dropped are tried again, once a large one has left room to spare.
const SECOND_CHANCES: usize = 1024;
const CLASSES: usize = Class::Protected as usize + 1;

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
    /// A visible mip. Those that sharpen the fewest pixels for their bytes go first.
    Visible,
    /// A mip of terrain, of a forced texture, or of a visible one that a limit already keeps blurry.
    Protected,
}

/// A [`Retention`], with places for what a moving camera is about to see, and about to pass.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    #[default]
    Hidden,
    CharacterOrSmall,
    /// A moving camera only glimpses it, at the edge of the screen or of a surface.
    Fleeting,
    Soon,
    Visible,
    Protected,
}

impl From<Retention> for Class {
    fn from(retention: Retention) -> Self {
        match retention {
            Retention::Hidden => Self::Hidden,
            Retention::CharacterOrSmall => Self::CharacterOrSmall,
            Retention::Visible => Self::Visible,
            Retention::Protected => Self::Protected,
        }
    }
}

/// The budget drops whole tiers in order. They are the classes, and then the classes again, for the mips that the
/// level reduction protects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Tier(u8);

impl Tier {
    fn new(class: Class, is_past_reduction: bool) -> Self {
        Self(class as u8 + u8::from(is_past_reduction) * CLASSES as u8)
    }

    fn is_past_reduction(self) -> bool {
        usize::from(self.0) >= CLASSES
    }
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
    pub wanted: Bytes,
    /// Textures that lost more levels than the level reduction allows.
    pub past_reduction: u32,
    /// The tier in which the budget ran out, and the highest priority and the latest sighting in it.
    cut: Tier,
    top_priority: Option<i8>,
    last_seen: u32,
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
    /// They show more for their bytes, or are nearer, or their textures have lost as much already.
    Distance,
}

impl Fit {
    /// How the first mip that `entry` lost ranks, and why that was not enough.
    pub fn explain(&self, entry: &Entry) -> (Retention, Rule) {
        let decision = &entry.decision;
        let rank = if decision.desired > decision.visible { decision.visible_rank } else { decision.hidden_rank };
        let class = decision.class_of(Mip(decision.desired.0.saturating_sub(1)));
        let rule = match class {
            _ if Tier::new(class, false) < self.cut => Rule::Retention,
            _ if Some(decision.priority) < self.top_priority => Rule::Priority,
            Class::Hidden | Class::CharacterOrSmall if entry.seen_order() < self.last_seen => Rule::LastSeen,
            _ => Rule::Distance,
        };
        (rank, rule)
    }
}

/// Within a tier, the mip with the lowest standing goes first. Each field decides only where those above it are equal.
#[derive(Clone, Copy)]
struct Standing {
    /// Among visible mips, their [`worth`]. Among hidden ones, the priority. Among the rest, each mip that a texture
    /// has lost adds one to that, which makes priority a mip bias.
    weight: i16,
    priority: i8,
    /// Among hidden mips, when they were last seen. Among visible ones, whether they are a character's, or small.
    merit: u32,
    /// How many mips its texture loses before it.
    round: u8,
    closeness: u32,
    entry: u32,
}

impl Standing {
    fn new(entry: &Entry, level: Mip, class: Class, round: u8) -> Self {
        let priority = entry.decision.priority;
        let (bias, merit) = match class {
            Class::Hidden | Class::CharacterOrSmall => (0, entry.seen_order()),
            _ => (round, u32::from(entry.decision.hidden_rank == Retention::CharacterOrSmall)),
        };
        let weight = if class == Class::Visible { worth(entry, level) } else { i16::from(priority) + i16::from(bias) };
        Self { weight, priority, merit, round, closeness: entry.closeness_order(), entry: entry.id().index() }
    }

    /// The fields in one number, which compares without a branch.
    fn key(self) -> u128 {
        let (weight, priority) = (self.weight.abs_diff(i16::MIN), self.priority.abs_diff(i8::MIN));
        let high =
            u64::from(weight) << 48 | u64::from(priority) << 40 | u64::from(self.merit) << 8 | u64::from(self.round);
        u128::from(high) << 64 | u128::from(self.closeness) << 32 | u128::from(self.entry)
    }
}

/// The pixels that a visible mip sharpens for each of its bytes, in steps. No mip is worth less than a finer one.
///
/// A priority has each mip count as one that many levels coarser, which makes it a mip bias.
fn worth(entry: &Entry, level: Mip) -> i16 {
    let (Some(chain), decision) = (&entry.chain, &entry.decision) else { return 0 };
    let shifted = i16::from(level.0) + i16::from(decision.priority);
    let nearest = shifted.min(i16::from(decision.floor.0) - 1).max(decision.visible.0.min(level.0).into());
    let of_level = |level: Mip| entry.showing.at(level) - steps(chain.bytes_of(level).0 as f32);
    let levels = decision.visible.min(level).until(Mip(nearest as u8 + 1));
    // A level has a quarter of the bytes of the one before.
    levels.map(of_level).max().unwrap_or(0) + (shifted - nearest) * 2 * STEPS_IN_AN_OCTAVE
}

/// A mip that the budget could drop.
struct Stake {
    bytes: Bytes,
    /// Worked out when its tier is first the one that is cut.
    standing: Option<Standing>,
    entry: u32,
    level: Mip,
    class: Class,
    tier: Tier,
    /// How many mips its texture loses before it, in that tier.
    round: u8,
    is_dropped: bool,
    was_dropped: bool,
}

struct Candidate {
    standing: Standing,
    bytes: Bytes,
    stake: u32,
}

/// Every mip that is required beside the tails. It lasts from plan to plan, since few textures change.
#[derive(Default)]
pub(super) struct Demand {
    /// A texture's lie together, finest first.
    stakes: Vec<Stake>,
    /// Those of the textures that this plan has decided anew.
    fresh: Vec<Stake>,
}

impl Demand {
    /// For a texture that has just been decided.
    pub fn add(&mut self, entry: &Entry, settings: &Settings) {
        let (Some(chain), decision) = (&entry.chain, &entry.decision) else { return };
        let (reduction, mut before) = (settings.max_level_reduction.unwrap_or(u8::MAX), None);
        for level in decision.desired.until(decision.floor) {
            let (class, bytes, entry) = (decision.class_of(level), chain.bytes_of(level), entry.id().index());
            let tier = Tier::new(class, level.0 - decision.required.0 >= reduction);
            let round = before.filter(|&(earlier, _)| earlier == tier).map_or(0, |(_, round)| round + 1);
            let (standing, is_dropped, was_dropped) = (None, false, false);
            self.fresh.push(Stake { bytes, standing, entry, level, class, tier, round, is_dropped, was_dropped });
            before = Some((tier, round));
        }
    }

    /// Replaces the mips of the `decided` textures with those that were added. Others' may have been `reweighed`.
    pub fn renew(&mut self, decided: &Bits, reweighed: &Bits) {
        self.stakes.retain_mut(|stake| {
            stake.standing.take_if(|_| reweighed.contains(stake.entry as usize));
            !decided.contains(stake.entry as usize)
        });
        self.stakes.append(&mut self.fresh);
    }

    /// Drops mips until they fit beside the `tails`. Also gives each texture whose desired level that changes.
    pub fn fit(&mut self, entries: &[Entry], tails: Bytes, limits: Limits) -> (Fit, Vec<(usize, Mip)>) {
        let mut by_tier = [Bytes::ZERO; 2 * CLASSES];
        self.stakes.iter().for_each(|stake| by_tier[usize::from(stake.tier.0)] += stake.bytes);
        let mut fit = Fit { wanted: tails + by_tier.into_iter().sum(), ..Fit::default() };
        // The tiers before the cut go entirely, and it loses `excess`.
        let mut excess = Bytes::ZERO;
        while let Some(&tier_bytes) = by_tier.get(usize::from(fit.cut.0)) {
            excess =
                fit.wanted.saturating_sub(if fit.cut.is_past_reduction() { limits.capacity } else { limits.budget });
            if excess < tier_bytes || excess == Bytes::ZERO {
                break;
            }
            fit.wanted -= tier_bytes;
            fit.cut.0 += 1;
        }

        let mut candidates = Vec::new();
        for (index, stake) in (0..).zip(&mut self.stakes) {
            stake.was_dropped = std::mem::replace(&mut stake.is_dropped, stake.tier < fit.cut);
            if stake.tier == fit.cut && excess > Bytes::ZERO {
                let work_out = || Standing::new(&entries[stake.entry as usize], stake.level, stake.class, stake.round);
                let standing = *stake.standing.get_or_insert_with(work_out);
                fit.top_priority = fit.top_priority.max(Some(standing.priority));
                fit.last_seen = fit.last_seen.max(standing.merit);
                candidates.push(Candidate { standing, bytes: stake.bytes, stake: index });
            }
        }
        fit.wanted -= drop_lowest(&mut candidates, excess, &mut self.stakes);
        let textures = || self.stakes.chunk_by(|finer, coarser| finer.entry == coarser.entry);
        if fit.cut.is_past_reduction() {
            let is_past = |stake: &Stake| stake.is_dropped && stake.tier.is_past_reduction();
            fit.past_reduction = textures().filter(|stakes| stakes.iter().any(is_past)).count() as u32;
        }
        let turned = self.stakes.iter().enumerate().filter(|(_, stake)| stake.is_dropped != stake.was_dropped);
        let desired = |(index, stake): (usize, &Stake)| {
            let finer = self.stakes[..index].iter().rev().take_while(|it| it.entry == stake.entry).count();
            let first = &self.stakes[index - finer..];
            let dropped = first.iter().take_while(|it| it.entry == stake.entry).filter(|it| it.is_dropped);
            (stake.entry as usize, dropped.last().map_or(first[0].level, |it| it.level.coarser()))
        };
        (fit, turned.map(desired).collect())
    }
}

/// Drops the lowest candidates that add up to `excess`, and gives what they take.
fn drop_lowest(candidates: &mut [Candidate], excess: Bytes, stakes: &mut [Stake]) -> Bytes {
    if candidates.is_empty() {
        return Bytes::ZERO;
    }
    let key = |candidate: &Candidate| candidate.standing.key();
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
    candidates[..=low].iter().for_each(|candidate| stakes[candidate.stake as usize].is_dropped = true);

    let mut small: Vec<_> = candidates[..low].iter().filter(|candidate| candidate.bytes <= spare).collect();
    let skipped = small.len().saturating_sub(SECOND_CHANCES);
    if skipped > 0 {
        small.select_nth_unstable_by_key(skipped, |candidate| key(candidate));
    }
    small[skipped..].sort_unstable_by_key(|candidate| key(candidate));
    for candidate in small[skipped..].iter().rev() {
        let Some((stake, later)) = stakes[candidate.stake as usize..].split_first_mut() else { continue };
        let has_coarser = later.iter().take_while(|it| it.entry == stake.entry).all(|it| !it.is_dropped);
        if has_coarser && candidate.bytes <= spare {
            stake.is_dropped = false;
            spare -= candidate.bytes;
        }
    }
    excess + spare
}
