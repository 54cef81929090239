//! What the parts' tests need around the part that they test.

use std::sync::Arc;

use super::change::{Home, Image, Order, Placement, Purpose};
use super::residency::{Owner, Residency};
use super::textures::Textures;
use crate::gpu::{ImageId, Queueing};
use crate::handle::Keys;
use crate::plan::{Rank, Urgency};
use crate::stream::backend::Backend;
use crate::stream::simulated::SimulatedBackend;
use crate::*;

pub(super) struct Fixture {
    pub settings: Settings,
    pub backend: SimulatedBackend,
    pub textures: Textures,
    pub residency: Residency,
    keys: Keys,
}

/// Of a 1024² texture, by its finest level. Its floor is level 4.
pub(super) fn size(level: u8) -> Bytes {
    Bytes::kib([1408, 384, 128, 24, 8][usize::from(level)])
}

pub(super) fn order(texture: TextureId, level: u8, purpose: Purpose) -> Order {
    Order::new(texture, Mip(level), purpose, Rank::of(Urgency::Visible))
}

impl Fixture {
    /// A pool with this `room` beside its `temporary` region, and no margin.
    pub fn new(room: Bytes, temporary: Bytes) -> Self {
        let (temporary_pool, safety_margin) = (Some(temporary), Some(Bytes::ZERO));
        let settings = Settings { temporary_pool, safety_margin, ..Settings::with_pool(room + temporary) };
        let backend = SimulatedBackend::new(&settings, Hardware::default(), Queueing::Own).unwrap();
        let residency = Residency::new(&backend.capabilities(), temporary).unwrap();
        Self { settings, backend, textures: Textures::default(), residency, keys: Keys::default() }
    }

    /// A texture whose header is in.
    pub fn opened(&mut self) -> TextureId {
        self.open(Source::imagined("wall", Shape::new_2d(vk::Format::BC7_UNORM_BLOCK, 1024, 1024)))
    }

    pub fn open(&mut self, source: Source) -> TextureId {
        let id = TextureId(self.keys.insert());
        let (header, version) = source.header().unwrap();
        self.textures.add(id, source, 0);
        self.textures.opened(id, Arc::new(self.backend.spec(header).unwrap()), version);
        self.textures.set_floor(id, Mip(4), true);
        id
    }

    pub fn place(&mut self, order: Order) -> Placement {
        self.residency.place(&order, self.textures.get(order.texture).unwrap()).unwrap()
    }

    pub fn resident(&mut self, level: u8) -> TextureId {
        let id = self.opened();
        let slot = self.place(order(id, level, Purpose::Load)).slot;
        self.residency.set_owner(slot, Owner::Texture(id.index()));
        self.textures.show(id, Image { id: ImageId(u32::MAX), top: Mip(level), home: Home::Main(slot) });
        id
    }
}
