//! The games: where the cameras are, and what moves, at each moment. None tells the streamer what comes next.

use std::f32::consts::{PI, TAU};

use fastrand::Rng;

use crate::judge::Camera;
use crate::route::Route;
use crate::town::{BLOCKS, PITCH, Town, between, crossing};
use crate::vector::{UP, Vector};

pub const SECONDS: u32 = 30;
const SCREEN: [u32; 2] = [2560, 1440];
const EYES: f32 = 1.7;
const SQUARE: [i32; 2] = [BLOCKS / 2; 2];

type Make = fn(&mut Rng) -> Game;

pub const GAMES: [(&str, Make); 9] = [
    ("drive", drive),
    ("shooter", shooter),
    ("orbit", orbit),
    ("scope", scope),
    ("strategy", strategy),
    ("cuts", cuts),
    ("dialogue", dialogue),
    ("split", split_screen),
    ("vr", seated_vr),
];

pub struct Game {
    pub town: Town,
    pub frame_rate: u32,
    /// From the time in seconds.
    pub script: Box<dyn Fn(f32) -> Moment>,
}

pub struct Moment {
    pub cameras: Vec<Camera>,
    /// Solids, and the points on the ground where they now stand.
    pub moves: Vec<(usize, Vector)>,
}

impl Game {
    fn new(town: Town, frame_rate: u32, script: impl Fn(f32) -> Moment + 'static) -> Self {
        Self { town, frame_rate, script: Box::new(script) }
    }
}

fn camera(position: Vector, forward: Vector, degrees: f32) -> Camera {
    Camera { position, forward, vertical_fov: degrees.to_radians(), size: SCREEN }
}

fn through(cameras: impl Into<Vec<Camera>>) -> Moment {
    Moment { cameras: cameras.into(), moves: Vec::new() }
}

/// Goes smoothly from 0 to 1 as `share` does.
fn ease(share: f32) -> f32 {
    let share = share.clamp(0.0, 1.0);
    share * share * (3.0 - 2.0 * share)
}

/// Values that each hold from their own time on, at random gaps.
struct Keys<T>(Vec<(f32, T)>);

impl<T: Copy> Keys<T> {
    fn new(random: &mut Rng, [shortest, longest]: [f32; 2], mut value: impl FnMut(&mut Rng) -> T) -> Self {
        let (mut keys, mut time) = (Vec::new(), 0.0);
        while time <= SECONDS as f32 {
            keys.push((time, value(random)));
            time += between(random, shortest, longest);
        }
        Self(keys)
    }

    /// The value before, the one that holds, and for how long it has.
    fn at(&self, time: f32) -> (T, T, f32) {
        let index = self.0.partition_point(|key| key.0 <= time) - 1;
        (self.0[index.saturating_sub(1)].1, self.0[index].1, time - self.0[index].0)
    }
}

impl Keys<f32> {
    /// Each value is reached `seconds` after its time.
    fn eased(&self, time: f32, seconds: f32) -> f32 {
        let (from, to, since) = self.at(time);
        from + (to - from) * ease(since / seconds)
    }
}

/// Behind a car, at 35 m/s.
fn drive(random: &mut Rng) -> Game {
    let (mut town, route) = (Town::new(random), Route::new(random));
    let car = town.add_unique(route.at(0.0), [2.0, 1.3, 2.0], 4096, 800.0);
    Game::new(town, 60, move |time| {
        let (behind, at) = (route.at(35.0 * time), route.at(35.0 * time + 6.0));
        Moment { cameras: vec![camera(behind + UP * 2.2, at - behind - UP * 0.6, 60.0)], moves: vec![(car, at)] }
    })
}

/// Runs and strafes among opponents, and flicks by up to half a turn in 0.15 s.
fn shooter(random: &mut Rng) -> Game {
    let (mut town, route) = (Town::new(random), Route::new(random));
    let opponents = [(); 6].map(|()| town.add_unique(route.at(0.0), [0.6, 1.8, 0.6], 2048, 1000.0));
    let leads = opponents.map(|_| between(random, -15.0, 30.0));
    let aims = Keys::new(random, [0.4, 1.6], |it| if it.bool() { between(it, -PI, PI) } else { 0.0 });
    Game::new(town, 144, move |time| {
        let beside = |metres, by| route.at(metres) + Vector::towards(route.yaw(metres) + PI / 2.0, 0.0) * by;
        let aim = Vector::towards(route.yaw(6.0 * time) + aims.eased(time, 0.15), 0.0);
        let places =
            leads.map(|lead| beside(6.0 * time + lead + 4.0 * (time + lead).sin(), 3.0f32.copysign(lead.sin())));
        Moment {
            cameras: vec![camera(beside(6.0 * time, 1.5 * (2.0 * time).sin()) + UP * EYES, aim, 70.0)],
            moves: opponents.into_iter().zip(places).collect(),
        }
    })
}

/// Circles a monument every six seconds, nearer and further.
fn orbit(random: &mut Rng) -> Game {
    let (mut town, centre) = (Town::new(random), crossing(SQUARE));
    for part in 0..12u8 {
        let foot = centre + Vector::towards(f32::from(part) * PI / 2.0, 0.0) * 0.8 + UP * f32::from(part / 4);
        town.add_unique(foot, [0.8, 1.0, 0.8], 2048, between(random, 500.0, 1000.0));
    }
    Game::new(town, 60, move |time| {
        let outwards = Vector::towards(time * TAU / 6.0, 0.2);
        through([camera(centre + UP * 1.5 + outwards * (4.0 + 1.2 * (0.7 * time).sin()), outwards * -1.0, 55.0)])
    })
}

