//! Traces: all that a streamer was told, and no texels.
//!
//! A trace is the magic, a version, and records. Each record is its length as a varint, and then a
//! [`schema::Record`] in postcard's encoding.
#![forbid(unsafe_code)]

mod pace;
mod replay;
mod schema;
mod stored;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use pace::{Pace, PaceMeter};
pub use replay::Trace;
use schema::{MAGIC, VERSION};
use stored::Stored;

use super::backend::TextureSpec;
use super::mailbox::Edit;
use crate::gpu::{Batch, Queueing};
use crate::handle::Key;
use crate::pool::Footprint;
use crate::{ColourSpace, Error, Header, Prestream, Result, Settings, TextureId, TextureOptions, Use, UvStretch};

#[derive(Debug)]
pub(super) enum Record {
    /// As TOML, so that new settings need no new version. The first record is one of these.
    Settings(String),
    Edit(Edit),
    AddTexture(TextureId, Arc<str>, TextureOptions),
    /// Specs are numbered in the order in which they appear.
    Spec(Arc<TextureSpec>),
    /// The header of a texture's latest source is in, and it has the spec with this number.
    Opened(TextureId, u32),
    Prestream(Prestream, Duration),
    Reserve(Key, Footprint),
    /// The caller blocked until the last reservation was answered.
    AwaitReservation,
    StreamAll,
    /// From a real device only. It holds until the next one.
    Pace(Pace),
    /// It names a `Prestream` record, counted from 0.
    CancelPrestream(u64),
    /// Once. Without it, the copies have a queue of their own.
    Queueing(Queueing),
    /// Of the options in the record before it, unless that is the default.
    ColourSpace(ColourSpace),
    /// One also follows each change of a colour space.
    ReplaceSource(TextureId, Arc<str>),
    /// It passed while the game's clock stood still.
    RealTime(Duration),
    /// Of the uses in the record before it, unless all are the default.
    UvStretches(Vec<UvStretch>),
}

impl Record {
    /// The record to follow it, with what its own stored form has no room for.
    fn supplement(&self) -> Option<Self> {
        let stretches = |uses: &[Use]| {
            let stretches = uses.iter().map(|place| place.uv_stretch);
            stretches.clone().any(|it| it != UvStretch::default()).then(|| Self::UvStretches(stretches.collect()))
        };
        match self {
            Self::Edit(Edit::AddUse(_, place)) => stretches(&[*place]),
            Self::Edit(Edit::AddMap(_, uses)) => stretches(uses),
            Self::AddTexture(.., options) | Self::Edit(Edit::SetOptions(_, options)) => {
                (options.colour_space != ColourSpace::FromSource).then_some(Self::ColourSpace(options.colour_space))
            }
            _ => None,
        }
    }

    /// Takes back its [`supplement`](Self::supplement). False for any other record.
    fn absorb(&mut self, next: &Self) -> bool {
        match (self, next) {
            (Self::AddTexture(.., options) | Self::Edit(Edit::SetOptions(_, options)), Self::ColourSpace(space)) => {
                options.colour_space = *space;
            }
            (Self::Edit(Edit::AddUse(_, place)), Self::UvStretches(stretches)) => {
                place.uv_stretch = stretches.first().copied().unwrap_or_default();
            }
            (Self::Edit(Edit::AddMap(_, uses)), Self::UvStretches(stretches)) => {
                uses.iter_mut().zip(stretches).for_each(|(place, &stretch)| place.uv_stretch = stretch);
            }
            _ => return false,
        }
        true
    }

    fn encode(self) -> postcard::Result<Vec<u8>> {
        // A byte string's encoding is its length and then its bytes.
        postcard::to_stdvec(&postcard::to_stdvec(&schema::Record::store(self))?)
    }

    /// The first record of `bytes`, and what follows it.
    fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (record, rest) = postcard::take_from_bytes::<&[u8]>(bytes).ok()?;
        Some((postcard::from_bytes::<schema::Record>(record).ok()?.load(), rest))
    }
}

