use super::*;
use crate::plan::Urgency;
use crate::source::Origin;
use crate::stream::engine::fixture::{Fixture, order, size};
use crate::{Shape, Source, Supercompression, vk};

const THROTTLE: Throttle = Throttle {
    disk: Disk { bandwidth: 5e8, latency: Duration::ZERO },
    queue_depth: 8,
    upload_per_frame: None,
    is_blocking: false,
};

struct Bench {
    fixture: Fixture,
    uploader: Uploader,
}

impl Bench {
    fn new(room: Bytes, staging: Bytes) -> Self {
        let fixture = Fixture::new(room, staging);
        Self { uploader: Uploader::new(&fixture.backend.capabilities()), fixture }
    }

    fn start(&mut self, order: Order) {
        let (placement, Fixture { textures, backend, .. }) = (self.fixture.place(order), &mut self.fixture);
        assert!(self.uploader.start(order, placement, textures.get(order.texture).unwrap(), backend).is_ok());
    }

    /// Runs for a tenth of a second.
    fn run(&mut self, unused: SwapNumber) -> Vec<Report> {
        let (Fixture { textures, backend, .. }, mut reports) = (&mut self.fixture, Vec::new());
        let end = backend.now() + Duration::from_millis(100);
        while backend.now() < end {
            let passed = Horizon { swap: unused, batch: backend.finished_batch() };
            reports.extend(self.uploader.collect(backend).unwrap());
            reports.extend(self.uploader.advance(backend, textures, passed));
            self.uploader.issue(backend, textures, THROTTLE);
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
    let finished = |report| if let Report::Finished { order, .. } = report { Some(order.texture) } else { None };
    assert!(bench.run(SwapNumber(0)).into_iter().filter_map(finished).eq(ids.into_iter().rev()));
    assert!(bench.uploader.is_idle() && bench.uploader.staged_bytes() == Bytes::ZERO);
}

#[test]
fn a_change_in_place_fills_its_range_only_when_the_old_image_is_unused() {
    let mut bench = Bench::new(size(0), Bytes::kib(512));
    let id = bench.fixture.resident(1);
    bench.start(order(id, 0, Purpose::Load));
    assert!(matches!(bench.run(SwapNumber(0))[..], [Report::SteppedAside { .. }]));
    bench.uploader.committed(id, SwapNumber(3));
    assert!(bench.run(SwapNumber(2)).is_empty() && bench.uploader.take_traffic().read == Bytes::ZERO);
    assert!(matches!(bench.run(SwapNumber(3))[..], [Report::Vacated(..), Report::Finished { .. }]));
    assert_eq!(bench.uploader.take_traffic().read, Bytes::mib(1));
}

#[test]
fn a_packed_level_goes_in_pieces_when_reads_that_hang_leave_it_no_range() {
    let mut bench = Bench::new(Bytes::mib(32), Bytes::mib(12));
    while bench.uploader.staged_bytes() < Bytes::mib(9) {
        let id = bench.fixture.resident(4);
        bench.start(order(id, 0, Purpose::Load));
        let Fixture { textures, backend, .. } = &mut bench.fixture;
        bench.uploader.issue(backend, textures, THROTTLE);
        let later = backend.now() + Duration::from_secs(1);
        backend.skip_ahead(later..=later);
        while backend.next_completion().is_some() {}
        bench.uploader.collect(backend).unwrap();
    }
    let plain = Header::imagined(Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048)).unwrap();
    let header = Header { supercompression: Some(Supercompression::Zstandard), ..plain };
    let id = bench.fixture.open(Source::new("packed", Origin::Recorded(header.into())));
    bench.start(order(id, 0, Purpose::Load));
    let is_finished = |report: &Report| matches!(report, Report::Finished { order, .. } if order.texture == id);
    assert!(bench.run(SwapNumber(0)).iter().any(is_finished));
}

#[test]
fn a_tail_does_not_wait_for_a_large_packed_level_to_be_read() {
    let mut bench = Bench::new(Bytes::mib(32), Bytes::kib(512));
    let plain = Header::imagined(Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 2048, 2048)).unwrap();
    let header = Header { supercompression: Some(Supercompression::Zstandard), ..plain.clone() };
    let [large, new] = [header, plain].map(|it| bench.fixture.open(Source::new("file", Origin::Recorded(it.into()))));
    for (id, level, urgency) in [(large, 0, Urgency::NonStreaming), (new, 5, Urgency::Tail)] {
        assert_eq!(bench.uploader.staged_bytes(), Bytes::ZERO);
        bench.start(Order { rank: Rank::of(urgency), ..order(id, level, Purpose::Load) });
        bench.uploader.issue(&mut bench.fixture.backend, &bench.fixture.textures, THROTTLE);
    }
    assert!(bench.uploader.staged_bytes() > Bytes::ZERO);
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
        bench.uploader.issue(backend, textures, THROTTLE);
        backend.skip_ahead(later + Duration::from_millis(30)..=later + Duration::from_millis(30));
        bench.uploader.collect(backend).unwrap();
    }
    let traffic = bench.uploader.take_traffic();
    let speed = traffic.read.as_mib() / traffic.busy.as_secs_f64();
    assert!((350.0..=500.0).contains(&speed), "{speed} MiB/s");
}
