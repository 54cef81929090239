//! The library's `tracing` events, as lines for a callback.

use std::ffi::{c_char, c_void};
use std::fmt::{Debug, Write};
use std::mem::MaybeUninit;
use std::sync::LazyLock;

use parking_lot::Mutex;
use tracing::field::Field;
use tracing::{Level, Metadata, span};

use crate::marshal::{UserData, c_string, choose};
use crate::result::{Failure, MipstreamResult, Outcome, call_out, guard};
use crate::zones;

/// How much a line matters.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum MipstreamLogLevel {
    Error = 0,
    Warning = 1,
    Info = 2,
    Debug = 3,
}

/// Takes one line, without a line break. It is called on any thread, one call at a time.
pub type PFN_mipstreamLog =
    Option<unsafe extern "C" fn(pUserData: *mut c_void, level: MipstreamLogLevel, pMessage: *const c_char)>;

struct Sink {
    log: PFN_mipstreamLog,
    user: UserData,
    most_verbose: Level,
}

static SINK: Mutex<Option<Sink>> = Mutex::new(None);

struct Forwarder;

impl tracing::Subscriber for Forwarder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() || zones::id_of(metadata.name()).is_some()
    }

    fn event(&self, event: &tracing::Event<'_>) {
        let level = *event.metadata().level();
        let Some(Sink { log: Some(log), user, most_verbose }) = &*SINK.lock() else { return };
        if level > *most_verbose {
            return;
        }
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let _ = match field.name() {
                "message" => write!(line, " {value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        let level = match level {
            Level::ERROR => MipstreamLogLevel::Error,
            Level::WARN => MipstreamLogLevel::Warning,
            Level::INFO => MipstreamLogLevel::Info,
            _ => MipstreamLogLevel::Debug,
        };
        let line = c_string(line.trim_start());
        // SAFETY: the callback is called as the header says.
        call_out(|| unsafe { log(user.0, level, line.as_ptr()) });
    }

    fn new_span(&self, span: &span::Attributes<'_>) -> span::Id {
        zones::id_of(span.metadata().name()).expect("no other span is enabled")
    }

    fn enter(&self, id: &span::Id) {
        zones::begin(id);
    }

    fn exit(&self, id: &span::Id) {
        zones::end(id);
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
}

/// Has the library's events and spans come here.
pub fn install() -> Outcome<()> {
    static IS_INSTALLED: LazyLock<bool> = LazyLock::new(|| tracing::subscriber::set_global_default(Forwarder).is_ok());
    IS_INSTALLED
        .then_some(())
        .ok_or_else(|| Failure::unsupported("other Rust code in this program already takes the log"))
}

/// Sends every streamer's lines of this level, and those that matter more, to pfnLog. NULL stops that, and is the
/// default. Once it returns, the callback that it replaced is not running, and is never called again.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSetLogCallback(
    level: MaybeUninit<MipstreamLogLevel>,
    pfn_log: PFN_mipstreamLog,
    p_user_data: *mut c_void,
) -> MipstreamResult {
    guard(|| {
        let most_verbose = choose(level, &[Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG], "level")?;
        install()?;
        *SINK.lock() = Some(Sink { log: pfn_log, user: UserData(p_user_data), most_verbose });
        Ok(())
    })
}
