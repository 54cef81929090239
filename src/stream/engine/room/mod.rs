//! Finds room in the pool, for every client: a load, a shrink, a tail, a reservation, a reload and a block that closes.
//!
//! It tries the [`Remedy`]s from the cheapest, and a client says only how far it may go. A panic is the client that may
//! go all the way.

mod elastic;
#[cfg(test)]
mod tests;
mod victims;
mod windows;

use std::collections::BTreeMap;

pub(super) use elastic::Elastic;
use victims::Victims;
use windows::Search;

use super::change::{Order, Purpose, Underway};
use super::pass::{Action, Pass};
use super::residency::{Client, Defrag, Refusal};
use crate::handle::Key;
use crate::plan::tuning::{MANY_RANGES, MOST_CHANGES, PATIENCE, SEARCHES_PER_STEP};
use crate::plan::{Class, Plan, Urgency};
use crate::pool::{Cascades, Footprint, Scope};
use crate::{Bytes, TextureId};

/// Each slide joins two gaps, so this many mean that they are going round in circles.
const MOST_SLIDES: u8 = 8;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(super) enum Remedy {
    /// A hole, or the free space beside its own image.
    FreeRange,
    /// Of an elastic pool, within the budget.
    NewBlock,
    /// The images in a window move to holes. For a client in a hurry, those have to be free already.
    Window,
    /// For such a client, they also leave behind the mips that it outranks.
    PromptDisplacement,
    /// They leave those behind, and may wait for holes that are being freed.
    Displacement,
    /// The same, and those that fit no hole get windows of their own.
    Cascade,
    /// Cached mips go, wherever they are, so that there are more holes.
    Eviction,
    /// A large image slides aside, so that two gaps join.
    Slide,
    /// It is resized in place with fewer mips than it keeps, and reads the others again.
    PassThrough,
    /// Small blocks are given back for a larger one.
    BlockExchange,
    /// Desired mips go.
    ForcedEviction,
    /// Of an elastic pool, up to its size.
    BlockOverBudget,
}

impl Remedy {
    const ALL: [Self; 12] = [
        Self::FreeRange,
        Self::NewBlock,
        Self::Window,
        Self::PromptDisplacement,
        Self::Displacement,
        Self::Cascade,
        Self::Eviction,
        Self::Slide,
        Self::PassThrough,
        Self::BlockExchange,
        Self::ForcedEviction,
        Self::BlockOverBudget,
    ];
    pub const PANIC: Self = Self::BlockOverBudget;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    /// It has started, or a window is being emptied for it.
    Found,
    /// Ask again: what is under way may make room.
    Waits,
    /// Ask again when the block has come. Nothing should take the pool's last room meanwhile.
    AwaitsBlock,
    /// Waiting will not help.
    NoRoom,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Asker {
    Texture(TextureId, Purpose),
    Reservation(Key),
}

impl From<Client> for Asker {
    fn from(client: Client) -> Self {
        match client {
            Client::Change(order) => Self::Texture(order.texture, order.purpose),
            Client::Later(texture) => Self::Texture(texture, Purpose::Load),
            Client::Reservation(key) => Self::Reservation(key),
        }
    }
}

/// What has been done for one client. It ends when the client has its room, or stops asking.
#[derive(Default)]
struct Wait {
    /// These are frames.
    since: u64,
    evicted_in: Option<u64>,
    despaired_in: Option<u64>,
    slides: u8,
    /// For a panic: whether it has said that it moves images, and that it drops desired mips.
    has_reported: [bool; 2],
    has_asked_since_plan: bool,
}

/// One call of [`Room::find`].
struct Attempt {
    client: Client,
    needs: Footprint,
    /// What it adds to the totals.
    growth: Bytes,
    is_panic: bool,
    /// Nothing that is under way will change what the pool can do.
    is_at_rest: bool,
    /// It may turn to the slow remedies.
    is_desperate: bool,
    wait: Wait,
}

#[derive(Default)]
pub(super) struct Room {
    pub victims: Victims,
    pub elastic: Option<Elastic>,
    waits: BTreeMap<Asker, Wait>,
    /// A search costs as much as the pool has ranges, so those that can wait are rationed.
    searches_left: u32,
    /// The smallest size for which no window was found, and the residency's epoch then.
    fruitless: Option<(Bytes, u64)>,
    /// What the pool held when a client last ran out of slides. Until that changes, only a panic tries more, or each
    /// plan would start them again.
    slid_in_vain: Option<Bytes>,
}

impl Room {
    /// `largest_block` is `None` unless the pool is elastic.
    pub fn new(largest_block: Option<Bytes>) -> Self {
        Self { elastic: largest_block.map(Elastic::new), ..Self::default() }
    }

