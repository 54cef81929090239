//! Console commands, a line each, in a running game.
#![no_main]

use mipstream::{Bytes, Hardware, Settings, Simulation};
use mipstream_fuzz::{build_street, walk, within_memory_limit};

libfuzzer_sys::fuzz_target!(|lines: &[u8]| {
    within_memory_limit(|| {
        let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(4)), Hardware::default()).unwrap();
        build_street(&simulation);
        for line in String::from_utf8_lossy(lines).lines().take(6) {
            let _ = simulation.console(line);
            walk(&mut simulation, 2);
        }
    });
});
