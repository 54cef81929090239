//! Reads the JSON and the binary chunk of a `.gltf` or `.glb` file.
//!
//! The `gltf` crate refuses valid files, and those with extensions that it does not know, so the JSON is read as it is.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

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
    let mut json: Value = serde_json::from_str(decode_text(text).trim_end_matches('\0')).context("it is not glTF")?;
    ensure!(json["asset"].is_object(), "it is not glTF");
    let version = json["asset"]["version"].as_str().unwrap_or("2.0");
    ensure!(version.starts_with('2'), "it is glTF {version}; export it as glTF 2.0");
    let required = list(&json["extensionsRequired"]).iter().filter_map(Value::as_str);
    let missing: Vec<_> = required.filter(|name| !IMPLEMENTED_EXTENSIONS.contains(name)).collect();
    ensure!(missing.is_empty(), "it requires {}, which this tool lacks; export it without that", missing.join(" and "));
    spell_integers_plainly(&mut json);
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

/// glTF is UTF-8 with no mark, but editors save it otherwise.
pub fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    };
    text.trim_start_matches('\u{FEFF}').to_owned()
}

/// glTF lets an integer be written as `72.0` or `7.2e1`.
fn spell_integers_plainly(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(spell_integers_plainly),
        Value::Object(members) => members.values_mut().for_each(spell_integers_plainly),
        _ => {
            if let Some(whole) = json.as_f64().filter(|it| json.is_f64() && it.fract() == 0.0 && it.abs() < 1e15) {
                *json = (whole as i64).into();
            }
        }
    }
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

pub fn numbers<const N: usize>(value: &Value, default: [f64; N]) -> [f64; N] {
    std::array::from_fn(|index| value[index].as_f64().unwrap_or(default[index]))
}
