//! Orthographic views, views from matrices, and a moving origin.

use std::time::Duration;

use mipstream::*;

use crate::game::*;
use crate::trace::assert_replays;

type Matrix = [f32; 16];

const IDENTITY: Matrix = [1., 0., 0., 0., 0., 1., 0., 0., 0., 0., 1., 0., 0., 0., 0., 1.];

/// 3 units across, in which [`place`] needs the middle of level 1.
fn orthographic() -> View {
    View::orthographic([0.0; 3], [0.0, 0.0, -1.0], 3.0, [1024, 1024])
}

fn at(point: [f32; 3]) -> Bounds {
    Bounds::around(point, 0.0)
}

fn apply(matrix: &Matrix, point: [f32; 4]) -> [f32; 4] {
    [0, 1, 2, 3].map(|row| (0..4).map(|column| matrix[4 * column + row] * point[column]).sum())
}

fn product(left: &Matrix, right: &Matrix) -> Matrix {
    std::array::from_fn(|index| apply(left, right.as_chunks().0[index / 4])[index % 4])
}

/// In the plane of two axes.
fn turn([a, b]: [usize; 2], angle: f32) -> Matrix {
    let mut matrix = IDENTITY;
    for (index, value) in
        [(5 * a, angle.cos()), (5 * b, angle.cos()), (4 * a + b, angle.sin()), (4 * b + a, -angle.sin())]
    {
        matrix[index] = value;
    }
    matrix
}

#[test]
fn an_orthographic_view_needs_the_same_at_any_depth_and_sees_its_box() {
    let mut game = Game::new();
    game.views = vec![orthographic()];
    let points = [[0., 0., -0.1], [1.4, -1.4, -9000.], [0., 0., 1.], [2., 0., -5.], [0., 13.5, -5.], [900., 0., -5.]];
    let textures = points.map(|point| game.placed(at(point)));
    assert_eq!(game.settled(textures), [1, 1, 2, 2, 4, TAIL]);
    game.views[0].projection = Projection::Orthographic { width: 1.5, height: 1.5, near: -2.0, far: 0.0 };
    game.run(50);
    assert_eq!([0, 2].map(|index| game.report(textures[index]).required_level), [Some(Mip(1)), Some(Mip(0))]);
}

#[test]
fn an_orthographic_view_that_pans_has_its_mips_when_they_come_on_screen_and_so_has_a_location() {
    let mut game = Game::new();
    game.views = vec![orthographic()];
    let [ahead, elsewhere, nowhere] = [40.0, -300.0, -600.0].map(|x| game.placed(at([x, 0.0, -50.0])));
    let ticket = game.world().prestream(Prestream::Location([-300.0, 0.0, -60.0]), Duration::from_secs(9)).unwrap();
    while game.views[0].position[0] < 40.0 - 1.5 - 1.0 {
        game.views[0].position[0] += 0.5;
        game.run(1);
    }
    assert_eq!([ahead, elsewhere, nowhere].map(|texture| game.level(texture)), [1, 1, TAIL]);
    assert_eq!(ticket.status(), TicketStatus::AllLoaded);
}

/// Of every convention: gives the matrix, and the sign of Z in front of the camera.
fn projection(random: &mut fastrand::Rng, is_orthographic: bool) -> (Matrix, f32) {
    let mut sign = || if random.bool() { 1.0 } else { -1.0 };
    let (ahead, flip) = (sign(), sign());
    let [x, y, shift_x, shift_y] = [1.0 + random.f32(), 1.0 + random.f32(), random.f32() - 0.5, random.f32() - 0.5];
    let matrix = if is_orthographic {
        let [scale, offset] = if random.bool() { [0.1, -0.2] } else { [-0.1, 1.2] };
        [x / 8., 0., 0., 0., 0., flip * y / 8., 0., 0., 0., 0., ahead * scale, 0., shift_x, shift_y, offset, 1.]
    } else {
        let [scale, offset] = random.choice([[1.001, -0.1], [1.0, -0.1], [-0.001, 0.1], [0.0, 0.1]]).unwrap();
        [x, 0., 0., 0., 0., flip * y, 0., 0., shift_x, shift_y, ahead * scale, ahead, 0., 0., offset, 0.]
    };
    (matrix, ahead)
}

#[test]
fn a_view_from_matrices_sees_what_they_put_on_screen_at_the_size_that_they_give_it() {
    let (mut random, mut counts) = (fastrand::Rng::with_seed(1), [0; 2]);
    for case in 0..40 {
        let (is_orthographic, eye) = (case % 2 == 0, [(); 3].map(|()| random.f32() * 100.0));
        let (projection, ahead) = projection(&mut random, is_orthographic);
        let mut view = IDENTITY;
        view[12..15].copy_from_slice(&eye.map(|value| -value));
        view =
            [[0, 2], [1, 2], [0, 1]].iter().fold(view, |view, &axes| product(&turn(axes, random.f32() * 7.0), &view));
        let (both, mut game) = (product(&projection, &view), Game::new());
        let [first, second] = if case % 3 == 0 { [IDENTITY, both] } else { [view, projection] };
        game.views = vec![View::from_matrices(&first, &second, [1024, 512]).unwrap()];

        let points = [(); 60].map(|()| eye.map(|value| value + random.f32() * 24.0 - 12.0));
        let textures = points.map(|point| game.placed(at(point)));
        game.run(10);
        for ([x, y, z], texture) in points.into_iter().zip(textures) {
            let ([across, up, depth, w], report) = (apply(&both, [x, y, z, 1.0]), game.report(texture));
            let depth = if is_orthographic { 2.0 * depth - 1.0 } else { 0.0 };
            let outside = across.abs().max(up.abs()).max(depth.abs()) - w;
            if outside.abs() > 0.01 {
                assert_eq!(report.last_seen.is_some(), outside < 0.0, "case {case}");
                counts[usize::from(outside < 0.0)] += 1;
            }
            if outside < 0.0 {
                assert!(apply(&view, [x, y, z, 1.0])[2] * ahead > 0.0);
                let pixels = (projection[0] * 512.0).max(projection[5].abs() * 256.0) / w;
                let level = (2048.0 / (2.0 * pixels * 1.04)).log2();
                let calculated = report.calculated_level.unwrap().0;
                assert!([level - 0.01, level + 0.01].map(|level| level as u8).contains(&calculated), "case {case}");
            }
        }
    }
    assert!(counts.iter().all(|&count| count > 100), "{counts:?}");
}

