//! The workload of a pool that is filled to the brim. The benchmarks use it too.

use std::collections::VecDeque;

use mipstream::{Bytes, Mip, Settings, Shape, vk};

pub const POOL: Bytes = Bytes::mib(256);
pub const TEXTURES: usize = 1000;
pub const TAIL: Mip = Mip(6);
/// A grow that takes longer than this many frames counts as unmet.
const DEADLINE: u64 = 120;

pub fn settings() -> Settings {
    let mut settings = Settings::with_pool(POOL);
    (settings.temporary_pool, settings.safety_margin) = (Some(Bytes::mib(7)), Some(Bytes::ZERO));
    settings.discard_unused_mips = true;
    settings
}

pub fn shape(texture: usize) -> Shape {
    Shape::new_2d([vk::Format::BC1_RGB_UNORM_BLOCK, vk::Format::BC7_UNORM_BLOCK][texture % 2], 4096, 4096)
}

/// The payload from `level` down, aligned to 64 KiB, or to 4 KiB if smaller than that.
pub fn aligned_size(texture: usize, level: Mip) -> u64 {
    let size: u64 = (level.0..13).map(|level| shape(texture).level_bytes(Mip(level)).0).sum();
    size.next_multiple_of(if size < 65_536 { 4096 } else { 65_536 })
}

/// Gives random textures random sizes, and keeps the live bytes within 97% of the pool.
pub struct Workload {
    random: fastrand::Rng,
    /// By texture parity and level.
    sizes: [[u64; 7]; 2],
    pub levels: Vec<Mip>,
    pub live: u64,
    deadlines: VecDeque<(u64, usize, Mip)>,
    pub grows: u64,
    pub unmet: u64,
}

impl Workload {
    pub fn new(seed: u64, size: impl Fn(usize, Mip) -> u64) -> Self {
        let sizes = [0, 1].map(|texture| std::array::from_fn(|level| size(texture, Mip(level as u8))));
        let live = (0..TEXTURES).map(|texture| size(texture % 2, TAIL)).sum();
        Self {
            random: fastrand::Rng::with_seed(seed),
            sizes,
            levels: vec![TAIL; TEXTURES],
            live,
            deadlines: VecDeque::new(),
            grows: 0,
            unmet: 0,
        }
    }

    /// The texture and its new level, unless the step is skipped.
    pub fn step(&mut self, frame: u64) -> Option<(usize, Mip)> {
        let (texture, level) = (self.random.usize(..TEXTURES), Mip(self.random.u8(..=TAIL.0)));
        let (old, sizes) = (self.levels[texture], &self.sizes[texture % 2]);
        let live = self.live - sizes[usize::from(old.0)] + sizes[usize::from(level.0)];
        if live * 100 > POOL.0 * 97 || level == old {
            return None;
        }
        // A grow that a later step replaces has no deadline left to meet, and is not counted.
        self.deadlines.retain(|deadline| deadline.1 != texture);
        if level < old {
            self.deadlines.push_back((frame + DEADLINE, texture, level));
        }
        (self.levels[texture], self.live) = (level, live);
        Some((texture, level))
    }

    /// Judges the grows whose time is up.
    pub fn judge(&mut self, frame: u64, loaded: impl Fn(usize) -> Mip) {
        while let Some((_, texture, level)) = self.deadlines.pop_front_if(|deadline| deadline.0 <= frame) {
            self.grows += 1;
            self.unmet += u64::from(loaded(texture) > level);
        }
    }
}
