//! A queue from any number of threads to the engine, which keeps each thread's order and takes no lock.

use crossbeam_queue::{ArrayQueue, SegQueue};

/// This many wait without allocating.
pub(in crate::stream) const WARM_COMMANDS: usize = 8192;
/// The bound, outside the fixed mode.
pub(in crate::stream) const MOST_COMMANDS: usize = 1 << 20;

pub(in crate::stream) struct Inbox<T> {
    ring: ArrayQueue<T>,
    /// While this holds anything, all that is new goes here too.
    overflow: SegQueue<T>,
    most: usize,
}

impl<T> Inbox<T> {
    /// A [`World`](crate::World) call that finds `most` waiting applies them itself.
    pub fn new(most: usize) -> Self {
        Self { ring: ArrayQueue::new(WARM_COMMANDS), overflow: SegQueue::new(), most }
    }

    pub fn heap_bytes(&self) -> usize {
        (WARM_COMMANDS + self.overflow.len()) * (size_of::<T>() + size_of::<usize>())
    }

    pub fn push(&self, item: T) {
        let refused = if self.overflow.is_empty() { self.ring.push(item).err() } else { Some(item) };
        refused.into_iter().for_each(|item| self.overflow.push(item));
    }

    /// The engine should be woken even if no frame comes.
    pub fn is_filling_up(&self) -> bool {
        self.ring.len() >= WARM_COMMANDS / 2 || !self.overflow.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.overflow.len() >= self.most - WARM_COMMANDS
    }

    /// What waits now, oldest first. One thread at a time may do this.
    pub fn drain(&self) -> impl Iterator<Item = T> {
        // In this order, so that whatever came before a counted item of the overflow is counted in the ring.
        let overflowed = self.overflow.len();
        let in_ring = self.ring.len();
        (0..in_ring).map_while(|_| self.ring.pop()).chain((0..overflowed).map_while(|_| self.overflow.pop()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_threads_items_keep_their_order_through_overflows() {
        const EACH: usize = 20 * WARM_COMMANDS;
        let inbox = Inbox::new(MOST_COMMANDS);
        std::thread::scope(|scope| {
            for thread in 0..3 {
                let inbox = &inbox;
                scope.spawn(move || (0..EACH).for_each(|number| inbox.push((thread, number))));
            }
            let mut next = [0; 3];
            while next != [EACH; 3] {
                for (thread, number) in inbox.drain() {
                    assert_eq!(number, next[thread]);
                    next[thread] += 1;
                }
            }
        });
    }

    #[test]
    fn it_is_full_at_its_bound() {
        let inbox = Inbox::new(MOST_COMMANDS);
        (1..MOST_COMMANDS).for_each(|_| inbox.push(()));
        assert!(!inbox.is_full());
        inbox.push(());
        assert!(inbox.is_full());
        assert_eq!((inbox.drain().count(), inbox.is_full()), (MOST_COMMANDS, false));
    }
}
