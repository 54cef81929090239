//! Every use in the world: the loose ones, and those of each map.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::entries::Entries;
use super::sample::Sample;
use super::scene::{Bounds, Use, Vector, Visibility, difference};
use super::uses::{Scan, UseSet};
use super::{Lens, Seconds};
use crate::handle::{Key, UseKey, grown};
use crate::{TextureId, UseId};

#[derive(Default)]
struct Map {
    key: Key,
    uses: UseSet,
    /// All of the map's uses, until the last is taken in.
    waiting: Vec<Use>,
    shown: bool,
}

/// Where a use is: its map's index, if it has one, and its own.
type Place = (Option<u32>, usize);

/// How far a scan has come. Uses that are added meanwhile do not shift it.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor(Place);

/// One use, and what a scan found that it asks of the texture with this index.
pub(super) struct Scanned<'a> {
    pub set: &'a UseSet,
    pub index: usize,
    pub boost: f32,
    pub texture: usize,
    pub sample: Sample,
}

#[derive(Default)]
pub(crate) struct Places {
    loose: UseSet,
    /// Of each loose use. A move can arrive after its use has gone.
    generations: Vec<u32>,
    maps: BTreeMap<u32, Map>,
    /// Boosts given since the running cycle began, and those that it uses.
    next_boosts: HashMap<Place, f32>,
    boosts: HashMap<Place, f32>,
    /// A texture was removed, so some uses may name it still.
    pub(super) has_stale: bool,
}

fn place_of(id: UseId) -> Place {
    match id.0 {
        UseKey::Loose(key) => (None, key.slot()),
        UseKey::InMap(map, index) => (Some(map.index), index as usize),
    }
}

fn put(set: &mut UseSet, index: usize, place: &Use, entries: &mut Entries) {
    set.put(index, place);
    if !set.texture(index).is_some_and(|texture| entries.gain_use(texture)) {
        set.vacate(index);
    }
}

fn vacate(set: &mut UseSet, index: usize, entries: &mut Entries, now: Seconds) {
    if let Some(texture) = set.vacate(index) {
        entries.lose_use(texture, now);
    }
}

impl Map {
    /// Takes in up to `count` uses, and says how many it took.
    fn take_in(&mut self, count: usize, entries: &mut Entries) -> usize {
        let first = self.uses.len();
        let next = self.waiting.get(first..).unwrap_or_default();
        let taken = next.len().min(count);
        for (offset, place) in next[..taken].iter().enumerate() {
            put(&mut self.uses, first + offset, place, entries);
        }
        if taken == next.len() {
            self.waiting = Vec::new();
        }
        taken
    }
}

impl Places {
    pub fn add(&mut self, key: Key, place: &Use, entries: &mut Entries) {
        *grown(&mut self.generations, key.slot()) = key.generation;
        put(&mut self.loose, key.slot(), place, entries);
    }

    pub fn remove(&mut self, key: Key, entries: &mut Entries, now: Seconds) {
        if key.slot() < self.loose.len() {
            vacate(&mut self.loose, key.slot(), entries, now);
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.remove(&(None, key.slot()));
        }
    }

    pub fn move_to(&mut self, id: UseId, bounds: Bounds, entries: &mut Entries) {
        if let Some((set, index)) = self.find(id, entries) {
            set.move_to(index, bounds);
        }
    }

    pub fn set_visibility(&mut self, id: UseId, visibility: Visibility, entries: &mut Entries) {
        if let Some((set, index)) = self.find(id, entries) {
            set.set_visibility(index, visibility);
        }
    }

    pub fn boost(&mut self, id: UseId, boost: f32) {
        self.next_boosts.insert(place_of(id), boost);
    }

    pub fn texture_of(&mut self, id: UseId, entries: &mut Entries) -> Option<TextureId> {
        self.find(id, entries).and_then(|(set, index)| set.texture(index))
    }

    /// A map's use is taken in now if it is still waiting.
    fn find(&mut self, id: UseId, entries: &mut Entries) -> Option<(&mut UseSet, usize)> {
        let (set, index) = match id.0 {
            UseKey::Loose(key) if self.generations.get(key.slot()) != Some(&key.generation) => return None,
            UseKey::Loose(key) => (&mut self.loose, key.slot()),
            UseKey::InMap(key, index) => {
                let (map, index) = (self.maps.get_mut(&key.index).filter(|map| map.key == key)?, index as usize);
                map.take_in((index + 1).saturating_sub(map.uses.len()), entries);
                (&mut map.uses, index)
            }
        };
        (index < set.len()).then_some((set, index))
    }

    pub fn add_map(&mut self, key: Key, waiting: Vec<Use>) {
        let mut map = Map::default();
        map.uses.reserve(waiting.len());
        self.maps.insert(key.index, Map { key, waiting, ..map });
    }

