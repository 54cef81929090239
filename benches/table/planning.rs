//! What a very large world costs the planner and the caller.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use mipstream::*;

use crate::counter::live_bytes;
use crate::measure::percentile;
use crate::ratio::{Target, compare, millis, report};
use crate::vulkan::Device;
use crate::write::{ktx2, noise};

const TEXTURES: usize = 100_000;
const USES_EACH: usize = 10;
/// In a frame: 3 m/s.
const WALK: f32 = 0.05;
/// What the pool has beside the tails.
const ROOM: Bytes = Bytes::mib(512);
const FRAME: Duration = Duration::from_millis(16);

fn camera(z: f32) -> View {
    View::new([0.0, 2.0, z], [0.0, 0.0, -1.0], 1.0, [1920, 1080])
}

fn shape() -> Shape {
    Shape::new_2d(vk::Format::BC1_RGB_UNORM_BLOCK, 1024, 1024)
}

/// Each texture's uses are anywhere, and in no order. More textures get a larger map.
fn scattered(textures: &[TextureId]) -> Vec<Use> {
    let (mut random, reach) = (fastrand::Rng::with_seed(1), 3000.0 * (textures.len() as f32 / TEXTURES as f32).sqrt());
    let place = |_| {
        let center = [reach, 20.0, reach].map(|reach| (random.f32() - 0.5) * reach);
        Use::new(
            textures[random.usize(..textures.len())],
            Bounds::around(center, 1.0 + random.f32() * 3.0),
            4.0 + random.f32() * 30.0,
        )
    };
    (0..textures.len() * USES_EACH).map(place).collect()
}

/// The peer: spheres, a distance, and a maximum for each texture.
struct BareLoop {
    uses: Vec<([f32; 3], f32, f32, u32)>,
    needs: Vec<f32>,
}

impl BareLoop {
    fn new(uses: &[Use]) -> Self {
        let sphere = |place: &Use| {
            let Bounds { min, max } = place.bounds;
            (
                [0, 1, 2].map(|axis| min[axis].midpoint(max[axis])),
                (max[0] - min[0]) / 2.0,
                place.texel_factor,
                place.texture.index(),
            )
        };
        Self { uses: uses.iter().map(sphere).collect(), needs: vec![0.0; uses.len() / USES_EACH] }
    }

    fn millis(&mut self) -> f64 {
        let eye = std::hint::black_box(camera(0.0).position);
        millis(|| {
            self.needs.fill(0.0);
            for &(center, radius, factor, texture) in &self.uses {
                let [x, y, z] = [0, 1, 2].map(|axis| center[axis] - eye[axis]);
                let need = &mut self.needs[texture as usize];
                *need = need.max(factor / ((x * x + y * y + z * z).sqrt() - radius).max(0.01));
            }
            self.needs[0]
        })
    }
}

/// A settled world that is over budget, with a whole cycle in each frame.
struct LargeWorld {
    simulation: Simulation,
    uses: Vec<Use>,
    /// Host bytes for each texture, and for each use.
    memory: [f64; 2],
    camera_z: f32,
}

impl LargeWorld {
    fn new(count: usize) -> Result<Self> {
        let (mut settings, mut hardware) =
            (Settings::with_pool(Bytes(2816 * count as u64) + ROOM), Hardware::default());
        settings.safety_margin = Some(Bytes::mib(32));
        settings.temporary_pool = Some(Bytes::mib(32));
        (settings.frames_per_update, settings.load_time_limit, hardware.bandwidth) =
            (1, Duration::MAX, Bytes::mib(100_000));
        let (source, mut textures) = (Source::imagined("texture", shape()), Vec::with_capacity(count));
        let before = live_bytes();
        let mut simulation = Simulation::new(settings, hardware)?;
        textures.extend((0..count).flat_map(|_| simulation.world().add_texture(source.clone())));
        simulation.stream_all()?;
        (0..3).try_for_each(|_| simulation.frame(&[camera(0.0)], FRAME))?;
        let (with_textures, uses) = (live_bytes(), scattered(&textures));
        uses.iter().try_for_each(|&place| simulation.world().add_use(place).map(drop))?;
        simulation.stream_all()?;
        (0..10).try_for_each(|_| simulation.frame(&[camera(0.0)], FRAME))?;
        let for_uses = live_bytes() - with_textures - size_of_val(&uses[..]);
        ensure!(simulation.stats().over_budget_bytes > Bytes::ZERO, "the world is not over budget");
        let memory = [(with_textures - before) as f64 / count as f64, for_uses as f64 / uses.len() as f64];
        Ok(Self { simulation, uses, memory, camera_z: 0.0 })
    }

    /// One frame: the plan, and the loading that it starts.
    fn frame_millis(&mut self, step: f32) -> f64 {
        self.camera_z -= step;
        millis(|| self.simulation.frame(&[camera(self.camera_z)], FRAME).unwrap())
    }

    /// Until the streamer knows the camera's course.
    fn set_off(&mut self) {
        (0..30).for_each(|_| _ = self.frame_millis(WALK));
    }
}

pub fn full_plan() -> Result<()> {
    let mut world = LargeWorld::new(TEXTURES)?;
    let mut bare = BareLoop::new(&world.uses);
    compare("A plan when nothing has moved, beside the bare loop", "ms", Target::AtMost(0.1), 101, || {
        Ok([world.frame_millis(0.0), bare.millis()])
    })?;
    for (what, step) in [("walks", WALK), ("drives", 10.0 * WALK)] {
        (0..30).for_each(|_| _ = world.frame_millis(step));
        compare(
            &format!("A full plan while the camera {what}, beside the bare loop"),
            "ms",
            Target::AtMost(1.5),
            201,
            || Ok([world.frame_millis(step), bare.millis()]),
        )?;
    }
    Ok(())
}

