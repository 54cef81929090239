//! The calls that block between frames. They drive the engine on the caller's thread.

use std::time::Duration;

use ash::vk;

use super::dispatcher::Dispatcher;
use super::engine::Engine;
use super::shared::{HELPING, gather};
use super::streamer::Driver;
use super::trace::Record;
use crate::{Bytes, Error, Reservation, Result, Streamer};

/// Frames finish without waking anyone, so a blocking call looks at them this often.
const FRAME_POLL: Duration = Duration::from_millis(1);

/// Mips that textures require and do not have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortfall {
    /// How many textures lack some.
    pub textures: u64,
    /// What they would take in the pool. A texture whose header is not in adds nothing.
    pub bytes: Bytes,
}

/// What [`Streamer::stream_all`] did, and what it left missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadReport {
    /// How long it took.
    pub elapsed: Duration,
    /// How many textures gained mips.
    pub textures: u64,
    /// The time limit ended it before all that is wanted was in.
    pub timed_out: bool,
    /// All that is still missing, on screen or not. What a clamp forbids is not required.
    ///
    /// The next three divide its bytes by their cause. One texture can be both over budget and out of time.
    pub missing: Shortfall,
    /// What the budget, or the pool, has no room for.
    pub over_budget: Shortfall,
    /// What was still on its way at the time limit.
    pub out_of_time: Shortfall,
    /// What is missing of textures that failed. [`TextureReport::lack`](crate::TextureReport::lack) has each fault.
    pub failed: Shortfall,
}

impl Streamer {
    /// Streams in all that the last frame's views, and everything else, want. It blocks for at most
    /// [`Settings::load_time_limit`](crate::Settings::load_time_limit), ignores the per-frame limits, and takes in all
    /// the uses of hidden levels.
    ///
    /// # Errors
    /// [`Error::FrameOpen`].
    pub fn stream_all(&mut self) -> Result<LoadReport> {
        self.stream_all_with(|_| Ok(()))
    }

    /// `take_views` is called whenever there may be new ones, before the engine goes on.
    pub(crate) fn stream_all_with(&mut self, take_views: impl FnMut(&mut Self) -> Result<()>) -> Result<LoadReport> {
        self.require_closed()?;
        let _span = tracing::debug_span!("mipstream::stream_all").entered();
        self.world.0.with_engine(Dispatcher::begin_stream_all)?;
        let (elapsed, finished) = self.block_until(Engine::has_streamed_all, take_views)?;
        self.world.0.with_engine(|it| it.end_stream_all(elapsed, !finished))
    }

    /// Reserves a range of the pool that must be had now, for a resource of your own.
    ///
    /// Between frames this blocks while a panic drops mips and moves images, and the range is there when it returns.
    /// While a frame is open it is [`World::reserve`](crate::World::reserve), and may be pending.
    ///
    /// # Errors
    /// As for `World::reserve`, and [`Error::TimedOut`].
    pub fn reserve(&mut self, requirements: vk::MemoryRequirements) -> Result<Reservation> {
        let reservation = self.world.reserve(requirements)?;
        if !self.is_open && reservation.range()?.is_none() {
            let _span = tracing::debug_span!("mipstream::panic").entered();
            self.world.0.with_engine(|it| it.recording.write(|| Record::AwaitReservation))?;
            self.block_until(|_| reservation.range() != Ok(None), |_| Ok(()))?;
            reservation.range()?.ok_or(Error::TimedOut)?;
        }
        Ok(reservation)
    }

    /// Gives the time that it took, and whether `is_done` ended it.
    fn block_until(
        &mut self,
        is_done: impl FnMut(&mut Engine) -> bool,
        take_views: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<(Duration, bool)> {
        let shared = self.world.0.clone();
        shared.mailbox.signal.set_caller_drives(true);
        let result = self.drive_until(is_done, take_views);
        let unblocked = shared.with_engine(|it| {
            it.engine.set_blocking(false);
            it.recording.end_blocking_call();
        });
        shared.mailbox.signal.set_caller_drives(false);
        unblocked.and(result)
    }

    fn drive_until(
        &mut self,
        mut is_done: impl FnMut(&mut Engine) -> bool,
        mut take_views: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<(Duration, bool)> {
        let shared = self.world.0.clone();
        let (started, limit) = shared.with_engine(|Dispatcher { engine, .. }| {
            engine.set_blocking(true);
            (engine.now(), engine.settings.load_time_limit)
        })?;
        if let Driver::Virtual { .. } = self.driver {
            self.pacing.finished_frame = self.frame;
        }
        self.exchange([])?;
        take_views(self)?;
        loop {
            let (done, elapsed, gathering) = shared.drive(|it| {
                it.step().map(|()| (is_done(&mut it.engine), it.engine.now() - started, it.engine.gathering_time()))
            })?;
            let has_news = self.exchange([])?;
            take_views(self)?;
            if done || elapsed >= limit {
                return Ok((elapsed, done));
            }
            let waits_for_frames = self.pacing.finished_frame < self.frame;
            if let Driver::Device { .. } = self.driver {
                if shared.help(HELPING) {
                    continue;
                }
                if !waits_for_frames {
                    gather(gathering);
                }
            }
            // Where there are no threads, the end of a copy wakes nobody, so it is polled.
            let timeout = if shared.queues.is_empty() { FRAME_POLL } else { HELPING.saturating_sub(gathering) };
            match &mut self.driver {
                _ if has_news => {}
                Driver::Virtual { .. } => shared.with_engine(|it| it.engine.skip_ahead(limit - elapsed))?,
                // Polling may never show a fence that was reset early.
                Driver::Device { frames, .. } if waits_for_frames && elapsed > FRAME_POLL * 100 => {
                    // SAFETY: the graphics queue is ours during a blocking call.
                    unsafe { frames.wait_for_all() }.map_err(|error| shared.mailbox.fail(error))?;
                }
                Driver::Device { .. } => shared.mailbox.signal.wait_as_caller(timeout),
            }
        }
    }
}
