//! Prestreams what the camera is about to cut to, as a game that knows its own cuts would.

use std::time::Duration;

use anyhow::Result;
use mipstream::Prestream;

use super::flight::Flight;

/// A cut is announced this long ahead, and at least this many frames.
const NOTICE: Duration = Duration::from_secs(1);
const FRAMES_OF_NOTICE: u32 = 10;

#[derive(Default)]
pub struct Cuts {
    /// The first of the path's keys that has not been looked at.
    next: usize,
}

impl Cuts {
    /// Call it before each frame. Frames are `step` apart.
    pub fn announce(&mut self, flight: &Flight<'_>, step: Duration) -> Result<()> {
        for key in &flight.stage.scene.path.keys[self.next..] {
            let left = Duration::from_secs_f32(key.seconds).saturating_sub(flight.time);
            if left > NOTICE.max(step * FRAMES_OF_NOTICE) {
                break;
            }
            if key.is_cut && !left.is_zero() {
                // It lasts until the camera is there.
                flight.streamer.world().prestream(Prestream::View(flight.view(key.camera)), left + step)?;
            }
            self.next += 1;
        }
        Ok(())
    }
}
