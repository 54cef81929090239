//! A use's bounds and texel factor, from the caller's vertex buffers.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use mipstream::{Bounds, MeshMeasure};

use crate::marshal::{self, growable, required, slice, unpadded, write_list};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::uses::MipstreamBounds;
use crate::vulkan::*;

/// One LOD of the triangles that a material draws with one UV set.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamMesh {
    pub struct_size: u32,
    pub vertex_count: u32,
    /// Three floats for each vertex, in world space.
    pub p_positions: *const c_void,
    /// Two floats for each vertex.
    pub p_uvs: *const c_void,
    /// The bytes from one vertex to the next. 0 is tightly packed.
    pub position_stride: u32,
    pub uv_stride: u32,
    /// A triangle list. With NULL, the vertices are taken in order.
    pub p_indices: *const c_void,
    pub index_count: u32,
    /// VK_INDEX_TYPE_UINT32, which is the default, or VK_INDEX_TYPE_UINT16.
    pub index_type: VkIndexType,
    /// What the material multiplies the UVs by. The default is 1.
    pub uv_scale: [f32; 2],
}
growable!(MipstreamMesh ends with uv_scale, index_type = VkIndexType::UINT32, uv_scale = [1.0; 2]);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitMesh(p_mesh: *mut MipstreamMesh, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_mesh, size) }
}

impl MipstreamMesh {
    /// # Safety
    /// `first` is null, or has an attribute for each vertex at this stride.
    unsafe fn gather<const N: usize>(&self, first: *const c_void, stride: u32, name: &str) -> Outcome<Vec<[f32; N]>> {
        let stride = if stride == 0 { size_of::<[f32; N]>() } else { stride as usize };
        if first.is_null() && self.vertex_count > 0 {
            return Err(Failure::null(name));
        }
        if stride < size_of::<[f32; N]>() {
            return Err(Failure::invalid(format!(
                "the stride of {name} is {stride} bytes, which is under one element"
            )));
        }
        // SAFETY: the caller's obligation.
        let read = |index| unsafe { first.byte_add(index * stride).cast::<[f32; N]>().read_unaligned() };
        Ok((0..self.vertex_count as usize).map(read).collect())
    }

    /// # Safety
    /// Its pointers follow the header's rules.
    unsafe fn add_to(&self, measure: &mut MeshMeasure) -> Outcome<()> {
        let count = self.index_count as usize;
        // SAFETY: the caller's obligation.
        unsafe {
            let positions = self.gather(self.p_positions, self.position_stride, "pPositions")?;
            let mut uvs = self.gather(self.p_uvs, self.uv_stride, "pUvs")?;
            uvs.iter_mut().for_each(|uv| *uv = [uv[0] * self.uv_scale[0], uv[1] * self.uv_scale[1]]);
            let indices: Vec<u32> = match self.index_type {
                _ if self.p_indices.is_null() && count == 0 => (0..self.vertex_count).collect(),
                VkIndexType::UINT32 => {
                    slice(self.p_indices.cast(), count, "pIndices")?.iter().copied().map(u32::from_ne_bytes).collect()
                }
                VkIndexType::UINT16 => {
                    let indices = slice(self.p_indices.cast(), count, "pIndices")?;
                    indices.iter().map(|&bytes| u16::from_ne_bytes(bytes).into()).collect()
                }
                other => return Err(Failure::invalid(format!("indexType cannot be {}", other.as_raw()))),
            };
            measure.add(&positions, &uvs, indices);
        }
        Ok(())
    }
}

/// Measures the bounds and the texel factor of a mesh's LODs, for a MipstreamUseInfo. Triangles that are degenerate,
/// not finite or out of range are left out. It is an error if none is left.
///
/// The factor is enough for a square texture, and for one whose texels are square on the mesh. For any other, and for
/// anisotropic filtering, mipstreamMeasureMeshParts also gives a uvStretch, even with a maxPartCount of 1.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamMeasureMesh(
    lod_count: u32,
    p_lods: *const MipstreamMesh,
    p_bounds: Option<&mut MaybeUninit<MipstreamBounds>>,
    p_texel_factor: Option<&mut MaybeUninit<f32>>,
) -> MipstreamResult {
    guard(|| {
        let (bounds, texel_factor) = (required(p_bounds, "pBounds")?, required(p_texel_factor, "pTexelFactor")?);
        let mut measure = MeshMeasure::new([1.0; 2]);
        // SAFETY: the header's rules for pointers.
        unsafe { marshal::read_each(p_lods, lod_count).try_for_each(|lod| lod?.add_to(&mut measure)) }?;
        let measured = measure.bounds().zip(measure.texel_factor());
        let (Bounds { min, max }, factor) = measured.ok_or_else(|| Failure::invalid("no triangle has an area"))?;
        bounds.write(MipstreamBounds { lower: min, upper: max });
        texel_factor.write(factor);
        Ok(())
    })
}

/// A box around some of a mesh's triangles, for a MipstreamUseInfo.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamMeshPart {
    pub bounds: MipstreamBounds,
    pub texel_factor: f32,
    /// How texelFactor differs between u and v. It can be stored with a cooked mesh.
    pub uv_stretch: u32,
}
unpadded!(MipstreamMeshPart ends with uv_stretch);

/// Lists up to maxPartCount boxes that hold a mesh more tightly than one does, where that pays. With a use for each, a
/// long wall wants its top mip only where the camera is near it. A small mesh stays whole, and a building can use 256.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamMeasureMeshParts(
    lod_count: u32,
    p_lods: *const MipstreamMesh,
    max_part_count: u32,
    p_count: *mut u32,
    p_parts: *mut MipstreamMeshPart,
    part_size: usize,
) -> MipstreamResult {
    guard(|| {
        let mut measure = MeshMeasure::new([1.0; 2]);
        // SAFETY: the header's rules for pointers.
        unsafe { marshal::read_each(p_lods, lod_count).try_for_each(|lod| lod?.add_to(&mut measure)) }?;
        let parts = measure.parts(max_part_count as usize).into_iter().map(|part| MipstreamMeshPart {
            bounds: MipstreamBounds { lower: part.bounds.min, upper: part.bounds.max },
            texel_factor: part.texel_factor,
            uv_stretch: part.uv_stretch.to_bits(),
        });
        // SAFETY: the header's rules for pointers.
        unsafe { write_list(parts, p_count, p_parts, part_size) }
    })
}
