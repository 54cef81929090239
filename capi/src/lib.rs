//! The C API. `include/mipstream.h` is generated from this crate, so its doc comments use the names that C sees.
//!
//! To keep old programs working, never change a function, or a field's place or meaning. Add a field at the end of its
//! struct, with zero as its default. Structs with neither a `structSize` nor a size argument are frozen.

#![allow(non_snake_case, non_camel_case_types, reason = "the names are C's")]
#![allow(clippy::missing_safety_doc, reason = "the top of the header states the rules for all pointers")]
#![cfg_attr(windows, allow(clippy::missing_const_for_thread_local, reason = "the lint misreads MinGW's"))]

/// cbindgen:ignore
mod gate;
/// cbindgen:ignore
mod handles;
/// cbindgen:ignore
mod marshal;
/// cbindgen:ignore
mod state;
/// cbindgen:ignore
mod vulkan;

// The header follows this order, which the blank lines keep.
mod result;

mod device;

mod workers;

mod streamer;

mod allocator;
mod memory;

mod layout;
mod reads;
mod source;

mod pack;
mod textures;

mod materials;
mod uses;

mod mesh;

mod camera;
mod frame;
mod prestream;
mod table;

mod settings;
mod stats;

mod events;
mod log;
mod reports;
mod trace;
mod zones;

/// The revision of this header. It rises by one with each release that adds to it.
pub const MIPSTREAM_API_VERSION: u32 = 2;

/// The MIPSTREAM_API_VERSION that the library was built with.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetApiVersion() -> u32 {
    MIPSTREAM_API_VERSION
}
