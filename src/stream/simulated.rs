//! A disk and a device that exist only as timings.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use ash::vk::{self, Handle};
use parking_lot::Mutex;
use slab::Slab;

use super::backend::{
    Asset, Backend, Block, Capabilities, Completion, Decode, HostMemory, Link, Opening, PoolBlocks, Read, TextureSpec,
    Work,
};
use crate::error::contained;
use crate::gpu::{Batch, ImageError, ImageId, Keep, Queueing, Transfer};
use crate::io::{Landed, PAGE};
use crate::pool::{Address, Range};
use crate::source::{Advance, Swizzling, Target};
use crate::{Bytes, Error, Fault, Header, ImageSizes, IoBackend, MemoryRange, Mip, Result, Settings, Shape, Source};

/// The machine that a [`Simulation`](crate::Simulation) runs on.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hardware {
    /// What the disk reads in a second.
    pub bandwidth: Bytes,
    /// From a read's last byte to its completion.
    pub latency: Duration,
    /// From submitting a batch of copies to its end, beside the time for its bytes and for those of earlier batches.
    pub copy_time: Duration,
    /// What the device copies in a second, from staging memory or from another image. Batches run one after another.
    pub copy_bandwidth: Bytes,
    /// How many frames have been submitted and not finished when the next one begins.
    pub frames_in_flight: u32,
    /// What its images take. The pool that a game needs can differ by half between two GPUs.
    pub image_sizes: ImageSizes,
}

impl Default for Hardware {
    fn default() -> Self {
        Self {
            bandwidth: Bytes::mib(500),
            latency: Duration::from_micros(200),
            copy_time: Duration::from_millis(1),
            copy_bandwidth: Bytes::mib(12 * 1024),
            frames_in_flight: 2,
            image_sizes: ImageSizes::Plain,
        }
    }
}

pub(crate) struct SimulatedBackend {
    pub hardware: Hardware,
    capabilities: Capabilities,
    /// What a trace says that copies took beside `copy_time`.
    pub copy_delay: Arc<Mutex<Duration>>,
    /// Specs that a real device gave, from a trace.
    pub known: HashMap<Header, TextureSpec>,
    now: Duration,
    completed_at: Duration,
    disk_free_at: Duration,
    /// By time, and then by order of issue.
    completions: BTreeMap<(Duration, u64), Completion>,
    issued: u64,
    images: Slab<Shape>,
    /// The bytes of the next batch, if it has any step.
    queued: Option<Bytes>,
    device_free_at: Duration,
    batch_ends: VecDeque<Duration>,
    finished: Batch,
}

fn block(number: usize, size: Bytes) -> Block {
    let region = Range { start: Address::new(number, 0), size };
    Block { region, memory: MemoryRange { size: size.0, ..MemoryRange::default() } }
}

fn time_for(bytes: Bytes, bandwidth: Bytes) -> Duration {
    Duration::from_secs_f64(bytes.0 as f64 / bandwidth.0 as f64)
}

impl SimulatedBackend {
    pub fn new(settings: &Settings, hardware: Hardware, queueing: Queueing) -> Result<Self> {
        const LONGEST: Duration = Duration::from_secs(3600);
        let slowest = hardware.bandwidth.min(hardware.copy_bandwidth);
        if slowest < Bytes::kib(1) || hardware.latency.max(hardware.copy_time) > LONGEST {
            return Err(Error::invalid(
                "a simulated disk or device moves at least 1 KiB a second, and answers within an hour",
            ));
        }
        let whole = (!settings.elastic_pool).then(|| block(0, settings.pool_size));
        Ok(Self {
            hardware,
            capabilities: Capabilities {
                regions: whole.iter().map(|block| block.region).collect(),
                memory: PoolBlocks {
                    blocks: whole.iter().map(|block| block.memory).collect(),
                    required_types: 0,
                    page: Bytes(PAGE),
                },
                host: HostMemory::new(settings, queueing.is_shared()),
                granularity: [1, 1],
                io: IoBackend::Simulated,
                registered_buffer: false,
                queueing,
                layout: vk::ImageLayout::GENERAL,
                largest_block: settings.elastic_pool.then_some(Bytes::LIMIT),
            },
            copy_delay: Arc::default(),
            known: HashMap::new(),
            now: Duration::ZERO,
            completed_at: Duration::ZERO,
            disk_free_at: Duration::ZERO,
            completions: BTreeMap::new(),
            issued: 0,
            images: Slab::new(),
            queued: None,
            device_free_at: Duration::ZERO,
            batch_ends: VecDeque::new(),
            finished: Batch(0),
        })
    }

