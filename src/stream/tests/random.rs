//! Random games. `MIPSTREAM_OPERATIONS` says how long to run, and `MIPSTREAM_SEED` where to start.

use std::sync::LazyLock;
use std::time::Duration;

use super::checked::{FRAME, HANG, Rig, is_calm};
use super::witness::Witness;
use crate::source::Origin;
use crate::source::fixture::{described, packed, texels};
use crate::*;

const OPERATIONS_PER_GAME: u64 = 2000;

/// The textures of a pack in memory, and of the same behind a reader that may hang. Every other one compresses.
static PACKED: LazyLock<Vec<Source>> = LazyLock::new(|| {
    let texture = |number: u32| {
        let shape = Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 32 << (number / 4), (32 << (number / 4)) - number % 4);
        described(&format!("texture {number}"), shape, &texels(shape, number.is_multiple_of(2)))
    };
    let bytes = packed(&Vec::from_iter((0..24).map(texture)), 1);
    let Origin::Memory(reader) = Source::memory("", bytes).origin else { unreachable!() };
    let packs =
        [Origin::Memory(reader.clone()), Origin::Custom(reader)].map(|it| Pack::open(Source::new("pack", it)).unwrap());
    packs.iter().flat_map(Pack::sources).collect()
});

struct Game {
    rig: Rig,
    witness: Witness,
    random: fastrand::Rng,
    textures: Vec<TextureId>,
    materials: Vec<MaterialId>,
    uses: Vec<UseId>,
    levels: Vec<LevelId>,
    camera: View,
    /// For each frame.
    velocity: [f32; 3],
    pool: Bytes,
}

fn take<T>(random: &mut fastrand::Rng, items: &mut Vec<T>) -> Option<T> {
    (!items.is_empty()).then(|| items.swap_remove(random.usize(..items.len())))
}

