//! Moves textures out of the blocks that an elastic pool is giving back.

use std::cmp::Reverse;

use crate::plan::{Rank, Urgency};
use crate::pool::Range;
use crate::stream::engine::change::{Order, Purpose};
use crate::stream::engine::pass::Pass;
use crate::stream::engine::residency::{Client, Owner, Refusal};
use crate::stream::engine::room::{Outcome, Remedy, Room};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, TextureId};

/// True if a texture that has to leave has no place, so that no load may take one.
pub(super) fn evacuate(room: &mut Room, pass: &mut Pass<'_>) -> bool {
    let (mut is_any_homeless, mut stuck) = (false, Vec::new());
    for (region, id, level) in leavers(room, pass) {
        let Some(texture) = pass.textures.get(id).filter(|texture| texture.is_ready()) else { continue };
        if !texture.may_get_an_image() {
            stuck.extend(texture.has_given_up().then_some(region));
            continue;
        }
        let (size, order) = (texture.footprint(level).size, move_order(id, level));
        if !pass.is_blocking && !pass.residency.allowance.covers(size) || !pass.admits_change(Urgency::Eviction) {
            break;
        }
        let defrags = pass.residency.defrags().len();
        let outcome = room.find(Client::Change(order), Remedy::Eviction, pass);
        if outcome == Outcome::Found {
            // A window's moves are paid for as they start.
            let is_paid = pass.is_blocking || pass.residency.defrags().len() > defrags;
            pass.residency.allowance.spend(if is_paid { Bytes::ZERO } else { size });
            continue;
        }
        is_any_homeless = true;
        let has_no_hope = outcome == Outcome::NoRoom && pass.residency.retirement.is_empty();
        if (has_no_hope || room.is_overdue(order, pass))
            && let Err(least) = leave_mips_behind(id, level, pass)
            && has_no_hope
        {
            match room.victims.take(Bytes::ZERO..least, None, pass) {
                Some(_) => pass.wants_another_step = true,
                None => stuck.push(region),
            }
        }
    }
    if let Some(elastic) = &mut room.elastic {
        stuck.into_iter().for_each(|region| elastic.keep(region, pass));
    }
    is_any_homeless
}

fn move_order(id: TextureId, level: Mip) -> Order {
    Order::new(id, level, Purpose::Move, Rank::of(Urgency::Eviction))
}

/// Largest first, each with the level that it moves at: without the mips that it only caches.
fn leavers(room: &Room, pass: &Pass<'_>) -> Vec<(Range, TextureId, Mip)> {
    let mut leavers = Vec::new();
    for &region in pass.residency.closing() {
        for (_, owner) in pass.residency.pool().ranges_in(region) {
            let Some(Owner::Texture(index)) = owner else { continue };
            let texture = pass.textures.at(index).filter(|texture| texture.is_ready());
            let Some((texture, loaded)) = texture.zip(texture.and_then(Texture::loaded)) else { continue };
            let entry = pass.entry(texture.id);
            let level = loaded.max(room.victims.allowed(entry)).max(entry.decision.desired());
            leavers.push((Reverse(texture.footprint(level).size), (region, texture.id, level)));
        }
    }
    leavers.sort_by_key(|leaver| leaver.0);
    leavers.into_iter().map(|leaver| leaver.1).collect()
}

/// Moves it at the finest level that has a place. If none has, it gives what its floor needs.
fn leave_mips_behind(id: TextureId, level: Mip, pass: &mut Pass<'_>) -> Result<(), Bytes> {
    let floor = pass.entry(id).decision.floor.max(level);
    // No plan may cancel it for dropping wanted mips.
    let mut orders = level.until(floor.coarser()).map(|level| Order { is_for_panic: true, ..move_order(id, level) });
    match orders.any(|order| pass.start(Client::Change(order)) != Err(Refusal::NoRoom)) {
        true => Ok(()),
        false => Err(pass.textures.get(id).map_or(Bytes::ZERO, |texture| texture.footprint(floor).size)),
    }
}
