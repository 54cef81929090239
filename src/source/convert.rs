//! Chooses the format that a texture has on a device.

use ash::vk::Format as F;

use super::format::{Shape, Swizzle};
use super::header::{Basis, BasisCodec, Header};
use super::reorder::{Reorder, implied_swizzle};
use crate::Fault;

/// Where a device can have a texture's channels rearranged.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Swizzling {
    InViews,
    InTexels,
}

/// A texture as a device holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub shape: Shape,
    pub swizzle: Swizzle,
    /// The texels are transcoded, widened or reordered.
    pub converted: bool,
}

impl Target {
    /// The best form of the texture that `supported` accepts.
    pub fn choose(header: &Header, swizzling: Swizzling, supported: impl Fn(&Shape) -> bool) -> Result<Self, Fault> {
        let stored = header.shape.format;
        let target = |format, swizzle: &[u8; 4], converted| Self {
            shape: Shape { format, ..header.shape },
            swizzle: header.swizzle.after(Swizzle(*swizzle)),
            converted,
        };
        let mut candidates: Vec<_> = match &header.basis {
            Some(_) if !cfg!(feature = "basis") => {
                return Err(Fault::Unsupported("it is a Basis file; build mipstream with the `basis` feature".into()));
            }
            Some(basis) => transcode_formats(basis).map(|format| target(format, b"rgba", true)).collect(),
            None => [Some(target(stored, b"rgba", false))]
                .into_iter()
                .chain([same_bits(stored).map(|(format, swizzle)| target(format, swizzle, false))])
                .chain([widened(stored).map(|(format, _)| target(format, b"rgba", true))])
                .flatten()
                .collect(),
        };
        if swizzling == Swizzling::InTexels {
            candidates = Self::without_swizzles(header, candidates)?;
        } else if is_optional_srgb(stored) {
            candidates.extend(Self::reordered(header));
        }
        // Devices need not have compressed 1D images. One row of a 2D image holds the same bytes.
        let as_2d = candidates.iter().filter(|target| target.shape.dimensions == 1);
        let as_2d = as_2d.map(|target| Self { shape: Shape { dimensions: 2, ..target.shape }, ..*target });
        candidates.iter().copied().chain(as_2d).find(|target| supported(&target.shape)).ok_or_else(|| {
            let (kind, [width, height, depth]) = (header.shape.view_type(), header.shape.extent);
            Fault::Unsupported(format!(
                "this device cannot sample {stored:?} as a {width}×{height}×{depth} {kind:?} image; \
                 export it in a format that the device has, or as Basis"
            ))
        })
    }

    /// The candidates whose swizzle changes nothing, and then reordered texels in place of the others.
    fn without_swizzles(header: &Header, candidates: Vec<Self>) -> Result<Vec<Self>, Fault> {
        let changes_nothing = |target: &Self| {
            let implied = match &header.basis {
                Some(basis) => Swizzle(if basis.has_alpha { *b"rgba" } else { *b"rgb1" }),
                None => implied_swizzle(if target.converted { header.shape.format } else { target.shape.format }),
            };
            target.swizzle.after(implied) == implied
        };
        let plain = |target| Self { swizzle: Swizzle::IDENTITY, ..target };
        let mut kept: Vec<_> = candidates.into_iter().filter(changes_nothing).map(plain).collect();
        kept.extend(Self::reordered(header));
        if kept.is_empty() {
            return Err(Fault::Unsupported(format!(
                "{:?} with the swizzle {} needs imageViewFormatSwizzle; enable that, or export it without a swizzle",
                header.shape.format,
                header.swizzle.0.escape_ascii()
            )));
        }
        Ok(kept)
    }

    fn reordered(header: &Header) -> Option<Self> {
        let shape = Shape { format: reorder(header)?.format(), ..header.shape };
        Some(Self { shape, swizzle: Swizzle::IDENTITY, converted: true })
    }

    /// It follows from the other fields, because traces store a target and cannot take a new one.
    pub(super) fn reordering(&self, header: &Header) -> Option<Reorder> {
        let is_plain = self.converted && self.swizzle == Swizzle::IDENTITY;
        reorder(header).filter(|reorder| is_plain && reorder.format() == self.shape.format)
    }

    /// Whether levels have to pass through the CPU.
    pub fn needs_decoding(&self, header: &Header) -> bool {
        self.converted || header.is_packed()
    }
}

/// The stored format, or the uncompressed one that a Basis file transcodes to.
pub(super) fn plain_format(header: &Header) -> F {
    match &header.basis {
        Some(basis) if basis.is_srgb => F::R8G8B8A8_SRGB,
        Some(_) => F::R8G8B8A8_UNORM,
        None => header.shape.format,
    }
}

