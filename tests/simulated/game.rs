//! A small game, whose distances are chosen so that each need is a round number.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use mipstream::*;

pub const FRAME: Duration = Duration::from_millis(20);
/// The level of a 2048² texture that is never dropped.
pub const TAIL: u8 = 5;
const TEMPORARY: Bytes = Bytes::mib(16);

pub fn shape() -> Shape {
    Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048)
}

/// What textures take at these levels.
pub fn size(levels: &[u8]) -> Bytes {
    levels.iter().map(|&level| Bytes::kib([5504, 1408, 384, 128, 24, 8][usize::from(level)])).sum()
}

/// At the origin, looking along -Z, with 1,024 pixels to a unit at a depth of one.
pub fn camera() -> View {
    View::new([0.0; 3], [0.0, 0.0, -1.0], 2.0 * 0.5f32.atan(), [1024, 1024])
}

/// Straight ahead, in the middle of the distances that need `level`.
pub fn ahead(level: u8) -> Bounds {
    Bounds::around([0.0, 0.0, -1.5 * f32::from(level).exp2()], 0.0)
}

pub fn behind(level: u8) -> Bounds {
    Bounds::around(ahead(level).min.map(|value| -value), 0.0)
}

pub fn place(texture: TextureId, bounds: Bounds) -> Use {
    Use::new(texture, bounds, 2.0)
}

pub fn options(change: impl FnOnce(&mut TextureOptions)) -> TextureOptions {
    let mut options = TextureOptions::default();
    change(&mut options);
    options
}

pub fn bytes(size: Bytes) -> vk::MemoryRequirements {
    vk::MemoryRequirements { size: size.0, alignment: 256, memory_type_bits: !0 }
}

pub struct Game {
    simulation: Simulation,
    pub views: Vec<View>,
}

impl Game {
    /// Room for everything.
    pub fn new() -> Self {
        Self::with(Bytes::mib(240), Bytes::mib(500), "")
    }

    /// `room` for textures, a disk of this `bandwidth`, no margin, and settings in TOML.
    pub fn with(room: Bytes, bandwidth: Bytes, toml: &str) -> Self {
        let mut hardware = Hardware::default();
        hardware.bandwidth = bandwidth;
        Self::on(hardware, room, toml)
    }

    pub fn on(hardware: Hardware, room: Bytes, toml: &str) -> Self {
        let mut settings = Settings::from_toml(toml.as_bytes()).unwrap();
        settings.pool_size = room + *settings.temporary_pool.get_or_insert(TEMPORARY);
        settings.safety_margin.get_or_insert(Bytes::ZERO);
        Self { simulation: Simulation::new(settings, hardware).unwrap(), views: vec![camera()] }
    }

    /// Leaves this much of the budget for textures.
    pub fn set_room(&self, room: Bytes) {
        self.set(&format!("budget {}B", (room + self.stats().temporary_bytes).0));
    }

    pub fn set(&self, command: &str) {
        self.console(command).unwrap();
    }

    pub fn unplaced(&self, options: TextureOptions) -> TextureId {
        self.world().add_texture_with(Source::imagined("texture", shape()), options).unwrap()
    }

    pub fn placed(&self, bounds: Bounds) -> TextureId {
        self.placed_with(bounds, TextureOptions::default()).0
    }

    pub fn placed_in(&self, bounds: Bounds, group: GroupId) -> TextureId {
        self.placed_with(bounds, TextureOptions::in_group(group)).0
    }

    pub fn placed_with(&self, bounds: Bounds, options: TextureOptions) -> (TextureId, UseId) {
        let texture = self.unplaced(options);
        (texture, self.world().add_use(place(texture, bounds)).unwrap())
    }

    pub fn run(&mut self, frames: u32) {
        (0..frames).for_each(|_| self.simulation.frame(&self.views, FRAME).unwrap());
    }

    pub fn wait(&mut self, seconds: u64) {
        self.simulation.frame(&self.views, Duration::from_secs(seconds)).unwrap();
    }

    pub fn level(&self, texture: TextureId) -> u8 {
        self.view(texture).expect("the tail is in").level.0
    }

    /// The resident levels after a second.
    pub fn settled<const N: usize>(&mut self, textures: [TextureId; N]) -> [u8; N] {
        self.run(50);
        textures.map(|texture| self.level(texture))
    }

    pub fn report(&self, texture: TextureId) -> TextureReport {
        self.texture_report(texture).unwrap()
    }
}

impl Deref for Game {
    type Target = Simulation;

    fn deref(&self) -> &Simulation {
        &self.simulation
    }
}

impl DerefMut for Game {
    fn deref_mut(&mut self) -> &mut Simulation {
        &mut self.simulation
    }
}
