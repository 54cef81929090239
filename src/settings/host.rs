//! What the streamer takes of host memory, and the most that it can take under fixed limits.

use serde::Serialize;

use super::Settings;
use crate::Bytes;
use crate::io::PAGE;

/// Host memory, by what it is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HostBytes {
    /// Each texture's source, header and state.
    pub textures: Bytes,
    /// Uses, levels and materials.
    pub uses: Bytes,
    /// Calls that wait for the worker, tickets, and the loads that are under way.
    pub requests: Bytes,
    /// The staging buffer.
    pub staging: Bytes,
    /// Bytes that have been read but not decoded, and the decoders.
    pub decoding: Bytes,
    /// The stats of recent frames, and events.
    pub reports: Bytes,
}

impl HostBytes {
    /// All of it. Threads' stacks, and what the driver and your own sources take, are not in it.
    pub fn total(&self) -> Bytes {
        self.by_purpose().into_iter().map(|purpose| purpose.1).sum()
    }

    pub(crate) fn by_purpose(&self) -> [(&'static str, Bytes); 6] {
        let Self { textures, uses, requests, staging, decoding, reports } = *self;
        [
            ("textures", textures),
            ("uses", uses),
            ("requests", requests),
            ("staging", staging),
            ("decoding", decoding),
            ("reports", reports),
        ]
    }
}

/// What the fixed mode holds the streamer's own work to, and what each thing can take at worst.
pub(crate) mod fixed {
    use crate::Bytes;

    /// A source's name, path and description.
    pub const SOURCE: Bytes = Bytes(640);
    /// That source, a header that no other texture shares, a fault, two views that no frame has taken, its ranges in
    /// the pool, and its part of a plan and of a report.
    pub const TEXTURE: Bytes = Bytes::kib(5);
    /// Its row in a leaf that is mostly empty, its handle, its copy in a level that waits, and one edit that is held.
    pub const USE: Bytes = Bytes(384);
    /// An empty level, a replacement with its header, or this many textures of a ticket.
    pub const REQUEST: Bytes = Bytes::kib(8);
    pub const TEXTURES_PER_REQUEST: u64 = 256;

    /// Calls that may wait beyond those that have room from the start.
    pub const OVERFLOW: usize = 8192;
    pub const VIEWS: usize = 32;
    /// Headers that are read at once, and the most of a file's metadata that one reads.
    pub const OPENS: usize = 64;
    pub const METADATA: Bytes = Bytes::kib(16);
    /// Loads start until they have this many pieces together, and no texture has more.
    pub const PIECES: u64 = 4096;
    /// A piece's entry in its load's lists.
    pub const PIECE: Bytes = Bytes(384);
    /// A load counts as this many pieces more.
    pub const PIECES_PER_LOAD: u64 = 8;
    pub const SMALLEST_UPLOAD: Bytes = Bytes::kib(256);
    pub const DECODERS: usize = 4;
    /// Each of a decoding job's three buffers.
    pub const SCRATCH: Bytes = Bytes::mib(1);

    /// The calls, with those that are held for a frame; the headers; the loads; and the reader's tables.
    pub(super) const WORK: Bytes = Bytes((3 << 20) + OPENS as u64 * (METADATA.0 * 4) + 3 * PIECES * PIECE.0);
    /// Its buffers, and a Zstandard decoder with no window.
    pub(super) const WORKSPACE: Bytes = Bytes(3 * SCRATCH.0 + (256 << 10));
    pub(super) const REPORTS: Bytes = Bytes::mib(3);
}

/// How many of the things that callers add there are, or may be.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Counts {
    pub textures: u64,
    pub uses: u64,
    pub requests: u64,
}

impl Settings {
    /// The same settings, in the fixed mode: with [`max_textures`](Self::max_textures), [`max_uses`](Self::max_uses)
    /// and [`max_requests`](Self::max_requests).
    #[must_use]
    pub fn with_limits(self, textures: u32, uses: u32, requests: u32) -> Self {
        Self { max_textures: Some(textures), max_uses: Some(uses), max_requests: Some(requests), ..self }
    }

    /// `None` outside the fixed mode.
    pub(crate) fn limits(&self) -> Option<Counts> {
        Some(Counts {
            textures: self.max_textures?.into(),
            uses: self.max_uses?.into(),
            requests: self.max_requests?.into(),
        })
    }

    /// The part of [`decoding_memory`](Self::decoding_memory) that bytes are read to.
    pub(crate) fn ring_size(&self) -> Bytes {
        Bytes(self.decoding_memory.0 * 3 / 8 / PAGE * PAGE)
    }

    /// The most host memory that a streamer with these settings ever holds, on any device. It is `None` unless they
    /// have [limits](Self::with_limits). Most of it is taken only when it is needed, and a usual game needs far less.
    pub fn host_memory(&self) -> Option<HostBytes> {
        let (most, times) = (self.limits()?, |size: Bytes, count: u64| Bytes(size.0 * count));
        Some(HostBytes {
            textures: times(fixed::TEXTURE, most.textures),
            uses: times(fixed::USE, most.uses),
            requests: times(fixed::REQUEST, most.requests) + fixed::WORK,
            // A driver may import only whole units of this size.
            staging: self.staging_size(true) + Bytes::kib(64),
            // Half a ring more, for reads that pass those that hang.
            decoding: self.decoding_memory
                + Bytes(self.ring_size().0 / 2)
                + times(fixed::WORKSPACE, fixed::DECODERS as u64),
            reports: fixed::REPORTS,
        })
    }
}
