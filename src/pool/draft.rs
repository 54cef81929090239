//! A sketch of the pool as it will be once some moves are done, to try plans on.

use super::{Cascades, Footprint, Range, SMALL};
use crate::units::Bytes;

/// What a move costs beside its bytes: an image, a view and a descriptor write.
const COST_PER_MOVE: u64 = 32 << 10;
/// An occupant that no hole fits sets off further moves.
const CASCADE_COST_FACTOR: u64 = 3;
/// Where those are forbidden, it puts its window behind every one that may work.
const FORBIDDEN_COST_FACTOR: u64 = 1000;

#[derive(Clone, Copy)]
pub(super) enum Content<T> {
    /// Now, or without anyone's help.
    Free,
    Fixed,
    Movable(Mover<T>),
}

/// An allocation that can move, and what it needs where it goes.
#[derive(Clone, Copy)]
pub(super) struct Mover<T> {
    pub owner: T,
    pub needs: Footprint,
}

#[derive(Clone, Copy)]
pub(super) struct Span<T> {
    pub range: Range,
    pub content: Content<T>,
}

impl<T: Copy> Span<T> {
    pub fn mover(&self) -> Option<Mover<T>> {
        if let Content::Movable(mover) = self.content { Some(mover) } else { None }
    }

    fn is_free(&self) -> bool {
        matches!(self.content, Content::Free)
    }

    /// Only what is smaller than a window moves out of it, so a cascade of moves ends, and no move waits for itself.
    pub fn yields_to(&self, window: Footprint) -> bool {
        self.is_free() || self.mover().is_some_and(|mover| mover.needs.size < window.size)
    }
}

/// Spans that touch.
pub(super) struct Run {
    pub indices: std::ops::Range<usize>,
    pub range: Range,
}

/// The windows that a search looks at.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub footprint: Footprint,
    /// The range of the one that asks, which a window may overlap by resizing it in place.
    pub own: Option<Range>,
    pub must_overlap_own: bool,
    pub cascades: Cascades,
}

impl Wanted {
    pub fn anywhere(footprint: Footprint) -> Self {
        Self { footprint, own: None, must_overlap_own: false, cascades: Cascades::Allowed }
    }
}

#[derive(Clone)]
pub(super) struct Draft<T> {
    /// In address order, with no two free ones touching.
    pub spans: Vec<Span<T>>,
}

impl<T: Copy> Draft<T> {
    pub fn new(spans: impl Iterator<Item = Span<T>>) -> Self {
        let mut merged: Vec<Span<T>> = Vec::new();
        for span in spans {
            match merged
                .last_mut()
                .filter(|last| last.is_free() && span.is_free() && last.range.end() == span.range.start)
            {
                Some(last) => last.range.size += span.range.size,
                None => merged.push(span),
            }
        }
        Self { spans: merged }
    }

    /// What is free, with what would be if every mover took only what it needs.
    pub fn slack(&self) -> Bytes {
        let of_span = |span: &Span<T>| match span.content {
            Content::Free => span.range.size,
            Content::Fixed => Bytes::ZERO,
            Content::Movable(mover) => span.range.size.saturating_sub(mover.needs.size),
        };
        self.spans.iter().map(of_span).sum()
    }

    /// Fixes `window` and whatever lies partly in it, and gives those that have to leave.
    pub fn take(&mut self, window: Range) -> Vec<Mover<T>> {
        let first = self.spans.partition_point(|span| span.range.end() <= window.start);
        let end = self.spans.partition_point(|span| span.range.start < window.end());
        if first >= end {
            return Vec::new();
        }
        let (low, high) = (self.spans[first], self.spans[end - 1]);
        let overhang = |span: Span<T>, start, end| {
            let content = if span.is_free() { Content::Free } else { Content::Fixed };
            (start < end).then(|| Span { range: Range::between(start, end), content })
        };
        let replacement = [
            overhang(low, low.range.start, window.start),
            Some(Span { range: window, content: Content::Fixed }),
            overhang(high, window.end(), high.range.end()),
        ];
        self.spans.splice(first..end, replacement.into_iter().flatten()).filter_map(|span| span.mover()).collect()
    }

