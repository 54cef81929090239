//! A backend that holds the engine to the rules of a real device, with random latencies and faults.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::sync::{Arc, Weak};
use std::time::Duration;

use ash::vk::{self, Handle};
use parking_lot::Mutex;

use crate::gpu::{Batch, ImageError, ImageId, Keep, Queueing, Transfer};
use crate::pool::{Address, Footprint, Range};
use crate::source::{Advance, Extent, Origin};
use crate::stream::backend::{
    Asset, Backend, Block, Capabilities, Completion, Decode, Link, Opening, Place, Read, TextureSpec, Work,
};
use crate::stream::mailbox::{Mailbox, SwapNumber};
use crate::stream::simulated::SimulatedBackend;
use crate::*;

pub const FRAME: Duration = Duration::from_millis(16);

pub const HANG: Duration = Duration::from_secs(4);

pub fn is_calm(seed: u64) -> bool {
    seed.is_multiple_of(3)
}

struct Image {
    range: Range,
    shape: Shape,
    top: Mip,
    /// The texels written to each level. `None` before its first transition, and after another image's over it.
    texels: Option<[u64; Mip::MAX_COUNT]>,
    written_in: Batch,
    used_in: Batch,
    last_frame: u64,
    /// The handover that reads it, by its first swap.
    handed_over_in: SwapNumber,
}

/// What the graphics queue is given.
enum Step {
    Transfer(Transfer, Batch),
    Handover(Vec<Keep>, SwapNumber),
}

#[derive(Default)]
pub struct Device {
    images: BTreeMap<u32, Image>,
    created: u32,
    /// What reads and jobs write to, and what jobs read, by whether each is a job and by its token.
    writing: HashMap<(bool, usize), Place>,
    inputs: HashMap<usize, Vec<u64>>,
    /// What has been written to staging memory, and the offsets that are being uploaded from.
    landed: Vec<Range>,
    uploading: Vec<(Batch, u64)>,
    finished_batch: Batch,
    finished_frame: u64,
    mailbox: Weak<Mailbox>,
    is_in_order: bool,
    /// Steps wait for the render thread, unless it blocks.
    unsubmitted: Vec<Step>,
    is_blocking: bool,
    /// Each with its first swap, and when it ends. That is unknown until it is submitted.
    handovers: VecDeque<(SwapNumber, Option<Duration>)>,
    now: Duration,
    /// By number.
    pub blocks: BTreeMap<usize, Range>,
    pub blocks_freed: u64,
    /// The driver refuses blocks beyond this.
    pub memory: Option<Bytes>,
    /// The share of reads and of image creations that fail.
    pub read_failures: f64,
    pub image_failures: f64,
    /// The share of opens, and of reads from a source that may hang, that do so for some seconds.
    pub hangs: f64,
    /// Images of over 1 MiB are aligned to that, as on Intel's Meteor Lake.
    pub has_huge_alignments: bool,
    /// Images need this much more than they were measured at.
    pub extra_size: Bytes,
    pub system_allowance: Option<Bytes>,
    pub panics: bool,
    /// For each change that has left out a mip that it keeps: what its intermediate image would take with that mip.
    pub passed_through: Vec<Footprint>,
    pub has_hung: bool,
}

fn volume(extent: [u32; 3], layers: u32) -> u64 {
    extent.into_iter().map(u64::from).product::<u64>() * u64::from(layers)
}

impl Image {
    fn assert_readable(&self, device: &Device) {
        let texels = self.texels.expect("an undefined image is read");
        for level in self.top.until(self.shape.end()) {
            assert_eq!(
                texels[level.index()],
                volume(self.shape.level_extent(level), self.shape.images()),
                "level {level} is not whole"
            );
        }
        assert!(
            device.is_in_order || self.written_in <= device.finished_batch,
            "an image is read while it is being written"
        );
    }

