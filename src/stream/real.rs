//! The backend that joins the real reader to the real device.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use crossbeam_queue::SegQueue;

use super::backend::{
    Asset, Backend, Block, Capabilities, Completion, Fetch, Fetched, Opening, PoolBlocks, Read, TextureSpec,
};
use super::choices::Choices;
use super::decoding::{Decoders, HostBytes, Spares};
use super::mailbox::{Signal, SwapNumber};
use crate::error::catch_crash;
use crate::gpu::{
    Batch, Bequest, Context, Heap, ImageError, ImageId, Images, StagingBuffer, Submitter, Transfer, Transfers,
};
use crate::io::{FileRead, FileReader, Listener, PAGE, StagedBytes, Threads, Window, Work};
use crate::pool::Range;
use crate::source::{Extent, Origin, Run};
use crate::{Bytes, Error, Fault, Header, Mip, PoolMemory, Result, Settings, Source};

/// More than this in flight makes no disk faster.
const LARGEST_STAGING: Bytes = Bytes::mib(256);
/// Enough to keep a disk's queue filled with headers or reads.
const READING_THREADS: usize = 6;

struct Completions {
    queue: SegQueue<(Completion, Instant)>,
    signal: Arc<Signal>,
}

impl Completions {
    fn push(&self, completion: Completion) {
        self.queue.push((completion, Instant::now()));
        self.signal.raise();
    }
}

impl Listener for Completions {
    fn read_done(&self, token: usize, result: Result<StagedBytes, Fault>) {
        self.push(Completion::Read(token, result));
    }

    fn broke(&self, error: Error) {
        self.push(Completion::Broke(error));
    }
}

/// The fields drop in this order, and each needs those after it to be alive still.
pub(super) struct RealBackend {
    fetching: Threads,
    reading: Threads,
    _decoding: Threads,
    decoders: Decoders,
    spares: Arc<Spares>,
    files: FileReader,
    transfers: Transfers,
    images: Bequest<Images>,
    staging: StagingBuffer,
    heap: Bequest<Heap>,
    completions: Arc<Completions>,
    capabilities: Capabilities,
    /// The batches that may not have finished, each with its first swap.
    handovers: VecDeque<(Batch, SwapNumber)>,
    started: Instant,
    completed_at: Duration,
}

impl RealBackend {
    pub fn new(
        context: &Arc<Context>,
        settings: &Settings,
        memory: Option<Box<dyn PoolMemory>>,
        signal: Arc<Signal>,
    ) -> Result<(Self, Choices)> {
        let heap = Heap::new(context, settings, memory)?;
        let staging_size =
            Bytes(settings.staging_size(context.queueing.is_shared()).min(LARGEST_STAGING).0 / PAGE * PAGE);
        let (staging, staging_choice) = StagingBuffer::new(context, staging_size, settings.staging)?;
        let completions = Arc::new(Completions { queue: SegQueue::new(), signal });
        let listener: Arc<dyn Listener> = completions.clone();
        // SAFETY: the reader is dropped before the staging buffer, here and in the struct.
        let files = unsafe { FileReader::new(settings, staging.describe(), listener.clone()) }?;
        let (io, registered_buffer) = files.path();
        let transfer_queue = context.transfer.is_some();
        tracing::info!(reader = io.name(), registered_buffer, transfer_queue, pool = %settings.pool_size, "streaming");
        let of_device =
            vec![context.queue_choice.clone(), heap.choice(), context.swizzle_choice.clone(), staging_choice];
        of_device.iter().for_each(|choice| tracing::info!("{choice}"));
        let choices = Choices::new(of_device, settings, staging.describe(), &files);
        let notified = completions.clone();
        let transfers = Transfers::new(context, move |result| match result {
            Ok(()) => notified.signal.raise(),
            Err(error) => notified.broke(error),
        })?;
        let ((decoders, _decoding), is_staging_cached) = (Decoders::start(&listener)?, staging.is_cached());
        let backend = Self {
            fetching: Threads::start("mipstream-fetch", READING_THREADS, Work::WaitsOnSource, &listener)?,
            reading: Threads::start("mipstream-read", READING_THREADS, Work::WaitsOnStaging, &listener)?,
            _decoding,
            decoders,
            spares: Arc::default(),
            files,
            transfers,
            images: Bequest::new(context, Images::new(context)),
            staging,
            completions,
            capabilities: Capabilities {
                regions: (0..heap.blocks.len()).map(|number| heap.region(number)).collect(),
                memory: PoolBlocks {
                    blocks: heap.blocks.clone(),
                    required_types: heap.memory_types(),
                    page: Bytes(context.limits.buffer_image_granularity),
                },
                staging: staging_size,
                is_staging_cached,
                granularity: [context.granularity.height, context.granularity.depth].map(|units| units.max(1)),
                io,
                registered_buffer,
                queueing: context.queueing,
                layout: context.layout,
                largest_block: settings.elastic_pool.then(|| heap.largest_block()),
            },
            heap: Bequest::new(context, heap),
            handovers: VecDeque::new(),
            started: Instant::now(),
            completed_at: Duration::ZERO,
        };
        Ok((backend, choices))
    }

