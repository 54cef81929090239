//! Files to images that are ready to sample.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result};
use mipstream::{Bytes, Mip, Settings, Shape, vk};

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
        let mut settings = Settings::default();
        settings.temporary_pool = Some(Bytes::mib(32));
        Loader::new(device, &self.paths, settings)
    }
}

/// Loads the files once more, and says how long each stage was busy.
fn print_stages(loader: &mut Loader) -> Result<()> {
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
            let settings = [("256k", 64), ("1m", 8), ("1m", 32), ("1m", 64)];
            let tried = settings.map(|settings| (fio(files.folder.path(), settings).unwrap_or(0.0), settings));
            let (best, mut loader) =
                (tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1, files.loader(device)?);
            compare(&format!("Cold 2048² {name}, beside fio {best:?}"), "MiB/s", Target::AtLeast(0.9), 7, || {
                Ok([loader.run()?.mib_per_s(), fio(files.folder.path(), best)?])
            })?;
            print_stages(&mut loader)?;
        }
        Ok(())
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
            Ok(Self { pacer: Pacer::new(device, 1)?, images, _memory: memory, staging, copies, shape: files.shape })
        }
    }

    fn upload(&mut self, device: &Device, images: std::ops::Range<usize>) -> Result<()> {
        let (_, commands) = self.pacer.begin()?;
        for (image, copies) in self.images[images].iter().zip(&self.copies) {
            // SAFETY: no work is pending, and the staging buffer holds a whole chain.
            unsafe { Image::record_upload(device, commands, image.handle, &self.shape, &self.staging, copies) };
        }
        self.pacer.submit(None, vk::Fence::null())?;
        self.pacer.wait_for_all()
    }
}

pub fn small_files() -> Result<()> {
    let files = Files::new(ON_DISK, 4000, 256, false)?;
    Device::run(false, |device| {
        let (mut loader, mut plain) = (files.loader(device)?, Plain::new(device, &files, 1)?);
        compare("Cold 256² KTX2, beside a plain loader", "MiB/s", Target::AtLeast(3.0), 7, || {
            let ours = loader.run()?.mib_per_s();
            files.paths.iter().for_each(|path| assert!(evict(path)));
            let (started, mut bytes) = (std::time::Instant::now(), Vec::new());
            for (number, path) in files.paths.iter().enumerate() {
                bytes.clear();
                std::fs::File::open(path)?.read_to_end(&mut bytes)?;
                plain.staging.part(0..bytes.len()).copy_from_slice(&bytes);
                plain.upload(device, number..number + 1)?;
            }
            Ok([ours, files.mib_per_s(started.elapsed().as_secs_f64() * 1000.0)])
        })?;
        print_stages(&mut loader)
    })
}

pub fn files_in_memory() -> Result<()> {
    let files = Files::new("/dev/shm", 96, 2048, false)?;
    Device::run(false, |device| {
        let (mut loader, mut plain) = (files.loader(device)?, Plain::new(device, &files, files.paths.len())?);
        compare("2048² KTX2 on tmpfs, beside vkCmdCopyBufferToImage alone", "MiB/s", Target::AtLeast(0.7), 9, || {
            let ours = loader.run()?.mib_per_s();
            Ok([ours, files.mib_per_s(millis(|| plain.upload(device, 0..files.paths.len()).unwrap()))])
        })?;
        print_stages(&mut loader)
    })
}
