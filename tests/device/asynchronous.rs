//! A file system of the caller's that answers late, out of order, or never.

use std::sync::{Arc, Mutex};

use mipstream::vk::Format as F;
use mipstream::*;

use crate::rig::*;
use crate::write::*;

/// It answers only when the test tells it to.
#[derive(Clone, Default)]
struct Desk {
    bytes: Arc<Vec<u8>>,
    requests: Arc<Mutex<Vec<ReadRequest>>>,
    cancelled: Arc<Mutex<Vec<ReadId>>>,
}

impl AsyncReadAt for Desk {
    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn begin(&self, request: ReadRequest) {
        self.requests.lock().unwrap().push(request);
    }

    fn cancel(&self, id: ReadId) {
        self.cancelled.lock().unwrap().push(id);
    }
}

impl Desk {
    fn new(bytes: Vec<u8>) -> Self {
        Self { bytes: Arc::new(bytes), ..Self::default() }
    }

    fn waiting(&self) -> Vec<ReadId> {
        self.requests.lock().unwrap().iter().map(ReadRequest::id).collect()
    }

    /// The latest first, and on another thread. Gives their priorities.
    fn answer(&self) -> Vec<ReadPriority> {
        let requests = std::mem::take(&mut *self.requests.lock().unwrap());
        let answer = |mut request: ReadRequest| {
            let (offset, priority, destination) =
                (request.offset() as usize, request.priority(), request.destination());
            destination.copy_from_slice(&self.bytes[offset..][..destination.len()]);
            request.complete(Ok(()));
            priority
        };
        std::thread::scope(|scope| scope.spawn(|| requests.into_iter().rev().map(answer).collect()).join().unwrap())
    }
}

fn wall() -> (Shape, Levels) {
    let shape = Shape::new_2d(F::R8G8B8A8_UNORM, 1024, 512);
    (shape, noise(&shape, 1))
}

#[test]
fn reads_that_complete_in_any_order_give_the_texels_and_one_that_is_dropped_is_tried_again() {
    let (shape, levels) = wall();
    // Its keys lie at its end, so its header takes several reads.
    let plain = with_keys(ktx2(&shape, &levels), &[("KTXswizzle", b"rgba")]);
    on_device(|device| {
        for (file, staging) in [&plain, &packed_ktx2(&shape, &levels, Packing::Zlib)]
            .into_iter()
            .flat_map(|file| [(file, StagingMode::Auto), (file, StagingMode::Mapped)])
        {
            let mut settings = settings(Bytes::mib(32));
            settings.staging = staging;
            let (mut rig, desk, mut priorities) = (Rig::new(device, settings)?, Desk::new(file.clone()), Vec::new());
            let texture = rig.streamer.world().add_texture(Source::asynchronous("wall", desk.clone()))?;
            for level in [4, 0] {
                rig.streamer.world().request_level(texture, Some(Mip(level)))?;
                rig.run_until(&[], |_| !desk.waiting().is_empty())?;
                desk.requests.lock().unwrap().pop();
                rig.run_until(&[], |rig| {
                    priorities.extend(desk.answer());
                    rig.level(texture) == Some(level)
                })?;
            }
            priorities.dedup();
            assert!(rig.resident(texture)? == levels && priorities == [ReadPriority::Essential, ReadPriority::Visible]);
            assert_eq!(
                rig.streamer.take_events().iter().filter(|it| it.to_string().contains("dropped the request")).count(),
                2
            );
        }
        Ok(())
    });
}

#[test]
fn reads_that_never_end_hold_up_no_other_are_cancelled_and_may_complete_after_the_drop() {
    let (shape, levels) = wall();
    on_device(|device| {
        let (mut rig, desk) = (Rig::new(device, settings(Bytes::mib(128)))?, Desk::new(ktx2(&shape, &levels)));
        let world = rig.streamer.world().clone();
        let victims =
            Vec::from_iter((0..30).map(|_| world.add_texture(Source::asynchronous("victim", desk.clone())).unwrap()));
        rig.run_until(&[], |rig| desk.answer().is_empty() && victims.iter().all(|&it| rig.level(it).is_some()))?;
        victims.iter().try_for_each(|&victim| world.request_level(victim, Some(Mip(0))))?;
        rig.run_until(&[], |_| desk.waiting().len() >= 2)?;

        let bystander = world.add_texture(Source::memory("bystander", packed_ktx2(&shape, &levels, Packing::Zlib)))?;
        world.request_level(bystander, Some(Mip(0)))?;
        rig.run_until(&[], |rig| rig.level(bystander) == Some(0))?;
        victims[1..].iter().try_for_each(|&victim| world.remove_texture(victim))?;
        rig.run_until(&[], |_| !desk.cancelled.lock().unwrap().is_empty())?;
        assert!(rig.resident(bystander)? == levels);
        drop(rig);
        assert!(
            desk.waiting().iter().all(|id| desk.cancelled.lock().unwrap().contains(id)) && !desk.answer().is_empty()
        );
        Ok(())
    });
}

#[test]
fn a_read_that_outlives_the_streamer_keeps_no_other_source_alive() {
    let (shape, levels) = wall();
    let file = packed_ktx2(&shape, &levels, Packing::Zlib);
    on_device(|device| {
        let jobs = Arc::new(Mutex::new(Vec::new()));
        let (queue, bytes, desk) = (jobs.clone(), Arc::<[u8]>::from(&file[..]), Desk::new(file.clone()));
        let workers = Workers::jobs(move |job| queue.lock().unwrap().push(job));
        // SAFETY: the device outlives the streamer, and no frame is opened.
        let streamer = unsafe { Streamer::with_workers(device.gpu(), settings(Bytes::mib(32)), workers) }?;
        streamer.world().add_texture(Source::asynchronous("unanswered", desk.clone()))?;
        streamer.world().add_texture(Source::memory("bystander", bytes.clone()))?;
        // Up to the first decoding, whose result no step takes.
        loop {
            let job: Job = jobs.lock().unwrap().remove(0);
            let kind = job.kind();
            job.run();
            if kind == JobKind::Decoding {
                break;
            }
        }
        drop(streamer);
        assert!(!desk.waiting().is_empty() && Arc::strong_count(&bytes) == 1);
        Ok(())
    });
}
