//! The places where textures are drawn, alone and in levels.

use std::collections::HashMap;
use std::mem::MaybeUninit;

use mipstream::{Bounds, Use, UvStretch, Visibility};

use crate::handles::{MipstreamLevel, MipstreamMaterial, MipstreamStreamer, MipstreamTexture, MipstreamUse};
use crate::marshal::{self, choose, cleared, growable, slice};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::state::{Level, Places, State};
use crate::vulkan::*;

/// An axis-aligned box in world space.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamBounds {
    pub lower: [f32; 3],
    pub upper: [f32; 3],
}

impl From<MipstreamBounds> for Bounds {
    fn from(bounds: MipstreamBounds) -> Self {
        Self { min: bounds.lower, max: bounds.upper }
    }
}

/// One place where a texture or a material is drawn.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamUseInfo {
    pub struct_size: u32,
    /// The world size of one UV unit. mipstreamMeasureMesh computes it, and the bounds.
    pub texel_factor: f32,
    pub texture: MipstreamTexture,
    /// The box around the triangles.
    pub bounds: MipstreamBounds,
    /// At 2, each mip is wanted from twice as far. The default is 1.
    pub distance_multiplier: f32,
    /// It belongs to something that moves. Moving a use sets this too.
    pub dynamic: VkBool32,
    /// It belongs to a player, and gets the setting player_boost.
    pub player: VkBool32,
    /// Leave it zero.
    pub reserved: u32,
    /// That of a MipstreamMeshPart. With it the need is right for a texture of any shape, at any anisotropy. With 0,
    /// texelFactor is taken as it is.
    pub uv_stretch: u32,
    /// Leave it zero.
    pub reserved2: u32,
    /// In place of `texture`. texelFactor is then that of the mesh's own UVs.
    pub material: MipstreamMaterial,
}
growable!(MipstreamUseInfo ends with material, distance_multiplier = 1.0);

/// What decides whether a use is visible.
#[repr(C)]
#[derive(Clone, Copy)]
#[expect(dead_code, reason = "C makes the values")]
pub enum MipstreamVisibility {
    /// The views do. This is the default.
    Frustum = 0,
    /// It is visible even outside them, as in a mirror.
    Visible = 1,
    /// It is occluded.
    Hidden = 2,
}

impl MipstreamUseInfo {
    fn to_use(self, state: &State) -> Outcome<Use> {
        marshal::check_reserved::<Self>(self.reserved | self.reserved2)?;
        let mut place = match (self.material == Default::default(), self.texture == Default::default()) {
            (true, _) => Use::new(state.textures.id(self.texture)?, self.bounds.into(), self.texel_factor),
            (false, true) => Use::of_material(state.material_id(self.material)?, self.bounds.into(), self.texel_factor),
            (false, false) => return Err(Failure::invalid("a use names a texture or a material, not both")),
        };
        place.distance_multiplier = self.distance_multiplier;
        place.dynamic = self.dynamic != vk::FALSE;
        place.player = self.player != vk::FALSE;
        place.uv_stretch = UvStretch::from_bits(self.uv_stretch);
        Ok(place)
    }
}

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitUseInfo(p_info: *mut MipstreamUseInfo, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_info, size) }
}

/// Adds one place where a texture is drawn.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddUse(
    streamer: MipstreamStreamer,
    p_info: *const MipstreamUseInfo,
    p_use: Option<&mut MaybeUninit<MipstreamUse>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_use, "pUse")?;
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let id = state.world.add_use(unsafe { marshal::read(p_info) }?.to_use(&state)?)?;
        *output = state.places.write().uses.insert(id);
        Ok(())
    })
}

/// Adds many uses, for less than a call each, and writes as many handles. If one is refused, none is added.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddUses(
    streamer: MipstreamStreamer,
    count: u32,
    p_infos: *const MipstreamUseInfo,
    p_uses: *mut MipstreamUse,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    guard(|| unsafe {
        slice(p_uses.cast::<MaybeUninit<MipstreamUse>>(), count as usize, "pUses")?;
        (0..count as usize).for_each(|index| p_uses.add(index).write(MipstreamUse::default()));
        let state = State::of(streamer)?;
        let places = marshal::read_each(p_infos, count).map(|info| info?.to_use(&state));
        let ids = state.world.add_uses(&places.collect::<Outcome<Vec<_>>>()?)?;
        let uses = &mut state.places.write().uses;
        ids.into_iter().enumerate().for_each(|(index, id)| p_uses.add(index).write(uses.insert(id)));
        Ok(())
    })
}

