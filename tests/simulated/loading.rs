//! What happens first.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

/// So slow, and with so small a temporary pool, that changes finish one at a time.
fn slow_game() -> Game {
    Game::with(Bytes::mib(200), Bytes::mib(2), "temporary_pool = '256KiB'\nload_time_limit = 60")
}

/// Runs `frames`, and gives each change past the tail in order.
fn arrivals(game: &mut Game, frames: u32) -> Vec<(TextureId, u8)> {
    let arrived = |_| {
        game.run(1);
        let changes = game.changed_views().iter().map(|change| (change.texture, change.view.unwrap().level.0));
        changes.filter(|change| change.1 < TAIL).collect::<Vec<_>>()
    };
    (0..frames).flat_map(arrived).collect()
}

#[test]
fn visible_mips_load_first_then_special_ones_then_the_farthest_from_their_target() {
    let mut game = slow_game();
    let hidden = game.placed(behind(0));
    let hidden_character = game.placed_in(behind(1), GroupId::CHARACTER);
    let nearly_there = game.placed(ahead(2));
    let far_from_target = game.placed(ahead(1));
    let terrain = game.placed_in(ahead(2), GroupId::TERRAIN);
    game.stream_all().unwrap();
    let order: Vec<_> = arrivals(&mut game, 200).into_iter().map(|arrival| arrival.0).collect();
    assert_eq!(order, [terrain, far_from_target, nearly_there, hidden_character, hidden]);
}

#[test]
fn among_hidden_mips_the_most_recently_seen_load_first() {
    let mut game = slow_game();
    game.set_room(Bytes::ZERO);
    let [old, recent] = [(); 2].map(|()| game.placed_with(ahead(1), Default::default()));
    for (_, id) in [old, recent] {
        game.run(50);
        game.world().set_visibility(id, Visibility::Hidden).unwrap();
    }
    game.run(50);
    game.set("budget none");
    assert_eq!(arrivals(&mut game, 100), [(recent.0, 2), (old.0, 2)]);
}

#[test]
fn visible_mips_do_not_wait_for_the_same_textures_prefetched_ones() {
    let mut game = slow_game();
    let texture = game.placed(ahead(2));
    game.world().add_use(place(texture, Bounds::around([0.0, 0.0, 0.5], 0.0))).unwrap();
    assert_eq!(arrivals(&mut game, 200), [(texture, 2), (texture, 0)]);
}

#[test]
fn what_is_staged_stays_within_the_temporary_pool_and_kept_mips_are_not_charged_to_it() {
    let mut game = Game::with(Bytes::mib(200), Bytes::mib(50), "temporary_pool = 1");
    let textures = [(); 12].map(|()| game.placed_with(ahead(1), Default::default()));
    for frame in 0..140 {
        if frame == 80 {
            // Each now keeps 1.4 MiB while it grows. That leaves 48 MiB to read, in 48 frames.
            textures.iter().for_each(|texture| game.world().move_use(texture.1, ahead(0)).unwrap());
        }
        game.run(1);
        assert!(game.stats().in_flight_bytes <= Bytes::mib(1));
    }
    assert_eq!(textures.map(|texture| game.level(texture.0)), [0; 12]);
}

#[test]
fn uploads_can_be_capped_per_frame() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "upload_per_frame = '200KiB'");
    let texture = game.placed(ahead(0));
    let mut uploaded = Bytes::ZERO;
    for _ in 0..60 {
        // This spans the end of one frame and the start of the next.
        game.run(1);
        let before = std::mem::replace(&mut uploaded, game.stats().uploaded_bytes);
        assert!(uploaded - before <= Bytes::kib(2 * 200) && uploaded <= Bytes::kib(200 * game.stats().frames));
    }
    assert_eq!(game.level(texture), 0);
}

#[test]
fn a_request_that_is_no_longer_wanted_is_cancelled() {
    let mut game = slow_game();
    let (texture, id) = game.placed_with(ahead(0), Default::default());
    game.run(20);
    assert_eq!(game.report(texture).loading_level, Some(Mip(0)));
    game.world().move_use(id, ahead(9)).unwrap();
    game.run(200);
    let stats = game.stats();
    assert_eq!((game.level(texture), stats.cancelled_requests, stats.pool_used_bytes), (TAIL, 1, size(&[TAIL])));
    assert!(stats.read_bytes < size(&[1]));
}

#[test]
fn a_setting_spreads_the_cycle_over_frames() {
    for (frames, plans) in [(1, 100), (5, 20), (20, 5)] {
        let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), &format!("frames_per_update = {frames}"));
        game.run(100);
        assert_eq!(game.stats().plans, plans);
    }
}

#[test]
fn a_level_is_taken_in_a_few_uses_a_frame_until_it_is_shown_and_orphans_its_textures() {
    let mut game = Game::new();
    let [first, last] = [(); 2].map(|()| game.unplaced(Default::default()));
    let mut uses = vec![place(first, ahead(1)); 5000];
    uses.push(place(last, ahead(1)));
    let level = game.world().add_level(uses.clone()).unwrap();
    assert_eq!((game.settled([first, last]), game.stats().uses_waiting), ([2, TAIL], 5001 - 50 * 50));
    game.world().show_level(level, true).unwrap();
    assert_eq!((game.settled([first, last]), game.stats().uses), ([1, 1], 5001));
    game.world().remove_level(level).unwrap();
    game.run(10);
    assert_eq!((game.report(last).stream_type, game.stats().uses), (StreamType::Orphaned, 0));

    game.set("uses_per_frame 0");
    game.world().add_level(uses).unwrap();
    game.run(1);
    assert_eq!((game.stats().uses_waiting, game.report(last).uses), (0, 1));
}