    fn assert_unused(&self, device: &Device) {
        assert!(self.last_frame <= device.finished_frame, "memory that a frame in flight uses is reused");
        assert!(self.used_in <= device.finished_batch, "memory that a pending copy uses is reused");
        let first_unfinished = device.handovers.front().map(|handover| handover.0);
        assert!(
            first_unfinished.is_none_or(|first| self.handed_over_in < first),
            "memory that a handover reads is reused"
        );
    }
}

impl Device {
    pub fn live_images(&self) -> usize {
        self.images.len()
    }

    /// Fails unless the image has all of its texels still.
    pub fn assert_readable(&self, view: &TextureView) {
        self.images[&(view.image.as_raw() as u32)].assert_readable(self);
    }

    pub fn allocated(&self) -> Bytes {
        self.blocks.values().map(|block| block.size).sum()
    }

    fn submit(&mut self) {
        for step in std::mem::take(&mut self.unsubmitted) {
            match step {
                Step::Transfer(transfer, batch) => self.apply(&transfer, batch),
                Step::Handover(keeps, first) => {
                    for keep in keeps {
                        self.apply(&Transfer::Keep(keep), Batch(0));
                        self.image(keep.from.0).handed_over_in = first;
                    }
                }
            }
        }
        let end = self.now + 4 * FRAME;
        self.handovers.iter_mut().for_each(|handover| _ = handover.1.get_or_insert(end));
    }

    /// The last batch that can have finished.
    fn last_submitted(&self) -> Batch {
        let before = |step: &Step| if let Step::Transfer(_, batch) = step { Some(Batch(batch.0 - 1)) } else { None };
        self.unsubmitted.iter().find_map(before).unwrap_or(Batch(u64::MAX))
    }

    fn image(&mut self, id: ImageId) -> &mut Image {
        self.images.get_mut(&id.0).expect("a destroyed image is used")
    }

    fn write(&mut self, id: ImageId, level: Mip, texels: u64, batch: Batch) {
        let image = self.image(id);
        image.texels.as_mut().expect("an undefined image is written")[level.index()] += texels;
        image.written_in = image.written_in.max(batch);
        image.used_in = image.used_in.max(batch);
    }

    fn apply(&mut self, transfer: &Transfer, batch: Batch) {
        match *transfer {
            Transfer::Prepare(id) => {
                let range = self.image(id).range;
                let overlapped: Vec<_> =
                    self.images.iter().filter(|(_, other)| other.range.overlaps(range)).map(|(&id, _)| id).collect();
                for other in overlapped {
                    if !self.is_in_order {
                        self.images[&other].assert_unused(self);
                    }
                    self.image(ImageId(other)).texels = None;
                }
                let image = self.image(id);
                image.texels = Some([0; Mip::MAX_COUNT]);
                image.used_in = batch;
            }
            Transfer::Keep(Keep { shape, from, to }) => {
                self.images[&from.0.0].assert_readable(self);
                let source = self.image(from.0);
                source.used_in = source.used_in.max(batch);
                for level in from.1.max(to.1).until(shape.end()) {
                    self.write(to.0, level, volume(shape.level_extent(level), shape.images()), batch);
                }
            }
            Transfer::Upload { to, ref regions, .. } => {
                regions
                    .iter()
                    .for_each(|region| self.write(to.0, region.level, volume(region.extent, region.layers), batch));
            }
        }
    }
}

struct Checked {
    inner: SimulatedBackend,
    device: Arc<Mutex<Device>>,
    random: fastrand::Rng,
    /// Latencies are random.
    is_erratic: bool,
    capabilities: Capabilities,
    /// In the read-only layout, by the image that they fill.
    keeps: HashMap<ImageId, Keep>,
    /// Each until when.
    hanging: VecDeque<(Duration, Completion)>,
    /// The top of the last image, until a step is queued. Only a change in place makes another before that.
    just_created: Option<Mip>,
    /// Of such a change: the top of its final image, and what the intermediate one would take with one mip more.
    in_place: Option<(Mip, Footprint)>,
}

