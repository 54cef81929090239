//! Paints everything but the house fronts.

use std::f32::consts::{PI, TAU};

use glam::{Vec2, Vec3};
use image::RgbaImage;

use super::facade::{PAINTS, Style, masonry};
use super::paint::{clouds, hash, on_text, paint, rgb, split};

const CREAM: Vec3 = rgb(0xF6EBD0);
const TRADES: [&str; 13] = [
    "BAKERY", "BOOKS", "CAFE", "TAILOR", "MAPS", "CLOCKS", "FLOWERS", "CHEESE", "PRINTS", "TOYS", "OPTICS", "TEA",
    "TILES",
];
const NAMES: [&str; 8] = ["TEXEL", "OLD MIP", "CORNER", "GOLDEN", "HARBOUR", "NORTH", "LITTLE", "ROYAL"];
const BRIGHTS: [u32; 6] = [0xE4572E, 0xF3A712, 0x2A9D8F, 0x29508C, 0xF6EBD0, 0xA23B72];

fn bright(index: usize) -> Vec3 {
    rgb(BRIGHTS[index % BRIGHTS.len()])
}

pub fn sign(style: Style) -> RgbaImage {
    let number = style.number as usize;
    let (title, motto) =
        (format!("{} {}", NAMES[number % 8], TRADES[number % 13]), format!("since {} - open every day", 1850 + number));
    paint([1024, 256], |uv, grain| {
        let at = (uv - 0.5) * Vec2::new(4.0, 1.0);
        let edge = (2.0 - at.x.abs()).min(0.5 - at.y.abs());
        let is_gilt = (0.05..0.075).contains(&edge)
            || on_text(&title, at + Vec2::Y * 0.08, 0.235)
            || on_text(&motto, at - Vec2::Y * 0.24, 0.08);
        (if is_gilt { rgb(0xF5D78A) } else { style.paint * (1.0 + clouds(uv * Vec2::new(0.5, 4.0)) * 0.3) }
            * (1.0 + grain * 0.06))
            .extend(1.0)
    })
}

pub fn poster(number: usize) -> RgbaImage {
    let title = format!("{} FAIR", TRADES[number % 13]);
    let small_print: Vec<_> =
        (0..6).map(|line| format!("stall {} opens at {}:00 on the square", number * 5 + line, 8 + line)).collect();
    paint([512; 2], |uv, grain| {
        let at = uv - Vec2::new(0.5, 0.36);
        let rays = ((at.y.atan2(at.x) + PI) / TAU * (12 + number / 6 * 2) as f32) as usize;
        let line = ((uv.y - 0.82) / 0.025) as usize;
        let colour = match uv.y {
            _ if (uv - 0.5).abs().max_element() > 0.47 => CREAM,
            ..0.68 if at.length() < 0.17 => bright(number + 2 + (at.length() * 30.0) as usize),
            ..0.68 => bright(number + rays % 2),
            ..0.82 if on_text(&title, uv - Vec2::new(0.5, 0.75), 0.07) => rgb(PAINTS[number % 6]),
            0.82..0.945 if on_text(&small_print[line], uv - Vec2::new(0.5, 0.8325 + line as f32 * 0.025), 0.02) => {
                rgb(0x202020)
            }
            _ => CREAM,
        };
        (colour * (1.0 + grain * 0.05)).extend(1.0)
    })
}

/// A mosaic of a sun over hills.
pub fn mural(number: usize) -> RgbaImage {
    const TILES: f32 = 256.0;
    let tile_colour = |index: usize| {
        let centre = (Vec2::new((index % 256) as f32, (index / 256) as f32) + 0.5) / TILES;
        let ridge = |hill: usize| {
            0.52 + hill as f32 * 0.11 + (centre.x * (5.0 + hill as f32 * 2.0) + (number + hill * 2) as f32).sin() * 0.05
        };
        let from_sun = centre - Vec2::new(0.5, 0.4);
        let rays = ((from_sun.y.atan2(from_sun.x) + PI) / TAU * 28.0) as usize % 2;
        match (0..4).rfind(|&hill| centre.y > ridge(hill)) {
            _ if (centre - 0.5).abs().max_element() > 0.47 => bright(3 + (index % 256 / 4 + index / 1024) % 2),
            Some(hill) => rgb([0x58B0A0, 0x2A8080, 0x29608C, 0x1E3560][hill]),
            None if from_sun.length() < 0.16 => CREAM.lerp(bright(1), from_sun.length() * 5.0),
            None => bright(1).lerp(bright([0, 5][number % 2]), (from_sun.length() * 1.5 + rays as f32 * 0.25).min(1.0)),
        }
    };
    let tiles: Vec<_> = (0..256 * 256).map(tile_colour).collect();
    paint([4096; 2], |uv, grain| {
        let ((x, u), (y, v)) = (split(uv.x * TILES), split(uv.y * TILES));
        let tile = tiles[(y * 256 + x) as usize] * (0.88 + hash(x + number as i32 * 256, y) * 0.2);
        (if u.min(v) < 0.12 { rgb(0x8C857A) } else { tile } * (1.0 + grain * 0.06)).extend(1.0)
    })
}

