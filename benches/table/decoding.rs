//! Compressed files to images, beside their decoders alone. The pictures are real ones, from `MIPSTREAM_CORPUS`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use basisu::{DecodeFlags, TargetFormat, Transcoder};
use mipstream::{BasisCodec, Bytes, Mip, Settings, Source};

use crate::bandwidth::{ON_DISK, print_stages};
use crate::measure::Loader;
use crate::ratio::{Target, compare, millis};
use crate::vulkan::Device;
use crate::write::patched;

const SMALLEST_SIDE: u32 = 1024;

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<_> = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()).collect();
    entries.sort();
    entries.into_iter().flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

fn corpus() -> Result<Vec<PathBuf>> {
    let folder =
        std::env::var_os("MIPSTREAM_CORPUS").context("MIPSTREAM_CORPUS has to name a folder of real textures")?;
    Ok(files_in(folder.as_ref()))
}

/// As many as the streamer has.
fn threads() -> usize {
    (std::thread::available_parallelism().map_or(2, usize::from) / 2).clamp(2, 8)
}

/// Copies `files` until their texels take `size`, and loads those from the page cache. In turns, the peer runs
/// `decode` on each, with a state and a buffer for each thread.
fn race<State>(
    (what, target): (&str, Target),
    (files, size): (&[Vec<u8>], Bytes),
    state: impl Fn() -> State + Sync,
    decode: impl Fn(&[u8], &mut State, &mut [u8]) + Sync,
) -> Result<()> {
    ensure!(!files.is_empty(), "the corpus has no file for: {what}");
    let (folder, mut paths, mut total) = (tempfile::tempdir_in(ON_DISK)?, Vec::new(), Bytes::ZERO);
    while total < size || paths.len() % files.len() != 0 {
        let path = folder.path().join(paths.len().to_string());
        std::fs::write(&path, &files[paths.len() % files.len()])?;
        let shape = Source::file(&path).inspect()?.shape();
        total += (0..shape.levels).map(|level| shape.level_bytes(Mip(level))).sum();
        paths.push(path);
    }
    let mut buffers = vec![vec![1; 64 << 20]; threads()];
    Device::run(false, |device| {
        let mut loader = Loader::new(device, &paths, Settings::default())?;
        loader.cold.clear();
        compare(what, "MiB/s of texels", target, 9, || {
            let (ours, next) = (loader.run()?.elapsed.as_secs_f64() * 1000.0, AtomicUsize::new(0));
            let work = |buffer: &mut [u8]| {
                let (mut state, numbers) = (state(), std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)));
                numbers
                    .take_while(|&it| it < paths.len())
                    .for_each(|it| decode(&files[it % files.len()], &mut state, buffer));
            };
            let theirs =
                millis(|| std::thread::scope(|scope| buffers.iter_mut().for_each(|it| _ = scope.spawn(|| work(it)))));
            Ok([ours, theirs].map(|millis| total.as_mib() * 1000.0 / millis))
        })?;
        print_stages(&mut loader)
    })
}

pub fn zstandard() -> Result<()> {
    let is_large = |path: &PathBuf| image::image_dimensions(path).is_ok_and(|size| size.0.min(size.1) >= SMALLEST_SIDE);
    let pictures: Vec<_> = corpus()?.into_iter().filter(is_large).take(16).collect();
    for format in ["bc1", "bc7"] {
        let cooked = tempfile::tempdir_in(ON_DISK)?;
        for (number, picture) in pictures.iter().enumerate() {
            let mut cook = Command::new(env!("CARGO_BIN_EXE_mipstream"));
            cook.args(["cook", "--zstd", "--format", format, "--out"]).arg(cooked.path().join(number.to_string()));
            ensure!(cook.arg(picture).output()?.status.success(), "{} does not cook", picture.display());
        }
        let files = files_in(cooked.path()).iter().map(std::fs::read).collect::<Result<Vec<_>, _>>()?;
        let what = format!("Zstandard KTX2 of {} pictures in {format}, warm, beside libzstd alone", files.len());
        race(
            (&what, Target::AtLeast(0.7)),
            (&files, Bytes::mib(600)),
            zstd_safe::DCtx::create,
            |file, context, buffer| {
                ktx2::Reader::new(file)
                    .unwrap()
                    .levels()
                    .for_each(|level| _ = context.decompress(buffer, level.data).unwrap());
            },
        )?;
    }
    Ok(())
}

/// The transcoder's own Zstandard decoder is slow, so both sides get the file without it.
fn without_zstandard(file: Vec<u8>) -> Result<Vec<u8>> {
    let reader = ktx2::Reader::new(file.clone())?;
    if reader.header().supercompression_scheme != Some(ktx2::SupercompressionScheme::Zstandard) {
        return Ok(file);
    }
    let mut file = patched(file, &[(44, 0)]);
    for (number, level) in reader.levels().enumerate() {
        let mut texels = Vec::with_capacity(level.uncompressed_byte_length as usize);
        ensure!(zstd_safe::decompress(&mut texels, level.data).is_ok(), "a file is damaged");
        let words = [(80 + 24 * number, file.len() as u32), (88 + 24 * number, texels.len() as u32)];
        file = patched([file, texels].concat(), &words);
    }
    Ok(file)
}

pub fn basis() -> Result<()> {
    for codec in [BasisCodec::Uastc, BasisCodec::Etc1s] {
        let suits = |it: mipstream::Header| it.basis_codec() == Some(codec) && it.shape().extent[0] >= SMALLEST_SIDE;
        let paths = corpus()?.into_iter().filter(|path| Source::file(path).inspect().is_ok_and(suits));
        let files = paths.map(|path| without_zstandard(std::fs::read(path)?)).collect::<Result<Vec<_>>>()?;
        let what = format!("{} {codec:?} files to BC7, warm, beside the transcoder alone", files.len());
        race(
            (&what, Target::AtLeast(0.8)),
            (&files, Bytes::mib(100)),
            || (),
            |file, (), buffer| {
                let transcoder = Transcoder::new(file).unwrap();
                for level in 0..transcoder.level_count() {
                    transcoder.transcode_into(level, TargetFormat::Bc7Rgba, DecodeFlags::NONE, buffer).unwrap();
                }
            },
        )?;
    }
    Ok(())
}
