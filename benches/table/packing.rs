//! A pool that is filled to the brim, on a device.
//!
//! The streamer does all the work. The peers only allocate, so their copies and moves take no time.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::Result;
use gpu_allocator::vulkan::{AllocationCreateDesc, AllocationScheme, AllocatorCreateDesc};
use mipstream::{Bytes, Gpu, Mip, Source, Streamer, vk};
use vk_mem::Alloc;

use crate::brim::{self, POOL, TAIL, TEXTURES, Workload};
use crate::ratio::{Target, report};
use crate::vulkan::{Device, Image, Pacer};
use crate::write::{ktx2, noise};

const FRAMES: u64 = 6000;
const SEEDS: u64 = 3;
/// An old image is held for its copy, its swap and its last frame, as the streamer's are.
const RETIRING_FRAMES: u64 = 3;

/// By texture parity and level.
#[derive(Clone, Copy)]
struct Needs([[vk::MemoryRequirements; 7]; 2]);

impl Needs {
    fn measure(device: &Device) -> Self {
        let of_image = |texture: usize, level: usize| {
            let shape = mipstream::Shape::new_2d(brim::shape(texture).format, 4096 >> level, 4096 >> level);
            let usage =
                vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST;
            // SAFETY: the image is only measured.
            unsafe {
                let image = device.raw.create_image(&Image::info(&shape, usage), None).unwrap();
                let needs = device.raw.get_image_memory_requirements(image);
                device.raw.destroy_image(image, None);
                needs
            }
        };
        Self([0, 1].map(|texture| std::array::from_fn(|level| of_image(texture, level))))
    }

    fn of(&self, texture: usize, level: Mip) -> vk::MemoryRequirements {
        self.0[texture % 2][usize::from(level.0)]
    }

    fn workload(&self, seed: u64) -> Workload {
        Workload::new(seed, |texture, level| self.of(texture, level).size)
    }
}

#[derive(Clone, Copy)]
struct Outcome {
    unmet_in_1000: f64,
    /// By defragmentation.
    moved: Bytes,
}

fn outcome(workload: &Workload, moved: Bytes) -> Outcome {
    Outcome { unmet_in_1000: workload.unmet as f64 * 1000.0 / workload.grows as f64, moved }
}

/// What the streamer has asked `vkAllocateMemory` for, staging memory included.
static ALLOCATED: AtomicU64 = AtomicU64::new(0);

/// The same device, with functions that count what is allocated.
fn counting_allocations(device: &Device) -> ash::Device {
    static ALLOCATE: OnceLock<vk::PFN_vkAllocateMemory> = OnceLock::new();
    unsafe extern "system" fn allocate(
        device: vk::Device,
        info: *const vk::MemoryAllocateInfo<'_>,
        callbacks: *const vk::AllocationCallbacks<'_>,
        memory: *mut vk::DeviceMemory,
    ) -> vk::Result {
        // SAFETY: the arguments are those of the real function.
        unsafe {
            ALLOCATED.fetch_add((*info).allocation_size, Ordering::Relaxed);
            ALLOCATE.wait()(device, info, callbacks, memory)
        }
    }
    let (raw, mut functions) = (&device.raw, device.raw.fp_v1_0().clone());
    ALLOCATE.get_or_init(|| functions.allocate_memory);
    functions.allocate_memory = allocate;
    ALLOCATED.store(0, Ordering::Relaxed);
    ash::Device::from_parts_1_3(
        raw.handle(),
        functions,
        raw.fp_v1_1().clone(),
        raw.fp_v1_2().clone(),
        raw.fp_v1_3().clone(),
    )
}

