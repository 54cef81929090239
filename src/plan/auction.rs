//! From a finished scan to a plan. Each mip that is claimed or cached bids its worth, and the budget goes to the best.

use super::budget::{self, Bid, Fit, Limits};
use super::entries::{Entries, holds_mips};
use super::entry::Entry;
use super::need::claim::Moment;
use super::scan::Scan;
use super::scan::sample::Sample;
use super::tuning::{DISPLACEMENT_MARGIN, SHORTAGE, Seconds};
use super::worth::{Class, Contest, Log, Rank, Retention, Rule, Score, Urgency, Worth};
use crate::{Bytes, Mip, Settings, TextureId};

/// Reading for this many textures in one go lets their cache misses overlap.
const READ_AHEAD: usize = 32;

/// A wish for more mips.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub texture: TextureId,
    pub level: Mip,
    pub rank: Rank,
    /// What it adds to the texture's coarser requests.
    pub bytes: Bytes,
}

/// What is to be done. Each texture's levels are in its [`Entry`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Plan {
    pub fit: Fit,
    /// In the order of their textures, and a texture's coarsest first.
    pub requests: Vec<Request>,
    /// The textures that hold mips which the budget has no room for, the least worthy first.
    pub victims: Vec<TextureId>,
    /// Those that hold mips which a clamp or a setting forbids.
    pub over_limit: Vec<TextureId>,
    /// Those whose floor has changed, or whether they stream.
    pub new_floors: Vec<TextureId>,
}

/// What the mips of the last plan were up against.
#[derive(Default)]
pub(crate) struct Competition {
    /// By [`Retention`].
    top_priority: [Option<i8>; 4],
    latest_sighting: u32,
    /// The strongest that lost a mip. `None` if the tails take all there is.
    cut: Option<Retention>,
}

impl Competition {
    #[inline]
    fn enter(&mut self, worth: Worth) {
        let top = &mut self.top_priority[worth.class.retention() as usize];
        *top = Some(worth.priority).max(*top);
        self.latest_sighting = self.latest_sighting.max(if worth.class.is_expendable() { worth.sighting() } else { 0 });
    }

    /// How the first mip that `entry` lost ranks, and why that was not enough.
    pub fn explain(&self, entry: &Entry) -> (Retention, Rule) {
        let worth = entry.worth(Mip(entry.decision.desired().0.saturating_sub(1)));
        let rule = match worth.class.retention() {
            own if self.cut.is_none_or(|cut| own < cut) => Rule::Retention,
            own if Some(worth.priority) < self.top_priority[own as usize] => Rule::Priority,
            _ if worth.class.is_expendable() && worth.sighting() < self.latest_sighting => Rule::LastSeen,
            _ => Rule::Distance,
        };
        (worth.class.retention(), rule)
    }
}

/// What settling needs of a texture that has bids, so that few entries are visited twice.
struct Bidder {
    texture: TextureId,
    bids: u8,
    floor: Mip,
    kept: Mip,
    /// What it has, and will have once its change is done. Neither is coarser than the floor.
    loaded: Mip,
    destination: Mip,
}

/// Its lists only keep their memory from plan to plan.
#[derive(Default)]
pub(super) struct Auction {
    bids: Vec<Bid>,
    bidders: Vec<Bidder>,
    plan: Plan,
    pub competition: Competition,
    /// Time alone could change the plan.
    pub has_timers: bool,
    /// A mip that was lately on screen has had to go. Until then no hidden mip is prefetched: it would go next.
    short_until: Seconds,
    now: Seconds,
}

