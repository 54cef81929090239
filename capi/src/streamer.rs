//! Creating and destroying a streamer.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::sync::Arc;

use mipstream::{Bytes, Gpu, MemoryRange, Queue, Settings, Streamer, ash};
use vk::Handle;

use crate::device::Enabled;
use crate::handles::MipstreamStreamer;
use crate::marshal::{self, UserData, cleared, growable, required, slice};
use crate::memory::{Allocator, MipstreamMemoryRange, PFN_mipstreamAllocate, PFN_mipstreamFree};
use crate::result::{Failure, MipstreamResult, Outcome, call_out, guard};
use crate::settings::{self, MipstreamSetting};
use crate::state::State;
use crate::vulkan::*;
use crate::workers::{MipstreamWorkers, PFN_mipstreamStartJob, workers};

/// Takes or gives back your lock for `queue`. The library holds it around each of its uses of the transfer queue and the
/// graphics queue, on any thread. Do not hold it while you call mipstream.
pub type PFN_mipstreamLockQueue = Option<unsafe extern "C" fn(pUserData: *mut c_void, queue: VkQueue)>;

/// Your device, the settings, and where the pool's memory comes from. The fields up to pDeviceCreateInfo are
/// required. The instance and the device must outlive the streamer.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamStreamerCreateInfo {
    pub struct_size: u32,
    /// The family of graphicsQueue.
    pub graphics_queue_family: u32,
    /// Every Vulkan function is loaded through this.
    pub pfn_get_instance_proc_addr: PFN_vkGetInstanceProcAddr,
    /// Created for Vulkan 1.2 or later.
    pub instance: VkInstance,
    pub physical_device: VkPhysicalDevice,
    pub device: VkDevice,
    /// Only `render` calls use it.
    pub graphics_queue: VkQueue,
    /// What the device was created with. Only its extensions, its features and its pNext chain are read, so
    /// one that you make for this call will do. With bufferDeviceAddress, reservations can hold such buffers; with
    /// hostImageCopy, mips may need no staging buffer; with the portability subset, textures are converted where views
    /// cannot swizzle.
    pub p_device_create_info: *const VkDeviceCreateInfo,
    /// The queue for copies. Without pfnLockQueue it is the streamer's alone, so never call vkDeviceWaitIdle then. If it
    /// is null, the graphics queue does the copies.
    pub transfer_queue: VkQueue,
    pub transfer_queue_family: u32,
    /// Queue families, beside the graphics one, that sample the textures.
    pub other_queue_family_count: u32,
    pub p_other_queue_families: *const u32,
    /// The instance has VK_EXT_debug_utils, so objects get names.
    pub debug_names: VkBool32,
    /// Views are in SHADER_READ_ONLY_OPTIMAL, not GENERAL. Work that samples them on another queue must then lie
    /// between two of the frame's submits to the graphics queue, by semaphores.
    pub read_only_layout: VkBool32,
    /// The pool's size in bytes. With 0 it is that of pPoolRange, or else 145 MiB.
    pub pool_size: VkDeviceSize,
    /// Settings by name, which override poolSize. "elastic_pool" = "true" takes memory only as it is needed.
    pub p_settings: *const MipstreamSetting,
    pub setting_count: u32,
    /// The bytes of a TOML file of settings, which override both.
    pub toml_size: u32,
    pub p_toml: *const c_void,
    /// Give both to take the pool's blocks from your allocator, and not from vkAllocateMemory.
    pub pfn_allocate: PFN_mipstreamAllocate,
    pub pfn_free: PFN_mipstreamFree,
    pub p_memory_user_data: *mut c_void,
    /// Or give a range for the pool, of memory that is not dedicated to a resource. It cannot be elastic. May be NULL.
    pub p_pool_range: *const MipstreamMemoryRange,
    /// For a desktop, where other programs share the GPU. poolSize is then a limit: the pool takes memory as it needs
    /// it, and gives memory back when the system's budget falls.
    pub for_desktop: VkBool32,
    /// Who runs the streamer's work.
    pub workers: MaybeUninit<MipstreamWorkers>,
    pub pfn_start_job: PFN_mipstreamStartJob,
    pub p_job_user_data: *mut c_void,
    /// Give both to share the queues with the streamer, and to call vkDeviceWaitIdle under the same locks.
    pub pfn_lock_queue: PFN_mipstreamLockQueue,
    pub pfn_unlock_queue: PFN_mipstreamLockQueue,
    pub p_queue_user_data: *mut c_void,
    /// For every Vulkan call that takes them. May be NULL.
    pub p_allocation_callbacks: *const VkAllocationCallbacks,
}
growable!(MipstreamStreamerCreateInfo ends with p_allocation_callbacks);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitStreamerCreateInfo(p_info: *mut MipstreamStreamerCreateInfo, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_info, size) }
}

