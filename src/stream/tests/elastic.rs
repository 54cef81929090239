//! An elastic pool, beside other programs and a driver that refuses.

use super::checked::Rig;
use crate::*;

const LIMIT: Bytes = Bytes::mib(2048);

/// Textures of many sizes that all want every mip: about 330 MiB.
fn full(limit: Bytes, seed: u64) -> (Rig, Vec<TextureId>) {
    let settings = Settings::for_desktop(limit);
    let rig = Rig::new(settings, Hardware::default(), Some(3 * seed));
    let mut random = fastrand::Rng::with_seed(seed);
    let add = |number| {
        let side = if number % 100 == 0 { 4096 } else { 128 << random.u32(..5) };
        let source = Source::imagined("wall", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, side, side));
        let id = rig.simulation.world().add_texture(source).unwrap();
        rig.simulation.world().request_level(id, Some(Mip::FINEST)).unwrap();
        id
    };
    let textures = (0..200).map(add).collect();
    (rig, textures)
}

/// What the driver holds after each frame, without repeats.
fn run(rig: &mut Rig, frames: u32) -> Vec<Bytes> {
    let frame = |_| {
        let had = rig.views.len();
        rig.frame(&[]);
        assert!(rig.views.len() >= had, "a frame lacks a texture");
        rig.device.lock().allocated()
    };
    let mut held: Vec<_> = (0..frames).map(frame).collect();
    held.dedup();
    held
}

fn assert_has_all(rig: &Rig) {
    let stats = rig.simulation.stats();
    assert_eq!((stats.current_bytes, stats.textures_wanting_mips), (stats.required_bytes, 0));
}

#[test]
fn it_takes_what_it_needs_gives_way_to_others_and_grows_again() {
    for (seed, offer) in [(1, 250), (2, 120), (3, 60), (4, 30), (5, 200), (6, 45)] {
        let ((mut rig, _), offer) = (full(LIMIT, seed), Bytes::mib(offer));
        run(&mut rig, 200);
        assert_has_all(&rig);
        let stats = rig.simulation.stats();
        assert!(stats.pool_allocated_bytes.0 < stats.current_bytes.0 * 8 / 5, "{}", stats.pool_allocated_bytes);

        rig.device.lock().system_allowance = Some(offer);
        assert!(run(&mut rig, 90).last() <= Some(&offer), "seed {seed}");
        assert!(run(&mut rig, 400).iter().all(|&held| held <= offer));
        let (read, held) = (rig.simulation.stats().read_bytes, run(&mut rig, 1500));
        let stats = rig.simulation.stats();
        assert!(held.len() == 1 && stats.read_bytes == read, "it oscillates: {held:?}");
        assert!(stats.current_bytes.0 > offer.0 * 7 / 10, "{} of {offer}", stats.current_bytes);

        rig.device.lock().system_allowance = Some(LIMIT);
        run(&mut rig, 900);
        assert_has_all(&rig);
    }
}

/// Twelve textures that want all of their mips, in blocks that are each too large for the budgets below.
fn in_large_blocks(limit: Bytes, side: u32, seed: u64) -> Rig {
    let mut rig = Rig::new(Settings::for_desktop(limit), Hardware::default(), Some(seed));
    let source = Source::imagined("wall", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, side, side));
    let world = rig.simulation.world().clone();
    (0..12).for_each(|_| world.request_level(world.add_texture(source.clone()).unwrap(), Some(Mip::FINEST)).unwrap());
    rig.blocking(|simulation| simulation.stream_all()).unwrap();
    run(&mut rig, 1);
    assert_has_all(&rig);
    rig
}

#[test]
fn a_budget_below_every_block_is_met_by_way_of_a_smaller_one() {
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut rig = in_large_blocks(LIMIT, 512 << random.u32(..4), seed);
        for budget in [random.u64(9..16), random.u64(4..9)].map(Bytes::mib) {
            let before = rig.device.lock().allocated();
            rig.simulation.console(&format!("budget {}B", budget.0)).unwrap();
            let held = run(&mut rig, 1500);
            assert!(held.last() <= Some(&budget), "seed {seed}: {held:?} for {budget}");
            assert!(held.iter().all(|&held| held <= before + budget), "seed {seed}: {held:?} for {budget}");
            let stats = rig.simulation.stats();
            assert!(stats.current_bytes.0 > budget.0 / 4, "seed {seed}: {} of {budget}", stats.current_bytes);
            assert_eq!((run(&mut rig, 800).len(), rig.simulation.stats().read_bytes), (1, stats.read_bytes));
        }
    }
}

