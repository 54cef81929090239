//! One fault at a time, at each moment of a change.

use std::time::Duration;

use super::checked::Rig;
use crate::source::Origin;
use crate::*;

/// One 1024² texture in a pool that leaves it no way but to resize in place, on a slow disk.
fn tight(loaded: Mip) -> (Rig, TextureId) {
    let mut settings = Settings::with_pool(Bytes::kib(2432));
    (settings.temporary_pool, settings.safety_margin) = (Some(Bytes::mib(1)), Some(Bytes::ZERO));
    (settings.frames_per_update, settings.discard_unused_mips) = (1, true);
    let hardware = Hardware { bandwidth: Bytes::mib(8), copy_time: Duration::from_millis(20), ..Hardware::default() };
    let mut rig = Rig::new(settings, hardware, None);
    let shape = Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 1024, 1024);
    let texture = rig.simulation.world().add_texture(Source::imagined("wall", shape)).unwrap();
    request(&mut rig, texture, loaded, 100);
    (rig, texture)
}

fn request(rig: &mut Rig, texture: TextureId, level: Mip, frames: usize) -> Vec<Mip> {
    rig.simulation.world().request_level(texture, Some(level)).unwrap();
    let frame = |_| {
        rig.frame(&[]);
        rig.views.get(&texture).map(|view| view.level)
    };
    (0..frames).filter_map(frame).collect()
}

fn assert_at_rest(rig: &Rig, images: usize) {
    let stats = rig.simulation.stats();
    assert_eq!((stats.in_flight_bytes, stats.pool_used_bytes), (Bytes::ZERO, stats.current_bytes));
    assert_eq!(rig.device.lock().live_images(), images);
}

#[test]
fn resizing_in_place_never_shows_fewer_mips_than_the_smaller_end() {
    let (mut rig, texture) = tight(Mip(1));
    let before = rig.simulation.stats();
    for level in [Mip(0), Mip(1)] {
        let seen = request(&mut rig, texture, level, 60);
        assert!(seen.iter().all(|&seen| seen <= Mip(1)) && seen.last() == Some(&level), "{seen:?}");
    }
    let stats = rig.simulation.stats();
    assert_eq!((stats.grows_in_place - before.grows_in_place, stats.shrinks_in_place), (1, 1));
    assert_eq!(stats.read_bytes - before.read_bytes, Bytes::mib(1), "kept mips are copied, not read again");
    assert_at_rest(&rig, 1);
}

#[test]
fn a_request_is_cancelled_at_whichever_phase_it_has_reached() {
    for (from, to) in [(Mip(1), Mip(0)), (Mip(0), Mip(1)), (Mip(4), Mip(1))] {
        let mut cancelled = 0;
        for frames in 1..25 {
            let (mut rig, texture) = tight(from);
            let mut seen = request(&mut rig, texture, to, frames);
            seen.extend(request(&mut rig, texture, from, 80));
            assert!(seen.iter().all(|&seen| seen <= from.max(to)) && seen.last() == Some(&from), "{seen:?}");
            assert_at_rest(&rig, 1);
            cancelled += rig.simulation.stats().cancelled_requests;
        }
        assert!(cancelled > 0, "{from} to {to}");
    }
}

#[test]
fn a_texture_is_removed_at_whichever_phase_it_has_reached() {
    for (from, to) in [(Mip(1), Mip(0)), (Mip(0), Mip(1)), (Mip(4), Mip(1))] {
        for frames in 1..25 {
            let (mut rig, texture) = tight(from);
            request(&mut rig, texture, to, frames);
            rig.simulation.world().remove_texture(texture).unwrap();
            (0..30).for_each(|_| rig.frame(&[]));
            assert!(rig.views.is_empty());
            assert_at_rest(&rig, 0);
        }
    }
}

#[test]
fn a_failure_at_any_phase_keeps_the_mips_and_retries_back_off() {
    for images_fail_too in [false, true] {
        for frames in 0..6 {
            let (mut rig, texture) = tight(Mip(1));
            request(&mut rig, texture, Mip(0), frames);
            let mut device = rig.device.lock();
            (device.read_failures, device.image_failures) = (1.0, f64::from(images_fail_too));
            drop(device);
            assert!(request(&mut rig, texture, Mip(0), 200).iter().all(|&seen| seen == Mip(1)));
            let wait = |event| match event {
                Event::Failed { texture: id, name, retry_in, .. } if id == texture && &*name == "wall" => {
                    retry_in.unwrap()
                }
                other => panic!("{other}"),
            };
            let waits: Vec<_> = rig.simulation.take_events().into_iter().map(wait).collect();
            assert!((3..10).contains(&waits.len()) && waits.windows(2).all(|pair| pair[1] == pair[0] * 2), "{waits:?}");
            assert!(matches!(rig.simulation.texture_report(texture).unwrap().lack, Some(Lack::Failed(_))));

            let mut device = rig.device.lock();
            (device.read_failures, device.image_failures) = (0.0, 0.0);
            drop(device);
            assert_eq!(request(&mut rig, texture, Mip(0), 600).last(), Some(&Mip(0)));
            assert_at_rest(&rig, 1);
        }
    }
}

