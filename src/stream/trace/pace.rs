//! How a real device kept up with the frames. In a small pool that, and not the disk, limits what is streamed.

use std::collections::VecDeque;
use std::time::Duration;

use crate::gpu::Batch;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::stream) struct Pace {
    /// Submitted and not finished when the next frame began.
    pub frames_in_flight: u8,
    /// How many frames began between the start and the end of the latest batch of copies.
    pub copy_frames: u8,
}

#[derive(Default)]
pub(in crate::stream) struct PaceMeter {
    /// The batches that have not finished, each with the frames that have begun since it did.
    pending: VecDeque<(Batch, u8)>,
    known: Option<Pace>,
    /// By the real clock.
    pub last_frame_at: Option<Duration>,
}

impl PaceMeter {
    pub fn batch_started(&mut self, batch: Batch) {
        if self.pending.back().is_none_or(|last| last.0 < batch) {
            self.pending.push_back((batch, 0));
        }
    }

    /// Gives the pace if it has changed.
    pub fn begin_frame(&mut self, finished: Batch, frames_in_flight: u64) -> Option<Pace> {
        let mut copy_frames = self.known.unwrap_or_default().copy_frames;
        while let Some((_, frames)) = self.pending.pop_front_if(|(batch, _)| *batch <= finished) {
            copy_frames = frames;
        }
        for (_, frames) in &mut self.pending {
            *frames = frames.saturating_add(1);
            copy_frames = copy_frames.max(*frames);
        }
        let pace = Pace { frames_in_flight: frames_in_flight.try_into().unwrap_or(u8::MAX), copy_frames };
        (self.known.replace(pace) != Some(pace)).then_some(pace)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_batch_slows_the_pace_while_it_runs_and_a_prompt_one_restores_it() {
        let pace = |copy_frames| Some(Pace { frames_in_flight: 2, copy_frames });
        let mut meter = PaceMeter::default();
        meter.batch_started(Batch(1));
        assert_eq!([0, 0, 1].map(|finished| meter.begin_frame(Batch(finished), 2)), [pace(1), pace(2), None]);
        meter.batch_started(Batch(2));
        assert_eq!(meter.begin_frame(Batch(2), 2), pace(0));
    }
}
