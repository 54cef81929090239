//! The reads that wait for a place in the kernel's queue.

use std::collections::VecDeque;

use super::file::FileRead;

#[derive(Default)]
pub(super) struct Inbox {
    urgent: VecDeque<FileRead>,
    other: VecDeque<FileRead>,
    pub closed: bool,
}

impl Inbox {
    pub fn push(&mut self, read: FileRead) {
        if read.read.is_urgent() { &mut self.urgent } else { &mut self.other }.push_back(read);
    }

    pub fn pop(&mut self) -> Option<FileRead> {
        self.urgent.pop_front().or_else(|| self.other.pop_front())
    }

    /// False if it is not here.
    pub fn remove(&mut self, token: usize) -> bool {
        let remove = |reads: &mut VecDeque<FileRead>| reads.remove(reads.iter().position(|it| it.read.token == token)?);
        remove(&mut self.urgent).or_else(|| remove(&mut self.other)).is_some()
    }

    /// Discards the reads.
    pub fn close(&mut self) {
        *self = Self { closed: true, ..Self::default() };
    }
}
