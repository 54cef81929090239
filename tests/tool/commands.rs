//! `inspect`, `verify` and `bench`.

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
    assert_eq!(rows("imported"), if warnings.contains("only mapped") { 0 } else { rows("mapped") });
}
