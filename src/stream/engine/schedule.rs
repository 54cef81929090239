//! Turns each plan into changes: cancels what is no longer wanted, evicts what is in the way, and loads the rest.

use std::collections::VecDeque;
use std::time::Duration;

use super::change::Purpose;
use super::defrag::Room;
use super::meter::millis;
use super::start::{Order, Refusal};
use super::{Engine, trim};
use crate::plan::{Fit, Request, surplus};
use crate::stream::mailbox::Mailbox;
use crate::stream::trace::Record;
use crate::{Bytes, Mip, TextureId};

/// How many requests that cannot start yet are passed over, in search of one that can.
const LOOK_AHEAD: usize = 32;
/// While headers keep arriving, a blocking call plans again this often.
const REPLAN: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Queue {
    pub fit: Fit,
    requests: VecDeque<Request>,
    /// The textures that the last plan had requests for.
    wanting: Vec<TextureId>,
    /// Textures with more than is desired, the first to go last. Made when it is first needed.
    pub surplus: Option<Vec<TextureId>>,
    /// What has yet to be evicted for the plan to fit.
    pub debt: Bytes,
    /// Textures have come in, or may be tried again, since the last plan.
    pub has_unplanned: bool,
    /// The next step has work that no completion will announce.
    pub has_work_now: bool,
    planned_at: Duration,
    scanning: Duration,
    /// In a blocking call: the changes started by the time of its last plan, if nothing was in flight then.
    settled_after: Option<u64>,
}

impl Queue {
    pub fn needs_another_step(&mut self, mailbox: &Mailbox) {
        self.has_work_now = true;
        mailbox.signal.raise();
    }
}

impl Engine {
    pub(super) fn plan_if_due(&mut self) {
        // A panic overrules the plan until it has its room.
        while !self.panic.is_active() {
            let started = self.now();
            let has_scanned = self.planner.advance(&self.settings);
            self.queue.scanning += self.backend.now() - started;
            if !has_scanned {
                break;
            }
            self.decide(false);
        }
    }

    fn plan_now(&mut self) {
        let started = self.now();
        self.planner.scan_at_once(&self.settings);
        self.queue.scanning = self.now() - started;
        self.decide(true);
        self.queue.needs_another_step(&self.mailbox);
    }

    fn decide(&mut self, frees_the_margin: bool) {
        let _span = tracing::debug_span!("mipstream::plan").entered();
        let started = self.now();
        let desired_before = self.tracked_levels();
        let (ledger, settings, capacity) = (&mut self.limits, &self.settings, self.pool.capacity());
        let plan = self.planner.decide(settings, |non_streaming| {
            ledger.rebase(non_streaming, settings.margin(), frees_the_margin);
            ledger.limits(settings, capacity)
        });
        self.limits.allowed = self.current_limits().budget.max(plan.fit.wanted);
        self.cancel_what_is_not_wanted();
        for id in self.tally(plan.fit) {
            self.recount(id);
            self.require_floor(id);
        }

        let mut demand = Bytes::ZERO;
        let mut requests = VecDeque::from(plan.requests);
        let mut still_wanting = Vec::new();
        requests.retain(|request| {
            let desired = self.entry(request.texture).decision.desired;
            let texture = self.texture_mut(request.texture);
            let is_possible = !texture.backs_off(true, started);
            if is_possible && request.level == desired {
                still_wanting.push((request.texture, texture.wanting_since.unwrap_or(started)));
                demand += self.growth(request.texture, desired);
            }
            is_possible
        });
        self.queue.requests = requests;
        for id in std::mem::take(&mut self.queue.wanting) {
            if self.texture(id).is_some() {
                self.texture_mut(id).wanting_since = None;
            }
        }
        for (id, since) in still_wanting {
            self.texture_mut(id).wanting_since = Some(since);
            self.queue.wanting.push(id);
        }

        let queue = &mut self.queue;
        queue.debt = (self.limits.streaming + demand).saturating_sub(self.limits.allowed);
        if self.settings.discard_unused_mips {
            queue.debt = self.limits.streaming;
        }
        (queue.fit, queue.surplus, queue.has_unplanned, queue.planned_at) = (plan.fit, None, false, started);
        self.meter.stats.scan_ms = millis(std::mem::take(&mut queue.scanning));
        self.defrag.pool_changed();
        self.settle_tickets();
        self.track_desired_levels(desired_before);
        self.meter.stats.plan_ms = millis(self.now() - started);
    }

    fn cancel_what_is_not_wanted(&mut self) {
        let is_unwanted = |engine: &Self, id: TextureId, level: Mip, purpose| {
            let entry = engine.entry(id);
            match purpose {
                Purpose::Load => entry.loaded.is_some() && level < entry.decision.desired,
                Purpose::Shrink => level > entry.decision.desired,
                Purpose::Move | Purpose::Recovery => false,
            }
        };
        for index in (0..self.changes.len()).rev() {
            let change = &self.changes[index];
            // Past its commit point, a change that has all its bytes is nearer to its end than to a recovery.
            let rolls_on = change.is_committed() && (change.purpose == Purpose::Shrink || change.loading.is_done());
            let entry = self.entry(change.texture);
            if is_unwanted(self, change.texture, change.level, change.purpose) && !rolls_on {
                self.stop(index, None);
            } else if entry.loaded > Some(entry.decision.visible) {
                self.changes[index].urgent = true;
            }
        }
        let unwanted: Vec<_> =
            self.defrag.orders().filter(|order| is_unwanted(self, order.texture, order.level, order.purpose)).collect();
        self.abandon_clearings(|clearing| unwanted.iter().any(|order| clearing.is_for(order.texture)));
    }

