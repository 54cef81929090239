//! Decides which blocks an elastic pool takes, and which it gives back.
//!
//! Blocks grow with the pool, so there are few of them, and a budget that falls far still finds small ones to keep.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use crate::Bytes;
use crate::pool::{Address, Footprint, Range};
use crate::stream::engine::pass::{Action, Pass};
use crate::stream::engine::residency::{BlockUse, Owner};

const GRAIN: Bytes = Bytes::kib(64);
const SMALLEST_BLOCK: Bytes = Bytes::mib(1);
/// A block is a quarter of what the pool holds already, within these.
const USUAL_BLOCKS: [Bytes; 2] = [Bytes::mib(16), Bytes::mib(256)];
/// A driver that refuses this much is not asked for less, which leaves the renderer its last few megabytes.
const SMALLEST_RETRY: Bytes = Bytes::mib(4);
/// How long a refusal holds, and how long a block may stay empty.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long a block that could not be emptied is left alone.
const REPRIEVE: Duration = Duration::from_secs(60);

/// A block that is to be taken as soon as the budget has room for it.
#[derive(Clone, Copy)]
struct Wish {
    least: Bytes,
    /// It is for what must succeed, so only the pool's size limits it.
    outranks_budget: bool,
}

/// What each part of the pool may take.
struct Shares {
    main: Bytes,
    temporary: Bytes,
}

pub(in crate::stream::engine) struct Elastic {
    largest_block: Bytes,
    /// What the whole pool may take.
    budget: Bytes,
    now: Duration,
    wish: Option<Wish>,
    /// Halves with each refusal.
    largest_try: Bytes,
    /// Until a probe succeeds, the budget is what the pool holds. This is when the next is made.
    refused_until: Option<Duration>,
    vacant_since: BTreeMap<Address, Duration>,
    kept_until: BTreeMap<Address, Duration>,
    /// A smaller block has been taken in place of this one, which is the next to close.
    replaced: Option<Range>,
}

fn block_size(needs: Footprint) -> Bytes {
    // The block itself is aligned to no more than the grain.
    Bytes((needs.size + needs.alignment.saturating_sub(GRAIN)).0.next_multiple_of(GRAIN.0))
}

fn whole_grains(size: Bytes) -> Bytes {
    Bytes(size.0 / GRAIN.0 * GRAIN.0)
}

fn temporary_size(pass: &Pass<'_>) -> Bytes {
    pass.residency.temporary.pool().capacity()
}

fn main_size(pass: &Pass<'_>) -> Bytes {
    pass.residency.allocated() - temporary_size(pass)
}

fn open_regions(pass: &Pass<'_>) -> Vec<Range> {
    pass.residency.pool().regions().filter(|region| !pass.residency.closing().contains(region)).collect()
}

/// What no eviction can free.
fn floors(pass: &Pass<'_>) -> Bytes {
    let granted = pass.residency.pool().ranges().filter(|range| range.1.is_some_and(Owner::is_pinned));
    pass.residency.floors + granted.map(|range| range.0.size).sum()
}

fn total(regions: &[Range]) -> Bytes {
    regions.iter().map(|region| region.size).sum()
}

impl Elastic {
    pub fn new(largest_block: Bytes) -> Self {
        Self {
            largest_block,
            budget: Bytes::ZERO,
            now: Duration::ZERO,
            wish: None,
            largest_try: largest_block,
            refused_until: None,
            vacant_since: BTreeMap::new(),
            kept_until: BTreeMap::new(),
            replaced: None,
        }
    }

    fn temporary_for(&self, whole: Bytes, pass: &Pass<'_>) -> Bytes {
        whole_grains(Bytes(whole.0 / 16).max(SMALLEST_BLOCK).min(pass.settings.temporary()).min(self.largest_block))
    }

    fn shares(&self, whole: Bytes, pass: &Pass<'_>) -> Shares {
        let (usual, now) = (self.temporary_for(whole, pass), temporary_size(pass));
        let temporary = if now.0 * 2 > usual.0 * 3 { usual } else { usual.max(now) };
        Shares { main: whole.saturating_sub(temporary), temporary }
    }

