//! Moves textures out of the blocks that an elastic pool is giving back.

use std::cmp::Reverse;

use super::evictor::Evictor;
use super::situation::Situation;
use super::windows::Search;
use crate::plan::{Rank, Urgency};
use crate::pool::{Cascades, Range};
use crate::stream::engine::change::{Order, Purpose};
use crate::stream::engine::residency::{Client, Owner, Refusal};
use crate::stream::engine::textures::Texture;
use crate::{Bytes, Mip, TextureId};

const SEARCHES_PER_PASS: u32 = 8;
/// After this many frames, a texture that has found no place leaves with fewer mips.
const PATIENCE: u64 = 40;

/// What one pass has left undone.
#[derive(Default)]
pub(super) struct Remainder {
    /// What the textures that have no place need, at the least.
    pub homeless: Bytes,
    /// The regions that waiting will not empty.
    pub stuck: Vec<Range>,
}

#[derive(Default)]
pub(super) struct Evacuation {
    /// The frame in which it began.
    since: Option<u64>,
}

impl Evacuation {
    pub fn run(&mut self, evictor: &mut Evictor, situation: &mut Situation<'_>) -> Remainder {
        let (mut remainder, mut searches) = (Remainder::default(), 0..SEARCHES_PER_PASS);
        self.since = (!situation.residency.closing().is_empty()).then(|| self.since.unwrap_or(situation.frame));
        let Some(since) = self.since else { return remainder };
        let is_at_rest = !situation.is_in_motion() && situation.residency.retirement.is_empty();
        let mut homeless = Vec::new();
        for (region, id, level) in leavers(evictor, situation) {
            let Some(texture) = situation.textures.get(id).filter(|texture| texture.is_ready()) else { continue };
            if !texture.may_get_an_image() {
                remainder.stuck.extend(texture.has_given_up().then_some(region));
                continue;
            }
            let (needs, order) = (texture.footprint(level), move_order(id, level));
            let is_allowed = situation.is_blocking || situation.residency.allowance.covers(needs.size);
            if !is_allowed || !situation.admits_change(Urgency::Eviction) {
                break;
            }
            if situation.start(order).is_ok() {
                situation.residency.allowance.spend(if situation.is_blocking { Bytes::ZERO } else { needs.size });
                continue;
            }
            let search =
                |_| Search::new(situation, evictor, false).window(Client::Change(order), needs, Cascades::Allowed);
            match searches.next().and_then(search) {
                Some(clearing) => situation.open(clearing),
                None => {
                    remainder.homeless += needs.size;
                    homeless.push((region, id, level));
                }
            }
        }
        let has_no_hope = is_at_rest && !situation.is_in_motion() && evictor.total_spare(situation) == Bytes::ZERO;
        if has_no_hope || situation.frame - since > PATIENCE {
            for (region, id, level) in homeless {
                let Err(least) = leave_mips_behind(id, level, situation) else { continue };
                if has_no_hope && !evictor.force_out(least, situation) && !situation.is_in_motion() {
                    remainder.stuck.push(region);
                }
            }
        }
        remainder
    }
}

fn move_order(id: TextureId, level: Mip) -> Order {
    Order::new(id, level, Purpose::Move, Rank::of(Urgency::Eviction))
}

/// Largest first, each with the level that it moves at: without the mips that it only caches.
fn leavers(evictor: &Evictor, situation: &Situation<'_>) -> Vec<(Range, TextureId, Mip)> {
    let mut leavers = Vec::new();
    for &region in situation.residency.closing() {
        for (_, owner) in situation.residency.pool().ranges_in(region) {
            let Some(Owner::Texture(index)) = owner else { continue };
            let texture = situation.textures.at(index).filter(|texture| texture.is_ready());
            let Some((texture, loaded)) = texture.zip(texture.and_then(Texture::loaded)) else { continue };
            let level = loaded.max(evictor.wanted(situation.entry(texture.id)));
            leavers.push((Reverse(texture.footprint(level).size), (region, texture.id, level)));
        }
    }
    leavers.sort_by_key(|leaver| leaver.0);
    leavers.into_iter().map(|leaver| leaver.1).collect()
}

/// Moves it at the finest level that has a place. If none has, it gives what its floor needs.
fn leave_mips_behind(id: TextureId, level: Mip, situation: &mut Situation<'_>) -> Result<(), Bytes> {
    let floor = situation.entry(id).decision.floor.max(level);
    // No plan may cancel it for dropping wanted mips.
    let mut orders = level.until(floor.coarser()).map(|level| Order { is_for_panic: true, ..move_order(id, level) });
    match orders.any(|order| situation.start(order) != Err(Refusal::NoRoom)) {
        true => Ok(()),
        false => Err(situation.textures.get(id).map_or(Bytes::ZERO, |texture| texture.footprint(floor).size)),
    }
}
