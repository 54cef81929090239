//! How many mips a texture wants.

use std::time::Duration;

use mipstream::*;

use crate::game::*;

/// What is resident is then exactly what is wanted.
fn game() -> Game {
    Game::with(Bytes::mib(240), Bytes::mib(500), "discard_unused_mips = true")
}

#[test]
fn a_static_use_wants_the_mip_at_which_a_texel_is_a_pixel() {
    let mut game = game();
    let textures = [0, 1, 2, 3, 4, 9].map(|level| game.placed(ahead(level)));
    let around_the_camera = game.placed(Bounds::around([0.0, 0.0, 40.0], 50.0));
    assert_eq!(game.settled(textures), [0, 1, 2, 3, 4, TAIL]);
    assert_eq!(game.level(around_the_camera), 0);
    assert_eq!(game.report(textures[5]).calculated_level, Some(Mip(9)));

    game.views[0].size = [2048, 2048];
    assert_eq!(game.settled([textures[3]]), [2]);
    game.views[0].vertical_fov = 2.0 * 0.25f32.atan();
    assert_eq!(game.settled([textures[3]]), [1]);
}

#[test]
fn a_dynamic_use_attaches_moves_and_detaches() {
    let mut game = game();
    let texture = game.placed(ahead(4));
    let moving = game.world().add_use(place(texture, ahead(3))).unwrap();
    assert_eq!(game.settled([texture]), [3]);
    game.world().move_use(moving, ahead(1)).unwrap();
    assert_eq!((game.settled([texture]), game.report(texture).stream_type), ([1], StreamType::Dynamic));
    game.world().remove_use(moving).unwrap();
    assert_eq!((game.settled([texture]), game.report(texture).stream_type), ([4], StreamType::Static));
}

#[test]
fn what_is_new_before_a_still_camera_does_not_wait_out_a_cycle() {
    let mut game = game();
    game.set("frames_per_update 30");
    let known = game.unplaced(Default::default());
    game.run(35);
    game.world().add_use(place(known, ahead(1))).unwrap();
    game.run(8);
    assert_eq!(game.level(known), 1);
    let new = game.placed(ahead(0));
    game.run(10);
    assert_eq!(game.level(new), 0);
}

#[test]
fn moves_keep_their_order_however_many_come_at_once() {
    let mut game = game();
    let [(first, first_use), (last, last_use)] = [(); 2].map(|()| game.placed_with(ahead(4), Default::default()));
    for (count, level) in [(3, 1), (100, 3), (1024, 2), (10_000, 1), (1025, 3)] {
        let mut moves = vec![(last_use, ahead(0)); count];
        (moves[0], moves[count - 1]) = ((first_use, ahead(level)), (last_use, ahead(level)));
        game.world().move_use(first_use, ahead(4)).and_then(|()| game.world().move_uses(&moves)).unwrap();
        assert_eq!(game.settled([first, last]), [level; 2], "{count} moves");
    }
}

#[test]
fn forcing_loads_all_mips_until_the_timer_expires_or_is_cancelled() {
    let mut game = game();
    let flagged = game.placed_with(ahead(4), options(|options| options.forced = true)).0;
    let [timed, cancelled] = [10, 1000].map(|seconds| {
        let texture = game.placed(ahead(4));
        game.world().force(texture, Duration::from_secs(seconds)).unwrap();
        texture
    });
    assert_eq!(game.settled([flagged, timed, cancelled]), [0, 0, 0]);
    game.wait(10);
    assert_eq!(game.settled([flagged, timed, cancelled]), [0, 4, 0]);
    game.world().force(cancelled, Duration::ZERO).unwrap();
    assert_eq!(game.settled([flagged, cancelled]), [0, 4]);
}

#[test]
fn an_untracked_texture_keeps_all_mips_for_90_seconds_after_it_was_rendered() {
    let mut game = game();
    let texture = game.unplaced(TextureOptions::default());
    assert_eq!((game.settled([texture]), game.report(texture).lack), ([TAIL], Some(Lack::NoNeedReported)));
    game.world().mark_rendered(texture).unwrap();
    game.wait(88);
    assert_eq!((game.settled([texture]), game.report(texture).stream_type), ([0], StreamType::LastRendered));
    game.wait(1);
    assert_eq!(game.settled([texture]), [TAIL]);
}