    /// How large a block may be taken now.
    fn room(&self, outranks_budget: bool, pass: &Pass<'_>) -> Bytes {
        let whole = if outranks_budget { pass.settings.pool_size } else { self.budget };
        let within_share = self.shares(whole, pass).main.saturating_sub(main_size(pass));
        whole_grains(within_share.min(whole.saturating_sub(pass.residency.allocated())))
    }

    /// What images may count on: the blocks that stay, and those that may still be taken.
    pub fn capacity(&self, pass: &Pass<'_>) -> Bytes {
        let is_growing = self.refused_until.is_none() && pass.residency.closing().is_empty();
        let wished = self.wish.filter(|wish| wish.outranks_budget).map_or(Bytes::ZERO, |wish| wish.least);
        let room = if is_growing { self.room(false, pass) } else { wished };
        (total(&open_regions(pass)) + room).min(self.shares(self.budget, pass).main)
    }

    /// True if a block is on its way, after which `needs` should ask again.
    pub fn ask(&mut self, needs: Footprint, outranks_budget: bool, pass: &mut Pass<'_>) -> bool {
        let least = block_size(needs);
        let has_room = least <= self.room(outranks_budget, pass).min(self.largest_block);
        if self.wish.is_none() && self.refused_until.is_none() && has_room {
            self.wish = Some(Wish { least, outranks_budget });
            pass.wants_another_step = true;
        }
        self.wish.is_some()
    }

    /// For what no block has a place for: gives smaller blocks back, to take a larger one. True if it does.
    pub fn exchange(&mut self, needs: Footprint, outranks_budget: bool, pass: &mut Pass<'_>) -> bool {
        let least = block_size(needs);
        if self.refused_until.is_some() || least > self.largest_block || !pass.residency.closing().is_empty() {
            return false;
        }
        let whole = if outranks_budget { pass.settings.pool_size } else { self.budget };
        let excess = (main_size(pass) + least).saturating_sub(self.shares(whole, pass).main);
        let chosen = self.choose(excess, |region| region.size < least, pass);
        if total(&chosen) < excess || chosen.is_empty() {
            return false;
        }
        self.wish = Some(Wish { least, outranks_budget });
        close(&chosen, pass);
        true
    }

    /// Gives back the blocks that are unused, closes those that the budget has no room for, and takes the next.
    pub fn resize(&mut self, budget: Bytes, now: Duration, pass: &mut Pass<'_>) {
        self.budget = budget;
        self.now = now;
        self.kept_until.retain(|_, until| *until > now);
        self.free_unused(pass);
        // No block can come while one is closing, so a source that hangs would hold up all others.
        for region in Vec::from_iter(pass.residency.closing().iter().copied().filter(|&it| is_held_up(it, pass))) {
            reopen(region, pass);
        }
        let excess = main_size(pass).saturating_sub(self.shares(budget, pass).main);
        // Closing ends all defrags, and a panic would only ask for the same block again.
        let is_in_panic = pass.residency.is_clearing_for_panic();
        let (must_shrink, replaced) = (excess > Bytes::ZERO && !is_in_panic, self.replaced.take());
        if must_shrink && pass.residency.closing().is_empty() {
            close(&self.choose(excess, |region| replaced.is_none_or(|it| it == region), pass), pass);
        }
        if self.resize_temporary(pass) || !pass.residency.closing().is_empty() {
            return;
        }
        if must_shrink && self.wish.is_none() && self.refused_until.is_none() {
            self.replace_with_smaller(pass);
        } else {
            self.grow(pass);
        }
    }

    fn free_unused(&mut self, pass: &mut Pass<'_>) {
        let (residency, known) = (&mut *pass.residency, std::mem::take(&mut self.vacant_since));
        let margin = pass.settings.safety_margin.unwrap_or_default();
        for region in residency.pool().regions().filter(|&it| residency.pool().is_vacant(it)).collect::<Vec<_>>() {
            let since = known.get(&region.start).copied().unwrap_or(self.now);
            let is_spare = residency.pool().capacity() - residency.pool().used() >= region.size + margin;
            let is_due = residency.closing().contains(&region) || is_spare && self.now - since >= PATIENCE;
            let is_promised = residency.defrags().iter().flat_map(|it| it.claims()).any(|it| it.overlaps(region));
            if is_due && !is_promised && residency.remove_block_if_unused(region) {
                pass.actions.push(Action::FreeBlock(region.start.block()));
            } else {
                self.vacant_since.insert(region.start, since);
            }
        }
    }