/// `None` unless the texture may need a swizzle or another format, and its texels can take it.
fn reorder(header: &Header) -> Option<Reorder> {
    let may_need_swizzle = header.swizzle != Swizzle::IDENTITY || same_bits(header.shape.format).is_some();
    // The formats packed in 8 or 16 bits, which wgpu lacks.
    let is_narrow = (1..=8).contains(&header.shape.format.as_raw()) || is_optional_srgb(header.shape.format);
    (may_need_swizzle || is_narrow).then(|| Reorder::new(plain_format(header), header.swizzle))?
}

/// Grey colour maps come to these, which a device need not have.
fn is_optional_srgb(format: F) -> bool {
    matches!(format, F::R8_SRGB | F::R8G8_SRGB)
}

/// Best first. ETC1S is a subset of ETC2, and UASTC of ASTC, so those lose nothing.
fn transcode_formats(basis: &Basis) -> impl Iterator<Item = F> + use<> {
    let bc7 = [F::BC7_UNORM_BLOCK, F::BC7_SRGB_BLOCK];
    let astc = [F::ASTC_4X4_UNORM_BLOCK, F::ASTC_4X4_SRGB_BLOCK];
    let (etc2, bc) = match basis.has_alpha {
        true => ([F::ETC2_R8G8B8A8_UNORM_BLOCK, F::ETC2_R8G8B8A8_SRGB_BLOCK], [F::BC3_UNORM_BLOCK, F::BC3_SRGB_BLOCK]),
        false => {
            ([F::ETC2_R8G8B8_UNORM_BLOCK, F::ETC2_R8G8B8_SRGB_BLOCK], [F::BC1_RGB_UNORM_BLOCK, F::BC1_RGB_SRGB_BLOCK])
        }
    };
    let plain = [F::R8G8B8A8_UNORM, F::R8G8B8A8_SRGB];
    let order = match basis.codec {
        BasisCodec::Etc1s => [etc2, bc7, astc, bc, plain],
        BasisCodec::Uastc => [astc, bc7, etc2, bc, plain],
    };
    let transfer = usize::from(basis.is_srgb);
    order.into_iter().map(move |pair| pair[transfer])
}

/// A more common format, with the same bits under other names.
fn same_bits(format: F) -> Option<(F, &'static [u8; 4])> {
    Some(match format {
        F::A4R4G4B4_UNORM_PACK16 => (F::B4G4R4A4_UNORM_PACK16, b"grab"),
        F::A4B4G4R4_UNORM_PACK16 => (F::B4G4R4A4_UNORM_PACK16, b"argb"),
        F::R4G4B4A4_UNORM_PACK16 => (F::B4G4R4A4_UNORM_PACK16, b"bgra"),
        F::B5G6R5_UNORM_PACK16 => (F::R5G6B5_UNORM_PACK16, b"bgra"),
        F::BC1_RGB_UNORM_BLOCK => (F::BC1_RGBA_UNORM_BLOCK, b"rgb1"),
        F::BC1_RGB_SRGB_BLOCK => (F::BC1_RGBA_SRGB_BLOCK, b"rgb1"),
        F::A2R10G10B10_UNORM_PACK32 => (F::A2B10G10R10_UNORM_PACK32, b"bgra"),
        _ => return None,
    })
}

/// The four-channel form of a three-channel format, and its alpha of one.
pub(super) fn widened(format: F) -> Option<(F, &'static [u8])> {
    // Each run of formats goes UNORM, SNORM, USCALED, SSCALED, UINT, SINT, then sRGB or float.
    const ONE_8: [&[u8]; 7] = [&[0xFF], &[0x7F], &[1], &[1], &[1], &[1], &[0xFF]];
    const ONE_16: [&[u8]; 7] = [&[0xFF, 0xFF], &[0xFF, 0x7F], &[1, 0], &[1, 0], &[1, 0], &[1, 0], &[0, 0x3C]];
    const ONE_32: [&[u8]; 3] = [&[1, 0, 0, 0], &[1, 0, 0, 0], &[0, 0, 0x80, 0x3F]];
    let runs: [(F, F, &[&'static [u8]]); 4] = [
        (F::R8G8B8_UNORM, F::R8G8B8A8_UNORM, &ONE_8),
        (F::B8G8R8_UNORM, F::B8G8R8A8_UNORM, &ONE_8),
        (F::R16G16B16_UNORM, F::R16G16B16A16_UNORM, &ONE_16),
        (F::R32G32B32_UINT, F::R32G32B32A32_UINT, &ONE_32),
    ];
    runs.into_iter().find_map(|(narrow, wide, ones)| {
        let step = format.as_raw() - narrow.as_raw();
        let one = *ones.get(usize::try_from(step).ok()?)?;
        Some((F::from_raw(wide.as_raw() + step), one))
    })
}