pub fn cobbles(stone: u32) -> RgbaImage {
    paint([4096; 2], |uv, grain| {
        let (row, v) = split(uv.y * 40.0);
        let (column, u) = split(uv.x * 28.0 + hash(row, 0));
        let (column, from_middle) = (column % 28, (Vec2::new(u, v) * 2.0 - 1.0).map(|side| side * side));
        let roundness = (from_middle * from_middle * from_middle).element_sum();
        let tint = rgb(stone).lerp(rgb(0x8F98A3), hash(row, column + 99) * 0.7) * (0.8 + hash(column, row) * 0.35);
        let colour = if roundness > 0.66 { rgb(0x544C40) } else { tint * (1.04 - roundness * 0.35 - v * 0.08) };
        (colour * (1.0 + clouds(uv * 6.0) * 0.2 + grain * 0.16)).extend(1.0)
    })
}

pub fn blocks(size: Vec2, block: u32, joint: u32) -> RgbaImage {
    paint([1024; 2], |uv, grain| {
        (masonry(uv * 4.0, size, rgb(block), rgb(joint)) * (1.0 + clouds(uv) * 0.2 + grain * 0.1)).extend(1.0)
    })
}

pub fn meadow() -> RgbaImage {
    paint([4096; 2], |uv, grain| {
        let grass = rgb(0x56763A).lerp(rgb(0xA5A552), clouds(uv) + 0.45);
        (grass * (1.0 + clouds(uv * 24.0) * 0.35 + grain * 0.25)).extend(1.0)
    })
}

/// Around, and from the zenith to the horizon.
pub fn sky() -> RgbaImage {
    paint([4096, 1024], |uv, grain| {
        let height = (1.0 - uv.y) * PI / 2.0;
        let clear = rgb(0xF4DFC8)
            .lerp(rgb(0x8DB8E0), (height * 4.0).min(1.0).powf(0.7))
            .lerp(rgb(0x3F76C0), (height * 0.9).min(1.0));
        let overhead = Vec2::from_angle(uv.x * TAU) * height.cos() / (height.sin() + 0.18) * 0.3 + 8.0;
        let cover =
            ((clouds(overhead) + clouds(overhead * 4.0) * 0.15 - 0.06) * 3.5).clamp(0.0, 1.0) * (height * 7.0).min(1.0);
        (clear.lerp(rgb(0xFFF3E4) * (1.0 - cover * 0.07), cover) + grain * 0.008).extend(1.0)
    })
}

/// Wraps around a figure, from its hat down to its shoes.
pub fn outfit(number: usize) -> RgbaImage {
    paint([1024; 2], |uv, grain| {
        let threads = 16.0 + number as f32 * 2.0;
        let stripes = [uv.x, uv.y].map(|along| f32::from(split(along * threads).1 < 0.35));
        let colour = match uv.y {
            ..0.07 => rgb(PAINTS[number % 6]),
            ..0.18 => rgb([0xE8B894, 0xB98058, 0x7A5238][number % 3]),
            ..0.22 => bright(number + 1),
            ..0.68 => bright(number).lerp(rgb(PAINTS[number % 5]), (stripes[0] + stripes[1]) * 0.3),
            _ => rgb(0x33343F),
        };
        (colour * (1.0 + grain * 0.15)).extend(1.0)
    })
}

pub fn steam() -> RgbaImage {
    paint([1024; 2], |uv, _| {
        let width = 0.45 - uv.y * 0.36;
        let inside = (1.0 - ((uv.x - 0.5 + (uv.y * 9.0).sin() * 0.04) / width).powi(2)).max(0.0);
        Vec3::splat(0.98).extend((inside * uv.y.sqrt() * (0.4 + clouds(uv * 1.5) * 0.7)).clamp(0.0, 1.0))
    })
}

pub fn badge() -> RgbaImage {
    paint([512, 128], |uv, _| {
        let at = (uv - 0.5) * Vec2::new(4.0, 1.0);
        let is_inside = (at.abs() - Vec2::new(1.7, 0.2)).max(Vec2::ZERO).length() < 0.28;
        if on_text("mipstream", at, 0.375) {
            CREAM.extend(1.0)
        } else {
            rgb(0x14202E).extend(f32::from(is_inside) * 0.75)
        }
    })
}
