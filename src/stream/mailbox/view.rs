//! A view, as a command carries it.

use crate::{Projection, View};

/// A [`View`] but for its projection and anisotropy, which keeps every command within a cache line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PlainView {
    pub position: [f32; 3],
    pub forward: [f32; 3],
    pub up: [f32; 3],
    pub vertical_fov: f32,
    pub size: [u32; 2],
    pub mip_bias: f32,
    pub boost: f32,
    pub streams: bool,
}

impl From<View> for PlainView {
    fn from(
        View { position, forward, up, vertical_fov, size, mip_bias, boost, streams, projection: _, anisotropy: _ }: View,
    ) -> Self {
        Self { position, forward, up, vertical_fov, size, mip_bias, boost, streams }
    }
}

impl From<PlainView> for View {
    fn from(PlainView { position, forward, up, vertical_fov, size, mip_bias, boost, streams }: PlainView) -> Self {
        let projection = Projection::Perspective;
        Self { position, forward, up, vertical_fov, size, mip_bias, boost, streams, projection, anisotropy: 1.0 }
    }
}