impl Checked {
    fn is_read_only(&self) -> bool {
        self.capabilities.layout != vk::ImageLayout::GENERAL
    }

    fn hangs(&mut self) -> bool {
        let mut device = self.device.lock();
        let hangs = self.random.f64() < device.hangs;
        device.has_hung |= hangs;
        hangs
    }

    fn begin_writing(&mut self, key: (bool, usize), place: Place, len: u64) {
        let (mut device, host) = (self.device.lock(), self.capabilities.host);
        let (range, size) = match place {
            Place::Staging(range) => (range, host.staging),
            Place::Ring(range) => (range, host.ring),
            Place::Heap(size) => (Range { start: Address::default(), size }, size),
        };
        assert!(range.end().offset() <= size.0 && len <= range.size.0, "a place does not hold its bytes");
        let is_taken = |other: &Place| match (place, *other) {
            (Place::Staging(_), Place::Staging(other)) | (Place::Ring(_), Place::Ring(other)) => other.overlaps(range),
            _ => false,
        };
        assert!(!device.writing.values().any(is_taken), "two write to one place");
        let holds = |offset: u64| (range.start.offset()..range.end().offset()).contains(&offset);
        if let Place::Staging(_) = place {
            assert!(!device.uploading.iter().any(|upload| holds(upload.1)), "staging memory is reused too early");
            device.landed.retain(|landed| !landed.overlaps(range));
        } else if let Place::Ring(_) = place {
            assert!(!device.inputs.values().flatten().any(|&offset| holds(offset)), "the ring is reused too early");
        }
        device.writing.insert(key, place);
    }

    fn latency(&mut self, usual: Duration) -> Duration {
        if self.is_erratic {
            Duration::from_micros(self.random.u64(..1 << self.random.clone().u32(6..19)))
        } else {
            usual
        }
    }
}

impl Backend for Checked {
    fn capabilities(&self) -> Capabilities {
        self.capabilities.clone()
    }

    fn now(&self) -> Duration {
        self.inner.now()
    }

    fn open(&mut self, opening: Opening, source: &Source) {
        self.inner.open(opening, source);
    }

    fn link(&mut self, token: usize, asset: &Asset, is_urgent: bool) -> Option<Link> {
        if matches!(asset.origin, Origin::Imagined(_)) || !self.hangs() {
            return self.inner.link(token, asset, is_urgent);
        }
        self.hanging.push_back((self.inner.now() + HANG, Completion::Linked(token, Ok(Link::default()))));
        None
    }

    fn read(&mut self, read: Read<'_>) {
        let Extent { len, .. } = read.extent;
        self.inner.hardware.latency = self.latency(self.inner.hardware.latency);
        self.begin_writing((false, read.token), read.to, len);
        if read.asset.origin.may_hang() && self.hangs() {
            let fault = Err(Fault::CutShort);
            return self.hanging.push_back((self.inner.now() + HANG, Completion::Read(read.token, fault)));
        }
        self.inner.read(read);
    }

    fn decode(&mut self, token: usize, job: Decode) {
        job.work.place().into_iter().for_each(|place| self.begin_writing((true, token), place, job.piece.len));
        let is_in_ring = job.work.place().is_some() && !job.asset.origin.may_hang();
        let inputs = job.inputs.iter().filter(|_| is_in_ring).map(|input| input.1.offset).filter(|&offset| offset > 0);
        self.device.lock().inputs.insert(token, inputs.collect());
        self.inner.decode(token, job);
    }

