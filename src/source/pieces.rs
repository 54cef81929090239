//! Cuts levels into pieces: each is one read, and a few copies that a transfer queue accepts.

use super::convert::Target;
use super::format::Shape;
use super::header::{Extent, Header};
use super::run::Run;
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

impl Region {
    fn whole(shape: &Shape, level: Mip, at: u64) -> Self {
        Self { level, layer: 0, layers: shape.images(), origin: [0; 3], extent: shape.level_extent(level), at }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Piece {
    /// Where its bytes are: in the decoded levels if there are any, otherwise in the source.
    pub extent: Extent,
    pub decoded: Option<Run>,
    /// It is all of those, and is unpacked straight into staging memory.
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

pub(crate) fn pieces(header: &Header, target: &Target, levels: Run, limits: PieceLimits) -> Vec<Piece> {
    match target.needs_decoding(header) {
        true => decoded_pieces(header, target, levels, limits),
        false => stored_pieces(header, target, levels, limits),
    }
}

fn stored_pieces(header: &Header, target: &Target, levels: Run, limits: PieceLimits) -> Vec<Piece> {
    let mut cuts = Vec::new();
    for level in levels.levels() {
        let (start, stride) = (header.levels[level.index()].offset, header.layer_stride);
        cut_level(target, level, stride, limits, |offset, len, region| {
            cuts.push((Extent { offset: start + offset, len }, region));
        });
    }
    cuts.sort_by_key(|(extent, _)| extent.offset);
    let (alignment, mut pieces) = (target.shape.block().copy_alignment(), Vec::<Piece>::new());
    for (extent, region) in cuts {
        let joins = |piece: &&mut Piece| {
            let at = extent.offset - piece.extent.offset;
            (piece.extent.len..=piece.extent.len + LARGEST_GAP).contains(&at)
                && at.is_multiple_of(alignment)
                && at + extent.len <= limits.size.0
        };
        match pieces.last_mut().filter(joins) {
            Some(piece) => {
                piece.regions.push(Region { at: extent.offset - piece.extent.offset, ..region });
                piece.extent.len = extent.end() - piece.extent.offset;
            }
            None => pieces.push(Piece { extent, decoded: None, is_unpacked_in_place: false, regions: vec![region] }),
        }
    }
    pieces
}

/// Levels that fit one piece together are decoded together. The finest goes first, since it takes the longest.
fn decoded_pieces(header: &Header, target: &Target, levels: Run, limits: PieceLimits) -> Vec<Piece> {
    let (shape, mut pieces, mut finest) = (&target.shape, Vec::new(), levels.finest);
    while finest < levels.end {
        let rest = Run { finest, ..levels };
        let run = if rest.decoded_bytes(shape) <= limits.size { rest } else { Run::of(finest) };
        let size = run.decoded_bytes(shape);
        let is_unpacked_in_place = target.only_inflates(header) && size <= limits.unpacked_whole;
        let mut emit = |offset, len, regions| {
            pieces.push(Piece { extent: Extent { offset, len }, decoded: Some(run), is_unpacked_in_place, regions });
        };
        if is_unpacked_in_place || size <= limits.size {
            emit(
                0,
                size.0,
                run.places(shape).map(|(level, at)| Region::whole(shape, level, at.start as u64)).collect(),
            );
        } else {
            cut_level(target, finest, None, limits, |offset, len, region| emit(offset, len, vec![region]));
        }
        finest = run.end;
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

/// `stride` is from one layer to the next, unless they are tightly packed.
fn cut_level(
    target: &Target,
    level: Mip,
    stride: Option<u64>,
    limits: PieceLimits,
    mut emit: impl FnMut(u64, u64, Region),
) {
    let (shape, block) = (&target.shape, target.shape.block());
    let [width, height, depth] = shape.level_extent(level);
    let image = shape.image_bytes(level);
    let (whole, stride) = (Region { layers: 1, ..Region::whole(shape, level, 0) }, stride.unwrap_or(image));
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
