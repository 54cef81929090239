//! What the simulated disk and device take time for.

use std::time::Duration;

use mipstream::*;

use crate::game::*;
use crate::trace::assert_replays;

/// The disk takes next to no time.
fn copying_at(copy_bandwidth: Bytes) -> Game {
    let mut hardware = Hardware::default();
    (hardware.bandwidth, hardware.copy_bandwidth) = (Bytes::mib(100_000), copy_bandwidth);
    Game::on(hardware, Bytes::mib(240), "discard_unused_mips = true")
}

/// The seconds until all of them have exactly `level`.
fn time_to_reach(game: &mut Game, textures: &[TextureId], level: u8) -> f64 {
    textures.iter().for_each(|&id| game.world().request_level(id, Some(Mip(level))).unwrap());
    let frames = (1..1000).find(|_| {
        game.run(1);
        textures.iter().all(|&id| game.view(id).is_some_and(|view| view.level.0 == level))
    });
    (FRAME * frames.expect("it gets there")).as_secs_f64()
}

#[test]
fn uploads_and_kept_mips_take_time_by_their_bytes_and_one_after_another() {
    for count in [1, 3] {
        let mut game = copying_at(Bytes::mib(2));
        let textures = Vec::from_iter((0..count).map(|_| game.unplaced(Default::default())));
        time_to_reach(&mut game, &textures, TAIL);
        // Growing uploads 5.33 MiB. Shrinking uploads nothing, and keeps 1.33.
        for (level, mib) in [(0, 16.0 / 3.0), (1, 4.0 / 3.0)] {
            let (taken, least) = (time_to_reach(&mut game, &textures, level), f64::from(count) * mib / 2.0);
            assert!((least..least + 0.3).contains(&taken), "{count} to level {level} took {taken} s");
        }
    }
}

#[test]
fn a_device_that_would_never_finish_is_refused() {
    let mut hardware = Hardware::default();
    hardware.copy_bandwidth = Bytes::ZERO;
    assert!(matches!(Simulation::new(Settings::default(), hardware), Err(Error::InvalidInput(_))));
}

fn pause(game: &mut Game, frames: u32) {
    for _ in 0..frames {
        game.pass_real_time(FRAME).unwrap();
        game.wait(0);
    }
}

#[test]
fn a_paused_game_goes_on_loading_and_its_timers_stand_still() {
    let mut game = Game::with(Bytes::mib(240), Bytes::mib(10), "discard_unused_mips = true");
    let texture = game.placed(ahead(9));
    game.run(10);
    game.world().force(texture, FRAME * 2).unwrap();
    // Its mips take 27 frames to read.
    pause(&mut game, 20);
    assert!(game.level(texture) > 0);
    pause(&mut game, 500);
    assert_eq!((game.level(texture), game.time()), (0, FRAME * 10));
    game.pass_real_time(Duration::MAX).unwrap();
    assert_eq!(game.level(texture), 0);
}

#[test]
fn a_pause_is_replayed() {
    assert_replays(|game| {
        game.run(1);
        let textures = [(); 4].map(|()| game.placed(ahead(0)));
        pause(game, 30);
        assert_eq!(textures.map(|id| game.level(id)), [0; 4]);
        // Without the pause, nothing of them would have been read by now.
        textures.iter().for_each(|&id| game.world().remove_texture(id).unwrap());
    });
}

#[test]
fn a_blocking_call_waits_for_few_copies_to_load_thousands_of_small_textures() {
    let mut hardware = Hardware::default();
    (hardware.bandwidth, hardware.latency) = (Bytes::mib(100_000), Duration::from_micros(1));
    hardware.copy_time = Duration::from_millis(100);
    let (mut game, small) = (Game::on(hardware, Bytes::mib(240), ""), Shape::new_2d(shape().format, 32, 32));
    for _ in 0..4000 {
        game.world().add_texture(Source::imagined("small", small)).unwrap();
    }
    let report = game.stream_all().unwrap();
    assert!(report.textures == 4000 && report.elapsed < 6 * hardware.copy_time, "{report:?}");
}
