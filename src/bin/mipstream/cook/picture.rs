//! Decodes a picture's file.

use std::io::Cursor;

use anyhow::{Context, Result};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader, Limits, RgbaImage};

const INVALID: &str = "it is not a valid PNG, JPEG, WebP or TGA of at most 16384x16384";
/// The byte of a TGA header whose low four bits count those of its alpha.
const TGA_DESCRIPTOR: usize = 17;

/// A file whose header has been read.
pub struct Picture<'a> {
    decoder: Box<dyn ImageDecoder + 'a>,
    orientation: Orientation,
    /// A TGA may have a fourth byte that it does not call alpha.
    may_be_padded: bool,
}

impl<'a> Picture<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        // TGA has no signature.
        let format = image::guess_format(bytes).ok().filter(ImageFormat::reading_enabled).unwrap_or(ImageFormat::Tga);
        let mut limits = Limits::default();
        (limits.max_image_width, limits.max_image_height, limits.max_alloc) =
            (Some(16_384), Some(16_384), Some(2 << 30));
        let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
        reader.limits(limits);
        let mut decoder = match reader.into_decoder() {
            // What a guess at TGA found wrong would mislead.
            Err(_) if format == ImageFormat::Tga => anyhow::bail!(INVALID),
            other => other.context(INVALID)?,
        };
        let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
        let may_be_padded = format == ImageFormat::Tga && bytes.get(TGA_DESCRIPTOR).is_some_and(|it| it & 15 == 0);
        Ok(Self { decoder: Box::new(decoder), orientation, may_be_padded })
    }

    pub fn texels(&self) -> u32 {
        let (width, height) = self.decoder.dimensions();
        width.saturating_mul(height)
    }

    /// Its Exif says to show it turned or mirrored.
    pub fn is_turned(&self) -> bool {
        self.orientation != Orientation::NoTransforms
    }

    /// What decoding it will lose.
    pub fn loss(&self) -> Option<&'static str> {
        let colour = self.decoder.color_type();
        (colour.bytes_per_pixel() > colour.channel_count()).then_some(
            "its 16-bit channels are rounded to 8 bits; to keep their precision, stream a 16-bit KTX2 or DDS file",
        )
    }

    pub fn into_stored(self) -> Result<RgbaImage> {
        Self { orientation: Orientation::NoTransforms, ..self }.into_upright()
    }

    /// As a picture viewer shows it.
    pub fn into_upright(self) -> Result<RgbaImage> {
        let mut picture = DynamicImage::from_decoder(self.decoder).context(INVALID)?;
        picture.apply_orientation(self.orientation);
        let mut picture = picture.into_rgba8();
        if self.may_be_padded && picture.pixels().all(|texel| texel[3] == 0) {
            picture.pixels_mut().for_each(|texel| texel[3] = u8::MAX);
        }
        Ok(picture)
    }
}
