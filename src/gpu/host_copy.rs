//! Host image copy: jobs write new mips straight into their images, with no buffer and no queue.

use std::collections::VecDeque;
use std::ffi::CStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ash::vk;

use super::context::Context;
use super::images::{EVERYTHING, Images, USAGE, extent};
use super::record::layers;
use super::transfer::{Batch, Notify, Transfer};
use crate::io::Memory;
use crate::source::Region;
use crate::workers::{Item, Queue};
use crate::{Error, Mip, Result, StagingMode};

/// Smaller uploads share a job, since waking a thread costs more than one of them does.
const WORTH_A_WAKE: u64 = 256 << 10;
/// The driver is asked about these. A game's textures are mostly in one of them.
const USUAL_FORMATS: [vk::Format; 5] = [
    vk::Format::BC1_RGB_SRGB_BLOCK,
    vk::Format::BC7_SRGB_BLOCK,
    vk::Format::ASTC_4X4_SRGB_BLOCK,
    vk::Format::ETC2_R8G8B8A8_SRGB_BLOCK,
    vk::Format::R8G8B8A8_SRGB,
];

/// The device's functions, by their names in Vulkan 1.4 or in the extension.
#[derive(Clone, Copy)]
pub(crate) struct HostCopyFunctions {
    copy: vk::PFN_vkCopyMemoryToImageEXT,
    transition: vk::PFN_vkTransitionImageLayoutEXT,
}

/// The functions if host image copy is to be used, and why or why not.
///
/// # Safety
/// The handles are valid, and `is_enabled` says truly whether the feature `hostImageCopy` is.
pub(super) unsafe fn choose(
    (instance, physical_device, device): (&ash::Instance, vk::PhysicalDevice, &ash::Device),
    is_enabled: bool,
    mode: StagingMode,
) -> Result<(Option<HostCopyFunctions>, &'static str)> {
    let find = |names: [&CStr; 2]| {
        // SAFETY: the caller's obligation.
        names.into_iter().find_map(|it| unsafe { instance.get_device_proc_addr(device.handle(), it.as_ptr()) })
    };
    let copy = find([c"vkCopyMemoryToImageEXT", c"vkCopyMemoryToImage"]);
    let found = copy.zip(find([c"vkTransitionImageLayoutEXT", c"vkTransitionImageLayout"])).filter(|_| is_enabled);
    type Unknown = unsafe extern "system" fn();
    // SAFETY: each name has this signature.
    let functions = found.map(|(copy, transition)| unsafe {
        HostCopyFunctions {
            copy: std::mem::transmute::<Unknown, vk::PFN_vkCopyMemoryToImageEXT>(copy),
            transition: std::mem::transmute::<Unknown, vk::PFN_vkTransitionImageLayoutEXT>(transition),
        }
    });
    Ok(match (mode, functions) {
        (StagingMode::HostCopy, None) => {
            return Err(Error::setting("staging", "host-copy needs the feature hostImageCopy, enabled and stated"));
        }
        (StagingMode::HostCopy, _) => (functions, "the setting `staging` asks for it"),
        (StagingMode::Imported | StagingMode::Mapped, _) | (_, None) => (None, ""),
        // SAFETY: the caller's obligation, and the feature is enabled.
        (StagingMode::Auto, _) => match unsafe { cost(instance, physical_device) } {
            None => (functions, "the driver says that it narrows no memory type and slows no sampling"),
            Some(cost) => (None, cost),
        },
    })
}

/// What the usage flag for host copies would cost, if anything.
///
/// # Safety
/// The handles are valid, and the device has host image copy.
unsafe fn cost(instance: &ash::Instance, device: vk::PhysicalDevice) -> Option<&'static str> {
    let mut host_copy = vk::PhysicalDeviceHostImageCopyPropertiesEXT::default();
    // SAFETY: the caller's obligation.
    unsafe {
        instance.get_physical_device_properties2(
            device,
            &mut vk::PhysicalDeviceProperties2::default().push_next(&mut host_copy),
        );
    }
    let is_optimal = |format, usage| {
        let info = vk::PhysicalDeviceImageFormatInfo2::default().format(format).ty(vk::ImageType::TYPE_2D).usage(usage);
        let mut performance = vk::HostImageCopyDevicePerformanceQueryEXT::default();
        let mut answer = vk::ImageFormatProperties2::default();
        if usage != USAGE {
            answer = answer.push_next(&mut performance);
        }
        // SAFETY: the caller's obligation, and the formats are core.
        let result = unsafe { instance.get_physical_device_image_format_properties2(device, &info, &mut answer) };
        result.ok().map(|()| performance.optimal_device_access != vk::FALSE)
    };
    let mut formats = USUAL_FORMATS.into_iter().filter(|&format| is_optimal(format, USAGE).is_some());
    if host_copy.identical_memory_type_requirements == vk::FALSE {
        Some("host image copy would narrow the memory types of images")
    } else if formats.any(|format| is_optimal(format, USAGE | vk::ImageUsageFlags::HOST_TRANSFER_EXT) != Some(true)) {
        Some("host image copy would slow the sampling of images")
    } else {
        None
    }
}

struct Upload {
    image: vk::Image,
    top: Mip,
    offset: u64,
    regions: Vec<Region>,
}

