//! A wgpu renderer moves up to three walls, and checks that they end up sharp. An argument names a PPM file for the
//! last picture. To copy it, make this file the `src/main.rs` of a crate with these dependencies:
//!
//! ```toml
//! anyhow = "1"
//! mipstream = { path = "../mipstream", features = ["wgpu-31"] }
//! pollster = "1"
//! ```
#![forbid(unsafe_code)]

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::wgpu_31::{Streamer, TEXTURE_FEATURES, wgpu};
use mipstream::{Bounds, Bytes, Event, Mip, Settings, Source, Use, View};

const SIZE: wgpu::Extent3d = wgpu::Extent3d { width: 960, height: 540, depth_or_array_layers: 1 };
const FOV: f32 = 1.0;
const NEAREST: f32 = 1.8;
/// Each wall is two units wide, at this x, with this red and green.
const WALLS: [(f32, [u8; 2]); 3] = [(-2.1, [220, 60]), (0.0, [220, 200]), (2.1, [60, 200])];
const TEXELS: u32 = 512;
/// A mip's blue is its level times this, so the picture tells what was sampled.
const BLUE_PER_LEVEL: u8 = 28;

const SHADER: &str = "
@group(0) @binding(0) var wall: texture_2d<f32>;
@group(0) @binding(1) var trilinear: sampler;

struct Corner { @builtin(position) position: vec4f, @location(0) uv: vec2f }

// `place` is the wall's centre and half size on the screen.
@vertex fn vertex(@builtin(vertex_index) index: u32, @location(0) place: vec4f) -> Corner {
    let uv = vec2f(f32(index & 1), f32(index >> 1));
    return Corner(vec4f(place.xy + place.zw * (uv * 2 - 1), 0, 1), uv);
}

@fragment fn fragment(corner: Corner) -> @location(0) vec4f {
    return textureSample(wall, trilinear, corner.uv);
}";

fn main() -> Result<()> {
    let mut options = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    options.backends = wgpu::Backends::VULKAN;
    let adapter = pollster::block_on(wgpu::Instance::new(options).request_adapter(&Default::default()))?;
    let descriptor = wgpu::DeviceDescriptor {
        required_features: adapter.features() & TEXTURE_FEATURES,
        required_limits: adapter.limits(),
        ..Default::default()
    };
    let mut streamer = Streamer::new(&adapter, &descriptor, Settings::with_pool(Bytes::mib(32)))?;
    let renderer = Renderer::new(streamer.device(), streamer.queue());

    let mut walls = Vec::new();
    for (x, colour) in WALLS {
        // A game would give the path of a KTX2 or DDS file.
        let texture = streamer.world().add_texture(Source::memory("wall", chequered_dds(colour)))?;
        streamer.world().add_use(Use::new(texture, Bounds::around([x, 0.0, 0.0], 1.0), 2.0))?;
        walls.push(texture);
    }

    let (mut bind_groups, mut distance, started) = (HashMap::new(), 40.0, Instant::now());
    while distance > NEAREST || walls.iter().any(|&wall| streamer.view(wall).is_none_or(|it| it.level > Mip::FINEST)) {
        distance = NEAREST.max(distance * 0.92);
        let camera = View::new([0.0, 0.0, distance], [0.0, 0.0, -1.0], FOV, [SIZE.width, SIZE.height]);
        streamer.update(&[camera], started.elapsed())?;
        for (texture, view) in streamer.changed_views() {
            // Dropping the old bind group is what gives the old mips' memory back.
            bind_groups.remove(&texture);
            if let Some(view) = view {
                println!("at {distance:.1}: level {} is resident", view.level);
                bind_groups.insert(texture, renderer.bind(&view.view));
            }
        }
        renderer.draw(distance, walls.iter().map(|wall| bind_groups.get(wall)))?;

        for event in streamer.take_events() {
            ensure!(!matches!(event, Event::Failed { .. }), "{event:?}");
        }
        ensure!(started.elapsed() < Duration::from_secs(60), "the walls never became sharp");
    }

    let picture = renderer.read()?;
    if let Some(path) = std::env::args_os().nth(1) {
        let header = format!("P6\n{} {}\n255\n", SIZE.width, SIZE.height).into_bytes();
        std::fs::write(path, [header, picture.concat()].concat())?;
    }
    for (column, (_, colour)) in [145, 510, 815].into_iter().zip(WALLS) {
        let [red, green, blue] = picture[(235 * SIZE.width + column) as usize];
        ensure!([colour, colour.map(|it| it / 2)].contains(&[red, green]), "a wall is {red}, {green}, {blue}");
        println!("the picture shows level {}", blue.div_ceil(BLUE_PER_LEVEL));
        ensure!(blue == 0, "a wall is blurry");
    }
    Ok(())
}

