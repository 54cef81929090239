//! Adding textures, and steering one by hand.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use mipstream::{ColourSpace, GroupId, TextureId, TextureOptions, World};

use crate::handles::{Handle, MipstreamStreamer, MipstreamTexture};
use crate::marshal::{self, choose, cleared, duration, growable, mip, narrow};
use crate::result::{Failure, MipstreamResult, Outcome, guard};
use crate::source::{MipstreamSource, hand_over};
use crate::state::State;
use crate::vulkan::*;

/// No mip level. Level 0 is the finest.
pub const MIPSTREAM_NO_MIP: u32 = 0xFFFF_FFFF;

/// Whether a texture streams.
#[repr(C)]
#[derive(Clone, Copy)]
#[expect(dead_code, reason = "C makes the values")]
pub enum MipstreamStreaming {
    AsGroup = 0,
    On = 1,
    /// It stays fully resident.
    Off = 2,
}

/// Picks the sRGB or the UNORM form of a texture's format. No texel changes.
#[repr(C)]
#[derive(Clone, Copy)]
#[expect(dead_code, reason = "C makes the values")]
pub enum MipstreamColorSpace {
    /// A legacy DDS file does not say, and counts as linear.
    FromSource = 0,
    /// A format with no sRGB form stays linear, with a warning.
    Srgb = 1,
    Linear = 2,
}

/// How one texture streams. Every default is zero.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamTextureOptions {
    pub struct_size: u32,
    pub streaming: MaybeUninit<MipstreamStreaming>,
    /// "world" (as is NULL), "character", "terrain", "lightmap", "shadowmap", "skybox", "ui", "effects", or a group
    /// that the settings add.
    pub p_group: *const c_char,
    /// Whether `priority` replaces the group's.
    pub has_priority: VkBool32,
    /// From -128 to 127. It orders loads, and is a mip bias when memory is short.
    pub priority: i32,
    /// Levels added to what it wants.
    pub lod_bias: i32,
    /// The finest level that it may have.
    pub finest_mip: u32,
    /// It always wants all its mips.
    pub forced: VkBool32,
    /// How many top levels are used only while it is forced, and `cinematic` is on here or in its group.
    pub cinematic_mips: u32,
    pub cinematic: VkBool32,
    /// Every shader that draws it records GPU feedback, so its uses only prefetch.
    pub trusts_feedback: VkBool32,
    /// Changing it loads the texture again.
    pub color_space: MaybeUninit<MipstreamColorSpace>,
    /// Leave it zero.
    pub reserved: u32,
}
growable!(MipstreamTextureOptions ends with reserved);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitTextureOptions(p_options: *mut MipstreamTextureOptions, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_options, size) }
}

/// # Safety
/// `options` is null, or follows the header's rules.
unsafe fn read_options(world: &World, options: *const MipstreamTextureOptions) -> Outcome<TextureOptions> {
    if options.is_null() {
        return Ok(TextureOptions::default());
    }
    // SAFETY: the caller's obligation.
    let given = unsafe { marshal::read(options) }?;
    let mut options = TextureOptions::in_group(if given.p_group.is_null() {
        GroupId::WORLD
    } else {
        // SAFETY: the caller's obligation.
        let name = unsafe { marshal::text(given.p_group, "pGroup") }?;
        world.group(name).ok_or_else(|| Failure::invalid(format!("the settings have no group `{name}`")))?
    });
    options.streams = choose(given.streaming, &[None, Some(true), Some(false)], "streaming")?;
    options.priority = (given.has_priority != vk::FALSE).then(|| narrow(given.priority, "priority")).transpose()?;
    options.lod_bias = narrow(given.lod_bias, "lodBias")?;
    options.finest_level = mip(given.finest_mip, "finestMip")?;
    options.forced = given.forced != vk::FALSE;
    options.cinematic_mips = narrow(given.cinematic_mips, "cinematicMips")?;
    options.cinematic = given.cinematic != vk::FALSE;
    options.trusts_feedback = given.trusts_feedback != vk::FALSE;
    let spaces = [ColourSpace::FromSource, ColourSpace::Srgb, ColourSpace::Linear];
    options.colour_space = choose(given.color_space, &spaces, "colorSpace")?;
    marshal::check_reserved::<MipstreamTextureOptions>(given.reserved)?;
    Ok(options)
}

fn edit(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    change: impl FnOnce(&World, TextureId) -> Outcome<()>,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        change(&state.world, state.textures.id(texture)?)
    })
}

