//! Files that cannot be loaded, and files that are damaged at random. No GPU is needed.

#[path = "../allocations/counter.rs"]
mod counter;
mod meaning;
#[path = "../../examples/renderer/mod.rs"]
mod renderer;
mod write;

use mipstream::vk::Format as F;
use mipstream::*;
use write::*;

fn inspect(file: Vec<u8>) -> Result<Header> {
    Source::memory("wall.tex", file).inspect()
}

fn valid_files() -> Vec<Vec<u8>> {
    let plain = Shape::new_2d(F::R8G8B8A8_UNORM, 20, 12);
    let cubes = shape(F::BC1_RGBA_UNORM_BLOCK, 16, 16, |it| (it.faces, it.layers, it.is_array) = (6, 2, true));
    let [plain_levels, cube_levels] = [plain, cubes].map(|shape| noise(&shape, 1));
    vec![
        ktx2(&plain, &plain_levels),
        ktx2(&cubes, &cube_levels),
        packed_ktx2(&plain, &plain_levels, Packing::Zlib),
        packed_ktx2(&plain, &plain_levels, Packing::Zstandard),
        dds(&plain, Dds::Masks([0x41, 32, 0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000]), &plain_levels),
        dds(&cubes, Dds::Dxgi(71), &cube_levels),
    ]
}

#[test]
fn what_cannot_be_loaded_names_the_file_the_cause_and_what_to_do() {
    let [ktx, _, _, _, legacy, dx10] = valid_files().try_into().unwrap();
    let descriptor = u32::from_le_bytes(ktx[48..52].try_into().unwrap()) as usize;
    for (file, cause, advice) in [
        (b"\xABKTX 11\xBB\r\n\x1A\n".repeat(9), "KTX 1", "ktx2ktx2"),
        (b"\x89PNG\r\n\x1A\n".repeat(9), "PNG", "mipstream cook"),
        (b"just some text".to_vec(), "neither KTX2 nor DDS", "export"),
        (patched(legacy, &[(80, 0x20)]), "palette", "export"),
        (patched(dx10, &[(128, 0)]), "unknown DXGI format 0", "export"),
        (patched(ktx.clone(), &[(12, 0), (descriptor + 12, 167)]), "UASTC HDR", "export"),
        (patched(ktx, &[(44, 9)]), "supercompression", "export"),
        (Vec::new(), "cut short", "again"),
    ] {
        let message = inspect(file).unwrap_err().to_string();
        assert!(message.starts_with("wall.tex: ") && message.contains(cause) && message.contains(advice), "{message}");
    }
}

#[test]
fn a_file_that_is_cut_short_says_so_or_gives_its_whole_levels_with_a_warning() {
    for file in valid_files() {
        let whole = Source::memory("whole", file.clone());
        for len in 0..file.len() {
            let cut = Source::memory("cut", file[..len].to_vec());
            match cut.inspect() {
                Err(error) => assert!(matches!(error, Error::Texture { fault: Fault::CutShort, .. }), "{len}: {error}"),
                Ok(header) => {
                    let (last, format) = (Mip(header.shape().levels - 1), header.shape().format);
                    assert!(header.warning().unwrap().contains("cut short"));
                    assert_eq!(cut.read_level(last, format), whole.read_level(last, format));
                }
            }
        }
    }
}

#[test]
fn a_header_past_the_limits_is_refused_before_any_allocation() {
    let [ktx, _, packed, _, _, dx10] = valid_files().try_into().unwrap();
    let huge = [(20, 32_768), (24, 32_768)];
    for file in [
        patched(ktx.clone(), &[(20, 32_769)]),
        patched(ktx.clone(), &[(32, 2049)]),
        patched(ktx.clone(), &[(KTX_LEVEL_COUNT, 6)]),
        patched(ktx.clone(), &[(60, u32::MAX)]),
        patched(patched(ktx, &huge), &[(32, 2)]),
        patched(packed, &[(20, 32_768), (24, 16_384), (KTX_LEVEL_COUNT, 1), (96, 1 << 31)]),
        patched(dx10.clone(), &[(DX10_ARRAY_SIZE, u32::MAX)]),
        patched(dx10, &[(12, u32::MAX), (16, u32::MAX)]),
    ] {
        let (result, heap) = counter::measure(|| inspect(file));
        assert!(
            matches!(result, Err(Error::Texture { fault: Fault::Unsupported(_) | Fault::Malformed(_), .. })),
            "{result:?}"
        );
        assert!(heap.largest <= 4096);
    }
}

#[test]
fn damaged_files_cause_no_panic_and_no_large_allocation() {
    let (files, mut random, mut loaded) = (valid_files(), fastrand::Rng::with_seed(5), 0);
    for case in 0..60_000 {
        let mut file = files[case % files.len()].clone();
        for _ in 0..random.u8(1..4) {
            let reach = if random.bool() { 200 } else { file.len() - 4 };
            let (any, small) = (random.u32(..), random.u32(..20));
            let word = random.choice([any, small, 1 << small, u32::MAX, 1 << 31]).unwrap();
            file = patched(file, &[(random.usize(..reach) & !3, word)]);
        }
        let source = Source::memory("damaged", file);
        let read_all =
            |shape: Shape| (0..shape.levels).all(|level| source.read_level(Mip(level), shape.format).is_ok());
        let (is_read, heap) = counter::measure(|| source.inspect().is_ok_and(|header| read_all(header.shape())));
        assert!(heap.largest < 1 << 20, "case {case} allocates {} bytes", heap.largest);
        loaded += u32::from(is_read);
    }
    assert!((10_000..50_000).contains(&loaded), "{loaded}");
}

/// It is never regenerated. Its chunks are plain, compressed, and split in both ways.
#[test]
fn a_pack_of_version_1_gives_every_texel() {
    use vk::Format;
    let pack = Pack::open(Source::memory("stored", include_bytes!("../stored/version-1.pack"))).unwrap();
    assert_eq!(pack.sources().len(), 4);
    for (name, format, extent, faces) in [
        ("walls/bc1.dds", Format::BC1_RGBA_UNORM_BLOCK, [256, 128, 1], 1),
        ("walls/bc7.dds", Format::BC7_SRGB_BLOCK, [128, 100, 1], 1),
        ("cube.dds", Format::R8G8B8A8_UNORM, [16, 16, 1], 6),
        ("noise.dds", Format::R8_UNORM, [90, 70, 1], 1),
    ] {
        let source = pack.source(name).unwrap();
        let shape = source.inspect().unwrap().shape();
        assert_eq!((shape.format, shape.extent, shape.faces), (format, extent, faces));
        for level in 0..shape.levels {
            let byte = |index: u32| {
                let hash = (index + u32::from(level) * 7919).wrapping_mul(2_654_435_761);
                let noise = (hash ^ hash >> 15).wrapping_mul(2_246_822_519) >> 24;
                (if name == "noise.dds" || index % 8 >= 4 { noise } else { index / 512 + u32::from(level) }) as u8
            };
            let expected = Vec::from_iter((0..shape.level_bytes(Mip(level)).0 as u32).map(byte));
            assert!(source.read_level(Mip(level), format).unwrap() == expected, "{name}, level {level}");
        }
    }
}
