//! A texture looks as its slot and its file say, whatever form it is stored in.

use mipstream::Shape;
use mipstream::vk::Format as F;
use serde_json::{Value, json};

use crate::run::Folder;
use crate::scene::*;
use crate::write::*;

/// One level of 4×4 texels.
fn level(format: F, texel: impl Fn(u8, u8) -> Vec<u8>) -> (Shape, Levels) {
    (shape(format, 4, 4, |it| it.levels = 1), vec![(0..16).flat_map(|index| texel(index % 4, index / 4)).collect()])
}

fn in_ktx2(format: F, texel: impl Fn(u8, u8) -> Vec<u8>) -> Vec<u8> {
    let (shape, levels) = level(format, texel);
    ktx2(&shape, &levels)
}

fn in_dds(masks: [u32; 6], texel: impl Fn(u8, u8) -> Vec<u8>) -> Vec<u8> {
    let (shape, levels) = level(F::R8_UNORM, texel);
    dds(&shape, Dds::Masks(masks), &levels)
}

fn picture(folder: &Folder, material: &Value, file: &[u8]) -> image::RgbImage {
    let mut scene = row(vec![json!({ "uri": data_uri(file) })]);
    scene["materials"][0] = material.clone();
    draw(folder, scene).0
}

fn base_colour(alpha_mode: &str) -> Value {
    json!({ "pbrMetallicRoughness": { "baseColorTexture": { "index": 0 }, "metallicFactor": 0 }, "alphaMode": alpha_mode })
}

#[test]
fn a_colour_slot_is_srgb_and_another_is_linear() {
    let (folder, grey) = (Folder::new(), |x: u8, y: u8| 90 + 6 * x + 17 * y);
    let rgba = |x, y| vec![grey(x, y), grey(x, y), grey(x, y), 255];
    let occlusion = json!({ "occlusionTexture": { "index": 0 }, "pbrMetallicRoughness": { "metallicFactor": 0 } });
    let expected = picture(&folder, &occlusion, &in_ktx2(F::R8G8B8A8_UNORM, rgba));
    assert_alike(&picture(&folder, &occlusion, &in_ktx2(F::R8G8B8A8_SRGB, rgba)), &expected, "data");

    let expected = picture(&folder, &base_colour("OPAQUE"), &in_ktx2(F::R8G8B8A8_SRGB, rgba));
    for (case, file) in [
        ("legacy", in_dds([0x41, 32, 0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000], rgba)),
        ("luminance", in_dds([0x2_0000, 8, 0xFF, 0, 0, 0], |x, y| vec![grey(x, y)])),
        ("no sRGB form", in_dds([0x2_0001, 16, 0xFF, 0, 0, 0xFF00], |x, y| vec![grey(x, y), 255])),
        ("upside down", with_keys(in_ktx2(F::R8G8B8A8_SRGB, |x, y| rgba(x, 3 - y)), &[("KTXorientation", b"ru")])),
    ] {
        assert_alike(&picture(&folder, &base_colour("OPAQUE"), &file), &expected, case);
    }
}

#[test]
fn premultiplied_alpha_is_not_applied_twice() {
    let (folder, material) = (Folder::new(), base_colour("BLEND"));
    let straight = in_ktx2(F::R8G8B8A8_SRGB, |_, _| vec![255, 0, 255, 128]);
    let premultiplied = described(in_ktx2(F::R8G8B8A8_SRGB, |_, _| vec![188, 0, 188, 128]), &[(DESCRIPTOR_FLAGS, 1)]);
    assert_alike(&picture(&folder, &material, &premultiplied), &picture(&folder, &material, &straight), "blended");
}

#[test]
fn a_normal_map_leans_the_same_way_in_every_form() {
    let (folder, [x, y]) = (Folder::new(), [70u8, 200]);
    let material = json!({ "normalTexture": { "index": 0 }, "pbrMetallicRoughness": { "metallicFactor": 0 } });
    let plain = in_ktx2(F::R8G8B8A8_UNORM, |_, _| vec![x, y, 215, 255]);
    let expected = picture(&folder, &material, &plain);
    let [alpha_block, colour] = [vec![x, x, 0, 0, 0, 0, 0, 0], (0xF800 | 49u16 << 5).to_le_bytes().repeat(2)];
    let block = vec![[alpha_block, colour, vec![0; 4]].concat()];
    let bc3 = dds(&shape(F::BC3_UNORM_BLOCK, 4, 4, |it| it.levels = 1), Dds::FourCc(b"DXT5"), &block);
    for (case, file) in [
        ("X in alpha", patched(bc3, &[(80, 4 | 1 << 31)])),
        ("signed", in_ktx2(F::R8G8_SNORM, |_, _| vec![x.wrapping_sub(128), y - 128])),
        ("two channels that are labelled RGBA", uastc(4, 3, [x, x, x, y])),
        ("stored the other way round", with_keys(plain.clone(), &[("KTXorientation", b"lu")])),
    ] {
        assert_alike(&picture(&folder, &material, &file), &expected, case);
    }
}

#[test]
fn from_afar_ignored_alpha_takes_no_colour_and_a_mask_keeps_its_cover() {
    let folder = Folder::new();
    let striped = |alpha| png(256, move |x, _| if x % 2 == 0 { [250, 0, 0, alpha] } else { [0, 0, 250, 255] });
    // The masked one fills the cache first.
    picture(&folder, &base_colour("MASK"), &striped(0));
    let [found, expected] = [0, 255].map(|alpha| picture(&folder, &base_colour("OPAQUE"), &striped(alpha)));
    assert_alike(&found, &expected, "opaque");

    let wanted = (0..512 * 512).filter(|index| wires(index % 512, index / 512)[3] > 0).count() as f32 / 512.0 / 512.0;
    for cutoff in [0.3, 0.7] {
        let mut material = base_colour("MASK");
        material["alphaCutoff"] = cutoff.into();
        let seen = picture(&folder, &material, &png(512, wires));
        let covered = seen.pixels().filter(|pixel| pixel[1] > pixel[2]).count() as f32 / 64.0 / 64.0;
        assert!((covered - wanted).abs() < 0.04, "{covered} of {wanted} at {cutoff}");
    }
}
