//! Loading ahead of time, with a ticket or by blocking.

use std::mem::MaybeUninit;

use mipstream::{LoadReport, Prestream, Shortfall, TicketStatus};

use crate::camera::MipstreamView;
use crate::handles::{MipstreamStreamer, MipstreamTexture, MipstreamTicket, MipstreamUse};
use crate::marshal::{Output, cleared, duration, floats, read, required, slice, unpadded};
use crate::result::{MipstreamResult, Outcome, guard};
use crate::state::{Locked, State};

/// How prestreaming stands. Once it is not pending, it stays as it is.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamTicketStatus {
    Pending = 0,
    AllLoaded = 1,
    /// All that the budget allows, and that can be read, has loaded.
    AllThatFitsLoaded = 2,
    TimedOut = 3,
    Cancelled = 4,
}

/// What mipstreamStreamAll did.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamLoadReport {
    pub seconds: f64,
    /// How many textures gained mips.
    pub textures: u64,
}
unpadded!(MipstreamLoadReport ends with textures);

/// Mips that textures require and do not have. It never changes.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct MipstreamShortfall {
    /// How many textures lack some.
    pub textures: u64,
    /// What they would take in the pool. A texture whose header is not in adds nothing.
    pub bytes: u64,
}

/// What mipstreamStreamAll left missing, on screen or not. What a clamp forbids is not required.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct MipstreamMissingMips {
    /// The next three divide its bytes by their cause. One texture can be both over budget and out of time.
    pub all: MipstreamShortfall,
    /// What the budget, or the pool, has no room for.
    pub over_budget: MipstreamShortfall,
    /// What was still on its way at the time limit.
    pub out_of_time: MipstreamShortfall,
    /// What is missing of textures that failed. mipstreamGetTextureReport has each fault.
    pub failed: MipstreamShortfall,
}
unpadded!(MipstreamMissingMips ends with failed);

impl From<LoadReport> for MipstreamMissingMips {
    fn from(report: LoadReport) -> Self {
        let [all, over_budget, out_of_time, failed] =
            [report.missing, report.over_budget, report.out_of_time, report.failed]
                .map(|Shortfall { textures, bytes, .. }| MipstreamShortfall { textures, bytes: bytes.0 });
        Self { all, over_budget, out_of_time, failed }
    }
}

/// How much of what a ticket asks for has loaded, in bytes of the pool.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamProgress {
    /// The part of totalBytes that is resident, with what was there before.
    pub loaded_bytes: u64,
    /// All that it asks for, before the budget. It is 0 until a plan has seen the ticket, and grows as headers come in.
    pub total_bytes: u64,
}
unpadded!(MipstreamProgress ends with total_bytes);

fn prestream(
    streamer: MipstreamStreamer,
    seconds: f64,
    ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
    what: impl FnOnce(&State) -> Outcome<Prestream>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(ticket, "pTicket").ok();
        let state = State::of(streamer)?;
        if output.is_some() && state.max_requests.is_some_and(|most| state.tickets.lock().len() >= most as usize) {
            return Err(mipstream::Error::LimitReached("`max_requests` tickets have not been destroyed".into()).into());
        }
        let ticket = state.world.prestream(what(&state)?, duration(seconds)?)?;
        if let Some(output) = output {
            *output = state.tickets.lock().insert(ticket);
        }
        Ok(())
    })
}

/// Loads all mips of these textures, and keeps wanting them for `seconds`, when the ticket also times out. pTicket may
/// be NULL.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamPrestreamTextures(
    streamer: MipstreamStreamer,
    count: u32,
    p_textures: *const MipstreamTexture,
    seconds: f64,
    p_ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
) -> MipstreamResult {
    prestream(streamer, seconds, p_ticket, |state| {
        // SAFETY: the header's rules for pointers.
        let handles = unsafe { slice(p_textures, count as usize, "pTextures") }?;
        handles.iter().map(|&handle| state.textures.id(handle)).collect::<Outcome<_>>().map(Prestream::Textures)
    })
}

/// As mipstreamPrestreamTextures, for the textures that these uses draw.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamPrestreamUses(
    streamer: MipstreamStreamer,
    count: u32,
    p_uses: *const MipstreamUse,
    seconds: f64,
    p_ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
) -> MipstreamResult {
    prestream(streamer, seconds, p_ticket, |state| {
        // SAFETY: the header's rules for pointers.
        let handles = unsafe { slice(p_uses, count as usize, "pUses") }?;
        handles.iter().map(|&handle| state.use_id(handle)).collect::<Outcome<_>>().map(Prestream::Uses)
    })
}

