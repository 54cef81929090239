//! Views that are kept too long, and a queue that others use meanwhile.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use mipstream::wgpu_31::{Streamer, wgpu};
use mipstream::{Bytes, Error, Event, Lack, Mip, RangeUse, Shape, Source, TextureId, vk};

use crate::rig::{Probe, on_adapter, open, run_until, settings, stream_all};
use crate::write::{Levels, ktx2, noise};

const SIDE: u32 = 512;

/// Twelve textures of noise, in a pool with room for five.
struct Scene {
    streamer: Streamer,
    probe: Probe,
    textures: Vec<(TextureId, Levels)>,
}

/// What the probe draws of a view that starts at `level`: diagonals of its first two mips, in turn.
fn expected(levels: &Levels, level: Mip) -> Vec<[u8; 4]> {
    let texel = |pixel: u32| {
        let level = u32::from(level.0) + pixel % 2;
        let along = pixel * (SIDE >> level) / Probe::PIXELS;
        levels[level as usize].as_chunks().0[(along * (SIDE >> level) + along) as usize]
    };
    (0..Probe::PIXELS).map(texel).collect()
}

impl Scene {
    fn new(adapter: &wgpu::Adapter, is_elastic: bool) -> Result<Self> {
        let mut settings = settings(Bytes::mib(10));
        settings.elastic_pool = is_elastic;
        let streamer = open(adapter, wgpu::Features::empty(), settings)?;
        let shape = Shape::new_2d(vk::Format::R8G8B8A8_UNORM, SIDE, SIDE);
        let add = |seed| {
            let levels = noise(&shape, seed);
            Ok((streamer.world().add_texture(Source::memory("noise", ktx2(&shape, &levels)))?, levels))
        };
        let textures = (0..12).map(add).collect::<Result<_>>()?;
        let [first, second] = [0, 1].map(|mip| format!("textureLoad(t, i * textureDimensions(t, {mip}) / 256, {mip})"));
        let probe = Probe::new(&streamer, "2d", &format!("select({first}, {second}, i % 2 == 1)"));
        Ok(Self { streamer, probe, textures })
    }

    fn want(&self, wanted: &Range<usize>) -> Result<()> {
        for (index, (texture, _)) in self.textures.iter().enumerate() {
            self.streamer.world().request_level(*texture, Some(Mip(if wanted.contains(&index) { 0 } else { 4 })))?;
        }
        Ok(())
    }

    /// Runs frames until these are sharp, and checks every new view's picture.
    fn sharpen(&mut self, wanted: Range<usize>, mut each_frame: impl FnMut(&Probe) -> Result<()>) -> Result<()> {
        self.want(&wanted)?;
        let Self { streamer, probe, textures } = self;
        run_until(streamer, |streamer| {
            each_frame(probe)?;
            for (texture, view) in streamer.changed_views() {
                if let Some((view, (_, levels))) = view.zip(textures.iter().find(|known| known.0 == texture)) {
                    ensure!(probe.draw(&probe.bind(view))? == expected(levels, view.level), "a new view is wrong");
                }
            }
            Ok(textures[wanted.clone()].iter().all(|it| streamer.view(it.0).is_some_and(|it| it.level == Mip::FINEST)))
        })
    }

    fn bind(&self, index: usize) -> (wgpu::BindGroup, Vec<[u8; 4]>) {
        let (texture, levels) = &self.textures[index];
        let view = self.streamer.view(*texture).unwrap();
        (self.probe.bind(view), expected(levels, view.level))
    }
}

fn held(streamer: &Streamer) -> Result<usize> {
    Ok(streamer.pool_map()?.iter().filter(|range| range.holds == RangeUse::Reserved).count())
}

#[test]
fn a_kept_view_shows_its_texels_while_others_stream_and_then_frees_its_range() {
    on_adapter(|adapter| {
        for is_elastic in [false, true] {
            let mut scene = Scene::new(adapter, is_elastic)?;
            scene.sharpen(0..4, |_| Ok(()))?;
            let (kept, picture) = scene.bind(0);
            let (group, late_picture) = scene.bind(1);
            let late = scene.probe.record(&group);
            drop(group);
            for (texture, _) in scene.textures.drain(..2) {
                scene.streamer.world().remove_texture(texture)?;
            }

            let draw_kept = |probe: &Probe| {
                ensure!(probe.draw(&kept)? == picture, "a kept view has changed");
                Ok(())
            };
            for first in [2, 4, 6, 8, 0, 2, 4, 6] {
                scene.sharpen(first..first + 2, draw_kept)?;
            }
            scene.want(&(0..2))?;
            stream_all(&mut scene.streamer)?;
            assert_eq!(scene.streamer.view(scene.textures[0].0).map(|view| view.level), Some(Mip::FINEST));
            assert_eq!(held(&scene.streamer)?, 2);
            draw_kept(&scene.probe)?;
            assert!(scene.probe.submit(late)? == late_picture);

            drop(kept);
            run_until(&mut scene.streamer, |streamer| Ok(held(streamer)? == 0))?;
            scene.sharpen(5..10, |_| Ok(()))?;
        }
        Ok(())
    });
}