fn ours(device: &Arc<Device>, mut workload: Workload) -> Result<Outcome> {
    let sources = [0, 1].map(brim::shape).map(|shape| Source::memory("texture", ktx2(&shape, &noise(&shape, 0))));
    let (mut pacer, counting) = (Pacer::new(device, 3)?, counting_allocations(device));
    // SAFETY: the device and the pacer outlive the streamer, and each frame is reported.
    unsafe {
        let gpu = Gpu::new(&device.instance.raw, device.physical, &counting, device.graphics)
            .transfer_queue(device.transfer)
            .enabled(&device.support.extensions, device.support.features);
        let mut streamer = Streamer::new(gpu, brim::settings())?;
        let textures: Vec<_> =
            (0..TEXTURES).flat_map(|index| streamer.world().add_texture(sources[index % 2].clone())).collect();
        streamer.stream_all()?;
        for number in 0..FRAMES {
            if let Some((texture, level)) = workload.step(number) {
                streamer.world().request_level(textures[texture], Some(level))?;
            }
            pacer.begin()?;
            let frame = streamer.update(&[], Duration::from_millis(16 * number))?;
            streamer.submitted(pacer.submit(Some(frame), vk::Fence::null())?)?;
            workload.judge(number, |texture| streamer.view(textures[texture]).unwrap().level);
            // Frames a quarter as long as a game's, which leaves less time to meet each grow.
            std::thread::sleep(Duration::from_millis(4));
        }
        Ok(outcome(&workload, streamer.stats().defrag_bytes))
    }
}

/// A resize that fails is tried again each frame, and sets off a whole defragmentation with this algorithm.
fn vma(device: &Device, needs: Needs, mut workload: Workload, algorithm: u32) -> Result<Outcome> {
    // SAFETY: the allocations are bound to nothing, and each is freed once. The zeroed info is valid, and the pool's
    // handle is a wrapped pointer.
    unsafe {
        let allocator = Arc::new(vk_mem::Allocator::new(vk_mem::AllocatorCreateInfo::new(
            &device.instance.raw,
            &device.raw,
            device.physical,
        ))?);
        let memory_type_index = needs.of(0, TAIL).memory_type_bits.trailing_zeros();
        let one_block = vk_mem::PoolCreateInfo {
            memory_type_index,
            block_size: (POOL - brim::settings().temporary_pool.unwrap_or_default()).0,
            min_block_count: 1,
            max_block_count: 1,
            ..Default::default()
        };
        let pool = allocator.create_pool(&one_block)?;
        let tightly = vk_mem::AllocationCreateInfo {
            flags: vk_mem::AllocationCreateFlags::STRATEGY_MIN_MEMORY,
            ..Default::default()
        };
        let allocate = |texture, level| Some((pool.allocate_memory(&needs.of(texture, level), &tightly).ok()?, level));
        let mut held: Vec<_> = (0..TEXTURES).flat_map(|texture| allocate(texture, TAIL)).collect();
        let (mut waiting, mut retiring, mut moved) = (VecDeque::new(), VecDeque::new(), Bytes::ZERO);
        for frame in 0..FRAMES {
            while let Some((_, mut old)) = retiring.pop_front_if(|(until, _)| *until <= frame) {
                allocator.free_memory(&mut old);
            }
            let step = workload.step(frame).map(|step| step.0);
            waiting.extend(step);
            for may_defragment in [step.is_some(), false] {
                waiting.retain(|&texture| {
                    let wanted = Some(workload.levels[texture]).filter(|&level| level != held[texture].1);
                    if let Some(new) = wanted.and_then(|level| allocate(texture, level)) {
                        retiring.push_back((frame + RETIRING_FRAMES, std::mem::replace(&mut held[texture], new).0));
                    }
                    held[texture].1 != workload.levels[texture]
                });
                if may_defragment && step.is_some_and(|texture| waiting.contains(&texture)) {
                    let mut info = std::mem::zeroed();
                    // This call only names the type.
                    drop(allocator.begin_defragmentation(&info)?);
                    #[allow(clippy::missing_transmute_annotations, reason = "the crate keeps these types private")]
                    {
                        (info.flags, info.pool) = (algorithm, std::mem::transmute(pool.pool()));
                    }
                    let context = allocator.begin_defragmentation(&info)?;
                    // Retiring images move too, and are not counted.
                    let places = || held.iter().map(|held| allocator.get_allocation_info(&held.0)).collect::<Vec<_>>();
                    let mut goes_on = true;
                    while goes_on {
                        let before = places();
                        goes_on = context.begin_pass(|_| {});
                        let moves =
                            before.into_iter().zip(places()).filter(|(before, after)| before.offset != after.offset);
                        moved += moves.map(|(before, _)| Bytes(before.size)).sum();
                    }
                }
            }
            workload.judge(frame, |texture| held[texture].1);
        }
        held.iter_mut().for_each(|held| allocator.free_memory(&mut held.0));
        retiring.iter_mut().for_each(|old| allocator.free_memory(&mut old.1));
        Ok(outcome(&workload, moved))
    }
}