pub fn ten_times() -> Result<()> {
    let (mut usual, mut large) = (LargeWorld::new(TEXTURES)?, LargeWorld::new(10 * TEXTURES)?);
    [&mut large, &mut usual].into_iter().for_each(LargeWorld::set_off);
    compare("A full plan of ten times the world, beside the usual", "ms", Target::AtMost(3.0), 51, || {
        Ok([&mut large, &mut usual].map(|world| world.frame_millis(WALK)))
    })?;
    let mut bare = [&large, &usual].map(|world| BareLoop::new(&world.uses));
    let slowdowns = (0..11)
        .map(|_| bare.each_mut().map(|bare| (bare.millis(), bare.millis()).1))
        .map(|[large, usual]| large / usual);
    println!("    the bare loop takes {:.1}× as long", percentile(&Vec::from_iter(slowdowns), 50));
    let mib = |world: &LargeWorld| {
        (world.memory[0] / USES_EACH as f64 + world.memory[1]) * world.uses.len() as f64 / f64::from(1 << 20)
    };
    report("Its host memory", "MiB", Target::AtMost(10.0), &[[mib(&large), mib(&usual)]]);
    report("Host memory for each texture", "bytes", Target::Under(1.0), &[[usual.memory[0], 512.0]]);
    report("Host memory for each use", "bytes", Target::Under(1.0), &[[usual.memory[1], 64.0]]);
    Ok(())
}

pub fn update() -> Result<()> {
    Device::run(false, |device| {
        let mut settings = Settings::with_pool(Bytes::mib(1200));
        settings.load_time_limit = Duration::from_secs(120);
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        let (world, file) = (streamer.world().clone(), Arc::<[u8]>::from(ktx2(&shape(), &noise(&shape(), 0))));
        let source = Source::memory("texture", file);
        let uses = scattered(&(0..TEXTURES).flat_map(|_| world.add_texture(source.clone())).collect::<Vec<_>>());
        let ids = uses.iter().map(|&place| world.add_use(place)).collect::<Result<Vec<_>, _>>()?;
        let (mut bare, clock) = (BareLoop::new(&uses), Instant::now());
        streamer.update(&[camera(0.0)], clock.elapsed()).and_then(|_| streamer.skip_frame())?;
        ensure!(!streamer.stream_all()?.timed_out && streamer.stats().over_budget_bytes > Bytes::ZERO);

        compare(
            "1,000 moves and `update` on the caller's thread, beside the bare loop",
            "ms at p99",
            Target::AtMost(0.02),
            5,
            || {
                let mut samples = Vec::new();
                for frame in 0..300u16 {
                    let shifted = |corner: [f32; 3]| [corner[0] + f32::from(frame) * 0.01, corner[1], corner[2]];
                    let bounds =
                        |place: &Use| Bounds { min: shifted(place.bounds.min), max: shifted(place.bounds.max) };
                    let moves: Vec<_> = ids.iter().copied().zip(uses.iter().map(bounds)).take(1000).collect();
                    samples.push(millis(|| {
                        world.move_uses(&moves).and_then(|()| streamer.update(&[camera(0.0)], clock.elapsed())).unwrap()
                    }));
                    streamer.skip_frame()?;
                    std::thread::sleep(FRAME);
                }
                Ok([percentile(&samples, 99), percentile(&[(); 5].map(|()| bare.millis()), 50)])
            },
        )
    })
}

/// The caller's worst frame at the default settings, while a loader thread adds a level and the worker takes it in and
/// plans. The peer takes the same level in at once, on its own thread.
pub fn level_intake() -> Result<()> {
    Device::run(false, |device| {
        // SAFETY: the device outlives the streamer, and no view is used.
        let mut streamer = unsafe { Streamer::new(device.gpu(), Settings::default()) }?;
        let mut simulation = Simulation::new(Settings::default(), Hardware::default())?;
        let (source, clock) = (Source::memory("texture", ktx2(&shape(), &noise(&shape(), 0))), Instant::now());
        let [ours, theirs] = [&streamer, &simulation].map(|it| {
            scattered(&Vec::from_iter((0..TEXTURES / USES_EACH).flat_map(|_| it.world().add_texture(source.clone()))))
        });
        streamer.stream_all().and(simulation.stream_all())?;
        compare(
            "The worst frame of a level of 100,000 uses, beside taking it in at once",
            "ms",
            Target::AtMost(0.02),
            7,
            || {
                let (world, uses, mut worst) = (streamer.world().clone(), ours.clone(), 0.0f64);
                let loader = std::thread::spawn(move || world.add_level(uses));
                let mut run = |frames: u16| {
                    for frame in 0..frames {
                        let view = [camera(f32::from(frame) * -WALK)];
                        worst = worst.max(millis(|| {
                            streamer.update(&view, clock.elapsed()).and_then(|_| streamer.skip_frame()).unwrap()
                        }));
                        std::thread::sleep(FRAME);
                    }
                    streamer.world().clone()
                };
                let (world, level) = (run(60), loader.join().unwrap()?);
                // Showing it has the worker take in all the rest.
                world.show_level(level, true)?;
                run(60).remove_level(level)?;

                let level = simulation.world().add_level(theirs.clone())?;
                let at_once =
                    millis(|| simulation.world().show_level(level, true).and_then(|()| simulation.settings()).unwrap());
                simulation.world().remove_level(level).and_then(|()| simulation.settings())?;
                Ok([worst, at_once])
            },
        )
    })
}