    pub fn adopt(&mut self, plan: &Plan, is_in_panic: bool, pass: &Pass<'_>) {
        self.victims.adopt(plan, is_in_panic, pass);
        self.waits.retain(|_, wait| std::mem::take(&mut wait.has_asked_since_plan));
        self.fruitless = None;
    }

    pub fn begin_step(&mut self) {
        self.searches_left = SEARCHES_PER_STEP;
    }

    pub fn is_at_rest(&self, pass: &Pass<'_>) -> bool {
        !pass.is_in_motion() && self.victims.pending(pass) == Bytes::ZERO
    }

    /// It has waited for so long that it should take less.
    pub fn is_overdue(&self, order: Order, pass: &Pass<'_>) -> bool {
        self.waits.get(&Client::Change(order).into()).is_some_and(|wait| pass.frame - wait.since >= PATIENCE[1])
    }

    /// Starts `client`, or takes the next step towards room for it, with the remedies up to `furthest`.
    pub fn find(&mut self, client: Client, furthest: Remedy, pass: &mut Pass<'_>) -> Outcome {
        let (needs, growth) = match pass.start(client) {
            Ok(()) => {
                self.waits.remove(&client.into());
                return Outcome::Found;
            }
            Err(Refusal::NoRoom) if furthest > Remedy::FreeRange => pass.needs_of(client),
            Err(_) => return Outcome::Waits,
        };
        let (is_panic, known) = (furthest == Remedy::PANIC, self.waits.remove(&client.into()));
        if is_panic && known.is_none() {
            self.victims.forgive();
        }
        let mut wait = known.unwrap_or(Wait { since: pass.frame, ..Wait::default() });
        wait.has_asked_since_plan = true;
        // A shrink is one of the pending evictions itself.
        let is_shrink = matches!(client, Client::Change(Order { purpose: Purpose::Shrink, .. }));
        let is_at_rest = if is_shrink { !pass.is_in_motion() } else { self.is_at_rest(pass) };
        let is_overdue = pass.frame - wait.since >= PATIENCE[1] && wait.despaired_in != Some(pass.frame);
        wait.despaired_in = is_overdue.then_some(pass.frame).or(wait.despaired_in);
        let is_desperate = is_at_rest || is_overdue;

        let mut attempt = Attempt { client, needs, growth, is_panic, is_at_rest, is_desperate, wait };
        let mut remedies = Remedy::ALL.into_iter().take_while(|&remedy| remedy <= furthest);
        let outcome = remedies.find_map(|remedy| self.apply(remedy, &mut attempt, pass));
        let outcome = outcome.unwrap_or(if is_at_rest { Outcome::NoRoom } else { Outcome::Waits });
        if matches!(outcome, Outcome::Waits | Outcome::AwaitsBlock) {
            self.waits.insert(client.into(), attempt.wait);
        }
        outcome
    }

    /// `None` if it does not help.
    fn apply(&mut self, remedy: Remedy, attempt: &mut Attempt, pass: &mut Pass<'_>) -> Option<Outcome> {
        let &mut Attempt { needs, is_panic, is_at_rest, is_desperate, .. } = attempt;
        // A block cannot come while another is closing, and the moves out of that must not wait for it.
        let takes_blocks = attempt.order().is_none_or(|order| order.purpose == Purpose::Load);
        let elastic = self.elastic.as_mut().filter(|_| takes_blocks);
        let is_closing = !pass.residency.closing().is_empty();
        match remedy {
            Remedy::FreeRange => None,
            Remedy::NewBlock => {
                (elastic?.ask(needs, false, pass) || is_panic && is_closing).then_some(Outcome::AwaitsBlock)
            }
            Remedy::BlockExchange if is_at_rest && !is_panic => {
                (is_closing || elastic?.exchange(needs, false, pass)).then_some(Outcome::Waits).filter(|_| takes_blocks)
            }
            Remedy::BlockOverBudget if is_at_rest || attempt.is_hopeless(pass) => {
                let comes = elastic.is_some_and(|it| it.ask(needs, true, pass) || it.exchange(needs, true, pass));
                Some(if comes { Outcome::AwaitsBlock } else { Outcome::NoRoom })
            }
            Remedy::Window if !is_panic && !is_desperate && !self.take_search(needs, pass) => Some(Outcome::Waits),
            _ if attempt.is_hopeless(pass) => None,
            Remedy::Cascade if is_panic && attempt.unpins_ranges(pass) => Some(Outcome::Waits),
            Remedy::Window | Remedy::PromptDisplacement | Remedy::Displacement | Remedy::Cascade => {
                self.open_window(remedy, attempt, pass)
            }
            Remedy::Eviction => self.evict(attempt, pass),
            Remedy::Slide if is_desperate => self.slide(attempt, pass),
            Remedy::PassThrough if is_desperate => {
                attempt.open(self.search(attempt, pass).pass_through()?, pass);
                Some(Outcome::Found)
            }
            Remedy::ForcedEviction => self.evict_by_force(attempt, pass),
            _ => None,
        }
    }

