//! Reads headers and chunks, each by the reader that suits its source.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use slab::Slab;

use super::completions::Completions;
use crate::error::contained;
use crate::io::{Blocking, Callers, FileReader, Files, Landed, Memory, OpenFile, Read, Reader, Window};
use crate::settings::fixed;
use crate::source::{Extent, FileVersion, Origin};
use crate::stream::backend::{Asset, Completion, Link, Opening};
use crate::workers::{Item, Pool, PoolSize};
use crate::{AsyncReadAt, Bytes, Fault, Header, JobKind, ReadPriority, Result, Settings, Source, Workers};

/// Enough to keep a disk's queue filled with headers or reads.
const FILE_THREADS: usize = 6;
/// A caller's source gets this many calls at once, until they turn out to be slow.
const SOURCE_THREADS: usize = 4;
/// Each pool has up to this many more, for calls that hang.
const SPARE_THREADS: usize = 8;
const HEADER_TIME: Duration = Duration::from_millis(100);

/// A header that is being read from an asynchronous source, part by part.
struct Unparsed {
    opening: Opening,
    source: Source,
    reader: Arc<dyn AsyncReadAt>,
    parts: Vec<(Extent, Landed)>,
    awaited: Extent,
}

/// Its reads count down from the last token, where the engine's never are.
fn header_token(key: usize) -> usize {
    usize::MAX - key
}

/// The fields drop in this order.
pub(super) struct Sources {
    callers: Callers,
    pub of_files: FileReader,
    /// For calls to a `ReadAt`, and for files and memory.
    pub pools: [Pool; 2],
    blocking: [Blocking; 2],
    files: Arc<Files>,
    unparsed: Slab<Unparsed>,
    most_metadata: Bytes,
    completions: Arc<Completions>,
}

fn file_header(
    source: &Source,
    path: &Arc<Path>,
    range: Option<Extent>,
    (files, most): (&Files, Bytes),
) -> Result<(Header, FileVersion), Fault> {
    let file = files.open(path, None)?;
    let range = Some(range.unwrap_or(Extent { offset: 0, len: file.size })).filter(|range| range.end() <= file.size);
    let range = range.ok_or(Fault::CutShort)?;
    let header =
        source.parse_header(range.len, most, &|offset, buffer| file.read_exact(range.offset + offset, buffer))?;
    if is_archive(&file, &header) {
        files.keep(&file, path, true);
    }
    Ok((header, file.version))
}

/// Most of the file is other textures.
fn is_archive(file: &OpenFile, header: &Header) -> bool {
    let stored: u64 = (0..header.shape.levels).map(|level| header.stored_bytes(crate::Mip(level)).0).sum();
    header.container == crate::Container::Pack || file.size / 2 > stored + 4096
}

impl Sources {
    /// # Safety
    /// `staging` stays mapped until this is dropped.
    pub unsafe fn new(
        settings: &Settings,
        workers: &Workers,
        staging: &Arc<Memory>,
        completions: &Arc<Completions>,
    ) -> Result<Self> {
        let depth = settings.queue_depth as usize;
        let pool = |name, usual: usize, most: usize| {
            let size = PoolSize { usual: usual.min(depth), most: most.min(depth), spare: SPARE_THREADS };
            Pool::new(workers, (JobKind::Reading, name), size, completions.on_crash())
        };
        let pools =
            [pool("mipstream-fetch", SOURCE_THREADS, depth), pool("mipstream-read", FILE_THREADS, FILE_THREADS)];
        let blocking =
            pools.each_ref().map(|pool| Blocking { queue: pool.queue.clone(), listener: completions.clone() });
        Ok(Self {
            callers: Callers::new(completions.clone()),
            // SAFETY: the caller's obligation.
            of_files: unsafe { FileReader::new(settings, workers, staging, blocking[1].clone()) }?,
            pools,
            blocking,
            files: Arc::new(Files::new(settings.direct_io)),
            unparsed: Slab::new(),
            most_metadata: settings.limits().map_or(Bytes::LIMIT, |_| fixed::METADATA),
            completions: completions.clone(),
        })
    }

    pub fn open(&mut self, opening: Opening, source: &Source) {
        let known = match &source.origin {
            Origin::Imagined(_) => Some(Err(Fault::Unsupported("an imagined texture has no bytes; use a file".into()))),
            _ => source.known_header(),
        };
        let (pool, identity) = match (known, &source.origin) {
            (Some(result), _) => return self.completions.push(Completion::Opened(opening, result)),
            (None, Origin::Async(reader)) => {
                let (source, reader, parts) = (source.clone(), reader.clone(), Vec::new());
                let key = self.unparsed.insert(Unparsed { opening, source, reader, parts, awaited: Extent::default() });
                return self.parse(key);
            }
            (None, Origin::Custom(reader)) => (&self.pools[0], Some(Arc::as_ptr(reader).addr())),
            (None, _) => (&self.pools[1], None),
        };
        let (source, files, completions) = (source.clone(), self.files.clone(), self.completions.clone());
        let most = self.most_metadata;
        let read_header = move || {
            let _span = tracing::trace_span!("mipstream::header").entered();
            let result = contained(|| match &source.origin {
                Origin::File { path, range } => file_header(&source, path, *range, (&files, most)),
                _ => source.header_within(most),
            });
            completions.push(Completion::Opened(opening, result));
        };
        pool.queue.push(Item { may_be_left: true, source: identity, ..Item::new(false, read_header) });
    }

