//! Decides what to start and what to cancel. All that waits is in one queue, with one ranking: what must succeed,
//! then what frees memory, then loads by when they are needed and how much they show.

mod budget;
mod elastic;
mod estimates;
mod evacuation;
mod evictor;
mod panic;
mod queue;
mod replacement;
mod situation;
#[cfg(test)]
mod tests;
mod windows;

use std::collections::{BTreeMap, BTreeSet};

use budget::Budget;
use elastic::Elastic;
use estimates::Estimates;
use evacuation::Evacuation;
use evictor::Evictor;
use panic::{Effort, Panic};
use queue::{Job, Queue, Task};
use replacement::Patience;
pub(super) use situation::{Action, Situation};
use windows::{Sacrifice, Search, Searches};

use super::change::{Order, Purpose, Underway};
use super::residency::{BlockUse, Client, Refusal};
use super::textures::Texture;
use crate::handle::Key;
use crate::plan::{Entry, Plan, Rank, Request, Urgency};
use crate::pool::{Cascades, Footprint, Scope};
use crate::{Bytes, Mip, TextureId};

/// How many jobs of one kind that cannot start yet are passed over, in search of one that can.
const MOST_PASSED: usize = 64;
/// A wanted chain up to this size loads in one go, since a separate tail would come no sooner.
const LOADED_WHOLE: Bytes = Bytes::kib(256);
/// While the camera roams, stale mips give way until this share of the pool is free. Memory that has to be evicted
/// first comes several frames late, which a cut or a sudden allocation cannot afford.
const HEADROOM: f64 = 0.5;
/// For this many frames a load waits for ranges that shrink in place, before anything is moved for it.
const PATIENCE: u64 = 6;
/// After this many frames, hidden mips of a forced texture no longer wait for all that a moving camera asks.
const OVERDUE: u64 = 60;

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
    queue: Queue,
    evictor: Evictor,
    searches: Searches,
    elastic: Option<Elastic>,
    evacuation: Evacuation,
    /// For the first job that must succeed and has no room.
    panic: Option<Panic>,
    /// What streaming mips may take under the current plan.
    allowed: Bytes,
    is_roaming: bool,
    /// No range could be cleared for the last request of these textures.
    stuck: BTreeSet<TextureId>,
    /// The frames since which forced textures have waited, and loads for ranges that shrink in place.
    forced_since: BTreeMap<TextureId, u64>,
    patient_since: Option<u64>,
    replacements: Patience,
}

impl Scheduler {
    /// `largest_block` is `None` unless the pool is elastic.
    pub fn new(capacity: Bytes, largest_block: Option<Bytes>) -> Self {
        Self {
            budget: Budget::new(capacity),
            estimates: Estimates::default(),
            queue: Queue::default(),
            evictor: Evictor::default(),
            searches: Searches::default(),
            elastic: largest_block.map(Elastic::new),
            evacuation: Evacuation::default(),
            panic: None,
            allowed: Bytes::ZERO,
            is_roaming: false,
            stuck: BTreeSet::new(),
            forced_since: BTreeMap::new(),
            patient_since: None,
            replacements: Patience::default(),
        }
    }

    /// Something that must succeed has not started yet.
    pub fn has_obligations(&self) -> bool {
        self.queue.has_any_before(Urgency::Eviction)
    }

    pub fn is_stuck(&self, id: TextureId) -> bool {
        self.stuck.contains(&id)
    }

    pub fn require_floor(&mut self, entry: &Entry) {
        self.queue.add(Job { rank: Rank::of_floor(entry), task: Task::Floor(entry.id()) });
    }

    pub fn require_reservation(&mut self, key: Key) {
        self.queue.add(Job::new(Urgency::Reservation, Task::Reserve(key)));
    }

    /// Fits an elastic pool to its budget.
    pub fn resize_pool(&mut self, situation: &mut Situation<'_>) {
        if let Some(elastic) = &mut self.elastic {
            elastic.resize(self.budget.whole(situation.settings), self.estimates.clock(), situation);
            self.budget.capacity = elastic.capacity(situation);
        }
    }

