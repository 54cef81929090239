//! A grid in which every cell that a triangle touches is marked, so that a line through free cells crosses none.

use std::ops::RangeInclusive;

use glam::{IVec3, Vec3};

use crate::scene::Scene;

const MOST_COLUMNS_ACROSS: f32 = 800.0;
const MOST_LAYERS: f32 = 256.0;
/// The cosine of the steepest slope that can be walked.
const LEVEL_ENOUGH: f32 = 0.6;

pub const SOLID: u8 = 1;
pub const FACES_UP: u8 = 2;
pub const FACES_DOWN: u8 = 4;

pub struct Voxels {
    min: Vec3,
    pub cell: Vec3,
    pub size: IVec3,
    /// Column by column, from the bottom up.
    cells: Vec<u8>,
}

impl Voxels {
    /// Cells are wider than `cell` if the region is large, and its top is left out if it is tall.
    pub fn new(scene: &Scene, [min, max]: [Vec3; 2], cell: Vec3) -> Self {
        let width = cell.x.max((max - min).with_y(0.0).max_element() / MOST_COLUMNS_ACROSS);
        let cell = Vec3::new(width, cell.y, width);
        let size = ((max - min) / cell).floor().min(Vec3::new(f32::MAX, MOST_LAYERS, f32::MAX)).as_ivec3() + 1;
        let mut voxels = Self { min, cell, size, cells: vec![0; size.element_product() as usize] };
        for object in &scene.objects {
            let is_double_sided = scene.materials[object.material].is_double_sided;
            for corners in scene.triangles(object) {
                let [a, b, c] = corners.map(|corner| Vec3::from(corner.position));
                let facing = (b - a).cross(c - a).normalize_or_zero();
                let shading: Vec3 = corners.iter().map(|corner| Vec3::from(corner.normal)).sum();
                let kind = match if shading.dot(facing) < 0.0 { -facing.y } else { facing.y } {
                    up if up.abs() < LEVEL_ENOUGH => SOLID,
                    _ if is_double_sided && shading == Vec3::ZERO => SOLID | FACES_UP | FACES_DOWN,
                    up if up > 0.0 => SOLID | FACES_UP,
                    _ => SOLID | FACES_DOWN,
                };
                voxels.mark([a, b, c].map(|corner| (corner - min) / cell), kind);
            }
        }
        voxels
    }

    /// `triangle` is in cells.
    fn mark(&mut self, triangle: [Vec3; 3], kind: u8) {
        let triangle = Polygon::new(triangle);
        for z in triangle.cells(2, self.size.z) {
            let row = triangle.within(2, z);
            for x in row.cells(0, self.size.x) {
                let start = self.column_start(x, z);
                row.within(0, x).cells(1, self.size.y).for_each(|y| self.cells[start + y as usize] |= kind);
            }
        }
    }

    fn column_start(&self, x: i32, z: i32) -> usize {
        ((z * self.size.x + x) * self.size.y) as usize
    }

    pub fn column(&self, x: i32, z: i32) -> &[u8] {
        &self.cells[self.column_start(x, z)..][..self.size.y as usize]
    }

    /// `None` outside the grid.
    pub fn get(&self, at: IVec3) -> Option<u8> {
        (at.cmpge(IVec3::ZERO).all() && at.cmplt(self.size).all()).then(|| self.column(at.x, at.z)[at.y as usize])
    }

    pub fn centre(&self, at: IVec3) -> Vec3 {
        self.min + (at.as_vec3() + 0.5) * self.cell
    }

    /// Whether the box around two points is free, with a cell to spare on each side.
    pub fn is_roomy(&self, a: Vec3, b: Vec3) -> bool {
        let [low, high] = [a.min(b), a.max(b)].map(|point| ((point - self.min) / self.cell).floor().as_ivec3());
        let is_free = |x, z| (low.y..=high.y).all(|y| self.get(IVec3::new(x, y, z)) == Some(0));
        (low.z - 1..=high.z + 1).all(|z| (low.x - 1..=high.x + 1).all(|x| is_free(x, z)))
    }
}

/// What is left of a triangle. Each cut adds a corner at most, but rounding may add more.
#[derive(Clone, Copy, Default)]
struct Polygon {
    corners: [Vec3; 12],
    count: usize,
}

impl Polygon {
    fn new(triangle: [Vec3; 3]) -> Self {
        let mut polygon = Self::default();
        triangle.into_iter().for_each(|corner| polygon.push(corner));
        polygon
    }

    fn push(&mut self, corner: Vec3) {
        self.count = (self.count + 1).min(self.corners.len());
        self.corners[self.count - 1] = corner;
    }

    fn cells(&self, axis: usize, size: i32) -> RangeInclusive<i32> {
        let values = || self.corners[..self.count].iter().map(|corner| corner[axis]);
        let (low, high) = (values().fold(f32::MAX, f32::min), values().fold(f32::MIN, f32::max));
        (low.floor() as i32).max(0)..=(high.floor() as i32).min(size - 1)
    }

    fn within(&self, axis: usize, cell: i32) -> Self {
        self.where_positive(|corner| corner[axis] - cell as f32).where_positive(|it| (cell + 1) as f32 - it[axis])
    }

    fn where_positive(&self, side: impl Fn(Vec3) -> f32) -> Self {
        let mut kept = Self::default();
        for index in 0..self.count {
            let (a, b) = (self.corners[index], self.corners[(index + 1) % self.count]);
            if side(a) >= 0.0 {
                kept.push(a);
            }
            if (side(a) >= 0.0) != (side(b) >= 0.0) {
                kept.push(a.lerp(b, side(a) / (side(a) - side(b))));
            }
        }
        kept
    }
}
