//! Fits what is required into the budget, by dropping single mips in order of rank.

use serde::Serialize;

use super::need::Entry;
use super::showing::{STEPS_IN_AN_OCTAVE, steps};
use crate::{Bytes, Mip, Settings};

/// How many of the last mips dropped are tried again, once a large one has left room to spare.
const SECOND_CHANCES: usize = 1024;
const READ_AHEAD: usize = 64;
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
struct Tier(usize);

impl Tier {
    fn new(class: Class, is_past_reduction: bool) -> Self {
        Self(class as usize + usize::from(is_past_reduction) * CLASSES)
    }

    fn is_past_reduction(self) -> bool {
        self.0 >= CLASSES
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
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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

struct Candidate {
    standing: Standing,
    bytes: Bytes,
    level: Mip,
}

/// The mips that a texture can lose, finest first.
fn droppable(entry: &Entry, reduction: u8) -> impl Iterator<Item = (Mip, Class, Tier)> + use<> {
    let decision = entry.decision;
    decision.desired.until(decision.floor).map(move |level| {
        let class = decision.class_of(level);
        (level, class, Tier::new(class, level.0 - decision.required.0 >= reduction))
    })
}

/// Sums what each tier holds, while the entries are being visited anyway.
pub(super) struct Demand {
    reduction: u8,
    total: Bytes,
    by_tier: [Bytes; 2 * CLASSES],
    /// The entries that have mips to lose.
    contenders: Vec<u32>,
}

impl Demand {
    /// `tails` is what the entries take that will not be added.
    pub fn new(settings: &Settings, tails: Bytes) -> Self {
        let reduction = settings.max_level_reduction.unwrap_or(u8::MAX);
        Self { reduction, total: tails, by_tier: Default::default(), contenders: Vec::new() }
    }

    pub fn add(&mut self, entry: &Entry) {
        let Some(chain) = entry.chain.as_ref().filter(|_| entry.decision.streams()) else { return };
        self.total += chain.bytes_from(entry.decision.desired);
        if entry.decision.desired < entry.decision.floor {
            self.contenders.push(entry.id().index());
            for (level, _, tier) in droppable(entry, self.reduction) {
                self.by_tier[tier.0] += chain.bytes_of(level);
            }
        }
    }

    /// Lowers `desired` until the total fits.
    pub fn fit(self, entries: &mut [Entry], limits: Limits) -> Fit {
        let mut fit = Fit { wanted: self.total, ..Fit::default() };
        // The tiers before the cut go entirely, and it loses `excess`.
        let mut excess = Bytes::ZERO;
        while let Some(&tier_bytes) = self.by_tier.get(fit.cut.0) {
            excess =
                fit.wanted.saturating_sub(if fit.cut.is_past_reduction() { limits.capacity } else { limits.budget });
            if excess < tier_bytes || excess == Bytes::ZERO {
                break;
            }
            fit.wanted -= tier_bytes;
            fit.cut.0 += 1;
        }
        if fit.wanted == self.total && excess == Bytes::ZERO {
            return Fit { cut: Tier::default(), ..fit };
        }

        let mut candidates = Vec::new();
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
            for (level, class, tier) in droppable(entry, self.reduction) {
                if tier < fit.cut {
                    entry.decision.desired = level.coarser();
                } else if let Some(chain) = entry.chain.as_ref().filter(|_| tier == fit.cut && excess > Bytes::ZERO) {
                    fit.top_priority = fit.top_priority.max(Some(entry.decision.priority));
                    fit.last_seen = fit.last_seen.max(entry.seen_order());
                    let standing = Standing::new(entry, level, class, round);
                    candidates.push(Candidate { standing, bytes: chain.bytes_of(level), level });
                    round += 1;
                }
            }
        }
        fit.wanted -= drop_lowest(&mut candidates, excess, entries);
        if fit.cut.is_past_reduction() {
            let decisions = self.contenders.iter().map(|&index| &entries[index as usize].decision);
            fit.past_reduction = decisions.filter(|it| it.desired.0 - it.required.0 > self.reduction).count() as u32;
        }
        fit
    }
}

/// Drops the lowest candidates that add up to `excess`, and gives what they take.
fn drop_lowest(candidates: &mut [Candidate], excess: Bytes, entries: &mut [Entry]) -> Bytes {
    if candidates.is_empty() {
        return Bytes::ZERO;
    }
    let key = |candidate: &Candidate| candidate.standing;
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
        let desired = &mut entries[candidate.standing.entry as usize].decision.desired;
        *desired = candidate.level.coarser().max(*desired);
    }

    let mut small: Vec<_> = candidates[..low].iter().filter(|candidate| candidate.bytes <= spare).collect();
    let skipped = small.len().saturating_sub(SECOND_CHANCES);
    if skipped > 0 {
        small.select_nth_unstable_by_key(skipped, |candidate| key(candidate));
    }
    small[skipped..].sort_unstable_by_key(|candidate| key(candidate));
    for candidate in small[skipped..].iter().rev() {
        let desired = &mut entries[candidate.standing.entry as usize].decision.desired;
        if *desired == candidate.level.coarser() && candidate.bytes <= spare {
            *desired = candidate.level;
            spare -= candidate.bytes;
        }
    }
    excess + spare
}
