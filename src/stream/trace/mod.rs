//! Traces: all that a streamer was told, and no texels.
//!
//! A trace is the magic, a version, and records. Each record is its length as a varint, and then a [`Record`] in
//! postcard's encoding. That encoding goes by position, so a change to any type in it needs a new version.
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

use super::backend::Profile;
use super::mailbox::Edit;
use crate::handle::Key;
use crate::pool::Footprint;
use crate::{Error, Header, Prestream, Result, Settings, TextureId, TextureOptions};

const MAGIC: &[u8; 8] = b"MIPTRACE";
const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Record {
    /// As TOML, so that new settings need no new version. The first record is one of these.
    Settings(String),
    Edit(Edit),
    AddTexture(TextureId, Arc<str>, TextureOptions),
    /// Profiles are numbered in the order in which they appear.
    Profile(Arc<Profile>),
    /// A texture's header is in, and it has the profile with this number.
    Opened(TextureId, u32),
    Prestream(Prestream, Duration),
    Reserve(Key, Footprint),
    /// The caller blocked until the last reservation was answered.
    AwaitReservation,
    StreamAll,
    /// From a real device only. It holds until the next one.
    Pace(Pace),
}

pub(super) struct Recorder {
    /// After an error nothing more is written.
    output: io::Result<BufWriter<Box<dyn Write + Send>>>,
    profiles: HashMap<Header, u32>,
    pub pace: PaceMeter,
}

impl Recorder {
    pub fn new(output: Box<dyn Write + Send>, settings: &Settings) -> Self {
        let mut recorder =
            Self { output: Ok(BufWriter::new(output)), profiles: HashMap::new(), pace: PaceMeter::default() };
        recorder.attempt(|output| output.write_all(MAGIC).and_then(|()| output.write_all(&VERSION.to_le_bytes())));
        recorder.write(&Record::Settings(settings.to_toml()));
        recorder
    }

    pub fn write(&mut self, record: &Record) {
        self.attempt(|output| {
            // A byte string's encoding is its length and then its bytes.
            let framed = postcard::to_stdvec(record).and_then(|bytes| postcard::to_stdvec(&bytes));
            output.write_all(&framed.map_err(io::Error::other)?)
        });
    }

    pub fn describe(&mut self, texture: TextureId, profile: &Arc<Profile>) {
        let next = self.profiles.len() as u32;
        let number = *self.profiles.entry(profile.header.clone()).or_insert(next);
        if number == next {
            self.write(&Record::Profile(profile.clone()));
        }
        self.write(&Record::Opened(texture, number));
    }

    pub fn flush(&mut self) {
        self.attempt(Write::flush);
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush();
        self.output.map(drop).map_err(Error::system("the trace could not be written"))
    }

    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<Box<dyn Write + Send>>) -> io::Result<()>) {
        if let Ok(Err(error)) = self.output.as_mut().map(write) {
            tracing::warn!(%error, "the trace could not be written; recording stops");
            self.output = Err(error);
        }
    }
}
