//! Who runs the streamer's work.

use std::ffi::{CStr, c_char, c_void};
use std::io;
use std::mem::MaybeUninit;
use std::sync::{Arc, LazyLock};

use mipstream::{Job, JobKind, Workers};
use parking_lot::Mutex;

use crate::gate::Gate;
use crate::handles::{MipstreamJob, MipstreamStreamer, Objects};
use crate::marshal::{UserData, choose, duration};
use crate::result::{Failure, MipstreamResult, Outcome, call_out, guard};
use crate::state::State;
use crate::vulkan::*;

/// Who runs a streamer's work.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
pub enum MipstreamWorkers {
    /// It starts threads when it first needs them, and keeps at most six while it is idle.
    Default = 0,
    /// pfnStartJob starts a thread for each job. The job returns when the streamer is destroyed, which waits for that.
    Threads = 1,
    /// pfnStartJob queues each job on your job system, and the library starts no thread. A job is short, and never
    /// waits for another.
    Jobs = 2,
    /// The work runs only in mipstreamRunJobs and in the calls that block. The library starts no thread.
    Manual = 3,
}

/// What a job spends its time on.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamJobKind {
    /// It plans, and starts reads and copies. Only one runs at a time.
    Scheduling = 0,
    /// It decompresses or copies texels.
    Decoding = 1,
    /// It opens or reads a file, or calls a pfnRead, and blocks for as long as those do.
    Reading = 2,
    /// It sleeps until the kernel or the GPU has finished something. A job system is never given one.
    Waiting = 3,
}

/// Has mipstreamRunJob called with `job`, on another thread or later, and gives whether it will be. It is called on any
/// thread. pName suits a thread or a profiler, and lasts for good.
pub type PFN_mipstreamStartJob = Option<
    unsafe extern "C" fn(
        pUserData: *mut c_void,
        job: MipstreamJob,
        kind: MipstreamJobKind,
        pName: *const c_char,
    ) -> VkBool32,
>;

struct HandedOut {
    job: Job,
    /// Its streamer's.
    gate: Arc<Gate>,
}

/// Those that have not been run.
static JOBS: LazyLock<Mutex<Objects<MipstreamJob, HandedOut>>> = LazyLock::new(Mutex::default);

fn c_name(job: &Job) -> &'static CStr {
    let names = [
        c"mipstream-codec",
        c"mipstream-read",
        c"mipstream-fetch",
        c"mipstream-uring",
        c"mipstream-port",
        c"mipstream-gpu",
    ];
    names.into_iter().find(|name| name.to_bytes() == job.name().as_bytes()).unwrap_or(c"mipstream")
}

pub fn workers(
    mode: MaybeUninit<MipstreamWorkers>,
    (callback, user): (PFN_mipstreamStartJob, UserData),
    gate: &Arc<Gate>,
) -> Outcome<Workers> {
    use MipstreamWorkers::*;
    let (mode, gate) = (choose(mode, &[Default, Threads, Jobs, Manual], "workers")?, gate.clone());
    let start_job = match (mode, callback) {
        (Default, None) => return Ok(Workers::default()),
        (Manual, None) => return Ok(Workers::manual()),
        (Threads | Jobs, Some(callback)) => callback,
        _ => return Err(Failure::invalid("pfnStartJob goes with MIPSTREAM_WORKERS_THREADS and _JOBS, and no others")),
    };
    let start = move |job: Job| {
        // A read that completes after the streamer asks for a job, when the job system may be gone.
        let _call = gate.enter()?;
        let kind = match job.kind() {
            JobKind::Scheduling => MipstreamJobKind::Scheduling,
            JobKind::Decoding => MipstreamJobKind::Decoding,
            JobKind::Waiting => MipstreamJobKind::Waiting,
            _ => MipstreamJobKind::Reading,
        };
        let (name, user) = (c_name(&job), user);
        let handle = JOBS.lock().insert(HandedOut { job, gate: gate.clone() });
        // SAFETY: the callback is called as the header says.
        if call_out(|| unsafe { start_job(user.0, handle, kind, name.as_ptr()) }) != vk::FALSE {
            return Ok(());
        }
        let refused = JOBS.lock().remove(handle);
        refused.map_or(Ok(()), |_| Err(io::Error::other("pfnStartJob refused")))
    };
    // A job that is refused is asked for again with the next work.
    Ok(if mode == Threads { Workers::threads(start) } else { Workers::jobs(move |job| drop(start(job))) })
}

/// Drops the jobs that a streamer has left behind, and starts no more.
pub fn forget_jobs(gate: &Arc<Gate>) {
    gate.close();
    let left = JOBS.lock().extract(|it| Arc::ptr_eq(&it.gate, gate));
    drop(left);
}

/// Runs a job that pfnStartJob was given. One that has run, or whose streamer is destroyed, gives
/// MIPSTREAM_ERROR_STALE_HANDLE and does no harm.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRunJob(job: MipstreamJob) -> MipstreamResult {
    guard(|| {
        let HandedOut { job, .. } = JOBS.lock().remove(job)?;
        job.run();
        Ok(())
    })
}

/// Does the streamer's work on this thread, for MIPSTREAM_WORKERS_MANUAL. Call it once a frame or more. It returns when
/// all that is left is to wait for the disk or the GPU, or with MIPSTREAM_INCOMPLETE once `seconds` have passed. What
/// has begun is finished first: one plan, one read, or one piece of decoding.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRunJobs(streamer: MipstreamStreamer, seconds: f64) -> MipstreamResult {
    guard(|| match State::of(streamer)?.world.run_jobs(duration(seconds)?)? {
        true => Ok(MipstreamResult::Incomplete),
        false => Ok(MipstreamResult::Success),
    })
}
