//! Text and legends, drawn onto a finished picture.

use image::{Rgba, RgbaImage};
use mipstream::DebugView;

use crate::colour::linear_to_srgb;

const LETTER: u32 = 8;
const LINE: u32 = 13;

pub fn fill(
    picture: &mut RgbaImage,
    [left, top]: [u32; 2],
    [width, height]: [u32; 2],
    paint: impl Fn([u8; 3]) -> [u8; 3],
) {
    for y in top..(top + height).min(picture.height()) {
        for x in left..(left + width).min(picture.width()) {
            let Rgba([red, green, blue, _]) = picture[(x, y)];
            let [red, green, blue] = paint([red, green, blue]);
            picture[(x, y)] = Rgba([red, green, blue, 255]);
        }
    }
}

/// A dark panel in the top left or the bottom right corner. A line may start with a swatch.
pub fn panel(picture: &mut RgbaImage, is_bottom_right: bool, lines: &[(Option<[u8; 3]>, String)]) {
    let scale = 1 + picture.height() / 1000;
    let letters = lines.iter().map(|(swatch, text)| text.len() as u32 + swatch.map_or(0, |_| 2)).max().unwrap_or(0);
    let size = [(letters + 2) * LETTER * scale, (lines.len() as u32 + 1) * LINE * scale];
    let far_corner =
        [picture.width().saturating_sub(size[0] + LETTER), picture.height().saturating_sub(size[1] + 2 * LETTER)];
    let [left, top] = if is_bottom_right { far_corner } else { [LETTER; 2] };
    fill(picture, [left, top], size, |colour| colour.map(|value| value / 5));
    for (row, (swatch, text)) in (0..).zip(lines) {
        let (mut x, y) = (left + LETTER * scale, top + (row * LINE + 9) * scale);
        if let Some(colour) = *swatch {
            fill(picture, [x, y], [LETTER * scale; 2], |_| colour);
            x += 2 * LETTER * scale;
        }
        for (column, letter) in (0..).zip(text.bytes()) {
            let glyph = font8x8::legacy::BASIC_LEGACY[usize::from(letter & 127)];
            for dot in (0..64).filter(|dot| glyph[*dot as usize / 8] >> (dot % 8) & 1 == 1) {
                fill(picture, [x + (column * LETTER + dot % 8) * scale, y + dot / 8 * scale], [scale; 2], |_| [235; 3]);
            }
        }
    }
}

pub fn legend(picture: &mut RgbaImage, view: DebugView) {
    let entries =
        view.legend().into_iter().map(|(colour, meaning)| (Some(colour.map(linear_to_srgb)), meaning.to_owned()));
    panel(picture, true, &[(None, view.name().to_owned())].into_iter().chain(entries).collect::<Vec<_>>());
}
