//! The ranges that the caller has asked for, and the answers that it waits on.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use crate::handle::Key;
use crate::pool::{Footprint, Slot};
use crate::{Bytes, Error, MemoryRange, Result};

pub(in crate::stream) type Answer = Arc<OnceLock<Result<MemoryRange>>>;

struct Reserved {
    needs: Footprint,
    slot: Option<Slot>,
    answer: Answer,
}

#[derive(Default)]
pub(super) struct Reservations {
    all: BTreeMap<Key, Reserved>,
    /// Those that have a range, and have not been told of it.
    unanswered: Vec<Key>,
    /// Pending ones too.
    bytes: Bytes,
}

impl Reservations {
    pub fn bytes(&self) -> Bytes {
        self.bytes
    }

    #[cfg(test)]
    pub fn validate(&self) {
        assert_eq!(self.bytes, self.all.values().map(|reserved| reserved.needs.size).sum());
    }

    pub fn add(&mut self, key: Key, needs: Footprint, answer: Answer) {
        self.bytes += needs.size;
        self.all.insert(key, Reserved { needs, slot: None, answer });
    }

    /// What it needs, if it has no range yet.
    pub fn lack(&self, key: Key) -> Option<Footprint> {
        self.all.get(&key).filter(|reserved| reserved.slot.is_none()).map(|reserved| reserved.needs)
    }

    pub fn place(&mut self, key: Key, slot: Slot) {
        if let Some(reserved) = self.all.get_mut(&key) {
            reserved.slot = Some(slot);
            self.unanswered.push(key);
        }
    }

    /// Answers those whose range `if_ready` gives.
    pub fn answer(&mut self, if_ready: impl Fn(Slot) -> Option<MemoryRange>) {
        self.unanswered.retain(|key| {
            let Some(Reserved { slot: Some(slot), answer, .. }) = self.all.get(key) else { return false };
            if_ready(*slot).map(|range| answer.set(Ok(range))).is_none()
        });
    }

    pub fn refuse(&mut self, key: Key) {
        if let Some(Reserved { needs, answer, .. }) = self.take(key) {
            let _ = answer.set(Err(Error::OutOfMemory(needs.size)));
        }
    }

    /// Gives its range, if it has one.
    pub fn remove(&mut self, key: Key) -> Option<Slot> {
        self.take(key)?.slot
    }

    fn take(&mut self, key: Key) -> Option<Reserved> {
        self.all.remove(&key).inspect(|reserved| self.bytes -= reserved.needs.size)
    }
}
