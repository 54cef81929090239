//! Events: to the log, and to the caller.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::change::Order;
use super::notice::Notice;
use super::textures::{Texture, Textures};
use crate::plan::Entry;
use crate::report::console::name_matches;
use crate::stream::mailbox::Mailbox;
use crate::{Event, Mip, TextureId};

pub(super) struct Journal {
    mailbox: Arc<Mailbox>,
    /// Parts of names, from the console.
    pub tracked_names: Vec<String>,
    tracked: BTreeSet<TextureId>,
}

impl Journal {
    pub fn new(mailbox: Arc<Mailbox>) -> Self {
        Self { mailbox, tracked_names: Vec::new(), tracked: BTreeSet::new() }
    }

    pub fn emit(&self, event: Event) {
        match event {
            Event::Tracked { .. } => tracing::info!("{event}"),
            _ => tracing::warn!("{event}"),
        }
        self.mailbox.events.force_push(event);
    }

    pub fn hear(&mut self, notice: &Notice, textures: &Textures) {
        match *notice {
            Notice::Renamed(id) => textures.get(id).into_iter().for_each(|texture| self.review(texture)),
            Notice::Started(Order { texture, level, purpose, .. }, placement) => self.track(textures, texture, || {
                format!("{purpose:?} to level {level} starts{}", placement.in_place.map_or("", |_| ", in place"))
            }),
            Notice::Shown(id, level) => self.track(textures, id, || format!("its view now starts at level {level}")),
            Notice::Cancelled(Order { texture, level, .. }) => {
                self.track(textures, texture, || format!("the change to level {level} is cancelled"));
            }
            Notice::Event(ref event) => {
                if let Event::Failed { texture, fault, .. } = event {
                    self.track(textures, *texture, || format!("failed: {fault}"));
                }
                self.emit(event.clone());
            }
            _ => {}
        }
    }

    /// Tracks the texture from now on if its name is asked for, and otherwise stops.
    pub fn review(&mut self, texture: &Texture) {
        match self.tracked_names.iter().any(|part| name_matches(&texture.source.name, part)) {
            true => self.tracked.insert(texture.id),
            false => self.tracked.remove(&texture.id),
        };
    }

    pub fn forget(&mut self, id: TextureId) {
        self.tracked.remove(&id);
    }

    pub fn track(&self, textures: &Textures, id: TextureId, message: impl FnOnce() -> String) {
        if let Some(texture) = self.tracked.get(&id).and_then(|&id| textures.get(id)) {
            let (name, user_value) = (texture.source.name.clone(), texture.user_value);
            self.emit(Event::Tracked { texture: id, name, user_value, message: message() });
        }
    }

    /// What each tracked texture desires, to compare with after a plan.
    pub fn desires(&self, entries: &[Entry]) -> Vec<(TextureId, Mip)> {
        self.tracked.iter().map(|&id| (id, entries[id.slot()].decision.desired())).collect()
    }

    pub fn track_desires(&self, before: Vec<(TextureId, Mip)>, textures: &Textures, entries: &[Entry]) {
        for (id, old) in before {
            let decision = &entries[id.slot()].decision;
            if decision.desired() != old {
                let kind = decision.kind.name();
                self.track(textures, id, || {
                    format!("it desires level {} instead of {old} ({kind})", decision.desired())
                });
            }
        }
    }
}
