use super::*;
use crate::Mip;
use crate::stream::engine::fixture::{Fixture, order, size};
use crate::stream::mailbox::Pacing;

#[test]
fn a_change_takes_a_free_range_if_one_fits_and_otherwise_resizes_in_place() {
    for (room, is_in_place) in [(size(0) + size(1), false), (size(0), true)] {
        let mut fixture = Fixture::new(room, Bytes::mib(1));
        let id = fixture.resident(1);
        let placement = fixture.place(order(id, 0, Purpose::Load));
        assert_eq!(placement.in_place.map(|it| it.top), is_in_place.then_some(Mip(1)));
        fixture.residency.undo(placement, [None; 2], Batch::default());
        fixture.residency.free_retired(Horizon::default(), Batch::default());
        assert_eq!([fixture.residency.pool.used(), fixture.residency.temporary.pool.used()], [size(1), Bytes::ZERO]);
    }
}

#[test]
fn only_an_order_that_passes_through_resizes_in_place_what_the_temporary_region_cannot_hold() {
    let mut fixture = Fixture::new(size(0), Bytes::kib(256));
    let id = fixture.resident(1);
    let (grow, texture) = (order(id, 0, Purpose::Load), fixture.textures.get(id).unwrap());
    assert_eq!(fixture.residency.place(&grow, texture).unwrap_err(), Refusal::NoRoom);
    let window = Some(Range { size: size(0), ..Range::default() });
    assert_eq!(fixture.place(Order { window, passes_through: true, ..grow }).in_place.unwrap().top, Mip(2));
}

#[test]
fn a_range_is_free_only_after_its_last_frame_and_its_last_batch() {
    let mut fixture = Fixture::new(size(0), Bytes::mib(1));
    let id = fixture.resident(0);
    let (residency, image) = (&mut fixture.residency, fixture.textures.get(id).unwrap().image().unwrap());
    let (swap, batch) = (SwapNumber(1), Batch(5));
    residency.retire(Retired { image: Some(image.id), home: Some(image.home), swap, batch, cause: Cause::Replaced });
    let freed = [(6, 5), (7, 4), (7, 5)].map(|(finished_frame, batch)| {
        residency.retirement.hear(Pacing { swaps_taken: swap, last_user: 7, finished_frame, ..Pacing::default() });
        let passed = Horizon { swap: residency.retirement.unused_up_to(), batch: Batch(batch) };
        residency.free_retired(passed, passed.batch).len()
    });
    assert_eq!((freed, residency.pool.used()), ([0, 0, 1], Bytes::ZERO));
}

#[test]
fn in_order_a_range_is_free_for_images_at_once_and_for_the_caller_after_its_last_frame() {
    let mut fixture = Fixture::new(size(0), Bytes::mib(1));
    let id = fixture.resident(0);
    let (residency, image) = (&mut fixture.residency, fixture.textures.get(id).unwrap().image().unwrap());
    residency.is_in_order = true;
    let (passed, answer) = (Horizon { swap: SwapNumber(1), batch: Batch(5) }, Answer::default());
    residency.retire(Retired {
        image: Some(image.id),
        home: Some(image.home),
        swap: passed.swap,
        ..Retired::default()
    });
    assert_eq!((residency.free_retired(passed, Batch(4)), residency.pool.used()), (vec![], Bytes::ZERO));
    assert_eq!(residency.retirement.lingering_bytes(), size(0));

    let requirements = vk::MemoryRequirements { size: 4096, alignment: 256, memory_type_bits: !0 };
    residency.reserve(Key::default(), requirements, answer.clone()).unwrap();
    let answered = [(6, 5), (7, 4), (7, 5)].map(|(finished_frame, batch)| {
        residency.retirement.hear(Pacing {
            swaps_taken: passed.swap,
            last_user: 7,
            finished_frame,
            ..Pacing::default()
        });
        residency.free_retired(passed, Batch(batch));
        answer.get().is_some()
    });
    assert_eq!(answered, [false, false, true]);
}
