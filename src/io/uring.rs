//! The io_uring reader: one thread that owns a ring, submits in batches, and sleeps in the kernel.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;

use io_uring::{IoUring, Probe, opcode, squeue, types};
use parking_lot::Mutex;
use rustix::event::{EventfdFlags, PollFlags, eventfd};
use slab::Slab;

use super::file::{FileRead, Progress, Step};
use super::inbox::Inbox;
use super::{Blocking, FileReader, IoBackend, LARGEST_CALL, Listener, Memory, OpenFile, Read, Reader};
use super::{cancelled, run_or_report};
use crate::workers::Thread;
use crate::{Error, JobKind, Settings, Workers};

const DOORBELL: u64 = u64::MAX;

struct Shared {
    inbox: Mutex<Inbox>,
    doorbell: OwnedFd,
}

/// Dropping it discards the reads that have not begun, and waits for those that have.
pub(super) struct Ring {
    shared: Arc<Shared>,
    /// Until the first read, which starts the thread.
    driver: Option<Driver>,
    thread: Option<Thread>,
    has_news: bool,
    workers: Workers,
    listener: Arc<dyn Listener>,
}

struct Driver {
    ring: IoUring,
    shared: Arc<Shared>,
    listener: Arc<dyn Listener>,
    /// Each keeps its file open and its window reserved until its completion is reaped.
    in_flight: Slab<Progress>,
    /// Entries that were pushed, and whose completions have not been taken.
    unreaped: usize,
    depth: usize,
    registered: Option<Arc<Memory>>,
}

impl Ring {
    /// # Safety
    /// `staging` stays mapped until the ring is dropped.
    pub unsafe fn open(
        settings: &Settings,
        workers: &Workers,
        staging: &Arc<Memory>,
        Blocking { listener, .. }: &Blocking,
    ) -> io::Result<FileReader> {
        let depth = settings.queue_depth;
        // One entry more than the reads, for the doorbell: the queue can then never be full.
        let ring = IoUring::new(depth + 1)?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe)?;
        if !probe.is_supported(opcode::Read::CODE) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let (start, iov_len) = staging.as_ptr_and_len();
        let buffer = libc::iovec { iov_base: start.cast(), iov_len };
        let registration = match staging.is_cached && (start.addr() as u64).is_multiple_of(super::PAGE) {
            // SAFETY: the caller keeps the memory mapped, and dropping `Ring` closes the ring.
            true => unsafe { ring.submitter().register_buffers(&[buffer]) },
            // The kernel would write uncached memory through a cached mapping of its own, which a GPU may not see.
            false => Err(io::ErrorKind::Unsupported.into()),
        };
        if let Err(error) = &registration {
            tracing::info!(%error, "the staging buffer cannot be registered with io_uring; using plain reads");
        }
        let shared = Arc::new(Shared { inbox: Mutex::default(), doorbell: eventfd(0, EventfdFlags::CLOEXEC)? });
        let driver = Some(Driver {
            ring,
            shared: shared.clone(),
            listener: listener.clone(),
            in_flight: Slab::new(),
            unreaped: 0,
            depth: depth as usize,
            registered: registration.is_ok().then(|| staging.clone()),
        });
        let ring = Self {
            shared,
            driver,
            thread: None,
            has_news: false,
            workers: workers.clone(),
            listener: listener.clone(),
        };
        Ok(FileReader {
            reader: Box::new(ring),
            backend: IoBackend::IoUring,
            has_registered_buffer: registration.is_ok(),
        })
    }
}

impl Reader<Arc<OpenFile>> for Ring {
    fn begin(&mut self, file: Arc<OpenFile>, read: Read) {
        if let Some(mut driver) = self.driver.take() {
            let thread = self.workers.spawn(JobKind::Waiting, "mipstream-uring", move || {
                let listener = driver.listener.clone();
                if !run_or_report(&*listener, || driver.run().map_err(Error::system("io_uring failed"))) {
                    driver.drain();
                }
            });
            self.thread =
                thread.map_err(|error| self.listener.broke(Error::system("cannot start a thread")(error))).ok();
        }
        self.shared.inbox.lock().push(FileRead { file, read });
        self.has_news = true;
    }

    fn cancel(&mut self, token: usize) {
        if self.shared.inbox.lock().remove(token) {
            self.listener.read_done(token, cancelled());
        }
    }