    fn take_search(&mut self, needs: Footprint, pass: &Pass<'_>) -> bool {
        let is_fruitless =
            self.fruitless.is_some_and(|(size, epoch)| epoch == pass.residency.epoch() && needs.size >= size);
        let may_search = !is_fruitless && self.searches_left > 0 && pass.residency.defrags().len() < MOST_CHANGES;
        self.searches_left -= u32::from(may_search);
        may_search
    }

    fn search<'a, 'b>(&'a self, attempt: &Attempt, pass: &'a Pass<'b>) -> Search<'a, 'b> {
        let &Attempt { client, needs, is_panic: is_for_panic, .. } = attempt;
        let displaces_below = match attempt.order().map(|order| order.rank.urgency) {
            // What the safety margin is there for costs no desired mip.
            _ if is_for_panic && needs.size > pass.settings.margin() => Class::Visible,
            Some(Urgency::Visible) => Class::Soon,
            _ => Class::Hidden,
        };
        Search {
            pass,
            victims: &self.victims,
            client,
            needs,
            is_for_panic,
            displaces_below,
            is_prompt: false,
            scope: Scope::Whole,
        }
    }

    fn open_window(&mut self, remedy: Remedy, attempt: &mut Attempt, pass: &mut Pass<'_>) -> Option<Outcome> {
        pass.admit_reservations();
        let (search, cascades) = (self.search(attempt, pass), remedy == Remedy::Cascade);
        let is_in_a_hurry = attempt.is_panic || attempt.shows_now(pass);
        let search = match remedy {
            Remedy::Window => Search { displaces_below: Class::Cached, is_prompt: is_in_a_hurry, ..search },
            Remedy::PromptDisplacement if is_in_a_hurry => Search { is_prompt: true, ..search },
            Remedy::PromptDisplacement => return None,
            _ => search,
        };
        let within =
            |scope| Search { scope, ..search }.window(if cascades { Cascades::Allowed } else { Cascades::Forbidden });
        // Most windows near the holes are only a frame or two late, and a search of all of a large pool is slow.
        let is_late = is_in_a_hurry && remedy != Remedy::Window && pass.frame - attempt.wait.since >= PATIENCE[0] / 2;
        let may_search_all = attempt.is_panic || is_late || attempt.is_desperate && cascades;
        let defrag = match pass.residency.pool().range_count() > MANY_RANGES {
            true => within(Scope::NearHoles).or_else(|| may_search_all.then(|| within(Scope::Whole))?),
            false => within(Scope::Whole),
        };
        // A range that shrinks in place may soon do what a cascade would.
        let is_freeing = || pass.underway.iter().any(|it| it.is_in_place && it.order.purpose == Purpose::Shrink);
        let is_patient = cascades && !attempt.is_panic && pass.frame - attempt.wait.since < PATIENCE[0] && is_freeing();
        let Some(defrag) = defrag.filter(|defrag| defrag.moves.is_empty() || !is_patient) else {
            if cascades {
                self.fruitless = Some((attempt.needs.size, pass.residency.epoch()));
            }
            return None;
        };
        let drops_desired = |order: &Order| {
            let entry = pass.entry(order.texture);
            order.level > entry.decision.desired() && Some(order.level) > entry.loaded
        };
        if defrag.moves.iter().any(drops_desired) {
            attempt.report(true, pass);
        }
        attempt.open(defrag, pass);
        Some(Outcome::Found)
    }

    /// How far the pool is from holding `bytes` more, once the evictions that are chosen are done.
    fn shortfall(&self, bytes: Bytes, pass: &Pass<'_>) -> Bytes {
        (pass.committed() + bytes).saturating_sub(pass.residency.pool().capacity() + self.victims.pending(pass))
    }

