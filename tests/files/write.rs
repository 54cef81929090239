//! Writes texture files, as they should be and as tools really write them.

#![allow(dead_code, reason = "each test program uses a part of it")]

#[path = "../../src/cook/ktx.rs"]
mod ktx;

use mipstream::{Mip, Shape, vk};

/// A level holds its layers, faces and slices in order.
pub type Levels = Vec<Vec<u8>>;

pub const DDS_FLAGS: usize = 8;
pub const DDS_PITCH: usize = 20;
pub const DDS_MIP_COUNT: usize = 28;
pub const DDS_CAPS: usize = 108;
pub const DDS_CAPS2: usize = 112;
pub const DX10_MISC: usize = 136;
pub const DX10_ARRAY_SIZE: usize = 140;
pub const KTX_LEVEL_COUNT: usize = 40;

pub fn shape(format: vk::Format, width: u32, height: u32, change: impl FnOnce(&mut Shape)) -> Shape {
    let mut shape = Shape::new_2d(format, width, height);
    change(&mut shape);
    shape
}

pub fn noise(shape: &Shape, seed: u64) -> Levels {
    let mut random = fastrand::Rng::with_seed(seed);
    let level = |level| {
        let mut bytes = vec![0; shape.level_bytes(Mip(level)).0 as usize];
        random.fill(&mut bytes);
        bytes
    };
    (0..shape.levels).map(level).collect()
}

/// The file with some 32-bit words replaced.
pub fn patched(mut file: Vec<u8>, words: &[(usize, u32)]) -> Vec<u8> {
    words.iter().for_each(|&(offset, word)| file[offset..][..4].copy_from_slice(&word.to_le_bytes()));
    file
}

pub fn ktx2(shape: &Shape, levels: &Levels) -> Vec<u8> {
    ktx::ktx2_file(shape, levels, None).unwrap()
}

/// A KTX2 file with these keys in place of its own. They go at its end.
pub fn with_keys(mut file: Vec<u8>, keys: &[(&str, &[u8])]) -> Vec<u8> {
    let start = file.len().next_multiple_of(4);
    file.resize(start, 0);
    for (key, value) in keys {
        let entry = [key.as_bytes(), b"\0", value, b"\0"].concat();
        file.extend((entry.len() as u32).to_le_bytes().into_iter().chain(entry));
        file.resize(file.len().next_multiple_of(4), 0);
    }
    let length = file.len() - start;
    patched(file, &[(56, start as u32), (60, length as u32)])
}

pub fn swizzled_ktx2(shape: &Shape, levels: &Levels, swizzle: &[u8; 4]) -> Vec<u8> {
    with_keys(ktx2(shape, levels), &[("KTXswizzle", swizzle)])
}

pub const DESCRIPTOR_MODEL: usize = 12;
pub const DESCRIPTOR_PRIMARIES: usize = 13;
pub const DESCRIPTOR_TRANSFER: usize = 14;
pub const DESCRIPTOR_FLAGS: usize = 15;
pub const DESCRIPTOR_CHANNEL: usize = 31;

/// A KTX2 file with some bytes of its data format descriptor replaced.
pub fn described(mut file: Vec<u8>, bytes: &[(usize, u8)]) -> Vec<u8> {
    let start = u32::from_le_bytes(file[48..52].try_into().unwrap()) as usize;
    bytes.iter().for_each(|&(offset, byte)| file[start + offset] = byte);
    file
}

/// A square of one colour. `channels` is 0 for RGB, 3 for RGBA and 5 for RRRG.
pub fn uastc(side: u32, channels: u8, colour: [u8; 4]) -> Vec<u8> {
    let shape = Shape::new_2d(vk::Format::ASTC_4X4_UNORM_BLOCK, side, side);
    // The mode for a block of one colour is five bits, and the colour follows.
    let block = (0x17 | u128::from(u32::from_le_bytes(colour)) << 5).to_le_bytes();
    let levels = (0..shape.levels).map(|level| block.repeat(shape.level_bytes(Mip(level)).0 as usize / 16)).collect();
    described(patched(ktx2(&shape, &levels), &[(12, 0)]), &[(DESCRIPTOR_MODEL, 166), (DESCRIPTOR_CHANNEL, channels)])
}

