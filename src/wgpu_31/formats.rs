//! Which textures wgpu can show, and its names for their formats, dimensions and swizzles.

use std::collections::BTreeMap;

use ash::vk;
use wgpu::{AstcBlock, AstcChannel, ComponentSwizzle, Features, TextureFormat, TextureViewDimension};

use crate::source::{Swizzle, Swizzling, Target};
use crate::{Fault, Header, Shape};

#[rustfmt::skip]
fn colour_formats() -> impl Iterator<Item = TextureFormat> {
    use AstcBlock::*;
    use TextureFormat::*;
    let plain = [
        R8Unorm, R8Snorm, R8Uint, R8Sint, Rg8Unorm, Rg8Snorm, Rg8Uint, Rg8Sint,
        Rgba8Unorm, Rgba8UnormSrgb, Rgba8Snorm, Rgba8Uint, Rgba8Sint, Bgra8Unorm, Bgra8UnormSrgb,
        R16Unorm, R16Snorm, R16Uint, R16Sint, R16Float, Rg16Unorm, Rg16Snorm, Rg16Uint, Rg16Sint, Rg16Float,
        Rgba16Unorm, Rgba16Snorm, Rgba16Uint, Rgba16Sint, Rgba16Float,
        R32Uint, R32Sint, R32Float, Rg32Uint, Rg32Sint, Rg32Float, Rgba32Uint, Rgba32Sint, Rgba32Float,
        Rgb10a2Unorm, Rgb10a2Uint, Rg11b10Ufloat, Rgb9e5Ufloat,
        Bc1RgbaUnorm, Bc1RgbaUnormSrgb, Bc2RgbaUnorm, Bc2RgbaUnormSrgb, Bc3RgbaUnorm, Bc3RgbaUnormSrgb,
        Bc4RUnorm, Bc4RSnorm, Bc5RgUnorm, Bc5RgSnorm, Bc6hRgbUfloat, Bc6hRgbFloat, Bc7RgbaUnorm, Bc7RgbaUnormSrgb,
        Etc2Rgb8Unorm, Etc2Rgb8UnormSrgb, Etc2Rgb8A1Unorm, Etc2Rgb8A1UnormSrgb, Etc2Rgba8Unorm, Etc2Rgba8UnormSrgb,
        EacR11Unorm, EacR11Snorm, EacRg11Unorm, EacRg11Snorm,
    ];
    let blocks = [B4x4, B5x4, B5x5, B6x5, B6x6, B8x5, B8x6, B8x8, B10x5, B10x6, B10x8, B10x10, B12x10, B12x12];
    let channels = [AstcChannel::Unorm, AstcChannel::UnormSrgb, AstcChannel::Hdr];
    plain.into_iter().chain(blocks.into_iter().flat_map(move |block| channels.map(|channel| Astc { block, channel })))
}

pub(super) struct Formats {
    known: BTreeMap<vk::Format, TextureFormat>,
    features: Features,
    pub swizzling: Swizzling,
}

impl Formats {
    pub fn new(features: Features, as_raw: impl Fn(TextureFormat) -> vk::Format) -> Self {
        let has_swizzles = features.contains(Features::TEXTURE_COMPONENT_SWIZZLE);
        Self {
            known: colour_formats().map(|format| (as_raw(format), format)).collect(),
            features,
            swizzling: if has_swizzles { Swizzling::InViews } else { Swizzling::InTexels },
        }
    }

    /// `None` unless it is enabled.
    pub fn get(&self, format: vk::Format) -> Option<TextureFormat> {
        self.known.get(&format).copied().filter(|format| self.features.contains(format.required_features()))
    }

    pub fn target(&self, header: &Header, supports: &dyn Fn(&Shape) -> bool) -> Result<Target, Fault> {
        let can_show =
            |shape: &Shape| self.get(shape.format).is_some() && dimension(shape).is_some() && supports(shape);
        // Rewriting the texels is also the way to show a format that wgpu has no name for.
        let choose = |swizzling| Target::choose(header, swizzling, can_show);
        choose(self.swizzling)
            .or_else(|fault| choose(Swizzling::InTexels).map_err(|_| self.explain(header).unwrap_or(fault)))
    }

    /// `None` if it is the device that cannot show it, and not wgpu.
    fn explain(&self, header: &Header) -> Option<Fault> {
        let stored = header.shape.format;
        let mut needed = match (&header.basis, self.known.get(&stored)) {
            (Some(_), _) => return None,
            (None, Some(format)) => format.required_features(),
            (None, None) => {
                return Some(Fault::Unsupported(format!("wgpu cannot show {stored:?}; export it as BC7 or RGBA8")));
            }
        };
        needed.set(Features::TEXTURE_COMPONENT_SWIZZLE, header.swizzle != Swizzle::IDENTITY);
        let missing: Vec<_> = needed.difference(self.features).iter_names().map(|(name, _)| name).collect();
        (!missing.is_empty()).then(|| {
            let missing = missing.join(" and ");
            Fault::Unsupported(format!(
                "this {stored:?} texture needs wgpu's {missing}; enable that, or export it as Basis"
            ))
        })
    }
}

/// `None` for 1D, which in wgpu has no mips, layers or compression.
pub(super) fn dimension(shape: &Shape) -> Option<TextureViewDimension> {
    Some(match shape.view_type() {
        vk::ImageViewType::TYPE_2D => TextureViewDimension::D2,
        vk::ImageViewType::TYPE_2D_ARRAY => TextureViewDimension::D2Array,
        vk::ImageViewType::CUBE => TextureViewDimension::Cube,
        vk::ImageViewType::CUBE_ARRAY => TextureViewDimension::CubeArray,
        vk::ImageViewType::TYPE_3D => TextureViewDimension::D3,
        _ => return None,
    })
}

pub(super) fn components(swizzle: Swizzle) -> wgpu::TextureComponentSwizzle {
    let [r, g, b, a] = swizzle.0.map(|letter| match letter {
        b'r' => ComponentSwizzle::R,
        b'g' => ComponentSwizzle::G,
        b'b' => ComponentSwizzle::B,
        b'a' => ComponentSwizzle::A,
        b'0' => ComponentSwizzle::Zero,
        _ => ComponentSwizzle::One,
    });
    wgpu::TextureComponentSwizzle { r, g, b, a }
}