#[test]
fn an_orphan_is_frozen_without_its_finest_mip_before_last_render_time_applies() {
    let mut game = game();
    let [(near, near_use), (far, far_use)] = [0, 3].map(|level| game.placed_with(ahead(level), Default::default()));
    game.world().mark_rendered(far).unwrap();
    game.set("rendered_time 0");
    game.run(50);
    game.set("rendered_time 90");
    [near_use, far_use].into_iter().for_each(|id| game.world().remove_use(id).unwrap());
    assert_eq!((game.settled([near, far]), game.report(near).stream_type), ([1, 3], StreamType::Orphaned));
    game.wait(5);
    assert_eq!(game.settled([near, far]), [TAIL, 0]);
}

#[test]
fn the_source_that_wants_most_wins() {
    let mut game = game();
    let [decal, twice, heard] = [(); 3].map(|()| game.placed(ahead(4)));
    game.world().mark_rendered(decal).unwrap();
    game.world().add_use(place(twice, ahead(2))).unwrap();
    game.run(10);
    game.world().report_feedback(heard, Mip(1)).unwrap();
    game.run(30);
    assert_eq!([decal, twice, heard].map(|texture| game.level(texture)), [0, 2, 1]);
}

#[test]
fn hidden_uses_are_prefetched_one_mip_short() {
    let mut game = game();
    let [(outside, _), (occluded, occluded_use), (mirrored, mirrored_use)] =
        [behind(1), ahead(1), behind(1)].map(|bounds| game.placed_with(bounds, Default::default()));
    game.world().set_visibility(occluded_use, Visibility::Hidden).unwrap();
    game.world().set_visibility(mirrored_use, Visibility::Visible).unwrap();
    assert_eq!(game.settled([outside, occluded, mirrored]), [2, 2, 1]);
    assert_eq!(game.report(outside).calculated_level, Some(Mip(1)));
    game.set("hidden_scale 0.25");
    assert_eq!(game.settled([outside, occluded, mirrored]), [3, 3, 1]);
}

#[test]
fn a_mesh_gives_its_bounds_and_texel_factor_whatever_its_degenerate_triangles() {
    let depth = ahead(2).min[2];
    let positions = [[0.0, 0.0, depth], [4.0, 0.0, depth], [0.0, 4.0, depth], [f32::NAN; 3], [0.0, 1e-3, depth]];
    let uvs = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.5, 0.5], [0.0, 1e-9]];
    let mut measure = MeshMeasure::new([2.0, 2.0]);
    assert_eq!(measure.texel_factor(), None);
    // A point, a line, a NaN, an index out of range, and a sliver.
    measure.add(&positions, &uvs, [0, 1, 2, 0, 0, 0, 0, 1, 1, 0, 1, 3, 0, 1, 99, 0, 1, 4]);
    assert_eq!(measure.texel_factor(), Some(2.0));
    assert_eq!(measure.bounds(), Some(Bounds { min: positions[0], max: [4.0, 4.0, depth] }));

    let mut game = game();
    let textures = [(); 3].map(|()| game.unplaced(Default::default()));
    let mut uses = [textures[0], textures[1]].map(|texture| measure.to_use(texture).unwrap()).to_vec();
    uses[1].distance_multiplier = 4.0;
    // A coarser LOD, whose UVs are stretched twice as far.
    measure.add(&positions, &uvs.map(|uv| uv.map(|value| value / 2.0)), [0, 1, 2]);
    uses.extend(measure.to_use(textures[2]));
    game.world().show_level(game.world().add_level(uses).unwrap(), true).unwrap();
    assert_eq!(game.settled(textures), [2, 0, 1]);
}

#[test]
fn each_view_counts_with_its_bias_unless_it_is_left_out() {
    let mut game = game();
    let textures = [game.placed(ahead(1)), game.placed(behind(1))];
    let mut rear = camera();
    (rear.forward, rear.mip_bias, game.views[0].mip_bias) = ([0.0, 0.0, 1.0], 1.0, 2.0);
    game.views.push(rear);
    assert_eq!(game.settled([textures[1]]), [2]);
    game.views[1].streams = false;
    assert_eq!(game.settled(textures), [3, 4]);
}

#[test]
fn an_extra_location_prepares_for_a_teleport() {
    let mut game = game();
    let texture = game.placed(Bounds::around([1000.0, 0.0, 0.0], 0.0));
    game.world().add_location([1003.5, 0.0, 0.0], Duration::from_secs(5)).unwrap();
    assert_eq!(game.settled([texture]), [1]);
    game.wait(5);
    assert_eq!(game.settled([texture]), [TAIL]);

    game.world().add_location([1003.5, 0.0, 0.0], Duration::ZERO).unwrap();
    assert_eq!(finest_desired(&mut game, texture), Mip(1));
    assert_eq!(game.settled([texture]), [TAIL]);
}

