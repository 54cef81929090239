//! Compressed files to images, beside their decoders alone. The pictures are real ones, from `MIPSTREAM_CORPUS`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use basisu::{DecodeFlags, TargetFormat, Transcoder};
use mipstream::{BasisCodec, Bytes, Mip, Pack, Source, cook, vk};

use crate::bandwidth::{ON_DISK, loader, print_stages};
use crate::measure::Cost;
use crate::ratio::{Target, report, report_bandwidth, take_turns};
use crate::vulkan::Device;
use crate::write::{ktx2, patched};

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

/// Copies `files`, which may be packs, until their texels take `size`, and loads those from the disk. In turns, the peer
/// runs `decode` on as many copies of `parts`, from memory, with a state and a buffer for each thread.
fn race<Part: Sync, State>(
    (what, target): (&str, Target),
    (files, size): (&[Vec<u8>], Bytes),
    parts: &[Part],
    state: impl Fn() -> State + Sync,
    decode: impl Fn(&Part, &mut State, &mut [u8]) + Sync,
) -> Result<()> {
    ensure!(!files.is_empty(), "the corpus has no file for: {what}");
    let (folder, mut paths, mut sources, mut total) =
        (tempfile::tempdir_in(ON_DISK)?, Vec::new(), Vec::new(), Bytes::ZERO);
    while total < size || paths.len() % files.len() != 0 {
        let path = folder.path().join(paths.len().to_string());
        std::fs::write(&path, &files[paths.len() % files.len()])?;
        for source in Pack::open(&*path).map_or(vec![Source::file(&path)], |pack| pack.sources().collect()) {
            let shape = source.inspect()?.shape();
            total += (0..shape.levels).map(|level| shape.level_bytes(Mip(level))).sum();
            sources.push(source);
        }
        paths.push(path);
    }
    let (mut buffers, count) = (vec![vec![1; 64 << 20]; threads()], paths.len() / files.len() * parts.len());
    Device::run(false, |device| {
        let mut loader = loader(device, sources, &paths)?;
        let mut decode_all = || {
            let next = AtomicUsize::new(0);
            let work = |buffer: &mut [u8]| {
                let (mut state, numbers) = (state(), std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)));
                numbers
                    .take_while(|&it| it < count)
                    .for_each(|it| decode(&parts[it % parts.len()], &mut state, buffer));
            };
            Ok(Cost::of(|| std::thread::scope(|scope| buffers.iter_mut().for_each(|it| _ = scope.spawn(|| work(it)))))
                .0)
        };
        let [ours, theirs] = take_turns(true, [&mut || Ok(loader.run()?.cost), &mut decode_all])?;
        report_bandwidth(what, target, total, [&ours, &theirs]);
        println!(
            "    those are texels; the files have {:.2} of their size",
            paths.iter().flat_map(|it| it.metadata()).map(|it| it.len()).sum::<u64>() as f64 / total.0 as f64
        );
        print_stages(&mut loader)
    })
}

fn packed(sources: &[Source]) -> Result<Vec<u8>> {
    let folder = tempfile::tempdir_in(ON_DISK)?;
    cook::pack(folder.path().join("pack"), sources, cook::PACK_LEVEL, |_, _| {})?;
    Ok(std::fs::read(folder.path().join("pack"))?)
}

/// Each with whether it is compressed. This follows `docs/pack-format.md`, for a pack without Basis textures.
fn chunks_of(pack: &[u8]) -> Vec<(bool, &[u8])> {
    let word = |at: usize| u32::from_le_bytes(pack[at..][..4].try_into().unwrap()) as usize;
    let (mut at, mut chunks) = (24, Vec::new());
    for _ in 0..word(12) {
        at += 4 + word(at);
        at += 4 + word(at) + 29;
        let records = (at + 4..).step_by(25).take(word(at));
        chunks.extend(records.map(|record| (pack[record + 24] > 0, &pack[word(record)..][..word(record + 8)])));
        at += 4 + 25 * word(at);
    }
    chunks
}