/// Writes a trace, if one has been asked for.
pub(super) struct Recording {
    output: Option<Output>,
    /// `None` where the pace is not recorded.
    pace: Option<PaceMeter>,
    specs: HashMap<Header, u32>,
    /// The number of the first ticket that it has seen opened.
    first_ticket: u64,
}

/// After an error nothing more is written.
struct Output(io::Result<BufWriter<Box<dyn Write + Send>>>);

impl Output {
    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<Box<dyn Write + Send>>) -> io::Result<()>) {
        if let Ok(Err(error)) = self.0.as_mut().map(write) {
            tracing::warn!(%error, "the trace could not be written; recording stops");
            self.0 = Err(error);
        }
    }
}

impl Recording {
    pub fn new(records_pace: bool) -> Self {
        Self { output: None, pace: records_pace.then(PaceMeter::default), specs: HashMap::new(), first_ticket: 0 }
    }

    pub fn is_running(&self) -> bool {
        self.output.is_some()
    }

    pub fn start(&mut self, output: Box<dyn Write + Send>, settings: &Settings, first_ticket: u64) {
        let mut output = Output(Ok(BufWriter::new(output)));
        output.attempt(|output| output.write_all(MAGIC).and_then(|()| output.write_all(&VERSION.to_le_bytes())));
        *self = Self { output: Some(output), first_ticket, ..Self::new(self.pace.is_some()) };
        self.write(|| Record::Settings(settings.to_toml()));
    }

    #[inline]
    pub fn write(&mut self, record: impl FnOnce() -> Record) {
        if let Some(output) = &mut self.output {
            output.attempt(|output| {
                let record = record();
                let supplement = record.supplement();
                let mut records = [record].into_iter().chain(supplement);
                records.try_for_each(|record| output.write_all(&record.encode().map_err(io::Error::other)?))
            });
        }
    }

    pub fn describe(&mut self, texture: TextureId, spec: &Arc<TextureSpec>) {
        if self.is_running() {
            let next = self.specs.len() as u32;
            let number = *self.specs.entry(spec.header.clone()).or_insert(next);
            if number == next {
                self.write(|| Record::Spec(spec.clone()));
            }
            self.write(|| Record::Opened(texture, number));
        }
    }

    pub fn cancel_ticket(&mut self, number: u64) {
        if let Some(number) = number.checked_sub(self.first_ticket) {
            self.write(|| Record::CancelPrestream(number));
        }
    }

    /// `batches` gives the latest that has started, and the latest that has finished.
    pub fn time_batch(&mut self, batches: impl FnOnce() -> [Batch; 2]) {
        if let Some(pace) = self.pace.as_mut().filter(|_| self.output.is_some())
            && let [latest, finished] = batches()
            && latest > finished
        {
            pace.batch_started(latest);
        }
    }

    pub fn time_frame(&mut self, batches: impl FnOnce() -> [Batch; 2], frames_in_flight: u64) {
        let meter = self.pace.as_mut().filter(|_| self.output.is_some());
        if let Some(pace) = meter.and_then(|meter| meter.begin_frame(batches()[1], frames_in_flight)) {
            self.write(|| Record::Pace(pace));
        }
    }

    /// Call it before a frame's record. Of a real device's time only pauses are kept, so that a replay does not
    /// depend on how fast the recording machine drew.
    pub fn time_pause(&mut self, elapsed: Duration, now: Duration) {
        if let Some(last) = self.pace.as_mut().and_then(|meter| meter.last_frame_at.replace(now))
            && elapsed.is_zero()
        {
            self.write(|| Record::RealTime(now.saturating_sub(last)));
        }
    }

    /// A replay makes the blocking call itself, so its time is no pause.
    pub fn end_blocking_call(&mut self) {
        self.pace.iter_mut().for_each(|meter| meter.last_frame_at = None);
    }

    pub fn flush(&mut self) {
        self.output.iter_mut().for_each(|output| output.attempt(Write::flush));
    }

    pub fn stop(&mut self) -> Result<()> {
        self.flush();
        self.output
            .take()
            .map_or(Ok(()), |output| output.0.map(drop).map_err(Error::system("the trace could not be written")))
    }
}
