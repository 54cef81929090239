//! A backend that holds the engine to the rules of a real device, with random latencies and faults.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use ash::vk::{self, Handle};
use parking_lot::Mutex;

use crate::gpu::{Batch, ImageError, ImageId, Transfer};
use crate::pool::{Address, Footprint, Range};
use crate::source::Origin;
use crate::stream::backend::{Asset, Backend, Capabilities, Completion, Fetch, Read, TextureSpec};
use crate::stream::mailbox::Mailbox;
use crate::stream::simulated::SimulatedBackend;
use crate::*;

pub const FRAME: Duration = Duration::from_millis(16);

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
}

#[derive(Default)]
pub struct Device {
    images: BTreeMap<u32, Image>,
    created: u32,
    reading: HashMap<usize, Range>,
    landed: Vec<Range>,
    uploading: Vec<(Batch, Range)>,
    finished_batch: Batch,
    finished_frame: u64,
    mailbox: Weak<Mailbox>,
    /// The share of reads and of image creations that fail.
    pub read_failures: f64,
    pub image_failures: f64,
    /// The share of fetches that hang for some seconds.
    pub hangs: f64,
    /// Images need this much more than they were measured at.
    pub extra_size: Bytes,
    pub system_allowance: Option<Bytes>,
    pub panics: bool,
}

fn volume(extent: [u32; 3], layers: u32) -> u64 {
    extent.into_iter().map(u64::from).product::<u64>() * u64::from(layers)
}

impl Image {
    fn assert_readable(&self, finished: Batch) {
        let texels = self.texels.expect("an undefined image is read");
        for level in self.top.until(self.shape.end()) {
            assert_eq!(
                texels[level.index()],
                volume(self.shape.level_extent(level), self.shape.images()),
                "level {level} is not whole"
            );
        }
        assert!(self.written_in <= finished, "an image is read while it is being written");
    }

    fn assert_unused(&self, device: &Device) {
        assert!(self.last_frame <= device.finished_frame, "memory that a frame in flight uses is reused");
        assert!(self.used_in <= device.finished_batch, "memory that a pending copy uses is reused");
    }
}

impl Device {
    pub fn live_images(&self) -> usize {
        self.images.len()
    }

    fn image(&mut self, id: ImageId) -> &mut Image {
        self.images.get_mut(&id.0).expect("a destroyed image is used")
    }

    fn write(&mut self, id: ImageId, level: Mip, texels: u64, batch: Batch) {
        let image = self.image(id);
        image.texels.as_mut().expect("an undefined image is written")[level.index()] += texels;
        (image.written_in, image.used_in) = (batch, batch);
    }

