//! The world of every game: a grid of streets, made of textured boxes.

use fastrand::Rng;
use mipstream::{Bounds, Shape, vk};

use crate::vector::{UP, Vector};

/// Along each side of the town.
pub const BLOCKS: i32 = 10;
/// From one crossing to the next.
pub const PITCH: f32 = 48.0;
/// The side of a house and of a tile of ground, and the width of a street.
const LOT: f32 = 12.0;
const STOREY: f32 = 4.0;

/// A box with one texture tiled over its faces.
#[derive(Clone, Copy)]
pub struct Solid {
    pub centre: Vector,
    pub half: Vector,
    pub texture: usize,
    pub metres_per_repeat: f32,
}

impl Solid {
    pub fn bounds(&self) -> Bounds {
        Bounds { min: (self.centre - self.half).0, max: (self.centre + self.half).0 }
    }
}

#[derive(Clone, Default)]
pub struct Town {
    pub textures: Vec<Shape>,
    pub solids: Vec<Solid>,
}

pub fn between(random: &mut Rng, least: f32, most: f32) -> f32 {
    least + (most - least) * random.f32()
}

pub fn crossing([x, z]: [i32; 2]) -> Vector {
    Vector([x as f32, 0.0, z as f32]) * PITCH
}

impl Town {
    /// Houses, ground and props each draw on a set of textures, so a texture shows in a few places far apart.
    pub fn new(random: &mut Rng) -> Self {
        let mut town = Self::default();
        let mut set = |count: usize, sides: &[u32]| {
            let first = town.textures.len();
            (0..count).for_each(|_| _ = town.add_texture(sides[random.usize(..sides.len())], random.u8(..3) == 0));
            first..first + count
        };
        let (walls, grounds, props) =
            (set(700, &[2048, 2048, 4096]), set(60, &[2048, 4096]), set(400, &[512, 1024, 2048]));
        let lots = || -2..=4 * BLOCKS + 2;
        for (x, z) in lots().flat_map(|x| lots().map(move |z| (x, z))) {
            let foot = Vector([x as f32, 0.0, z as f32]) * LOT;
            let (along_x, along_z) = (z % 4 == 0, x % 4 == 0);
            if !along_x && !along_z {
                for storey in 0..random.u8(1..=4) {
                    let (foot, size) = (foot + UP * (STOREY * f32::from(storey)), Vector([LOT, STOREY, LOT]));
                    town.stand(foot, size, random.usize(walls.clone()), between(random, 200.0, 400.0));
                }
                continue;
            }
            town.stand(foot - UP * 0.2, Vector([LOT, 0.2, LOT]), random.usize(grounds.clone()), 400.0);
            for kerb in [-5.0, 5.0].into_iter().filter(|_| along_x != along_z) {
                let along = between(random, -5.0, 5.0);
                let foot = foot + Vector(if along_x { [along, 0.0, kerb] } else { [kerb, 0.0, along] });
                let size = Vector([(); 3].map(|()| between(random, 0.6, 2.0)));
                town.stand(foot, size, random.usize(props.clone()), between(random, 400.0, 800.0));
            }
        }
        town
    }

    fn add_texture(&mut self, side: u32, is_bc1: bool) -> usize {
        let format = if is_bc1 { vk::Format::BC1_RGB_SRGB_BLOCK } else { vk::Format::BC7_SRGB_BLOCK };
        self.textures.push(Shape::new_2d(format, side, side));
        self.textures.len() - 1
    }

    fn stand(&mut self, foot: Vector, size: Vector, texture: usize, texels_per_metre: f32) -> usize {
        let metres_per_repeat = self.textures[texture].extent[0] as f32 / texels_per_metre;
        self.solids.push(Solid { centre: foot + UP * (size.0[1] / 2.0), half: size * 0.5, texture, metres_per_repeat });
        self.solids.len() - 1
    }

    /// Adds a solid with a texture of its own, and gives its index.
    pub fn add_unique(&mut self, foot: Vector, size: [f32; 3], side: u32, texels_per_metre: f32) -> usize {
        let texture = self.add_texture(side, false);
        self.stand(foot, Vector(size), texture, texels_per_metre)
    }
}
