//! KTX2 headers, and the Zstandard, zlib and Basis decoders.
#![no_main]

use mipstream_fuzz::{load_texture, within_memory_limit};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"\xABKTX") {
        within_memory_limit(|| load_texture(file.to_vec()));
    }
});
