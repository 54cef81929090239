//! Builds the town's meshes from quads.

use glam::{Vec2, Vec3};

use crate::colour::srgb_to_linear;
use crate::scene::Vertex;

/// A parallelogram: its top left corner, and its edges to the right and down.
#[derive(Clone, Copy)]
pub struct Quad {
    pub corner: Vec3,
    pub right: Vec3,
    pub down: Vec3,
}

impl Quad {
    pub fn at(&self, uv: Vec2) -> Vec3 {
        self.corner + self.right * uv.x + self.down * uv.y
    }

    pub fn normal(&self) -> Vec3 {
        self.down.cross(self.right).normalize()
    }

    /// A part of it, lifted off it.
    pub fn part(&self, from: [f32; 2], size: [f32; 2], lift: f32) -> Self {
        Self {
            corner: self.at(from.into()) + self.normal() * lift,
            right: self.right * size[0],
            down: self.down * size[1],
        }
    }
}

#[derive(Default)]
pub struct Mesh {
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
}

impl Mesh {
    /// A grid over `surface`, which gives a position for each UV. The second UV set is the first.
    pub fn grid(&mut self, [columns, rows]: [u32; 2], srgb: Vec3, surface: impl Fn(Vec2) -> Vec3) -> &mut Self {
        let colour = srgb.map(|value| srgb_to_linear((value * 255.0) as u8)).extend(1.0).into();
        let first = self.vertices.len() as u32;
        for index in 0..(columns + 1) * (rows + 1) {
            let uv = Vec2::new(
                (index % (columns + 1)) as f32 / columns as f32,
                (index / (columns + 1)) as f32 / rows as f32,
            );
            let slope = |step: Vec2| surface(uv + step * 0.004) - surface(uv - step * 0.004);
            let normal = slope(Vec2::Y).cross(slope(Vec2::X)).normalize_or(Vec3::Y);
            self.vertices.push(Vertex {
                position: surface(uv).into(),
                normal: normal.into(),
                uvs: [uv.into(); 2],
                colour,
            });
        }
        for corner in (0..columns * rows).map(|cell| first + cell + cell / columns) {
            self.indices.extend([0, columns + 1, 1, 1, columns + 1, columns + 2].map(|step| corner + step));
        }
        self
    }

    pub fn quad(&mut self, quad: Quad, srgb: Vec3) -> &mut Self {
        self.grid([1, 1], srgb, |uv| quad.at(uv))
    }

    /// Turns a profile of (radius, height) pairs, top first, around the vertical through `foot`.
    pub fn lathe(&mut self, foot: Vec3, profile: &[[f32; 2]], srgb: Vec3) -> &mut Self {
        let rows = profile.len() - 1;
        let first = self.vertices.len();
        self.grid([12, rows as u32], srgb, |uv| {
            let row = ((uv.y * rows as f32) as usize).min(rows - 1);
            let point = Vec2::from(profile[row]).lerp(profile[row + 1].into(), uv.y * rows as f32 - row as f32);
            let around = Vec2::from_angle(uv.x * std::f32::consts::TAU) * point.x;
            foot + Vec3::new(around.y, point.y, around.x)
        });
        self.vertices[first..]
            .iter_mut()
            .for_each(|vertex| vertex.uvs[0][1] = 1.0 - (vertex.position[1] - foot.y) / profile[0][1]);
        self
    }
}
