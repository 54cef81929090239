//! What a blocking call and a ticket say is missing.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

const LONG: Duration = Duration::from_secs(600);
const NONE: (u64, Bytes) = (0, Bytes::ZERO);

/// In all, over budget, out of time and failed.
fn stream_all(game: &mut Game) -> [(u64, Bytes); 4] {
    game.run(1);
    let report = game.stream_all().unwrap();
    [report.missing, report.over_budget, report.out_of_time, report.failed].map(|it| (it.textures, it.bytes))
}

fn progress(ticket: &Ticket) -> [Bytes; 2] {
    [ticket.progress().loaded, ticket.progress().total]
}

#[test]
fn nothing_is_missing_that_is_loaded_clamped_or_not_needed() {
    let mut game = Game::new();
    game.placed(ahead(0));
    game.placed_with(ahead(0), options(|it| it.finest_level = Mip(2)));
    game.unplaced(Default::default());
    assert_eq!(stream_all(&mut game), [NONE; 4]);
}

#[test]
fn a_blocking_call_says_what_the_budget_left_out() {
    let mut game = Game::with(size(&[1, 1]), Bytes::mib(500), "");
    let textures = [(); 2].map(|()| game.placed(ahead(0)));
    let missing = (2, size(&[0, 0]) - size(&[1, 1]));
    assert_eq!(stream_all(&mut game), [missing, missing, NONE, NONE]);
    assert_eq!(textures.map(|id| game.level(id)), [1, 1]);
}

#[test]
fn a_blocking_call_tells_the_time_limit_from_the_budget() {
    let mut game = Game::with(size(&[1]), Bytes::kib(100), "load_time_limit = 1");
    let texture = game.placed(ahead(0));
    let causes = stream_all(&mut game);
    let (has, denied) = (size(&[game.level(texture)]), (1, size(&[0]) - size(&[1])));
    assert_eq!(causes, [(1, size(&[0]) - has), denied, (1, size(&[1]) - has), NONE]);
    game.set("load_time_limit 60");
    assert_eq!(stream_all(&mut game), [denied, denied, NONE, NONE]);
}

#[test]
fn a_blocking_call_counts_what_failed_even_with_no_header() {
    let mut game = Game::with(size(&[1, 1]), Bytes::mib(500), "");
    game.world().add_texture(Source::memory("damaged", b"no texture")).unwrap();
    assert_eq!(stream_all(&mut game), [(1, Bytes::ZERO), NONE, NONE, (1, Bytes::ZERO)]);
    game.unplaced(TextureOptions::in_group(GroupId::UI));
    assert_eq!(stream_all(&mut game), [(2, size(&[0])), NONE, NONE, (2, size(&[0]))]);
}

#[test]
fn a_ticket_s_progress_rises_to_its_total_and_stays() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(10), "discard_unused_mips = true");
    let textures = [(); 4].map(|()| game.unplaced(Default::default()));
    game.run(10);
    let ticket = game.world().prestream(Prestream::Textures([textures, textures].concat()), LONG).unwrap();
    let mut steps = vec![progress(&ticket)];
    for _ in 0..200 {
        game.run(1);
        let [loaded, _] = progress(&ticket);
        steps.push(progress(&ticket));
        assert!(ticket.status() == TicketStatus::Pending || loaded == size(&[0; 4]));
    }
    steps.dedup();
    assert_eq!(steps[0], [Bytes::ZERO; 2]);
    assert!(steps.len() > 4 && steps.is_sorted() && steps[1..].iter().all(|it| it[1] == size(&[0; 4])), "{steps:?}");
    assert_eq!(ticket.status(), TicketStatus::AllLoaded);
    ticket.cancel();
    assert_eq!((game.settled(textures), progress(&ticket)), ([TAIL; 4], [size(&[0; 4]); 2]));
}

#[test]
fn a_ticket_s_progress_ends_short_by_what_does_not_fit() {
    let mut game = Game::with(size(&[1]), Bytes::mib(500), "");
    let texture = game.unplaced(Default::default());
    let ticket = game.world().prestream(Prestream::Textures(vec![texture]), LONG).unwrap();
    game.run(50);
    assert_eq!((ticket.status(), progress(&ticket)), (TicketStatus::AllThatFitsLoaded, [size(&[1]), size(&[0])]));
}

/// Far from the game's camera: a texture ahead of `shot` that needs level 1 from there, and one behind it.
fn far_stage(game: &Game) -> (View, [TextureId; 2]) {
    let mut shot = camera();
    shot.position[0] = 5000.0;
    (shot, [-3.0, 3.0].map(|z| game.placed(Bounds::around([5000.0, 0.0, z], 0.0))))
}

#[test]
fn a_prestreamed_view_loads_what_it_sees_whatever_the_frame_s_views_are() {
    let sized = |side| View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [side; 2]);
    for views in [vec![], vec![sized(64), camera()], vec![sized(8192)]] {
        let mut game = Game::new();
        game.views = views;
        let (shot, [seen, unseen]) = far_stage(&game);
        let ticket = game.world().prestream(Prestream::View(shot), LONG).unwrap();
        assert!((0..50).any(|_| (game.run(1), ticket.status()).1 == TicketStatus::AllLoaded));
        assert_eq!((game.settled([seen]), progress(&ticket)), ([1], [size(&[1, TAIL]); 2]));
        assert!(game.level(unseen) > 1);
    }
}

#[test]
fn a_prestreamed_view_has_its_own_projection_and_bias_and_follows_the_origin() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "discard_unused_mips = true");
    let (shot, [seen, _]) = far_stage(&game);
    let mut biased = shot;
    biased.mip_bias = 1.0;
    let flat = View::orthographic(shot.position, shot.forward, 1.5, shot.size);
    for (view, level) in [(biased, 2), (flat, 0)] {
        let ticket = game.world().prestream(Prestream::View(view), LONG).unwrap();
        assert_eq!((game.settled([seen]), ticket.status()), ([level], TicketStatus::AllLoaded));
    }
    game.world().shift_origin([-700.0, 0.0, 0.0]).unwrap();
    game.run(1000);
    assert_eq!(game.level(seen), 0);
}

#[test]
fn a_view_that_is_not_a_camera_is_refused_and_one_with_no_pixels_needs_nothing() {
    let mut game = Game::new();
    let (mut shot, [seen, _]) = far_stage(&game);
    shot.forward = [0.0; 3];
    assert!(matches!(game.world().prestream(Prestream::View(shot), LONG), Err(Error::InvalidInput(_))));
    shot.size = [0, 0];
    let ticket = game.world().prestream(Prestream::View(shot), LONG).unwrap();
    assert_eq!((game.settled([seen]), ticket.status()), ([TAIL], TicketStatus::AllLoaded));
}

#[test]
fn a_prestreamed_view_is_replayed() {
    crate::trace::assert_replays(|game| {
        let (shot, _) = far_stage(game);
        game.world()
            .prestream(Prestream::View(View::orthographic(shot.position, shot.forward, 3.0, shot.size)), LONG)
            .unwrap();
    });
}
