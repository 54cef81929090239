//! Finds a window of the pool to empty, and a place for everything that is in it.

use super::victims::Victims;
use crate::plan::tuning::SMALL_FOR_A_WINDOW;
use crate::plan::{Class, Rank, Urgency};
use crate::pool::{Cascades, Footprint, Occupant, Range, Scope, WindowPlan};
use crate::stream::engine::change::{Home, Order, Purpose};
use crate::stream::engine::pass::Pass;
use crate::stream::engine::residency::{Client, Defrag, Owner};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip};

/// One search of the pool as it stands.
#[derive(Clone, Copy)]
pub(super) struct Search<'a, 'b> {
    pub pass: &'a Pass<'b>,
    pub victims: &'a Victims,
    pub client: Client,
    pub needs: Footprint,
    pub is_for_panic: bool,
    /// A large image that moves leaves the mips of the classes below this one behind.
    pub displaces_below: Class,
    /// Nothing may move to a range that is still in use, since that takes a second wait for the frames in flight.
    pub is_prompt: bool,
    pub scope: Scope,
}

impl Search<'_, '_> {
    /// The texture that `owner` is, if it is free to move, and the level that it would move at.
    fn mover(&self, owner: Owner) -> Option<(&Texture, Mip)> {
        let Owner::Texture(index) = owner else { return None };
        let texture = self.pass.textures.at(index).filter(|it| it.is_ready() && it.may_get_an_image())?;
        let entry = self.pass.entry(texture.id);
        let top = texture.loaded()?.max(self.victims.allowed(entry));
        // A client in a hurry cannot wait for holes, even for small images.
        let is_small =
            |&level: &Mip| !self.is_prompt && texture.footprint(level).size.0 * SMALL_FOR_A_WINDOW <= self.needs.size.0;
        let end = if is_small(&top) { top } else { entry.finest_of(self.displaces_below).max(top) };
        Some((texture, top.until(end).find(is_small).unwrap_or(end)))
    }

    fn occupant(&self, owner: Owner) -> Occupant {
        let goal = |index| self.pass.textures.at(index).and_then(Texture::goal);
        // As an image that takes nothing with it, it may lie in the window, and is no hole.
        let nothing = Footprint { size: Bytes::ZERO, alignment: Bytes(1) };
        let leaving = if self.is_prompt { Occupant::Movable(nothing) } else { Occupant::Leaving };
        match owner {
            Owner::Leaving => leaving,
            Owner::Texture(index) if goal(index).is_some_and(|goal| goal.frees_its_range) => leaving,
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

    fn defrag(&self, client: Client, WindowPlan { window, moves }: WindowPlan<Owner>) -> Defrag {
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
        Defrag { client, window, moves, is_for_panic: self.is_for_panic }
    }

    /// The client's order and its texture, if that has an image that it could resize in place.
    fn own(&self) -> Option<(Order, &Texture)> {
        let Client::Change(order) = self.client else { return None };
        let (residency, texture) = (&self.pass.residency, self.pass.textures.get(order.texture)?);
        let Home::Main(slot) = texture.image()?.home else { return None };
        let is_closing = residency.closing().iter().any(|region| region.contains(residency.pool().range(slot)));
        (!is_closing).then_some((order, texture))
    }

    /// Whether the client's old image and its new one have to be in the pool together.
    pub fn needs_both_sizes(&self) -> bool {
        self.own().is_none_or(|(order, texture)| {
            let kept = texture.loaded().unwrap_or_default().max(order.level);
            !self.pass.residency.temporary.could_hold(texture.footprint(kept))
        })
    }

    /// It can be resized in place with fewer mips than it keeps, and read the others again.
    fn can_pass_through(&self, texture: &Texture) -> bool {
        let smallest = texture.footprint(Mip(texture.spec().target.shape.levels - 1));
        texture.may_read() && self.pass.residency.temporary.could_hold(smallest)
    }

    /// With `in_place`, the window may overlap the client's own image.
    fn plan(&self, cascades: Cascades, in_place: bool, may_move_client: bool) -> Option<WindowPlan<Owner>> {
        let home = self.own().filter(|_| in_place).and_then(|(_, texture)| texture.image()).map(|image| image.home);
        let own = if let Some(Home::Main(slot)) = home { Some(slot) } else { None };
        let occupant = |owner| match self.client {
            Client::Change(order) if owner == Owner::Texture(order.texture.index()) && !may_move_client => {
                Occupant::Fixed
            }
            _ => self.occupant(owner),
        };
        self.pass.residency.pool().plan_window(self.needs, own, cascades, self.scope, occupant)
    }

    /// The cheapest window that the client fits.
    pub fn window(&self, cascades: Cascades) -> Option<Defrag> {
        let in_place = !self.needs_both_sizes();
        // One that grows can move out of its own way first.
        let may_move = !in_place && self.own().is_some_and(|(order, _)| order.purpose == Purpose::Load);
        let after_moving = || may_move.then(|| self.plan(cascades, false, true))?;
        Some(self.defrag(self.client, self.plan(cascades, in_place, false).or_else(after_moving)?))
    }

    /// A window over the client's own image, for a texture whose two sizes do not fit together.
    pub fn pass_through(&self) -> Option<Defrag> {
        let (order, _) = self.own().filter(|(_, texture)| self.needs_both_sizes() && self.can_pass_through(texture))?;
        let client = Client::Change(Order { passes_through: true, ..order });
        Some(self.defrag(client, self.plan(Cascades::Allowed, true, false)?))
    }

    /// Slides one large image aside, so that a later search can succeed.
    pub fn slide(&self) -> Option<Defrag> {
        let cost = |owner| {
            let (texture, level) = self.mover(owner)?;
            match self.pass.residency.temporary.could_hold(texture.footprint(level)) {
                true => Some(0),
                false => (self.is_for_panic && self.can_pass_through(texture)).then_some(1),
            }
        };
        let (owner, plan) = self.pass.residency.pool().plan_slide(self.needs, |owner| self.occupant(owner), cost)?;
        let order = Order { passes_through: self.is_for_panic, ..self.move_order(owner, plan.window)? };
        Some(self.defrag(Client::Change(order), plan))
    }
}
