//! From a view of the world to wanted mips, fitted to the budget and ranked.
//!
//! ```text
//! scene ─► scan ─► need ─► entry ─► auction ─► plan
//! uses,    pixels   claims   worth    budget     requests,
//! views                                          victims
//! ```
//!
//! It knows nothing of devices, files or threads, and time is an argument. The same inputs give the same plan.
#![forbid(unsafe_code)]

mod auction;
mod bits;
mod budget;
mod chain;
mod decision;
mod entries;
mod entry;
mod history;
mod need;
mod planner;
mod scan;
mod scene;
#[cfg(test)]
mod tests;
mod totals;
pub(crate) mod tuning;
mod worth;

pub(crate) use auction::{Competition, Plan, Request, least_worthy};
pub(crate) use budget::Limits;
pub(crate) use chain::Chain;
pub(crate) use entries::Entries;
pub(crate) use entry::Entry;
pub use need::claim::StreamType;
pub use need::clamps::Clamp;
pub(crate) use need::feedback::COUNTED_LEVELS;
pub(crate) use planner::{Planner, Survey};
pub(crate) use scene::cameras::Viewpoint;
pub(crate) use scene::materials::{MOST_MEMBERS, check_members};
pub use scene::mesh::{MeshMeasure, MeshPart};
pub use scene::projection::Projection;
pub(crate) use scene::stretch::Aspect;
pub use scene::stretch::UvStretch;
pub use scene::{Bounds, GroupId, TextureOptions, Use, View, Visibility};
pub(crate) use scene::{Vector, check_factor, check_point, difference};
pub(crate) use tuning::Seconds;
pub(crate) use worth::{Class, Rank, Urgency};
pub use worth::{Retention, Rule};
