//! Turns lines into camera moves: where the camera looks on the way, and how long each step takes.

use glam::Vec3;

use crate::scene::{Camera, Path};

const RADIANS_A_SECOND: f32 = 1.0;
/// In eye heights.
const WALKED_IN_A_SECOND: f32 = 1.8;
const LOOK_AHEAD: f32 = 3.0;
const TURNING_DISTANCE: f32 = 3.0;
const SECONDS_OF_A_GLIDE: f32 = 5.0;
const STEPS_OF_A_GLIDE: usize = 24;

fn ease(share: f32) -> f32 {
    let share = share.clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}

/// How far along the line each point is.
fn distances(line: &[Vec3]) -> Vec<f32> {
    let steps = line.windows(2).map(|pair| pair[0].distance(pair[1]));
    std::iter::once(0.0).chain(steps).scan(0.0, |sum, step| Some(std::mem::replace(sum, *sum + step) + step)).collect()
}

fn step_to(path: &mut Path, camera: Camera, speed: f32) {
    let last = path.keys.last().map_or(camera, |key| key.camera);
    let turn = last.rotation().angle_between(camera.rotation());
    path.move_to(camera, (last.position.distance(camera.position) / speed).max(turn / RADIANS_A_SECOND));
}

/// Walks on from the path's end, looking ahead, and turns into the pose `end` if there is one.
pub fn walk(path: &mut Path, line: &[Vec3], end: Option<Camera>, eye_height: f32) {
    let (start, along) = (path.keys.last().map(|key| key.camera), distances(line));
    let (length, reach) = (along[line.len() - 1], LOOK_AHEAD * eye_height);
    let turning = (TURNING_DISTANCE * eye_height).min(length / 2.0).max(f32::MIN_POSITIVE);
    let at = |distance: f32| line[along.partition_point(|&known| known < distance).min(line.len() - 1)];
    for (&position, &distance) in line.iter().zip(&along) {
        let from = distance.min(length - reach);
        let heading = (at(from + reach) - at(from)) * Vec3::new(1.0, 0.5, 1.0);
        let mut camera = Camera::looking_at(position, position + heading);
        camera.vertical_fov = start.or(end).map_or(camera.vertical_fov, |known| known.vertical_fov);
        let camera = start.map_or(camera, |start| start.towards(&camera, ease(distance / turning)));
        let camera = end.map_or(camera, |end| end.towards(&camera, ease((length - distance) / turning)));
        step_to(path, Camera { position, ..camera }, WALKED_IN_A_SECOND * eye_height);
    }
}

/// Flies along straight lines from the path's end, turning evenly into the pose `end`.
pub fn glide(path: &mut Path, line: &[Vec3], end: Camera) {
    let (start, along) = (path.keys.last().map_or(end, |key| key.camera), distances(line));
    let length = along[line.len() - 1].max(f32::MIN_POSITIVE);
    for (leg, step) in (1..line.len()).flat_map(|leg| (1..=STEPS_OF_A_GLIDE).map(move |step| (leg, step))) {
        let share = step as f32 / STEPS_OF_A_GLIDE as f32;
        let distance = along[leg - 1] + (along[leg] - along[leg - 1]) * share;
        let camera =
            Camera { position: line[leg - 1].lerp(line[leg], share), ..start.towards(&end, ease(distance / length)) };
        step_to(path, camera, (length / SECONDS_OF_A_GLIDE).max(f32::MIN_POSITIVE));
    }
    step_to(path, end, f32::MAX);
}