impl Auction {
    /// Decides what each active texture claims, and takes its bids. `has_stale` is whether uses may name a texture
    /// that is gone.
    pub fn open(&mut self, entries: &mut Entries, scan: &Scan, has_stale: bool, settings: &Settings, moment: Moment) {
        self.bids.clear();
        self.bidders.clear();
        (self.competition, self.has_timers) = (Competition::default(), false);
        self.now = moment.now;
        self.short_until = if moment.is_blocking { 0.0 } else { self.short_until };
        self.has_timers = self.now < self.short_until || moment.is_blocking;
        scan.samples.iter().filter(|(_, sample)| scan.raises_need(sample)).for_each(|it| entries.active.insert(it.0));
        let unseen = Sample::default();
        for indices in Vec::from_iter(entries.active.iter()).chunks(READ_AHEAD) {
            let touch = |&index: &usize| {
                entries[index].touch() ^ scan.samples.get(index).map_or(0, |it| it.pixels[0].to_bits())
            };
            std::hint::black_box(indices.iter().map(touch).fold(0, |all, one| all ^ one));
            for &index in indices {
                let entry = entries.uncounted(index);
                let (is_tainted, is_claimed) =
                    (std::mem::take(&mut entry.is_new) && has_stale, entry.decision.required < entry.decision.floor);
                let found = scan.samples.get(index).filter(|it| !is_tainted && (is_claimed || scan.raises_need(it)));
                let sample = found.unwrap_or(&unseen);
                if entry.observe(sample, settings, moment) | std::mem::take(&mut entry.is_dirty) | entry.has_timers {
                    entries.revise(index, |entry| self.decide(entry, settings, moment));
                }
                let entry = entries.uncounted(index);
                self.has_timers |= entry.has_timers;
                let has_bids = self.take_bids(entry, sample, settings, moment);
                if !has_bids && !entry.has_timers && found.is_none() && !holds_mips(entry) {
                    entries.active.remove(index);
                }
            }
        }
    }

    fn decide(&mut self, entry: &mut Entry, settings: &Settings, moment: Moment) {
        let before = entry.decision;
        entry.decide(settings, moment);
        if (before.floor, before.streams()) != (entry.decision.floor, entry.decision.streams()) {
            self.plan.new_floors.push(entry.id());
        }
        entry.decision.kept = entry.decision.kept.max(finest_bid(entry, settings));
    }

    #[inline]
    fn take_bids(&mut self, entry: &mut Entry, sample: &Sample, settings: &Settings, moment: Moment) -> bool {
        let (finest, decision) = (finest_bid(entry, settings), entry.decision);
        let [loaded, destination] =
            [entry.loaded, entry.destination].map(|level| level.map_or(decision.floor, |it| it.min(decision.floor)));
        self.plan.over_limit.extend((loaded.max(destination) < finest).then(|| entry.id()));
        if finest >= decision.floor {
            return false;
        }
        self.has_timers |= entry.appraise(finest, sample, settings, moment);
        let Some(chain) = &entry.chain else { return false };
        let first = self.bids.len();
        let (reduction, mut coarser) = (settings.max_level_reduction.unwrap_or(u8::MAX), None);
        for level in finest.until(decision.floor).rev() {
            let worth = entry.worth(level);
            let is_past_reduction = level.0.checked_sub(decision.required.0).is_some_and(|lost| lost >= reduction);
            // What the level reduction protects would not go next, so a shortage leaves it alone.
            let is_prefetch = !worth.is_held && matches!(worth.class, Class::Hidden | Class::HiddenSmall);
            if is_prefetch && !is_past_reduction && self.now < self.short_until {
                break;
            }
            // Nobody sees a blocking call swap mips. It leaves the best ones, a whole margin from being displaced.
            let own = Worth { is_held: worth.is_held && !moment.is_blocking, ..worth }.score(Contest::Keeping);
            let score = coarser.map_or(own, |it| own.below(it));
            self.competition.enter(worth);
            let is_first = coarser.replace(score).is_none();
            self.bids.push(Bid {
                score,
                retention: worth.class.retention(),
                bytes: chain.bytes_of(level),
                level,
                is_first,
                is_past_reduction,
                has_won: false,
            });
        }
        let (texture, bids) = (entry.id(), (self.bids.len() - first) as u8);
        self.bidders.push(Bidder { texture, bids, floor: decision.floor, kept: decision.kept, loaded, destination });
        true
    }

