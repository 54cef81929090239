//! Seeded property tests that hold the allocator against a plain list of ranges.

use super::*;

const REGION: Bytes = Bytes::mib(4);

struct Model {
    pool: Pool<usize>,
    /// By owner.
    live: Vec<Option<(Slot, Range, Footprint)>>,
    random: fastrand::Rng,
}

fn regions() -> [Range; 2] {
    [Address::new(0, 0), Address::new(1, 4096)].map(|start| Range { start, size: REGION })
}

fn pinned(owner: usize) -> bool {
    owner.is_multiple_of(29)
}

impl Model {
    fn new(seed: u64) -> Self {
        Self { pool: Pool::new(&regions()), live: vec![None; 120], random: fastrand::Rng::with_seed(seed) }
    }

    fn footprint(&mut self) -> Footprint {
        let scale = self.random.u32(8..20);
        let size = Bytes(self.random.u64(1 << scale..2 << scale));
        Footprint::new(size, if size < SMALL { Bytes(256 << self.random.u32(0..5)) } else { SMALL })
    }

    fn allocations(&self) -> Vec<Range> {
        let mut ranges: Vec<_> = self.live.iter().flatten().map(|live| live.1).collect();
        ranges.sort_by_key(|range| range.start);
        ranges
    }

    fn gaps(&self) -> Vec<Range> {
        let mut gaps = Vec::new();
        for region in regions() {
            let mut start = region.start;
            for range in self.allocations().into_iter().filter(|&range| region.contains(range)) {
                gaps.push(Range::between(start, range.start));
                start = range.end();
            }
            gaps.push(Range::between(start, region.end()));
        }
        gaps.retain(|gap| gap.size > Bytes::ZERO);
        gaps
    }

    fn settle(&mut self, owner: usize, slot: Slot, footprint: Footprint) {
        let range = self.pool.range(slot);
        assert_eq!(range.size, footprint.size);
        assert_eq!(range.start.offset() % footprint.alignment.0, 0);
        assert!(regions().iter().any(|region| region.contains(range)));
        self.live[owner] = Some((slot, range, footprint));
    }

    fn step(&mut self) {
        let (owner, footprint) = (self.random.usize(..self.live.len()), self.footprint());
        match self.live[owner] {
            None => match self.pool.allocate(footprint, owner) {
                Some(slot) => self.settle(owner, slot, footprint),
                None => assert!(self.gaps().iter().all(|gap| gap.lowest(footprint).is_none()), "refused what fits"),
            },
            Some((slot, ..)) if self.random.u8(..3) == 0 => {
                self.pool.free(slot);
                self.live[owner] = None;
            }
            Some((slot, old, _)) => {
                if let Some(range) = self.pool.room_around(slot, footprint) {
                    assert!(range.overlaps(old) && self.pool.cover(slot, range));
                    assert_eq!(self.pool.range(slot), old.hull(range));
                    self.pool.resize(slot, range);
                    self.settle(owner, slot, footprint);
                }
            }
        }
        self.check();
    }

    fn check(&self) {
        let (allocations, gaps) = (self.allocations(), self.gaps());
        assert!(allocations.windows(2).all(|pair| pair[0].end() <= pair[1].start), "overlap");
        let listed = |used| self.pool.ranges().filter(move |range| range.1.is_some() == used).map(|range| range.0);
        assert_eq!(listed(true).collect::<Vec<_>>(), allocations);
        assert_eq!(listed(false).collect::<Vec<_>>(), gaps);
        assert_eq!(self.pool.used(), allocations.iter().map(|range| range.size).sum());
        assert_eq!(self.pool.largest_hole(), gaps.iter().map(|gap| gap.size).max().unwrap_or_default());
    }

    fn occupant(&self, owner: usize) -> Occupant {
        if pinned(owner) { Occupant::Fixed } else { Occupant::Movable(self.live[owner].unwrap().2) }
    }

    /// Runs each move as soon as its destination is free.
    fn run(&mut self, mut moves: Vec<(usize, Range)>) {
        while !moves.is_empty() {
            let waiting = moves.len();
            moves.retain(|&(owner, destination)| {
                assert!(!pinned(owner), "moved a pinned range");
                let Some(slot) = self.pool.allocate_at(destination, owner) else { return true };
                let (old, _, footprint) = self.live[owner].unwrap();
                self.pool.free(old);
                self.settle(owner, slot, footprint);
                false
            });
            assert!(moves.len() < waiting, "the moves wait for each other");
        }
        self.check();
    }
}

#[test]
fn allocator_agrees_with_a_plain_model() {
    for seed in 0..20 {
        let mut model = Model::new(seed);
        (0..1500).for_each(|_| model.step());
    }
}

