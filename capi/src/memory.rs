//! The pool's memory from the caller's allocator, and ranges of the pool for the caller's resources.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use mipstream::{Error, MemoryRange, PoolMemory};
use vk::Handle;

use crate::handles::{MipstreamReservation, MipstreamStreamer};
use crate::marshal::{UserData, cleared, required};
use crate::result::{MipstreamResult, call_out, guard};
use crate::state::State;
use crate::vulkan::*;

/// A range of a VkDeviceMemory.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct MipstreamMemoryRange {
    pub memory: VkDeviceMemory,
    pub offset: VkDeviceSize,
    pub size: VkDeviceSize,
    pub memory_type_index: u32,
}

impl From<MipstreamMemoryRange> for MemoryRange {
    fn from(MipstreamMemoryRange { memory, offset, size, memory_type_index }: MipstreamMemoryRange) -> Self {
        Self { memory, offset, size, memory_type: memory_type_index }
    }
}

/// Allocates one block of the pool, and fills *pRange. What it puts in *ppAllocation, such as a VmaAllocation, is
/// passed to pfnFree. For buffers with a device address, the memory needs VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT.
///
/// An elastic pool calls both on any thread, one call at a time, and takes a failure as a lower budget.
pub type PFN_mipstreamAllocate = Option<
    unsafe extern "C" fn(
        pUserData: *mut c_void,
        pRequirements: *const VkMemoryRequirements,
        pRange: *mut MipstreamMemoryRange,
        ppAllocation: *mut *mut c_void,
    ) -> VkResult,
>;

/// Frees a block. All are freed by the time that mipstreamDestroyStreamer returns.
pub type PFN_mipstreamFree =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, pRange: *const MipstreamMemoryRange, pAllocation: *mut c_void)>;

#[derive(Clone, Copy)]
pub struct Allocator {
    pub allocate: unsafe extern "C" fn(
        *mut c_void,
        *const VkMemoryRequirements,
        *mut MipstreamMemoryRange,
        *mut *mut c_void,
    ) -> VkResult,
    pub free: unsafe extern "C" fn(*mut c_void, *const MipstreamMemoryRange, *mut c_void),
    pub user: UserData,
}

struct Block {
    allocator: Allocator,
    range: MipstreamMemoryRange,
    allocation: UserData,
}

impl PoolMemory for Allocator {
    unsafe fn allocate(&mut self, needs: VkMemoryRequirements) -> mipstream::Result<(MemoryRange, Box<dyn Send>)> {
        let mut range = MipstreamMemoryRange::default();
        let mut allocation = std::ptr::null_mut();
        // SAFETY: the callback is called as the header says.
        let result = call_out(|| unsafe { (self.allocate)(self.user.0, &needs, &mut range, &mut allocation) });
        result.result().map_err(|result| Error::Vulkan("pfnAllocate", result))?;
        let block = Block { allocator: *self, range, allocation: UserData(allocation) };
        if range.memory.is_null() {
            return Err(Error::InvalidInput("pfnAllocate succeeded, and gave no memory".into()));
        }
        Ok((range.into(), Box::new(block)))
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: the callback is called as the header says.
        call_out(|| unsafe { (self.allocator.free)(self.allocator.user.0, &self.range, self.allocation.0) });
    }
}

/// Reserves a pinned range of the pool for a render target or a buffer of your own. Between frames it blocks while
/// mips are dropped or moved, and the range is there when it returns. Inside a frame it is mipstreamReserveAsync.
///
/// If hostImageCopy is enabled, follow your last write to any reservation with a memory barrier to the HOST stage, since
/// the host may write an image there next.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamReserve(
    streamer: MipstreamStreamer,
    p_requirements: Option<&VkMemoryRequirements>,
    p_reservation: Option<&mut MaybeUninit<MipstreamReservation>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_reservation, "pReservation")?;
        let state = State::of(streamer)?;
        let reservation = state.lock()?.streamer.reserve(*required(p_requirements, "pRequirements")?)?;
        *output = state.reservations.lock().insert(reservation);
        Ok(())
    })
}

/// Reserves without blocking on the device. If the safety margin has no room, the range comes within the next frames.
///
/// Threads: any. It can wait for one search of the pool, and for the worker's step before it says that memory is out.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamReserveAsync(
    streamer: MipstreamStreamer,
    p_requirements: Option<&VkMemoryRequirements>,
    p_reservation: Option<&mut MaybeUninit<MipstreamReservation>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_reservation, "pReservation")?;
        let state = State::of(streamer)?;
        let reservation = state.world.reserve(*required(p_requirements, "pRequirements")?)?;
        *output = state.reservations.lock().insert(reservation);
        Ok(())
    })
}

/// Gives the range to bind to, whose contents are undefined, or MIPSTREAM_NOT_READY. Work that uses the range must
/// belong to a frame.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetReservationRange(
    streamer: MipstreamStreamer,
    reservation: MipstreamReservation,
    p_range: Option<&mut MaybeUninit<MipstreamMemoryRange>>,
) -> MipstreamResult {
    guard(|| {
        let output = required(p_range, "pRange")?;
        let range = State::of(streamer)?.reservations.lock().get(reservation)?.range()?;
        let Some(MemoryRange { memory, memory_type, offset, size }) = range else {
            return Ok(MipstreamResult::NotReady);
        };
        output.write(MipstreamMemoryRange { memory, offset, size, memory_type_index: memory_type });
        Ok(MipstreamResult::Success)
    })
}

/// Frees the range once the frames so far, the open one included, have finished.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamDestroyReservation(
    streamer: MipstreamStreamer,
    reservation: MipstreamReservation,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let removed = state.reservations.lock().remove(reservation)?;
        drop(removed);
        Ok(())
    })
}
