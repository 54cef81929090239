//! Files to images that are ready to sample.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mipstream::{Bounds, Bytes, Mip, Settings, Shape, Source, Streamer, Use, View, vk};

use crate::measure::{Loader, evict};
use crate::ratio::{Target, compare, millis};
use crate::vulkan::resources::level_copies;
use crate::vulkan::{Buffer, Device, Image, Owned, Pacer};
use crate::write::{Dds, dds, ktx2, noise};

pub const ON_DISK: &str = env!("CARGO_TARGET_TMPDIR");

/// BC7 noise, which no disk can compress.
pub struct Files {
    folder: tempfile::TempDir,
    pub paths: Vec<PathBuf>,
    shape: Shape,
}

impl Files {
    pub fn new(parent: &str, count: usize, side: u32, is_dds: bool) -> Result<Self> {
        let (folder, shape) = (tempfile::tempdir_in(parent)?, Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, side, side));
        let paths: Vec<_> = (0..count).map(|number| folder.path().join(number.to_string())).collect();
        for (seed, path) in (0..).zip(&paths) {
            let levels = noise(&shape, seed);
            std::fs::write(path, if is_dds { dds(&shape, Dds::Dxgi(98), &levels) } else { ktx2(&shape, &levels) })?;
        }
        paths.iter().for_each(|path| assert!(evict(path)));
        Ok(Self { folder, paths, shape })
    }

    fn mib_per_s(&self, millis: f64) -> f64 {
        let each: Bytes = (0..self.shape.levels).map(|level| self.shape.level_bytes(Mip(level))).sum();
        each.as_mib() * self.paths.len() as f64 * 1000.0 / millis
    }

    fn loader(&self, device: &Arc<Device>) -> Result<Loader> {
        Loader::new(device, &self.paths, Settings::default())
    }
}

/// Loads the files once more, and says how long each stage was busy.
pub fn print_stages(loader: &mut Loader) -> Result<()> {
    let run = loader.run()?;
    println!(
        "    of {:.0?}, busy: {}",
        run.elapsed,
        run.stages().map(|(stage, millis)| format!("{stage} {millis:.0} ms")).join(", ")
    );
    Ok(())
}

fn fio(folder: &Path, (block, depth): (&str, u32)) -> Result<f64> {
    let mut command = Command::new("fio");
    command.args(
        "--name=read --readonly --rw=read --ioengine=io_uring --direct=1 --fixedbufs --output-format=json".split(' '),
    );
    command.arg("--file_service_type=sequential");
    command.args([format!("--opendir={}", folder.display()), format!("--bs={block}"), format!("--iodepth={depth}")]);
    let output = String::from_utf8(command.output().context("fio is not installed")?.stdout)?;
    // It says how many files it found, before the JSON.
    let json: serde_json::Value = serde_json::from_str(output.trim_start_matches(|letter| letter != '{'))?;
    Ok(json["jobs"][0]["read"]["bw_bytes"].as_f64().context("fio gave no bandwidth")? / f64::from(1 << 20))
}

pub fn large_files() -> Result<()> {
    Device::run(false, |device| {
        for (name, is_dds) in [("KTX2", false), ("DX10 DDS", true)] {
            let files = Files::new(ON_DISK, 128, 2048, is_dds)?;
            let settings = [("256k", 64), ("1m", 32), ("1m", 64), ("4m", 8), ("4m", 16)];
            let tried = settings
                .map(|settings| ((0..4).flat_map(|_| fio(files.folder.path(), settings)).sum::<f64>(), settings));
            let (best, mut loader) =
                (tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1, files.loader(device)?);
            compare(&format!("Cold 2048² {name}, beside fio {best:?}"), "MiB/s", Target::AtLeast(0.9), 9, || {
                Ok([loader.run()?.mib_per_s(), fio(files.folder.path(), best)?])
            })?;
            print_stages(&mut loader)?;
        }
        Ok(())
    })
}

pub fn in_a_game() -> Result<()> {
    const FRAME: Duration = Duration::from_micros(16_667);
    let (files, camera) =
        (Files::new(ON_DISK, 128, 2048, false)?, View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080]));
    Device::run(false, |device| {
        let (mut pacer, clock) = (Pacer::new(device, 2)?, Instant::now());
        // SAFETY: the device and the pacer outlive the streamer, and each frame is reported.
        let mut streamer = unsafe { Streamer::new(device.gpu(), Settings::with_pool(Bytes::mib(1024))) }?;
        let mut load = |blocks: bool| {
            files.paths.iter().for_each(|path| assert!(evict(path)));
            let (world, started, mut added) = (streamer.world().clone(), Instant::now(), Vec::new());
            for path in &files.paths {
                let texture = world.add_texture(path.as_path())?;
                added.push((texture, world.add_use(Use::new(texture, Bounds::around([0.0, 0.0, -2.0], 1.0), 20.0))?));
            }
            for number in 1.. {
                pacer.begin()?;
                let frame = streamer.update(&[camera], clock.elapsed())?;
                // SAFETY: the frame's work has been submitted with that signal.
                unsafe { streamer.submitted(pacer.submit(Some(frame), vk::Fence::null())?) }?;
                if blocks {
                    streamer.stream_all()?;
                }
                if added.iter().all(|it| streamer.view(it.0).is_some_and(|view| view.level == Mip::FINEST)) {
                    break;
                }
                std::thread::sleep((FRAME * number).saturating_sub(started.elapsed()));
            }
            let rate = files.mib_per_s(started.elapsed().as_secs_f64() * 1000.0);
            added
                .into_iter()
                .try_for_each(|(texture, place)| world.remove_use(place).and(world.remove_texture(texture)))?;
            streamer.stream_all().map(|_| rate).map_err(anyhow::Error::from)
        };
        compare(
            "Cold 2048² KTX2 at 60 Hz in a 1 GiB pool, beside the blocking load",
            "MiB/s",
            Target::AtLeast(0.8),
            9,
            || Ok([load(false)?, load(true)?]),
        )
    })
}

