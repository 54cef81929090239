//! Uses in leaves of near neighbours with like texel factors, so that a scan can skip a leaf at a time.
//!
//! Each leaf owns a range of keys. A key is a class of texel factors and then a position along a Z curve, in units of
//! that class, so the world's own unit does not matter. Uses that move have leaves with no keys, which are never skipped.

use std::collections::BTreeMap;

use super::columns::UseSet;
use super::motion::UseMotion;
use super::stretch::Ratios;
use super::{Bounds, Use, Vector, Visibility, center_and_half};
use crate::TextureId;
use crate::handle::grown;
use crate::plan::tuning::Seconds;

const LEAF_SIZE: usize = 512;
/// A leaf's columns grow by this many uses at a time, so that little of them is spare.
const GROWTH: usize = 16;
/// Where leaves have fewer uses than this on average, neighbours are merged.
const SPARSE: usize = 64;
const VACANT: u32 = u32::MAX;

/// What bounds all the uses of a leaf. It shrinks only when the leaf is split.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub bounds: Bounds,
    pub texel_factor: f32,
    pub has_player: bool,
    /// One of them was reported visible, so it needs no frustum to be seen.
    pub has_reported: bool,
    pub moves: bool,
}

impl Summary {
    fn empty(moves: bool) -> Self {
        let bounds = Bounds { min: [f32::MAX; 3], max: [f32::MIN; 3] };
        Self { bounds, texel_factor: 0.0, has_player: false, has_reported: false, moves }
    }

    fn include(&mut self, (place, visibility): &(Use, Visibility)) {
        for axis in 0..3 {
            self.bounds.min[axis] = self.bounds.min[axis].min(place.bounds.min[axis]);
            self.bounds.max[axis] = self.bounds.max[axis].max(place.bounds.max[axis]);
        }
        self.texel_factor = self.texel_factor.max(place.texel_factor * place.distance_multiplier);
        self.has_player |= place.player;
        self.has_reported |= *visibility == Visibility::Visible;
    }
}

#[derive(Default)]
struct Leaf {
    uses: UseSet,
    /// Each use's number.
    numbers: Vec<u32>,
    /// Each use's, in a leaf of those that move.
    motions: Vec<UseMotion>,
    first_key: Option<u128>,
}

/// Uses by number. A number keeps its use however the leaves change.
#[derive(Default)]
pub(crate) struct UseIndex {
    leaves: Vec<Leaf>,
    summaries: Vec<Summary>,
    by_first_key: BTreeMap<u128, usize>,
    /// The leaves for uses that move, which have had room since they were last full.
    roomy: Vec<usize>,
    /// By number: its leaf times `LEAF_SIZE`, plus its row.
    spots: Vec<u32>,
    /// How far the origin has been shifted. Keys stay as they were.
    origin: [f64; 3],
    has_empty_leaves: bool,
    count: usize,
}

/// Puts two zeros after each bit.
fn spread(value: u32) -> u128 {
    let half = |value: u32| {
        let steps = [(16, 0xFF00_00FF), (8, 0xF0_0F00_F00F), (4, 0x0C30_C30C_30C3), (2, 0x2492_4924_9249)];
        steps.into_iter().fold(u64::from(value), |bits, (by, mask)| (bits | bits << by) & mask)
    };
    u128::from(half(value & 0xFFFF)) | u128::from(half(value >> 16)) << 48
}

impl UseIndex {
    /// One past the highest number that has had a use.
    pub fn len(&self) -> usize {
        self.spots.len()
    }

    pub fn reserve(&mut self, count: usize) {
        self.spots.reserve_exact(count);
    }

    pub fn summaries(&self) -> &[Summary] {
        &self.summaries
    }

    pub fn leaf(&self, leaf: usize) -> &UseSet {
        &self.leaves[leaf].uses
    }

    pub fn motions(&self, leaf: usize) -> &[UseMotion] {
        &self.leaves[leaf].motions
    }

