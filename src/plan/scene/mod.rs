//! What the caller tells the planner: views, uses and texture options.

pub(super) mod cameras;
pub(super) mod columns;
pub(super) mod index;
pub(super) mod materials;
pub(super) mod mesh;
pub(super) mod motion;
pub(super) mod parts;
pub(super) mod projection;
pub(super) mod sampling;
mod slivers;
pub(super) mod stretch;
pub(super) mod uses;

use projection::Projection;
use serde::{Deserialize, Serialize};
use stretch::{MOST_ANISOTROPY, UvStretch};

use crate::{ColourSpace, Error, MaterialId, Mip, Result, TextureId};

pub(crate) type Vector = [f32; 3];

/// Larger values would overflow when squared.
const LARGEST_VALUE: f32 = 1e15;

pub(crate) fn dot(a: Vector, b: Vector) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn difference(a: Vector, b: Vector) -> Vector {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub(crate) fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

pub(crate) fn length(vector: Vector) -> f32 {
    dot(vector, vector).sqrt()
}

pub(crate) fn center_and_half(bounds: Bounds) -> (Vector, Vector) {
    let Bounds { min, max } = bounds;
    ([0, 1, 2].map(|i| (min[i] + max[i]) / 2.0), [0, 1, 2].map(|i| (max[i] - min[i]) / 2.0))
}

/// Right, up and forward, each of length one.
pub(crate) fn axes(view: &View) -> [Vector; 3] {
    let unit = |vector: Vector| (length(vector) > 1e-15).then(|| vector.map(|value| value / length(vector)));
    let forward = unit(view.forward).unwrap_or([0.0, 0.0, -1.0]);
    // A camera that looks straight up or down has no use for its up vector.
    let ups = [view.up, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]];
    let right = ups.into_iter().find_map(|up| unit(cross(forward, up))).unwrap_or_default();
    [right, cross(right, forward), forward]
}

pub(crate) fn check_point(what: &str, point: Vector) -> Result<()> {
    match point.iter().all(|value| value.abs() < LARGEST_VALUE) {
        true => Ok(()),
        false => Err(Error::invalid(format!("{what} must be finite and within ±1e15, not {point:?}"))),
    }
}

pub(crate) fn check_factor(what: &str, factor: f32) -> Result<()> {
    match factor > 0.0 && factor < LARGEST_VALUE {
        true => Ok(()),
        false => Err(Error::invalid(format!("{what} must be above 0 and finite, not {factor}"))),
    }
}

/// An axis-aligned box in world space.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    /// The corner with the lowest coordinates.
    pub min: [f32; 3],
    /// The corner with the highest coordinates.
    pub max: [f32; 3],
}

impl Bounds {
    /// The box around a sphere.
    pub fn around(center: [f32; 3], radius: f32) -> Self {
        Self { min: center.map(|value| value - radius), max: center.map(|value| value + radius) }
    }

    pub(crate) fn union(self, other: Self) -> Self {
        let min = [0, 1, 2].map(|axis| self.min[axis].min(other.min[axis]));
        Self { min, max: [0, 1, 2].map(|axis| self.max[axis].max(other.max[axis])) }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_point("bounds", self.min)?;
        check_point("bounds", self.max)?;
        match (0..3).all(|axis| self.min[axis] <= self.max[axis]) {
            true => Ok(()),
            false => Err(Error::invalid(format!("bounds must have min ≤ max, not {self:?}"))),
        }
    }
}

/// One place where a texture, or a material of several, is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Use {
    /// The texture. In a use [of a material](Self::of_material), it stands for the material and names no texture.
    pub texture: TextureId,
    /// The box around the triangles that use it.
    pub bounds: Bounds,
    /// The world size of one UV unit. [`MeshMeasure`](crate::MeshMeasure) computes it.
    pub texel_factor: f32,
    /// Scales the texel factor: at 2, each mip is wanted from twice as far.
    pub distance_multiplier: f32,
    /// It belongs to something that moves. Moving a use sets this too.
    pub dynamic: bool,
    /// It belongs to a player, and gets [`Settings::player_boost`](crate::Settings::player_boost).
    pub player: bool,
    /// How the texel factor differs between u and v. Without it, the factor has to be right for the texture's longer
    /// side, and under anisotropic filtering for the axis along which texels are longest.
    #[serde(default)]
    pub uv_stretch: UvStretch,
}

impl Use {
    /// A static use.
    pub fn new(texture: TextureId, bounds: Bounds, texel_factor: f32) -> Self {
        let uv_stretch = UvStretch::default();
        Self { texture, bounds, texel_factor, distance_multiplier: 1.0, dynamic: false, player: false, uv_stretch }
    }

    /// A static use of every texture of a material. `texel_factor` is that of the mesh's own UVs.
    pub fn of_material(material: MaterialId, bounds: Bounds, texel_factor: f32) -> Self {
        Self::new(material.as_owner(), bounds, texel_factor)
    }

    /// The material, if it is a use of one.
    pub fn material(&self) -> Option<MaterialId> {
        self.texture.material()
    }

    pub(crate) fn validate(&self) -> Result<()> {
        self.bounds.validate()?;
        check_factor("a texel factor", self.texel_factor)?;
        check_factor("a distance multiplier", self.distance_multiplier)
    }
}

