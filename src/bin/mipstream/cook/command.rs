//! `mipstream cook`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::{Encoding, Kind, cook, decode_picture, write_whole};
use crate::terminal::{Progress, say};

#[derive(clap::Args)]
pub struct Arguments {
    /// PNG or JPEG files
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// The folder for the .ktx2 files
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[arg(long, value_enum, default_value = "bc7")]
    format: Encoding,
    /// What the pictures hold [default: by each name; "normal", "_n" or "_nrm" is a normal map, and "rough", "metallic",
    /// "occlusion", "height", "_ao" or "_orm" is data]
    #[arg(long, value_enum)]
    kind: Option<Kind>,
}

fn kind_by_name(path: &Path) -> Kind {
    let name = path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let has = |words: &[&str], endings: &[&str]| {
        words.iter().any(|word| name.contains(word)) || endings.iter().any(|end| name.ends_with(end))
    };
    if has(&["color", "colour", "albedo", "diffuse"], &[]) {
        Kind::Color
    } else if has(&["normal"], &["_n", "_nrm"]) {
        Kind::Normal
    } else if has(&["rough", "metallic", "metalness", "occlusion", "height"], &["_metal", "_ao", "_orm"]) {
        Kind::Data
    } else {
        Kind::Color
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
        // BC5 has no sRGB form.
        let guess = Some(kind_by_name(image)).filter(|&kind| kind != Kind::Color || arguments.format != Encoding::Bc5);
        let kind = arguments.kind.or(guess).unwrap_or(Kind::Data);
        let cooked = std::fs::read(image)
            .map_err(Into::into)
            .and_then(|bytes| cook(decode_picture(&bytes)?, kind, arguments.format));
        match cooked.with_context(|| image.display().to_string()) {
            Ok(file) => {
                write_whole(&output(image), &file)?;
                progress.pause(|| say!("{} ({kind:?}, {:?})", output(image).display(), arguments.format));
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
