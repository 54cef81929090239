//! Runs the jobs that compute, a few at a time, with the workspaces that they use again and again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::completions::Completions;
use crate::error::contained;
use crate::io::Window;
use crate::settings::fixed;
use crate::source::{Advance, Output, Supply, Workspace};
use crate::stream::backend::{Completion, Decode, Work};
use crate::workers::{Item, Pool, PoolSize};
use crate::{Bytes, Fault, JobKind, Workers};

const MOST_THREADS: usize = 8;
/// Smaller jobs run together, since waking a thread costs more than one of them does.
const WORTH_A_WAKE: u64 = 256 << 10;

#[derive(Default)]
struct Shared {
    workspaces: Mutex<Vec<Workspace>>,
    workspace_bytes: AtomicU64,
    busy_nanos: AtomicU64,
}

type Queued = (usize, Decode, Option<Window>);

pub(super) struct Decoders {
    pub pool: Pool,
    count: u32,
    shared: Arc<Shared>,
    completions: Arc<Completions>,
    /// Small jobs that have not been handed out, and their bytes.
    gathered: (Vec<Queued>, u64),
}

impl Decoders {
    /// Half of the cores are left to the game.
    pub fn new(workers: &Workers, is_fixed: bool, completions: &Arc<Completions>) -> Self {
        let most = if is_fixed { fixed::DECODERS } else { MOST_THREADS };
        let count = (std::thread::available_parallelism().map_or(2, usize::from) / 2).clamp(2, most);
        let size = PoolSize { usual: count, most: count, spare: 0 };
        Self {
            pool: Pool::new(workers, (JobKind::Decoding, "mipstream-codec"), size, completions.on_crash()),
            count: count as u32,
            shared: Arc::default(),
            completions: completions.clone(),
            gathered: Default::default(),
        }
    }

    /// # Safety
    /// Nothing writes to the job's inputs until it has completed.
    pub unsafe fn push(&mut self, token: usize, job: Decode, window: Option<Window>) {
        // A transcoder is slow whatever its size.
        let size = if let Work::Stream { .. } = job.work { WORTH_A_WAKE } else { job.piece.len };
        if size >= WORTH_A_WAKE || self.gathered.0.first().is_some_and(|first| first.1.is_urgent != job.is_urgent) {
            self.flush();
        }
        self.gathered.0.push((token, job, window));
        self.gathered.1 += size;
        if self.gathered.1 >= WORTH_A_WAKE {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        let (jobs, _) = std::mem::take(&mut self.gathered);
        let Some(is_urgent) = jobs.first().map(|first| first.1.is_urgent) else { return };
        let (shared, completions) = (self.shared.clone(), self.completions.clone());
        self.pool.queue.push(Item::new(is_urgent, move || {
            let (started, mut workspace) = (Instant::now(), shared.workspaces.lock().pop().unwrap_or_default());
            let before = workspace.heap_bytes();
            for (token, mut job, window) in jobs {
                let _span = tracing::trace_span!("mipstream::decode", bytes = job.piece.len).entered();
                // SAFETY: `push` requires it.
                let result = contained(|| unsafe { run(&mut job, window, &mut workspace) });
                completions.push_quietly(Completion::Decoded(token, job, result));
            }
            shared.workspace_bytes.fetch_add(workspace.heap_bytes().wrapping_sub(before), Ordering::Relaxed);
            shared.workspaces.lock().push(workspace);
            shared.busy_nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
            completions.signal.raise();
        }));
    }

    pub fn workspace_bytes(&self) -> Bytes {
        Bytes(self.shared.workspace_bytes.load(Ordering::Relaxed))
    }

    /// The mean over the threads.
    pub fn busy_time(&self) -> Duration {
        Duration::from_nanos(self.shared.busy_nanos.load(Ordering::Relaxed)) / self.count
    }
}

/// # Safety
/// Nothing writes to the job's inputs meanwhile.
unsafe fn run(job: &mut Decode, mut window: Option<Window>, workspace: &mut Workspace) -> Result<Advance, Fault> {
    let Decode { asset, piece, inputs, work, .. } = job;
    let mut spans = Vec::with_capacity(inputs.len());
    for (span, landed) in &*inputs {
        // SAFETY: the caller's obligation.
        spans.extend(
            landed.memory.as_ref().map(|memory| (*span, unsafe { memory.bytes(landed.offset, span.stored.len) })),
        );
    }
    let (texture, chunk) =
        (asset.encoded(), spans.first().map(|(span, bytes)| (span.stored, *bytes)).unwrap_or_default());
    let output = window.as_mut().map(|window| {
        let is_cached = window.memory.is_cached;
        Output { bytes: window.aligned(piece.len, asset.spec.copy_alignment()), is_cached }
    });
    match (work, output) {
        (Work::Stream { stream, is_all, .. }, Some(output)) => {
            return stream.advance(&texture, &Supply { spans, is_all: *is_all }, piece, output, workspace);
        }
        (Work::Chunk(coding, _), Some(output)) => texture.decode(*coding, chunk, piece, output, workspace)?,
        _ => texture.check(chunk, piece)?,
    }
    Ok(Advance::Filled(1))
}
