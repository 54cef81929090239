//! The reader for Windows: one thread that starts overlapped reads, and sleeps at their completion port.

use std::cell::UnsafeCell;
use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use slab::Slab;
use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::System::IO::{
    CancelIoEx, CreateIoCompletionPort, GetQueuedCompletionStatusEx, OVERLAPPED, OVERLAPPED_ENTRY,
    PostQueuedCompletionStatus,
};
use windows_sys::Win32::System::Threading::INFINITE;

use super::file::{FileRead, Progress, Step};
use super::inbox::Inbox;
use super::windows::{at_offset, owned, result_of, start_read};
use super::{Blocking, FileReader, IoBackend, Listener, OpenFile, Read, Reader, cancelled, run_or_report};
use crate::workers::Thread;
use crate::{Error, JobKind, Settings, Workers};

const PACKETS_AT_ONCE: usize = 64;
const RETRY_AFTER: Duration = Duration::from_millis(1);

struct Shared {
    inbox: Mutex<Inbox>,
    port: OwnedHandle,
}

/// Dropping it discards the reads that have not begun, cancels those that have, and waits for their end.
pub(super) struct Port {
    shared: Arc<Shared>,
    /// It is started for the first read.
    thread: Option<Thread>,
    has_news: bool,
    workers: Workers,
    depth: u32,
    threads: Blocking,
}

struct Driver {
    shared: Arc<Shared>,
    threads: Blocking,
    listener: Arc<dyn Listener>,
    /// Each keeps its file open and its window reserved until its packet is taken.
    in_flight: Slab<Progress>,
    /// One for each key of `in_flight`. The kernel writes to them, so they never move.
    overlapped: Box<[UnsafeCell<OVERLAPPED>]>,
}

impl Port {
    pub fn open(settings: &Settings, workers: &Workers, threads: &Blocking) -> io::Result<FileReader> {
        // SAFETY: these arguments ask for a new port with no file.
        let port = unsafe { owned(CreateIoCompletionPort(INVALID_HANDLE_VALUE, null_mut(), 0, 1)) }?;
        let (shared, depth) = (Arc::new(Shared { inbox: Mutex::default(), port }), settings.queue_depth);
        let port =
            Self { shared, thread: None, has_news: false, workers: workers.clone(), depth, threads: threads.clone() };
        Ok(FileReader { reader: Box::new(port), backend: IoBackend::Overlapped, has_registered_buffer: false })
    }

    fn start(&self) -> io::Result<Thread> {
        let (shared, threads, depth) = (self.shared.clone(), self.threads.clone(), self.depth);
        self.workers.spawn(JobKind::Waiting, "mipstream-port", move || {
            let (overlapped, listener) =
                ((0..depth).map(|_| UnsafeCell::default()).collect(), threads.listener.clone());
            let mut driver = Driver { shared, threads, listener: listener.clone(), in_flight: Slab::new(), overlapped };
            run_or_report(&*listener, || driver.run().map_err(Error::system("the completion port failed")));
        })
    }
}

impl Reader<Arc<OpenFile>> for Port {
    fn begin(&mut self, file: Arc<OpenFile>, read: Read) {
        // A buffered read often completes inside the call, which would hold up every other at the port.
        if !file.is_direct() || !file.handles.join(&self.shared.port) {
            return self.threads.begin(file, read);
        }
        if self.thread.is_none() {
            let broke = |error| self.threads.listener.broke(Error::system("cannot start a thread")(error));
            self.thread = self.start().map_err(broke).ok();
        }
        self.shared.inbox.lock().push(FileRead { file, read });
        self.has_news = true;
    }

    fn cancel(&mut self, token: usize) {
        self.threads.withdraw(token);
        if self.shared.inbox.lock().remove(token) {
            self.threads.listener.read_done(token, cancelled());
        }
    }

