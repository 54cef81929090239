//! Turns pictures into mipmapped KTX2 files.

pub mod command;
mod coverage;
#[path = "../../../../examples/renderer/ktx.rs"]
mod ktx;
mod mips;
mod names;
mod normals;
mod picture;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use block_compression::{BC7Settings, CompressionVariant};
use image::RgbaImage;
pub use ktx::ktx2_file;
use ktx2::SupercompressionScheme;
use mipstream::{Shape, vk};
use normals::Packing;
pub use picture::Picture;
use rayon::prelude::*;

/// What a picture's numbers mean, which decides how it is filtered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Kind {
    /// sRGB colour, filtered in linear light
    Color,
    /// Plain numbers, such as roughness
    Data,
    /// Tangent-space normals, renormalized at each level
    Normal,
}

/// What a material does with a picture's alpha.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AlphaUse {
    /// Nothing, so it is made opaque.
    Unused,
    /// It is a number of its own, which has no bearing on the colour.
    Data,
    Blend,
    /// Texels below this are cut out.
    Mask(f32),
}

impl AlphaUse {
    /// A cutoff that keeps all or nothing needs no alpha.
    pub fn mask(cutoff: f32) -> Self {
        match cutoff {
            _ if cutoff > 0.0 && cutoff <= 1.0 => Self::Mask(cutoff),
            _ if cutoff > 1.0 => Self::Data,
            _ => Self::Unused,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recipe {
    pub kind: Kind,
    pub alpha: AlphaUse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Encoding {
    /// Half a byte a texel, with no alpha
    Bc1,
    /// A byte a texel, with alpha
    Bc3,
    /// A byte a texel, with red and green only
    Bc5,
    /// A byte a texel, at the best quality
    Bc7,
    /// Uncompressed
    Rgba8,
}

impl Encoding {
    fn format(self, kind: Kind) -> vk::Format {
        use vk::Format as F;
        let [linear, srgb] = match self {
            Self::Bc1 => [F::BC1_RGB_UNORM_BLOCK, F::BC1_RGB_SRGB_BLOCK],
            Self::Bc3 => [F::BC3_UNORM_BLOCK, F::BC3_SRGB_BLOCK],
            Self::Bc5 => [F::BC5_UNORM_BLOCK; 2],
            Self::Bc7 => [F::BC7_UNORM_BLOCK, F::BC7_SRGB_BLOCK],
            Self::Rgba8 => [F::R8G8B8A8_UNORM, F::R8G8B8A8_SRGB],
        };
        if kind == Kind::Color { srgb } else { linear }
    }

    fn encode(self, level: &RgbaImage) -> Vec<u8> {
        let variant = match self {
            Self::Bc1 => CompressionVariant::BC1,
            Self::Bc3 => CompressionVariant::BC3,
            Self::Bc5 => CompressionVariant::BC5,
            Self::Bc7 if level.pixels().all(|texel| texel[3] == 255) => {
                CompressionVariant::BC7(BC7Settings::opaque_ultra_fast())
            }
            Self::Bc7 => CompressionVariant::BC7(BC7Settings::alpha_ultrafast()),
            Self::Rgba8 => return level.as_raw().clone(),
        };
        // The encoder takes whole blocks, so the last row and column are repeated.
        let (width, height) = (level.width().next_multiple_of(4), level.height().next_multiple_of(4));
        let edge = |x: u32, y: u32| *level.get_pixel(x.min(level.width() - 1), y.min(level.height() - 1));
        let padded = ((width, height) != level.dimensions()).then(|| RgbaImage::from_fn(width, height, edge));
        let mut blocks = vec![0; variant.blocks_byte_size(width, height)];
        let rows = padded.as_ref().unwrap_or(level).par_chunks(width as usize * 16);
        rows.zip(blocks.par_chunks_mut(variant.blocks_byte_size(width, 4))).for_each(|(texels, row)| {
            block_compression::encode::compress_rgba8(variant, texels, row, width, 4, width * 4)
        });
        blocks
    }
}

/// The bytes of a KTX2 file with a full mip chain.
pub fn cook(picture: RgbaImage, recipe: Recipe, encoding: Encoding) -> Result<Vec<u8>> {
    let (shape, levels) = encode_levels(picture, recipe, encoding);
    ktx2_file(&shape, &levels)
}

/// The same, with each level packed by Zstandard.
pub fn cook_with_zstd(picture: RgbaImage, recipe: Recipe, encoding: Encoding) -> Result<Vec<u8>> {
    let (shape, levels) = encode_levels(picture, recipe, encoding);
    let packed = levels.par_iter().map(|level| zstandard(level)).collect::<Result<Vec<_>>>()?;
    ktx::packed_ktx2_file(&shape, &packed, Some(SupercompressionScheme::Zstandard))
}

#[cfg(feature = "libzstd")]
fn zstandard(texels: &[u8]) -> Result<Vec<u8>> {
    const LEVEL: i32 = 15;
    let mut packed = Vec::with_capacity(zstd_safe::compress_bound(texels.len()));
    zstd_safe::compress(&mut packed, texels, LEVEL).map_err(|code| anyhow::anyhow!(zstd_safe::get_error_name(code)))?;
    Ok(packed)
}

#[cfg(not(feature = "libzstd"))]
fn zstandard(texels: &[u8]) -> Result<Vec<u8>> {
    Ok(ruzstd::encoding::compress_to_vec(texels, ruzstd::encoding::CompressionLevel::Fastest))
}

fn encode_levels(mut picture: RgbaImage, recipe: Recipe, encoding: Encoding) -> (Shape, Vec<Vec<u8>>) {
    let shape = Shape::new_2d(encoding.format(recipe.kind), picture.width(), picture.height());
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
        (level.dimensions() != (1, 1)).then(|| mips::halve(level, recipe, has_z))
    });
    let encode = |(number, level): (usize, RgbaImage)| match mask.filter(|_| number > 0) {
        Some((share, cutoff)) => encoding.encode(&coverage::with_coverage(&level, share, cutoff)),
        None => encoding.encode(&level),
    };
    (shape, chain.enumerate().map(encode).collect())
}

/// Writes a file that is either whole or not there, however the process ends.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::create_dir_all(directory)?;
        #[cfg(target_os = "linux")]
        if let Some(done) = write_unnamed(directory, path, bytes) {
            return done;
        }
        let mut file =
            tempfile::Builder::new().prefix(".").make_in(directory, |path| std::fs::File::create_new(path))?;
        file.write_all(bytes)?;
        // On Windows, `persist` takes no long path, and replaces no file that is open.
        let mut temporary = file.into_temp_path();
        std::fs::rename(&temporary, path).inspect(|()| temporary.disable_cleanup(true))
    };
    write().with_context(|| format!("{} cannot be written", path.display()))
}

