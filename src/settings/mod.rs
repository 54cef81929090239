//! The streamer's settings and their defaults.

mod host;
mod keys;

use std::time::Duration;

pub use host::HostBytes;
pub(crate) use host::{Counts, fixed};

use crate::{Bytes, Error, Mip, Result};

/// Which reader moves bytes from files to staging memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IoMode {
    /// io_uring on Linux and overlapped reads on Windows, where the system allows it. Otherwise threads.
    #[default]
    Auto,
    /// io_uring, or an error.
    Uring,
    /// A few threads with positional reads.
    Threads,
    /// Overlapped reads with a completion port, which Windows has, or an error.
    Overlapped,
}

/// How bytes get from host memory into images.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StagingMode {
    /// Host copies, where they are enabled and the driver says that they cost nothing. Otherwise mapped on AMD's drivers
    /// for Linux, where imported pages slow down submits, and elsewhere imported if possible.
    #[default]
    Auto,
    /// A staging buffer in ordinary pages, which direct reads can fill, imported with `VK_EXT_external_memory_host`; or an error.
    Imported,
    /// A staging buffer in the driver's own memory, which may refuse direct reads.
    Mapped,
    /// No staging buffer: workers write new mips straight into their images, and no queue uploads them. It is an error
    /// without [`Gpu::host_image_copy`](crate::Gpu::host_image_copy).
    HostCopy,
}

/// How a group's textures rank when memory is short and in the load order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GroupRole {
    /// No special treatment.
    #[default]
    Plain,
    /// Loads early, keeps its hidden mips longer, and goes last in a panic.
    Character,
    /// Loads early and is kept before all that is merely visible.
    Terrain,
    /// Scaled by [`Settings::lightmap_factor`].
    Lightmap,
    /// Scaled by [`Settings::shadowmap_factor`].
    Shadowmap,
}

/// Limits and defaults that a group of textures shares.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Group {
    /// The name that [`TextureOptions::group`](crate::TextureOptions::group) refers to.
    pub name: String,
    /// How the group ranks.
    pub role: GroupRole,
    /// Whether its textures stream, unless they say otherwise.
    pub streams: bool,
    /// Its textures' priority, unless they have their own.
    pub priority: i8,
    /// Its textures always want all their mips.
    pub forced: bool,
    /// Its textures use their cinematic mips while forced.
    pub cinematic: bool,
    /// Levels added to what its textures want.
    pub lod_bias: i8,
    /// Raises [`Settings::min_resident_mips`] for this group.
    pub min_resident_mips: u8,
    /// Lowers [`Settings::max_resident_mips`] for this group.
    pub max_resident_mips: u8,
}

impl Group {
    /// A group with no limits of its own.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            role: GroupRole::Plain,
            streams: true,
            priority: 0,
            forced: false,
            cinematic: false,
            lod_bias: 0,
            min_resident_mips: 1,
            max_resident_mips: Mip::MAX_COUNT as u8,
        }
    }

    fn built_in() -> Vec<Self> {
        let with_role = |name, role| Self { role, ..Self::new(name) };
        vec![
            Self::new("world"),
            with_role("character", GroupRole::Character),
            with_role("terrain", GroupRole::Terrain),
            with_role("lightmap", GroupRole::Lightmap),
            with_role("shadowmap", GroupRole::Shadowmap),
            Self { forced: true, ..Self::new("skybox") },
            Self { streams: false, ..Self::new("ui") },
            Self::new("effects"),
        ]
    }
}