fn finest_desired(game: &mut Game, texture: TextureId) -> Mip {
    let desired = |_| {
        game.run(1);
        game.report(texture).desired_level.unwrap()
    };
    (0..12).map(desired).min().unwrap()
}

#[test]
fn a_boost_acts_as_if_nearer_or_farther_and_lasts_one_frame() {
    let mut game = game();
    let (texture, id) = game.placed_with(ahead(3), Default::default());
    for (boost, level) in [(4.0, 1), (0.5, 4)] {
        for _ in 0..50 {
            game.world().boost(id, boost).unwrap();
            game.run(1);
        }
        assert_eq!((game.level(texture), game.settled([texture])), (level, [3]));
    }
    game.views[0].boost = 2.0;
    assert_eq!(game.settled([texture]), [2]);
    game.views[0].boost = 8.0;
    game.run(1);
    game.views[0].boost = 1.0;
    assert_eq!(finest_desired(&mut game, texture), Mip(0));
    assert_eq!(game.settled([texture]), [3]);
}

#[test]
fn player_objects_get_the_configured_boost() {
    let mut game = game();
    let texture = game.unplaced(Default::default());
    let mut hands = place(texture, ahead(3));
    hands.player = true;
    game.world().add_use(hands).unwrap();
    assert_eq!(game.settled([texture]), [2]);
    game.set("player_boost 8");
    assert_eq!(game.settled([texture]), [0]);
}

#[test]
fn a_requested_level_replaces_the_calculated_one_until_cleared() {
    let mut game = game();
    let texture = game.placed(ahead(2));
    game.run(50);
    for level in [0, 4] {
        game.world().request_level(texture, Some(Mip(level))).unwrap();
        assert_eq!(game.report(texture).has_requested_level(), level == 4);
        assert_eq!((game.settled([texture]), game.report(texture).has_requested_level()), ([level], true));
    }
    game.world().request_level(texture, None).unwrap();
    assert_eq!(game.settled([texture]), [2]);
}

#[test]
fn limits_and_biases_clamp_the_result_and_say_so() {
    let toml = "max_resident_mips = 11\n[groups.low]\nmax_resident_mips = 9\n[groups.biased]\nlod_bias = 1\n\
                [groups.high]\nmin_resident_mips = 10";
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), toml);
    let group = |name| TextureOptions::in_group(game.world().group(name).unwrap());
    let cases = [
        (0, TextureOptions::default(), 1, Some(Clamp::MaxResidentMips)),
        (0, group("low"), 3, Some(Clamp::MaxResidentMips)),
        (2, group("BIASED"), 3, Some(Clamp::LodBias)),
        (9, group("high"), 2, None),
        (2, options(|options| options.lod_bias = 2), 4, Some(Clamp::LodBias)),
        (3, options(|options| options.lod_bias = -1), 2, None),
        (0, options(|options| options.finest_level = Mip(4)), 4, Some(Clamp::FinestLevel)),
        (0, options(|options| options.finest_level = Mip(9)), TAIL, Some(Clamp::FinestLevel)),
    ];
    let textures = cases.map(|case| game.placed_with(ahead(case.0), case.1).0);
    assert_eq!(game.settled(textures), cases.map(|case| case.2));
    assert_eq!(textures.map(|texture| game.report(texture).lack), cases.map(|case| case.3.map(Lack::Clamped)));

    game.set("min_resident_mips 9");
    game.set_room(Bytes::ZERO);
    assert_eq!(game.settled([textures[0], textures[7]]), [3, 3]);
}

#[test]
fn cinematic_mips_are_used_only_while_forced_and_switched_on() {
    let mut game = game();
    let textures = [(false, true), (true, false), (true, true)].map(|(forced, cinematic)| {
        let options = options(|it| (it.cinematic_mips, it.forced, it.cinematic) = (1, forced, cinematic));
        game.placed_with(ahead(0), options).0
    });
    assert_eq!(game.settled(textures), [1, 1, 0]);
    assert_eq!(game.report(textures[1]).lack, Some(Lack::Clamped(Clamp::Cinematic)));
    game.set("groups.world.cinematic true");
    assert_eq!(game.settled(textures), [1, 0, 0]);
}

#[test]
fn groups_force_scale_and_give_defaults() {
    let mut game = game();
    for command in
        ["lightmap_factor 0.5", "shadowmap_factor 4", "groups.probes.streams false", "groups.probes.priority 3"]
    {
        game.set(command);
    }
    let groups =
        [GroupId::SKYBOX, GroupId::UI, GroupId::LIGHTMAP, GroupId::SHADOWMAP, game.world().group("probes").unwrap()];
    let textures = groups.map(|group| game.placed_in(ahead(3), group));
    let overruled = game.placed_with(ahead(3), options(|it| (it.group, it.streams) = (groups[4], Some(true)))).0;
    assert_eq!((game.settled(textures), game.level(overruled)), ([0, 0, 4, 1, 0], 3));
    let kinds = [textures[0], textures[1]].map(|texture| game.report(texture).stream_type);
    assert_eq!((kinds, game.report(overruled).priority), ([StreamType::Forced, StreamType::NonStreaming], 3));
}

