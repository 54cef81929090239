//! Listens to the library's `tracing` spans: for the time of every load, and for a timeline that Perfetto opens.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Metadata, Subscriber};

const LOAD: &str = "mipstream::load";

struct Span {
    name: &'static str,
    fields: Map<String, Value>,
    start: Duration,
    end: Option<Duration>,
    /// The number and the name of the thread that it ran on. One that waits for the disk or the GPU has none.
    thread: Option<(u64, String)>,
}

/// A span's id is its place in the list, from 1.
pub struct Timeline {
    spans: Mutex<Vec<Span>>,
    started: Instant,
    pub hears_loads: AtomicBool,
    /// Hearing every span costs time, so it is done in a run of its own.
    pub hears_all: AtomicBool,
}

impl Timeline {
    pub fn install() -> anyhow::Result<Arc<Self>> {
        let timeline = Arc::new(Self {
            spans: Mutex::default(),
            started: Instant::now(),
            hears_loads: false.into(),
            hears_all: false.into(),
        });
        tracing::subscriber::set_global_default(timeline.clone())?;
        Ok(timeline)
    }

    fn spans(&self) -> MutexGuard<'_, Vec<Span>> {
        self.spans.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn edit(&self, id: &Id, change: impl FnOnce(&mut Span)) {
        self.spans().get_mut(id.into_u64() as usize - 1).map(change);
    }

    /// The milliseconds of each load so far, from its start until its last copy has ended.
    pub fn load_millis(&self) -> Vec<f64> {
        let millis = |span: &Span| Some((span.end? - span.start).as_secs_f64() * 1000.0);
        self.spans().iter().filter(|span| span.name == LOAD).filter_map(millis).collect()
    }

    /// The spans of `work`, in the Trace Event Format.
    pub fn record<T>(&self, work: impl FnOnce() -> T) -> (Value, T) {
        let first = self.spans().len();
        self.hears_all.store(true, Ordering::Relaxed);
        let result = work();
        self.hears_all.store(false, Ordering::Relaxed);
        let (mut events, mut named) = (Vec::new(), Vec::new());
        for (id, Span { name, fields, start, end, thread }) in self.spans()[first..].iter().enumerate() {
            let (name, [start, end]) = (
                name.trim_start_matches("mipstream::"),
                [*start, end.unwrap_or(*start)].map(|it| it.as_secs_f64() * 1e6),
            );
            let Some((tid, thread)) = thread else {
                let mark = |(ph, ts)| json!({ "name": name, "cat": name, "ph": ph, "id": id, "ts": ts, "pid": 1, "tid": 0, "args": fields });
                events.extend([("b", start), ("e", end)].map(mark));
                continue;
            };
            if !named.contains(tid) {
                named.push(*tid);
                events.push(
                    json!({ "name": "thread_name", "ph": "M", "pid": 1, "tid": tid, "args": { "name": thread } }),
                );
            }
            events.push(json!({ "name": name, "ph": "X", "ts": start, "dur": end - start, "pid": 1, "tid": tid, "args": fields }));
        }
        (json!({ "traceEvents": events, "displayTimeUnit": "ms" }), result)
    }
}

impl Subscriber for Timeline {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if metadata.is_span() { Interest::sometimes() } else { Interest::never() }
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.hears_all.load(Ordering::Relaxed) || self.hears_loads.load(Ordering::Relaxed) && metadata.name() == LOAD
    }

    fn new_span(&self, attributes: &Attributes<'_>) -> Id {
        let mut fields = Map::new();
        if self.hears_all.load(Ordering::Relaxed) {
            attributes.record(&mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                fields.insert(field.name().into(), format!("{value:?}").trim_matches('"').into());
            });
        }
        let (name, start, mut spans) = (attributes.metadata().name(), self.started.elapsed(), self.spans());
        spans.push(Span { name, fields, start, end: None, thread: None });
        Id::from_u64(spans.len() as u64)
    }

    fn enter(&self, id: &Id) {
        static THREADS: AtomicU64 = AtomicU64::new(1);
        thread_local!(static NUMBER: u64 = THREADS.fetch_add(1, Ordering::Relaxed));
        let thread = (NUMBER.with(|number| *number), std::thread::current().name().unwrap_or_default().to_owned());
        self.edit(id, |span| span.thread = Some(thread));
    }

    fn try_close(&self, id: Id) -> bool {
        self.edit(&id, |span| span.end = Some(self.started.elapsed()));
        true
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &Event<'_>) {}
    fn exit(&self, _: &Id) {}
}