/// What decides whether a use is visible.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Visibility {
    /// The views' frustums.
    #[default]
    Frustum,
    /// The renderer says that it is visible, even outside them, as in a mirror.
    Visible,
    /// The renderer says that it is occluded.
    Hidden,
}

/// A camera.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct View {
    /// Where it is.
    pub position: [f32; 3],
    /// Where it looks. Any length.
    pub forward: [f32; 3],
    /// Roughly up on the screen. The default is +Y.
    pub up: [f32; 3],
    /// The vertical field of view, in radians. Only [`Projection::Perspective`] uses it.
    pub vertical_fov: f32,
    /// Width and height in pixels.
    pub size: [u32; 2],
    /// Levels added to what it needs. Match your samplers' LOD bias.
    pub mip_bias: f32,
    /// At 2 it acts as if everything were half as far. It lasts for the frame that it is given for.
    pub boost: f32,
    /// When false, it is left out of streaming.
    pub streams: bool,
    /// The volume that it sees.
    #[serde(default)]
    pub projection: Projection,
    /// Your samplers' maximum anisotropy, up to 16. With 1, the default, or 0 they are trilinear. Above that, stretched
    /// UVs and the edges of the screen take finer mips, and the need follows.
    #[serde(default)]
    pub anisotropy: f32,
}

impl View {
    /// A perspective view with +Y up, no bias and no boost.
    pub fn new(position: [f32; 3], forward: [f32; 3], vertical_fov: f32, size: [u32; 2]) -> Self {
        let (up, projection) = ([0.0, 1.0, 0.0], Projection::Perspective);
        Self {
            position,
            forward,
            up,
            vertical_fov,
            size,
            mip_bias: 0.0,
            boost: 1.0,
            streams: true,
            projection,
            anisotropy: 1.0,
        }
    }

    /// An orthographic view that is `height` world units high, has square pixels, and sees all that is in front of
    /// it. If it looks along Y, set its [`up`](Self::up), which is otherwise taken to be along Z.
    pub fn orthographic(position: [f32; 3], forward: [f32; 3], height: f32, size: [u32; 2]) -> Self {
        let width = height * size[0].max(1) as f32 / size[1].max(1) as f32;
        let projection = Projection::Orthographic { width, height, near: 0.0, far: f32::MAX };
        Self { projection, ..Self::new(position, forward, 1.0, size) }
    }

    /// A minimized window has no pixels, and needs nothing.
    pub(crate) fn is_active(&self) -> bool {
        self.streams && !self.size.contains(&0)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !self.is_active() {
            return Ok(());
        }
        check_point("a view's position", self.position)?;
        check_point("a view's up vector", self.up)?;
        check_factor("the length of a view's forward vector", length(self.forward))?;
        check_factor("a view's boost", self.boost)?;
        self.projection.validate(self.vertical_fov)?;
        if !(0.0..=MOST_ANISOTROPY).contains(&self.anisotropy) {
            return Err(Error::invalid(format!("a view's anisotropy must be from 0 to 16, not {}", self.anisotropy)));
        }
        match self.mip_bias.abs() <= 32.0 {
            true => Ok(()),
            false => Err(Error::invalid(format!("a mip bias must be within ±32, not {}", self.mip_bias))),
        }
    }
}

/// One of the groups in [`Settings::groups`](crate::Settings::groups).
///
/// The constants name the built-in groups, and [`World::group`](crate::World::group) finds any by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct GroupId(pub(crate) u8);

impl GroupId {
    /// The default.
    pub const WORLD: Self = Self(0);
    /// Loads early, and goes last in a panic.
    pub const CHARACTER: Self = Self(1);
    /// Loads early, and is kept before all that is merely visible.
    pub const TERRAIN: Self = Self(2);
    /// Scaled by the lightmap factor.
    pub const LIGHTMAP: Self = Self(3);
    /// Scaled by the shadowmap factor.
    pub const SHADOWMAP: Self = Self(4);
    /// Always forced.
    pub const SKYBOX: Self = Self(5);
    /// Never streams.
    pub const UI: Self = Self(6);
    /// Particles and decals.
    pub const EFFECTS: Self = Self(7);

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

/// How one texture streams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TextureOptions {
    /// Its group.
    pub group: GroupId,
    /// `Some(false)` keeps it fully resident. `None` follows the group.
    pub streams: Option<bool>,
    /// Orders it, and is a mip bias when memory is short: 2 aims two levels finer than 0. `None` follows the group.
    pub priority: Option<i8>,
    /// Levels added to what it wants.
    pub lod_bias: i8,
    /// The finest level that it may have.
    pub finest_level: Mip,
    /// It always wants all its mips.
    pub forced: bool,
    /// How many top levels are cinematic: used only while it is forced, and `cinematic` is on here or in its group.
    pub cinematic_mips: u8,
    /// Switches its cinematic mips on.
    pub cinematic: bool,
    /// Every shader that draws it records GPU feedback, so feedback alone says what is visible, and its uses only
    /// prefetch. When false, feedback can only add to what the uses need.
    pub trusts_feedback: bool,
    /// Whether it is sRGB or linear. Changing this loads the texture again, as
    /// [`World::replace_source`](crate::World::replace_source) does.
    #[serde(default)]
    pub colour_space: ColourSpace,
}

impl TextureOptions {
    /// The defaults, in this group.
    pub fn in_group(group: GroupId) -> Self {
        Self { group, ..Self::default() }
    }
}
