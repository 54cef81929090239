//! Reads a glTF material, with the textures of any extension.

use anyhow::{Context, Result, ensure};
use mipstream::vk::SamplerAddressMode as Wrap;
use serde_json::Value;

use super::document::{item, numbers, whole};
use super::images::Images;
use crate::cook::{AlphaUse, Kind, Recipe};
use crate::scene::{Alpha, MOST_MAPS, Map, Material, Role};

/// The plain source is only a fallback where one of these has another.
const SOURCE_EXTENSIONS: [&str; 3] = ["MSFT_texture_dds", "KHR_texture_basisu", "EXT_texture_webp"];

fn number(value: &Value, default: f32) -> f32 {
    value.as_f64().map_or(default, |number| number as f32)
}

fn floats<const N: usize>(value: &Value, default: f64) -> [f32; N] {
    numbers(value, [default; N]).map(|number| number as f32)
}

/// Also gives the file's numbers of the UV sets that its maps call 0 and 1.
pub fn read(json: &Value, index: Option<usize>, images: &mut Images<'_>) -> Result<(Material, Vec<usize>)> {
    let Some(index) = index else { return Ok(Default::default()) };
    let described = item(json, "materials", index)?;
    let (mut material, mut uv_sets) = (factors(described), Vec::new());
    for (info, role, recipe) in slots(described, &material) {
        let map = map(json, info, (role, recipe), &mut uv_sets, images).with_context(|| format!("material {index}"))?;
        material.maps.extend(map);
    }
    ensure!(material.maps.len() <= MOST_MAPS, "material {index} has over {MOST_MAPS} textures");
    Ok((material, uv_sets))
}

fn factors(material: &Value) -> Material {
    let (pbr, extensions) = (&material["pbrMetallicRoughness"], &material["extensions"]);
    let glossy = extensions.get("KHR_materials_pbrSpecularGlossiness");
    let strength = number(&extensions["KHR_materials_emissive_strength"]["emissiveStrength"], 1.0);
    Material {
        maps: Vec::new(),
        base_colour: floats(glossy.map_or(&pbr["baseColorFactor"], |glossy| &glossy["diffuseFactor"]), 1.0),
        emissive: floats(&material["emissiveFactor"], 0.0).map(|value| value * strength),
        metallic: if glossy.is_some() { 0.0 } else { number(&pbr["metallicFactor"], 1.0) },
        roughness: number(&pbr["roughnessFactor"], 1.0),
        normal_scale: number(&material["normalTexture"]["scale"], 1.0),
        alpha: match material["alphaMode"].as_str() {
            Some("MASK") => Alpha::Mask(number(&material["alphaCutoff"], 0.5)),
            Some("BLEND") => Alpha::Blend,
            _ => Alpha::Opaque,
        },
        is_unlit: extensions.get("KHR_materials_unlit").is_some(),
        is_double_sided: material["doubleSided"] == true,
    }
}

/// The slot says what a texture's numbers mean, whatever its file says.
fn slots<'a>(described: &'a Value, material: &Material) -> Vec<(&'a Value, Role, Recipe)> {
    let (pbr, extensions) = (&described["pbrMetallicRoughness"], &described["extensions"]);
    let base = extensions["KHR_materials_pbrSpecularGlossiness"].get("diffuseTexture");
    let alpha = match material.alpha {
        Alpha::Opaque => AlphaUse::Unused,
        Alpha::Blend => AlphaUse::Blend,
        Alpha::Mask(cutoff) => AlphaUse::mask(cutoff / material.base_colour[3]),
    };
    let plain = |kind| Recipe { kind, alpha: AlphaUse::Data };
    let mut slots = vec![
        (base.unwrap_or(&pbr["baseColorTexture"]), Role::BaseColour, Recipe { kind: Kind::Color, alpha }),
        (&described["normalTexture"], Role::Normal, plain(Kind::Normal)),
        (&pbr["metallicRoughnessTexture"], Role::MetalRoughness, plain(Kind::Data)),
        (&described["occlusionTexture"], Role::Occlusion, plain(Kind::Data)),
        (&described["emissiveTexture"], Role::Emissive, Recipe { kind: Kind::Color, alpha: AlphaUse::Unused }),
    ];
    let properties =
        extensions.as_object().into_iter().flatten().filter_map(|(_, extension)| extension.as_object()).flatten();
    for (name, info) in properties.filter(|(name, _)| name.ends_with("Texture") && *name != "diffuseTexture") {
        let kind = match name {
            _ if name.contains("Normal") => Kind::Normal,
            _ if name.contains("Color") || name == "specularGlossinessTexture" => Kind::Color,
            _ => Kind::Data,
        };
        slots.push((info, Role::Extension, plain(kind)));
    }
    slots
}

/// `None` for an empty slot, and for a texture with no image, which glTF allows.
fn map(
    json: &Value,
    info: &Value,
    (role, recipe): (Role, Recipe),
    uv_sets: &mut Vec<usize>,
    images: &mut Images<'_>,
) -> Result<Option<Map>> {
    let Some(index) = whole(info, "index")? else { return Ok(None) };
    let texture = item(json, "textures", index)?;
    let holders = SOURCE_EXTENSIONS.iter().map(|&name| &texture["extensions"][name]).chain([texture]);
    let Some(image) = holders.filter_map(|holder| whole(holder, "source").transpose()).next().transpose()? else {
        let extensions = texture["extensions"].as_object().into_iter().flatten();
        let unknown = extensions.filter(|(_, it)| it.get("source").is_some()).map(|(name, _)| name).next();
        return unknown
            .map_or(Ok(None), |name| Err(anyhow::anyhow!("texture {index} needs {name}, which this tool lacks")));
    };

    let transform = &info["extensions"]["KHR_texture_transform"];
    let ([scale_u, scale_v], [offset_u, offset_v]) =
        (floats(&transform["scale"], 1.0), floats(&transform["offset"], 0.0));
    let (sin, cos) = number(&transform["rotation"], 0.0).sin_cos();
    let set = whole(transform, "texCoord")?.or(whole(info, "texCoord")?).unwrap_or(0);
    let uv_set = uv_sets.iter().position(|&known| known == set).unwrap_or(uv_sets.len());
    ensure!(uv_set < 2, "it uses three UV sets, and this tool draws two");
    uv_sets.extend((uv_set == uv_sets.len()).then_some(set));
    let sampler = whole(texture, "sampler")?.map_or(&Value::Null, |index| &json["samplers"][index]);
    let wrap = ["wrapS", "wrapT"].map(|axis| match sampler[axis].as_u64() {
        Some(33_071) => Wrap::CLAMP_TO_EDGE,
        Some(33_648) => Wrap::MIRRORED_REPEAT,
        _ => Wrap::REPEAT,
    });
    let transform = [[cos * scale_u, sin * scale_v, offset_u], [-sin * scale_u, cos * scale_v, offset_v]];
    Ok(Some(Map { texture: images.request(image, recipe)?, role, uv_set, transform, wrap }))
}
