//! What streaming mips may take, beside all else that the pool holds.

use std::time::Duration;

use crate::plan::Limits;
use crate::{Bytes, Settings};

/// The system is asked for its memory budget after this long, or this many frames.
const ALLOWANCE_POLL: Duration = Duration::from_millis(250);
const FRAMES_PER_POLL: u32 = 15;
/// How long more memory must stay available before it is taken.
const ALLOWANCE_PATIENCE: Duration = Duration::from_secs(10);

pub(in crate::stream::engine) struct Budget {
    /// The pool without its temporary region. Of an elastic pool: what it has and may take.
    pub(super) capacity: Bytes,
    /// The non-streaming bytes that the streaming pool is sized for. It follows the real figure only when that
    /// strays by more than the margin, so smaller swings stream nothing in or out.
    non_streaming_basis: Bytes,
    system: SystemAllowance,
}

impl Budget {
    pub fn new(capacity: Bytes) -> Self {
        Self { capacity, non_streaming_basis: Bytes::ZERO, system: SystemAllowance::default() }
    }

    /// With `exactly`, the whole margin is free again afterwards.
    pub fn rebase(&mut self, non_streaming: Bytes, settings: &Settings, exactly: bool) {
        if exactly || non_streaming.0.abs_diff(self.non_streaming_basis.0) > self.margin(settings).0 {
            self.non_streaming_basis = non_streaming;
        }
    }

    fn margin(&self, settings: &Settings) -> Bytes {
        let share = settings.elastic_pool.then_some(Bytes(self.capacity.0 / 16));
        settings.safety_margin.or(share).unwrap_or(settings.margin())
    }

    /// What the whole pool may take, by the settings and the system.
    pub(super) fn whole(&self, settings: &Settings) -> Bytes {
        let system = self.system.value.filter(|_| settings.follow_memory_budget);
        [settings.budget, system].into_iter().flatten().fold(settings.pool_size, Bytes::min)
    }

    /// What is not for streaming mips, of the pool's capacity and of the budget. An elastic pool is its budget.
    pub fn held_back(&self, settings: &Settings) -> [Bytes; 2] {
        let of_capacity = settings.memory_loss + self.margin(settings) + self.non_streaming_basis;
        let unused = if settings.elastic_pool { Bytes::ZERO } else { settings.pool_size - self.whole(settings) };
        [of_capacity, of_capacity + unused]
    }

    pub fn limits(&self, settings: &Settings) -> Limits {
        let [capacity, budget] = self.held_back(settings).map(|held| self.capacity.saturating_sub(held));
        Limits { capacity, budget }
    }

    /// How far what does not stream is over the budget by itself.
    pub fn deficit(&self, settings: &Settings) -> Bytes {
        self.held_back(settings)[1].saturating_sub(self.capacity).min(self.non_streaming_basis)
    }

    /// Call it once a frame. Gives what the system allows, if the pool has just come to hold more than that.
    pub fn follow_system(&mut self, now: Duration, held: Bytes, ask: impl FnOnce() -> Option<Bytes>) -> Option<Bytes> {
        let system = &mut self.system;
        system.frames_unpolled += 1;
        if system.frames_unpolled >= FRAMES_PER_POLL || system.polled_at.is_none_or(|at| now - at >= ALLOWANCE_POLL) {
            system.polled_at = Some(now);
            system.frames_unpolled = 0;
            let offered = ask()?;
            system.hear(offered, now);
            return (!std::mem::replace(&mut system.is_exceeded, held > offered) && held > offered).then_some(offered);
        }
        None
    }
}

/// Follows the system's budget down at once, and up only to the least that it offered over a while.
#[derive(Default)]
struct SystemAllowance {
    value: Option<Bytes>,
    polled_at: Option<Duration>,
    frames_unpolled: u32,
    is_exceeded: bool,
    /// Since when it has been higher, and the least that it was since then.
    higher: Option<(Duration, Bytes)>,
}

impl SystemAllowance {
    fn hear(&mut self, offered: Bytes, now: Duration) {
        // Stepping a little under the offer keeps its small changes from moving the budget at all.
        let cautious = Bytes(offered.0 - offered.0 / 32);
        match self.value {
            Some(value) if cautious.0 > value.0 + value.0 / 16 => {
                let (since, least) = self.higher.map_or((now, cautious), |(since, least)| (since, least.min(cautious)));
                self.higher = Some((since, least));
                if now - since >= ALLOWANCE_PATIENCE {
                    self.settle_on(least);
                }
            }
            Some(value) if offered >= value => self.higher = None,
            _ => self.settle_on(cautious),
        }
    }

    fn settle_on(&mut self, value: Bytes) {
        self.value = Some(value);
        self.higher = None;
    }
}
