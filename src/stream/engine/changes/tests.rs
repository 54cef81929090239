use std::time::Duration;

use super::*;
use crate::plan::{Rank, Urgency};
use crate::source::Origin;
use crate::stream::engine::fixture::{Fixture, order, size};
use crate::stream::engine::upload::{Disk, Throttle};
use crate::stream::mailbox::Pacing;
use crate::{Header, Shape, Source, Supercompression, vk};

const THROTTLE: Throttle = Throttle {
    disk: Disk { bandwidth: 5e8, latency: Duration::ZERO },
    queue_depth: 8,
    upload_per_frame: None,
    is_blocking: false,
};

struct Bench {
    fixture: Fixture,
    table: ChangeTable,
}

impl Bench {
    fn new(room: Bytes, staging: Bytes) -> Self {
        let fixture = Fixture::new(room, staging);
        Self { table: ChangeTable::new(&fixture.backend.capabilities()), fixture }
    }

    fn start(&mut self, order: Order) {
        let (placement, Fixture { textures, backend, .. }) = (self.fixture.place(order), &mut self.fixture);
        assert!(self.table.start(order, placement, textures.get(order.texture).unwrap(), backend).is_ok());
    }

    /// Runs for a tenth of a second.
    fn run(&mut self, unused: SwapNumber) -> Vec<Progress> {
        let (Fixture { textures, backend, .. }, mut reports) = (&mut self.fixture, Vec::new());
        let end = backend.now() + Duration::from_millis(100);
        while backend.now() < end {
            let passed = Horizon { swap: unused, batch: backend.finished_batch() };
            self.table.collect(backend).unwrap();
            reports.extend(self.table.advance(backend, textures, passed));
            self.table.issue(backend, textures, THROTTLE);
            backend.flush().unwrap();
            backend.skip_ahead(Duration::ZERO..=end);
        }
        reports
    }
}

#[test]
fn loads_larger_than_staging_stream_through_it_in_order_of_rank() {
    let mut bench = Bench::new(Bytes::mib(8), Bytes::kib(512));
    let ids = [Urgency::Hidden, Urgency::Visible, Urgency::NonStreaming].map(|urgency| {
        let id = bench.fixture.resident(4);
        bench.start(Order { rank: Rank::of(urgency), ..order(id, 0, Purpose::Load) });
        id
    });
    let finished = |report| if let Progress::Finished { order, .. } = report { Some(order.texture) } else { None };
    assert!(bench.run(SwapNumber(0)).into_iter().filter_map(finished).eq(ids.into_iter().rev()));
    assert!(bench.table.is_idle() && bench.table.staged_bytes() == Bytes::ZERO);
}

#[test]
fn a_change_in_place_fills_its_range_only_when_the_old_image_is_unused() {
    let mut bench = Bench::new(size(0), Bytes::kib(512));
    let id = bench.fixture.resident(1);
    bench.start(order(id, 0, Purpose::Load));
    assert!(matches!(bench.run(SwapNumber(0))[..], [Progress::SteppedAside { .. }]));
    bench.table.committed(id, SwapNumber(3));
    assert!(bench.run(SwapNumber(2)).is_empty() && bench.table.take_traffic().read == Bytes::ZERO);
    assert!(matches!(bench.run(SwapNumber(3))[..], [Progress::Vacated(..), Progress::Finished { .. }]));
    assert_eq!(bench.table.take_traffic().read, Bytes::mib(1));
}

#[test]
fn a_packed_level_goes_in_pieces_when_reads_that_hang_leave_it_no_range() {
    let mut bench = Bench::new(Bytes::mib(32), Bytes::mib(12));
    while bench.table.staged_bytes() < Bytes::mib(9) {
        let id = bench.fixture.resident(4);
        bench.start(order(id, 0, Purpose::Load));
        let Fixture { textures, backend, .. } = &mut bench.fixture;
        bench.table.issue(backend, textures, THROTTLE);
        let later = backend.now() + Duration::from_secs(1);
        backend.skip_ahead(later..=later);
        while backend.next_completion().is_some() {}
        bench.table.collect(backend).unwrap();
    }
    let plain = Header::imagined(Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048)).unwrap();
    let header = Header { supercompression: Some(Supercompression::Zstandard), ..plain };
    let id = bench.fixture.open(Source::new("packed", Origin::Recorded(header.into())));
    bench.start(order(id, 0, Purpose::Load));
    let is_finished = |report: &Progress| matches!(report, Progress::Finished { order, .. } if order.texture == id);
    assert!(bench.run(SwapNumber(0)).iter().any(is_finished));
}

