//! `mipstream pack`.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use mipstream::{Bytes, Source, cook};

use crate::terminal::{Progress, say};
use crate::textures::{files_of, is_pack, sources_of};

const STEPS: u64 = 100;

#[derive(clap::Args)]
pub struct Arguments {
    /// KTX2 and DDS files, other packs, or folders. A texture is named by its path within its folder, or else by its
    /// file's name
    #[arg(required = true, value_name = "FILE_OR_DIR")]
    inputs: Vec<PathBuf>,
    /// The pack to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The Zstandard level, from 1 (fastest) to 22 (smallest), or 0 for no compression
    #[arg(long, value_name = "N", default_value_t = cook::PACK_LEVEL, value_parser = clap::value_parser!(u8).range(0..=22))]
    level: u8,
}

/// With `/` between its parts, on every system.
fn name_of(file: &Path, input: &Path) -> Result<String> {
    let within = file.strip_prefix(if file == input { input.parent().unwrap_or(input) } else { input })?;
    let parts: Option<Vec<_>> = within.iter().map(|part| part.to_str()).collect();
    Ok(parts.with_context(|| format!("{}: its name is not Unicode", file.display()))?.join("/"))
}

pub fn run(Arguments { inputs, out, level }: &Arguments) -> Result<()> {
    let mut sources = Vec::new();
    for input in inputs {
        for file in files_of(input, |_| false)? {
            match is_pack(&file) {
                true => sources.extend(sources_of(&file)?),
                false => sources.push(Source::file(&file).named(&name_of(&file, input)?)),
            }
        }
    }
    let (progress, shown, texels) = (Progress::new("packing", STEPS as usize), AtomicU64::new(0), AtomicU64::new(0));
    cook::pack(out, &sources, *level, |done, total| {
        let step = done.0 * STEPS / total.0;
        (shown.fetch_max(step, Ordering::Relaxed)..step).for_each(|_| progress.advance());
        texels.store(total.0, Ordering::Relaxed);
    })?;
    let (size, texels) = (Bytes(out.metadata()?.len()), Bytes(texels.into_inner()));
    progress.pause(|| say!("{}: {} textures, {texels} of texels in {size}", out.display(), sources.len()));
    Ok(())
}
