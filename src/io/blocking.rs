//! The reader for what only has calls that block: each read is an item of a pool.

use std::sync::Arc;

use super::file::FileRead;
use super::{Landed, Listener, OpenFile, Read, Reader, cancelled};
use crate::error::contained;
use crate::workers::{Item, Queue};
use crate::{Fault, ReadAt, source};

#[derive(Clone)]
pub(crate) struct Blocking {
    pub queue: Arc<Queue>,
    pub listener: Arc<dyn Listener>,
}

impl Blocking {
    fn run(
        &self,
        read: Read,
        source: Option<usize>,
        work: impl FnOnce(Read) -> Result<Landed, Fault> + Send + 'static,
    ) {
        let (listener, token, is_urgent) = (self.listener.clone(), read.token, read.is_urgent());
        let may_be_left = read.window.memory.is_ours();
        let item = Item::new(is_urgent, move || listener.read_done(token, work(read)));
        self.queue.push(Item { token: Some(token), may_be_left, source, ..item });
    }

    pub fn withdraw(&self, token: usize) {
        if self.queue.cancel(token) {
            self.listener.read_done(token, cancelled());
        }
    }
}

impl Reader<Arc<OpenFile>> for Blocking {
    fn begin(&mut self, file: Arc<OpenFile>, read: Read) {
        self.run(read, None, |read| FileRead { file, read }.run_blocking());
    }

    fn cancel(&mut self, token: usize) {
        self.withdraw(token);
    }
}

impl Reader<Arc<dyn ReadAt>> for Blocking {
    fn begin(&mut self, source: Arc<dyn ReadAt>, read: Read) {
        self.run(read, Some(Arc::as_ptr(&source).addr()), move |Read { extent, mut window, alignment, .. }| {
            let bytes = window.aligned(extent.len, alignment);
            contained(|| source::Reader::Custom(&*source).read_exact(extent.offset, bytes))?;
            Ok(window.landed(alignment))
        });
    }

    fn cancel(&mut self, token: usize) {
        self.withdraw(token);
    }
}
