//! `--strip`: frames from along a flight, each with the pool as it was then.

use std::path::Path;

use anyhow::Result;
use image::codecs::jpeg::JpegEncoder;
use image::imageops::{self, FilterType};
use image::{DynamicImage, ImageFormat, Rgba, RgbaImage};
use mipstream::Streamer;

use super::overlay::{self, Paint, Patch};
use crate::cook::write_whole;
use crate::report::{MAP_KINDS, map_column};

pub const FRAMES: u32 = 6;
const ACROSS: u32 = 3;
const WIDTH: u32 = 400;
/// The pool's addresses run along these rows like text.
const MAP_ROWS: u32 = 8;
const ROW_HEIGHT: u32 = 6;
const LINE_HEIGHT: u32 = 14;
const GAP: u32 = 6;
const PAPER: Rgba<u8> = Rgba([24, 26, 31, 255]);

#[derive(Default)]
pub struct Strip {
    panels: Vec<RgbaImage>,
}

impl Strip {
    pub fn add(&mut self, picture: &RgbaImage, streamer: &Streamer, seconds: f32) -> Result<()> {
        let height = (WIDTH * picture.height() / picture.width()).clamp(1, WIDTH);
        let map_end = height + MAP_ROWS * ROW_HEIGHT;
        let mut panel = RgbaImage::from_pixel(WIDTH, map_end + 2 * LINE_HEIGHT + GAP, PAPER);
        imageops::replace(&mut panel, &imageops::resize(picture, WIDTH, height, FilterType::Triangle), 0, 0);
        let map =
            (0..).zip(map_column(&streamer.pool_map()?, (WIDTH * MAP_ROWS) as usize)).map(|(index, kind)| Patch {
                at: [index % WIDTH, height + 1 + index / WIDTH * ROW_HEIGHT],
                size: [1, ROW_HEIGHT - 1],
                paint: Paint::Colour(MAP_KINDS[usize::from(kind)].0),
            });
        let stats = streamer.stats();
        let lines = [
            format!(
                "{seconds:.0} s: {} of {}, blur {:.1}%",
                stats.pool_used_bytes, stats.pool_bytes, stats.blur_percent
            ),
            format!("{} in place, {} moves so far", stats.grows_in_place + stats.shrinks_in_place, stats.defrag_moves),
        ];
        let text =
            (0..).zip(&lines).flat_map(|(row, line)| overlay::text([2, map_end + GAP + row * LINE_HEIGHT], 1, line));
        overlay::draw(&mut panel, &map.chain(text).collect::<Vec<_>>());
        self.panels.push(panel);
        Ok(())
    }

    /// As JPEG if the name says so, and otherwise as PNG.
    pub fn write(&self, path: &Path) -> Result<()> {
        let step = [WIDTH + GAP, self.panels.first().map_or(0, RgbaImage::height) + GAP];
        let legend_top = (self.panels.len() as u32).div_ceil(ACROSS) * step[1] + GAP;
        let mut sheet = RgbaImage::from_pixel(ACROSS * step[0] + GAP, legend_top + LINE_HEIGHT, PAPER);
        for (index, panel) in (0..).zip(&self.panels) {
            let [left, top] = [GAP + index % ACROSS * step[0], GAP + index / ACROSS * step[1]];
            imageops::replace(&mut sheet, panel, left.into(), top.into());
        }
        let mut left = GAP + 2;
        for (colour, meaning) in MAP_KINDS.into_iter().filter(|kind| !kind.1.is_empty()) {
            overlay::draw(&mut sheet, &[Patch { at: [left, legend_top], size: [8; 2], paint: Paint::Colour(colour) }]);
            overlay::draw(&mut sheet, &overlay::text([left + 14, legend_top], 1, meaning));
            left += 40 + 8 * meaning.len() as u32;
        }
        let (sheet, mut file) = (DynamicImage::from(sheet).into_rgb8(), std::io::Cursor::new(Vec::new()));
        match ImageFormat::from_path(path) {
            Ok(ImageFormat::Jpeg) => sheet.write_with_encoder(JpegEncoder::new_with_quality(&mut file, 80))?,
            _ => sheet.write_to(&mut file, ImageFormat::Png)?,
        }
        write_whole(path, file.get_ref())
    }
}
