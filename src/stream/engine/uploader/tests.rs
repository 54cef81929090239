use super::*;
use crate::plan::Urgency;
use crate::stream::engine::fixture::{Fixture, order, size};

struct Bench {
    fixture: Fixture,
    uploader: Uploader,
}

impl Bench {
    fn new(room: Bytes) -> Self {
        let fixture = Fixture::new(room, Bytes::kib(512));
        Self { uploader: Uploader::new(&fixture.backend.capabilities()), fixture }
    }

    fn start(&mut self, order: Order) {
        let (placement, Fixture { textures, backend, .. }) = (self.fixture.place(order), &mut self.fixture);
        assert!(self.uploader.start(order, placement, textures.get(order.texture).unwrap(), backend).is_ok());
    }

    /// Runs for a tenth of a second.
    fn run(&mut self, unused: SwapNumber) -> Vec<Report> {
        let (Fixture { textures, backend, .. }, mut reports) = (&mut self.fixture, Vec::new());
        let (disk, end) =
            (Disk { bandwidth: 5e8, latency: Duration::ZERO }, backend.now() + Duration::from_millis(100));
        while backend.now() < end {
            let passed = Horizon { swap: unused, batch: backend.finished_batch() };
            reports.extend(self.uploader.collect(backend).unwrap());
            reports.extend(self.uploader.advance(backend, textures, passed));
            self.uploader.issue(
                backend,
                textures,
                Throttle { disk, queue_depth: 8, upload_per_frame: None, is_blocking: false },
            );
            backend.flush().unwrap();
            backend.skip_ahead(end);
        }
        reports
    }
}

#[test]
fn loads_larger_than_staging_stream_through_it_in_order_of_rank() {
    let mut bench = Bench::new(Bytes::mib(8));
    let ids = [Urgency::Hidden, Urgency::Soon, Urgency::Visible].map(|urgency| {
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
    let mut bench = Bench::new(size(0));
    let id = bench.fixture.resident(1);
    bench.start(order(id, 0, Purpose::Load));
    assert!(matches!(bench.run(SwapNumber(0))[..], [Report::SteppedAside { .. }]));
    bench.uploader.committed(id, SwapNumber(3));
    assert!(bench.run(SwapNumber(2)).is_empty() && bench.uploader.take_traffic().read == Bytes::ZERO);
    assert!(matches!(bench.run(SwapNumber(3))[..], [Report::Vacated(..), Report::Finished { .. }]));
    assert_eq!(bench.uploader.take_traffic().read, Bytes::mib(1));
}
