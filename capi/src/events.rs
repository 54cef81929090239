//! What happened on the workers.

use std::ffi::c_char;

use mipstream::Event;

use crate::handles::{MipstreamStreamer, MipstreamTexture};
use crate::marshal::{Output, in_c_words, lend, unpadded};
use crate::result::{MipstreamResult, guard};
use crate::state::{Locked, State};

/// What kind of thing happened.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamEventType {
    /// Only its message tells.
    Other = 0,
    /// A load or a change failed. The texture keeps the mips that it had.
    Failed = 1,
    /// A source is slow to answer. Other textures go on.
    Stalled = 2,
    /// A file is faulty, and loads all the same.
    Warning = 3,
    /// An allocation that must succeed did not fit, so images are moved or mips dropped.
    PoolPanic = 4,
    /// A texture that the console's TrackTexture names changed state.
    Tracked = 5,
    /// The pool holds more than the system's budget leaves it.
    OverSystemBudget = 6,
}

/// Something that happened on a worker. Each is logged too.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamEvent {
    pub event_type: MipstreamEventType,
    /// Null if it concerns no texture.
    pub texture: MipstreamTexture,
    /// A line to show, with the texture's name and the cause.
    pub p_message: *const c_char,
    /// For a failure, the time until the next try, or -1 if none can help. For a stall, how long it has lasted.
    pub seconds: f64,
    /// For a pool panic, the allocation's size. Over the system's budget, by how much.
    pub bytes: u64,
    /// What its texture was added with, or 0.
    pub user_value: u64,
}
unpadded!(MipstreamEvent ends with user_value);

/// Takes the oldest event, or gives MIPSTREAM_NOT_READY if there is none. Only the latest 1,024 wait to be taken.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamPollEvent(
    streamer: MipstreamStreamer,
    p_event: *mut MipstreamEvent,
    event_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_event, event_size, "pEvent") }?;
        let state = State::of(streamer)?;
        let Locked { streamer, events, .. } = &mut *state.lock()?;
        if events.is_empty() {
            events.extend(streamer.take_events());
        }
        let Some(event) = events.pop_front() else { return Ok(MipstreamResult::NotReady) };
        let (event_type, texture, seconds) = match event {
            Event::Failed { texture, retry_in, .. } => {
                (MipstreamEventType::Failed, Some(texture), retry_in.map_or(-1.0, |time| time.as_secs_f64()))
            }
            Event::Stalled { texture, waited, .. } => {
                (MipstreamEventType::Stalled, Some(texture), waited.as_secs_f64())
            }
            Event::Warning { texture, .. } => (MipstreamEventType::Warning, Some(texture), 0.0),
            Event::Tracked { texture, .. } => (MipstreamEventType::Tracked, Some(texture), 0.0),
            Event::Panic { .. } => (MipstreamEventType::PoolPanic, None, 0.0),
            Event::OverSystemBudget { .. } => (MipstreamEventType::OverSystemBudget, None, 0.0),
            _ => (MipstreamEventType::Other, None, 0.0),
        };
        output.write(MipstreamEvent {
            event_type,
            texture: texture.map(|id| state.textures.handle(id)).unwrap_or_default(),
            p_message: lend([&in_c_words(&event)])[0],
            seconds,
            bytes: match event {
                Event::Panic { needed, .. } => needed.0,
                Event::OverSystemBudget { held, allowed, .. } => held.saturating_sub(allowed).0,
                _ => 0,
            },
            user_value: match event {
                Event::Failed { user_value, .. }
                | Event::Stalled { user_value, .. }
                | Event::Warning { user_value, .. }
                | Event::Tracked { user_value, .. } => user_value,
                _ => 0,
            },
        });
        Ok(MipstreamResult::Success)
    })
}
