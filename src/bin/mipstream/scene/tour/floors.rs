//! Where a person can stand, and the ways from one such spot to another.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use glam::{IVec3, Vec3};

use super::voxels::{FACES_DOWN, FACES_UP, Voxels};
use crate::scene::Scene;

/// The eye's height in cells, and the highest step.
const EYE: i32 = 12;
const STEP: i32 = 3;
/// Narrow enough to find a door.
const CELLS_ACROSS_AN_EYE_HEIGHT: f32 = 7.0;
const SIDES: [IVec3; 4] = [IVec3::X, IVec3::Z, IVec3::NEG_X, IVec3::NEG_Z];
const SMOOTHING_PASSES: usize = 150;

pub type SpotId = usize;

pub struct Spot {
    /// The cell of the eye.
    pub cell: IVec3,
    neighbours: [Option<u32>; 4],
    /// Spots with the same number can be reached from each other.
    pub area: usize,
    /// From 0, at a wall or an edge, to 1, where more room would not help.
    pub room: f32,
}

pub struct Floors {
    voxels: Voxels,
    pub spots: Vec<Spot>,
}

/// The cheapest ways from some spots to all others.
pub struct Ways {
    /// `u32::MAX` where there is none.
    pub costs: Vec<u32>,
    previous: Vec<Option<SpotId>>,
}

impl Ways {
    pub fn to(&self, end: SpotId) -> Vec<SpotId> {
        let mut way: Vec<_> = std::iter::successors(Some(end), |&spot| self.previous[spot]).collect();
        way.reverse();
        way
    }
}

impl Floors {
    pub fn new(scene: &Scene, [min, max]: [Vec3; 2], eye_height: f32) -> Self {
        let width = eye_height / CELLS_ACROSS_AN_EYE_HEIGHT;
        let cell = Vec3::new(width, eye_height / EYE as f32, width);
        let voxels = Voxels::new(scene, [min - cell / 2.0, max + Vec3::Y * eye_height * 1.5], cell);
        let (mut spots, mut column_starts) = (Vec::new(), vec![0]);
        for (x, z) in (0..voxels.size.z).flat_map(|z| (0..voxels.size.x).map(move |x| (x, z))) {
            let column = voxels.column(x, z);
            for (y, cells) in column.windows(EYE as usize + 1).enumerate().filter(|(_, cells)| cells[0] != 0) {
                if (cells[0] | column[y.saturating_sub(1)]) & FACES_UP != 0 && cells[1..].iter().all(|&it| it == 0) {
                    spots.push(Spot {
                        cell: IVec3::new(x, y as i32 + EYE, z),
                        neighbours: [None; 4],
                        area: 0,
                        room: 0.0,
                    });
                }
            }
            column_starts.push(spots.len());
        }
        for index in 0..spots.len() {
            let here = spots[index].cell;
            spots[index].neighbours = SIDES.map(|side| {
                let beside = Some(here + side).filter(|&cell| voxels.get(cell).is_some())?;
                let column = (beside.z * voxels.size.x + beside.x) as usize;
                let mut others = column_starts[column]..column_starts[column + 1];
                let other = others.find(|&other| (spots[other].cell.y - here.y).abs() <= STEP)?;
                let mut heights = here.y.min(spots[other].cell.y)..=here.y.max(spots[other].cell.y);
                let is_free = |y| [here, beside].iter().all(|cell| voxels.get(cell.with_y(y)) == Some(0));
                heights.all(is_free).then_some(other as u32)
            });
        }
        number_areas(&mut spots);
        measure_room(&mut spots, 2.0 * eye_height / voxels.cell.x);
        Self { voxels, spots }
    }

    pub fn eye(&self, spot: SpotId) -> Vec3 {
        self.voxels.centre(self.spots[spot].cell)
    }