/// Removes many uses, for less than a call each. If one is refused, or is listed twice, none is removed.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamRemoveUses(
    streamer: MipstreamStreamer,
    count: u32,
    p_uses: *const MipstreamUse,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let handles = unsafe { slice(p_uses, count as usize, "pUses") }?;
        state.world.remove_uses(&handles.iter().map(|&it| state.use_id(it)).collect::<Outcome<Vec<_>>>()?)?;
        let uses = &mut state.places.write().uses;
        handles.iter().try_for_each(|&handle| uses.remove(handle).map(drop))
    })
}

/// Gives each use the bounds of the same index, which makes it dynamic. If one is refused, none moves.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamMoveUses(
    streamer: MipstreamStreamer,
    count: u32,
    p_uses: *const MipstreamUse,
    p_bounds: *const MipstreamBounds,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let pairs =
            unsafe { slice(p_uses, count as usize, "pUses")?.iter().zip(slice(p_bounds, count as usize, "pBounds")?) };
        let mut moves = Vec::with_capacity(pairs.len());
        let places = state.places.read();
        for (&handle, &bounds) in pairs {
            moves.push((*places.uses.get(handle)?, bounds.into()));
        }
        drop(places);
        Ok(state.world.move_uses(&moves)?)
    })
}

/// Removes a use. One that came with a level goes only with the level.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRemoveUse(streamer: MipstreamStreamer, place: MipstreamUse) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        state.world.remove_use(state.use_id(place)?)?;
        state.places.write().uses.remove(place).map(drop)
    })
}

/// Reports what the renderer knows of a use's visibility. It holds until it is set again.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamSetUseVisibility(
    streamer: MipstreamStreamer,
    place: MipstreamUse,
    visibility: MaybeUninit<MipstreamVisibility>,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let options = [Visibility::Frustum, Visibility::Visible, Visibility::Hidden];
        Ok(state.world.set_visibility(state.use_id(place)?, choose(visibility, &options, "visibility")?)?)
    })
}

/// Makes a use act as if it were `boost` times nearer, for this frame.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamBoostUse(streamer: MipstreamStreamer, place: MipstreamUse, boost: f32) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        Ok(state.world.boost(state.use_id(place)?, boost)?)
    })
}

/// Adds a level: a map, or a part of one, whose static uses come and go together. They count as hidden until
/// mipstreamShowLevel. A use of a texture that has been removed is left out.
///
/// Threads: any. It visits each use, so call it where the level is loaded.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddLevel(
    streamer: MipstreamStreamer,
    use_count: u32,
    p_uses: *const MipstreamUseInfo,
    p_level: Option<&mut MaybeUninit<MipstreamLevel>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_level, "pLevel")?;
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let uses = unsafe { marshal::read_each(p_uses, use_count) }.map(|info| info?.to_use(&state));
        let id = state.world.add_level(uses.collect::<Outcome<_>>()?)?;
        *output = state.places.write().levels.insert(Level { id, uses: HashMap::new() });
        Ok(())
    })
}

/// Gives the handle of the use at `index` in the array that the level was made from.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetLevelUse(
    streamer: MipstreamStreamer,
    level: MipstreamLevel,
    index: u32,
    p_use: Option<&mut MaybeUninit<MipstreamUse>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_use, "pUse")?;
        let state = State::of(streamer)?;
        let Places { uses, levels, .. } = &mut *state.places.write();
        let level = levels.get_mut(level)?;
        let id = level.id.use_at(index as usize);
        let id = id.ok_or_else(|| Failure::invalid(format!("the level has no use {index}")))?;
        *output = *level.uses.entry(index).or_insert_with(|| uses.insert(id));
        Ok(())
    })
}

/// Makes a level visible, or hides it again.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamShowLevel(
    streamer: MipstreamStreamer,
    level: MipstreamLevel,
    visible: VkBool32,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        Ok(state.world.show_level(state.level_id(level)?, visible != vk::FALSE)?)
    })
}

/// Removes a level and its uses. Its textures stay.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRemoveLevel(streamer: MipstreamStreamer, level: MipstreamLevel) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        state.world.remove_level(state.level_id(level)?)?;
        let Places { uses, levels, .. } = &mut *state.places.write();
        levels.remove(level)?.uses.into_values().try_for_each(|handle| uses.remove(handle).map(drop))
    })
}

/// Makes these three floats the world's origin, by subtracting them from every position that the streamer has. Nothing
/// is streamed because of it. Every later call must be in the new coordinates.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamShiftOrigin(
    streamer: MipstreamStreamer,
    p_new_origin: *const f32,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    guard(|| Ok(State::of(streamer)?.world.shift_origin(unsafe { marshal::floats(p_new_origin, "pNewOrigin") }?)?))
}
