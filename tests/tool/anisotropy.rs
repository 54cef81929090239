//! `mipstream fly --anisotropy`.

use serde_json::{Value, json};

use crate::run::*;
use crate::scene::noisy;

/// Camera 0 looks along a square from just above its plane, so a pixel's footprint is about eight times as long as wide.
fn slanted() -> Folder {
    let folder = noisy(1, 1024);
    let mut scene: Value = folder.json("scene.gltf");
    let half_turn = -(1.0f32 / 8.0).acos() / 2.0;
    scene["nodes"][0]["rotation"] = json!([half_turn.sin(), 0, 0, half_turn.cos()]);
    scene["nodes"][1]["translation"] = json!([0, 0, -2]);
    folder.write("scene.gltf", scene.to_string());
    folder
}

#[test]
fn a_slanted_surface_gets_the_finer_mips_that_anisotropy_takes() {
    let folder = slanted();
    let fly = |flags: &str| {
        let stats =
            folder.stats(&format!("fly scene.gltf --camera 0 --frames 3 --size 256x256 --check --compare {flags}"));
        assert!(number(&stats["psnr_db"]) >= 60.0 && stats["mismatched_mips"] == 0, "{flags}: {stats}");
        let table = String::from_utf8(folder.read("mipstream-out/textures.csv")).unwrap();
        let loaded_level: u8 = table.lines().nth(1).unwrap().split(',').nth(5).unwrap().parse().unwrap();
        (loaded_level, folder.read("mipstream-out/frame.png"))
    };
    assert!(fly("--anisotropy 16").1 != fly("--anisotropy 1").1, "the picture is the same");
    let [trilinear, anisotropic] = ["--feedback", "--feedback --anisotropy 16"].map(|flags| fly(flags).0);
    assert!(anisotropic < trilinear, "levels {anisotropic} and {trilinear}");
}

#[test]
fn an_anisotropy_out_of_range_is_refused() {
    for flags in ["fly --anisotropy 0", "fly --anisotropy 17"] {
        fails(&mut Folder::new().command(flags), "1..=16");
    }
}
