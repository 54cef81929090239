//! Cameras, and the path that a flight follows.

use glam::camera::rh::{proj::vulkan, view};
use glam::{Mat4, Vec3};
use mipstream::{Bounds, View};

#[derive(Clone, Copy)]
pub struct Camera {
    pub position: Vec3,
    pub forward: Vec3,
    pub up: Vec3,
    pub vertical_fov: f32,
}

impl Camera {
    pub fn looking_at(position: Vec3, target: Vec3) -> Self {
        Self {
            position,
            forward: (target - position).normalize_or(Vec3::NEG_Z),
            up: Vec3::Y,
            vertical_fov: 55f32.to_radians(),
        }
    }

    pub fn view(&self, size: [u32; 2]) -> View {
        let mut view = View::new(self.position.into(), self.forward.into(), self.vertical_fov, size);
        view.up = self.up.into();
        view
    }

    pub fn view_projection(&self, [width, height]: [u32; 2], near: f32) -> Mat4 {
        let projection = vulkan::perspective_infinite_reverse(self.vertical_fov, width as f32 / height as f32, near);
        projection * view::look_to_mat4(self.position, self.forward, self.up)
    }
}

/// Positions and what they look at, passed at even intervals. The camera jumps from one leg to the next.
pub struct Leg {
    /// Where on the whole path it ends, from 0 to 1.
    pub until: f32,
    pub keys: Vec<[Vec3; 2]>,
}

#[derive(Default)]
pub struct Path {
    pub legs: Vec<Leg>,
    pub seconds: f32,
}

impl Path {
    /// Circles `bounds`, moves in close, and ends with all of it in view from `front`.
    pub fn around(bounds: Bounds, front: Vec3) -> Self {
        let (min, max) = (Vec3::from(bounds.min), Vec3::from(bounds.max));
        let (center, radius) = ((min + max) / 2.0, min.distance(max) / 2.0);
        let distances = [3.0, 2.8, 2.4, 2.0, 1.6, 1.3, 1.1, 0.95, 1.75];
        let key = |(index, distance): (usize, f32)| {
            let angle =
                front.x.atan2(front.z) + 0.35 + std::f32::consts::TAU * index as f32 / (distances.len() - 1) as f32;
            let direction = Vec3::new(angle.sin(), 0.35 + front.y.max(0.0) * 0.5, angle.cos()).normalize();
            [center + direction * radius * distance, center]
        };
        Self {
            legs: vec![Leg { until: 1.0, keys: distances.into_iter().enumerate().map(key).collect() }],
            seconds: 20.0,
        }
    }

    /// The camera at `progress`, from 0 to 1, on a Catmull-Rom spline through the keys.
    pub fn camera(&self, progress: f32) -> Camera {
        let index = self.legs.iter().position(|leg| progress < leg.until).unwrap_or(self.legs.len() - 1);
        let (start, Leg { until, keys }) =
            (index.checked_sub(1).map_or(0.0, |before| self.legs[before].until), &self.legs[index]);
        let along = ((progress - start) / (until - start)).clamp(0.0, 1.0) * (keys.len() - 1) as f32;
        let (key, t) = (along as usize, along.fract());
        let [position, target] = [0, 1].map(|part| {
            let [a, b, c, d] = [0, 1, 2, 3].map(|step| keys[(key + step).saturating_sub(1).min(keys.len() - 1)][part]);
            b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
        });
        Camera::looking_at(position, target)
    }
}
