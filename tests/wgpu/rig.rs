//! An adapter whose validation messages are collected, and a way to read texels through a view.

use std::sync::{Mutex, Once};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::wgpu_31::{Streamer, TextureView, wgpu};
use mipstream::{Bytes, Settings};

/// Only so that a hang fails. No test measures speed.
const PATIENCE: Duration = Duration::from_secs(60);

/// wgpu passes the layer's messages to `log`.
struct Messages(Mutex<Vec<String>>);
static MESSAGES: Messages = Messages(Mutex::new(Vec::new()));

impl log::Log for Messages {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let text = record.args().to_string();
        // Debian 12's layer is older than the number by which wgpu's shaders say that they are WGSL.
        let is_about_wgsl = text.contains("Invalid source language operand: 10");
        // Errors follow for the objects of each message.
        let is_detail = text.starts_with("\tobjects:");
        if !is_about_wgsl && !is_detail && (record.level() == log::Level::Error || text.starts_with("VALIDATION")) {
            self.0.lock().unwrap().push(text);
        }
    }

    fn flush(&self) {}
}

pub fn on_adapter(test: impl FnOnce(&wgpu::Adapter) -> Result<()>) {
    let _turn = crate::turn::take();
    static LOGGER: Once = Once::new();
    LOGGER.call_once(|| {
        log::set_logger(&MESSAGES).unwrap();
        log::set_max_level(log::LevelFilter::Warn);
    });
    // SAFETY: this is the loader that wgpu is about to load.
    let layers = unsafe { ash::Entry::load().unwrap().enumerate_instance_layer_properties() }.unwrap();
    let is_validation =
        |layer: &ash::vk::LayerProperties| layer.layer_name_as_c_str() == Ok(c"VK_LAYER_KHRONOS_validation");
    assert!(layers.iter().any(is_validation), "the validation layer is not installed");

    let mut options = wgpu::InstanceDescriptor::new_without_display_handle();
    options.flags = wgpu::InstanceFlags::debugging();
    let adapter = pollster::block_on(wgpu::Instance::new(options).request_adapter(&Default::default())).unwrap();
    let result = test(&adapter);
    drop(adapter);
    let messages = MESSAGES.0.lock().unwrap().clone();
    assert!(messages.is_empty(), "{} messages, of which the first is {}", messages.len(), messages[0]);
    result.unwrap();
}

pub fn settings(pool: Bytes) -> Settings {
    let mut settings = Settings::with_pool(pool);
    settings.load_time_limit = PATIENCE;
    settings
}

pub fn open(adapter: &wgpu::Adapter, required_features: wgpu::Features, settings: Settings) -> Result<Streamer> {
    let descriptor =
        wgpu::DeviceDescriptor { required_features, required_limits: adapter.limits(), ..Default::default() };
    Ok(Streamer::new(adapter, &descriptor, settings)?)
}

pub fn stream_all(streamer: &mut Streamer) -> Result<()> {
    streamer.update(&[], Duration::ZERO)?;
    ensure!(!streamer.stream_all()?.timed_out, "stream_all timed out");
    Ok(())
}

/// Runs frames, of which `frame` does the rest, until it gives true.
pub fn run_until(streamer: &mut Streamer, mut frame: impl FnMut(&Streamer) -> Result<bool>) -> Result<()> {
    let started = Instant::now();
    loop {
        streamer.update(&[], started.elapsed())?;
        if frame(streamer)? {
            return Ok(());
        }
        ensure!(started.elapsed() < PATIENCE, "it never came to pass:\n{:?}", streamer.pool_map()?);
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Draws a row of pixels, each with one texel of the texture `t`, or one sample of it with `s`.
pub struct Probe {
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipeline: wgpu::RenderPipeline,
}

/// A draw that has been recorded, and not submitted.
pub struct Recorded(wgpu::CommandBuffer, wgpu::Buffer);

impl Probe {
    pub const PIXELS: u32 = 256;

    /// `colour` is WGSL for pixel `i`.
    pub fn new(streamer: &Streamer, kind: &str, colour: &str) -> Self {
        let (device, queue) = (streamer.device().clone(), streamer.queue().clone());
        let source = format!(
            "@group(0) @binding(0) var t: texture_{kind}<f32>;
            @group(0) @binding(1) var s: sampler;
            @vertex fn vertex(@builtin(vertex_index) i: u32) -> @builtin(position) vec4f {{
                return vec4f(f32(i & 1) * 4 - 1, f32(i >> 1) * 4 - 1, 0, 1);
            }}
            @fragment fn fragment(@builtin(position) at: vec4f) -> @location(0) vec4f {{
                let i = u32(at.x);
                _ = s;
                return {colour};
            }}"
        );
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let module = &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let compilation_options = wgpu::PipelineCompilationOptions::default;
        let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: compilation_options(),
                buffers: &[],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: compilation_options(),
                targets: &[Some(wgpu::TextureFormat::Rgba8Unorm.into())],
            }),
            primitive: Default::default(),
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        });
        Self { device, queue, pipeline }
    }

    pub fn bind(&self, view: &TextureView) -> wgpu::BindGroup {
        let sampler = self.device.create_sampler(&Default::default());
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(0),
            entries: &[
                wgpu::BindGroupEntry { binding: 0, resource: wgpu::BindingResource::TextureView(&view.view) },
                wgpu::BindGroupEntry { binding: 1, resource: wgpu::BindingResource::Sampler(&sampler) },
            ],
        })
    }

    pub fn record(&self, group: &wgpu::BindGroup) -> Recorded {
        let size = wgpu::Extent3d { width: Self::PIXELS, ..Default::default() };
        let target = self.device.create_texture(&wgpu::TextureDescriptor {
            label: None,
            size,
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: wgpu::TextureFormat::Rgba8Unorm,
            usage: wgpu::TextureUsages::RENDER_ATTACHMENT | wgpu::TextureUsages::COPY_SRC,
            view_formats: &[],
            texture_binding_view_dimension: None,
        });
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: (4 * Self::PIXELS).into(),
            usage: wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &target.create_view(&Default::default()),
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            ..Default::default()
        });
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, group, &[]);
        pass.draw(0..3, 0..1);
        drop(pass);
        let destination = wgpu::TexelCopyBufferInfo { buffer: &buffer, layout: Default::default() };
        encoder.copy_texture_to_buffer(target.as_image_copy(), destination, size);
        Recorded(encoder.finish(), buffer)
    }

    pub fn submit(&self, Recorded(commands, buffer): Recorded) -> Result<Vec<[u8; 4]>> {
        self.queue.submit([commands]);
        let (sender, mapped) = std::sync::mpsc::channel();
        buffer.map_async(wgpu::MapMode::Read, .., move |result| sender.send(result).unwrap());
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        mapped.recv_timeout(PATIENCE)??;
        Ok(buffer.get_mapped_range(..)?.as_chunks().0.to_vec())
    }

    pub fn draw(&self, group: &wgpu::BindGroup) -> Result<Vec<[u8; 4]>> {
        self.submit(self.record(group))
    }
}