    pub fn hear_of_block(&mut self, size: Bytes, purpose: BlockUse, is_granted: bool) {
        self.elastic.iter_mut().for_each(|elastic| elastic.hear(size, purpose, is_granted));
    }

    /// Replaces what the last plan asked for. Gives the loads under way whose rank has changed.
    pub fn adopt(&mut self, plan: &Plan, situation: &mut Situation<'_>) -> Vec<(TextureId, Rank)> {
        self.allowed = self.budget.limits(situation.settings).budget.max(plan.fit.wanted);
        let is_clearing_for_panic = situation.residency.clearings().iter().any(|clearing| clearing.is_for_panic);
        let is_evacuating = !situation.residency.closing().is_empty();
        self.evictor.begin_plan(self.panic.is_some() || is_clearing_for_panic || is_evacuating);
        self.searches.forget();
        self.is_roaming = plan.is_roaming;
        let ranks = self.review_changes(&plan.requests, situation);

        let (mut jobs, mut demand) = (Vec::with_capacity(plan.requests.len()), Bytes::ZERO);
        let (waited, frame) = (std::mem::take(&mut self.forced_since), self.estimates.frames());
        for &Request { texture: id, level, mut rank, expires_in } in &plan.requests {
            let Some(texture) = situation.textures.get(id).filter(|texture| texture.may_read()) else { continue };
            if rank.urgency == Urgency::Hidden && situation.entry(id).decision.forced {
                let since = *self.forced_since.entry(id).or_insert(waited.get(&id).copied().unwrap_or(frame));
                rank.urgency = if frame - since > OVERDUE { Urgency::Soon } else { rank.urgency };
            }
            demand += if level == situation.entry(id).decision.desired { texture.growth(level) } else { Bytes::ZERO };
            let expires_in_ms = expires_in.map(|seconds| (seconds * 1000.0) as u16);
            jobs.push(Job { rank, task: Task::Load { texture: id, level, expires_in_ms } });
        }
        let lacks = |texture: &Texture| texture.loaded() > Some(situation.entry(texture.id).decision.desired);
        self.stuck.retain(|&id| situation.textures.get(id).is_some_and(lacks));
        jobs.extend(plan.over_ceiling.iter().map(|&id| Job::new(Urgency::Eviction, Task::Clamp(id))));
        self.queue.replace_from(Urgency::Eviction, jobs);

        // A panic chooses its own victims.
        if self.panic.is_none() {
            let totals = situation.textures.totals();
            let planned = totals.streaming + demand;
            let debt = if situation.settings.discard_unused_mips {
                Bytes::LIMIT
            } else {
                planned.saturating_sub(self.allowed)
            };
            let for_all = Bytes((self.budget.capacity.0 as f64 * (1.0 - HEADROOM)) as u64);
            let crowding = (planned + totals.non_streaming + situation.residency.reserved()).saturating_sub(for_all);
            self.evict(debt, situation, |_| true);
            if plan.is_roaming {
                self.evict(crowding.saturating_sub(debt), situation, Entry::has_stale_mips);
            }
        }
        ranks
    }