#[test]
fn bind_groups_that_are_not_rebuilt_are_named_as_the_cause_of_blur() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        scene.sharpen(0..5, |_| Ok(()))?;
        let kept: Vec<_> = (0..5).map(|index| scene.bind(index)).collect();
        scene.want(&(5..10))?;
        let mut warnings = Vec::new();
        run_until(&mut scene.streamer, |streamer| {
            warnings.extend(streamer.take_events().into_iter().filter(|it| matches!(it, Event::HeldViews { .. })));
            let is_named = streamer.texture_reports()?.iter().any(|report| report.lack == Some(Lack::HeldViews));
            Ok(is_named && !warnings.is_empty() && streamer.stats().held_view_bytes > Bytes::mib(1))
        })?;
        assert!(warnings.len() == 1 && warnings[0].to_string().contains("bind groups"), "{warnings:?}");

        drop(kept);
        scene.sharpen(5..10, |_| Ok(()))?;
        run_until(&mut scene.streamer, |streamer| Ok(streamer.stats().held_view_bytes == Bytes::ZERO))
    });
}

#[test]
fn one_blocking_call_gives_the_room_of_old_views_to_new_ones() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        for wanted in [0..5, 5..10] {
            scene.want(&wanted)?;
            stream_all(&mut scene.streamer)?;
            for index in wanted {
                let (group, _) = scene.bind(index);
                assert!(scene.probe.draw(&group)? == expected(&scene.textures[index].1, Mip::FINEST));
            }
        }
        Ok(())
    });
}

#[test]
fn views_outlive_the_streamer_and_the_device_outlives_them() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        scene.sharpen(0..2, |_| Ok(()))?;
        let (kept, picture) = scene.bind(0);
        let late = scene.probe.record(&kept);
        scene.want(&(4..9))?;
        scene.streamer.update(&[], Duration::ZERO)?;
        let Scene { streamer, probe, .. } = scene;
        let world = streamer.world().clone();
        drop(streamer);
        assert!(probe.submit(late)? == picture && probe.draw(&kept)? == picture);
        // The layer reports whatever is left of the pool when the device goes with this last bind group.
        drop(probe);
        drop(kept);
        assert_eq!(world.add_location([0.0; 3], Duration::ZERO), Err(Error::Closed));
        Ok(())
    });
}

#[test]
fn another_thread_may_submit_all_the_while() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        let (queue, is_done) = (scene.streamer.queue().clone(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) {
                    let (sender, finished) = std::sync::mpsc::channel();
                    queue.submit([]);
                    queue.on_submitted_work_done(move || _ = sender.send(()));
                    let _ = finished.recv_timeout(Duration::from_millis(5));
                }
            });
            let result = [0, 4, 8, 0, 4].into_iter().try_for_each(|first| scene.sharpen(first..first + 4, |_| Ok(())));
            is_done.store(true, Ordering::Relaxed);
            result
        })
    });
}

#[test]
fn the_wait_that_configuring_a_surface_makes_leaves_the_workers_queue_alone() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        // SAFETY: nothing is destroyed through it.
        let raw = unsafe { scene.streamer.device().as_hal::<wgpu::hal::api::Vulkan>() }.unwrap().raw_device().clone();
        // SAFETY: only this thread uses wgpu's queue.
        let wait = |_: &Probe| Ok((0..20).try_for_each(|_| unsafe { raw.device_wait_idle() })?);
        [0, 4, 8, 0].into_iter().try_for_each(|first| scene.sharpen(first..first + 4, wait))
    });
}

#[test]
fn a_destroyed_texture_or_device_does_no_harm() {
    on_adapter(|adapter| {
        let mut scene = Scene::new(adapter, false)?;
        scene.sharpen(0..4, |_| Ok(()))?;
        scene.streamer.view(scene.textures[0].0).unwrap().view.texture().destroy();
        scene.sharpen(4..9, |_| Ok(()))?;

        scene.want(&(0..4))?;
        scene.streamer.update(&[], Duration::ZERO)?;
        scene.streamer.device().destroy();
        assert_eq!(scene.streamer.update(&[], Duration::ZERO), Err(Error::DeviceLost));
        assert_eq!(scene.streamer.stream_all(), Err(Error::DeviceLost));
        Ok(())
    });
}

#[test]
fn a_device_that_the_adapter_cannot_give_is_an_error() {
    on_adapter(|adapter| {
        let descriptor = wgpu::DeviceDescriptor { required_features: wgpu::Features::all(), ..Default::default() };
        let refused = Streamer::new(adapter, &descriptor, settings(Bytes::mib(10))).err();
        assert!(matches!(refused, Some(Error::Unsupported(_))), "{refused:?}");
        let refused = open(adapter, wgpu::Features::empty(), settings(Bytes(1))).err().unwrap();
        assert!(matches!(refused.downcast_ref(), Some(Error::Setting { .. })), "{refused:?}");
        Ok(())
    });
}
