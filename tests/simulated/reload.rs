//! Replacing a texture's source, and its colour space.

use std::time::Duration;

use mipstream::vk::Format as F;
use mipstream::*;

use crate::game::*;
use crate::trace::assert_replays;

fn source(side: u32) -> Source {
    Source::imagined("new", Shape::new_2d(F::BC7_UNORM_BLOCK, side, side))
}

fn junk() -> Source {
    Source::memory("junk", b"no texture")
}

/// The side and level of each view that the texture gets in the next two seconds.
fn views(game: &mut Game, texture: TextureId) -> Vec<(u32, u8)> {
    let mut views = Vec::new();
    for _ in 0..100 {
        game.run(1);
        let changes = game.changed_views().iter().filter(|change| change.texture == texture);
        views.extend(changes.map(|change| change.view.map(|view| (view.shape.extent[0], view.level.0)).unwrap()));
    }
    views
}

#[test]
fn a_source_of_any_size_shows_in_one_swap_at_the_level_that_its_uses_need() {
    let mut game = Game::new();
    let texture = game.placed(ahead(1));
    assert_eq!(game.settled([texture]), [1]);
    for (side, level) in [(4096, 2), (2048, 1), (2048, 1), (16, 0), (1024, 0)] {
        game.world().replace_source(texture, source(side)).unwrap();
        assert_eq!(views(&mut game, texture), [(side, level)]);
        assert_eq!(game.stats().pool_used_bytes, game.report(texture).bytes);
    }
    assert_eq!((&*game.report(texture).name, game.stats().current_bytes), ("new", size(&[1])));
    game.world().remove_texture(texture).unwrap();
    assert_eq!(game.world().replace_source(texture, source(16)), Err(Error::StaleHandle));
}

#[test]
fn cached_mips_give_way_to_a_replacement_and_wanted_ones_do_not() {
    for (is_cached, first) in [(true, 0), (false, 1)] {
        let mut game = Game::with(size(&[0, 0, 1, 2]), Bytes::mib(500), "");
        let [texture, other] = [game.placed(ahead(0)), game.unplaced(TextureOptions::default())];
        game.world().request_level(other, Some(Mip(0))).unwrap();
        game.stream_all().unwrap();
        game.world().request_level(other, (!is_cached).then_some(Mip(0))).unwrap();
        assert_eq!(game.settled([texture, other]), [0, 0]);
        game.world().replace_source(texture, source(2048)).unwrap();
        let views = views(&mut game, texture);
        assert!(views[0].1 <= 2 * first && views.last() == Some(&(2048, 0)), "{views:?}");
        assert_eq!(game.level(other) > 0, is_cached);
    }
}

#[test]
fn many_replacements_take_turns_in_the_room_that_there_is() {
    let mut game = Game::with(size(&[1; 14]), Bytes::mib(500), "");
    let textures = [(); 12].map(|()| game.placed(ahead(1)));
    assert_eq!(game.settled(textures), [1; 12]);
    textures.iter().for_each(|&texture| game.world().replace_source(texture, source(4096)).unwrap());
    for _ in 0..100 {
        game.run(1);
        assert!(game.views().all(|(_, view)| view.shape.level_extent(view.level)[0] == 1024));
    }
    assert_eq!(game.settled(textures), [2; 12]);
}

#[test]
fn the_last_of_two_replacements_wins_whenever_it_comes() {
    for frames in 0..8 {
        let mut game = Game::with(Bytes::mib(64), Bytes::mib(20), "");
        let texture = game.placed(ahead(1));
        game.run(frames * 2);
        game.world().replace_source(texture, source(4096)).unwrap();
        game.run(frames);
        game.world().replace_source(texture, source(512)).unwrap();
        assert_eq!(views(&mut game, texture).last(), Some(&(512, 0)));
        assert_eq!(game.stats().pool_used_bytes, size(&[2]));
    }
}

#[test]
fn after_a_failed_replacement_the_old_source_streams_on_and_a_failed_texture_can_be_replaced() {
    let mut game = Game::new();
    let (texture, place) = game.placed_with(ahead(2), TextureOptions::default());
    let broken = game.world().add_texture(junk()).unwrap();
    game.run(50);
    game.take_events();
    game.world().replace_source(texture, junk()).unwrap();
    assert_eq!(views(&mut game, texture), []);
    let events = game.take_events();
    assert!(matches!(&events[..], [Event::Failed { name, retry_in: None, .. }] if &**name == "junk"), "{events:?}");
    game.world().move_use(place, ahead(0)).unwrap();
    game.world().replace_source(broken, source(2048)).unwrap();
    assert_eq!(game.settled([texture, broken]), [0, TAIL]);
}