/// Everything that can be tuned. The fields' names are also the keys in TOML and in the console.
///
/// ```
/// use mipstream::{Bytes, Settings};
///
/// let settings = Settings::from_toml(b"pool_size = '256 MB'\n[groups.props]\npriority = -1")?;
/// assert_eq!(settings.pool_size, Bytes::mib(256));
/// # Ok::<(), mipstream::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The device memory that the streamer takes: a hard cap. Fixed at start, unless the pool is elastic.
    pub pool_size: Bytes,
    /// The pool takes blocks of memory as it needs them, and gives them back when the budget falls. Fixed at start.
    pub elastic_pool: bool,
    /// A limit at or under the pool's size that can change at run time. `None` is the pool's size.
    pub budget: Option<Bytes>,
    /// Lower the budget while other programs take device memory. Needs `VK_EXT_memory_budget`.
    pub follow_memory_budget: bool,
    /// Kept free to absorb non-streaming allocations. `None` is a sixteenth of the pool.
    pub safety_margin: Option<Bytes>,
    /// The limit on intermediate images, and on staged bytes. `None` is a twentieth of the pool, within 1 to 128 MiB;
    /// if the graphics queue does the copies, four times that may then be staged, up to three frames' uploads.
    /// Fixed at start.
    pub temporary_pool: Option<Bytes>,
    /// An amount that is held back from streaming.
    pub memory_loss: Bytes,
    /// The most that is uploaded in one frame. `None` is no limit on a transfer queue. On the graphics queue it is a
    /// thirty-second of the pool, within 8 to 32 MiB; a large size lifts that.
    pub upload_per_frame: Option<Bytes>,
    /// The most that background defragmentation moves per frame, averaged where one image is larger.
    pub defrag_per_frame: Bytes,
    /// How long [`Streamer::stream_all`](crate::Streamer::stream_all) may block.
    pub load_time_limit: Duration,
    /// The off switch: when false, every texture is fully resident.
    pub streaming: bool,
    /// Every texture wants all its mips, within the budget.
    pub load_everything: bool,
    /// Drop mips as soon as they are not wanted, instead of caching them.
    pub discard_unused_mips: bool,
    /// Boost on lightmaps: under 1, they act as if farther away.
    pub lightmap_factor: f32,
    /// Boost on shadowmaps.
    pub shadowmap_factor: f32,
    /// Boost on uses that belong to a player.
    pub player_boost: f32,
    /// Boost on hidden uses, from 0 to 1. At 0.5 they are prefetched one mip short.
    pub hidden_scale: f32,
    /// How far ahead of a moving camera mips are prefetched, at least. Where frames or loads are measured to be slow,
    /// it looks further, up to a second. Zero turns it off.
    pub prefetch_time: Duration,
    /// How long an untracked texture keeps all its mips after it was last rendered.
    pub rendered_time: Duration,
    /// How long a texture stays frozen after losing its last use.
    pub orphan_time: Duration,
    /// The frames over which one planning cycle is spread. While a camera moves, or when a texture or a use is new, a
    /// cycle that ends early does not wait them out.
    pub frames_per_update: u32,
    /// How many of a hidden level's uses are taken in each frame. Zero takes them at once.
    pub uses_per_frame: u32,
    /// The tail that is never dropped, counted from 1×1: 7 is 64×64.
    pub min_resident_mips: u8,
    /// The most mips that a streaming texture has, counted from 1×1: 12 is 2048×2048.
    pub max_resident_mips: u8,
    /// The most levels that the budget may take from a texture. `None` is no limit.
    pub max_level_reduction: Option<u8>,
    /// New textures first load at the level that `max_level_reduction` names, instead of their tail.
    pub load_at_max_reduction: bool,
    /// The reader. Fixed at start.
    pub io: IoMode,
    /// Read past the page cache where the system allows it. Fixed at start.
    pub direct_io: bool,
    /// The most reads in flight. Fixed at start.
    pub queue_depth: u32,
    /// How bytes get from host memory into images. Fixed at start.
    pub staging: StagingMode,
    /// The host memory for bytes that have been read but not decoded, and for the decoders. It is taken when it is first
    /// needed. A level that cannot be cut up may need more: it is then decoded beside the others, or refused in the fixed
    /// mode. Fixed at start.
    pub decoding_memory: Bytes,
    /// The most textures. With the next two it turns on the fixed mode, in which the streamer never holds more host
    /// memory than [`host_memory`](Self::host_memory) says. Fixed at start.
    pub max_textures: Option<u32>,
    /// The most uses, those of levels included. A material counts as one, and one more for each of its textures. Fixed
    /// at start.
    pub max_uses: Option<u32>,
    /// The most levels, tickets, reservations, locations, boosts and replaced sources that are current at once. A ticket
    /// counts once more for every 256 textures that it could cover. Fixed at start.
    pub max_requests: Option<u32>,
    /// The texture groups; the first is the default. At run time, groups can be changed and appended.
    pub groups: Vec<Group>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            pool_size: Bytes::mib(145),
            elastic_pool: false,
            budget: None,
            follow_memory_budget: false,
            safety_margin: None,
            temporary_pool: None,
            memory_loss: Bytes::ZERO,
            upload_per_frame: None,
            defrag_per_frame: Bytes::mib(32),
            load_time_limit: Duration::from_secs(10),
            streaming: true,
            load_everything: false,
            discard_unused_mips: false,
            lightmap_factor: 1.0,
            shadowmap_factor: 1.0,
            player_boost: 2.0,
            hidden_scale: 0.5,
            prefetch_time: Duration::from_millis(250),
            rendered_time: Duration::from_secs(90),
            orphan_time: Duration::from_secs(5),
            frames_per_update: 5,
            uses_per_frame: 50,
            min_resident_mips: 7,
            max_resident_mips: Mip::MAX_COUNT as u8,
            max_level_reduction: None,
            load_at_max_reduction: false,
            io: IoMode::Auto,
            direct_io: true,
            queue_depth: 64,
            staging: StagingMode::Auto,
            decoding_memory: Bytes::mib(30),
            max_textures: None,
            max_uses: None,
            max_requests: None,
            groups: Group::built_in(),
        }
    }
}

