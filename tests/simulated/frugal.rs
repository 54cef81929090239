//! A mip stays until its memory is needed, and none is read for nothing.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

fn read(game: &Game) -> Bytes {
    game.stats().read_bytes
}

fn at(x: f32, z: f32) -> Bounds {
    Bounds::around([x, 0.0, z], 0.1)
}

fn turned(yaw: f32) -> [f32; 3] {
    [yaw.sin(), 0.0, -yaw.cos()]
}

#[test]
fn shots_that_fit_together_are_read_once_and_prefetching_does_not_displace_them() {
    let mut game = Game::with(size(&[0; 7]), Bytes::mib(500), "");
    let shown = [0.0, 0.0, 0.0, 700.0, 700.0, 700.0].map(|x| game.placed(at(x, -1.5)));
    (0..12u8).for_each(|n| _ = game.placed(at(f32::from(n % 2) * 700.0, 1.5)));
    let mut shot = |number: u8| {
        game.views[0].position[0] = f32::from(number % 2) * 700.0;
        (game.settled(shown), read(&game))
    };
    let [_, second, later @ ..] = [0, 1, 2, 3, 4, 5].map(&mut shot);
    assert_eq!((second.0, later), ([0; 6], [second; 4]));
}

#[test]
fn a_cached_mip_gives_way_to_prefetching_once_it_has_long_been_unseen() {
    let mut game = Game::with(size(&[0, 3]), Bytes::mib(500), "");
    let [left, hidden] = [at(0.0, -1.5), at(700.0, 1.5)].map(|bounds| game.placed(bounds));
    game.run(50);
    game.views[0].position[0] = 700.0;
    assert_eq!(game.settled([left, hidden]), [0, 3]);
    game.wait(10);
    assert_eq!(game.settled([left, hidden]), [1, 1]);
}

#[test]
fn views_may_come_in_any_order_and_not_in_every_frame() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(100), "discard_unused_mips = true");
    let (watched, mut mirror) = (game.placed(at(500.0, -1.5)), camera());
    mirror.position[0] = 500.0;
    let (mut player, mut settled) = (camera(), Bytes::ZERO);
    for frame in 0..300 {
        player.position[2] -= 0.1;
        game.views = if frame % 20 == 0 { vec![mirror, player] } else { vec![player] };
        game.run(1);
        settled = if frame == 20 { read(&game) } else { settled };
        assert!(frame < 20 || (game.level(watched), read(&game)) == (0, settled), "frame {frame}");
    }
    assert_eq!(game.settled([watched]), [TAIL]);
}

#[test]
fn a_use_is_forecast_by_its_speed_relative_to_the_camera() {
    // The first keeps its distance from a camera that drives. The second comes towards one that stands.
    for (camera_step, use_step, required) in [(-1.0, -1.0, 4), (0.0, 0.5, 3)] {
        let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "prefetch_time = 0.5");
        let (texture, id) = game.placed_with(at(0.0, -24.0), Default::default());
        for frame in (-59..=0i8).map(f32::from) {
            game.views[0].position[2] = camera_step * frame;
            game.world().move_use(id, at(0.0, use_step * frame - 24.0)).unwrap();
            game.run(1);
        }
        assert_eq!((game.report(texture).visible_level, game.level(texture)), (Some(Mip(4)), required));
    }
}

#[test]
fn a_zoom_sharpens_what_it_shows_and_not_what_is_behind() {
    let mut game = Game::new();
    let textures = [game.placed(ahead(3)), game.placed(behind(3))];
    assert_eq!(game.settled(textures), [3, 4]);
    game.views[0].vertical_fov = 2.0 * (0.5f32 / 8.0).atan();
    assert_eq!(game.settled(textures), [0, 4]);
}