    /// Fits the budget. The winners that are missing are asked for, and the losers that are resident may go.
    pub fn settle(&mut self, entries: &mut Entries, limits: Limits) -> Plan {
        let tails = Bytes(entries.totals().tails);
        let (fit, mut victims) = (budget::fit(&mut self.bids, tails, limits), Vec::<(Score, TextureId)>::new());
        self.competition.cut = (tails < limits.budget).then_some(Retention::Hidden);
        let mut rest = &self.bids[..];
        for bidder in &self.bidders {
            let (bids, index);
            ((bids, rest), index) = (rest.split_at(bidder.bids.into()), bidder.texture.slot());
            let (won, lost) = bids.split_at(bids.iter().take_while(|bid| bid.has_won).count());
            let kept = won.last().map_or(bidder.floor, |bid| bid.level);
            if kept != bidder.kept {
                entries.revise(index, |entry| entry.decision.kept = kept);
            }
            if kept < bidder.loaded {
                add_requests(&entries[index], bidder.loaded, &mut self.plan.requests);
            }
            self.competition.cut =
                self.competition.cut.map(|cut| lost.first().map_or(cut, |bid| cut.max(bid.retention)));
            let held = lost.iter().take_while(|bid| bid.level >= bidder.destination.min(bidder.loaded));
            victims.extend(held.last().map(|bid| (bid.score, bidder.texture)));
        }
        victims.sort_unstable();
        if victims.last().is_some_and(|victim| victim.0.class_rank() >= Class::Recent.rank(Contest::Keeping).into()) {
            (self.short_until, self.has_timers) = (self.now + SHORTAGE, true);
        }
        entries.has_changed = false;
        Plan { fit, victims: victims.into_iter().map(|victim| victim.1).collect(), ..std::mem::take(&mut self.plan) }
    }
}

/// A texture bids for what it claims and can read, and for what it may cache.
#[inline]
fn finest_bid(entry: &Entry, settings: &Settings) -> Mip {
    let (decision, held) = (&entry.decision, entry.loaded.unwrap_or(entry.decision.floor));
    let claimed = if entry.is_unreadable { held.max(decision.required) } else { decision.required };
    let cached =
        if settings.discard_unused_mips { claimed } else { entry.destination.unwrap_or(held).max(decision.ceiling) };
    claimed.min(cached).min(decision.floor)
}

/// Asks for what `entry` desires beyond `loaded`. Neighbouring mips load together, unless the finer is of another
/// class or sharpens far fewer pixels.
fn add_requests(entry: &Entry, loaded: Mip, requests: &mut Vec<Request>) {
    let Some(chain) = &entry.chain else { return };
    let (mut from, mut pixels, desired) = (loaded, 0.0, entry.decision.desired());
    for level in desired.until(loaded).rev() {
        let (worth, own) = (entry.worth(level), entry.pixels(chain, level).get());
        pixels += own;
        let goes_on = |finer| {
            entry.class_of(finer) == worth.class && entry.pixels(chain, finer).get() * DISPLACEMENT_MARGIN >= own
        };
        if level == desired || !goes_on(Mip(level.0 - 1)) {
            let bytes = chain.bytes_from(level) - chain.bytes_from(from);
            let worth = Worth { pixels_per_byte: Log::of(pixels / bytes.0.max(1) as f32), ..worth };
            let urgency = if worth.class.is_pressing() { Urgency::Visible } else { Urgency::Hidden };
            requests.push(Request { texture: entry.id(), level, rank: Rank::new(urgency, worth), bytes });
            (from, pixels) = (level, 0.0);
        }
    }
}

/// The mips to drop for `bytes` that the budget did not foresee, as the level that each leaves, and what they free.
/// `levels` gives those that a texture can be made to give up.
pub(crate) fn least_worthy(
    entries: &Entries,
    bytes: Bytes,
    levels: impl Fn(&Entry) -> Option<std::ops::Range<Mip>>,
) -> (Vec<(TextureId, Mip)>, Bytes) {
    let mut mips = Vec::new();
    for entry in entries.holders() {
        let (Some(chain), Some(levels), mut coarser) = (&entry.chain, levels(entry), None) else { continue };
        for level in levels.start.until(levels.end).rev() {
            let mut worth = entry.worth(level);
            // Whatever else protects it, a character goes last.
            if entry.decision.role == crate::GroupRole::Character && level >= entry.decision.required {
                worth.class = if worth.class.is_pressing() { Class::VisibleCharacter } else { Class::HiddenCharacter };
            }
            let own = worth.score(Contest::Panic);
            let score = *coarser.insert(coarser.map_or(own, |it| own.below(it)));
            mips.push((score, entry.id(), level, chain.bytes_of(level)));
        }
    }
    mips.sort_unstable();
    let mut freed = Bytes::ZERO;
    let needed = mips.into_iter().map_while(|(_, texture, level, size)| {
        (freed < bytes).then(|| freed += size).map(|()| (texture, level.coarser()))
    });
    (needed.collect(), freed)
}
