//! Paints house fronts.

use glam::{Vec2, Vec3};
use image::RgbaImage;

use super::paint::{clouds, hash, on_text, paint, rgb, split};

/// The width and height that a front is painted at, in metres.
pub const SIZE: f32 = 12.0;
const SHOP_HEIGHT: f32 = 4.2;
const PLASTERS: [u32; 8] = [0xE8C48C, 0xDE9A78, 0xEFE2C6, 0xA9C2B4, 0xD9A6A0, 0x9DB4CC, 0xE9B562, 0xC7C79A];
const BRICKS: [u32; 4] = [0xA85A40, 0x8E4A3A, 0xBE7E56, 0xC9A57C];
pub const PAINTS: [u32; 6] = [0x2F5D50, 0x27476B, 0x7A2E2E, 0x3E3A4F, 0x8A5A22, 0x1F6670];
const STONE: Vec3 = rgb(0xEDE6D6);

#[derive(Clone, Copy)]
pub struct Style {
    pub number: i32,
    pub wall: Vec3,
    pub paint: Vec3,
    is_brick: bool,
    has_shutters: bool,
    is_arched: bool,
    columns: f32,
}

impl Style {
    pub fn new(number: usize) -> Self {
        let number = number as i32;
        let pick = |salt, colours: &[u32]| {
            rgb(colours[(hash(number, salt) * colours.len() as f32) as usize]) * (0.94 + hash(number, salt + 9) * 0.1)
        };
        let is_brick = hash(number, 1) < 0.4;
        Self {
            number,
            wall: pick(2, if is_brick { &BRICKS } else { &PLASTERS }),
            paint: pick(3, &PAINTS),
            is_brick,
            has_shutters: !is_brick && hash(number, 4) < 0.75,
            is_arched: hash(number, 5) < 0.4,
            columns: if hash(number, 6) < 0.5 { 4.0 } else { 5.0 },
        }
    }

    pub fn paint_front(&self) -> RgbaImage {
        let plaque = format!("No {}", self.number + 1);
        paint([2048; 2], |uv, grain| {
            let at = Vec2::new(uv.x, 1.0 - uv.y) * SIZE;
            let feature = if at.y < SHOP_HEIGHT { self.shop(at, &plaque) } else { self.upper_floor(at) };
            (feature.unwrap_or_else(|shade| self.wall(at) * shade) * (1.0 + grain * 0.09)).extend(1.0)
        })
    }

    fn wall(&self, at: Vec2) -> Vec3 {
        let stains = 1.0 + 0.16 * clouds(at * Vec2::new(0.21, 0.09) + self.number as f32 * 0.37);
        match at.y {
            ..SHOP_HEIGHT => masonry(at, Vec2::new(0.8, 0.35), self.wall.lerp(STONE, 0.55), self.wall * 0.55) * stains,
            _ if self.is_brick => masonry(at, Vec2::new(0.26, 0.09), self.wall, rgb(0xCFC5B4)) * stains,
            _ if !(0.55..SIZE - 0.55).contains(&at.x) => masonry(at, Vec2::new(1.1, 0.39), STONE, STONE * 0.6) * stains,
            _ => self.wall * stains,
        }
    }

    /// A feature's colour, or the shade that the wall is in.
    fn upper_floor(&self, at: Vec2) -> Result<Vec3, f32> {
        if at.y > SIZE - 0.6 {
            let is_gap = at.y < SIZE - 0.3 && split(at.x * 4.0).1 < 0.4;
            return Ok(STONE * if is_gap { 0.55 } else { 0.95 });
        }
        let (floor, up) = split((at.y - SHOP_HEIGHT) / 3.6);
        let (column, across) = split((at.x - 0.5).max(0.0) / 11.0 * self.columns);
        let local = Vec2::new((across - 0.5) * 11.0 / self.columns, up * 3.6);
        let (x, y) = (local.x.abs(), local.y);
        let over =
            if self.is_arched && y > 2.5 { Vec2::new(x, y - 2.5).length() - 0.55 } else { (x - 0.55).max(y - 2.9) };
        match y {
            ..0.16 => Ok(STONE * (0.75 + y * 1.5)),
            0.55..0.8 if x < 0.72 => Err(0.95 - (y - 0.55) * 1.6),
            0.8..0.92 if x < 0.76 => Ok(STONE),
            0.92.. if over < 0.0 => Ok(window(local - Vec2::Y * 0.92, -over, hash(self.number * 8 + column, floor))),
            0.92.. if over < 0.11 => Ok(STONE * 0.96),
            0.92..2.85 if self.has_shutters && x < 1.06 => {
                let is_slat = (0.71..1.01).contains(&x) && (0.99..2.78).contains(&y);
                Ok(self.paint * if is_slat { 0.7 + split(y * 14.0).1 * 0.9 } else { 1.3 })
            }
            _ => Err(1.0),
        }
    }

