//! The backend that joins the real reader to the real device.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use parking_lot::Mutex;

use super::backend::{Backend, Capabilities, Completion, Profile, Read};
use super::mailbox::Signal;
use crate::error::panic_message;
use crate::gpu::{Batch, Context, Heap, ImageError, ImageId, Images, StagingBuffer, Submitter, Transfer, Transfers};
use crate::io::{FileRead, FileReader, Landing, Listener, PAGE, Threads, Window};
use crate::pool::{Footprint, Range};
use crate::source::{Extent, FileVersion, Origin, Piece, Target};
use crate::{Bytes, Error, Fault, Header, MemoryRange, Mip, PoolMemory, Result, Settings, TextureId};

/// More than this in flight makes no disk faster.
const LARGEST_STAGING: Bytes = Bytes::mib(256);
/// Enough to keep a disk's queue filled with headers, and for one stalled source not to hold up the others.
const READING_THREADS: usize = 6;
const MOST_DECODING_THREADS: usize = 4;

struct Completions {
    queue: Mutex<VecDeque<Completion>>,
    signal: Arc<Signal>,
}

impl Completions {
    fn push(&self, completion: Completion) {
        self.queue.lock().push_back(completion);
        self.signal.raise();
    }
}

impl Listener for Completions {
    fn read_done(&self, token: usize, result: Result<Landing, Fault>) {
        self.push(Completion::Read(token, result));
    }

    fn broke(&self, error: Error) {
        self.push(Completion::Broke(error));
    }
}

/// The fields drop in this order, and each needs those after it to be alive still.
pub(super) struct RealBackend {
    reading: Threads,
    decoding: Threads,
    files: FileReader,
    transfers: Transfers,
    images: Images,
    staging: StagingBuffer,
    heap: Heap,
    completions: Arc<Completions>,
    capabilities: Capabilities,
    started: Instant,
}

impl RealBackend {
    pub fn new(
        context: &Arc<Context>,
        settings: &Settings,
        memory: Option<Box<dyn PoolMemory>>,
        signal: Arc<Signal>,
    ) -> Result<Self> {
        let heap = Heap::new(context, settings.pool_size, memory)?;
        let staging_size = Bytes(settings.temporary().min(LARGEST_STAGING).0 / PAGE * PAGE);
        let staging = StagingBuffer::new(context, staging_size)?;
        let completions = Arc::new(Completions { queue: Mutex::default(), signal });
        let listener: Arc<dyn Listener> = completions.clone();
        // SAFETY: the reader is dropped before the staging buffer, here and in the struct.
        let files = unsafe { FileReader::new(settings, staging.describe(), listener.clone()) }?;
        let (io, registered_buffer) = files.path();
        let transfer_queue = context.transfer.is_some();
        tracing::info!(reader = io.name(), registered_buffer, transfer_queue, pool = %settings.pool_size, "streaming");
        let notified = completions.clone();
        let transfers = Transfers::new(context, move |result| match result {
            Ok(()) => notified.signal.raise(),
            Err(error) => notified.broke(error),
        })?;
        let cores = std::thread::available_parallelism().map_or(2, usize::from);
        Ok(Self {
            reading: Threads::start("mipstream-read", READING_THREADS, &listener)?,
            decoding: Threads::start("mipstream-codec", (cores / 2).clamp(2, MOST_DECODING_THREADS), &listener)?,
            files,
            transfers,
            images: Images::new(context),
            staging,
            completions,
            capabilities: Capabilities {
                regions: heap.regions(),
                staging: staging_size,
                granularity: [context.granularity.height, context.granularity.depth].map(|units| units.max(1)),
                io,
                registered_buffer,
                transfer_queue,
            },
            heap,
            started: Instant::now(),
        })
    }

    pub fn submitter(&self) -> Arc<Submitter> {
        self.transfers.submitter.clone()
    }
}

/// A panic in a decoder, or in the caller's own source, is that one texture's fault.
pub(super) fn contained<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|payload| Err(Fault::malformed(format!("reading it panicked: {}", panic_message(&*payload)))))
}

