//! `mipstream cook`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use image::RgbaImage;

use super::{AlphaUse, Encoding, Kind, Picture, Recipe, write_whole};
use crate::terminal::{Progress, say};

const KINDS: [(&str, Kind, &str); 3] = [
    ("color", Kind::Colour, "sRGB colour, filtered in linear light"),
    ("data", Kind::Data, "Plain numbers, such as roughness"),
    ("normal", Kind::Normal, "Tangent-space normals, renormalized at each level"),
];
const ENCODINGS: [(&str, Encoding, &str); 5] = [
    ("bc1", Encoding::Bc1, "Half a byte a texel, with no alpha"),
    ("bc3", Encoding::Bc3, "A byte a texel, with alpha"),
    ("bc5", Encoding::Bc5, "A byte a texel, with red and green only"),
    ("bc7", Encoding::Bc7, "A byte a texel, at the best quality"),
    ("rgba8", Encoding::Rgba8, "Uncompressed"),
];

/// Each value comes with its name and its help.
fn one_of<T: Copy + Send + Sync>(values: &'static [(&str, T, &str)]) -> impl TypedValueParser<Value = T> {
    let find = |name: String| values.iter().find(|value| value.0 == name).map(|value| value.1).ok_or("it is unknown");
    PossibleValuesParser::new(values.iter().map(|(name, _, help)| PossibleValue::new(name).help(help))).try_map(find)
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Alpha {
    /// A cut-out: each mip covers as much as the top one
    Mask,
    /// Transparency: a texel's colour counts for as much as it shows
    Blend,
    /// Something else, or nothing: it does not change the colour
    Ignore,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// PNG, JPEG, WebP or TGA files
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// The folder for the .ktx2 files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[arg(long, value_parser = one_of(&ENCODINGS), default_value = "bc7")]
    format: Encoding,
    /// What the pictures hold [default: by each name, such as brick_nor_gl or brick_arm, or else color]
    #[arg(long, value_parser = one_of(&KINDS))]
    kind: Option<Kind>,
    /// What the material does with a colour's alpha [default: mask if nearly all of it is 0 or 1, or else blend]
    #[arg(long, value_enum)]
    alpha: Option<Alpha>,
    /// The alpha below which a mask is cut out
    #[arg(long, value_name = "ALPHA", default_value_t = 0.5, value_parser = share)]
    cutoff: f32,
    /// Pack each level with Zstandard: smaller on disk, and unpacked by the CPU as it streams
    #[arg(long)]
    zstd: bool,
}

fn share(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|share| *share > 0.0 && *share < 1.0).ok_or("write a number between 0 and 1")
}

impl Arguments {
    /// Also says what the picture is taken for, and why.
    fn recipe(&self, path: &Path, picture: &RgbaImage) -> (Recipe, String) {
        let named = Kind::by_name(&path.file_stem().unwrap_or_default().to_string_lossy());
        let (kind, reason) = match (self.kind, named) {
            (Some(kind), _) => (kind, "by --kind"),
            (None, None | Some(Kind::Colour)) if self.format == Encoding::Bc5 => {
                (Kind::Data, "since BC5 has no sRGB form")
            }
            (None, Some(kind)) => (kind, "by its name"),
            (None, None) => (Kind::Colour, "since its name does not say"),
        };
        let count =
            |alphas: std::ops::RangeInclusive<u8>| picture.pixels().filter(|it| alphas.contains(&it[3])).count();
        let (clear, partly) = (count(0..=15), count(16..=239));
        let guess = if clear > 0 && partly * 3 < count(240..=255) { Alpha::Mask } else { Alpha::Blend };
        let has_alpha = kind == Kind::Colour && count(0..=254) > 0;
        let (alpha, told) = match self.alpha.unwrap_or(guess) {
            _ if !has_alpha => (AlphaUse::Data, String::new()),
            _ if self.format == Encoding::Bc1 => (AlphaUse::Unused, "; BC1 drops its alpha".into()),
            Alpha::Mask => (AlphaUse::mask(self.cutoff), format!("; alpha is a mask at {}", self.cutoff)),
            Alpha::Blend => (AlphaUse::Blend, "; alpha blends".into()),
            Alpha::Ignore => (AlphaUse::Data, "; alpha is ignored".into()),
        };
        let mut recipe = Recipe::new(kind, alpha);
        (recipe.encoding, recipe.zstandard) = (self.format, self.zstd);
        // Spelt as in `--kind`.
        let name = if kind == Kind::Colour { "Color".into() } else { format!("{kind:?}") };
        (recipe, format!("({name}, {:?}) {reason}{told}", self.format))
    }
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let mut outputs = HashMap::new();
    let output =
        |image: &Path| arguments.out.join(Path::new(image.file_name().unwrap_or_default()).with_extension("ktx2"));
    for image in &arguments.images {
        if let Some(other) = outputs.insert(output(image), image).filter(|other| *other != image) {
            bail!("{} and {} would both become {}", other.display(), image.display(), output(image).display());
        }
    }
    let progress = Progress::new("cooking", arguments.images.len());
    let mut failures = 0;
    for image in &arguments.images {
        let cooked = || -> Result<_> {
            let bytes = std::fs::read(image)?;
            let picture = Picture::open(&bytes)?;
            let (loss, is_turned, picture) = (picture.loss(), picture.is_turned(), picture.into_upright()?);
            if let Some(loss) = loss {
                progress.pause(|| eprintln!("warning: {}: {loss}", image.display()));
            }
            let (recipe, mut told) = arguments.recipe(image, &picture);
            let cooked = mipstream::cook::picture(picture.dimensions().into(), picture.into_raw(), recipe)?;
            told.extend(cooked.remark.map(|remark| format!("; {remark}")));
            told += if is_turned { "; turned upright by its Exif orientation" } else { "" };
            Ok((cooked.ktx2, told))
        };
        match cooked().with_context(|| image.display().to_string()) {
            Ok((file, told)) => {
                write_whole(&output(image), &file)?;
                progress.pause(|| say!("{} {told}", output(image).display()));
            }
            Err(error) => {
                failures += 1;
                progress.pause(|| eprintln!("error: {error:#}"));
            }
        }
        progress.advance();
    }
    ensure!(failures == 0, "{failures} of {} images could not be cooked", arguments.images.len());
    Ok(())
}
