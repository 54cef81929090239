//! Splits compressed blocks into a stream for each field, which Zstandard packs better, and joins them again.
//!
//! Each 8 bytes of a block count as fields of 2, 2 and 4 bytes. In BC1 those are the two endpoints and the indices. The
//! alpha of BC3, BC4 and BC5 has its endpoints in the first, and BC6H and BC7 have theirs early too.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x32, u16x16, u32x8, u64x4};

const FIELDS: [(usize, usize); 3] = [(0, 2), (2, 2), (4, 4)];
/// The blocks that one round of vector instructions joins.
const ROUND: usize = 16;

/// Each field's offset and size in a block.
fn fields(block: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..block).step_by(8).flat_map(|half| FIELDS.map(|(offset, size)| (half + offset, size)))
}

/// The streams, in order.
#[cfg(any(feature = "cook", test))]
pub(super) fn split(blocks: &[u8], block: usize) -> Vec<Vec<u8>> {
    let stream = |(offset, size)| {
        let mut stream = Vec::with_capacity(blocks.len() / block * size);
        blocks.chunks_exact(block).for_each(|it| stream.extend_from_slice(&it[offset..][..size]));
        stream
    };
    fields(block).map(stream).collect()
}

/// Fills `blocks`, of 8 or 16 bytes each, from their streams. It only writes to them, from the first to the last.
pub(super) fn join(streams: &[u8], block: usize, blocks: &mut [u8]) {
    let count = blocks.len() / block;
    dispatch!(Level::new(), simd => join_rounds(simd, streams, block, blocks));
    for number in count / ROUND * ROUND..count {
        for (offset, size) in fields(block) {
            blocks[number * block + offset..][..size]
                .copy_from_slice(&streams[count * offset + number * size..][..size]);
        }
    }
}

#[inline(always)]
fn join_rounds<S: Simd>(simd: S, streams: &[u8], block: usize, blocks: &mut [u8]) {
    let count = blocks.len() / block;
    for (round, out) in blocks.chunks_exact_mut(ROUND * block).enumerate() {
        let first = halves(simd, streams, count, round * ROUND);
        if block == 8 {
            for (half, out) in first.into_iter().zip(out.chunks_exact_mut(32)) {
                half.to_bytes().store_slice(out);
            }
            continue;
        }
        let second = halves(simd, &streams[8 * count..], count, round * ROUND);
        for ((first, second), out) in first.into_iter().zip(second).zip(out.chunks_exact_mut(64)) {
            let (low, high) = first.interleave(second);
            low.to_bytes().store_slice(&mut out[..32]);
            high.to_bytes().store_slice(&mut out[32..]);
        }
    }
}

/// Eight bytes of each block of a round, from three streams of `count` fields each.
#[inline(always)]
fn halves<S: Simd>(simd: S, streams: &[u8], count: usize, first: usize) -> [u64x4<S>; 4] {
    let (a, b, c) = (&streams[2 * first..], &streams[2 * (count + first)..], &streams[4 * (count + first)..]);
    let a: u16x16<S> = u8x32::from_slice(simd, &a[..32]).bitcast();
    let b: u16x16<S> = u8x32::from_slice(simd, &b[..32]).bitcast();
    let c_low: u32x8<S> = u8x32::from_slice(simd, &c[..32]).bitcast();
    let c_high: u32x8<S> = u8x32::from_slice(simd, &c[32..64]).bitcast();
    let (low, high) = a.interleave(b);
    let (low, high) = (low.bitcast::<u32x8<S>>().interleave(c_low), high.bitcast::<u32x8<S>>().interleave(c_high));
    [low.0.bitcast(), low.1.bitcast(), high.0.bitcast(), high.1.bitcast()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_count_of_blocks_is_joined_as_it_was() {
        assert_eq!(
            split(&Vec::from_iter(0..16), 8),
            [vec![0, 1, 8, 9], vec![2, 3, 10, 11], vec![4, 5, 6, 7, 12, 13, 14, 15]]
        );
        for (block, count) in [8, 16].into_iter().flat_map(|block| (0..70).map(move |count| (block, count))) {
            let (mut blocks, mut joined) = (vec![0; block * count], vec![0; block * count]);
            fastrand::Rng::with_seed(count as u64).fill(&mut blocks);
            join(&split(&blocks, block).concat(), block, &mut joined);
            assert_eq!(joined, blocks);
        }
    }
}