/// A file that has no name until it is complete leaves not even a temporary behind. `None` where there are none.
#[cfg(target_os = "linux")]
fn write_unnamed(directory: &Path, path: &Path, bytes: &[u8]) -> Option<std::io::Result<()>> {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};
    let mut file = std::fs::File::from(
        open(directory, OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, Mode::from(0o666)).ok()?,
    );
    if let Err(error) = file.write_all(bytes) {
        return Some(Err(error));
    }
    let link = |name: &Path| {
        Ok(linkat(CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    };
    let linked = tempfile::Builder::new().prefix(".").make_in(directory, link).ok()?;
    Some(linked.persist(path).map_err(|error| error.error))
}

/// The folder `name` in the user's cache.
pub fn cache_directory(name: &str) -> PathBuf {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let user = match cfg!(windows) {
        true => variable("LOCALAPPDATA"),
        false => variable("XDG_CACHE_HOME").or(variable("HOME").map(|home| home.join(".cache"))),
    };
    variable("MIPSTREAM_CACHE").unwrap_or_else(|| user.unwrap_or_else(std::env::temp_dir).join("mipstream")).join(name)
}

/// Whether a cached file is there, and whole.
pub fn is_cached(path: &Path) -> bool {
    mipstream::Source::file(path).inspect().is_ok_and(|header| header.warning().is_none())
}
