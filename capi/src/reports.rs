//! Answers to "why": one texture's state, the paths that were taken, and the pool's map.

use std::ffi::c_char;

use mipstream::{Lack, Mip, RangeUse};

use crate::handles::{MipstreamStreamer, MipstreamTexture};
use crate::marshal::{Output, in_c_words, lend, lend_all, unpadded, write_list};
use crate::result::{MipstreamResult, guard};
use crate::state::State;
use crate::textures::MIPSTREAM_NO_MIP;
use crate::vulkan::*;

/// Why a texture lacks mips.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamLack {
    /// It has all that it needs.
    Nothing = 0,
    Loading = 1,
    Queued = 2,
    Failed = 3,
    Budget = 4,
    Clamped = 5,
    Fragmented = 6,
    /// It has no use, and is not marked as rendered.
    NoNeedReported = 7,
    /// Only its text tells.
    Other = 8,
}

/// One texture's state. A level that is not known is MIPSTREAM_NO_MIP. The console's InvestigateTexture tells more.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamTextureReport {
    pub p_name: *const c_char,
    /// The source of its need, such as "static" or "forced".
    pub p_stream_type: *const c_char,
    /// `lack` in words, with the details.
    pub p_lack: *const c_char,
    pub lack: MipstreamLack,
    /// From its uses' geometry alone.
    pub calculated_mip: u32,
    /// After the hidden scale and the clamps.
    pub required_mip: u32,
    /// After the budget too.
    pub desired_mip: u32,
    /// What a change in flight leads to.
    pub loading_mip: u32,
    /// The finest level that is resident.
    pub loaded_mip: u32,
    /// What mipstreamRequestMip set.
    pub requested_mip: u32,
    /// Whether that has loaded, as far as the clamps allow.
    pub has_requested_mip: VkBool32,
    /// Its own, or its group's.
    pub priority: i32,
    pub use_count: u32,
    /// What it takes in the pool.
    pub bytes: u64,
}
unpadded!(MipstreamTextureReport ends with bytes);

/// One path that a streamer took on this machine.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamChoice {
    /// "queue", "memory_type", "swizzles", "staging", "reader" or "direct_io". More may be added.
    pub p_topic: *const c_char,
    pub p_chosen: *const c_char,
    pub p_reason: *const c_char,
}
unpadded!(MipstreamChoice ends with p_reason);

/// What a range of the pool holds.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamRangeUse {
    Free = 0,
    Streaming = 1,
    NonStreaming = 2,
    Reserved = 3,
    /// An image that is being filled, or that frames in flight still use.
    InFlight = 4,
    /// An image that defragmentation is moving here.
    Moving = 5,
    /// The free part of the temporary pool.
    Temporary = 6,
    Other = 7,
}

/// One range of the pool. Offsets run on through the blocks, as if they were one.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamPoolRange {
    pub offset: u64,
    pub size: u64,
    /// Null unless it holds a texture.
    pub texture: MipstreamTexture,
    pub holds: MipstreamRangeUse,
    /// Zero.
    pub reserved: u32,
}
unpadded!(MipstreamPoolRange ends with reserved);

/// Tells what a texture has and wants, and why it lacks mips.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetTextureReport(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    p_report: *mut MipstreamTextureReport,
    report_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_report, report_size, "pReport") }?;
        let state = State::of(streamer)?;
        let report = state.lock()?.streamer.texture_report(state.textures.id(texture)?)?;
        let lack = report.lack.as_ref().map(in_c_words).unwrap_or_default();
        let [p_name, p_stream_type, p_lack] = lend([&report.name, report.stream_type.name(), &lack]);
        let level = |level: Option<Mip>| level.map_or(MIPSTREAM_NO_MIP, |level| level.0.into());
        output.write(MipstreamTextureReport {
            p_name,
            p_stream_type,
            p_lack,
            lack: match report.lack {
                None => MipstreamLack::Nothing,
                Some(Lack::Loading) => MipstreamLack::Loading,
                Some(Lack::Queued) => MipstreamLack::Queued,
                Some(Lack::Failed(_)) => MipstreamLack::Failed,
                Some(Lack::Budget { .. }) => MipstreamLack::Budget,
                Some(Lack::Clamped(_)) => MipstreamLack::Clamped,
                Some(Lack::Fragmented) => MipstreamLack::Fragmented,
                Some(Lack::NoNeedReported) => MipstreamLack::NoNeedReported,
                Some(_) => MipstreamLack::Other,
            },
            calculated_mip: level(report.calculated_level),
            required_mip: level(report.required_level),
            desired_mip: level(report.desired_level),
            loading_mip: level(report.loading_level),
            loaded_mip: level(report.loaded_level),
            requested_mip: level(report.requested_level),
            has_requested_mip: report.has_requested_level().into(),
            priority: report.priority.into(),
            use_count: report.uses,
            bytes: report.bytes.0,
        });
        Ok(())
    })
}

/// Lists the paths that the streamer took on this machine, each with its reason.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetChoices(
    streamer: MipstreamStreamer,
    p_count: *mut u32,
    p_choices: *mut MipstreamChoice,
    choice_size: usize,
) -> MipstreamResult {
    guard(|| {
        let choices = State::of(streamer)?.lock()?.streamer.choices();
        let texts = lend_all(choices.iter().flat_map(|choice| [choice.topic, &choice.chosen, &choice.reason]));
        let choices = texts.as_chunks().0.iter().map(|&[p_topic, p_chosen, p_reason]| MipstreamChoice {
            p_topic,
            p_chosen,
            p_reason,
        });
        // SAFETY: the header's rules for pointers.
        unsafe { write_list(choices, p_count, p_choices, choice_size) }
    })
}

/// Lists the pool's ranges in address order. The worker can change their number between two calls.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetPoolMap(
    streamer: MipstreamStreamer,
    p_count: *mut u32,
    p_ranges: *mut MipstreamPoolRange,
    range_size: usize,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let map = state.lock()?.streamer.pool_map()?;
        let ranges = map.iter().map(|range| {
            let (holds, texture) = match range.holds {
                RangeUse::Free => (MipstreamRangeUse::Free, None),
                RangeUse::Streaming(id) => (MipstreamRangeUse::Streaming, Some(id)),
                RangeUse::NonStreaming(id) => (MipstreamRangeUse::NonStreaming, Some(id)),
                RangeUse::Reserved => (MipstreamRangeUse::Reserved, None),
                RangeUse::InFlight => (MipstreamRangeUse::InFlight, None),
                RangeUse::Moving => (MipstreamRangeUse::Moving, None),
                RangeUse::Temporary => (MipstreamRangeUse::Temporary, None),
                _ => (MipstreamRangeUse::Other, None),
            };
            let texture = texture.map(|id| state.textures.handle(id)).unwrap_or_default();
            MipstreamPoolRange { offset: range.offset, size: range.size.0, texture, holds, reserved: 0 }
        });
        // SAFETY: the header's rules for pointers.
        unsafe { write_list(ranges, p_count, p_ranges, range_size) }
    })
}
