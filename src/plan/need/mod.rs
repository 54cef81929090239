//! The sources of need. Each says which levels of one texture it claims, and for when.

pub(super) mod claim;
pub(super) mod clamps;
pub(super) mod feedback;
pub(super) mod rendered;
pub(super) mod uses;
