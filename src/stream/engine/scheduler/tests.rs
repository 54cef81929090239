use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::*;
use crate::TextureOptions;
use crate::plan::Planner;
use crate::source::PieceLimits;
use crate::stream::engine::fixture::{Fixture, size};
use crate::stream::engine::upload::Traffic;

/// Plans for these requested levels, and gives what the scheduler starts, and whether it panics.
fn starts(fixture: Fixture, requests: &[(TextureId, u8)]) -> (Vec<(TextureId, Purpose, u8)>, bool) {
    let Fixture { ref settings, mut textures, residency, .. } = fixture;
    let (mut planner, mut scheduler) = (Planner::default(), Scheduler::new(residency.pool().capacity(), None));
    for &(id, level) in requests {
        let (texture, limits) = (
            textures.get(id).unwrap(),
            PieceLimits {
                size: Bytes::mib(1),
                rows: 1,
                slices: 1,
                unpacked_whole: Bytes::ZERO,
                largest_read: Bytes::mib(4),
            },
        );
        planner.entries.add(id, TextureOptions::default());
        planner.set_chain(id, Arc::new(texture.spec().chain(limits, Bytes::mib(1))), settings);
        planner.entries.edit(id, |entry| {
            (entry.loaded, entry.destination, entry.requested) = (texture.loaded(), texture.loaded(), Some(Mip(level)));
            scheduler.obligations.add_floor(entry, 0);
        });
    }
    planner.scan(settings, 0.0, true);
    let (plan, residency) =
        (planner.decide(settings, false, |_| scheduler.budget.limits(settings)), Mutex::new(residency));
    let mut pass = Pass::new(&mut textures, residency.lock(), &planner.entries, settings);
    scheduler.adopt(&plan, 0.0, &mut pass);
    scheduler.run(&mut pass);
    let start = |action: &Action| match action {
        Action::Start(order, _) => Some((order.texture, order.purpose, order.level.0)),
        _ => None,
    };
    (pass.actions.iter().filter_map(start).collect(), scheduler.panic.is_some())
}

#[test]
fn what_must_succeed_starts_first_then_what_frees_memory_then_loads() {
    let mut fixture = Fixture::new(Bytes::mib(8), Bytes::mib(4));
    fixture.settings.discard_unused_mips = true;
    let [grows, shrinks, new] = [fixture.resident(3), fixture.resident(0), fixture.opened()];
    let expected = vec![(new, Purpose::Load, 4), (shrinks, Purpose::Shrink, 2), (grows, Purpose::Load, 1)];
    assert_eq!(starts(fixture, &[(grows, 1), (shrinks, 2), (new, 4)]), (expected, false));
}

#[test]
fn a_tail_with_no_room_is_a_panic_that_evicts() {
    let mut fixture = Fixture::new(size(0), Bytes::mib(1));
    let [full, new] = [fixture.resident(0), fixture.opened()];
    assert_eq!(starts(fixture, &[(full, 0), (new, 4)]), (vec![(full, Purpose::Shrink, 1)], true));
}

#[test]
fn the_look_ahead_grows_with_slow_frames_and_a_slow_disk() {
    let look_ahead = |frame_ms, mib_per_s, prefetch_time| {
        let mut estimates = Estimates::default();
        estimates.hear_traffic(&Traffic {
            read: Bytes::mib(mib_per_s),
            busy: Duration::from_secs(1),
            ..Traffic::default()
        });
        estimates.begin_frame(Duration::from_millis(frame_ms), Duration::ZERO, 2);
        let settings = crate::Settings { prefetch_time: Duration::from_secs_f64(prefetch_time), ..Default::default() };
        (estimates.look_ahead(&settings, 1, Bytes::mib(100)) * 100.0).round()
    };
    assert_eq!(
        [look_ahead(10, 5000, 0.25), look_ahead(10, 100, 0.25), look_ahead(200, 5000, 0.25)],
        [25.0, 57.0, 100.0]
    );
    assert_eq!([look_ahead(200, 10, 0.0), look_ahead(200, 10, 0.25), look_ahead(10, 5000, 3.0)], [0.0, 100.0, 300.0]);
}
