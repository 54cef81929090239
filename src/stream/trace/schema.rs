//! What a trace file holds. These types are the format, and no other type's layout or encoding is.
//!
//! Postcard goes by position. So no field is ever added, moved or retyped here, and a variant is added only at the end
//! of its enum, in a new version. What a live struct gains is listed after `without`, and stored in a new record.

use std::time::Duration;

use ash::vk;
use serde::{Deserialize, Serialize};

use super::stored::{Name, Shared, Stored, stored_enum, stored_newtype, stored_struct};
use crate::stream::{backend, mailbox};
use crate::{gpu, handle, pool, source};

pub(super) const MAGIC: &[u8; 8] = b"MIPTRACE";
pub(super) const VERSION: u32 = 3;

stored_enum!(Record for super::Record {
    Settings(toml: String),
    Edit(edit: Edit),
    AddTexture(texture: TextureId, name: Name, options: TextureOptions),
    Spec(spec: Shared<TextureSpec>),
    Opened(texture: TextureId, spec: u32),
    Prestream(what: Prestream, duration: Duration),
    Reserve(reservation: Key, needs: Footprint),
    AwaitReservation,
    StreamAll,
    Pace(pace: Pace),
    // Since version 2.
    CancelPrestream(number: u64),
    Queueing(queueing: Queueing),
    ColourSpace(space: ColourSpace),
    ReplaceSource(texture: TextureId, name: Name),
    // Since version 3.
    RealTime(duration: Duration),
    UvStretches(stretches: Vec<UvStretch>),
});

stored_enum!(Edit for mailbox::Edit {
    View(view: View),
    Frame(elapsed: Duration),
    RemoveTexture(texture: TextureId),
    SetOptions(texture: TextureId, options: TextureOptions),
    Force(texture: TextureId, duration: Duration),
    Request(texture: TextureId, level: Option<Mip>),
    MarkRendered(texture: TextureId),
    Feedback(texture: TextureId, level: Mip),
    AddUse(id: UseId, place: Use),
    MoveUse(id: UseId, bounds: Bounds),
    RemoveUse(id: UseId),
    SetVisibility(id: UseId, visibility: Visibility),
    Boost(id: UseId, boost: f32),
    AddMap(map: LevelId, uses: Vec<Use>),
    ShowMap(map: LevelId, is_shown: bool),
    RemoveMap(map: LevelId),
    AddLocation(position: [f32; 3], duration: Duration),
    Release(reservation: Key),
    // Since version 2.
    Projection(projection: Projection),
    ShiftOrigin(to: [f32; 3]),
    CountedFeedback(texture: TextureId, level: Mip, pixels: [u32; 8]),
    // Since version 3.
    Anisotropy(anisotropy: f32),
    AddMaterial(material: MaterialId, textures: Vec<(TextureId, f32)>),
    RemoveMaterial(material: MaterialId),
});

stored_enum!(Prestream for crate::Prestream {
    Textures(textures: Vec<TextureId>),
    Uses(uses: Vec<UseId>),
    Location(position: [f32; 3]),
    // Since version 3.
    View(view: WholeView),
});

// Handles and units.

stored_struct!(Key for handle::Key { index: u32, generation: u32 });
stored_newtype!(TextureId for crate::TextureId, Key);
stored_newtype!(MaterialId for crate::MaterialId, Key);
stored_newtype!(UseId for crate::UseId, UseKey);
stored_enum!(UseKey for handle::UseKey { Loose(key: Key), InMap(map: Key, index: u32) });
stored_struct!(LevelId for crate::LevelId { key: Key, uses: u32 });
stored_newtype!(GroupId for crate::GroupId, u8);
stored_newtype!(Mip for crate::Mip, u8);
stored_newtype!(Bytes for crate::Bytes, u64);

// The scene.

stored_struct!(Bounds for crate::Bounds { min: [f32; 3], max: [f32; 3] });

