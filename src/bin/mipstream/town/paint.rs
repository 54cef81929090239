//! What the town's painters share: noise, text, and the loop over texels. Colours are sRGB, from 0 to 1.

use std::sync::LazyLock;

use glam::{Vec2, Vec3, Vec4};
use image::RgbaImage;

const SIDE: usize = 256;

pub const fn rgb(hex: u32) -> Vec3 {
    Vec3::new((hex >> 16) as f32 / 255.0, (hex >> 8 & 255) as f32 / 255.0, (hex & 255) as f32 / 255.0)
}

/// From 0 to 1, the same for the same cell.
#[inline]
pub fn hash(x: i32, y: i32) -> f32 {
    let mixed = (x as u32).wrapping_mul(0x9E37_79B1) ^ (y as u32).wrapping_mul(0x85EB_CA77);
    ((mixed ^ mixed >> 15).wrapping_mul(0x2C1B_3C6D) >> 8) as f32 / (1 << 24) as f32
}

/// The whole and the fractional part of a number that is not negative, without a call to `floor`.
#[inline]
pub fn split(value: f32) -> (i32, f32) {
    (value as i32, value - (value as i32) as f32)
}

/// Several octaves of smooth noise around zero, from a table. It repeats with each unit of `at`, which is not negative.
#[inline]
pub fn clouds(at: Vec2) -> f32 {
    static TABLE: LazyLock<Vec<f32>> = LazyLock::new(|| {
        let octave = |index: usize, cells: i32| {
            let [(x, u), (y, v)] =
                [index % SIDE, index / SIDE].map(|texel| split(texel as f32 * cells as f32 / SIDE as f32));
            let corner = |dx: i32, dy: i32| hash((x + dx) % cells + cells * 7, (y + dy) % cells) - 0.5;
            let mix = |a: f32, b: f32, t: f32| a + (b - a) * t * t * (3.0 - 2.0 * t);
            mix(mix(corner(0, 0), corner(1, 0), u), mix(corner(0, 1), corner(1, 1), u), v)
                * (4.0 / cells as f32).powf(0.8)
        };
        (0..SIDE * SIDE).map(|index| [4, 8, 16, 32, 64].map(|cells| octave(index, cells)).iter().sum()).collect()
    });
    let ((x, u), (y, v)) = (split(at.x * SIDE as f32), split(at.y * SIDE as f32));
    let table = &TABLE[..SIDE * SIDE];
    let at = |dx: i32, dy: i32| table[(y + dy) as usize % SIDE * SIDE + (x + dx) as usize % SIDE];
    let (top, bottom) = (at(0, 0) + (at(1, 0) - at(0, 0)) * u, at(0, 1) + (at(1, 1) - at(0, 1)) * u);
    top + (bottom - top) * v
}

/// Whether `at` is on a letter of `text`, which is centred on the origin with letters `size` high.
pub fn on_text(text: &str, at: Vec2, size: f32) -> bool {
    let cell = at / size + Vec2::new(text.len() as f32 / 2.0, 0.5);
    let letter = text.as_bytes().get(cell.x as usize).filter(|_| cell.min_element() >= 0.0 && cell.y < 1.0);
    letter.is_some_and(|&letter| {
        font8x8::legacy::BASIC_LEGACY[usize::from(letter & 127)][(cell.y * 8.0) as usize] >> ((cell.x * 8.0) as u32 % 8)
            & 1
            == 1
    })
}

/// Calls `texel` with each texel's UV and a grain from -0.5 to 0.5.
pub fn paint([width, height]: [u32; 2], texel: impl Fn(Vec2, f32) -> Vec4) -> RgbaImage {
    let step = Vec2::new(width as f32, height as f32).recip();
    let mut picture = RgbaImage::new(width, height);
    for (y, row) in (0..).zip(picture.chunks_exact_mut(width as usize * 4)) {
        for (x, bytes) in (0..).zip(row.as_chunks_mut().0) {
            let colour = texel((Vec2::new(x as f32, y as f32) + 0.5) * step, hash(x, y) - 0.5);
            *bytes = (colour * 255.0 + 0.5).to_array().map(|value| value as u8);
        }
    }
    picture
}