/// Looks over the roofs, and in and out of a scope of eight times.
fn scope(random: &mut Rng) -> Game {
    let (town, mut is_raised) = (Town::new(random), true);
    let zooms = Keys::new(random, [1.5, 3.5], |_| {
        is_raised = !is_raised;
        if is_raised { 8.0 } else { 1.0 }
    });
    let start = between(random, 0.0, TAU);
    Game::new(town, 60, move |time| {
        let aim = Vector::towards(start + 0.06 * time + 0.1 * (0.8 * time).sin(), -0.22 + 0.06 * (0.5 * time).sin());
        through([camera(crossing(SQUARE) + UP * 24.0, aim, 60.0 / zooms.eased(time, 0.2))])
    })
}

/// Looks down, scrolls in bursts, and zooms.
fn strategy(random: &mut Rng) -> Game {
    let (town, mut at) = (Town::new(random), crossing(SQUARE));
    let stops = Keys::new(random, [1.0, 2.5], |it| {
        let next = at + Vector::towards(between(it, 0.0, TAU), 0.0) * between(it, 15.0, 60.0);
        at = Vector(next.0.map(|metres| metres.clamp(0.0, BLOCKS as f32 * PITCH)));
        at
    });
    let heights = Keys::new(random, [3.0, 6.0], |it| between(it, 22.0, 50.0));
    Game::new(town, 60, move |time| {
        let (from, to, since) = stops.at(time);
        let position = from + (to - from) * ease(since / 0.9) + UP * heights.eased(time, 0.6);
        through([camera(position, Vector::towards(0.8, -1.05), 45.0)])
    })
}

/// A film: every few seconds a slow dolly shot in another street.
fn cuts(random: &mut Rng) -> Game {
    let (town, route) = (Town::new(random), Route::new(random));
    let shots = Keys::new(random, [2.0, 5.0], |it| (between(it, 0.0, 30.0 * PITCH), between(it, -1.0, 1.0)));
    Game::new(town, 30, move |time| {
        let (_, (start, turn), since) = shots.at(time);
        through([camera(route.at(start + since) + UP * EYES, Vector::towards(route.yaw(start) + turn, 0.0), 45.0)])
    })
}

/// Cuts between a close-up of each of two speakers, and a shot of both.
fn dialogue(random: &mut Rng) -> Game {
    let (mut town, centre) = (Town::new(random), crossing(SQUARE) + Vector([PITCH / 2.0, 0.0, 0.0]));
    let place = |x, y, z| centre + Vector([x, y, z]);
    for z in [-0.8, 0.8] {
        town.add_unique(place(0.0, 0.0, z), [0.5, 0.9, 0.3], 2048, 1500.0);
        town.add_unique(place(0.0, 0.9, z), [0.5, 0.6, 0.3], 4096, 2500.0);
        town.add_unique(place(0.0, 1.5, z), [0.2, 0.28, 0.2], 4096, 4000.0);
    }
    let close_up = |side: f32| camera(place(0.5, 1.6, -0.6 * side), Vector([-0.4, -0.05, 1.4 * side]), 30.0);
    let setups = [close_up(1.0), close_up(-1.0), camera(place(4.0, 1.5, 0.0), Vector([-1.0, -0.1, 0.0]), 40.0)];
    let mut setup = 0;
    let shots = Keys::new(random, [1.5, 4.0], |it| {
        setup = (setup + it.usize(1..3)) % 3;
        setups[setup]
    });
    Game::new(town, 30, move |time| through([shots.at(time).1]))
}

/// Two players run through different streets, and look about.
fn split_screen(random: &mut Rng) -> Game {
    let town = Town::new(random);
    let players = [(); 2].map(|()| (Route::new(random), Keys::new(random, [1.0, 3.0], |it| between(it, -1.2, 1.2))));
    Game::new(town, 60, move |time| {
        through(players.each_ref().map(|(route, glances)| {
            let aim = Vector::towards(route.yaw(7.0 * time) + glances.eased(time, 0.7), 0.0);
            Camera { size: [SCREEN[0], SCREEN[1] / 2], ..camera(route.at(7.0 * time) + UP * EYES, aim, 40.0) }
        }))
    })
}

/// Sits among things within reach, with a head that turns and is never still.
fn seated_vr(random: &mut Rng) -> Game {
    let (mut town, seat) = (Town::new(random), crossing(SQUARE) + Vector([0.0, 0.0, PITCH / 2.0]));
    for _ in 0..24 {
        let foot = seat + Vector::towards(between(random, 0.0, TAU), 0.0) * between(random, 0.9, 3.0);
        town.add_unique(foot + UP * between(random, 0.0, 1.0), [0.4; 3], 2048, between(random, 800.0, 1600.0));
    }
    let turns = Keys::new(random, [1.0, 4.0], |it| between(it, -1.4, 1.4));
    Game::new(town, 90, move |time| {
        let head = seat + UP * 1.2 + Vector([(1.3 * time).sin(), 0.3 * (2.1 * time).sin(), (0.9 * time).cos()]) * 0.08;
        let gaze = Vector::towards(turns.eased(time, 0.5) + 0.02 * (7.0 * time).sin(), -0.2 + 0.1 * time.sin());
        let right = gaze.cross(UP).unit();
        through([-0.032, 0.032].map(|by| Camera { size: [2064, 2208], ..camera(head + right * by, gaze, 96.0) }))
    })
}
