//! Counts what callers have added, and in the fixed mode refuses what would pass a limit.
//!
//! A call takes its share before it sends its command, and the engine gives that back once the thing is gone. So what
//! waits in the inbox is counted too.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::settings::{Counts, fixed};
use crate::{Error, Result};

#[derive(Default)]
pub(in crate::stream) struct Allowance {
    /// `None` outside the fixed mode.
    pub limits: Option<Counts>,
    taken: [AtomicU64; 3],
}

const SETTINGS: [&str; 3] = ["max_textures", "max_uses", "max_requests"];

impl Counts {
    pub const NONE: Self = Self { textures: 0, uses: 0, requests: 0 };
    pub const TEXTURE: Self = Self { textures: 1, ..Self::NONE };
    pub const REQUEST: Self = Self::requests(1);

    pub const fn uses(uses: usize) -> Self {
        Self { uses: uses as u64, ..Self::NONE }
    }

    pub const fn requests(requests: u64) -> Self {
        Self { requests, ..Self::NONE }
    }

    pub const fn level(uses: usize) -> Self {
        Self { requests: 1, ..Self::uses(uses) }
    }

    pub const fn material(textures: usize) -> Self {
        Self::uses(textures + 1)
    }

    /// For a ticket that can come to cover this many textures.
    pub const fn ticket(textures: u64) -> Self {
        Self::requests(1 + textures / fixed::TEXTURES_PER_REQUEST)
    }

    fn each(self) -> [u64; 3] {
        [self.textures, self.uses, self.requests]
    }
}

impl Allowance {
    pub fn new(limits: Option<Counts>) -> Self {
        Self { limits, taken: Default::default() }
    }

    /// Callers check and take under one lock, so nothing comes between the two but the engine's refunds.
    pub fn check(&self, cost: Counts) -> Result<()> {
        let Some(limits) = self.limits else { return Ok(()) };
        for (((cost, limit), taken), key) in cost.each().into_iter().zip(limits.each()).zip(&self.taken).zip(SETTINGS) {
            if cost > 0 && taken.load(Relaxed) + cost > limit {
                return Err(Error::LimitReached(format!("{cost} more would pass `{key}`, which is {limit}")));
            }
        }
        Ok(())
    }

    pub fn take(&self, cost: Counts) {
        self.parts(cost).for_each(|(taken, cost)| _ = taken.fetch_add(cost, Relaxed));
    }

    pub fn refund(&self, cost: Counts) {
        self.parts(cost).for_each(|(taken, cost)| _ = taken.fetch_sub(cost, Relaxed));
    }

    fn parts(&self, cost: Counts) -> impl Iterator<Item = (&AtomicU64, u64)> {
        self.taken.iter().zip(cost.each()).filter(|part| part.1 > 0)
    }
}
