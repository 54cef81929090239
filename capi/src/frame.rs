//! Opening and closing frames, and the image views that they may use.

use std::mem::MaybeUninit;

use mipstream::{FrameSync, GameFrame, TextureId, TextureView};

use crate::camera::MipstreamView;
use crate::handles::{MipstreamStreamer, MipstreamTexture};
use crate::marshal::{self, Output, cleared, duration, unpadded, write_list};
use crate::result::{Failure, MipstreamResult, guard};
use crate::state::{Locked, State};
use crate::vulkan::*;

/// The frame that mipstreamUpdate has opened.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamFrame {
    /// Counted from 1.
    pub number: u64,
    /// A timeline semaphore that the frame's submit must wait on, at each stage that touches a view. The value is
    /// already reached, so the wait costs nothing. It is what makes new texels visible.
    pub wait_semaphore: VkSemaphore,
    pub wait_value: u64,
    /// How many elements mipstreamGetChangedViews has.
    pub changed_view_count: u32,
    /// Zero.
    pub reserved: u32,
}
unpadded!(MipstreamFrame ends with reserved);

/// A texture's resident mips, ready to sample.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct MipstreamTextureView {
    pub texture: MipstreamTexture,
    /// Over all resident mips and layers. If it is null the texture was removed, and only `texture`, `index` and
    /// userValue are set.
    pub image_view: VkImageView,
    /// You may copy from it, but not write to it.
    pub image: VkImage,
    /// As mipstreamGetTextureIndex gives.
    pub index: u32,
    /// The layout to put in descriptors.
    pub image_layout: VkImageLayout,
    pub view_type: VkImageViewType,
    /// The format on the device.
    pub format: VkFormat,
    /// The texture's level that is the image's level 0.
    pub resident_mip: u32,
    /// Of the whole texture, resident or not. A cube has six layers.
    pub extent: VkExtent3D,
    pub mip_levels: u32,
    pub array_layers: u32,
    /// What the texture was added with, or 0.
    pub user_value: u64,
}
unpadded!(MipstreamTextureView ends with user_value);

fn describe(state: &State, texture: TextureId, view: Option<TextureView>) -> MipstreamTextureView {
    let gone =
        MipstreamTextureView { texture: state.textures.handle(texture), index: texture.index(), ..Default::default() };
    view.map_or(gone, |TextureView { view, image, layout, level, shape, user_value, .. }| MipstreamTextureView {
        image_view: view,
        image,
        image_layout: layout,
        view_type: shape.view_type(),
        format: shape.format,
        resident_mip: level.0.into(),
        extent: VkExtent3D { width: shape.extent[0], height: shape.extent[1], depth: shape.extent[2] },
        mip_levels: shape.levels.into(),
        array_layers: shape.layers * shape.faces,
        user_value,
        ..gone
    })
}

/// Opens a frame, without waiting for the disk, the device or a worker. `seconds` is the game's clock, from 0 or any
/// later origin. The frame may use only the image views that are current while it is open. Close it with
/// mipstreamSubmitted, mipstreamSubmittedTimeline or mipstreamSkipFrame.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamUpdate(
    streamer: MipstreamStreamer,
    view_count: u32,
    p_views: *const MipstreamView,
    seconds: f64,
    p_frame: *mut MipstreamFrame,
    frame_size: usize,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    unsafe { update((streamer, None), (view_count, p_views), seconds, (p_frame, frame_size)) }
}

/// Begins a frame of a game thread that runs ahead of the render thread. Pass the number that it gives along with the
/// frame's cameras, to mipstreamUpdateFor.
///
/// Until then, the calls that follow it wait if they concern a position: those on uses, levels, materials, locations and
/// the origin, from every thread. Calls on textures never wait. A plain mipstreamUpdate lets all go.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamBeginGameFrame(
    streamer: MipstreamStreamer,
    p_game_frame: Option<&mut MaybeUninit<u64>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_game_frame, "pGameFrame")?;
        *output = State::of(streamer)?.world.begin_game_frame()?.0;
        Ok(())
    })
}

/// As mipstreamUpdate, for a render thread that runs behind the game. The edits of gameFrame, and of those before it,
/// take effect with these views.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamUpdateFor(
    streamer: MipstreamStreamer,
    game_frame: u64,
    view_count: u32,
    p_views: *const MipstreamView,
    seconds: f64,
    p_frame: *mut MipstreamFrame,
    frame_size: usize,
) -> MipstreamResult {
    // SAFETY: the header's rules for pointers.
    unsafe { update((streamer, Some(GameFrame(game_frame))), (view_count, p_views), seconds, (p_frame, frame_size)) }
}

