//! Decides what to start, in one order: what must succeed, then what frees memory, then loads by their worth.

mod budget;
mod estimates;
mod evacuation;
mod obligations;
mod review;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use budget::Budget;
use estimates::Estimates;
use obligations::{Obligation, Obligations, Task};

use super::change::{Order, Purpose};
use super::pass::{Action, Pass};
use super::residency::Client;
use super::room::{Outcome, Remedy, Room};
use super::textures::Texture;
use crate::plan::tuning::{LITTLE_MEMORY, MOST_CHANGES, MOST_PASSED};
use crate::plan::{Plan, Rank, Request, Seconds, Urgency};
use crate::{Bytes, Mip, TextureId};

enum Verdict {
    Done,
    /// It stays in the queue, and those behind it may pass.
    Waits,
    /// No load may start in this pass.
    StopsLoads,
}

pub(super) struct Scheduler {
    pub budget: Budget,
    pub estimates: Estimates,
    pub obligations: Obligations,
    pub room: Room,
    /// The first to start is last.
    loads: Vec<Request>,
    /// The first obligation that has no room.
    panic: Option<Task>,
    /// What streaming mips may take under the current plan.
    allowed: Bytes,
    /// No room could be found for the last request of these textures.
    stuck: BTreeSet<TextureId>,
}

impl Scheduler {
    /// `largest_block` is `None` unless the pool is elastic.
    pub fn new(capacity: Bytes, largest_block: Option<Bytes>) -> Self {
        Self {
            budget: Budget::new(capacity),
            estimates: Estimates::default(),
            obligations: Obligations::default(),
            room: Room::new(largest_block),
            loads: Vec::new(),
            panic: None,
            allowed: Bytes::ZERO,
            stuck: BTreeSet::new(),
        }
    }

    pub fn is_any_stuck(&self) -> bool {
        !self.stuck.is_empty()
    }

    pub fn is_stuck(&self, id: TextureId) -> bool {
        self.stuck.contains(&id)
    }

    /// Fits an elastic pool to its budget.
    pub fn resize_pool(&mut self, pass: &mut Pass<'_>) {
        if let Some(elastic) = &mut self.room.elastic {
            elastic.resize(self.budget.whole(pass.settings), self.estimates.clock(), pass);
            self.budget.capacity = elastic.capacity(pass);
        }
    }

    /// Replaces what the last plan asked for. Gives the loads under way whose rank has changed.
    pub fn adopt(&mut self, plan: &Plan, now: Seconds, pass: &mut Pass<'_>) -> Vec<(TextureId, Rank)> {
        self.allowed = self.budget.limits(pass.settings).budget.max(plan.fit.kept);
        let is_forcing = pass.residency.is_clearing_for_panic() || !pass.residency.closing().is_empty();
        self.room.adopt(plan, self.panic.is_some() || is_forcing, pass);
        let ranks = review::review(&plan.requests, now, &self.room, &self.estimates, pass);

        let lacks = |texture: &Texture| texture.loaded() > Some(pass.entry(texture.id).decision.desired());
        self.stuck.retain(|&id| pass.textures.get(id).is_some_and(lacks));
        pass.without_residency(|| {
            self.loads.clone_from(&plan.requests);
            self.loads.sort_unstable_by_key(|load| std::cmp::Reverse((load.rank, load.texture, load.level)));
        });
        ranks
    }

    /// Starts all that can start now.
    pub fn run(&mut self, pass: &mut Pass<'_>) {
        self.room.begin_step();
        pass.advance_defrags();
        // The disk is to be free for a load that must succeed, the moment that its window is.
        let mut clients = pass.residency.defrags().iter().filter_map(|defrag| defrag.client_order());
        let mut may_load = !clients.any(|order| order.rank.urgency.must_succeed());
        may_load &= !evacuation::evacuate(&mut self.room, pass);
        may_load &= self.serve_obligations(pass);

        // Memory is freed only for the loads whose turn comes before it could be.
        let horizon =
            if pass.is_blocking { Bytes::LIMIT } else { pass.read_ahead + self.estimates.read_while_evicting() };
        let demand = if may_load { self.demand(horizon, pass) } else { Bytes::ZERO };
        self.room.victims.pay((pass.textures.totals().streaming + demand).saturating_sub(self.allowed), pass);
        self.shrink_victims(pass);
        if may_load {
            self.open_windows(horizon, pass);
            self.start_loads(horizon, pass);
        }
    }

    /// False if no load may start meanwhile.
    fn serve_obligations(&mut self, pass: &mut Pass<'_>) -> bool {
        let (earlier_panic, mut cursor, mut passed) = (self.panic.take(), None, 0);
        while let Some(obligation) = self.obligations.after(cursor).filter(|_| passed < MOST_PASSED) {
            cursor = Some(obligation);
            match self.serve(obligation, earlier_panic == Some(obligation.task), pass) {
                Verdict::Done => self.obligations.remove(&obligation),
                Verdict::Waits => passed += 1,
                Verdict::StopsLoads => return false,
            }
        }
        self.panic.is_none()
    }

