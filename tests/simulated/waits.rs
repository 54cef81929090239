//! Nothing waits for ever, and nothing large or broken keeps the rest waiting.

use std::sync::Arc;
use std::time::Duration;

use mipstream::*;

use crate::game::*;
use crate::ktx::ktx2_file;

/// A KTX2 file that says that it is compressed. A simulation reads only its header.
fn zstandard() -> Source {
    let levels = (0..shape().levels).map(|level| vec![0; shape().level_bytes(Mip(level)).0 as usize]);
    let scheme = Some(ktx2::SupercompressionScheme::Zstandard);
    let bytes = ktx2_file(&shape(), &levels.collect::<Vec<_>>(), scheme).unwrap();
    Source::memory("packed", Arc::<[u8]>::from(bytes))
}

#[test]
fn a_large_load_that_must_succeed_neither_starves_nor_holds_up_tails() {
    let mut game = Game::with(Bytes::mib(200), Bytes::mib(100), "temporary_pool = 1\ndiscard_unused_mips = true");
    let busy = [(); 16].map(|()| game.placed(ahead(2)));
    game.run(50);
    let whole = game.world().add_texture_with(zstandard(), TextureOptions::in_group(GroupId::UI)).unwrap();
    let plain = game.unplaced(TextureOptions::in_group(GroupId::UI));
    game.run(1);
    let tail = game.unplaced(Default::default());
    let mut arrivals = [None; 3];
    for frame in 0..12u8 {
        busy.iter().for_each(|&id| game.world().request_level(id, Some(Mip(1 + frame % 2))).unwrap());
        game.run(1);
        for (arrival, id) in arrivals.iter_mut().zip([whole, plain, tail]) {
            *arrival = arrival.or(game.view(id).map(|_| frame));
        }
    }
    // The two large ones take five and a half frames to read.
    assert!(matches!(arrivals, [Some(..7), Some(..7), Some(..4)]), "{arrivals:?}");
}

#[test]
fn a_level_that_takes_more_to_decode_than_the_temporary_pool_stops_no_other() {
    let mut game = Game::with(Bytes::mib(100), Bytes::mib(500), "temporary_pool = 7\nupload_per_frame = '256KiB'");
    let (packed, plain) = (game.world().add_texture(zstandard()).unwrap(), game.placed(ahead(9)));
    game.run(10);
    game.world().force(packed, Duration::MAX).unwrap();
    game.run(6);
    game.world().request_level(plain, Some(Mip(3))).unwrap();
    game.run(8);
    assert_eq!((game.level(plain), game.report(packed).loading_level), (3, Some(Mip(0))));
}

#[test]
fn a_change_too_large_for_the_temporary_pool_passes_through_a_smaller_size_only_if_both_do_not_fit() {
    for (spare, coarsest) in [(size(&[1]), 1), (size(&[2]), 2)] {
        let mut game =
            Game::with(size(&[0]) + spare, Bytes::mib(500), "temporary_pool = 1\ndiscard_unused_mips = true");
        let texture = game.placed(ahead(1));
        game.run(50);
        for level in [0, 1] {
            game.world().request_level(texture, Some(Mip(level))).unwrap();
            assert_eq!((0..50).map(|_| (game.run(1), game.level(texture)).1).max(), Some(coarsest));
            assert_eq!((game.level(texture), game.report(texture).lack), (level, None));
        }
        assert_eq!((game.stats().reread_bytes > Bytes::ZERO, game.stats().panic_stream_outs), (coarsest == 2, 0));
    }
}
