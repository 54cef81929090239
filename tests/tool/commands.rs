//! `inspect`, `verify`, `cook` and `bench`.

use mipstream::vk::Format as F;
use mipstream::{Mip, Shape, Source};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::run::*;
use crate::scene::{noisy, png};
use crate::write::*;

#[test]
fn inspect_needs_no_gpu_and_says_whether_a_file_will_stream() {
    let folder = Folder::new();
    for (name, levels) in [("chain", 9), ("flat", 1)] {
        let shape = shape(F::BC7_SRGB_BLOCK, 256, 128, |it| it.levels = levels);
        folder.write(name, ktx2(&shape, &noise(&shape, 0)));
    }
    let printed =
        succeeds(folder.command("inspect chain flat").env("VK_ICD_FILENAMES", "none").env("VK_DRIVER_FILES", "none"));
    let (chain, flat) = printed.split_once("flat\n").unwrap();
    assert!(chain.contains("BC7_SRGB_BLOCK") && chain.contains("128x64") && chain.contains("streams well"), "{chain}");
    assert!(flat.contains("will not stream"));
}

#[test]
fn verify_prints_a_line_for_each_file_and_carries_on_after_an_error() {
    let (folder, shape) = (Folder::new(), shape(F::BC3_SRGB_BLOCK, 100, 100, |it| it.faces = 6));
    let levels = noise(&shape, 0);
    folder.write("sky.dds", dds(&shape, Dds::Dxgi(78), &levels));
    let output = folder.command("verify gone.dds sky.dds --json").output().unwrap();
    let lines: Vec<Value> = output
        .stdout
        .split_inclusive(|&byte| byte == b'\n')
        .map(|line| serde_json::from_slice(line).unwrap())
        .collect();
    let hashes: Vec<_> = levels.iter().map(|level| format!("{:x}", Sha256::digest(level))).collect();
    let expected = json!({
        "file": "sky.dds", "format": "BC3_SRGB_BLOCK", "width": 100, "height": 100, "depth": 1, "layers": 1, "faces": 6,
        "converted": false, "sha256": hashes,
    });
    assert!(output.status.code() == Some(1) && lines[0]["file"] == "gone.dds" && lines[0]["error"].is_string());
    assert_eq!(lines[1..], [expected]);
}

#[test]
fn cook_filters_colour_in_linear_light_and_renormalizes_normals() {
    let folder = Folder::new();
    let stripes = |even, odd| png(4, move |x, _| if x % 2 == 0 { even } else { odd });
    folder.write("wall.png", stripes([0, 0, 0, 255], [255; 4]));
    folder.write("wall_rough.png", stripes([0, 0, 0, 255], [255; 4]));
    folder.write("wall_normal.png", stripes([26, 128, 204, 255], [229, 128, 204, 255]));
    folder.run("cook wall.png wall_rough.png wall_normal.png --format rgba8 --out cooked");
    for (name, format, expected) in [
        ("wall", F::R8G8B8A8_SRGB, [188, 188, 188, 255]),
        ("wall_rough", F::R8G8B8A8_UNORM, [128, 128, 128, 255]),
        ("wall_normal", F::R8G8B8A8_UNORM, [128, 128, 255, 255]),
    ] {
        let texel = Source::file(folder.path(&format!("cooked/{name}.ktx2"))).read_level(Mip(2), format).unwrap();
        assert!(texel.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 1), "{name}: {texel:?}");
    }
}

#[test]
fn cook_compresses_and_leaves_nothing_of_what_fails() {
    let (folder, gradient) = (Folder::new(), |x: u32, y: u32| [(x * 4) as u8, (y * 4) as u8, 90, 255]);
    folder.write("good.png", png(50, gradient));
    folder.write("bad.png", &png(50, gradient)[..99]);
    assert_eq!(folder.command("cook bad.png good.png --out cooked").output().unwrap().status.code(), Some(1));
    assert_eq!(std::fs::read_dir(folder.path("cooked")).unwrap().count(), 1);

    let (cooked, mut texels) = (Source::file(folder.path("cooked/good.ktx2")), [0; 50 * 50]);
    assert_eq!(cooked.inspect().unwrap().shape(), Shape::new_2d(F::BC7_SRGB_BLOCK, 50, 50));
    texture2ddecoder::decode_bc7(&cooked.read_level(Mip(0), F::BC7_SRGB_BLOCK).unwrap(), 50, 50, &mut texels).unwrap();
    for (index, texel) in (0..).zip(texels) {
        let [blue, green, red, alpha] = texel.to_le_bytes();
        assert!(
            [red, green, blue, alpha].iter().zip(gradient(index % 50, index / 50)).all(|(a, b)| a.abs_diff(b) < 12)
        );
    }
}

#[test]
fn bench_reads_every_mip_and_recommends_settings() {
    let folder = noisy(3, 128);
    let output = folder.command("bench . --json --sweep").output().unwrap();
    let warnings = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{warnings}");
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!([&result["textures"], &result["read_bytes"]], [3, 3 * 87_380]);
    assert!(
        number(&result["mib_per_s"]) > 0.0 && number(&result["latency_ms_p50"]) <= number(&result["latency_ms_p99"])
    );
    assert!(result["io_backend"].is_string() && result["stage_ms"][result["limit"].as_str().unwrap()].is_number());
    assert!(result["sweep"].as_array().unwrap().contains(&result["recommended"]));
    let rows = |staging| result["sweep"].as_array().unwrap().iter().filter(|row| row["staging"] == staging).count();
    assert!(rows("mapped") >= 9 && result["sweep"][0]["staging"] == result["staging"]);
    assert_eq!(rows("imported"), if warnings.contains("only mapped") { 0 } else { rows("mapped") });
}