#[test]
fn a_blocking_call_streams_everything_in_up_to_a_time_limit() {
    let mut game = slow_game();
    let textures = [(); 3].map(|()| game.placed(ahead(1)));
    game.run(1);
    game.set("load_time_limit 1");
    let partly = game.stream_all().unwrap();
    assert_eq!((partly.timed_out, partly.elapsed), (true, Duration::from_secs(1)));
    game.set("load_time_limit 60");
    let rest = game.stream_all().unwrap();
    assert_eq!((rest.timed_out, rest.textures, textures.map(|texture| game.level(texture))), (false, 2, [1; 3]));
    assert!((1.0..1.2).contains(&rest.elapsed.as_secs_f64()), "{rest:?}");
}

#[test]
fn a_ticket_tells_all_loaded_all_that_fits_or_timed_out() {
    let mut game = slow_game();
    let far = Bounds::around([1000.0, 0.0, 0.0], 0.0);
    let [(listed, _), (drawn, object), (there, _), (late, _)] =
        [ahead(9), ahead(9), far, ahead(9)].map(|bounds| game.placed_with(bounds, Default::default()));
    let mut outcome = |what, seconds| {
        let ticket = game.world().prestream(what, Duration::from_secs(seconds)).unwrap();
        assert_eq!(ticket.status(), TicketStatus::Pending);
        (0..1000).find(|_| (game.run(1), ticket.status()).1 != TicketStatus::Pending);
        let levels = [listed, drawn, there].map(|texture| game.level(texture));
        game.set_room(size(&[0, 0, 1, 2]));
        (ticket.status(), levels)
    };
    assert_eq!(outcome(Prestream::Textures(vec![late]), 1).0, TicketStatus::TimedOut);
    assert_eq!(outcome(Prestream::Textures(vec![listed]), 60), (TicketStatus::AllLoaded, [0, TAIL, TAIL]));
    assert_eq!(outcome(Prestream::Uses(vec![object]), 60), (TicketStatus::AllLoaded, [0, 0, TAIL]));
    assert_eq!(outcome(Prestream::Location([1003.5, 0.0, 0.0]), 60), (TicketStatus::AllLoaded, [0, 0, 1]));
    assert_eq!(outcome(Prestream::Textures(vec![late, there]), 60).0, TicketStatus::AllThatFitsLoaded);
}

#[test]
fn a_panic_drops_mips_by_force_and_characters_go_last() {
    let mut game = Game::with(size(&[0, 0, 0]), Bytes::mib(500), "");
    let character = game.placed_in(ahead(0), GroupId::CHARACTER);
    let others = [game.placed_in(ahead(0), GroupId::TERRAIN), game.placed(ahead(0))];
    assert_eq!(game.settled(others), [0, 0]);
    let reservation = game.reserve(bytes(Bytes::mib(10))).unwrap();
    assert!(reservation.range().unwrap().is_some());
    assert!(game.level(character) == 0 && others.iter().all(|&texture| game.level(texture) > 0));
    assert!(game.take_events().iter().any(|event| matches!(event, Event::Panic { streams_out: true, .. })));
    assert_eq!(game.stats().panic_stream_outs, 1);
}

#[test]
fn a_new_tail_forces_mips_out_of_a_full_pool() {
    let mut game = Game::with(size(&[0]), Bytes::mib(500), "");
    let first = game.placed(ahead(0));
    assert_eq!(game.settled([first]), [0]);
    let second = game.unplaced(Default::default());
    assert_eq!(game.settled([first, second]), [1, TAIL]);
}

#[test]
fn what_no_panic_can_fit_is_out_of_memory_and_harms_nothing() {
    let mut game = Game::with(size(&[1, 1]), Bytes::mib(500), "");
    let texture = game.placed(ahead(1));
    game.run(50);
    assert_eq!(game.reserve(bytes(size(&[1, 1]))).unwrap_err(), Error::OutOfMemory(size(&[1, 1])));
    let too_large = game.unplaced(TextureOptions::in_group(GroupId::UI));
    assert_eq!(game.settled([texture]), [1]);
    assert_eq!(game.report(too_large).lack, Some(Lack::Failed(Fault::OutOfMemory(size(&[0])))));
    assert_eq!(game.stats().panic_stream_outs, 0);
}

#[test]
fn a_reservation_in_an_open_frame_takes_the_margin_or_is_pending() {
    let mut game = Game::with(size(&[0]) + Bytes::mib(1), Bytes::mib(500), "safety_margin = 1");
    let texture = game.placed(ahead(0));
    game.run(50);
    let (time, view) = (game.time(), game.view(texture));
    game.update(&[camera()], time).unwrap();
    let [small, large] = [512, 3000].map(|kib| game.reserve(bytes(Bytes::kib(kib))).unwrap());
    assert_eq!((small.range().unwrap().is_some(), large.range(), game.view(texture)), (true, Ok(None), view));
    assert_eq!(game.stream_all().unwrap_err(), Error::FrameOpen);
    game.skip_frame().unwrap();
    game.run(50);
    assert!(large.range().unwrap().is_some());
}
