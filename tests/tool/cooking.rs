//! `mipstream cook`.

use mipstream::vk::Format as F;
use mipstream::{Mip, Shape, Source};

use crate::run::*;
use crate::scene::{png, wires};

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
fn cook_knows_the_names_of_texture_libraries_and_says_what_it_took_each_for() {
    let kinds = [
        (
            "Normal",
            "cliff_nor_gl_4k cliff_nor_dx Tiles074_2K-PNG_NormalGL T_Crate_N crate_nrm_2k Wall_NRM_4K_METALNESS",
        ),
        ("Normal", "colored_wool_normal woolnormal Gun_Normal_OpenGL.1001 normal_bricks rough_plaster_nor_gl_1k"),
        ("Data", "cliff_arm_1k cliff_rough_8k plate_metal_2k cliff_disp Tiles074_2K-PNG_AmbientOcclusion T_Crate_ORM"),
        ("Data", "Tiles074_Metalness Helmet_occlusionRoughnessMetallic color_tiles_rough Sand_Height crate_MaskMap"),
        ("Normal", "brick_normalmap bricknormalmap brick_normaltex_2k"),
        ("Data", "wall_heightmap heightmap x_roughnessmap x_aomap x_bumpmap x_metallictexture"),
        ("Color", "wall_colormap world_map roadmap vertex"),
        ("Color", "rough_plaster_diff_1k Tiles074_2K-PNG_Color T_Crate_BC Wall_COL_VAR1_4K_METALNESS metal_plate"),
        ("Color", "abnormal_growth rough_stone arm_chair north_wall leaf_basecolor-alpha normal_brick_albedo warm"),
    ];
    let folder = Folder::new();
    let files: Vec<_> =
        kinds.iter().flat_map(|(_, names)| names.split(' ')).map(|name| format!("{name}.png")).collect();
    files.iter().for_each(|file| folder.write(file, png(4, |_, _| [128, 128, 255, 255])));
    let printed = folder.run(&format!("cook {} --out cooked", files.join(" ")));
    for (kind, name) in kinds.iter().flat_map(|(kind, names)| names.split(' ').map(move |name| (kind, name))) {
        assert!(printed.contains(&format!("{name}.ktx2 ({kind}, Bc7)")), "{name} is {kind}:\n{printed}");
    }
    assert!(printed.contains("warm.ktx2 (Color, Bc7) since its name does not say"));
}

fn rgba_level(folder: &Folder, name: &str, level: u8) -> Vec<u8> {
    Source::file(folder.path(&format!("cooked/{name}.ktx2"))).read_level(Mip(level), F::R8G8B8A8_SRGB).unwrap()
}

#[test]
fn a_cut_out_covers_as_much_in_its_small_mips() {
    let folder = Folder::new();
    folder.write("fence.png", png(256, wires));
    folder.write("mesh.png", png(256, |x, y| [90, 90, 90, if x % 8 == 0 || y % 8 == 0 { 255 } else { 0 }]));
    for cutoff in [0.25, 0.5, 0.75] {
        let printed = folder.run(&format!("cook fence.png mesh.png --format rgba8 --cutoff {cutoff} --out cooked"));
        assert!(printed.contains(&format!("alpha is a mask at {cutoff}")), "{printed}");
        for (name, level) in ["fence", "mesh"].into_iter().flat_map(|name| (3..=4).map(move |level| (name, level))) {
            let covered = |level| {
                let alphas: Vec<_> = rgba_level(&folder, name, level).into_iter().skip(3).step_by(4).collect();
                let side = alphas.len().isqrt();
                let at = |index: usize| f32::from(alphas[index % alphas.len()]) / 255.0;
                // Sixteen points in each texel of a mip, as a bilinear filter gives them.
                let passes = |&point: &usize| {
                    let [across, down] = [point % 4, point / 4 % 4].map(|step| (step as f32 + 0.5) / 4.0);
                    let row = |first| at(first) * (1.0 - across) + at(first + 1) * across;
                    let filtered = row(point / 16) * (1.0 - down) + row(point / 16 + side) * down;
                    (if level == 0 { at(point / 16) } else { filtered }) >= cutoff
                };
                (0..16 * alphas.len()).filter(passes).count() as f32 / 16.0 / alphas.len() as f32
            };
            assert!((covered(level) - covered(0)).abs() < 0.04, "{name} {level} {cutoff}: {}", covered(level));
        }
    }
}

#[test]
fn alpha_weighs_colour_only_where_it_hides_it() {
    let folder = Folder::new();
    folder.write("wall.png", png(4, |x, _| if x % 2 == 0 { [255, 0, 0, 0] } else { [0, 0, 255, 255] }));
    for (alpha, expected) in [("blend", [3, 0, 255, 128]), ("ignore", [188, 0, 188, 128])] {
        folder.run(&format!("cook wall.png --format rgba8 --alpha {alpha} --out cooked"));
        let texel = rgba_level(&folder, "wall", 2);
        assert!(texel.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 1), "{alpha}: {texel:?}");
    }
    folder.run("cook wall.png --format bc1 --out cooked");
    let block = Source::file(folder.path("cooked/wall.ktx2")).read_level(Mip(2), F::BC1_RGB_SRGB_BLOCK).unwrap();
    let mut texel = [0];
    texture2ddecoder::decode_bc1(&block, 1, 1, &mut texel).unwrap();
    assert!(texel[0].to_le_bytes()[2].abs_diff(188) < 8, "BC1 has no alpha to hide the red");
}

#[test]
fn zstd_files_are_smaller_and_hold_the_same_texels() {
    let folder = Folder::new();
    folder.write("fence.png", png(512, wires));
    folder.run("cook fence.png --format bc3 --out plain");
    folder.run("cook fence.png --format bc3 --zstd --out packed");
    assert!(folder.read("packed/fence.ktx2").len() * 2 < folder.read("plain/fence.ktx2").len());
    let [plain, packed] = ["plain", "packed"].map(|name| folder.run(&format!("verify {name}/fence.ktx2 --json")));
    assert_eq!(packed.replace("packed/", "plain/"), plain);
    let bench: serde_json::Value = serde_json::from_str(&folder.run("bench packed --json")).unwrap();
    assert!(number(&bench["stage_ms"]["decoding"]) > 0.0, "{bench}");
}
