//! The debug views' names and legends, and the status that one of them shows.

use crate::{Lack, Mip, StreamType, TextureReport};

/// A view that `mipstream_debug.glsl` draws.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DebugView {
    /// Why each texture has the mips that it has.
    Status,
    /// Resident against required resolution.
    Resolution,
    /// The distance that the scheduler assumed, against the pixel's.
    Distance,
    /// The mesh's UV density that it assumed, against the pixel's.
    UvDensity,
    /// The material's UV scale that it assumed, against the shader's.
    TextureScale,
}

const RED: [f32; 3] = [1.0, 0.02, 0.02];
const YELLOW: [f32; 3] = [1.0, 0.7, 0.0];
const WHITE: [f32; 3] = [0.8; 3];
const GREEN: [f32; 3] = [0.02, 0.7, 0.05];
const CYAN: [f32; 3] = [0.0, 0.6, 0.8];
const BLUE: [f32; 3] = [0.02, 0.1, 1.0];

impl DebugView {
    /// Every view.
    pub const ALL: &[Self] = &[Self::Status, Self::Resolution, Self::Distance, Self::UvDensity, Self::TextureScale];

    /// Its name on a command line.
    pub fn name(self) -> &'static str {
        ["status", "resolution", "distance", "uv-density", "texture-scale"][self as usize]
    }

    /// Its linear colours, and what each means.
    pub fn legend(self) -> Vec<([f32; 3], &'static str)> {
        let scale = |labels: [&'static str; 5]| [RED, YELLOW, WHITE, CYAN, BLUE].into_iter().zip(labels).collect();
        match self {
            Self::Status => vec![
                (WHITE, "all mips resident"),
                (GREEN, "dropped mips are not needed"),
                (YELLOW, "loading, failed or clamped"),
                (RED, "the budget withholds needed mips"),
                (BLUE, "not streamed, or no need reported"),
            ],
            Self::Resolution => {
                scale(["2+ mips too few", "1 mip too few", "as required", "1 mip to spare", "2+ mips to spare"])
            }
            Self::Distance => scale(["assumed 4x too far", "2x too far", "right", "2x too near", "4x too near"]),
            Self::UvDensity => {
                scale(["assumed 4x too dense", "2x too dense", "right", "2x too sparse", "4x too sparse"])
            }
            Self::TextureScale => {
                scale(["assumed 4x too large", "2x too large", "right", "2x too small", "4x too small"])
            }
        }
    }
}

/// The index of the texture's colour in `mipstream_debug_status`.
pub(super) fn status(report: &TextureReport) -> u32 {
    match report.lack {
        _ if matches!(report.stream_type, StreamType::NonStreaming | StreamType::Unused) => 0,
        None if report.loaded_level == Some(Mip::FINEST) => 1,
        None => 2,
        Some(Lack::Budget { .. }) => 4,
        Some(_) => 3,
    }
}