#[test]
fn the_last_block_stays_while_the_limit_or_the_driver_allows_no_other() {
    for (limit, memory) in [(17, None), (100, Some(Bytes::mib(17)))] {
        let mut rig = in_large_blocks(Bytes::mib(limit), 512, 3);
        rig.device.lock().memory = memory;
        let read = rig.simulation.stats().read_bytes;
        rig.simulation.console("budget 8").unwrap();
        assert_eq!(run(&mut rig, 1500).last(), Some(&Bytes::mib(17)));
        assert_has_all(&rig);
        assert_eq!(rig.simulation.stats().read_bytes, read);

        rig.device.lock().memory = None;
        rig.simulation.console("pool_size 100").unwrap();
        assert!(run(&mut rig, 700).last() <= Some(&Bytes::mib(8)));
    }
}

#[test]
fn a_refused_block_is_a_lower_budget_until_the_driver_relents() {
    let (mut rig, textures) = full(LIMIT, 1);
    rig.device.lock().memory = Some(Bytes::mib(100));
    run(&mut rig, 400);
    let (stats, held) = (rig.simulation.stats(), run(&mut rig, 2000));
    assert!(rig.simulation.take_events().iter().all(|event| !matches!(event, Event::Failed { .. })));
    assert!(rig.views.len() == textures.len() && stats.streaming_budget_bytes < Bytes::mib(100));
    assert!(stats.current_bytes > Bytes::mib(60) && held.len() <= 2, "{} in {held:?}", stats.current_bytes);
    rig.device.lock().memory = None;
    run(&mut rig, 900);
    assert_has_all(&rig);
}

#[test]
fn its_limit_changes_at_run_time_and_what_stays_empty_goes_back() {
    let (mut rig, textures) = full(Bytes::mib(64), 2);
    assert!(run(&mut rig, 200).iter().all(|&held| held <= Bytes::mib(64)));
    rig.simulation.console("pool_size 1024").unwrap();
    run(&mut rig, 200);
    assert_has_all(&rig);
    rig.simulation.console("pool_size 100").unwrap();
    assert!(run(&mut rig, 90).last() <= Some(&Bytes::mib(100)));

    textures.into_iter().for_each(|id| rig.simulation.world().remove_texture(id).unwrap());
    rig.frame(&[]);
    rig.frame(&[]);
    let temporary = rig.simulation.stats().temporary_bytes;
    assert_eq!(run(&mut rig, 700).last(), Some(&temporary));
}

#[test]
fn a_reservation_larger_than_any_block_gets_one_and_keeps_it() {
    let (mut rig, _) = full(Bytes::mib(145), 3);
    run(&mut rig, 200);
    let requirements = vk::MemoryRequirements { size: Bytes::mib(90).0, alignment: 256, memory_type_bits: !0 };
    let reservation = rig.blocking(|simulation| simulation.reserve(requirements)).unwrap();
    rig.reservations.push(reservation);
    rig.device.lock().system_allowance = Some(Bytes::mib(20));
    let held = *run(&mut rig, 200).last().unwrap();
    assert!((Bytes::mib(90)..Bytes::mib(120)).contains(&held), "{held}");
    rig.reservations.clear();
    assert!(run(&mut rig, 200).last() <= Some(&Bytes::mib(20)));
}

#[test]
fn any_pool_says_once_each_time_that_it_is_over_the_systems_budget() {
    let mut rig = Rig::new(Settings::with_pool(Bytes::mib(64)), Hardware::default(), None);
    for (allowed, events) in [(100, 0), (50, 1), (40, 0), (64, 0), (63, 1)] {
        let (held, allowed) = (Bytes::mib(64), Bytes::mib(allowed));
        rig.device.lock().system_allowance = Some(allowed);
        run(&mut rig, 50);
        assert_eq!(rig.simulation.take_events(), vec![Event::OverSystemBudget { held, allowed }; events]);
    }
}
