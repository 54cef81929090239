//! Finds the chunks of other loads that lie so near to one in its pack that a single read is cheaper.

use crate::Bytes;
use crate::plan::Urgency;
use crate::source::Extent;

/// Reading this much for nothing costs about as much as one more read.
const LARGEST_GAP: Bytes = Bytes::kib(16);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Neighbour {
    /// Only those of one pack and one urgency share a read.
    pub kind: (usize, Urgency),
    pub stored: Extent,
    pub load: usize,
    /// It needs no decoding.
    pub is_plain: bool,
}

pub(super) struct Neighbours(Vec<Neighbour>);

impl Neighbours {
    pub fn new(mut chunks: Vec<Neighbour>) -> Self {
        chunks.sort_unstable_by_key(|chunk| (chunk.kind, chunk.stored.offset, chunk.load));
        Self(chunks)
    }

    /// Takes out `own`, and those that a read of up to `size` can bring with it. In the order of the pack.
    pub fn take(&mut self, own: Neighbour, size: Bytes) -> Vec<Neighbour> {
        let place = self
            .0
            .binary_search_by_key(&(own.kind, own.stored.offset, own.load), |it| (it.kind, it.stored.offset, it.load));
        let Ok(place) = place else { return vec![own] };
        let (mut start, mut end) = (own.stored.offset, own.stored.end());
        let mut joins = |next: &&Neighbour| {
            let (from, to) = (start.min(next.stored.offset), end.max(next.stored.end()));
            let gap = (to - from).saturating_sub(end - start + next.stored.len);
            let joins = next.kind == own.kind && gap <= LARGEST_GAP.0 && to - from <= size.0;
            (start, end) = if joins { (from, to) } else { (start, end) };
            joins
        };
        let after = self.0[place + 1..].iter().take_while(&mut joins).count();
        let before = self.0[..place].iter().rev().take_while(&mut joins).count();
        self.0.drain(place - before..=place + after).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_takes_those_on_both_sides_up_to_a_gap_another_pack_or_its_size() {
        let chunk = |pack, kib: u64| Neighbour {
            kind: (pack, Urgency::Tail),
            stored: Extent { offset: kib << 10, len: 4096 },
            load: kib as usize,
            is_plain: false,
        };
        let of_first = [0, 30, 40, 44, 60, 76, 92].map(|kib| chunk(1, kib));
        let mut neighbours = Neighbours::new([&of_first[..], &[chunk(2, 96)]].concat());
        let mut take =
            |kib, size| Vec::from_iter(neighbours.take(chunk(1, kib), Bytes::kib(size)).iter().map(|it| it.load));
        assert_eq!([take(40, 50), take(92, 500), take(0, 500)], [vec![30, 40, 44, 60, 76], vec![92], vec![0]]);
    }
}
