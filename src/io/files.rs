//! The files that are open. Sources that name one file share one handle.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::direct::Sector;
use super::file::FileRead;
use super::system::{Handles, KEEPS_IDLE_FILES};
use super::{Read, Window, window_size};
use crate::source::{Extent, FileVersion, Reader};
use crate::{Fault, ReadPriority};

/// Loose files, and archives, that later reads can share. Those with a read in flight stay open beside these.
const KEPT_FILES: usize = 16;

pub(crate) struct OpenFile {
    pub(super) handles: Handles,
    pub version: FileVersion,
    pub size: u64,
    stamp: u64,
    refuses_direct: AtomicBool,
}

impl OpenFile {
    pub(super) fn new(handles: Handles, metadata: &std::fs::Metadata, version: FileVersion) -> Self {
        Self {
            handles,
            version,
            size: metadata.len(),
            stamp: FileVersion::stamp(metadata),
            refuses_direct: false.into(),
        }
    }

    fn open(path: &Path, direct: bool) -> Result<Self, Fault> {
        let (handles, metadata) = Handles::open(path, direct)?;
        let version = FileVersion::of(&handles.file, &metadata)?;
        Ok(Self::new(handles, &metadata, version))
    }

    /// `None` unless its next read is direct.
    pub(super) fn sector(&self) -> Option<Sector> {
        self.handles.sector.filter(|_| !self.refuses_direct.load(Ordering::Acquire))
    }

    pub fn is_direct(&self) -> bool {
        self.sector().is_some()
    }

    pub(super) fn stop_direct(&self) {
        self.handles.stop_direct();
        self.refuses_direct.store(true, Ordering::Release);
    }

    /// Reads a few bytes, on this thread.
    pub fn read_exact(self: &Arc<Self>, offset: u64, buffer: &mut [u8]) -> Result<(), Fault> {
        let extent = Extent { offset, len: buffer.len() as u64 };
        if extent.len > 0 {
            let window = Window::on_heap(window_size(offset, extent.len, 1).0)?;
            let (memory, priority) = (window.memory.clone(), ReadPriority::Essential);
            let read = Read { token: 0, extent, window, alignment: 1, priority, within: Duration::ZERO };
            let landed = FileRead { file: self.clone(), read }.run_blocking()?;
            // SAFETY: the read has ended, and its window is gone.
            buffer.copy_from_slice(unsafe { memory.bytes(landed.offset, extent.len) });
        }
        Ok(())
    }
}

/// It is locked while its file is being opened, so that others wait for that and do not open it too.
type Slot = Arc<Mutex<Weak<OpenFile>>>;

#[derive(Default)]
struct Table {
    slots: HashMap<Box<Path>, Slot>,
    /// Newest first. An archive comes with the path of a source that needs it, and is closed when that is gone.
    loose: VecDeque<Arc<OpenFile>>,
    archives: VecDeque<(Arc<OpenFile>, Weak<Path>)>,
}

pub(crate) struct Files {
    table: Mutex<Table>,
    direct: bool,
}

impl Files {
    pub fn new(direct: bool) -> Self {
        Self { table: Mutex::default(), direct }
    }

    /// Closes all that is not being read, but for the archives that a source still names.
    pub fn close_idle(&self) {
        let mut table = self.table.lock();
        table.loose.clear();
        table.archives.retain(|(_, path)| path.strong_count() > 0);
    }

    pub fn already_open(&self, path: &Path, version: FileVersion) -> Option<Arc<OpenFile>> {
        self.table.lock().slots.get(path)?.try_lock()?.upgrade().filter(|file| file.version == version)
    }

    /// The file of this `version`, or without one the file that has this path now. It can block for as long as the
    /// file system likes.
    pub fn open(&self, path: &Path, version: Option<FileVersion>) -> Result<Arc<OpenFile>, Fault> {
        let slot = {
            let slots = &mut self.table.lock().slots;
            if slots.len() >= slots.capacity().max(4 * KEPT_FILES) - 1 {
                slots.retain(|_, slot| Arc::strong_count(slot) > 1 || slot.lock().strong_count() > 0);
                slots.reserve(slots.len());
            }
            slots.entry(path.into()).or_default().clone()
        };
        let mut slot = slot.lock();
        let is_current = |file: &Arc<OpenFile>| match version {
            Some(version) => file.version == version,
            None => Reader::regular_file(path).is_ok_and(|metadata| FileVersion::stamp(&metadata) == file.stamp),
        };
        if let Some(file) = slot.upgrade().filter(is_current) {
            return Ok(file);
        }
        let file = Arc::new(OpenFile::open(path, self.direct)?);
        // Another version is not kept, so that a retry sees the file that is there by then.
        if version.is_some_and(|version| version != file.version) {
            return Err(Fault::Changed);
        }
        *slot = Arc::downgrade(&file);
        Ok(file)
    }

    /// Keeps a file open for later reads. An archive holds many textures, and stays open while the streamer is idle.
    pub fn keep(&self, file: &Arc<OpenFile>, path: &Arc<Path>, is_archive: bool) {
        let mut table = self.table.lock();
        // Closing can block, so it waits until the table is free.
        let mut closed = None;
        if let Some(kept) = table.archives.iter_mut().find(|kept| Arc::ptr_eq(&kept.0, file)) {
            kept.1 = if kept.1.strong_count() > 0 { kept.1.clone() } else { Arc::downgrade(path) };
        } else if is_archive {
            table.archives.push_front((file.clone(), Arc::downgrade(path)));
            closed =
                (table.archives.len() > KEPT_FILES).then(|| table.archives.pop_back()).flatten().map(|kept| kept.0);
        } else if KEEPS_IDLE_FILES && !table.loose.iter().any(|kept| Arc::ptr_eq(kept, file)) {
            table.loose.push_front(file.clone());
            closed = (table.loose.len() > KEPT_FILES).then(|| table.loose.pop_back()).flatten();
        }
        drop(table);
        drop(closed);
    }
}
