use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::*;
use crate::TextureOptions;
use crate::plan::Entries;
use crate::pool::Range;
use crate::stream::engine::change::Underway;
use crate::stream::engine::fixture::{Fixture, order, size};

/// A full pool, and textures that have no room to grow in it.
fn crowded() -> (Fixture, Entries, [Order; 2]) {
    let (mut fixture, mut entries) = (Fixture::new(size(2) + size(2), Bytes::mib(1)), Entries::default());
    let ids = [(); 2].map(|()| fixture.resident(2));
    ids.into_iter().for_each(|id| entries.add(id, TextureOptions::default()));
    (fixture, entries, ids.map(|id| order(id, 1, Purpose::Load)))
}

#[test]
fn each_client_has_a_wait_of_its_own_which_ends_when_it_stops_asking() {
    let (Fixture { settings, mut textures, residency, .. }, entries, [early, late]) = crowded();
    let (residency, mut room) = (Mutex::new(residency), Room::default());
    let mut pass = Pass::new(&mut textures, residency.lock(), &entries, &settings);
    let busy = Underway {
        order: early,
        range: Range::default(),
        is_in_place: true,
        is_past_stopping: true,
        unread: Bytes::ZERO,
        is_slow: false,
    };
    pass.underway.push(busy);
    for (frame, order) in [(0, early), (100, early), (100, late)] {
        pass.frame = frame;
        assert_eq!(room.find(Client::Change(order), Remedy::Slide, &mut pass), Outcome::Waits);
    }
    assert_eq!([early, late].map(|order| room.is_overdue(order, &pass)), [true, false]);
    (0..2).for_each(|_| room.adopt(&Plan::default(), false, &pass));
    assert!(!room.is_overdue(early, &pass));
    pass.underway.clear();
    assert_eq!(room.find(Client::Change(early), Remedy::Slide, &mut pass), Outcome::NoRoom);
}

#[test]
fn a_caller_that_waits_for_the_residency_gets_it_before_the_pass_ends() {
    let (Fixture { settings, mut textures, residency, .. }, entries, [order, _]) = crowded();
    let (residency, has_had_it) = (Mutex::new(residency), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let mut pass = Pass::new(&mut textures, residency.lock(), &entries, &settings);
        scope.spawn(|| (residency.lock(), has_had_it.store(true, Ordering::Relaxed)).1);
        let is_in = |_| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            Room::default().find(Client::Change(order), Remedy::Cascade, &mut pass);
            has_had_it.load(Ordering::Relaxed)
        };
        assert!((0..10_000).any(is_in));
    });
}
