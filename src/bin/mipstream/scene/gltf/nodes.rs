//! Walks the node hierarchy in 64 bits, which far from the origin it needs.

use anyhow::{Context, Result, ensure};
use glam::{DMat4, DQuat, DVec3};
use serde_json::Value;

use super::accessors::Accessors;
use super::document::{flag, item, list, numbers, whole};

/// Where meshes and cameras are, by their numbers in the file.
#[derive(Default)]
pub struct Placements {
    pub meshes: Vec<(usize, DMat4)>,
    pub cameras: Vec<(usize, DMat4)>,
}

fn indices(value: &Value) -> Result<Vec<usize>> {
    let index = |index: &Value| index.as_u64().with_context(|| format!("{index} is not a node's number"));
    list(value).iter().map(|value| Ok(index(value)? as usize)).collect()
}

/// The default scene's, or else those of the first that has any. A file with no scenes shows every node.
fn roots(json: &Value) -> Result<Vec<usize>> {
    if let Some(scene) = whole(json, "scene")? {
        return indices(&item(json, "scenes", scene)?["nodes"]);
    }
    if let Some(scene) = list(&json["scenes"]).iter().find(|scene| !list(&scene["nodes"]).is_empty()) {
        return indices(&scene["nodes"]);
    }
    let nodes = list(&json["nodes"]);
    let children: std::collections::HashSet<_> =
        nodes.iter().flat_map(|node| indices(&node["children"])).flatten().collect();
    Ok((0..nodes.len()).filter(|node| !children.contains(node)).collect())
}

fn transform(scale: [f64; 3], rotation: [f64; 4], translation: [f64; 3]) -> DMat4 {
    let rotation = glam::DVec4::from(rotation).try_normalize().map_or(DQuat::IDENTITY, DQuat::from_vec4);
    DMat4::from_scale_rotation_translation(DVec3::from(scale), rotation, DVec3::from(translation))
}

const NO_ROTATION: [f64; 4] = [0.0, 0.0, 0.0, 1.0];

/// Some exporters write the identity as a matrix beside the translation, rotation and scale.
fn local_transform(node: &Value) -> Result<DMat4> {
    let matrix = DMat4::from_cols_array(&numbers(node, "matrix", DMat4::IDENTITY.to_cols_array())?);
    if matrix != DMat4::IDENTITY {
        return Ok(matrix);
    }
    let (scale, rotation) = (numbers(node, "scale", [1.0; 3])?, numbers(node, "rotation", NO_ROTATION)?);
    Ok(transform(scale, rotation, numbers(node, "translation", [0.0; 3])?))
}

/// Those of `EXT_mesh_gpu_instancing`, or one that is where its node is.
fn instances(node: &Value, accessors: &Accessors<'_>) -> Result<Vec<DMat4>> {
    let attributes = &node["extensions"]["EXT_mesh_gpu_instancing"]["attributes"];
    let scales = accessors.read(attributes, "SCALE")?.unwrap_or_default();
    let rotations = accessors.read(attributes, "ROTATION")?.unwrap_or_default();
    let translations = accessors.read(attributes, "TRANSLATION")?.unwrap_or_default();
    let instance = |index| {
        let (scale, rotation) = (scales.get(index).unwrap_or(&[1.0; 3]), rotations.get(index).unwrap_or(&NO_ROTATION));
        transform(*scale, *rotation, *translations.get(index).unwrap_or(&[0.0; 3]))
    };
    Ok((0..scales.len().max(rotations.len()).max(translations.len()).max(1)).map(instance).collect())
}

pub fn place(json: &Value, accessors: &Accessors<'_>) -> Result<Placements> {
    let mut placements = Placements::default();
    let mut waiting: Vec<_> = roots(json)?.into_iter().map(|node| (node, DMat4::IDENTITY, true)).collect();
    let mut is_visited = vec![false; list(&json["nodes"]).len()];
    while let Some((index, parent, is_parent_shown)) = waiting.pop() {
        let node = item(json, "nodes", index)?;
        ensure!(!std::mem::replace(&mut is_visited[index], true), "node {index} has several parents");
        let world = parent * local_transform(node).with_context(|| format!("node {index}"))?;
        let is_shown = is_parent_shown && flag(&node["extensions"]["KHR_node_visibility"], "visible", true)?;
        waiting.extend(indices(&node["children"])?.into_iter().map(|child| (child, world, is_shown)));
        placements.cameras.extend(whole(node, "camera")?.map(|camera| (camera, world)));
        if let Some(mesh) = whole(node, "mesh")?.filter(|_| is_shown) {
            let instances = instances(node, accessors).with_context(|| format!("node {index}"))?;
            placements.meshes.extend(instances.into_iter().map(|instance| (mesh, world * instance)));
        }
    }
    Ok(placements)
}
