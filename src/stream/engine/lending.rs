//! The engine's steps for a renderer that borrows its images. The rules are in `residency::holds`.

use std::sync::Arc;

use super::Engine;
use crate::stream::loans::Returns;

impl Engine {
    pub(in crate::stream) fn lend_images(&mut self, returns: Arc<Returns>) {
        self.residency.lock().lend_images(returns, &self.backend.capabilities().regions);
        self.publish_stats();
    }

    pub(super) fn review_loans(&mut self) {
        let review = self.residency.lock().review_loans(self.cadence.is_blocking);
        if !review.pinned.is_empty() {
            let is_pinned = |claim| review.pinned.iter().any(|range| range.overlaps(claim));
            self.abandon_defrags(|_, defrag| defrag.claims().any(is_pinned));
        }
        self.cadence.has_unplanned |= review.has_unpinned || !review.pinned.is_empty();
    }
}
