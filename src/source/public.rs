//! A texture's source, as callers name it.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::decode::{Inflater, decode_whole};
use super::description::{Decompress, Description, Levels};
use super::header::{Extent, Header, ReadExact, zeroed};
use super::origin::{FileVersion, InMemory, Origin, ReadAt};
use super::{AsyncReadAt, Encoded, Run, Shape, Swizzling, Target};
use crate::{Bytes, ColourSpace, Error, Fault, Mip, Result};

/// Where a texture comes from, and its name in reports. It is KTX2 or DDS, unless you
/// [describe it](Self::with_levels). Cloning is cheap.
#[derive(Clone)]
pub struct Source {
    pub(crate) name: Arc<str>,
    pub(crate) origin: Origin,
    pub(crate) description: Option<Arc<Description>>,
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Source").field(&self.name).finish()
    }
}

impl Source {
    pub(crate) fn new(name: impl Into<Arc<str>>, origin: Origin) -> Self {
        Self { name: name.into(), origin, description: None }
    }

    /// A whole file, named by its path.
    pub fn file(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self::new(path.to_string_lossy(), Origin::File { path: path.into(), range: None })
    }

    /// A range of an archive. Start it at a multiple of 16, and reads need no work by the CPU.
    pub fn file_range(path: impl AsRef<Path>, bytes: Range<u64>) -> Self {
        let path = path.as_ref();
        let origin = Origin::File { path: path.into(), range: Some(Extent::from(&bytes)) };
        Self::new(format!("{}@{}", path.display(), bytes.start), origin)
    }

    /// A file's bytes in memory.
    pub fn memory(name: &str, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self::new(name, Origin::Memory(Arc::new(InMemory(bytes))))
    }

    /// Your own reader.
    pub fn custom(name: &str, reader: impl ReadAt) -> Self {
        Self::new(name, Origin::Custom(Arc::new(reader)))
    }

    /// Your own file system, which reads in the background.
    pub fn asynchronous(name: &str, reader: impl AsyncReadAt) -> Self {
        Self::new(name, Origin::Async(Arc::new(reader)))
    }

    /// A texture that has a shape and no bytes. Only a [`Simulation`](crate::Simulation) loads it.
    pub fn imagined(name: &str, shape: Shape) -> Self {
        Self::new(name, Origin::Imagined(shape))
    }

    /// The same bytes as a texture with no header. `levels` has the range of each level, finest first, from the start
    /// of this source. A range holds its level's layers, faces and slices in order, tightly packed, so its length is
    /// [`Shape::level_bytes`]. In a file, start each at a multiple of 16, and reads need no work by the CPU.
    ///
    /// A description that is wrong fails as a damaged header does: in [`inspect`](Self::inspect), or with an
    /// [`Event::Failed`](crate::Event::Failed).
    #[must_use]
    pub fn with_levels(self, shape: Shape, levels: &[Range<u64>]) -> Self {
        self.described(shape, levels, None)
    }

    /// As [`with_levels`](Self::with_levels), for levels that are compressed or enciphered.
    ///
    /// `decompress` is given a level's number, the bytes of its range, and the buffer to fill, and says how many bytes
    /// it wrote. The decoding threads call it, several at once, so it should compute and not wait. If it fails or
    /// panics, this texture alone gets an [`Event::Failed`](crate::Event::Failed). A panic, a wrong count and
    /// [`io::ErrorKind::InvalidData`] are final, and any other error is tried again later.
    #[must_use]
    pub fn with_packed_levels(
        self,
        shape: Shape,
        levels: &[Range<u64>],
        decompress: impl Fn(Mip, &[u8], &mut [u8]) -> io::Result<usize> + Send + Sync + 'static,
    ) -> Self {
        self.described(shape, levels, Some(Box::new(decompress)))
    }

    fn described(self, shape: Shape, levels: &[Range<u64>], decompress: Option<Box<Decompress>>) -> Self {
        let levels = levels.iter().map(Extent::from).collect();
        Self { description: Some(Arc::new(Description::Levels(Levels { shape, levels, decompress }))), ..self }
    }

    /// The same source under another name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The name in reports, events and the console.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Reads the header now, on this thread.
    ///
    /// # Errors
    /// [`Error::Texture`], with the cause and what to do about it.
    pub fn inspect(&self) -> Result<Header> {
        self.header().map(|(header, _)| header).map_err(|fault| self.error(fault))
    }

