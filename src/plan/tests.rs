//! The index against a scan of every use, in random worlds.

use fastrand::Rng;

use super::lens::Lens;
use super::motion::Course;
use super::sample::Short;
use super::uses::{Scan, UseSet};
use super::*;
use crate::UseId;
use crate::handle::{Key, UseKey};

const TEXTURES: u32 = 3000;

fn key(index: usize) -> Key {
    Key { index: index as u32, generation: 1 }
}

struct World {
    random: Rng,
    size: f32,
    entries: Entries,
    places: Places,
    /// By number.
    model: Vec<Option<(Use, Visibility)>>,
}

impl World {
    fn point(&mut self) -> Vector {
        [1.0, 0.05, 1.0].map(|share| (self.random.f32() - 0.5) * self.size * share)
    }

    /// Its corners and its middle are whole quarters, so that no rounding tells the model from the index.
    fn bounds(&mut self) -> Bounds {
        let (corner, longest) = (self.point().map(f32::round), 1 << self.random.u32(..7));
        Bounds { min: corner, max: corner.map(|low| low + self.random.u32(..longest) as f32 / 2.0) }
    }

    fn change(&mut self) {
        let number = self.random.usize(..self.model.len());
        let (id, bounds) = (UseId(UseKey::Loose(key(number))), self.bounds());
        match (&mut self.model[number], self.random.u8(..40)) {
            (vacant @ None, _) => {
                let texture = TextureId(key(self.random.u32(..TEXTURES) as usize));
                let mut place = Use::new(texture, bounds, (self.random.f32() * 5.0 - 2.0).exp2());
                place.player = self.random.u16(..2000) == 0;
                self.places.add(key(number), &place, &mut self.entries);
                *vacant = Some((place, Visibility::Frustum));
            }
            (Some((place, _)), 0) => {
                self.places.move_to(id, bounds, &mut self.entries);
                *place = Use { bounds, dynamic: true, ..*place };
            }
            (Some((_, said)), 1) if number.is_multiple_of(16) => {
                *said = if self.random.bool() { Visibility::Visible } else { Visibility::Hidden };
                self.places.set_visibility(id, *said, &mut self.entries);
            }
            (taken, 2..12) => {
                self.places.remove(key(number), &mut self.entries, 0.0);
                *taken = None;
            }
            _ => {}
        }
    }

    fn shift_origin(&mut self) {
        let to = self.point().map(|value| (value / 8.0).round());
        self.places.shift_origin(to);
        for (Use { bounds, .. }, _) in self.model.iter_mut().flatten() {
            *bounds = Bounds { min: difference(bounds.min, to), max: difference(bounds.max, to) };
        }
    }

    fn camera(&mut self) -> (View, Option<Course>) {
        let (position, forward, size) = (self.point(), self.point(), [640, 360]);
        let view = match self.random.u8(..4) {
            0 => View::orthographic(position, forward, 10.0 + self.random.f32() * 50.0, size),
            _ => View::new(position, forward, 0.5 + self.random.f32(), size),
        };
        let mut course = Course::default();
        course.velocity = self.point().map(|value| value / 30.0);
        (view, self.random.bool().then_some(course))
    }

    /// For each texture: the most that a use asks of it, among those that `counts`.
    fn plain_scan(&self, lenses: &[Lens], boosted: usize, counts: impl Fn(Sample) -> bool) -> Vec<Sample> {
        let mut samples = vec![Sample::default(); TEXTURES as usize];
        for is_boosted in [false, true] {
            let (mut set, uses) = (UseSet::default(), self.model.iter().enumerate());
            uses.filter(|(number, _)| (*number == boosted) == is_boosted)
                .flat_map(|it| it.1)
                .for_each(|it| set.push(&it.0, it.1));
            let scan = Scan { lenses, player_boost: 3.0, is_hidden: false };
            set.scan(0..set.len(), &scan, if is_boosted { 64.0 } else { 1.0 }, |_, texture, sample| {
                samples[texture].merge(if counts(sample) { sample } else { Sample::default() });
            });
        }
        samples
    }
}

#[test]
fn the_index_finds_what_a_scan_of_every_use_does_and_skips_most_of_them() {
    let (mut scanned, mut held, mut needs) = (0, 0, 0);
    for seed in 0..6 {
        let (random, model) = (Rng::with_seed(seed), vec![None; 40_000]);
        let size = [300.0, 2000.0, 9000.0][seed as usize % 3];
        let mut world = World { random, size, entries: Entries::default(), places: Places::default(), model };
        (0..TEXTURES as usize).for_each(|index| world.entries.add(TextureId(key(index)), TextureOptions::default()));
        let settings = Settings { player_boost: 3.0, hidden_scale: seed as f32 / 5.0, ..Settings::default() };
        let mut cycle = Cycle::default();
        for round in 0..6 {
            (0..30_000).for_each(|_| world.change());
            if round % 2 == 1 {
                world.shift_origin();
            }
            let (cameras, boosted) = (vec![world.camera(); 1 + round % 2], world.random.usize(..world.model.len()));
            world.places.boost(UseId(UseKey::Loose(key(boosted))), 64.0);
            let locations = Vec::from_iter((round == 2).then(|| Lens::new(&cameras[0].0).all_around(world.point())));
            let lenses: Vec<_> = cameras.iter().map(|camera| Lens::new(&camera.0)).chain(locations.clone()).collect();
            let threshold = Threshold::new(&settings, -i8::from(round == 4), false);
            world.places.begin_cycle(&world.entries, false);
            cycle.begin(
                Viewpoints { cameras, locations, now: 0.0, look_ahead: 0.5 },
                threshold,
                TEXTURES as usize,
                true,
            );
            while !cycle.is_done() {
                cycle.scan(&world.places, 2000, &settings);
            }

            let expected = world.plain_scan(&lenses, boosted, |sample| threshold.keeps(sample));
            let ahead = world.plain_scan(cycle.forecast.for_scanning().0, boosted, |_| true);
            for (texture, (expected, ahead)) in expected.into_iter().zip(ahead).enumerate() {
                assert_eq!(cycle.sample(texture), expected, "seed {seed}, round {round}");
                let foreseen = cycle.forecast.outlook(texture).map_or(0.0, |outlook| outlook.foreseen().peak);
                let matters = ahead.short(Lane::AtEdge) > Short::under(threshold.tail * 1.03);
                assert!(!matters || foreseen == ahead.get(Lane::AtEdge), "seed {seed}, round {round}");
                needs += usize::from(matters) + usize::from(expected != Sample::default());
            }
            scanned += cycle.scanned;
            held += world.model.iter().flatten().count();
        }
    }
    assert!(needs > 2000 && scanned * 2 < held, "{needs} needs, from {scanned} of {held} uses");
}
