//! Loads a `.gltf` or `.glb` file as a scene.

mod accessors;
mod buffers;
mod cameras;
mod document;
mod images;
mod materials;
mod nodes;
mod primitive;
mod uris;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;

use accessors::Accessors;
use anyhow::{Context, Result, ensure};
use buffers::Buffers;
use document::{item, list, whole};
use glam::{DMat4, DVec3, Vec3};
use images::Images;
use primitive::Primitive;
use serde_json::Value;

use super::{Scene, Tracking};
use crate::cook::Encoding;

/// Each instance gets vertices of its own.
const MOST_VERTICES: usize = 1 << 26;

/// The scene's origin is moved to the `chief_camera`, or else to the first or to the middle of the meshes.
pub fn load(path: &Path, encoding: Encoding, chief_camera: Option<usize>) -> Result<Scene> {
    let (json, binary_chunk) = document::parse(&std::fs::read(path)?)?;
    let directory = path.parent().unwrap_or(Path::new(""));
    let buffers = Buffers::new(&json, directory, binary_chunk);
    let accessors = Accessors { json: &json, buffers: &buffers };
    let placements = nodes::place(&json, &accessors)?;

    let (mut scene, mut images) = (Scene::default(), Images::new(&json, directory, &buffers));
    let (mut materials, mut meshes) = (HashMap::new(), HashMap::new());
    for &(mesh, _) in &placements.meshes {
        let Entry::Vacant(place) = meshes.entry(mesh) else { continue };
        let read = |primitive: &Value| {
            let number = whole(primitive, "material")?;
            if let Entry::Vacant(place) = materials.entry(number) {
                let (material, uv_sets) = materials::read(&json, number, &mut images)?;
                place.insert((scene.materials.len(), uv_sets));
                scene.materials.push(material);
            }
            let (material, uv_sets) = &materials[&number];
            Ok((*material, Primitive::read(primitive, uv_sets, &accessors).with_context(|| format!("mesh {mesh}"))?))
        };
        place.insert(list(&item(&json, "meshes", mesh)?["primitives"]).iter().map(read).collect::<Result<Vec<_>>>()?);
    }
    let placed = || placements.meshes.iter().flat_map(|(mesh, at)| meshes[mesh].iter().map(move |part| (part, *at)));
    let vertices: usize = placed().map(|((_, primitive), _)| primitive.vertices.len()).sum();
    ensure!(
        vertices <= MOST_VERTICES,
        "with its instances it has {vertices} vertices, and the limit is {MOST_VERTICES}"
    );

    let camera = placements.cameras.iter().min_by_key(|(number, _)| (Some(*number) != chief_camera, *number));
    let corners = placed().filter_map(|((_, primitive), transform)| {
        Some(transform.transform_point3(Vec3::from(primitive.vertices.first()?.position).as_dvec3()))
    });
    let origin = camera.map_or_else(|| median(corners.collect()), |(_, transform)| transform.w_axis.truncate());
    scene.origin = if origin.is_finite() { origin } else { DVec3::ZERO };
    let recentre = DMat4::from_translation(-scene.origin);
    for ((material, primitive), transform) in placed() {
        let Primitive { vertices, indices } = primitive.transformed(recentre * transform);
        scene.add_object(*material, Tracking::Static, &vertices, &indices);
    }
    let [min, max] = scene.bounds().context("it has no triangles to draw")?;
    scene.scale = min.distance(max) / 8.0;
    scene.near = scene.scale / 200.0;

    scene.cameras = vec![None; list(&json["cameras"]).len()];
    for &(number, transform) in &placements.cameras {
        let read = cameras::read(item(&json, "cameras", number)?, recentre * transform);
        let (camera, near) = read.with_context(|| format!("camera {number}"))?;
        scene.cameras[number] = camera;
        scene.near = scene.near.min(near.unwrap_or(f32::MAX));
    }
    scene.textures = images.into_textures(encoding)?;
    scene.flip_maps();
    Ok(scene)
}

fn median(mut points: Vec<DVec3>) -> DVec3 {
    DVec3::from([0, 1, 2].map(|axis| {
        points.sort_by(|a, b| a[axis].total_cmp(&b[axis]));
        points.get(points.len() / 2).map_or(0.0, |point| point[axis])
    }))
}
