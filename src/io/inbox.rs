//! The reads that wait for a place in the kernel's queue.

use std::collections::VecDeque;

use super::FileRead;

#[derive(Default)]
pub(super) struct Inbox {
    urgent: VecDeque<FileRead>,
    other: VecDeque<FileRead>,
    pub closed: bool,
}

impl Inbox {
    pub fn push(&mut self, read: FileRead) {
        if read.urgent { &mut self.urgent } else { &mut self.other }.push_back(read);
    }

    pub fn pop(&mut self) -> Option<FileRead> {
        self.urgent.pop_front().or_else(|| self.other.pop_front())
    }

    /// Discards the reads.
    pub fn close(&mut self) {
        *self = Self { closed: true, ..Self::default() };
    }
}