#[test]
fn a_tail_does_not_wait_for_a_large_packed_level_to_be_read() {
    let mut bench = Bench::new(Bytes::mib(32), Bytes::kib(512));
    let plain = Header::imagined(Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048)).unwrap();
    let header = Header { supercompression: Some(Supercompression::Zstandard), ..plain.clone() };
    let [large, new] = [header, plain].map(|it| bench.fixture.open(Source::new("file", Origin::Recorded(it.into()))));
    for (id, level, urgency) in [(large, 0, Urgency::NonStreaming), (new, 5, Urgency::Tail)] {
        assert_eq!(bench.table.staged_bytes(), Bytes::ZERO);
        bench.start(Order { rank: Rank::of(urgency), ..order(id, level, Purpose::Load) });
        bench.table.issue(&mut bench.fixture.backend, &bench.fixture.textures, THROTTLE);
    }
    assert!(bench.table.staged_bytes() > Bytes::ZERO);
}

#[test]
fn a_worker_that_is_held_up_does_not_blame_the_disk() {
    let mut bench = Bench::new(Bytes::mib(8), Bytes::mib(4));
    let id = bench.fixture.resident(4);
    bench.start(order(id, 0, Purpose::Load));
    let Fixture { textures, backend, .. } = &mut bench.fixture;
    for _ in 0..8 {
        // A driver holds it both before and after it issues its reads.
        let later = backend.now() + Duration::from_millis(30);
        backend.skip_ahead(later..=later);
        bench.table.issue(backend, textures, THROTTLE);
        backend.skip_ahead(later + Duration::from_millis(30)..=later + Duration::from_millis(30));
        bench.table.collect(backend).unwrap();
    }
    let traffic = bench.table.take_traffic();
    let speed = traffic.read.as_mib() / traffic.busy.as_secs_f64();
    assert!((350.0..=500.0).contains(&speed), "{speed} MiB/s");
}

#[test]
fn a_change_that_is_cancelled_in_any_phase_leaves_the_pool_as_it_was() {
    for steps in 0..4 {
        let mut fixture = Fixture::new(size(0), Bytes::kib(512));
        let id = fixture.resident(1);
        let change = (order(id, 0, Purpose::Load), fixture.place(order(id, 0, Purpose::Load)));
        let Fixture { mut textures, mut backend, residency, .. } = fixture;
        let mut changes = Changes::new(&backend.capabilities(), Bytes::kib(512), Arc::new(Mailbox::new(None))).unwrap();
        *changes.residency.lock() = residency;
        textures.set_goal(id, Some(Goal { level: Mip(0), frees_its_range: false }));
        assert!(changes.start(change, &mut textures, &mut backend).is_ok());
        for step in 0..12 {
            if step == steps {
                changes.cancel(id, &mut textures);
            }
            backend.flush().unwrap();
            backend.skip_ahead(Duration::ZERO..=backend.now() + Duration::from_millis(5));
            let pacing = Pacing { swaps_taken: changes.swaps.last_swap(), ..Pacing::default() };
            changes.residency.lock().retirement.hear(pacing);
            assert!(changes.advance(&mut textures, &mut backend).unwrap().is_empty());
            let passed = changes.passed(&backend);
            changes.residency.lock().free_retired(passed, passed.batch);
        }
        let (residency, texture) = (changes.residency.lock(), textures.get(id).unwrap());
        assert_eq!((texture.loaded(), texture.goal()), (Some(Mip(1)), None));
        assert_eq!([residency.pool().used(), residency.temporary.pool().used()], [size(1), Bytes::ZERO]);
    }
}
