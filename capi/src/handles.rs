//! Handles as C holds them: numbers that are looked up, and never followed.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering};

use mipstream::TextureId;
use slotmap::{DefaultKey, Key, KeyData, SlotMap};

use crate::result::{Failure, Outcome};

pub trait Handle: Copy {
    const NAME: &str;
    fn from_bits(bits: u64) -> Self;
    fn bits(self) -> u64;
}

macro_rules! handles {
    ($($type:ident = $name:literal,)*) => {$(
        #[repr(transparent)]
        #[derive(Clone, Copy, Default, PartialEq)]
        pub struct $type(u64);

        impl Handle for $type {
            const NAME: &str = $name;
            fn from_bits(bits: u64) -> Self {
                Self(bits)
            }
            fn bits(self) -> u64 {
                self.0
            }
        }
    )*};
}

handles! {
    MipstreamStreamer = "streamer",
    MipstreamTexture = "texture",
    MipstreamUse = "use",
    MipstreamMaterial = "material",
    MipstreamPack = "pack",
    MipstreamJob = "job",
    MipstreamRead = "read",
    MipstreamLevel = "level",
    MipstreamTicket = "ticket",
    MipstreamReservation = "reservation",
    MipstreamShaderTable = "shader table",
}

/// Scrambles a key's generation, so that a handle of another streamer or kind is stale.
///
/// A key's high half is its generation, which is odd. That bit is left alone, so no handle is null.
#[derive(Clone, Copy)]
pub struct Salt(u64);

impl Default for Salt {
    fn default() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(1);
        // Multiples of the golden ratio lie far apart.
        Self(u64::from(COUNT.fetch_add(1, Ordering::Relaxed).wrapping_mul(0x4F1B_BCDD)) << 33)
    }
}

impl Salt {
    fn remove<H: Handle>(self, handle: H) -> Outcome<u64> {
        match handle.bits() {
            0 => Err(Failure::null(&format!("the {} handle", H::NAME))),
            bits if bits >> 32 & 1 == 0 => Err(Failure::stale(H::NAME)),
            bits => Ok(bits ^ self.0),
        }
    }

    pub fn handle(self, texture: TextureId) -> MipstreamTexture {
        MipstreamTexture(texture.to_bits() ^ self.0)
    }

    pub fn id(self, texture: MipstreamTexture) -> Outcome<TextureId> {
        TextureId::from_bits(self.remove(texture)?).ok_or_else(|| Failure::stale(MipstreamTexture::NAME))
    }
}

/// The objects that handles of one kind name.
pub struct Objects<H, T> {
    slots: SlotMap<DefaultKey, T>,
    salt: Salt,
    kind: PhantomData<H>,
}

impl<H, T> Default for Objects<H, T> {
    fn default() -> Self {
        Self { slots: SlotMap::new(), salt: Salt::default(), kind: PhantomData }
    }
}

impl<H: Handle, T> Objects<H, T> {
    fn key(&self, handle: H) -> Outcome<DefaultKey> {
        Ok(KeyData::from_ffi(self.salt.remove(handle)?).into())
    }

    pub fn insert(&mut self, object: T) -> H {
        H::from_bits(self.slots.insert(object).data().as_ffi() ^ self.salt.0)
    }

    pub fn get(&self, handle: H) -> Outcome<&T> {
        self.slots.get(self.key(handle)?).ok_or_else(|| Failure::stale(H::NAME))
    }

    pub fn get_mut(&mut self, handle: H) -> Outcome<&mut T> {
        self.slots.get_mut(self.key(handle)?).ok_or_else(|| Failure::stale(H::NAME))
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Takes out those that are `wanted`.
    pub fn extract(&mut self, wanted: impl Fn(&T) -> bool) -> Vec<T> {
        let keys = Vec::from_iter(self.slots.iter().filter(|slot| wanted(slot.1)).map(|slot| slot.0));
        keys.into_iter().filter_map(|key| self.slots.remove(key)).collect()
    }

    pub fn remove(&mut self, handle: H) -> Outcome<T> {
        self.slots.remove(self.key(handle)?).ok_or_else(|| Failure::stale(H::NAME))
    }
}
