//! A streamer with a few textures of known texels, and a renderer that checks them in every frame.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use mipstream::{Event, Gpu, Mip, Settings, ShaderTable, Shape, Streamer, TableOptions, TextureId, vk};

use crate::cook::ktx2_file;
use crate::vulkan::{Device, Layout, Owned, Pacer, PipelineSpec, Readback, Target};

const VERTEX_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/tile.vert.spv");
const PLAIN_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/tile.frag.spv");
const FEEDBACK_SHADER: &[u8] = include_bytes!("../../../../shaders/spirv/tile_feedback.frag.spv");
pub const TILES: usize = 12;
const TILE_SIDE: usize = 64;
const FRAMES_IN_FLIGHT: usize = 2;

/// A file of noise, and what it is meant to hold.
pub struct Specimen {
    pub path: PathBuf,
    levels: Vec<Vec<u8>>,
}

impl Specimen {
    /// With `is_damaged`, the file differs from what is expected of it, in one bit of each level.
    pub fn write(folder: &Path, side: u32, number: u64, is_damaged: bool) -> Result<Self> {
        let (shape, mut random) =
            (Shape::new_2d(vk::Format::R8G8B8A8_UNORM, side, side), fastrand::Rng::with_seed(number));
        let mut levels: Vec<_> =
            (0..shape.levels).map(|level| vec![0; shape.level_bytes(Mip(level)).0 as usize]).collect();
        levels.iter_mut().for_each(|level| random.fill(level));
        let path = folder.join(format!("{side}-{number}.ktx2"));
        std::fs::write(&path, ktx2_file(&shape, &levels, None)?).context("a test file cannot be written")?;
        levels.iter_mut().for_each(|level| level[0] ^= u8::from(is_damaged));
        Ok(Self { path, levels })
    }

    fn tile(&self) -> &[u8] {
        &self.levels[self.levels.len() - 1 - TILE_SIDE.ilog2() as usize]
    }
}

/// A frame in flight: its picture, and the specimens of its tiles.
type Drawn<'a> = (Readback, Vec<(usize, &'a Specimen)>);

