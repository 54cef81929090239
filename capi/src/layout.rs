//! Textures with no header, and the caller's decompressor.

use std::ffi::c_void;
use std::io;

use mipstream::{Shape, Source};

use crate::marshal::{self, growable, narrow, slice};
use crate::result::{Failure, Outcome, call_out};
use crate::vulkan::*;

/// What a decompressor gives when it may succeed later.
pub const MIPSTREAM_TRY_AGAIN: i64 = -1000;

/// Unpacks one level into pTexels, and gives how many bytes it wrote, which must be texelsSize. Any other answer but
/// MIPSTREAM_TRY_AGAIN fails the texture for good. pUserData is the source's.
///
/// The decoding threads call it, several at once, so it should compute and not wait.
pub type PFN_mipstreamDecompress = Option<
    unsafe extern "C" fn(
        pUserData: *mut c_void,
        mipLevel: u32,
        pPacked: *const c_void,
        packedSize: usize,
        pTexels: *mut c_void,
        texelsSize: usize,
    ) -> i64,
>;

/// Bytes of a source, counted from its start.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamByteRange {
    pub offset: u64,
    pub size: u64,
}

/// Describes a texture in a format of your own. One that does not fit its source fails as a damaged file does.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamLayout {
    pub struct_size: u32,
    pub format: VkFormat,
    /// The default is VK_IMAGE_VIEW_TYPE_2D.
    pub view_type: VkImageViewType,
    /// Of level 0. Each side's default is 1.
    pub extent: VkExtent3D,
    /// The default is 1. A cube has six.
    pub array_layers: u32,
    pub mip_levels: u32,
    /// A range for each level, finest first. It holds the level's layers and slices in order, tightly packed. In a
    /// file, a start at a multiple of 16 spares the CPU a copy.
    pub p_mips: *const MipstreamByteRange,
    /// For levels that are compressed or enciphered. May be NULL.
    pub pfn_decompress: PFN_mipstreamDecompress,
}
growable!(MipstreamLayout ends with pfn_decompress,
    view_type = VkImageViewType::TYPE_2D,
    extent = VkExtent3D { width: 1, height: 1, depth: 1 },
    array_layers = 1);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitLayout(p_layout: *mut MipstreamLayout, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_layout, size) }
}

impl MipstreamLayout {
    fn shape(&self) -> Outcome<Shape> {
        let (dimensions, is_array, faces) = match self.view_type {
            VkImageViewType::TYPE_1D => (1, false, 1),
            VkImageViewType::TYPE_1D_ARRAY => (1, true, 1),
            VkImageViewType::TYPE_2D => (2, false, 1),
            VkImageViewType::TYPE_2D_ARRAY => (2, true, 1),
            VkImageViewType::CUBE => (2, false, 6),
            VkImageViewType::CUBE_ARRAY => (2, true, 6),
            VkImageViewType::TYPE_3D => (3, false, 1),
            other => return Err(Failure::invalid(format!("viewType cannot be {}", other.as_raw()))),
        };
        if !self.array_layers.is_multiple_of(faces) {
            return Err(Failure::invalid(format!(
                "a cube has six layers, so arrayLayers cannot be {}",
                self.array_layers
            )));
        }
        let mut shape = Shape::new_2d(self.format, 1, 1);
        shape.extent = [self.extent.width, self.extent.height, self.extent.depth];
        shape.dimensions = dimensions;
        shape.is_array = is_array;
        shape.faces = faces;
        shape.layers = self.array_layers / faces;
        shape.levels = narrow(self.mip_levels, "mipLevels")?;
        Ok(shape)
    }

    /// `user_data` gives the source's pointer, and keeps it from being released.
    ///
    /// # Safety
    /// Its pointers follow the header's rules.
    pub unsafe fn describe(
        &self,
        source: Source,
        user_data: impl Fn() -> *mut c_void + Send + Sync + 'static,
    ) -> Outcome<Source> {
        let shape = self.shape()?;
        // SAFETY: the caller's obligation.
        let ranges = unsafe { slice(self.p_mips, shape.levels.into(), "pMips") }?;
        let ranges: Vec<_> = ranges.iter().map(|it| it.offset..it.offset.saturating_add(it.size)).collect();
        let Some(decompress) = self.pfn_decompress else { return Ok(source.with_levels(shape, &ranges)) };
        Ok(source.with_packed_levels(shape, &ranges, move |level, packed, texels| {
            let (from, to) = (packed.as_ptr().cast(), texels.as_mut_ptr().cast());
            // SAFETY: the callback is called as the header says.
            let count =
                call_out(|| unsafe { decompress(user_data(), level.0.into(), from, packed.len(), to, texels.len()) });
            let kind = if count == MIPSTREAM_TRY_AGAIN { io::ErrorKind::Other } else { io::ErrorKind::InvalidData };
            usize::try_from(count).map_err(|_| io::Error::new(kind, format!("pfnDecompress gave {count}")))
        }))
    }
}
