//! What a source of need says of a texture. It knows nothing of ranking.

use serde::Serialize;

use crate::Mip;
use crate::plan::chain::NO_NEED;
use crate::plan::tuning::{REPORT_LIFE, Seconds};

pub(crate) const NEVER: Seconds = Seconds::NEG_INFINITY;

/// The source of a texture's need. Where several apply, it is the one that wants most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StreamType {
    /// A static use.
    Static,
    /// A dynamic use.
    Dynamic,
    /// A flag, a timer, its group, or prestreaming.
    Forced,
    /// It was rendered where no use tracks it.
    LastRendered,
    /// It has just lost its last use.
    Orphaned,
    /// A level set by hand.
    Requested,
    /// GPU feedback.
    Feedback,
    /// It does not stream.
    NonStreaming,
    /// Nothing reports a need.
    #[default]
    Unused,
}

impl StreamType {
    pub(crate) const COUNT: usize = Self::Unused as usize + 1;
    pub(crate) const ALL: [Self; Self::COUNT] = [
        Self::Static,
        Self::Dynamic,
        Self::Forced,
        Self::LastRendered,
        Self::Orphaned,
        Self::Requested,
        Self::Feedback,
        Self::NonStreaming,
        Self::Unused,
    ];

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        ["static", "dynamic", "forced", "last_rendered", "orphaned", "requested", "feedback", "non_streaming", "unused"]
            [self as usize]
    }
}

/// The moment that a plan judges by.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moment {
    pub now: Seconds,
    /// When a plan was last made before now. What was reported since is recent, however long frames take.
    pub previous: Seconds,
    /// A call blocks until all that is claimed is in, so nothing that went before holds a claim back.
    pub is_blocking: bool,
    /// A view is turning too suddenly to say what it will need in the next frame.
    pub is_flicking: bool,
}

impl Moment {
    pub fn is_recent(self, time: Seconds) -> bool {
        time >= self.previous.min(self.now - REPORT_LIFE)
    }
}

/// The finest level that is claimed for now, for soon, and at all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Claim {
    pub source: StreamType,
    pub visible: Mip,
    pub soon: Mip,
    pub hidden: Mip,
}

impl Claim {
    pub const NONE: Self = Self::hidden(StreamType::Unused, NO_NEED);

    pub const fn hidden(source: StreamType, level: Mip) -> Self {
        Self { source, visible: NO_NEED, soon: NO_NEED, hidden: level }
    }

    pub const fn visible(source: StreamType, level: Mip) -> Self {
        Self { visible: level, ..Self::hidden(source, level) }
    }

    pub fn finest(self) -> Mip {
        self.visible.min(self.soon).min(self.hidden)
    }

    /// Both together. The source is the one that wants most, or else the first.
    pub fn and(self, other: Self) -> Self {
        Self {
            source: if other.finest() < self.finest() { other.source } else { self.source },
            visible: self.visible.min(other.visible),
            soon: self.soon.min(other.soon),
            hidden: self.hidden.min(other.hidden),
        }
    }

    pub fn biased(self, bias: i8) -> Self {
        let [visible, soon, hidden] = [self.visible, self.soon, self.hidden].map(|level| biased(level, bias));
        Self { visible, soon, hidden, ..self }
    }
}

pub(crate) fn biased(level: Mip, bias: i8) -> Mip {
    if level == NO_NEED { level } else { Mip((i16::from(level.0) + i16::from(bias)).clamp(0, 127) as u8) }
}