    /// How large a block has to join the others that are `staying`, for `region` to be emptied into them. `None` if it
    /// cannot be emptied at all.
    fn lack(&self, region: Range, staying: &[Range], floors: Bytes, pass: &Pass<'_>) -> Option<Bytes> {
        if pass.residency.pool().is_vacant(region) {
            return Some(Bytes::ZERO);
        } else if self.kept_until.contains_key(&region.start) || is_held_up(region, pass) {
            return None;
        }
        let others = staying.iter().filter(|other| **other != region).map(|other| other.size);
        let largest_other = others.clone().max().unwrap_or_default();
        let for_floors = Bytes(floors.0 + floors.0 / 4).saturating_sub(others.sum());
        let for_owner = |owner| match owner {
            Owner::Texture(index) => {
                let floor = pass.textures.at(index).map(|it| it.footprint(pass.entry(it.id).decision.floor));
                Some(floor.filter(|floor| floor.size > largest_other).map_or(Bytes::ZERO, block_size))
            }
            _ => (!owner.is_pinned()).then_some(Bytes::ZERO),
        };
        let mut owners = pass.residency.pool().ranges_in(region).filter_map(|range| range.1);
        owners.try_fold(for_floors, |lack, owner| Some(lack.max(for_owner(owner)?)))
    }

    /// For a pool that is over its budget, and whose images have no other block to go to.
    ///
    /// The pool holds both blocks for some frames, so the new one is small. It grows again afterwards.
    fn replace_with_smaller(&mut self, pass: &mut Pass<'_>) {
        let (open, floors, share) = (open_regions(pass), floors(pass), self.shares(self.budget, pass).main);
        let most = whole_grains(pass.settings.pool_size.saturating_sub(pass.residency.allocated()));
        let replacement = |&region: &Range| {
            let lack = self.lack(region, &open, floors, pass).filter(|&lack| lack > Bytes::ZERO)?;
            let least = Bytes(lack.0.next_multiple_of(GRAIN.0)).max(SMALLEST_BLOCK);
            let room = whole_grains(share.saturating_sub(total(&open) - region.size));
            let size = room.min(USUAL_BLOCKS[0]).min(most).max(least);
            // Where the floors alone are over the budget, a small gain is not worth moving them all.
            let is_worthwhile = size <= room || size.0 * 2 <= region.size.0;
            (is_worthwhile && size <= most).then_some((region, size))
        };
        let best = open.iter().filter_map(replacement).max_by_key(|&(region, size)| region.size - size);
        self.replaced = best.map(|(region, _)| region);
        pass.actions.extend(best.map(|(_, size)| Action::TakeBlock(size, BlockUse::Main)));
    }

    /// The blocks to close so that `excess` is freed, or as much of it as can be, losing as little more as possible.
    fn choose(&self, excess: Bytes, may_go: impl Fn(Range) -> bool, pass: &Pass<'_>) -> Vec<Range> {
        let (residency, mut staying, mut chosen) = (&pass.residency, open_regions(pass), Vec::new());
        let floors = floors(pass);
        while total(&chosen) < excess {
            let can_be_emptied = |&region: &Range| self.lack(region, &staying, floors, pass) == Some(Bytes::ZERO);
            let left = excess - total(&chosen);
            let drawbacks = |region: &Range| {
                let overshoot = (region.size >= left).then_some(Reverse(region.size));
                (!residency.pool().is_vacant(*region), Reverse(overshoot), Reverse(region.size))
            };
            let candidates = staying.iter().copied().filter(|&region| may_go(region)).filter(can_be_emptied);
            let Some(region) = candidates.min_by_key(drawbacks) else { break };
            staying.retain(|other| *other != region);
            chosen.push(region);
        }
        chosen
    }

