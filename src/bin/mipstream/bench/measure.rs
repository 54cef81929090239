//! Streams files from cold through the real path, with all their mips. The benchmarks use it too.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use mipstream::{Bytes, Event, Lack, Mip, Settings, Source, Stats, Streamer, TextureId};

use crate::vulkan::Device;

/// Drops a file from the page cache. False where that cannot be done.
pub fn evict(path: &Path) -> bool {
    #[cfg(target_os = "linux")]
    return std::fs::File::open(path).is_ok_and(|file| {
        file.sync_data().is_ok() && rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).is_ok()
    });
    #[cfg(not(target_os = "linux"))]
    return path.as_os_str().is_empty();
}

/// The time that all threads of this process have spent on a core. A software driver's threads count too.
pub fn cpu_time() -> Duration {
    #[cfg(unix)]
    return rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime).try_into().unwrap_or_default();
    #[cfg(windows)]
    {
        use windows_sys::Win32::Foundation::FILETIME;
        use windows_sys::Win32::System::Threading::{GetCurrentProcess, GetProcessTimes};
        let [mut created, mut exited, mut kernel, mut user] = [FILETIME::default(); 4];
        // SAFETY: the handle names this process, and each time has a place of its own.
        unsafe { GetProcessTimes(GetCurrentProcess(), &mut created, &mut exited, &mut kernel, &mut user) };
        let ticks = |time: FILETIME| u64::from(time.dwHighDateTime) << 32 | u64::from(time.dwLowDateTime);
        Duration::from_nanos(100 * (ticks(kernel) + ticks(user)))
    }
}

/// How long some work took.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub elapsed: Duration,
    pub cpu: Duration,
}

impl Cost {
    pub fn of<T>(work: impl FnOnce() -> T) -> (Self, T) {
        let (started, cpu) = (Instant::now(), cpu_time());
        let result = work();
        (Self { elapsed: started.elapsed(), cpu: cpu_time() - cpu }, result)
    }

    pub fn mib_per_s(self, bytes: Bytes) -> f64 {
        bytes.as_mib() / self.elapsed.as_secs_f64()
    }

    pub fn cpu_s_per_gib(self, bytes: Bytes) -> f64 {
        self.cpu.as_secs_f64() * 1024.0 / bytes.as_mib()
    }
}

pub struct Run {
    pub cost: Cost,
    /// The stats before and after it.
    pub stats: [Stats; 2],
}

impl Run {
    pub fn bytes(&self) -> Bytes {
        self.stats[1].read_bytes - self.stats[0].read_bytes
    }

    /// For how many milliseconds each stage was busy. They overlap.
    pub fn stages(&self) -> [(&'static str, f64); 5] {
        let spent = |figure: fn(&Stats) -> f64| figure(&self.stats[1]) - figure(&self.stats[0]);
        let decoding = spent(|stats| stats.decoding_total_ms);
        [
            ("headers", spent(|stats| stats.opening_total_ms)),
            ("reading", (spent(|stats| stats.reading_total_ms) - decoding).max(0.0)),
            ("decoding", decoding),
            ("scheduling", spent(|stats| stats.worker_total_ms)),
            ("copying", spent(|stats| stats.copying_total_ms)),
        ]
    }

    /// What has gone into images.
    pub fn texels(&self) -> Bytes {
        self.stats[1].uploaded_bytes - self.stats[0].uploaded_bytes
    }
}

/// A texture, with its size on the device as far as its header tells.
#[derive(Clone)]
pub struct Texture {
    pub source: Source,
    pub size: Bytes,
}

impl Texture {
    pub fn new(source: Source) -> Result<Self> {
        let shape = source.inspect()?.shape();
        let payload: Bytes = (0..shape.levels).map(|level| shape.level_bytes(Mip(level))).sum();
        Ok(Self { source, size: payload + Bytes::kib(64) })
    }
}

/// A pool that holds all of them, up to a limit.
pub fn fitting_pool(device: &Device, textures: &[Texture]) -> Bytes {
    let total: Bytes = textures.iter().map(|texture| texture.size).sum();
    let wanted = Bytes::mib((total.0 * 5 / 3) >> 20).clamp(Settings::default().pool_size, Bytes::mib(2048));
    wanted.min(device.support.pool_size(0.7))
}

pub struct Loader {
    pub streamer: Streamer,
    /// Each run starts with these out of the page cache.
    pub cold: Vec<PathBuf>,
    /// Each texture is loaded up to this level, or with `None` only its tail is.
    pub level: Option<Mip>,
    textures: Vec<Texture>,
}

impl Loader {
    /// What its pool cannot hold at once is loaded in turns.
    pub fn new(device: &Arc<Device>, textures: &[Texture], cold: &[PathBuf], settings: Settings) -> Result<Self> {
        // SAFETY: the caller's device outlives the loader, this thread alone uses its queues, and no view is used.
        let streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        Ok(Self { streamer, cold: cold.to_vec(), level: Some(Mip::FINEST), textures: textures.to_vec() })
    }

