//! Every use in the world: the loose ones, and those of each level.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::need::Entry;
use super::scene::{Bounds, Use, Visibility};
use super::uses::{Sample, Scan, UseSet};
use super::{Lens, Seconds};
use crate::handle::{Key, UseKey};
use crate::{TextureId, UseId};

#[derive(Default)]
struct Level {
    uses: UseSet,
    /// All of the level's uses, until the last is taken in.
    waiting: Vec<Use>,
    shown: bool,
}

/// Where a use is: its level's index, if it has one, and its own.
type Place = (Option<u32>, usize);

/// How far a scan has come. Uses that are added meanwhile do not shift it.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor(Place);

#[derive(Default)]
pub(crate) struct Places {
    loose: UseSet,
    levels: BTreeMap<u32, Level>,
    /// Boosts given since the running cycle began, and those that it uses.
    next_boosts: HashMap<Place, f32>,
    boosts: HashMap<Place, f32>,
    /// A texture was removed, so some uses may name it still.
    pub(super) has_stale: bool,
}

fn place_of(id: UseId) -> Place {
    match id.0 {
        UseKey::Loose(key) => (None, key.slot()),
        UseKey::InLevel(level, index) => (Some(level.index), index as usize),
    }
}

fn put(set: &mut UseSet, index: usize, place: &Use, entries: &mut [Entry]) {
    set.put(index, place);
    match Entry::find(entries, place.texture) {
        Some(entry) if set.texture(index).is_some() => entry.gain_use(),
        _ => drop(set.vacate(index)),
    }
}

fn vacate(set: &mut UseSet, index: usize, entries: &mut [Entry], now: Seconds) {
    if let Some(entry) = set.vacate(index).and_then(|texture| Entry::find(entries, texture)) {
        entry.lose_use(now);
    }
}

