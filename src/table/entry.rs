//! What shaders read of one texture.

/// `MipstreamTexture` in the includes. Users' compiled shaders hold its offsets and its size, so neither may change.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
pub(super) struct Entry {
    pub size: [f32; 2],
    pub resident_level: f32,
    pub min_level: f32,
    pub status: u32,
    pub required_level: f32,
}
