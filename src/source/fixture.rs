//! Textures for the library's own tests, and a way to take one through its chunks with no engine.

use std::io::Cursor;

use super::*;
use crate::{Fault, Mip};

/// Each level's bytes, finest first: noise, or blocks whose endpoints change slowly.
pub(crate) fn texels(shape: Shape, compresses: bool) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(shape.level_bytes(Mip::FINEST).0);
    let mut byte =
        |index: u64| if compresses && index % 8 < 4 { (index / 512 + index % 8) as u8 } else { random.u8(..) };
    Mip::FINEST.until(shape.end()).map(|level| (0..shape.level_bytes(level).0).map(&mut byte).collect()).collect()
}

fn ranges(levels: &[Vec<u8>]) -> (Vec<u8>, Vec<std::ops::Range<u64>>) {
    let (mut bytes, mut ranges) = (Vec::new(), Vec::new());
    for level in levels.iter().rev() {
        ranges.insert(0, bytes.len() as u64..(bytes.len() + level.len()) as u64);
        bytes.extend(level);
    }
    (bytes, ranges)
}

pub(crate) fn described(name: &str, shape: Shape, levels: &[Vec<u8>]) -> Source {
    let (bytes, ranges) = ranges(levels);
    Source::memory(name, bytes).with_levels(shape, &ranges)
}

/// The bytes of levels that are packed with `scheme`, and a header for them.
pub(crate) fn supercompressed(shape: Shape, scheme: Supercompression, levels: &[Vec<u8>]) -> (Source, Header) {
    let (bytes, ranges) = ranges(levels);
    let levels = ranges.iter().map(Extent::from).collect();
    (
        Source::memory("packed", bytes),
        Header { supercompression: Some(scheme), levels, ..Header::imagined(shape).unwrap() },
    )
}

pub(crate) fn packed(sources: &[Source], level: u8) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    write_pack(&mut bytes, sources, level, &|_, _| {}).unwrap();
    bytes.into_inner()
}

/// What decoding piece by piece comes to.
#[derive(Default)]
pub(crate) struct Decoded {
    pub levels: Vec<Vec<u8>>,
    /// The most that one read or piece takes, and the most that a decoder was given.
    pub largest_buffer: u64,
    pub memory: crate::Bytes,
}

impl Decoded {
    fn place(&mut self, shape: &Shape, piece: &Piece, staged: &[u8], limits: PieceLimits) {
        let block = shape.block();
        self.largest_buffer = self.largest_buffer.max(piece.len);
        for region in &piece.regions {
            let [width, height, depth] = shape.level_extent(region.level);
            let (row, image) = (u64::from(width.div_ceil(block.width) * block.bytes), shape.image_bytes(region.level));
            let ([_, y, z], [_, rows, slices]) = (region.origin, region.extent);
            assert!((y / block.height).is_multiple_of(limits.rows) && z.is_multiple_of(limits.slices));
            assert!(y + rows == height || rows.is_multiple_of(limits.rows * block.height));
            assert!(
                (z + slices == depth || slices.is_multiple_of(limits.slices))
                    && region.at.is_multiple_of(block.copy_alignment())
            );
            let at = u64::from(region.layer) * image
                + u64::from(z) * (image / u64::from(depth))
                + u64::from(y / block.height) * row;
            let bytes = &staged[region.at as usize..][..region.bytes(shape) as usize];
            self.levels[region.level.index()][at as usize..][..bytes.len()].copy_from_slice(bytes);
        }
    }
}

/// Decodes every level. A stream is given `at_once` of its reads at a time.
pub(crate) fn decode(
    source: &Source,
    (header, target): (&Header, &Target),
    limits: PieceLimits,
    (is_cached, at_once): (bool, usize),
) -> Result<Decoded, Fault> {
    let (texture, shape) = (Encoded { header, target, description: source.description.as_deref() }, &target.shape);
    let layout = texture.layout(Run { finest: Mip::FINEST, end: shape.end() }, limits);
    let levels = Mip::FINEST.until(shape.end()).map(|level| vec![0; shape.level_bytes(level).0 as usize]).collect();
    let (reader, mut workspace) = (source.origin.open(None)?, Workspace::default());
    let read = |extent| header::read_extent(&|offset, buffer| reader.read_exact(offset, buffer), extent);
    let mut decoded = Decoded { levels, ..Decoded::default() };
    for Chunk { stored, coding, pieces } in layout.chunks {
        let input = read(stored)?;
        decoded.largest_buffer = decoded.largest_buffer.max(stored.len);
        for piece in pieces {
            let mut staged = vec![0; piece.len as usize];
            texture.decode(
                coding,
                (stored, &input),
                &piece,
                Output { bytes: &mut staged, is_cached },
                &mut workspace,
            )?;
            if let Coding::Checked { lead } = coding {
                texture.check((stored, &input), &piece)?;
                assert!(staged == input[lead as usize..][..staged.len()]);
            }
            decoded.place(shape, &piece, &staged, limits);
        }
    }
    for Sequence { run, spans, mut pieces, mut memory } in layout.sequences {
        let inputs = spans.iter().map(|span| read(span.stored)).collect::<Result<Vec<_>, _>>()?;
        decoded.largest_buffer = spans.iter().map(|span| span.stored.len).fold(decoded.largest_buffer, u64::max);
        let (mut stream, mut used_up) = (Stream::new(run), 0);
        while let Some(piece) = pieces.front() {
            let given =
                Vec::from_iter(spans.iter().copied().zip(inputs.iter().map(Vec::as_slice)).skip(used_up).take(at_once));
            let (count, mut staged) = (given.len(), vec![0; piece.len as usize]);
            let supply = Supply { spans: given, is_all: used_up + count == spans.len() };
            match stream.advance(&texture, &supply, piece, Output { bytes: &mut staged, is_cached }, &mut workspace)? {
                Advance::Filled(used) => {
                    decoded.place(shape, piece, &staged, limits);
                    pieces.pop_front();
                    used_up += used;
                }
                Advance::Starved => used_up += count,
                Advance::Needs(more) => (used_up, memory) = (0, memory + more),
            }
        }
        decoded.memory = decoded.memory.max(memory);
    }
    Ok(decoded)
}

/// Limits of every kind that a device or a small pool may have.
pub(crate) fn all_limits() -> impl Iterator<Item = PieceLimits> {
    let limits = |(kib, rows, slices, whole)| {
        let [size, unpacked_whole, largest_read] = [kib, whole, 1024].map(crate::Bytes::kib);
        PieceLimits { size, rows, slices, unpacked_whole, largest_read }
    };
    [(1024, 1, 1, 2048), (300, 16, 8, 0), (20, 3, 1, 60)].into_iter().map(limits)
}
