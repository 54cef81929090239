//! Levels that are read and decoded in one go, and where each lies before and after.

use std::ops::Range;

use super::format::Shape;
use super::header::{BasisCodec, Extent, Header, ReadExact, zeroed};
use crate::{Bytes, Fault, Mip};

/// Neighbouring levels. Its buffers hold them coarsest first, as a KTX2 file does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    pub finest: Mip,
    pub end: Mip,
}

impl Run {
    pub fn of(level: Mip) -> Self {
        Self { finest: level, end: level.coarser() }
    }

    /// Coarsest first.
    pub fn levels(self) -> impl Iterator<Item = Mip> {
        self.finest.until(self.end).rev()
    }

    /// Its place for each level's texels: layers, faces and slices in order, tightly packed, where a copy can start.
    pub fn places(self, shape: &Shape) -> impl Iterator<Item = (Mip, Range<usize>)> {
        let (alignment, mut end) = (shape.block().copy_alignment(), 0u64);
        self.levels().map(move |level| {
            let start = end.next_multiple_of(alignment);
            end = start + shape.level_bytes(level).0;
            (level, start as usize..end as usize)
        })
    }

    pub fn decoded_bytes(self, shape: &Shape) -> Bytes {
        Bytes(self.places(shape).last().map_or(0, |(_, place)| place.end as u64))
    }

    /// What its levels take in the source.
    pub fn stored_bytes(self, header: &Header) -> Bytes {
        self.levels().map(|level| header.stored_bytes(level)).sum()
    }

    /// All that decoding it needs from the source, so that decoding never waits for one.
    pub fn input_bytes(self, header: &Header) -> Bytes {
        self.stored_bytes(header) + basis_tables(header).into_iter().map(|table| Bytes(table.len)).sum()
    }

    /// Where its input is, in order. What lies together in the source is one extent.
    pub fn extents(self, header: &Header) -> Vec<Extent> {
        let (layers, stride) = header.layer_stride.map_or((1, 0), |stride| (header.shape.images().into(), stride));
        let of_level = |level: Mip| {
            let first = header.levels[level.index()];
            (0..layers).map(move |layer| Extent { offset: first.offset + layer * stride, ..first })
        };
        let tables = basis_tables(header).into_iter().filter(|table| table.len > 0);
        let mut extents = Vec::<Extent>::new();
        for next in tables.chain(self.levels().flat_map(of_level)) {
            match extents.last_mut().filter(|last| last.end() == next.offset) {
                Some(last) => last.len += next.len,
                None => extents.push(next),
            }
        }
        extents
    }

    /// Reads its input.
    pub fn read(self, header: &Header, read: ReadExact<'_>) -> Result<Vec<u8>, Fault> {
        let mut input = zeroed(self.input_bytes(header).0)?;
        let mut rest = &mut input[..];
        for extent in self.extents(header) {
            read(extent.offset, rest.split_off_mut(..extent.len as usize).ok_or(Fault::CutShort)?)?;
        }
        Ok(input)
    }

    /// What [`Self::read`] has read: the Basis tables, and each level.
    pub(super) fn split<'a>(self, header: &Header, mut input: &'a [u8]) -> ([&'a [u8]; 2], Vec<&'a [u8]>) {
        let mut take = |len: u64| input.split_off(..len as usize).unwrap_or_default();
        let tables = basis_tables(header).map(|table| take(table.len));
        (tables, self.levels().map(|level| take(header.stored_bytes(level).0)).collect())
    }
}

/// The data format descriptor, and the codebooks of ETC1S.
pub(super) fn basis_tables(header: &Header) -> [Extent; 2] {
    match &header.basis {
        Some(basis) if basis.codec == BasisCodec::Etc1s => [basis.descriptor, basis.global_data],
        Some(basis) => [basis.descriptor, Extent::default()],
        None => Default::default(),
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use ash::vk::Format;

    use super::*;

    #[test]
    fn levels_that_lie_together_take_one_read_and_decode_to_where_a_copy_can_start() {
        let shape = Shape::new_2d(Format::R8_UNORM, 4, 4);
        let levels = [(105, 16), (101, 4), (0, 1)].map(|(offset, len)| Extent { offset, len }).into();
        let (header, run) =
            (Header { levels, ..Header::imagined(shape).unwrap() }, Run { finest: Mip(0), end: Mip(3) });
        let reads = RefCell::new(Vec::new());
        let read = |offset: u64, buffer: &mut [u8]| {
            reads.borrow_mut().push((offset, buffer.len()));
            (offset as u8..).zip(buffer).for_each(|(value, byte)| *byte = value);
            Ok(())
        };
        let input = run.read(&header, &read).unwrap();
        assert_eq!(*reads.borrow(), [(0, 1), (101, 20)]);
        assert_eq!(run.split(&header, &input).1, [&[0], &[101, 102, 103, 104][..], &Vec::from_iter(105..121)]);
        assert!(run.places(&shape).eq([(Mip(2), 0..1), (Mip(1), 4..8), (Mip(0), 8..24)]));
    }
}
