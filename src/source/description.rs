//! A texture that has no header of its own, as its owner or its pack describes it.

use std::io;

use super::format::{Shape, Swizzle};
use super::header::{Container, Extent, Header, Supercompression};
use super::pack::PackEntry;
use crate::{Fault, Mip};

/// The caller's function from a level's stored bytes to its texels. It says how many bytes it wrote.
pub(crate) type Decompress = dyn Fn(Mip, &[u8], &mut [u8]) -> io::Result<usize> + Send + Sync;

pub(crate) enum Description {
    Levels(Levels),
    Packed(PackEntry),
}

impl Description {
    pub fn pack(&self) -> Option<&PackEntry> {
        if let Self::Packed(entry) = self { Some(entry) } else { None }
    }

    pub(super) fn decompressor(&self) -> Option<&Decompress> {
        if let Self::Levels(levels) = self { levels.decompress.as_deref() } else { None }
    }
}

pub(crate) struct Levels {
    pub shape: Shape,
    /// Finest first.
    pub levels: Vec<Extent>,
    pub decompress: Option<Box<Decompress>>,
}

fn wrong(why: String) -> Fault {
    Fault::Unsupported(format!("its description is wrong: {why}"))
}

/// A container cannot say these things, so [`Shape::validate`] does not look for them.
pub(super) fn check_dimensions(shape: &Shape) -> Result<(), String> {
    if shape.extent[usize::from(shape.dimensions)..].iter().any(|&side| side > 1) {
        return Err(format!("{:?} has more than {} dimensions", shape.extent, shape.dimensions));
    }
    if shape.layers > 1 && !shape.is_array || shape.dimensions == 3 && shape.is_array {
        return Err("several layers need `is_array`, and a volume cannot have it".into());
    }
    Ok(())
}

impl Levels {
    /// The header that says the same, for a source of `size` bytes.
    pub fn header(&self, size: u64) -> Result<Header, Fault> {
        let shape = self.shape;
        shape.validate().map_err(|fault| if let Fault::Malformed(why) = fault { wrong(why) } else { fault })?;
        check_dimensions(&shape).map_err(wrong)?;
        if self.levels.len() != usize::from(shape.levels) {
            return Err(wrong(format!("there are {} ranges for {} levels", self.levels.len(), shape.levels)));
        }
        for (level, extent) in Mip::FINEST.until(shape.end()).zip(&self.levels) {
            let needed = shape.level_bytes(level).0;
            if extent.len == 0 || self.decompress.is_none() && extent.len != needed {
                return Err(wrong(format!("level {level} takes {needed} bytes, and its range has {}", extent.len)));
            }
            if extent.end() > size {
                return Err(Fault::CutShort);
            }
        }
        let header = Header {
            container: Container::Described,
            shape,
            swizzle: Swizzle::IDENTITY,
            supercompression: self.decompress.as_ref().map(|_| Supercompression::Custom),
            basis: None,
            levels: self.levels.clone(),
            layer_stride: None,
            warning: None,
            meaning: Default::default(),
        };
        header.check_packed_size().map(|()| header)
    }
}

/// Fills `texels`, which has the level's size. Invalid data is final, and any other error may pass.
pub(super) fn unpack(decompress: &Decompress, level: Mip, packed: &[u8], texels: &mut [u8]) -> Result<(), Fault> {
    let size = texels.len();
    // The buffer has held other textures.
    texels.fill(0);
    match decompress(level, packed, texels) {
        Ok(written) if written == size => Ok(()),
        Ok(written) => Err(Fault::malformed(format!("level {level}: it unpacks to {written} bytes, not {size}"))),
        Err(why) if why.kind() == io::ErrorKind::InvalidData => Err(Fault::malformed(format!("level {level}: {why}"))),
        Err(error) => Err(error.into()),
    }
}