    fn load(streamer: &mut Streamer, turn: &[Texture], level: Option<Mip>) -> Result<Vec<TextureId>> {
        let add = |texture: &Texture| {
            let id = streamer.world().add_texture(texture.source.clone())?;
            level.map_or(Ok(()), |_| streamer.world().request_level(id, level)).map(|()| id)
        };
        let ids = turn.iter().map(add).collect::<Result<Vec<_>, _>>()?;
        // A slow disk outlasts the time limit, which is no failure while it goes on reading.
        let mut read = streamer.stats().read_bytes;
        while streamer.stream_all()?.timed_out && std::mem::replace(&mut read, streamer.stats().read_bytes) < read {}
        Ok(ids)
    }

    /// Loads every texture once. Emptying the pool and the page cache is not timed.
    pub fn run(&mut self) -> Result<Run> {
        let (before, mut cost, mut waiting) = (self.streamer.stats(), Cost::default(), &self.textures[..]);
        let mut room = Bytes(before.streaming_pool_bytes.0 * 3 / 4);
        self.cold.iter().for_each(|path| _ = evict(path));
        while !waiting.is_empty() {
            let mut taken = Bytes::ZERO;
            let fits = |texture: &&Texture| {
                taken += texture.size;
                taken <= room || self.level.is_none()
            };
            let count = waiting.iter().take_while(fits).count().max(1);
            let (turn, ids) = Cost::of(|| Self::load(&mut self.streamer, &waiting[..count], self.level));
            let (ids, events) = (ids?, self.streamer.take_events());
            if let Some(failure) = events.iter().find(|event| matches!(event, Event::Failed { .. })) {
                bail!("{failure}");
            }
            // A driver may take several times the payload. The turn is then repeated with fewer textures.
            let is_denied = |id: &TextureId| {
                self.streamer.view(*id).is_none_or(|view| self.level.is_some_and(|level| view.level > level))
                    && self
                        .streamer
                        .texture_report(*id)
                        .is_ok_and(|report| !matches!(report.lack, Some(Lack::Clamped(_))))
            };
            if ids.iter().any(is_denied) {
                ensure!(count > 1 && self.level.is_some(), "{} does not fit in the pool", waiting[0].source.name());
                room = Bytes(room.min(taken).0 / 2);
            } else {
                waiting = &waiting[count..];
            }
            cost = Cost { elapsed: cost.elapsed + turn.elapsed, cpu: cost.cpu + turn.cpu };
            ids.into_iter().try_for_each(|id| self.streamer.world().remove_texture(id))?;
            self.streamer.stream_all()?;
        }
        Ok(Run { cost, stats: [before, self.streamer.stats()] })
    }
}

/// The sample that `percent` of them are below.
pub fn percentile(samples: &[f64], percent: usize) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get((sorted.len() * percent / 100).min(sorted.len().saturating_sub(1))).copied().unwrap_or(0.0)
}
