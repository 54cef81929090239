//! Points and directions, in metres, with +Y up.

use std::ops::{Add, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Vector(pub [f32; 3]);

pub const UP: Vector = Vector([0.0, 1.0, 0.0]);

impl Vector {
    /// The unit vector that is turned by `yaw` from +X towards +Z, and raised by `pitch`.
    pub fn towards(yaw: f32, pitch: f32) -> Self {
        Self([yaw.cos() * pitch.cos(), pitch.sin(), yaw.sin() * pitch.cos()])
    }

    pub fn yaw(self) -> f32 {
        self.0[2].atan2(self.0[0])
    }

    pub fn dot(self, other: Self) -> f32 {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    pub fn cross(self, Self([x, y, z]): Self) -> Self {
        let [a, b, c] = self.0;
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }

    pub fn unit(self) -> Self {
        self * self.dot(self).sqrt().recip()
    }

    pub fn abs(self) -> Self {
        Self(self.0.map(f32::abs))
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] + x, self.0[1] + y, self.0[2] + z])
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, Self([x, y, z]): Self) -> Self {
        Self([self.0[0] - x, self.0[1] - y, self.0[2] - z])
    }
}

impl Mul<f32> for Vector {
    type Output = Self;

    fn mul(self, factor: f32) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }
}