    fn flush(&mut self) {
        if std::mem::take(&mut self.has_news) {
            // This fails only if the counter is full, and then the doorbell is ringing already.
            let _ = rustix::io::write(&self.shared.doorbell, &1u64.to_ne_bytes());
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.shared.inbox.lock().close();
        self.has_news = true;
        self.flush();
        if let Some(thread) = self.thread.take() {
            thread.join();
        }
    }
}

impl Driver {
    fn run(&mut self) -> io::Result<()> {
        let mut completions = VecDeque::new();
        self.watch_doorbell()?;
        loop {
            while self.in_flight.len() < self.depth {
                let mut inbox = self.shared.inbox.lock();
                // Closing a file does not cancel its reads, so the thread stays until the last is reaped.
                if inbox.closed && self.in_flight.is_empty() {
                    return Ok(());
                }
                let Some(read) = inbox.pop() else { break };
                drop(inbox);
                self.follow(read.read.token, read.begin())?;
            }
            if completions.is_empty() || !self.ring.submission().is_empty() {
                match self.ring.submit_and_wait(completions.is_empty().into()) {
                    Err(error) if !is_transient(&error) => return Err(error),
                    _ => {}
                }
                let reaped = self.ring.completion().map(|entry| (entry.user_data(), entry.result()));
                completions.extend(reaped.inspect(|_| self.unreaped -= 1));
            }
            // One at a time: moving a read's bytes takes long, and the disk is not to wait for its next reads.
            match completions.pop_front() {
                Some((DOORBELL, result)) => {
                    if result > 0 {
                        rustix::io::read(&self.shared.doorbell, &mut [0; 8])?;
                    }
                    self.watch_doorbell()?;
                }
                Some((key, result)) => {
                    let progress = self.in_flight.remove(key as usize);
                    let result = usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result));
                    self.follow(progress.token(), progress.advance(result))?;
                }
                None => {}
            }
        }
    }

    /// After the ring has failed, waits for the reads that the kernel holds, without entering it.
    fn drain(&mut self) {
        let unsubmitted = self.ring.submission().len();
        // Each entry that was pushed is in the queue still, or with the kernel. Ringing the doorbell completes its poll.
        let _ = rustix::io::write(&self.shared.doorbell, &1u64.to_ne_bytes());
        while self.unreaped > unsubmitted {
            std::thread::sleep(std::time::Duration::from_millis(1));
            self.unreaped -= self.ring.completion().count();
        }
    }

    fn follow(&mut self, token: usize, step: Step) -> io::Result<()> {
        let progress = match step {
            Step::Again(progress) => progress,
            Step::Finished(result) => {
                self.listener.read_done(token, result);
                return Ok(());
            }
        };
        let key = self.in_flight.insert(progress);
        let progress = &mut self.in_flight[key];
        let file = types::Fd(progress.of.file.handles.file.as_raw_fd());
        let is_registered = self.registered.as_ref().is_some_and(|it| Arc::ptr_eq(it, &progress.of.read.window.memory));
        let (offset, buffer) = progress.next();
        let (pointer, len) = (buffer.as_mut_ptr(), buffer.len().min(LARGEST_CALL) as u32);
        let entry = match is_registered {
            true => opcode::ReadFixed::new(file, pointer, len, 0).offset(offset).build(),
            false => opcode::Read::new(file, pointer, len).offset(offset).build(),
        };
        // SAFETY: `in_flight` keeps the file open and the window ours until this entry's completion is reaped.
        unsafe { self.push(entry.user_data(key as u64)) }
    }

    fn watch_doorbell(&mut self) -> io::Result<()> {
        let entry = opcode::PollAdd::new(types::Fd(self.shared.doorbell.as_raw_fd()), PollFlags::IN.bits().into());
        // SAFETY: a poll names no memory, and `shared` keeps the descriptor open for longer than the ring.
        unsafe { self.push(entry.build().user_data(DOORBELL)) }
    }

    /// # Safety
    /// What `entry` names stays valid until its completion is reaped.
    unsafe fn push(&mut self, entry: squeue::Entry) -> io::Result<()> {
        // SAFETY: the caller's obligation.
        unsafe { self.ring.submission().push(&entry) }.map_err(io::Error::other)?;
        self.unreaped += 1;
        Ok(())
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock | io::ErrorKind::ResourceBusy)
}
