//! `mipstream verify`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use mipstream::{Bytes, Lack, Mip, Settings, Source, Streamer, TextureId, vk};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::terminal::say;
use crate::textures::sources_of;
use crate::vulkan::{Device, Pacer, Readback};

#[derive(clap::Args)]
pub struct Arguments {
    /// KTX2 or DDS files, or packs
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one JSON object per texture
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments, validate: bool) -> Result<()> {
    let mut textures = Vec::new();
    for file in &arguments.files {
        match sources_of(file) {
            Ok(sources) => textures.extend(sources.into_iter().map(|source| (source.name().to_owned(), Ok(source)))),
            Err(error) => textures.push((file.to_string_lossy().into(), Err(error))),
        }
    }
    let failures = Device::run(validate, |device| {
        let mut failures = 0;
        for (file, source) in &textures {
            let result = source.clone().map_err(Into::into).and_then(|source| verify(device, source));
            failures += usize::from(result.is_err());
            match result {
                Ok(line) if arguments.json => say!("{line}"),
                Err(error) if arguments.json => {
                    say!("{}", json!({ "file": file, "error": format!("{error:#}") }))
                }
                Ok(line) => {
                    let warning = line["warning"].as_str().map(|warning| format!(" ({warning})")).unwrap_or_default();
                    say!(
                        "ok     {file}: {}x{} {}{warning}",
                        line["width"],
                        line["height"],
                        line["format"].as_str().unwrap_or_default()
                    );
                }
                Err(error) => say!("failed {error:#}"),
            }
        }
        Ok(failures)
    })?;
    ensure!(failures == 0, "{failures} of {} files failed", textures.len());
    Ok(())
}

fn verify(device: &Arc<Device>, source: Source) -> Result<Value> {
    let header = source.inspect()?;
    // Room for two copies, even where a driver keeps a decompressed one beside each.
    let roomy = Bytes::mib(32) + Bytes(header.shape().level_bytes(Mip::FINEST).0 * 32);
    let mut settings = Settings::with_pool(roomy.min(device.support.pool_size(0.8)));
    (settings.min_resident_mips, settings.discard_unused_mips, settings.load_time_limit) =
        (1, true, Duration::from_secs(600));
    let mut pacer = Pacer::new(device, 1)?;
    // SAFETY: the device and the pacer outlive the streamer, and this thread alone uses the queues.
    let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
    let texture = streamer.world().add_texture(source.clone())?;

    let mut passes = Vec::new();
    for level in [Mip(u8::MAX), Mip::FINEST, Mip(u8::MAX), Mip::FINEST] {
        passes.push(
            stream_to(device, &mut streamer, &mut pacer, texture, level).with_context(|| source.name().to_owned())?,
        );
    }
    let (hashes, report) = (&passes[3], streamer.texture_report(texture)?);
    let shape = report.shape.context("it has no shape")?;
    let from_file = (0..shape.levels)
        .map(|level| source.read_level(Mip(level), shape.format).map(|bytes| format!("{:x}", Sha256::digest(bytes))));
    let from_file = from_file.collect::<Result<Vec<_>, _>>()?;
    ensure!(
        *hashes == from_file && passes.iter().all(|pass| hashes.ends_with(pass)),
        "{}: the GPU's texels differ from the file's",
        source.name()
    );
    let mut line = json!({
        "file": source.name(),
        "format": format_name(shape.format),
        "width": shape.extent[0],
        "height": shape.extent[1],
        "depth": shape.extent[2],
        "layers": shape.layers,
        "faces": shape.faces,
        "converted": report.converted,
        "sha256": hashes,
    });
    header.warning().into_iter().for_each(|warning| line["warning"] = warning.into());
    Ok(line)
}

/// As the specification spells it: ASTC's block size has a small x.
fn format_name(format: vk::Format) -> String {
    let name = format!("{format:?}");
    if name.starts_with("ASTC") { name.replace('X', "x") } else { name }
}

/// Gives the hash of each level that is then resident.
fn stream_to(
    device: &Arc<Device>,
    streamer: &mut Streamer,
    pacer: &mut Pacer,
    texture: TextureId,
    level: Mip,
) -> Result<Vec<String>> {
    streamer.world().request_level(texture, Some(level))?;
    streamer.stream_all()?;
    match streamer.texture_report(texture)?.lack {
        Some(Lack::Failed(fault)) => bail!(fault),
        Some(lack) => bail!("it does not load whole ({lack})"),
        None => {}
    }
    let frame = streamer.update(&[], Duration::ZERO)?;
    let view = streamer.view(texture).context("it has no view")?;
    // SAFETY: the copy uses this frame's view, is reported as this frame, and is waited for.
    let mut readback = unsafe {
        let readback = Readback::of_view(device, pacer.begin()?.1, &view)?;
        let sync = pacer.submit(Some(frame), vk::Fence::null())?;
        pacer.wait_for_all()?;
        streamer.submitted(sync)?;
        readback
    };
    Ok(readback.levels().into_iter().map(|(_, bytes)| format!("{:x}", Sha256::digest(bytes))).collect())
}
