//! The bytes of buffer views. A buffer is read, and a view is decompressed, when it is first asked for.

use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow, bail, ensure};
use optimesh::{indexcodec, vertexcodec, vertexfilter};
use serde_json::Value;

use super::document::{item, list, required, whole};
use super::uris;

/// No codec packs more tightly, so a larger count is false.
const MOST_INFLATION: usize = 4096;

pub struct Buffers<'a> {
    json: &'a Value,
    directory: &'a Path,
    buffers: Vec<OnceLock<Vec<u8>>>,
    decompressed_views: Vec<OnceLock<Vec<u8>>>,
}

fn cached(cell: &OnceLock<Vec<u8>>, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<&[u8]> {
    match cell.get() {
        Some(bytes) => Ok(bytes),
        None => make().map(|bytes| &cell.get_or_init(|| bytes)[..]),
    }
}

impl<'a> Buffers<'a> {
    pub fn new(json: &'a Value, directory: &'a Path, binary_chunk: Option<Vec<u8>>) -> Self {
        let cells = |array| vec![OnceLock::new(); list(&json[array]).len()];
        let mut buffers = cells("buffers");
        let first_without_uri = list(&json["buffers"]).iter().position(|buffer| buffer["uri"].is_null());
        if let Some((index, bytes)) = first_without_uri.zip(binary_chunk) {
            buffers[index] = bytes.into();
        }
        Self { json, directory, buffers, decompressed_views: cells("bufferViews") }
    }

    pub fn view(&self, index: usize) -> Result<&[u8]> {
        let view = item(self.json, "bufferViews", index)?;
        let extensions = ["EXT_meshopt_compression", "KHR_meshopt_compression"];
        match extensions.into_iter().find_map(|name| view["extensions"].get(name)) {
            Some(packed) => cached(&self.decompressed_views[index], || decompress(packed, self.range(packed)?)),
            None => self.range(view),
        }
        .with_context(|| format!("buffer view {index}"))
    }

    fn range(&self, holder: &Value) -> Result<&[u8]> {
        let index = required(holder, "buffer")?;
        let uri = item(self.json, "buffers", index)?["uri"].as_str();
        let read = || uris::read(self.directory, uri.with_context(|| format!("buffer {index} has no bytes"))?);
        let (start, length) = (whole(holder, "byteOffset")?.unwrap_or(0), required(holder, "byteLength")?);
        let bytes = cached(&self.buffers[index], read)?;
        bytes.get(start..).and_then(|rest| rest.get(..length)).context("it lies outside its buffer")
    }
}

fn decompress(how: &Value, packed: &[u8]) -> Result<Vec<u8>> {
    let (count, stride) = (required(how, "count")?, required(how, "byteStride")?);
    let size = count.checked_mul(stride).filter(|size| size / MOST_INFLATION <= packed.len());
    let size = size.context("its count is impossible")?;
    // Words, so that every element type is aligned.
    let mut words = vec![0u32; size.div_ceil(4)];
    let bytes: &mut [u8] = &mut bytemuck::cast_slice_mut(&mut words)[..size];
    let mode = how["mode"].as_str().unwrap_or_default();
    ensure!(mode != "TRIANGLES" || count % 3 == 0, "its indices are not whole triangles");
    let is_whole = match (mode, stride) {
        ("ATTRIBUTES", 4..=256) if stride % 4 == 0 => {
            vertexcodec::decode_vertex_buffer(bytes, count, stride, packed).is_ok()
        }
        ("TRIANGLES", 2) => indexcodec::decode_index_buffer::<u16>(bytemuck::cast_slice_mut(bytes), packed).is_ok(),
        ("TRIANGLES", 4) => indexcodec::decode_index_buffer::<u32>(bytemuck::cast_slice_mut(bytes), packed).is_ok(),
        ("INDICES", 2) => indexcodec::decode_index_sequence::<u16>(bytemuck::cast_slice_mut(bytes), packed).is_ok(),
        ("INDICES", 4) => indexcodec::decode_index_sequence::<u32>(bytemuck::cast_slice_mut(bytes), packed).is_ok(),
        _ => bail!("meshopt has no mode \"{mode}\" with a stride of {stride}"),
    };
    ensure!(is_whole, "its meshopt data is damaged");
    match (how["filter"].as_str().unwrap_or("NONE"), stride) {
        ("NONE", _) => {}
        ("OCTAHEDRAL", 4) => vertexfilter::decode_filter_oct8(bytemuck::cast_slice_mut(bytes)),
        ("OCTAHEDRAL", 8) => vertexfilter::decode_filter_oct16(bytemuck::cast_slice_mut(bytes)),
        ("QUATERNION", 8) => vertexfilter::decode_filter_quat(bytemuck::cast_slice_mut(bytes)),
        ("EXPONENTIAL", 4..) => vertexfilter::decode_filter_exp(bytemuck::cast_slice_mut(bytes)),
        ("COLOR", 4) => vertexfilter::decode_filter_color8(bytes),
        ("COLOR", 8) => vertexfilter::decode_filter_color16(bytemuck::cast_slice_mut(bytes)),
        (filter, _) => return Err(anyhow!("meshopt has no filter \"{filter}\" with a stride of {stride}")),
    }
    Ok(bytes.to_vec())
}
