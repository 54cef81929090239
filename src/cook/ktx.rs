//! Writes KTX2 files. The tool and the tests include this file too.

use std::io::{Error, Result};

use ktx2::dfd::{Basic, Block};
use ktx2::{Header, Index, LevelIndex, SupercompressionScheme};

use super::{Mip, Shape};

/// A file of `shape` with these levels, finest first, which have been packed with `scheme`.
pub fn ktx2_file(shape: &Shape, levels: &[Vec<u8>], scheme: Option<SupercompressionScheme>) -> Result<Vec<u8>> {
    let format = ktx2::Format::new(shape.format.as_raw() as u32).ok_or(Error::other("a texture needs a format"))?;
    let (basic, type_size) =
        Basic::from_format(format).map_err(|error| Error::other(format!("{format:?}: {error:?}")))?;
    let block_bytes = usize::from(basic.bytes_planes[0]);
    let alignment = (1..=4).map(|times| times * block_bytes).find(|bytes| bytes % 4 == 0).unwrap_or(4);
    let block = Block::Basic(basic).to_vec();
    let descriptor = [&(block.len() as u32 + 4).to_le_bytes()[..], &block].concat();
    let writer = b"KTXwriter\0mipstream\0";
    let key_values = [&(writer.len() as u32).to_le_bytes()[..], writer].concat();

    let descriptor_at = Header::LENGTH + LevelIndex::LENGTH * levels.len();
    let header = Header {
        format: Some(format),
        type_size,
        pixel_width: shape.extent[0],
        pixel_height: if shape.dimensions > 1 { shape.extent[1] } else { 0 },
        pixel_depth: if shape.dimensions > 2 { shape.extent[2] } else { 0 },
        layer_count: if shape.is_array { shape.layers } else { 0 },
        face_count: shape.faces,
        level_count: levels.len() as u32,
        supercompression_scheme: scheme,
        index: Index {
            dfd_byte_offset: descriptor_at as u32,
            dfd_byte_length: descriptor.len() as u32,
            kvd_byte_offset: (descriptor_at + descriptor.len()) as u32,
            kvd_byte_length: key_values.len() as u32,
            sgd_byte_offset: 0,
            sgd_byte_length: 0,
        },
    };
    let mut file =
        [&header.as_bytes()[..], &vec![0; descriptor_at - Header::LENGTH], &descriptor, &key_values].concat();
    for (number, level) in levels.iter().enumerate().rev() {
        file.resize(file.len().next_multiple_of(if scheme.is_some() { 1 } else { alignment }), 0);
        let index = LevelIndex {
            byte_offset: file.len() as u64,
            byte_length: level.len() as u64,
            uncompressed_byte_length: scheme.map_or(level.len() as u64, |_| shape.level_bytes(Mip(number as u8)).0),
        };
        file[Header::LENGTH + LevelIndex::LENGTH * number..][..LevelIndex::LENGTH].copy_from_slice(&index.as_bytes());
        file.extend_from_slice(level);
    }
    Ok(file)
}