    /// Measures the dynamic uses' speeds. Says whether any has changed, and whether any use is going somewhere.
    pub fn sample_motions(&mut self, elapsed: Seconds) -> [bool; 2] {
        let (mut has_changed, mut is_moving) = (false, false);
        for Leaf { uses, motions, .. } in &mut self.leaves {
            for (row, motion) in motions.iter_mut().enumerate() {
                let before = motion.velocity();
                motion.sample(uses.center(row), elapsed);
                has_changed |= motion.velocity() != before;
                is_moving |= motion.velocity().is_some_and(|velocity| velocity != [0.0; 3]);
            }
        }
        [has_changed, is_moving]
    }

    /// Its leaf and its row.
    pub fn spot(&self, number: usize) -> Option<(usize, usize)> {
        let spot = *self.spots.get(number).filter(|&&spot| spot != VACANT)? as usize;
        Some((spot / LEAF_SIZE, spot % LEAF_SIZE))
    }

    pub fn get(&self, number: usize) -> Option<Use> {
        self.spot(number).map(|(leaf, row)| self.leaves[leaf].uses.get(row).0)
    }

    /// About what it holds, without a visit to each leaf.
    pub fn heap_bytes(&self) -> usize {
        let rows = self.count + self.leaves.len() * GROWTH / 2;
        let leaves = self.leaves.capacity() * (size_of::<Leaf>() + size_of::<Summary>());
        rows * (UseSet::ROW_SIZE + size_of::<u32>()) + size_of_val(&self.spots[..]) + leaves
    }

    /// In no order.
    pub fn all(&self) -> impl Iterator<Item = (usize, Use, Visibility)> {
        self.leaves.iter().flat_map(|leaf| {
            let numbered = leaf.numbers.iter().enumerate();
            numbered
                .map(|(row, &number)| (number as usize, leaf.uses.get(row)))
                .map(|(n, (place, seen))| (n, place, seen))
        })
    }

    /// Those whose texture is `wanted`.
    pub fn numbers_of(&self, mut wanted: impl FnMut(TextureId) -> bool) -> Vec<usize> {
        let rows = self.leaves.iter().flat_map(|leaf| (0..leaf.uses.len()).map(move |row| (leaf, row)));
        rows.filter(|(leaf, row)| wanted(leaf.uses.texture(*row)))
            .map(|(leaf, row)| leaf.numbers[row] as usize)
            .collect()
    }

    /// Multiplies each use's factor by what `change` gives for it. That moves uses, so no scan may be under way.
    pub fn rescale(&mut self, change: impl Fn(TextureId, Ratios) -> f32) {
        let rows = self.leaves.iter().flat_map(|leaf| (0..leaf.uses.len()).map(move |row| (leaf, row)));
        let changes =
            rows.map(|(leaf, row)| (leaf.numbers[row] as usize, change(leaf.uses.texture(row), leaf.uses.ratios(row))));
        for (number, by) in Vec::from_iter(changes.filter(|&(_, by)| by != 1.0)) {
            if let Some((place, visibility)) = self.remove(number) {
                self.insert(number, (Use { texel_factor: place.texel_factor * by, ..place }, visibility));
            }
        }
    }

    /// With `None` it only takes note of the number.
    pub fn put(&mut self, number: usize, place: Option<&Use>) {
        self.remove(number);
        if number >= self.spots.capacity() {
            self.spots.reserve_exact(number + number / 8 + 64 - self.spots.len());
        }
        self.spots.resize(self.spots.len().max(number + 1), VACANT);
        place.into_iter().for_each(|place| self.insert(number, (*place, Visibility::Frustum)));
    }

