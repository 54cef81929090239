//! The descriptor set that the shader includes read.

use std::mem::MaybeUninit;

use mipstream::{ShaderTable, TableOptions};

use crate::handles::{MipstreamShaderTable, MipstreamStreamer};
use crate::marshal::{self, cleared, duration, growable};
use crate::result::{Failure, MipstreamResult, guard};
use crate::state::{Locked, State};
use crate::vulkan::*;

/// What a shader table does.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MipstreamShaderTableCreateInfo {
    pub struct_size: u32,
    /// The most textures at once: every texture's index must be under it. The default is 4096.
    pub capacity: u32,
    /// It holds every view, by index. The capacity must be within the device's update-after-bind limits.
    pub bindless: VkBool32,
    /// How long new mips take to blend in. The default is 0.3, and 0 turns it off.
    pub fade_seconds: f32,
    /// It holds each texture's status, for the debug views. Each frame then waits for the worker.
    pub debug_data: VkBool32,
    /// The stages that read it. The default is the fragment stage.
    pub stages: VkShaderStageFlags,
}
growable!(MipstreamShaderTableCreateInfo ends with stages,
    capacity = TableOptions::default().capacity,
    fade_seconds = TableOptions::default().fade_time.as_secs_f32(),
    stages = TableOptions::default().stages);

/// Sets the defaults.
///
/// Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamInitShaderTableCreateInfo(p_info: *mut MipstreamShaderTableCreateInfo, size: usize) {
    // SAFETY: the header's rules for pointers.
    unsafe { marshal::init(p_info, size) }
}

/// Makes a table, which gives shaders fade-in, GPU feedback and bindless views through mipstream.glsl or
/// mipstream.hlsl. *pLayout is for your pipeline layouts, and belongs to the table.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamCreateShaderTable(
    streamer: MipstreamStreamer,
    p_info: *const MipstreamShaderTableCreateInfo,
    p_table: Option<&mut MaybeUninit<MipstreamShaderTable>>,
    p_layout: Option<&mut MaybeUninit<VkDescriptorSetLayout>>,
) -> MipstreamResult {
    guard(|| {
        let (handle, layout) = (cleared(p_table, "pTable"), cleared(p_layout, "pLayout"));
        let (handle, layout) = (handle?, layout?);
        let state = State::of(streamer)?;
        // SAFETY: the header's rules for pointers.
        let info = unsafe { marshal::read(p_info) }?;
        let mut options = TableOptions::default();
        options.capacity = info.capacity;
        options.bindless = info.bindless != vk::FALSE;
        options.fade_time = duration(info.fade_seconds.into())?;
        options.debug_data = info.debug_data != vk::FALSE;
        options.stages = info.stages;
        if options.bindless && !state.has_bindless_features {
            return Err(Failure::unsupported("pDeviceCreateInfo did not enable the features of a bindless table"));
        }
        let mut locked = state.lock()?;
        // SAFETY: the features are on, the header states the limit, and only this streamer can reach the table.
        let table = unsafe { ShaderTable::new(&locked.streamer, options) }?;
        *layout = table.layout();
        *handle = locked.tables.insert(table);
        Ok(())
    })
}

/// Gives the open frame's descriptor set, and records its upload. Call it once in a frame, outside a render pass, on
/// a command buffer that goes to the graphics queue with this frame, before all work that uses the set.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamCmdBeginShaderTable(
    streamer: MipstreamStreamer,
    table: MipstreamShaderTable,
    command_buffer: VkCommandBuffer,
    p_set: Option<&mut MaybeUninit<VkDescriptorSet>>,
) -> MipstreamResult {
    guard(|| {
        let output = cleared(p_set, "pSet")?;
        let state = State::of(streamer)?;
        let Locked { streamer, tables, begun_tables, .. } = &mut *state.lock()?;
        // SAFETY: the comment above passes the obligations on.
        *output = unsafe { tables.get_mut(table)?.begin_frame(streamer, non_null(command_buffer, "commandBuffer")?) }?;
        begun_tables.push(table);
        Ok(())
    })
}

/// Records the copy that brings the frame's feedback back: outside a render pass, on a command buffer that goes to the
/// graphics queue with the frame that began the table, after all work that uses the set. Leave it out if no shader
/// records feedback.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamCmdReadBackFeedback(
    streamer: MipstreamStreamer,
    table: MipstreamShaderTable,
    command_buffer: VkCommandBuffer,
) -> MipstreamResult {
    guard(|| {
        let state = State::of(streamer)?;
        let Locked { tables, begun_tables, .. } = &mut *state.lock()?;
        let (found, commands) = (tables.get_mut(table)?, non_null(command_buffer, "commandBuffer")?);
        if !begun_tables.contains(&table) {
            return Err(Failure::invalid("this frame has not called mipstreamCmdBeginShaderTable for the table"));
        }
        // SAFETY: this frame has begun the table, and the comment above passes the other obligations on.
        unsafe { found.read_back_feedback(commands) };
        Ok(())
    })
}

/// Destroys a table that no pending work uses. Destroying the streamer does this too, and waits first.
///
/// Threads: locked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mipstreamDestroyShaderTable(
    streamer: MipstreamStreamer,
    table: MipstreamShaderTable,
) -> MipstreamResult {
    guard(|| State::of(streamer)?.lock()?.tables.remove(table).map(drop))
}
