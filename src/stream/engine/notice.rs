//! What has happened to a texture or its change, for the planner, the scheduler, the stats and the log to hear of.

use std::sync::Arc;

use super::change::{Order, Placement};
use super::residency::Client;
use crate::plan::Chain;
use crate::stream::backend::TextureSpec;
use crate::{Event, Mip, TextureId};

pub(super) enum Notice {
    /// The header of its latest source is in.
    Opened(TextureId, Arc<TextureSpec>),
    /// Its levels, or what they take, are new.
    Measured(TextureId, Arc<Chain>),
    /// It has a source that may have another name.
    Renamed(TextureId),
    Started(Order, Placement),
    /// The renderer is given an image with this finest level.
    Shown(TextureId, Mip),
    Finished(Order, Placement),
    Cancelled(Order),
    /// A change has failed in a read, or for lack of an image.
    ChangeFailed,
    /// The window that was being emptied for this client is given up.
    Abandoned(Client),
    /// There may be work that no completion will announce, and that the last plan does not know of.
    Unplanned,
    Event(Event),
}
