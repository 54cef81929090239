//! A streamer on a device, with a renderer and a way to read mips back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::*;

use crate::renderer::vulkan::device::Adjust;
use crate::renderer::vulkan::{Pacer, Readback};
use crate::renderer::{Device, Quad, Renderer};

/// Only so that a hang fails. No test measures speed.
pub const PATIENCE: Duration = Duration::from_secs(120);
const PROBE_SHADER: &[u8] = include_bytes!("../../shaders/spirv/probe.frag.spv");

/// `MODE` in `probe.frag`.
#[derive(Clone, Copy)]
pub enum Probe {
    /// Samples with fade-in, and records feedback.
    Sample,
    Debug(DebugView),
    /// Each pixel is the same texel of the view's first level.
    Texels,
}

pub fn on_device(test: impl FnOnce(&Arc<Device>) -> Result<()>) {
    on_adjusted_device(|_, _| {}, test);
}

pub fn on_adjusted_device(adjust: Adjust, test: impl FnOnce(&Arc<Device>) -> Result<()>) {
    let _turn = crate::turn::take();
    Device::run_with(true, adjust, test).unwrap();
}

pub fn on_every_queue_and_layout(test: impl Fn(&Arc<Device>, Gpu<'_>, vk::ImageLayout) -> Result<()>) {
    on_device(|device| {
        for queue in std::iter::once(None).chain(device.transfer.map(Some)) {
            for layout in [vk::ImageLayout::GENERAL, vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL] {
                let gpu = device.gpu().transfer_queue(queue).read_only_layout(layout != vk::ImageLayout::GENERAL);
                test(device, gpu, layout)?;
            }
        }
        Ok(())
    });
}

/// What is resident is then exactly what is wanted. `MIPSTREAM_HOST_COPY` runs these tests with host copies.
pub fn settings(pool: Bytes) -> Settings {
    let mut settings = Settings::with_pool(pool);
    if std::env::var_os("MIPSTREAM_HOST_COPY").is_some() {
        settings.staging = StagingMode::HostCopy;
    }
    (settings.discard_unused_mips, settings.load_time_limit) = (true, PATIENCE);
    settings
}

/// `MIPSTREAM_WORKERS` runs these tests on the caller's `threads`, on a job system (`jobs`), or `manual`ly.
pub fn workers() -> Workers {
    let on_a_thread = |job: Job| std::thread::Builder::new().name(job.name().into()).spawn(|| job.run()).map(drop);
    match std::env::var("MIPSTREAM_WORKERS").as_deref() {
        Err(_) => Workers::default(),
        Ok("threads") => Workers::threads(on_a_thread),
        Ok("jobs") => Workers::jobs(move |job| on_a_thread(job).unwrap()),
        Ok("manual") => Workers::manual(),
        Ok(other) => panic!("there are no workers called {other}"),
    }
}

/// The streamer waits for the frames in flight, so it is dropped first.
pub struct Rig {
    pub streamer: Streamer,
    table: ShaderTable,
    pub renderer: Renderer,
    copies: Pacer,
    pub device: Arc<Device>,
    pub time: Duration,
    pub reads_feedback: bool,
    runs_jobs: bool,
}

impl Rig {
    pub fn new(device: &Arc<Device>, settings: Settings) -> Result<Self> {
        Self::on(device, device.gpu(), settings)
    }

    pub fn on(device: &Arc<Device>, gpu: Gpu<'_>, settings: Settings) -> Result<Self> {
        Self::with_workers(device, gpu, settings, workers())
    }

    pub fn with_workers(device: &Arc<Device>, gpu: Gpu<'_>, settings: Settings, workers: Workers) -> Result<Self> {
        let (mut options, runs_jobs) = (TableOptions::default(), format!("{workers:?}").contains("manual"));
        options.debug_data = true;
        // SAFETY: the rig holds the device and the semaphores, and reports each frame from this thread.
        let (table, streamer) = unsafe {
            let streamer = Streamer::with_workers(gpu, settings, workers)?;
            (ShaderTable::new(&streamer, options)?, streamer)
        };
        let renderer = Renderer::with_shader(device, [64, 64], PROBE_SHADER, &[0], Some(table.layout()))?;
        let (copies, device) = (Pacer::new(device, 1)?, device.clone());
        Ok(Self { streamer, table, renderer, copies, device, time: Duration::ZERO, reads_feedback: false, runs_jobs })
    }

    pub fn probe(&mut self, probe: Probe, size: [u32; 2]) -> Result<()> {
        let mode = match probe {
            Probe::Sample => 0,
            Probe::Debug(view) => 1 + view as u32,
            Probe::Texels => 6,
        };
        // The streamer has to be done with the old renderer's semaphore.
        self.streamer.stream_all()?;
        let _ = self.renderer.picture();
        self.streamer.update(&[self.renderer.camera], self.time)?;
        self.streamer.skip_frame()?;
        self.renderer = Renderer::with_shader(&self.device, size, PROBE_SHADER, &[mode], Some(self.table.layout()))?;
        Ok(())
    }

    /// Draws the quads whose textures have a view, and signals `fence` unless it is null.
    pub fn fenced_frame(&mut self, quads: &[(Quad, TextureId)], fence: vk::Fence) -> Result<()> {
        if self.runs_jobs {
            self.streamer.world().run_jobs(Duration::from_millis(2))?;
        }
        let commands = self.renderer.begin()?;
        let frame = self.streamer.update(&[self.renderer.camera], self.time)?;
        let with_view = |&(mut quad, texture): &(Quad, TextureId)| {
            quad.index = texture.index();
            Some((quad, Some(self.streamer.view(texture)?)))
        };
        let quads: Vec<_> = quads.iter().filter_map(with_view).collect();
        // SAFETY: the set and the views are this frame's, and it is reported.
        unsafe {
            let set = self.table.begin_frame(&self.streamer, commands)?;
            self.renderer.draw(commands, Some(set), &quads)?;
            if self.reads_feedback {
                self.table.read_back_feedback(commands);
            }
            let is_fenced = fence != vk::Fence::null();
            let sync =
                if is_fenced { self.renderer.submit_with_fence(frame, fence) } else { self.renderer.submit(frame) };
            Ok(self.streamer.submitted(sync?)?)
        }
    }

    pub fn frame(&mut self, quads: &[(Quad, TextureId)]) -> Result<()> {
        self.fenced_frame(quads, vk::Fence::null())
    }

    /// Runs frames, with no blocking call, until `is_done`.
    pub fn run_until(&mut self, quads: &[(Quad, TextureId)], mut is_done: impl FnMut(&Self) -> bool) -> Result<()> {
        let started = Instant::now();
        while !is_done(self) {
            ensure!(started.elapsed() < PATIENCE, "it never happened: {:#?}", self.streamer.texture_reports());
            self.time += Duration::from_millis(10);
            self.frame(quads)?;
        }
        Ok(())
    }

    /// Streams everything in, lets it fade in, and draws it.
    pub fn settle(&mut self, quads: &[(Quad, TextureId)]) -> Result<()> {
        self.frame(&[])?;
        self.streamer.stream_all()?;
        self.frame(&[])?;
        self.time += Duration::from_secs(1);
        self.frame(quads)
    }

    pub fn choice(&self, topic: &str) -> Choice {
        self.streamer.choices().into_iter().find(|choice| choice.topic == topic).unwrap()
    }

    pub fn level(&self, texture: TextureId) -> Option<u8> {
        self.streamer.view(texture).map(|view| view.level.0)
    }

    /// Loads `level`, and gives what is then on the device.
    pub fn load(&mut self, texture: TextureId, level: u8) -> Result<Vec<Vec<u8>>> {
        self.streamer.world().request_level(texture, Some(Mip(level)))?;
        self.streamer.stream_all()?;
        self.resident(texture)
    }

    /// The bytes of each resident level, finest first.
    pub fn resident(&mut self, texture: TextureId) -> Result<Vec<Vec<u8>>> {
        let frame = self.streamer.update(&[self.renderer.camera], self.time)?;
        let Some(view) = self.streamer.view(texture) else {
            self.streamer.skip_frame()?;
            anyhow::bail!("no view: {:?}", self.streamer.texture_report(texture)?.lack);
        };
        // SAFETY: the copy uses this frame's view, is reported as this frame, and is waited for.
        let mut readback = unsafe {
            let readback = Readback::of_view(&self.device, self.copies.begin()?.1, &view)?;
            self.streamer.submitted(self.copies.submit(Some(frame), vk::Fence::null())?)?;
            self.copies.wait_for_all()?;
            readback
        };
        Ok(readback.levels().into_iter().map(|(_, bytes)| bytes.to_vec()).collect())
    }
}