/// A grey square with one level, whose codebooks have one entry each.
pub fn etc1s(side: u32) -> Vec<u8> {
    /// Values with their widths in bits.
    type Fields = Vec<(u32, u32)>;
    // A Huffman table with one symbol: two codes for code lengths, and then the lengths.
    let table = |symbol: u32| -> Fields {
        let length_codes = (0..19).map(|code| (u32::from(code == 4 || code == 18), 3));
        [(symbol + 1, 14), (19, 5)]
            .into_iter()
            .chain(length_codes)
            .chain((0..=symbol).map(|it| (u32::from(it == symbol), 1)))
            .collect()
    };
    let pack = |fields: &[Fields]| -> Vec<u8> {
        let bits =
            fields.concat().into_iter().flat_map(|(value, width)| (0..width).map(move |bit| (value >> bit & 1) as u8));
        Vec::from_iter(bits).chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit)).collect()
    };
    let endpoints = pack(&[table(0), table(0), table(0), table(0), vec![(0, 16)]]);
    let selectors = pack(&[vec![(0b100, 3), (0x5555_5555, 32)]]);
    let tables = pack(&[table(255), table(0), table(0), table(0), vec![(64, 13)]]);
    let slice = vec![0; (side * side / 16) as usize];
    let sizes = [0x1_0001, endpoints.len(), selectors.len(), tables.len(), 0, 0, 0, slice.len(), 0, 0];
    let global = [sizes.map(|size| (size as u32).to_le_bytes()).concat(), endpoints, selectors, tables].concat();

    let file = ktx2(&shape(vk::Format::BC1_RGB_UNORM_BLOCK, side, side, |it| it.levels = 1), &vec![slice]);
    let words = [(12, 0), (44, 1), (64, file.len() as u32), (72, global.len() as u32), (96, 0)];
    described(patched([file, global].concat(), &words), &[(DESCRIPTOR_MODEL, 163)])
}

#[derive(Clone, Copy)]
pub enum Packing {
    Zstandard = 2,
    Zlib = 3,
}

pub fn packed_ktx2(shape: &Shape, levels: &Levels, packing: Packing) -> Vec<u8> {
    let pack = |level: &Vec<u8>| match packing {
        Packing::Zstandard => {
            ruzstd::encoding::compress_to_vec(&level[..], ruzstd::encoding::CompressionLevel::Fastest)
        }
        Packing::Zlib => miniz_oxide::deflate::compress_to_vec_zlib(level, 1),
    };
    let sizes = levels.iter().enumerate().map(|(number, level)| (80 + 24 * number + 16, level.len() as u32));
    let words: Vec<_> = sizes.chain([(44, packing as u32)]).collect();
    patched(ktx2(shape, &levels.iter().map(pack).collect()), &words)
}

pub enum Dds {
    FourCc(&'static [u8; 4]),
    /// Flags, bit count, and the masks of red, green, blue and alpha.
    Masks([u32; 6]),
    Dxgi(u32),
}

pub fn dds(shape: &Shape, format: Dds, levels: &Levels) -> Vec<u8> {
    let ([width, height, depth], is_cube) = (shape.extent, shape.faces == 6);
    let caps2 = if is_cube { 0xFE00 } else { u32::from(shape.dimensions == 3) << 21 };
    let mut words = vec![(4, 124), (DDS_FLAGS, 0x2_1007), (12, height), (16, width), (24, depth), (76, 32)];
    words.extend([(DDS_MIP_COUNT, shape.levels.into()), (DDS_CAPS, 0x40_1008), (DDS_CAPS2, caps2)]);
    let mut header = b"DDS ".to_vec();
    header.resize(if let Dds::Dxgi(_) = format { 148 } else { 128 }, 0);
    match format {
        Dds::FourCc(code) => words.extend([(80, 4), (84, u32::from_le_bytes(*code))]),
        Dds::Masks(fields) => words.extend([80, 88, 92, 96, 100, 104].into_iter().zip(fields)),
        Dds::Dxgi(number) => {
            words.extend([(80, 4), (84, u32::from_le_bytes(*b"DX10")), (128, number)]);
            words.extend([(132, u32::from(shape.dimensions) + 1), (DX10_MISC, u32::from(is_cube) << 2)]);
            words.push((DX10_ARRAY_SIZE, shape.layers));
        }
    }
    let (mut file, images) = (patched(header, &words), (shape.layers * shape.faces) as usize);
    for image in 0..images {
        levels.iter().for_each(|level| file.extend(level.chunks(level.len() / images).nth(image).unwrap()));
    }
    file
}
