//! A renderer that borrows its images, and keeps some for long after they were replaced.

use std::collections::BTreeMap;

use super::checked::Rig;
use crate::stream::loans::Loan;
use crate::*;

const SEEDS: std::ops::Range<u64> = 0..24;

#[derive(Default)]
struct Loans {
    current: BTreeMap<TextureId, Loan>,
    kept: Vec<Loan>,
}

impl Loans {
    fn take(&mut self, streamer: &mut Streamer) -> Result<()> {
        for (texture, loan) in streamer.take_loans() {
            self.current.remove(&texture);
            self.current.extend(loan.map(|loan| (texture, loan)));
        }
        Ok(())
    }
}

struct Borrower {
    rig: Rig,
    loans: Loans,
    textures: Vec<TextureId>,
}

impl Borrower {
    /// It has room for about 12 of its 24 textures. Every other seed has an elastic pool.
    fn new(seed: u64) -> Self {
        Self::with_pool(seed, Bytes::mib(20))
    }

    fn with_pool(seed: u64, pool: Bytes) -> Self {
        let settings = Settings { elastic_pool: seed % 2 == 1, ..Settings::with_pool(pool) };
        let mut rig = Rig::new(settings, Hardware::default(), Some(seed));
        rig.simulation.lend_images().unwrap();
        let source = Source::imagined("wall", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 1024, 1024));
        let textures = (0..24).map(|_| rig.simulation.world().add_texture(source.clone()).unwrap()).collect();
        Self { rig, loans: Loans::default(), textures }
    }

    fn want(&self, wanted: std::ops::Range<usize>) {
        for (index, &texture) in self.textures.iter().enumerate() {
            let level = if wanted.contains(&index) { Mip::FINEST } else { Mip(4) };
            self.rig.simulation.world().request_level(texture, Some(level)).unwrap();
        }
    }

    fn run(&mut self, frames: u32) {
        for _ in 0..frames {
            self.rig.frame(&[]);
            self.loans.take(&mut self.rig.simulation).unwrap();
            self.loans.kept.iter().for_each(|loan| self.rig.device.lock().assert_readable(&loan.view));
        }
    }

    fn stream_all(&mut self) {
        self.run(1);
        let report = self.rig.blocking(|it| it.stream_all_with(|streamer| self.loans.take(streamer))).unwrap();
        assert!(!report.timed_out);
        self.run(1);
    }

    fn keep(&mut self, indices: std::ops::Range<usize>) {
        self.loans.kept.extend(self.textures[indices].iter().map(|id| self.loans.current.remove(id).unwrap()));
    }

    fn sharp(&self, indices: std::ops::Range<usize>) -> usize {
        self.textures[indices].iter().filter(|id| self.rig.views[id].level == Mip::FINEST).count()
    }

    fn held(&self) -> usize {
        self.rig.simulation.pool_map().unwrap().iter().filter(|range| range.holds == RangeUse::Reserved).count()
    }
}

#[test]
fn kept_images_stay_whole_while_others_stream_around_them() {
    for (seed, blocks) in SEEDS.flat_map(|seed| [(seed, false), (seed, true)]) {
        let mut borrower = Borrower::new(seed);
        let settle = |borrower: &mut Borrower| if blocks { borrower.stream_all() } else { borrower.run(300) };
        borrower.want(0..8);
        settle(&mut borrower);
        assert_eq!(borrower.sharp(0..8), 8, "seed {seed}");

        borrower.keep(0..3);
        for removed in borrower.textures.drain(..3) {
            borrower.rig.simulation.world().remove_texture(removed).unwrap();
        }
        for wanted in [5..10, 10..15, 15..20] {
            borrower.want(wanted.clone());
            settle(&mut borrower);
            assert_eq!((borrower.sharp(wanted), borrower.held()), (5, 3), "seed {seed}");
        }

        borrower.loans.kept.clear();
        borrower.want(0..9);
        settle(&mut borrower);
        assert_eq!((borrower.sharp(0..9), borrower.held()), (9, 0), "seed {seed}");
    }
}

#[test]
fn a_call_does_not_wait_for_a_renderer_that_keeps_every_image() {
    for seed in SEEDS {
        let mut borrower = Borrower::new(seed);
        borrower.want(0..9);
        borrower.stream_all();
        borrower.keep(0..24);
        borrower.want(12..21);
        borrower.stream_all();
        assert!(borrower.sharp(12..21) < 9 && borrower.held() > 0, "seed {seed}");

        borrower.loans.kept.clear();
        borrower.run(300);
        assert_eq!((borrower.sharp(12..21), borrower.held()), (9, 0), "seed {seed}");
    }
}

#[test]
fn a_budget_that_falls_leaves_a_kept_image_its_block() {
    for seed in SEEDS.filter(|seed| seed % 2 == 1) {
        let mut borrower = Borrower::with_pool(seed, Bytes::mib(128));
        borrower.want(0..24);
        borrower.stream_all();
        borrower.keep(0..24);
        borrower.rig.simulation.console("budget 24MiB").unwrap();
        borrower.run(60);
        borrower.stream_all();
        assert!(borrower.rig.device.lock().allocated() > Bytes::mib(32) && borrower.held() > 0, "seed {seed}");

        borrower.loans.kept.clear();
        borrower.run(300);
        assert!(borrower.rig.device.lock().allocated() <= Bytes::mib(24), "seed {seed}");
    }
}

#[test]
fn views_that_keep_textures_from_their_mips_have_a_reason_a_stat_and_one_warning() {
    for seed in SEEDS {
        let mut borrower = Borrower::new(seed);
        let warnings = |it: &Borrower| {
            it.rig.simulation.take_events().iter().filter(|event| matches!(event, Event::HeldViews { .. })).count()
        };
        for expected_warnings in [1, 0] {
            borrower.want(0..9);
            borrower.run(300);
            assert_eq!((borrower.rig.simulation.stats().held_view_bytes, warnings(&borrower)), (Bytes::ZERO, 0));

            borrower.keep(0..9);
            borrower.want(12..21);
            borrower.run(300);
            let simulation = &borrower.rig.simulation;
            let lacks = borrower.textures[12..21].iter().filter_map(|&id| simulation.texture_report(id).unwrap().lack);
            let lacks: Vec<_> = lacks.collect();
            assert!(!lacks.is_empty() && lacks.iter().all(|lack| *lack == Lack::HeldViews), "seed {seed}: {lacks:?}");
            let pinned = simulation.pool_map().unwrap().into_iter().filter(|range| range.holds == RangeUse::Reserved);
            assert_eq!(simulation.stats().held_view_bytes, pinned.map(|range| range.size).sum(), "seed {seed}");
            assert_eq!(warnings(&borrower), expected_warnings, "seed {seed}");
            borrower.loans.kept.clear();
        }
    }
}

#[test]
fn a_kept_view_that_is_in_no_one_s_way_gives_no_warning() {
    let mut borrower = Borrower::with_pool(0, Bytes::mib(128));
    borrower.want(0..4);
    borrower.run(300);
    borrower.keep(4..8);
    borrower.want(0..8);
    borrower.run(300);
    assert!(borrower.sharp(0..8) == 8 && borrower.rig.simulation.stats().held_view_bytes > Bytes::ZERO);
    assert_eq!(borrower.rig.simulation.take_events(), []);
}
