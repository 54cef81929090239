//! The pool's allocator. It knows offsets only: it allocates, resizes in place, and plans the moves that defragment.
//!
//! Ranges are nodes in a list in address order. Free ones are also in bins by size, eight to each power of two,
//! so that a near-best fit is found in constant time.
#![forbid(unsafe_code)]

mod draft;
mod range;
mod signposts;
#[cfg(test)]
mod tests;
mod windows;

pub(crate) use range::{Address, Footprint, Range};
pub(crate) use windows::{Cascades, Occupant, Scope, WindowPlan};

use signposts::Signposts;

use crate::units::Bytes;

const NONE: u32 = u32::MAX;
const BIN_COUNT: usize = 320;
/// Allocations under this size go to the high end of a hole. That keeps the many small, finely aligned images
/// together, and out from between the large ones.
const SMALL: Bytes = Bytes::kib(64);

/// An allocated range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

#[derive(Clone, Copy)]
struct Node<T> {
    range: Range,
    /// `None` when free.
    owner: Option<T>,
    below: u32,
    above: u32,
    bin_previous: u32,
    bin_next: u32,
}

/// Sub-allocates some disjoint regions. `T` says who owns each allocation.
pub(crate) struct Pool<T> {
    nodes: Vec<Node<T>>,
    spare_nodes: Vec<u32>,
    /// In address order, each with its lowest node.
    regions: Vec<(Range, u32)>,
    bins: [u32; BIN_COUNT],
    filled_bins: [u64; BIN_COUNT / 64],
    /// Ranges that are promised to a defragmentation, in address order. Nothing else is placed in them.
    claims: Vec<Range>,
    signposts: Signposts,
    capacity: Bytes,
    used: Bytes,
}

fn bin_of(size: Bytes) -> usize {
    let exponent = (size.0 | 8).ilog2();
    ((exponent - 3) * 8) as usize + (size.0 >> (exponent - 3)) as usize
}

impl<T: Copy> Pool<T> {
    pub fn new(regions: &[Range]) -> Self {
        let mut pool = Self {
            nodes: Vec::new(),
            spare_nodes: Vec::new(),
            regions: Vec::new(),
            bins: [NONE; BIN_COUNT],
            filled_bins: [0; BIN_COUNT / 64],
            claims: Vec::new(),
            signposts: Signposts::default(),
            capacity: Bytes::ZERO,
            used: Bytes::ZERO,
        };
        regions.iter().for_each(|&region| pool.add_region(region));
        pool
    }

    pub fn add_region(&mut self, region: Range) {
        // An empty node that no bin holds heads each region, so that every real node has one below it.
        let head = self.new_node(Range { size: Bytes::ZERO, ..region }, NONE, NONE);
        self.regions.insert(self.regions.partition_point(|known| known.0.start < region.start), (region, head));
        self.add_hole(region, head, NONE);
        self.capacity += region.size;
    }

    pub fn remove_region(&mut self, region: Range) {
        assert!(self.is_vacant(region), "a region is removed while it is in use");
        let (_, head) = self.regions.remove(self.regions.partition_point(|known| known.0.start < region.start));
        let hole = self.node(head).above;
        self.unbin(hole);
        self.spare(head);
        self.spare(hole);
        self.capacity -= region.size;
    }

    pub fn regions(&self) -> impl Iterator<Item = Range> {
        self.regions.iter().map(|region| region.0)
    }

    pub fn is_vacant(&self, region: Range) -> bool {
        self.ranges_in(region).next().is_some_and(|(range, owner)| owner.is_none() && range == region)
    }

    pub fn capacity(&self) -> Bytes {
        self.capacity
    }

    pub fn used(&self) -> Bytes {
        self.used
    }

    pub fn range(&self, slot: Slot) -> Range {
        self.node(slot.0).range
    }

    pub fn set_owner(&mut self, slot: Slot, owner: T) {
        self.node_mut(slot.0).owner = Some(owner);
    }

    pub fn largest_hole(&self) -> Bytes {
        let top = self.bins.iter().rev().find(|&&head| head != NONE);
        let holes = std::iter::successors(top.copied(), |&index| link(self.node(index).bin_next));
        holes.map(|index| self.node(index).range.size).max().unwrap_or_default()
    }