#[test]
fn a_location_has_the_optics_of_the_largest_view_even_behind_a_loading_screen() {
    let mut thumbnail = camera();
    thumbnail.size = [64, 64];
    for views in [vec![], vec![thumbnail, camera()]] {
        let mut game = Game::new();
        let texture = game.placed(Bounds::around([1000.0, 0.0, 0.0], 0.0));
        game.run(5);
        game.views = views;
        game.run(100);
        game.world().add_location([1003.5, 0.0, 0.0], Duration::from_secs(5)).unwrap();
        assert_eq!(game.settled([texture]), [1]);
    }
}

#[test]
fn a_swaying_camera_reads_nothing_once_settled_though_not_all_that_is_hidden_fits() {
    let (mut game, mut random) = (Game::with(Bytes::mib(60), Bytes::mib(500), ""), fastrand::Rng::with_seed(2));
    (0..500).for_each(|_| _ = game.placed(at(random.f32() * 30.0 - 15.0, random.f32() * 30.0 - 15.0)));
    let mut sway = |frames: std::ops::Range<u16>| {
        for time in frames.map(|frame| f32::from(frame) * FRAME.as_secs_f32()) {
            game.views[0].forward = turned(0.06 * (2.0 * time).sin());
            game.views[0].position[0] = 0.04 * time.sin();
            game.run(1);
        }
        game.stats()
    };
    let (settled, later) = (sway(0..800), sway(800..2500));
    assert!(later.over_budget_bytes > Bytes::ZERO && later.budget_blur_percent == 0.0);
    assert_eq!(later.read_bytes, settled.read_bytes);
}

#[test]
fn a_slight_turn_swaps_no_mips_however_near_to_the_screen_a_large_use_is() {
    let mut game = Game::with(size(&[1, 2]), Bytes::mib(500), "");
    let (wall, sign) = (game.placed(ahead(1)), game.placed(Bounds::around([0.0, 0.0, -3.0], 0.05)));
    game.world().add_use(place(wall, Bounds::around([3.0, 0.0, -2.0], 0.5))).unwrap();
    let mut levels = Vec::new();
    for step in 0..80u8 {
        game.views[0].forward = turned(f32::from(step) * 0.004);
        game.run(20);
        game.stream_all().unwrap();
        let before = read(&game);
        game.views[0].forward = turned(f32::from(step + 1) * 0.004);
        levels.push(game.settled([wall, sign]));
        assert_eq!(read(&game), before, "at step {step}");
    }
    levels.dedup();
    assert_eq!(levels, [[2, 1], [1, 2]]);
}

#[test]
fn a_flick_takes_no_mip_from_what_stays_on_screen() {
    let (mut game, mut random) = (Game::with(Bytes::mib(60), Bytes::mib(500), ""), fastrand::Rng::with_seed(5));
    let textures = [(); 400].map(|()| game.placed(at(random.f32() * 24.0 - 12.0, random.f32() * 24.0 - 12.0)));
    let (mut yaw, mut evicted) = (0.0, 0);
    for frame in 0..600 {
        let before = textures.map(|id| game.texture_report(id).ok().filter(|it| it.loaded_level.is_some()));
        yaw += [0.1, 0.3, 0.4, 0.3, 0.1].get(frame % 30).unwrap_or(&0.0);
        game.views[0].forward = turned(yaw);
        game.run(1);
        for before in before.into_iter().flatten() {
            let (level, now) = (Some(Mip(game.level(before.texture))), game.report(before.texture));
            let has_lost = level > before.loaded_level && before.loading_level.is_some();
            evicted += u32::from(has_lost);
            assert!(!has_lost || level <= now.visible_level || before.last_seen != Some(Duration::ZERO), "{now:?}");
        }
    }
    assert!(evicted > 100, "{evicted}");
}

