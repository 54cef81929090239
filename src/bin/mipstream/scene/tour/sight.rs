//! Exact tests of straight lines against a scene's triangles.

use glam::Vec3;

use crate::scene::{Object, Scene};

/// How far along the line the first surface is, from 0 to 1.
pub fn first_hit(scene: &Scene, from: Vec3, to: Vec3) -> Option<f32> {
    let (low, high, line) = (from.min(to), from.max(to), to - from);
    let is_near = |object: &&Object| {
        Vec3::from(object.bounds.min).cmple(high).all() && Vec3::from(object.bounds.max).cmpge(low).all()
    };
    let hit = |[a, b, c]: [Vec3; 3]| {
        let (side, other, offset) = (b - a, c - a, from - a);
        let (across, along) = (line.cross(other), offset.cross(side));
        let [u, v, share] = [offset.dot(across), line.dot(along), other.dot(along)].map(|it| it / side.dot(across));
        // The slack closes the cracks between triangles.
        (u >= -1e-4 && v >= -1e-4 && u + v <= 1.0001 && (0.0..=1.0).contains(&share)).then_some(share)
    };
    let triangles = scene.objects.iter().filter(is_near).flat_map(|object| scene.triangles(object));
    triangles.filter_map(|corners| hit(corners.map(|corner| corner.position.into()))).min_by(f32::total_cmp)
}

pub fn is_clear(scene: &Scene, from: Vec3, to: Vec3) -> bool {
    first_hit(scene, from, to).is_none()
}