    /// Every range in address order, with its owner if it has one.
    pub fn ranges(&self) -> impl Iterator<Item = (Range, Option<T>)> {
        self.regions.iter().flat_map(|region| self.ranges_above(region.1))
    }

    pub fn ranges_in(&self, region: Range) -> impl Iterator<Item = (Range, Option<T>)> {
        self.regions.iter().find(|known| known.0 == region).into_iter().flat_map(|region| self.ranges_above(region.1))
    }

    /// How many ranges it has, with the holes.
    pub fn range_count(&self) -> usize {
        self.nodes.len() - self.spare_nodes.len() - self.regions.len()
    }

    /// As [`Self::ranges`], but only `own`, the largest `holes`, and as many `neighbours` on each side of those.
    fn ranges_near_holes(&self, own: Option<Slot>, holes: usize, neighbours: usize) -> Vec<(Range, Option<T>)> {
        let in_bin = |&head: &u32| std::iter::successors(link(head), |&index| link(self.node(index).bin_next));
        let centres = self.bins.iter().rev().flat_map(in_bin).take(holes).chain(own.map(|slot| slot.0));
        let around = |centre: u32| {
            let below = std::iter::successors(Some(centre), |&index| link(self.node(index).below));
            below.take(neighbours + 1).chain(self.nodes_from(centre).skip(1).take(neighbours))
        };
        let nodes = centres.flat_map(around).map(|index| self.node(index)).filter(|it| it.range.size > Bytes::ZERO);
        let mut ranges: Vec<_> = nodes.map(|node| (node.range, node.owner)).collect();
        ranges.sort_unstable_by_key(|it| it.0.start);
        ranges.dedup_by_key(|it| it.0.start);
        ranges
    }

    fn ranges_above(&self, head: u32) -> impl Iterator<Item = (Range, Option<T>)> {
        self.nodes_from(head).skip(1).map(|index| (self.node(index).range, self.node(index).owner))
    }

    /// Takes the best-fitting hole.
    #[inline]
    pub fn allocate(&mut self, footprint: Footprint, owner: T) -> Option<Slot> {
        let (hole, range) = self.find_hole(footprint.size, |hole| {
            self.unclaimed(
                hole,
                |part| if footprint.size < SMALL { part.highest(footprint) } else { part.lowest(footprint) },
            )
        })?;
        Some(self.carve(hole, range, owner))
    }

    /// Takes either end of the best-fitting hole that has one that `suits`.
    pub fn allocate_where(&mut self, footprint: Footprint, owner: T, suits: impl Fn(Range) -> bool) -> Option<Slot> {
        let ends = |part: Range| [part.lowest(footprint), part.highest(footprint)].into_iter().flatten();
        let (hole, range) =
            self.find_hole(footprint.size, |hole| self.unclaimed(hole, |part| ends(part).find(|&end| suits(end))))?;
        Some(self.carve(hole, range, owner))
    }

    /// Takes exactly `range`, claimed or not, if all of it is free.
    pub fn allocate_at(&mut self, range: Range, owner: T) -> Option<Slot> {
        let hole =
            self.node_at(range).filter(|&index| self.is_hole(index) && self.node(index).range.contains(range))?;
        Some(self.carve(hole, range, owner))
    }

    /// The node that `range` starts in.
    fn node_at(&mut self, range: Range) -> Option<u32> {
        let &(region, head) = self.regions.iter().find(|region| region.0.contains(range))?;
        let stands = |&(start, index): &(Address, u32)| {
            self.node(index).range.start == start && self.node(index).range.size > Bytes::ZERO
        };
        let post = self.signposts.below(range.start).take_while(|post| post.0 >= region.start).find(stands);
        let mut walk = self.nodes_from(post.map_or(head, |post| post.1)).enumerate();
        let (steps, found) = walk.find(|&(_, index)| self.node(index).range.end() > range.start)?;
        drop(walk);
        if self.signposts.note_walk(steps, self.nodes.len()) {
            let nodes = self.regions.iter().flat_map(|region| self.nodes_from(region.1).skip(1));
            self.signposts = Signposts::along(nodes.map(|index| (self.node(index).range.start, index)));
        }
        Some(found)
    }

