//! What the planner skips, against skipping nothing, in random worlds.

use fastrand::Rng;

use super::scan::frustum::Frustum;
use super::scan::kernel::Rows;
use super::scan::sample::Short;
use super::scene::columns::UseSet;
use super::scene::motion::Course;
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
    fn plain_scan(&self, frustums: &[Frustum], boosted: usize, counts: impl Fn(Sample) -> bool) -> Vec<Sample> {
        let mut samples = vec![Sample::default(); TEXTURES as usize];
        for is_boosted in [false, true] {
            let (mut set, uses) = (UseSet::default(), self.model.iter().enumerate());
            uses.filter(|(number, _)| (*number == boosted) == is_boosted)
                .flat_map(|it| it.1)
                .for_each(|it| set.push(&it.0, it.1));
            let uses = Rows { boost: if is_boosted { 64.0 } else { 1.0 }, ..Rows::whole(&set, 3.0) };
            uses.measure(
                frustums,
                |_| true,
                |_, texture, sample| {
                    samples[texture].merge(if counts(sample) { sample } else { Sample::default() });
                },
            );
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
            let locations = Vec::from_iter((round == 2).then(|| Frustum::new(&cameras[0].0).all_around(world.point())));
            let frustums: Vec<_> =
                cameras.iter().map(|camera| Frustum::new(&camera.0)).chain(locations.clone()).collect();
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

            let expected = world.plain_scan(&frustums, boosted, |sample| threshold.keeps(sample));
            let ahead = world.plain_scan(&cycle.forecast.frustums, boosted, |_| true);
            let in_steps = cycle.densities_ahead(&world.places, (0..TEXTURES as usize).collect(), &settings);
            for ((expected, ahead), (texture, in_steps)) in expected.into_iter().zip(ahead).zip(in_steps.iter()) {
                assert_eq!(cycle.sample(texture), expected, "seed {seed}, round {round}");
                let foreseen = cycle.foreseen(texture).unwrap_or_default().peak;
                assert_eq!(foreseen, in_steps.peak(), "seed {seed}, round {round}");
                let matters = ahead.short(Lane::AtEdge) > Short::under(threshold.tail * 1.03);
                assert!(!matters || foreseen == ahead.short(Lane::AtEdge), "seed {seed}, round {round}");
                needs += usize::from(matters) + usize::from(expected != Sample::default());
            }
            scanned += cycle.scanned;
            held += world.model.iter().flatten().count();
        }
    }
    assert!(needs > 2000 && scanned * 2 < held, "{needs} needs, from {scanned} of {held} uses");
}

/// What the entries desire, in all.
#[derive(Debug, Default, PartialEq)]
struct Desired(Bytes);

impl Desired {
    fn of(entry: &Entry) -> Bytes {
        entry.chain.as_ref().map_or(Bytes::ZERO, |chain| chain.bytes_from(entry.decision.desired))
    }
}

impl Ledger for Desired {
    fn take_out(&mut self, entry: &Entry) {
        self.0 -= Self::of(entry);
    }

    fn put_back(&mut self, entry: &Entry) {
        self.0 += Self::of(entry);
    }
}

