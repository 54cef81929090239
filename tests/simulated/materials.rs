//! A use of a material does what a use of each of its textures would.

use std::time::Duration;

use mipstream::*;

use crate::game::*;
use crate::trace::assert_replays;

fn of_material(material: MaterialId, bounds: Bounds) -> Use {
    Use::of_material(material, bounds, 2.0)
}

/// A quad whose texels are `stretch` times as long as they are wide.
fn stretched(stretch: f32) -> UvStretch {
    let (positions, uvs) = ([[0.0; 3], [stretch, 0.0, 0.0], [0.0, 1.0, 0.0]], [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]);
    let mut mesh = MeshMeasure::new([1.0; 2]);
    mesh.add(&positions, &uvs, 0..3);
    mesh.uv_stretch()
}

#[test]
fn a_material_needs_what_its_textures_would_by_themselves() {
    let play = |seed: u64, by_material: bool| {
        let (mut game, mut random) = (Game::new(), fastrand::Rng::with_seed(seed));
        let world = game.world().clone();
        game.views[0].anisotropy = [1.0, 16.0][random.usize(..2)];
        let mut texture = || {
            let shape = Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 256 << random.u8(..4), 256 << random.u8(..4));
            (world.add_texture(Source::imagined("texture", shape)).unwrap(), [0.5, 1.0, 4.0][random.usize(..3)])
        };
        let sets = Vec::from_iter((0..6).map(|_| [(); 5].map(|()| texture())));
        for set in &sets {
            let bounds = Bounds::around([(); 3].map(|()| random.f32() * 20.0 - 14.0), 1.0);
            let mut places = match by_material {
                true => vec![of_material(world.add_material(set).unwrap(), bounds)],
                false => set.iter().map(|&(texture, scale)| Use::new(texture, bounds, 2.0 / scale)).collect(),
            };
            let stretch = stretched([1.0, 3.0, 0.2][random.usize(..3)]);
            places.iter_mut().for_each(|place| place.uv_stretch = stretch);
            world.add_uses(&places).unwrap();
        }
        game.run(50);
        game.stream_all().unwrap();
        let reports = game.texture_reports().unwrap();
        Vec::from_iter(reports.iter().map(|it| (it.required_level, it.calculated_level, it.uses)))
    };
    for seed in 0..12 {
        let (by_material, alone) = (play(seed, true), play(seed, false));
        assert_eq!(by_material, alone, "seed {seed}");
        assert!(alone.iter().any(|report| report.0 != alone[0].0));
    }
}

#[test]
fn a_material_moves_as_one_and_outlives_or_is_outlived_by_its_parts() {
    assert_replays(|game| {
        game.set("discard_unused_mips true");
        game.set("orphan_time 0");
        let (world, [colour, detail]) = (game.world().clone(), [(); 2].map(|()| game.unplaced(Default::default())));
        let material = world.add_material(&[(colour, 1.0), (detail, 4.0)]).unwrap();
        let wall = world.add_use(of_material(material, ahead(2))).unwrap();
        assert_eq!(game.settled([colour, detail]), [2, 4]);
        world.move_use(wall, ahead(0)).unwrap();
        assert_eq!(game.settled([colour, detail]), [0, 2]);

        // The next texture takes the index, and none of the need.
        world.remove_texture(detail).unwrap();
        let stranger = game.unplaced(Default::default());
        assert_eq!((stranger.index(), game.settled([colour, stranger])), (detail.index(), [0, TAIL]));

        world.remove_material(material).unwrap();
        assert_eq!(world.add_use(of_material(material, ahead(0))), Err(Error::StaleHandle));
        world.add_material(&[(stranger, 1.0)]).unwrap();
        assert_eq!((game.settled([colour, stranger]), game.stats().uses), ([TAIL; 2], 0));
        world.remove_use(wall).unwrap();
    });
}

#[test]
fn a_ticket_for_a_use_covers_its_material() {
    let mut game = Game::new();
    let (world, textures) = (game.world().clone(), [(); 2].map(|()| game.unplaced(Default::default())));
    let material = world.add_material(&textures.map(|texture| (texture, 1.0))).unwrap();
    let level = world.add_level(vec![of_material(material, behind(4))]).unwrap();
    let ticket = world.prestream(Prestream::Uses(Vec::from_iter(level.use_at(0))), Duration::from_secs(9)).unwrap();
    assert_eq!((game.settled(textures), ticket.status()), ([0, 0], TicketStatus::AllLoaded));
}

#[test]
fn a_refused_material_or_bulk_call_changes_nothing() {
    let mut game = Game::new();
    let (world, [texture, gone]) = (game.world().clone(), [(); 2].map(|()| game.unplaced(Default::default())));
    world.remove_texture(gone).unwrap();
    for textures in [&[][..], &[(texture, 1.0); 33], &[(texture, 0.0)], &[(texture, f32::NAN)], &[(gone, 1.0)]] {
        assert!(world.add_material(textures).is_err(), "{textures:?}");
    }
    assert_eq!(world.add_uses(&[place(texture, ahead(0)), place(gone, ahead(0))]), Err(Error::StaleHandle));
    let uses = world.add_uses(&[place(texture, ahead(1)); 3]).unwrap();
    world.remove_uses(&uses[2..]).unwrap();
    assert_eq!([world.remove_uses(&uses), world.remove_uses(&[uses[0]; 2])], [const { Err(Error::StaleHandle) }; 2]);
    assert_eq!((game.settled([texture]), game.stats().uses), ([1], 2));
}
