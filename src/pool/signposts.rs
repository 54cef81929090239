//! Where some of the pool's nodes once began, so that finding an address is a short walk.
//!
//! Keeping an exact index would slow every allocation. These go stale, and are set again once walks have grown long.

use super::Address;

const SPACING: usize = 16;

#[derive(Default)]
pub(super) struct Signposts {
    posts: Vec<(Address, u32)>,
    /// The steps that fresh ones would have saved.
    detours: usize,
}

impl Signposts {
    /// The nodes that began at or below `address`, nearest first.
    pub fn below(&self, address: Address) -> impl Iterator<Item = (Address, u32)> {
        self.posts[..self.posts.partition_point(|post| post.0 <= address)].iter().rev().copied()
    }

    /// True if the walks so far have cost as much as setting new ones for `nodes` would.
    pub fn note_walk(&mut self, steps: usize, nodes: usize) -> bool {
        self.detours += steps.saturating_sub(SPACING);
        self.detours > nodes
    }

    /// `nodes` are in address order.
    pub fn along(nodes: impl Iterator<Item = (Address, u32)>) -> Self {
        Self { posts: nodes.step_by(SPACING).collect(), detours: 0 }
    }
}
