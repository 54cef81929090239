//! Bad input, stale handles and loader threads.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

#[test]
fn values_that_are_not_finite_are_refused_and_harm_nothing() {
    let mut game = Game::new();
    let (texture, id) = game.placed_with(ahead(2), Default::default());
    let world = game.world().clone();
    let is_refused = |result: Result<()>| assert!(matches!(result, Err(Error::InvalidInput(_))), "{result:?}");
    for bad in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX] {
        let bounds = Bounds::around([0.0, bad, 0.0], 1.0);
        is_refused(world.add_use(place(texture, bounds)).map(drop));
        is_refused(world.add_use(Use::new(texture, ahead(0), bad)).map(drop));
        is_refused(world.add_level(vec![place(texture, ahead(0)), place(texture, bounds)]).map(drop));
        is_refused(world.move_uses(&[(id, ahead(0)), (id, bounds)]));
        is_refused(world.boost(id, bad));
        is_refused(world.add_location([bad; 3], Duration::MAX));
        let spoilers: [fn(&mut View, f32); 6] = [
            |view, bad| view.position[0] = bad,
            |view, bad| view.forward[0] = bad,
            |view, bad| view.vertical_fov = bad,
            |view, bad| view.mip_bias = bad,
            |view, _| view.vertical_fov = 0.0,
            |view, _| view.forward = [0.0; 3],
        ];
        for spoil in spoilers {
            let mut view = camera();
            spoil(&mut view, bad);
            is_refused(game.update(&[camera(), view], Duration::ZERO).map(drop));
        }
    }
    is_refused(world.add_use(place(texture, Bounds::around([0.0; 3], -1.0))).map(drop));
    is_refused(world.reserve(bytes(Bytes::ZERO)).map(drop));
    assert_eq!(game.settled([texture]), [2]);
}

#[test]
fn a_clock_that_jumps_or_runs_backwards_is_harmless() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "discard_unused_mips = true");
    let [placed, forced] = [(); 2].map(|()| game.placed(ahead(2)));
    game.world().force(forced, Duration::MAX).unwrap();
    for time in [Duration::from_secs(100), Duration::ZERO, Duration::MAX, Duration::from_secs(1)].repeat(10) {
        game.update(&[camera()], time).unwrap();
        game.skip_frame().unwrap();
    }
    assert_eq!(game.settled([placed, forced]), [2, 0]);
}

#[test]
fn a_stale_handle_is_an_error_and_never_another_texture() {
    let mut game = Game::new();
    let (old, old_use) = game.placed_with(ahead(0), Default::default());
    game.run(20);
    game.world().remove_texture(old).unwrap();
    let new = game.unplaced(Default::default());
    assert_eq!((new.index(), game.settled([new]), game.view(old)), (old.index(), [TAIL], None));

    let world = game.world().clone();
    world.remove_use(old_use).unwrap();
    world.add_use(place(new, ahead(9))).unwrap();
    let results = [world.force(old, Duration::MAX), world.remove_texture(old), world.move_use(old_use, ahead(0))];
    assert_eq!(results, [const { Err(Error::StaleHandle) }; 3]);
    assert_eq!(game.texture_report(old), Err(Error::StaleHandle));
    drop(game);
    assert_eq!(world.mark_rendered(new), Err(Error::Closed));
}

#[test]
fn loader_threads_add_textures_and_uses_while_frames_run() {
    let mut game = Game::new();
    let load = |world: World| {
        let add = |_| {
            let texture = world.add_texture(Source::imagined("loaded", shape())).unwrap();
            world.add_use(place(texture, ahead(4))).map(|_| texture).unwrap()
        };
        (0..500).map(add).collect::<Vec<_>>()
    };
    let loaders = [(); 3].map(|()| game.world().clone()).map(|world| std::thread::spawn(move || load(world)));
    while !loaders.iter().all(|loader| loader.is_finished()) {
        game.run(1);
    }
    game.stream_all().unwrap();
    game.run(50);
    assert!(loaders.into_iter().flat_map(|loader| loader.join().unwrap()).all(|texture| game.level(texture) == 4));
    assert_eq!(game.stats().streaming_textures, 1500);
}