    /// Cancels the changes that are no longer wanted, and ranks the loads that go on.
    fn review_changes(&mut self, requests: &[Request], situation: &mut Situation<'_>) -> Vec<(TextureId, Rank)> {
        let entries = situation.entries;
        let is_unwanted = |order: &Order| {
            let entry = &entries[order.texture.slot()];
            match order.purpose {
                _ if order.is_for_panic => false,
                Purpose::Load => entry.loaded.is_some() && order.level < entry.decision.desired,
                Purpose::Shrink => order.level > self.evictor.wanted(entry),
                Purpose::Move => {
                    order.level > self.evictor.wanted(entry).max(entry.decision.soon)
                        && Some(order.level) > entry.loaded
                }
                Purpose::Recovery => false,
            }
        };
        // Requests are in the order of their textures, and a texture's most pressing comes first.
        let most_pressing = |change: &Underway| {
            let is_optional_load = change.order.purpose == Purpose::Load && !change.order.rank.urgency.must_succeed();
            let first = requests.partition_point(|request| request.texture.index() < change.order.texture.index());
            requests.get(first).filter(|request| is_optional_load && request.texture == change.order.texture)
        };
        let holds_up_the_screen = |change: &Underway| {
            let Some(request) = most_pressing(change).filter(|it| it.rank.urgency <= Urgency::Soon) else {
                return false;
            };
            let pressing = entries[request.texture.slot()].chain.as_ref().map(|chain| chain.bytes_from(request.level));
            let [by_itself, as_it_is] =
                [pressing.unwrap_or_default(), change.unread].map(|it| self.estimates.time_to_show(it));
            request.level > change.order.level && as_it_is > 3.0 * by_itself
        };
        situation.cancel(|change| is_unwanted(&change.order) || holds_up_the_screen(change));
        situation.abandon(|clearing| clearing.orders().any(|order| is_unwanted(&order)));

        let mut ranks = Vec::new();
        for change in &mut situation.underway {
            if let Some(request) = most_pressing(change) {
                let is_too_late =
                    request.expires_in.is_some_and(|left| self.estimates.time_to_show(change.unread) > left.into());
                let stays_overdue =
                    request.rank.urgency == Urgency::Hidden && self.forced_since.contains_key(&request.texture);
                let rank = if is_too_late { request.rank.with_urgency(Urgency::Hidden) } else { request.rank };
                if !stays_overdue && std::mem::replace(&mut change.order.rank, rank) != rank {
                    ranks.push((request.texture, rank));
                }
            }
        }
        ranks
    }

    /// Queues evictions that free `bytes`. True if any is new.
    fn evict(&mut self, mut bytes: Bytes, situation: &Situation<'_>, may_go: impl Fn(&Entry) -> bool) -> bool {
        let chosen = self.evictor.choose(&mut bytes, situation, may_go);
        chosen.into_iter().filter(|&id| self.queue.add(Job::new(Urgency::Eviction, Task::Evict(id)))).count() > 0
    }

    /// Starts all that can start now.
    pub fn run(&mut self, situation: &mut Situation<'_>) {
        self.searches.begin_step();
        let cleared = situation.residency.advance_clearings(situation.textures, !situation.is_blocking);
        cleared.starts.into_iter().for_each(|(order, placement)| situation.begin(order, placement));
        cleared.abandoned.iter().for_each(|clearing| situation.release_promises(clearing));

        let (mut cursor, mut passed) = (Job::front_of(Urgency::Reservation), 0);
        let mut panic = self.panic.take();
        // The disk is to be free for a load that must succeed, the moment that its window is.
        let mut clients = situation.residency.clearings().iter().filter_map(|clearing| clearing.client_order());
        let mut loads_are_stopped = clients.any(|order| order.rank.urgency.must_succeed());
        loads_are_stopped |= self.evacuate(situation);
        while let Some(job) = self.queue.after(&cursor) {
            let section = |job: Job| job.rank.urgency.clamp(Urgency::NonStreaming, Urgency::Visible);
            passed *= usize::from(section(job) == section(cursor));
            cursor = job;
            let verdict = match job.task {
                Task::Reserve(_) | Task::Floor(_) => self.serve_obligation(job, &mut panic, situation),
                Task::Evict(id) => self.shrink(id, self.evictor.wanted(situation.entry(id)), situation),
                Task::Clamp(id) => self.shrink(id, situation.entry(id).decision.ceiling, situation),
                Task::Load { .. } if loads_are_stopped || self.panic.is_some() => break,
                Task::Load { texture, level, expires_in_ms } => {
                    self.load(texture, level, job.rank, expires_in_ms, situation)
                }
            };
            match verdict {
                Verdict::Done => self.queue.remove(&job),
                Verdict::Waits => passed += 1,
                Verdict::StopsLoads => passed = MOST_PASSED,
            }
            if passed >= MOST_PASSED {
                loads_are_stopped |= matches!(verdict, Verdict::StopsLoads);
                passed = 0;
                cursor = match section(job) {
                    Urgency::NonStreaming => Job::front_of(Urgency::Eviction),
                    Urgency::Eviction => Job::front_of(Urgency::Visible),
                    _ => break,
                };
            }
        }
    }