#[test]
fn planned_moves_are_legal_and_empty_their_window() {
    let mut moved = 0;
    for seed in 0..300 {
        let mut model = Model::new(seed);
        (0..250).for_each(|_| model.step());
        let footprint = Footprint::new(model.pool.largest_hole() + Bytes(1), SMALL);
        if let Some(plan) =
            model.pool.plan_window(footprint, None, Cascades::Allowed, Scope::Whole, |owner| model.occupant(owner))
        {
            moved += plan.moves.len();
            model.run(plan.moves);
            assert_eq!(plan.window.lowest(footprint), Some(plan.window), "seed {seed}");
            assert!(model.pool.allocate_at(plan.window, 0).is_some(), "seed {seed}");
        }
    }
    assert!(moved > 100, "the test exercised only {moved} moves");
}

#[test]
fn a_search_near_the_holes_of_a_large_pool_looks_at_little_and_respects_claims() {
    let footprint = |kib| Footprint::new(Bytes::kib(kib), Bytes::kib(4));
    let mut pool = Pool::new(&[Range { start: Address::default(), size: Bytes::kib(64 * 20_000) }]);
    let slots: Vec<_> = (0..20_000).map(|owner| pool.allocate(footprint(64), owner).unwrap()).collect();
    let (far, near) = (pool.range(slots[100]), pool.range(slots[9000]));
    [9000, 9002, 15_000].into_iter().for_each(|owner| pool.free(slots[owner]));
    let visits = std::cell::Cell::new(0);
    let search = |pool: &Pool<usize>| {
        let occupant = |_| {
            visits.set(visits.get() + 1);
            Occupant::Movable(footprint(64))
        };
        pool.plan_window(footprint(192), None, Cascades::Allowed, Scope::NearHoles, occupant)
    };
    pool.claim(far);
    let plan = search(&pool).unwrap();
    assert_eq!(
        (plan.window.start, plan.moves),
        (near.start, vec![(9001, Range { start: Address::new(0, 15_000 << 16), ..near })])
    );
    assert!(visits.get() < 200);
    pool.claim(near);
    assert!(search(&pool).is_none());
}

#[test]
fn large_allocations_slide_aside_until_the_holes_between_them_join() {
    let footprint = Footprint::new(Bytes::kib(640), SMALL);
    let mut model = Model::new(0);
    for (owner, kib) in (1..).zip([256, 1024, 1856, 2624, 3392]) {
        let range = Range { start: Address::new(0, kib << 10), size: footprint.size };
        let slot = model.pool.allocate_at(range, owner).unwrap();
        model.settle(owner, slot, footprint);
    }
    let slot = model.pool.allocate_at(regions()[1], 0).unwrap();
    model.settle(0, slot, Footprint::new(REGION, Bytes(4096)));
    let mut slides = 0;
    while model
        .pool
        .plan_window(footprint, None, Cascades::Allowed, Scope::Whole, |owner| model.occupant(owner))
        .is_none()
    {
        let (owner, slide) = model.pool.plan_slide(footprint, |owner| model.occupant(owner), |_| Some(0)).unwrap();
        let slot = model.live[owner].unwrap().0;
        assert!(model.pool.cover(slot, slide.window));
        model.pool.resize(slot, slide.window);
        model.settle(owner, slot, footprint);
        model.check();
        slides += 1;
        assert!(slides <= 8);
    }
    assert!(slides > 0);
}

#[test]
fn nothing_is_placed_in_a_claim() {
    for seed in 0..20 {
        let mut model = Model::new(seed);
        let claim = Range { start: Address::new(0, 1 << 20), size: Bytes::mib(1) };
        model.pool.claim(claim);
        for owner in 0..model.live.len() {
            let [first, second] = [model.footprint(), model.footprint()];
            let Some(slot) = model.pool.allocate(first, owner) else { continue };
            assert!(!model.pool.range(slot).overlaps(claim));
            assert!(model.pool.room_around(slot, second).is_none_or(|range| !range.overlaps(claim)));
        }
        model.pool.unclaim(claim);
        assert!(model.pool.allocate(Footprint::new(claim.size, SMALL), 0).is_some());
    }
}

#[test]
fn cached_mips_are_dropped_before_live_ones_are_moved() {
    let footprint = |kib| Footprint::new(Bytes::kib(kib), SMALL);
    let mut pool = Pool::new(&[Range { start: Address::default(), size: Bytes::kib(1024) }]);
    let slots = [128, 256, 64, 320, 64, 128, 64].map(|kib| pool.allocate(footprint(kib), kib).unwrap());
    pool.free(slots[1]);
    pool.free(slots[5]);
    let occupant = |kib| match kib {
        320 => Occupant::Movable(footprint(64)),
        64 => Occupant::Fixed,
        _ => Occupant::Movable(footprint(kib)),
    };
    let plan = pool.plan_window(footprint(320), None, Cascades::Allowed, Scope::Whole, occupant).unwrap();
    assert_eq!(plan.moves.iter().map(|step| step.0).collect::<Vec<_>>(), [320]);
}
