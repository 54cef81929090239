//! Plans defragmentation: the cheapest window for one request, and a place for everything that is in it.
//!
//! An occupant that no hole fits gets a window of its own, in turn. Only occupants smaller than a window are moved
//! out of it, so the cascade ends, and no move waits for itself.

use super::{Footprint, Pool, Range, SMALL, Slot};
use crate::units::Bytes;

/// What a move costs beside its bytes: an image, a view and a descriptor write.
const COST_PER_MOVE: u64 = 32 << 10;
/// An occupant that no hole fits sets off further moves.
const CASCADE_COST_FACTOR: u64 = 3;
const WINDOWS_TRIED: usize = 12;
/// Spans visited before a plan is given up, which bounds the worker's pause in a very large pool.
const WORK_LIMIT: usize = 30_000_000;

type Indices = std::ops::Range<usize>;

/// What may be done with an allocation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occupant {
    Fixed,
    /// It will be freed without anyone's help.
    Leaving,
    /// It can move, and needs this much where it goes: less than now, if it holds cached mips.
    Movable(Footprint),
}

/// The moves that empty `window`. Each can run once its destination is free.
#[derive(Debug)]
pub(crate) struct Clearing<T> {
    pub window: Range,
    pub moves: Vec<(T, Range)>,
}

#[derive(Clone, Copy)]
enum Content<T> {
    Free,
    Fixed,
    Movable(T, Footprint),
}

#[derive(Clone, Copy)]
struct Span<T> {
    range: Range,
    content: Content<T>,
}

/// The pool as it will be once the moves planned so far are done.
#[derive(Clone)]
struct Draft<T> {
    spans: Vec<Span<T>>,
    moves: Vec<(T, Range)>,
}

impl<T: Copy> Pool<T> {
    /// Plans a window for `footprint`. It may overlap `own`, the range that the requester would resize.
    pub fn plan_clearing(
        &self,
        footprint: Footprint,
        own: Option<Slot>,
        occupant: impl Fn(T) -> Occupant,
    ) -> Option<Clearing<T>> {
        let draft = self.draft(occupant);
        let own = own.map(|slot| self.range(slot));
        let mut work = 0;
        // Windows over its own range cost more, but need the least free space, so they get tries of their own.
        [Some(false), own.map(|_| true)].into_iter().flatten().find_map(|only_over_own| {
            let windows = draft.cheapest_windows(footprint, own, only_over_own, WINDOWS_TRIED);
            windows.into_iter().find_map(|window| draft.clone().into_clearing(window, &mut work))
        })
    }

    /// The last resort when allocations too large to move out cut the free space into parts that are each too
    /// small: slides one of them aside, so that two parts become one. Gives the owner to slide and its new window.
    pub fn plan_slide(
        &self,
        footprint: Footprint,
        occupant: impl Fn(T) -> Occupant,
        slide_cost: impl Fn(T) -> Option<u32>,
    ) -> Option<(T, Clearing<T>)> {
        let draft = self.draft(occupant);
        let spans = &draft.spans;
        let gaps: Vec<_> = draft.runs(|span| span.yields_to(footprint)).filter(|gap| gap.1.size >= SMALL).collect();
        let slide_between = |(low, below): &(Indices, Range), (high, above): &(Indices, Range)| {
            let movable = |span: &Span<T>| {
                if let Content::Movable(owner, needs) = span.content { Some((owner, needs)) } else { None }
            };
            let mut between = spans[low.end..high.start].iter().filter(|span| !span.yields_to(footprint));
            let cost = between.try_fold(0, |sum, span| Some(sum + slide_cost(movable(span)?.0)?))?;
            // The smaller gap passes the allocations between them, one slide at a time.
            let index = if below.size < above.size { low.end } else { high.start - 1 };
            let (owner, needs) = movable(spans.get(index).filter(|_| below.start.block() == above.start.block())?)?;
            let own = spans[index].range;
            let window =
                if below.size < above.size { below.hull(own).lowest(needs) } else { above.hull(own).highest(needs) };
            let joined = below.size + above.size;
            Some((
                (joined < footprint.size, cost, std::cmp::Reverse(joined)),
                index,
                owner,
                window.filter(|&window| window != own)?,
            ))
        };
        let mut slides: Vec<_> = gaps.windows(2).filter_map(|pair| slide_between(&pair[0], &pair[1])).collect();
        slides.sort_by_key(|slide| slide.0);
        let mut work = 0;
        slides.into_iter().take(WINDOWS_TRIED).find_map(|(_, index, owner, window)| {
            let mut draft = draft.clone();
            draft.spans[index].content = Content::Fixed;
            Some((owner, draft.into_clearing(window, &mut work)?))
        })
    }

    /// Whether `footprint` would fit if all but the `pinned` allocations were gone.
    pub fn fits_between(&self, footprint: Footprint, pinned: impl Fn(T) -> bool) -> bool {
        let mut run: Option<Range> = None;
        self.ranges().any(|(range, owner)| {
            let joined = run.filter(|run| run.end() == range.start).map_or(range, |run| run.hull(range));
            run = (!owner.is_some_and(&pinned)).then_some(joined);
            run.is_some_and(|run| run.lowest(footprint).is_some())
        })
    }

    fn draft(&self, occupant: impl Fn(T) -> Occupant) -> Draft<T> {
        let mut spans: Vec<Span<T>> = Vec::new();
        for (range, owner) in self.ranges() {
            let content = match owner.map(|owner| (owner, occupant(owner))) {
                None | Some((_, Occupant::Leaving)) => Content::Free,
                Some((_, Occupant::Fixed)) => Content::Fixed,
                Some((owner, Occupant::Movable(needs))) => Content::Movable(owner, needs),
            };
            match (spans.last_mut(), content) {
                (Some(Span { range: last, content: Content::Free }), Content::Free) if last.end() == range.start => {
                    last.size += range.size;
                }
                _ => spans.push(Span { range, content }),
            }
        }
        let mut draft = Draft { spans, moves: Vec::new() };
        for &claim in &self.claims {
            draft.take(claim);
        }
        draft
    }
}