/// Allocates the pool, unless it is elastic, and the staging buffer, and starts the workers.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamCreateStreamer(
    p_info: *const MipstreamStreamerCreateInfo,
    p_streamer: Option<&mut MaybeUninit<MipstreamStreamer>>,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers. Its comments pass on the obligations of `Streamer::new`.
    guard(|| unsafe {
        let output = cleared(p_streamer, "pStreamer")?;
        let info = marshal::read(p_info)?;
        let settings = info.settings()?;
        let mut enabled = Enabled::read(required(info.p_device_create_info.as_ref(), "pDeviceCreateInfo")?)?;
        enabled.extensions.extend((info.debug_names != vk::FALSE).then_some(ash::ext::debug_utils::NAME));
        let instance = load_instance(info.pfn_get_instance_proc_addr, info.instance)?;
        let device = load_device(&instance, info.device, &enabled.extensions)?;
        let graphics =
            Queue { handle: non_null(info.graphics_queue, "graphicsQueue")?, family: info.graphics_queue_family };
        let transfer = Queue { handle: info.transfer_queue, family: info.transfer_queue_family };
        let others = slice(info.p_other_queue_families, info.other_queue_family_count as usize, "pOtherQueueFamilies")?;
        let gpu = Gpu::new(&instance, non_null(info.physical_device, "physicalDevice")?, &device, graphics)
            .transfer_queue(Some(transfer).filter(|queue| !queue.handle.is_null()))
            .also_sampled_by(others)
            .enabled(&enabled.extensions, enabled.features)
            .portability(enabled.portability)
            .buffer_device_address(enabled.buffer_device_address)
            .host_image_copy(enabled.host_image_copy)
            .allocation_callbacks(info.p_allocation_callbacks.as_ref().copied())
            .read_only_layout(info.read_only_layout != vk::FALSE);
        let gpu = match (info.pfn_lock_queue, info.pfn_unlock_queue, UserData(info.p_queue_user_data)) {
            (None, None, _) => gpu,
            (Some(lock), Some(unlock), user) => gpu.queue_lock(move |queue, work| {
                let user = user;
                call_out(|| lock(user.0, queue));
                work();
                call_out(|| unlock(user.0, queue));
            }),
            _ => return Err(Failure::invalid("give both pfnLockQueue and pfnUnlockQueue, or neither")),
        };
        let gpu = match (info.pfn_allocate, info.pfn_free, info.p_pool_range.as_ref()) {
            (None, None, None) => gpu,
            (Some(allocate), Some(free), None) => {
                gpu.memory(Allocator { allocate, free, user: UserData(info.p_memory_user_data) })
            }
            (None, None, Some(&range)) => {
                non_null(range.memory, "the memory of pPoolRange")?;
                gpu.memory(MemoryRange::from(range))
            }
            _ => return Err(Failure::invalid("give both pfnAllocate and pfnFree, or pPoolRange, or none of them")),
        };
        let (job_gate, most_tickets) = (Arc::default(), settings.max_requests);
        let workers = workers(info.workers, (info.pfn_start_job, UserData(info.p_job_user_data)), &job_gate)?;
        *output =
            State::register(Streamer::with_workers(gpu, settings, workers)?, enabled.bindless, job_gate, most_tickets);
        Ok(())
    })
}

impl MipstreamStreamerCreateInfo {
    /// # Safety
    /// Its pointers follow the header's rules.
    pub unsafe fn settings(&self) -> Outcome<Settings> {
        // SAFETY: the caller's obligation.
        unsafe {
            let size = Some(self.pool_size).filter(|&size| size > 0).or(self.p_pool_range.as_ref().map(|it| it.size));
            let size = size.map_or(Settings::default().pool_size, Bytes);
            let mut settings =
                if self.for_desktop == vk::FALSE { Settings::with_pool(size) } else { Settings::for_desktop(size) };
            settings::apply(&mut settings, self.p_settings, self.setting_count)?;
            Ok(settings.overlaid(slice(self.p_toml.cast(), self.toml_size as usize, "pToml")?)?)
        }
    }
}

/// Waits for the frames and copies in flight, and destroys the streamer with its views, tickets, reservations and
/// shader tables. Call it before destroying the device, and the fences and semaphores of mipstreamSubmitted. If a frame
/// is open, its work on queues other than the graphics queue must have finished.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamDestroyStreamer(streamer: MipstreamStreamer) -> MipstreamResult {
    guard(|| State::destroy(streamer))
}
