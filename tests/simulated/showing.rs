//! Memory goes where it shows: tight uses, and mips that are ranked by their pixels.

use mipstream::*;

use crate::game::*;

type Corners = [[f32; 3]; 3];

/// Strips along -Z beside the camera, each of two triangles, with this many world units for a UV unit.
fn wall(strips: impl Iterator<Item = (f32, f32, f32)>) -> (MeshMeasure, Vec<(Corners, f32)>) {
    let (mut positions, mut uvs, mut triangles) = (Vec::new(), Vec::new(), Vec::new());
    for (from, to, factor) in strips {
        for corners in [[(0.0, from), (3.0, from), (3.0, to)], [(0.0, from), (3.0, to), (0.0, to)]] {
            let points = corners.map(|(y, z): (f32, f32)| [8.0 + z / 2.0, y, -z]);
            positions.extend(points);
            uvs.extend(corners.map(|(y, z)| [y / factor, z * 1.25f32.sqrt() / factor]));
            triangles.push((points, factor));
        }
    }
    let mut measure = MeshMeasure::new([1.0; 2]);
    measure.add(&positions, &uvs, 0..positions.len() as u32);
    (measure, triangles)
}

#[test]
fn every_point_of_a_mesh_is_in_a_part_with_a_factor_that_is_enough_for_it() {
    let mut random = fastrand::Rng::with_seed(3);
    for limit in [0, 1, 2, 7, 64, usize::MAX] {
        let strips = Vec::from_iter(
            (0..20u8).map(|n| (f32::from(n) * 9.0, f32::from(n + 1) * 9.0, f32::from(1u8 << random.u8(..4)))),
        );
        let (measure, triangles) = wall(strips.into_iter());
        let parts = measure.parts(limit);
        assert!((limit.clamp(1, 64)..=limit.max(1)).contains(&parts.len()), "{} of {limit}", parts.len());
        for ([a, b, c], factor) in triangles.iter().cycle().take(2000) {
            let (u, v) = (random.f32(), random.f32());
            let point = [0, 1, 2].map(|i| a[i] + u * (b[i] - a[i]) + u * v * (c[i] - b[i]));
            let holds =
                |it: &MeshPart| (0..3).all(|i| (it.bounds.min[i] - 1e-3..=it.bounds.max[i] + 1e-3).contains(&point[i]));
            assert!(parts.iter().any(|part| holds(part) && part.texel_factor >= factor * 0.999), "{point:?}");
        }
    }
    assert_eq!(wall([(0.0, 1.0, 9.0)].into_iter()).0.parts(64).len(), 1, "dividing a small mesh does not pay");
    assert!(MeshMeasure::new([1.0; 2]).parts(4).is_empty());
}

#[test]
fn a_long_wall_and_a_stretched_patch_ask_for_less_in_parts() {
    for strips in [vec![(-40.0, 200.0, 1.0)], vec![(10.0, 180.0, 1.0), (180.0, 200.0, 16.0)]] {
        let (mut game, measure) = (Game::new(), wall(strips.into_iter()).0);
        let textures = [1, 64].map(|limit| {
            let texture = game.unplaced(Default::default());
            measure.to_uses(texture, limit).into_iter().for_each(|place| _ = game.world().add_use(place).unwrap());
            texture
        });
        let [whole, divided] = game.settled(textures);
        assert!(whole == 0 && divided >= 2, "{whole} and {divided}");
    }
}

#[test]
fn a_wall_that_fills_the_screen_keeps_its_mip_against_a_nearer_speck() {
    let mut game = Game::new();
    let speck = game.placed(Bounds::around([0.0, 0.0, -0.2], 0.002));
    let wall = game.placed(Bounds { min: [-0.3, -0.2, -0.3], max: [0.3, 0.2, -0.3] });
    assert_eq!(game.settled([speck, wall]), [0, 0]);
    game.set_room(size(&[3, 0]));
    assert_eq!(game.settled([speck, wall]), [3, 0]);
}

#[test]
fn priority_stays_a_mip_bias_between_surfaces_that_show_alike() {
    let (mut game, bounds) = (Game::new(), Bounds { min: [-0.2, -0.1, -2.0], max: [0.2, 0.1, -0.3] });
    let textures = [-1, 1].map(|priority| game.placed_with(bounds, options(|it| it.priority = Some(priority))).0);
    for levels in [[2, 0], [3, 1], [4, 2]] {
        game.set_room(size(&levels));
        assert_eq!(game.settled(textures), levels);
    }
}

#[test]
fn counted_feedback_ranks_by_pixels_and_what_is_behind_a_wall_gets_only_what_is_left() {
    let mut game = Game::new();
    let trusting = options(|options| options.trusts_feedback = true);
    let [stray, wall, occluded, behind_the_camera] =
        [ahead(0), ahead(0), ahead(0), behind(0)].map(|bounds| game.placed_with(bounds, trusting).0);
    for levels in [[0, 0, 1, 1], [0, 0, 1, TAIL], [2, 0, TAIL, TAIL]] {
        game.set_room(size(&levels));
        for _ in 0..100 {
            game.world().report_feedback_pixels(stray, &[5, 0, 90_000]).unwrap();
            game.world().report_feedback_pixels(wall, &[400_000, 9]).unwrap();
            game.world().report_feedback_pixels(occluded, &[0; 20]).unwrap();
            game.run(1);
        }
        let loaded = [stray, wall, occluded, behind_the_camera].map(|it| game.report(it).loaded_level.unwrap().0);
        assert_eq!((loaded, game.stats().blur_percent), (levels, 0.0));
    }
}

#[test]
fn of_two_mips_that_plainly_show_the_one_with_fewer_pixels_goes() {
    let mut game = Game::new();
    let textures = [(); 2].map(|()| game.unplaced(Default::default()));
    game.set_room(size(&[0, 1]));
    for (pixels, levels) in [([9000, 900_000], [1, 0]), ([900_000, 9000], [0, 1])] {
        for _ in 0..100 {
            (0..2).for_each(|n| game.world().report_feedback_pixels(textures[n], &[pixels[n]]).unwrap());
            game.run(1);
        }
        assert_eq!(textures.map(|it| game.report(it).loaded_level.unwrap().0), levels);
    }
}
