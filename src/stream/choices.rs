//! The paths that the real backend took, with the reasons for those of its reader.

use std::sync::Arc;

use crate::io::{FileReader, Files, Staging};
use crate::{Bytes, Choice, IoBackend, IoMode, Settings, Stats};

pub(super) struct Choices {
    at_start: Vec<Choice>,
    /// Why direct reads were never tried.
    against_direct: Option<&'static str>,
    files: Arc<Files>,
}

impl Choices {
    pub fn new(of_device: Vec<Choice>, settings: &Settings, staging: Staging, reader: &FileReader) -> Self {
        let against_direct = if !settings.direct_io {
            Some("the setting `direct_io` is false")
        } else if !cfg!(any(target_os = "linux", windows)) {
            Some("it is used on Linux and Windows only")
        } else if !staging.allows_direct {
            Some("the staging memory is uncached, or not aligned to a page")
        } else {
            None
        };
        let mut at_start = of_device;
        at_start.push(reader_choice(settings.io, reader));
        Self { at_start, against_direct, files: reader.files.clone() }
    }

    pub fn list(&self, stats: &Stats) -> Vec<Choice> {
        let (direct, reason) = match self.against_direct {
            Some(reason) => ("off", reason),
            None if !self.files.tries_direct() => ("off", "the kernel cannot pin the staging memory"),
            None if stats.read_bytes == Bytes::ZERO => ("untried", "nothing has been read yet"),
            None if stats.direct_io => ("on", "the file system and the staging memory allow it"),
            None => ("off", "most bytes were decoded, or came from a source or a file system without it"),
        };
        self.at_start.iter().cloned().chain([Choice::new("direct_io", direct, reason)]).collect()
    }
}

fn reader_choice(mode: IoMode, reader: &FileReader) -> Choice {
    let (backend, is_registered) = reader.path();
    let reason = match (mode, backend) {
        (IoMode::Uring | IoMode::Overlapped | IoMode::Threads, _) => "the setting `io` asks for it",
        (_, IoBackend::IoUring | IoBackend::Overlapped) => "the system allows it",
        _ if cfg!(target_os = "linux") => "the system refused io_uring; `io = \"uring\"` gives its error",
        _ if cfg!(windows) => "the system refused a completion port; `io = \"overlapped\"` gives its error",
        _ => "only Linux and Windows have another reader",
    };
    Choice::new(
        "reader",
        [backend.name(), if is_registered { ", with a registered buffer" } else { "" }].concat(),
        reason,
    )
}