    /// True if a texture that has to leave its block has no place, so that no load may take one.
    fn evacuate(&mut self, situation: &mut Situation<'_>) -> bool {
        let remainder = self.evacuation.run(&mut self.evictor, situation);
        situation.wants_another_step |= self.evict(remainder.homeless, situation, |_| true);
        if let Some(elastic) = &mut self.elastic {
            remainder.stuck.into_iter().for_each(|region| elastic.keep(region, situation));
        }
        remainder.homeless > Bytes::ZERO
    }

    /// True if an elastic pool is about to take a block, after which `needs` should try again.
    fn awaits_block(&mut self, needs: Footprint, situation: &mut Situation<'_>) -> bool {
        self.elastic.as_mut().is_some_and(|elastic| elastic.ask(needs, false, situation))
    }

    /// The last resort of an elastic pool. True if a block that holds `needs` will come.
    fn makes_block(&mut self, needs: Footprint, must_succeed: bool, situation: &mut Situation<'_>) -> bool {
        self.elastic.as_mut().is_some_and(|elastic| {
            elastic.ask(needs, must_succeed, situation) || elastic.exchange(needs, must_succeed, situation)
        })
    }

    /// For the client of a clearing that was abandoned. A texture is queued again when it is released.
    pub fn requeue(&mut self, client: Client) {
        if let Client::Reservation(key) = client {
            self.require_reservation(key);
        }
    }

    /// `earlier` is the panic of the last pass, which goes on if it is for this job.
    fn serve_obligation(&mut self, job: Job, earlier: &mut Option<Panic>, situation: &mut Situation<'_>) -> Verdict {
        let (client, needs, extra) = match job.task {
            Task::Reserve(key) => match situation.residency.try_to_grant(key) {
                Some(needs) => (Client::Reservation(key), needs, Bytes::ZERO),
                None => return Verdict::Done,
            },
            Task::Floor(id) => match self.load_floor(id, job.rank, situation) {
                Ok(verdict) => return verdict,
                Err((order, needs, extra)) => (Client::Change(order), needs, extra),
            },
            _ => return Verdict::Done,
        };
        if self.panic.is_some() {
            return Verdict::Waits;
        }
        if self.awaits_block(needs, situation) || !situation.residency.closing().is_empty() {
            return Verdict::StopsLoads;
        }
        let mut panic = earlier.take_if(|panic| panic.task == job.task).unwrap_or_else(|| {
            self.evictor.begin_panic();
            Panic::new(job.task, situation.frame)
        });
        match panic.make_way(client, (needs, extra), &mut self.evictor, situation) {
            // One that moves out of its own way is queued again when that move ends.
            Effort::Promised => Verdict::Done,
            Effort::Waiting(bytes) => {
                situation.wants_another_step |= self.evict(bytes, situation, |_| true);
                self.panic = Some(panic);
                Verdict::Waits
            }
            Effort::OutOfMemory if self.makes_block(needs, true, situation) => Verdict::StopsLoads,
            Effort::OutOfMemory => {
                match client {
                    Client::Reservation(key) => situation.residency.refuse(key),
                    Client::Change(Order { texture, .. }) | Client::Later(texture) => {
                        situation.actions.push(Action::OutOfMemory(texture, needs.size));
                    }
                }
                Verdict::Done
            }
        }
    }

