//! The structs that the tool shares with its shaders. A test holds them to the compiled SPIR-V.

use std::ops::Range;

use memoffset::span_of;
use mipstream::vk::ShaderStageFlags;

pub const MAP_SLOTS: usize = 12;

/// `Draw` in `surface.vert`, and then `Draw` in `draw.glsl`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Constants {
    pub view_projection: [f32; 16],
    pub offset: [f32; 3],
    pub padding: f32,
    pub eye: [f32; 3],
    pub fog_density: f32,
    pub forward: [f32; 3],
    pub fades: f32,
    pub assumed: [f32; 3],
}

impl Constants {
    /// The bytes that each stage reads.
    pub fn ranges() -> [(ShaderStageFlags, Range<usize>); 2] {
        [
            (ShaderStageFlags::VERTEX, span_of!(Constants, view_projection..=offset)),
            (ShaderStageFlags::FRAGMENT, span_of!(Constants, eye..=assumed)),
        ]
    }
}

/// `Map` in `draw.glsl`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct MapBlock {
    pub u_row: [f32; 3],
    pub index: u32,
    pub v_row: [f32; 3],
    pub uv_set: f32,
}

/// `Material` in `draw.glsl`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Block {
    pub base_colour: [f32; 4],
    pub emissive: [f32; 3],
    pub alpha_cutoff: f32,
    pub metallic: f32,
    pub roughness: f32,
    pub normal_scale: f32,
    pub padding: f32,
    pub maps: [MapBlock; MAP_SLOTS],
}