/// The streamer and the pacer wait for the frames in flight, so they come before all that those use.
pub struct Patient<'a> {
    pub streamer: Streamer,
    pacer: Pacer,
    table: Option<ShaderTable>,
    pipeline: Owned<vk::Pipeline>,
    layout: Layout,
    sampler: Owned<vk::Sampler>,
    target: Target,
    drawn: [Option<Drawn<'a>>; FRAMES_IN_FLIGHT],
    pub textures: Vec<(TextureId, &'a Specimen)>,
    pub frames: u32,
    started: Instant,
    deadline: Instant,
    device: Arc<Device>,
}

impl<'a> Patient<'a> {
    pub fn new(
        device: &Arc<Device>,
        gpu: Gpu<'_>,
        settings: Settings,
        gives_feedback: bool,
        deadline: Instant,
    ) -> Result<Self> {
        // SAFETY: this holds the device, uses its queues from this thread alone, and reports each frame.
        let streamer = unsafe { Streamer::new(gpu, settings) }?;
        // SAFETY: the table is not bindless, and is dropped after the streamer.
        let table =
            gives_feedback.then(|| unsafe { ShaderTable::new(&streamer, TableOptions::default()) }).transpose()?;
        let (kinds, pushed) = (
            [vk::DescriptorType::SAMPLER, vk::DescriptorType::SAMPLED_IMAGE],
            [(vk::ShaderStageFlags::FRAGMENT, 0..size_of::<u32>())],
        );
        let layout =
            Layout::new(device, &kinds, FRAMES_IN_FLIGHT * TILES, table.as_ref().map(ShaderTable::layout), &pushed)?;
        let target = Target::new(device, vk::Format::R8G8B8A8_UNORM, [(TILES * TILE_SIDE) as u32, TILE_SIDE as u32])?;
        let shaders = &[VERTEX_SHADER, if gives_feedback { FEEDBACK_SHADER } else { PLAIN_SHADER }];
        Ok(Self {
            streamer,
            pacer: Pacer::new(device, FRAMES_IN_FLIGHT)?,
            table,
            pipeline: PipelineSpec { shaders, ..Default::default() }.build(&layout, &target)?,
            layout,
            sampler: device.sampler(vk::Filter::LINEAR, [vk::SamplerAddressMode::REPEAT; 2], 1)?,
            target,
            drawn: Default::default(),
            textures: Vec::new(),
            frames: 0,
            started: Instant::now(),
            deadline,
            device: device.clone(),
        })
    }

    pub fn add(&mut self, specimens: &'a [Specimen]) -> Result<()> {
        for specimen in specimens.iter().take(TILES) {
            self.textures.push((self.streamer.world().add_texture(specimen.path.as_path())?, specimen));
        }
        Ok(())
    }

    pub fn level(&self, texture: TextureId) -> Option<Mip> {
        self.streamer.view(texture).map(|view| view.level)
    }

    /// Draws every texture that has a view, after judging the picture of the frame whose place it takes.
    pub fn frame(&mut self) -> Result<()> {
        let (slot, commands) = self.pacer.begin()?;
        self.drawn[slot].take().map_or(Ok(()), judge)?;
        let frame = self.streamer.update(&[], self.started.elapsed())?;
        let (device, layout, mut tiles) = (&self.device.raw, &self.layout, Vec::new());
        // SAFETY: `begin` waited for the slot, whose sets get this frame's views. The commands are submitted as this
        // frame, and the picture is kept until it has finished.
        unsafe {
            let table = self.table.as_mut().map(|table| table.begin_frame(&self.streamer, commands)).transpose()?;
            self.target.draw(commands, [0.0; 4], || {
                device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, self.pipeline.handle);
                table.into_iter().for_each(|table| layout.bind_set(commands, 1, table));
                for (tile, &(texture, specimen)) in self.textures.iter().enumerate() {
                    let (Some(view), set) = (self.streamer.view(texture), slot * TILES + tile) else { continue };
                    let descriptor = [view.descriptor(self.sampler.handle)];
                    let writes = [0, 1].map(|binding| layout.write(set, binding).image_info(&descriptor));
                    device.update_descriptor_sets(&writes, &[]);
                    layout.bind_set(commands, 0, layout.sets[set]);
                    layout.push(commands, &texture.index().to_ne_bytes());
                    device.cmd_draw(commands, 6, 1, 0, tile as u32);
                    tiles.push((tile, specimen));
                }
            });
            self.table.iter_mut().for_each(|table| table.read_back_feedback(commands));
            self.drawn[slot] = Some((self.target.read_back(commands)?, tiles));
            let sync = self.pacer.submit(Some(frame), vk::Fence::null())?;
            self.streamer.submitted(sync)?;
        }
        self.frames += 1;
        Ok(())
    }

    pub fn finish_frames(&self) -> Result<()> {
        self.pacer.wait_for_all()
    }

    /// Runs frames, with no blocking call, until `is_done`. `goal` names that.
    pub fn run_until(&mut self, goal: &str, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        while !is_done(self) {
            ensure!(Instant::now() < self.deadline, "time ran out before {goal}");
            self.frame()?;
            for event in self.streamer.take_events() {
                // A failure that lasts this long is no passing one.
                if let Event::Failed { fault, retry_in, .. } = event
                    && retry_in.is_none_or(|wait| wait > Duration::from_millis(500))
                {
                    bail!("{fault}");
                }
            }
        }
        Ok(())
    }

    /// Streams these textures to `level`, and compares all that is resident with the files.
    pub fn stream(&mut self, textures: &[TextureId], level: Mip) -> Result<()> {
        textures.iter().try_for_each(|&texture| self.streamer.world().request_level(texture, Some(level)))?;
        let goal = format!("level {level} came");
        self.run_until(&goal, |patient| textures.iter().all(|&texture| patient.level(texture) == Some(level)))?;
        self.compare()
    }

    /// Reads every resident level back, and compares it with its file.
    pub fn compare(&mut self) -> Result<()> {
        self.finish_frames()?;
        self.drawn.iter_mut().filter_map(Option::take).try_for_each(judge)?;
        let (commands, frame) = (self.pacer.begin()?.1, self.streamer.update(&[], self.started.elapsed())?);
        let views =
            self.textures.iter().filter_map(|&(texture, specimen)| Some((self.streamer.view(texture)?, specimen)));
        // SAFETY: the copies use this frame's views, are submitted as this frame, and are waited for.
        let readbacks = unsafe {
            let copy = |(view, specimen)| Ok((Readback::of_view(&self.device, commands, &view)?, specimen));
            let readbacks = views.map(copy).collect::<Result<Vec<_>>>()?;
            let sync = self.pacer.submit(Some(frame), vk::Fence::null())?;
            self.pacer.wait_for_all()?;
            self.streamer.submitted(sync)?;
            readbacks
        };
        for (mut readback, specimen) in readbacks {
            for (level, bytes) in readback.levels() {
                ensure!(
                    bytes == specimen.levels[usize::from(level.0)],
                    "level {level} on the GPU differs from its file"
                );
            }
        }
        Ok(())
    }
}

fn judge((mut picture, tiles): Drawn<'_>) -> Result<()> {
    let (pixels, row_bytes) = (picture.levels()[0].1, TILE_SIDE * 4);
    for (tile, specimen) in tiles {
        let rows = pixels.chunks(row_bytes).skip(tile).step_by(TILES);
        ensure!(rows.eq(specimen.tile().chunks(row_bytes)), "a shader saw texels that differ from the file's");
    }
    Ok(())
}
