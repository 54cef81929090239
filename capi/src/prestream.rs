//! Loading ahead of time, with a ticket or by blocking.

use std::mem::MaybeUninit;

use mipstream::{Prestream, TicketStatus};

use crate::handles::{MipstreamStreamer, MipstreamTexture, MipstreamTicket, MipstreamUse};
use crate::marshal::{Output, cleared, duration, floats, required, slice, unpadded};
use crate::result::{MipstreamResult, Outcome, guard};
use crate::state::State;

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

fn prestream(
    streamer: MipstreamStreamer,
    seconds: f64,
    ticket: Option<&mut MaybeUninit<MipstreamTicket>>,
    what: impl FnOnce(&State) -> Outcome<Prestream>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(ticket, "pTicket").ok();
        let state = State::of(streamer)?;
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
/// MIPSTREAM_INCOMPLETE if the setting load_time_limit ends it first. pReport may be NULL.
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
        let report = State::of(streamer)?.lock()?.streamer.stream_all()?;
        if let Some(output) = output {
            output.write(MipstreamLoadReport { seconds: report.elapsed.as_secs_f64(), textures: report.textures });
        }
        Ok(if report.timed_out { MipstreamResult::Incomplete } else { MipstreamResult::Success })
    })
}
