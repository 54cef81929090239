//! What a texel factor comes to for a texture that is not square, and under anisotropic filtering.
//!
//! With `gu` and `gv` for the UVs' gradients over a surface, and `a` and `b` for a texture's sides over its longest:
//! - A trilinear sampler goes by the screen axis along which texels pass faster. However the surface is turned, that
//!   rate is at least the root mean square of `a·gu` and `b·gv`.
//! - An anisotropic one goes by the direction in which they pass most slowly, until it has too few taps for the other.

use serde::{Deserialize, Serialize};

/// No sampler has more.
pub(crate) const MOST_ANISOTROPY: f32 = 16.0;
/// Ratios and aspects are kept as logarithms, with this many steps in an octave.
const STEPS: f32 = 8.0;
/// The code for a ratio of one. No ratio is under √½.
const ONE: u32 = 4;
/// The largest code, and the mask of one.
const ENDLESS: u32 = 63;
const CODE_BITS: usize = 6;
/// Rounding errors of this share of a step do not reach the next.
const TOLERANCE: f32 = 0.02;

/// World sizes of a UV unit: those of one triangle, or the largest of many.
#[derive(Clone, Copy, Debug)]
pub(super) struct Factors {
    /// For a square texture and a trilinear sampler.
    pub square: f32,
    /// One over `gu` and over `gv`, and then the longest that a unit of each can look to an anisotropic sampler.
    pub axes: [f32; 4],
}

impl Factors {
    pub fn max(self, other: Self) -> Self {
        Self { square: self.square.max(other.square), axes: std::array::from_fn(|n| self.axes[n].max(other.axes[n])) }
    }

    /// The texel factor that is enough for a texture of this `aspect`, and the stretch that goes with it.
    pub fn pack(self, aspect: Aspect) -> (f32, UvStretch) {
        let code = |n: usize| {
            let steps = ((self.axes[n] / self.square).log2() * STEPS - TOLERANCE).ceil() + ONE as f32;
            (steps as u32).min(ENDLESS) << (CODE_BITS * n)
        };
        let ratios = Ratios::from_bits((0..4).map(code).sum());
        let steps = (ratios.scale(aspect, 1.0).log2() * STEPS).round() as u8;
        (self.square * (f32::from(steps) / STEPS).exp2(), UvStretch(ratios.to_bits() | u32::from(steps) << 24))
    }
}

/// A texture's width over its height, in steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Aspect(i8);

impl Aspect {
    /// Rounded away from square, which never asks for less.
    pub fn of([width, height]: [u32; 2]) -> Self {
        let steps = (width.max(1) as f32 / height.max(1) as f32).log2() * STEPS;
        Self((steps.abs() - TOLERANCE).ceil().copysign(steps) as i8)
    }

    pub(super) fn nearest(ratio: f32) -> Self {
        Self((ratio.log2() * STEPS).round() as i8)
    }

    /// `a` and `b`.
    fn sides(self) -> [f32; 2] {
        [1.0, -1.0].map(|sign| (sign * f32::from(self.0) / STEPS).exp2().min(1.0))
    }
}

/// [`Factors::axes`] over the factor for a square texture, rounded up. It is all zero where they are not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ratios([u8; 3]);

impl Ratios {
    fn from_bits(bits: u32) -> Self {
        let [low, middle, high, _] = bits.to_le_bytes();
        Self([low, middle, high])
    }

    fn to_bits(self) -> u32 {
        u32::from_le_bytes([self.0[0], self.0[1], self.0[2], 0])
    }

    fn get(self, n: usize) -> f32 {
        match self.to_bits() >> (CODE_BITS * n) & ENDLESS {
            ENDLESS => f32::INFINITY,
            code => ((code as f32 - ONE as f32) / STEPS).exp2(),
        }
    }

    /// What the factor for a square texture and a trilinear sampler is to be multiplied by.
    pub fn scale(self, aspect: Aspect, anisotropy: f32) -> f32 {
        if self == Self::default() || aspect == Aspect::default() && anisotropy <= 1.0 {
            return 1.0;
        }
        let [a, b] = aspect.sides();
        let (long, short_squared) = (self.get(usize::from(a < b)), a.min(b).powi(2));
        // The mean square is a blend of that of a square texture, and that of one whose short side is nothing.
        let trilinear = ((1.0 - short_squared) / (2.0 * long * long) + short_squared).sqrt().recip();
        (self.get(2) / a).max(self.get(3) / b).min(anisotropy * trilinear).max(trilinear)
    }
}

/// How a surface's texel factor differs between its two UV axes. [`MeshMeasure`](crate::MeshMeasure) finds it.
///
/// With it, the streamer works out what a use needs of a texture of any shape, at any
/// [anisotropy](crate::View::anisotropy). With the default, it takes the texel factor as it is. It stays right when a
/// mesh is moved, turned or scaled evenly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UvStretch(pub(crate) u32);

impl UvStretch {
    /// What the streamer multiplies the texel factor by, for a texture of this width and height.
    pub fn scale(self, size: [u32; 2], anisotropy: f32) -> f32 {
        self.to_square() * self.ratios().scale(Aspect::of(size), anisotropy)
    }

    /// As one number, to store with a cooked mesh. Its meaning stays the same in later versions.
    pub fn to_bits(self) -> u32 {
        self.0
    }

    /// The stretch that gave these [bits](Self::to_bits). Zero is the default.
    pub fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    pub(crate) fn ratios(self) -> Ratios {
        Ratios::from_bits(self.0)
    }

    /// From the texel factor that it goes with, to that for a square texture.
    pub(crate) fn to_square(self) -> f32 {
        (-((self.0 >> 24) as f32) / STEPS).exp2()
    }
}

impl From<Ratios> for UvStretch {
    fn from(ratios: Ratios) -> Self {
        Self(ratios.to_bits())
    }
}
