//! Recording a trace, for `mipstream replay`.

use std::ffi::{c_char, c_void};
use std::fs::File;
use std::io::{self, Write};

use mipstream::Error;

use crate::handles::MipstreamStreamer;
use crate::marshal::{self, UserData, required};
use crate::result::{MipstreamResult, call_out, guard};
use crate::state::State;
use crate::vulkan::*;

/// Writes all of these bytes, and says whether it did. It is called on any thread, one call at a time, until the
/// recording is stopped or the streamer destroyed.
pub type PFN_mipstreamWrite =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, pData: *const c_void, size: usize) -> VkBool32>;

struct Writer(unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> VkBool32, UserData);

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the callback is called as the header says.
        match call_out(|| unsafe { self.0(self.1.0, bytes.as_ptr().cast(), bytes.len()) }) {
            vk::FALSE => Err(io::Error::other("pfnWrite failed")),
            _ => Ok(bytes.len()),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Empties its file at the first write, so that a recording that is refused leaves an older trace as it was.
struct Replacement {
    file: File,
    has_begun: bool,
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !std::mem::replace(&mut self.has_begun, true) && self.file.metadata()?.is_file() {
            self.file.set_len(0)?;
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Records all that the streamer is told from now on, for `mipstream replay`. Call it before adding anything.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamStartRecording(
    streamer: MipstreamStreamer,
    pfn_write: PFN_mipstreamWrite,
    p_user_data: *mut c_void,
) -> MipstreamResult {
    guard(|| {
        let writer = Writer(required(pfn_write, "pfnWrite")?, UserData(p_user_data));
        Ok(State::of(streamer)?.lock()?.streamer.start_recording(writer)?)
    })
}

/// As mipstreamStartRecording, to a file.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamStartRecordingToFile(
    streamer: MipstreamStreamer,
    p_path: *const c_char,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let path = unsafe { marshal::path(p_path) }?;
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file = file.map_err(|error| Error::System(format!("cannot write {}: {error}", path.display())))?;
        Ok(state.lock()?.streamer.start_recording(Replacement { file, has_begun: false })?)
    })
}

/// Ends the recording, if there is one. It gives MIPSTREAM_ERROR_SYSTEM if a write has failed.
///
/// Threads: locked. It can wait for the worker's step to end.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamStopRecording(streamer: MipstreamStreamer) -> MipstreamResult {
    guard(|| Ok(State::of(streamer)?.lock()?.streamer.stop_recording()?))
}
