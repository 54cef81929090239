//! Holds the changes that are under way against a new plan.

use super::estimates::Estimates;
use crate::TextureId;
use crate::plan::tuning::CANCEL_DELAY;
use crate::plan::{Rank, Request, Seconds, Urgency};
use crate::stream::engine::change::{Order, Purpose, Underway};
use crate::stream::engine::pass::Pass;
use crate::stream::engine::room::Room;

/// Cancels those that are no longer wanted. Gives the loads that go on at another rank.
pub(super) fn review(
    requests: &[Request],
    now: Seconds,
    room: &Room,
    estimates: &Estimates,
    pass: &mut Pass<'_>,
) -> Vec<(TextureId, Rank)> {
    let entries = pass.entries;
    let is_unwanted = |order: &Order| {
        let entry = &entries[order.texture.slot()];
        let (decision, allowed) = (&entry.decision, room.victims.allowed(entry));
        match order.purpose {
            _ if order.is_for_panic => false,
            Purpose::Load if entry.loaded.is_none() => false,
            Purpose::Load if order.level < decision.kept => true,
            Purpose::Load => order.level < decision.required && now - entry.shown_at(order.level) > CANCEL_DELAY,
            Purpose::Shrink => order.level > allowed,
            Purpose::Move => order.level > allowed.max(decision.soon) && Some(order.level) > entry.loaded,
            Purpose::Recovery => false,
        }
    };
    let is_optional_load = |order: Order| order.purpose == Purpose::Load && !order.rank.urgency.must_succeed();
    let most_pressing = |order: Order| {
        let first = requests.partition_point(|request| request.texture.index() < order.texture.index());
        requests.get(first).filter(|request| request.texture == order.texture)
    };
    // Its hidden mips keep its visible ones waiting for much longer than those take by themselves.
    let holds_up_the_screen = |&Underway { order, unread, .. }: &Underway| {
        let is_hidden = order.level < entries[order.texture.slot()].decision.soon;
        let request = most_pressing(order).filter(|it| it.rank.urgency == Urgency::Visible);
        let is_slow = |request: &Request| estimates.time_to_show(unread) > 3.0 * estimates.time_to_show(request.bytes);
        is_optional_load(order) && !order.passes_through && is_hidden && request.is_some_and(is_slow)
    };
    pass.cancel(|change| is_unwanted(&change.order) || holds_up_the_screen(change));
    pass.abandon(|defrag| defrag.orders().any(|order| is_unwanted(&order)));

    let mut ranks = Vec::new();
    for Underway { order, .. } in pass.underway.iter_mut().filter(|change| is_optional_load(change.order)) {
        let rank = most_pressing(*order).map_or(Rank::of(Urgency::Hidden), |request| request.rank);
        if std::mem::replace(&mut order.rank, rank) != rank {
            ranks.push((order.texture, rank));
        }
    }
    ranks
}
