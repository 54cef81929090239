//! Cameras, and the path that a flight follows.

use glam::camera::rh::{proj::vulkan, view};
use glam::{Mat3, Mat4, Quat, Vec3};
use mipstream::{Projection, View};
use serde::{Deserialize, Serialize};

/// Straight lines stand in for a spline, this many from one of its points to the next.
const STEPS_IN_A_CURVE: usize = 48;

/// The box that an orthographic camera sees, as glTF gives it: half its width and height, and its depths.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Orthographic {
    pub xmag: f32,
    pub ymag: f32,
    pub znear: f32,
    pub zfar: f32,
}

impl Orthographic {
    /// Half the width and height that show all of the box with square pixels.
    fn fitted(&self, [width, height]: [u32; 2]) -> [f32; 2] {
        let aspect = width as f32 / height as f32;
        let half_height = self.ymag.max(self.xmag / aspect);
        [half_height * aspect, half_height]
    }

    fn is_sound(&self) -> bool {
        self.xmag.max(self.ymag) > 0.0
            && self.znear < self.zfar
            && (self.xmag + self.ymag + self.zfar - self.znear).is_finite()
    }

    fn towards(self, other: Self, share: f32) -> Self {
        let [xmag, ymag, znear, zfar] =
            [(self.xmag, other.xmag), (self.ymag, other.ymag), (self.znear, other.znear), (self.zfar, other.zfar)]
                .map(|(from, to)| from + (to - from) * share);
        Self { xmag, ymag, znear, zfar }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Camera {
    pub position: Vec3,
    pub forward: Vec3,
    pub up: Vec3,
    pub vertical_fov: f32,
    /// It takes the place of the field of view.
    pub orthographic: Option<Orthographic>,
}

impl Camera {
    pub const USUAL_FOV: f32 = 55f32.to_radians();

    pub fn looking_at(position: Vec3, target: Vec3) -> Self {
        let forward = (target - position).normalize_or(Vec3::NEG_Z);
        let up = if forward.y.abs() > 0.9999 { Vec3::NEG_Z } else { Vec3::Y };
        Self { position, forward, up, vertical_fov: Self::USUAL_FOV, orthographic: None }
    }

    pub fn is_sound(&self) -> bool {
        self.position.is_finite()
            && self.forward.cross(self.up).length().is_normal()
            && self.vertical_fov > 0.0
            && self.vertical_fov < std::f32::consts::PI
            && self.orthographic.is_none_or(|lens| lens.is_sound())
    }

    pub fn rotation(&self) -> Quat {
        let right = self.forward.cross(self.up).normalize_or(Vec3::X);
        Quat::from_mat3(&Mat3::from_cols(right, right.cross(self.forward), -self.forward)).normalize()
    }

    /// The camera that is `share` of the way to `other`.
    pub fn towards(&self, other: &Self, share: f32) -> Self {
        let rotation = self.rotation().slerp(other.rotation(), share);
        Self {
            position: self.position.lerp(other.position, share),
            forward: rotation * Vec3::NEG_Z,
            up: rotation * Vec3::Y,
            vertical_fov: self.vertical_fov + (other.vertical_fov - self.vertical_fov) * share,
            orthographic: self.orthographic.map(|lens| lens.towards(other.orthographic.unwrap_or(lens), share)),
        }
    }

    pub fn view(&self, size: [u32; 2]) -> View {
        let mut view = View::new(self.position.into(), self.forward.into(), self.vertical_fov, size);
        view.up = self.up.into();
        if let Some(lens) = self.orthographic {
            let [width, height] = lens.fitted(size).map(|half| 2.0 * half);
            view.projection = Projection::Orthographic { width, height, near: lens.znear, far: lens.zfar };
        }
        view
    }

    pub fn view_projection(&self, [width, height]: [u32; 2], near: f32) -> Mat4 {
        let projection = match self.orthographic.map(|lens| (lens, lens.fitted([width, height]))) {
            // Depth is reversed here too.
            Some((lens, [right, top])) => vulkan::orthographic(-right, right, -top, top, lens.zfar, lens.znear),
            None => vulkan::perspective_infinite_reverse(self.vertical_fov, width as f32 / height as f32, near),
        };
        projection * view::look_to_mat4(self.position, self.forward, self.up)
    }
}

#[derive(Clone, Copy)]
pub struct Key {
    pub seconds: f32,
    pub camera: Camera,
    /// The camera jumps here, instead of moving.
    pub is_cut: bool,
}

/// The camera moves in a straight line from each key to the next. Their times start at 0, and never fall.
#[derive(Clone, Default)]
pub struct Path {
    pub keys: Vec<Key>,
}

impl Path {
    pub fn still(camera: Camera) -> Self {
        Self { keys: [0.0, 20.0].map(|seconds| Key { seconds, camera, is_cut: false }).into() }
    }

    pub fn seconds(&self) -> f32 {
        self.keys.last().map_or(0.0, |key| key.seconds)
    }

    pub fn move_to(&mut self, camera: Camera, seconds: f32) {
        let seconds = self.keys.last().map_or(0.0, |last| last.seconds + seconds);
        self.keys.push(Key { seconds, camera, is_cut: false });
    }

    pub fn cut_to(&mut self, camera: Camera) {
        self.keys.push(Key { seconds: self.seconds(), camera, is_cut: !self.keys.is_empty() });
    }

    /// Cuts to a Catmull-Rom spline through positions and what they look at, passed at even intervals.
    pub fn add_spline(&mut self, points: &[[Vec3; 2]], seconds: f32) {
        let steps = (points.len() - 1) * STEPS_IN_A_CURVE;
        let camera = |step: usize| {
            let (point, t) = (step / STEPS_IN_A_CURVE, (step % STEPS_IN_A_CURVE) as f32 / STEPS_IN_A_CURVE as f32);
            let [position, target] = [0, 1].map(|part| {
                let [a, b, c, d] =
                    [0, 1, 2, 3].map(|n| points[(point + n).saturating_sub(1).min(points.len() - 1)][part]);
                b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
            });
            Camera::looking_at(position, target)
        };
        self.cut_to(camera(0));
        (1..=steps).for_each(|step| self.move_to(camera(step), seconds / steps as f32));
    }

    /// The camera at `progress`, from 0 to 1. The path has a key.
    pub fn camera(&self, progress: f32) -> Camera {
        let now = progress * self.seconds();
        let next = self.keys.partition_point(|key| key.seconds <= now).max(1);
        let from = &self.keys[next - 1];
        match self.keys.get(next) {
            // A camera that holds still does so exactly.
            Some(to) if !to.is_cut && from.camera != to.camera => {
                from.camera.towards(&to.camera, (now - from.seconds) / (to.seconds - from.seconds))
            }
            _ => from.camera,
        }
    }
}
