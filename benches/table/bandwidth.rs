//! Files to images that are ready to sample.

use std::io::Read;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use mipstream::{Bounds, Bytes, Mip, Pack, Settings, Shape, Source, StagingMode, Streamer, Use, View, vk};

use crate::measure::{Cost, Loader, Texture, evict, fitting_pool};
use crate::ratio::{Target, compare, report_bandwidth, take_turns};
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

    fn size(&self) -> Bytes {
        Bytes(
            (0..self.shape.levels).map(|level| self.shape.level_bytes(Mip(level)).0).sum::<u64>()
                * self.paths.len() as u64,
        )
    }

    pub fn sources(&self) -> Vec<Source> {
        self.paths.iter().map(Source::file).collect()
    }

    fn loader(&self, device: &Arc<Device>) -> Result<Loader> {
        loader(device, self.sources(), &self.paths)
    }

    /// Of a pack of them all.
    fn pack_loader(&self, device: &Arc<Device>) -> Result<Loader> {
        let path = self.folder.path().join("pack");
        mipstream::cook::pack(&path, &self.sources(), 1, |_, _| {})?;
        loader(device, Pack::open(&*path)?.sources().collect(), &[path])
    }
}

/// With the default settings, in a pool that fits the textures, as `mipstream bench` has it.
pub fn loader(device: &Arc<Device>, sources: Vec<Source>, cold: &[PathBuf]) -> Result<Loader> {
    let textures = sources.into_iter().map(Texture::new).collect::<Result<Vec<_>>>()?;
    Loader::new(device, &textures, cold, Settings::with_pool(fitting_pool(device, &textures)))
}

/// Loads the files once more, and says how long each stage was busy.
pub fn print_stages(loader: &mut Loader) -> Result<()> {
    let run = loader.run()?;
    println!(
        "    of {:.0?}, busy: {}",
        run.cost.elapsed,
        run.stages().map(|(stage, millis)| format!("{stage} {millis:.0} ms")).join(", ")
    );
    Ok(())
}

/// What all of the files cost at its rate. It reads whole blocks only, so it leaves out the end of each file.
fn fio(files: &Files, (block, depth): (&str, u32)) -> Result<Cost> {
    let mut command = Command::new("fio");
    command.args(
        "--name=read --readonly --rw=read --ioengine=io_uring --direct=1 --fixedbufs --output-format=json".split(' '),
    );
    command.arg("--file_service_type=sequential");
    command.args([
        format!("--opendir={}", files.folder.path().display()),
        format!("--bs={block}"),
        format!("--iodepth={depth}"),
    ]);
    let output = String::from_utf8(command.output().context("fio is not installed")?.stdout)?;
    // It says how many files it found, before the JSON.
    let json: serde_json::Value = serde_json::from_str(output.trim_start_matches(|letter| letter != '{'))?;
    let (job, number) = (&json["jobs"][0], |value: &serde_json::Value| value.as_f64().context("fio gave no figure"));
    let elapsed = Duration::from_secs_f64(files.size().0 as f64 / number(&job["read"]["bw_bytes"])?);
    Ok(Cost { elapsed, cpu: elapsed.mul_f64((number(&job["usr_cpu"])? + number(&job["sys_cpu"])?) / 100.0) })
}

pub fn large_files() -> Result<()> {
    Device::run(false, |device| {
        let [ktx2, dds] = [Files::new(ON_DISK, 128, 2048, false)?, Files::new(ON_DISK, 128, 2048, true)?];
        let time = |settings| {
            std::thread::sleep(Duration::from_secs(3));
            fio(&ktx2, settings).map_or(Duration::MAX, |cost| cost.elapsed)
        };
        let best = [("256k", 64), ("1m", 32), ("1m", 64), ("4m", 8), ("4m", 16)]
            .into_iter()
            .min_by_key(|&it| time(it))
            .unwrap();
        let mut loaders = [ktx2.loader(device)?, dds.loader(device)?];
        let [of_ktx2, of_dds] = &mut loaders;
        let [of_ktx2, of_dds, of_fio] = take_turns(
            true,
            [&mut || Ok(of_ktx2.run()?.cost), &mut || Ok(of_dds.run()?.cost), &mut || fio(&ktx2, best)],
        )?;
        for ((name, ours), loader) in [("KTX2", of_ktx2), ("DX10 DDS", of_dds)].into_iter().zip(&mut loaders) {
            // Mapped staging memory may cost a copy out of the ring.
            let is_mapped = loader.streamer.choices().iter().any(|it| it.topic == "staging" && it.chosen == "mapped");
            report_bandwidth(
                &format!("Cold 2048² {name}, beside fio {best:?}"),
                Target::AtLeast(if is_mapped { 0.85 } else { 0.9 }),
                ktx2.size(),
                [&ours, &of_fio],
            );
            print_stages(loader)?;
        }
        Ok(())
    })
}