#[test]
fn small_loads_leave_large_ones_the_holes_that_their_windows_need() {
    let cached = [0, 1].repeat(4);
    let mut game = Game::with(size(&cached) + Bytes::mib(2), Bytes::mib(5000), "safety_margin = '1MiB'");
    // Large and small images alternate in the pool, and the small ones go first. So a window has to move a large one.
    let uses = Vec::from_iter(cached.iter().map(|&level| {
        let (_, place) = game.placed_with(ahead(level), TextureOptions::default());
        game.run(10);
        (level, place)
    }));
    let new = Vec::from_iter([3; 24].into_iter().chain([0; 2]).map(|level| (level, game.unplaced(Default::default()))));
    game.run(50);
    for level in [1, 0] {
        uses.iter().filter(|it| it.0 == level).for_each(|it| game.world().move_use(it.1, behind(level)).unwrap());
        game.run(100);
    }
    for &(level, texture) in &new {
        game.world().add_use(place(texture, Bounds::around(ahead(level).min, f32::from(level) / 3.0))).unwrap();
    }
    // One wait for the frames in flight. A second would take three frames more.
    game.run(5);
    assert!(new.iter().all(|&(level, texture)| game.level(texture) <= level));
}

#[test]
fn what_is_visible_displaces_orphans() {
    let mut game = Game::with(size(&[0, 1, 1, 1, 1]), Bytes::mib(500), "temporary_pool = 1");
    for picture in 0..12 {
        let (texture, id) = game.placed_with(ahead(0), Default::default());
        game.run(1);
        assert!(!game.stream_all().unwrap().timed_out);
        assert_eq!(game.level(texture), 0, "picture {picture}");
        game.world().remove_use(id).unwrap();
    }
}

#[test]
fn a_window_with_no_pixels_loses_nothing() {
    let mut game = Game::with(size(&[0, 0, 0]), Bytes::mib(500), "");
    let textures = [(); 3].map(|()| game.placed(ahead(0)));
    for frame in (0..100u8).rev() {
        game.views[0].position[0] = f32::from(frame) * 0.01;
        game.run(1);
    }
    game.views[0].size = [0, 0];
    game.wait(60);
    assert_eq!(game.settled(textures), [0; 3]);
}

#[test]
fn a_texture_whose_two_sizes_do_not_fit_together_still_gives_way() {
    for command in [None, Some("max_resident_mips 11"), Some("budget 3MiB")] {
        let mut game = Game::with(size(&[0, 2]), Bytes::mib(500), "temporary_pool = 1");
        let (giant, id) = game.placed_with(ahead(0), Default::default());
        assert_eq!(game.settled([giant]), [0]);
        match command {
            Some(command) => game.set(command),
            None => {
                game.world().move_use(id, ahead(1)).unwrap();
                let others = [(); 2].map(|()| game.placed(ahead(1)));
                assert_eq!(game.settled(others), [1; 2]);
            }
        }
        assert_eq!(game.settled([giant]), [1], "{command:?}");
    }
}

#[test]
fn the_sharp_bytes_follow_trust_in_feedback_both_ways() {
    let mut game = Game::new();
    let (texture, _) = game.placed_with(ahead(1), options(|options| options.trusts_feedback = true));
    for (trusts_feedback, level) in [(true, TAIL), (false, 1), (true, TAIL)] {
        game.world().set_options(texture, options(|options| options.trusts_feedback = trusts_feedback)).unwrap();
        game.run(20);
        assert_eq!(game.stats().sharp_bytes, size(&[level]));
    }
}

#[test]
fn a_slightly_better_mip_displaces_a_resident_one_in_a_blocking_call_but_not_in_frames() {
    let mut game = Game::with(size(&[0, 1]), Bytes::mib(500), "");
    let resident = game.placed(at(0.0, -1.5));
    assert_eq!(game.settled([resident]), [0]);
    let nearer = game.placed(at(0.0, -1.1));
    assert_eq!(game.settled([resident, nearer]), [0, 1]);
    game.stream_all().unwrap();
    assert_eq!(game.settled([resident, nearer]), [1, 0]);
}
