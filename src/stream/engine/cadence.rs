//! When the engine plans and steps, in frames and in blocking calls.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::TextureId;
use crate::plan::tuning::LONGEST_REST;

/// While headers keep arriving, a blocking call plans again this often.
const REPLAN: Duration = Duration::from_millis(50);

/// A step costs as much as there is in flight, so with many requests out it lets their answers gather: steps begin this
/// far apart for each. No disk answers faster, so none runs dry meanwhile.
const GATHERING_PER_REQUEST: Duration = Duration::from_micros(4);
const GATHERING: RangeInclusive<Duration> = Duration::from_micros(40)..=Duration::from_micros(250);

/// What a call that streams everything in does next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Next {
    Wait,
    Plan,
    Return,
}

/// How far the engine is from rest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Activity {
    Busy,
    /// Only slow or failing sources keep it from rest.
    HeldUp,
    Quiet,
}

#[derive(Default)]
pub(super) struct Cadence {
    /// The next step has work that no completion will announce.
    pub has_work_now: bool,
    /// A blocking call drives the engine, so no frames come and per-frame limits do not apply.
    pub is_blocking: bool,
    /// Textures have come in, or may be tried again, since the last plan.
    pub has_unplanned: bool,
    /// The next step begins with a whole plan.
    pub must_replan: bool,
    stepped_at: Duration,
    planned_at: Duration,
    rests_until: Duration,
    /// The last plan was made with nothing in flight, and nothing has started since.
    is_settled: bool,
    /// While everything is being streamed in: the textures that have gained mips.
    gained: Option<BTreeSet<TextureId>>,
}

impl Cadence {
    pub fn begin_step(&mut self, now: Duration) {
        self.has_work_now = false;
        self.stepped_at = now;
    }

    /// For how much longer no answer is looked at. Answers have gathered during the step too.
    pub fn gathering_time(&self, requests: usize, now: Duration) -> Duration {
        let apart = GATHERING_PER_REQUEST.saturating_mul(requests as u32).min(*GATHERING.end());
        match GATHERING.contains(&apart) && !self.has_work_now {
            true => (self.stepped_at + apart).saturating_sub(now),
            false => Duration::ZERO,
        }
    }

    pub fn may_plan(&self, now: Duration) -> bool {
        now >= self.rests_until
    }

    /// When a plan that had to wait may be made.
    pub fn rests_until(&self) -> Duration {
        self.rests_until
    }

    pub fn planned(&mut self, started: Duration, now: Duration) {
        self.has_unplanned = false;
        self.planned_at = now;
        self.rests_until = now + (2 * (now - started)).min(LONGEST_REST);
    }

    /// Something has changed that neither a completion nor the last plan tells of.
    pub fn expect_work(&mut self) {
        self.has_unplanned = true;
        self.has_work_now = true;
    }

    pub fn started_change(&mut self) {
        self.is_settled = false;
    }

    pub fn loaded(&mut self, id: TextureId) {
        self.gained.iter_mut().for_each(|gained| _ = gained.insert(id));
    }

    pub fn is_streaming_all(&self) -> bool {
        self.gained.is_some()
    }

    pub fn begin_streaming_all(&mut self) {
        self.gained = Some(BTreeSet::new());
        self.is_settled = false;
    }

    /// It is over once a fresh plan finds nothing to do.
    pub fn next(&mut self, activity: Activity, now: Duration) -> Next {
        let is_fresh = self.is_settled && !self.has_unplanned;
        match activity {
            Activity::Quiet if is_fresh => Next::Return,
            Activity::HeldUp if is_fresh => Next::Wait,
            Activity::Busy if !self.has_unplanned || now - self.planned_at < REPLAN => Next::Wait,
            _ => {
                self.is_settled = activity != Activity::Busy;
                Next::Plan
            }
        }
    }

    /// Gives the number of textures that gained mips.
    pub fn end_streaming_all(&mut self) -> u64 {
        self.gained.take().map_or(0, |gained| gained.len() as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rest_after_a_plan_is_bounded_however_long_that_took() {
        let (mut cadence, millis) = (Cadence::default(), Duration::from_millis);
        for (took, rest) in [(10, millis(20)), (1000, LONGEST_REST)] {
            cadence.planned(Duration::ZERO, millis(took));
            assert_eq!(cadence.rests_until(), millis(took) + rest);
        }
    }

    #[test]
    fn answers_gather_from_the_start_of_a_step_and_only_when_many_are_awaited() {
        let (mut cadence, micros) = (Cadence::default(), Duration::from_micros);
        cadence.begin_step(micros(1000));
        let waits = [(2, 1000), (50, 1000), (50, 1150), (5000, 1000), (5000, 1300)];
        let waits = waits.map(|(requests, now)| cadence.gathering_time(requests, micros(now)));
        assert_eq!(waits, [0, 200, 50, 250, 0].map(micros));
        cadence.expect_work();
        assert_eq!(cadence.gathering_time(50, micros(1000)), Duration::ZERO);
    }

    #[test]
    fn streaming_all_ends_only_when_a_plan_made_at_rest_starts_nothing() {
        let (mut cadence, now) = (Cadence::default(), Duration::ZERO);
        cadence.begin_streaming_all();
        assert_eq!([Activity::Busy, Activity::Quiet].map(|it| cadence.next(it, now)), [Next::Wait, Next::Plan]);
        cadence.started_change();
        let then = [Activity::HeldUp, Activity::HeldUp, Activity::Quiet];
        assert_eq!(then.map(|it| cadence.next(it, now)), [Next::Plan, Next::Wait, Next::Return]);
    }
}
