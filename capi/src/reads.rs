//! Reads that the caller's own file system makes in the background.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use mipstream::{AsyncReadAt, ReadId, ReadPriority, ReadRequest};
use parking_lot::Mutex;

use crate::handles::{Handle, MipstreamRead};
use crate::marshal::slice;
use crate::result::{Failure, MipstreamResult, call_out, guard_in_callbacks};
use crate::source::Loan;
use crate::vulkan::*;

/// How much a read matters, most pressing first.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamReadPriority {
    /// A texture cannot be drawn at all without it.
    Essential = 0,
    /// The screen is blurry without it, now or soon.
    Visible = 1,
    /// It may be needed later.
    Prefetch = 2,
}

/// One read that the library wants. Later versions may add fields at its end.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamReadRequest {
    pub read: MipstreamRead,
    /// Where the bytes start in the source.
    pub offset: u64,
    pub size: u64,
    /// Fill all of it. It is often the staging memory itself, and is yours until you complete the read.
    pub p_destination: *mut c_void,
    /// From now until the streamer stops counting on the read, and lets others pass it. It is still wanted after that.
    pub deadline_seconds: f64,
    pub priority: MipstreamReadPriority,
}

/// Starts a read and returns at once. Call mipstreamCompleteRead for it later, or from in here. It is called on any
/// thread, and pRequest lasts only for the call. Offsets count the bytes that the library is to see, so your file system
/// can decompress them on the way. They must never change.
pub type PFN_mipstreamBeginRead =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, pRequest: *const MipstreamReadRequest)>;

/// Says that a read is no longer wanted. It may have been completed just now. Complete it all the same, as failed if
/// you stop it, since its memory is kept until then.
pub type PFN_mipstreamCancelRead = Option<unsafe extern "C" fn(pUserData: *mut c_void, read: MipstreamRead)>;

/// Those that have begun and are not completed. Each keeps its destination alive, even past its streamer.
static REQUESTS: Mutex<BTreeMap<ReadId, ReadRequest>> = Mutex::new(BTreeMap::new());

pub struct AsyncReader {
    pub begin: unsafe extern "C" fn(*mut c_void, *const MipstreamReadRequest),
    pub cancel: PFN_mipstreamCancelRead,
    pub size: u64,
    pub loan: Arc<Loan>,
}

impl AsyncReadAt for AsyncReader {
    fn size(&self) -> u64 {
        self.size
    }

    fn begin(&self, mut request: ReadRequest) {
        let described = MipstreamReadRequest {
            read: MipstreamRead::from_bits(request.id().0),
            offset: request.offset(),
            size: request.destination().len() as u64,
            p_destination: request.destination().as_mut_ptr().cast(),
            deadline_seconds: request.deadline().saturating_duration_since(Instant::now()).as_secs_f64(),
            priority: match request.priority() {
                ReadPriority::Essential => MipstreamReadPriority::Essential,
                ReadPriority::Visible => MipstreamReadPriority::Visible,
                _ => MipstreamReadPriority::Prefetch,
            },
        };
        REQUESTS.lock().insert(request.id(), request);
        // SAFETY: the callback is called as the header says. A destination does not move with its request.
        call_out(|| unsafe { (self.begin)(self.loan.user.0, &described) });
    }

    fn cancel(&self, ReadId(id): ReadId) {
        if let Some(cancel) = self.cancel {
            // SAFETY: the callback is called as the header says.
            call_out(|| unsafe { cancel(self.loan.user.0, MipstreamRead::from_bits(id)) });
        }
    }
}

/// Ends a read, in any order. If it has not succeeded, that becomes an event, and it is tried again later. pBytes is
/// NULL if you have filled the destination. Otherwise it has as many bytes as were asked for, and they are copied.
///
/// It does no harm after a cancel, or after the streamer is destroyed. A second call gives MIPSTREAM_ERROR_STALE_HANDLE.
///
/// Threads: any, and also inside a callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamCompleteRead(
    read: MipstreamRead,
    has_succeeded: VkBool32,
    p_bytes: *const c_void,
) -> MipstreamResult {
    guard_in_callbacks(|| {
        let mut request = REQUESTS.lock().remove(&ReadId(read.bits())).ok_or_else(|| Failure::stale("read"))?;
        if has_succeeded == vk::FALSE {
            request.complete(Err(io::Error::other("its file system says that the read failed")));
        } else if p_bytes.is_null() || p_bytes == request.destination().as_ptr().cast() {
            request.complete(Ok(()));
        } else {
            // SAFETY: the header's rules for pointers.
            let bytes = unsafe { slice(p_bytes.cast::<u8>(), request.destination().len(), "pBytes") }?;
            request.complete_with(bytes);
        }
        Ok(())
    })
}
