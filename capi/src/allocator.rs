//! The library's host memory, from the caller's allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::sync::OnceLock;

use mipstream::{Bytes, HostBytes, Settings};

use crate::marshal::{self, UserData, required};
use crate::result::{Failure, MipstreamResult, guard};
use crate::streamer::MipstreamStreamerCreateInfo;

/// Gives `size` bytes at a multiple of `alignment`, which is a power of two. It is called on any thread, several at
/// once, and must not call mipstream. If it gives NULL, the process may be aborted.
pub type PFN_mipstreamAllocateHost =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, size: usize, alignment: usize) -> *mut c_void>;

/// Takes back what pfnAllocateHost gave, with the size that was asked for.
pub type PFN_mipstreamFreeHost =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, pMemory: *mut c_void, size: usize)>;

struct Callbacks {
    allocate: unsafe extern "C" fn(*mut c_void, usize, usize) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void, *mut c_void, usize),
    user: UserData,
}

/// The first allocation settles it, so each block goes back to where it came from.
static CHOSEN: OnceLock<Option<Callbacks>> = OnceLock::new();

struct Chosen;

#[global_allocator]
static ALLOCATOR: Chosen = Chosen;

fn callbacks() -> Option<&'static Callbacks> {
    CHOSEN.get_or_init(|| None).as_ref()
}

// SAFETY: every block comes from one allocator for the life of the process, which the header holds to these rules.
unsafe impl GlobalAlloc for Chosen {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's obligation.
        unsafe {
            callbacks().map_or_else(
                || System.alloc(layout),
                |it| (it.allocate)(it.user.0, layout.size(), layout.align()).cast(),
            )
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's obligation, and the block has that size.
        unsafe {
            let Some(_) = callbacks() else { return System.alloc_zeroed(layout) };
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's obligation, and both blocks hold the bytes that are copied.
        unsafe {
            let Some(_) = callbacks() else { return System.realloc(old, layout, size) };
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, size.min(layout.size()));
                self.dealloc(old, layout);
            }
            new
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's obligation.
        unsafe {
            callbacks()
                .map_or_else(|| System.dealloc(block, layout), |it| (it.free)(it.user.0, block.cast(), layout.size()))
        }
    }
}

/// Takes all of the library's heap from your allocator, that of its decoders included. In the fixed mode, the staging
/// memory and the memory for reads come from it too.
///
/// It holds for the whole process, so call it before any other function. A few small blocks are freed only when a
/// thread ends, or never, so the callbacks must last until the process does.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSetHostAllocator(
    pfn_allocate_host: PFN_mipstreamAllocateHost,
    pfn_free_host: PFN_mipstreamFreeHost,
    p_user_data: *mut c_void,
) -> MipstreamResult {
    let given = pfn_allocate_host.zip(pfn_free_host).map(|(allocate, free)| Callbacks {
        allocate,
        free,
        user: UserData(p_user_data),
    });
    // Before the guard, which may allocate.
    let is_first = given.map(|callbacks| CHOSEN.set(Some(callbacks)).is_ok());
    guard(|| match required(is_first, "pfnAllocateHost or pfnFreeHost")? {
        true => Ok(()),
        false => {
            Err(Failure::invalid("the library has allocated already; set its allocator once, before any other call"))
        }
    })
}

/// Host memory, by what it is for.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamHostBytes {
    /// The others together.
    pub total: u64,
    /// Each texture's source, header and state.
    pub textures: u64,
    /// Uses, levels and materials.
    pub uses: u64,
    /// Calls that wait for the worker, tickets, and the loads that are under way.
    pub requests: u64,
    pub staging: u64,
    /// Bytes that have been read but not decoded, and the decoders.
    pub decoding: u64,
    /// The stats of recent frames, and events.
    pub reports: u64,
}

impl From<HostBytes> for MipstreamHostBytes {
    fn from(bytes: HostBytes) -> Self {
        let HostBytes { textures, uses, requests, staging, decoding, reports, .. } = bytes;
        let [total, textures, uses, requests, staging, decoding, reports] =
            [bytes.total(), textures, uses, requests, staging, decoding, reports].map(|bytes| bytes.0);
        Self { total, textures, uses, requests, staging, decoding, reports }
    }
}

/// With what this crate keeps: each source's callbacks, the handles of uses, and the events and text that it lends.
fn most_host_memory(settings: &Settings) -> Option<HostBytes> {
    let mut most = settings.host_memory()?;
    most.textures += Bytes(256 * u64::from(settings.max_textures?));
    most.uses += Bytes(160 * u64::from(settings.max_uses?));
    most.reports += Bytes::mib(1);
    Some(most)
}

/// Tells the most host memory that a streamer ever holds, if pInfo has the settings "max_textures", "max_uses" and
/// "max_requests". Those turn on the fixed mode, in which a call that would pass them gives
/// MIPSTREAM_ERROR_LIMIT_REACHED. Only the pool's size and the settings are read, so it needs no device.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetHostMemory(
    p_info: *const MipstreamStreamerCreateInfo,
    p_bytes: Option<&mut std::mem::MaybeUninit<MipstreamHostBytes>>,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let most = most_host_memory(&unsafe { marshal::read(p_info)?.settings() }?);
        let most = most.ok_or_else(|| Failure::invalid("the settings need max_textures, max_uses and max_requests"))?;
        required(p_bytes, "pBytes")?.write(most.into());
        Ok(())
    })
}
