//! Cuts levels into pieces: each takes one range of staging memory, and a few copies that a transfer queue accepts.

use super::format::Shape;
use super::header::Extent;
use super::run::Run;
use crate::{Bytes, Mip};

/// A box of one level, over some layers. Its bytes are tightly packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub level: Mip,
    pub layer: u32,
    pub layers: u32,
    pub origin: [u32; 3],
    pub extent: [u32; 3],
    /// Where its bytes start in its piece: as staged, and before they are converted.
    pub at: u64,
    pub from: u64,
}

impl Region {
    fn whole(shape: &Shape, level: Mip) -> Self {
        let extent = shape.level_extent(level);
        Self { level, layer: 0, layers: shape.images(), origin: [0; 3], extent, at: 0, from: 0 }
    }

    /// Its size in the format of `shape`.
    pub fn bytes(&self, shape: &Shape) -> u64 {
        Shape { extent: self.extent, ..*shape }.image_bytes(Mip::FINEST) * u64::from(self.layers)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Piece {
    /// Its range of the unpacked bytes, or of the source if that is not packed.
    pub from: Extent,
    /// Its size in staging memory.
    pub len: u64,
    pub regions: Vec<Region>,
}

/// How large a piece may be, and where a level may be cut.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PieceLimits {
    /// The size aimed for. The granularity can force a larger piece.
    pub size: Bytes,
    /// Partial copies are multiples of this many rows of blocks, or slices.
    pub rows: u32,
    pub slices: u32,
    /// The largest piece that is worth it where a smaller one would be slower to unpack.
    pub unpacked_whole: Bytes,
    /// The most packed bytes that are read at once.
    pub largest_read: Bytes,
}

/// Levels are read together across gaps no larger than KTX2's padding.
const LARGEST_GAP: u64 = 48;

#[derive(Clone, Copy)]
pub(super) struct Cutter<'a> {
    /// The texture as it is cut, and as it is staged.
    pub from: &'a Shape,
    pub to: &'a Shape,
    pub limits: PieceLimits,
    /// From one layer to the next, unless they are tightly packed.
    pub layer_stride: Option<u64>,
    /// Cuts of any two sizes then nest, so that a piece takes whole chunks of a pack.
    pub in_powers_of_two: bool,
}

impl<'a> Cutter<'a> {
    pub fn new(from: &'a Shape, to: &'a Shape, limits: PieceLimits) -> Self {
        Self { from, to, limits, layer_stride: None, in_powers_of_two: false }
    }

    /// Each level comes with where it starts.
    pub fn cut(&self, levels: impl Iterator<Item = (Mip, u64)>) -> Vec<Piece> {
        let mut cuts = Vec::with_capacity(levels.size_hint().0);
        for (level, start) in levels {
            self.cut_level(level, |offset, region| {
                cuts.push((Extent { offset: start + offset, len: region.bytes(self.from) }, region));
            });
        }
        cuts.sort_by_key(|(extent, _)| extent.offset);
        let (alignment, size, mut pieces) = (self.from.block().copy_alignment(), self.size(), Vec::<Piece>::new());
        for (extent, region) in cuts {
            let joins = |piece: &&mut Piece| {
                let at = extent.offset - piece.from.offset;
                (piece.from.len..=piece.from.len + LARGEST_GAP).contains(&at)
                    && at.is_multiple_of(alignment)
                    && at + extent.len <= size
                    // A piece that ended within a level would not nest.
                    && !(self.in_powers_of_two && region != Region::whole(self.from, region.level))
            };
            match pieces.last_mut().filter(joins) {
                Some(piece) => {
                    piece.regions.push(Region { from: extent.offset - piece.from.offset, ..region });
                    piece.from.len = extent.end() - piece.from.offset;
                }
                None => pieces.push(Piece { from: extent, len: 0, regions: vec![region] }),
            }
        }
        pieces.iter_mut().for_each(|piece| self.stage(piece));
        pieces
    }

    /// All of `run` as one piece, whatever its size.
    pub fn whole(&self, run: Run) -> Piece {
        let region = |(level, at): (Mip, std::ops::Range<usize>)| Region {
            from: at.start as u64,
            ..Region::whole(self.from, level)
        };
        let from = Extent { offset: 0, len: run.decoded_bytes(self.from).0 };
        let mut piece = Piece { from, len: 0, regions: run.places(self.from).map(region).collect() };
        self.stage(&mut piece);
        piece
    }

    /// The staged size that no cut of `level` can go under.
    pub fn smallest_piece(&self, level: Mip) -> Bytes {
        let [width, height, depth] = self.from.level_extent(level);
        let extent = match depth.min(self.limits.slices) {
            1 => [width, height.min(self.limits.rows.saturating_mul(self.from.block().height)), 1],
            slices => [width, height, slices],
        };
        Bytes(Region { extent, layers: 1, ..Region::whole(self.from, level) }.bytes(self.to))
    }

    /// Gives each region its place in staging memory.
    fn stage(&self, piece: &mut Piece) {
        let (grows, alignment) = (self.from.block() != self.to.block(), self.to.block().copy_alignment());
        for region in &mut piece.regions {
            region.at = if grows { piece.len.next_multiple_of(alignment) } else { region.from };
            piece.len = region.at + region.bytes(self.to);
        }
    }

    /// The bytes that grow to the size aimed for.
    fn size(&self) -> u64 {
        let (from, to) = (self.from.block(), self.to.block());
        self.limits.size.0 * u64::from(from.bytes * to.width * to.height)
            / u64::from(to.bytes * from.width * from.height)
    }

    /// Gives each region with its offset in the level.
    fn cut_level(&self, level: Mip, mut emit: impl FnMut(u64, Region)) {
        let (shape, block, size) = (self.from, self.from.block(), self.size());
        let [width, height, depth] = shape.level_extent(level);
        let image = shape.image_bytes(level);
        let (whole, stride) = (Region { layers: 1, ..Region::whole(shape, level) }, self.layer_stride.unwrap_or(image));
        // Runs of up to `size` bytes, as (first, count), in steps of `granule` units.
        let runs = |total: u32, unit: u64, granule: u32| {
            let fitting = (size / unit).min(total.into()) as u32;
            let granules = (fitting / granule).max(1);
            let granules = if self.in_powers_of_two { 1 << granules.ilog2() } else { granules };
            let step = if fitting == total { total } else { granules * granule };
            (0..total).step_by(step as usize).map(move |first| (first, step.min(total - first)))
        };
        if image <= size && stride == image {
            for (layer, layers) in runs(shape.images(), image, 1) {
                emit(u64::from(layer) * image, Region { layer, layers, ..whole });
            }
            return;
        }
        let slice = image / u64::from(depth);
        let row = u64::from(width.div_ceil(block.width) * block.bytes);
        for layer in 0..shape.images() {
            for (z, slices) in runs(depth, slice, self.limits.slices) {
                // Rows of several slices are not next to each other, so only a single slice is cut further.
                let rows = height.div_ceil(block.height);
                for (first, count) in runs(rows, row, if slices == 1 { self.limits.rows } else { rows }) {
                    let y = first * block.height;
                    let extent = [width, (count * block.height).min(height - y), slices];
                    let offset = u64::from(layer) * stride + u64::from(z) * slice + u64::from(first) * row;
                    emit(offset, Region { layer, origin: [0, y, z], extent, ..whole });
                }
            }
        }
    }
}