    /// Reads one level now, on this thread, in `format`: its layers, faces and slices in order, tightly packed.
    /// `format` may be of either colour space. Streaming does not need this; it is for tools, and for checking what is
    /// on the device.
    ///
    /// The file's swizzle is left to the view, unless `format` is one that only a device without view swizzles gives
    /// this texture.
    ///
    /// # Errors
    /// [`Error::Texture`] if the source cannot be read, has no such level, or cannot be given in that format.
    pub fn read_level(&self, level: Mip, format: ash::vk::Format) -> Result<Vec<u8>> {
        let read = || {
            let (header, version) = self.header()?;
            if level >= header.shape.end() {
                return Err(Fault::Unsupported(format!("it has no level {level}")));
            }
            let header = header.in_colour_space(ColourSpace::of(format));
            let choose = |swizzling| Target::choose(&header, swizzling, |shape| shape.format == format);
            let target = choose(Swizzling::InViews).or_else(|fault| choose(Swizzling::InTexels).map_err(|_| fault))?;
            let texture = Encoded { header: &header, target: &target, description: self.description.as_deref() };
            let (run, unpacked) = (Run::of(level), texture.unpacked_header());
            let input = self.with_bytes(version, |read| run.read(&unpacked, read))?;
            if !target.needs_decoding(&unpacked) {
                return Ok(input);
            }
            let mut texels = zeroed(run.decoded_bytes(&target.shape).0)?;
            decode_whole(&texture, run, &input, &mut texels, &mut Inflater::default()).map(|()| texels)
        };
        read().map_err(|fault| self.error(fault))
    }

    /// Gives `work` a way to read its bytes, as they are outside its pack if it is in one.
    pub(super) fn with_bytes<T>(
        &self,
        version: FileVersion,
        work: impl FnOnce(ReadExact<'_>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let reader = self.origin.open(Some(version))?;
        let stored = |offset, buffer: &mut [u8]| reader.read_exact(offset, buffer);
        match self.description.as_deref().and_then(Description::pack) {
            Some(entry) => work(&|offset, buffer| entry.read(&stored, offset, buffer)),
            None => work(&stored),
        }
    }

    /// What it alone holds of host memory, beside a reader of the caller's.
    pub(crate) fn heap_bytes(&self) -> Bytes {
        const COUNTS: usize = 2 * size_of::<usize>();
        let path = if let Origin::File { path, .. } = &self.origin { COUNTS + path.as_os_str().len() } else { 0 };
        let (own, described) = (COUNTS + self.name.len() + path, COUNTS + size_of::<Description>());
        Bytes(match self.description.as_deref() {
            None => own,
            Some(Description::Levels(levels)) => own + described + size_of_val(&levels.levels[..]),
            Some(Description::Packed(_)) => described,
        } as u64)
    }

    /// Its header, if that takes no read.
    pub(crate) fn known_header(&self) -> Option<Result<(Header, FileVersion), Fault>> {
        match (&self.origin, self.description.as_deref()) {
            (_, Some(Description::Packed(entry))) => Some(entry.header().map(|header| (header, entry.version()))),
            (Origin::Imagined(shape), _) => Some(Header::imagined(*shape).map(|it| (it, FileVersion::default()))),
            (Origin::Recorded(header), _) => Some(Ok((Header::clone(header), FileVersion::default()))),
            _ => None,
        }
    }

    /// Its header, from a way to read its `size` bytes. No part of its metadata may be over `most`.
    pub(crate) fn parse_header(&self, size: u64, most: Bytes, read: ReadExact<'_>) -> Result<Header, Fault> {
        match self.description.as_deref() {
            Some(Description::Levels(levels)) => levels.header(size),
            Some(Description::Packed(entry)) => entry.header(),
            None => Header::parse(size, most, read),
        }
    }

    pub(crate) fn header(&self) -> Result<(Header, FileVersion), Fault> {
        self.header_within(Bytes::LIMIT)
    }

    pub(crate) fn header_within(&self, most: Bytes) -> Result<(Header, FileVersion), Fault> {
        self.known_header().unwrap_or_else(|| {
            let reader = self.origin.open(None)?;
            let header =
                self.parse_header(reader.size()?, most, &|offset, buffer| reader.read_exact(offset, buffer))?;
            Ok((header, reader.version()))
        })
    }

    pub(super) fn error(&self, fault: Fault) -> Error {
        Error::Texture { name: self.name.to_string(), fault }
    }
}

impl From<&str> for Source {
    fn from(path: &str) -> Self {
        Self::file(path)
    }
}

impl From<&Path> for Source {
    fn from(path: &Path) -> Self {
        Self::file(path)
    }
}

impl From<PathBuf> for Source {
    fn from(path: PathBuf) -> Self {
        Self::file(path)
    }
}