    /// Of the uploads, and of the batches that wait for the render thread.
    pub fn submitters(&self) -> (Arc<Submitter>, Option<Arc<Submitter>>) {
        (self.transfers.uploads().clone(), self.transfers.on_graphics_queue().cloned())
    }
}

/// A crash in a decoder, or in the caller's own source, is that one texture's fault.
pub(super) fn contained<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_crash(work).map_err(|message| Fault::malformed(format!("reading it panicked: {message}")))?
}

fn read_run(asset: &Asset, run: Run, spares: &Arc<Spares>) -> Result<HostBytes, Fault> {
    let mut input = spares.take(run.input_bytes(&asset.spec.header).0)?;
    contained(|| asset.origin.open(Some(asset.version))?.read_run(&asset.spec.header, run, &mut input)).map(|()| input)
}

impl Backend for RealBackend {
    fn capabilities(&self) -> Capabilities {
        self.capabilities.clone()
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn open(&mut self, opening: Opening, source: &Source) {
        if let Origin::Imagined(_) = source.origin {
            let fault = Fault::Unsupported("an imagined texture has no bytes; use a file".into());
            return self.completions.push(Completion::Opened(opening, Err(fault)));
        }
        let (source, completions) = (source.clone(), self.completions.clone());
        let read_header = move || completions.push(Completion::Opened(opening, contained(|| source.header())));
        self.fetching.jobs.run(false, read_header);
    }

    fn fetch(&mut self, token: usize, asset: &Asset, what: Fetch, urgent: bool) {
        let (asset, completions, spares) = (asset.clone(), self.completions.clone(), self.spares.clone());
        let finish = move |completions: &Completions, result| completions.push(Completion::Fetched(token, result));
        let (jobs, in_memory) = (&self.fetching.jobs, |bytes| Fetched::Bytes(Arc::new(bytes)));
        match (what, &asset.origin) {
            (Fetch::File, Origin::File { path, .. }) => match self.files.files.already_open(path, asset.version) {
                Some(file) => finish(&completions, Ok(Fetched::File(file))),
                None => {
                    let (files, path) = (self.files.files.clone(), path.clone());
                    jobs.run(urgent, move || finish(&completions, files.open(&path, asset.version).map(Fetched::File)));
                }
            },
            (Fetch::File, _) => finish(&completions, Ok(Fetched::Origin)),
            (Fetch::Extent(extent), _) => jobs.run(urgent, move || {
                let bytes = contained(|| asset.origin.open(Some(asset.version))?.read_extent(extent));
                finish(&completions, bytes.map(HostBytes::from).map(in_memory));
            }),
            (Fetch::Packed(run), _) => jobs.run(urgent, move || {
                finish(&completions, read_run(&asset, run, &spares).map(|input| Fetched::Packed(run, Arc::new(input))));
            }),
            (Fetch::Decoded(run), _) => {
                let decoders = self.decoders.clone();
                jobs.run(urgent, move || match read_run(&asset, run, &spares) {
                    Ok(input) => {
                        completions.push(Completion::Decoding(token));
                        let decode = move || {
                            let mut texels = spares.take(run.decoded_bytes(&asset.spec.target.shape).0)?;
                            asset.decode(run, &input, &mut texels).map(|()| texels)
                        };
                        decoders.run(urgent, move || finish(&completions, contained(decode).map(in_memory)));
                    }
                    Err(fault) => finish(&completions, Err(fault)),
                });
            }
        }
    }

    fn read(&mut self, Read { token, asset, from, extent, staging, urgent }: Read<'_>) {
        let (offset, alignment) = (staging.start.offset(), asset.spec.copy_alignment());
        assert!(Bytes(offset) + staging.size <= self.capabilities.staging, "a read reaches past the staging buffer");
        // SAFETY: the range is in the buffer, rule 1 makes it this read's alone, and every reader is dropped first.
        let mut window =
            unsafe { Window::new(self.staging.pointer().add(offset as usize), staging.size.0 as usize, offset) };
        if let Fetched::File(file) = from {
            let extent = Extent { offset: asset.origin.start() + extent.offset, ..extent };
            let read = FileRead { token, file: file.clone(), extent, window, alignment, urgent };
            return self.files.read(read, &self.reading.jobs);
        }
        let (origin, from, completions) = (asset.origin.clone(), from.clone(), self.completions.clone());
        if let Fetched::Packed(run, input) = from {
            let asset = asset.clone();
            return self.decoders.run(urgent, move || {
                let unpack = |texels: &mut [u8]| contained(|| asset.decode(run, &input, texels));
                completions.read_done(token, window.fill(extent.len, alignment, unpack));
            });
        }
        self.reading.jobs.run(urgent, move || {
            let fill = |buffer: &mut [u8]| match &from {
                Fetched::Bytes(bytes) => {
                    buffer.copy_from_slice(&bytes[extent.offset as usize..][..buffer.len()]);
                    Ok(())
                }
                _ => contained(|| origin.open(None)?.read_exact(extent.offset, buffer)),
            };
            completions.read_done(token, window.fill(extent.len, alignment, fill));
        });
    }

    fn next_completion(&mut self) -> Option<Completion> {
        let (completion, at) = self.completions.queue.pop()?;
        self.completed_at = at.saturating_duration_since(self.started);
        Some(completion)
    }

    fn completed_at(&self) -> Duration {
        self.completed_at
    }

    fn spec(&mut self, header: Header) -> Result<TextureSpec, Fault> {
        let target = self.images.target(&header)?;
        Ok(TextureSpec::new(header, target, self.images.footprints(&target.shape)?))
    }

    fn create_image(&mut self, spec: &TextureSpec, top: Mip, range: Range, name: &str) -> Result<ImageId, ImageError> {
        self.images.create(&spec.target, top, self.heap.locate(range), name)
    }

    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView) {
        self.images.handles(image)
    }

