//! Cuts levels into pieces: each is one read, and a few copies that a transfer queue accepts.

use super::convert::Target;
use super::header::{Extent, Header};
use crate::{Bytes, Mip};

/// A box of one level, over some layers, whose tightly packed bytes start at `at` in its piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub level: Mip,
    pub layer: u32,
    pub layers: u32,
    pub origin: [u32; 3],
    pub extent: [u32; 3],
    pub at: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Piece {
    /// Where its bytes are: in the decoded level if there is one, otherwise in the source.
    pub extent: Extent,
    pub decoded: Option<Mip>,
    /// It is that whole level, and is unpacked straight into staging memory.
    pub is_unpacked_in_place: bool,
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
    /// The largest level that may be unpacked straight into staging memory.
    pub unpacked_whole: Bytes,
}

/// Levels are read together across gaps no larger than KTX2's padding.
const LARGEST_GAP: u64 = 48;

pub(crate) fn pieces(
    header: &Header,
    target: &Target,
    levels: impl Iterator<Item = Mip>,
    limits: PieceLimits,
) -> Vec<Piece> {
    let decodes = target.needs_decoding(header);
    let mut pieces = Vec::new();
    for level in levels {
        let decoded = decodes.then_some(level);
        let image = target.shape.image_bytes(level);
        let (start, stride) = match decodes {
            true => (0, image),
            false => (header.levels[level.index()].offset, header.layer_stride.unwrap_or(image)),
        };
        let size = target.shape.level_bytes(level);
        let is_unpacked_in_place = target.only_inflates(header).is_some() && size <= limits.unpacked_whole;
        let limits = if is_unpacked_in_place { PieceLimits { size, ..limits } } else { limits };
        cut_level(target, level, stride, limits, |offset, len, region| {
            let extent = Extent { offset: start + offset, len };
            pieces.push(Piece { extent, decoded, is_unpacked_in_place, regions: vec![region] });
        });
    }
    if !decodes {
        pieces.sort_by_key(|piece| piece.extent.offset);
        let alignment = target.shape.block().copy_alignment();
        pieces.dedup_by(|next, piece| {
            let at = next.extent.offset - piece.extent.offset;
            let joins = (piece.extent.len..=piece.extent.len + LARGEST_GAP).contains(&at)
                && at.is_multiple_of(alignment)
                && at + next.extent.len <= limits.size.0;
            if joins {
                piece.extent.len = at + next.extent.len;
                piece.regions.push(Region { at, ..next.regions[0] });
            }
            joins
        });
    }
    pieces
}

/// The size that no cut of `level` can go under.
pub(crate) fn smallest_piece(target: &Target, level: Mip, limits: PieceLimits) -> Bytes {
    let ([_, height, depth], image) = (target.shape.level_extent(level), target.shape.image_bytes(level));
    let rows = height.div_ceil(target.shape.block().height);
    Bytes(match depth.min(limits.slices) {
        1 => image / u64::from(depth) / u64::from(rows) * u64::from(rows.min(limits.rows)),
        slices => image / u64::from(depth) * u64::from(slices),
    })
}

fn cut_level(target: &Target, level: Mip, stride: u64, limits: PieceLimits, mut emit: impl FnMut(u64, u64, Region)) {
    let (shape, block) = (&target.shape, target.shape.block());
    let extent @ [width, height, depth] = shape.level_extent(level);
    let image = shape.image_bytes(level);
    let whole = Region { level, layer: 0, layers: 1, origin: [0; 3], extent, at: 0 };
    // Runs of up to `size` bytes, as (first, count), in steps of `granule` units.
    let runs = |total: u32, unit: u64, granule: u32| {
        let fitting = (limits.size.0 / unit).min(total.into()) as u32;
        let step = if fitting == total { total } else { (fitting / granule).max(1) * granule };
        (0..total).step_by(step as usize).map(move |first| (first, step.min(total - first)))
    };
    if image <= limits.size.0 && stride == image {
        for (layer, layers) in runs(shape.images(), image, 1) {
            emit(u64::from(layer) * image, u64::from(layers) * image, Region { layer, layers, ..whole });
        }
        return;
    }
    let slice = image / u64::from(depth);
    let row = u64::from(width.div_ceil(block.width) * block.bytes);
    for layer in 0..shape.images() {
        for (z, slices) in runs(depth, slice, limits.slices) {
            // Rows of several slices are not next to each other, so only a single slice is cut further.
            let rows = height.div_ceil(block.height);
            for (first, count) in runs(rows, row, if slices == 1 { limits.rows } else { rows }) {
                let y = first * block.height;
                let extent = [width, (count * block.height).min(height - y), slices];
                let offset = u64::from(layer) * stride + u64::from(z) * slice + u64::from(first) * row;
                emit(offset, u64::from(count * slices) * row, Region { layer, origin: [0, y, z], extent, ..whole });
            }
        }
    }
}
