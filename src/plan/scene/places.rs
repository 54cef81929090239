//! Every use in the world: the loose ones, and those of each map.

use std::collections::{BTreeMap, HashMap};

use super::index::UseIndex;
use super::sampling::Sampling;
use super::{Bounds, Use, Vector, Visibility, difference};
use crate::handle::{Key, UseKey, grown};
use crate::plan::Seconds;
use crate::plan::entries::Entries;
use crate::plan::scan::cull::{Culler, Interest};
use crate::plan::scan::kernel::Rows;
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

/// How far a scan has come. A use that is added meanwhile may be missed, but none that was there already: a leaf that
/// splits adds one at the end, and the leaves of uses that move come last.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(in crate::plan) struct Cursor {
    map: Option<u32>,
    moving: bool,
    leaf: usize,
}

#[derive(Default)]
pub(crate) struct Places {
    loose: UseIndex,
    /// Of each loose use. A move can arrive just after its use has gone, so the low half tells.
    generations: Vec<u16>,
    maps: BTreeMap<u32, Map>,
    pub sampling: Sampling,
    /// Boosts given since the running cycle began, and those that it uses.
    next_boosts: HashMap<Place, f32>,
    boosts: HashMap<Place, f32>,
    /// A texture was removed, so some uses may name it still.
    pub(in crate::plan) has_stale: bool,
    /// Since the running cycle began.
    has_changed: bool,
}

fn place_of(id: UseId) -> Place {
    match id.0 {
        UseKey::Loose(key) => (None, key.slot()),
        UseKey::InMap(map, index) => (Some(map.index), index as usize),
    }
}

fn put(set: &mut UseIndex, number: usize, place: &Use, entries: &mut Entries) {
    let asks_for_something = place.texel_factor * place.distance_multiplier > 0.0;
    set.put(number, Some(place).filter(|_| asks_for_something && entries.gain_use(place.texture)));
}

impl Map {
    /// Takes in up to `count` uses, and says how many it took.
    fn take_in(&mut self, count: usize, sampling: &mut Sampling, entries: &mut Entries) -> usize {
        let first = self.uses.len();
        let next = self.waiting.get(first..).unwrap_or_default();
        let taken = next.len().min(count);
        for (offset, place) in next[..taken].iter().enumerate() {
            put(&mut self.uses, first + offset, &sampling.fold(place), entries);
        }
        if taken == next.len() {
            self.waiting = Vec::new();
        }
        taken
    }
}

impl Places {
    pub fn add(&mut self, key: Key, place: &Use, entries: &mut Entries) {
        *grown(&mut self.generations, key.slot()) = key.generation as u16;
        put(&mut self.loose, key.slot(), &self.sampling.fold(place), entries);
        self.has_changed = true;
    }