    fn next_completion(&mut self) -> Option<Completion> {
        let hung = self.hanging.pop_front_if(|next| next.0 <= self.inner.now()).map(|next| next.1);
        let (completion, mut device) = (hung.or_else(|| self.inner.next_completion())?, self.device.lock());
        let fails = self.random.f64() < device.read_failures;
        let mut end_writing = |key| {
            if let Some(Place::Staging(range)) = device.writing.remove(&key).filter(|_| !fails) {
                device.landed.push(range);
            }
        };
        Some(match completion {
            Completion::Opened(texture, _) if fails => Completion::Opened(texture, Err(Fault::CutShort)),
            Completion::Linked(token, _) if fails => Completion::Linked(token, Err(Fault::CutShort)),
            Completion::Read(token, result) => {
                end_writing((false, token));
                Completion::Read(token, if fails { Err(Fault::CutShort) } else { result })
            }
            Completion::Decoded(token, job, result) => {
                end_writing((true, token));
                device.inputs.remove(&token);
                // A stream may finish a piece before its input ends, or find that it needs a larger window.
                let is_last =
                    job.piece.from.end() == job.asset.spec.header.shape.level_bytes(job.piece.regions[0].level).0;
                let result = match (&job.work, self.random.u8(..100)) {
                    _ if fails => Err(Fault::CutShort),
                    (Work::Stream { .. }, 0) if self.is_erratic => Ok(Advance::Needs(Bytes::mib(8))),
                    (Work::Stream { is_all: false, .. }, 50..) if !is_last => Ok(Advance::Filled(job.inputs.len() / 2)),
                    _ => result,
                };
                Completion::Decoded(token, job, result)
            }
            other => other,
        })
    }

    fn spec(&mut self, header: Header) -> Result<TextureSpec, Fault> {
        let TextureSpec { header, target, mut footprints } = self.inner.spec(header)?;
        for needs in
            footprints.iter_mut().filter(|it| it.size > Bytes::mib(1) && self.device.lock().has_huge_alignments)
        {
            *needs = Footprint::new(needs.size, Bytes::mib(1));
        }
        Ok(TextureSpec::new(header, target, footprints))
    }