    pub fn remove(&mut self, number: usize) -> Option<(Use, Visibility)> {
        let (index, row) = self.spot(number)?;
        let leaf = &mut self.leaves[index];
        if leaf.first_key.is_none() && leaf.numbers.len() == LEAF_SIZE {
            self.roomy.push(index);
        }
        let removed = leaf.uses.get(row);
        leaf.uses.swap_remove(row);
        leaf.numbers.swap_remove(row);
        if leaf.first_key.is_none() {
            leaf.motions.swap_remove(row);
        }
        if leaf.numbers.capacity() > leaf.numbers.len() + 2 * GROWTH {
            let room = leaf.numbers.len() + GROWTH;
            leaf.uses.shrink_to(room);
            leaf.numbers.shrink_to(room);
            leaf.motions.shrink_to(room);
        }
        self.count -= 1;
        self.spots[number] = VACANT;
        leaf.numbers
            .get(row)
            .into_iter()
            .for_each(|&moved| self.spots[moved as usize] = (index * LEAF_SIZE + row) as u32);
        self.has_empty_leaves |= leaf.numbers.is_empty();
        Some(removed)
    }

    pub fn move_to(&mut self, number: usize, bounds: Bounds) {
        match self.spot(number) {
            Some((leaf, row)) if self.summaries[leaf].moves => self.leaves[leaf].uses.move_to(row, bounds),
            _ => self.remove(number).into_iter().for_each(|(place, visibility)| {
                self.insert(number, (Use { bounds, dynamic: true, ..place }, visibility));
            }),
        }
    }

    pub fn set_visibility(&mut self, number: usize, visibility: Visibility) {
        if let Some((leaf, row)) = self.spot(number) {
            self.leaves[leaf].uses.set_visibility(row, visibility);
            self.summaries[leaf].has_reported |= visibility == Visibility::Visible;
        }
    }

    pub fn shift_origin(&mut self, to: Vector) {
        for (leaf, summary) in self.leaves.iter_mut().zip(&mut self.summaries) {
            leaf.uses.shift_origin(to);
            leaf.motions.iter_mut().for_each(|motion| motion.shift_origin(to));
            *summary = Summary::empty(summary.moves);
            (0..leaf.uses.len()).for_each(|row| summary.include(&leaf.uses.get(row)));
        }
        (0..3).for_each(|axis| self.origin[axis] += f64::from(to[axis]));
    }

    /// Empties each small leaf into the one before it, if that is small too.
    fn merge_sparse_leaves(&mut self) {
        let mut leaves = Vec::from_iter(self.by_first_key.values().copied()).into_iter();
        let Some(mut kept) = leaves.next() else { return };
        for leaf in leaves {
            if self.leaves[kept].numbers.len() + self.leaves[leaf].numbers.len() > 2 * SPARSE {
                kept = leaf;
                continue;
            }
            while let Some(number) = self.leaves[leaf].numbers.last().map(|&number| number as usize) {
                self.remove(number).into_iter().for_each(|described| self.push(kept, number, described));
            }
        }
    }

    /// Drops empty leaves. That renumbers others, so no scan may be under way.
    pub fn tidy(&mut self) {
        if self.by_first_key.len() > self.count / SPARSE + 4 {
            self.merge_sparse_leaves();
        }
        if !std::mem::take(&mut self.has_empty_leaves) {
            return;
        }
        for index in (0..self.leaves.len()).rev() {
            if self.leaves[index].numbers.is_empty() {
                self.leaves.swap_remove(index).first_key.map(|key| self.by_first_key.remove(&key));
                self.summaries.swap_remove(index);
                if let Some(moved) = self.leaves.get(index) {
                    self.by_first_key.extend(moved.first_key.map(|key| (key, index)));
                    (index * LEAF_SIZE..)
                        .zip(&moved.numbers)
                        .for_each(|(spot, &it)| self.spots[it as usize] = spot as u32);
                }
            }
        }
        let has_room = |&leaf: &usize| self.summaries[leaf].moves && self.leaves[leaf].numbers.len() < LEAF_SIZE;
        self.roomy = (0..self.leaves.len()).filter(has_room).collect();
        self.leaves.shrink_to(2 * self.leaves.len());
        self.summaries.shrink_to(2 * self.leaves.len());
    }

