//! Recording and replay.

use mipstream::*;

use crate::game::*;
use crate::stats::{play, small_game};

/// Recorded by the first release, with every kind of record in it. It is never regenerated.
const STORED: &[u8] = include_bytes!("../stored/version-1.trace");

fn replay(trace: &Trace, bandwidth: Bytes) -> Simulation {
    let mut hardware = Hardware::default();
    hardware.bandwidth = bandwidth;
    trace.replay(None, hardware, |_| {}).unwrap()
}

/// Records `play` and a second more, and holds a replay to the same stats and views.
pub fn assert_replays(play: impl FnOnce(&mut Game)) {
    let (mut game, file) = (Game::new(), tempfile::NamedTempFile::new().unwrap());
    game.start_recording(file.reopen().unwrap()).unwrap();
    play(&mut game);
    game.run(50);
    game.stop_recording().unwrap();
    let replayed = replay(&Trace::parse(&std::fs::read(file).unwrap()).unwrap(), Bytes::mib(500));
    // A replay has stand-ins for the sources, which take other host memory.
    let mut stats = replayed.stats();
    stats.host_bytes = game.stats().host_bytes;
    assert_eq!(stats, game.stats());
    assert_eq!(Vec::from_iter(replayed.views()), Vec::from_iter(game.views()));
    assert!(game.stats().read_bytes > Bytes::ZERO);
}

#[test]
fn a_replay_on_the_same_hardware_gives_the_same_stats() {
    let (mut game, file) = (small_game(), tempfile::NamedTempFile::new().unwrap());
    game.start_recording(file.reopen().unwrap()).unwrap();
    play(&mut game, 1, |_| {});
    game.run(1);
    game.stop_recording().unwrap();
    let trace = Trace::parse(&std::fs::read(file).unwrap()).unwrap();
    assert_eq!(replay(&trace, Bytes::mib(40)).stats(), game.stats());
}

#[test]
fn a_trace_of_the_first_release_replays_whole() {
    let trace = Trace::parse(STORED).unwrap();
    assert_eq!((trace.frames(), trace.is_cut_short()), (40, false));
    let simulation = replay(&trace, Bytes::mib(500));
    let levels: Vec<_> = simulation.views().map(|(_, view)| view.level.0).collect();
    assert_eq!(levels, [2, 0, 3, 0, 1, 0, 1, 2, 0]);
    assert_eq!(simulation.stats().non_streaming_bytes, Bytes::mib(1));
}

#[test]
fn a_trace_that_is_cut_short_or_damaged_replays_as_far_as_it_goes() {
    let half = Trace::parse(&STORED[..STORED.len() - 501]).unwrap();
    assert!((20..40).contains(&half.frames()));
    assert_eq!(replay(&half, Bytes::mib(500)).stats().frames, half.frames() as u64);

    let (mut random, mut replayed) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..1500 {
        let mut bytes = STORED.to_vec();
        bytes[random.usize(..STORED.len())] = random.u8(..);
        replayed +=
            u32::from(Trace::parse(&bytes).is_ok_and(|trace| match trace.replay(None, Hardware::default(), |_| {}) {
                Err(error @ Error::WorkerPanicked(_)) => panic!("{error}"),
                result => result.is_ok(),
            }));
    }
    assert!(replayed > 500);
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let mut bytes = STORED.to_vec();
    bytes[8] = 7;
    assert!(Trace::parse(&bytes).is_err_and(|error| error.to_string().contains("version 7")));
}

#[test]
fn a_recording_that_cannot_be_written_says_so_and_streaming_goes_on() {
    let mut game = Game::new();
    game.start_recording(std::io::Cursor::new([0; 100])).unwrap();
    let texture = game.placed(ahead(1));
    assert_eq!(game.settled([texture]), [1]);
    assert!(matches!(game.stop_recording(), Err(Error::System(_))));
}

#[test]
fn a_trace_of_the_second_version_replays_whole() {
    let trace = Trace::parse(include_bytes!("../stored/version-2.trace")).unwrap();
    assert_eq!((trace.frames(), trace.is_cut_short()), (60, false));
    let simulation = replay(&trace, Bytes::mib(500));
    let shown: Vec<_> = simulation.views().map(|(_, view)| (view.shape.extent[0], view.level.0)).collect();
    assert_eq!(shown, [(2048, 2), (512, 0), (1024, 4)]);
    assert!(simulation.settings().unwrap().elastic_pool);
}

#[test]
fn a_trace_of_the_third_version_replays_whole() {
    let trace = Trace::parse(include_bytes!("../stored/version-3.trace")).unwrap();
    assert_eq!((trace.frames(), trace.is_cut_short()), (60, false));
    let mut levels = Vec::new();
    let note = |simulation: &Simulation| levels.push(Vec::from_iter(simulation.views().map(|(_, view)| view.level.0)));
    trace.replay(None, Hardware::default(), note).unwrap();
    // Its uses have stretched UVs. They load while the game is paused, then under anisotropic filtering, and the last
    // for a prestreamed view that has that too.
    assert_eq!([&levels[19], &levels[39], &levels[59]], [&[3, 4, TAIL], &[1, 2, TAIL], &[1, 2, 1]]);
}
