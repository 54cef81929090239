//! DDS headers, and the conversions of their texels.
#![no_main]

use mipstream_fuzz::{load_texture, within_memory_limit};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"DDS ") {
        within_memory_limit(|| load_texture(file.to_vec()));
    }
});