impl<T> Span<T> {
    fn yields_to(&self, footprint: Footprint) -> bool {
        match self.content {
            Content::Free => true,
            Content::Fixed => false,
            Content::Movable(_, needs) => needs.size < footprint.size,
        }
    }
}

impl<T: Copy> Draft<T> {
    fn into_clearing(mut self, window: Range, work: &mut usize) -> Option<Clearing<T>> {
        let mut homeless = self.take(window);
        // Largest first: the small ones then fill what the large ones leave.
        while let Some(index) = (0..homeless.len()).max_by_key(|&index| homeless[index].1.size) {
            let (owner, needs) = homeless.swap_remove(index);
            *work += self.spans.len() + homeless.len();
            if *work > WORK_LIMIT {
                return None;
            }
            let destination = self.best_hole(needs).or_else(|| self.cheapest_windows(needs, None, false, 1).pop())?;
            homeless.extend(self.take(destination));
            self.moves.push((owner, destination));
        }
        Some(Clearing { window, moves: self.moves })
    }

    /// Fixes `window` and whatever lies partly in it, and gives those that have to leave.
    fn take(&mut self, window: Range) -> Vec<(T, Footprint)> {
        let first = self.spans.partition_point(|span| span.range.end() <= window.start);
        let end = self.spans.partition_point(|span| span.range.start < window.end());
        let (low, high) = (self.spans[first], self.spans[end - 1]);
        let overhang = |span: Span<T>, start, end| {
            let content = if matches!(span.content, Content::Free) { Content::Free } else { Content::Fixed };
            (start < end).then(|| Span { range: Range::between(start, end), content })
        };
        let replacement = [
            overhang(low, low.range.start, window.start),
            Some(Span { range: window, content: Content::Fixed }),
            overhang(high, window.end(), high.range.end()),
        ];
        let taken = self.spans.splice(first..end, replacement.into_iter().flatten());
        taken
            .filter_map(|span| match span.content {
                Content::Movable(owner, needs) => Some((owner, needs)),
                _ => None,
            })
            .collect()
    }

    /// Each longest run of touching spans that are all `usable`, and the range that it covers.
    fn runs(&self, usable: impl Fn(&Span<T>) -> bool + Copy) -> impl Iterator<Item = (Indices, Range)> {
        let mut end = 0;
        self.spans
            .chunk_by(move |low, high| usable(low) && usable(high) && low.range.end() == high.range.start)
            .filter_map(move |run| {
                end += run.len();
                usable(&run[0]).then(|| (end - run.len()..end, run[0].range.hull(run[run.len() - 1].range)))
            })
    }

    fn holes(&self) -> impl Iterator<Item = Range> {
        self.spans.iter().filter(|span| matches!(span.content, Content::Free)).map(|span| span.range)
    }

    fn best_hole(&self, needs: Footprint) -> Option<Range> {
        let hole = self.holes().filter(|hole| hole.lowest(needs).is_some()).min_by_key(|hole| hole.size)?;
        if needs.size < SMALL { hole.highest(needs) } else { hole.lowest(needs) }
    }

    /// Up to `count` windows that start or end with a span, cheapest first.
    fn cheapest_windows(
        &self,
        footprint: Footprint,
        own: Option<Range>,
        only_over_own: bool,
        count: usize,
    ) -> Vec<Range> {
        let spans = &self.spans;
        let largest_hole = self.holes().map(|hole| hole.size).max().unwrap_or(Bytes::ZERO);
        let is_own = |span: &Span<T>| own == Some(span.range);
        let cost = |span: &Span<T>| match span.content {
            Content::Movable(_, needs) if needs.size > largest_hole => {
                COST_PER_MOVE + needs.size.0 * CASCADE_COST_FACTOR
            }
            Content::Movable(_, needs) => COST_PER_MOVE + needs.size.0,
            _ => 0,
        };
        let mut cost_before = vec![0];
        cost_before.extend(spans.iter().scan(0, |sum, span| {
            *sum += cost(span);
            Some(*sum)
        }));

        let mut best: Vec<(u64, Range)> = Vec::new();
        for (indices, whole) in
            self.runs(|span| is_own(span) || span.yields_to(footprint)).filter(|run| run.1.size >= footprint.size)
        {
            let (run_offset, run) = (indices.start, &spans[indices]);
            let windows = run.iter().flat_map(|span| {
                let from_start = Range::between(span.range.start, whole.end()).lowest(footprint);
                [from_start, Range::between(whole.start, span.range.end()).highest(footprint)]
            });
            for window in
                windows.flatten().filter(|&window| !only_over_own || own.is_some_and(|own| own.overlaps(window)))
            {
                let first = run_offset + run.partition_point(|span| span.range.end() <= window.start);
                let end = run_offset + run.partition_point(|span| span.range.start < window.end());
                // Resizing in place copies the kept mips once more than a reallocation does.
                let detour = own.filter(|own| own.overlaps(window)).map_or(0, |own| own.size.0);
                let cost = cost_before[end] - cost_before[first] + detour;
                let rank = best.partition_point(|&(known, _)| known <= cost);
                if rank < count && best.iter().all(|&(_, known)| known != window) {
                    best.insert(rank, (cost, window));
                    best.truncate(count);
                }
            }
        }
        best.into_iter().map(|(_, window)| window).collect()
    }
}
