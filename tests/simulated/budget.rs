//! What fits.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

fn why(game: &Game, texture: TextureId) -> (Retention, Rule) {
    match game.report(texture).lack {
        Some(Lack::Budget { rank, rule, .. }) => (rank, rule),
        other => panic!("the budget is not to blame: {other:?}"),
    }
}

/// All need level 0; a larger `rank` is farther away.
fn near(rank: u8) -> Bounds {
    Bounds::around([0.0, 0.0, -0.2 * 1.3f32.powi(rank.into())], 0.0)
}

#[test]
fn over_budget_single_mips_are_dropped_from_few_textures_chosen_afresh_for_each_place() {
    let mut game = Game::new();
    let textures = [0, 1, 2, 3].map(|rank| game.placed(near(rank)));
    game.set_room(size(&[0, 0, 0, 1]));
    assert_eq!(game.settled(textures), [0, 0, 0, 1]);
    assert_eq!(why(&game, textures[3]), (Retention::Visible, Rule::Distance));

    (game.views[0].position[2], game.views[0].forward[2]) = (-0.6, 1.0);
    assert_eq!(game.settled(textures), [1, 0, 0, 0]);
    game.set_room(size(&[2, 1, 1, 1]));
    assert_eq!(game.settled(textures), [2, 1, 1, 1]);
}

#[test]
fn retention_goes_from_terrain_and_forced_through_visible_and_characters_to_hidden() {
    let mut game = Game::new();
    let terrain = game.placed_in(behind(0), GroupId::TERRAIN);
    let forced = game.placed_with(behind(9), options(|options| options.forced = true)).0;
    let starved = game.placed_with(ahead(0), options(|options| options.finest_level = Mip(1))).0;
    let visible = game.placed(near(0));
    let character = game.placed_in(behind(0), GroupId::CHARACTER);
    let small = game.placed(behind(2));
    let hidden = game.placed(behind(0));
    let textures = [terrain, forced, starved, visible, character, small, hidden];
    for levels in [[1, 0, 1, 0, 1, 3, 1], [1, 0, 1, 0, 1, 3, 5], [1, 0, 1, 0, 5, 5, 5], [1, 0, 1, 5, 5, 5, 5]] {
        game.set_room(size(&levels));
        assert_eq!(game.settled(textures), levels);
    }
    assert_eq!(why(&game, hidden), (Retention::Hidden, Rule::Retention));
}

#[test]
fn the_longest_unseen_hidden_mips_go_first() {
    let mut game = Game::new();
    let [(old, old_use), (recent, recent_use)] = [near(6), near(7)].map(|it| game.placed_with(it, Default::default()));
    for id in [old_use, recent_use] {
        game.run(50);
        game.world().set_visibility(id, Visibility::Hidden).unwrap();
    }
    game.run(50);

    game.set_room(size(&[1, 3]));
    assert_eq!(game.settled([old, recent]), [3, 1]);
    assert_eq!(why(&game, old), (Retention::Hidden, Rule::LastSeen));
}

#[test]
fn priority_two_aims_two_levels_finer_under_pressure() {
    let mut game = Game::new();
    let textures = [(0, 0), (1, 2)]
        .map(|(rank, priority)| game.placed_with(near(rank), options(|options| options.priority = Some(priority))).0);
    assert_eq!(game.settled(textures), [0, 0]);
    for levels in [[2, 0], [3, 1], [4, 2]] {
        game.set_room(size(&levels));
        assert_eq!(game.settled(textures), levels);
    }
    assert_eq!(why(&game, textures[0]).1, Rule::Priority);
}

#[test]
fn unwanted_mips_stay_cached_until_another_texture_needs_the_memory() {
    let mut game = Game::new();
    game.set_room(size(&[0, 1]));
    let (cached, id) = game.placed_with(ahead(0), Default::default());
    game.run(50);
    game.world().move_use(id, ahead(3)).unwrap();
    let modest = game.placed(ahead(1));
    assert_eq!((game.settled([cached, modest]), game.stats().cached_bytes), ([0, 1], size(&[0]) - size(&[3])));
    game.world().add_use(place(modest, ahead(0))).unwrap();
    assert_eq!(game.settled([cached, modest]), [1, 0]);
}

#[test]
fn one_switch_loads_everything_and_another_discards_at_once() {
    let mut game = Game::new();
    let texture = game.placed(ahead(3));
    for (command, level) in [("load_everything true", 0), ("load_everything false", 0), ("discard_unused_mips true", 3)]
    {
        game.set(command);
        assert_eq!(game.settled([texture]), [level], "{command}");
    }
}

