//! Real files from many tools, against a manifest of right answers. `docs/testing.md` describes the folder.

use std::path::PathBuf;

use mipstream::*;
use sha2::{Digest, Sha256};

use crate::formats::{decode_blocks, narrowed, texels};
use crate::rig::*;
use crate::write::patched;

/// The corner of each texture that is sampled.
const SIDE: usize = 64;

type Texel = [u8; 4];

struct Row {
    path: PathBuf,
    /// Container, format, width, height, depth, layers, faces, levels, supercompression, hashes and quirks.
    cells: Vec<String>,
}

fn manifest() -> Vec<Row> {
    let root = PathBuf::from(std::env::var_os("MIPSTREAM_CORPUS").expect("MIPSTREAM_CORPUS names the corpus"));
    let text = std::fs::read_to_string(root.join("manifest.tsv")).unwrap();
    let row = |(path, rest): (&str, &str)| Row {
        path: root.join(path),
        cells: rest.split('\t').map(str::to_owned).collect(),
    };
    text.lines().skip(1).filter_map(|line| line.split_once('\t')).map(row).collect()
}

impl Row {
    fn is_loadable(&self) -> bool {
        let (container, format) = (&self.cells[0], &self.cells[1]);
        let is_newer_basis =
            [format, &self.cells[10]].iter().any(|text| text.contains("UASTC_HDR") || text.contains("XUASTC"));
        container != "KTX1"
            && !format.starts_with("unknown")
            && !is_newer_basis
            && !self.cells[9].starts_with("MISSING")
    }

    /// Level 0's first image, decoded by other means than the library's, if its texels are converted or swizzled.
    fn decoded(&self, report: &TextureReport) -> Option<Vec<Texel>> {
        let (file, [width, height, _]) =
            (std::fs::read(&self.path).unwrap(), report.shape?.extent.map(|side| side as usize));
        let stored = match &self.cells[0][..] {
            "DDS" => &file[128..],
            "DDS-DX10" => &file[148..],
            _ => &file[word(&file, 80) as usize..],
        };
        let plain =
            |size: usize, texel: fn(&[u8]) -> Texel| stored.chunks(size).take(width * height).map(texel).collect();
        Some(match (&self.cells[1][..], &self.cells[10][..]) {
            ("none:L8", _) | (_, "KTXswizzle=rrr1") => plain(1, |it| [it[0], it[0], it[0], 255]),
            ("none:L16", _) => plain(2, |it| [it[1], it[1], it[1], 255]),
            ("A8_UNORM", _) => plain(1, |it| [0, 0, 0, it[0]]),
            (_, "KTXswizzle=rrrg") => plain(2, |it| [it[0], it[0], it[0], it[1]]),
            ("none:B8G8R8X8_UNORM" | "none:B8G8R8X8_SRGB", _) => plain(4, |it| [it[2], it[1], it[0], 255]),
            ("B8G8R8_UNORM", _) => plain(3, |it| [it[2], it[1], it[0], 255]),
            ("R8G8B8_UNORM" | "R8G8B8_SRGB", _) => plain(3, |it| [it[0], it[1], it[2], 255]),
            ("A4R4G4B4_UNORM_PACK16", _) => {
                plain(2, |it| [it[1] & 15, it[0] >> 4, it[0] & 15, it[1] >> 4].map(|it| it * 17))
            }
            ("R32G32B32_SFLOAT", _) => plain(12, |it| {
                let channel =
                    |index: usize| (bytemuck::pod_read_unaligned::<f32>(&it[4 * index..][..4]) * 255.0).round() as u8;
                [channel(0), channel(1), channel(2), 255]
            }),
            ("none:RXGB", _) => {
                let mut texels = vec![0; width * height];
                texture2ddecoder::decode_bc3(stored, width, height, &mut texels).unwrap();
                texels
                    .into_iter()
                    .map(u32::to_le_bytes)
                    .map(|[blue, green, _, alpha]| [alpha, green, blue, 255])
                    .collect()
            }
            ("ETC1S" | "UASTC", _) => {
                let texels = bytemuck::pod_collect_to_vec::<u8, Texel>(&transcoded_whole(&file, 0, 0, 0));
                // The descriptor's first channel is RRR in ETC1S and RRRG in UASTC if green is kept in alpha.
                let has_two_channels =
                    file[word(&file, 48) as usize + 31] & 15 == if self.cells[1] == "ETC1S" { 3 } else { 5 };
                texels.into_iter().map(|it| if has_two_channels { [it[0], it[3], 0, 255] } else { it }).collect()
            }
            (format, _) => {
                assert!(!report.converted && !format.starts_with("none"), "{format} needs a decoder here");
                return None;
            }
        })
    }
}

