//! The backend that joins the real reader to the real device.

mod completions;
mod decoders;
mod sources;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ash::vk;
use completions::{Completions, Drain};
use crossbeam_queue::SegQueue;
use decoders::Decoders;
use sources::Sources;

use super::backend::{
    Asset, Backend, Block, Capabilities, Completion, Decode, HostMemory, Link, Opening, Place, PoolBlocks, Read,
    TextureSpec,
};
use super::choices::Choices;
use super::mailbox::{Signal, SwapNumber};
use crate::gpu::{
    Batch, Bequest, Context, Heap, ImageError, ImageId, Images, StagingBuffer, Submitter, Transfer, Transfers,
};
use crate::io::{self, FileReader, Listener, Memory, PageSource, Window};
use crate::pool::Range;
use crate::workers::Queue;
use crate::{Bytes, Fault, Header, Mip, PoolMemory, Result, Settings, Source, Workers};

/// The fields drop in this order, and each needs those after it to be alive still.
pub(super) struct RealBackend {
    sources: Sources,
    decoders: Decoders,
    _drain: Drain,
    /// It is allocated for the first read that needs it.
    ring: Option<Arc<Memory>>,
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

/// A program that fixes its memory wants to see all of it pass through its allocator.
fn pages_of(host: &HostMemory) -> PageSource {
    if host.is_fixed { PageSource::Allocator } else { PageSource::System }
}

impl RealBackend {
    pub fn new(
        context: &Arc<Context>,
        settings: &Settings,
        memory: Option<Box<dyn PoolMemory>>,
        workers: &Workers,
        signal: Arc<Signal>,
    ) -> Result<(Self, Choices)> {
        let heap = Heap::new(context, settings, memory)?;
        let host = HostMemory::new(settings, context.queueing.is_shared() && context.host_copy.is_none());
        let (staging, staging_choice) = StagingBuffer::new(context, host.staging, settings.staging, pages_of(&host))?;
        let completions = Arc::new(Completions { queue: SegQueue::new(), signal });
        // SAFETY: the sources are dropped before the staging buffer, here and in the struct.
        let sources = unsafe { Sources::new(settings, workers, &staging.memory, &completions) }?;
        let FileReader { backend: io, has_registered_buffer: registered_buffer, .. } = sources.of_files;
        let host = HostMemory {
            is_staging_cached: staging.memory.is_cached,
            is_staging_pinnable: staging.memory.is_ours() || registered_buffer,
            is_staging_ours: staging.memory.is_ours(),
            ..host
        };
        let transfer_queue = context.transfer.is_some();
        tracing::info!(reader = io.name(), registered_buffer, transfer_queue, pool = %settings.pool_size, "streaming");
        let of_device =
            vec![context.queue_choice.clone(), heap.choice(), context.swizzle_choice.clone(), staging_choice];
        of_device.iter().for_each(|choice| tracing::info!("{choice}"));
        let choices = Choices::new(of_device, settings, workers, &host, &sources.of_files);
        let notified = completions.clone();
        let notify = Arc::new(move |result| match result {
            Ok(()) => notified.signal.raise(),
            Err(error) => notified.broke(error),
        });
        let decoders = Decoders::new(workers, host.is_fixed, &completions);
        let transfers = Transfers::new(context, workers, (&staging.memory, &decoders.pool.queue), notify)?;
        let backend = Self {
            sources,
            decoders,
            _drain: Drain(completions.clone()),
            ring: None,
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
                host,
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

    /// The work that a caller can help with: decoding, files, and last the calls to sources of the caller's.
    pub fn queues(&self) -> [Arc<Queue>; 3] {
        [&self.decoders.pool, &self.sources.pools[1], &self.sources.pools[0]].map(|pool| pool.queue.clone())
    }

    /// # Safety
    /// The place is the window's alone for as long as that is used, which ends before the staging buffer is dropped if
    /// the memory is not ours.
    unsafe fn window(&mut self, place: Place) -> Result<Window, Fault> {
        let (memory, range) = match (place, &mut self.ring) {
            (Place::Heap(size), _) => return Window::on_heap(size.0),
            (Place::Staging(range), _) => (&self.staging.memory, range),
            (Place::Ring(range), Some(ring)) => (&*ring, range),
            (Place::Ring(range), none) => {
                let host = &self.capabilities.host;
                (&*none.insert(Arc::new(Memory::in_pages(host.ring.0 as usize, pages_of(host))?)), range)
            }
        };
        // SAFETY: the caller's obligation.
        Ok(unsafe { Window::new(memory.clone(), range.start.offset(), range.size.0) })
    }
}

impl Backend for RealBackend {
    fn capabilities(&self) -> Capabilities {
        self.capabilities.clone()
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn open(&mut self, opening: Opening, source: &Source) {
        self.sources.open(opening, source);
    }

    fn link(&mut self, token: usize, asset: &Asset, is_urgent: bool) -> Option<Link> {
        self.sources.link(token, asset, is_urgent)
    }

    fn read(&mut self, Read { token, asset, link, extent, to, alignment, priority, within }: Read<'_>) {
        // SAFETY: rule 1. A drop of the sources waits for every read into memory that is not ours.
        match unsafe { self.window(to) } {
            Ok(window) => {
                self.sources.read(&asset.origin, link, io::Read { token, extent, window, alignment, priority, within })
            }
            Err(fault) => self.completions.read_done(token, Err(fault)),
        }
    }

    fn cancel(&mut self, token: usize) {
        self.sources.cancel(token);
    }

    fn decode(&mut self, token: usize, job: Decode) {
        // SAFETY: rule 1, for the place and for the inputs. A drop of the decoders waits for their jobs.
        unsafe {
            match job.work.place().map(|place| self.window(place)).transpose() {
                Ok(window) => self.decoders.push(token, job, window),
                Err(fault) => self.completions.push(Completion::Decoded(token, job, Err(fault))),
            }
        }
    }

    fn poll(&mut self) -> Result<()> {
        self.transfers.poll()
    }

    fn next_completion(&mut self) -> Option<Completion> {
        loop {
            let (completion, at) = self.completions.queue.pop()?;
            self.completed_at = at.saturating_duration_since(self.started);
            if let Some(completion) = self.sources.hear(completion) {
                return Some(completion);
            }
        }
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
        self.transfers.finished()
    }

    fn finished_uploads(&self) -> Batch {
        self.transfers.finished_uploads()
    }

    fn flushed_batch(&self) -> Batch {
        self.transfers.flushed()
    }

    fn flush(&mut self) -> Result<()> {
        self.sources.flush()?;
        self.decoders.flush();
        // SAFETY: rules 1 to 3. The decoders, which run the host's copies, are dropped before the images.
        unsafe { self.transfers.flush(&self.images, self.staging.handle()) }?;
        self.decoders.pool.tend()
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

    fn decoding_bytes(&self) -> Bytes {
        self.ring.as_ref().map_or(Bytes::ZERO, |_| self.capabilities.host.ring) + self.decoders.workspace_bytes()
    }

    fn system_allowance(&self) -> Option<Bytes> {
        self.heap.system_allowance()
    }

    fn rest(&mut self) {
        self.sources.rest();
    }
}
