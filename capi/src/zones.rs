//! The library's `tracing` spans, as zones for a profiler.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_void};

use parking_lot::RwLock;
use tracing::span;

use crate::log::install;
use crate::marshal::UserData;
use crate::result::{Failure, MipstreamResult, call_out, guard};

/// Begins a zone on this thread, and gives a value for pfnEndZone. pName lasts for good.
pub type PFN_mipstreamBeginZone = Option<unsafe extern "C" fn(pUserData: *mut c_void, pName: *const c_char) -> u64>;

/// Ends this thread's latest zone.
pub type PFN_mipstreamEndZone = Option<unsafe extern "C" fn(pUserData: *mut c_void, zone: u64)>;

#[derive(Clone, Copy)]
struct Profiler {
    begin: unsafe extern "C" fn(*mut c_void, *const c_char) -> u64,
    end: unsafe extern "C" fn(*mut c_void, u64),
    user: UserData,
}

/// The spans that begin and end on one thread.
const NAMES: [&CStr; 9] = [
    c"mipstream::update",
    c"mipstream::step",
    c"mipstream::scan",
    c"mipstream::plan",
    c"mipstream::header",
    c"mipstream::decode",
    c"mipstream::host_copy",
    c"mipstream::stream_all",
    c"mipstream::panic",
];

static PROFILER: RwLock<Option<Profiler>> = RwLock::new(None);

thread_local! {
    /// By name, since no span is ever within one of its own.
    static OPEN: [Cell<Option<(Profiler, u64)>>; NAMES.len()] = const { [const { Cell::new(None) }; NAMES.len()] };
}

pub fn id_of(name: &str) -> Option<span::Id> {
    NAMES.iter().position(|known| known.to_bytes() == name.as_bytes()).map(|index| span::Id::from_u64(index as u64 + 1))
}

pub fn begin(id: &span::Id) {
    let (index, profiler) = (id.into_u64() as usize - 1, *PROFILER.read());
    // SAFETY: the callback is called as the header says.
    let zone = profiler.map(|it| (it, call_out(|| unsafe { (it.begin)(it.user.0, NAMES[index].as_ptr()) })));
    OPEN.with(|open| open[index].set(zone));
}

pub fn end(id: &span::Id) {
    if let Some((profiler, zone)) = OPEN.with(|open| open[id.into_u64() as usize - 1].take()) {
        // SAFETY: the callback is called as the header says.
        call_out(|| unsafe { (profiler.end)(profiler.user.0, zone) });
    }
}

/// Tells your profiler what every streamer's threads and jobs are doing. Both callbacks are called on any thread,
/// several at once. NULL for both stops that, but a zone that has begun still ends with the callback that it began with.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSetProfilerCallbacks(
    pfn_begin_zone: PFN_mipstreamBeginZone,
    pfn_end_zone: PFN_mipstreamEndZone,
    p_user_data: *mut c_void,
) -> MipstreamResult {
    guard(|| {
        if pfn_begin_zone.is_some() != pfn_end_zone.is_some() {
            return Err(Failure::invalid("give both pfnBeginZone and pfnEndZone, or neither"));
        }
        install()?;
        *PROFILER.write() =
            pfn_begin_zone.zip(pfn_end_zone).map(|(begin, end)| Profiler { begin, end, user: UserData(p_user_data) });
        Ok(())
    })
}