    fn shop(&self, at: Vec2, plaque: &str) -> Result<Vec3, f32> {
        let (door, display) = ((at.x - 2.0).abs(), (at.x - 7.4).abs());
        match at.y {
            ..2.7 if door < 0.6 => {
                let panel = Vec2::new(split(door / 0.6).1, split(at.y / 0.9).1) - 0.5;
                let bevel = if (0.3..0.35).contains(&panel.abs().max_element()) { 0.6 } else { 1.15 };
                Ok(if at.distance(Vec2::new(2.08, 1.15)) < 0.04 { rgb(0xE8C060) } else { self.paint * bevel })
            }
            ..2.88 if door < 0.78 => Ok(STONE),
            1.6..1.9 if (at.x - 3.3).abs() < 0.32 => {
                Ok(if on_text(plaque, Vec2::new(at.x - 3.3, 1.75 - at.y), 0.095) { STONE } else { rgb(0x1F3F7A) })
            }
            0.7..2.85 if display < 3.2 && split((at.x - 4.2) / 1.6 + 0.03).1 > 0.06 => {
                let ((shelf, up), (item, across)) = (split(at.y / 0.7), split(at.x * 6.0));
                let id = item + self.number * 97;
                let goods =
                    Vec3::new(hash(id, shelf), hash(id, shelf + 7) * 0.8, hash(id, shelf + 13) * 0.6) * 0.6 + 0.25;
                let is_item = up < 0.3 + hash(id, shelf + 3) * 0.35 && across > 0.2;
                let inside = if up < 0.06 {
                    rgb(0xB08A58)
                } else if is_item {
                    goods
                } else {
                    rgb(0x4A3524)
                };
                Ok(inside.lerp(rgb(0xB8CCDD), 0.08 + 0.14 * split((at.x + at.y * 0.6) * 0.45).1))
            }
            ..3.05 if display < 3.45 => {
                Ok(self.paint * if (0.15..0.55).contains(&at.y) && split(at.x / 0.8).1 > 0.15 { 0.8 } else { 1.1 })
            }
            _ => Err(0.8 + (at.y * 0.25).min(0.2)),
        }
    }
}

/// Staggered blocks of `size`, each with its own tone.
#[inline]
pub fn masonry(at: Vec2, size: Vec2, block: Vec3, joint: Vec3) -> Vec3 {
    let (row, up) = split(at.y / size.y);
    let (column, across) = split(at.x / size.x + (row & 1) as f32 * 0.5);
    if up * size.y < 0.014 || across * size.x < 0.014 {
        joint
    } else {
        block * (0.84 + hash(column, row) * 0.22 + up * 0.06)
    }
}

/// `at` is from the middle of the sill, and `inside` the distance from the opening's edge.
fn window(at: Vec2, inside: f32, chance: f32) -> Vec3 {
    if inside < 0.06 || at.y < 0.06 || at.x.abs() < 0.03 || split(at.y / 0.53).1 < 0.05 {
        return rgb(0xF4F1EA) * if inside < 0.025 { 0.5 } else { 0.95 };
    }
    let glass = if chance > 0.85 {
        rgb(0xF2BE6B) * (1.0 - at.y * 0.12)
    } else {
        rgb(0x1E2B38).lerp(rgb(0x7FA3C4), at.y * 0.2 + chance * 0.3)
    };
    let is_curtain = chance < 0.5 && at.x.abs() > 0.42 - at.y * 0.13;
    if is_curtain { glass.lerp(rgb(0xE6DCC8), 0.35 + split(at.x.abs() * 18.0).1 * 0.3) } else { glass }
}
