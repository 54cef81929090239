//! Every tuned number of the planner and the scheduler, with what it comes from.
//!
//! "The games" are those of `ci/bench games`.

use std::time::Duration;

use crate::Bytes;

/// Game time since the first frame. It never runs backwards.
pub(crate) type Seconds = f64;

// Need.

/// GPUs round a pixel's footprint, so a need this near to a finer level counts as that level. The shader tests measure it.
pub(crate) const ROUNDING_MARGIN: f32 = 1.04;
/// A need is held the first of these above the true one, and follows it down only when it is the second above. A camera
/// that trembles then reads nothing. Each further 3% of the first costs 6% more bytes.
pub(crate) const HYSTERESIS: [f32; 2] = [1.03, 1.2];
/// How far outside the frustum a use is at its edge, and near its edge, as shares of its distance. The same
/// hysteresis for a camera that trembles by a degree.
pub(crate) const EDGES: [f32; 2] = [0.03, 0.1];
/// A view is zoomed if half its shorter side is less than this at a depth of one: a lens of 53°.
pub(crate) const UNZOOMED: f32 = 0.5;
/// How long feedback, or a report of being rendered, counts as visible.
pub(crate) const REPORT_LIFE: Seconds = 1.0;
/// Pixels of feedback are stray if a mip has more than this many texels for each that wants it.
pub(crate) const TEXELS_FOR_A_PIXEL: u64 = 4096;

// Views.

/// How long a view that is no longer passed still counts. It covers one that is drawn twice a second.
pub(crate) const VIEW_LIFE: Seconds = 0.75;
/// Speed is measured over this long, and is believed if the span before agrees. It holds several ticks of a game that
/// moves its camera less often than it draws.
pub(crate) const MOTION_SPAN: Seconds = 0.125;
/// A step this many times the longest before it is a cut.
pub(crate) const CUT: f32 = 8.0;
/// A sudden turn or zoom is carried on for this many frames, which is as long as a mip takes from a fast disk.
pub(crate) const FLICK_FRAMES: f32 = 3.0;
/// A forecast turns no further than this, in radians. At 1.5, a head that looks about reads half as much again.
pub(crate) const FURTHEST_TURN: f32 = 0.5;
/// Further ahead than this, a course is a guess. At twice this, the games are no sharper on a hard disk.
pub(crate) const FURTHEST_LOOK: Seconds = 1.0;
/// The uses are measured at points of a course that are this far apart. Longer steps miss what a car passes closely.
pub(crate) const FORECAST_STEP: Seconds = 0.1;

// Worth.

/// Within a class, a mip displaces a resident one only if it is worth this many times as much.
pub(crate) const DISPLACEMENT_MARGIN: f32 = 4.0;
/// For this long after its claim has ended, a mip keeps its standing. It covers a dialogue of three shots.
pub(crate) const CACHE_MEMORY: Seconds = 8.0;
/// For this long after a mip that was lately on screen has had to go, no hidden mip is prefetched. Without it, a drive
/// in a full pool loads each small hidden mip a dozen times.
pub(crate) const SHORTAGE: Seconds = 1.0;
/// The chance that a hidden use shows soon.
pub(crate) const HIDDEN_CHANCE: f32 = 0.02;
/// What each step of a forecast counts for, beside the one before. From 0.4 to 0.7 a drive on a slow disk is sharpest.
pub(crate) const STEP_CHANCE: f32 = 0.6;
/// The share of a box's pixels that its nearest corner stands for. At 0.05, corners crowd out whole surfaces on a slow disk.
pub(crate) const CORNER_SHARE: f32 = 0.01;
/// The least share of a box that counts as on screen, at the edge. It keeps its worth steady there.
pub(crate) const EDGE_SHARE: f32 = 0.1;
/// The pixels of a claim that comes with no count: a fair part of a screen.
pub(crate) const UNCOUNTED_PIXELS: f32 = 32_768.0;
/// Up to this size, a texture's hidden mips are kept longer than others, and it loads in one go with its tail.
pub(crate) const LITTLE_MEMORY: Bytes = Bytes::kib(256);

// Pace.

/// A scan takes at least this many uses in a frame, about half a millisecond's worth. A world with more is large.
pub(crate) const SCAN_SLICE: usize = 65_536;
/// A load goes on for this long after its claim has ended, since one at the edge of a forecast comes and goes.
pub(crate) const CANCEL_DELAY: Seconds = 0.2;
/// After a plan the worker does other things for twice as long, and at most for this. A very large world is then
/// planned less often, and a worker that was preempted in mid-plan misses few frames.
pub(crate) const LONGEST_REST: Duration = Duration::from_millis(50);

// Room.

/// The frames for which a client waits for the changes under way: before it moves images, which is one resize in place
/// with two frames in flight; and before it turns to the last remedies.
pub(crate) const PATIENCE: [u64; 2] = [6, 30];
/// An image keeps its hidden mips when it leaves a window that is this many times its size.
pub(crate) const SMALL_FOR_A_WINDOW: u64 = 32;
/// The most changes of one urgency at once, and the most jobs that one step passes over. Both bound a step's time.
pub(crate) const MOST_CHANGES: usize = 256;
pub(crate) const MOST_PASSED: usize = 64;
/// No frame waits for a blocking call's steps. So that the disk and the CPU do not take turns with small textures, loads
/// that have asked for all their bytes count only against this.
pub(crate) const MOST_BLOCKING_CHANGES: usize = 1024;
/// The searches for a window in one step, while changes under way may yet make room.
pub(crate) const SEARCHES_PER_STEP: u32 = 4;
/// A pool with more ranges than this is searched near its holes first.
pub(crate) const MANY_RANGES: usize = 4096;