fn word(file: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(file[at..][..4].try_into().unwrap())
}

/// Straight to plain texels, from the whole file: the library cuts out single levels, and goes to block formats.
fn transcoded_whole(file: &[u8], level: u32, layer: u32, face: u32) -> Vec<u8> {
    // The transcoder is built without either supercompression.
    if file[44] > 1 {
        let entry = 80 + 24 * level as usize;
        let (packed, mut stored) = (&file[word(file, entry) as usize..], Vec::new());
        match file[44] {
            2 => assert!(
                std::io::copy(&mut ruzstd::decoding::StreamingDecoder::new(packed).unwrap(), &mut stored).is_ok()
            ),
            _ => stored = miniz_oxide::inflate::decompress_to_vec_zlib(packed).unwrap(),
        }
        let words = [(44, 0), (entry, file.len() as u32), (entry + 8, stored.len() as u32)];
        return transcoded_whole(&patched([file, &stored].concat(), &words), level, layer, face);
    }
    let transcoder = basisu::Transcoder::new(file).unwrap();
    transcoder.transcode_image(level, layer, face, basisu::TargetFormat::Rgba32, basisu::DecodeFlags::NONE).unwrap()
}

fn mean_error(sampled: &[[f32; 4]], expected: &[Texel], shape: Shape) -> f32 {
    let [width, height, _] = shape.extent.map(|side| side as usize);
    let encode =
        |linear: f32| if linear < 0.003_130_8 { linear * 12.92 } else { 1.055 * linear.powf(1.0 / 2.4) - 0.055 };
    let is_srgb = format!("{:?}", shape.format).contains("SRGB");
    let places = (0..width.min(SIDE)).flat_map(|x| (0..height.min(SIDE)).map(move |y| (x, y)));
    let error = |(x, y): (usize, usize), channel: usize| {
        let value = sampled[y * SIDE + x][channel].clamp(0.0, 1.0);
        (255.0 * if is_srgb && channel < 3 { encode(value) } else { value }
            - f32::from(expected[y * width + x][channel]))
        .abs()
    };
    let of_channel =
        |channel| places.clone().map(|place| error(place, channel)).sum::<f32>() / places.clone().count() as f32;
    (0..4).map(of_channel).fold(0.0, f32::max)
}

#[test]
#[ignore = "needs a corpus in MIPSTREAM_CORPUS"]
fn every_file_matches_the_manifest_or_is_of_a_kind_that_cannot_load() {
    on_device(|device| {
        let mut settings = settings(Bytes::mib(400));
        settings.min_resident_mips = 1;
        let mut rig = Rig::new(device, settings)?;
        rig.probe(Probe::Texels, [SIDE as u32; 2])?;
        let [mut hashed, mut sampled, mut lacking, mut refused] = [0; 4];
        for row in manifest() {
            let (name, format) = (row.path.display(), &row.cells[1]);
            let texture = rig.streamer.world().add_texture(row.path.as_path())?;
            let loaded = [15, 0, 15]
                .into_iter()
                .try_for_each(|level| rig.load(texture, level).map(drop))
                .and_then(|()| rig.load(texture, 0));
            let features = device.support.features;
            let is_lacking = format.starts_with("ASTC") && features.texture_compression_astc_ldr == 0
                || (format.starts_with("ETC2") || format.starts_with("EAC")) && features.texture_compression_etc2 == 0;
            match loaded {
                Err(_) if !row.is_loadable() => refused += 1,
                Err(error) if is_lacking && error.to_string().contains("this device cannot sample") => lacking += 1,
                Err(error) => panic!("{name}: {error}"),
                Ok(levels) => {
                    let report = rig.streamer.texture_report(texture)?;
                    let shape @ Shape { extent: [width, height, depth], layers, faces, .. } = report.shape.unwrap();
                    assert_eq!(
                        [width, height, depth, layers, faces].map(|count| count.to_string()),
                        row.cells[2..7],
                        "{name}"
                    );
                    if row.cells[9] != "-" {
                        let stored =
                            |level: &Vec<u8>| if report.converted { narrowed(level, shape) } else { level.clone() };
                        let hashes: Vec<_> =
                            levels.iter().map(|level| format!("{:x}", Sha256::digest(stored(level)))).collect();
                        assert_eq!(
                            hashes,
                            Vec::from_iter(row.cells[9].split(',').filter(|hash| *hash != "MISSING")),
                            "{name}"
                        );
                        hashed += 1;
                    } else {
                        assert_transcoded(&std::fs::read(&row.path)?, shape, &levels);
                    }
                    match row.decoded(&report) {
                        None => assert_eq!(format!("{:?}", shape.format), format.to_uppercase(), "{name}"),
                        // The probe samples plain 2D textures only.
                        Some(_) if shape.view_type() != vk::ImageViewType::TYPE_2D => {}
                        Some(expected) => {
                            let error = mean_error(&texels(&mut rig, texture)?, &expected, shape);
                            assert!(
                                error < if row.cells[9] == "-" { 4.0 } else { 1.5 },
                                "{name} is off by {error} of 255"
                            );
                            sampled += 1;
                        }
                    }
                }
            }
            rig.streamer.world().remove_texture(texture)?;
        }
        println!(
            "{hashed} match their hashes, {sampled} sample right, {lacking} need other devices, {refused} cannot load"
        );
        assert!(hashed > 0 && sampled > 0);
        Ok(())
    });
}

