//! Reading a trace, and replaying what was read.
#![no_main]

use mipstream::{Hardware, Trace};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    mipstream_fuzz::within_memory_limit(|| {
        if let Ok(trace) = Trace::parse(file) {
            let _ = trace.replay(None, Hardware::default(), |_| {});
        }
    });
});
