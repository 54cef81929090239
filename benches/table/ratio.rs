//! Runs two sides in turns, and prints their ratio against its target.

use std::time::{Duration, Instant};

use anyhow::Result;
use mipstream::Bytes;

use crate::measure::{Cost, percentile};

/// A disk may be throttled, with an allowance for bursts.
const REST: Duration = Duration::from_secs(3);
const ROUNDS: usize = 5;

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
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

/// Runs each side in turn, after a rest if it reads a disk. Gives the costs of each side's rounds, but for a first one.
pub fn take_turns<const N: usize>(
    rests: bool,
    mut sides: [&mut dyn FnMut() -> Result<Cost>; N],
) -> Result<[Vec<Cost>; N]> {
    let mut costs = [(); N].map(|()| Vec::new());
    for round in 0..=if rests { ROUNDS } else { 2 * ROUNDS + 1 } {
        for (side, costs) in sides.iter_mut().zip(&mut costs) {
            std::thread::sleep(if rests && round > 0 { REST } else { Duration::ZERO });
            costs.extend(Some(side()?).filter(|_| round > 0));
        }
    }
    Ok(costs)
}

/// Both sides have moved `bytes` in each round.
pub fn report_bandwidth(what: &str, target: Target, bytes: Bytes, sides: [&[Cost]; 2]) {
    let pairs = Vec::from_iter(
        sides[0].iter().zip(sides[1]).map(|(ours, theirs)| [ours, theirs].map(|it| it.mib_per_s(bytes))),
    );
    report(what, "MiB/s", target, &pairs);
    let [ours, theirs] =
        sides.map(|costs| percentile(&Vec::from_iter(costs.iter().map(|cost| cost.cpu_s_per_gib(bytes))), 50));
    println!("    {ours:.3} against {theirs:.3} CPU s/GiB");
}

pub fn report(what: &str, unit: &str, target: Target, pairs: &[[f64; 2]]) {
    let [ours, theirs] = [0, 1].map(|side| percentile(&Vec::from_iter(pairs.iter().map(|pair| pair[side])), 50));
    let ratios: Vec<_> = pairs.iter().map(|[ours, theirs]| ours / theirs).collect();
    let [low, median, high] = [0, 50, 99].map(|percent| percentile(&ratios, percent));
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
