//! The region that holds intermediate images.

use super::Refusal;
use crate::pool::{Footprint, Pool, Range, Slot};

pub(in crate::stream::engine) struct Temporary {
    pub(super) pool: Pool<()>,
    /// In this step a change has been refused, so those behind it must not keep the region busy.
    is_awaited: bool,
    /// It is being emptied, for another to take its place.
    pub is_closing: bool,
}

impl Temporary {
    pub(super) fn new(region: Option<Range>) -> Self {
        Self { pool: Pool::new(region.as_slice()), is_awaited: false, is_closing: false }
    }

    pub fn pool(&self) -> &Pool<()> {
        &self.pool
    }

    /// An elastic pool may have none.
    pub fn region(&self) -> Option<Range> {
        self.pool.regions().next()
    }

    pub fn could_hold(&self, needs: Footprint) -> bool {
        self.region().is_some_and(|region| region.lowest(needs).is_some())
    }

    pub(super) fn begin_step(&mut self) {
        self.is_awaited = false;
    }

    pub(super) fn allocate(&mut self, needs: Footprint) -> Result<Slot, Refusal> {
        let slot = (!self.is_awaited && !self.is_closing).then(|| self.pool.allocate(needs, ())).flatten();
        self.is_awaited |= slot.is_none();
        slot.ok_or(Refusal::TemporaryIsBusy)
    }
}
