//! Generational handles: a stale one is recognized, and never names another object.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    pub index: u32,
    /// Odd while the slot is in use, so the default key names nothing.
    pub generation: u32,
}

impl Key {
    pub fn slot(self) -> usize {
        self.index as usize
    }
}

/// Hands out keys with the smallest possible indices.
#[derive(Default)]
pub(crate) struct Keys {
    generations: Vec<u32>,
    vacant: Vec<u32>,
}

impl Keys {
    pub fn insert(&mut self) -> Key {
        let index = self.vacant.pop().unwrap_or(self.generations.len() as u32);
        *grown(&mut self.generations, index as usize) += 1;
        Key { index, generation: self.generations[index as usize] }
    }

    pub fn contains(&self, key: Key) -> bool {
        self.generations.get(key.slot()) == Some(&key.generation)
    }

    pub fn remove(&mut self, key: Key) {
        let next = key.generation.wrapping_add(1);
        self.generations[key.slot()] = next;
        // A slot whose generations have run out is never used again.
        if next != 0 {
            self.vacant.push(key.index);
        }
    }
}

/// The element at `index`, after growing `items` to hold it.
pub(crate) fn grown<T: Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if index >= items.len() {
        // An eighth at a time: doubling would waste most of a large world's memory allowance.
        if index >= items.capacity() {
            items.reserve_exact(index + 1 + index / 8 + 64 - items.len());
        }
        items.resize_with(index + 1, T::default);
    }
    &mut items[index]
}

/// A texture that was added to a [`World`](crate::World).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TextureId(pub(crate) Key);

impl TextureId {
    /// A small number that stays the same for the texture's life: its index in a
    /// [`ShaderTable`](crate::ShaderTable), or in a table of your own. A later texture may reuse it.
    pub fn index(self) -> u32 {
        self.0.index
    }

    /// For the C API, and no part of this one: the id as one number, whose high half is odd.
    #[doc(hidden)]
    pub fn to_bits(self) -> u64 {
        u64::from(self.0.generation) << 32 | u64::from(self.0.index)
    }

    /// The id that gave these [bits](Self::to_bits), or `None` if no id could have.
    #[doc(hidden)]
    pub fn from_bits(bits: u64) -> Option<Self> {
        let key = Key { index: bits as u32, generation: (bits >> 32) as u32 };
        (key.generation % 2 == 1).then_some(Self(key))
    }

    pub(crate) fn slot(self) -> usize {
        self.0.slot()
    }

    /// A [`Use`](crate::Use) keeps its material where it would keep its texture, so that it takes no more room.
    #[inline]
    pub(crate) fn material(self) -> Option<MaterialId> {
        (self.0.index & MATERIAL != 0).then_some(MaterialId(Key { index: self.0.index & !MATERIAL, ..self.0 }))
    }
}

/// The bit of an index that marks a material.
pub(crate) const MATERIAL: u32 = 1 << 31;

/// Textures that are drawn together, each with its own UV scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct MaterialId(pub(crate) Key);

impl MaterialId {
    pub(crate) fn as_owner(self) -> TextureId {
        TextureId(Key { index: self.0.index | MATERIAL, ..self.0 })
    }
}

/// A frame of the game's thread, from [`World::begin_game_frame`](crate::World::begin_game_frame).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GameFrame(pub u64);

/// One place where a texture is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UseId(pub(crate) UseKey);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum UseKey {
    Loose(Key),
    InMap(Key, u32),
}

/// A level (a map, or a part of one) whose static uses come and go together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LevelId {
    pub(crate) key: Key,
    pub(crate) uses: u32,
}

impl LevelId {
    /// The handle of the use at `index` in the list that the level was made from.
    pub fn use_at(self, index: usize) -> Option<UseId> {
        (index < self.uses as usize).then_some(UseId(UseKey::InMap(self.key, index as u32)))
    }
}