    fn serve(&mut self, Obligation { rank, task, .. }: Obligation, is_in_panic: bool, pass: &mut Pass<'_>) -> Verdict {
        let client = match task {
            Task::Reserve(key) => Client::Reservation(key),
            Task::Floor(id) => match self.start_above_floor(id, rank, is_in_panic, pass) {
                Some(verdict) => return verdict,
                None => Client::Change(Order::new(id, pass.entry(id).decision.floor, Purpose::Load, rank)),
            },
        };
        // Two panics would take each other's room.
        let furthest = if self.panic.is_some() { Remedy::FreeRange } else { Remedy::PANIC };
        match self.room.find(client, furthest, pass) {
            // One that moves out of its own way is queued again when that move ends.
            Outcome::Found => Verdict::Done,
            Outcome::Waits => {
                self.panic.get_or_insert(task);
                Verdict::Waits
            }
            Outcome::AwaitsBlock => Verdict::StopsLoads,
            Outcome::NoRoom => {
                match task {
                    Task::Reserve(key) => pass.residency.refuse(key),
                    Task::Floor(id) => pass.actions.push(Action::OutOfMemory(id, pass.needs_of(client).0.size)),
                }
                Verdict::Done
            }
        }
    }

    /// A texture's first image may have more than its floor, if there is room. `None` if the floor is to be loaded.
    fn start_above_floor(
        &mut self,
        id: TextureId,
        rank: Rank,
        is_in_panic: bool,
        pass: &mut Pass<'_>,
    ) -> Option<Verdict> {
        // A texture that is busy comes back here when its change ends.
        let Some(texture) = pass.textures.get(id).filter(|texture| texture.needs_floor()) else {
            return Some(Verdict::Done);
        };
        if pass.has_defrag_for(id) {
            return Some(Verdict::Waits);
        } else if !pass.admits_load(rank) {
            return Some(Verdict::StopsLoads);
        }
        let (decision, first) = (pass.entry(id).decision, self.first_level(texture, pass));
        // A replaced source's old image still shows, so a tail would be a step back.
        if texture.is_loading_replacement() && !is_in_panic {
            let wanted = self.room.victims.allowed(pass.entry(id)).max(decision.desired());
            for order in wanted.until(decision.floor).map(|level| Order::new(id, level, Purpose::Load, rank)) {
                let furthest = if self.panic.is_some() { Remedy::FreeRange } else { Remedy::Eviction };
                match self.room.find(Client::Change(order), furthest, pass) {
                    Outcome::Found => return Some(Verdict::Done),
                    Outcome::NoRoom => {}
                    _ if self.room.is_overdue(order, pass) => {}
                    Outcome::Waits | Outcome::AwaitsBlock => return Some(Verdict::Waits),
                }
            }
        }
        let order = Order::new(id, first, Purpose::Load, rank);
        (first < decision.floor && pass.start(Client::Change(order)).is_ok()).then_some(Verdict::Done)
    }

    /// The tail, unless a setting or a small size calls for more and the budget has room. Mips that fit in the padding
    /// of that image come along, since they take nothing of the pool.
    fn first_level(&self, texture: &Texture, pass: &Pass<'_>) -> Mip {
        let (decision, settings) = (&pass.entry(texture.id).decision, pass.settings);
        let reduced = settings.max_level_reduction.filter(|_| settings.load_at_max_reduction).map(Mip);
        let whole = Some(decision.desired()).filter(|&level| texture.growth(level) <= LITTLE_MEMORY);
        let level =
            reduced.into_iter().chain(whole).min().unwrap_or(decision.floor).clamp(decision.ceiling, decision.floor);
        let has_room = pass.textures.totals().streaming + texture.growth(level) <= self.budget.limits(settings).budget;
        let level = if has_room { level } else { decision.floor };
        let finest = if settings.discard_unused_mips { decision.desired() } else { decision.ceiling };
        finest.until(level).find(|&finer| texture.footprint(finer) == texture.footprint(level)).unwrap_or(level)
    }

