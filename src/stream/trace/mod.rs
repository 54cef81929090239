//! Traces: all that a streamer was told, and no texels.
//!
//! A trace is the magic, a version, and records. Each record is its length as a varint, and then a [`Record`] in
//! postcard's encoding. That encoding goes by position, so a new version may only add variants at the end of an enum.
#![forbid(unsafe_code)]

mod pace;
mod replay;

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use pace::{Pace, PaceMeter};
pub use replay::Trace;
use serde::{Deserialize, Serialize};

use super::backend::TextureSpec;
use super::mailbox::{Edit, PlainOptions};
use crate::gpu::{Batch, Queueing};
use crate::handle::Key;
use crate::pool::Footprint;
use crate::{ColourSpace, Error, Header, Prestream, Result, Settings, TextureId, TextureOptions};

const MAGIC: &[u8; 8] = b"MIPTRACE";
const VERSION: u32 = 3;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Record {
    /// As TOML, so that new settings need no new version. The first record is one of these.
    Settings(String),
    Edit(Edit),
    AddTexture(TextureId, Arc<str>, #[serde(with = "PlainOptions")] TextureOptions),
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
    /// Since version 2. It names a `Prestream` record, counted from 0.
    CancelPrestream(u64),
    /// Since version 2, once. Without it, the copies have a queue of their own.
    Queueing(Queueing),
    /// Since version 2. Of the options in the record before it, unless that is the default.
    ColourSpace(ColourSpace),
    /// Since version 2. One also follows each change of a colour space.
    ReplaceSource(TextureId, Arc<str>),
    /// Since version 3. It passed while the game's clock stood still.
    RealTime(Duration),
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
                // A byte string's encoding is its length and then its bytes.
                let framed = postcard::to_stdvec(&record()).and_then(|bytes| postcard::to_stdvec(&bytes));
                output.write_all(&framed.map_err(io::Error::other)?)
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

    /// Call it right after writing a record that holds `options`.
    pub fn add_colour_space(&mut self, options: TextureOptions) {
        if options.colour_space != ColourSpace::default() {
            self.write(|| Record::ColourSpace(options.colour_space));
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
