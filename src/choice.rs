//! The paths that a streamer took on this machine.

use serde::Serialize;

/// One path that a streamer took, and why. [`Streamer::choices`](crate::Streamer::choices) lists them.
///
/// The topics are stable, and so are the paths of `staging`: `imported` and `mapped`. The rest is for people to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Choice {
    /// `queue`, `memory_type`, `swizzles`, `staging`, `reader` or `direct_io`. More may be added.
    pub topic: &'static str,
    /// The path taken.
    pub chosen: String,
    /// Why it was taken.
    pub reason: String,
}

impl Choice {
    pub(crate) fn new(topic: &'static str, chosen: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { topic, chosen: chosen.into(), reason: reason.into() }
    }
}

impl std::fmt::Display for Choice {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {} ({})", self.topic, self.chosen, self.reason)
    }
}