#[test]
fn the_pool_is_a_hard_cap_and_the_budget_and_memory_loss_lower_it() {
    let mut game = Game::with(size(&[0, 0, 1]), Bytes::mib(500), "");
    let textures = [0, 1, 2].map(|rank| game.placed(near(rank)));
    assert_eq!(game.settled(textures), [0, 0, 1]);
    game.set_room(size(&[0, 1, 1]));
    assert_eq!(game.settled(textures), [0, 1, 1]);
    game.set("memory_loss 4MiB");
    assert_eq!(game.settled(textures), [1, 1, 1]);
    assert!(game.console("budget 1GiB").unwrap_err().to_string().contains("pool_size"));
    assert!(game.stats().pool_peak_bytes <= game.stats().pool_bytes);
}

#[test]
fn max_level_reduction_outranks_the_budget_but_not_the_pool() {
    let mut game = Game::with(size(&[1, 1, 2]), Bytes::mib(500), "max_level_reduction = 1");
    game.set_room(size(&[4]));
    let textures = [0, 1].map(|rank| game.placed(near(rank)));
    assert_eq!((game.settled(textures), game.stats().textures_past_max_reduction), ([1, 1], 0));
    let third = game.placed(near(2));
    assert_eq!((game.settled([third]), game.stats().textures_past_max_reduction), ([2], 1));
}

#[test]
fn a_hidden_mip_that_the_level_reduction_protects_does_not_take_turns_with_a_visible_one() {
    let mut game = Game::with(size(&[0, 0]), Bytes::mib(500), "max_level_reduction = 1\nhidden_scale = 1");
    game.set_room(size(&[0, TAIL]));
    let visible = game.placed(ahead(0));
    assert_eq!(game.settled([visible]), [0]);
    let hidden = game.placed(behind(0));
    game.run(100);
    let read = game.stats().read_bytes;
    game.run(300);
    assert_eq!((game.level(visible), game.level(hidden), game.stats().read_bytes), (1, 1, read));
}

#[test]
fn new_textures_can_load_at_the_max_level_reduction() {
    for (option, level) in [(false, TAIL), (true, 2)] {
        let toml = format!("max_level_reduction = 2\nload_at_max_reduction = {option}");
        let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), &toml);
        let texture = game.unplaced(Default::default());
        assert_eq!(game.settled([texture]), [level]);
    }
}

/// Settles a random world while `disturb` goes on, in a roomy pool, in one that is over budget, and in a large world.
fn assert_nothing_is_read(mut disturb: impl FnMut(&mut Game, &mut fastrand::Rng)) {
    for (room, is_over_budget, far_uses) in [(1000, false, 0), (40, true, 0), (41, true, 70_000)] {
        let mut game = Game::with(Bytes::mib(room), Bytes::mib(500), "safety_margin = 8");
        let mut random = fastrand::Rng::with_seed(room);
        let mut near = || Bounds::around([(); 3].map(|()| random.f32() * 12.0 - 6.0), 0.3);
        let textures = [(); 300].map(|()| game.placed(near()));
        for texture in textures.into_iter().cycle().take(far_uses) {
            let bounds = Bounds::around([(); 3].map(|()| random.f32() * 3000.0 - 1500.0), 0.3);
            game.world().add_use(place(texture, bounds)).unwrap();
        }
        let mut run = |frames| {
            for _ in 0..frames {
                disturb(&mut game, &mut random);
                game.run(1);
            }
            game.stats()
        };
        let (settled, later) = (run(300), run(1000));
        assert_eq!(later.over_budget_bytes > Bytes::ZERO, is_over_budget);
        assert_eq!(later.read_bytes - settled.read_bytes, Bytes::ZERO, "in {room} MiB");
    }
}

#[test]
fn a_still_camera_reads_nothing_once_settled() {
    assert_nothing_is_read(|_, _| {});
}

#[test]
fn a_jittering_camera_reads_nothing_once_settled() {
    assert_nothing_is_read(|game, random| {
        let mut jitter = |amount: f32| (random.f32() - 0.5) * amount;
        game.views[0].position = [(); 3].map(|()| jitter(0.02));
        game.views[0].forward = [jitter(0.01), jitter(0.01), -1.0];
    });
}

#[test]
fn non_streaming_use_that_swings_within_the_margin_reads_nothing() {
    let mut held = Vec::new();
    assert_nothing_is_read(|game, random| {
        // Every tenth frame, so that the last one is free again.
        match game.time().as_millis() / FRAME.as_millis() % 10 {
            0 => held.push(game.world().reserve(bytes(Bytes::kib(random.u64(1..7000)))).unwrap()),
            5 => held.clear(),
            _ => {}
        }
    });
}

#[test]
fn a_texture_that_lacks_mips_tells_whether_it_is_loading_queued_or_failed() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(1), "temporary_pool = 1");
    let textures = [0, 1].map(|rank| game.placed(near(rank)));
    let missing = game.world().add_texture("no such file.ktx2").unwrap();
    game.world().force(missing, Duration::MAX).unwrap();
    game.run(20);
    assert_eq!(textures.map(|texture| game.report(texture).lack), [Some(Lack::Loading), Some(Lack::Queued)]);
    assert!(matches!(game.report(missing).lack, Some(Lack::Failed(Fault::Io(std::io::ErrorKind::NotFound, _)))));
}
