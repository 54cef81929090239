//! The engine's steps in replacing a texture's source. The stages are in `textures::reload`.

use super::Engine;
use super::change::{Home, Purpose, Underway};
use super::textures::Texture;
use crate::{Event, Fault, Source, TextureId};

impl Engine {
    /// It takes the place of any replacement that has not shown yet.
    pub fn replace_source(&mut self, id: TextureId, source: Source) {
        self.stop_loading_replacement(id);
        self.textures.replace_source(id, source);
        self.uploader.stop_opening(id);
        self.uploader.open(id);
        self.textures.get(id).into_iter().for_each(|texture| self.journal.review(texture));
        self.journal.track(&self.textures, id, || "its source is to be replaced".into());
    }

    pub fn latest_source(&self, id: TextureId) -> Option<Source> {
        self.textures.get(id).map(|texture| texture.latest_source().clone())
    }

    /// Call it between hearing reports and scheduling, when a texture whose change has ended has no other yet.
    pub(super) fn advance_reloads(&mut self) {
        for id in self.textures.reloading() {
            let Some(texture) = self.textures.get(id) else { continue };
            // An image that is set aside cannot move, and a block that is closing must not wait for it.
            match (texture.is_loading_replacement(), self.is_in_closing_block(texture)) {
                (false, false) => self.load_replacement(id),
                (true, true) if texture.is_ready() => {
                    self.stop_loading_replacement(id);
                    self.textures.fail_replacement(id, None, self.backend.now());
                }
                _ => {}
            }
        }
    }

    fn is_in_closing_block(&self, texture: &Texture) -> bool {
        let Some(Home::Main(slot)) = texture.shown_image().map(|image| image.home) else { return false };
        let residency = self.residency.lock();
        residency.closing().iter().any(|region| region.contains(residency.pool().range(slot)))
    }

    /// A load from the old source may never end, so it is cancelled. Any other change is waited for.
    fn load_replacement(&mut self, id: TextureId) {
        self.abandon_defrags_of(id);
        let is_old_load =
            |it: Underway| it.order.texture == id && it.order.purpose == Purpose::Load && !it.is_past_stopping;
        if self.uploader.underway().any(is_old_load) {
            self.stop(id, true);
        }
        let old_chain = self.planner.entries[id.slot()].chain.clone();
        let Some(chain) = old_chain.and_then(|chain| self.textures.set_aside(id, chain)) else { return };
        self.uploader.stop_probing(id);
        self.textures.get(id).into_iter().for_each(|texture| self.journal.review(texture));
        self.set_chain(id, chain);
    }

    fn stop_loading_replacement(&mut self, id: TextureId) {
        if self.textures.get(id).is_some_and(Texture::is_loading_replacement) {
            self.abandon_defrags_of(id);
            self.stop(id, false);
            self.textures.bring_back(id).into_iter().for_each(|chain| self.set_chain(id, chain));
        }
    }

    /// The texture goes on with its old source.
    pub(super) fn fail_replacement(&mut self, id: TextureId, fault: Fault) {
        let Some(name) = self.textures.get(id).map(|texture| texture.latest_source().name.clone()) else { return };
        self.stop_loading_replacement(id);
        let retry_in = self.textures.fail_replacement(id, Some(&fault), self.backend.now());
        self.journal.track(&self.textures, id, || format!("its replacement failed: {fault}"));
        self.journal.emit(Event::Failed { texture: id, name, fault, retry_in });
    }
}