#[test]
fn what_is_no_camera_is_refused() {
    let mut flat = IDENTITY;
    flat[5] = 0.0;
    for matrix in [[0.0; 16], [1.0; 16], [f32::NAN; 16], [f32::INFINITY; 16], flat] {
        for size in [[0, 0], [64, 64]] {
            assert!(matches!(View::from_matrices(&IDENTITY, &matrix, size), Err(Error::InvalidInput(_))));
        }
    }
    let (mut game, mut view) = (Game::new(), camera());
    for projection in [
        Projection::OffCentre { left: 1.0, right: 1.0, bottom: -1.0, top: 1.0 },
        Projection::OffCentre { left: -1.0, right: f32::INFINITY, bottom: -1.0, top: 1.0 },
        Projection::Orthographic { width: 0.0, height: 1.0, near: 0.0, far: 1.0 },
        Projection::Orthographic { width: 1.0, height: 1.0, near: f32::NAN, far: 1.0 },
    ] {
        view.projection = projection;
        assert!(matches!(game.frame(&[view], FRAME), Err(Error::InvalidInput(_))));
    }
    assert!(matches!(game.world().shift_origin([f32::NAN; 3]), Err(Error::InvalidInput(_))));
}

#[test]
fn views_and_options_that_were_serialized_without_the_newer_fields_still_load() {
    let mut view = serde_json::to_value(camera()).unwrap();
    let mut options = serde_json::to_value(TextureOptions::default()).unwrap();
    view.as_object_mut().unwrap().remove("projection").unwrap();
    options.as_object_mut().unwrap().remove("colour_space").unwrap();
    assert_eq!(serde_json::from_value::<View>(view).unwrap(), camera());
    assert_eq!(serde_json::from_value::<TextureOptions>(options).unwrap(), TextureOptions::default());
}

/// A flight past loose uses, a shown level and a hidden one, with a location and a ticket. With `shifts`, the origin
/// moves in every third frame. Gives what each frame has wanted and loaded.
fn fly(game: &mut Game, shown_uses: usize, shifts: bool) -> Vec<(Bytes, Bytes, TicketStatus)> {
    let world = game.world().clone();
    let row = |game: &Game, x: f32| -> Vec<_> {
        let texture = || game.unplaced(TextureOptions::default());
        (0..8u8).map(|step| place(texture(), Bounds::around([x, 0.0, -8.0 * f32::from(step)], 0.5))).collect()
    };
    row(game, 1.0).into_iter().for_each(|place| _ = world.add_use(place).unwrap());
    let shown = world.add_level(row(game, -2.0).into_iter().cycle().take(shown_uses).collect()).unwrap();
    world.show_level(shown, true).unwrap();
    game.set("uses_per_frame 1");
    world.add_level([row(game, 3.0), row(game, 200.0), row(game, -200.0)].concat()).unwrap();
    world.add_location([200.0, 0.0, -4.0], Duration::from_secs(9)).unwrap();

    let (mut ticket, mut origin) = (None, 0.0);
    let frame = |frame: u8| {
        if frame == 18 {
            ticket = world.prestream(Prestream::Location([-200.0 - origin, 0.0, -4.0]), Duration::from_secs(9)).ok();
            world.prestream(Prestream::Location([0.0; 3]), FRAME * 9).unwrap().cancel();
        }
        if shifts && frame.is_multiple_of(3) {
            world.shift_origin([512.0, 0.0, 0.0]).unwrap();
            origin += 512.0;
        }
        game.views[0].position = [-origin, 0.0, -0.5 * f32::from(frame)];
        game.run(1);
        let (stats, status) = (game.stats(), ticket.as_ref().map_or(TicketStatus::Pending, Ticket::status));
        (stats.required_bytes, stats.read_bytes, status)
    };
    (0..60).map(frame).collect()
}

#[test]
fn a_shift_of_the_origin_changes_nothing_even_in_the_middle_of_a_scan() {
    for shown_uses in [8, 140_000] {
        let [still, shifted] = [false, true].map(|shifts| fly(&mut Game::new(), shown_uses, shifts));
        assert_eq!(still, shifted);
        assert_eq!(still.last().unwrap().2, TicketStatus::AllLoaded);
    }
}

#[test]
fn shifts_of_the_origin_replay() {
    assert_replays(|game| drop(fly(game, 8, true)));
}

#[test]
fn projections_replay() {
    assert_replays(|game| {
        let mut eye = camera();
        eye.projection = Projection::OffCentre { left: 1.0, right: 2.0, bottom: -0.5, top: 0.5 };
        game.views = vec![orthographic(), camera(), eye];
        [[0.0, 0.0, -900.0], [2.25, 0.0, -1.5]].into_iter().for_each(|point| _ = game.placed(at(point)));
    });
}
