//! The engine: every decision between a plan and a swapped view.
//!
//! It has no threads, clock or Vulkan calls of its own. Commands and completions go in, and calls to a [`Backend`]
//! come out, so it runs the same on a device and in virtual time.
#![forbid(unsafe_code)]

mod change;
mod commands;
mod defrag;
mod inspect;
mod limits;
mod meter;
mod panic;
mod prestream;
mod reads;
mod retire;
mod schedule;
mod start;
mod texture;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::backend::{Backend, Completion, Profile};
use super::mailbox::{Command, Mailbox, WARM_COMMANDS};
use super::trace::Recorder;
use crate::plan::{Chain, Planner};
use crate::pool::{Address, Pool, Range};
use crate::{Bytes, Error, Event, Header, Result, Settings, View};

const MOST_EVENTS: usize = 1024;
const TEMPORARY_ALIGNMENT: Bytes = Bytes::kib(64);

/// Who holds a range of the main pool.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Owner {
    /// The current image of the texture with this index.
    Texture(u32),
    /// A change that is filling it, and whether that is a defragmenting move.
    Change {
        is_move: bool,
    },
    /// An image that only waits for its last frame or batch.
    Leaving,
    Reservation,
}

pub(super) struct Engine {
    backend: Box<dyn Backend>,
    mailbox: Arc<Mailbox>,
    pub settings: Settings,
    /// A blocking call drives the engine, so no frames come and per-frame limits do not apply.
    pub is_blocking: bool,

    planner: Planner,
    /// By texture index, like the planner's entries.
    textures: Vec<Option<texture::Texture>>,
    profiles: HashMap<Header, (Arc<Profile>, Arc<Chain>)>,
    retries: texture::Retries,
    opening: usize,

    /// All of the pool but the temporary region, which holds the intermediate images.
    pool: Pool<Owner>,
    temporary: Pool<()>,
    temporary_region: Range,
    limits: limits::Ledger,

    queue: schedule::Queue,
    panic: panic::Panic,
    defrag: defrag::Defrag,
    /// In the order in which they started.
    changes: Vec<change::Change>,
    changes_started: u64,
    /// What changes, and the images that they leave behind, are charged. Staged bytes come on top.
    charged: Bytes,
    reads: reads::Reads,
    retirement: retire::Retirement,

    tickets: Vec<prestream::OpenTicket>,
    meter: meter::Meter,
    tracked_names: Vec<String>,
    recorder: Option<Recorder>,
    /// The list that is swapped with the inbox's.
    commands: Vec<Command>,
    views: Vec<View>,
}

impl Engine {
    pub fn new(backend: Box<dyn Backend>, settings: Settings, mailbox: Arc<Mailbox>) -> Result<Self> {
        let capabilities = backend.capabilities();
        let mut regions = capabilities.regions.clone();
        let last = regions.pop().unwrap_or_default();
        let spare = last.size.saturating_sub(settings.temporary());
        let split = (last.start + spare).align_down(TEMPORARY_ALIGNMENT);
        if split <= last.start {
            return Err(Error::setting(
                "temporary_pool",
                format!("leaves nothing of the pool's last block, {}", last.size),
            ));
        }
        regions.push(Range::between(last.start, split));
        let temporary_region = Range::between(split, last.end());
        let mut engine = Self {
            is_blocking: false,
            planner: Planner::default(),
            textures: Vec::new(),
            profiles: HashMap::new(),
            retries: Default::default(),
            opening: 0,
            pool: Pool::new(&regions),
            temporary: Pool::new(&[temporary_region]),
            temporary_region,
            limits: Default::default(),
            queue: Default::default(),
            panic: Default::default(),
            defrag: Default::default(),
            changes: Vec::new(),
            changes_started: 0,
            charged: Bytes::ZERO,
            reads: reads::Reads::new(
                Range { start: Address::default(), size: capabilities.staging },
                capabilities.granularity,
            ),
            retirement: Default::default(),
            tickets: Vec::new(),
            meter: meter::Meter::new(&capabilities),
            tracked_names: Vec::new(),
            recorder: None,
            commands: Vec::with_capacity(WARM_COMMANDS),
            views: Vec::new(),
            backend,
            mailbox,
            settings: settings.clone(),
        };
        engine.change_settings(settings)?;
        engine.publish_stats();
        Ok(engine)
    }

    pub fn now(&self) -> Duration {
        self.backend.now()
    }

    /// Does all that can be done without waiting.
    pub fn step(&mut self) -> Result<()> {
        let started = self.begin_step();
        while let Some(completion) = self.backend.next_completion() {
            match completion {
                Completion::Opened(texture, result) => self.opened(texture, result),
                Completion::Read(token, result) => self.landed(token, result),
                Completion::Broke(error) => return Err(error),
            }
        }
        self.advance_changes();
        self.free_retired();
        self.retry_what_is_due();
        let finalized = self.now();
        self.meter.frame.finalize += finalized - started;

        self.plan_if_due();
        let planned = self.now();
        self.schedule();
        self.issue_reads();
        let issued = self.now();
        self.meter.frame.issue += issued - planned;

        self.backend.flush()?;
        self.time_latest_batch();
        if self.is_quiet() {
            self.backend.rest();
        }
        self.meter.frame.record += self.backend.now() - issued;
        self.end_step(started);
        Ok(())
    }

    /// Nothing is in flight, and nothing will start unless something new is wanted.
    fn is_quiet(&self) -> bool {
        self.changes.is_empty()
            && self.opening == 0
            && self.reads.is_idle()
            && self.retirement.is_empty()
            && self.defrag.is_idle()
            && self.panic.is_idle()
    }

    /// In virtual time: runs every event of the next `duration`.
    pub fn run_for(&mut self, duration: Duration) -> Result<()> {
        let end = self.now() + duration;
        loop {
            self.step()?;
            match end.checked_sub(self.now()).filter(|left| !left.is_zero()) {
                Some(left) => self.skip_ahead(left),
                None => return Ok(()),
            }
        }
    }

    /// In virtual time: goes to the next event, or by `limit` if that is sooner.
    pub fn skip_ahead(&mut self, limit: Duration) {
        let wait = self.time_to_next_retry().map_or(limit, |retry| retry.min(limit));
        self.backend.skip_ahead(self.now().saturating_add(if self.queue.has_work_now { Duration::ZERO } else { wait }));
    }

    fn emit(&self, event: Event) {
        match event {
            Event::Tracked { .. } => tracing::info!("{event}"),
            _ => tracing::warn!("{event}"),
        }
        let mut events = self.mailbox.events.lock();
        if events.len() == MOST_EVENTS {
            events.pop_front();
        }
        events.push_back(event);
    }
}

/// Keeps a queue's memory in proportion once a burst has passed.
fn trim<T>(queue: &mut VecDeque<T>) {
    if queue.is_empty() {
        queue.shrink_to(256);
    }
}
