//! Writes small glTF scenes: a row of squares, each with a material of its own.

use base64::Engine;
use image::{Rgba, RgbaImage};
use serde_json::{Value, json};

use crate::run::Folder;

pub fn png(side: u32, texel: impl Fn(u32, u32) -> [u8; 4]) -> Vec<u8> {
    let mut file = std::io::Cursor::new(Vec::new());
    RgbaImage::from_fn(side, side, |x, y| Rgba(texel(x, y))).write_to(&mut file, image::ImageFormat::Png).unwrap();
    file.into_inner()
}

pub fn data_uri(bytes: &[u8]) -> String {
    format!("data:application/octet-stream;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
}

fn square() -> Vec<u8> {
    let corners = [[0.0f32, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    [bytemuck::bytes_of(&corners.map(|[x, y]| [x - 0.5, y - 0.5, 0.0])), bytemuck::bytes_of(&corners)].concat()
}

/// Square `n` is at x = `n`, and shows image `n`. Camera 0 sees the first square only, and all of it.
pub fn row(images: Vec<Value>) -> Value {
    let each = |make: fn(usize) -> Value| Value::from_iter((0..images.len()).map(make));
    let mut nodes = each(|n| json!({ "mesh": n, "translation": [n, 0, 0] }));
    let group = json!({ "children": each(Value::from), "translation": [0, 0, -1] });
    nodes.as_array_mut().unwrap().extend([group, json!({ "camera": 0 })]);
    json!({
        "asset": { "version": "2.0" },
        "scenes": [{ "nodes": [images.len(), images.len() + 1] }],
        "nodes": nodes,
        "cameras": [{ "type": "perspective", "perspective": { "yfov": 2.0 * 0.499f32.atan(), "znear": 0.1 } }],
        "meshes": each(|n| json!({ "primitives": [{ "attributes": { "POSITION": 0, "TEXCOORD_0": 1 }, "material": n }] })),
        "materials": each(|n| json!({ "pbrMetallicRoughness": { "baseColorTexture": { "index": n }, "metallicFactor": 0 } })),
        "textures": each(|n| json!({ "source": n })),
        "images": images,
        "accessors": [
            { "bufferView": 0, "componentType": 5126, "count": 6, "type": "VEC3", "min": [-0.5, -0.5, 0], "max": [0.5, 0.5, 0] },
            { "bufferView": 0, "byteOffset": 72, "componentType": 5126, "count": 6, "type": "VEC2" },
        ],
        "bufferViews": [{ "buffer": 0, "byteLength": 120 }],
        "buffers": [{ "uri": data_uri(&square()), "byteLength": 120 }],
    })
}

/// One square, with its image in the binary chunk.
pub fn glb(image: &[u8]) -> Vec<u8> {
    let mut scene = row(vec![json!({ "bufferView": 1, "mimeType": "image/png" })]);
    scene["bufferViews"]
        .as_array_mut()
        .unwrap()
        .push(json!({ "buffer": 0, "byteOffset": 120, "byteLength": image.len() }));
    scene["buffers"] = json!([{ "byteLength": 120 + image.len() }]);
    let chunk = |kind: &[u8], mut bytes: Vec<u8>| {
        bytes.resize(bytes.len().next_multiple_of(4), b' ');
        [&(bytes.len() as u32).to_le_bytes(), kind, &bytes].concat()
    };
    let chunks = [chunk(b"JSON", scene.to_string().into()), chunk(b"BIN\0", [&square(), image].concat())].concat();
    [b"glTF\x02\0\0\0", &(12 + chunks.len() as u32).to_le_bytes()[..], &chunks].concat()
}

/// A folder with `scene.gltf`, whose textures are KTX2 files of noise.
pub fn noisy(count: usize, side: u32) -> Folder {
    let (folder, shape) = (Folder::new(), mipstream::Shape::new_2d(mipstream::vk::Format::R8G8B8A8_SRGB, side, side));
    let image = |number: usize| {
        folder
            .write(&format!("{number}.ktx2"), crate::write::ktx2(&shape, &crate::write::noise(&shape, number as u64)));
        json!({ "uri": format!("{number}.ktx2") })
    };
    folder.write("scene.gltf", row((0..count).map(image).collect()).to_string());
    folder
}
