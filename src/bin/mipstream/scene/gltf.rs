//! Loads the meshes and cameras of a `.gltf` or `.glb` file.

use std::collections::HashMap;
use std::path::Path as FilePath;

use anyhow::{Context, Result, bail, ensure};
use glam::{Mat4, Vec3};
use gltf::accessor::{DataType, Dimensions};
use gltf::mesh::{Mode, Semantic};
use mipstream::Bounds;
use serde_json::Value;

use super::images::{Images, read_uri};
use super::materials::material;
use super::{Camera, Path, Scene, Tracking, Vertex};
use crate::cook::Encoding;

/// Required extensions that change what the bytes of a mesh or an image mean. Any other only changes the look.
const UNREADABLE: [&str; 6] = [
    "KHR_draco_mesh_compression",
    "EXT_meshopt_compression",
    "KHR_meshopt_compression",
    "KHR_mesh_quantization",
    "EXT_texture_webp",
    "EXT_texture_avif",
];

pub fn load(path: &FilePath, encoding: Encoding) -> Result<Scene> {
    let bytes = std::fs::read(path)?;
    let (text, mut embedded) = match bytes.starts_with(b"glTF") {
        true => {
            // The parser subtracts its header from this length unchecked.
            ensure!(bytes.get(8..12).is_some_and(|length| length[1..] != [0; 3] || length[0] >= 12), "it is cut short");
            gltf::Glb::from_slice(&bytes).map(|glb| (glb.json.into_owned(), glb.bin.map(|bin| bin.into_owned())))?
        }
        false => (bytes, None),
    };
    let json: Value = serde_json::from_str(decode_text(&text).trim_end_matches('\0')).context("it is not glTF")?;
    let required = json["extensionsRequired"].as_array().into_iter().flatten().filter_map(Value::as_str);
    if let Some(extension) = required.into_iter().find(|name| UNREADABLE.contains(name)) {
        bail!("it requires {extension}; export it without that");
    }
    let document = geometry_document(json.clone())?;
    let directory = path.parent().unwrap_or(FilePath::new(""));
    let buffer = |buffer: gltf::Buffer<'_>| match buffer.source() {
        gltf::buffer::Source::Uri(uri) => read_uri(directory, uri),
        gltf::buffer::Source::Bin => embedded.take().context("its binary chunk is missing"),
    };
    let buffers = document.buffers().map(buffer).collect::<Result<Vec<_>>>()?;

    let mut scene = Scene { cameras: vec![None; document.cameras().len()], ..Scene::default() };
    let mut images = Images::new(&json, directory, &buffers);
    let mut materials = HashMap::new();
    let roots = document.default_scene().or(document.scenes().next()).context("it has no scene")?;
    let mut nodes: Vec<_> = roots.nodes().map(|node| (node, Mat4::IDENTITY)).collect();
    let mut is_visited = vec![false; document.nodes().len()];
    while let Some((node, parent)) = nodes.pop() {
        ensure!(!std::mem::replace(&mut is_visited[node.index()], true), "node {} has several parents", node.index());
        let transform = parent * Mat4::from_cols_array_2d(&node.transform().matrix());
        nodes.extend(node.children().map(|child| (child, transform)));
        if let Some(camera) = node.camera()
            && let gltf::camera::Projection::Perspective(lens) = camera.projection()
        {
            let [forward, up] = [Vec3::NEG_Z, Vec3::Y].map(|axis| transform.transform_vector3(axis).normalize_or(axis));
            scene.cameras[camera.index()] =
                Some(Camera { position: transform.w_axis.truncate(), forward, up, vertical_fov: lens.yfov() });
        }
        for (mesh, primitive) in
            node.mesh().iter().flat_map(|mesh| mesh.primitives().map(|primitive| (mesh.index(), primitive)))
        {
            let number = json["meshes"][mesh]["primitives"][primitive.index()]["material"].as_u64();
            let index = *materials.entry(number).or_insert(scene.materials.len());
            if index == scene.materials.len() {
                scene.materials.push(
                    number.map_or(Ok(Default::default()), |number| material(&json, number as usize, &mut images))?,
                );
            }
            let (vertices, indices) =
                triangles(&primitive, &buffers, transform).with_context(|| format!("mesh {mesh}"))?;
            scene.add_object(index, Tracking::Static, &vertices, &indices);
        }
    }
    scene.textures = images.into_sources(encoding)?;
    frame(&mut scene)?;
    Ok(scene)
}

/// glTF is UTF-8 with no mark, but editors save it otherwise.
fn decode_text(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{FEFF}').to_owned()
}

/// The file without its materials, which are read from the JSON: the crate refuses extensions that it does not know.
fn geometry_document(mut json: Value) -> Result<gltf::Document> {
    let accessors = json["accessors"].as_array().map_or(0, Vec::len) as u64;
    let root = json.as_object_mut().context("it is not glTF")?;
    root.retain(|key, _| {
        !["materials", "textures", "images", "samplers", "animations", "extensionsRequired"].contains(&key.as_str())
    });
    let meshes = root.get_mut("meshes").and_then(Value::as_array_mut).into_iter().flatten();
    for primitive in meshes.filter_map(|mesh| mesh.get_mut("primitives")?.as_array_mut()).flatten() {
        let positions = primitive["attributes"]["POSITION"].as_u64();
        ensure!(positions.is_none_or(|index| index < accessors), "a mesh's positions are missing");
        primitive.as_object_mut().map(|primitive| primitive.remove("material"));
    }
    gltf::Document::from_json(serde_json::from_value(json).context("it is not valid glTF")?)
        .context("it is not valid glTF")
}

