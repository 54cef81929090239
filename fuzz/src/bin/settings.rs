//! Settings that load have to be written back unchanged, and a game has to run on them.
#![no_main]

use mipstream::{Hardware, Settings, Simulation};
use mipstream_fuzz::{build_street, walk, within_memory_limit};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    within_memory_limit(|| {
        let Ok(settings) = Settings::from_toml(file) else { return };
        assert_eq!(Settings::from_toml(settings.to_toml().as_bytes()).as_ref(), Ok(&settings));
        let mut simulation = Simulation::new(settings, Hardware::default()).unwrap();
        build_street(&simulation);
        walk(&mut simulation, 8);
        simulation.stream_all().unwrap();
    });
});
