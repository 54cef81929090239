//! From files to images, on every path.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use mipstream::vk::Format as F;
use mipstream::*;

use crate::renderer::{Quad, texture_files};
use crate::rig::*;
use crate::write::*;

#[test]
fn every_source_streams_up_and_down_on_every_reader_and_queue() {
    on_device(|device| {
        let shape = Shape::new_2d(F::BC7_UNORM_BLOCK, 1024, 1024);
        let (levels, folder) = (noise(&shape, 1), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?);
        let (ktx, dds) = (ktx2(&shape, &levels), dds(&shape, Dds::Dxgi(98), &levels));
        let [plain, pack] = ["plain", "pack"].map(|name| folder.path().join(name));
        std::fs::write(&plain, &dds)?;
        std::fs::write(&pack, [&[7; 4099][..], &ktx, &[7; 50]].concat())?;
        let sources = [
            Source::file(plain),
            Source::file_range(pack, 4099..4099 + ktx.len() as u64),
            Source::memory("bytes", dds),
        ];

        for (io, direct_io, is_bare) in [
            (IoMode::Auto, true, false),
            (IoMode::Auto, false, false),
            (IoMode::Threads, true, false),
            (IoMode::Auto, true, true),
        ] {
            let mut settings = settings(Bytes::mib(64));
            // Level 0 is four times the staging buffer.
            (settings.io, settings.direct_io, settings.temporary_pool) = (io, direct_io, Some(Bytes::kib(256)));
            if is_bare {
                settings.staging = StagingMode::Auto;
            }
            let bare = Gpu::new(&device.instance.raw, device.physical, &device.raw, device.graphics);
            let mut rig = Rig::on(device, if is_bare { bare } else { device.gpu() }, settings)?;
            for source in &sources {
                let texture = rig.streamer.world().add_texture(source.clone())?;
                for level in [4, 2, 0, 3, 0] {
                    assert!(rig.load(texture, level)? == levels[level.into()..], "{source:?} at {level} with {io:?}");
                }
            }
            let stats = rig.streamer.stats();
            assert_eq!(stats.transfer_queue, device.transfer.is_some() && !is_bare);
            assert!(io == IoMode::Auto || stats.io_backend == IoBackend::Threads && !stats.registered_buffer);
            let lands_in_staging = stats.direct_io && !rig.choice("direct_io").reason.contains("ring");
            assert_eq!(stats.realigned_bytes > Bytes::ZERO, lands_in_staging, "both files are misaligned");
            assert!(direct_io || !stats.direct_io);
            // Kept mips are copied on the GPU, so each level is read once for each time that it is added.
            assert!(stats.read_bytes < Bytes::mib(8) + Bytes::kib(100) && stats.reread_bytes == Bytes::ZERO);
        }
        Ok(())
    });
}

#[test]
fn a_full_pool_resizes_in_place_while_frames_sample_the_texture() {
    on_every_queue_and_layout(|device, gpu, layout| {
        let shape = Shape::new_2d(F::R8G8B8A8_UNORM, 512, 512);
        let mut settings = settings(Bytes::mib(8));
        (settings.temporary_pool, settings.safety_margin) = (Some(Bytes::mib(1)), Some(Bytes::ZERO));
        let (mut rig, levels) = (Rig::on(device, gpu, settings)?, noise(&shape, 2));
        let texture = rig.streamer.world().add_texture(Source::memory("wall", ktx2(&shape, &levels)))?;
        rig.load(texture, 0)?;
        let mut filler = Vec::new();
        for range in rig.streamer.pool_map()?.iter().filter(|range| range.holds == RangeUse::Free) {
            let size = range.size.0 / 4096 * 4096;
            filler.extend(
                (size > 0)
                    .then(|| rig.streamer.reserve(vk::MemoryRequirements { size, alignment: 1, memory_type_bits: !0 }))
                    .transpose()?,
            );
        }

        for level in [1, 0, 1, 0] {
            rig.streamer.world().request_level(texture, Some(Mip(level)))?;
            rig.run_until(&[(Quad::new([0.0, 0.0, -1.0], 1.0), texture)], |rig| {
                assert!(rig.level(texture) <= Some(1));
                rig.level(texture) == Some(level) && rig.streamer.stats().in_flight_bytes == Bytes::ZERO
            })?;
            assert!(rig.resident(texture)? == levels[level.into()..]);
        }
        let stats = rig.streamer.stats();
        assert_eq!([stats.grows_in_place, stats.shrinks_in_place, stats.reread_bytes.0], [2, 2, 0]);
        assert_eq!(rig.streamer.view(texture).unwrap().descriptor(vk::Sampler::null()).image_layout, layout);
        Ok(())
    });
}

