//! `inspect`, `verify`, `pack` and `bench`.

use mipstream::vk::Format as F;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::run::*;
use crate::scene::noisy;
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
    assert_eq!(
        rows("imported"),
        if warnings.contains("imported staging memory is not measured") { 0 } else { rows("mapped") }
    );
}

#[test]
fn a_pack_is_the_same_each_time_is_known_by_its_content_and_verifies_as_its_files_do() {
    let (folder, cube) = (Folder::new(), shape(F::BC3_SRGB_BLOCK, 100, 100, |it| it.faces = 6));
    folder.write("in/sky/day.dds", dds(&cube, Dds::Dxgi(78), &noise(&cube, 0)));
    folder.write("in/flipped.ktx2", with_keys(ktx2(&cube, &noise(&cube, 1)), &[("KTXorientation", b"ru")]));
    folder.write("in/uastc.ktx2", uastc(256, 3, [10, 20, 30, 40]));
    folder.write("etc1s", etc1s(8));
    folder.run("pack in etc1s --out a.dds");
    succeeds(folder.command("pack in etc1s --out b").env("RAYON_NUM_THREADS", "1"));
    assert!(folder.read("a.dds") == folder.read("b"));
    let loose = folder.run("verify --json in/flipped.ktx2 in/sky/day.dds in/uastc.ktx2 etc1s");
    assert_eq!(folder.run("verify --json a.dds"), loose.replace("\"in/", "\""));
    assert!(folder.run("inspect a.dds").contains("sky/day.dds\n  Pack, BC3_SRGB_BLOCK, CUBE"));

    folder.write("in/junk.dds", "no texture");
    fails(&mut folder.command("pack in --out b"), "junk.dds: it is neither KTX2 nor DDS");
    assert!(folder.read("a.dds") == folder.read("b") && folder.path("").read_dir().unwrap().count() == 4);
}

#[test]
fn bench_takes_a_pack_and_settings_times_every_load_and_writes_a_timeline() {
    let (folder, shape) = (Folder::new(), mipstream::Shape::new_2d(F::BC7_UNORM_BLOCK, 512, 512));
    (0..3).for_each(|seed| folder.write(&format!("in/{seed}.ktx2"), ktx2(&shape, &noise(&shape, seed))));
    folder.run("pack in --out all");
    let printed = folder.run("bench all --json --temp 2 --io threads --trace trace.json --plot plot.html");
    let result: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!([&result["settings"]["temporary_pool"], &result["io_backend"]], ["2MiB", "threads"]);
    assert!(result["settings"]["load_everything"] == false && number(&result["latency_samples"]) >= 15.0);
    for key in ["mib_per_s", "disk_mib_per_s"] {
        assert!(["_min", "", "_max"].map(|ending| number(&result[format!("{key}{ending}")])).is_sorted());
    }
    assert!(result["urgent"].as_array().unwrap().iter().map(|row| number(&row["ms_p50"]) > 0.0).eq([true; 5]));
    let events = folder.json("trace.json")["traceEvents"].as_array().unwrap().clone();
    assert!(["read", "decode", "copy", "load"].iter().all(|name| events.iter().any(|event| event["name"] == *name)));
    assert!(folder.read("plot.html").windows(9).any(|it| it == b"<polyline"));
    assert!(folder.run("bench all").contains("disk alone"));
}
