//! Result codes, the thread's last message, and the guards at each crossing between C and Rust.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use mipstream::Error;

use crate::marshal::c_string;

/// What a call came to. Errors are negative.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MipstreamResult {
    Success = 0,
    /// What was asked for is not there yet, and nothing was written.
    NotReady = 1,
    /// The array was too short for the whole list, or a time limit cut the work short.
    Incomplete = 2,
    /// A pointer or a handle is null, or a value is out of range.
    ErrorInvalidArgument = -1,
    /// What the handle named is gone, or belongs to another streamer.
    ErrorStaleHandle = -2,
    /// A setting is unknown, malformed, or impossible beside another.
    ErrorSetting = -3,
    /// The call belongs between frames.
    ErrorFrameOpen = -4,
    /// The call belongs after mipstreamUpdate, inside a frame.
    ErrorNoFrameOpen = -5,
    /// The pool has no room, even with every streaming mip dropped.
    ErrorOutOfPoolMemory = -6,
    /// Room could not be made within the setting load_time_limit.
    ErrorTimedOut = -7,
    /// A texture could not be read.
    ErrorTexture = -8,
    /// A Vulkan call, or your pfnAllocate, failed.
    ErrorVulkan = -9,
    /// The device, or this version of the library, lacks something.
    ErrorUnsupported = -10,
    /// The system refused a thread, a ring or a file.
    ErrorSystem = -11,
    /// Destroy the streamer, and make another on a new device.
    ErrorDeviceLost = -12,
    /// The call was made from inside one of the library's callbacks.
    ErrorInCallback = -13,
    /// A bug in the library was caught. Destroy the streamer.
    ErrorInternal = -14,
    /// The call would pass a limit of the fixed mode.
    ErrorLimitReached = -15,
}

pub struct Failure(MipstreamResult, String);

pub type Outcome<T> = Result<T, Failure>;

impl Failure {
    pub fn invalid(reason: impl Into<String>) -> Self {
        Self(MipstreamResult::ErrorInvalidArgument, reason.into())
    }

    pub fn null(name: &str) -> Self {
        Self::invalid(format!("{name} is null"))
    }

    pub fn stale(name: &str) -> Self {
        Self(MipstreamResult::ErrorStaleHandle, format!("the {name} handle is stale: what it named is gone"))
    }

    pub fn unsupported(reason: impl Into<String>) -> Self {
        Self(MipstreamResult::ErrorUnsupported, reason.into())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use MipstreamResult as Code;
        let code = match error {
            Error::Closed => return Self::stale("streamer"),
            Error::FrameOpen => {
                let reason = "a frame is open; call mipstreamSubmitted or mipstreamSkipFrame first";
                return Self(Code::ErrorFrameOpen, reason.into());
            }
            Error::NoFrameOpen => {
                return Self(Code::ErrorNoFrameOpen, "no frame is open; call mipstreamUpdate first".into());
            }
            Error::InvalidInput(_) => Code::ErrorInvalidArgument,
            Error::StaleHandle => Code::ErrorStaleHandle,
            Error::Setting { .. } => Code::ErrorSetting,
            Error::OutOfMemory(_) => Code::ErrorOutOfPoolMemory,
            Error::TimedOut => Code::ErrorTimedOut,
            Error::Texture { .. } => Code::ErrorTexture,
            Error::Vulkan(..) => Code::ErrorVulkan,
            Error::Unsupported(_) => Code::ErrorUnsupported,
            Error::System(_) => Code::ErrorSystem,
            Error::LimitReached(_) => Code::ErrorLimitReached,
            Error::DeviceLost => Code::ErrorDeviceLost,
            _ => Code::ErrorInternal,
        };
        Self(code, error.to_string())
    }
}

impl From<()> for MipstreamResult {
    fn from((): ()) -> Self {
        Self::Success
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
    static IS_IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

/// Runs the body of an exported function. No panic gets past it.
pub fn guard<T: Into<MipstreamResult>>(body: impl FnOnce() -> Outcome<T>) -> MipstreamResult {
    guard_in_callbacks(|| match IS_IN_CALLBACK.get() {
        // The library may hold any of its locks around a callback.
        true => Err(Failure(MipstreamResult::ErrorInCallback, "a callback may not call mipstream".into())),
        false => body(),
    })
}

/// The same, for a function that takes no lock which is held around a callback.
pub fn guard_in_callbacks<T: Into<MipstreamResult>>(body: impl FnOnce() -> Outcome<T>) -> MipstreamResult {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        Err(Failure(MipstreamResult::ErrorInternal, format!("mipstream panicked: {}", text.unwrap_or("?"))))
    });
    outcome.map(T::into).unwrap_or_else(|Failure(code, message)| {
        // The destructor of a C++ global runs after the thread's storage has gone.
        let _ = LAST_ERROR.try_with(|last| last.replace(c_string(&message)));
        code
    })
}

/// Runs one of the caller's callbacks.
pub fn call_out<T>(callback: impl FnOnce() -> T) -> T {
    let was_in_callback = IS_IN_CALLBACK.replace(true);
    let answer = callback();
    IS_IN_CALLBACK.set(was_in_callback);
    answer
}

/// The message of this thread's last error, which lasts until its next. It is never NULL.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetLastError() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_of_its_own_thread() {
        let message = || LAST_ERROR.with_borrow(CString::clone);
        assert_eq!(guard::<()>(|| panic!("plain")), MipstreamResult::ErrorInternal);
        assert_eq!(message(), c"mipstream panicked: plain");
        assert_eq!(guard::<()>(|| std::panic::panic_any("a\0b".to_owned())), MipstreamResult::ErrorInternal);
        assert_eq!(message(), c"mipstream panicked: a b");
        assert_eq!(std::thread::spawn(message).join().unwrap(), c"");
    }
}