    fn complete_after_reading(&mut self, bytes: u64, completion: Completion) {
        self.disk_free_at = self.disk_free_at.max(self.now) + time_for(Bytes(bytes), self.hardware.bandwidth);
        self.complete_at(self.disk_free_at + self.hardware.latency, completion);
    }

    fn complete_at(&mut self, time: Duration, completion: Completion) {
        self.issued += 1;
        self.completions.insert((time, self.issued), completion);
    }

    fn bytes_of(&self, transfer: &Transfer) -> Bytes {
        match transfer {
            Transfer::Prepare(_) => Bytes::ZERO,
            Transfer::Keep(Keep { shape, from, to }) => {
                from.1.max(to.1).until(shape.end()).map(|level| shape.level_bytes(level)).sum()
            }
            Transfer::Upload { to, regions, .. } => {
                regions.iter().map(|region| Bytes(region.bytes(&self.images[to.0.0 as usize]))).sum()
            }
        }
    }
}

impl Backend for SimulatedBackend {
    fn capabilities(&self) -> Capabilities {
        self.capabilities.clone()
    }

    fn now(&self) -> Duration {
        self.now
    }

    fn open(&mut self, opening: Opening, source: &Source) {
        self.complete_after_reading(0, Completion::Opened(opening, contained(|| source.header())));
    }

    fn link(&mut self, _: usize, _: &Asset, _: bool) -> Option<Link> {
        Some(Link::default())
    }

    fn read(&mut self, read: Read<'_>) {
        let landed = Landed { offset: read.to.offset().next_multiple_of(read.alignment), ..Landed::default() };
        self.complete_after_reading(read.extent.len, Completion::Read(read.token, Ok(landed)));
    }

    fn decode(&mut self, token: usize, job: Decode) {
        let advance = match job.work {
            Work::Stream { is_all: false, .. } => Advance::Starved,
            _ => Advance::Filled(job.inputs.len()),
        };
        self.complete_at(self.now, Completion::Decoded(token, job, Ok(advance)));
    }

    fn next_completion(&mut self) -> Option<Completion> {
        let entry = self.completions.first_entry().filter(|entry| entry.key().0 <= self.now)?;
        self.completed_at = entry.key().0;
        Some(entry.remove())
    }

    fn completed_at(&self) -> Duration {
        self.completed_at
    }

    fn spec(&mut self, header: Header) -> Result<TextureSpec, Fault> {
        let target = match self.known.get(&header) {
            Some(spec) if self.hardware.image_sizes == ImageSizes::Plain => return Ok(spec.clone()),
            Some(spec) => spec.target,
            None => Target::choose(&header, Swizzling::InViews, |_| true)?,
        };
        let footprint = |top| self.hardware.image_sizes.footprint(&target.shape, top);
        Ok(TextureSpec::new(header, target, Mip::FINEST.until(target.shape.end()).map(footprint).collect()))
    }

    fn create_image(&mut self, spec: &TextureSpec, _: Mip, _: Range, _: &str) -> Result<ImageId, ImageError> {
        Ok(ImageId(self.images.insert(spec.target.shape) as u32))
    }

    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView) {
        let number = u64::from(image.0) + 1;
        (vk::Image::from_raw(number), vk::ImageView::from_raw(number))
    }

    fn destroy_image(&mut self, image: ImageId) {
        self.images.remove(image.0 as usize);
    }

    fn transfer(&mut self, transfer: Transfer) -> Batch {
        self.queued = Some(self.queued.unwrap_or(Bytes::ZERO) + self.bytes_of(&transfer));
        Batch(self.flushed_batch().0 + 1)
    }

    fn flushed_batch(&self) -> Batch {
        Batch(self.finished.0 + self.batch_ends.len() as u64)
    }

    fn finished_batch(&self) -> Batch {
        self.finished
    }

    fn flush(&mut self) -> Result<()> {
        if let Some(bytes) = self.queued.take() {
            self.device_free_at = self.device_free_at.max(self.now) + time_for(bytes, self.hardware.copy_bandwidth);
            self.batch_ends.push_back(self.device_free_at + self.hardware.copy_time + *self.copy_delay.lock());
        }
        Ok(())
    }

    fn take_block(&mut self, number: usize, size: Bytes) -> Option<Block> {
        Some(block(number, size))
    }

    fn free_block(&mut self, _: usize) {}

    fn skip_ahead(&mut self, within: RangeInclusive<Duration>) {
        let next = [self.completions.keys().next().map(|key| key.0), self.batch_ends.front().copied()];
        self.now = next.into_iter().flatten().fold(*within.end(), Duration::min).max(*within.start()).max(self.now);
        while self.batch_ends.pop_front_if(|end| *end <= self.now).is_some() {
            self.finished.0 += 1;
        }
    }
}