const SMALLEST_TEMPORARY_POOL: Bytes = Bytes::kib(64);
/// More than this in flight makes no disk faster.
const LARGEST_STAGING: Bytes = Bytes::mib(256);
/// From under one to under three milliseconds of a PCIe 3 bus.
const SHARED_UPLOAD_PER_FRAME: [Bytes; 2] = [Bytes::mib(8), Bytes::mib(32)];

impl Settings {
    /// The defaults, with a pool of this size.
    pub fn with_pool(pool_size: Bytes) -> Self {
        Self { pool_size, ..Self::default() }
    }

    /// The defaults for a desktop, where other programs share the GPU. The pool takes memory as it needs it, up to
    /// `limit`, and gives memory back when the system's budget falls. Windows stalls a process that is over its budget.
    ///
    /// [`DeviceSupport::pool_size`](crate::DeviceSupport::pool_size) gives a limit that suits the device.
    pub fn for_desktop(limit: Bytes) -> Self {
        Self { elastic_pool: true, follow_memory_budget: true, ..Self::with_pool(limit) }
    }

    pub(crate) fn margin(&self) -> Bytes {
        self.safety_margin.unwrap_or(Bytes(self.pool_size.0 / 16))
    }

    pub(crate) fn temporary(&self) -> Bytes {
        self.temporary_pool.unwrap_or_else(|| {
            let share = Bytes(self.pool_size.0 / 20).clamp(Bytes::mib(1), Bytes::mib(128));
            let step = SMALLEST_TEMPORARY_POOL.0;
            Bytes((share.0.min(self.pool_size.0 / 4) / step).max(1) * step)
        })
    }

    pub(crate) fn upload_cap(&self, shares_queue: bool) -> Option<Bytes> {
        self.upload_per_frame.or(shares_queue.then_some(self.shared_upload()))
    }

    fn shared_upload(&self) -> Bytes {
        Bytes(self.pool_size.0 / 32).clamp(SHARED_UPLOAD_PER_FRAME[0], SHARED_UPLOAD_PER_FRAME[1])
    }

    /// On the graphics queue a staged piece waits behind the frames in flight, so the default holds theirs too.
    pub(crate) fn staging_size(&self, shares_queue: bool) -> Bytes {
        let for_frames = Bytes(self.temporary().0.saturating_mul(4).min(3 * self.shared_upload().0));
        let for_frames = if shares_queue && self.temporary_pool.is_none() { for_frames } else { Bytes::ZERO };
        self.temporary().max(for_frames).min(LARGEST_STAGING)
    }

    /// The same settings, with the defaults that follow from the pool's size and the queue written out.
    pub(crate) fn in_force(&self, shares_queue: bool) -> Self {
        Self {
            safety_margin: Some(self.margin()),
            temporary_pool: Some(self.temporary()),
            upload_per_frame: self.upload_cap(shares_queue),
            ..self.clone()
        }
    }

