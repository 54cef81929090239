//! Plans defragmentation: the cheapest window for one request, and a place for everything that is in it.
//!
//! An occupant that no hole fits gets a window of its own, in turn. That is a cascade.

use std::cmp::Reverse;

use super::draft::{Content, Draft, Mover, Run, Span, Wanted};
use super::{Footprint, Pool, Range, SMALL, Slot};

const WINDOWS_TRIED: usize = 12;
/// Spans visited before a plan is given up, which bounds the worker's pause in a very large pool.
const WORK_LIMIT: usize = 30_000_000;

const HOLES_SAMPLED: usize = 32;
const NEIGHBOURS_SAMPLED: usize = 24;

/// How much of the pool a search looks at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scope {
    Whole,
    /// The surroundings of the largest holes, where most cheap windows are. Its cost does not grow with the pool.
    NearHoles,
}

/// What may be done with an allocation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Occupant {
    Fixed,
    /// It will be freed without anyone's help.
    Leaving,
    /// It can move, and needs this much where it goes: less than now, if it holds cached mips.
    Movable(Footprint),
}

/// Each step of a cascade waits for the frames in flight, so it costs time as well as bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cascades {
    Allowed,
    Forbidden,
}

/// The moves that empty `window`. Each can run once its destination is free.
#[derive(Debug)]
pub(crate) struct WindowPlan<T> {
    pub window: Range,
    pub moves: Vec<(T, Range)>,
}

/// One allocation that could slide, so that the gaps on its two sides come nearer to being one.
struct Slide<T> {
    /// Whether the joined gap would still be too small, what all the slides that join it cost, and its size.
    drawbacks: (bool, u32, Reverse<crate::Bytes>),
    index: usize,
    owner: T,
    window: Range,
}

impl<T: Copy> Pool<T> {
    /// Plans a window for `footprint`. It may overlap `own`, the range that the requester would resize.
    pub fn plan_window(
        &self,
        footprint: Footprint,
        own: Option<Slot>,
        cascades: Cascades,
        scope: Scope,
        occupant: impl Fn(T) -> Occupant,
    ) -> Option<WindowPlan<T>> {
        let draft = match scope {
            Scope::Whole => self.draft(self.ranges(), occupant),
            Scope::NearHoles => self.draft(self.ranges_near_holes(own, HOLES_SAMPLED, NEIGHBOURS_SAMPLED), occupant),
        };
        let (own, mut work) = (own.map(|slot| self.range(slot)), 0);
        if draft.slack() + own.unwrap_or_default().size < footprint.size {
            return None;
        }
        let mut search = |must_overlap_own| {
            let windows = draft.cheapest_windows(Wanted { footprint, own, must_overlap_own, cascades }, WINDOWS_TRIED);
            windows.into_iter().find_map(|window| empty(draft.clone(), window, cascades, &mut work))
        };
        // Windows over its own range cost more, but need the least free space, so they get tries of their own.
        search(false).or_else(|| own.and_then(|_| search(true)))
    }

    /// The last resort when allocations too large to move out cut the free space into gaps that are each too
    /// small: slides one of them aside, so that two gaps become one. Gives the owner to slide and its new window.
    pub fn plan_slide(
        &self,
        footprint: Footprint,
        occupant: impl Fn(T) -> Occupant,
        slide_cost: impl Fn(T) -> Option<u32>,
    ) -> Option<(T, WindowPlan<T>)> {
        let draft = self.draft(self.ranges(), occupant);
        let gaps: Vec<_> = draft.runs(|span| span.yields_to(footprint)).filter(|gap| gap.range.size >= SMALL).collect();
        let between = |pair: &[Run]| slide_between(&draft.spans, &pair[0], &pair[1], footprint, &slide_cost);
        let mut slides: Vec<_> = gaps.windows(2).filter_map(between).collect();
        slides.sort_by_key(|slide| slide.drawbacks);
        let mut work = 0;
        slides.into_iter().take(WINDOWS_TRIED).find_map(|Slide { index, owner, window, .. }| {
            let mut draft = draft.clone();
            draft.spans[index].content = Content::Fixed;
            Some((owner, empty(draft, window, Cascades::Allowed, &mut work)?))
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

    fn draft(
        &self,
        ranges: impl IntoIterator<Item = (Range, Option<T>)>,
        occupant: impl Fn(T) -> Occupant,
    ) -> Draft<T> {
        let content = |owner| match occupant(owner) {
            Occupant::Leaving => Content::Free,
            Occupant::Fixed => Content::Fixed,
            Occupant::Movable(needs) => Content::Movable(Mover { owner, needs }),
        };
        let mut draft = Draft::new(
            ranges.into_iter().map(|(range, owner)| Span { range, content: owner.map_or(Content::Free, content) }),
        );
        for &claim in &self.claims {
            draft.take(claim);
        }
        draft
    }
}

/// Finds a place for everything that is in `window`.
fn empty<T: Copy>(mut draft: Draft<T>, window: Range, cascades: Cascades, work: &mut usize) -> Option<WindowPlan<T>> {
    let (mut homeless, mut moves) = (draft.take(window), Vec::new());
    // Largest first: the small ones then fill what the large ones leave.
    while let Some(index) = (0..homeless.len()).max_by_key(|&index| homeless[index].needs.size) {
        let Mover { owner, needs } = homeless.swap_remove(index);
        *work += draft.spans.len() + homeless.len();
        if *work > WORK_LIMIT {
            return None;
        }
        let cascade =
            || (cascades == Cascades::Allowed).then(|| draft.cheapest_windows(Wanted::anywhere(needs), 1).pop())?;
        let destination = draft.best_hole(needs).or_else(cascade)?;
        homeless.extend(draft.take(destination));
        moves.push((owner, destination));
    }
    Some(WindowPlan { window, moves })
}

/// The first slide that takes the smaller of two gaps past the allocations between them.
fn slide_between<T: Copy>(
    spans: &[Span<T>],
    below: &Run,
    above: &Run,
    footprint: Footprint,
    slide_cost: impl Fn(T) -> Option<u32>,
) -> Option<Slide<T>> {
    if below.range.start.block() != above.range.start.block() {
        return None;
    }
    let mut obstacles = spans[below.indices.end..above.indices.start].iter().filter(|span| !span.yields_to(footprint));
    let cost = obstacles.try_fold(0, |sum, span| Some(sum + slide_cost(span.mover()?.owner)?))?;
    let slides_down = below.range.size < above.range.size;
    let index = if slides_down { below.indices.end } else { above.indices.start - 1 };
    let (own, Mover { owner, needs }) = (spans.get(index)?.range, spans.get(index)?.mover()?);
    let window = if slides_down { below.range.hull(own).lowest(needs) } else { above.range.hull(own).highest(needs) };
    let joined = below.range.size + above.range.size;
    let drawbacks = (joined < footprint.size, cost, Reverse(joined));
    Some(Slide { drawbacks, index, owner, window: window.filter(|&window| window != own)? })
}
