//! What an engine with threads and budgets of its own relies on: frames, its own values, and fixed limits.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

#[test]
fn edits_meet_the_cameras_of_their_own_frame() {
    // The player carries a thing, jumps in every frame, and the origin follows now and then.
    let read_with = |is_tied: bool| {
        let mut game = Game::with(Bytes::mib(64), Bytes::mib(500), "prefetch_time = 0\nhidden_scale = 0");
        let (world, (texture, thing)) = (game.world().clone(), game.placed_with(ahead(2), Default::default()));
        assert_eq!(game.settled([texture]), [2]);
        let (mut z, mut drawn) = (0.0, None);
        for number in 1..60 {
            let frame = is_tied.then(|| world.begin_game_frame().unwrap());
            z += 4.0;
            if number % 7 == 0 {
                world.shift_origin([0.0, 0.0, std::mem::take(&mut z)]).unwrap();
            }
            world.move_use(thing, Bounds::around([0.0, 0.0, z + ahead(2).min[2]], 0.0)).unwrap();
            let mut view = camera();
            view.position[2] = z;
            let Some((frame, view)) = drawn.replace((frame, view)) else { continue };
            let time = game.time() + FRAME * number;
            match frame {
                Some(frame) => game.update_for(frame, &[view], time).unwrap(),
                None => game.update(&[view], time).unwrap(),
            };
            game.skip_frame().unwrap();
            assert!(!is_tied || game.report(texture).calculated_level == Some(Mip(2)), "frame {number}");
        }
        game.stats().read_bytes
    };
    assert!(read_with(true) < size(&[2]) && read_with(false) > size(&[1]));
}

#[test]
fn textures_do_not_wait_for_a_frame_and_a_plain_update_lets_all_go() {
    let mut game = Game::new();
    game.world().begin_game_frame().unwrap();
    let texture = game.placed(ahead(0));
    game.stream_all().unwrap();
    assert_eq!((game.level(texture), game.stats().uses), (TAIL, 0));
    assert_eq!(game.settled([texture]), [0]);
}

#[test]
fn a_value_comes_back_with_views_removals_and_events() {
    let mut game = Game::new();
    let add = |source, value| game.world().add_texture_with_value(source, Default::default(), value).unwrap();
    let (wall, _) = (add(Source::imagined("wall", shape()), u64::MAX), add(Source::memory("junk", b"no texture"), 7));
    game.stream_all().unwrap();
    assert!(matches!(game.take_events()[..], [Event::Failed { user_value: 7, .. }]));
    let values = |game: &Game| Vec::from_iter(game.changed_views().iter().map(|it| (it.user_value, it.view.is_some())));
    assert_eq!(values(&game), [(u64::MAX, true)]);

    game.world().replace_source(wall, Source::imagined("other", Shape::new_2d(shape().format, 8, 8))).unwrap();
    game.run(50);
    assert_eq!(game.view(wall).map(|view| (view.shape.extent[0], view.user_value)), Some((8, u64::MAX)));
    game.world().remove_texture(wall).unwrap();
    game.run(1);
    assert_eq!(values(&game), [(u64::MAX, false)]);
}

fn fixed_game() -> Game {
    Game::with(Bytes::mib(64), Bytes::mib(500), "max_textures = 2\nmax_uses = 4\nmax_requests = 2")
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    assert!(matches!(&result, Err(Error::LimitReached(text)) if text.contains(words)), "{result:?}");
}

#[test]
fn a_call_past_a_limit_changes_nothing_and_a_removal_makes_room_at_once() {
    let mut game = fixed_game();
    let (world, [first, second]) = (game.world().clone(), [(); 2].map(|()| game.placed(ahead(1))));
    let (source, wall) = (Source::imagined("wall", shape()), place(first, ahead(0)));
    assert_refused(world.add_texture(source.clone()), "max_textures");
    assert_refused(world.add_uses(&[wall; 3]), "max_uses");
    assert_refused(world.add_level(vec![wall; 3]), "max_uses");
    assert_refused(world.add_material(&[(first, 1.0), (second, 1.0)]), "max_uses");
    assert_refused(world.replace_source(first, source.clone().named(&"long".repeat(200))), "640 bytes");
    assert_refused(game.update(&[camera(); 33], Duration::ZERO), "32 views");
    assert_refused(game.start_recording(std::io::sink()), "recording");
    assert_eq!((game.settled([first, second]), game.stats().uses), ([1, 1], 2));

    for _ in 0..3 {
        world.remove_material(world.add_material(&[(first, 1.0)]).unwrap()).unwrap();
        world.remove_level(world.add_level(vec![wall; 2]).unwrap()).unwrap();
        world.remove_uses(&world.add_uses(&[wall; 2]).unwrap()).unwrap();
    }
    world.remove_texture(second).unwrap();
    world.add_texture(source).unwrap();
}

#[test]
fn every_kind_of_request_counts_until_it_is_over() {
    let mut game = fixed_game();
    let (world, (texture, wall)) = (game.world().clone(), game.placed_with(ahead(1), Default::default()));
    let _level = world.add_level(Vec::new()).unwrap();
    game.run(50);
    let requests: [&dyn Fn() -> Result<Option<Reservation>>; 5] = [
        &|| world.prestream(Prestream::Textures(vec![texture]), FRAME * 10).map(|_| None),
        &|| world.add_location([0.0; 3], FRAME * 10).map(|()| None),
        &|| world.boost(wall, 2.0).map(|()| None),
        &|| world.replace_source(texture, Source::imagined("wall", shape())).map(|()| None),
        &|| world.reserve(bytes(Bytes::kib(64))).map(Some),
    ];
    for request in requests {
        let granted = request().unwrap();
        requests.iter().for_each(|other| assert_refused(other(), "max_requests"));
        drop(granted);
        game.run(50);
    }
    world.prestream(Prestream::Location([0.0; 3]), Duration::MAX).unwrap().cancel();
    world.add_level(Vec::new()).unwrap();
}

#[test]
fn the_limits_come_together_and_stay() {
    let refused = |toml: &str| Settings::from_toml(toml.as_bytes()).unwrap_err().to_string();
    assert!(refused("max_textures = 9\nmax_requests = 9").contains("`max_uses`"));
    assert!(fixed_game().console("max_uses 5").is_err());
    assert_eq!(Settings::default().host_memory(), None);
}

#[test]
fn mips_in_a_tails_padding_load_with_it() {
    let first_level = |image_sizes| {
        let mut hardware = Hardware::default();
        hardware.image_sizes = image_sizes;
        let mut game = Game::on(hardware, Bytes::mib(64), "");
        let texture = game.unplaced(Default::default());
        (game.settled([texture])[0], game.stats().streamed_in_total, game.report(texture).bytes)
    };
    assert_eq!(first_level(ImageSizes::KabyLake), (TAIL, 1, Bytes::kib(16)));
    assert_eq!(first_level(ImageSizes::TigerLake), (TAIL - 1, 1, Bytes::kib(64)));
}
