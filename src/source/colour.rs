//! The same texels, read as sRGB or as linear.

use ash::vk::Format;
use serde::{Deserialize, Serialize};

use super::Header;

/// How a texture's colours are encoded. It picks the sRGB or the UNORM form of its format, and changes no texel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ColourSpace {
    /// As its source says. A legacy DDS file does not say, and counts as linear.
    #[default]
    FromSource,
    /// Sampling decodes it. A texture with no sRGB form stays linear, with an
    /// [`Event::Warning`](crate::Event::Warning).
    Srgb,
    /// Sampling gives the stored values.
    Linear,
}

/// The UNORM and the sRGB form of a format, if it has both.
fn forms(format: Format) -> Option<[Format; 2]> {
    // The 8-bit formats come in runs of seven, from UNORM to sRGB, and the block formats in pairs.
    let raw = match format.as_raw() {
        raw @ 9..=57 => [raw - (raw - 9) % 7, raw - (raw - 9) % 7 + 6],
        raw @ (131..=138 | 145..=152 | 157..=184) => [(raw - 1) | 1, ((raw - 1) | 1) + 1],
        _ => return None,
    };
    raw.contains(&format.as_raw()).then(|| raw.map(Format::from_raw))
}

impl Header {
    pub(crate) fn in_colour_space(mut self, space: ColourSpace) -> Self {
        let is_srgb = match space {
            ColourSpace::FromSource => return self,
            ColourSpace::Srgb => true,
            ColourSpace::Linear => false,
        };
        // A device decodes before it swizzles, so it would decode alpha that is stored as a colour.
        let [colours @ .., alpha] = self.swizzle.0;
        let mixes_alpha = colours.contains(&b'a') || b"rgb".contains(&alpha);
        match (forms(self.shape.format).filter(|_| !is_srgb || !mixes_alpha), &mut self.basis) {
            (Some(_), Some(basis)) => basis.is_srgb = is_srgb,
            (Some(forms), None) => self.shape.format = forms[usize::from(is_srgb)],
            (None, _) if is_srgb => {
                let (format, swizzle) = (self.shape.format, self.swizzle.0.escape_ascii());
                let warning = format!("{format:?} as {swizzle} has no sRGB form, so its colour space is as stored");
                self.warning.get_or_insert(warning);
            }
            (None, _) => {}
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_formats_forms_differ_only_in_the_name_of_their_encoding() {
        let formats = || (1..=184).map(Format::from_raw);
        for format in formats() {
            let name = format!("{format:?}").replace("SRGB", "UNORM");
            let named = |name: &str| formats().find(|format| format!("{format:?}") == name);
            let expected = named(&name).zip(named(&name.replace("UNORM", "SRGB"))).filter(|(a, b)| a != b);
            assert_eq!(forms(format), expected.map(<[_; 2]>::from), "{format:?}");
        }
    }
}