    /// Checks every value, and that they are possible together.
    ///
    /// # Errors
    /// [`Error::Setting`], naming the first key at fault.
    pub fn validate(&self) -> Result<()> {
        let require = |holds: bool, key: &str, reason: &str| holds.then_some(()).ok_or(Error::setting(key, reason));
        let pool = self.pool_size;
        require((Bytes::kib(256)..Bytes::LIMIT).contains(&pool), "pool_size", "must be from 256 KiB to 1 TiB")?;
        require(self.temporary() >= SMALLEST_TEMPORARY_POOL, "temporary_pool", "must be at least 64 KiB")?;
        let mut left = pool;
        for (key, part) in
            [("temporary_pool", self.temporary()), ("safety_margin", self.margin()), ("memory_loss", self.memory_loss)]
        {
            require(part < left, key, &format!("{part} leaves nothing for textures in a pool_size of {pool}"))?;
            left -= part;
        }
        require(self.budget.is_none_or(|budget| budget <= pool), "budget", &format!("is over pool_size, {pool}"))?;
        require(self.upload_per_frame != Some(Bytes::ZERO), "upload_per_frame", "must be above 0, or \"none\"")?;
        require(self.defrag_per_frame > Bytes::ZERO, "defrag_per_frame", "must be above 0")?;
        for (key, factor) in [
            ("lightmap_factor", self.lightmap_factor),
            ("shadowmap_factor", self.shadowmap_factor),
            ("player_boost", self.player_boost),
        ] {
            require(factor.is_finite() && factor > 0.0, key, "must be a number above 0")?;
        }
        require((0.0..=1.0).contains(&self.hidden_scale), "hidden_scale", "must be from 0 to 1")?;
        require(self.frames_per_update > 0, "frames_per_update", "must be at least 1")?;
        require((1..=4096).contains(&self.queue_depth), "queue_depth", "must be from 1 to 4096")?;
        let decoding = Bytes::mib(8)..=Bytes::mib(4096);
        require(decoding.contains(&self.decoding_memory), "decoding_memory", "must be from 8 MiB to 4 GiB")?;
        let limits =
            [("max_textures", self.max_textures), ("max_uses", self.max_uses), ("max_requests", self.max_requests)];
        for (key, limit) in limits.into_iter().filter(|_| limits.iter().any(|limit| limit.1.is_some())) {
            require(
                limit.is_some(),
                key,
                "is needed too: the fixed mode takes max_textures, max_uses and max_requests",
            )?;
            let is_large = self.upload_per_frame.is_none_or(|cap| cap >= fixed::SMALLEST_UPLOAD);
            require(is_large, "upload_per_frame", "must be at least 256 KiB in the fixed mode")?;
        }
        let mip_limits = |prefix: &str, min: u8, max: u8| {
            let (min_key, max_key) = (format!("{prefix}min_resident_mips"), format!("{prefix}max_resident_mips"));
            require((1..=Mip::MAX_COUNT as u8).contains(&max), &max_key, "must be from 1 to 16")?;
            require((1..=max).contains(&min), &min_key, &format!("must be from 1 to max_resident_mips, {max}"))
        };
        mip_limits("", self.min_resident_mips, self.max_resident_mips)?;
        require(
            !self.load_at_max_reduction || self.max_level_reduction.is_some(),
            "load_at_max_reduction",
            "needs max_level_reduction",
        )?;
        require((1..=256).contains(&self.groups.len()), "groups", "must hold from 1 to 256 groups")?;
        for (index, group) in self.groups.iter().enumerate() {
            let key = format!("groups.{}", group.name);
            let is_word = !group.name.is_empty() && !group.name.contains(|c: char| c == '.' || c.is_whitespace());
            require(is_word, &key, "a group's name is one word without dots")?;
            require(self.group_index(&group.name) == Some(index), &key, "is defined twice")?;
            mip_limits(&format!("{key}."), group.min_resident_mips, group.max_resident_mips)?;
        }
        Ok(())
    }

    /// What a running streamer has after going from these settings to `next`, if it can.
    pub(crate) fn changed_to(&self, mut next: Self) -> Result<Self> {
        // The default follows the pool's size at start.
        if self.elastic_pool && next.temporary_pool.is_none() && next.temporary() != self.temporary() {
            next.temporary_pool = Some(self.temporary());
        }
        next.validate()?;
        let keeps_groups = self.groups.iter().enumerate().all(|(i, group)| next.group_index(&group.name) == Some(i));
        let fixed = [
            ("elastic_pool", self.elastic_pool == next.elastic_pool),
            ("pool_size", self.elastic_pool || self.pool_size == next.pool_size),
            ("temporary_pool", self.temporary() == next.temporary()),
            ("io", self.io == next.io),
            ("direct_io", self.direct_io == next.direct_io),
            ("queue_depth", self.queue_depth == next.queue_depth),
            ("staging", self.staging == next.staging),
            ("decoding_memory", self.decoding_memory == next.decoding_memory),
            ("max_textures", self.max_textures == next.max_textures),
            ("max_uses", self.max_uses == next.max_uses),
            ("max_requests", self.max_requests == next.max_requests),
        ];
        match fixed.into_iter().find(|(_, same)| !same) {
            Some(("pool_size", _)) => Err(Error::setting("pool_size", "is fixed at start; change `budget` instead")),
            Some((key, _)) => Err(Error::setting(key, "is fixed at start")),
            None if !keeps_groups => Err(Error::setting("groups", "can only be changed or appended at run time")),
            None => Ok(next),
        }
    }

    pub(crate) fn group_index(&self, name: &str) -> Option<usize> {
        self.groups.iter().position(|group| group.name.eq_ignore_ascii_case(name))
    }
}
