//! Tells the streamer's world about a scene, as a game would.

use std::ops::Range;

use anyhow::Result;
use mipstream::{GroupId, LevelId, TextureId, TextureOptions, Use, UseId, World};

use crate::scene::{Object, Scene, Texture, Tracking};

/// A texel factor that asks for level 0.
const AT_ANY_DISTANCE: f32 = 1e12;

pub struct Stage<'a> {
    pub scene: &'a Scene,
    world: World,
    trusts_feedback: bool,
    /// By the scene's texture index; `None` while it is removed.
    pub textures: Vec<Option<TextureId>>,
    /// For each texture, the uses that are not the district's.
    uses: Vec<Vec<UseId>>,
    /// Those that move, with their textures and objects.
    walkers: Vec<(usize, UseId, &'a Object)>,
    district: Option<LevelId>,
    pub shows_district: bool,
    /// The clock that the people walk by.
    pub seconds: f32,
}

impl<'a> Stage<'a> {
    pub fn new(scene: &'a Scene, world: World, trusts_feedback: bool) -> Result<Self> {
        let count = scene.textures.len();
        let (textures, uses) = (vec![None; count], vec![Vec::new(); count]);
        let mut stage = Self {
            scene,
            world,
            trusts_feedback,
            textures,
            uses,
            walkers: Vec::new(),
            district: None,
            shows_district: false,
            seconds: 0.0,
        };
        (0..count).try_for_each(|index| stage.add_without_uses(index))?;
        stage.add_uses(0..count)?;
        Ok(stage)
    }

    fn add_without_uses(&mut self, index: usize) -> Result<()> {
        let Texture { source, group, colour_space, .. } = &self.scene.textures[index];
        let mut options = TextureOptions::in_group(*group);
        options.colour_space = *colour_space;
        // Feedback tells the level that a sampler with mips would take.
        let mut maps = self.scene.materials.iter().flat_map(|material| &material.maps);
        options.trusts_feedback =
            self.trusts_feedback && maps.all(|map| map.texture != index || map.sampler.mips.is_some());
        self.textures[index] = Some(self.world.add_texture_with(source.clone(), options)?);
        Ok(())
    }

    /// The uses of `textures` on the objects that are `tracked`, each with its texture's index.
    fn uses_of(&self, textures: Range<usize>, tracked: fn(Tracking) -> bool) -> Vec<(usize, &'a Object, Use)> {
        let mut uses = Vec::new();
        for object in self.scene.objects.iter().filter(|object| tracked(object.tracking)) {
            let maps = self.scene.materials[object.material].maps.iter().zip(&object.parts);
            for (map, parts) in maps.filter(|(map, _)| textures.contains(&map.texture)) {
                let Some(texture) = self.textures[map.texture] else { continue };
                for mut place in parts.iter().map(|part| part.to_use(texture)) {
                    if map.sampler.mips.is_none() {
                        place.texel_factor = AT_ANY_DISTANCE;
                    }
                    if let Tracking::Walker(..) = object.tracking {
                        (place.bounds, place.dynamic) = (object.bounds_at(self.seconds), true);
                    }
                    uses.push((map.texture, object, place));
                }
            }
        }
        uses
    }

    fn add_uses(&mut self, textures: Range<usize>) -> Result<()> {
        for (texture, object, place) in
            self.uses_of(textures, |it| matches!(it, Tracking::Static | Tracking::Walker(..)))
        {
            let id = self.world.add_use(place)?;
            self.uses[texture].push(id);
            self.walkers.extend(place.dynamic.then_some((texture, id, object)));
        }
        Ok(())
    }

    /// Removes a texture with its uses, or adds it back.
    pub fn toggle_texture(&mut self, index: usize) -> Result<()> {
        if let Some(texture) = self.textures[index].take() {
            self.uses[index].drain(..).try_for_each(|id| self.world.remove_use(id))?;
            self.walkers.retain(|walker| walker.0 != index);
            self.world.remove_texture(texture)?;
        } else {
            self.add_without_uses(index)?;
            self.add_uses(index..index + 1)?;
            // A level's uses name the old handle, so the district is loaded afresh.
            self.district.take().map_or(Ok(()), |level| self.world.remove_level(level))?;
        }
        Ok(())
    }

    /// Moves the people, and loads, shows or unloads the district. With no `progress` along the path, it is shown.
    pub fn advance(&mut self, seconds: f32, progress: Option<f32>) -> Result<()> {
        self.seconds = seconds;
        for &(_, id, object) in &self.walkers {
            self.world.move_use(id, object.bounds_at(seconds))?;
        }
        let Some((loaded, shown)) = &self.scene.district else { return Ok(()) };
        let [is_loaded, is_shown] =
            [loaded, shown].map(|part| progress.is_none_or(|progress| part.contains(&progress)));
        if is_loaded && self.district.is_none() {
            let uses = self
                .uses_of(0..self.textures.len(), |it| it == Tracking::District)
                .into_iter()
                .map(|(.., place)| place);
            (self.district, self.shows_district) = (Some(self.world.add_level(uses.collect())?), false);
        }
        match self.district.take_if(|_| !is_loaded) {
            Some(level) => self.world.remove_level(level)?,
            None if is_shown != self.shows_district => {
                self.district.map_or(Ok(()), |level| self.world.show_level(level, is_shown))?
            }
            None => {}
        }
        self.shows_district = is_shown;
        Ok(())
    }

    /// Marks the textures of the untracked objects among `drawn`.
    pub fn mark_rendered(&self, drawn: &[&Object]) -> Result<()> {
        let untracked = drawn.iter().filter(|object| object.tracking == Tracking::Untracked);
        let maps = untracked.flat_map(|object| &self.scene.materials[object.material].maps);
        Ok(maps
            .filter_map(|map| self.textures[map.texture])
            .try_for_each(|texture| self.world.mark_rendered(texture))?)
    }

    pub fn is_in_group(&self, index: usize, group: GroupId) -> bool {
        self.scene.textures[index].group == group
    }
}