    pub(super) fn schedule(&mut self) {
        self.defrag.begin_step();
        self.serve_urgent();
        self.run_clearings();
        self.evict();
        if !self.panic.is_active() {
            self.load();
        }
    }

    fn evict(&mut self) {
        let now = self.now();
        while self.queue.debt > Bytes::ZERO {
            let Some(id) = self.queue.surplus.get_or_insert_with(|| surplus(&self.planner.entries)).pop() else {
                break;
            };
            let Some(texture) =
                self.texture(id).filter(|texture| texture.heading.is_none() && !texture.backs_off(false, now))
            else {
                continue;
            };
            let level = self.entry(id).decision.desired;
            let Some(loaded) = texture.loaded().filter(|&loaded| loaded < level) else { continue };
            let freed = texture.footprint(loaded).size - texture.footprint(level).size;
            // Mips that take no memory of their own are only worth dropping when that is asked for.
            if freed == Bytes::ZERO && !self.settings.discard_unused_mips {
                continue;
            }
            let order = Order { texture: id, level, purpose: Purpose::Shrink, urgent: true, window: None };
            match self.start(order) {
                Ok(()) => {}
                Err(Refusal::NoRoom) => match self.make_room(order) {
                    Room::Promised => {}
                    Room::Later => continue,
                    Room::None => {
                        self.give_up_on_shrinking(id);
                        continue;
                    }
                },
                Err(Refusal::Full) => return self.queue.surplus.get_or_insert_default().push(id),
                Err(_) => continue,
            }
            self.queue.debt = self.queue.debt.saturating_sub(freed);
        }
    }

    fn load(&mut self) {
        let (now, mut passed, mut blocked) = (self.now(), Vec::new(), 0);
        let mut visible_waits = false;
        while let Some(mut request) = self.queue.requests.pop_front() {
            let id = request.texture;
            let Some(texture) = self.texture(id).filter(|texture| !texture.backs_off(true, now)) else { continue };
            // A panic may have taken mips from it since the plan.
            let level = request.level.max(self.entry(id).decision.desired);
            if texture.destination().is_some_and(|destination| destination <= level) {
                continue;
            }
            let is_busy = texture.heading.is_some() || texture.image.is_none();
            let order = Order { texture: id, level, purpose: Purpose::Load, urgent: request.visible, window: None };
            let refusal = if visible_waits && !request.visible {
                Refusal::Full
            } else if is_busy {
                Refusal::Later
            } else if self.limits.streaming + self.growth(id, level) > self.limits.allowed {
                visible_waits |= request.visible && self.is_freeing();
                Refusal::Later
            } else {
                match self.start(order) {
                    Ok(()) | Err(Refusal::Failed) => continue,
                    Err(Refusal::NoRoom) => match self.make_room(order) {
                        Room::Promised => continue,
                        Room::Later => {
                            visible_waits |= request.visible && self.is_freeing();
                            Refusal::Later
                        }
                        Room::None => {
                            // Nothing will change by waiting, so it takes the next best level.
                            request.level = level.coarser();
                            self.queue.requests.push_front(request);
                            continue;
                        }
                    },
                    Err(refusal) => refusal,
                }
            };
            passed.push(request);
            blocked += usize::from(!is_busy);
            if refusal == Refusal::Full || blocked == LOOK_AHEAD || passed.len() == 32 * LOOK_AHEAD {
                break;
            }
        }
        passed.into_iter().rev().for_each(|request| self.queue.requests.push_front(request));
        trim(&mut self.queue.requests);
    }

    /// Evictions are under way, so memory is about to come free.
    pub(super) fn is_freeing(&self) -> bool {
        self.changes.iter().any(|change| change.purpose == Purpose::Shrink)
    }

    pub fn begin_stream_all(&mut self) {
        self.record(|| Record::StreamAll);
        self.meter.begin_blocking_call();
        self.queue.settled_after = None;
        self.queue.has_unplanned = true;
        if !self.panic.is_active() {
            self.plan_now();
        }
    }

    /// True once a fresh plan finds nothing to do. Call it after each step.
    pub fn has_streamed_all(&mut self) -> bool {
        let is_quiet = self.is_quiet() && !self.retries.has_passing();
        if is_quiet && self.queue.settled_after == Some(self.changes_started) && !self.queue.has_unplanned {
            return true;
        }
        if is_quiet
            || self.queue.has_unplanned && !self.panic.is_active() && self.now() - self.queue.planned_at >= REPLAN
        {
            self.queue.settled_after = is_quiet.then_some(self.changes_started);
            self.plan_now();
        }
        false
    }

    /// Gives the number of textures that gained mips.
    pub fn end_stream_all(&mut self) -> u64 {
        self.settle_tickets();
        self.publish_stats();
        self.meter.textures_in_call
    }
}