/// The peers' images, created and bound ahead of time in one allocation, and a staging buffer that holds some.
struct Plain {
    pacer: Pacer,
    images: Vec<Owned<vk::Image>>,
    _memory: Owned<vk::DeviceMemory>,
    staging: Buffer,
    /// For each chain in the staging buffer.
    copies: Vec<Vec<vk::BufferImageCopy>>,
    shape: Shape,
}

impl Plain {
    fn new(device: &Arc<Device>, files: &Files, staged: usize) -> Result<Self> {
        let info = Image::info(&files.shape, vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_DST);
        // SAFETY: each image gets its own aligned part of the memory, and the pacer is dropped first.
        unsafe {
            let create = |_| Ok(device.own(device.raw.create_image(&info, None)?, ash::Device::destroy_image));
            let images = files.paths.iter().map(create).collect::<Result<Vec<_>>>()?;
            let needs = device.raw.get_image_memory_requirements(images[0].handle);
            let stride = needs.size.next_multiple_of(needs.alignment);
            let all = needs.size(stride * images.len() as u64);
            let (memory, _) = device.allocate(all, &[vk::MemoryPropertyFlags::DEVICE_LOCAL])?;
            for (number, image) in (0..).zip(&images) {
                device.raw.bind_image_memory(image.handle, memory.handle, number * stride)?;
            }
            let (copies, _) = level_copies(&files.shape, Mip::FINEST);
            let file_size = files.paths[0].metadata()?.len().next_multiple_of(4096);
            let mut staging = Buffer::on_host(device, staged * file_size as usize, vk::BufferUsageFlags::TRANSFER_SRC)?;
            fastrand::fill(staging.bytes());
            let shifted = |number| {
                copies.iter().map(|copy| copy.buffer_offset(copy.buffer_offset + number * file_size)).collect()
            };
            let copies = (0..staged as u64).map(shifted).collect();
            Ok(Self {
                pacer: Pacer::new(device, staged)?,
                images,
                _memory: memory,
                staging,
                copies,
                shape: files.shape,
            })
        }
    }

    /// Waits for a place in the staging buffer, copies a file there, and submits the copy to its image.
    fn upload(&mut self, device: &Device, image: usize, file: &[u8]) -> Result<()> {
        let (slot, commands) = self.pacer.begin()?;
        let (copies, start) = (&self.copies[slot], slot * file.len().next_multiple_of(4096));
        self.staging.part(start..start + file.len()).copy_from_slice(file);
        // SAFETY: no pending work uses that place or that image, and the place holds a whole chain.
        unsafe {
            Image::record_upload(device, commands, self.images[image].handle, &self.shape, &self.staging, copies)
        };
        self.pacer.submit(None, vk::Fence::null()).map(drop)
    }
}

pub fn small_files() -> Result<()> {
    let files = Files::new(ON_DISK, 4000, 256, false)?;
    Device::run(false, |device| {
        let (mut loader, mut plain) = (files.loader(device)?, Plain::new(device, &files, 1)?);
        compare("Cold 256² KTX2, beside a plain loader", "MiB/s", Target::AtLeast(4.0), 7, || {
            let ours = loader.run()?.mib_per_s();
            files.paths.iter().for_each(|path| assert!(evict(path)));
            let (started, mut bytes) = (Instant::now(), Vec::new());
            for (number, path) in files.paths.iter().enumerate() {
                bytes.clear();
                std::fs::File::open(path)?.read_to_end(&mut bytes)?;
                plain.upload(device, number, &bytes)?;
            }
            plain.pacer.wait_for_all()?;
            Ok([ours, files.mib_per_s(started.elapsed().as_secs_f64() * 1000.0)])
        })?;
        print_stages(&mut loader)
    })
}

pub fn files_in_memory() -> Result<()> {
    let files = Files::new("/dev/shm", 96, 2048, false)?;
    Device::run(false, |device| {
        let mut plain = Plain::new(device, &files, 3)?;
        let contents = files.paths.iter().map(std::fs::read).collect::<Result<Vec<_>, _>>()?;
        // The driver's thread copies one file while this one stages the next.
        let mut upload_all = || {
            contents.iter().enumerate().try_for_each(|(number, file)| plain.upload(device, number, file))?;
            plain.pacer.wait_for_all()
        };
        let in_memory = contents.iter().map(|file| Source::memory("file", file.clone()));
        for (place, mut loader) in [
            ("in memory", Loader::of_sources(device, in_memory, Settings::default())?),
            ("on tmpfs", files.loader(device)?),
        ] {
            let what = format!("2048² KTX2 {place}, beside a memcpy and the copy on two threads");
            compare(&what, "MiB/s", Target::AtLeast(0.9), 11, || {
                Ok([loader.run()?.mib_per_s(), files.mib_per_s(millis(|| upload_all().unwrap()))])
            })?;
            print_stages(&mut loader)?;
        }
        Ok(())
    })
}
