//! What the uses of each texture come to in one scan.

use super::frustum::{larger, smaller};

/// Pixels are counted for mips of this side, and for each power of two above it.
pub(crate) const SMALLEST_SIDE: u32 = 128;
pub(crate) const SIDES: usize = 8;

/// Pixels on screen for a UV unit, at the nearest point of a use.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Densities {
    /// In a frustum; in one that is slightly wider; and in one that is wider still.
    pub visible: f32,
    pub at_edge: f32,
    pub near_edge: f32,
    /// At some point of the forecast.
    pub soon: f32,
    /// In any direction, unless it is reported hidden.
    pub unoccluded: f32,
    /// In any direction, of static uses and of dynamic ones.
    pub any: [f32; 2],
}

/// It fills one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(crate) struct Sample {
    /// The highest of any use.
    pub densities: Densities,
    /// For each side of a mip, from the smallest: the pixels that are expected to change without it.
    pub pixels: [f32; SIDES],
}

impl Sample {
    #[inline(always)]
    pub fn raise(&mut self, other: Densities) {
        let own = self.densities;
        self.densities = Densities {
            visible: larger(own.visible, other.visible),
            at_edge: larger(own.at_edge, other.at_edge),
            near_edge: larger(own.near_edge, other.near_edge),
            soon: larger(own.soon, other.soon),
            unoccluded: larger(own.unoccluded, other.unoccluded),
            any: [larger(own.any[0], other.any[0]), larger(own.any[1], other.any[1])],
        };
    }

    /// A surface spans some depth, so a mip comes to show over an octave around the density that first needs it.
    #[inline(always)]
    pub fn add_pixels(&mut self, pixels: f32, density: f32) {
        let octaves = (density / SMALLEST_SIDE as f32).to_bits().cast_signed() as f32 / (1 << 23) as f32 - 127.0;
        for (side, sum) in self.pixels.iter_mut().enumerate() {
            let share = smaller(larger(octaves + 1.5 - side as f32, 0.0), 1.0);
            *sum += pixels * share * share * (3.0 - 2.0 * share);
        }
    }
}

/// By texture index. In a large world most textures have none.
#[derive(Default)]
pub(crate) struct Samples {
    /// Each texture's place in `samples`, counted from 1.
    places: Vec<u32>,
    samples: Vec<Sample>,
    textures: Vec<u32>,
}

impl Samples {
    pub fn reset(&mut self, textures: usize) {
        self.textures.drain(..).for_each(|texture| self.places[texture as usize] = 0);
        self.samples.clear();
        self.places.resize(textures, 0);
    }

    /// `None` for a texture that was added since the scan began.
    #[inline(always)]
    pub fn note(&mut self, texture: u32) -> Option<&mut Sample> {
        let place = self.places.get_mut(texture as usize)?;
        if *place == 0 {
            // Doubling would leave megabytes spare in a large world.
            self.samples.reserve_exact(if self.samples.len() == self.samples.capacity() {
                self.samples.len() / 8 + 64
            } else {
                0
            });
            self.samples.push(Sample::default());
            self.textures.push(texture);
            *place = self.samples.len() as u32;
        }
        self.samples.get_mut(*place as usize - 1)
    }

    pub fn get(&self, texture: usize) -> Option<&Sample> {
        self.samples.get((*self.places.get(texture)? as usize).checked_sub(1)?)
    }

    /// Each with its texture.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &Sample)> {
        self.textures.iter().map(|&texture| texture as usize).zip(&self.samples)
    }
}
