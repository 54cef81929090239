//! Lists that carry many moves to the engine as one command, and come back empty.

use crossbeam_queue::ArrayQueue;

use crate::{Bounds, UseId};

pub(in crate::stream) const MOVES_AT_ONCE: usize = 1024;
/// Fewer are not worth a list.
const FEWEST_MOVES: usize = 32;
const LISTS: usize = 4;

pub(in crate::stream) type Move = (UseId, Bounds);

/// Those that are not on their way. None is ever added, so moves do not allocate, and what waits stays bounded.
pub(in crate::stream) struct MoveLists(ArrayQueue<Vec<Move>>);

impl Default for MoveLists {
    fn default() -> Self {
        let lists = Self(ArrayQueue::new(LISTS));
        (0..LISTS).for_each(|_| lists.give_back(Vec::with_capacity(MOVES_AT_ONCE)));
        lists
    }
}

impl MoveLists {
    /// `None` if they have to be sent one by one.
    pub fn fill(&self, moves: &[Move]) -> Option<Vec<Move>> {
        let mut list = (FEWEST_MOVES..=MOVES_AT_ONCE).contains(&moves.len()).then(|| self.0.pop())??;
        list.extend_from_slice(moves);
        Some(list)
    }

    pub fn give_back(&self, mut list: Vec<Move>) {
        list.clear();
        let _ = self.0.push(list);
    }
}
