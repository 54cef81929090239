//! Packs: many textures in one file, cut into chunks that decode by themselves. `docs/pack-format.md` has the format.

mod entry;
mod fields;
mod index;
#[cfg(test)]
mod tests;
#[cfg(any(feature = "cook", test))]
pub(super) mod write;

use std::sync::Arc;

pub(crate) use entry::{PackEntry, Unpacker};
use index::Index;

use super::{Description, Origin};
use crate::{Bytes, Error, Result, Source};

pub(super) const MAGIC: &[u8; 8] = b"MIPSPACK";
/// A chunk of this size stays in a core's cache from its checksum to its copy.
pub(super) const CHUNK_SIZE: Bytes = Bytes::kib(256);

/// Many textures in one file, for shipping. `mipstream pack` writes one.
///
/// Its index is read once, so adding one of its textures opens nothing and reads no header. Cloning is cheap, and its
/// sources may outlive it.
///
/// ```no_run
/// # fn example(world: &mipstream::World) -> mipstream::Result<()> {
/// let pack = mipstream::Pack::open("town.pack")?;
/// let wall = world.add_texture(pack.source("walls/brick.ktx2")?)?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Pack {
    name: Arc<str>,
    origin: Origin,
    index: Arc<Index>,
}

impl Pack {
    /// What every pack starts with.
    pub const MAGIC: [u8; 8] = *MAGIC;

    /// Reads the index now, on this thread. The pack can be a path, or any other [`Source`] of its bytes.
    ///
    /// # Errors
    /// [`Error::Texture`], with the pack's name, if it cannot be read, is damaged, or is of a newer version.
    pub fn open(pack: impl Into<Source>) -> Result<Self> {
        let pack = pack.into();
        let read = || {
            let reader = pack.origin.open(None)?;
            Index::read(reader.size()?, reader.version(), &|offset, buffer| reader.read_exact(offset, buffer))
        };
        let index = Arc::new(read().map_err(|fault| pack.error(fault))?);
        Ok(Self { name: pack.name, origin: pack.origin, index })
    }

    /// The texture with this name. Reports and events call it that too.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] if the pack has none.
    pub fn source(&self, name: &str) -> Result<Source> {
        let missing = || Error::invalid(format!("{} holds no texture named {name}", self.name));
        self.index.find(name).map(|number| self.source_at(number)).ok_or_else(missing)
    }

    /// Every texture, in the order in which they were packed.
    pub fn sources(&self) -> impl ExactSizeIterator<Item = Source> {
        (0..self.index.textures.len()).map(|number| self.source_at(number))
    }

    /// The name of the texture at this place in that order.
    pub fn name_at(&self, index: usize) -> Option<&str> {
        self.index.textures.get(index).map(|texture| &*texture.name)
    }

    /// The host memory that its index takes, for as long as it or one of its sources lives.
    pub fn host_bytes(&self) -> Bytes {
        let of_texture = |it: &index::Texture| {
            size_of::<(index::Texture, crate::Header, [usize; 5])>()
                + it.name.len()
                + size_of_val(&it.header.levels[..])
        };
        Bytes((self.index.textures.iter().map(of_texture).sum::<usize>() + size_of_val(&self.index.chunks[..])) as u64)
    }

    fn source_at(&self, number: usize) -> Source {
        let entry = PackEntry { index: self.index.clone(), number };
        let name = self.index.textures[number].name.clone();
        Source { name, origin: self.origin.clone(), description: Some(Arc::new(Description::Packed(entry))) }
    }
}

impl std::fmt::Debug for Pack {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Pack").field("name", &self.name).field("textures", &self.index.textures.len()).finish()
    }
}