    pub fn show_map(&mut self, key: Key, shown: bool, entries: &mut Entries) {
        if let Some(map) = self.maps.get_mut(&key.index) {
            map.shown = shown;
            map.take_in(if shown { usize::MAX } else { 0 }, entries);
        }
    }

    pub fn remove_map(&mut self, key: Key, entries: &mut Entries, now: Seconds) {
        if let Some(mut map) = self.maps.remove(&key.index) {
            (0..map.uses.len()).for_each(|index| vacate(&mut map.uses, index, entries, now));
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.retain(|place, _| place.0 != Some(key.index));
        }
    }

    pub(super) fn shift_origin(&mut self, to: Vector) {
        self.loose.shift_origin(to);
        for map in self.maps.values_mut() {
            map.uses.shift_origin(to);
            for Use { bounds, .. } in &mut map.waiting {
                *bounds = Bounds { min: difference(bounds.min, to), max: difference(bounds.max, to) };
            }
        }
    }

    /// Takes in `count` waiting uses over all maps.
    pub fn take_in(&mut self, mut count: usize, entries: &mut Entries) {
        for map in self.maps.values_mut() {
            count -= map.take_in(count, entries);
        }
    }

    pub fn waiting(&self) -> usize {
        self.maps.values().map(|map| map.waiting.len().saturating_sub(map.uses.len())).sum()
    }

    /// The uses of one texture. This visits every use, and is for the console.
    pub fn uses_of(&self, texture: TextureId) -> Vec<(Use, Visibility)> {
        let of_set = |(_, set, shown): (_, &UseSet, bool)| {
            let uses = (0..set.len()).filter(|&index| set.texture(index) == Some(texture));
            let seen = |(place, visibility)| (place, if shown { visibility } else { Visibility::Hidden });
            uses.filter_map(|index| set.get(index)).map(seen).collect::<Vec<_>>()
        };
        self.sets(None).flat_map(of_set).collect()
    }

    /// Every use, for reports.
    pub fn all(&self) -> impl Iterator<Item = Use> {
        self.sets(None).flat_map(|(_, set, _)| (0..set.len()).filter_map(|index| Some(set.get(index)?.0)))
    }

    /// Each set from `first` on, and whether it is shown.
    fn sets(&self, first: Option<u32>) -> impl Iterator<Item = (Option<u32>, &UseSet, bool)> {
        let maps = self.maps.range(first.unwrap_or(0)..).map(|(&i, map)| (Some(i), &map.uses, map.shown));
        first.is_none().then_some((None, &self.loose, true)).into_iter().chain(maps)
    }

    /// Places to scan, vacant ones included.
    pub(super) fn len(&self) -> usize {
        self.sets(None).map(|(_, set, _)| set.len()).sum()
    }

    pub(super) fn begin_cycle(&mut self, entries: &mut Entries, keep_boosts: bool) {
        if !keep_boosts {
            self.boosts.clear();
        }
        self.boosts.extend(self.next_boosts.drain());
        if std::mem::take(&mut self.has_stale) {
            for set in self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]) {
                for index in 0..set.len() {
                    if set.texture(index).is_some_and(|texture| entries.find(texture).is_none()) {
                        set.vacate(index);
                    }
                }
            }
        }
    }

    /// Scans up to `count` places from `cursor`, and gives the next cursor unless it reached the end.
    pub(super) fn scan(
        &self,
        cursor: Cursor,
        mut count: usize,
        lenses: &[Lens],
        player_boost: f32,
        mut merge: impl FnMut(Scanned<'_>),
    ) -> Option<Cursor> {
        let (first_set, first_index) = cursor.0;
        for (map, set, shown) in self.sets(first_set) {
            let start = if map == first_set { first_index.min(set.len()) } else { 0 };
            let range = start..set.len().min(start.saturating_add(count));
            let scan = Scan { lenses, player_boost, is_hidden: !shown };
            self.scan_set(map, set, range.clone(), &scan, &mut merge);
            count -= range.len();
            if range.end < set.len() {
                return Some(Cursor((map, range.end)));
            }
        }
        None
    }

    /// Boosted uses are few, so they split the range and the rest is scanned without looking for them.
    fn scan_set(
        &self,
        map: Option<u32>,
        set: &UseSet,
        range: Range<usize>,
        scan: &Scan<'_>,
        merge: &mut impl FnMut(Scanned<'_>),
    ) {
        let in_range = self.boosts.iter().filter(|(place, _)| place.0 == map && range.contains(&place.1));
        let mut boosted: Vec<_> = in_range.map(|(place, &boost)| (place.1, boost)).collect();
        boosted.sort_unstable_by_key(|boosted| boosted.0);
        let mut run = |range, boost| {
            set.scan(range, scan, boost, |index, texture, sample| {
                merge(Scanned { set, index, boost, texture, sample })
            });
        };
        let mut start = range.start;
        for (index, boost) in boosted {
            run(start..index, 1.0);
            run(index..index + 1, boost);
            start = index + 1;
        }
        run(start..range.end, 1.0);
    }
}