    /// Without room, it gives the order, what that needs, and what it adds to the totals.
    fn load_floor(
        &mut self,
        id: TextureId,
        rank: Rank,
        situation: &mut Situation<'_>,
    ) -> Result<Verdict, (Order, Footprint, Bytes)> {
        // A texture that is busy comes back here when its change ends.
        let Some(texture) = situation.textures.get(id).filter(|texture| texture.needs_floor()) else {
            return Ok(Verdict::Done);
        };
        if situation.residency.clearings().iter().any(|clearing| clearing.is_for(id)) {
            return Ok(Verdict::Waits);
        }
        if !situation.admits_change(rank.urgency) || situation.backlog(rank) > situation.read_ahead {
            return Ok(Verdict::StopsLoads);
        }
        let floor = situation.entry(id).decision.floor;
        let (needs, extra, first) =
            (texture.footprint(floor), texture.growth(floor), self.first_level(texture, situation));
        if texture.is_loading_replacement()
            && let Some(verdict) = self.load_replacement(id, rank, situation)
        {
            return Ok(verdict);
        }
        let order = |level| Order::new(id, level, Purpose::Load, rank);
        let mut result = situation.start(order(first));
        if first < floor && result.is_err() {
            result = situation.start(order(floor));
        }
        match result {
            Ok(()) => Ok(Verdict::Done),
            Err(Refusal::NoRoom) => Err((order(floor), needs, extra)),
            Err(Refusal::TemporaryIsBusy | Refusal::WindowIsUseless) => Ok(Verdict::Waits),
        }
    }

    /// The tail, unless a setting or a small size calls for more and the budget has room.
    fn first_level(&self, texture: &Texture, situation: &Situation<'_>) -> Mip {
        let (decision, settings) = (&situation.entry(texture.id).decision, situation.settings);
        let reduced = settings.max_level_reduction.filter(|_| settings.load_at_max_reduction).map(Mip);
        let whole = Some(decision.desired).filter(|&level| texture.growth(level) <= LOADED_WHOLE);
        let level =
            reduced.into_iter().chain(whole).min().unwrap_or(decision.floor).clamp(decision.ceiling, decision.floor);
        let has_room =
            situation.textures.totals().streaming + texture.growth(level) <= self.budget.limits(settings).budget;
        if has_room { level } else { decision.floor }
    }

    fn shrink(&mut self, id: TextureId, level: Mip, situation: &mut Situation<'_>) -> Verdict {
        let can_shrink = |texture: &&Texture| texture.is_ready() && texture.may_get_an_image();
        let Some(texture) = situation.textures.get(id).filter(can_shrink) else { return Verdict::Done };
        let Some(loaded) = texture.loaded().filter(|&loaded| loaded < level) else { return Verdict::Done };
        let (needs, freed) = (texture.footprint(level), texture.footprint(loaded).size - texture.footprint(level).size);
        if !situation.admits_change(Urgency::Eviction) {
            return Verdict::Waits;
        }
        let order = Order::new(id, level, Purpose::Shrink, Rank::of(Urgency::Eviction));
        match situation.start(order) {
            Ok(()) => return Verdict::Done,
            Err(Refusal::NoRoom) => {}
            Err(Refusal::TemporaryIsBusy | Refusal::WindowIsUseless) => return Verdict::Waits,
        }
        let search = Search::new(situation, &self.evictor, self.panic.is_some());
        match search.window(Client::Change(order), needs, Cascades::Allowed) {
            Some(clearing) => situation.open(clearing),
            None if situation.is_in_motion() => return Verdict::Waits,
            None => {
                // Others go in its place, which may also make the room that it lacks.
                self.evictor.give_up_on(id);
                situation.wants_another_step |= self.evict(freed, situation, |_| true) || self.panic.is_some();
            }
        }
        Verdict::Done
    }