    /// Parses a header with the parts that are in, and asks for the first that it lacks.
    fn parse(&mut self, key: usize) {
        let (Unparsed { source, reader, parts, awaited, .. }, lacking) = (&mut self.unparsed[key], Cell::new(None));
        let read = |offset, buffer: &mut [u8]| {
            let wanted = Extent { offset, len: buffer.len() as u64 };
            match parts
                .iter()
                .find(|part| part.0 == wanted)
                .and_then(|part| Some((part.1.memory.as_ref()?, part.1.offset)))
            {
                // SAFETY: the read has completed, and its buffer is its own.
                Some((memory, offset)) => buffer.copy_from_slice(unsafe { memory.bytes(offset, wanted.len) }),
                None if wanted.len == 0 => {}
                None => return Err(Fault::CutShort).inspect_err(|_| lacking.set(Some(wanted))),
            }
            Ok(())
        };
        let parsed = contained(|| source.parse_header(reader.size(), self.most_metadata, &read));
        match lacking.get().map(|extent| Window::on_heap(extent.len).map(|window| (extent, window))) {
            Some(Ok((extent, window))) => {
                let (token, priority) = (header_token(key), ReadPriority::Essential);
                *awaited = extent;
                self.callers
                    .begin(reader.clone(), Read { token, extent, window, alignment: 1, priority, within: HEADER_TIME });
            }
            Some(Err(fault)) => self.end_parsing(key, Err(fault)),
            None => self.end_parsing(key, parsed),
        }
    }

    fn end_parsing(&mut self, key: usize, result: Result<Header, Fault>) {
        let opening = self.unparsed.remove(key).opening;
        self.completions.push(Completion::Opened(opening, result.map(|header| (header, FileVersion::default()))));
    }

    /// Gives the completion back, unless it is of a read of its own.
    pub fn hear(&mut self, completion: Completion) -> Option<Completion> {
        let Completion::Read(token, result) = completion else { return Some(completion) };
        self.callers.forget(token);
        let key = header_token(token);
        match (self.unparsed.get_mut(key), result) {
            (None, result) => return Some(Completion::Read(token, result)),
            (Some(_), Err(fault)) => self.end_parsing(key, Err(fault)),
            (Some(unparsed), Ok(landed)) => {
                unparsed.parts.push((unparsed.awaited, landed));
                self.parse(key);
            }
        }
        None
    }

    pub fn link(&mut self, token: usize, asset: &Asset, is_urgent: bool) -> Option<Link> {
        let Origin::File { path, .. } = &asset.origin else { return Some(Link::default()) };
        if let Some(file) = self.files.already_open(path, asset.version) {
            return Some(Link { file: Some(file) });
        }
        let (files, completions, path) = (self.files.clone(), self.completions.clone(), path.clone());
        let (version, spec) = (asset.version, asset.spec.clone());
        let open = move || {
            let file =
                files.open(&path, Some(version)).inspect(|it| files.keep(it, &path, is_archive(it, &spec.header)));
            completions.push(Completion::Linked(token, file.map(|file| Link { file: Some(file) })));
        };
        self.pools[1].queue.push(Item { may_be_left: true, ..Item::new(is_urgent, open) });
        None
    }

    pub fn read(&mut self, origin: &Origin, link: Link, read: Read) {
        let read = Read { extent: Extent { offset: origin.start() + read.extent.offset, ..read.extent }, ..read };
        match (origin, link.file) {
            (_, Some(file)) => self.of_files.reader.begin(file, read),
            (Origin::Custom(source), _) => self.blocking[0].begin(source.clone(), read),
            (Origin::Memory(source), _) => self.blocking[1].begin(source.clone(), read),
            (Origin::Async(source), _) => self.callers.begin(source.clone(), read),
            _ => self.completions.push(Completion::Read(read.token, Err(Fault::CutShort))),
        }
    }

    pub fn cancel(&mut self, token: usize) {
        self.of_files.reader.cancel(token);
        self.blocking.iter().for_each(|reader| reader.withdraw(token));
        self.callers.cancel(token);
    }

    pub fn flush(&mut self) -> Result<()> {
        self.of_files.reader.flush();
        self.pools.iter().try_for_each(Pool::tend)
    }

    pub fn rest(&mut self) {
        self.files.close_idle();
    }
}
