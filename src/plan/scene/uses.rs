//! Every use in the world: the loose ones, and those of each map.

use std::collections::{BTreeMap, HashMap};

use super::index::UseIndex;
use super::materials::UseOwners;
use super::sampling::Sampling;
use super::{Bounds, Use, Vector, Visibility, difference};
use crate::handle::{Key, UseKey, grown};
use crate::plan::tuning::{MOTION_SPAN, Seconds};
use crate::{TextureId, UseId};

#[derive(Default)]
struct Map {
    key: Key,
    uses: UseIndex,
    /// All of the map's uses, until the last is taken in.
    waiting: Vec<Use>,
    shown: bool,
}

/// Where a use is: its map's index, if it has one, and its number.
type Place = (Option<u32>, usize);

#[derive(Default)]
pub(crate) struct Uses {
    loose: UseIndex,
    /// Of each loose use. A move can arrive just after its use has gone, so the low half tells.
    generations: Vec<u16>,
    maps: BTreeMap<u32, Map>,
    pub sampling: Sampling,
    /// Boosts given since the running scan began, and those that it uses.
    next_boosts: HashMap<Place, f32>,
    boosts: HashMap<Place, f32>,
    /// A texture or a material was removed, so some uses may name it still.
    pub has_stale: bool,
    /// Since the running scan began.
    has_changed: bool,
    motions_sampled_at: Seconds,
    /// A dynamic use is going somewhere.
    pub is_any_moving: bool,
}

fn place_of(id: UseId) -> Place {
    match id.0 {
        UseKey::Loose(key) => (None, key.slot()),
        UseKey::InMap(map, index) => (Some(map.index), index as usize),
    }
}

fn put(set: &mut UseIndex, number: usize, place: &Use, sampling: &mut Sampling, owners: &mut impl UseOwners) {
    let place = &sampling.fold(place);
    let asks_for_something = place.texel_factor * place.distance_multiplier > 0.0;
    set.put(number, Some(place).filter(|_| asks_for_something && sampling.materials.gain_use(place.texture, owners)));
}

impl Map {
    /// Takes in up to `count` uses, and says how many it took.
    fn take_in(&mut self, count: usize, sampling: &mut Sampling, owners: &mut impl UseOwners) -> usize {
        let first = self.uses.len();
        let next = self.waiting.get(first..).unwrap_or_default();
        let taken = next.len().min(count);
        for (offset, place) in next[..taken].iter().enumerate() {
            put(&mut self.uses, first + offset, place, sampling, owners);
        }
        if taken == next.len() {
            self.waiting = Vec::new();
        }
        taken
    }
}

impl Uses {
    pub fn add(&mut self, key: Key, place: &Use, owners: &mut impl UseOwners) {
        *grown(&mut self.generations, key.slot()) = key.generation as u16;
        put(&mut self.loose, key.slot(), place, &mut self.sampling, owners);
        self.has_changed = true;
    }

    pub fn remove(&mut self, key: Key, owners: &mut impl UseOwners, now: Seconds) {
        if let Some((place, _)) = self.loose.remove(key.slot()) {
            self.sampling.materials.lose_use(place.texture, owners, now);
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.remove(&(None, key.slot()));
        }
        self.has_changed = true;
    }

    pub fn move_to(&mut self, id: UseId, bounds: Bounds, owners: &mut impl UseOwners) {
        if let Some((set, number)) = self.find(id, owners) {
            set.move_to(number, bounds);
        }
    }

    pub fn set_visibility(&mut self, id: UseId, visibility: Visibility, owners: &mut impl UseOwners) {
        if let Some((set, number)) = self.find(id, owners) {
            set.set_visibility(number, visibility);
        }
    }

    pub fn boost(&mut self, id: UseId, boost: f32) {
        self.next_boosts.insert(place_of(id), boost);
    }

    pub fn boost_count(&self) -> usize {
        self.next_boosts.len().max(self.boosts.len())
    }

    pub fn textures_of(&mut self, id: UseId, owners: &mut impl UseOwners) -> impl Iterator<Item = TextureId> {
        let place = self.find(id, owners).and_then(|(set, number)| set.get(number));
        place.into_iter().flat_map(|place| self.sampling.unfold(place)).map(|place| place.texture)
    }

    pub fn add_material(&mut self, key: Key, members: Vec<(TextureId, f32)>, owners: &impl UseOwners) {
        self.has_stale |= members.iter().any(|member| !owners.contains(member.0));
        self.sampling.add_material(key, members);
    }

    /// Gives how many textures it had.
    pub fn remove_material(&mut self, key: Key, owners: &mut impl UseOwners, now: Seconds) -> usize {
        self.has_stale = true;
        self.sampling.materials.remove(key, owners, now)
    }

    /// A map's use is taken in now if it is still waiting.
    fn find(&mut self, id: UseId, owners: &mut impl UseOwners) -> Option<(&mut UseIndex, usize)> {
        self.has_changed = true;
        Some(match id.0 {
            UseKey::Loose(key) if self.generations.get(key.slot()) != Some(&(key.generation as u16)) => return None,
            UseKey::Loose(key) => (&mut self.loose, key.slot()),
            UseKey::InMap(key, index) => {
                let (map, index) = (self.maps.get_mut(&key.index).filter(|map| map.key == key)?, index as usize);
                map.take_in((index + 1).saturating_sub(map.uses.len()), &mut self.sampling, owners);
                (&mut map.uses, index)
            }
        })
    }

