//! Bakes lightmaps: the sun with the houses' shadows, and the sky.

use glam::Vec3;
use image::RgbaImage;

use super::mesh::Quad;
use super::paint::paint;
use crate::colour::linear_to_srgb;

/// As in the surface shader.
const TO_SUN: Vec3 = Vec3::new(-0.52, 0.62, 0.5875);
const SUN: Vec3 = Vec3::new(1.55, 1.25, 0.9);
const SKY: Vec3 = Vec3::new(0.42, 0.47, 0.6);
const BOUNCE: Vec3 = Vec3::new(0.5, 0.41, 0.33);

/// Half the light on `quad`, in sRGB. `boxes` are the corners of what casts shadows.
pub fn bake(quad: Quad, size: [u32; 2], boxes: &[[Vec3; 2]]) -> RgbaImage {
    let (normal, middle) = (quad.normal(), quad.at(glam::Vec2::splat(0.5)));
    let reach = (quad.right + quad.down).length() / 2.0 + 25.0;
    let near: Vec<_> = boxes.iter().filter(|[min, max]| middle.clamp(*min, *max).distance(middle) < reach).collect();
    let rays = [Vec3::X, Vec3::NEG_X, Vec3::Z, Vec3::NEG_Z].map(|spread| (TO_SUN + spread * 0.008).recip());
    paint(size, |uv, _| {
        let point = quad.at(uv) + normal * 0.05;
        let is_lit = |inverse: &&Vec3| {
            !near.iter().any(|[min, max]| {
                let (a, b) = ((*min - point) * **inverse, (*max - point) * **inverse);
                a.min(b).max_element().max(0.0) < a.max(b).min_element()
            })
        };
        let sun = rays.iter().filter(is_lit).count() as f32 / 4.0 * normal.dot(TO_SUN).max(0.0);
        let clearance = match normal.y > 0.5 {
            true => near.iter().map(|[min, max]| point.clamp(*min, *max).distance(point)).fold(f32::MAX, f32::min),
            false => point.y * 0.6 + 0.5,
        };
        let light = BOUNCE.lerp(SKY, normal.y * 0.5 + 0.5) * (0.55 + 0.45 * (clearance / 3.0).min(1.0)) + SUN * sun;
        (light / 2.0).map(|value| f32::from(linear_to_srgb(value)) / 255.0).extend(1.0)
    })
}