#[test]
fn a_texture_that_cannot_fit_beside_its_old_image_keeps_that() {
    let mut game = Game::with(size(&[0, 1]), Bytes::mib(500), "");
    let texture = game.unplaced(TextureOptions::in_group(GroupId::UI));
    game.run(50);
    game.world().replace_source(texture, source(2048)).unwrap();
    assert_eq!(views(&mut game, texture), []);
    assert!(matches!(game.take_events()[0], Event::Failed { fault: Fault::OutOfMemory(_), .. }));
    game.world().replace_source(texture, source(1024)).unwrap();
    assert_eq!(views(&mut game, texture), [(1024, 0)]);
}

#[test]
fn a_ticket_waits_for_the_new_source() {
    let mut game = Game::with(Bytes::mib(64), Bytes::mib(50), "");
    let texture = game.placed(ahead(0));
    game.run(50);
    let folder = tempfile::tempdir().unwrap();
    let (path, shape) = (folder.path().join("late"), Shape::new_2d(F::R8_UNORM, 1, 1));
    let levels = std::slice::from_ref(&(0..1));
    game.world().replace_source(texture, Source::file(&path).with_levels(shape, levels)).unwrap();
    let ticket = game.world().prestream(Prestream::Textures(vec![texture]), Duration::from_secs(9)).unwrap();
    game.run(10);
    assert_eq!(ticket.status(), TicketStatus::Pending);
    std::fs::write(path, [0]).unwrap();
    assert_eq!(views(&mut game, texture), [(1, 0)]);
    assert_eq!(ticket.status(), TicketStatus::AllLoaded);
}

fn in_space(space: ColourSpace) -> TextureOptions {
    options(|options| options.colour_space = space)
}

#[test]
fn a_colour_space_picks_the_form_of_the_format_or_warns_that_there_is_none() {
    use ColourSpace::*;
    let mut game = Game::new();
    for (stored, space, expected, warnings) in [
        (F::BC1_RGBA_UNORM_BLOCK, Srgb, F::BC1_RGBA_SRGB_BLOCK, 0),
        (F::B8G8R8A8_SRGB, Linear, F::B8G8R8A8_UNORM, 0),
        (F::BC7_SRGB_BLOCK, FromSource, F::BC7_SRGB_BLOCK, 0),
        (F::BC5_UNORM_BLOCK, Linear, F::BC5_UNORM_BLOCK, 0),
        (F::BC5_UNORM_BLOCK, Srgb, F::BC5_UNORM_BLOCK, 1),
    ] {
        let source = Source::imagined("texture", Shape::new_2d(stored, 64, 64));
        let texture = game.world().add_texture_with(source, in_space(space)).unwrap();
        game.run(5);
        assert_eq!((game.view(texture).unwrap().shape.format, game.take_events().len()), (expected, warnings));
        game.world().set_options(texture, in_space(FromSource)).unwrap();
        game.run(5);
        assert_eq!(game.view(texture).unwrap().shape.format, stored);
    }
}

#[test]
fn colour_spaces_replay() {
    assert_replays(|game| {
        let textures =
            [ColourSpace::Srgb, ColourSpace::Srgb, ColourSpace::Linear].map(|it| game.unplaced(in_space(it)));
        game.run(5);
        game.world().set_options(textures[1], in_space(ColourSpace::FromSource)).unwrap();
        game.world().set_options(textures[2], in_space(ColourSpace::Srgb)).unwrap();
    });
}

#[test]
fn replacements_replay() {
    assert_replays(|game| {
        let [first, second] = [game.placed(ahead(1)), game.placed(ahead(2))];
        let broken = game.world().add_texture(junk()).unwrap();
        game.world().add_use(place(broken, ahead(0))).unwrap();
        game.run(20);
        for (texture, source) in [(first, source(512)), (first, source(4096)), (second, junk()), (broken, source(256))]
        {
            game.world().replace_source(texture, source).unwrap();
        }
        game.run(20);
        game.world().replace_source(first, source(1024)).unwrap();
    });
}

#[test]
fn described_sources_replay() {
    assert_replays(|game| {
        let mut shape = Shape::new_2d(F::R8_UNORM, 1024, 1024);
        shape.levels = 2;
        let bytes = || Source::memory("pack", vec![0; 2 << 20]);
        let plain = bytes().with_levels(shape, &[1 << 20..2 << 20, 0..1 << 18]);
        let packed = bytes().with_packed_levels(shape, &[0..900, 900..1000], |_, _, texels| Ok(texels.len()));
        for source in [plain, packed] {
            game.world().add_texture_with(source, options(|options| options.forced = true)).unwrap();
        }
    });
}
