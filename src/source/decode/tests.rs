//! Levels that are decoded piece by piece come out as they do whole.

use ash::vk::Format;

use crate::source::fixture::*;
use crate::source::*;
use crate::{Bytes, Fault};

fn zstandard(texels: &[u8]) -> Vec<u8> {
    compress(&[texels], 1).unwrap()
}

fn as_stored(header: &Header) -> Target {
    Target::choose(header, Swizzling::InViews, |_| true).unwrap()
}

fn streamed(shape: Shape, scheme: Supercompression, level: Vec<u8>) -> Result<Decoded, Fault> {
    let (source, header) = supercompressed(Shape { levels: 1, ..shape }, scheme, &[level]);
    decode(&source, (&header, &as_stored(&header)), all_limits().nth(1).unwrap(), (true, 1))
}

#[test]
fn streams_give_every_texel_in_buffers_that_do_not_grow_with_the_level() {
    let shapes = [
        Shape::new_2d(Format::BC7_UNORM_BLOCK, 1500, 1100),
        Shape { extent: [50, 60, 37], dimensions: 3, levels: 6, ..Shape::new_2d(Format::R8G8B8_UNORM, 1, 1) },
    ];
    for (shape, scheme) in
        shapes.into_iter().flat_map(|it| [(it, Supercompression::Zstandard), (it, Supercompression::Zlib)])
    {
        let levels = texels(shape, true);
        let pack = |level: &Vec<u8>| match scheme {
            Supercompression::Zlib => miniz_oxide::deflate::compress_to_vec_zlib(level, 1),
            _ => zstandard(level),
        };
        let (source, header) = supercompressed(shape, scheme, &Vec::from_iter(levels.iter().map(pack)));
        let target = Target::choose(&header, Swizzling::InViews, |it| it.format != Format::R8G8B8_UNORM).unwrap();
        let widen =
            |level: &Vec<u8>| Vec::from_iter(level.chunks(3).flat_map(|texel| [texel[0], texel[1], texel[2], 255]));
        let expected = if target.converted { levels.iter().map(widen).collect() } else { levels };
        for (limits, supply) in all_limits().flat_map(|limits| [(limits, (true, 1)), (limits, (false, 3))]) {
            let decoded = decode(&source, (&header, &target), limits, supply).unwrap();
            assert!(decoded.levels == expected, "{shape:?}, {scheme:?}, {limits:?}");
            assert!(decoded.largest_buffer <= limits.size.max(limits.unpacked_whole).0.max(310 << 10));
        }
    }
}

/// Blocks that are stored as they are, in a frame that asks for this window.
fn frame(window_log: u8, bytes: &[u8]) -> Vec<u8> {
    let mut frame = vec![0x28, 0xB5, 0x2F, 0xFD, 0, (window_log - 10) << 3];
    for block in bytes.chunks(1 << 16) {
        let is_last = block.as_ptr_range().end == bytes.as_ptr_range().end;
        frame.extend(&((block.len() as u32) << 3 | u32::from(is_last)).to_le_bytes()[..3]);
        frame.extend(block);
    }
    frame
}

#[test]
fn a_level_of_several_frames_gets_the_window_that_its_largest_asks_for() {
    let shape = Shape::new_2d(Format::R8_UNORM, 1024, 1024);
    let level = texels(shape, false).swap_remove(0);
    let (skipped, (early, late)) = ([0x50, 0x2A, 0x4D, 0x18, 3, 0, 0, 0, 1, 2, 3].to_vec(), level.split_at(700_000));
    let memory = |frames: &[Vec<u8>]| {
        let decoded = streamed(shape, Supercompression::Zstandard, frames.concat()).unwrap();
        assert!(decoded.levels[0] == level);
        decoded.memory
    };
    assert!(memory(&[skipped.clone(), frame(17, early), frame(20, late), skipped]) < Bytes::mib(4));
    assert!(memory(&[frame(25, &level)]) > Bytes::mib(32));
    assert!(memory(&[frame(17, early), frame(23, late)]) > Bytes::mib(8));
}

#[test]
fn a_level_has_to_unpack_to_its_size_whole_or_as_a_stream() {
    for (side, scheme) in
        [64, 1024].into_iter().flat_map(|it| [(it, Supercompression::Zstandard), (it, Supercompression::Zlib)])
    {
        let shape = Shape::new_2d(Format::R8_UNORM, side, side);
        let level = texels(shape, true).swap_remove(0);
        let pack = |bytes: &[u8]| match scheme {
            Supercompression::Zlib => miniz_oxide::deflate::compress_to_vec_zlib(bytes, 1),
            _ => zstandard(bytes),
        };
        let whole = pack(&level);
        for wrong in [pack(&level[1..]), pack(&[&level[..], &[0]].concat()), whole[..whole.len() - 1].to_vec()] {
            assert!(matches!(streamed(shape, scheme, wrong), Err(Fault::Malformed(_))), "{side}, {scheme:?}");
        }
        assert!(streamed(shape, scheme, whole).unwrap().levels[0] == level);
    }
}