#[test]
fn what_does_not_stream_is_fully_resident_and_counts_against_the_pool() {
    let mut game = Game::with(size(&[0, 0, 0]), Bytes::mib(500), "");
    let streaming = game.placed(ahead(0));
    let probe = game.unplaced(options(|options| options.streams = Some(false)));
    let mut flat = shape();
    flat.levels = 1;
    let flat = game.world().add_texture(Source::imagined("flat", flat)).unwrap();
    assert_eq!(game.settled([streaming, probe, flat]), [0, 0, 0]);
    let _target = game.reserve(bytes(Bytes::mib(2))).unwrap();
    assert_eq!(game.settled([streaming, probe, flat]), [1, 0, 0]);
    assert_eq!(game.stats().non_streaming_bytes, size(&[0]) + Bytes::mib(4 + 2));
}

#[test]
fn with_streaming_off_everything_is_resident() {
    let mut game = game();
    let texture = game.placed(ahead(9));
    game.set("streaming false");
    assert_eq!(game.settled([texture]), [0]);
    game.set("streaming true");
    assert_eq!(game.settled([texture]), [TAIL]);
}

#[test]
fn mips_are_prefetched_along_the_cameras_velocity() {
    let blurry_frames = |prefetch_time: f32| {
        let mut game = Game::with(Bytes::mib(240), Bytes::mib(10), &format!("prefetch_time = {prefetch_time}"));
        let texture = game.placed(Bounds::around([0.0, 0.0, -60.0], 0.0));
        game.run(20);
        let is_blurry = |frame: &u16| {
            game.views[0].position[2] = -0.2 * f32::from(*frame);
            game.run(1);
            f32::from(game.level(texture)) > (60.0 + game.views[0].position[2]).log2().max(0.0)
        };
        (0..298).filter(is_blurry).count()
    };
    assert!(blurry_frames(0.0) > 10);
    assert_eq!(blurry_frames(1.0), 0);
}

#[test]
fn a_boost_ends_even_if_every_frame_is_followed_by_a_blocking_load() {
    let mut game = Game::with(Bytes::mib(240), Bytes::mib(500), "discard_unused_mips = true");
    let texture = game.world().add_texture(Source::imagined("wall", shape())).unwrap();
    let id = game.world().add_use(place(texture, ahead(3))).unwrap();
    game.world().boost(id, 4.0).unwrap();
    let levels = [(); 3].map(|()| {
        game.run(1);
        game.stream_all().unwrap();
        game.level(texture)
    });
    assert_eq!(levels, [1, 3, 3]);
}

#[test]
fn a_large_world_needs_what_a_small_one_does_and_wakes_for_every_change() {
    let outcomes = [0, 70_000].map(|far_uses| {
        let (mut game, mut random) = (Game::with(Bytes::mib(900), Bytes::mib(5000), ""), fastrand::Rng::with_seed(4));
        let (scenery, far) = (game.unplaced(Default::default()), |n| Bounds::around([n as f32, 0.0, 1e6], 1.0));
        game.world()
            .show_level(game.world().add_level((0..far_uses).map(|n| place(scenery, far(n))).collect()).unwrap(), true)
            .unwrap();
        let textures: [_; 200] = std::array::from_fn(|_| {
            game.placed(Bounds::around([200.0, 2.0, 200.0].map(|size| (random.f32() - 0.5) * size), 0.5))
        });
        let mut levels = Vec::new();
        for step in 0..8u8 {
            let texture = textures[usize::from(step)];
            match step {
                1 => game.set("min_resident_mips 5"),
                2 => game.world().force(texture, std::time::Duration::from_secs(3)).unwrap(),
                3 => game.world().set_options(texture, options(|options| options.lod_bias = -4)).unwrap(),
                4 => game.run(300),
                _ => game.views[0].position = [f32::from(step) * 20.0 - 70.0, 0.0, 40.0],
            }
            game.run(30);
            levels.push(textures.map(|texture| game.report(texture).required_level.unwrap().0));
        }
        assert!(levels.windows(2).all(|pair| pair[0] != pair[1]), "each step changes a need");
        levels
    });
    assert_eq!(outcomes[0], outcomes[1]);
}
