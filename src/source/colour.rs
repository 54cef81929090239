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

impl ColourSpace {
    /// `FromSource` for a format that has only one form.
    pub(super) fn of(format: Format) -> Self {
        forms(format).map_or(Self::FromSource, |forms| if forms[1] == format { Self::Srgb } else { Self::Linear })
    }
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
    /// Whether [`ColourSpace::Srgb`] can have the sampler decode it. Otherwise a shader has to.
    pub fn has_srgb_form(&self) -> bool {
        // A device decodes before it swizzles, so it would decode alpha that is stored as a colour.
        let [colours @ .., alpha] = self.swizzle.0;
        forms(self.shape.format).is_some() && !colours.contains(&b'a') && !b"rgb".contains(&alpha)
    }

    /// Whether a sampler decodes it, unless a texture's options say otherwise.
    pub(super) fn is_srgb(&self) -> bool {
        self.basis.as_ref().map_or(ColourSpace::of(self.shape.format) == ColourSpace::Srgb, |basis| basis.is_srgb)
    }

    pub(crate) fn in_colour_space(mut self, space: ColourSpace) -> Self {
        let is_srgb = match space {
            ColourSpace::FromSource => return self,
            ColourSpace::Srgb => true,
            ColourSpace::Linear => false,
        };
        if is_srgb && !self.has_srgb_form() {
            let (format, swizzle) = (self.shape.format, self.swizzle.0);
            let swizzle = swizzle.escape_ascii();
            self.warn(format!("{format:?} as {swizzle} has no sRGB form, so its colour space is as stored"));
        } else if let Some(basis) = &mut self.basis {
            basis.is_srgb = is_srgb;
        } else if let Some(forms) = forms(self.shape.format) {
            self.shape.format = forms[usize::from(is_srgb)];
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
