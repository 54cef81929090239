//! Headers that are being read, and those that wait their turn.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::watch::Watch;
use crate::TextureId;
use crate::settings::fixed;
use crate::stream::backend::{Backend, Opening};
use crate::stream::engine::textures::Textures;

/// Enough to keep the reading threads busy between two steps.
const MOST_OPENS: usize = 256;
/// A header waits behind other headers and behind reads, so it is given longer than a read.
const EXPECTED: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(in crate::stream::engine) struct Opener {
    waiting: VecDeque<TextureId>,
    opening: BTreeMap<TextureId, (Opening, Watch)>,
    issued: u64,
    /// In the fixed mode: how many more may be out, those that are slow or forgotten included.
    room: Option<usize>,
}

impl Opener {
    pub fn new(is_fixed: bool) -> Self {
        Self { room: is_fixed.then_some(fixed::OPENS), ..Self::default() }
    }

    pub fn add(&mut self, id: TextureId) {
        self.waiting.push_back(id);
    }

    pub fn forget(&mut self, id: TextureId) {
        self.opening.remove(&id);
    }

    /// False for the answer to a request that was forgotten.
    pub fn hear(&mut self, opening: Opening) -> bool {
        self.room = self.room.map(|room| room + 1);
        let is_awaited = self.opening.get(&opening.texture).is_some_and(|awaited| awaited.0 == opening);
        is_awaited && self.opening.remove(&opening.texture).is_some()
    }

    pub fn request_count(&self) -> usize {
        self.opening.len()
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.opening.is_empty()
    }

    pub fn has_prompt_work(&self) -> bool {
        !self.waiting.is_empty() && self.room != Some(0) || self.opening.values().any(|(_, watch)| !watch.is_slow())
    }

    pub fn next_alarm(&self) -> Option<Duration> {
        self.opening.values().filter_map(|(_, watch)| watch.next_alarm()).min()
    }

    /// Gives the textures that have just stalled, and how long each has waited.
    pub fn check(&mut self, now: Duration) -> impl Iterator<Item = (TextureId, Duration)> {
        self.opening.iter_mut().filter_map(move |(&id, (_, watch))| Some((id, watch.check(now)?)))
    }

    pub fn issue(&mut self, backend: &mut dyn Backend, textures: &Textures) {
        let (now, mut prompt) = (backend.now(), self.opening.values().filter(|(_, watch)| !watch.is_slow()).count());
        while let Some(id) = self.waiting.pop_front_if(|_| prompt < MOST_OPENS && self.room != Some(0)) {
            // A texture waits here once for each source that it was given, and only the last is opened.
            if let Some(texture) = textures.get(id).filter(|_| !self.opening.contains_key(&id))
                && let Some(source) = texture.source_to_open()
            {
                let opening = Opening { texture: id, number: self.issued };
                backend.open(opening, source);
                self.opening.insert(id, (opening, Watch::new(now, EXPECTED, texture.patience())));
                self.issued += 1;
                self.room = self.room.map(|room| room - 1);
                prompt += 1;
            }
        }
        // Textures may come and go while none can be opened.
        if self.waiting.len() > 2 * textures.slots() {
            let mut live = BTreeSet::new();
            self.waiting.retain(|&id| textures.get(id).is_some() && live.insert(id));
        }
        if self.waiting.is_empty() {
            self.waiting.shrink_to(MOST_OPENS);
        }
    }
}