    /// Of eight directions, how many end at a wall.
    pub fn walls_around(&self, spot: SpotId) -> usize {
        let directions = (0..4).flat_map(|side| [SIDES[side], SIDES[side] + SIDES[(side + 1) % 4]]);
        let ends_at_wall = |&direction: &IVec3| {
            (1..160).map_while(|steps| self.voxels.get(self.spots[spot].cell + direction * steps)).any(|cell| cell != 0)
        };
        directions.filter(ends_at_wall).count()
    }

    /// Whether it is under the back of a roof, as the inside of a building that has none is.
    pub fn is_inside_a_shell(&self, spot: SpotId) -> bool {
        let cell = self.spots[spot].cell;
        let mut above = self.voxels.column(cell.x, cell.z)[cell.y as usize..].iter();
        above.find(|&&it| it != 0).is_some_and(|first| first & (FACES_UP | FACES_DOWN) == FACES_UP)
    }

    /// Ways keep to the middle of streets and rooms.
    pub fn ways_from(&self, starts: &[SpotId]) -> Ways {
        let mut ways = Ways { costs: vec![u32::MAX; self.spots.len()], previous: vec![None; self.spots.len()] };
        starts.iter().for_each(|&start| ways.costs[start] = 0);
        let mut waiting: BinaryHeap<_> = starts.iter().map(|&start| Reverse((0, start))).collect();
        let beside = |spot: SpotId, side: usize| self.spots[spot].neighbours[side % 4].map(|other| other as usize);
        while let Some(Reverse((cost, spot))) = waiting.pop() {
            let diagonal = |side| {
                let corner = beside(beside(spot, side)?, side + 1)?;
                (beside(beside(spot, side + 1)?, side)? == corner).then_some((corner, 14.0))
            };
            let steps = (0..4).flat_map(|side| [beside(spot, side).map(|next| (next, 10.0)), diagonal(side)]).flatten();
            for (next, length) in steps {
                let cost = cost + (length * (1.0 + 6.0 * (1.0 - self.spots[next].room).powi(2))) as u32;
                if cost < ways.costs[next] {
                    ways.costs[next] = cost;
                    ways.previous[next] = Some(spot);
                    waiting.push(Reverse((cost, next)));
                }
            }
        }
        ways
    }

    /// The eye's positions along a way, with its corners rounded as far as the walls allow.
    pub fn line(&self, way: &[SpotId]) -> Vec<Vec3> {
        let mut points: Vec<_> = way.iter().map(|&spot| self.eye(spot)).collect();
        for index in (0..SMOOTHING_PASSES).flat_map(|_| 1..way.len().saturating_sub(1)) {
            let (before, after) = (points[index - 1], points[index + 1]);
            let rounded = (before + after + points[index] * 2.0) / 4.0;
            if self.voxels.is_roomy(before, rounded) && self.voxels.is_roomy(rounded, after) {
                points[index] = rounded;
            }
        }
        points
    }
}

fn neighbours(spot: &Spot) -> impl Iterator<Item = SpotId> + use<> {
    spot.neighbours.into_iter().flatten().map(|other| other as usize)
}

fn number_areas(spots: &mut [Spot]) {
    let mut is_numbered = vec![false; spots.len()];
    for area in 0..spots.len() {
        let mut waiting = vec![area];
        while let Some(spot) = waiting.pop() {
            if !std::mem::replace(&mut is_numbered[spot], true) {
                spots[spot].area = area;
                waiting.extend(neighbours(&spots[spot]));
            }
        }
    }
}

fn measure_room(spots: &mut [Spot], enough_cells: f32) {
    let mut is_measured: Vec<_> = spots.iter().map(|spot| spot.neighbours.contains(&None)).collect();
    let mut waiting: VecDeque<_> = (0..spots.len()).filter(|&spot| is_measured[spot]).collect();
    while let Some(spot) = waiting.pop_front() {
        for other in neighbours(&spots[spot]) {
            if !std::mem::replace(&mut is_measured[other], true) {
                spots[other].room = (spots[spot].room + 1.0 / enough_cells).min(1.0);
                waiting.push_back(other);
            }
        }
    }
}