    fn create_image(&mut self, spec: &TextureSpec, top: Mip, range: Range, _: &str) -> Result<ImageId, ImageError> {
        let measured = self.inner.spec(spec.header.clone()).unwrap().footprint(top);
        let mut device = self.device.lock();
        assert!(device.blocks.values().any(|region| region.contains(range)), "an image is outside the pool");
        assert!(
            range.lowest(measured).is_some_and(|fitted| fitted.start == range.start),
            "an image does not fit its range"
        );
        if range.size < measured.size + device.extra_size {
            return Err(ImageError::Outgrew(Footprint::new(measured.size + device.extra_size, measured.alignment)));
        }
        if self.random.f64() < device.image_failures {
            return Err(ImageError::Failed(Fault::Vulkan("vkCreateImage", vk::Result::ERROR_OUT_OF_DEVICE_MEMORY)));
        }
        device.created += 1;
        self.in_place = self.just_created.replace(top).map(|last| (last, spec.footprint(Mip(top.0.saturating_sub(1)))));
        let (id, none) = (device.created, Batch(0));
        device.images.insert(
            id,
            Image {
                range,
                shape: spec.target.shape,
                top,
                texels: None,
                written_in: none,
                used_in: none,
                last_frame: 0,
                handed_over_in: SwapNumber(0),
            },
        );
        Ok(ImageId(id))
    }

    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView) {
        (vk::Image::from_raw(image.0.into()), vk::ImageView::from_raw(image.0.into()))
    }

    fn destroy_image(&mut self, image: ImageId) {
        self.keeps.remove(&image);
        self.just_created = None;
        let mut device = self.device.lock();
        device.images.remove(&image.0).expect("an image is destroyed twice").assert_unused(&device);
    }

    fn transfer(&mut self, transfer: Transfer) -> Batch {
        let (batch, mut device) = (self.inner.transfer(Transfer::Prepare(ImageId(0))), self.device.lock());
        self.just_created = None;
        if let Transfer::Keep(Keep { from, to, .. }) = transfer
            && let Some((_, needs)) = self.in_place.take().filter(|&(last, _)| to.1 > last.max(from.1))
        {
            device.passed_through.push(needs);
        }
        if let Transfer::Upload { offset, .. } = transfer {
            let holds = |range: &Range| (range.start.offset()..range.end().offset()).contains(&offset);
            assert!(device.landed.iter().any(holds), "nothing was read there");
            device.uploading.push((batch, offset));
        }
        match transfer {
            Transfer::Keep(keep) if self.is_read_only() => _ = self.keeps.insert(keep.to.0, keep),
            _ if device.is_in_order => device.unsubmitted.push(Step::Transfer(transfer, batch)),
            _ => device.apply(&transfer, batch),
        }
        batch
    }

    fn finished_batch(&self) -> Batch {
        self.device.lock().finished_batch
    }

    fn flushed_batch(&self) -> Batch {
        self.inner.flushed_batch()
    }

    fn hand_over(&mut self, images: &[ImageId], first: SwapNumber) -> Result<Batch> {
        if self.is_read_only() {
            let (keeps, mut device) = (images.iter().filter_map(|id| self.keeps.remove(id)), self.device.lock());
            device.unsubmitted.push(Step::Handover(keeps.collect(), first));
            device.handovers.push_back((first, None));
        }
        Ok(Batch::default())
    }

    fn first_unfinished_handover(&mut self) -> Option<SwapNumber> {
        self.device.lock().handovers.front().map(|handover| handover.0)
    }

    fn begin_frame(&mut self) {
        self.device.lock().submit();
    }

    fn take_block(&mut self, number: usize, size: Bytes) -> Option<Block> {
        let mut device = self.device.lock();
        let Block { region, memory } = self.inner.take_block(number, size)?;
        if device.memory.is_some_and(|memory| device.allocated() + size > memory) {
            return None;
        }
        assert!(device.blocks.insert(number, region).is_none(), "two blocks have one number");
        Some(Block { region, memory: MemoryRange { memory_type: number as u32, ..memory } })
    }

    fn free_block(&mut self, number: usize) {
        let mut device = self.device.lock();
        let region = device.blocks.remove(&number).expect("a block is freed twice");
        assert!(!device.images.values().any(|image| image.range.overlaps(region)), "a block is freed under an image");
        device.blocks_freed += 1;
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.hardware.copy_time = self.latency(self.inner.hardware.copy_time * 4) / 4;
        let mut device = self.device.lock();
        assert!(!device.panics, "on purpose");
        if device.is_blocking {
            device.submit();
        }
        if let Some(mailbox) = device.mailbox.upgrade() {
            let stats = mailbox.stats();
            assert!(stats.in_flight_bytes <= self.capabilities.host.staging, "the staging buffer is passed");
            assert!(stats.intermediate_bytes <= stats.temporary_bytes, "the temporary pool is passed");
        }
        self.inner.flush()
    }

    fn system_allowance(&self) -> Option<Bytes> {
        self.device.lock().system_allowance
    }

    fn skip_ahead(&mut self, within: RangeInclusive<Duration>) {
        let device = self.device.lock();
        let has_news = self.inner.finished_batch().min(device.last_submitted()) > device.finished_batch;
        let handover =
            if has_news { Some(device.now) } else { device.handovers.front().and_then(|handover| handover.1) };
        drop(device);
        let next = handover.into_iter().chain(self.hanging.front().map(|next| next.0));
        self.inner.skip_ahead(*within.start()..=next.fold(*within.end(), Duration::min));
        let (now, mut device) = (self.inner.now(), self.device.lock());
        let finished = self.inner.finished_batch().min(device.last_submitted());
        while device.handovers.pop_front_if(|handover| handover.1.is_some_and(|end| end <= now)).is_some() {}
        device.now = now;
        device.finished_batch = finished;
        device.uploading.retain(|upload| upload.0 > finished);
    }
}

/// A simulation, and the renderer that uses all of its views in every frame.
pub struct Rig {
    pub simulation: Simulation,
    pub device: Arc<Mutex<Device>>,
    /// The views as a renderer that follows `changed_views` has them.
    pub views: BTreeMap<TextureId, TextureView>,
    pub reservations: Vec<Reservation>,
    frame: u64,
    frames_in_flight: u64,
}

