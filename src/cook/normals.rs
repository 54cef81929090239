//! Finds which channels of a normal map hold its normal.

use glam::{Vec2, Vec3};
use image::{Rgba, RgbaImage};

/// A channel that varies by no more than this, as JPEG makes a flat one do, is constant.
const NOISE: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Packing {
    Whole,
    /// Red and green, as in BC5.
    EmptyBlue,
    /// The same, with something else in blue, such as roughness.
    DataInBlue,
    /// DXT5nm.
    XInAlpha,
    /// X is the grey.
    YInAlpha,
}

fn signed(texel: &Rgba<u8>) -> Vec3 {
    Vec3::from([0, 1, 2].map(|channel| f32::from(texel[channel]))) / 127.5 - 1.0
}

pub fn with_z(lean: Vec2) -> Vec3 {
    lean.extend((1.0 - lean.length_squared()).max(0.0).sqrt())
}

impl Packing {
    pub fn of(picture: &RgbaImage) -> Self {
        let [red, _, blue, alpha] = [0, 1, 2, 3].map(|channel| {
            picture
                .pixels()
                .fold([u8::MAX, 0], |[low, high], texel| [low.min(texel[channel]), high.max(texel[channel])])
        });
        let errors = |error: fn(Vec3) -> f32| picture.pixels().map(signed).map(move |it| f64::from(error(it).abs()));
        let mean = |error| errors(error).sum::<f64>() / picture.pixels().len() as f64;
        let (from_z, has_alpha) = (|it: Vec3| it.z - with_z(it.truncate()).z, alpha[0] < u8::MAX - NOISE);
        if has_alpha && red[0] >= u8::MAX - NOISE {
            Self::XInAlpha
        } else if has_alpha && picture.pixels().all(|texel| texel[0] == texel[1] && texel[1] == texel[2]) {
            Self::YInAlpha
        } else if blue[1] - blue[0] <= NOISE {
            if errors(from_z).any(|error| error > 0.05) { Self::EmptyBlue } else { Self::Whole }
        } else if mean(from_z) < 0.1 || blue[1] > 127 && mean(|it| it.length() - 1.0) < 0.02 {
            // The second is a map in object space, whose Z may be negative.
            Self::Whole
        } else {
            Self::DataInBlue
        }
    }

    /// Puts X and Y in red and green, and Z in a blue that holds nothing else.
    pub fn unpack(self, picture: &mut RgbaImage) {
        for texel in picture.pixels_mut() {
            let [red, green, _, alpha] = texel.0;
            texel.0 = match self {
                Self::Whole | Self::DataInBlue => return,
                Self::EmptyBlue => texel.0,
                Self::XInAlpha => [alpha, green, 0, u8::MAX],
                Self::YInAlpha => [red, alpha, 0, u8::MAX],
            };
            texel[2] = (with_z(signed(texel).truncate()).z * 127.5 + 128.0) as u8;
        }
    }

    pub fn remark(self) -> Option<&'static str> {
        match self {
            Self::Whole => None,
            Self::EmptyBlue => Some("Z is rebuilt from X and Y"),
            Self::DataInBlue => Some("blue is not Z, and is filtered as data"),
            Self::XInAlpha => Some("X is taken from alpha, and Z is rebuilt"),
            Self::YInAlpha => Some("Y is taken from alpha, and Z is rebuilt"),
        }
    }
}
