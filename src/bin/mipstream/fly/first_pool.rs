//! Sizes the pool of the plain flight through the town. What its images take differs widely between devices.

use std::time::Duration;

use anyhow::Result;
use mipstream::{Bytes, Settings, Streamer};

use super::stage::Stage;
use crate::scene::Scene;
use crate::vulkan::Device;

const STOPS: u32 = 16;
/// The pool, as a multiple of what the path requires on average: enough for a sharp picture, and little enough that
/// the pool has to work for it.
const HEADROOM: f64 = 1.32;

/// Asks a streamer with no budget, which so loads only tails, what is required at stops along the path.
pub fn measure(device: &Device, scene: &Scene, size: [u32; 2]) -> Result<Bytes> {
    let mut settings = Settings::default();
    settings.budget = Some(Bytes::ZERO);
    // SAFETY: the device outlives the streamer, this thread alone uses its queues, and no view is used.
    let mut streamer = unsafe { Streamer::new(device.gpu(), settings) }?;
    let mut stage = Stage::new(scene, streamer.world().clone(), false)?;
    let mut required = 0.0;
    for stop in 0..STOPS {
        let progress = (stop as f32 + 0.5) / STOPS as f32;
        let seconds = progress * scene.path.seconds();
        stage.advance(seconds, Some(progress))?;
        streamer.update(&[scene.path.camera(progress).view(size)], Duration::from_secs_f32(seconds))?;
        streamer.skip_frame()?;
        streamer.stream_all()?;
        let stats = streamer.stats();
        required += (stats.required_bytes + stats.non_streaming_bytes).as_mib() / f64::from(STOPS);
    }
    Ok(Bytes::mib((required * HEADROOM).ceil() as u64).max(Bytes::mib(16)))
}
