//! What measured meshes need of textures of other shapes, of details and palettes, and under anisotropic filtering.

use mipstream::*;

use crate::game::*;
use crate::trace::assert_replays;

/// A rectangle that faces the camera, by its size and the UVs that it spans, in so many cells each way.
type Panel = ([f32; 2], [f32; 2], u32);

/// The panels are centred where a texel factor of 2 needs level 3.
fn measured(panels: &[Panel]) -> MeshMeasure {
    let (mut positions, mut uvs) = (Vec::new(), Vec::new());
    for &(size, span, cells) in panels {
        for cell in 0..cells * cells {
            for [x, y] in [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]] {
                let [s, t] = [cell % cells + x, cell / cells + y].map(|step| step as f32 / cells as f32);
                positions.push([(s - 0.5) * size[0], (t - 0.5) * size[1], ahead(3).min[2]]);
                uvs.push([s * span[0], t * span[1]]);
            }
        }
    }
    let mut measure = MeshMeasure::new([1.0; 2]);
    measure.add(&positions, &uvs, 0..positions.len() as u32);
    measure
}

fn source(width: u32, height: u32) -> Source {
    Source::imagined("texture", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, width, height))
}

fn add(game: &Game, source: Source, panels: &[Panel]) -> TextureId {
    let texture = game.world().add_texture(source).unwrap();
    game.world().add_use(measured(panels).to_use(texture).unwrap()).unwrap();
    texture
}

const WALL: Panel = ([10.0; 2], [5.0; 2], 1);
/// Its texels are square on a texture of 8 to 1.
const TRIM: Panel = ([10.0; 2], [5.0, 40.0], 1);

#[test]
fn each_axis_counts_by_its_own_size_whenever_that_is_known() {
    let mut game = Game::new();
    let wide = add(&game, source(2048, 256), &[TRIM]);
    let tall = add(&game, source(256, 2048), &[([10.0; 2], [40.0, 5.0], 1)]);
    let square = add(&game, source(2048, 2048), &[TRIM]);
    assert_eq!(game.settled([wide, tall, square]), [3, 3, TAIL]);

    game.world().replace_source(wide, source(2048, 2048)).unwrap();
    game.world().replace_source(square, source(2048, 256)).unwrap();
    game.run(50);
    assert_eq!([wide, square].map(|it| game.report(it).calculated_level), [Some(Mip(6)), Some(Mip(3))]);
    assert_eq!(game.level(square), 3);

    // The factor alone, as a program that knows of no stretch takes it.
    let (trim, alone) = (measured(&[TRIM]), game.world().add_texture(source(2048, 256)).unwrap());
    game.world().add_use(Use::new(alone, trim.bounds().unwrap(), trim.texel_factor().unwrap())).unwrap();
    assert_eq!(game.settled([alone]), [3]);
}

#[test]
fn a_blocking_load_knows_of_a_shape_that_comes_in_while_it_runs() {
    let mut game = Game::new();
    game.run(1);
    let wide = add(&game, source(2048, 256), &[TRIM]);
    game.stream_all().unwrap();
    assert_eq!(game.report(wide).loaded_level, Some(Mip(3)));
}

#[test]
fn a_detail_and_a_palette_count_and_a_sliver_does_not() {
    let mut game = Game::new();
    let textures = [
        ([0.5; 2], [0.06; 2], 1),
        ([0.1; 2], [0.012; 2], 60),
        ([8.0, 0.1], [1.0, 0.012], 1),
        ([0.2; 2], [0.0; 2], 1),
        ([10.0, 0.001], [0.0; 2], 1),
    ]
    .map(|detail| add(&game, source(2048, 2048), &[WALL, detail]));
    assert_eq!(game.settled(textures), [1, 1, 1, 0, 3]);

    let palette = add(&game, source(2048, 2048), &[([0.1; 2], [0.0; 2], 1)]);
    assert_eq!(game.settled([palette]), [0]);
    let parts = measured(&[WALL, ([0.5; 2], [0.01; 2], 1)]).parts(16);
    let (fine, plain): (Vec<&MeshPart>, _) = parts.iter().partition(|part| part.texel_factor > 2.1);
    assert!(!plain.is_empty() && matches!(fine[..], [sign] if sign.bounds.max[0] == 0.25), "{parts:?}");
}

#[test]
fn the_need_follows_a_views_anisotropy() {
    let mut game = Game::new();
    let textures = [WALL, ([10.0; 2], [5.0 / 8.0, 5.0], 1)].map(|panel| add(&game, source(2048, 2048), &[panel]));
    for (anisotropy, levels) in [(1.0, [3, 3]), (2.0, [3, 1]), (0.0, [3, 3]), (16.0, [3, 0])] {
        game.views[0].anisotropy = anisotropy;
        game.run(50);
        assert_eq!(textures.map(|it| game.report(it).calculated_level.unwrap().0), levels, "{anisotropy}");
    }
    assert_eq!(game.settled(textures), [3, 0]);

    game.views[0].anisotropy = f32::NAN;
    let views = game.views.clone();
    assert!(matches!(game.frame(&views, FRAME), Err(Error::InvalidInput(_))));
}

#[test]
fn stretch_and_anisotropy_reach_a_replay() {
    assert_replays(|game| {
        game.views[0].anisotropy = 4.0;
        add(game, source(2048, 2048), &[TRIM]);
        let uses = measured(&[TRIM]).to_uses(game.unplaced(Default::default()), 4);
        game.world().show_level(game.world().add_level(uses).unwrap(), true).unwrap();
    });
}

#[test]
fn a_view_that_is_prestreamed_before_any_is_drawn_counts_its_anisotropy() {
    let (mut game, mut view) = (Game::new(), camera());
    (game.views, view.anisotropy) = (Vec::new(), 16.0);
    let texture = add(&game, source(2048, 256), &[([10.0; 2], [5.0; 2], 1)]);
    let ticket = game.world().prestream(Prestream::View(view), std::time::Duration::from_secs(9)).unwrap();
    while ticket.status() == TicketStatus::Pending {
        game.run(1);
    }
    assert_eq!((ticket.status(), game.report(texture).loaded_level), (TicketStatus::AllLoaded, Some(Mip(0))));
}