#[test]
fn frames_are_paced_by_fences_and_may_stop_for_a_while() {
    on_device(|device| {
        let (_folder, files) = texture_files(4, 512)?;
        for count in [1, 2, 5] {
            let info = vk::FenceCreateInfo::default().flags(vk::FenceCreateFlags::SIGNALED);
            // SAFETY: the fences are dropped after the rig, which waits for its frames.
            let fence =
                |_| unsafe { Ok(device.own(device.raw.create_fence(&info, None)?, ash::Device::destroy_fence)) };
            let fences = (0..count).map(fence).collect::<Result<Vec<_>>>()?;
            let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
            let world = rig.streamer.world().clone();
            let quads: Vec<_> = files
                .iter()
                .map(|file| (Quad::new([0.0, 0.0, -1.0], 9.0), world.add_texture(file.as_path()).unwrap()))
                .collect();

            let mut next_fence = fences.iter().map(|fence| fence.handle).cycle();
            for level in [0, 2, 1, 3, 0] {
                quads.iter().try_for_each(|quad| world.request_level(quad.1, Some(Mip(level))))?;
                let started = std::time::Instant::now();
                while quads.iter().any(|quad| rig.level(quad.1) != Some(level)) {
                    let fence = next_fence.next().unwrap();
                    // SAFETY: the fence is reset on the streamer's thread, once its frame has finished.
                    unsafe {
                        device.raw.wait_for_fences(&[fence], true, u64::MAX).and(device.raw.reset_fences(&[fence]))
                    }?;
                    rig.fenced_frame(&quads, fence)?;
                    assert!(started.elapsed() < PATIENCE);
                }
                std::thread::sleep(Duration::from_millis(50));
            }
            rig.streamer.stream_all()?;
            assert_eq!(rig.streamer.stats().pool_used_bytes, rig.streamer.stats().current_bytes);
        }
        Ok(())
    });
}

/// The validation layer reports what is still in use, and what has leaked when the device goes.
#[test]
fn removing_textures_or_dropping_the_streamer_at_any_moment_leaks_nothing() {
    on_device(|device| {
        let (_folder, files) = texture_files(8, 1024)?;
        let mut random = fastrand::Rng::with_seed(3);
        for round in 0..24 {
            let mut settings = settings(Bytes::mib(8));
            (settings.frames_per_update, settings.io) = (1, [IoMode::Auto, IoMode::Threads][round % 2]);
            let mut rig = Rig::on(device, device.gpu().read_only_layout(round % 4 > 1), settings)?;
            let world = rig.streamer.world().clone();
            let add =
                |index: usize| (Quad::new([0.0, 0.0, -1.0], 1.0), world.add_texture(files[index].as_path()).unwrap());
            let mut quads: Vec<_> = (0..files.len()).map(add).collect();
            for _ in 0..round * 2 {
                let index = random.usize(..quads.len());
                world.remove_texture(std::mem::replace(&mut quads[index], add(index)).1)?;
                quads.iter().try_for_each(|quad| world.request_level(quad.1, Some(Mip(random.u8(..3)))))?;
                rig.frame(&quads)?;
            }
            if round % 3 == 0 {
                quads.iter().try_for_each(|quad| world.remove_texture(quad.1))?;
                rig.streamer.stream_all()?;
                assert_eq!(rig.streamer.stats().pool_used_bytes, Bytes::ZERO);
            } else if round % 3 == 1 {
                rig.streamer.update(&[], rig.time)?;
            }
            drop(rig);
            assert_eq!(world.mark_rendered(quads[0].1), Err(Error::Closed));
        }
        Ok(())
    });
}

#[test]
fn a_fence_that_is_reset_and_never_submitted_again_holds_nothing_up() {
    on_device(|device| {
        let ((_folder, files), mut rig) = (texture_files(1, 256)?, Rig::new(device, settings(Bytes::mib(16)))?);
        let texture = rig.streamer.world().add_texture(files[0].as_path())?;
        rig.load(texture, 0)?;
        // SAFETY: the fence is reset once signalled, and destroyed once a later frame was seen to have finished.
        unsafe {
            let fence = device.own(device.raw.create_fence(&Default::default(), None)?, ash::Device::destroy_fence);
            rig.fenced_frame(&[], fence.handle)?;
            device
                .raw
                .wait_for_fences(&[fence.handle], true, u64::MAX)
                .and(device.raw.reset_fences(&[fence.handle]))?;
            rig.streamer.world().remove_texture(texture)?;
            rig.run_until(&[], |rig| rig.streamer.stats().pool_used_bytes == Bytes::ZERO)?;
        }
        rig.frame(&[])
    });
}