#[test]
fn a_shrink_that_has_failed_many_times_is_still_tried_again() {
    let (mut rig, texture) = tight(Mip(1));
    rig.device.lock().image_failures = 1.0;
    assert_eq!(request(&mut rig, texture, Mip(3), 600).last(), Some(&Mip(1)));
    rig.device.lock().image_failures = 0.0;
    assert_eq!(request(&mut rig, texture, Mip(3), 2000).last(), Some(&Mip(3)));
}

#[test]
fn a_panic_does_not_wait_for_the_mips_of_a_first_load_that_hangs() {
    let (mut rig, wall) = tight(Mip(4));
    let world = rig.simulation.world().clone();
    let shape = Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 256, 256);
    let packed = Header { supercompression: Some(Supercompression::Zstandard), ..Header::imagined(shape).unwrap() };
    rig.device.lock().hangs = 1.0;
    let forced = TextureOptions { forced: true, ..TextureOptions::default() };
    let hung = world.add_texture_with(Source::new("hung", Origin::Recorded(packed.into())), forced).unwrap();
    (0..10).for_each(|_| rig.frame(&[]));
    assert_eq!(rig.simulation.texture_report(hung).unwrap().loading_level, Some(Mip(0)));
    world.set_options(hung, TextureOptions::default()).unwrap();
    assert_eq!(request(&mut rig, wall, Mip(1), 20).last(), Some(&Mip(1)));

    // The mips that are no longer wanted of the hung texture would just make room for it.
    let size = Bytes::kib(2432 - 1024 - 384 - 128 + 32).0;
    let reservation = world.reserve(vk::MemoryRequirements { size, alignment: 256, memory_type_bits: 1 }).unwrap();
    (0..40).for_each(|_| rig.frame(&[]));
    assert!(reservation.range().unwrap().is_some());
    assert!(rig.views[&wall].level > Mip(1) && !rig.views.contains_key(&hung));
}

#[test]
fn an_image_that_needs_more_than_an_identical_one_did_still_loads() {
    let (mut rig, texture) = tight(Mip(4));
    rig.device.lock().extra_size = Bytes::kib(64);
    assert_eq!(request(&mut rig, texture, Mip(1), 100).last(), Some(&Mip(1)));
    assert_eq!(rig.simulation.texture_report(texture).unwrap().bytes, Bytes::kib(384 + 64));
}

#[test]
fn after_the_engine_panics_every_call_gives_an_error() {
    let (mut rig, texture) = tight(Mip(1));
    rig.device.lock().panics = true;
    let error = Error::WorkerPanicked("on purpose".into());
    assert_eq!(rig.simulation.frame(&[], Duration::ZERO), Err(error.clone()));
    assert_eq!(rig.simulation.world().remove_texture(texture), Err(error.clone()));
    assert_eq!(rig.simulation.stream_all(), Err(error));
}

#[test]
fn the_budget_follows_the_system_down_at_once_and_up_without_oscillating() {
    let settings = Settings { follow_memory_budget: true, ..Settings::with_pool(Bytes::mib(100)) };
    let mut rig = Rig::new(settings, Hardware::default(), None);
    let mut budgets_over = |frames: u64, offer: &dyn Fn(u64) -> u64| {
        let frame = |frame| {
            rig.device.lock().system_allowance = Some(Bytes::mib(offer(frame)));
            rig.frame(&[]);
            rig.simulation.stats().streaming_budget_bytes
        };
        let mut budgets: Vec<_> = (0..frames).map(frame).collect();
        budgets.dedup();
        budgets
    };
    let [whole] = budgets_over(30, &|_| 500)[..] else { panic!("an ample offer changed the budget") };
    let lowered = *budgets_over(20, &|_| 60).last().unwrap();
    assert!(lowered + Bytes::mib(40) <= whole && lowered + Bytes::mib(44) > whole);
    // Another program takes and frees 30 MiB every two seconds, with some noise.
    assert_eq!(budgets_over(3000, &|frame| 59 + frame % 3 + frame / 125 % 2 * 30), [lowered]);
    assert_eq!(budgets_over(1500, &|_| 500).last(), Some(&whole));
}
