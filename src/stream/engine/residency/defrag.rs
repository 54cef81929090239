//! The windows that are being cleared, and the pace of the moves that clear them.

use crate::handle::Key;
use crate::pool::Range;
use crate::stream::engine::change::{Order, Purpose};
use crate::{Bytes, TextureId};

/// What a window is cleared for.
#[derive(Clone, Copy, Debug)]
pub(in crate::stream::engine) enum Client {
    Change(Order),
    /// A texture that has to move out of the window itself. It asks again once the window is free.
    Later(TextureId),
    Reservation(Key),
}

/// A claimed window, and the moves out of it that have yet to start.
#[derive(Debug)]
pub(in crate::stream::engine) struct Defrag {
    pub client: Client,
    pub window: Range,
    pub moves: Vec<Order>,
    pub is_for_panic: bool,
}

impl Defrag {
    pub fn client_order(&self) -> Option<Order> {
        if let Client::Change(order) = self.client { Some(order) } else { None }
    }

    /// The changes that it has yet to start.
    pub fn orders(&self) -> impl Iterator<Item = Order> {
        self.moves.iter().copied().chain(self.client_order())
    }

    pub fn claims(&self) -> impl Iterator<Item = Range> {
        self.moves.iter().filter_map(|order| order.window).chain([self.window])
    }

    pub fn is_for(&self, id: TextureId) -> bool {
        matches!(self.client, Client::Change(Order { texture, .. }) | Client::Later(texture) if texture == id)
    }

    pub fn is_for_reservation(&self, key: Key) -> bool {
        matches!(self.client, Client::Reservation(own) if own == key)
    }

    /// A panic is better off without it: it frees nothing, and is not the only way to a first image.
    pub fn is_optional(&self) -> bool {
        let can_wait = |order: Order| order.purpose != Purpose::Shrink && !order.rank.urgency.must_succeed();
        !self.is_for_panic && self.client_order().is_none_or(can_wait)
    }
}

/// What may still be moved in this frame.
#[derive(Default)]
pub(in crate::stream::engine) struct Allowance {
    per_frame: i64,
    /// One large image can take it below zero, for later frames to pay off.
    left: i64,
}

impl Allowance {
    pub fn begin_frame(&mut self, per_frame: Bytes) {
        self.per_frame = per_frame.min(Bytes::LIMIT).0 as i64;
        self.left = (self.left + self.per_frame).min(self.per_frame);
    }

    pub fn covers(&self, size: Bytes) -> bool {
        size.0 as i64 <= self.left || self.left >= self.per_frame
    }

    pub fn spend(&mut self, size: Bytes) {
        self.left -= size.0 as i64;
    }
}
