//! Reads the JSON and the binary chunk of a `.gltf` or `.glb` file.
//!
//! The `gltf` crate refuses valid files, and those with extensions that it does not know, so the JSON is read as it is.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::scene::json;

const IMPLEMENTED_EXTENSIONS: [&str; 12] = [
    "EXT_mesh_gpu_instancing",
    "EXT_meshopt_compression",
    "EXT_texture_webp",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_unlit",
    "KHR_mesh_quantization",
    "KHR_meshopt_compression",
    "KHR_node_visibility",
    "KHR_texture_basisu",
    "KHR_texture_transform",
    "MSFT_texture_dds",
];

pub fn parse(file: &[u8]) -> Result<(Value, Option<Vec<u8>>)> {
    let (text, binary) = if file.starts_with(b"glTF") { chunks(file)? } else { (file, None) };
    let json = json::parse(text).context("it is not glTF")?;
    ensure!(json["asset"].is_object(), "it is not glTF");
    let version = json["asset"]["version"].as_str().unwrap_or("2.0");
    ensure!(version.starts_with('2'), "it is glTF {version}; export it as glTF 2.0");
    let required = list(&json["extensionsRequired"]).iter().filter_map(Value::as_str);
    let missing: Vec<_> = required.filter(|name| !IMPLEMENTED_EXTENSIONS.contains(name)).collect();
    ensure!(missing.is_empty(), "it requires {}, which this tool lacks; export it without that", missing.join(" and "));
    Ok((json, binary.map(<[u8]>::to_vec)))
}

fn chunks(file: &[u8]) -> Result<(&[u8], Option<&[u8]>)> {
    let word = |bytes: &[u8], at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    ensure!(word(file, 4).is_none_or(|version| version == 2), "it is not version 2 of binary glTF; export it again");
    let end = word(file, 8).filter(|&end| end <= file.len());
    let mut rest = end.and_then(|end| file.get(12..end)).context("it is cut short")?;
    let (mut text, mut binary) = (None, None);
    while let Some(length) = word(rest, 0).filter(|_| rest.len() >= 8) {
        let (chunk, after) = rest[8..].split_at_checked(length).context("it is cut short")?;
        match &rest[4..8] {
            b"JSON" => text = text.or(Some(chunk)),
            b"BIN\0" => binary = binary.or(Some(chunk)),
            _ => {}
        }
        rest = after;
    }
    Ok((text.context("it has no JSON chunk")?, binary))
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// An index, a count or an offset that may be absent.
pub fn whole(holder: &Value, key: &str) -> Result<Option<usize>> {
    let read = |value: &Value| value.as_u64().and_then(|number| number.try_into().ok());
    let value = Some(&holder[key]).filter(|value| !value.is_null());
    value.map(|value| read(value).with_context(|| format!("\"{key}\" is {value}, and not a whole number"))).transpose()
}

pub fn required(holder: &Value, key: &str) -> Result<usize> {
    whole(holder, key)?.with_context(|| format!("\"{key}\" is missing"))
}

/// An element of one of the file's arrays.
pub fn item<'a>(json: &'a Value, array: &str, index: usize) -> Result<&'a Value> {
    json[array].get(index).with_context(|| format!("\"{array}\" has no element {index}"))
}

pub fn number(holder: &Value, key: &str) -> Result<Option<f64>> {
    let read = |value: &Value| value.as_f64().with_context(|| format!("\"{key}\" is {value}, and not a number"));
    holder.get(key).map(read).transpose()
}

/// Exporters that write every field leave an unused one empty.
pub fn numbers<const N: usize>(holder: &Value, key: &str, default: [f64; N]) -> Result<[f64; N]> {
    let Some(value) = holder.get(key).filter(|value| value.as_array().is_none_or(|items| !items.is_empty())) else {
        return Ok(default);
    };
    let given: Option<Vec<_>> = list(value).iter().map(Value::as_f64).collect();
    // A colour may have an alpha too many or too few.
    let fits = |given: &Vec<f64>| given.len() == N || key.ends_with("Factor") && (3..=4).contains(&given.len());
    let given = given.filter(fits).with_context(|| format!("\"{key}\" is {value}, and not {N} numbers"))?;
    Ok(std::array::from_fn(|index| given.get(index).copied().unwrap_or(default[index])))
}

pub fn flag(holder: &Value, key: &str, default: bool) -> Result<bool> {
    let read = |value: &Value| value.as_bool().or(value.as_u64().filter(|&it| it <= 1).map(|it| it == 1));
    holder.get(key).map_or(Ok(default), |value| {
        read(value).with_context(|| format!("\"{key}\" is {value}, and not true or false"))
    })
}
