//! Cooking as the tool does it: from picture files, and into its cache.

pub mod command;
#[path = "../../../cook/ktx.rs"]
mod ktx;
mod picture;
#[path = "../../../cook/whole_file.rs"]
mod whole_file;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use image::RgbaImage;
pub use ktx::ktx2_file;
pub use mipstream::cook::{AlphaUse, Encoding, Kind, Recipe};
use mipstream::{Mip, Shape};
pub use picture::Picture;
use whole_file::WholeFile;

/// The bytes of a KTX2 file with a full mip chain.
pub fn cook(picture: RgbaImage, mut recipe: Recipe, encoding: Encoding) -> Result<Vec<u8>> {
    recipe.encoding = encoding;
    Ok(mipstream::cook::picture(picture.dimensions().into(), picture.into_raw(), recipe)?.ktx2)
}

/// Writes a file that is either whole or not there, however the process ends.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = |mut file: WholeFile<'_>| file.file.write_all(bytes).and_then(|()| file.finish());
    WholeFile::create(path).and_then(write).with_context(|| format!("{} cannot be written", path.display()))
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