// Since version 3, the top bit of the texture's index says that the rest of the key is a material's.
stored_struct!(Use for crate::Use {
    texture: TextureId,
    bounds: Bounds,
    texel_factor: f32,
    distance_multiplier: f32,
    dynamic: bool,
    player: bool,
} without {
    uv_stretch: Default::default(),
});

stored_newtype!(UvStretch for crate::UvStretch, u32);

stored_enum!(Visibility for crate::Visibility { Frustum, Visible, Hidden });

stored_struct!(View for mailbox::PlainView {
    position: [f32; 3],
    forward: [f32; 3],
    up: [f32; 3],
    vertical_fov: f32,
    size: [u32; 2],
    mip_bias: f32,
    boost: f32,
    streams: bool,
});

stored_struct!(WholeView for crate::View {
    position: [f32; 3],
    forward: [f32; 3],
    up: [f32; 3],
    vertical_fov: f32,
    size: [u32; 2],
    mip_bias: f32,
    boost: f32,
    streams: bool,
    projection: Projection,
    anisotropy: f32,
});

stored_enum!(Projection for crate::Projection {
    Perspective,
    OffCentre { left: f32, right: f32, bottom: f32, top: f32 },
    Orthographic { width: f32, height: f32, near: f32, far: f32 },
});

stored_struct!(TextureOptions for crate::TextureOptions {
    group: GroupId,
    streams: Option<bool>,
    priority: Option<i8>,
    lod_bias: i8,
    finest_level: Mip,
    forced: bool,
    cinematic_mips: u8,
    cinematic: bool,
    trusts_feedback: bool,
} without {
    colour_space: crate::ColourSpace::FromSource,
});

stored_enum!(ColourSpace for crate::ColourSpace { FromSource, Srgb, Linear });

// Texture files.

stored_struct!(Header for crate::Header {
    container: Container,
    shape: Shape,
    swizzle: Swizzle,
    supercompression: Option<Supercompression>,
    basis: Option<Basis>,
    levels: Vec<Extent>,
    layer_stride: Option<u64>,
    warning: Option<String>,
} without {
    // Streaming does not depend on it.
    meaning: Default::default(),
});

stored_struct!(Shape for crate::Shape {
    format: Format,
    extent: [u32; 3],
    dimensions: u8,
    is_array: bool,
    layers: u32,
    faces: u32,
    levels: u8,
});

stored_struct!(Basis for source::Basis {
    codec: BasisCodec,
    is_srgb: bool,
    has_alpha: bool,
    descriptor: Extent,
    global_data: Extent,
});

stored_enum!(Container for crate::Container {
    Ktx2,
    Dds,
    DdsDx10,
    Described,
    // Since version 3.
    Pack,
});
stored_enum!(Supercompression for crate::Supercompression { Zstandard, Zlib, Custom });
stored_enum!(BasisCodec for crate::BasisCodec { Etc1s, Uastc });
stored_struct!(Extent for source::Extent { offset: u64, len: u64 });
stored_newtype!(Swizzle for source::Swizzle, [u8; 4]);

// The recording device.

stored_struct!(TextureSpec for backend::TextureSpec { header: Header, target: Target, footprints: Vec<Footprint> });
stored_struct!(Target for source::Target { shape: Shape, swizzle: Swizzle, converted: bool });
stored_struct!(Footprint for pool::Footprint { size: Bytes, alignment: Bytes });
stored_struct!(Pace for super::Pace { frames_in_flight: u8, copy_frames: u8 });
stored_enum!(Queueing for gpu::Queueing { Own, Shared, InOrder });

/// Vulkan's number for it.
#[derive(Serialize, Deserialize)]
pub(super) struct Format(i32);

impl Stored for Format {
    type Live = vk::Format;

    fn store(format: vk::Format) -> Self {
        Self(format.as_raw())
    }

    fn load(self) -> vk::Format {
        vk::Format::from_raw(self.0)
    }
}