    /// Each longest run of spans that are all `usable`.
    pub fn runs(&self, usable: impl Fn(&Span<T>) -> bool + Copy) -> impl Iterator<Item = Run> {
        let mut end = 0;
        let joins =
            move |low: &Span<T>, high: &Span<T>| usable(low) && usable(high) && low.range.end() == high.range.start;
        self.spans.chunk_by(joins).filter_map(move |run| {
            end += run.len();
            usable(&run[0])
                .then(|| Run { indices: end - run.len()..end, range: run[0].range.hull(run[run.len() - 1].range) })
        })
    }

    fn holes(&self) -> impl Iterator<Item = Range> {
        self.spans.iter().filter(|span| span.is_free()).map(|span| span.range)
    }

    pub fn best_hole(&self, needs: Footprint) -> Option<Range> {
        let hole = self.holes().filter(|hole| hole.lowest(needs).is_some()).min_by_key(|hole| hole.size)?;
        if needs.size < SMALL { hole.highest(needs) } else { hole.lowest(needs) }
    }

    /// Up to `count` windows that start or end with a span, cheapest first.
    pub fn cheapest_windows(&self, wanted: Wanted, count: usize) -> Vec<Range> {
        let Wanted { footprint, own, must_overlap_own, cascades } = wanted;
        let factor = if cascades == Cascades::Allowed { CASCADE_COST_FACTOR } else { FORBIDDEN_COST_FACTOR };
        let largest_hole = self.holes().map(|hole| hole.size).max().unwrap_or(Bytes::ZERO);
        let cost_of = |span: &Span<T>| {
            let size = |mover: Mover<T>| mover.needs.size;
            let bytes = |size: Bytes| size.0 * if size > largest_hole { factor } else { 1 };
            span.mover().map_or(0, |mover| COST_PER_MOVE + bytes(size(mover)))
        };
        let mut cheapest = Cheapest { count, found: Vec::new() };
        let runs = self.runs(|span| own == Some(span.range) || span.yields_to(footprint));
        for run in runs.filter(|run| run.range.size >= footprint.size) {
            let spans = &self.spans[run.indices];
            let from_start = |span: &Span<T>| Range::between(span.range.start, run.range.end()).lowest(footprint);
            let to_end = |span: &Span<T>| Range::between(run.range.start, span.range.end()).highest(footprint);
            for place in [&from_start as &dyn Fn(&Span<T>) -> Option<Range>, &to_end] {
                // The windows rise, so the spans that they touch, and what those cost, slide along.
                let (mut first, mut end, mut cost) = (0, 0, 0);
                for window in spans.iter().filter_map(place) {
                    while let Some(span) = spans.get(end).filter(|span| span.range.start < window.end()) {
                        cost += cost_of(span);
                        end += 1;
                    }
                    while spans[first].range.end() <= window.start {
                        cost -= cost_of(&spans[first]);
                        first += 1;
                    }
                    // Resizing in place copies the kept mips once more than a reallocation does.
                    match own.filter(|own| own.overlaps(window)) {
                        Some(own) => cheapest.offer(cost + own.size.0, window),
                        None if must_overlap_own => {}
                        None => cheapest.offer(cost, window),
                    }
                }
            }
        }
        cheapest.found.into_iter().map(|(_, window)| window).collect()
    }
}

/// The `count` cheapest windows so far, in order.
struct Cheapest {
    count: usize,
    found: Vec<(u64, Range)>,
}

impl Cheapest {
    fn offer(&mut self, cost: u64, window: Range) {
        let has_place = self.found.get(self.count - 1).is_none_or(|dearest| cost < dearest.0);
        if has_place && self.found.iter().all(|known| known.1 != window) {
            self.found.insert(self.found.partition_point(|known| known.0 <= cost), (cost, window));
            self.found.truncate(self.count);
        }
    }
}
