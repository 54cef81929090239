//! The paths that the real backend took, with the reasons for those of its reader.

use super::backend::HostMemory;
use crate::io::FileReader;
use crate::{Bytes, Choice, IoBackend, IoMode, Settings, Stats, Workers};

pub(super) struct Choices {
    at_start: Vec<Choice>,
    /// Why direct reads were never tried.
    against_direct: Option<&'static str>,
    is_staging_pinnable: bool,
}

impl Choices {
    pub fn new(
        of_device: Vec<Choice>,
        settings: &Settings,
        workers: &Workers,
        host: &HostMemory,
        reader: &FileReader,
    ) -> Self {
        let against_direct = if !settings.direct_io {
            Some("the setting `direct_io` is false")
        } else if !cfg!(any(target_os = "linux", target_vendor = "apple", windows)) {
            Some("it is used on Linux, macOS and Windows only")
        } else {
            None
        };
        let mut at_start = of_device;
        at_start.push(reader_choice(settings.io, workers, reader));
        Self { at_start, against_direct, is_staging_pinnable: host.is_staging_pinnable }
    }

    pub fn list(&self, stats: &Stats) -> Vec<Choice> {
        let (direct, reason) = match self.against_direct {
            Some(reason) => ("off", reason),
            None if stats.read_bytes == Bytes::ZERO => ("untried", "nothing has been read yet"),
            None if !stats.direct_io => ("off", "most bytes came from a source or a file system without it"),
            None if self.is_staging_pinnable => ("on", "the file system and the staging memory allow it"),
            None => {
                ("on", "the file system allows it; reads pass through the ring, as the staging memory is the driver's")
            }
        };
        self.at_start.iter().cloned().chain([Choice::new("direct_io", direct, reason)]).collect()
    }
}

fn reader_choice(
    mode: IoMode,
    workers: &Workers,
    &FileReader { backend, has_registered_buffer, .. }: &FileReader,
) -> Choice {
    let reason = match (mode, backend) {
        (IoMode::Uring | IoMode::Overlapped | IoMode::Threads, _) => "the setting `io` asks for it",
        (_, IoBackend::IoUring | IoBackend::Overlapped) => "the system allows it",
        _ if !workers.has_threads() => "the others need a thread, so files are read in jobs",
        _ if cfg!(target_os = "linux") => "the system refused io_uring; `io = \"uring\"` gives its error",
        _ if cfg!(windows) => "the system refused a completion port; `io = \"overlapped\"` gives its error",
        _ => "only Linux and Windows have another reader",
    };
    let registered = if has_registered_buffer { ", with a registered buffer" } else { "" };
    Choice::new("reader", [backend.name(), registered].concat(), reason)
}