/// No tool here encodes ETC1S, so the second layer shows the first one's alpha slice as its colour.
#[test]
#[ignore = "needs a corpus in MIPSTREAM_CORPUS"]
fn every_layer_of_an_etc1s_array_is_transcoded() {
    let singles = manifest().into_iter().filter(|row| row.cells[1] == "ETC1S" && row.cells[7] == "1");
    let has_alpha = |file: &Vec<u8>| word(file, word(file, 64) as usize + 36) > 0;
    let mut file = singles.map(|row| std::fs::read(row.path).unwrap()).find(has_alpha).unwrap();
    let record = word(&file, 64) as usize + 20;
    let second = [&file[record..][..4], &file[record + 12..][..8], &file[record + 12..][..8]].concat();
    let words = [(32, 2), (72, word(&file, 72) + 20), (80, word(&file, 80) + 20)];
    file.splice(record + 20..record + 20, second);
    let file = patched(file, &words);
    assert_ne!(transcoded_whole(&file, 0, 0, 0), transcoded_whole(&file, 0, 1, 0));
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(400)))?;
        let texture = rig.streamer.world().add_texture(Source::memory("array", file.clone()))?;
        let levels = rig.load(texture, 0)?;
        assert_transcoded(&file, rig.streamer.view(texture).unwrap().shape, &levels);
        Ok(())
    });
}

/// Every image of every level, decoded from what was read back.
fn assert_transcoded(file: &[u8], shape: Shape, levels: &[Vec<u8>]) {
    for (level, bytes) in (0..).zip(levels) {
        for (image, blocks) in (0..).zip(bytes.chunks(bytes.len() / (shape.layers * shape.faces) as usize)) {
            let found = decode_blocks(shape, Mip(level), blocks).into_iter().flatten();
            let expected = transcoded_whole(file, level.into(), image / shape.faces, image % shape.faces);
            let error = found.zip(&expected).map(|(a, &b)| usize::from(a.abs_diff(b))).sum::<usize>() / expected.len();
            assert!(error < 4, "{shape:?}: level {level} of image {image} is off by {error}");
        }
    }
}

#[test]
#[ignore = "needs a corpus in MIPSTREAM_CORPUS"]
fn damaged_basis_files_cause_no_panic() {
    let files = manifest().into_iter().filter(|row| row.cells[9] == "-").map(|row| std::fs::read(row.path).unwrap());
    let (mut random, mut outcomes) = (fastrand::Rng::with_seed(1), [0; 2]);
    for file in files.filter(|file| file.len() < 4096) {
        for _ in 0..3000 {
            let mut file = file.clone();
            let at = random.usize(..file.len());
            file[at] = random.u8(..);
            let source = Source::memory("damaged", file);
            let formats = [vk::Format::BC7_SRGB_BLOCK, vk::Format::BC7_UNORM_BLOCK];
            outcomes[usize::from(formats.iter().any(|&format| source.read_level(Mip(0), format).is_ok()))] += 1;
        }
    }
    assert!(outcomes.iter().all(|&count| count > 500), "{outcomes:?}");
}
