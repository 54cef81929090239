//! Settings by name, and the console.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;

use mipstream::Settings;

use crate::handles::MipstreamStreamer;
use crate::marshal::{lend, required, slice, text};
use crate::result::{MipstreamResult, Outcome, guard};
use crate::state::State;

/// A setting as docs/settings.md names it, such as {"budget", "300MiB"} or {"groups.props.priority", "-1"}.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamSetting {
    pub p_key: *const c_char,
    pub p_value: *const c_char,
}

/// # Safety
/// The array and its texts follow the header's rules.
pub unsafe fn apply(settings: &mut Settings, first: *const MipstreamSetting, count: u32) -> Outcome<()> {
    // SAFETY: the caller's obligation.
    unsafe {
        for setting in slice(first, count as usize, "pSettings")? {
            settings.set(text(setting.p_key, "pKey")?, text(setting.p_value, "pValue")?)?;
        }
    }
    Ok(())
}

fn change(streamer: MipstreamStreamer, edit: impl FnOnce(Settings) -> Outcome<Settings>) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let streamer = &state.lock()?.streamer;
        Ok(streamer.set_settings(edit(streamer.settings()?)?)?)
    })
}

/// Changes settings, all or none. Some, such as queue_depth, are fixed at start.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSetSettings(
    streamer: MipstreamStreamer,
    count: u32,
    p_settings: *const MipstreamSetting,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    change(streamer, |mut settings| unsafe { apply(&mut settings, p_settings, count) }.map(|()| settings))
}

/// As mipstreamSetSettings, from the bytes of a TOML file.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamLoadSettings(
    streamer: MipstreamStreamer,
    p_toml: *const c_void,
    size: usize,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    change(streamer, |settings| Ok(settings.overlaid(unsafe { slice(p_toml.cast(), size, "pToml") }?)?))
}

/// Gives one setting's value as text. The console's `Settings` gives all, as TOML.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetSetting(
    streamer: MipstreamStreamer,
    p_key: *const c_char,
    pp_value: Option<&mut MaybeUninit<*const c_char>>,
) -> MipstreamResult {
    guard(|| {
        let output = required(pp_value, "ppValue")?;
        let settings = State::of(streamer)?.lock()?.streamer.settings()?;
        // SAFETY: the header's rules for pointers.
        output.write(lend([&settings.get(unsafe { text(p_key, "pKey") }?)?])[0]);
        Ok(())
    })
}

/// Runs a console command, and gives its output. "help" lists the commands. If one is refused, the error's message is
/// the text to show.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamRunConsole(
    streamer: MipstreamStreamer,
    p_command: *const c_char,
    pp_output: Option<&mut MaybeUninit<*const c_char>>,
) -> MipstreamResult {
    guard(|| {
        let output = required(pp_output, "ppOutput")?;
        // SAFETY: the header's rules for pointers.
        let answer = State::of(streamer)?.lock()?.streamer.console(unsafe { text(p_command, "pCommand") }?)?;
        output.write(lend([&answer])[0]);
        Ok(())
    })
}
