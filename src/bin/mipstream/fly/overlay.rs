//! Text and legends, as rectangles that go over a finished picture.

use image::{Rgba, RgbaImage};
use mipstream::DebugView;

use crate::colour::linear_to_srgb;

const LETTER: u32 = 8;
const LINE: u32 = 13;

#[derive(Clone, Copy)]
pub enum Paint {
    /// In sRGB.
    Colour([u8; 3]),
    /// Darkens the picture.
    Shade,
}

impl Paint {
    pub fn over(self, below: [u8; 3]) -> [u8; 3] {
        match self {
            Self::Colour(colour) => colour,
            Self::Shade => below.map(|value| value / 5),
        }
    }
}

/// A rectangle of pixels, which may reach past the picture's edge.
pub struct Patch {
    pub at: [u32; 2],
    pub size: [u32; 2],
    pub paint: Paint,
}

pub fn draw(picture: &mut RgbaImage, patches: &[Patch]) {
    for &Patch { at: [left, top], size: [width, height], paint } in patches {
        for y in top..(top + height).min(picture.height()) {
            for x in left..(left + width).min(picture.width()) {
                let Rgba([red, green, blue, _]) = picture[(x, y)];
                let [red, green, blue] = paint.over([red, green, blue]);
                picture[(x, y)] = Rgba([red, green, blue, 255]);
            }
        }
    }
}

/// A dark panel in the top left or the bottom right corner of a picture. A line may start with a swatch.
pub fn panel([width, height]: [u32; 2], is_bottom_right: bool, lines: &[(Option<[u8; 3]>, String)]) -> Vec<Patch> {
    let scale = 1 + height / 1000;
    let letters = lines.iter().map(|(swatch, text)| text.len() as u32 + swatch.map_or(0, |_| 2)).max().unwrap_or(0);
    let size = [(letters + 2) * LETTER * scale, (lines.len() as u32 + 1) * LINE * scale];
    let far_corner = [width.saturating_sub(size[0] + LETTER), height.saturating_sub(size[1] + 2 * LETTER)];
    let [left, top] = if is_bottom_right { far_corner } else { [LETTER; 2] };
    let mut patches = vec![Patch { at: [left, top], size, paint: Paint::Shade }];
    for (row, (swatch, line)) in (0..).zip(lines) {
        let (mut x, y) = (left + LETTER * scale, top + (row * LINE + 9) * scale);
        if let Some(colour) = *swatch {
            patches.push(Patch { at: [x, y], size: [LETTER * scale; 2], paint: Paint::Colour(colour) });
            x += 2 * LETTER * scale;
        }
        patches.extend(text([x, y], scale, line));
    }
    patches
}

pub fn text([left, top]: [u32; 2], scale: u32, line: &str) -> Vec<Patch> {
    let dots = (0..).zip(line.bytes()).flat_map(|(column, letter)| {
        let glyph = font8x8::legacy::BASIC_LEGACY[usize::from(letter & 127)];
        let dots = (0..64).filter(move |dot| glyph[*dot as usize / 8] >> (dot % 8) & 1 == 1);
        dots.map(move |dot| [left + (column * LETTER + dot % 8) * scale, top + dot / 8 * scale])
    });
    dots.map(|at| Patch { at, size: [scale; 2], paint: Paint::Colour([235; 3]) }).collect()
}

pub fn legend(picture_size: [u32; 2], view: DebugView) -> Vec<Patch> {
    let entries =
        view.legend().into_iter().map(|(colour, meaning)| (Some(colour.map(linear_to_srgb)), meaning.to_owned()));
    panel(picture_size, true, &[(None, view.name().to_owned())].into_iter().chain(entries).collect::<Vec<_>>())
}
