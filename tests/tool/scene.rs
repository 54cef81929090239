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

/// Thin green diagonals that thicken from left to right, and cover about a quarter.
pub fn wires(x: u32, y: u32) -> [u8; 4] {
    [0, 220, 0, if (3 * x + 5 * y) % 32 < 4 + x % 256 / 32 { 255 } else { 0 }]
}

/// Adds an accessor with a buffer of its own, and gives its number. `fields` has its types.
pub fn add_accessor<T: bytemuck::Pod>(scene: &mut Value, elements: &[T], mut fields: Value) -> usize {
    let mut push = |array: &str, element| {
        scene[array].as_array_mut().unwrap().push(element);
        scene[array].as_array().unwrap().len() - 1
    };
    let bytes: &[u8] = bytemuck::cast_slice(elements);
    let buffer = push("buffers", json!({ "uri": data_uri(bytes), "byteLength": bytes.len() }));
    let view =
        push("bufferViews", json!({ "buffer": buffer, "byteLength": bytes.len(), "byteStride": size_of::<T>() }));
    fields["bufferView"] = view.into();
    fields["count"] = elements.len().into();
    push("accessors", fields)
}

/// What camera 0 sees of a scene, and what was said on standard error.
pub fn draw(folder: &Folder, scene: impl ToString) -> (image::RgbImage, String) {
    folder.write("scene.gltf", scene.to_string());
    let output =
        folder.command("fly scene.gltf --camera 0 --frames 1 --size 64x64 --pool 16 --check").output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{said}");
    (image::open(folder.path("mipstream-out/frame.png")).unwrap().into_rgb8(), said)
}

#[track_caller]
pub fn assert_alike(found: &image::RgbImage, expected: &image::RgbImage, case: &str) {
    let squares = found.iter().zip(expected.iter()).map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2));
    let error = (squares.sum::<f64>() / found.len() as f64).sqrt();
    assert!(error < 2.0, "{case}: the pictures are {error:.1} apart");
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
