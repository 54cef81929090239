//! The game's frame loop.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use image::RgbaImage;
use mipstream::{DebugView, Event, Fault, Streamer, View, vk};

use super::Arguments;
use super::auto_pool::AutoPool;
use super::check::Checker;
use super::compare::{self, Comparer, Pair};
use super::renderer::{FRAMES_IN_FLIGHT, Renderer, Shot};
use super::stage::Stage;
use crate::scene::{Camera, Map, Scene, Texture};
use crate::vulkan::{Device, Pacer, PresentSync, Readback, Target};

const MOST_WARNINGS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Take {
    /// A frame of the flight.
    Moving,
    /// The same, with its picture kept.
    Kept,
    /// One that is drawn for its feedback, while streaming settles.
    Settling,
    /// With no fade-in, and its picture kept.
    Still,
}

/// The pacer and the streamer wait for the frames in flight, so they come before all that those use.
pub struct Flight<'a> {
    pub streamer: Streamer,
    pacer: Pacer,
    renderer: Renderer,
    pub comparer: Option<Comparer>,
    pub checker: Option<Checker>,
    picture: Option<Readback>,
    pub stage: Stage<'a>,
    pub time: Duration,
    pub debug_view: Option<DebugView>,
    uses_feedback: bool,
    warnings: usize,
    auto_pool: Option<AutoPool>,
    device: Arc<Device>,
}

impl<'a> Flight<'a> {
    pub fn new(device: &Arc<Device>, streamer: Streamer, scene: &'a Scene, arguments: &Arguments) -> Result<Self> {
        let debug_data = arguments.window || arguments.view == Some(DebugView::Status);
        Ok(Self {
            renderer: Renderer::new(device, scene, &streamer, arguments, debug_data)?,
            pacer: Pacer::new(device, FRAMES_IN_FLIGHT)?,
            stage: Stage::new(scene, streamer.world().clone(), arguments.feedback)?,
            streamer,
            comparer: arguments.compare.then(Comparer::default),
            checker: arguments.check.then(Checker::default),
            picture: None,
            time: Duration::ZERO,
            debug_view: arguments.view,
            uses_feedback: arguments.feedback,
            warnings: 0,
            auto_pool: arguments.settings.has_auto_pool().then(AutoPool::default),
            device: device.clone(),
        })
    }