    fn flush(&mut self) {
        if self.has_news {
            // SAFETY: the port is open, and the packet points to nothing.
            let status = unsafe { PostQueuedCompletionStatus(self.shared.port.as_raw_handle(), 0, 0, null()) };
            // It fails if the kernel is short of memory, and then the next flush tries again.
            self.has_news = status == 0;
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.shared.inbox.lock().close();
        let Some(thread) = self.thread.take() else { return };
        self.has_news = true;
        self.flush();
        while self.has_news && !thread.is_finished() {
            std::thread::sleep(RETRY_AFTER);
            self.flush();
        }
        thread.join();
    }
}

impl Driver {
    fn run(&mut self) -> io::Result<()> {
        let mut ended = Vec::new();
        loop {
            let mut inbox = self.shared.inbox.lock();
            if inbox.closed {
                return Ok(());
            }
            let next = if self.in_flight.len() < self.overlapped.len() { inbox.pop() } else { None };
            drop(inbox);
            match next {
                Some(read) => self.follow(read.read.token, read.begin()),
                None => self.wait(&mut ended)?,
            }
            for (progress, result) in ended.drain(..) {
                self.follow(progress.token(), progress.advance(result));
            }
        }
    }

    fn follow(&mut self, token: usize, mut step: Step) {
        loop {
            let progress = match step {
                Step::Again(progress) if progress.is_direct() => progress,
                Step::Again(Progress { of: FileRead { file, read }, .. }) => return self.threads.begin(file, read),
                Step::Finished(result) => return self.listener.read_done(token, result),
            };
            let overlapped = self.overlapped[self.in_flight.vacant_key()].get();
            let key = self.in_flight.insert(progress);
            let progress = &mut self.in_flight[key];
            let file = handle_of(progress);
            let (offset, buffer) = progress.next();
            // SAFETY: the key was vacant, so no other read has this `OVERLAPPED`. `in_flight` keeps the file open and
            // the window ours until the read's packet is taken, which the drop waits for.
            let failed_start = unsafe {
                overlapped.write(at_offset(offset));
                start_read(file, buffer, overlapped)
            };
            let Some(result) = failed_start else { return };
            step = self.in_flight.remove(key).advance(result);
        }
    }

    /// Sleeps until there are packets, and moves the reads that have ended to `ended`.
    fn wait(&mut self, ended: &mut Vec<(Progress, io::Result<usize>)>) -> io::Result<()> {
        let (mut packets, mut count) = ([OVERLAPPED_ENTRY::default(); PACKETS_AT_ONCE], 0);
        let (port, room) = (self.shared.port.as_raw_handle(), packets.len() as u32);
        // SAFETY: the port is open, and `packets` has that much room.
        if unsafe { GetQueuedCompletionStatusEx(port, packets.as_mut_ptr(), room, &mut count, INFINITE, 0) } == 0 {
            return Err(io::Error::last_os_error());
        }
        // A packet with no `OVERLAPPED` is from `flush`.
        for overlapped in packets[..count as usize].iter().map(|packet| packet.lpOverlapped).filter(|it| !it.is_null())
        {
            let key = (overlapped.addr() - self.overlapped.as_ptr().addr()) / size_of::<OVERLAPPED>();
            let progress = self.in_flight.remove(key);
            // SAFETY: the read under this key was started on that handle.
            let result = unsafe { result_of(handle_of(&progress), overlapped, false) };
            ended.push((progress, result));
        }
        Ok(())
    }
}

impl Drop for Driver {
    /// A cancelled read may write to its window until its packet comes, so this waits even if the port has failed.
    fn drop(&mut self) {
        for (key, progress) in &self.in_flight {
            // SAFETY: the file is open. For a read that has ended, this fails and changes nothing.
            unsafe { CancelIoEx(handle_of(progress), self.overlapped[key].get()) };
        }
        while !self.in_flight.is_empty() {
            if self.wait(&mut Vec::new()).is_err() {
                std::thread::sleep(RETRY_AFTER);
            }
        }
    }
}

fn handle_of(progress: &Progress) -> HANDLE {
    progress.of.file.handles.raw(true)
}