/// Plays one frame of a random game, which the seed and the frame's number decide.
fn play(planner: &mut Planner, ledger: &mut Desired, settings: &Settings, [seed, frame]: [u64; 2]) -> Plan {
    const COUNT: usize = 400;
    let (mut random, now) = (Rng::with_seed(seed << 32 | frame), planner.now());
    let bytes = std::array::from_fn(|level| Bytes((1 << 20) >> (2 * level).min(20)));
    let chain = std::sync::Arc::new(Chain {
        aspect: Default::default(),
        longest_side: 1024,
        levels: 11,
        bytes,
        disk_bytes: bytes[0],
        finest: Mip(0),
    });
    for index in (0..COUNT).filter(|_| frame == 0) {
        planner.entries.add(
            TextureId(key(index)),
            TextureOptions { priority: Some(random.i8(-1..2)), ..TextureOptions::default() },
        );
        planner.set_chain(TextureId(key(index)), chain.clone(), settings);
        ledger.put_back(&planner.entries[index]);
        let center = [200.0, 4.0, 200.0].map(|reach| (random.f32() - 0.5) * reach);
        let place = Use::new(TextureId(key(index)), Bounds::around(center, 2.0), 2.0 + random.f32() * 20.0);
        planner.places.add(key(index), &place, &mut planner.entries);
    }
    let (index, level) = (random.usize(..COUNT), Mip(random.u8(..5)));
    let (id, entries) = (TextureId(key(index)), &mut planner.entries);
    match random.u8(..12) {
        0 => entries.find(id).unwrap().forced_until = now + 0.3,
        1 => entries.find(id).unwrap().requested = random.bool().then_some(level),
        2 => entries.find(id).unwrap().rendered_at = now,
        3 => entries.find(id).unwrap().hear_feedback(level, None, now),
        4 => planner.places.remove(key(index), entries, now),
        5 => planner.places.set_visibility(UseId(UseKey::Loose(key(index))), Visibility::Hidden, entries),
        6 => entries.set_residency(id, Some(level), None, true),
        _ => {}
    }
    // It walks, turns, stands and jumps.
    let (lap, along) = ((frame / 100) as f32, (frame % 100).min(70) as f32);
    let yaw = lap + (along - 40.0).max(0.0) * 0.02;
    planner.cameras.add_view(View::new([along * 0.2, 2.0, lap * 20.0], [yaw.cos(), 0.0, yaw.sin()], 1.0, [1920, 1080]));
    planner.begin_frame(0.05, settings);
    assert!(planner.scan(settings, 0.4, false));
    let budget = Bytes::mib([2, 5, 12, 100][(seed + frame / 150) as usize % 4]);
    let plan = planner.decide(settings, ledger, |_| Limits { budget, capacity: budget + Bytes::mib(4) });
    for request in plan.requests.iter().filter(|_| random.u8(..4) == 0) {
        planner.entries.set_residency(request.texture, Some(request.level), None, false);
    }
    plan
}

#[test]
fn deciding_only_what_has_changed_gives_the_plan_that_deciding_everything_does() {
    let (mut settled, mut requests, mut cuts) = (0, 0, 0);
    for seed in 0..4 {
        let settings =
            Settings { frames_per_update: 1, max_level_reduction: (seed == 3).then_some(1), ..Settings::default() };
        let [mut thrifty, mut thorough] = [(); 2].map(|()| (Planner::default(), Desired::default()));
        for frame in 0..400 {
            thorough.0.entries.unsettle_all();
            thorough.0.demand = Demand::default();
            let [plan, expected] =
                [&mut thrifty, &mut thorough].map(|it| play(&mut it.0, &mut it.1, &settings, [seed, frame]));
            let summary = |plan: &Plan| (plan.fit.wanted, plan.fit.past_reduction, plan.requests.clone());
            assert_eq!(summary(&plan), summary(&expected), "seed {seed}, frame {frame}");
            assert_eq!((&thrifty.1, &thorough.1), (&Desired(plan.fit.wanted), &Desired(plan.fit.wanted)));
            for (entry, expected) in thrifty.0.entries.iter().zip(thorough.0.entries.iter()) {
                assert_eq!(entry.decision, expected.decision, "seed {seed}, frame {frame}");
                assert_eq!(thrifty.0.seen_at(entry), thorough.0.seen_at(expected));
                cuts += usize::from(entry.decision.desired > entry.decision.required);
            }
            settled += thrifty.0.entries.awake().filter(|&index| !thrifty.0.entries.unsettled.contains(index)).count();
            requests += plan.requests.len();
        }
    }
    assert!(settled > 300_000 && requests > 2000 && cuts > 50_000, "{settled}, {requests}, {cuts}");
}