impl Game {
    fn new(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let image_sizes = ImageSizes::ALL[(seed / 12) as usize % ImageSizes::ALL.len()];
        let pool = Bytes::mib(random.u64(4..40));
        let mut settings = Settings::with_pool(pool);
        settings.temporary_pool = random.bool().then(|| Bytes::kib(64 * random.u64(4..24)));
        settings.safety_margin = random.bool().then_some(Bytes::ZERO);
        settings.upload_per_frame = (random.u8(..4) == 0).then_some(Bytes::kib(300));
        settings.elastic_pool = seed % 4 == 1;
        settings.frames_per_update = random.u32(1..6);
        settings.discard_unused_mips = random.u8(..4) == 0;
        settings.max_level_reduction = (random.u8(..4) == 0).then_some(2);
        settings.rendered_time = Duration::from_secs(2);
        settings.orphan_time = Duration::from_secs(1);
        settings.load_time_limit = Duration::from_secs(120);
        let hardware = Hardware { frames_in_flight: random.u32(0..4), image_sizes, ..Hardware::default() };
        // No game reaches these, so they only hold back the streamer's own work.
        let settings = if seed % 7 == 2 { settings.with_limits(200, 2000, 200) } else { settings };
        let rig = Rig::new(settings, hardware, Some(seed));
        let mut device = rig.device.lock();
        device.has_huge_alignments = seed % 11 == 5;
        device.read_failures = random.f64().powi(4) / 10.0;
        device.image_failures = random.f64().powi(4) / 5.0;
        device.hangs = random.f64().powi(4) / 10.0;
        drop(device);
        let mut witness = Witness::default();
        witness.bounds_waits = is_calm(seed);
        let camera = View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080]);
        Self {
            rig,
            witness,
            random,
            textures: Vec::new(),
            materials: Vec::new(),
            uses: Vec::new(),
            levels: Vec::new(),
            camera,
            velocity: [0.0; 3],
            pool,
        }
    }

    fn point(&mut self) -> [f32; 3] {
        [(); 3].map(|()| self.random.f32() * 60.0 - 30.0)
    }

    fn shape(&mut self) -> Shape {
        let formats = [vk::Format::BC1_RGB_UNORM_BLOCK, vk::Format::BC7_UNORM_BLOCK, vk::Format::R8G8B8_UNORM];
        let (format, side) = (self.random.choice(formats).unwrap(), 16 << self.random.u32(0..8));
        let shape = Shape::new_2d(format, side - self.random.u32(0..2) * 3, side >> self.random.u32(0..2));
        match self.random.u8(..12) {
            0 => Shape { layers: 3, is_array: true, ..shape },
            1 => Shape { extent: [64, 64, 37], dimensions: 3, levels: 7, ..shape },
            _ => shape,
        }
    }

    fn source(&mut self) -> Source {
        let mut source = Source::imagined("texture", self.shape());
        match self.random.u8(..8) {
            0 | 1 => {
                let packed =
                    Header { supercompression: Some(Supercompression::Zstandard), ..source.inspect().unwrap() };
                source.origin = Origin::Recorded(packed.into());
            }
            2 | 3 => source = self.random.choice(&*PACKED).unwrap().clone(),
            _ => {}
        }
        source
    }

    /// Some are replaced twice in a row, and some by what is no texture.
    fn replace(&mut self, texture: TextureId) {
        for _ in 0..self.random.u8(1..=2) {
            let source = if self.random.u8(..8) == 0 { Source::memory("junk", b"no texture") } else { self.source() };
            self.witness.replace(texture, source.inspect().ok().map(|header| header.shape()));
            self.rig.simulation.world().replace_source(texture, source).unwrap();
            (0..self.random.u8(..3)).for_each(|_| self.frame());
        }
    }

    fn place(&mut self) -> Option<Use> {
        let material = self.random.choice(&self.materials).filter(|_| self.random.u8(..4) == 0);
        let owner = material.map(|it| it.as_owner()).or(self.random.choice(&self.textures).copied())?;
        Some(Use::new(owner, Bounds::around(self.point(), 2.0), 4.0 + self.random.f32() * 30.0))
    }

    /// `None` if there was nothing to do it to.
    fn operate(&mut self) -> Option<()> {
        let world = self.rig.simulation.world().clone();
        let texture = self.random.choice(&self.textures).copied();
        match self.random.u8(..100) {
            0..10 if self.textures.len() < 60 => {
                let mut options =
                    TextureOptions::in_group(GroupId(self.random.u8(..24) % 8 * u8::from(self.random.bool())));
                options.priority = self.random.bool().then(|| self.random.i8(-2..3));
                let source = self.source();
                self.textures.push(world.add_texture_with(source, options).unwrap());
            }
            0..14 => world.remove_texture(take(&mut self.random, &mut self.textures)?).unwrap(),
            14 if self.materials.len() < 4 => {
                let textures = [(texture?, 1.0), (*self.random.choice(&self.textures)?, 3.0)];
                self.materials.push(world.add_material(&textures).unwrap());
            }
            14 => {
                self.witness.rendered.clear();
                world.remove_material(take(&mut self.random, &mut self.materials)?).unwrap();
            }
            15..26 if self.uses.len() < 100 => {
                let place = self.place()?;
                self.uses.push(world.add_use(place).unwrap());
            }
            15..30 => {
                // Only a mark that comes after the loss of a use outranks it.
                self.witness.rendered.clear();
                world.remove_use(take(&mut self.random, &mut self.uses)?).unwrap();
            }
            30..34 => world.move_use(*self.random.choice(&self.uses)?, Bounds::around(self.point(), 1.0)).unwrap(),
            34..40 => world.request_level(texture?, self.random.bool().then(|| Mip(self.random.u8(..6)))).unwrap(),
            40 => world.force(texture?, Duration::from_millis(self.random.u64(..2000))).unwrap(),
            41 => {
                world.mark_rendered(texture?).unwrap();
                self.witness.rendered.push((texture?, self.rig.simulation.stats().plans));
            }
            42 => world
                .set_options(
                    texture?,
                    TextureOptions {
                        streams: Some(self.random.u8(..4) > 0),
                        trusts_feedback: self.random.u8(..4) == 0,
                        lod_bias: -i8::from(self.random.u8(..8) == 0),
                        ..Default::default()
                    },
                )
                .unwrap(),
            43..46 => self.camera = View { position: self.point(), forward: self.point(), ..self.camera },
            46 => drop(
                self.rig
                    .simulation
                    .console(&format!(
                        "budget {}B",
                        self.random.u64(..=self.pool.0).max(self.random.u64(..=self.pool.0))
                    ))
                    .unwrap(),
            ),
            47 if self.levels.len() < 3 => {
                let level = world.add_level((0..80).filter_map(|_| self.place()).collect()).unwrap();
                world.show_level(level, self.random.bool()).unwrap();
                self.levels.push(level);
            }
            47 | 48 => {
                self.witness.rendered.clear();
                world.remove_level(take(&mut self.random, &mut self.levels)?).unwrap();
            }
            49 | 50 => self.reserve(),
            51..54 => drop(take(&mut self.random, &mut self.rig.reservations)),
            54 if self.random.u8(..4) == 0 => {
                assert!(!self.rig.blocking(|simulation| simulation.stream_all()).unwrap().timed_out);
                self.witness.judge_tickets(&self.rig);
            }
            55 => {
                let ticket = world.prestream(Prestream::Textures(vec![texture?]), Duration::from_secs(2)).unwrap();
                // As a game that knows nothing of the ticket might.
                world.force(texture?, Duration::ZERO).unwrap();
                self.witness.tickets.push((ticket, vec![texture?]));
            }
            56 if self.random.bool() => take(&mut self.random, &mut self.witness.tickets)?.0.cancel(),
            56 => drop(self.rig.simulation.console(&format!("max_resident_mips {}", self.random.u8(9..=16))).unwrap()),
            57 => self.velocity = if self.random.bool() { self.point().map(|way| way / 100.0) } else { [0.0; 3] },
            58 if self.random.u8(..4) == 0 => {
                self.rig.device.lock().memory = self.random.bool().then(|| Bytes(self.random.u64(..self.pool.0)));
            }
            59 | 60 => self.replace(texture?),
            61 if self.random.u8(..4) == 0 => {
                let origin = self.camera.position.map(|value| value / 2.0);
                self.camera.position = origin;
                world.shift_origin(origin).unwrap();
            }
            _ => self.frame(),
        }
        Some(())
    }

    fn reserve(&mut self) {
        let requirements =
            vk::MemoryRequirements { size: self.random.u64(1..self.pool.0 / 3), alignment: 256, memory_type_bits: 1 };
        let result = match self.random.bool() {
            true => self.rig.blocking(|simulation| simulation.reserve(requirements)),
            false => self.rig.simulation.world().reserve(requirements),
        };
        match result {
            Ok(reservation) => self.rig.reservations.push(reservation),
            Err(error) => assert!(matches!(error, Error::OutOfMemory(_)), "{error}"),
        }
    }

    fn frame(&mut self) {
        self.camera.position = [0, 1, 2].map(|axis| self.camera.position[axis] + self.velocity[axis]);
        self.rig.frame(&[self.camera]);
        self.rig.simulation.world.0.with_engine(|it| it.engine.validate()).unwrap();
        self.witness.observe(&self.rig);
        let stats = self.rig.simulation.stats();
        let parts = [
            stats.safety_bytes,
            stats.temporary_bytes,
            stats.streaming_pool_bytes,
            stats.non_streaming_bytes,
            stats.memory_loss_bytes,
        ];
        assert_eq!(parts.into_iter().sum::<Bytes>(), self.pool);
        assert_eq!(stats.visible_bytes + stats.hidden_bytes + stats.forced_bytes, stats.wanted_loaded_bytes);
        assert_eq!(stats.bytes_by_stream_type.iter().map(|kind| kind.1).sum::<Bytes>(), stats.current_bytes);
        assert!(stats.wanted_loaded_bytes <= stats.wanted_bytes && stats.wanted_bytes <= stats.required_bytes);
        assert!(stats.pool_allocated_bytes == self.rig.device.lock().allocated());
        assert!(stats.pool_allocated_bytes <= self.pool);
        assert!(stats.pool_peak_bytes <= self.pool && stats.streaming_budget_bytes <= stats.streaming_pool_bytes);
    }

    /// With the input and the faults stopped, frames alone must bring it to rest.
    fn settle(&mut self) {
        let mut device = self.rig.device.lock();
        device.read_failures = 0.0;
        device.image_failures = 0.0;
        device.hangs = 0.0;
        device.memory = None;
        drop(device);
        self.velocity = [0.0; 3];
        let activity =
            |stats: Stats| (stats.read_bytes, stats.copied_bytes, stats.requests_updating + stats.requests_finalizing);
        let has_settled = (0..40).any(|_| {
            let before = activity(self.rig.simulation.stats());
            (0..200).for_each(|_| self.frame());
            let reports = self.rig.simulation.texture_reports().unwrap();
            let waits = |report: &TextureReport| {
                matches!(
                    report.lack,
                    Some(Lack::Loading | Lack::Queued | Lack::Failed(Fault::CutShort | Fault::Vulkan(..)))
                )
            };
            before == activity(self.rig.simulation.stats())
                && before.2 == 0
                && !reports.iter().any(|report| waits(report) || self.is_above_clamp(report))
                && self.witness.late_replacements(&self.rig).is_empty()
        });
        let late = self.witness.late_replacements(&self.rig);
        assert!(
            has_settled,
            "it does not settle within its clamps, or {late:?} are not replaced:\n{}",
            self.rig.simulation.console("ListTextures").unwrap()
        );
        for report in self.rig.simulation.texture_reports().unwrap() {
            let Some(view) = self.rig.views.get(&report.texture) else { continue };
            assert_eq!((report.shape, report.loaded_level), (Some(view.shape), Some(view.level)));
        }
        assert!(
            self.rig.reservations.iter().all(|reservation| reservation.range() != Ok(None)),
            "a reservation is never answered"
        );
    }

    /// A shrink that has failed waits for its retry, as a load does.
    fn is_above_clamp(&self, report: &TextureReport) -> bool {
        self.rig.views.get(&report.texture).is_some_and(|view| {
            let is_exempt = report.stream_type == StreamType::NonStreaming || !self.can_step_aside(view);
            let mips = view.shape.level_extent(view.level).into_iter().max().unwrap().ilog2() + 1;
            !is_exempt && mips > self.rig.simulation.settings().unwrap().max_resident_mips.into()
        })
    }

    /// If not, it can shrink only where the pool has room for both images.
    fn can_step_aside(&self, view: &TextureView) -> bool {
        let next = view.shape.level_bytes(view.level).0 / 2 + (64 << 10);
        next <= self.rig.simulation.stats().temporary_bytes.0
    }

    /// Whatever blocks the game has left an elastic pool with, it meets a budget that has room for the floors.
    fn assert_gives_memory_back(&mut self) {
        self.rig.reservations.clear();
        self.pool = Bytes::mib(256);
        self.rig.simulation.console("pool_size 256").unwrap();
        let mut budget = Bytes::ZERO;
        // A block that could not be emptied is left alone for a minute.
        let has_met_it = (0..5000).any(|_| {
            // The higher limit lets in textures that had been refused, so the floors can rise.
            let floors = self.rig.simulation.world.0.with_engine(|it| it.engine.floors()).unwrap();
            let ample = (Bytes(2 * floors.0) + Bytes::mib(3)).min(self.pool);
            if std::mem::replace(&mut budget, ample) != ample {
                self.rig.simulation.console(&format!("budget {}B", budget.0)).unwrap();
            }
            self.frame();
            self.rig.device.lock().allocated() <= budget
        });
        assert!(has_met_it, "{:?} is over {budget}", self.rig.device.lock().blocks);
    }

    fn assert_nothing_leaks(&mut self) {
        self.rig.reservations.clear();
        self.textures.drain(..).for_each(|texture| self.rig.simulation.world().remove_texture(texture).unwrap());
        (0..10).for_each(|_| self.frame());
        self.rig.blocking(|simulation| simulation.stream_all()).unwrap();
        let stats = self.rig.simulation.stats();
        assert_eq!([stats.pool_used_bytes, stats.non_streaming_bytes], [Bytes::ZERO; 2]);
        assert_eq!((self.rig.device.lock().live_images(), self.rig.views.len()), (0, 0));
        // A read that hangs may still write, so it keeps its staging memory until it ends.
        if stats.in_flight_bytes > Bytes::ZERO && self.rig.device.lock().has_hung {
            (0..HANG.as_millis() / FRAME.as_millis()).for_each(|_| self.frame());
        }
        assert_eq!(self.rig.simulation.stats().in_flight_bytes, Bytes::ZERO);
    }
}

