//! Scenes that are spelt, packed or placed in other ways give the picture of the plain one.

use optimesh::{indexcodec, vertexcodec, vertexfilter};
use serde_json::{Value, json};

use crate::run::*;
use crate::scene::*;

const FLOAT: u32 = 5126;

fn tiles(x: u32, y: u32) -> [u8; 4] {
    [(x / 8 * 30) as u8, (y / 8 * 30) as u8, ((x / 8 + y / 8) % 2 * 200) as u8, 255]
}

fn with_wall() -> (Folder, Value) {
    let folder = Folder::new();
    folder.write("maps/wall.png", png(64, tiles));
    (folder, row(vec![json!({ "uri": "maps/wall.png" })]))
}

fn changed(scene: &Value, change: impl FnOnce(&mut Value)) -> Value {
    let mut scene = scene.clone();
    change(&mut scene);
    scene
}

fn refuses(folder: &Folder, scene: &Value, cause: &str) {
    folder.write("scene.gltf", scene.to_string());
    fails(&mut folder.command("fly scene.gltf --frames 1 --size 16x16"), cause);
}

#[test]
fn valid_gltf_loads_however_it_is_spelt() {
    let (folder, plain) = with_wall();
    let expected = draw(&folder, &plain).0;
    let respelt = plain.to_string().replace("\"index\":0", "\"index\":0.0").replace("\"count\":6", "\"count\":0.6e1");
    assert_alike(&draw(&folder, respelt.replace("5126", "5126.0")).0, &expected, "decimals");
    let with_uri = |uri: &str| changed(&plain, |it| it["images"][0]["uri"] = uri.into());
    let escaped: String = png(64, tiles).iter().map(|byte| format!("%{byte:02X}")).collect();
    for (case, scene) in [
        ("an empty scene", changed(&plain, |it| it["scenes"].as_array_mut().unwrap().insert(0, json!({})))),
        ("no scenes", changed(&plain, |it| it["scenes"] = json!([]))),
        ("no bounds", changed(&plain, |it| drop(it["accessors"][0].as_object_mut().unwrap().remove("min")))),
        ("Windows", with_uri(".\\Maps\\WALL.png")),
        ("another drive", with_uri("file:///D:/Art%20Work/maps/Wall.png")),
        ("escaped bytes", with_uri(&format!("data:image/png,{escaped}"))),
        (
            "UV set 3, a texture with no image, and an extension that is only used",
            changed(&plain, |it| {
                it["meshes"][0]["primitives"][0]["attributes"] = json!({ "POSITION": 0, "TEXCOORD_3": 1 });
                it["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"]["texCoord"] = 3.into();
                it["textures"].as_array_mut().unwrap().push(json!({}));
                it["materials"][0]["occlusionTexture"] = json!({ "index": 1 });
                it["extensionsUsed"] = json!(["ACME_fog"]);
            }),
        ),
        (
            "sparse",
            changed(&plain, |it| {
                add_accessor(it, &[0u8, 1, 2, 3, 4, 5], json!({ "componentType": 5121, "type": "SCALAR" }));
                let sparse = json!({
                    "count": 6, "indices": { "bufferView": 1, "componentType": 5121 }, "values": { "bufferView": 0 },
                });
                it["accessors"][0] = json!({ "componentType": FLOAT, "count": 6, "type": "VEC3", "sparse": sparse });
            }),
        ),
    ] {
        assert_alike(&draw(&folder, scene).0, &expected, case);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_name_that_could_mean_two_files_is_refused() {
    let (folder, plain) = with_wall();
    folder.write("maps/Wall.png", png(4, tiles));
    refuses(&folder, &changed(&plain, |it| it["images"][0]["uri"] = "maps/WALL.png".into()), "could be");
}

#[test]
fn a_required_extension_that_is_lacking_and_a_damaged_mesh_are_named() {
    let (folder, plain) = with_wall();
    for name in ["KHR_draco_mesh_compression", "KHR_lights_punctual", "ACME_fog"] {
        refuses(&folder, &changed(&plain, |it| it["extensionsRequired"] = json!(["KHR_materials_unlit", name])), name);
    }
    refuses(&folder, &changed(&plain, |it| it["accessors"][1]["count"] = 7.into()), "accessor 1");
    refuses(&folder, &changed(&plain, |it| it["nodes"][0]["mesh"] = 0.5.into()), "whole number");
    refuses(&folder, &changed(&plain, |it| it["nodes"][0]["children"] = json!([1])), "several parents");
}

#[test]
fn instances_are_where_nodes_would_be() {
    let (folder, mut plain) = with_wall();
    let (places, scales) = ([[-0.3f32, 0.1, 0.0], [0.3, -0.2, -0.5]], [[0.4f32, 0.3, 1.0], [-0.5, 0.5, 1.0]]);
    plain["nodes"][1]["scale"] = json!([1, 0.8, 1]);
    let instanced = changed(&plain, |it| {
        let vectors = json!({ "componentType": FLOAT, "type": "VEC3" });
        let turns = json!({ "componentType": 5122, "type": "VEC4", "normalized": true });
        let attributes = json!({
            "TRANSLATION": add_accessor(it, &places, vectors.clone()),
            "SCALE": add_accessor(it, &scales, vectors),
            "ROTATION": add_accessor(it, &[[0i16, 0, 19_660, 26_214]; 2], turns),
        });
        it["nodes"][0]["extensions"] = json!({ "EXT_mesh_gpu_instancing": { "attributes": attributes } });
        it["extensionsRequired"] = json!(["EXT_mesh_gpu_instancing"]);
    });
    let node =
        |n: usize| json!({ "mesh": 0, "translation": places[n], "scale": scales[n], "rotation": [0, 0, 0.6, 0.8] });
    plain["nodes"][0] = json!({ "children": [3, 4] });
    plain["nodes"].as_array_mut().unwrap().extend([node(0), node(1)]);
    assert_alike(&draw(&folder, instanced).0, &draw(&folder, plain).0, "instances");
}

#[test]
fn quantized_and_meshopt_meshes_and_webp_images_load() {
    let (folder, plain) = with_wall();
    let expected = draw(&folder, &plain).0;
    let mut scene = changed(&plain, |it| {
        let corners = [[0i16, 0], [1, 0], [1, 1], [0, 1]];
        let positions = corners.map(|[x, y]| [x * 200 - 100, y * 200 - 100, 0, 0]);
        let uvs = corners.map(|corner| corner.map(|value| value as u16 * u16::MAX));
        it["meshes"][0]["primitives"][0]["attributes"] = json!({
            "POSITION": add_accessor(it, &positions, json!({ "componentType": 5122, "type": "VEC3" })),
            "TEXCOORD_0": add_accessor(it, &uvs, json!({ "componentType": 5123, "type": "VEC2", "normalized": true })),
            "NORMAL": add_accessor(it, &[[0i8, 0, 127, 0]; 4], json!({ "componentType": 5120, "type": "VEC3", "normalized": true })),
        });
        let indices = add_accessor(it, &[0u16, 1, 2, 0, 2, 3], json!({ "componentType": 5123, "type": "SCALAR" }));
        it["meshes"][0]["primitives"][0]["indices"] = indices.into();
        it["nodes"][0]["scale"] = json!([0.005, 0.005, 0.005]);
        it["extensionsRequired"] = json!(["KHR_mesh_quantization", "EXT_meshopt_compression", "EXT_texture_webp"]);
    });
    assert_alike(&draw(&folder, &scene).0, &expected, "quantized");

    let (mut normals, mut packed) = ([0i8; 16], [[0; 512]; 2]);
    vertexfilter::encode_filter_oct8(&mut normals, 8, &[0.0, 0.0, 1.0, 0.0].repeat(4));
    let sizes = [
        vertexcodec::encode_vertex_buffer_level(&mut packed[0], bytemuck::bytes_of(&normals), 4, 4, 2, 0),
        indexcodec::encode_index_buffer(&mut packed[1], &[0, 1, 2, 0, 2, 3]),
    ];
    let modes = [
        json!({ "mode": "ATTRIBUTES", "filter": "OCTAHEDRAL", "count": 4, "byteStride": 4 }),
        json!({ "mode": "TRIANGLES", "count": 6, "byteStride": 2 }),
    ];
    // The views still name a buffer, which has no bytes.
    scene["buffers"][0] =
        json!({ "byteLength": 99, "extensions": { "EXT_meshopt_compression": { "fallback": true } } });
    for (number, mut how) in modes.into_iter().enumerate() {
        scene["buffers"][3 + number]["uri"] = data_uri(&packed[number]).into();
        how["buffer"] = (3 + number).into();
        how["byteLength"] = sizes[number].into();
        scene["bufferViews"][3 + number]["buffer"] = 0.into();
        scene["bufferViews"][3 + number]["extensions"] = json!({ "EXT_meshopt_compression": how });
    }
    image::load_from_memory(&png(64, tiles)).unwrap().save(folder.path("wall.webp")).unwrap();
    scene["images"][0]["uri"] = "wall.webp".into();
    scene["textures"][0] = json!({ "extensions": { "EXT_texture_webp": { "source": 0 } } });
    assert_alike(&draw(&folder, &scene).0, &expected, "meshopt and WebP");
    scene["bufferViews"][4]["extensions"]["EXT_meshopt_compression"]["byteLength"] = 3.into();
    refuses(&folder, &scene, "meshopt data is damaged");
}

#[test]
fn far_from_the_origin_the_picture_and_the_need_are_the_same() {
    let (folder, mut scene) = with_wall();
    folder.write("maps/wall.png", png(512, |x, y| tiles(x / 8, y / 8)));
    scene["nodes"][0]["scale"] = json!([0.3, 0.3, 0.3]);
    scene["nodes"].as_array_mut().unwrap().push(json!({ "children": [1, 2] }));
    scene["scenes"][0]["nodes"] = json!([3]);
    let [near, far] = [[0.0; 3], [-9_000_000.4, 123_456.7, 2e9]].map(|place| {
        scene["nodes"][3]["translation"] = json!(place);
        (draw(&folder, &scene).0, folder.read("mipstream-out/textures.csv"))
    });
    assert_alike(&far.0, &near.0, "far away");
    let levels =
        |table: &[u8]| String::from_utf8_lossy(table).lines().nth(1).unwrap().split(',').take(3).collect::<String>();
    assert_eq!(levels(&far.1), levels(&near.1));
}

#[test]
fn a_scene_loads_as_other_editors_and_systems_save_it() {
    let (folder, plain) = with_wall();
    let expected = draw(&folder, &plain).0;
    for matrix in [Value::Null, json!([]), json!(glam::Mat4::IDENTITY.to_cols_array())] {
        assert_alike(&draw(&folder, changed(&plain, |it| it["nodes"][1]["matrix"] = matrix)).0, &expected, "matrix");
    }
    let nulls = changed(&plain, |it| {
        it["accessors"][0]["sparse"] = Value::Null;
        it["materials"][0]["extensions"] = json!({ "KHR_materials_unlit": null });
    });
    assert_alike(&draw(&folder, nulls).0, &expected, "nulls");
    assert_alike(&draw(&folder, format!("\u{FEFF}// Exported\r{plain:#}\r\n\x1A")).0, &expected, "a comment");
    folder.write("gru\u{308}n.png", png(64, tiles));
    assert_alike(
        &draw(&folder, changed(&plain, |it| it["images"][0]["uri"] = "grün.png".into())).0,
        &expected,
        "macOS",
    );
    refuses(&folder, &changed(&plain, |it| it["nodes"][1]["translation"][2] = "-1".into()), "node 1: \"translation\"");
    refuses(&folder, &changed(&plain, |it| it["materials"][0]["alphaMode"] = "CUTOUT".into()), "alphaMode");
}

#[test]
fn an_orthographic_camera_sees_the_same_from_any_distance() {
    let (folder, mut scene) = with_wall();
    folder.write("maps/wall.png", png(512, |x, y| tiles(x / 8, y / 8)));
    scene["materials"][0]["extensions"] = json!({ "KHR_materials_unlit": {} });
    let expected = draw(&folder, &scene).0;
    let lens = json!({ "xmag": 0.499, "ymag": 0.2, "znear": 0, "zfar": 500 });
    scene["cameras"][0] = json!({ "type": "orthographic", "orthographic": lens });
    for distance in [1, 400] {
        scene["nodes"][1]["translation"][2] = (-distance).into();
        assert_alike(&draw(&folder, &scene).0, &expected, "orthographic");
    }
    folder.run("fly scene.gltf --camera 0 --frames 1 --size 16x16 --save-path path.json");
    assert_eq!(folder.stats("fly scene.gltf --path path.json --frames 1 --size 400x400 --compare")["psnr_db"], 99.0);
    assert!(String::from_utf8(folder.read("mipstream-out/textures.csv")).unwrap().contains("wall.png,0,0,"));
}
