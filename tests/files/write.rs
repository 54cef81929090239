//! Writes texture files, as they should be and as tools really write them.

#![allow(dead_code, reason = "each test program uses a part of it")]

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
    crate::renderer::ktx::ktx2_file(shape, levels).unwrap()
}

/// With `KTXswizzle` in place of the writer's name, which is no shorter.
pub fn swizzled_ktx2(shape: &Shape, levels: &Levels, swizzle: &[u8; 4]) -> Vec<u8> {
    let mut file = ktx2(shape, levels);
    let at = file.windows(9).position(|key| key == b"KTXwriter").unwrap();
    file[at..][..20].copy_from_slice(&[b"KTXswizzle\0", &swizzle[..], &[0; 5]].concat());
    file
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
