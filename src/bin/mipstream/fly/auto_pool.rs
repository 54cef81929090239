//! `--pool auto`: an elastic pool, whose limit is a share of the memory that other programs leave.

use anyhow::Result;
use mipstream::{Bytes, DeviceSupport, Settings, Streamer};

use crate::vulkan::Device;

/// No scene of the tool's could want more.
const LARGEST: Bytes = Bytes::mib(2048);
const SMALLEST: Bytes = Bytes::mib(16);
const FRAMES_PER_LOOK: u32 = 30;

fn limit(free: Bytes) -> Bytes {
    Bytes::mib(free.as_mib() as u64 / 2).clamp(SMALLEST, LARGEST)
}

#[derive(Default)]
pub struct AutoPool {
    frames: u32,
}

impl AutoPool {
    pub fn configure(settings: &mut Settings, support: &DeviceSupport) {
        settings.pool_size = limit(support.free_memory);
        settings.elastic_pool = true;
        settings.follow_memory_budget = true;
    }

    /// Raises the limit when others have left. Giving way to them is the streamer's part.
    pub fn begin_frame(&mut self, device: &Device, streamer: &Streamer) -> Result<()> {
        self.frames += 1;
        if self.frames.is_multiple_of(FRAMES_PER_LOOK) {
            // SAFETY: the device holds both handles.
            let (support, stats) =
                (unsafe { DeviceSupport::query(&device.instance.raw, device.physical) }?, streamer.stats());
            let raised = limit(support.free_memory + stats.pool_allocated_bytes);
            if raised.0 > stats.pool_bytes.0 + stats.pool_bytes.0 / 8 {
                streamer.console(&format!("pool_size {}B", raised.0))?;
            }
        }
        Ok(())
    }
}