impl Rig {
    /// With `seed`, the queue, the layout, the blocks and the granularity are random, and so are latencies unless it
    /// [`is_calm`].
    pub fn new(settings: Settings, hardware: Hardware, seed: Option<u64>) -> Self {
        let mut random = fastrand::Rng::with_seed(seed.map_or(0, |seed| !seed));
        let is_in_order = seed.is_some() && random.u8(..3) == 0;
        let queueing = if is_in_order { Queueing::InOrder } else { Queueing::Own };
        let inner = SimulatedBackend::new(&settings, hardware, queueing).unwrap();
        let mut capabilities = inner.capabilities();
        if seed.is_some() && random.u8(..3) == 0 {
            capabilities.layout = vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL;
        }
        if seed.is_some() && random.bool() {
            capabilities.granularity = [16, 8];
        }
        capabilities.host.is_staging_cached = seed.is_none() || random.u8(..4) > 0;
        if seed.is_some() && !settings.elastic_pool {
            let blocks = random.usize(1..=2);
            let size = Bytes(settings.pool_size.0 / blocks as u64);
            capabilities.regions = (0..blocks).map(|block| Range { start: Address::new(block, 0), size }).collect();
            let block = |index| MemoryRange { memory_type: index as u32, size: size.0, ..MemoryRange::default() };
            capabilities.memory.blocks = (0..blocks).map(block).collect();
        }
        let blocks = capabilities.regions.iter().copied().enumerate().collect();
        let device = Arc::new(Mutex::new(Device { is_in_order, blocks, ..Device::default() }));
        let backend = Checked {
            inner,
            device: device.clone(),
            random,
            is_erratic: seed.is_some_and(|seed| !is_calm(seed)),
            capabilities,
            keeps: HashMap::new(),
            hanging: VecDeque::new(),
            just_created: None,
            in_place: None,
        };
        let simulation = Simulation::on(Box::new(backend), settings, hardware).unwrap();
        device.lock().mailbox = Arc::downgrade(&simulation.world().0.mailbox);
        Self {
            simulation,
            device,
            views: BTreeMap::new(),
            reservations: Vec::new(),
            frame: 0,
            frames_in_flight: hardware.frames_in_flight.into(),
        }
    }

    pub fn frame(&mut self, views: &[View]) {
        self.finish_frames(self.frame.saturating_sub(self.frames_in_flight));
        self.simulation.frame(views, FRAME).unwrap();
        self.frame += 1;
        for change in self.simulation.changed_views() {
            match change.view {
                Some(view) => self.views.insert(change.texture, view),
                None => self.views.remove(&change.texture),
            };
        }
        let mut device = self.device.lock();
        let granted = self.reservations.iter().filter_map(|reservation| reservation.range().ok().flatten());
        let granted: Vec<_> = granted
            .map(|at| Range { start: Address::new(at.memory_type as usize, at.offset), size: Bytes(at.size) })
            .collect();
        for view in self.views.values() {
            let id = ImageId(view.image.as_raw() as u32);
            device.image(id).last_frame = self.frame;
            device.images[&id.0].assert_readable(&device);
        }
        for range in granted {
            assert!(device.blocks.values().any(|block| block.contains(range)), "a reservation's block is gone");
            let overlapped = device.images.values().filter(|image| image.range.overlaps(range));
            overlapped.for_each(|image| image.assert_unused(&device));
        }
    }

    /// A blocking call waits for the frames in flight.
    pub fn blocking<T>(&mut self, call: impl FnOnce(&mut Simulation) -> T) -> T {
        self.finish_frames(self.frame);
        self.device.lock().is_blocking = true;
        let result = call(&mut self.simulation);
        self.device.lock().is_blocking = false;
        result
    }

    fn finish_frames(&mut self, frame: u64) {
        let mut device = self.device.lock();
        device.finished_frame = device.finished_frame.max(frame);
    }
}