/// Adds a texture without waiting for the disk. Its view appears among the changed views once its smallest mips are
/// in. A file that cannot be loaded gives a MIPSTREAM_EVENT_TYPE_FAILED. pOptions may be NULL.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddTexture(
    streamer: MipstreamStreamer,
    p_source: *const MipstreamSource,
    p_options: *const MipstreamTextureOptions,
    p_texture: Option<&mut MaybeUninit<MipstreamTexture>>,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    unsafe { mipstreamAddTextureWithValue(streamer, p_source, p_options, 0, p_texture) }
}

/// As mipstreamAddTexture, with a value of your own, such as an index or a pointer. It comes back in the texture's views
/// and events.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamAddTextureWithValue(
    streamer: MipstreamStreamer,
    p_source: *const MipstreamSource,
    p_options: *const MipstreamTextureOptions,
    user_value: u64,
    p_texture: Option<&mut MaybeUninit<MipstreamTexture>>,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    guard(|| unsafe {
        let output = cleared(p_texture, "pTexture")?;
        let state = State::of(streamer)?;
        let options = read_options(&state.world, p_options)?;
        let id = hand_over(p_source, Some(&state), |source| {
            Ok(state.world.add_texture_with_value(source, options, user_value)?)
        })?;
        *output = state.textures.handle(id);
        Ok(())
    })
}

/// Gives a texture another source, of any size or format, or the same file after it has changed. It keeps its handle,
/// options and uses. The old image shows until the new one is in, and stays if the new source fails.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamReplaceSource(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    p_source: *const MipstreamSource,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let id = state.textures.id(texture)?;
        // SAFETY: the header's rules for pointers.
        unsafe { hand_over(p_source, Some(&state), |source| Ok(state.world.replace_source(id, source)?)) }
    })
}

/// Removes a texture. Its view stays valid until the changed views say that it is gone, and for the frames in flight
/// then. Uses that still name it need nothing.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRemoveTexture(streamer: MipstreamStreamer, texture: MipstreamTexture) -> MipstreamResult {
    edit(streamer, texture, |world, id| Ok(world.remove_texture(id)?))
}

/// A small number that stays the same for the texture's life: its index in a shader table, or in an array of your
/// own. A later texture may reuse it. It is read from the handle, stale or not. A null handle gives UINT32_MAX.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamGetTextureIndex(texture: MipstreamTexture) -> u32 {
    TextureId::from_bits(texture.bits()).map_or(u32::MAX, TextureId::index)
}

/// Replaces a texture's options. NULL gives the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSetTextureOptions(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    p_options: *const MipstreamTextureOptions,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    edit(streamer, texture, |world, id| Ok(world.set_options(id, unsafe { read_options(world, p_options) }?)?))
}

/// Forces all of a texture's mips, at raised priority, for this much game time. 0 cancels the timer.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamForceTexture(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    seconds: f64,
) -> MipstreamResult {
    edit(streamer, texture, |world, id| Ok(world.force(id, duration(seconds)?)?))
}

/// Replaces the calculated mip level, until it is cleared with MIPSTREAM_NO_MIP.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamRequestMip(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    mip_level: u32,
) -> MipstreamResult {
    edit(streamer, texture, |world, id| {
        let level = (mip_level != MIPSTREAM_NO_MIP).then(|| mip(mip_level, "mipLevel")).transpose()?;
        Ok(world.request_level(id, level)?)
    })
}

/// Says that a texture is drawn where no use tracks it. It then wants all its mips for the setting rendered_time.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamMarkRendered(streamer: MipstreamStreamer, texture: MipstreamTexture) -> MipstreamResult {
    edit(streamer, texture, |world, id| Ok(world.mark_rendered(id)?))
}

/// Says that the GPU wanted this level of a texture. A shader table does this for you.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamReportFeedback(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    mip_level: u32,
) -> MipstreamResult {
    edit(streamer, texture, |world, id| Ok(world.report_feedback(id, mip(mip_level, "mipLevel")?)?))
}

/// The same, with how much of the screen wants each level, which decides what stays when memory is short.
/// pPixels[level] counts the pixels whose finest level is that one.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamReportFeedbackPixels(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    level_count: u32,
    p_pixels: *const u32,
) -> MipstreamResult {
    edit(streamer, texture, |world, id| {
        // SAFETY: the header's rules for pointers.
        Ok(world.report_feedback_pixels(id, unsafe { marshal::slice(p_pixels, level_count as usize, "pPixels") }?)?)
    })
}
