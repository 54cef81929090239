//! Public structs, with the fields that they had in traces of version 1. Each newer field is a record of its own.

use serde::{Deserialize, Serialize};

use crate::{ColourSpace, GroupId, Mip, Projection, TextureOptions, View};

/// A [`View`] but for its projection. That also keeps every command within a cache line.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct PlainView {
    position: [f32; 3],
    forward: [f32; 3],
    up: [f32; 3],
    vertical_fov: f32,
    size: [u32; 2],
    mip_bias: f32,
    boost: f32,
    streams: bool,
}

impl From<View> for PlainView {
    fn from(View { position, forward, up, vertical_fov, size, mip_bias, boost, streams, projection: _ }: View) -> Self {
        Self { position, forward, up, vertical_fov, size, mip_bias, boost, streams }
    }
}

impl From<PlainView> for View {
    fn from(PlainView { position, forward, up, vertical_fov, size, mip_bias, boost, streams }: PlainView) -> Self {
        let projection = Projection::Perspective;
        Self { position, forward, up, vertical_fov, size, mip_bias, boost, streams, projection }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "TextureOptions")]
pub(crate) struct PlainOptions {
    group: GroupId,
    streams: Option<bool>,
    priority: Option<i8>,
    lod_bias: i8,
    finest_level: Mip,
    forced: bool,
    cinematic_mips: u8,
    cinematic: bool,
    trusts_feedback: bool,
    #[serde(skip)]
    colour_space: ColourSpace,
}