pub fn zstandard() -> Result<()> {
    const SIZE: Bytes = Bytes::mib(600);
    let is_large = |path: &PathBuf| image::image_dimensions(path).is_ok_and(|size| size.0.min(size.1) >= SMALLEST_SIDE);
    let pictures: Vec<_> = corpus()?.into_iter().filter(is_large).take(16).collect();
    let decode = |&(is_compressed, bytes): &(bool, &[u8]), context: &mut zstd_safe::DCtx<'_>, buffer: &mut [u8]| {
        match is_compressed {
            true => _ = context.decompress(buffer, bytes).unwrap(),
            false => buffer[..bytes.len()].copy_from_slice(bytes),
        }
    };
    // SAFETY: the physical device is of that instance.
    let properties = |device: &Device| unsafe { device.instance.raw.get_physical_device_properties(device.physical) };
    // A software driver copies with the cores that decode.
    let is_software = Device::run(false, |device| Ok(properties(device).device_type == vk::PhysicalDeviceType::CPU))?;
    let target = Target::AtLeast(if is_software { 0.7 } else { 0.8 });
    for format in ["bc1", "bc7"] {
        let cooked = tempfile::tempdir_in(ON_DISK)?;
        for (number, picture) in pictures.iter().enumerate() {
            let mut cook = Command::new(env!("CARGO_BIN_EXE_mipstream"));
            cook.args(["cook", "--zstd", "--format", format, "--out"]).arg(cooked.path().join(number.to_string()));
            ensure!(cook.arg(picture).output()?.status.success(), "{} does not cook", picture.display());
        }
        let paths = files_in(cooked.path());
        let files = paths.iter().map(std::fs::read).collect::<Result<Vec<_>, _>>()?;
        let readers = files.iter().map(ktx2::Reader::new).collect::<Result<Vec<_>, _>>()?;
        let levels = Vec::from_iter(readers.iter().flat_map(|reader| reader.levels()).map(|level| (true, level.data)));
        let what = |container| format!("{} pictures in {format}, as {container}, beside libzstd alone", files.len());
        race((&what("Zstandard KTX2"), target), (&files, SIZE), &levels, zstd_safe::DCtx::create, decode)?;
        let pack = [packed(&Vec::from_iter(paths.iter().map(Source::file)))?];
        race((&what("a pack"), target), (&pack, SIZE), &chunks_of(&pack[0]), zstd_safe::DCtx::create, decode)?;
    }
    Ok(())
}

pub fn pack_size() -> Result<()> {
    let folder = std::env::var_os("MIPSTREAM_TEXTURES")
        .context("MIPSTREAM_TEXTURES has to name a folder of a scene's textures")?;
    let named = |path: &PathBuf| Source::file(path).named(&path.file_name().unwrap_or_default().to_string_lossy());
    let (sources, mut loose) = (Vec::from_iter(files_in(folder.as_ref()).iter().map(named)), 0);
    for source in &sources {
        let shape = source.inspect()?.shape();
        let compress = |level| {
            let texels = source.read_level(Mip(level), shape.format)?;
            let mut packed = Vec::with_capacity(zstd_safe::compress_bound(texels.len()));
            ensure!(zstd_safe::compress(&mut packed, &texels, cook::PACK_LEVEL.into()).is_ok(), "libzstd failed");
            Ok(packed)
        };
        loose += ktx2(&shape, &(0..shape.levels).map(compress).collect::<Result<_>>()?).len();
    }
    let sizes = [packed(&sources)?.len(), loose].map(|size| Bytes(size as u64).as_mib());
    report(
        &format!("A pack of {} textures, beside Zstandard KTX2", sources.len()),
        "MiB",
        Target::AtMost(0.93),
        &[sizes],
    );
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
        let what = format!("{} {codec:?} files to BC7, beside the transcoder alone", files.len());
        race(
            (&what, Target::AtLeast(0.8)),
            (&files, Bytes::mib(100)),
            &files,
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
