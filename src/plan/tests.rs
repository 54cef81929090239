//! What the planner skips, against skipping nothing, in random worlds.

use fastrand::Rng;

use super::scan::Scan;
use super::scan::cull::Viewers;
use super::scan::forecast::Forecast;
use super::scan::frustum::Frustum;
use super::scan::kernel::Rows;
use super::scan::sample::Samples;
use super::scene::columns::UseSet;
use super::scene::motion::{Course, UseMotion};
use super::scene::uses::Uses;
use super::*;
use crate::handle::{Key, UseKey};
use crate::{Bytes, Mip, Settings, TextureId, UseId};

const TEXTURES: u32 = 3000;

fn key(index: usize) -> Key {
    Key { index: index as u32, generation: 1 }
}

struct World {
    random: Rng,
    size: f32,
    entries: Entries,
    places: Uses,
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

    /// Measures every use, now and ahead. No dynamic use's speed is known.
    fn plain_scan(&self, viewers: &Viewers, boosted: usize) -> Samples {
        let mut samples = Samples::default();
        samples.reset(TEXTURES as usize);
        for (is_boosted, is_dynamic) in [(false, false), (false, true), (true, false), (true, true)] {
            let (mut set, uses) = (UseSet::default(), self.model.iter().enumerate());
            let uses = uses.filter(|(number, _)| (*number == boosted) == is_boosted).flat_map(|it| it.1);
            uses.filter(|it| it.0.dynamic == is_dynamic).for_each(|it| set.push(&it.0, it.1));
            let motions = vec![UseMotion::new([0.0; 3]); if is_dynamic { set.len() } else { 0 }];
            let boost = if is_boosted { 64.0 } else { 1.0 };
            Rows {
                set: &set,
                sampling: &Default::default(),
                motions: &motions,
                rows: 0..set.len(),
                boost,
                is_hidden: false,
                is_ahead: true,
            }
            .measure(viewers, &mut samples);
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
        let mut world = World { random, size, entries: Entries::default(), places: Uses::default(), model };
        (0..TEXTURES as usize).for_each(|index| world.entries.add(TextureId(key(index)), TextureOptions::default()));
        let settings = Settings { player_boost: 3.0, hidden_scale: seed as f32 / 5.0, ..Settings::default() };
        let mut scan = Scan::default();
        for turn in 0..6 {
            (0..30_000).for_each(|_| world.change());
            if turn % 2 == 1 {
                world.shift_origin();
            }
            let (cameras, boosted) = (vec![world.camera(); 1 + turn % 2], world.random.usize(..world.model.len()));
            world.places.boost(UseId(UseKey::Loose(key(boosted))), 64.0);
            let location = (turn == 2).then(|| Frustum::all_around(&View { position: world.point(), ..cameras[0].0 }));
            let viewers = || {
                let frustums = cameras.iter().map(|camera| Frustum::new(&camera.0)).chain(location).collect();
                let forecast = Forecast::new(&cameras, false, 0.5);
                Viewers { forecast, ..Viewers::new(frustums, &settings, -i8::from(turn == 4), false) }
            };
            world.places.begin_scan(&world.entries, false);
            scan.begin(viewers(), TEXTURES as usize, true);
            while !scan.is_done() {
                scan.advance(&world.places, 2000);
            }

            let (expected, tail) = (world.plain_scan(&viewers(), boosted), viewers().tail);
            for texture in 0..TEXTURES as usize {
                let [found, expected] = [&scan.samples, &expected].map(|samples| {
                    let mut densities = samples.get(texture).map(|sample| sample.densities);
                    // A leaf is not measured ahead for what stays within its tail.
                    densities.iter_mut().for_each(|it| it.soon = it.soon.max(tail));
                    densities
                });
                assert_eq!(found, expected, "seed {seed}, turn {turn}");
                needs += usize::from(expected.is_some());
            }
            scanned += scan.scanned;
            held += world.model.iter().flatten().count();
        }
    }
    assert!(needs > 2000 && scanned * 2 < held, "{needs} needs, from {scanned} of {held} uses");
}

fn add_texture(planner: &mut Planner, index: usize, options: TextureOptions, settings: &Settings) -> TextureId {
    let (id, bytes) = (TextureId(key(index)), std::array::from_fn(|level| Bytes((1 << 20) >> (2 * level).min(20))));
    let chain = Chain {
        aspect: Default::default(),
        longest_side: 1024,
        levels: 11,
        bytes,
        disk_bytes: bytes[0],
        finest: Mip(0),
    };
    planner.entries.add(id, options);
    planner.set_chain(id, chain.into(), settings);
    id
}

/// Plays one frame of a random game, which the seed and the frame's number decide.
fn play(planner: &mut Planner, settings: &Settings, [seed, frame]: [u64; 2]) -> (Plan, Limits) {
    const COUNT: usize = 400;
    let (mut random, now) = (Rng::with_seed(seed << 32 | frame), planner.now());
    for index in (0..COUNT).filter(|_| frame == 0) {
        let options = TextureOptions { priority: Some(random.i8(-1..2)), ..TextureOptions::default() };
        let id = add_texture(planner, index, options, settings);
        let center = [200.0, 4.0, 200.0].map(|reach| (random.f32() - 0.5) * reach);
        let place = Use::new(id, Bounds::around(center, 2.0), 2.0 + random.f32() * 20.0);
        planner.places.add(key(index), &place, &mut planner.entries);
    }
    let (index, level) = (random.usize(..COUNT), Mip(random.u8(..5)));
    let (id, entries) = (TextureId(key(index)), &mut planner.entries);
    match random.u8(..12) {
        0 => entries.edit(id, |entry| entry.timers().forced_until = now + 0.3).unwrap(),
        1 => entries.edit(id, |entry| entry.requested = random.bool().then_some(level)).unwrap(),
        2 => entries.edit(id, |entry| entry.timers().untracked.rendered_at = now).unwrap(),
        3 => entries.edit(id, |entry| entry.hear_feedback(level, None, now)).unwrap(),
        4 => planner.places.remove(key(index), entries, now),
        5 => planner.places.set_visibility(UseId(UseKey::Loose(key(index))), Visibility::Hidden, entries),
        6 => entries.edit(id, |entry| entry.is_unreadable = true).unwrap(),
        _ => {}
    }
    // It walks, turns, stands and jumps.
    let (lap, along) = ((frame / 100) as f32, (frame % 100).min(70) as f32);
    let yaw = lap + (along - 40.0).max(0.0) * 0.02;
    planner.cameras.add_view(View::new([along * 0.2, 2.0, lap * 20.0], [yaw.cos(), 0.0, yaw.sin()], 1.0, [1920, 1080]));
    planner.begin_frame(0.05, settings);
    assert!(planner.scan(settings, 0.4, false));
    let budget = Bytes::mib([2, 5, 12, 100][(seed + frame / 150) as usize % 4]);
    let limits = Limits { budget, capacity: budget + Bytes::mib(4) };
    let plan = planner.decide(settings, false, |_| limits);
    let changed = plan.requests.iter().map(|request| request.texture).chain(plan.victims.iter().copied());
    for id in changed.filter(|_| random.u8(..4) == 0) {
        planner.entries.edit(id, |entry| [entry.loaded, entry.destination] = [Some(entry.decision.kept); 2]);
    }
    planner.entries.validate();
    (plan, limits)
}

#[test]
fn deciding_only_what_has_changed_gives_the_plan_that_deciding_everything_does() {
    let (mut victims, mut requests, mut cuts) = (0, 0, 0);
    for seed in 0..4 {
        let settings =
            Settings { frames_per_update: 1, max_level_reduction: (seed == 3).then_some(1), ..Settings::default() };
        let [mut thrifty, mut thorough] = [(); 2].map(|()| Planner::default());
        for frame in 0..400 {
            thorough.entries.mark_all_dirty();
            let [(plan, limits), expected] = [&mut thrifty, &mut thorough].map(|it| play(it, &settings, [seed, frame]));
            assert_eq!(plan, expected.0, "seed {seed}, frame {frame}");
            let mut kept = Bytes::ZERO;
            for (entry, expected) in thrifty.entries.iter().zip(thorough.entries.iter()) {
                assert_eq!(entry.decision, expected.decision, "seed {seed}, frame {frame}");
                assert_eq!(thrifty.seen_at(entry), thorough.seen_at(expected));
                kept += entry.chain.as_ref().unwrap().bytes_from(entry.decision.kept);
                cuts += usize::from(entry.decision.kept > entry.decision.required);
            }
            assert!(kept == plan.fit.kept && kept <= if seed == 3 { limits.capacity } else { limits.budget });
            victims += plan.victims.len();
            requests += plan.requests.len();
        }
    }
    assert!(victims > 1000 && requests > 2000 && cuts > 50_000, "{victims}, {requests}, {cuts}");
}

#[test]
fn the_least_bias_rises_again_when_its_texture_changes_or_goes() {
    let (mut planner, settings) = (Planner::default(), Settings::default());
    let [first, second] = [(0, -3), (1, -1)].map(|(index, lod_bias)| {
        add_texture(&mut planner, index, TextureOptions { lod_bias, ..TextureOptions::default() }, &settings)
    });
    assert_eq!(planner.entries.totals().least_bias(), -3);
    planner.remove_texture(first);
    assert_eq!(planner.entries.totals().least_bias(), -1);
    planner.entries.edit(second, |entry| entry.options.lod_bias = 2);
    assert_eq!(planner.entries.totals().least_bias(), 0);
}