    fn load(
        &mut self,
        id: TextureId,
        level: Mip,
        rank: Rank,
        expires_in_ms: Option<u16>,
        situation: &mut Situation<'_>,
    ) -> Verdict {
        let Some(texture) = situation.textures.get(id).filter(|texture| texture.may_read()) else {
            return Verdict::Done;
        };
        let level = level.max(self.evictor.wanted(situation.entry(id)));
        if texture.destination().is_some_and(|destination| destination <= level) {
            return Verdict::Done;
        }
        let has_clearing = situation.residency.clearings().iter().any(|clearing| clearing.is_for(id));
        if !texture.is_ready() || texture.image().is_none() || has_clearing {
            return Verdict::Waits;
        }
        let (needs, growth, backlog) = (texture.footprint(level), texture.growth(level), situation.backlog(rank));
        let mut requeue = |level, rank| {
            self.queue.add(Job { rank, task: Task::Load { texture: id, level, expires_in_ms: None } });
            Verdict::Done
        };
        if expires_in_ms.is_some_and(|left| self.estimates.time_to_show(backlog + growth) * 1000.0 > left.into()) {
            return requeue(level, rank.with_urgency(Urgency::Hidden));
        }
        if !situation.admits_change(rank.urgency) || backlog > situation.read_ahead {
            return Verdict::StopsLoads;
        }
        let order = Order::new(id, level, Purpose::Load, rank);
        let is_within_budget = situation.textures.totals().streaming + growth <= self.allowed;
        let result = if is_within_budget { situation.start(order) } else { Err(Refusal::NoRoom) };
        match result {
            Ok(()) => {}
            Err(Refusal::NoRoom) if is_within_budget && self.awaits_block(needs, situation) => {
                return Verdict::StopsLoads;
            }
            Err(Refusal::NoRoom) if is_within_budget && self.clear_window(order, needs, situation) => {}
            Err(Refusal::NoRoom) if !situation.is_in_motion() && !self.queue.has_any_of(Urgency::Eviction) => {
                return self.try_last_resorts(order, needs, is_within_budget, situation);
            }
            Err(_) => return Verdict::Waits,
        }
        if level == self.evictor.wanted(situation.entry(id)) {
            self.stuck.remove(&id);
        }
        Verdict::Done
    }

    /// True if a clearing will make room for the load.
    fn clear_window(&mut self, order: Order, needs: Footprint, situation: &mut Situation<'_>) -> bool {
        let is_freeing = situation.underway.iter().any(|it| it.is_in_place && it.order.purpose == Purpose::Shrink);
        let frame = self.estimates.frames();
        self.patient_since = is_freeing.then(|| self.patient_since.unwrap_or(frame));
        if situation.is_in_motion() && !self.searches.take(needs, situation) {
            return false;
        }
        let widest = self.searches.take_scope(situation);
        let search = |sacrifice, cascades| {
            let widest = if cascades == Cascades::Allowed { widest } else { Scope::NearHoles };
            let search = Search::new(situation, &self.evictor, false).with(sacrifice, widest);
            search.window(Client::Change(order), needs, cascades)
        };
        // The screen cannot wait for a cascade, and hidden mips can be read again.
        let hidden_mips = Sacrifice { keeps: |decision| decision.soon, larger_than: Bytes(needs.size.0 / 32) };
        let is_pressing = order.rank.urgency < Urgency::Hidden && self.is_roaming;
        let mut quick = [None, Some(hidden_mips)].into_iter().filter(|_| is_pressing);
        let clearing = quick.find_map(|sacrifice| search(sacrifice, Cascades::Forbidden));
        let is_patient = self.patient_since.is_some_and(|since| frame - since < PATIENCE);
        let clearing =
            clearing.or_else(|| search(None, Cascades::Allowed).filter(|it| it.moves.is_empty() || !is_patient));
        let Some(clearing) = clearing else {
            self.searches.found_nothing(needs, situation.residency.epoch());
            return false;
        };
        situation.open(clearing);
        true
    }

    /// For a load that waiting will not help.
    fn try_last_resorts(
        &mut self,
        order: Order,
        needs: Footprint,
        is_within_budget: bool,
        situation: &mut Situation<'_>,
    ) -> Verdict {
        // Cached mips outside any window are free space that no search can count on, so they go first.
        if self.evict(needs.size, situation, |_| true) {
            situation.wants_another_step = true;
            return Verdict::Waits;
        }
        let search = Search::new(situation, &self.evictor, false);
        if let Some(clearing) = is_within_budget.then(|| search.slide(needs)).flatten() {
            situation.open(clearing);
            return Verdict::Waits;
        }
        let is_changing = !situation.residency.closing().is_empty();
        if is_changing || is_within_budget && self.makes_block(needs, false, situation) {
            return Verdict::Waits;
        }
        // It takes the next best level, which sorts right behind this job.
        self.stuck.insert(order.texture);
        let task = Task::Load { texture: order.texture, level: order.level.coarser(), expires_in_ms: None };
        self.queue.add(Job { rank: order.rank, task });
        Verdict::Done
    }
}