    fn nodes_from(&self, first: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(first), |&index| link(self.node(index).above))
    }

    /// It becomes empty, so that no signpost takes it for a range.
    #[inline]
    fn spare(&mut self, index: u32) {
        self.node_mut(index).range.size = Bytes::ZERO;
        self.spare_nodes.push(index);
    }

    #[inline]
    pub fn free(&mut self, slot: Slot) {
        let Node { range, below, above, .. } = *self.node(slot.0);
        self.used -= range.size;
        self.spare(slot.0);
        self.add_hole(range, below, above);
    }

    /// Where `slot` could be resized to in place, so that what stays free next to it is as whole as possible.
    pub fn room_around(&self, slot: Slot, footprint: Footprint) -> Option<Range> {
        let (own, reach) = (self.range(slot), self.reach(slot));
        if reach.size < footprint.size {
            return None;
        }
        let more_free_above = reach.end() - own.end() >= own.start - reach.start;
        self.unclaimed(reach, |part| {
            // Slide to the nearer end, unless that would leave the old range altogether.
            let slid = if more_free_above { part.lowest(footprint) } else { part.highest(footprint) }?;
            let trimmed = || if more_free_above { own.lowest(footprint) } else { own.highest(footprint) };
            Some(slid).filter(|slid| slid.overlaps(own)).or_else(|| trimmed().filter(|&range| part.contains(range)))
        })
    }

    /// Extends `slot` over `range` as well, claimed or not. False, and nothing changes, if that is not free.
    pub fn cover(&mut self, slot: Slot, range: Range) -> bool {
        let fits = self.reach(slot).contains(range);
        if fits {
            self.resize(slot, self.range(slot).hull(range));
        }
        fits
    }

    /// Makes `slot` exactly `range`, which lies in it and the holes beside it.
    pub fn resize(&mut self, slot: Slot, range: Range) {
        let old = self.range(slot);
        let (mut below, mut above) = (self.node(slot.0).below, self.node(slot.0).above);
        let reach = self.absorb_holes(old, &mut below, &mut above);
        assert!(reach.contains(range), "a resize reaches into another allocation");
        self.used = self.used - old.size + range.size;
        self.place(slot.0, range, reach, below, above);
    }

    pub fn claim(&mut self, range: Range) {
        let index = self.claims.partition_point(|claim| claim.start < range.start);
        self.claims.insert(index, range);
    }

    pub fn unclaim(&mut self, range: Range) {
        if let Ok(index) = self.claims.binary_search_by_key(&range.start, |claim| claim.start) {
            self.claims.remove(index);
        }
    }

    /// The first answer that `fit` gives for a part of `range` that no claim touches.
    #[inline]
    fn unclaimed(&self, range: Range, fit: impl Fn(Range) -> Option<Range>) -> Option<Range> {
        let mut start = range.start;
        let first = self.claims.partition_point(|claim| claim.end() <= start);
        for claim in self.claims[first..].iter().take_while(|claim| claim.start < range.end()) {
            if let found @ Some(_) = fit(Range::between(start, claim.start.max(start))) {
                return found;
            }
            start = claim.end().min(range.end());
        }
        fit(Range::between(start, range.end()))
    }

    /// The slot's range with the holes on either side.
    fn reach(&self, slot: Slot) -> Range {
        let Node { range, below, above, .. } = *self.node(slot.0);
        [below, above].into_iter().filter(|&i| self.is_hole(i)).fold(range, |all, i| all.hull(self.node(i).range))
    }

    #[inline]
    fn find_hole(&self, size: Bytes, fit: impl Fn(Range) -> Option<Range>) -> Option<(u32, Range)> {
        let mut bin = bin_of(size);
        loop {
            bin = self.next_filled_bin(bin)?;
            let mut index = self.bins[bin];
            while index != NONE {
                let node = self.node(index);
                if let Some(range) = (node.range.size >= size).then(|| fit(node.range)).flatten() {
                    return Some((index, range));
                }
                index = node.bin_next;
            }
            bin += 1;
        }
    }

    #[inline]
    fn next_filled_bin(&self, from: usize) -> Option<usize> {
        let mut word = from / 64;
        let mut bits = self.filled_bins.get(word)? & (u64::MAX << (from % 64));
        while bits == 0 {
            word += 1;
            bits = *self.filled_bins.get(word)?;
        }
        Some(word * 64 + bits.trailing_zeros() as usize)
    }

    #[inline]
    fn carve(&mut self, hole: u32, range: Range, owner: T) -> Slot {
        self.unbin(hole);
        let Node { range: whole, below, above, .. } = *self.node(hole);
        self.node_mut(hole).owner = Some(owner);
        self.used += range.size;
        self.place(hole, range, whole, below, above);
        Slot(hole)
    }

    /// Puts node `index` at `range` between `below` and `above`, and makes holes of the rest of `whole`.
    #[inline]
    fn place(&mut self, index: u32, range: Range, whole: Range, below: u32, above: u32) {
        self.node_mut(index).range = range;
        self.join(below, index);
        self.join(index, above);
        if range.start > whole.start {
            self.link_hole(Range::between(whole.start, range.start), below, index);
        }
        if range.end() < whole.end() {
            self.link_hole(Range::between(range.end(), whole.end()), index, above);
        }
    }

    #[inline]
    fn add_hole(&mut self, range: Range, mut below: u32, mut above: u32) {
        let range = self.absorb_holes(range, &mut below, &mut above);
        self.link_hole(range, below, above);
    }

    /// Removes the holes beside `range`, and gives the three as one.
    #[inline]
    fn absorb_holes(&mut self, mut range: Range, below: &mut u32, above: &mut u32) -> Range {
        for (side, is_below) in [(below, true), (above, false)] {
            if self.is_hole(*side) {
                let hole = *self.node(*side);
                self.unbin(*side);
                self.spare(*side);
                range = range.hull(hole.range);
                *side = if is_below { hole.below } else { hole.above };
            }
        }
        range
    }

    #[inline]
    fn link_hole(&mut self, range: Range, below: u32, above: u32) {
        let index = self.new_node(range, below, above);
        self.join(below, index);
        self.join(index, above);
        let bin = bin_of(range.size);
        let next = std::mem::replace(&mut self.bins[bin], index);
        self.filled_bins[bin / 64] |= 1 << (bin % 64);
        self.node_mut(index).bin_next = next;
        if next != NONE {
            self.node_mut(next).bin_previous = index;
        }
    }

    #[inline]
    fn unbin(&mut self, index: u32) {
        let Node { range, bin_previous, bin_next, .. } = *self.node(index);
        if bin_next != NONE {
            self.node_mut(bin_next).bin_previous = bin_previous;
        }
        if bin_previous != NONE {
            self.node_mut(bin_previous).bin_next = bin_next;
        } else {
            let bin = bin_of(range.size);
            self.bins[bin] = bin_next;
            self.filled_bins[bin / 64] &= !(u64::from(bin_next == NONE) << (bin % 64));
        }
    }

    #[inline]
    fn new_node(&mut self, range: Range, below: u32, above: u32) -> u32 {
        let node = Node { range, owner: None, below, above, bin_previous: NONE, bin_next: NONE };
        if let Some(index) = self.spare_nodes.pop() {
            *self.node_mut(index) = node;
            return index;
        }
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }

    #[inline]
    fn join(&mut self, below: u32, above: u32) {
        self.node_mut(below).above = above;
        if above != NONE {
            self.node_mut(above).below = below;
        }
    }

    #[inline]
    fn is_hole(&self, index: u32) -> bool {
        self.nodes.get(index as usize).is_some_and(|node| node.owner.is_none() && node.below != NONE)
    }

    /// Recounts its totals and its bins.
    #[cfg(test)]
    pub fn validate(&self) {
        let bytes = |is_used| self.ranges().filter(|it| it.1.is_some() == is_used).map(|it| it.0.size).sum::<Bytes>();
        assert_eq!((bytes(true), bytes(true) + bytes(false)), (self.used, self.capacity));
        assert_eq!(self.ranges().count(), self.range_count());
        let in_bin = |&head: &u32| std::iter::successors(link(head), |&index| link(self.node(index).bin_next));
        assert_eq!(
            self.bins.iter().flat_map(in_bin).map(|index| self.node(index).range.size).sum::<Bytes>(),
            bytes(false)
        );
    }

    #[cfg(test)]
    pub fn claims(&self) -> &[Range] {
        &self.claims
    }

    fn node(&self, index: u32) -> &Node<T> {
        &self.nodes[index as usize]
    }

    fn node_mut(&mut self, index: u32) -> &mut Node<T> {
        &mut self.nodes[index as usize]
    }
}

fn link(index: u32) -> Option<u32> {
    (index != NONE).then_some(index)
}
