//! The most host memory that the streamer takes, by an allocator that counts.

use std::sync::Arc;
use std::time::Duration;

use mipstream::vk::Format as F;
use mipstream::*;

use crate::counter::{live_bytes, peak_during};
use crate::renderer::Device;
use crate::write::*;

const FRAME: Duration = Duration::from_millis(16);

fn camera(position: [f32; 3]) -> View {
    View::new(position, [0.0, 0.0, -1.0], 1.0, [1920, 1080])
}

/// A quarter of it is noise.
fn compressible(shape: &Shape, seed: u64) -> Levels {
    let mut levels = noise(shape, seed);
    levels
        .iter_mut()
        .flat_map(|level| level.chunks_mut(4096))
        .for_each(|it| it.iter_mut().skip(1024).for_each(|byte| *byte = 0));
    levels
}

#[cfg(all(feature = "cook", feature = "libzstd"))]
#[test]
fn a_huge_compressed_level_loads_within_32_mib_of_heap() {
    let (_turn, folder) = (crate::turn::take(), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
    let (shape, [loose, pack]) =
        (Shape::new_2d(F::BC7_UNORM_BLOCK, 8192, 8192), ["loose", "pack"].map(|it| folder.path().join(it)));
    let compress = |level: &Vec<u8>| {
        // The largest window of the ordinary levels.
        let (mut encoder, mut packed) = (zstd_safe::CCtx::create(), Vec::with_capacity(level.len() + 1024));
        encoder
            .set_parameter(zstd_safe::CParameter::WindowLog(23))
            .and_then(|_| encoder.compress2(&mut packed, level))
            .unwrap();
        packed
    };
    let levels = compressible(&shape, 1);
    let sizes = levels.iter().enumerate().map(|(number, level)| (96 + 24 * number, level.len() as u32));
    let file = patched(ktx2(&shape, &levels.iter().map(compress).collect()), &Vec::from_iter(sizes.chain([(44, 2)])));
    std::fs::write(&loose, file).unwrap();
    cook::pack(&pack, &[Source::file(&loose)], 1, |_, _| {}).unwrap();
    let test = |device: &Arc<Device>| {
        for source in Pack::open(&*pack)?.sources().chain([Source::file(&loose)]) {
            let (result, peak) = peak_during(|| {
                let mut settings = Settings::with_pool(device.support.pool_size(0.5).min(Bytes::mib(1000)));
                settings.load_time_limit = Duration::from_secs(120);
                // SAFETY: the device outlives the streamer, and no view is used.
                let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
                let textures = [(); 2]
                    .map(|()| streamer.world().add_texture_with(source.clone(), TextureOptions::in_group(GroupId::UI)));
                streamer.stream_all()?;
                textures
                    .into_iter()
                    .map(|texture| Ok(streamer.view(texture?).map(|view| view.level)))
                    .collect::<Result<Vec<_>>>()
            });
            assert!(result?[0] == Some(Mip(0)) && peak <= Bytes::mib(32), "{source:?} took {peak}");
        }
        Ok(())
    };
    Device::run(true, test).unwrap();
}

/// Answers at once, except that it keeps every read of a few offsets until it is dropped.
struct Archive(Arc<Vec<u8>>, std::sync::Mutex<Vec<ReadRequest>>);

impl AsyncReadAt for Archive {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn begin(&self, request: ReadRequest) {
        match request.id().0 % 97 {
            0 => self.1.lock().unwrap().push(request),
            _ => {
                let bytes = &self.0[request.offset() as usize..];
                request.complete_with(bytes);
            }
        }
    }

    fn cancel(&self, id: ReadId) {
        self.1.lock().unwrap().retain(|request| request.id() != id);
    }
}

/// Calls at random, and far more than the limits allow.
struct Player {
    world: World,
    random: fastrand::Rng,
    textures: Vec<TextureId>,
    materials: Vec<MaterialId>,
    uses: Vec<UseId>,
    levels: Vec<LevelId>,
    refusals: u32,
}

fn take<T>(random: &mut fastrand::Rng, items: &mut Vec<T>) -> Result<T> {
    (!items.is_empty()).then(|| items.swap_remove(random.usize(..items.len()))).ok_or(Error::StaleHandle)
}

impl Player {
    fn new(world: &World) -> Self {
        let (textures, materials, uses, levels) = Default::default();
        Self {
            world: world.clone(),
            random: fastrand::Rng::with_seed(1),
            textures,
            materials,
            uses,
            levels,
            refusals: 0,
        }
    }

    fn point(&mut self) -> [f32; 3] {
        [(); 3].map(|()| self.random.f32() * 200.0 - 100.0)
    }

    fn texture(&mut self) -> Result<TextureId> {
        self.random.choice(&self.textures).copied().ok_or(Error::StaleHandle)
    }

    fn places(&mut self, most: usize) -> Result<Vec<Use>> {
        let count = self.random.usize(1..=most);
        let place = |_| {
            let (bounds, factor) = (Bounds::around(self.point(), 1.0), (self.random.f32() * 8.0).exp2());
            Ok(match self.random.choice(&self.materials) {
                Some(&material) if self.random.bool() => Use::of_material(material, bounds, factor),
                _ => Use::new(self.texture()?, bounds, factor),
            })
        };
        (0..count).map(place).collect()
    }

    /// `bulk` is the most uses in one call.
    fn call(&mut self, source: &impl Fn(&mut fastrand::Rng) -> Source, bulk: usize) -> Result<()> {
        let world = self.world.clone();
        match self.random.u8(..32) {
            0..8 => self.textures.push(world.add_texture(source(&mut self.random))?),
            8..10 => world.remove_texture(take(&mut self.random, &mut self.textures)?)?,
            10 => world.replace_source(self.texture()?, source(&mut self.random))?,
            11..13 => {
                let textures = [self.texture()?, self.texture()?, self.texture()?];
                self.materials.push(world.add_material(&textures.map(|texture| (texture, 1.0)))?);
            }
            13..15 => world.remove_material(take(&mut self.random, &mut self.materials)?)?,
            15..19 => {
                let places = self.places(bulk)?;
                self.uses.extend(world.add_uses(&places)?);
            }
            19..21 => world
                .remove_uses(&Vec::from_iter((0..bulk / 2).flat_map(|_| take(&mut self.random, &mut self.uses))))?,
            21..24 => {
                let bounds = Bounds::around(self.point(), 1.0);
                world.move_uses(&Vec::from_iter(self.uses.iter().rev().take(bulk).map(|&id| (id, bounds))))?;
            }
            24 => {
                let places = self.places(bulk)?;
                self.levels.push(world.add_level(places)?);
            }
            25 => world.remove_level(take(&mut self.random, &mut self.levels)?)?,
            26 => world.show_level(*self.levels.last().ok_or(Error::StaleHandle)?, true)?,
            27 => drop(world.prestream(Prestream::Location(self.point()), FRAME * 5)?),
            28 => world.boost(*self.uses.last().ok_or(Error::StaleHandle)?, 2.0)?,
            29 => world.mark_rendered(self.texture()?)?,
            _ => world.report_feedback(self.texture()?, Mip(self.random.u8(..4)))?,
        }
        Ok(())
    }

    /// The game is a frame ahead of the streamer.
    fn play(
        &mut self,
        streamer: &mut Streamer,
        [frames, calls, bulk]: [u32; 3],
        source: impl Fn(&mut fastrand::Rng) -> Source,
    ) -> Result<()> {
        let mut drawn = self.world.begin_game_frame()?;
        for number in 0..frames {
            let frame = self.world.begin_game_frame()?;
            for _ in 0..calls {
                match self.call(&source, bulk as usize) {
                    Err(Error::LimitReached(_)) => self.refusals += 1,
                    Ok(()) | Err(Error::StaleHandle) => {}
                    Err(error) => return Err(error),
                }
            }
            let position = [(number / 20 % 5) as f32 * 30.0 - 60.0, 0.0, 50.0];
            streamer.update_for(std::mem::replace(&mut drawn, frame), &[camera(position); 4], FRAME * number)?;
            streamer.skip_frame()?;
            if number % 50 == 49 {
                streamer.stream_all()?;
                streamer.console("ListTextures")?;
            }
        }
        Ok(())
    }
}

/// As long a name as the fixed mode takes beside a description.
fn named(source: Source, number: u64) -> Source {
    source.named(&format!("{number:0>380}"))
}

#[test]
fn a_long_random_game_stays_within_the_total_that_was_told_beforehand() {
    let (_turn, folder) = (crate::turn::take(), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
    let file = |number: u64| {
        let shape = Shape::new_2d(F::R8G8B8A8_UNORM, 64 << (number / 2 % 6), 64 << (number % 5));
        match (compressible(&shape, number), number % 3) {
            (levels, 0) => ktx2(&shape, &levels),
            (levels, kind) => packed_ktx2(&shape, &levels, if kind == 1 { Packing::Zstandard } else { Packing::Zlib }),
        }
    };
    let files = Vec::from_iter((0..18).map(|number| (folder.path().join(number.to_string()), Arc::new(file(number)))));
    files.iter().for_each(|(path, bytes)| std::fs::write(path, &**bytes).unwrap());
    let others = Vec::from_iter([Source::file(folder.path().join("absent")), Source::memory("junk", b"no texture")]);
    #[cfg(feature = "cook")]
    let others = {
        let loose = Vec::from_iter(files.iter().map(|file| Source::file(&file.0)));
        cook::pack(folder.path().join("pack"), &loose, 1, |_, _| {}).unwrap();
        Vec::from_iter(Pack::open(folder.path().join("pack")).unwrap().sources().chain(others))
    };
    let source = |random: &mut fastrand::Rng| {
        let (path, bytes) = &files[random.usize(..files.len())];
        match random.u8(..3) {
            0 => named(Source::file(path), random.u64(..)),
            1 => named(Source::asynchronous("", Archive(bytes.clone(), Default::default())), random.u64(..)),
            _ => others[random.usize(..others.len())].clone(),
        }
    };
    let mut settings = Settings::with_pool(Bytes::mib(128)).with_limits(300, 5000, 16);
    (settings.decoding_memory, settings.load_time_limit) = (Bytes::mib(16), Duration::from_millis(300));
    let most = settings.host_memory().unwrap().total();
    let test = |device: &Arc<Device>| {
        let (result, peak) = peak_during(|| {
            // SAFETY: the device outlives the streamer, and no view is used.
            let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
            let mut player = Player::new(streamer.world());
            player.play(&mut streamer, [1500, 20, 200], source).map(|()| (player.refusals, streamer.stats()))
        });
        let (refusals, stats) = result?;
        println!("{peak} of {most}, with {refusals} refusals and {} loads", stats.streamed_in_total);
        assert!(peak <= most && refusals > 1000 && stats.streamed_in_total > 300);
        Ok(())
    };
    Device::run(true, test).unwrap();
}

/// In a simulation nothing is read, so each allowance is tried with little beside it.
#[test]
fn the_allowances_for_textures_and_for_uses_each_hold_alone() {
    let _turn = crate::turn::take();
    // No two share a header.
    let source = |random: &mut fastrand::Rng| {
        named(
            Source::imagined("", Shape::new_2d(F::BC1_RGB_UNORM_BLOCK, random.u32(8200..16384), random.u32(1..99))),
            0,
        )
    };
    for (limits, pace) in [([12_000, 20_000, 64], [50, 2000, 8]), ([100, 200_000, 64], [150, 24, 8000])] {
        let settings = Settings::with_pool(Bytes::mib(2048)).with_limits(limits[0], limits[1], limits[2]);
        let most = settings.host_memory().unwrap();
        let (refusals, peak) = peak_during(|| {
            let mut simulation = Simulation::new(settings, Hardware::default()).unwrap();
            let mut player = Player::new(simulation.world());
            player.play(&mut simulation, pace, source).map(|()| player.refusals).unwrap()
        });
        println!("{peak} of {}, with {refusals} refusals", most.textures + most.uses);
        assert!(peak <= most.textures + most.uses && refusals > 100);
    }
}

#[test]
fn the_stats_tell_about_what_the_allocator_does() {
    let _turn = crate::turn::take();
    for (textures, uses_of_each) in [(10_000, 1), (100, 3000)] {
        let before = live_bytes();
        let mut simulation = Simulation::new(Settings::with_pool(Bytes::mib(512)), Hardware::default()).unwrap();
        for number in 0..textures {
            let source = Source::imagined("a texture", Shape::new_2d(F::BC7_UNORM_BLOCK, 2048, 1024 + number));
            let texture = simulation.world().add_texture(source).unwrap();
            let place = |n| Use::new(texture, Bounds::around([n as f32, number as f32, 900.0], 1.0), 1.0);
            simulation.world().add_uses(&Vec::from_iter((0..uses_of_each).map(place))).unwrap();
        }
        simulation.stream_all().unwrap();
        (0..5).for_each(|_| simulation.frame(&[camera([0.0; 3])], FRAME).unwrap());
        let (told, counted) = (simulation.stats().host_bytes, (live_bytes() - before) as f64);
        let share = (told.total() - told.staging).0 as f64 / counted;
        assert!((0.75..1.25).contains(&share), "{told:?} is {share} of {counted}");
    }
}
