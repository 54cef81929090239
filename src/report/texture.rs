//! All that is known of one texture, and of the pool's addresses.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::{Bytes, Clamp, Fault, GroupId, Mip, Retention, Rule, Shape, StreamType, TextureId};

/// Why a texture lacks mips.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Lack {
    /// Its header or its mips are being read.
    Loading,
    /// It waits behind more urgent requests, or for memory that is being freed.
    Queued,
    /// The last try failed.
    Failed(Fault),
    /// The budget went to other mips.
    #[non_exhaustive]
    Budget {
        /// How its next mip ranks.
        rank: Retention,
        /// The rule by which the others won.
        rule: Rule,
    },
    /// A limit keeps it from what it needs.
    Clamped(Clamp),
    /// The bytes would fit, but reservations or block boundaries leave no range that large.
    Fragmented,
    /// Nothing reports a need for it: it has no use, and is not marked as rendered.
    NoNeedReported,
    /// On wgpu: old views that the renderer has kept pin the memory that it needs.
    HeldViews,
}

impl fmt::Display for Lack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Loading => f.write_str("loading: a read is in flight"),
            Self::Queued => f.write_str("queued: waiting for its turn"),
            Self::Failed(fault) => write!(f, "failed: {fault}"),
            Self::Budget { rank, rule } => {
                let rank = match rank {
                    Retention::Hidden | Retention::CharacterOrSmall => "hidden",
                    Retention::Visible => "visible",
                    Retention::Protected => "protected",
                };
                let winners = match rule {
                    Rule::Retention => "mips of a stronger class",
                    Rule::Priority => "textures of a higher priority",
                    Rule::LastSeen => "textures seen more recently",
                    Rule::Distance => "nearer textures, or ones that show more",
                };
                write!(f, "budget: its {rank} mips lost to {winners}")
            }
            Self::Clamped(clamp) => f.write_str(match clamp {
                Clamp::LodBias => "clamp: lod_bias",
                Clamp::MaxResidentMips => "clamp: max_resident_mips",
                Clamp::FinestLevel => "clamp: finest_level",
                Clamp::Cinematic => "clamp: cinematic mips are off",
                Clamp::TemporaryPool => "clamp: temporary_pool is too small for the mip",
            }),
            Self::Fragmented => f.write_str("fragmented: no range that large can be cleared"),
            Self::NoNeedReported => f.write_str("no need: nothing reports a need for it"),
            Self::HeldViews => f.write_str("held views: old views that the renderer still has pin its memory"),
        }
    }
}

/// One texture's state. The levels are `None` until they are known.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TextureReport {
    /// The texture.
    pub texture: TextureId,
    /// Its source's name.
    pub name: Arc<str>,
    /// Its group.
    pub group: GroupId,
    /// The whole texture, in its format on the device.
    pub shape: Option<Shape>,
    /// Its texels are transcoded, widened or reordered on their way to the device.
    pub converted: bool,
    /// From its uses' geometry alone, before the hidden scale, the clamps and the budget.
    pub calculated_level: Option<Mip>,
    /// After the hidden scale and the clamps, before the budget.
    pub required_level: Option<Mip>,
    /// The part of the required mips that is on screen.
    pub visible_level: Option<Mip>,
    /// After the budget too.
    pub desired_level: Option<Mip>,
    /// What a change in flight leads to.
    pub loading_level: Option<Mip>,
    /// The finest resident level.
    pub loaded_level: Option<Mip>,
    /// The level set by hand.
    pub requested_level: Option<Mip>,
    /// The source of its need.
    pub stream_type: StreamType,
    /// Its priority, or its group's.
    pub priority: i8,
    /// How long ago it was last visible or rendered.
    pub last_seen: Option<Duration>,
    /// The largest texel factor among its uses.
    pub texel_factor: Option<f32>,
    /// How many uses it has.
    pub uses: u32,
    /// What it takes in the pool.
    pub bytes: Bytes,
    /// Why it lacks mips. `None` when it has all that it needs.
    pub lack: Option<Lack>,
}

impl TextureReport {
    /// Whether the level set by hand has loaded, as far as the clamps allow it.
    pub fn has_requested_level(&self) -> bool {
        let allowed = self.required_level.filter(|_| matches!(self.lack, Some(Lack::Clamped(_))));
        self.requested_level
            .zip(self.loaded_level)
            .is_some_and(|(requested, loaded)| loaded <= requested || allowed == Some(loaded))
    }

    /// The reports as CSV with a header row. A name stays text in a spreadsheet, whatever it holds.
    pub fn to_csv<'a>(reports: impl IntoIterator<Item = &'a Self>) -> String {
        let mut csv = String::from(
            "name,calculated_level,required_level,desired_level,loading_level,loaded_level,current_size,wanted_size,\
             bytes,seconds_since_rendered,stream_type,texel_factor,lack\n",
        );
        for report in reports {
            let levels = [
                report.calculated_level,
                report.required_level,
                report.desired_level,
                report.loading_level,
                report.loaded_level,
            ];
            let mut row = vec![csv_text(&report.name)];
            row.extend(levels.map(or_blank));
            row.extend([report.loaded_level, report.desired_level].map(|level| report.size_at(level)));
            row.extend([
                report.bytes.0.to_string(),
                or_blank(report.last_seen.map(|ago| format!("{:.1}", ago.as_secs_f64()))),
                report.stream_type.name().into(),
                or_blank(report.texel_factor),
                csv_text(&or_blank(report.lack.as_ref())),
            ]);
            csv += &(row.join(",") + "\n");
        }
        csv
    }

    pub(super) fn size_at(&self, level: Option<Mip>) -> String {
        let extent = self.shape.zip(level).map(|(shape, level)| shape.level_extent(level));
        or_blank(extent.map(|[width, height, _]| format!("{width}x{height}")))
    }
}

pub(super) fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A spreadsheet runs a cell that starts like a formula, even in quotes, unless an apostrophe comes first.
fn csv_text(text: &str) -> String {
    let guard =
        if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) { "'" } else { "" };
    match text.contains([',', '"', '\n', '\r', '\t', ';']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}

/// What a range of the pool holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RangeUse {
    /// Nothing.
    Free,
    /// A streaming texture.
    Streaming(TextureId),
    /// A texture that does not stream.
    NonStreaming(TextureId),
    /// A [`Reservation`](crate::Reservation).
    Reserved,
    /// An image that is being filled, or that frames in flight still use.
    InFlight,
    /// An image that defragmentation is moving here.
    Moving,
    /// The free part of the temporary pool.
    Temporary,
}

/// One range of the pool. Offsets run on through the blocks, as if they were one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolRange {
    /// Where it starts.
    pub offset: u64,
    /// How long it is.
    pub size: Bytes,
    /// What it holds.
    pub holds: RangeUse,
}