/// # Safety
/// The pointers follow the header's rules.
unsafe fn update(
    (streamer, drawn): (MipstreamStreamer, Option<GameFrame>),
    (view_count, p_views): (u32, *const MipstreamView),
    seconds: f64,
    (p_frame, frame_size): (*mut MipstreamFrame, usize),
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the caller's obligation.
        let (output, given) =
            unsafe { (Output::new(p_frame, frame_size, "pFrame")?, marshal::read_each(p_views, view_count)) };
        if seconds.is_infinite() {
            return Err(Failure::invalid("the game's clock must be finite"));
        }
        let state = State::of(streamer)?;
        let Locked { streamer, views, begun_tables, .. } = &mut *state.lock()?;
        views.clear();
        for view in given {
            views.push(view?.to_view()?);
        }
        let frame = match drawn {
            Some(drawn) => streamer.update_for(drawn, views, duration(seconds)?),
            None => streamer.update(views, duration(seconds)?),
        }?;
        begun_tables.clear();
        output.write(MipstreamFrame {
            number: frame.number,
            wait_semaphore: frame.wait_semaphore,
            wait_value: frame.wait_value,
            changed_view_count: streamer.changed_views().len() as u32,
            reserved: 0,
        });
        Ok(())
    })
}

/// Lists the textures whose view is new or gone since the frame before. No later frame may use their old views. One
/// look after each mipstreamUpdate misses nothing, but look in a frame that you skip too.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetChangedViews(
    streamer: MipstreamStreamer,
    p_count: *mut u32,
    p_views: *mut MipstreamTextureView,
    view_size: usize,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let locked = state.lock()?;
        let views = locked.streamer.changed_views().iter().map(|change| MipstreamTextureView {
            user_value: change.user_value,
            ..describe(&state, change.texture, change.view)
        });
        // SAFETY: the header's rules for pointers.
        unsafe { write_list(views, p_count, p_views, view_size) }
    })
}

/// Lists every current view.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetTextureViews(
    streamer: MipstreamStreamer,
    p_count: *mut u32,
    p_views: *mut MipstreamTextureView,
    view_size: usize,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let locked = state.lock()?;
        let views = locked.streamer.views().map(|(texture, view)| describe(&state, texture, Some(view)));
        // SAFETY: the header's rules for pointers.
        unsafe { write_list(views, p_count, p_views, view_size) }
    })
}

/// Gives a texture's current view, or MIPSTREAM_NOT_READY while it has none. The handle of a removed texture works
/// here until the changed views say that it is gone.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamGetTextureView(
    streamer: MipstreamStreamer,
    texture: MipstreamTexture,
    p_view: *mut MipstreamTextureView,
    view_size: usize,
) -> MipstreamResult {
    guard(|| {
        // SAFETY: the header's rules for pointers.
        let output = unsafe { Output::new(p_view, view_size, "pView") }?;
        let state = State::of(streamer)?;
        let id = state.textures.id(texture)?;
        let Some(view) = state.lock()?.streamer.view(id) else {
            return if state.world.contains(id) {
                Ok(MipstreamResult::NotReady)
            } else {
                Err(Failure::stale("texture"))
            };
        };
        output.write(describe(&state, id, Some(view)));
        Ok(MipstreamResult::Success)
    })
}

/// Closes the open frame, after all its work has been submitted. The fence was submitted to the graphics queue, and
/// signals when this frame and all before it have finished. Reset and reuse it as usual. It must stay valid until the
/// streamer is destroyed, or until a mipstreamUpdate succeeds while it, or that of a later frame, is signalled.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSubmitted(streamer: MipstreamStreamer, fence: VkFence) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let sync = FrameSync::Fence(non_null(fence, "fence")?);
        // SAFETY: the comment above passes the obligations on.
        Ok(unsafe { state.lock()?.streamer.submitted(sync) }?)
    })
}

/// As mipstreamSubmitted, for a timeline semaphore that reaches `value`.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamSubmittedTimeline(
    streamer: MipstreamStreamer,
    semaphore: VkSemaphore,
    value: u64,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let sync = FrameSync::Timeline(non_null(semaphore, "semaphore")?, value);
        // SAFETY: the comment above passes the obligations on.
        Ok(unsafe { state.lock()?.streamer.submitted(sync) }?)
    })
}

/// Closes the open frame when nothing was submitted for it, as when the swapchain is out of date.
///
/// Threads: render.
#[unsafe(no_mangle)]
pub extern "C" fn mipstreamSkipFrame(streamer: MipstreamStreamer) -> MipstreamResult {
    guard(|| Ok(State::of(streamer)?.lock()?.streamer.skip_frame()?))
}
