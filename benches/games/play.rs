//! Plays a game to a simulation for each disk, and keeps the scores.

use std::time::Duration;

use anyhow::{Context, Result};
use mipstream::{Bytes, Hardware, Mip, Settings, Shape, Simulation, Source, TextureId, Use, UseId, View};

use crate::games::{Game, Moment, SECONDS};
use crate::judge::Picture;
use crate::town::Town;
use crate::vector::UP;

/// The mips of 64² and less, which every texture has at all times.
const TAIL_LEVELS: u8 = 7;

pub struct Disk {
    pub name: &'static str,
    pub bandwidth: Bytes,
    pub latency: Duration,
}

#[derive(Clone, Copy)]
pub struct Score {
    /// The percentage of pixels that lack their mip, over all frames.
    pub blur: f64,
    /// How often a texture lost a mip that a pixel was sampling.
    pub pops: u32,
    /// What was read, as a multiple of the mips that were ever in view.
    pub waste: f64,
    pub read: Bytes,
    /// The mips that came in after they had been resident before.
    pub reread: Bytes,
}

impl Score {
    /// The mean blur, the geometric mean of waste, and the sums of the rest.
    pub fn of_all(scores: &[Self]) -> Self {
        let mean = |of: fn(&Self) -> f64| scores.iter().map(of).sum::<f64>() / scores.len() as f64;
        Self {
            blur: mean(|it| it.blur),
            pops: scores.iter().map(|it| it.pops).sum(),
            waste: mean(|it| it.waste.ln()).exp(),
            read: scores.iter().map(|it| it.read).sum(),
            reread: scores.iter().map(|it| it.reread).sum(),
        }
    }
}

fn bytes_of(shape: &Shape, levels: std::ops::Range<u8>) -> Bytes {
    levels.map(|level| shape.level_bytes(Mip(level))).sum()
}

/// What all textures take from these levels down, with their tails.
fn bytes_from(town: &Town, levels: &[u8]) -> Bytes {
    let chain = |(shape, &level): (&Shape, &u8)| bytes_of(shape, level.min(shape.levels - TAIL_LEVELS)..shape.levels);
    town.textures.iter().zip(levels).map(chain).sum()
}

/// Moves `town` to how it is in `frame`, and draws it.
fn stage(game: &Game, town: &mut Town, frame: u32) -> (Moment, Picture) {
    let moment = (game.script)(frame as f32 / game.frame_rate as f32);
    for &(index, foot) in &moment.moves {
        let solid = &mut town.solids[index];
        solid.centre = foot + UP * solid.half.0[1];
    }
    let picture = Picture::new(town, &moment.cameras, frame);
    (moment, picture)
}

/// `room` times the most that is in view at once, in whole MiB.
pub fn pool_for(game: &Game, room: f64) -> Bytes {
    let (mut town, frames) = (game.town.clone(), (0..SECONDS * game.frame_rate).step_by(game.frame_rate as usize / 5));
    let in_view = frames.map(|frame| bytes_from(&game.town, &stage(game, &mut town, frame).1.in_view));
    Bytes::mib((in_view.fold(Bytes::ZERO, Bytes::max).0 as f64 * room) as u64 >> 20)
}

/// The first frame is behind a loading screen. Its reads count, and its picture does not.
pub fn play(game: &Game, pool: Bytes, disks: &[Disk]) -> Result<Vec<Score>> {
    let (mut town, frame_time) = (game.town.clone(), Duration::from_secs(1) / game.frame_rate);
    let (moment, Picture { in_view: mut ever_in_view, .. }) = stage(game, &mut town, 0);
    let mut runs = disks.iter().map(|disk| Run::load(&town, &moment, pool, disk)).collect::<Result<Vec<_>>>()?;
    for frame in 1..=SECONDS * game.frame_rate {
        let (moment, picture) = stage(game, &mut town, frame);
        ever_in_view.iter_mut().zip(&picture.in_view).for_each(|(ever, &now)| *ever = now.min(*ever));
        for run in &mut runs {
            run.frame(&town, &moment, frame_time)?;
            run.judge(&town, &picture)?;
        }
    }
    Ok(runs.iter().map(|run| run.score(bytes_from(&town, &ever_in_view))).collect())
}

