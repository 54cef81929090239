//! The interface to a caller's asynchronous file system.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use super::zeroed;
use crate::Fault;

/// Bytes that your own file system reads in the background, such as an entry of an archive.
///
/// No thread waits for it, and a read that never ends holds up only its own textures. Offsets count the bytes that the
/// streamer is to see, so your file system can decompress or decipher them on the way. They must not change.
///
/// The streamer calls it while it schedules, on any thread. So each method returns at once, and does not call the
/// streamer, except to complete a request.
pub trait AsyncReadAt: Send + Sync + 'static {
    /// How many bytes there are.
    fn size(&self) -> u64;

    /// Starts a read. Complete the request at any time, on any thread, and in any order.
    fn begin(&self, request: ReadRequest);

    /// Says that a read is no longer wanted. It may have been completed just now.
    ///
    /// Its destination stays yours until you complete or drop the request, so you may also let it run to its end.
    fn cancel(&self, _id: ReadId) {}
}

/// Tells one [`ReadRequest`] from every other of the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReadId(pub u64);

/// How much a read matters, most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ReadPriority {
    /// A texture cannot be drawn at all without it.
    Essential,
    /// The screen is blurry without it, now or soon.
    Visible,
    /// It may be needed later.
    Prefetch,
}

/// The memory that a request fills, and whoever waits for it.
pub(crate) trait Destination: Send {
    fn bytes(&mut self) -> &mut [u8];
    fn finish(self: Box<Self>, result: Result<(), Fault>);
}

/// One read that the streamer wants of an [`AsyncReadAt`].
///
/// Dropping it fails the read. Completing it after a cancel, or after the streamer was dropped, does no harm.
pub struct ReadRequest {
    id: ReadId,
    offset: u64,
    priority: ReadPriority,
    deadline: Instant,
    /// `None` once it is completed.
    destination: Option<Box<dyn Destination>>,
}

impl ReadRequest {
    pub(crate) fn new(
        offset: u64,
        priority: ReadPriority,
        within: Duration,
        destination: Box<dyn Destination>,
    ) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let (id, deadline) = (ReadId(NEXT.fetch_add(1, Ordering::Relaxed)), Instant::now() + within);
        Self { id, offset, priority, deadline, destination: Some(destination) }
    }

    /// What [`AsyncReadAt::cancel`] knows it by.
    pub fn id(&self) -> ReadId {
        self.id
    }

    /// Where the bytes start in the source.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// How much it matters.
    pub fn priority(&self) -> ReadPriority {
        self.priority
    }

    /// When the streamer stops counting on it, and lets other reads pass. It is still wanted after that.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// The memory to fill, all of it. It never moves, and is often the staging memory itself.
    pub fn destination(&mut self) -> &mut [u8] {
        self.destination.as_mut().map(|destination| destination.bytes()).unwrap_or_default()
    }

    /// Says that the destination is filled, or why it cannot be. An error becomes an
    /// [`Event::Failed`](crate::Event::Failed), and the read is tried again later.
    pub fn complete(mut self, result: io::Result<()>) {
        self.finish(result.map_err(Fault::from));
    }

    /// Completes it with bytes from a buffer of your own, such as those that you have decompressed. Too few fail it.
    pub fn complete_with(mut self, bytes: &[u8]) {
        let destination = self.destination();
        let result = bytes.get(..destination.len()).map(|bytes| destination.copy_from_slice(bytes));
        self.finish(result.ok_or(Fault::CutShort));
    }

    fn finish(&mut self, result: Result<(), Fault>) {
        if let Some(destination) = self.destination.take() {
            destination.finish(result);
        }
    }
}

impl Drop for ReadRequest {
    fn drop(&mut self) {
        if self.destination.is_some() {
            self.finish(Err(io::Error::other("its reader dropped the request").into()));
        }
    }
}

impl std::fmt::Debug for ReadRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ReadRequest").field("id", &self.id).field("offset", &self.offset).finish_non_exhaustive()
    }
}

/// Reads, and waits on this thread.
pub(super) fn read_and_wait(reader: &dyn AsyncReadAt, offset: u64, buffer: &mut [u8]) -> Result<(), Fault> {
    struct Awaited(Vec<u8>, mpsc::SyncSender<Result<Vec<u8>, Fault>>);
    impl Destination for Awaited {
        fn bytes(&mut self) -> &mut [u8] {
            &mut self.0
        }

        fn finish(self: Box<Self>, result: Result<(), Fault>) {
            let Self(bytes, sender) = *self;
            let _ = sender.send(result.map(|()| bytes));
        }
    }
    if offset.saturating_add(buffer.len() as u64) > reader.size() {
        return Err(Fault::CutShort);
    } else if buffer.is_empty() {
        return Ok(());
    }
    let (sender, answer) = mpsc::sync_channel(1);
    let destination = Box::new(Awaited(zeroed(buffer.len() as u64)?, sender));
    reader.begin(ReadRequest::new(offset, ReadPriority::Essential, Duration::ZERO, destination));
    answer.recv().unwrap_or(Err(Fault::CutShort)).map(|bytes| buffer.copy_from_slice(&bytes))
}
