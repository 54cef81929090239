//! Turns a glTF file's images into sources. PNG and JPEG are cooked into the cache, keyed by their content.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use base64::Engine;
use mipstream::{GroupId, Source, vk};
use rayon::prelude::*;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::cook::{Encoding, Kind, cache_directory, cook, decode_picture, is_cached, write_whole};
use crate::terminal::Progress;

/// Exporters percent-encode paths, or do not.
fn resolve(directory: &Path, uri: &str) -> PathBuf {
    let decoded = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
    let spellings = [&*decoded, uri, &decoded.replace('\\', "/")].map(|spelling| directory.join(spelling));
    spellings.iter().find(|path| path.exists()).unwrap_or(&spellings[0]).clone()
}

fn open(path: &Path) -> Result<std::fs::File> {
    let open = || {
        ensure!(path.metadata()?.is_file(), "it is not a regular file");
        Ok(std::fs::File::open(path)?)
    };
    open().with_context(|| path.display().to_string())
}

pub fn read_uri(directory: &Path, uri: &str) -> Result<Vec<u8>> {
    if let Some(data) = uri.strip_prefix("data:") {
        let (_, encoded) = data.split_once(";base64,").context("a data URI is not base64")?;
        return base64::engine::general_purpose::STANDARD_NO_PAD
            .decode(encoded.trim_end_matches('='))
            .context("a data URI is damaged");
    }
    let mut bytes = Vec::new();
    open(&resolve(directory, uri))?.read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn is_texture_file(start: &[u8]) -> bool {
    start.starts_with(b"DDS ") || start.starts_with(b"\xABKTX")
}

/// The images that materials ask for. No other is ever opened.
pub struct Images<'a> {
    json: &'a Value,
    directory: &'a Path,
    buffers: &'a [Vec<u8>],
    requested: Vec<(usize, Kind)>,
}

impl<'a> Images<'a> {
    pub fn new(json: &'a Value, directory: &'a Path, buffers: &'a [Vec<u8>]) -> Self {
        Self { json, directory, buffers, requested: Vec::new() }
    }

    /// Gives the index of the scene's texture.
    pub fn request(&mut self, image: usize, kind: Kind) -> usize {
        self.requested.iter().position(|&known| known == (image, kind)).unwrap_or_else(|| {
            self.requested.push((image, kind));
            self.requested.len() - 1
        })
    }

    pub fn into_sources(self, encoding: Encoding) -> Result<Vec<(Source, GroupId)>> {
        let progress = Progress::new("preparing images", self.requested.len());
        let prepare = |&(image, kind): &(usize, Kind)| {
            let source = self.source(image, kind, encoding)?;
            let is_flat = source.inspect()?.shape().view_type() == vk::ImageViewType::TYPE_2D;
            ensure!(is_flat, "{}: a material needs a plain 2D texture", source.name());
            progress.advance();
            Ok((source, GroupId::WORLD))
        };
        self.requested.par_iter().map(prepare).collect()
    }

    fn source(&self, index: usize, kind: Kind, encoding: Encoding) -> Result<Source> {
        let image = self.json["images"].get(index).with_context(|| format!("image {index} is missing"))?;
        let uri = image["uri"].as_str();
        let path = uri.filter(|uri| !uri.starts_with("data:")).map(|uri| resolve(self.directory, uri));
        let file_name = path.as_ref().and_then(|path| path.file_name()).map(|name| name.to_string_lossy().into_owned());
        let name = file_name.or(image["name"].as_str().map(str::to_owned)).unwrap_or(format!("image {index}"));
        if let Some(path) = path {
            let mut start = Vec::new();
            open(&path)?.take(4).read_to_end(&mut start)?;
            if is_texture_file(&start) {
                return Ok(Source::file(path).named(&name));
            }
        }
        let bytes = match uri {
            Some(uri) => read_uri(self.directory, uri)?,
            None => self
                .view_bytes(&image["bufferView"])
                .with_context(|| format!("{name} lies outside its buffer"))?
                .to_vec(),
        };
        if is_texture_file(&bytes) {
            return Ok(Source::memory(&name, bytes));
        }
        let cached =
            cache_directory("images-1").join(format!("{:x}-{kind:?}-{encoding:?}.ktx2", Sha256::digest(&bytes)));
        if !is_cached(&cached) {
            write_whole(&cached, &cook(decode_picture(&bytes).context(name.clone())?, kind, encoding)?)?;
        }
        Ok(Source::file(cached).named(&name))
    }

    fn view_bytes(&self, index: &Value) -> Option<&[u8]> {
        let view = &self.json["bufferViews"][index.as_u64()? as usize];
        let buffer = self.buffers.get(view["buffer"].as_u64()? as usize)?;
        buffer.get(view["byteOffset"].as_u64().unwrap_or(0) as usize..)?.get(..view["byteLength"].as_u64()? as usize)
    }
}
