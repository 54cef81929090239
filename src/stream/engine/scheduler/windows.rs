//! Finds windows to clear, for requests that have no range.

use super::evictor::Evictor;
use super::situation::Situation;
use crate::plan::{Decision, Rank, Urgency};
use crate::pool::{Cascades, Footprint, Occupant, Range, Scope, WindowPlan};
use crate::stream::engine::change::{Home, Order, Purpose};
use crate::stream::engine::residency::{Clearing, Client, Owner};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, Retention};

const MOST_CLEARINGS: usize = 32;
const SEARCHES_PER_STEP: u32 = 4;
/// A pool with more ranges than this is searched near its holes first.
const MANY_RANGES: usize = 4096;
/// While other changes may yet make room, all of such a pool is searched for a load once in this many steps.
const STEPS_BETWEEN_WHOLE_SEARCHES: u32 = 32;

/// Rations the searches for loads, which cost as much as the pool has ranges.
#[derive(Default)]
pub(super) struct Searches {
    left: u32,
    steps_to_whole: u32,
    /// The smallest size for which no window was found, and the residency's epoch then.
    fruitless: Option<(Bytes, u64)>,
}

impl Searches {
    pub fn begin_step(&mut self) {
        self.left = SEARCHES_PER_STEP;
        self.steps_to_whole = self.steps_to_whole.saturating_sub(1);
    }

    /// The most that a search for a load may look at.
    pub fn take_scope(&mut self, situation: &Situation<'_>) -> Scope {
        if self.steps_to_whole > 0 && situation.is_in_motion() {
            return Scope::NearHoles;
        }
        self.steps_to_whole = STEPS_BETWEEN_WHOLE_SEARCHES;
        Scope::Whole
    }

    pub fn forget(&mut self) {
        self.fruitless = None;
    }

    pub fn take(&mut self, needs: Footprint, situation: &mut Situation<'_>) -> bool {
        let residency = &situation.residency;
        let is_fruitless = self.fruitless.is_some_and(|(size, epoch)| epoch == residency.epoch() && needs.size >= size);
        let may_search = !is_fruitless && self.left > 0 && residency.clearings().len() < MOST_CLEARINGS;
        self.left -= u32::from(may_search);
        may_search
    }

    pub fn found_nothing(&mut self, needs: Footprint, epoch: u64) {
        self.fruitless = Some((needs.size, epoch));
    }
}

/// One search of the pool as it stands.
pub(super) struct Search<'a, 'b> {
    situation: &'a Situation<'b>,
    evictor: &'a Evictor,
    is_for_panic: bool,
    sacrifice: Option<Sacrifice>,
    /// In a pool with many ranges.
    widest: Scope,
}

/// The wanted mips that large images leave behind when they move, so that they fit the holes that there are.
#[derive(Clone, Copy)]
pub(super) struct Sacrifice {
    /// Gives the level that is kept.
    pub keeps: fn(&Decision) -> Mip,
    pub larger_than: Bytes,
}

impl<'a, 'b> Search<'a, 'b> {
    pub fn new(situation: &'a Situation<'b>, evictor: &'a Evictor, is_for_panic: bool) -> Self {
        Self { situation, evictor, is_for_panic, sacrifice: None, widest: Scope::Whole }
    }

    pub fn with(self, sacrifice: Option<Sacrifice>, widest: Scope) -> Self {
        Self { sacrifice, widest, ..self }
    }

    /// The texture that `owner` is, if it is free to move, and the level that it would move at: without the mips
    /// that it only caches.
    fn mover(&self, owner: Owner) -> Option<(&Texture, Mip)> {
        let Owner::Texture(index) = owner else { return None };
        let texture = self.situation.textures.at(index).filter(|it| it.is_ready() && it.may_get_an_image())?;
        let entry = self.situation.entry(texture.id);
        let level = texture.loaded()?.max(self.evictor.wanted(entry));
        let is_ordinary = entry.decision.hidden_rank == Retention::Hidden;
        let sacrifice = self.sacrifice.filter(|it| is_ordinary && texture.footprint(level).size > it.larger_than);
        Some((texture, sacrifice.map_or(level, |sacrifice| level.max((sacrifice.keeps)(&entry.decision)))))
    }