#[test]
fn an_imagined_shape_never_reaches_the_driver() {
    on_device(|device| {
        let mut rig = Rig::new(device, settings(Bytes::mib(16)))?;
        rig.streamer.world().add_texture(Source::imagined("odd", shape(F::R8_UNORM, 4, 4, |it| it.dimensions = 9)))?;
        rig.streamer.stream_all()?;
        assert!(rig.streamer.take_events()[0].to_string().contains("has no bytes"));
        Ok(())
    });
}

#[test]
fn every_stage_is_timed() {
    on_device(|device| {
        let ((_folder, files), mut rig) = (texture_files(1, 256)?, Rig::new(device, settings(Bytes::mib(16)))?);
        let (world, shape) = (rig.streamer.world().clone(), Shape::new_2d(F::R8G8B8A8_UNORM, 64, 64));
        world.add_texture(Source::memory("packed", packed_ktx2(&shape, &noise(&shape, 1), Packing::Zstandard)))?;
        let id = world.add_use(Use::new(world.add_texture(files[0].as_path())?, Bounds::around([0.0; 3], 1.0), 1.0))?;
        rig.run_until(&[], |rig| {
            world.move_use(id, Bounds::around([0.0; 3], 2.0)).unwrap();
            let stats = serde_json::to_value(rig.streamer.stats()).unwrap();
            stats.as_object().unwrap().iter().all(|(key, value)| !key.ends_with("_ms") || value.as_f64() > Some(0.0))
        })
    });
}

#[test]
fn uploads_on_the_graphics_queue_are_capped_in_frames_but_not_in_blocking_calls() {
    on_device(|device| {
        let shape = Shape::new_2d(F::R8G8B8A8_UNORM, 2048, 2048);
        // Host copies take no time on the queue, and so have no cap.
        let mut settings = settings(Bytes::mib(256));
        settings.staging = StagingMode::Auto;
        let mut rig = Rig::on(device, device.gpu().transfer_queue(None).host_image_copy(false), settings)?;
        let source = Source::memory("wall", ktx2(&shape, &noise(&shape, 1)));
        let [first, second] = [(); 2].map(|()| rig.streamer.world().add_texture(source.clone()).unwrap());
        assert_eq!(rig.streamer.console("upload_per_frame")?, "upload_per_frame = 8MiB\n");
        rig.load(first, 0)?;

        rig.streamer.world().request_level(second, Some(Mip(0)))?;
        let before = rig.streamer.stats();
        rig.run_until(&[], |rig| {
            // Time enough for all of it, were there no cap.
            std::thread::sleep(Duration::from_millis(100));
            let now = rig.streamer.stats();
            assert!((now.uploaded_bytes - before.uploaded_bytes).0 <= (now.frames - before.frames + 1) * (8 << 20));
            rig.level(second) == Some(0)
        })
    });
}

/// Takes the worker, which writes a trace with the engine in hand, and keeps it until `gate` is free.
struct Tollgate {
    gate: Arc<Mutex<()>>,
    has_worker: Arc<AtomicBool>,
}

impl std::io::Write for Tollgate {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.has_worker.store(true, SeqCst);
        drop(self.gate.lock());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn frames_and_the_worlds_calls_go_on_while_the_worker_is_held_up() {
    on_device(|device| {
        let ((_folder, files), mut rig) = (texture_files(1, 256)?, Rig::new(device, settings(Bytes::mib(16)))?);
        let (gate, has_worker) = (Arc::<Mutex<()>>::default(), Arc::<AtomicBool>::default());
        let (release, released) = std::sync::mpsc::channel::<()>();
        let world = rig.streamer.world().clone();
        std::thread::scope(|scope| {
            let (closed, is_closed) = std::sync::mpsc::channel();
            let keeper = gate.clone();
            // It lets go in the end, so that a call that waits fails the test instead of hanging it.
            let keeper = scope.spawn(move || {
                let _closed = (keeper.lock(), closed.send(()));
                released.recv_timeout(PATIENCE)
            });
            is_closed.recv()?;
            rig.streamer.start_recording(Tollgate { gate, has_worker: has_worker.clone() })?;
            let mut frame = || rig.streamer.update(&[], Duration::ZERO).and_then(|_| rig.streamer.skip_frame());
            while !has_worker.load(SeqCst) {
                frame()?;
            }
            let texture = world.add_texture(files[0].as_path())?;
            let place = world.add_use(Use::new(texture, Bounds::around([0.0; 3], 1.0), 1.0))?;
            for _ in 0..20 {
                (0..1000).try_for_each(|_| world.move_use(place, Bounds::around([1.0; 3], 1.0)))?;
                let _range =
                    world.reserve(vk::MemoryRequirements { size: 4096, alignment: 1, memory_type_bits: !0 })?;
                frame()?;
            }
            release.send(())?;
            assert_eq!(keeper.join().unwrap(), Ok(()), "a call waited for the worker");
            rig.run_until(&[], |rig| rig.level(texture).is_some())
        })
    });
}