/// As mipstreamPrestreamTextures, for what a camera at these three floats would need, whichever way it looks. It sees
/// hidden levels as if they were shown.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamPrestreamLocation(
    streamer: MipstreamStreamer,
    p_position: *const f32,
    seconds: f64,
    p_ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    prestream(streamer, seconds, p_ticket, |_| unsafe { floats(p_position, "pPosition") }.map(Prestream::Location))
}

/// As mipstreamPrestreamLocation, for what this camera would see, by its own size, projection and bias.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamPrestreamView(
    streamer: MipstreamStreamer,
    p_view: *const MipstreamView,
    seconds: f64,
    p_ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    prestream(streamer, seconds, p_ticket, |_| unsafe { read(p_view) }?.to_view().map(Prestream::View))
}

/// Tells how a ticket stands.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetTicketStatus(
    streamer: MipstreamStreamer,
    ticket: MipstreamTicket,
    p_status: Option<&mut MaybeUninit<MipstreamTicketStatus>>,
) -> MipstreamResult {
    guard(|| {
        required(p_status, "pStatus")?.write(match State::of(streamer)?.tickets.lock().get(ticket)?.status() {
            TicketStatus::Pending => MipstreamTicketStatus::Pending,
            TicketStatus::AllLoaded => MipstreamTicketStatus::AllLoaded,
            TicketStatus::AllThatFitsLoaded => MipstreamTicketStatus::AllThatFitsLoaded,
            TicketStatus::TimedOut => MipstreamTicketStatus::TimedOut,
            _ => MipstreamTicketStatus::Cancelled,
        });
        Ok(())
    })
}

/// Tells a ticket's progress, for a loading bar. It moves on during mipstreamStreamAll too, and stops when the ticket
/// is no longer pending.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetTicketProgress(
    streamer: MipstreamStreamer,
    ticket: MipstreamTicket,
    p_progress: *mut MipstreamProgress,
    progress_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_progress, progress_size, "pProgress") }?;
        let progress = State::of(streamer)?.tickets.lock().get(ticket)?.progress();
        output.write(MipstreamProgress { loaded_bytes: progress.loaded.0, total_bytes: progress.total.0 });
        Ok(())
    })
}

/// Stops wanting what a ticket asked for, loaded or not, from the next frame on.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamCancelTicket(streamer: MipstreamStreamer, ticket: MipstreamTicket) -> MipstreamResult {
    guard(|| State::of(streamer)?.tickets.lock().get(ticket).map(|ticket| ticket.cancel()))
}

/// Frees a ticket's handle. This cancels nothing.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamDestroyTicket(streamer: MipstreamStreamer, ticket: MipstreamTicket) -> MipstreamResult {
    guard(|| State::of(streamer)?.tickets.lock().remove(ticket).map(drop))
}

/// Streams for these three floats as for a camera that looks every way, for `seconds` or, if that is 0, one frame.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddLocation(
    streamer: MipstreamStreamer,
    p_position: *const f32,
    seconds: f64,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let position = unsafe { floats(p_position, "pPosition") }?;
        Ok(State::of(streamer)?.world.add_location(position, duration(seconds)?)?)
    })
}

/// Blocks, between frames, until all that the last frame's views and everything else want is in. It gives
/// MIPSTREAM_INCOMPLETE if the setting load_time_limit ends it first. pReport may be NULL. mipstreamGetMissingMips
/// tells what is still missing, and why.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamStreamAll(
    streamer: MipstreamStreamer,
    p_report: *mut MipstreamLoadReport,
    report_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output =
            (!p_report.is_null()).then(|| unsafe { Output::new(p_report, report_size, "pReport") }).transpose()?;
        let state = State::of(streamer)?;
        let Locked { streamer, missing, .. } = &mut *state.lock()?;
        let report = streamer.stream_all()?;
        *missing = report.into();
        if let Some(output) = output {
            output.write(MipstreamLoadReport { seconds: report.elapsed.as_secs_f64(), textures: report.textures });
        }
        Ok(if report.timed_out { MipstreamResult::Incomplete } else { MipstreamResult::Success })
    })
}

/// Tells what the last mipstreamStreamAll left missing, and why. Before the first, all is zero.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetMissingMips(
    streamer: MipstreamStreamer,
    p_missing: *mut MipstreamMissingMips,
    missing_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_missing, missing_size, "pMissing") }?;
        output.write(State::of(streamer)?.lock()?.missing);
        Ok(())
    })
}
