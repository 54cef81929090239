//! Textures that are drawn together.

use std::mem::MaybeUninit;

use crate::handles::{MipstreamMaterial, MipstreamStreamer, MipstreamTexture};
use crate::marshal::{cleared, slice};
use crate::result::{MipstreamResult, Outcome, guard};
use crate::state::State;

/// One texture of a material.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamMaterialTexture {
    pub texture: MipstreamTexture,
    /// What your shader multiplies the mesh's UVs by. A detail map that repeats eight times has 8.
    pub uv_scale: f32,
}

/// Adds a material of up to 32 textures. A use of it stands for a use of each, and costs little more than one.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddMaterial(
    streamer: MipstreamStreamer,
    texture_count: u32,
    p_textures: *const MipstreamMaterialTexture,
    p_material: Option<&mut MaybeUninit<MipstreamMaterial>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_material, "pMaterial")?;
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let given = unsafe { slice(p_textures, texture_count as usize, "pTextures") }?;
        let textures = given.iter().map(|it| Ok((state.textures.id(it.texture)?, it.uv_scale)));
        let id = state.world.add_material(&textures.collect::<Outcome<Vec<_>>>()?)?;
        *output = state.places.write().materials.insert(id);
        Ok(())
    })
}

/// Removes a material. Its textures stay, and uses that still name it need nothing.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRemoveMaterial(streamer: MipstreamStreamer, material: MipstreamMaterial) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        state.world.remove_material(state.material_id(material)?)?;
        state.places.write().materials.remove(material).map(drop)
    })
}
