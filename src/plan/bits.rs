//! A set of texture indices that is walked in order, which keeps visits to their entries close together.

use crate::handle::grown;

#[derive(Clone, Default)]
pub(super) struct Bits(Vec<u64>);

impl Bits {
    #[inline(always)]
    pub fn insert(&mut self, index: usize) {
        *grown(&mut self.0, index / 64) |= 1 << (index % 64);
    }

    pub fn remove(&mut self, index: usize) {
        self.0.get_mut(index / 64).into_iter().for_each(|word| *word &= !(1 << (index % 64)));
    }

    #[inline(always)]
    pub fn contains(&self, index: usize) -> bool {
        self.0.get(index / 64).is_some_and(|word| word >> (index % 64) & 1 == 1)
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(number, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| number * 64 + rest.trailing_zeros() as usize)
        })
    }
}

impl FromIterator<usize> for Bits {
    fn from_iter<I: IntoIterator<Item = usize>>(indices: I) -> Self {
        let mut bits = Self::default();
        indices.into_iter().for_each(|index| bits.insert(index));
        bits
    }
}

/// A value for each of a few textures.
pub(super) struct Chosen<T> {
    bits: Bits,
    /// For each word of `bits`: how many are set before it.
    counts: Vec<u32>,
    values: Vec<T>,
}

impl<T: Clone + Default> Chosen<T> {
    pub fn new(bits: Bits) -> Self {
        let mut count = 0;
        let before = |word: &u64| {
            count += word.count_ones();
            count - word.count_ones()
        };
        let counts = bits.0.iter().map(before).collect();
        Self { bits, counts, values: vec![T::default(); count as usize] }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.bits.contains(index).then(|| {
            let earlier = self.bits.0[index / 64] & ((1 << (index % 64)) - 1);
            &mut self.values[(self.counts[index / 64] + earlier.count_ones()) as usize]
        })
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.bits.iter().zip(&self.values)
    }
}