    /// It follows the pool in steps of about two. True if it has asked for a block.
    fn resize_temporary(&mut self, pass: &mut Pass<'_>) -> bool {
        let (size, share) = (temporary_size(pass), self.shares(self.budget, pass).temporary);
        let fitting = self.temporary_for(Bytes(main_size(pass).0 * 2), pass).min(share);
        // It does not wait for room: its share is set aside, and blocks cannot be emptied without it.
        let may_take = self.refused_until.is_none() && main_size(pass) > Bytes::ZERO && !pass.residency.lends_images();
        let is_unfit = size > share || may_take && size.0 * 2 <= fitting.0;
        let residency = &mut *pass.residency;
        if let Some(region) = residency.temporary.region() {
            residency.temporary.is_closing = is_unfit;
            if !is_unfit || !residency.remove_block_if_unused(region) {
                return false;
            }
            pass.actions.push(Action::FreeBlock(region.start.block()));
        }
        pass.actions.extend(may_take.then_some(Action::TakeBlock(fitting, BlockUse::Temporary)));
        may_take
    }

    fn grow(&mut self, pass: &mut Pass<'_>) {
        let pool = pass.residency.pool();
        let lacks_margin = pool.capacity() - pool.used() < pass.settings.safety_margin.unwrap_or_default();
        let wants_one = self.refused_until.map_or(lacks_margin, |until| self.now >= until);
        let unasked = wants_one.then_some(Wish { least: SMALLEST_BLOCK, outranks_budget: false });
        let Some(Wish { least, outranks_budget }) = self.wish.or(unasked) else { return };
        let room = self.room(outranks_budget, pass);
        if room < least {
            self.wish = None;
            self.refused_until = None;
            return;
        }
        let smallest = if outranks_budget { SMALLEST_BLOCK } else { USUAL_BLOCKS[0] };
        let usual = Bytes(main_size(pass).0 / 4).clamp(smallest, USUAL_BLOCKS[1]);
        // Others like it are likely to follow, and then leave nothing over.
        let size = Bytes(usual.0.next_multiple_of(least.0)).min(room).min(self.largest_try).max(least);
        pass.actions.push(Action::TakeBlock(size, BlockUse::Main));
    }

    /// What came of an [`Action::TakeBlock`].
    pub fn hear(&mut self, size: Bytes, purpose: BlockUse, is_granted: bool) {
        let half = whole_grains(Bytes(size.0 / 2));
        match (purpose, self.wish) {
            (BlockUse::Temporary, _) if is_granted => {}
            (BlockUse::Main, _) if is_granted => {
                self.wish = None;
                self.refused_until = None;
            }
            (BlockUse::Main, Some(wish)) if half >= wish.least.max(SMALLEST_RETRY) => self.largest_try = half,
            _ => {
                self.wish = None;
                self.largest_try = self.largest_block;
                self.refused_until = Some(self.now + PATIENCE);
            }
        }
    }

    /// Gives up on emptying it.
    pub fn keep(&mut self, region: Range, pass: &mut Pass<'_>) {
        self.kept_until.insert(region.start, self.now + REPRIEVE);
        reopen(region, pass);
    }
}

/// It has the old image or the new one of a change whose source may never answer.
fn is_held_up(region: Range, pass: &Pass<'_>) -> bool {
    pass.underway.iter().filter(|change| change.is_slow).any(|change| {
        let old = Some(Owner::Texture(change.order.texture.index()));
        change.range.overlaps(region) || pass.residency.pool().ranges_in(region).any(|(_, owner)| owner == old)
    })
}

fn reopen(region: Range, pass: &mut Pass<'_>) {
    pass.residency.reopen(region);
    pass.actions.push(Action::Replan);
}

fn close(regions: &[Range], pass: &mut Pass<'_>) {
    if !regions.is_empty() {
        pass.abandon(|_| true);
        pass.cancel_optional_work();
        regions.iter().for_each(|&region| pass.residency.close(region));
        pass.actions.push(Action::Replan);
    }
}