/// An uncompressed DDS file with a full mip chain.
fn chequered_dds([red, green]: [u8; 2]) -> Vec<u8> {
    let levels = TEXELS.ilog2() + 1;
    let mut header = [0; 32];
    header[..8].copy_from_slice(&[u32::from_le_bytes(*b"DDS "), 124, 0x2_1007, TEXELS, TEXELS, 0, 0, levels]);
    header[19..28].copy_from_slice(&[32, 0x41, 0, 32, 0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000, 0x40_1008]);
    let mut file: Vec<_> = header.into_iter().flat_map(u32::to_le_bytes).collect();
    for level in 0..levels {
        let side = TEXELS >> level;
        for texel in 0..side * side {
            let shade = (texel % side * 8 / side + texel / side * 8 / side) % 2;
            file.extend([red >> shade, green >> shade, level as u8 * BLUE_PER_LEVEL, 255]);
        }
    }
    file
}

/// Plain wgpu, which knows nothing of streaming.
struct Renderer {
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipeline: wgpu::RenderPipeline,
    sampler: wgpu::Sampler,
    places: wgpu::Buffer,
    target: wgpu::Texture,
}

impl Renderer {
    fn new(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        let format = wgpu::TextureFormat::Rgba8Unorm;
        let source = wgpu::ShaderSource::Wgsl(SHADER.into());
        let module = &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[Some(wgpu::VertexBufferLayout {
                    array_stride: size_of::<[f32; 4]>() as u64,
                    step_mode: wgpu::VertexStepMode::Instance,
                    attributes: &wgpu::vertex_attr_array![0 => Float32x4],
                })],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(format.into())],
            }),
            primitive: wgpu::PrimitiveState { topology: wgpu::PrimitiveTopology::TriangleStrip, ..Default::default() },
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        });
        let sampler = device.create_sampler(&wgpu::SamplerDescriptor {
            mag_filter: wgpu::FilterMode::Linear,
            min_filter: wgpu::FilterMode::Linear,
            mipmap_filter: wgpu::MipmapFilterMode::Linear,
            ..Default::default()
        });
        let places = device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: size_of::<[[f32; 4]; WALLS.len()]>() as u64,
            usage: wgpu::BufferUsages::VERTEX | wgpu::BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        let target = device.create_texture(&wgpu::TextureDescriptor {
            label: None,
            size: SIZE,
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format,
            usage: wgpu::TextureUsages::RENDER_ATTACHMENT | wgpu::TextureUsages::COPY_SRC,
            view_formats: &[],
            texture_binding_view_dimension: None,
        });
        Self { device: device.clone(), queue: queue.clone(), pipeline, sampler, places, target }
    }

    fn bind(&self, view: &wgpu::TextureView) -> wgpu::BindGroup {
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(0),
            entries: &[
                wgpu::BindGroupEntry { binding: 0, resource: wgpu::BindingResource::TextureView(view) },
                wgpu::BindGroupEntry { binding: 1, resource: wgpu::BindingResource::Sampler(&self.sampler) },
            ],
        })
    }

    /// Draws the walls that have a view.
    fn draw<'a>(&self, distance: f32, walls: impl Iterator<Item = Option<&'a wgpu::BindGroup>>) -> Result<()> {
        let up = 1.0 / (distance * (FOV / 2.0).tan());
        let across = up * SIZE.height as f32 / SIZE.width as f32;
        let places = WALLS.iter().flat_map(|(x, _)| [x * across, 0.0, across, up]).flat_map(f32::to_ne_bytes);
        self.queue.write_buffer(&self.places, 0, &Vec::from_iter(places));

        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &self.target.create_view(&Default::default()),
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            ..Default::default()
        });
        pass.set_pipeline(&self.pipeline);
        pass.set_vertex_buffer(0, self.places.slice(..));
        for (index, wall) in (0..).zip(walls).filter(|wall| wall.1.is_some()) {
            pass.set_bind_group(0, wall, &[]);
            pass.draw(0..4, index..index + 1);
        }
        drop(pass);
        // With no swapchain to set the pace, it waits for the frame before.
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        self.queue.submit([encoder.finish()]);
        Ok(())
    }

    fn read(&self) -> Result<Vec<[u8; 3]>> {
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: (4 * SIZE.width * SIZE.height).into(),
            usage: wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        let layout = wgpu::TexelCopyBufferLayout { bytes_per_row: Some(4 * SIZE.width), ..Default::default() };
        let destination = wgpu::TexelCopyBufferInfo { buffer: &buffer, layout };
        let mut encoder = self.device.create_command_encoder(&Default::default());
        encoder.copy_texture_to_buffer(self.target.as_image_copy(), destination, SIZE);
        self.queue.submit([encoder.finish()]);
        buffer.map_async(wgpu::MapMode::Read, .., drop);
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        Ok(buffer.get_mapped_range(..)?.chunks(4).map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect())
    }
}
