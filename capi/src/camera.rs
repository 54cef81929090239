//! The cameras that a frame streams for.

use std::mem::MaybeUninit;

use mipstream::{Projection, View};

use crate::marshal::{self, choose, growable};
use crate::result::Outcome;
use crate::vulkan::*;

/// Which of a view's fields say what it sees.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamProjection {
    /// verticalFov.
    Perspective = 0,
    /// The four tangents, as for a VR eye.
    OffCenter = 1,
    /// The four fields that start with ortho.
    Orthographic = 2,
    /// viewMatrix and projectionMatrix, which also stand for position, forward and up.
    Matrices = 3,
}

/// A camera.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamView {
    pub struct_size: u32,
    /// In pixels. A view with none, as of a minimized window, needs nothing.
    pub width: u32,
    pub height: u32,
    pub position: [f32; 3],
    /// Where it looks, at any length. The default is -Z.
    pub forward: [f32; 3],
    /// Roughly up on the screen. The default is +Y. Right is forward x up.
    pub up: [f32; 3],
    /// In radians.
    pub vertical_fov: f32,
    /// Levels added to what it needs. Match your samplers' LOD bias.
    pub mip_bias: f32,
    /// At 2 it acts as if everything were half as far. The default is 1.
    pub boost: f32,
    /// When false, it is left out of streaming. The default is true.
    pub streams: VkBool32,
    pub projection: MaybeUninit<MipstreamProjection>,
    /// Where the frustum's edges are at a depth of one: the tangents of OpenXR's angles, so left and bottom are
    /// usually negative.
    pub tan_left: f32,
    pub tan_right: f32,
    pub tan_bottom: f32,
    pub tan_top: f32,
    /// A box around the forward axis, in world units.
    pub ortho_width: f32,
    pub ortho_height: f32,
    /// Where the box begins and ends, forward of the position. The defaults are 0 and no end.
    pub ortho_near: f32,
    pub ortho_far: f32,
    /// From world space to view space, with the translation in elements 12 to 14, as GLM and DirectXMath store it.
    /// The default is the identity, so the product of both matrices can go in projectionMatrix.
    pub view_matrix: [f32; 16],
    /// From there to Vulkan's clip space: of either handedness, and with reversed or infinite depth if you like.
    pub projection_matrix: [f32; 16],
    /// Your samplers' maxAnisotropy, up to 16. The default is 1. Above that, stretched UVs and the edges of the screen
    /// take finer mips, and the need follows.
    pub anisotropy: f32,
}
growable!(MipstreamView ends with anisotropy,
    anisotropy = 1.0,
    forward = [0.0, 0.0, -1.0],
    up = [0.0, 1.0, 0.0],
    boost = 1.0,
    streams = vk::TRUE,
    ortho_far = f32::MAX,
    view_matrix = std::array::from_fn(|index| f32::from(index % 5 == 0)));

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitView(p_view: *mut MipstreamView, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_view, size) }
}

impl MipstreamView {
    pub fn to_view(self) -> Outcome<View> {
        use MipstreamProjection::{Matrices, OffCenter, Orthographic, Perspective};
        let size = [self.width, self.height];
        let streams = self.streams != vk::FALSE;
        let mut view = View::new(self.position, self.forward, self.vertical_fov, size);
        view.up = self.up;
        match choose(self.projection, &[Perspective, OffCenter, Orthographic, Matrices], "projection")? {
            Perspective => {}
            OffCenter => {
                let Self { tan_left: left, tan_right: right, tan_bottom: bottom, tan_top: top, .. } = self;
                view.projection = Projection::OffCentre { left, right, bottom, top };
            }
            Orthographic => {
                let Self { ortho_width: width, ortho_height: height, ortho_near: near, ortho_far: far, .. } = self;
                view.projection = Projection::Orthographic { width, height, near, far };
            }
            // A minimized window's aspect ratio is not a number, and neither is its matrix.
            Matrices if !streams || size.contains(&0) => {}
            Matrices => view = View::from_matrices(&self.view_matrix, &self.projection_matrix, size)?,
        }
        view.mip_bias = self.mip_bias;
        view.boost = self.boost;
        view.anisotropy = self.anisotropy;
        view.streams = streams;
        Ok(view)
    }
}
