//! Where a texture's bytes are, and plain blocking reads from there.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::description::{Decompress, Description};
use super::header::{Extent, Header, read_extent, zeroed};
use super::{Run, Shape, Swizzling, Target, decode};
use crate::{ColourSpace, Error, Fault, Mip, Result};

/// Bytes that can be read at any offset, such as an entry of an archive.
///
/// Worker threads call it, several at once, and may block in it: that holds up only its own textures. Dropping the
/// streamer waits two seconds for such a call, and then leaves it behind. The bytes must not change.
pub trait ReadAt: Send + Sync + 'static {
    /// How many bytes there are.
    ///
    /// # Errors
    /// An error becomes an [`Event::Failed`](crate::Event::Failed), and the call is tried again later.
    fn size(&self) -> io::Result<u64>;

    /// Reads from `offset` into `buffer`, and says how many bytes it read. Fewer than asked is fine, and 0 is
    /// the end.
    ///
    /// # Errors
    /// As for [`size`](Self::size). [`io::ErrorKind::Interrupted`] is retried at once.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;
}

struct InMemory<T>(T);

impl<T: AsRef<[u8]> + Send + Sync + 'static> ReadAt for InMemory<T> {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.as_ref().len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.0.as_ref().get(offset..));
        io::Read::read(&mut rest.unwrap_or_default(), buffer)
    }
}

#[derive(Clone)]
pub(crate) enum Origin {
    File {
        path: Arc<Path>,
        range: Option<Extent>,
    },
    /// Reading it never waits.
    Memory(Arc<dyn ReadAt>),
    Custom(Arc<dyn ReadAt>),
    /// No bytes at all, for a simulation.
    Imagined(Shape),
    /// No bytes either: a header from a trace.
    Recorded(Arc<Header>),
}

/// Where a texture comes from, and its name in reports. It is KTX2 or DDS, unless you
/// [describe it](Self::with_levels). Cloning is cheap.
#[derive(Clone)]
pub struct Source {
    pub(crate) name: Arc<str>,
    pub(crate) origin: Origin,
    description: Option<Arc<Description>>,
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

    /// A range of a pack file. Start it at a multiple of 16, and reads need no work by the CPU.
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
        self.described(shape, levels, Some(Arc::new(decompress)))
    }

    fn described(self, shape: Shape, levels: &[Range<u64>], decompress: Option<Arc<Decompress>>) -> Self {
        let levels = levels.iter().map(Extent::from).collect();
        Self { description: Some(Arc::new(Description { shape, levels, decompress })), ..self }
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
            let reader = self.origin.open(None)?;
            let header = reader.header(self.description.as_deref())?;
            if level >= header.shape.end() {
                return Err(Fault::Unsupported(format!("it has no level {level}")));
            }
            let header = header.in_colour_space(ColourSpace::of(format));
            let choose = |swizzling| Target::choose(&header, swizzling, |shape| shape.format == format);
            let target = choose(Swizzling::InViews).or_else(|fault| choose(Swizzling::InTexels).map_err(|_| fault))?;
            let run = Run::of(level);
            let mut input = zeroed(run.input_bytes(&header).0)?;
            reader.read_run(&header, run, &mut input)?;
            if !target.needs_decoding(&header) {
                return Ok(input);
            }
            let mut texels = zeroed(run.decoded_bytes(&target.shape).0)?;
            decode((&header, &target), self.decompressor().as_deref(), run, &input, &mut texels).map(|()| texels)
        };
        read().map_err(|fault| self.error(fault))
    }

    pub(crate) fn header(&self) -> Result<(Header, FileVersion), Fault> {
        match &self.origin {
            Origin::Imagined(shape) => return Ok((Header::imagined(*shape)?, FileVersion::default())),
            Origin::Recorded(header) => return Ok((Header::clone(header), FileVersion::default())),
            Origin::File { .. } | Origin::Memory(_) | Origin::Custom(_) => {}
        }
        let reader = self.origin.open(None)?;
        let version = if let Reader::File { version, .. } = reader { version } else { FileVersion::default() };
        Ok((reader.header(self.description.as_deref())?, version))
    }

    pub(crate) fn decompressor(&self) -> Option<Arc<Decompress>> {
        self.description.as_ref()?.decompress.clone()
    }

    fn error(&self, fault: Fault) -> Error {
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

/// Tells one version of a file from another, so that their bytes never mix in an image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FileVersion(u64);

impl FileVersion {
    #[cfg_attr(not(windows), expect(unused_variables))]
    fn of(file: &File, metadata: &Metadata) -> io::Result<Self> {
        let mut hasher = DefaultHasher::new();
        (metadata.len(), metadata.modified().ok(), metadata.created().ok()).hash(&mut hasher);
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            (metadata.dev(), metadata.ino()).hash(&mut hasher);
        }
        // A file that takes another's name there also takes its time of creation.
        #[cfg(windows)]
        winapi_util::file::information(file).map(|it| (it.volume_serial_number(), it.file_index()))?.hash(&mut hasher);
        Ok(Self(hasher.finish()))
    }

    /// Call this after a read: a writer updates the file's time before its bytes.
    pub fn check(self, file: &File) -> Result<(), Fault> {
        if Self::of(file, &file.metadata()?)? == self { Ok(()) } else { Err(Fault::Changed) }
    }
}

