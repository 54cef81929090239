//! What players do, at 60 Hz on the default settings, in a corridor of panels that is many times the pool.

use std::time::Duration;

use mipstream::*;

const FRAME: Duration = Duration::from_nanos(16_666_667);
const POOL: Bytes = Bytes::mib(145);
/// A panel stands every few metres, and a runner covers half a metre in a frame.
const SPACING: f32 = 4.0;
const STRIDE: f32 = 0.5;

fn eye(z: f32, yaw: f32) -> View {
    View::new([0.0, 0.0, z], [yaw.sin(), 0.0, yaw.cos()], 2.0 * 0.5f32.atan(), [2048, 1024])
}

struct Corridor {
    simulation: Simulation,
    panels: Vec<(TextureId, [f32; 3], f32)>,
}

impl Corridor {
    /// After some play, so that cached mips have filled the pool. The camera is at 400 m.
    fn new(seed: u64, disk_mib_per_s: u64) -> Self {
        let (mut hardware, mut random) = (Hardware::default(), fastrand::Rng::with_seed(seed));
        hardware.bandwidth = Bytes::mib(disk_mib_per_s);
        let simulation = Simulation::new(Settings::with_pool(POOL), hardware).unwrap();
        let panel = |number: u16| {
            let source = Source::imagined("panel", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048));
            let (id, factor) = (simulation.world().add_texture(source).unwrap(), 4.0 + 6.0 * random.f32());
            let middle = [random.f32() * 24.0 - 12.0, random.f32() * 2.0, f32::from(number) * SPACING];
            simulation.world().add_use(Use::new(id, Bounds::around(middle, 1.0), factor)).unwrap();
            (id, middle, factor)
        };
        let mut corridor = Self { panels: (0..300).map(panel).collect(), simulation };
        for z in (0..=10u8).map(|stop| 40.0 * f32::from(stop)) {
            (0..10).for_each(|_| corridor.frame(eye(z, 0.0)));
            corridor.simulation.stream_all().unwrap();
        }
        corridor
    }

    fn frame(&mut self, view: View) {
        self.simulation.frame(&[view], FRAME).unwrap();
    }

    /// Of the panels whose middle is on screen: the level that each has, and the one that it needs there.
    fn on_screen(&self, view: View) -> impl Iterator<Item = (TextureId, u8, u8)> {
        self.panels.iter().filter_map(move |&(id, [x, y, z], factor)| {
            let ([sine, _, cosine], z) = (view.forward, z - view.position[2]);
            let (depth, across) = (x * sine + z * cosine, x * cosine - z * sine);
            let need = (2.0 * depth / factor).log2().clamp(0.0, 5.0) as u8;
            (across.abs() < depth && y < depth / 2.0).then(|| (id, self.simulation.view(id).unwrap().level.0, need))
        })
    }

    /// The bytes that the screen lacks, and those that it needs.
    fn blur(&self, view: View) -> [f64; 2] {
        let bytes = |level: u8| f64::from(((16 << 20) / 3) >> (2 * level));
        self.on_screen(view).fold([0.0; 2], |[lacks, needs], (_, has, need)| {
            [lacks + (bytes(need) - bytes(has)).max(0.0), needs + bytes(need)]
        })
    }

    /// Gives the blur in percent, and sees that no panel loses a mip that it needs.
    fn run(&mut self, yaw: impl Fn(f32) -> f32) -> f64 {
        let (mut sums, mut had) = ([0.0; 2], std::collections::HashMap::new());
        for frame in (0..600u16).map(f32::from) {
            let view = eye(400.0 + frame * STRIDE, yaw(frame));
            self.frame(view);
            sums = [0, 1].map(|part| sums[part] + self.blur(view)[part]);
            assert!(
                self.on_screen(view).all(|(id, has, need)| has <= need || had.get(&id).is_none_or(|&had| has <= had))
            );
            had = self.on_screen(view).map(|(id, has, _)| (id, has)).collect();
        }
        100.0 * sums[0] / sums[1]
    }

    fn frames_until(&mut self, view: View, holds: impl Fn(&Self) -> bool) -> u32 {
        (1..600).find(|_| (self.frame(view), holds(self)).1).unwrap()
    }
}

#[test]
fn a_runner_stays_sharp_looking_ahead_or_around() {
    for (seed, disk) in [(1, 60), (2, 500), (3, 5000)] {
        let ahead = Corridor::new(seed, disk).run(|_| 0.0);
        let around = Corridor::new(seed, disk).run(|frame| (frame / 30.0).sin());
        assert!(ahead <= 1.0 && around <= 2.0, "{ahead:.2}% and {around:.2}% at {disk} MiB/s");
    }
}

#[test]
fn a_cut_into_a_full_pool_is_sharp_within_twice_what_the_disk_allows() {
    for (seed, disk) in [(1, 60), (2, 500), (3, 5000)] {
        let (mut corridor, view) = (Corridor::new(seed, disk), eye(900.0, 0.0));
        let least = corridor.blur(view)[0] / Bytes::mib(disk).0 as f64 * 60.0 + 3.0;
        let frames = corridor.frames_until(view, |corridor| corridor.blur(view)[0] == 0.0);
        assert!(f64::from(frames) <= 2.0 * least, "{frames} frames, beside {least:.1}, at {disk} MiB/s");
    }
}

#[test]
fn what_must_be_resident_arrives_within_a_tenth_of_a_second_of_its_read() {
    let (mut corridor, view) = (Corridor::new(4, 5000), eye(400.0, 0.0));
    let add = |side, group| {
        let source = Source::imagined("new", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, side, side));
        corridor.simulation.world().add_texture_with(source, TextureOptions::in_group(group)).unwrap()
    };
    let new = [add(8192, GroupId::UI), add(1024, GroupId::WORLD)];
    assert!(corridor.frames_until(view, |it| new.iter().all(|&id| it.simulation.view(id).is_some())) <= 8);
}

#[test]
fn a_lower_budget_holds_within_nine_frames_and_a_trembling_camera_then_reads_nothing() {
    let (mut corridor, budget) = (Corridor::new(5, 500), Bytes::mib(30));
    corridor.simulation.console(&format!("budget {}B", budget.0)).unwrap();
    assert!(corridor.frames_until(eye(400.0, 0.0), |it| it.simulation.stats().pool_used_bytes <= budget) <= 9);
    (0..60).for_each(|_| corridor.frame(eye(400.0, 0.0)));
    let settled = corridor.simulation.stats();
    (0..300u16)
        .for_each(|frame| corridor.frame(eye(400.0 + f32::from(frame % 4) * 0.02, f32::from(frame % 3) * 0.004)));
    assert!(settled.over_budget_bytes > Bytes::ZERO && corridor.simulation.stats().read_bytes == settled.read_bytes);
}
