//! The built-in world: a town whose textures are painted into the cache once.

mod facade;
mod layout;
mod light;
mod mesh;
pub mod paint;
mod pictures;

use std::path::PathBuf;

use anyhow::Result;
use image::RgbaImage;
use mipstream::{GroupId, Source, vk};
use rayon::prelude::*;

use crate::cook::{AlphaUse, Encoding, Kind, Recipe, cache_directory, cook, is_cached, write_whole};
use crate::scene::{Map, Material, Role, Sampler, Scene, Texture, Tracking};
use crate::terminal::Progress;

/// A change to any painter needs a new name here.
const CACHE: &str = "town-1";

type Painter = Box<dyn Fn() -> RgbaImage + Send + Sync>;

#[derive(Default)]
struct Builder {
    scene: Scene,
    unpainted: Vec<(PathBuf, Encoding, Painter)>,
}

impl Builder {
    /// A new texture, as a base colour map that does not repeat.
    fn map(
        &mut self,
        name: &str,
        group: GroupId,
        encoding: Encoding,
        painter: impl Fn() -> RgbaImage + Send + Sync + 'static,
    ) -> Map {
        let name = format!("{name}.ktx2");
        let path = cache_directory(CACHE).join(&name);
        self.scene.textures.push(Texture::new(Source::file(&path).named(&name), group));
        if !is_cached(&path) {
            self.unpainted.push((path, encoding, Box::new(painter)));
        }
        Map {
            sampler: Sampler::trilinear(vk::SamplerAddressMode::CLAMP_TO_EDGE),
            ..Map::new(self.scene.textures.len() - 1, Role::BaseColour)
        }
    }

    fn add(&mut self, mesh: &mesh::Mesh, material: Material, tracking: Tracking) {
        self.scene.materials.push(material);
        self.scene.add_object(self.scene.materials.len() - 1, tracking, &mesh.vertices, &mesh.indices);
    }
}

pub fn load() -> Result<Scene> {
    let mut builder = Builder::default();
    layout::build(&mut builder);
    let progress = Progress::new("painting the town, once", builder.unpainted.len());
    builder.unpainted.par_iter().with_max_len(1).try_for_each(|(path, encoding, painter)| {
        write_whole(path, &cook(painter(), Recipe::new(Kind::Colour, AlphaUse::Blend), *encoding)?)
            .map(|()| progress.advance())
    })?;
    Ok(builder.scene)
}
