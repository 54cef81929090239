//! Where a texture's bytes are, and plain blocking reads from there.

use std::fs::{File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::header::{Extent, Header};
use super::request::read_and_wait;
use super::{AsyncReadAt, Shape};
use crate::Fault;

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

pub(super) struct InMemory<T>(pub T);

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
    Async(Arc<dyn AsyncReadAt>),
    /// No bytes at all, for a simulation.
    Imagined(Shape),
    /// No bytes either: a header from a trace.
    Recorded(Arc<Header>),
}

/// Tells one version of a file from another, so that their bytes never mix in an image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FileVersion(u64);

impl FileVersion {
    /// As far as it can be told without opening the file.
    pub fn stamp(metadata: &Metadata) -> u64 {
        let mut hasher = DefaultHasher::new();
        (metadata.len(), metadata.modified().ok(), metadata.created().ok()).hash(&mut hasher);
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            (metadata.dev(), metadata.ino()).hash(&mut hasher);
        }
        hasher.finish()
    }

    #[cfg_attr(not(windows), expect(unused_variables))]
    pub fn of(file: &File, metadata: &Metadata) -> io::Result<Self> {
        // A file that takes another's name there also takes its time of creation.
        #[cfg(windows)]
        let number =
            winapi_util::file::information(file).map(|it| it.volume_serial_number() << 32 ^ it.file_index())?;
        #[cfg(not(windows))]
        let number = 0;
        Ok(Self(Self::stamp(metadata) ^ number))
    }

    /// Call this after a read: a writer updates the file's time before its bytes.
    pub fn check(self, file: &File) -> Result<(), Fault> {
        if Self::of(file, &file.metadata()?)? == self { Ok(()) } else { Err(Fault::Changed) }
    }
}

impl Origin {
    /// Nothing is known of how long it takes to answer.
    pub fn may_hang(&self) -> bool {
        matches!(self, Self::Custom(_) | Self::Async(_))
    }

    /// Where the texture starts in its file.
    pub fn start(&self) -> u64 {
        if let Self::File { range: Some(range), .. } = self { range.offset } else { 0 }
    }

    /// Opens the source. With `expected`, reads fail if the file is another version.
    pub fn open(&self, expected: Option<FileVersion>) -> Result<Reader<'_>, Fault> {
        match self {
            Self::Memory(reader) | Self::Custom(reader) => Ok(Reader::Custom(&**reader)),
            Self::Async(reader) => Ok(Reader::Async(&**reader)),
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
    Async(&'a dyn AsyncReadAt),
}

impl Reader<'_> {
    pub fn size(&self) -> Result<u64, Fault> {
        Ok(match self {
            Self::File { range, .. } => range.len,
            Self::Custom(reader) => reader.size()?,
            Self::Async(reader) => reader.size(),
        })
    }

    pub fn version(&self) -> FileVersion {
        if let Self::File { version, .. } = self { *version } else { FileVersion::default() }
    }

    pub fn read_exact(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Fault> {
        let mut done = 0;
        while done < buffer.len() {
            let (at, rest) = (offset + done as u64, &mut buffer[done..]);
            let read = match self {
                Self::File { file, range, .. } => Self::read_file_at(file, range.offset + at, rest),
                Self::Custom(reader) => reader.read_at(at, rest),
                Self::Async(reader) => return read_and_wait(*reader, at, rest),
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
        Self::require_regular(path.metadata()?)
    }

    pub fn require_regular(metadata: Metadata) -> io::Result<Metadata> {
        let refused = || io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file");
        Some(metadata).filter(Metadata::is_file).ok_or_else(refused)
    }

    pub fn read_file_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
        #[cfg(windows)]
        return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
    }
}