/// One game on one disk.
struct Run {
    simulation: Simulation,
    textures: Vec<TextureId>,
    uses: Vec<UseId>,
    /// Each texture's level in the last frame, and the finest that it has ever had.
    resident: Vec<u8>,
    finest: Vec<u8>,
    pixels: usize,
    blurred: f64,
    pops: u32,
    reread: Bytes,
}

impl Run {
    fn load(town: &Town, moment: &Moment, pool: Bytes, disk: &Disk) -> Result<Self> {
        let (mut hardware, mut settings) = (Hardware::default(), Settings::with_pool(pool));
        (hardware.bandwidth, hardware.latency) = (disk.bandwidth, disk.latency);
        settings.load_time_limit = Duration::from_secs(600);
        let simulation = Simulation::new(settings, hardware)?;
        let (world, mut textures, mut uses) = (simulation.world(), Vec::new(), Vec::new());
        for (index, &shape) in town.textures.iter().enumerate() {
            textures.push(world.add_texture(Source::imagined(&format!("texture {index}"), shape))?);
        }
        for solid in &town.solids {
            uses.push(world.add_use(Use::new(textures[solid.texture], solid.bounds(), solid.metres_per_repeat))?);
        }
        let (resident, finest) = (Vec::new(), Vec::new());
        let mut run = Self {
            simulation,
            textures,
            uses,
            resident,
            finest,
            pixels: 0,
            blurred: 0.0,
            pops: 0,
            reread: Bytes::ZERO,
        };
        run.frame(town, moment, Duration::ZERO)?;
        run.simulation.stream_all()?;
        run.resident = run.levels()?;
        run.finest = run.resident.clone();
        Ok(run)
    }

    fn frame(&mut self, town: &Town, Moment { cameras, moves }: &Moment, elapsed: Duration) -> Result<()> {
        for &(index, _) in moves {
            self.simulation.world().move_use(self.uses[index], town.solids[index].bounds())?;
        }
        let views = cameras.iter().map(|it| View::new(it.position.0, it.forward.0, it.vertical_fov, it.size));
        Ok(self.simulation.frame(&Vec::from_iter(views), elapsed)?)
    }

    fn levels(&self) -> Result<Vec<u8>> {
        let level = |&id| self.simulation.view(id).map(|view| view.level.0);
        self.textures.iter().map(level).collect::<Option<_>>().context("a texture has no view")
    }

    fn judge(&mut self, town: &Town, picture: &Picture) -> Result<()> {
        let (levels, mut popped) = (self.levels()?, Vec::new());
        for pixel in &picture.pixels {
            let (before, now) = (self.resident[pixel.texture], levels[pixel.texture]);
            self.blurred += f64::from(pixel.blur(now));
            if now > before && pixel.blur(now) > 0.0 && !popped.contains(&pixel.texture) {
                popped.push(pixel.texture);
            }
        }
        self.pixels += picture.pixels.len();
        self.pops += popped.len() as u32;
        for (index, &now) in levels.iter().enumerate().filter(|&(index, &now)| now < self.resident[index]) {
            self.reread += bytes_of(&town.textures[index], now.max(self.finest[index])..self.resident[index]);
            self.finest[index] = self.finest[index].min(now);
        }
        self.resident = levels;
        Ok(())
    }

    fn score(&self, ever_in_view: Bytes) -> Score {
        let (read, blur) = (self.simulation.stats().read_bytes, 100.0 * self.blurred / self.pixels as f64);
        Score { blur, pops: self.pops, waste: read.0 as f64 / ever_in_view.0 as f64, read, reread: self.reread }
    }
}