/// Names the seed when a game fails.
struct SeedOnPanic(u64);

impl Drop for SeedOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("this game failed with MIPSTREAM_SEED={}", self.0);
        }
    }
}

fn play(seed: u64) -> Stats {
    let _guard = SeedOnPanic(seed);
    let mut game = Game::new(seed);
    (0..OPERATIONS_PER_GAME).for_each(|_| while game.operate().is_none() {});
    game.settle();
    let stats = game.rig.simulation.stats();
    if seed.is_multiple_of(2) {
        // Removal in the middle of every kind of change, too.
        (0..200).for_each(|_| while game.operate().is_none() {});
    }
    if game.rig.simulation.settings().unwrap().elastic_pool {
        game.assert_gives_memory_back();
    }
    game.assert_nothing_leaks();
    stats
}

#[test]
fn random_games_keep_every_rule_and_settle() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let (first, games) =
        (number("MIPSTREAM_SEED", 0), number("MIPSTREAM_OPERATIONS", 200_000).div_ceil(OPERATIONS_PER_GAME));
    let mut totals = [0; 8];
    for stats in (first..first + games).map(play) {
        let counts = [
            stats.grows_in_place,
            stats.shrinks_in_place,
            stats.defrag_moves,
            stats.panic_defragmentations,
            stats.panic_stream_outs,
            stats.cancelled_requests,
            stats.failed_reallocations,
            stats.reread_bytes.0,
        ];
        totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    assert!(games < 50 || !totals.contains(&0), "some path was never taken: {totals:?}");
}

/// In this game, small chunks of a pack are read into the middle of a small staging buffer while large ones wait.
#[test]
fn chunks_in_staging_memory_do_not_hold_up_their_own_load() {
    play(4996);
}

/// In these, a load lacks room in a blocking call, and an image can slide to and fro without making any.
#[test]
fn slides_that_make_no_room_come_to_an_end() {
    _ = [333, 3625].map(play);
}

/// In these, a reservation and a tail come while the pool is giving such a block back.
#[test]
fn a_block_that_a_hung_read_pins_holds_up_no_other_texture() {
    _ = [2781, 3477].map(play);
}

/// In this one, a reservation's window moves images to a block that was taken beyond the budget.
#[test]
fn the_budget_takes_no_block_from_a_panic() {
    play(5093);
}

#[test]
fn the_same_inputs_give_the_same_results() {
    assert_eq!(play(7), play(7));
}