    fn key(&self, number: usize, place: &Use) -> u128 {
        // Half octaves.
        let class = (place.texel_factor * place.distance_multiplier).to_bits() >> 22;
        let (center, unit) = (center_and_half(place.bounds).0, f64::from(f32::from_bits(class << 22)));
        // A third of the way along, so that a world around zero is not cut up along its axes first.
        let cell =
            |axis: usize| ((f64::from(center[axis]) + self.origin[axis]) / unit + f64::from(u32::MAX / 3)) as u32;
        let position = spread(cell(0)) | spread(cell(1)) << 1 | spread(cell(2)) << 2;
        u128::from(class) << 119 | position << 23 | number as u128 & ((1 << 23) - 1)
    }

    fn new_leaf(&mut self, first_key: Option<u128>) -> usize {
        self.by_first_key.extend(first_key.map(|key| (key, self.leaves.len())));
        self.leaves.push(Leaf { first_key, ..Leaf::default() });
        self.summaries.push(Summary::empty(first_key.is_none()));
        self.leaves.len() - 1
    }

    fn insert(&mut self, number: usize, described: (Use, Visibility)) {
        let key = (!described.0.dynamic).then(|| self.key(number, &described.0));
        let leaf = key.and_then(|key| self.leaf_for(key)).unwrap_or_else(|| {
            while self.roomy.pop_if(|&mut leaf| self.leaves[leaf].numbers.len() == LEAF_SIZE).is_some() {}
            self.roomy.last().copied().unwrap_or_else(|| {
                self.roomy.push(self.leaves.len());
                self.new_leaf(None)
            })
        });
        self.push(leaf, number, described);
    }

    fn push(&mut self, index: usize, number: usize, described: (Use, Visibility)) {
        let leaf = &mut self.leaves[index];
        if leaf.numbers.len() == leaf.numbers.capacity() {
            leaf.uses.reserve(GROWTH);
            leaf.numbers.reserve_exact(GROWTH);
            leaf.motions.reserve_exact(if leaf.first_key.is_none() { GROWTH } else { 0 });
        }
        self.count += 1;
        *grown(&mut self.spots, number) = (index * LEAF_SIZE + leaf.numbers.len()) as u32;
        leaf.numbers.push(number as u32);
        leaf.uses.push(&described.0, described.1);
        leaf.motions.extend(leaf.first_key.is_none().then(|| UseMotion::new(center_and_half(described.0.bounds).0)));
        self.summaries[index].include(&described);
    }

    /// `None` if its leaf is full and cannot be split, which rounding after a shift of the origin can cause.
    fn leaf_for(&mut self, key: u128) -> Option<usize> {
        let owner = |index: &Self| index.by_first_key.range(..=key).next_back().map(|(_, &leaf)| leaf);
        let leaf = owner(self).unwrap_or_else(|| self.new_leaf(Some(0)));
        if self.leaves[leaf].numbers.len() == LEAF_SIZE {
            self.split(leaf);
        }
        owner(self).filter(|&leaf| self.leaves[leaf].numbers.len() < LEAF_SIZE)
    }

    /// At the highest bit in which its keys differ, which halves a cube of the Z curve.
    fn split(&mut self, index: usize) -> Option<()> {
        let Leaf { uses, numbers, first_key, .. } = &self.leaves[index];
        let row = |(row, &number): (usize, &u32)| (self.key(number as usize, &uses.get(row).0), number, uses.get(row));
        let (rows, first_key): (Vec<_>, _) = (numbers.iter().enumerate().map(row).collect(), (*first_key)?);
        let (low, high) = (rows.iter().map(|row| row.0).min()?, rows.iter().map(|row| row.0).max()?);
        let middle = high & u128::MAX << (low ^ high).checked_ilog2()?;
        if middle <= first_key || self.by_first_key.range(first_key + 1..=middle).next().is_some() {
            return None;
        }
        self.count -= rows.len();
        self.leaves[index] = Leaf { first_key: Some(first_key), ..Leaf::default() };
        self.summaries[index] = Summary::empty(false);
        let halves = [index, self.new_leaf(Some(middle))];
        for (key, number, described) in rows {
            self.push(halves[usize::from(key >= middle)], number as usize, described);
        }
        Some(())
    }
}