impl Level {
    /// Takes in up to `count` uses, and says how many it took.
    fn take_in(&mut self, count: usize, entries: &mut [Entry]) -> usize {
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
    pub fn add(&mut self, key: Key, place: &Use, entries: &mut [Entry]) {
        put(&mut self.loose, key.slot(), place, entries);
    }

    pub fn remove(&mut self, key: Key, entries: &mut [Entry], now: Seconds) {
        if key.slot() < self.loose.len() {
            vacate(&mut self.loose, key.slot(), entries, now);
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.remove(&(None, key.slot()));
        }
    }

    pub fn move_to(&mut self, id: UseId, bounds: Bounds, entries: &mut [Entry]) {
        if let Some((set, index)) = self.find(id, entries) {
            set.move_to(index, bounds);
        }
    }

    pub fn set_visibility(&mut self, id: UseId, visibility: Visibility, entries: &mut [Entry]) {
        if let Some((set, index)) = self.find(id, entries) {
            set.set_visibility(index, visibility);
        }
    }

    pub fn boost(&mut self, id: UseId, boost: f32) {
        self.next_boosts.insert(place_of(id), boost);
    }

    pub fn texture_of(&mut self, id: UseId, entries: &mut [Entry]) -> Option<TextureId> {
        self.find(id, entries).and_then(|(set, index)| set.texture(index))
    }

    /// A level's use is taken in now if it is still waiting.
    fn find(&mut self, id: UseId, entries: &mut [Entry]) -> Option<(&mut UseSet, usize)> {
        let (set, index) = match place_of(id) {
            (None, index) => (&mut self.loose, index),
            (Some(level), index) => {
                let level = self.levels.get_mut(&level)?;
                level.take_in((index + 1).saturating_sub(level.uses.len()), entries);
                (&mut level.uses, index)
            }
        };
        (index < set.len()).then_some((set, index))
    }

    pub fn add_level(&mut self, key: Key, waiting: Vec<Use>) {
        let mut level = Level::default();
        level.uses.reserve(waiting.len());
        self.levels.insert(key.index, Level { waiting, ..level });
    }

    pub fn show_level(&mut self, key: Key, shown: bool, entries: &mut [Entry]) {
        if let Some(level) = self.levels.get_mut(&key.index) {
            level.shown = shown;
            level.take_in(if shown { usize::MAX } else { 0 }, entries);
        }
    }

    pub fn remove_level(&mut self, key: Key, entries: &mut [Entry], now: Seconds) {
        if let Some(mut level) = self.levels.remove(&key.index) {
            (0..level.uses.len()).for_each(|index| vacate(&mut level.uses, index, entries, now));
        }
        for boosts in [&mut self.next_boosts, &mut self.boosts] {
            boosts.retain(|place, _| place.0 != Some(key.index));
        }
    }

    /// Takes in `count` waiting uses over all levels.
    pub(super) fn take_in(&mut self, mut count: usize, entries: &mut [Entry]) {
        for level in self.levels.values_mut() {
            count -= level.take_in(count, entries);
        }
    }

    pub fn waiting(&self) -> usize {
        self.levels.values().map(|level| level.waiting.len().saturating_sub(level.uses.len())).sum()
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

    /// The largest texel factor of each texture, or zero. This visits every use too.
    pub fn texel_factors(&self, entries: &[Entry]) -> Vec<f32> {
        let mut factors = vec![0.0f32; entries.len()];
        for (place, _) in self.sets(None).flat_map(|(_, set, _)| (0..set.len()).filter_map(|index| set.get(index))) {
            if entries[place.texture.slot()].key == place.texture.0 {
                factors[place.texture.slot()] = factors[place.texture.slot()].max(place.texel_factor);
            }
        }
        factors
    }

    /// Each set from `first` on, and whether it is shown.
    fn sets(&self, first: Option<u32>) -> impl Iterator<Item = (Option<u32>, &UseSet, bool)> {
        let levels = self.levels.range(first.unwrap_or(0)..).map(|(&i, level)| (Some(i), &level.uses, level.shown));
        first.is_none().then_some((None, &self.loose, true)).into_iter().chain(levels)
    }

    /// Places to scan, vacant ones included.
    pub(super) fn len(&self) -> usize {
        self.sets(None).map(|(_, set, _)| set.len()).sum()
    }

    pub(super) fn begin_cycle(&mut self, entries: &mut [Entry], keep_boosts: bool) {
        if !keep_boosts {
            self.boosts.clear();
        }
        self.boosts.extend(self.next_boosts.drain());
        if std::mem::take(&mut self.has_stale) {
            for set in self.levels.values_mut().map(|level| &mut level.uses).chain([&mut self.loose]) {
                for index in 0..set.len() {
                    if set.texture(index).is_some_and(|texture| Entry::find(entries, texture).is_none()) {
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
        mut merge: impl FnMut(usize, Sample),
    ) -> Option<Cursor> {
        let (first_set, first_index) = cursor.0;
        for (level, set, shown) in self.sets(first_set) {
            let start = if level == first_set { first_index.min(set.len()) } else { 0 };
            let range = start..set.len().min(start.saturating_add(count));
            let scan = Scan { lenses, player_boost, hidden: !shown };
            self.scan_set(level, set, range.clone(), &scan, &mut merge);
            count -= range.len();
            if range.end < set.len() {
                return Some(Cursor((level, range.end)));
            }
        }
        None
    }

    /// Boosted uses are few, so they split the range and the rest is scanned without looking for them.
    fn scan_set(
        &self,
        level: Option<u32>,
        set: &UseSet,
        range: Range<usize>,
        scan: &Scan<'_>,
        merge: &mut impl FnMut(usize, Sample),
    ) {
        let in_range = self.boosts.iter().filter(|(place, _)| place.0 == level && range.contains(&place.1));
        let mut boosted: Vec<_> = in_range.map(|(place, &boost)| (place.1, boost)).collect();
        boosted.sort_unstable_by_key(|boosted| boosted.0);
        let mut start = range.start;
        for (index, boost) in boosted {
            set.scan(start..index, scan, 1.0, &mut *merge);
            set.scan(index..index + 1, scan, boost, &mut *merge);
            start = index + 1;
        }
        set.scan(start..range.end, scan, 1.0, merge);
    }
}
