//! Features that have to stay true beside each other.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

const MINUTE: Duration = Duration::from_secs(60);

fn outcome(game: &mut Game, ticket: &Ticket) -> TicketStatus {
    (0..1000).find(|_| (game.run(1), ticket.status()).1 != TicketStatus::Pending);
    ticket.status()
}

#[test]
fn forcing_does_not_cut_a_ticket_short() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(20), "");
    let texture = game.placed(ahead(9));
    let ticket = game.world().prestream(Prestream::Textures(vec![texture]), MINUTE).unwrap();
    game.world().force(texture, Duration::ZERO).unwrap();
    assert_eq!((outcome(&mut game, &ticket), game.level(texture)), (TicketStatus::AllLoaded, 0));
}

/// A hidden level whose only near use comes last.
fn hidden_level(game: &mut Game) -> TextureId {
    let texture = game.unplaced(Default::default());
    game.run(10);
    let mut uses = vec![place(texture, ahead(12)); 5000];
    uses.push(place(texture, ahead(1)));
    game.world().add_level(uses).unwrap();
    texture
}

#[test]
fn a_location_and_a_blocking_call_see_the_uses_that_wait() {
    let mut game = Game::new();
    let texture = hidden_level(&mut game);
    let ticket = game.world().prestream(Prestream::Location([0.0; 3]), MINUTE).unwrap();
    assert_eq!((outcome(&mut game, &ticket), game.level(texture)), (TicketStatus::AllLoaded, 1));

    let mut game = Game::new();
    let texture = hidden_level(&mut game);
    assert!(!game.stream_all().unwrap().timed_out);
    assert_eq!(game.level(texture), 2, "the level is still hidden");
}

#[test]
fn being_rendered_outranks_being_orphaned() {
    let mut game = Game::new();
    let (decal, id) = game.placed_with(ahead(3), Default::default());
    game.run(50);
    game.world().remove_use(id).unwrap();
    game.world().mark_rendered(decal).unwrap();
    assert_eq!((game.settled([decal]), game.report(decal).stream_type), ([0], StreamType::LastRendered));
}

#[test]
fn cached_mips_above_a_clamp_go() {
    let mut game = Game::new();
    let cinematic = options(|it| (it.cinematic_mips, it.cinematic) = (1, true));
    let textures = [Default::default(), Default::default(), cinematic, Default::default()]
        .map(|it| game.placed_with(ahead(0), it).0);
    game.world().force(textures[2], MINUTE).unwrap();
    assert_eq!(game.settled(textures), [0; 4]);
    game.world().set_options(textures[0], options(|it| it.finest_level = Mip(2))).unwrap();
    game.world().set_options(textures[1], options(|it| it.lod_bias = 1)).unwrap();
    game.world().force(textures[2], Duration::ZERO).unwrap();
    assert_eq!(game.settled(textures), [2, 1, 1, 0]);
    game.set("max_resident_mips 9");
    assert_eq!(game.settled(textures), [3; 4]);
}

#[test]
fn a_use_that_is_reported_hidden_gets_one_mip_less_even_around_the_camera() {
    let mut game = Game::new();
    let (texture, id) = game.placed_with(Bounds::around([0.0; 3], 5.0), Default::default());
    game.world().set_visibility(id, Visibility::Hidden).unwrap();
    assert_eq!(game.settled([texture]), [1]);
}

#[test]
fn stats_follow_a_panic_and_new_uses_at_once() {
    let mut game = Game::with(size(&[0, 0]), Bytes::mib(500), "frames_per_update = 20");
    let textures = [(); 2].map(|()| game.placed(ahead(0)));
    game.run(50);
    let _target = game.reserve(bytes(Bytes::mib(6))).unwrap();
    assert_eq!(game.stats().current_bytes, size(&textures.map(|texture| game.level(texture))));
    game.world().add_use(place(textures[0], ahead(1))).unwrap();
    game.run(1);
    assert_eq!(game.stats().uses, 3);
}

#[test]
fn non_streaming_textures_that_do_not_fit_are_over_budget() {
    let mut game = Game::with(size(&[0, 1]), Bytes::mib(500), "");
    (0..2).for_each(|_| _ = game.unplaced(TextureOptions::in_group(GroupId::UI)));
    game.run(50);
    assert_eq!(game.stats().over_budget_bytes, size(&[0]) - size(&[1]));
}

#[test]
fn the_calculated_level_leaves_out_every_boost() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "lightmap_factor = 2");
    let texture = game.unplaced(TextureOptions::in_group(GroupId::LIGHTMAP));
    let mut hands = place(texture, ahead(4));
    hands.player = true;
    game.world().add_use(hands).unwrap();
    game.views[0].boost = 2.0;
    assert_eq!((game.settled([texture]), game.report(texture).calculated_level), ([1], Some(Mip(4))));
}

#[test]
fn the_console_gives_the_main_figures_and_the_defaults_in_force() {
    let simulation = Simulation::new(Settings::with_pool(Bytes::mib(160)), Hardware::default()).unwrap();
    let text = simulation.console("stat streaming").unwrap();
    for figure in ["streaming_textures", "in_flight_bytes", "bandwidth_mib_per_s", "update_ms"] {
        assert!(text.contains(figure), "{figure}");
    }
    assert_eq!(simulation.console("safety_margin").unwrap(), "safety_margin = 10MiB\n");
}

#[test]
fn a_cancelled_ticket_lets_go_of_what_no_other_holds() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "discard_unused_mips = true");
    let [own, shared, there] = [ahead(9), ahead(9), Bounds::around([1000.0, 0.0, 0.0], 0.0)].map(|it| game.placed(it));
    let asked = [
        Prestream::Textures(vec![own, shared]),
        Prestream::Textures(vec![shared]),
        Prestream::Location([1003.5, 0.0, 0.0]),
    ];
    let [both, _kept, location] = asked.map(|what| game.world().prestream(what, MINUTE).unwrap());
    both.cancel();
    assert_eq!((game.settled([own, shared, there]), both.status()), ([TAIL, 0, 1], TicketStatus::Cancelled));
    location.cancel();
    assert_eq!((game.settled([there]), location.status()), ([TAIL], TicketStatus::AllLoaded));
}
