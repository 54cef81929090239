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

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(number, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| number * 64 + rest.trailing_zeros() as usize)
        })
    }
}
