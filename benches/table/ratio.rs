//! Runs two sides in turns, and prints their ratio against its target.

use std::time::Instant;

use anyhow::Result;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

pub fn percentile(mut samples: Vec<f64>, percent: usize) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() * percent / 100]
}

pub fn millis<T>(work: impl FnOnce() -> T) -> f64 {
    let started = Instant::now();
    std::hint::black_box(work());
    started.elapsed().as_secs_f64() * 1000.0
}

/// `round` measures our side and then the peer's. The first round only warms up.
pub fn compare(
    what: &str,
    unit: &str,
    target: Target,
    rounds: usize,
    mut round: impl FnMut() -> Result<[f64; 2]>,
) -> Result<()> {
    let pairs = (0..=rounds).map(|_| round()).collect::<Result<Vec<_>>>()?;
    report(what, unit, target, &pairs[1..]);
    Ok(())
}

pub fn report(what: &str, unit: &str, target: Target, pairs: &[[f64; 2]]) {
    let [ours, theirs] = [0, 1].map(|side| percentile(pairs.iter().map(|pair| pair[side]).collect(), 50));
    let ratios: Vec<_> = pairs.iter().map(|[ours, theirs]| ours / theirs).collect();
    let [low, median, high] = [0, 50, 99].map(|percent| percentile(ratios.clone(), percent));
    let (is_met, sign, bound) = match target {
        Target::AtLeast(bound) => (median >= bound, '≥', bound),
        Target::AtMost(bound) => (median <= bound, '≤', bound),
        Target::Under(bound) => (median < bound, '<', bound),
    };
    let verdict = if is_met { "met" } else { "MISSED" };
    println!(
        "{what}\n    {ours:.3} against {theirs:.3} {unit}: {median:.3}× ({low:.3} to {high:.3}); target {sign} {bound}: {verdict}"
    );
}