impl Origin {
    /// Nothing is known of how long it takes to answer.
    pub fn may_hang(&self) -> bool {
        matches!(self, Self::Custom(_))
    }

    /// Where the texture starts in its file.
    pub fn start(&self) -> u64 {
        if let Self::File { range: Some(range), .. } = self { range.offset } else { 0 }
    }

    /// Opens the source. With `expected`, reads fail if the file is another version.
    pub fn open(&self, expected: Option<FileVersion>) -> Result<Reader<'_>, Fault> {
        match self {
            Self::Memory(reader) | Self::Custom(reader) => Ok(Reader::Custom(&**reader)),
            Self::Imagined(_) | Self::Recorded(_) => {
                Err(Fault::Unsupported("an imagined texture has no bytes; use a file".into()))
            }
            Self::File { path, range } => {
                let file = Reader::open_file(path)?;
                let metadata = file.metadata()?;
                let range = range.unwrap_or(Extent { offset: 0, len: metadata.len() });
                if range.end() > metadata.len() {
                    return Err(Fault::CutShort);
                }
                // Read-ahead would pull in the levels behind the header, which direct reads then ignore.
                #[cfg(target_os = "linux")]
                let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random);
                Ok(Reader::File {
                    version: expected.map_or_else(|| FileVersion::of(&file, &metadata), Ok)?,
                    file,
                    range,
                })
            }
        }
    }
}

/// An open source.
pub(crate) enum Reader<'a> {
    File { file: File, range: Extent, version: FileVersion },
    Custom(&'a dyn ReadAt),
}

impl Reader<'_> {
    fn header(&self, description: Option<&Description>) -> Result<Header, Fault> {
        let size = match self {
            Self::File { range, .. } => range.len,
            Self::Custom(reader) => reader.size()?,
        };
        match description {
            Some(description) => description.header(size),
            None => Header::parse(size, &|offset, buffer| self.read_exact(offset, buffer)),
        }
    }

    pub fn read_run(&self, header: &Header, run: Run, input: &mut [u8]) -> Result<(), Fault> {
        run.read(header, &|offset, buffer| self.read_exact(offset, buffer), input)
    }

    pub fn read_extent(&self, extent: Extent) -> Result<Vec<u8>, Fault> {
        read_extent(&|offset, buffer| self.read_exact(offset, buffer), extent)
    }

    pub fn read_exact(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Fault> {
        let mut done = 0;
        while done < buffer.len() {
            let (at, rest) = (offset + done as u64, &mut buffer[done..]);
            let read = match self {
                Self::File { file, range, .. } => Self::read_file_at(file, range.offset + at, rest),
                Self::Custom(reader) => reader.read_at(at, rest),
            };
            match read {
                Ok(0) => break,
                Ok(count) => done += count.min(rest.len()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        if let Self::File { file, version, .. } = self {
            version.check(file)?;
        }
        if done == buffer.len() { Ok(()) } else { Err(Fault::CutShort) }
    }

    pub fn open_file(path: &Path) -> io::Result<File> {
        Self::regular_file(path)?;
        File::open(path)
    }

    /// Opening a pipe would block a worker for good.
    pub fn regular_file(path: &Path) -> io::Result<Metadata> {
        let refused = || io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file");
        Some(path.metadata()?).filter(Metadata::is_file).ok_or_else(refused)
    }

    pub fn read_file_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
        #[cfg(windows)]
        return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
    }
}