    fn slide(&mut self, attempt: &mut Attempt, pass: &mut Pass<'_>) -> Option<Outcome> {
        if attempt.wait.slides >= MOST_SLIDES {
            self.slid_in_vain = Some(pass.committed());
            return None;
        }
        let may_help = attempt.is_panic || self.slid_in_vain != Some(pass.committed());
        let has_bytes = may_help && self.shortfall(attempt.growth, pass) == Bytes::ZERO;
        let defrag = has_bytes.then(|| self.search(attempt, pass).slide())??;
        attempt.wait.slides += 1;
        attempt.open(defrag, pass);
        Some(Outcome::Waits)
    }

    fn evict(&mut self, attempt: &mut Attempt, pass: &mut Pass<'_>) -> Option<Outcome> {
        let last = attempt.wait.evicted_in.or((!attempt.is_panic).then_some(attempt.wait.since));
        if !attempt.is_at_rest && last.is_some_and(|frame| pass.frame - frame < PATIENCE[0]) {
            return None;
        }
        attempt.wait.evicted_in = Some(pass.frame);
        // A hidden mip is worth no more than those that were claimed lately.
        let is_prefetch = attempt.order().is_some_and(|order| order.rank.urgency == Urgency::Hidden);
        let below = if is_prefetch { Class::Hidden } else { Class::Visible };
        // The cache is not emptied for what would not fit even then.
        let least = match attempt.is_panic {
            true => Bytes::ZERO,
            false if self.search(attempt, pass).needs_both_sizes() => {
                self.shortfall(attempt.needs.size + self.victims.pending(pass), pass)
            }
            false => self.shortfall(attempt.growth, pass),
        };
        self.victims.take(least..attempt.needs.size.max(least), Some(below), pass)?;
        pass.wants_another_step = true;
        Some(Outcome::Waits)
    }

    fn evict_by_force(&mut self, attempt: &mut Attempt, pass: &mut Pass<'_>) -> Option<Outcome> {
        // The next plan would free the margin again anyway, and doing so now leaves room to move images in.
        let margin = Some(pass.settings.margin()).filter(|&margin| attempt.needs.size > margin).unwrap_or_default();
        let bytes = match self.shortfall(attempt.growth, pass) {
            Bytes::ZERO => attempt.is_at_rest.then_some(attempt.needs.size)?,
            shortfall => shortfall + margin,
        };
        if self.victims.take(Bytes::ZERO..bytes, None, pass)? {
            attempt.report(true, pass);
        }
        pass.wants_another_step = true;
        Some(Outcome::Waits)
    }
}

impl Attempt {
    fn order(&self) -> Option<Order> {
        if let Client::Change(order) = self.client { Some(order) } else { None }
    }

    /// It is a load that the screen is waiting for.
    fn shows_now(&self, pass: &Pass<'_>) -> bool {
        let is_visible = |order: Order| order.level >= pass.entry(order.texture).decision.visible;
        self.order().is_some_and(|order| order.rank.urgency == Urgency::Visible && is_visible(order))
    }

    /// What is in flight pins ranges all over the pool. Loads can be cancelled, and moves and shrinks end with their
    /// batch, which is far sooner than a cascade would. True if the next try has more to choose from.
    fn unpins_ranges(&self, pass: &mut Pass<'_>) -> bool {
        let is_brief = |change: &Underway| !change.is_in_place && change.order.purpose != Purpose::Load;
        let is_first_try = self.wait.evicted_in.is_none() && pass.frame <= self.wait.since + 1;
        pass.cancel_optional_work() || is_first_try && pass.underway.iter().any(is_brief)
    }

    /// It would not fit these blocks even if no mip were streamed.
    fn is_hopeless(&self, pass: &Pass<'_>) -> bool {
        pass.residency.is_hopeless(self.needs, self.growth)
    }

    /// A panic says once that it moves images, and once that it drops desired mips.
    fn report(&mut self, streams_out: bool, pass: &mut Pass<'_>) {
        if self.is_panic && !std::mem::replace(&mut self.wait.has_reported[usize::from(streams_out)], true) {
            pass.actions.push(Action::Panic { needed: self.needs.size, streams_out });
        }
    }

    fn open(&mut self, defrag: Defrag, pass: &mut Pass<'_>) {
        if defrag.orders().any(|order| order.purpose == Purpose::Move) {
            self.report(false, pass);
        }
        pass.open(defrag);
    }
}