    /// The texture of a load that has yet to start, and the level that it may go to.
    fn target<'a>(&self, load: &Request, pass: &'a Pass<'_>) -> Option<(&'a Texture, Mip)> {
        let texture = pass.textures.get(load.texture).filter(|texture| texture.may_read())?;
        let level = load.level.max(self.room.victims.allowed(pass.entry(load.texture)));
        texture.destination().is_none_or(|destination| destination > level).then_some((texture, level))
    }

    /// What the first loads add, up to about `horizon`.
    fn demand(&self, horizon: Bytes, pass: &Pass<'_>) -> Bytes {
        let growth =
            |load: &Request| self.target(load, pass).map(|(texture, level)| texture.growth(level).min(load.bytes));
        let mut growths = self.loads.iter().rev().filter_map(growth).take(MOST_CHANGES);
        let add = |sum: Bytes, growth| if sum < horizon { Ok(sum + growth) } else { Err(sum) };
        growths.try_fold(Bytes::ZERO, add).unwrap_or_else(|sum| sum)
    }

    fn shrink_victims(&mut self, pass: &mut Pass<'_>) {
        let mut passed = 0;
        for (id, level) in self.room.victims.waiting(pass) {
            if passed >= MOST_PASSED || !pass.admits_change(Urgency::Eviction) {
                break;
            } else if !pass.textures.get(id).is_some_and(|texture| texture.is_ready() && texture.may_get_an_image()) {
                continue;
            }
            let order = Order::new(id, level, Purpose::Shrink, Rank::of(Urgency::Eviction));
            match self.room.find(Client::Change(order), Remedy::PassThrough, pass) {
                Outcome::Found => {}
                Outcome::Waits | Outcome::AwaitsBlock => passed += 1,
                Outcome::NoRoom => {
                    // Others go in its place.
                    self.room.victims.give_up_on(id);
                    pass.wants_another_step = true;
                }
            }
        }
    }

    /// For the large loads that the screen waits for. A window takes some frames to empty, so that starts while the disk
    /// reads what comes before. It also starts before smaller loads fill the holes that its images could move to.
    fn open_windows(&mut self, horizon: Bytes, pass: &mut Pass<'_>) {
        let (largest_hole, mut ahead) = (pass.residency.pool().largest_hole(), Bytes::ZERO);
        self.try_loads(horizon, pass, |load, pass| {
            let is_near = !pass.is_blocking && load.rank.urgency == Urgency::Visible && ahead < horizon;
            ahead += load.bytes;
            is_near.then_some(load.bytes > largest_hole)
        });
    }

    fn start_loads(&mut self, horizon: Bytes, pass: &mut Pass<'_>) {
        self.try_loads(horizon, pass, |load, pass| pass.admits_load(load.rank).then_some(true));
    }

    /// Goes through the queue until `is_due` gives `None`, and tries each load for which it gives true.
    fn try_loads(
        &mut self,
        horizon: Bytes,
        pass: &mut Pass<'_>,
        mut is_due: impl FnMut(&Request, &Pass<'_>) -> Option<bool>,
    ) {
        let (mut passed, mut waiting) = (Vec::new(), 0);
        while waiting < MOST_PASSED
            && let Some(is_due) = self.loads.last().and_then(|load| is_due(load, pass))
            && let Some(load) = self.loads.pop()
        {
            match is_due.then(|| self.load(&load, horizon, pass)) {
                Some(Verdict::Done) => continue,
                Some(Verdict::Waits) => waiting += 1,
                Some(Verdict::StopsLoads) => waiting = MOST_PASSED,
                None => {}
            }
            passed.push(load);
        }
        self.loads.extend(passed.into_iter().rev());
    }

    fn load(&mut self, load: &Request, horizon: Bytes, pass: &mut Pass<'_>) -> Verdict {
        let Request { texture: id, rank, .. } = *load;
        let Some((texture, level)) = self.target(load, pass) else { return Verdict::Done };
        if !texture.is_ready() || texture.image().is_none() || pass.has_defrag_for(id) {
            return Verdict::Waits;
        } else if pass.promised(rank) > horizon {
            return Verdict::StopsLoads;
        }
        // Passing through a smaller size is not worth blurring the screen for mips that do not show.
        let decision = pass.entry(id).decision;
        let may_blur = rank.urgency == Urgency::Visible || decision.forced || decision.soon == decision.floor;
        let furthest = if may_blur { Remedy::BlockExchange } else { Remedy::Slide };
        let outcome = match pass.textures.totals().streaming + texture.growth(level) <= self.allowed {
            true => self.room.find(Client::Change(Order::new(id, level, Purpose::Load, rank)), furthest, pass),
            // Otherwise evictions are on their way, or the next plan will find some.
            false if self.room.victims.is_blocked && self.room.is_at_rest(pass) => Outcome::NoRoom,
            false => Outcome::Waits,
        };
        match outcome {
            Outcome::Found if level == decision.desired() => _ = self.stuck.remove(&id),
            Outcome::Found => {}
            Outcome::Waits => return Verdict::Waits,
            Outcome::AwaitsBlock => return Verdict::StopsLoads,
            Outcome::NoRoom => {
                self.stuck.insert(id);
                self.loads.push(Request { level: level.coarser(), ..*load });
            }
        }
        Verdict::Done
    }
}
