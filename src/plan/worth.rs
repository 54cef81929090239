//! What a mip is worth. The budget, the queue and the choice of victims compare this, and nothing else.

use std::cmp::Reverse;

use serde::Serialize;

use super::tuning::DISPLACEMENT_MARGIN;

/// How strongly a mip is kept when memory is short, weakest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Retention {
    /// A hidden mip. The longest unseen go first.
    #[default]
    Hidden,
    /// A hidden mip of a character, or of a texture that takes little memory.
    CharacterOrSmall,
    /// A visible mip. Those that sharpen the fewest pixels for their bytes go first.
    Visible,
    /// A mip of terrain, of a forced texture, or of a visible one that a limit already keeps blurry.
    Protected,
}

/// The rule by which other mips won over one that the budget dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rule {
    /// They have a stronger [`Retention`], or the mips that are never dropped take all there is.
    Retention,
    /// Their textures have a higher priority.
    Priority,
    /// They were seen more recently.
    LastSeen,
    /// They show more for their bytes, or are nearer, or their textures have lost as much already.
    Distance,
}

/// Why a mip matters. Terrain and forced textures are protected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Class {
    /// Nothing has claimed it lately.
    #[default]
    Cached,
    /// A hidden use claims it, or lately did, or it is resident and its texture is on screen.
    Hidden,
    HiddenSmall,
    HiddenCharacter,
    HiddenProtected,
    /// It is resident, and has been on screen lately.
    Recent,
    /// It is about to be visible.
    Soon,
    Visible,
    VisibleCharacter,
    /// A clamp already keeps its texture blurry.
    VisibleClamped,
    VisibleProtected,
}

/// What mips are compared for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Contest {
    Keeping,
    Loading,
    Panic,
}

impl Class {
    /// The higher wins.
    pub const fn rank(self, contest: Contest) -> u8 {
        // Keeping, loading, panic.
        let ranks = match self {
            Self::Cached => [0, 0, 0],
            Self::Hidden => [1, 1, 1],
            Self::HiddenSmall => [2, 1, 2],
            Self::HiddenCharacter => [2, 2, 7],
            Self::Recent => [3, 1, 3],
            Self::Soon => [4, 3, 4],
            Self::Visible => [5, 3, 5],
            Self::VisibleCharacter => [5, 4, 8],
            Self::VisibleClamped => [6, 3, 6],
            Self::HiddenProtected => [6, 2, 6],
            Self::VisibleProtected => [6, 4, 6],
        };
        ranks[contest as usize]
    }

    /// The screen needs it, now or soon.
    pub fn is_pressing(self) -> bool {
        self.rank(Contest::Loading) >= Self::Soon.rank(Contest::Loading)
    }

    /// Nothing on screen or protected is at stake, so the longest unseen go first.
    pub fn is_expendable(self) -> bool {
        self.rank(Contest::Keeping) < Self::Soon.rank(Contest::Keeping)
    }

    pub fn retention(self) -> Retention {
        match self {
            Self::Cached | Self::Hidden | Self::Recent | Self::Soon => Retention::Hidden,
            Self::HiddenSmall | Self::HiddenCharacter => Retention::CharacterOrSmall,
            Self::Visible | Self::VisibleCharacter => Retention::Visible,
            Self::HiddenProtected | Self::VisibleClamped | Self::VisibleProtected => Retention::Protected,
        }
    }
}

/// A logarithm, in quarters of an octave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Log(pub i16);

impl Log {
    const OCTAVE: i16 = 4;

    /// `value` is not negative.
    pub const fn of(value: f32) -> Self {
        Self((value.to_bits() >> 21) as i16 - 127 * Self::OCTAVE)
    }

    pub fn get(self) -> f32 {
        f32::from_bits(((self.0 + 127 * Self::OCTAVE) as u32) << 21)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Worth {
    pub class: Class,
    pub priority: i8,
    /// When it was last on screen: negative infinity if never, and infinity if it is resident and its texture is there.
    pub shown_at: f32,
    /// The pixels that it is expected to sharpen, for each of its bytes.
    pub pixels_per_byte: Log,
    /// It is resident or on its way, so dropping it may mean reading it again.
    pub is_held: bool,
}

/// A [`Worth`] in one contest. The higher wins, and each part decides only where those before it are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Score(u64);

impl Score {
    /// These start as ones, and leave room for a texture's mips that would otherwise tie.
    const LEVEL_BITS: u32 = 4;
    const SIGHTING: u32 = Self::LEVEL_BITS + 12;
    const PRIORITY: u32 = Self::SIGHTING + 32;
    const CLASS: u32 = Self::PRIORITY + 8;

    pub fn class_rank(self) -> usize {
        (self.0 >> Self::CLASS) as usize
    }

    /// A mip is of no use without the next coarser one, so it scores less.
    pub fn below(self, coarser: Self) -> Self {
        self.min(Self(coarser.0 - 1))
    }
}

impl Worth {
    /// Mips that left the screen within the same second count as seen together.
    pub fn sighting(self) -> u32 {
        (self.shown_at + 1.0) as u32
    }

    #[inline]
    pub fn score(self, contest: Contest) -> Score {
        let (is_loading, is_expendable) = (contest == Contest::Loading, self.class.is_expendable());
        // Where it does not lead, a priority is a mip bias: a level has a quarter of the bytes of the one before.
        let (priority, bias) = match is_loading || is_expendable {
            true => (self.priority, 0),
            false => (0, i16::from(self.priority) * 2 * Log::OCTAVE),
        };
        let margin = if self.is_held && !is_loading { Log::of(DISPLACEMENT_MARGIN).0 } else { 0 };
        let sighting = if is_expendable { self.sighting() } else { 0 };
        Score(
            u64::from(self.class.rank(contest)) << Score::CLASS
                | u64::from(priority.abs_diff(i8::MIN)) << Score::PRIORITY
                | u64::from(sighting) << Score::SIGHTING
                | ((self.pixels_per_byte.0 + bias + margin + 2048) as u64) << Score::LEVEL_BITS
                | 15,
        )
    }
}

/// Why something is to be done, most pressing first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// These three must succeed. Someone may be blocked on a reservation, and a tail is small.
    Reservation,
    Tail,
    NonStreaming,
    /// It frees memory for the rest.
    Eviction,
    /// The screen needs it, now or soon.
    Visible,
    #[default]
    Hidden,
}

impl Urgency {
    pub fn must_succeed(self) -> bool {
        self <= Self::NonStreaming
    }
}

/// A place in the order of all work. The lowest goes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub urgency: Urgency,
    score: Reverse<Score>,
}

impl Rank {
    /// The last of its urgency.
    pub fn of(urgency: Urgency) -> Self {
        Self { urgency, ..Self::default() }
    }

    pub fn first_of(urgency: Urgency) -> Self {
        Self { urgency, score: Reverse(Score(u64::MAX)) }
    }

    pub fn new(urgency: Urgency, worth: Worth) -> Self {
        Self { urgency, score: Reverse(worth.score(Contest::Loading)) }
    }
}
