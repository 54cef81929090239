//! The path that `fly` finds through a scene, and one that it is given.

use glam::{Vec3, vec3};
use serde_json::{Value, json};

use crate::run::*;
use crate::scene::*;

type Block = [Vec3; 2];

/// A roofed hall of 30 by 12 metres on open ground. A wall with a door at one end divides it, and it has a pillar.
fn hall() -> Vec<Block> {
    [
        [[-60.0, -1.0, -60.0], [60.0, 0.0, 60.0]],
        [[-15.0, 5.0, -6.0], [15.0, 5.3, 6.0]],
        [[-15.0, 0.0, -6.2], [15.0, 5.0, -6.0]],
        [[-15.0, 0.0, 6.0], [15.0, 5.0, 6.2]],
        [[-15.2, 0.0, -6.0], [-15.0, 5.0, 6.0]],
        [[15.0, 0.0, -6.0], [15.2, 5.0, 6.0]],
        [[0.0, 0.0, -6.0], [0.05, 5.0, 3.5]],
        [[0.0, 2.05, 3.5], [0.05, 5.0, 4.5]],
        [[0.0, 0.0, 4.5], [0.05, 5.0, 6.0]],
        [[6.0, 0.0, -1.0], [8.0, 5.0, 1.0]],
    ]
    .map(|block| block.map(Vec3::from))
    .into()
}

fn scene_of(blocks: &[Block], cameras: &[Vec3], offset: f64) -> Value {
    let mut scene = row(vec![json!({ "uri": data_uri(&png(4, |_, _| [200; 4])) })]);
    // Mesh 0 is a square that faces +Z, and six of them make a cube.
    let half = std::f32::consts::FRAC_1_SQRT_2;
    let turns = [
        [0.0, 0.0, 0.0, 1.0],
        [0.0, 1.0, 0.0, 0.0],
        [0.0, half, 0.0, half],
        [0.0, -half, 0.0, half],
        [half, 0.0, 0.0, half],
        [-half, 0.0, 0.0, half],
    ];
    let (mut nodes, mut roots) = (Vec::new(), Vec::new());
    for &[min, max] in blocks {
        let middle = |turn: [f32; 4]| (glam::Quat::from_array(turn) * Vec3::Z / 2.0).to_array();
        nodes.extend(turns.map(|turn| json!({ "mesh": 0, "rotation": turn, "translation": middle(turn) })));
        let children = Vec::from_iter(nodes.len() - 6..nodes.len());
        roots.push(nodes.len());
        nodes.push(json!({ "children": children, "translation": min.midpoint(max).to_array(), "scale": (max - min).to_array() }));
    }
    for (number, position) in cameras.iter().enumerate() {
        roots.push(nodes.len());
        nodes.push(json!({ "camera": number, "translation": position.to_array() }));
    }
    scene["scenes"][0]["nodes"] = json!([nodes.len()]);
    nodes.push(json!({ "children": roots, "translation": [offset, 0, 0] }));
    scene["cameras"] = vec![scene["cameras"][0].clone(); cameras.len()].into();
    scene["nodes"] = nodes.into();
    scene
}

/// Flies, checks that the camera enters no block, and gives its positions and the number of its cuts.
fn flown(blocks: &[Block], cameras: &[Vec3]) -> (Vec<Vec3>, usize) {
    const OFFSET: f64 = 5e6;
    let folder = Folder::new();
    folder.write("scene.gltf", scene_of(blocks, cameras, OFFSET).to_string());
    folder.run("fly scene.gltf --frames 2 --size 16x16 --save-path path.json");
    let keys = folder.json("path.json")["keys"].as_array().unwrap().clone();
    let position = |key: &Value| {
        let [x, y, z] = [0, 1, 2].map(|axis| number(&key["position"][axis]));
        glam::dvec3(x - OFFSET, y, z).as_vec3()
    };
    for pair in keys.windows(2).filter(|pair| pair[1]["cut"] != true) {
        for point in (0..200).map(|step| position(&pair[0]).lerp(position(&pair[1]), step as f32 / 200.0)) {
            assert!(!blocks.iter().any(|[min, max]| point.cmpge(*min).all() && point.cmple(*max).all()), "{point}");
        }
    }
    (keys.iter().map(position).collect(), keys.iter().filter(|key| key["cut"] == true).count())
}

