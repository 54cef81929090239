//! Pictures as cameras and painting programs save them.

use image::{ImageBuffer, ImageEncoder, Luma, RgbImage};
use mipstream::{Mip, Source};
use serde_json::json;

use crate::run::*;
use crate::scene::*;

/// Gives all that `cook` said.
fn cook(folder: &Folder, arguments: &str) -> String {
    let output = folder.command(&format!("cook {arguments} --out cooked")).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{said}");
    said
}

fn level(folder: &Folder, name: &str, level: u8) -> Vec<u8> {
    let source = Source::file(folder.path(&format!("cooked/{name}.ktx2")));
    source.read_level(Mip(level), source.inspect().unwrap().shape().format).unwrap()
}

#[test]
fn tga_is_read_from_either_corner_packed_or_not() {
    let folder = Folder::new();
    let tga = |kind: u8, bits: u8, descriptor: u8, texels: &[u8]| {
        [&[0, 0, kind, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 2, 0, bits, descriptor], texels].concat()
    };
    for (name, file, alpha) in [
        ("bottom", tga(2, 24, 0, &[200, 0, 0, 0, 0, 100]), 255),
        ("top", tga(2, 32, 0x28, &[0, 0, 100, 90, 200, 0, 0, 90]), 90),
        ("packed", tga(10, 24, 0x20, &[0x80, 0, 0, 100, 0x80, 200, 0, 0]), 255),
        ("padded", tga(2, 32, 0x20, &[0, 0, 100, 0, 200, 0, 0, 0]), 255),
    ] {
        folder.write(&format!("{name}.TGA"), file);
        cook(&folder, &format!("{name}.TGA --format rgba8"));
        assert_eq!(level(&folder, name, 0), [100, 0, 0, alpha, 0, 0, 200, alpha], "{name}");
    }
}

#[test]
fn cook_turns_a_photo_upright_and_fly_says_that_it_does_not() {
    let folder = Folder::new();
    // The two rows of the stored picture are 1 2 3 and 4 5 6.
    let shown = ["123456", "321654", "654321", "456123", "142536", "415263", "635241", "362514"];
    for (orientation, expected) in (1..).zip(shown) {
        let mut file = Vec::new();
        let mut encoder = image::codecs::png::PngEncoder::new(&mut file);
        let exif = [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation, 0, 0, 0, 0, 0, 0, 0][..]];
        encoder.set_exif_metadata(exif.concat()).unwrap();
        encoder.write_image(b"123456", 3, 2, image::ExtendedColorType::L8).unwrap();
        folder.write("photo.png", file);
        assert_eq!(cook(&folder, "photo.png --format rgba8").contains("Exif"), orientation > 1);
        assert_eq!(String::from_iter(level(&folder, "photo", 0).into_iter().step_by(4).map(char::from)), expected);
    }
    assert!(draw(&folder, row(vec![json!({ "uri": "photo.png" })])).1.contains("photo.png: its Exif orientation"));
}

#[test]
fn the_loss_of_sixteen_bits_is_told_every_time() {
    let folder = Folder::new();
    ImageBuffer::from_fn(8, 8, |x, _| Luma([30_000 + x as u16])).save(folder.path("height.png")).unwrap();
    folder.write("plain.png", png(8, |_, _| [9; 4]));
    assert!(cook(&folder, "height.png").contains("warning: height.png: its 16-bit"));
    assert!(!cook(&folder, "plain.png").contains("warning"));
    for _ in ["cooked", "cached"] {
        assert!(draw(&folder, row(vec![json!({ "uri": "height.png" })])).1.contains("height.png: its 16-bit"));
    }
}

#[test]
fn the_mips_of_a_normal_map_lean_as_its_top_does_however_it_is_packed() {
    let folder = Folder::new();
    let facet = |x: u32| if x < 4 { [51, 128, 229] } else { [166, 204, 222] };
    type Pack = fn([u8; 3], u32) -> [u8; 4];
    let cases: [(&str, Pack, Option<u8>); 6] = [
        ("whole", |[x, y, z], _| [x, y, z, 255], None),
        ("black", |[x, y, _], _| [x, y, 0, 255], None),
        ("white", |[x, y, _], _| [x, y, 255, 255], None),
        ("rough", |[x, y, _], column| [x, y, column as u8 % 2 * 180, 255], Some(90)),
        ("dxt5nm", |[x, y, _], _| [255, y, y, x], None),
        ("grey", |[x, y, _], _| [x, x, x, y], None),
    ];
    for (name, pack, blue) in cases {
        folder.write(&format!("{name}.png"), png(8, |x, _| pack(facet(x), x)));
        cook(&folder, &format!("{name}.png --kind normal --format rgba8"));
        for (texel, [x, y, z]) in level(&folder, name, 2).chunks(4).zip([0, 4].map(facet)) {
            let expected = [x, y, blue.unwrap_or(z), 255];
            assert!(texel.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 1), "{name}: {texel:?}");
        }
    }
}

#[test]
fn fly_honours_a_samplers_filters() {
    let folder = Folder::new();
    let seen = |file: &[u8], sampler: serde_json::Value| {
        let mut scene = row(vec![json!({ "uri": data_uri(file) })]);
        scene["materials"][0]["extensions"] = json!({ "KHR_materials_unlit": {} });
        (scene["samplers"], scene["textures"][0]["sampler"]) = (json!([sampler]), 0.into());
        draw(&folder, scene).0
    };
    let art = |x: u32, y: u32| [x * 97 + y * 31, x * 53 + y * 171, (x ^ y) * 67, 255].map(|value| value as u8);
    let enlarged = RgbImage::from_fn(64, 64, |x, y| image::Pixel::to_rgb(&image::Rgba(art(x / 8, 7 - y / 8))));
    assert_alike(&seen(&png(8, art), json!({ "magFilter": 9728, "minFilter": 9984 })), &enlarged, "pixel art");

    // Every mip of these stripes is grey.
    let stripes = png(500, |x, _| if x % 2 == 0 { [0, 0, 0, 255] } else { [255; 4] });
    for (filter, has_mips) in [(9728, false), (9729, false), (9984, true), (9985, true), (9986, true), (9987, true)] {
        let picture = seen(&stripes, json!({ "minFilter": filter }));
        assert_eq!(picture.iter().all(|value| value.abs_diff(188) < 12), has_mips, "{filter}");
        assert_eq!(picture.iter().all(|value| value.abs_diff(128) > 120), filter == 9728, "{filter}");
    }
}
