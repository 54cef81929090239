//! Tells when a source has kept a request for too long.

use std::time::Duration;

/// What any request may take, beside its bytes.
const GRACE: Duration = Duration::from_millis(50);
/// Others wait no longer than this behind one request, however large it is and however slow the disk has seemed.
const LONGEST_TURN: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Prompt,
    /// It no longer counts against any limit, so that others can pass it.
    Slow,
    /// It has been reported.
    Stalled,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Watch {
    pub issued_at: Duration,
    due_at: Duration,
    patience: Duration,
    verdict: Verdict,
}

impl Watch {
    pub fn new(now: Duration, expected: Duration, patience: Duration) -> Self {
        Self { issued_at: now, due_at: now + GRACE + 4 * expected, patience, verdict: Verdict::Prompt }
    }

    pub fn is_slow(&self) -> bool {
        self.verdict != Verdict::Prompt
    }

    pub fn allowed(&self) -> Duration {
        self.due_at - self.issued_at
    }

    pub fn next_alarm(&self) -> Option<Duration> {
        match self.verdict {
            Verdict::Prompt => Some(self.due_at.min(self.issued_at + LONGEST_TURN)),
            Verdict::Slow => Some(self.due_at + self.patience),
            Verdict::Stalled => None,
        }
    }

    /// Gives the time waited, once, when it has stalled.
    pub fn check(&mut self, now: Duration) -> Option<Duration> {
        self.next_alarm().filter(|&alarm| alarm <= now)?;
        self.verdict = if now < self.due_at + self.patience { Verdict::Slow } else { Verdict::Stalled };
        (self.verdict == Verdict::Stalled).then(|| now - self.issued_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_turns_slow_and_then_stalls_once() {
        let ms = Duration::from_millis;
        let mut watch = Watch::new(ms(1000), ms(10), ms(500));
        let verdicts = [1089, 1090, 1589, 1600, 9000].map(|now| (watch.check(ms(now)), watch.is_slow()));
        assert_eq!(verdicts, [(None, false), (None, true), (None, true), (Some(ms(600)), true), (None, true)]);
    }

    #[test]
    fn a_long_request_lets_others_pass_well_before_it_stalls() {
        let ms = Duration::from_millis;
        let mut watch = Watch::new(ms(0), ms(1000), ms(500));
        let verdicts = [999, 1000, 4549, 4550].map(|now| (watch.check(ms(now)), watch.is_slow()));
        assert_eq!(verdicts, [(None, false), (None, true), (None, true), (Some(ms(4550)), true)]);
    }
}
