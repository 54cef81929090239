//! The reader that hands each read to a caller's own file system.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Listener, Read, Reader};
use crate::error::catch_crash;
use crate::source::Destination;
use crate::{AsyncReadAt, Fault, ReadId, ReadRequest};

/// Dropping it cancels the reads. It need not wait for them, since each keeps its memory.
pub(crate) struct Callers {
    listener: Arc<dyn Listener>,
    /// Those that may yet be cancelled, by token.
    reads: HashMap<usize, (Arc<dyn AsyncReadAt>, ReadId)>,
}

struct Pending(Read, Arc<dyn Listener>);

impl Destination for Pending {
    fn bytes(&mut self) -> &mut [u8] {
        self.0.window.aligned(self.0.extent.len, self.0.alignment)
    }

    fn finish(self: Box<Self>, result: Result<(), Fault>) {
        let Self(read, listener) = *self;
        listener.read_done(read.token, result.map(|()| read.window.landed(read.alignment)));
    }
}

impl Callers {
    pub fn new(listener: Arc<dyn Listener>) -> Self {
        Self { listener, reads: HashMap::new() }
    }

    /// The read has been answered.
    pub fn forget(&mut self, token: usize) {
        if !self.reads.is_empty() {
            self.reads.remove(&token);
        }
    }
}

impl Reader<Arc<dyn AsyncReadAt>> for Callers {
    fn begin(&mut self, source: Arc<dyn AsyncReadAt>, read: Read) {
        assert!(read.window.memory.is_ours(), "a caller is given memory that may go away under it");
        let Read { token, extent, priority, within, .. } = read;
        let request = ReadRequest::new(extent.offset, priority, within, Box::new(Pending(read, self.listener.clone())));
        self.reads.insert(token, (source.clone(), request.id()));
        // A crash drops the request, which fails that one read.
        let _ = catch_crash(|| source.begin(request));
    }

    fn cancel(&mut self, token: usize) {
        if let Some((source, id)) = self.reads.remove(&token) {
            let _ = catch_crash(|| source.cancel(id));
        }
    }
}

impl Drop for Callers {
    fn drop(&mut self) {
        Vec::from_iter(self.reads.keys().copied()).into_iter().for_each(|token| self.cancel(token));
    }
}