/// The most device memory that it takes, with blocks of this size.
fn gpu_allocator(device: &Device, needs: Needs, mut workload: Workload, block: Bytes) -> Result<Bytes> {
    let mut allocator = gpu_allocator::vulkan::Allocator::new(&AllocatorCreateDesc {
        instance: device.instance.raw.clone(),
        device: device.raw.clone(),
        physical_device: device.physical,
        debug_settings: Default::default(),
        buffer_device_address: false,
        allocation_sizes: gpu_allocator::AllocationSizes::new(block.0, block.0),
    })?;
    let (mut held, mut peak) = (Vec::from_iter((0..TEXTURES).map(|_| None)), 0);
    let tails = (0..TEXTURES).map(|texture| (texture, TAIL));
    for (texture, level) in tails.chain((0..FRAMES).filter_map(|frame| workload.step(frame))) {
        let new = allocator.allocate(&AllocationCreateDesc {
            name: "",
            requirements: needs.of(texture, level),
            location: gpu_allocator::MemoryLocation::GpuOnly,
            linear: false,
            allocation_scheme: AllocationScheme::GpuAllocatorManaged,
        })?;
        peak = peak.max(allocator.capacity());
        held[texture].replace(new).map_or(Ok(()), |old| allocator.free(old))?;
    }
    held.into_iter().flatten().try_for_each(|allocation| allocator.free(allocation))?;
    Ok(Bytes(peak))
}

pub fn on_a_device() -> Result<()> {
    Device::run(false, |device| {
        let (needs, mut runs) = (Needs::measure(device), Vec::new());
        for seed in 0..SEEDS {
            // Fast, balanced and full. The one that leaves the fewest grows unmet counts.
            let theirs = [1, 2, 4].map(|algorithm| vma(device, needs, needs.workload(seed), algorithm).unwrap());
            let best =
                theirs.into_iter().min_by_key(|outcome| (outcome.unmet_in_1000.to_bits(), outcome.moved)).unwrap();
            let taken =
                [4, 16, 32, 64].map(|mib| gpu_allocator(device, needs, needs.workload(seed), Bytes::mib(mib)).unwrap());
            let outcomes = [ours(device, needs.workload(seed))?, best];
            runs.push((outcomes, [Bytes(ALLOCATED.load(Ordering::Relaxed)), taken.into_iter().min().unwrap()]));
        }
        let pairs = |figure: fn(Outcome) -> f64| runs.iter().map(|run| run.0.map(figure)).collect::<Vec<_>>();
        report("Unmet grows at 97% full, beside vk-mem", "in 1,000", Target::Under(1.0), &pairs(|it| it.unmet_in_1000));
        report("Bytes moved, beside vk-mem", "MiB", Target::AtMost(0.75), &pairs(|it| it.moved.as_mib()));
        let taken: Vec<_> = runs.iter().map(|run| run.1.map(Bytes::as_mib)).collect();
        report("Memory taken, with our staging memory, beside gpu-allocator", "MiB", Target::Under(1.0), &taken);
        Ok(())
    })
}
