//! Finds a flight through someone's scene that passes through no surface.
//!
//! It visits the scene's cameras, on foot where it can. With fewer than two, it walks through the largest enclosed
//! space. What has no such space is an object, and is circled.

mod floors;
mod pace;
mod sight;
mod voxels;

use std::collections::BTreeMap;

use floors::{Floors, SpotId};
use glam::Vec3;
use sight::{first_hit, is_clear};

use super::{Camera, Path, Scene};

const EYE_HEIGHT: f32 = 1.7;
/// glTF is in metres, but a scene that is taller than this was made in centimetres.
const TALLEST: f32 = 400.0;
const SECONDS_AT_A_CAMERA: f32 = 1.0;
const LONGEST_SECONDS: f32 = 90.0;
/// Of eight directions. A street has more, and the ground beside a statue has fewer.
const WALLS_OF_A_SPACE: usize = 4;

pub fn plan(scene: &Scene) -> Path {
    let cameras: Vec<_> = scene.cameras.iter().flatten().copied().filter(|it| it.orthographic.is_none()).collect();
    let region = region(scene, &cameras);
    let eye_height = eye_height(scene, &cameras, region);
    let floors = (region[1].y - region[0].y > eye_height).then(|| Floors::new(scene, region, eye_height));
    let mut guide = Guide { scene, floors: floors.as_ref(), eye_height, path: Path::default() };
    cameras.iter().for_each(|&camera| guide.visit(camera));
    if cameras.len() < 2 && guide.explore().is_none() {
        guide.circle();
    }
    let mut path = guide.path;
    let hurry = (path.seconds() / LONGEST_SECONDS).max(1.0);
    path.keys.iter_mut().for_each(|key| key.seconds /= hurry);
    path
}

/// The box around the cameras and the objects, but for a ground plane or a sky that dwarfs the rest.
fn region(scene: &Scene, cameras: &[Camera]) -> [Vec3; 2] {
    let mut boxes: Vec<_> = scene.objects.iter().map(|it| [it.bounds.min, it.bounds.max].map(Vec3::from)).collect();
    let width = |[min, max]: &[Vec3; 2]| min.distance(*max);
    let union = |a: [Vec3; 2], b: [Vec3; 2]| [a[0].min(b[0]), a[1].max(b[1])];
    boxes.sort_by(|a, b| width(a).total_cmp(&width(b)));
    let all = boxes.iter().copied().reduce(union).unwrap_or_default();
    let mut kept = boxes.first().copied().unwrap_or_default();
    for (index, next) in boxes.iter().enumerate() {
        if index + 2 >= boxes.len() && width(next) > (8.0 * width(&kept)).max(100.0) {
            let margin = Vec3::splat(width(&kept) / 2.0 + 10.0);
            kept = [(kept[0] - margin.with_y(2.0)).max(all[0]), (kept[1] + margin).min(all[1])];
            break;
        }
        kept = union(kept, *next);
    }
    cameras.iter().map(|camera| [camera.position.clamp(all[0], all[1]); 2]).fold(kept, union)
}

/// Cameras that all stand at about the same height tell the scale, whatever the unit.
fn eye_height(scene: &Scene, cameras: &[Camera], [min, max]: [Vec3; 2]) -> f32 {
    let (tall, usual) = (max.y - min.y, if max.y - min.y > TALLEST { 100.0 * EYE_HEIGHT } else { EYE_HEIGHT });
    let height = |camera: &Camera| Some(first_hit(scene, camera.position, camera.position - Vec3::Y * tall)? * tall);
    let heights: Vec<_> = cameras.iter().map(height).collect::<Option<_>>().unwrap_or_default();
    let (low, high) = (heights.iter().copied().fold(f32::MAX, f32::min), heights.iter().copied().fold(0.0, f32::max));
    let is_plain = heights.len() > 1 && high < 1.5 * low && low > tall / 100.0;
    if is_plain && !(usual / 2.0..usual * 2.0).contains(&low) && high < tall / 2.0 { low } else { usual }
}