pub fn in_a_game() -> Result<()> {
    let has_host_copy = Device::run(false, |device| Ok(device.support.host_image_copy.is_some()))?;
    game_with(StagingMode::Auto, "")?;
    if has_host_copy { game_with(StagingMode::HostCopy, ", by host copies") } else { Ok(()) }
}

fn game_with(staging: StagingMode, how: &str) -> Result<()> {
    const FRAME: Duration = Duration::from_micros(16_667);
    let (files, camera) =
        (Files::new(ON_DISK, 128, 2048, false)?, View::new([0.0; 3], [0.0, 0.0, -1.0], 1.0, [1920, 1080]));
    Device::run(false, |device| {
        let (mut pacer, clock) = (Pacer::new(device, 2)?, Instant::now());
        let mut settings = Settings::with_pool(Bytes::mib(1024));
        settings.staging = staging;
        // SAFETY: the device and the pacer outlive the streamer, and each frame is reported.
        let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
        let mut load = |blocks: bool| {
            files.paths.iter().for_each(|path| assert!(evict(path)));
            std::thread::sleep(Duration::from_secs(3));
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
            let rate = files.size().as_mib() / started.elapsed().as_secs_f64();
            added
                .into_iter()
                .try_for_each(|(texture, place)| world.remove_use(place).and(world.remove_texture(texture)))?;
            streamer.stream_all().map(|_| rate).map_err(anyhow::Error::from)
        };
        compare(
            &format!("Cold 2048² KTX2 at 60 Hz in a 1 GiB pool{how}, beside the blocking load"),
            "MiB/s",
            Target::AtLeast(0.8),
            5,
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
        let (mut loose, mut pack, mut plain) =
            (files.loader(device)?, files.pack_loader(device)?, Plain::new(device, &files, 1)?);
        let mut load_plainly = || {
            files.paths.iter().for_each(|path| assert!(evict(path)));
            let (cost, result) = Cost::of(|| {
                let mut bytes = Vec::new();
                for (number, path) in files.paths.iter().enumerate() {
                    bytes.clear();
                    std::fs::File::open(path)?.read_to_end(&mut bytes)?;
                    plain.upload(device, number, &bytes)?;
                }
                plain.pacer.wait_for_all()
            });
            result.map(|()| cost)
        };
        let [of_pack, of_loose, of_plain] =
            take_turns(true, [&mut || Ok(pack.run()?.cost), &mut || Ok(loose.run()?.cost), &mut load_plainly])?;
        let size = files.size();
        report_bandwidth(
            "4,000 cold 256² KTX2 files, beside a plain loader",
            Target::AtLeast(3.0),
            size,
            [&of_loose, &of_plain],
        );
        print_stages(&mut loose)?;
        report_bandwidth("A pack of them, beside that loader", Target::AtLeast(5.0), size, [&of_pack, &of_plain]);
        report_bandwidth("That pack, beside our own on the files", Target::AtLeast(1.5), size, [&of_pack, &of_loose]);
        print_stages(&mut pack)
    })
}

pub fn tails() -> Result<()> {
    let files = Files::new(ON_DISK, 20_000, 128, false)?;
    Device::run(false, |device| {
        let [mut pack, mut loose] = [files.pack_loader(device)?, files.loader(device)?];
        (pack.level, loose.level) = (None, None);
        let size = pack.run()?.texels();
        let [of_pack, of_loose] = take_turns(true, [&mut || Ok(pack.run()?.cost), &mut || Ok(loose.run()?.cost)])?;
        report_bandwidth(
            "20,000 cold tails in a pack, beside our own on files",
            Target::AtLeast(4.0),
            size,
            [&of_pack, &of_loose],
        );
        print_stages(&mut pack)
    })
}

pub fn files_in_memory() -> Result<()> {
    let files = Files::new("/dev/shm", 96, 2048, false)?;
    Device::run(false, |device| {
        let mut plain = Plain::new(device, &files, 3)?;
        let contents = files.paths.iter().map(std::fs::read).collect::<Result<Vec<_>, _>>()?;
        // The driver's thread copies one file while this one stages the next.
        let mut upload_all = || {
            let (cost, result) = Cost::of(|| {
                contents.iter().enumerate().try_for_each(|(number, file)| plain.upload(device, number, file))?;
                plain.pacer.wait_for_all()
            });
            result.map(|()| cost)
        };
        let in_memory = contents.iter().map(|file| Source::memory("file", file.clone())).collect();
        for (place, mut loader) in [("in memory", loader(device, in_memory, &[])?), ("on tmpfs", files.loader(device)?)]
        {
            let [ours, theirs] = take_turns(false, [&mut || Ok(loader.run()?.cost), &mut upload_all])?;
            let what = format!("2048² KTX2 {place}, beside a memcpy and the copy on two threads");
            report_bandwidth(&what, Target::AtLeast(0.8), files.size(), [&ours, &theirs]);
            print_stages(&mut loader)?;
        }
        Ok(())
    })
}