/// The crate's readers trust an accessor's type and extent.
fn check(
    accessor: Option<gltf::Accessor<'_>>,
    shapes: &[Dimensions],
    types: &[DataType],
    buffers: &[Vec<u8>],
) -> Result<()> {
    let Some(accessor) = accessor else { return Ok(()) };
    let is_inside = accessor.view().map_or(accessor.sparse().is_some() && accessor.count() < 1 << 26, |view| {
        let stride = view.stride().unwrap_or(accessor.size());
        let end = accessor
            .count()
            .saturating_sub(1)
            .saturating_mul(stride)
            .saturating_add(accessor.offset())
            .saturating_add(accessor.size());
        stride >= accessor.size()
            && end <= view.length()
            && view.offset().saturating_add(view.length()) <= buffers[view.buffer().index()].len()
    });
    let is_known = shapes.contains(&accessor.dimensions()) && types.contains(&accessor.data_type());
    let is_filled = accessor.count() > 0 && accessor.sparse().is_none_or(|sparse| sparse.count() > 0);
    ensure!(
        is_inside && is_known && is_filled,
        "accessor {} has the wrong type, or lies outside its buffer",
        accessor.index()
    );
    Ok(())
}

fn triangles(primitive: &gltf::Primitive<'_>, buffers: &[Vec<u8>], transform: Mat4) -> Result<(Vec<Vertex>, Vec<u32>)> {
    use {DataType::*, Dimensions::*};
    for semantic in [Semantic::Positions, Semantic::Normals] {
        check(primitive.get(&semantic), &[Vec3], &[F32], buffers)?;
    }
    for set in 0..2 {
        check(primitive.get(&Semantic::TexCoords(set)), &[Vec2], &[U8, U16, F32], buffers)?;
    }
    check(primitive.get(&Semantic::Colors(0)), &[Vec3, Vec4], &[U8, U16, F32], buffers)?;
    check(primitive.indices(), &[Scalar], &[U8, U16, U32], buffers)?;

    let reader = primitive.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
    let vertex = |position: [f32; 3]| Vertex {
        position: transform.transform_point3(position.into()).into(),
        colour: [1.0; 4],
        ..Vertex::default()
    };
    let mut vertices: Vec<_> = reader.read_positions().into_iter().flatten().map(vertex).collect();
    let normal_transform = glam::Mat3::from_mat4(transform).inverse().transpose();
    for (vertex, normal) in vertices.iter_mut().zip(reader.read_normals().into_iter().flatten()) {
        vertex.normal = (normal_transform * glam::Vec3::from(normal)).normalize_or_zero().into();
    }
    for set in 0..2 {
        let uvs = reader.read_tex_coords(set as u32).into_iter().flat_map(|uvs| uvs.into_f32());
        vertices.iter_mut().zip(uvs).for_each(|(vertex, uv)| vertex.uvs[set] = uv);
    }
    let colours = reader.read_colors(0).into_iter().flat_map(|colours| colours.into_rgba_f32());
    vertices.iter_mut().zip(colours).for_each(|(vertex, colour)| vertex.colour = colour);

    let listed: Vec<u32> = reader
        .read_indices()
        .map_or_else(|| (0..vertices.len() as u32).collect(), |indices| indices.into_u32().collect());
    ensure!(listed.iter().all(|&index| (index as usize) < vertices.len()), "an index is past its vertices");
    let indices = match primitive.mode() {
        Mode::Triangles => listed.as_chunks::<3>().0.concat(),
        Mode::TriangleStrip => listed.windows(3).flatten().copied().collect(),
        Mode::TriangleFan => listed.windows(2).skip(1).flat_map(|pair| [listed[0], pair[0], pair[1]]).collect(),
        _ => Vec::new(),
    };
    Ok((vertices, indices))
}

/// Sets the scene's scale, and a path that ends on the side that most of its surface faces.
fn frame(scene: &mut Scene) -> Result<()> {
    let corners = scene.objects.iter().map(|object| (Vec3::from(object.bounds.min), Vec3::from(object.bounds.max)));
    let (min, max) = corners.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).context("it has no triangles to draw")?;
    let (mut facing, mut area) = (Vec3::ZERO, 0.0);
    for triangle in scene.indices.as_chunks::<3>().0 {
        let [a, b, c] = triangle.map(|index| Vec3::from(scene.vertices[index as usize].position));
        let normal = (b - a).cross(c - a);
        (facing, area) = (facing + normal, area + normal.length());
    }
    let front = if facing.length() > area / 2.0 { facing.normalize_or(Vec3::Z) } else { Vec3::Z };
    scene.path = Path::around(Bounds { min: min.into(), max: max.into() }, front);
    scene.scale = min.distance(max) / 8.0;
    Ok(())
}