    pub fn add_map(&mut self, key: Key, waiting: Vec<Use>) {
        let mut map = Map::default();
        map.uses.reserve(waiting.len());
        self.maps.insert(key.index, Map { key, waiting, ..map });
    }

    pub fn show_map(&mut self, key: Key, shown: bool, owners: &mut impl UseOwners) {
        if let Some(map) = self.maps.get_mut(&key.index) {
            map.shown = shown;
            map.take_in(if shown { usize::MAX } else { 0 }, &mut self.sampling, owners);
            self.has_changed = true;
        }
    }

    pub fn remove_map(&mut self, key: Key, owners: &mut impl UseOwners, now: Seconds) {
        if let Some(map) = self.maps.remove(&key.index) {
            map.uses.all().for_each(|(_, place, _)| self.sampling.materials.lose_use(place.texture, owners, now));
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.retain(|place, _| place.0 != Some(key.index));
        }
        self.has_changed = true;
    }

    pub fn shift_origin(&mut self, to: Vector) {
        self.loose.shift_origin(to);
        for map in self.maps.values_mut() {
            map.uses.shift_origin(to);
            for Use { bounds, .. } in &mut map.waiting {
                *bounds = Bounds { min: difference(bounds.min, to), max: difference(bounds.max, to) };
            }
        }
        self.has_changed = true;
    }

    /// Takes in `count` waiting uses over all maps.
    pub fn take_in(&mut self, mut count: usize, owners: &mut impl UseOwners) {
        for map in self.maps.values_mut() {
            let taken = map.take_in(count, &mut self.sampling, owners);
            count -= taken;
            self.has_changed |= taken > 0;
        }
    }

    pub fn waiting(&self) -> usize {
        self.maps.values().map(|map| map.waiting.len().saturating_sub(map.uses.len())).sum()
    }

    /// The uses of one texture. This visits every use, and is for the console.
    pub fn uses_of(&self, texture: TextureId) -> Vec<(Use, Visibility)> {
        let of_set = |(_, set, shown): (_, &UseIndex, bool)| {
            let all =
                set.all().flat_map(|(number, it, seen)| self.sampling.unfold(it).map(move |it| (number, it, seen)));
            let mut uses: Vec<_> = all.filter(|(_, place, _)| place.texture == texture).collect();
            uses.sort_by_key(|(number, ..)| *number);
            uses.into_iter().map(move |(_, place, seen)| (place, if shown { seen } else { Visibility::Hidden }))
        };
        self.sets(None).flat_map(of_set).collect()
    }

    /// Every use of a texture, for reports.
    pub fn all(&self) -> impl Iterator<Item = Use> {
        self.sets(None).flat_map(|(_, set, _)| set.all().flat_map(|(_, place, _)| self.sampling.unfold(place)))
    }

    /// Each set from `first` on, and whether it is shown.
    pub fn sets(&self, first: Option<u32>) -> impl Iterator<Item = (Option<u32>, &UseIndex, bool)> {
        let maps = self.maps.range(first.unwrap_or(0)..).map(|(&i, map)| (Some(i), &map.uses, map.shown));
        first.is_none().then_some((None, &self.loose, true)).into_iter().chain(maps)
    }

    /// The boosted uses of one set, each by its leaf and row, in order.
    pub fn boosts_in(&self, map: Option<u32>, set: &UseIndex) -> Vec<((usize, usize), f32)> {
        let boosts = self.boosts.iter().filter(|(place, _)| place.0 == map);
        let mut boosts: Vec<_> = boosts.filter_map(|(place, &boost)| Some((set.spot(place.1)?, boost))).collect();
        boosts.sort_unstable_by_key(|boost| boost.0);
        boosts
    }

    pub fn sample_motions(&mut self, now: Seconds) {
        let elapsed = now - self.motions_sampled_at;
        if elapsed >= MOTION_SPAN {
            self.motions_sampled_at = now;
            self.is_any_moving = false;
            for set in self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]) {
                let [has_changed, is_moving] = set.sample_motions(elapsed);
                self.has_changed |= has_changed;
                self.is_any_moving |= is_moving;
            }
        }
    }

    /// Fits the factors to the textures' shapes and to `anisotropy`. No scan may be under way.
    pub fn refold(&mut self, anisotropy: f32) {
        let sets = self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]);
        self.has_changed |= self.sampling.refold(sets, anisotropy);
    }

    /// Says whether anything has changed that a scan would find.
    pub fn begin_scan(&mut self, owners: &impl UseOwners, keep_boosts: bool) -> bool {
        let has_boosts = !self.boosts.is_empty() || !self.next_boosts.is_empty();
        if !keep_boosts {
            self.boosts.clear();
        }
        self.boosts.extend(self.next_boosts.drain());
        let (has_stale, materials) = (std::mem::take(&mut self.has_stale), &mut self.sampling.materials);
        if has_stale {
            materials.forget_removed(owners);
        }
        for set in self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]) {
            if has_stale {
                set.numbers_of(|owner| !materials.contains(owner, owners)).into_iter().for_each(|it| set.put(it, None));
            }
            set.tidy();
        }
        std::mem::take(&mut self.has_changed) || has_boosts || has_stale
    }

    pub fn heap_bytes(&self) -> usize {
        let of_maps = self.maps.values().map(|map| map.uses.heap_bytes() + map.waiting.capacity() * size_of::<Use>());
        let loose = self.loose.heap_bytes() + size_of_val(&self.generations[..]);
        loose + of_maps.sum::<usize>() + self.sampling.materials.heap_bytes()
    }
}