#[test]
fn with_no_camera_it_walks_through_the_building_at_eye_height() {
    let (positions, cuts) = flown(&hall(), &[]);
    assert!(positions.iter().all(|it| it.x.abs() < 15.0 && it.z.abs() < 6.0 && (1.5..1.9).contains(&it.y)));
    assert!(cuts == 0 && positions.iter().any(|it| it.x < -10.0) && positions.iter().any(|it| it.x > 10.0));
}

#[test]
fn it_goes_through_every_camera_by_the_door_or_by_air_and_cuts_where_there_is_no_way() {
    let cameras = [vec3(-10.0, 1.6, -4.0), vec3(12.0, 3.0, 0.0), vec3(30.0, 2.0, 0.0), vec3(-30.0, 4.0, 1.0)];
    let (positions, cuts) = flown(&hall(), &cameras);
    assert!(cuts == 1 && cameras.iter().all(|camera| positions.iter().any(|it| it.distance(*camera) < 0.001)));
    let (positions, cuts) = flown(&[[Vec3::splat(-0.2), Vec3::splat(0.2)]], &[Vec3::Z, Vec3::NEG_Z]);
    assert!(cuts == 0 && positions.last().unwrap().distance(Vec3::NEG_Z) < 0.001);
}

#[test]
fn an_object_is_circled() {
    let (positions, _) = flown(&[[Vec3::splat(-4.0), Vec3::splat(4.0)]], &[]);
    assert!(
        [Vec3::X, Vec3::NEG_X, Vec3::Z, Vec3::NEG_Z].iter().all(|side| positions.iter().any(|it| it.dot(*side) > 5.0))
    );
}

#[test]
fn a_given_path_is_followed_and_a_bad_one_is_named() {
    let folder = noisy(1, 64);
    let held = draw(&folder, folder.json("scene.gltf")).0;
    let fov = 2.0 * 0.499f64.atan().to_degrees();
    let key = |time, z| json!({ "time": time, "position": [0, 0, z], "forward": [0, 0, -2], "fov_degrees": fov });
    folder.write("path.json", json!({ "keys": [key(3, 9), key(5, 0)] }).to_string());
    folder.run("fly scene.gltf --path path.json --frames 6 --size 64x64 --strip strip.png");
    assert_alike(&image::open(folder.path("mipstream-out/frame.png")).unwrap().into_rgb8(), &held, "the path's end");
    let strip = image::open(folder.path("strip.png")).unwrap().into_rgb8();
    assert_ne!(strip[(30, 30)], strip[(strip.width() - 30, strip.height() / 2 + 30)], "the square comes nearer");

    for (keys, cause) in [
        (json!([]), "no keys"),
        (json!([key(3, 0), key(2, 0)]), "key 1"),
        (json!([{ "time": 0, "position": [0, 0, 0], "forward": [0, 0, 0] }]), "key 0"),
        (json!([{ "time": 0, "postion": [0, 0, 0] }]), "postion"),
    ] {
        folder.write("path.json", json!({ "keys": keys }).to_string());
        fails(&mut folder.command("fly scene.gltf --path path.json"), cause);
    }
}

#[test]
fn a_path_loads_as_other_editors_and_systems_save_it() {
    let folder = noisy(1, 64);
    let key = |time: f64, z| json!({ "time": time, "position": [0, 0, z], "forward": [0, 0, -1] });
    let followed = |file: &[u8]| {
        folder.write("path.json", file);
        folder.run("fly scene.gltf --path path.json --frames 1 --size 16x16 --save-path saved.json");
        folder.json("saved.json")
    };
    let plain = json!({ "version": 1, "keys": [key(0.0, 9), key(2.5, 0)] }).to_string();
    let expected = followed(plain.as_bytes());
    assert_eq!(expected["keys"][1]["time"], 2.5);
    for file in [
        plain.replace(":1,", ":1.0,").into_bytes(),
        plain.replace(":1,", ":\"1.0\",\"author\":\"me\",").into_bytes(),
        plain.replace("]}", "],}").replace("\"time", "\"cut\":null, /* seconds */ \"time").into_bytes(),
        format!("\u{FEFF}{plain}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        plain.chars().flat_map(|letter| u32::from(letter).to_be_bytes()).collect(),
        json!({ "keys": [key(1.8e9, 9), key(1.8e9 + 2.5, 0)] }).to_string().into_bytes(),
    ] {
        assert_eq!(followed(&file), expected, "{}", String::from_utf8_lossy(&file));
    }
    folder.write("path.json", plain.replace(":1,", ":2,"));
    fails(&mut folder.command("fly scene.gltf --path path.json"), "version 2");
}