    /// The loading screen. A texture that can never load ends the flight here.
    pub fn load(&mut self, camera: Camera) -> Result<()> {
        self.skip_frame(camera)?;
        self.streamer.stream_all()?;
        for report in self.streamer.texture_reports()?.iter().filter(|report| report.loaded_level.is_none()) {
            match &report.lack {
                Some(mipstream::Lack::Failed(Fault::OutOfMemory(_))) => {
                    bail!(
                        "a pool of {} is too small for the mips that must stay resident; use a larger --pool",
                        self.streamer.stats().pool_bytes
                    )
                }
                Some(mipstream::Lack::Failed(fault)) if !matches!(fault, Fault::Vulkan(..)) => {
                    bail!("{}: {fault}", report.name)
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A frame with nothing to draw to. Streaming goes on.
    pub fn skip_frame(&mut self, camera: Camera) -> Result<()> {
        self.streamer.update(&[self.renderer.view(&camera)], self.time)?;
        Ok(self.streamer.skip_frame()?)
    }

    /// One frame. `while_open` runs between the update and the submit.
    pub fn frame(
        &mut self,
        camera: Camera,
        take: Take,
        while_open: impl FnOnce(&mut Streamer) -> Result<()>,
    ) -> Result<()> {
        self.frame_with_last_pass(camera, take, while_open, |_, _| Ok(None))
    }

    /// The same. `last_pass` gets the frame's slot and commands once the picture is drawn, to take it to a window.
    pub fn frame_with_last_pass(
        &mut self,
        camera: Camera,
        take: Take,
        while_open: impl FnOnce(&mut Streamer) -> Result<()>,
        last_pass: impl FnOnce((usize, vk::CommandBuffer), &Target) -> Result<Option<PresentSync>>,
    ) -> Result<()> {
        self.auto_pool.iter_mut().try_for_each(|pool| pool.begin_frame(&self.device, &self.streamer))?;
        let objects = self.renderer.cull(&self.stage, &camera);
        self.stage.mark_rendered(&objects)?;
        let (slot, commands) = self.pacer.begin()?;
        self.judge(slot)?;
        let frame = self.streamer.update(&[self.renderer.view(&camera)], self.time)?;
        while_open(&mut self.streamer)?;
        self.report_events();

        let (streamer, stage) = (&self.streamer, &self.stage);
        let streamed = |map: &Map| stage.textures[map.texture].and_then(|id| Some((streamer.view(id)?, id.index())));
        let drawn = objects.iter().flat_map(|object| &stage.scene.materials[object.material].maps);
        let drawn = drawn
            .filter_map(|map| Some((map.texture, &stage.scene.textures[map.texture].source, streamed(map)?.0.shape)));
        let mut comparer = self.comparer.as_mut().filter(|_| take != Take::Settling);
        let references =
            comparer.as_mut().map(|it| it.references(&self.device, drawn)).transpose()?.unwrap_or_default();
        let from_pool = |map: &Map| streamed(map).map(|(view, index)| (view.view, view.layout, index));
        let with_all_mips =
            |map: &Map| Some((references.get(&map.texture)?.view.handle, vk::ImageLayout::GENERAL, streamed(map)?.1));
        let is_kept = matches!(take, Take::Kept | Take::Still);
        let (debug_view, fades) = (self.debug_view, take != Take::Still);
        let shown = Shot { camera, objects: &objects, debug_view, fades, view_of: &from_pool, is_read_back: is_kept };
        let plain = Shot { debug_view: None, is_read_back: true, ..shown };
        let reference = Shot { fades: false, view_of: &with_all_mips, ..plain };
        // All are in one frame, so that comparing gives the streamer no frames that a player would not see.
        let shots: &[_] = match comparer {
            None => &[shown],
            Some(_) if debug_view.is_none() && !is_kept => &[reference, plain],
            Some(_) => &[reference, plain, shown],
        };
        // SAFETY: `begin` waited for the slot. The commands use this frame's views, are submitted as this frame, and
        // what they copy into is kept until it has finished. The pacer's semaphore outlives the streamer.
        unsafe {
            let mut pictures = self.renderer.record((slot, commands), streamer, stage, shots)?;
            if is_kept {
                self.picture = pictures.pop();
            }
            if let (Some(comparer), Ok([reference, streamed])) = (comparer, <[_; 2]>::try_from(pictures)) {
                let (size, seconds) = (self.renderer.size(), fades.then_some(self.time.as_secs_f64()));
                let _references = references.values().cloned().collect();
                comparer.pending.insert(slot, Pair { pictures: [streamed, reference], size, seconds, _references });
            }
            if let Some(checker) = &mut self.checker {
                let changed: HashMap<_, _> =
                    streamer.changed_views().iter().filter_map(|change| Some((change.texture, change.view?))).collect();
                for (id, Texture { source, .. }) in stage.textures.iter().zip(&stage.scene.textures) {
                    if let Some(view) = id.and_then(|id| changed.get(&id)) {
                        let readback = Readback::of_view(&self.device, commands, view)?;
                        checker.pending.entry(slot).or_default().push((source.clone(), view.shape.format, readback));
                    }
                }
            }
            let present = last_pass((slot, commands), &self.renderer.target)?;
            let sync = self.pacer.submit_to_present(Some(frame), Default::default(), present)?;
            self.streamer.submitted(sync)?;
        }
        Ok(())
    }

    /// Waits for the picture of the last frame that kept one.
    pub fn kept_picture(&mut self) -> Result<RgbaImage> {
        self.finish_frames()?;
        compare::picture(self.picture.take().context("the frame has no picture")?, self.renderer.size())
    }

    fn finish_frames(&mut self) -> Result<()> {
        self.pacer.wait_for_all()?;
        (0..FRAMES_IN_FLIGHT).try_for_each(|slot| self.judge(slot))
    }

    /// Call it when the last frame in `slot` has finished.
    fn judge(&mut self, slot: usize) -> Result<()> {
        self.checker.iter_mut().try_for_each(|checker| checker.judge(slot))?;
        self.comparer.iter_mut().try_for_each(|comparer| comparer.judge(slot))
    }

    /// Lets streaming settle, and gives the picture then.
    pub fn settled_picture(&mut self, camera: Camera) -> Result<RgbaImage> {
        // Feedback comes back with the frame after the one that gave it.
        for _ in 0..if self.uses_feedback { 2 } else { 1 } {
            self.frame(camera, Take::Settling, |_| Ok(()))?;
            self.finish_frames()?;
        }
        // A slow disk or decoder may need several calls, and gets them for as long as it makes progress.
        while self.streamer.stream_all().map(|report| report.timed_out && report.textures > 0)? {}
        self.frame(camera, Take::Still, |_| Ok(()))?;
        self.kept_picture()
    }

    /// What the streamer is told of `camera`.
    pub fn view(&self, camera: Camera) -> View {
        self.renderer.view(&camera)
    }

    #[cfg(feature = "viewer")]
    pub fn resize(&mut self, size: [u32; 2]) -> Result<()> {
        if size != self.renderer.size() {
            self.finish_frames()?;
            self.renderer.target = Renderer::new_target(&self.device, size)?;
        }
        Ok(())
    }

    fn report_events(&mut self) {
        for event in self.streamer.take_events().iter().filter(|event| !matches!(event, Event::Panic { .. })) {
            self.warnings += 1;
            match self.warnings {
                ..MOST_WARNINGS => eprintln!("warning: {event}"),
                MOST_WARNINGS => eprintln!("warning: {event} (further warnings are only counted)"),
                _ => {}
            }
        }
    }
}