    pub fn remove(&mut self, key: Key, entries: &mut Entries, now: Seconds) {
        self.loose.remove(key.slot()).into_iter().for_each(|(place, _)| entries.lose_use(place.texture, now));
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.remove(&(None, key.slot()));
        }
        self.has_changed = true;
    }

    pub fn move_to(&mut self, id: UseId, bounds: Bounds, entries: &mut Entries) {
        if let Some((set, number)) = self.find(id, entries) {
            set.move_to(number, bounds);
        }
    }

    pub fn set_visibility(&mut self, id: UseId, visibility: Visibility, entries: &mut Entries) {
        if let Some((set, number)) = self.find(id, entries) {
            set.set_visibility(number, visibility);
        }
    }

    pub fn boost(&mut self, id: UseId, boost: f32) {
        self.next_boosts.insert(place_of(id), boost);
    }

    pub fn texture_of(&mut self, id: UseId, entries: &mut Entries) -> Option<TextureId> {
        self.find(id, entries).and_then(|(set, number)| set.texture(number))
    }

    /// A map's use is taken in now if it is still waiting.
    fn find(&mut self, id: UseId, entries: &mut Entries) -> Option<(&mut UseIndex, usize)> {
        self.has_changed = true;
        Some(match id.0 {
            UseKey::Loose(key) if self.generations.get(key.slot()) != Some(&(key.generation as u16)) => return None,
            UseKey::Loose(key) => (&mut self.loose, key.slot()),
            UseKey::InMap(key, index) => {
                let (map, index) = (self.maps.get_mut(&key.index).filter(|map| map.key == key)?, index as usize);
                map.take_in((index + 1).saturating_sub(map.uses.len()), &mut self.sampling, entries);
                (&mut map.uses, index)
            }
        })
    }

    pub fn add_map(&mut self, key: Key, waiting: Vec<Use>) {
        let mut map = Map::default();
        map.uses.reserve(waiting.len());
        self.maps.insert(key.index, Map { key, waiting, ..map });
    }

    pub fn show_map(&mut self, key: Key, shown: bool, entries: &mut Entries) {
        if let Some(map) = self.maps.get_mut(&key.index) {
            map.shown = shown;
            map.take_in(if shown { usize::MAX } else { 0 }, &mut self.sampling, entries);
            self.has_changed = true;
        }
    }

    pub fn remove_map(&mut self, key: Key, entries: &mut Entries, now: Seconds) {
        if let Some(map) = self.maps.remove(&key.index) {
            map.uses.all().for_each(|(_, place, _)| entries.lose_use(place.texture, now));
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.retain(|place, _| place.0 != Some(key.index));
        }
        self.has_changed = true;
    }

    pub(in crate::plan) fn shift_origin(&mut self, to: Vector) {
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
    pub fn take_in(&mut self, mut count: usize, entries: &mut Entries) {
        for map in self.maps.values_mut() {
            let taken = map.take_in(count, &mut self.sampling, entries);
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
            let mut uses: Vec<_> = set.all().filter(|(_, place, _)| place.texture == texture).collect();
            uses.sort_by_key(|(number, ..)| *number);
            uses.into_iter().map(move |(_, place, seen)| (place, if shown { seen } else { Visibility::Hidden }))
        };
        self.sets(None).flat_map(of_set).collect()
    }

    /// Every use, for reports.
    pub fn all(&self) -> impl Iterator<Item = Use> {
        self.sets(None).flat_map(|(_, set, _)| set.all().map(|(_, place, _)| place))
    }

    /// Each set from `first` on, and whether it is shown.
    fn sets(&self, first: Option<u32>) -> impl Iterator<Item = (Option<u32>, &UseIndex, bool)> {
        let maps = self.maps.range(first.unwrap_or(0)..).map(|(&i, map)| (Some(i), &map.uses, map.shown));
        first.is_none().then_some((None, &self.loose, true)).into_iter().chain(maps)
    }

    /// Fits the factors to the textures' shapes and to `anisotropy`. No scan may be under way.
    pub fn refold(&mut self, anisotropy: f32) {
        let sets = self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]);
        self.has_changed |= self.sampling.refold(sets, anisotropy);
    }

    /// Says whether anything has changed that a scan would find.
    pub(in crate::plan) fn begin_cycle(&mut self, entries: &Entries, keep_boosts: bool) -> bool {
        let has_boosts = !self.boosts.is_empty() || !self.next_boosts.is_empty();
        if !keep_boosts {
            self.boosts.clear();
        }
        self.boosts.extend(self.next_boosts.drain());
        let has_stale = std::mem::take(&mut self.has_stale);
        for set in self.maps.values_mut().map(|map| &mut map.uses).chain([&mut self.loose]) {
            if has_stale {
                set.numbers_of(|texture| !entries.contains(texture)).into_iter().for_each(|it| set.put(it, None));
            }
            set.tidy();
        }
        std::mem::take(&mut self.has_changed) || has_boosts || has_stale
    }

    pub(in crate::plan) fn scan_all(&self, culler: &Culler<'_>, visit: impl FnMut(Rows<'_>)) {
        self.scan(Cursor::default(), &mut { usize::MAX }, culler, visit);
    }

    /// Visits what `culler` lets through, from `cursor` until `budget` uses are done, and
    /// gives the next cursor unless it reached the end.
    pub(in crate::plan) fn scan(
        &self,
        cursor: Cursor,
        budget: &mut usize,
        culler: &Culler<'_>,
        mut visit: impl FnMut(Rows<'_>),
    ) -> Option<Cursor> {
        for (map, set, shown) in self.sets(cursor.map) {
            let boosted = self.boosts.iter().filter(|(place, _)| place.0 == map);
            let mut boosted: Vec<_> = boosted.filter_map(|(place, &boost)| Some((set.spot(place.1)?, boost))).collect();
            boosted.sort_unstable_by_key(|boosted| boosted.0);
            for moving in [false, true] {
                for (leaf, summary) in set.summaries().iter().enumerate().filter(|(_, it)| it.moves == moving) {
                    let here = Cursor { map, moving, leaf };
                    let boosts = &boosted[boosted.partition_point(|it| it.0.0 < leaf)..];
                    let boosts = &boosts[..boosts.partition_point(|it| it.0.0 == leaf)];
                    let interest = match boosts {
                        _ if here < cursor => continue,
                        [] => culler.interest(summary),
                        _ => Interest::Ahead,
                    };
                    if interest == Interest::None {
                        continue;
                    } else if *budget == 0 {
                        return Some(here);
                    }
                    let whole = Rows::whole(set.leaf(leaf), culler.player_boost);
                    let stretch = Rows { is_hidden: !shown, is_ahead: shown && interest == Interest::Ahead, ..whole };
                    split_at_boosts(stretch, boosts, &mut visit);
                    *budget = budget.saturating_sub(set.leaf(leaf).len());
                }
            }
        }
        None
    }
}

/// Boosted uses are few, so they split the rows and the rest is scanned without looking for them.
fn split_at_boosts(leaf: Rows<'_>, boosts: &[((usize, usize), f32)], visit: &mut impl FnMut(Rows<'_>)) {
    let mut start = 0;
    for &((_, row), boost) in boosts {
        visit(Rows { rows: start..row, ..leaf });
        visit(Rows { rows: row..row + 1, boost, ..leaf });
        start = row + 1;
    }
    visit(Rows { rows: start..leaf.rows.end, ..leaf });
}
