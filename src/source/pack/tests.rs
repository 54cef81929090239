//! A pack gives back what went into it, and tells when it cannot.

use ash::vk::Format as F;

use super::index::Method;
use crate::source::fixture::*;
use crate::source::*;
use crate::{Error, Fault, Mip};

fn shapes() -> [Shape; 7] {
    [
        Shape::new_2d(F::BC1_RGB_UNORM_BLOCK, 1024, 1024),
        Shape::new_2d(F::BC7_UNORM_BLOCK, 1100, 700),
        Shape { faces: 6, layers: 5, is_array: true, ..Shape::new_2d(F::BC5_UNORM_BLOCK, 128, 128) },
        Shape { extent: [70, 60, 37], dimensions: 3, levels: 7, ..Shape::new_2d(F::R8G8B8_UNORM, 1, 1) },
        Shape { levels: 1, ..Shape::new_2d(F::R32G32B32_SFLOAT, 301, 99) },
        Shape { dimensions: 1, ..Shape::new_2d(F::R8_UNORM, 333, 1) },
        Shape::new_2d(F::ASTC_6X5_UNORM_BLOCK, 1, 1),
    ]
}

fn sources() -> Vec<Source> {
    let source = |(number, shape)| described(&format!("t{number}"), shape, &texels(shape, number % 2 == 0));
    shapes().into_iter().flat_map(|shape| [shape; 2]).enumerate().map(source).collect()
}

fn open(bytes: Vec<u8>) -> crate::Result<Pack> {
    Pack::open(Source::memory("pack", bytes))
}

fn levels(source: &Source, format: F) -> crate::Result<Vec<Vec<u8>>> {
    Mip::FINEST.until(source.inspect()?.shape.end()).map(|level| source.read_level(level, format)).collect()
}

#[test]
fn every_shape_comes_back_whole_and_in_any_pieces_and_packs_to_the_same_bytes_again() {
    let (sources, bytes) = (sources(), packed(&sources(), 1));
    let pack = open(bytes.clone()).unwrap();
    for method in [Method::Plain, Method::Split8, Method::Split16, Method::Zstandard] {
        assert!(pack.index.chunks.iter().any(|chunk| chunk.method == method), "{method:?}");
    }
    for original in &sources {
        let source = pack.source(original.name()).unwrap();
        let header = source.inspect().unwrap();
        for takes_three in [true, false] {
            let supports = |it: &Shape| takes_three || ![F::R8G8B8_UNORM, F::R32G32B32_SFLOAT].contains(&it.format);
            let target = Target::choose(&header, Swizzling::InViews, supports).unwrap();
            let expected = levels(original, target.shape.format).unwrap();
            assert!(levels(&source, target.shape.format).unwrap() == expected);
            for (limits, is_cached) in all_limits().zip([true, false, true]) {
                let decoded = decode(&source, (&header, &target), limits, (is_cached, 1)).unwrap();
                assert!(decoded.levels == expected, "{:?}, {limits:?}", header.shape);
            }
        }
    }
    assert!(packed(&Vec::from_iter(pack.sources()), 1) == bytes);
    assert!(pack.source("t99").unwrap_err().to_string().contains("pack holds no texture named t99"));
}

#[test]
fn the_tails_lie_together_before_all_else() {
    let shape = Shape::new_2d(F::BC7_UNORM_BLOCK, 256, 256);
    let sources = Vec::from_iter((0..9).map(|number| described(&number.to_string(), shape, &texels(shape, false))));
    let pack = open(packed(&sources, 1)).unwrap();
    let tails = Vec::from_iter(pack.index.textures.iter().map(|texture| pack.index.chunks[texture.chunks.start]));
    assert!(tails.iter().all(|tail| tail.unpacked.len == 5488));
    assert!(tails.array_windows().all(|[tail, next]| next.stored.offset - tail.stored.end() < 64));
}

#[test]
fn damage_fails_the_texture_that_it_touches_and_no_other() {
    let (sources, mut random) = (sources().split_off(4), fastrand::Rng::with_seed(1));
    let bytes = packed(&sources, 1);
    let index = open(bytes.clone()).unwrap().index;
    let failing = |bytes: Vec<u8>| {
        let fails = |source: &Source| source.inspect().and_then(|header| levels(source, header.shape.format)).is_err();
        Vec::from_iter(open(bytes).unwrap().sources().filter(fails).map(|source| source.name))
    };
    for texture in &index.textures {
        let (mut damaged, stored) = (bytes.clone(), index.chunks[random.usize(texture.chunks.clone())].stored);
        damaged[random.u64(stored.offset..stored.end()) as usize] ^= 1 << random.u8(..8);
        assert_eq!(failing(damaged), std::slice::from_ref(&texture.name));
    }
    assert_eq!(failing(bytes[..bytes.len() - 1].to_vec()).len(), 1);

    let index_size = index.chunks.iter().map(|chunk| chunk.stored.offset as usize).min().unwrap() - 16;
    for at in (0..index_size).step_by(7) {
        let mut damaged = bytes[..index_size + 16].to_vec();
        damaged[at] ^= 4;
        assert!(open(damaged).is_err() && open(bytes[..at].to_vec()).is_err(), "{at}");
    }
}

#[test]
fn what_cannot_be_packed_or_opened_is_refused_by_name() {
    let mut newer = packed(&[], 1);
    assert_eq!(open(newer.clone()).unwrap().sources().len(), 0);
    assert!(Source::memory("pack", newer.clone()).inspect().unwrap_err().to_string().contains("Pack::open"));
    newer[8] = 2;
    assert!(
        matches!(open(newer), Err(Error::Texture { fault: Fault::Unsupported(why), .. }) if why.contains("version 2"))
    );

    let error = |sources: &[Source]| {
        write_pack(std::io::Cursor::new(Vec::new()), sources, 1, &|_, _| {}).unwrap_err().to_string()
    };
    let small = sources().pop().unwrap();
    assert!(error(&[small.clone(), small.clone()]).contains("two textures are named t13"));
    assert!(error(&[small, Source::memory("junk", b"no texture")]).starts_with("junk: "));
}