/// Fills `buffer` with a piece that the file reader cannot fetch.
fn read_piece(
    origin: &Origin,
    version: FileVersion,
    profile: &Profile,
    piece: &Piece,
    buffer: &mut [u8],
) -> Result<(), Fault> {
    let Some(decoded) = &piece.decoded else {
        return origin.open(Some(version))?.read_exact(piece.extent.offset, buffer);
    };
    let texels = decoded.texels.get_or_init(|| {
        let reader = origin.open(Some(version))?;
        profile.target.decode(&profile.header, decoded.level, &|offset, buffer| reader.read_exact(offset, buffer))
    });
    buffer.copy_from_slice(&texels.as_ref().map_err(Fault::clone)?[piece.extent.offset as usize..][..buffer.len()]);
    Ok(())
}

impl Backend for RealBackend {
    fn capabilities(&self) -> Capabilities {
        self.capabilities.clone()
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn open(&mut self, texture: TextureId, origin: &Origin) {
        if let Origin::Imagined(_) = origin {
            let fault = Fault::Unsupported("an imagined texture has no bytes; use a file".into());
            return self.completions.push(Completion::Opened(texture, Err(fault)));
        }
        let (origin, completions) = (origin.clone(), self.completions.clone());
        self.reading.run(false, move || completions.push(Completion::Opened(texture, contained(|| origin.header()))));
    }

    fn read(&mut self, read: Read<'_>) {
        let Read { token, version, urgent, staging, .. } = read;
        let (offset, alignment) = (staging.start.offset(), read.profile.copy_alignment());
        assert!(Bytes(offset) + staging.size <= self.capabilities.staging, "a read reaches past the staging buffer");
        // SAFETY: the range is in the buffer, rule 1 makes it this read's alone, and every reader is dropped first.
        let mut window =
            unsafe { Window::new(self.staging.pointer().add(offset as usize), staging.size.0 as usize, offset) };
        if let (Origin::File { path, range }, None) = (read.origin, &read.piece.decoded) {
            let extent = Extent {
                offset: range.map_or(0, |range| range.offset) + read.piece.extent.offset,
                ..read.piece.extent
            };
            return self.files.read(
                FileRead { token, path: path.clone(), version, extent, window, alignment, urgent },
                &self.reading,
            );
        }
        let threads = if read.piece.decoded.is_some() { &self.decoding } else { &self.reading };
        let (origin, profile, piece) = (read.origin.clone(), read.profile.clone(), read.piece.clone());
        let completions = self.completions.clone();
        threads.run(urgent, move || {
            let fill = |buffer: &mut [u8]| contained(|| read_piece(&origin, version, &profile, &piece, buffer));
            completions.read_done(token, window.fill(piece.extent.len, alignment, fill));
        });
    }

    fn next_completion(&mut self) -> Option<Completion> {
        self.completions.queue.lock().pop_front()
    }

    fn profile(&mut self, header: Header) -> Result<Profile, Fault> {
        let target = Target::choose(&header, |shape| self.images.supports(shape))?;
        Ok(Profile::new(header, target, self.images.footprints(&target.shape)?))
    }

    fn create_image(&mut self, profile: &Profile, top: Mip, range: Range, name: &str) -> Result<ImageId, ImageError> {
        self.images.create(&profile.target, top, self.heap.locate(range), name)
    }

    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView) {
        self.images.handles(image)
    }

    fn destroy_image(&mut self, image: ImageId) {
        // SAFETY: rule 2.
        unsafe { self.images.destroy(image) };
    }

    fn transfer(&mut self, transfer: Transfer) -> Batch {
        self.transfers.queue(transfer)
    }

    fn finished_batch(&self) -> Batch {
        self.transfers.finished()
    }

    fn flush(&mut self) -> Result<()> {
        self.files.flush();
        // SAFETY: rules 1 to 3.
        unsafe { self.transfers.flush(&self.images, self.staging.handle()) }
    }

    fn reservation_footprint(&self, requirements: vk::MemoryRequirements) -> Result<Footprint> {
        self.heap.reservation_footprint(requirements)
    }

    fn locate(&self, range: Range) -> MemoryRange {
        self.heap.locate(range)
    }

    fn system_allowance(&self) -> Option<Bytes> {
        self.heap.system_allowance()
    }

    fn rest(&mut self) {
        self.files.close_files();
    }
}
