//! For asset pipelines: turns pictures into mipmapped KTX2 files, and textures into a [`Pack`](crate::Pack).
//!
//! Both use every core, through `rayon`.
//!
//! ```
//! use mipstream::cook::{self, AlphaUse, Kind, Recipe};
//! use mipstream::{Pack, Source};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (rgba, path) = (vec![200; 256 * 128 * 4], folder.path().join("town.pack"));
//! let brick = cook::picture([256, 128], rgba, Recipe::new(Kind::Colour, AlphaUse::Unused))?;
//! cook::pack(&path, &[Source::memory("brick", brick.ktx2)], cook::PACK_LEVEL, |_done, _total| {})?;
//! assert_eq!(Pack::open(path)?.source("brick")?.inspect()?.shape().levels, 9);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod coverage;
mod ktx;
mod mips;
mod names;
mod normals;
mod recipe;
mod srgb;
mod whole_file;

use std::path::Path;

use image::RgbaImage;
use ktx2::SupercompressionScheme;
use normals::Packing;
use rayon::prelude::*;
pub use recipe::{AlphaUse, Encoding, Kind, Recipe};

use crate::source::{compress, write_pack};
use crate::{Bytes, Error, Mip, Result, Shape, Source};

/// The Zstandard level of cooked files, and a good one for packs. Higher ones save little, and take far longer.
pub const PACK_LEVEL: u8 = 15;

/// A cooked picture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cooked {
    /// The bytes of a KTX2 file with a full mip chain.
    pub ktx2: Vec<u8>,
    /// What was unusual about the picture, such as a normal map that had no Z.
    pub remark: Option<&'static str>,
}

/// Cooks a picture of this width and height. `rgba` has four bytes for each texel, row by row from the top.
///
/// # Errors
/// [`Error::InvalidInput`] if `rgba` has another size, or a side is 0 or over 32,768.
pub fn picture([width, height]: [u32; 2], rgba: Vec<u8>, recipe: Recipe) -> Result<Cooked> {
    let (shape, len) = (Shape::new_2d(recipe.encoding.format(recipe.kind), width, height), rgba.len());
    shape.validate().map_err(|_| Error::invalid(format!("a picture cannot be {width}×{height}")))?;
    let picture = RgbaImage::from_raw(width, height, rgba).filter(|it| len == it.pixels().len() * 4);
    let picture =
        picture.ok_or_else(|| Error::invalid(format!("{len} bytes are not {width}×{height} texels of RGBA")))?;
    let (mut levels, packing) = encode_levels(picture, recipe);
    if recipe.zstandard {
        let packed = levels.par_iter().map(|level| compress(&[level], PACK_LEVEL)).collect::<Result<_, _>>();
        levels = packed.map_err(|fault| Error::System(fault.to_string()))?;
    }
    let scheme = recipe.zstandard.then_some(SupercompressionScheme::Zstandard);
    let ktx2 = ktx::ktx2_file(&shape, &levels, scheme).map_err(Error::system("it cannot be written as KTX2"))?;
    Ok(Cooked { ktx2, remark: packing.remark() })
}

/// Writes a pack of these textures, each under its [name](Source::name). The file is whole or not there, however the
/// process ends, and the same textures give the same bytes.
///
/// `level` is Zstandard's, from 1 to 22, or 0 for no compression. `progress` is called from several threads, with the
/// bytes of texels that are done and their total. Textures that are loaded together are read fastest if they are
/// neighbours in the list.
///
/// # Errors
/// [`Error::Texture`] for the first texture that cannot be read, [`Error::InvalidInput`] if two have one name or a
/// limit is passed, and [`Error::System`] if the file cannot be written.
pub fn pack(
    path: impl AsRef<Path>,
    textures: &[Source],
    level: u8,
    progress: impl Fn(Bytes, Bytes) + Sync,
) -> Result<()> {
    let (path, what) = (path.as_ref(), format!("{} cannot be written", path.as_ref().display()));
    let mut file = whole_file::WholeFile::create(path).map_err(Error::system(&what))?;
    write_pack(&file.file, textures, level, &progress)?;
    file.file.sync_all().and_then(|()| file.finish()).map_err(Error::system(&what))
}

/// Also gives where a normal map had its normal.
fn encode_levels(mut picture: RgbaImage, recipe: Recipe) -> (Vec<Vec<u8>>, Packing) {
    let encoding = recipe.encoding;
    if recipe.alpha == AlphaUse::Unused {
        picture.pixels_mut().for_each(|texel| texel[3] = u8::MAX);
    }
    let packing = if recipe.kind == Kind::Normal { Packing::of(&picture) } else { Packing::Whole };
    packing.unpack(&mut picture);
    // A shader that reads BC5 rebuilds Z, whatever blue held.
    let has_z = packing != Packing::DataInBlue && encoding != Encoding::Bc5;
    let mask = if let AlphaUse::Mask(cutoff) = recipe.alpha { Some(cutoff) } else { None };
    let mask = mask.map(|cutoff| (coverage::coverage(&picture, cutoff), cutoff));
    let chain = std::iter::successors(Some(picture), |level| {
        (level.dimensions() != (1, 1)).then(|| mips::halve(level, recipe.kind, recipe.alpha, has_z))
    });
    let encode = |(number, level): (usize, RgbaImage)| match mask.filter(|_| number > 0) {
        Some((share, cutoff)) => encoding.encode(&coverage::with_coverage(&level, share, cutoff)),
        None => encoding.encode(&level),
    };
    (chain.enumerate().map(encode).collect(), packing)
}
