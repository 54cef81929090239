//! Reads a glTF material, with the textures of any extension.

use anyhow::{Context, Result, bail, ensure};
use mipstream::vk::{Filter, SamplerAddressMode as Wrap, SamplerMipmapMode as Mips};
use serde_json::Value;

use super::document::{flag, item, number, numbers, whole};
use super::images::{Images, Request};
use crate::cook::{AlphaUse, Kind, Recipe};
use crate::scene::{Alpha, MOST_MAPS, Map, Material, Role, Sampler};

/// The plain source is only a fallback where one of these has another.
const SOURCE_EXTENSIONS: [&str; 3] = ["MSFT_texture_dds", "KHR_texture_basisu", "EXT_texture_webp"];

fn float(holder: &Value, key: &str, default: f32) -> Result<f32> {
    Ok(number(holder, key)?.map_or(default, |number| number as f32))
}

fn floats<const N: usize>(holder: &Value, key: &str, default: f64) -> Result<[f32; N]> {
    Ok(numbers(holder, key, [default; N])?.map(|number| number as f32))
}

/// Also gives the file's numbers of the UV sets that its maps call 0 and 1.
pub fn read(json: &Value, index: Option<usize>, images: &mut Images<'_>) -> Result<(Material, Vec<usize>)> {
    let Some(index) = index else { return Ok(Default::default()) };
    let described = item(json, "materials", index)?;
    let (mut material, mut uv_sets) = (factors(described).with_context(|| format!("material {index}"))?, Vec::new());
    for (info, role, recipe) in slots(described, &material) {
        let map = map(json, info, (role, recipe), &mut uv_sets, images).with_context(|| format!("material {index}"))?;
        material.maps.extend(map);
    }
    ensure!(material.maps.len() <= MOST_MAPS, "material {index} has over {MOST_MAPS} textures");
    Ok((material, uv_sets))
}

fn factors(material: &Value) -> Result<Material> {
    let (pbr, extensions) = (&material["pbrMetallicRoughness"], &material["extensions"]);
    let glossy = extensions.get("KHR_materials_pbrSpecularGlossiness");
    let strength = float(&extensions["KHR_materials_emissive_strength"], "emissiveStrength", 1.0)?;
    Ok(Material {
        maps: Vec::new(),
        base_colour: glossy.map_or(floats(pbr, "baseColorFactor", 1.0), |it| floats(it, "diffuseFactor", 1.0))?,
        emissive: floats(material, "emissiveFactor", 0.0)?.map(|value| value * strength),
        metallic: if glossy.is_some() { 0.0 } else { float(pbr, "metallicFactor", 1.0)? },
        roughness: float(pbr, "roughnessFactor", 1.0)?,
        normal_scale: float(&material["normalTexture"], "scale", 1.0)?,
        alpha: match &*material["alphaMode"].as_str().unwrap_or_default().trim().to_uppercase() {
            "" | "OPAQUE" => Alpha::Opaque,
            "MASK" => Alpha::Mask(float(material, "alphaCutoff", 0.5)?),
            "BLEND" => Alpha::Blend,
            _ => bail!("\"alphaMode\" is {}, and not OPAQUE, MASK or BLEND", material["alphaMode"]),
        },
        is_unlit: extensions.get("KHR_materials_unlit").is_some(),
        is_double_sided: flag(material, "doubleSided", false)?,
    })
}

/// The numbers are OpenGL's. Exporters write 0 or -1 for what they leave open.
fn sampler(described: &Value) -> Result<Sampler> {
    let code = |key| Ok::<_, anyhow::Error>(number(described, key)?.unwrap_or_default() as u32);
    let wrap = [code("wrapS")?, code("wrapT")?].map(|code| match code {
        33_071 => Wrap::CLAMP_TO_EDGE,
        33_648 => Wrap::MIRRORED_REPEAT,
        _ => Wrap::REPEAT,
    });
    let (min_filter, mips) = match code("minFilter")? {
        9728 => (Filter::NEAREST, None),
        9729 => (Filter::LINEAR, None),
        9984 => (Filter::NEAREST, Some(Mips::NEAREST)),
        9985 => (Filter::LINEAR, Some(Mips::NEAREST)),
        9986 => (Filter::NEAREST, Some(Mips::LINEAR)),
        _ => (Filter::LINEAR, Some(Mips::LINEAR)),
    };
    let mag_filter = if code("magFilter")? == 9728 { Filter::NEAREST } else { Filter::LINEAR };
    Ok(Sampler { wrap, mag_filter, min_filter, mips })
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
    let plain = |kind| Recipe::new(kind, AlphaUse::Data);
    let mut slots = vec![
        (base.unwrap_or(&pbr["baseColorTexture"]), Role::BaseColour, Recipe::new(Kind::Colour, alpha)),
        (&described["normalTexture"], Role::Normal, plain(Kind::Normal)),
        (&pbr["metallicRoughnessTexture"], Role::MetalRoughness, plain(Kind::Data)),
        (&described["occlusionTexture"], Role::Occlusion, plain(Kind::Data)),
        (&described["emissiveTexture"], Role::Emissive, Recipe::new(Kind::Colour, AlphaUse::Unused)),
    ];
    let properties =
        extensions.as_object().into_iter().flatten().filter_map(|(_, extension)| extension.as_object()).flatten();
    for (name, info) in properties.filter(|(name, _)| name.ends_with("Texture") && *name != "diffuseTexture") {
        let kind = match name {
            _ if name.contains("Normal") => Kind::Normal,
            _ if name.contains("Color") || name == "specularGlossinessTexture" => Kind::Colour,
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
        (floats(transform, "scale", 1.0)?, floats(transform, "offset", 0.0)?);
    let (sin, cos) = float(transform, "rotation", 0.0)?.sin_cos();
    let set = whole(transform, "texCoord")?.or(whole(info, "texCoord")?).unwrap_or(0);
    let uv_set = uv_sets.iter().position(|&known| known == set).unwrap_or(uv_sets.len());
    ensure!(uv_set < 2, "it uses three UV sets, and this tool draws two");
    uv_sets.extend((uv_set == uv_sets.len()).then_some(set));
    let sampler = sampler(whole(texture, "sampler")?.map_or(&Value::Null, |index| &json["samplers"][index]))?;
    let transform = [[cos * scale_u, sin * scale_v, offset_u], [-sin * scale_u, cos * scale_v, offset_v]];
    let texture = images.request(Request { image, recipe, shows_texels: sampler.mag_filter == Filter::NEAREST })?;
    Ok(Some(Map { texture, role, uv_set, transform, sampler }))
}
