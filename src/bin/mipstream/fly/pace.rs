//! Keeps the flight's clock from outrunning the disk.

use std::time::{Duration, Instant};

use mipstream::Streamer;

/// Long enough for the streamer's worker to hear of a frame.
const GLANCE: Duration = Duration::from_millis(4);
/// A disk that has delivered nothing for this long has no more to do until the next frame.
const QUIET: Duration = Duration::from_millis(20);

/// A frame of the flight stands for `step` of a game's time, and may take far less to draw. This waits for as long as
/// the disk is at work, but never until the frame has had more time than the game would have given it.
pub fn wait_for_disk(streamer: &Streamer, began: Instant, step: Duration) {
    let (mut read, mut delivered_at) = (streamer.stats().read_bytes, Instant::now());
    while let Some(left) = step.checked_sub(began.elapsed()) {
        std::thread::sleep(GLANCE.min(left));
        let stats = streamer.stats();
        if stats.read_bytes != read {
            (read, delivered_at) = (stats.read_bytes, Instant::now());
        } else if stats.requests_updating == 0 || delivered_at.elapsed() >= QUIET {
            break;
        }
    }
}