    fn apply(&mut self, transfer: &Transfer, batch: Batch) {
        match *transfer {
            Transfer::Prepare(id) => {
                let range = self.image(id).range;
                let overlapped: Vec<_> =
                    self.images.iter().filter(|(_, other)| other.range.overlaps(range)).map(|(&id, _)| id).collect();
                for other in overlapped {
                    self.images[&other].assert_unused(self);
                    self.image(ImageId(other)).texels = None;
                }
                let image = self.image(id);
                (image.texels, image.used_in) = (Some([0; Mip::MAX_COUNT]), batch);
            }
            Transfer::Keep { shape, from, to } => {
                self.images[&from.0.0].assert_readable(self.finished_batch);
                self.image(from.0).used_in = batch;
                for level in from.1.max(to.1).until(shape.end()) {
                    self.write(to.0, level, volume(shape.level_extent(level), shape.images()), batch);
                }
            }
            Transfer::Upload { to, offset, ref regions } => {
                let index = self
                    .landed
                    .iter()
                    .position(|range| range.start.offset() == offset)
                    .expect("nothing was read there");
                self.uploading.push((batch, self.landed.swap_remove(index)));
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
    temporary: Bytes,
    /// Each until when.
    hanging: VecDeque<(Duration, usize, Asset, Fetch)>,
}

impl Checked {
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

    fn open(&mut self, texture: TextureId, origin: &Origin) {
        self.inner.open(texture, origin);
    }

    fn fetch(&mut self, token: usize, asset: &Asset, what: Fetch, urgent: bool) {
        match self.random.f64() < self.device.lock().hangs {
            true => self.hanging.push_back((self.inner.now() + Duration::from_secs(4), token, asset.clone(), what)),
            false => self.inner.fetch(token, asset, what, urgent),
        }
    }

    fn read(&mut self, read: Read<'_>) {
        self.inner.hardware.latency = self.latency(self.inner.hardware.latency);
        let mut device = self.device.lock();
        let mut busy = device.reading.values().chain(device.uploading.iter().map(|upload| &upload.1));
        assert!(!busy.any(|range| range.overlaps(read.staging)), "staging memory is reused too early");
        assert!(read.staging.end().offset() <= self.temporary.0 && read.extent.len <= read.staging.size.0);
        device.landed.retain(|range| !range.overlaps(read.staging));
        device.reading.insert(read.token, read.staging);
        self.inner.read(read);
    }

    fn next_completion(&mut self) -> Option<Completion> {
        let (completion, mut device) = (self.inner.next_completion()?, self.device.lock());
        let fails = self.random.f64() < device.read_failures;
        Some(match completion {
            Completion::Opened(texture, _) if fails => Completion::Opened(texture, Err(Fault::CutShort)),
            Completion::Fetched(token, _) if fails => Completion::Fetched(token, Err(Fault::CutShort)),
            Completion::Read(token, result) => {
                let range = device.reading.remove(&token).unwrap();
                device.landed.extend((!fails).then_some(range));
                Completion::Read(token, if fails { Err(Fault::CutShort) } else { result })
            }
            other => other,
        })
    }

    fn spec(&mut self, header: Header) -> Result<TextureSpec, Fault> {
        self.inner.spec(header)
    }

    fn create_image(&mut self, spec: &TextureSpec, top: Mip, range: Range, _: &str) -> Result<ImageId, ImageError> {
        let measured = self.inner.spec(spec.header.clone()).unwrap().footprint(top);
        let mut device = self.device.lock();
        assert!(self.capabilities.regions.iter().any(|region| region.contains(range)), "an image is outside the pool");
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
            },
        );
        Ok(ImageId(id))
    }

    fn handles(&self, image: ImageId) -> (vk::Image, vk::ImageView) {
        (vk::Image::from_raw(image.0.into()), vk::ImageView::from_raw(image.0.into()))
    }

    fn destroy_image(&mut self, image: ImageId) {
        let mut device = self.device.lock();
        device.images.remove(&image.0).expect("an image is destroyed twice").assert_unused(&device);
    }

    fn transfer(&mut self, transfer: Transfer) -> Batch {
        let batch = self.inner.transfer(Transfer::Prepare(ImageId(0)));
        self.device.lock().apply(&transfer, batch);
        batch
    }

    fn finished_batch(&self) -> Batch {
        self.inner.finished_batch()
    }

    fn flush(&mut self) -> Result<()> {
        self.inner.hardware.copy_time = self.latency(self.inner.hardware.copy_time * 4) / 4;
        let device = self.device.lock();
        assert!(!device.panics, "on purpose");
        if let Some(mailbox) = device.mailbox.upgrade() {
            let stats = mailbox.stats();
            assert!(stats.in_flight_bytes <= self.temporary, "the temporary pool is passed");
            assert!(stats.intermediate_bytes <= stats.temporary_bytes, "the temporary pool is passed");
        }
        self.inner.flush()
    }

    fn system_allowance(&self) -> Option<Bytes> {
        self.device.lock().system_allowance
    }

    fn skip_ahead(&mut self, limit: Duration) {
        self.inner.skip_ahead(self.hanging.front().map_or(limit, |next| next.0.min(limit)));
        while let Some((_, token, asset, what)) = self.hanging.pop_front_if(|next| next.0 <= self.inner.now()) {
            self.inner.fetch(token, &asset, what, false);
        }
        let (finished, mut device) = (self.inner.finished_batch(), self.device.lock());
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
    /// With `seed`, the number of blocks and the granularity are random, and so are latencies unless it [`is_calm`].
    pub fn new(settings: Settings, hardware: Hardware, seed: Option<u64>) -> Self {
        let inner = SimulatedBackend::new(&settings, hardware).unwrap();
        let (mut capabilities, mut random) = (inner.capabilities(), fastrand::Rng::with_seed(seed.unwrap_or(0)));
        if seed.is_some() {
            let blocks = random.usize(1..=2);
            let size = Bytes(settings.pool_size.0 / blocks as u64);
            capabilities.regions = (0..blocks).map(|block| Range { start: Address::new(block, 0), size }).collect();
            let block = |index| MemoryRange { memory_type: index as u32, ..MemoryRange::default() };
            capabilities.memory.blocks = (0..blocks).map(block).collect();
            capabilities.granularity = if random.bool() { [16, 8] } else { [1, 1] };
        }
        let device = Arc::<Mutex<Device>>::default();
        let backend = Checked {
            inner,
            device: device.clone(),
            random,
            is_erratic: seed.is_some_and(|seed| !is_calm(seed)),
            capabilities,
            temporary: settings.temporary(),
            hanging: VecDeque::new(),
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
        let finished = device.finished_batch;
        for view in self.views.values() {
            let image = device.image(ImageId(view.image.as_raw() as u32));
            image.assert_readable(finished);
            assert!(!granted.iter().any(|range| range.overlaps(image.range)), "a reservation overlaps an image in use");
            image.last_frame = self.frame;
        }
    }

    /// A blocking call waits for the frames in flight.
    pub fn blocking<T>(&mut self, call: impl FnOnce(&mut Simulation) -> T) -> T {
        self.finish_frames(self.frame);
        call(&mut self.simulation)
    }

    fn finish_frames(&mut self, frame: u64) {
        let mut device = self.device.lock();
        device.finished_frame = device.finished_frame.max(frame);
    }
}
