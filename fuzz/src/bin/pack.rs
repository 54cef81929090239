//! A pack's index, and its chunks.
#![no_main]

use mipstream::{Pack, Source};
use mipstream_fuzz::{load_source, within_memory_limit};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    within_memory_limit(|| {
        let Ok(pack) = Pack::open(Source::memory("fuzzed", file.to_vec())) else { return };
        pack.sources().take(2).for_each(load_source);
    });
});