/// What the jobs share. They end before any image is destroyed, because their queue's owner is dropped first.
struct Copier {
    context: Arc<Context>,
    functions: HostCopyFunctions,
    memory: Arc<Memory>,
    notify: Notify,
}

impl Copier {
    /// # Safety
    /// The image is alive and in `GENERAL`, nothing else touches these regions of it, and their bytes do not change.
    unsafe fn copy(&self, Upload { image, top, offset, regions }: &Upload) -> Result<()> {
        let copy = |region: &Region| {
            let [x, y, z] = region.origin.map(|texels| texels as i32);
            vk::MemoryToImageCopyEXT::default()
                .host_pointer(self.memory.as_ptr_and_len().0.wrapping_add((offset + region.at) as usize).cast())
                .image_subresource(layers(region.level, *top, region.layer, region.layers))
                .image_offset(vk::Offset3D { x, y, z })
                .image_extent(extent(region.extent))
        };
        let copies = Vec::from_iter(regions.iter().map(copy));
        let info = vk::CopyMemoryToImageInfoEXT::default().dst_image(*image).regions(&copies);
        // SAFETY: the caller's obligation. Each region's bytes lie in the memory, as they would in a staging buffer.
        unsafe { (self.functions.copy)(self.context.device.handle(), &info.dst_image_layout(vk::ImageLayout::GENERAL)) }
            .result()
            .map_err(Error::vulkan("vkCopyMemoryToImage"))
    }
}

/// The part of each batch that the host does.
pub(super) struct HostCopies {
    copier: Arc<Copier>,
    jobs: Arc<Queue>,
    /// Oldest first, each with how many of its jobs have yet to end.
    unfinished: VecDeque<(Batch, Arc<AtomicUsize>)>,
}

impl HostCopies {
    /// Uploads read `memory`, and run on `jobs`.
    pub fn new(context: &Arc<Context>, memory: &Arc<Memory>, jobs: &Arc<Queue>, notify: Notify) -> Option<Self> {
        let copier = Copier { context: context.clone(), functions: context.host_copy?, memory: memory.clone(), notify };
        Some(Self { copier: Arc::new(copier), jobs: jobs.clone(), unfinished: VecDeque::new() })
    }

    /// Takes the transitions and the uploads out of `steps`. It makes the first now, and starts jobs for the others.
    ///
    /// # Safety
    /// - No work uses memory that a prepared image overlaps.
    /// - The images and the uploads' bytes stay alive and unchanged until the batch has finished or the jobs' pool has
    ///   been dropped.
    pub unsafe fn start(&mut self, batch: Batch, steps: &mut Vec<Transfer>, images: &Images) -> Result<()> {
        let (mut transitions, mut jobs, mut gathered) = (Vec::new(), Vec::<Vec<Upload>>::new(), WORTH_A_WAKE);
        for step in steps.extract_if(.., |step| !matches!(step, Transfer::Keep(_))) {
            match step {
                Transfer::Prepare(id) => transitions.push(
                    vk::HostImageLayoutTransitionInfoEXT::default()
                        .image(images.handles(id).0)
                        .new_layout(vk::ImageLayout::GENERAL)
                        .subresource_range(EVERYTHING),
                ),
                Transfer::Upload { to: (id, top), offset, len, regions } => {
                    if gathered >= WORTH_A_WAKE {
                        jobs.push(Vec::new());
                        gathered = 0;
                    }
                    gathered += len;
                    let upload = Upload { image: images.handles(id).0, top, offset, regions };
                    jobs.last_mut().into_iter().zip([upload]).for_each(|(job, upload)| job.push(upload));
                }
                Transfer::Keep(_) => {}
            }
        }
        if !transitions.is_empty() {
            let (device, transition) = (self.copier.context.device.handle(), self.copier.functions.transition);
            // SAFETY: the images are new, and the rest is the caller's obligation.
            unsafe { transition(device, transitions.len() as u32, transitions.as_ptr()) }
                .result()
                .map_err(Error::vulkan("vkTransitionImageLayout"))?;
        }
        if jobs.is_empty() {
            // The batch may be finished already, and nothing else would say so.
            (self.copier.notify)(Ok(()));
        }
        let left = Arc::new(AtomicUsize::new(jobs.len()));
        self.unfinished.push_back((batch, left.clone()));
        for uploads in jobs {
            let (copier, left) = (self.copier.clone(), left.clone());
            self.jobs.push(Item::new(true, move || {
                let _span = tracing::trace_span!("mipstream::host_copy", batch = batch.0).entered();
                // SAFETY: the caller's obligation. No two uploads overlap, and the queue copies only other levels.
                match uploads.iter().try_for_each(|upload| unsafe { copier.copy(upload) }) {
                    Ok(()) if left.fetch_sub(1, Ordering::AcqRel) > 1 => {}
                    outcome => (copier.notify)(outcome),
                }
            }));
        }
        Ok(())
    }

    /// The first batch that has a job left.
    pub fn first_unfinished(&self) -> Option<Batch> {
        self.unfinished.iter().find(|(_, left)| left.load(Ordering::Acquire) > 0).map(|unfinished| unfinished.0)
    }

    pub fn forget_finished(&mut self) {
        while self.unfinished.pop_front_if(|(_, left)| left.load(Ordering::Acquire) == 0).is_some() {}
    }
}
