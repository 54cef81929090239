//! Turns a glTF file's images into textures. Pictures are cooked into the cache, keyed by their content and recipe.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use mipstream::{ColourSpace, GroupId, Header, Mip, Source, vk};
use rayon::prelude::*;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::buffers::Buffers;
use super::document::{item, required};
use super::uris;
use crate::cook::{AlphaUse, Encoding, Kind, Picture, Recipe, cache_directory, cook, is_cached, write_whole};
use crate::scene::{Quirks, Texture};
use crate::terminal::Progress;

/// A change to what cooking gives needs a new name here.
const CACHE: &str = "images-3";
/// Up to this many texels, a picture whose texels show as squares is pixel art, which block compression would spoil.
const LARGEST_PIXEL_ART: u32 = 512 * 512;

fn is_texture_file(start: &[u8]) -> bool {
    start.starts_with(b"DDS ") || start.starts_with(b"\xABKTX")
}

#[derive(Clone, Copy, PartialEq)]
pub struct Request {
    pub image: usize,
    pub recipe: Recipe,
    /// It is magnified with no filter.
    pub shows_texels: bool,
}

/// The images that materials ask for. No other is ever opened.
pub struct Images<'a> {
    json: &'a Value,
    directory: &'a Path,
    buffers: &'a Buffers<'a>,
    requested: Vec<Request>,
}

impl<'a> Images<'a> {
    pub fn new(json: &'a Value, directory: &'a Path, buffers: &'a Buffers<'a>) -> Self {
        Self { json, directory, buffers, requested: Vec::new() }
    }

    /// Gives the index of the scene's texture.
    pub fn request(&mut self, mut request: Request) -> Result<usize> {
        // It is not cooked, so materials that differ in their use of alpha or in their filter can share it.
        if is_texture_file(&self.read(item(self.json, "images", request.image)?, 4)?) {
            (request.recipe.alpha, request.shows_texels) = (AlphaUse::Data, false);
        }
        Ok(self.requested.iter().position(|&known| known == request).unwrap_or_else(|| {
            self.requested.push(request);
            self.requested.len() - 1
        }))
    }

    pub fn into_textures(self, encoding: Encoding) -> Result<Vec<Texture>> {
        let progress = Progress::new("preparing images", self.requested.len());
        let prepare = |&request: &Request| {
            let texture = in_slot(self.source(request, encoding, &progress)?, request.recipe.kind);
            progress.advance();
            texture
        };
        self.requested.par_iter().map(prepare).collect()
    }

    /// At least the first `limit` bytes, if it has them.
    fn read(&self, image: &Value, limit: u64) -> Result<Vec<u8>> {
        let Some(uri) = image["uri"].as_str() else {
            let bytes = self.buffers.view(required(image, "bufferView").context("an image has no URI")?)?;
            return Ok(bytes[..limit.min(bytes.len() as u64) as usize].to_vec());
        };
        match uris::resolve(self.directory, uri)? {
            Some(path) => uris::read_file(&path, limit),
            None => uris::read(self.directory, uri),
        }
    }

    fn source(&self, request: Request, encoding: Encoding, progress: &Progress) -> Result<Source> {
        let Request { image: index, recipe, shows_texels } = request;
        let image = item(self.json, "images", index)?;
        let path = image["uri"].as_str().map_or(Ok(None), |uri| uris::resolve(self.directory, uri))?;
        let file_name = path.as_ref().and_then(|path| path.file_name()).map(|name| name.to_string_lossy().into_owned());
        let name = file_name.or(image["name"].as_str().map(str::to_owned)).unwrap_or(format!("image {index}"));
        if let Some(path) = path
            && is_texture_file(&uris::read_file(&path, 4)?)
        {
            return Ok(Source::file(path).named(&name));
        }
        let bytes = self.read(image, u64::MAX)?;
        if is_texture_file(&bytes) {
            return Ok(Source::memory(&name, bytes));
        }
        let picture = Picture::open(&bytes).context(name.clone())?;
        // UVs are laid out on the texels as they are stored.
        let unturned = picture.is_turned().then_some("its Exif orientation is not applied, as in other glTF viewers");
        for warning in picture.loss().into_iter().chain(unturned) {
            progress.pause(|| eprintln!("warning: {name}: {warning}"));
        }
        let encoding = if shows_texels && picture.texels() <= LARGEST_PIXEL_ART { Encoding::Rgba8 } else { encoding };
        let key = Sha256::new().chain_update(&bytes).chain_update(format!("{recipe:?} {encoding:?}")).finalize();
        let cached = cache_directory(CACHE).join(format!("{key:x}.ktx2"));
        if !is_cached(&cached) {
            write_whole(&cached, &cook(picture.into_stored().context(name.clone())?, recipe, encoding)?)?;
        }
        Ok(Source::file(cached).named(&name))
    }
}

/// What it takes to read a file as its slot demands.
fn in_slot(source: Source, kind: Kind) -> Result<Texture> {
    let header = source.inspect()?;
    let shape = header.shape();
    ensure!(shape.view_type() == vk::ImageViewType::TYPE_2D, "{}: a material needs a plain 2D texture", source.name());
    let format = format!("{:?}", shape.format);
    let is_signed = format.contains("SNORM");
    let [flips_u, flips_v, _] = header.flipped_axes();
    let quirks = Quirks {
        needs_srgb_decoding: kind == Kind::Colour && !header.has_srgb_form() && format.contains("UNORM"),
        is_premultiplied: header.is_premultiplied(),
        is_signed,
        has_y_in_alpha: kind == Kind::Normal && is_grey_with_alpha(&source, &header),
        flips: [flips_u, flips_v],
    };
    let colour_space = match kind {
        Kind::Colour if header.has_srgb_form() => ColourSpace::Srgb,
        Kind::Colour => ColourSpace::FromSource,
        _ => ColourSpace::Linear,
    };
    Ok(Texture { colour_space, quirks, ..Texture::new(source, GroupId::WORLD) })
}

/// Some encoders leave no sign that a Basis normal map has X in its colour and Y in its alpha. No other is grey.
fn is_grey_with_alpha(source: &Source, header: &Header) -> bool {
    let shape = header.shape();
    let small = (0..shape.levels).map(Mip).find(|&level| shape.level_extent(level).iter().all(|&side| side <= 64));
    let read = || source.read_level(small.unwrap_or(Mip(shape.levels - 1)), vk::Format::R8G8B8A8_UNORM);
    header.basis_codec().is_some()
        && header.swizzle() == ['r', 'g', 'b', 'a']
        && read().is_ok_and(|texels| {
            let mut texels = texels.chunks(4);
            texels.clone().any(|it| it[3] < 250)
                && texels.all(|it| it[0].abs_diff(it[1]).max(it[0].abs_diff(it[2])) < 16)
        })
}
