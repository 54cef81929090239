//! Casts rays through a grid of pixels, and finds the level that a sampler would take at each. It asks the streamer
//! nothing.

use std::ops::Range;

use crate::town::{Solid, Town};
use crate::vector::{UP, Vector};

/// The rays of one camera, across and up.
const GRID: [usize; 2] = [64, 36];
const ANISOTROPY: f32 = 8.0;
const NEAR: f32 = 0.05;

#[derive(Clone, Copy)]
pub struct Camera {
    pub position: Vector,
    pub forward: Vector,
    pub vertical_fov: f32,
    pub size: [u32; 2],
}

#[derive(Clone, Copy)]
pub struct Pixel {
    pub texture: usize,
    /// The level of detail, from 0 up.
    pub lod: f32,
}

impl Pixel {
    /// The weight that trilinear filtering gives to levels finer than `resident`.
    pub fn blur(self, resident: u8) -> f32 {
        (f32::from(resident) - self.lod).clamp(0.0, 1.0)
    }
}

/// What the cameras see in one frame.
pub struct Picture {
    /// All but the sky.
    pub pixels: Vec<Pixel>,
    /// Of each texture, the finest level that any ray meets, even behind something. The streamer is not told what
    /// hides what, so it is not blamed for reading that.
    pub in_view: Vec<u8>,
}

impl Picture {
    pub fn new(town: &Town, cameras: &[Camera], frame: u32) -> Self {
        let mut picture = Self { pixels: Vec::new(), in_view: vec![u8::MAX; town.textures.len()] };
        cameras.iter().for_each(|camera| picture.draw(town, &Rays::new(camera, frame)));
        picture
    }

    fn draw(&mut self, town: &Town, rays: &Rays) {
        let mut nearest = vec![(f32::INFINITY, None); rays.directions.len()];
        for solid in &town.solids {
            let Some([columns, rows]) = rays.around(solid) else { continue };
            let texels_per_metre = town.textures[solid.texture].extent[0] as f32 / solid.metres_per_repeat;
            for ray in rows.flat_map(|row| columns.clone().map(move |column| row * GRID[0] + column)) {
                let Some((depth, axis)) = rays.hit(ray, solid) else { continue };
                let lod = (rays.footprint(ray, axis) * depth * texels_per_metre).log2().max(0.0);
                self.in_view[solid.texture] = self.in_view[solid.texture].min(lod as u8);
                if depth < nearest[ray].0 {
                    nearest[ray] = (depth, Some(Pixel { texture: solid.texture, lod }));
                }
            }
        }
        self.pixels.extend(nearest.into_iter().filter_map(|(_, pixel)| pixel));
    }
}

struct Rays {
    origin: Vector,
    /// Right, up and forward.
    axes: [Vector; 3],
    /// Half the screen, and one pixel, at a depth of one.
    half_screen: [f32; 2],
    pixel: f32,
    /// Where in its cell of the grid each ray lies.
    jitter: [f32; 2],
    /// Each reaches a depth of one.
    directions: Vec<Vector>,
}

impl Rays {
    fn new(camera: &Camera, frame: u32) -> Self {
        let forward = camera.forward.unit();
        let right = forward.cross(UP).unit();
        let up = right.cross(forward);
        let pixel = 2.0 * (camera.vertical_fov / 2.0).tan() / camera.size[1] as f32;
        let half_screen = camera.size.map(|pixels| pixels as f32 * pixel / 2.0);
        // The R2 sequence, so that what lies between one frame's rays meets those of the next.
        let jitter = [0.754_877_7, 0.569_840_3].map(|step: f32| (0.5 + step * frame as f32).fract());
        let offset = |axis: usize, cell: usize| {
            (2.0 * (cell as f32 + jitter[axis]) / GRID[axis] as f32 - 1.0) * half_screen[axis]
        };
        let direction = |ray| forward + right * offset(0, ray % GRID[0]) + up * offset(1, ray / GRID[0]);
        let directions = (0..GRID[0] * GRID[1]).map(direction).collect();
        Self { origin: camera.position, axes: [right, up, forward], half_screen, pixel, jitter, directions }
    }

    /// The columns and rows outside which no ray meets `solid`.
    fn around(&self, solid: &Solid) -> Option<[Range<usize>; 2]> {
        let span = |axis: usize| {
            let (middle, reach) =
                (self.axes[axis].dot(solid.centre - self.origin), self.axes[axis].abs().dot(solid.half));
            (middle - reach, middle + reach)
        };
        let (near, far) = Some(span(2)).filter(|&(_, far)| far > NEAR).map(|(near, far)| (near.max(NEAR), far))?;
        let cells = |axis: usize| {
            let (low, high) = span(axis);
            let first_past = |tangent: f32| {
                let cell = (tangent / self.half_screen[axis] + 1.0) / 2.0 * GRID[axis] as f32 - self.jitter[axis];
                ((cell + 1.0) as usize).min(GRID[axis])
            };
            Some(first_past((low / near).min(low / far))..first_past((high / near).max(high / far)))
                .filter(|cells| !cells.is_empty())
        };
        Some([cells(0)?, cells(1)?])
    }

    /// The depth at which a ray enters `solid`, and the axis of that face's normal.
    fn hit(&self, ray: usize, solid: &Solid) -> Option<(f32, usize)> {
        let (mut entry, mut exit) = ((f32::NEG_INFINITY, 0), f32::INFINITY);
        for axis in 0..3 {
            let per_metre = self.directions[ray].0[axis].recip();
            let middle = (solid.centre.0[axis] - self.origin.0[axis]) * per_metre;
            let reach = solid.half.0[axis] * per_metre.abs();
            if middle - reach > entry.0 {
                entry = (middle - reach, axis);
            }
            exit = exit.min(middle + reach);
        }
        (NEAR..exit).contains(&entry.0).then_some(entry)
    }

    /// The length on a face, at a depth of one, that chooses the level: Vulkan's formula for anisotropic filtering.
    fn footprint(&self, ray: usize, normal: usize) -> f32 {
        let direction = self.directions[ray];
        let step = |along: Vector| {
            let on_face = along - direction * (along.0[normal] / direction.0[normal]);
            on_face.dot(on_face).sqrt() * self.pixel
        };
        let (across, up) = (step(self.axes[0]), step(self.axes[1]));
        across.min(up).max(across.max(up) / ANISOTROPY)
    }
}
