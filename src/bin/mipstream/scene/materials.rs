//! Reads a glTF material, with the textures of any extension.

use anyhow::{Context, Result, ensure};
use mipstream::vk::SamplerAddressMode as Wrap;
use serde_json::Value;

use super::images::Images;
use super::{Alpha, MOST_MAPS, Map, Material, Role};
use crate::cook::Kind;

fn number(value: &Value, default: f32) -> f32 {
    value.as_f64().map_or(default, |number| number as f32)
}

fn numbers<const N: usize>(value: &Value, default: f32) -> [f32; N] {
    std::array::from_fn(|index| number(&value[index], default))
}

pub fn material(json: &Value, index: usize, images: &mut Images<'_>) -> Result<Material> {
    let material = json["materials"].get(index).with_context(|| format!("material {index} is missing"))?;
    let (pbr, extensions) = (&material["pbrMetallicRoughness"], &material["extensions"]);
    let glossy = extensions.get("KHR_materials_pbrSpecularGlossiness");
    let mut infos = vec![
        (
            glossy.and_then(|glossy| glossy.get("diffuseTexture")).unwrap_or(&pbr["baseColorTexture"]),
            Role::BaseColour,
            Kind::Color,
        ),
        (&material["normalTexture"], Role::Normal, Kind::Normal),
        (&pbr["metallicRoughnessTexture"], Role::MetalRoughness, Kind::Data),
        (&material["occlusionTexture"], Role::Occlusion, Kind::Data),
        (&material["emissiveTexture"], Role::Emissive, Kind::Color),
    ];
    let properties =
        extensions.as_object().into_iter().flatten().filter_map(|(_, extension)| extension.as_object()).flatten();
    for (name, info) in properties.filter(|(name, _)| name.ends_with("Texture") && *name != "diffuseTexture") {
        infos.push((info, Role::Extension, if name.contains("Normal") { Kind::Normal } else { Kind::Data }));
    }
    infos.retain(|(info, ..)| info["index"].is_u64());
    ensure!(infos.len() <= MOST_MAPS, "material {index} has over {MOST_MAPS} textures");
    let maps =
        infos.into_iter().map(|(info, role, kind)| map(json, info, role, kind, images)).collect::<Result<_>>()?;
    Ok(Material {
        maps,
        base_colour: numbers(glossy.map_or(&pbr["baseColorFactor"], |glossy| &glossy["diffuseFactor"]), 1.0),
        emissive: numbers(&material["emissiveFactor"], 0.0),
        metallic: if glossy.is_some() { 0.0 } else { number(&pbr["metallicFactor"], 1.0) },
        roughness: number(&pbr["roughnessFactor"], 1.0),
        normal_scale: number(&material["normalTexture"]["scale"], 1.0),
        alpha: match material["alphaMode"].as_str() {
            Some("MASK") => Alpha::Mask(number(&material["alphaCutoff"], 0.5)),
            Some("BLEND") => Alpha::Blend,
            _ => Alpha::Opaque,
        },
        is_unlit: extensions.get("KHR_materials_unlit").is_some(),
    })
}

fn map(json: &Value, info: &Value, role: Role, kind: Kind, images: &mut Images<'_>) -> Result<Map> {
    let index = info["index"].as_u64().unwrap_or_default() as usize;
    let texture = &json["textures"][index];
    // The plain source is only a fallback where an extension has one.
    let sources = [&texture["extensions"]["MSFT_texture_dds"], &texture["extensions"]["KHR_texture_basisu"], texture];
    let image = sources.into_iter().find_map(|holder| holder["source"].as_u64());
    let image = image.with_context(|| format!("texture {index} has no image that this tool reads"))?;

    let transform = &info["extensions"]["KHR_texture_transform"];
    let ([scale_u, scale_v], [offset_u, offset_v]) =
        (numbers(&transform["scale"], 1.0), numbers(&transform["offset"], 0.0));
    let (sin, cos) = number(&transform["rotation"], 0.0).sin_cos();
    let uv_set = transform["texCoord"].as_u64().or(info["texCoord"].as_u64()).unwrap_or(0) as usize;
    ensure!(uv_set < 2, "texture {index} uses UV set {uv_set}, and this tool reads sets 0 and 1");
    let sampler = texture["sampler"].as_u64().map_or(&Value::Null, |index| &json["samplers"][index as usize]);
    let wrap = ["wrapS", "wrapT"].map(|axis| match sampler[axis].as_u64() {
        Some(33_071) => Wrap::CLAMP_TO_EDGE,
        Some(33_648) => Wrap::MIRRORED_REPEAT,
        _ => Wrap::REPEAT,
    });
    let transform = [[cos * scale_u, sin * scale_v, offset_u], [-sin * scale_u, cos * scale_v, offset_v]];
    Ok(Map { texture: images.request(image as usize, kind), role, uv_set, transform, wrap })
}