    fn destroy_image(&mut self, image: ImageId) {
        self.transfers.forget(image);
        // SAFETY: rule 2.
        unsafe { self.images.destroy(image) };
    }

    fn transfer(&mut self, transfer: Transfer) -> Batch {
        self.transfers.queue(transfer)
    }

    fn finished_batch(&self) -> Batch {
        self.transfers.uploads().finished()
    }

    fn flushed_batch(&self) -> Batch {
        self.transfers.flushed()
    }

    fn flush(&mut self) -> Result<()> {
        self.files.flush();
        self.fetching.replace_stuck();
        self.reading.replace_stuck();
        // SAFETY: rules 1 to 3.
        unsafe { self.transfers.flush(&self.images, self.staging.handle()) }
    }

    fn hand_over(&mut self, images: &[ImageId], first: SwapNumber) -> Result<Batch> {
        // SAFETY: rules 1 to 4.
        let batch = unsafe { self.transfers.hand_over(images, &self.images, self.staging.handle()) }?;
        self.handovers.push_back((batch, first));
        Ok(batch)
    }

    fn first_unfinished_handover(&mut self) -> Option<SwapNumber> {
        let finished = self.transfers.on_graphics_queue().map(|submitter| submitter.finished()).unwrap_or_default();
        let is_idle = self.capabilities.layout == vk::ImageLayout::GENERAL;
        while self.handovers.pop_front_if(|handover| is_idle || handover.0 <= finished).is_some() {}
        self.handovers.front().map(|handover| handover.1)
    }

    fn take_block(&mut self, number: usize, size: Bytes) -> Option<Block> {
        let taken = self.heap.take(number, size);
        taken.inspect_err(|error| tracing::info!(%error, %size, "a block of the pool is refused")).ok()?;
        Some(Block { region: self.heap.region(number), memory: self.heap.blocks[number] })
    }

    fn free_block(&mut self, number: usize) {
        // SAFETY: rule 5.
        unsafe { self.heap.free(number) };
    }

    fn decoding_time(&self) -> Duration {
        self.decoders.busy_time()
    }

    fn system_allowance(&self) -> Option<Bytes> {
        self.heap.system_allowance()
    }

    fn rest(&mut self) {
        // An idle streamer holds no file open, and no buffer.
        self.files.files.close_all();
        self.spares.clear();
    }
}