    fn occupant(&self, owner: Owner) -> Occupant {
        let goal = |index| self.situation.textures.at(index).and_then(Texture::goal);
        match owner {
            Owner::Leaving => Occupant::Leaving,
            Owner::Texture(index) if goal(index).is_some_and(|goal| goal.frees_its_range) => Occupant::Leaving,
            _ => self
                .mover(owner)
                .map_or(Occupant::Fixed, |(texture, level)| Occupant::Movable(texture.footprint(level))),
        }
    }

    fn move_order(&self, owner: Owner, window: Range) -> Option<Order> {
        let (texture, level) = self.mover(owner)?;
        let order = Order::new(texture.id, level, Purpose::Move, Rank::of(Urgency::Eviction));
        Some(Order { window: Some(window), is_for_panic: self.is_for_panic, ..order })
    }

    fn clearing(&self, client: Client, WindowPlan { window, moves }: WindowPlan<Owner>) -> Clearing {
        // The last to be planned wait for nothing, and the others for them.
        let moves: Vec<_> = moves.into_iter().rev().filter_map(|(owner, to)| self.move_order(owner, to)).collect();
        let client = match client {
            Client::Change(order) if moves.iter().any(|moved| moved.texture == order.texture) => {
                Client::Later(order.texture)
            }
            Client::Change(order) => {
                Client::Change(Order { window: Some(window), is_for_panic: self.is_for_panic, ..order })
            }
            other => other,
        };
        Clearing { client, window, moves, is_for_panic: self.is_for_panic }
    }

    /// A panic may resize in place what the temporary region cannot hold, by reading its finer mips again.
    fn may_reread(&self, texture: &Texture) -> bool {
        let smallest = texture.footprint(Mip(texture.spec().target.shape.levels - 1));
        self.is_for_panic && texture.may_read() && self.situation.residency.temporary.could_hold(smallest)
    }

    /// The cheapest window that `needs` fits, and a place for all that is in it.
    pub fn window(&self, client: Client, needs: Footprint, cascades: Cascades) -> Option<Clearing> {
        let within = |scope| self.window_within(scope, client, needs, cascades);
        if self.situation.residency.pool().range_count() <= MANY_RANGES {
            return within(Scope::Whole);
        }
        within(Scope::NearHoles).or_else(|| (self.widest == Scope::Whole).then(|| within(Scope::Whole))?)
    }

    fn window_within(&self, scope: Scope, client: Client, needs: Footprint, cascades: Cascades) -> Option<Clearing> {
        let (residency, occupant) = (&self.situation.residency, |owner| self.occupant(owner));
        let own = if let Client::Change(order) = client { self.situation.textures.get(order.texture) } else { None };
        let plan = match (client, own.and_then(|texture| Some((texture, texture.image()?)))) {
            (Client::Change(order), Some((texture, image))) => {
                let slot = if let Home::Main(slot) = image.home { Some(slot) } else { None };
                let staying =
                    |owner| if owner == Owner::Texture(texture.id.index()) { Occupant::Fixed } else { occupant(owner) };
                let in_place = || residency.pool().plan_window(needs, slot, cascades, scope, staying);
                let is_closing = |slot| residency.closing().iter().any(|it| it.contains(residency.pool().range(slot)));
                if slot.is_some_and(is_closing) {
                    residency.pool().plan_window(needs, None, cascades, scope, staying)
                } else if residency.temporary.could_hold(texture.footprint(image.top.max(order.level))) {
                    in_place()
                } else {
                    let elsewhere = residency.pool().plan_window(needs, None, cascades, scope, staying);
                    // One that grows can move out of its own way first.
                    let may_move = order.purpose == Purpose::Load;
                    let after_moving =
                        || may_move.then(|| residency.pool().plan_window(needs, None, cascades, scope, occupant))?;
                    elsewhere.or_else(after_moving).or_else(|| self.may_reread(texture).then(in_place)?)
                }
            }
            _ => residency.pool().plan_window(needs, None, cascades, scope, occupant),
        };
        Some(self.clearing(client, plan?))
    }

    /// Slides one large image aside, so that a later search for `needs` can succeed.
    pub fn slide(&self, needs: Footprint) -> Option<Clearing> {
        let residency = &self.situation.residency;
        let cost = |owner| {
            let (texture, level) = self.mover(owner)?;
            if residency.temporary.could_hold(texture.footprint(level)) {
                Some(0)
            } else {
                self.may_reread(texture).then_some(1)
            }
        };
        let (owner, plan) = residency.pool().plan_slide(needs, |owner| self.occupant(owner), cost)?;
        Some(self.clearing(Client::Change(self.move_order(owner, plan.window)?), plan))
    }
}