struct Guide<'a> {
    scene: &'a Scene,
    floors: Option<&'a Floors>,
    eye_height: f32,
    path: Path,
}

impl Guide<'_> {
    fn position(&self) -> Option<Vec3> {
        self.path.keys.last().map(|key| key.camera.position)
    }

    fn visit(&mut self, camera: Camera) {
        self.go_to(camera);
        self.path.move_to(camera, SECONDS_AT_A_CAMERA);
    }

    fn go_to(&mut self, camera: Camera) {
        let Some(from) = self.position() else { return self.path.cut_to(camera) };
        let (to, on_foot) = (camera.position, self.on_foot(from, camera.position));
        let is_standing =
            |line: &Vec<Vec3>| from.distance(line[1]).max(to.distance(line[line.len() - 2])) < self.eye_height;
        match on_foot {
            Some(line) if is_standing(&line) || !is_clear(self.scene, from, to) => {
                pace::walk(&mut self.path, &line, Some(camera), self.eye_height);
            }
            _ => match self.by_air(from, to) {
                Some(line) => pace::glide(&mut self.path, &line, camera),
                None => self.path.cut_to(camera),
            },
        }
    }

    /// For some of the areas near `point`, a spot in sight of it.
    fn landings(&self, floors: &Floors, point: Vec3) -> BTreeMap<usize, SpotId> {
        let mut spots: Vec<_> = (0..floors.spots.len()).filter(|&spot| floors.spots[spot].room > 0.0).collect();
        spots.sort_by_cached_key(|&spot| floors.eye(spot).distance_squared(point).to_bits());
        let mut landings = BTreeMap::new();
        // The tries thin out with distance.
        for &spot in (0..60usize).map_while(|tries| spots.get(tries * tries * tries / 4 + tries)) {
            if !landings.contains_key(&floors.spots[spot].area) && is_clear(self.scene, point, floors.eye(spot)) {
                landings.insert(floors.spots[spot].area, spot);
            }
        }
        landings
    }

    fn on_foot(&self, from: Vec3, to: Vec3) -> Option<Vec<Vec3>> {
        let floors = self.floors?;
        let (starts, ends) = (self.landings(floors, from), self.landings(floors, to));
        let pairs = starts.iter().filter_map(|(area, &start)| Some((start, *ends.get(area)?)));
        let detour = |&(start, end): &(SpotId, SpotId)| from.distance(floors.eye(start)) + to.distance(floors.eye(end));
        let (start, end) = pairs.min_by(|a, b| detour(a).total_cmp(&detour(b)))?;
        Some([vec![from], floors.line(&floors.ways_from(&[start]).to(end)), vec![to]].concat())
    }

    /// Straight, or over or around what is in the way.
    fn by_air(&self, from: Vec3, to: Vec3) -> Option<Vec<Vec3>> {
        let (span, side) = (from.distance(to), (to - from).cross(Vec3::Y).normalize_or(Vec3::X));
        let shifts = [0.3, 0.6, 1.2].into_iter().flat_map(|share| [Vec3::Y, side, -side].map(|way| way * share * span));
        let detours =
            shifts.flat_map(|by| [vec![from, from.midpoint(to) + by, to], vec![from, from + by, to + by, to]]);
        let is_free = |line: &Vec<Vec3>| line.windows(2).all(|pair| is_clear(self.scene, pair[0], pair[1]));
        std::iter::once(vec![from, to]).chain(detours).find(is_free)
    }

    /// Walks the length of the largest enclosed space, or of the one that the camera is in, and into a side of it.
    fn explore(&mut self) -> Option<()> {
        let floors = self.floors?;
        let sampled =
            (0..floors.spots.len()).filter(|&spot| (floors.spots[spot].cell % 3).with_y(0) == glam::IVec3::ZERO);
        let enclosed: Vec<_> = sampled
            .map(|spot| (spot, floors.walls_around(spot)))
            .filter(|(_, walls)| *walls >= WALLS_OF_A_SPACE)
            .collect();
        let mut worths = BTreeMap::<usize, f32>::new();
        for &(spot, walls) in &enclosed {
            let worth = (walls * walls) as f32 * if floors.is_inside_a_shell(spot) { 0.05 } else { 1.0 };
            *worths.entry(floors.spots[spot].area).or_default() += worth * floors.spots[spot].room.min(0.3);
        }
        let landings = self.position().map(|camera| self.landings(floors, camera)).unwrap_or_default();
        let is_in_sight = worths.keys().any(|area| landings.contains_key(area));
        let areas = worths.iter().filter(|(area, _)| !is_in_sight || landings.contains_key(area));
        let area = *areas.max_by(|a, b| a.1.total_cmp(b.1))?.0;

        let enclosed: Vec<_> = enclosed.into_iter().filter(|&(spot, _)| floors.spots[spot].area == area).collect();
        let most_walls = enclosed.iter().map(|(_, walls)| *walls).max()?;
        let mut goals: Vec<_> = enclosed.iter().filter(|(_, walls)| walls + 1 >= most_walls).map(|it| it.0).collect();
        let most_room = goals.iter().map(|&spot| floors.spots[spot].room).fold(0.0, f32::max);
        goals.retain(|&spot| floors.spots[spot].room >= most_room * 0.4);
        let farthest = |starts: &[SpotId]| {
            let ways = floors.ways_from(starts);
            goals.iter().max_by_key(|&&goal| ways.costs[goal]).map(|&goal| ways.to(goal))
        };
        let start = landings.get(&area).copied().or_else(|| farthest(&goals[..1])?.pop())?;
        let length = farthest(&[start])?;
        if floors.eye(start).distance(floors.eye(*length.last()?)) < self.eye_height && length.len() < 20 {
            return None;
        }
        let branch = farthest(&length).filter(|branch| branch.len() > length.len() / 5);
        let onward = branch.and_then(|branch| Some(floors.ways_from(&[*length.last()?]).to(*branch.last()?)));

        let mut lines: Vec<_> = [Some(length), onward].iter().flatten().map(|way| floors.line(way)).collect();
        match self.position() {
            Some(camera) if landings.contains_key(&area) => lines[0].insert(0, camera),
            _ => self.path.cut_to(Camera::looking_at(lines[0][0], lines[0][(lines[0].len() - 1).min(20)])),
        }
        for line in &lines {
            // A way may end at a wall, so the camera turns to look back.
            let back = Camera::looking_at(*line.last()?, line[line.len().saturating_sub(30)]);
            pace::walk(&mut self.path, line, None, self.eye_height);
            pace::glide(&mut self.path, &[back.position], back);
        }
        Some(())
    }

    /// Circles the scene, moves in close, and ends with all of it in view from the side that most of it faces.
    fn circle(&mut self) {
        let [min, max] = self.scene.bounds().unwrap_or_default();
        let (mut facing, mut area) = (Vec3::ZERO, 0.0);
        for corners in self.scene.objects.iter().flat_map(|object| self.scene.triangles(object)) {
            let [a, b, c] = corners.map(|corner| Vec3::from(corner.position));
            let normal = (b - a).cross(c - a);
            facing += normal;
            area += normal.length();
        }
        let front = if facing.length() > area / 2.0 { facing.normalize_or(Vec3::Z) } else { Vec3::Z };
        let (centre, radius) = (min.midpoint(max), min.distance(max) / 2.0);
        let distances = [3.0, 2.8, 2.4, 2.0, 1.6, 1.3, 1.1, 1.05, 1.75];
        let point = |(index, distance): (usize, f32)| {
            let angle =
                front.x.atan2(front.z) + 0.35 + std::f32::consts::TAU * index as f32 / (distances.len() - 1) as f32;
            let direction = Vec3::new(angle.sin(), 0.35 + front.y.max(0.0) * 0.5, angle.cos()).normalize();
            [centre + direction * radius * distance, centre]
        };
        self.path.add_spline(&Vec::from_iter(distances.into_iter().enumerate().map(point)), 20.0);
    }
}
