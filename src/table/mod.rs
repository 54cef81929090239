//! What shaders can know of the textures: bindless views, fade-in, feedback and debug data.

mod debug;
mod entries;
mod entry;
mod placeholder;
mod slot;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};
pub use debug::DebugView;
use entry::Entry;
use slot::{FEEDBACK_BYTES, Slot};

use crate::gpu::Context;
use crate::{Error, Mip, Result, Streamer, TextureId, TextureView};

/// The text of `mipstream.glsl`, for your shader compiler's include path.
pub const GLSL: &str = include_str!("../../shaders/mipstream.glsl");
/// The text of `mipstream.hlsl`, which does the same in HLSL and in Slang.
pub const HLSL: &str = include_str!("../../shaders/mipstream.hlsl");
/// The text of `mipstream_debug.glsl`.
pub const DEBUG_GLSL: &str = include_str!("../../shaders/mipstream_debug.glsl");

const LARGEST_CAPACITY: u32 = 1 << 20;
/// Shaders count one pixel in this many.
const PIXELS_IN_A_COUNT: u32 = 64;

/// What a [`ShaderTable`] does.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct TableOptions {
    /// The most textures at once. Every [`TextureId::index`] must be under it.
    pub capacity: u32,
    /// It holds every view, by index. This needs the features of
    /// [`DeviceSupport::bindless`](crate::DeviceSupport::bindless).
    pub bindless: bool,
    /// How long new mips take to blend in. Zero turns it off.
    pub fade_time: Duration,
    /// It holds each texture's status, for the debug view. This makes `begin_frame` wait for the worker and visit
    /// every texture.
    pub debug_data: bool,
    /// The shader stages that read it.
    pub stages: vk::ShaderStageFlags,
}

impl Default for TableOptions {
    fn default() -> Self {
        let fade_time = Duration::from_millis(300);
        Self { capacity: 4096, bindless: false, fade_time, debug_data: false, stages: vk::ShaderStageFlags::FRAGMENT }
    }
}

#[derive(Clone, Copy, Default)]
struct Row {
    entry: Entry,
    holder: Option<(TextureId, TextureView)>,
    /// The first frame that saw this texture at this index.
    since: u64,
}

/// A descriptor set that tells shaders about every texture, by [`TextureId::index`]. [`GLSL`] and [`HLSL`] read it.
///
/// It gives fade-in and GPU feedback, and holds the views themselves if it is bindless. Each frame in
/// flight gets a set of its own, so nothing that pending work uses is ever written.
pub struct ShaderTable {
    context: Arc<Context>,
    options: TableOptions,
    layout: vk::DescriptorSetLayout,
    slots: Vec<Slot>,
    rows: Vec<Row>,
    /// When each fade began, and from which level.
    fades: BTreeMap<u32, (Duration, f32)>,
    /// The last frame that was begun, and its slot.
    current: Option<(u64, usize)>,
    /// Until a shader has counted a pixel, a count of none says nothing.
    shaders_count: bool,
}

impl ShaderTable {
    /// A table for `streamer`'s textures.
    ///
    /// # Errors
    /// [`Error::InvalidInput`] for a capacity of zero or over 2²⁰, or for a simulation, and [`Error::Unsupported`] for a
    /// bindless table that is over the device's limits.
    ///
    /// # Safety
    /// - A bindless table's features are enabled.
    /// - It is used with this streamer only.
    /// - It is dropped before the device, and when no pending work uses it. Dropping the streamer first does that.
    pub unsafe fn new(streamer: &Streamer, options: TableOptions) -> Result<Self> {
        let context =
            streamer.context().ok_or(Error::invalid("a simulation has no device for a shader table"))?.clone();
        if !(1..=LARGEST_CAPACITY).contains(&options.capacity) {
            return Err(Error::invalid(format!("a shader table's capacity is from 1 to {LARGEST_CAPACITY}")));
        }
        options.bindless.then(|| slot::check_limits(&context, options.capacity)).transpose()?;
        // SAFETY: the caller's obligation.
        let layout = unsafe { slot::create_layout(&context, &options) }?;
        let rows = vec![Row::default(); options.capacity as usize];
        Ok(Self {
            context,
            options,
            layout,
            slots: Vec::new(),
            rows,
            fades: BTreeMap::new(),
            current: None,
            shaders_count: false,
        })
    }

    /// The set's layout, for your pipeline layouts.
    pub fn layout(&self) -> vk::DescriptorSetLayout {
        self.layout
    }

    /// Gives the open frame's descriptor set, and passes the feedback of finished frames to the streamer. It records
    /// the upload of what has changed, and the clearing of this frame's feedback.
    ///
    /// # Errors
    /// [`Error::NoFrameOpen`], and [`Error::InvalidInput`] if it is called twice in a frame or a texture's index is
    /// past the capacity.
    ///
    /// # Safety
    /// - `commands` is recording for the graphics queue, outside a render pass.
    /// - It is submitted with the open frame, before all work that uses the set. No other frame uses the set.
    pub unsafe fn begin_frame(
        &mut self,
        streamer: &Streamer,
        commands: vk::CommandBuffer,
    ) -> Result<vk::DescriptorSet> {
        let (frame, finished, now) = streamer.open_frame()?;
        if self.current.is_some_and(|current| current.0 == frame) {
            return Err(Error::invalid("a shader table begins each frame once"));
        }
        self.report_feedback(streamer, finished);
        self.follow_views(streamer, frame, now)?;
        self.advance_fades(now);
        if self.options.debug_data {
            for report in streamer.texture_reports()? {
                let required_level = report.required_level.map_or(0.0, |level| level.0.into());
                self.edit(report.texture.index(), |entry| Entry {
                    status: debug::status(&report),
                    required_level,
                    ..entry
                });
            }
        }

        let index = self.slots.iter().position(|slot| slot.frame <= finished).unwrap_or(self.slots.len());
        if index == self.slots.len() {
            self.slots.push(Slot::new(&self.context, &self.options, self.layout)?);
        }
        self.current = Some((frame, index));
        let slot = &mut self.slots[index];
        slot.frame = frame;
        slot.stale.sort_unstable();
        slot.stale.dedup();
        let changed = slot.stale.iter().map(|&index| (index, &self.rows[index as usize]));
        let readers =
            (Stage::ALL_COMMANDS | Stage::HOST, Access::SHADER_READ | Access::SHADER_WRITE | Access::HOST_READ);
        // SAFETY: the caller's obligation. The slot's last frame has finished, and the rows hold the current views.
        unsafe {
            slot.entries.upload(commands, changed.clone().map(|(index, row)| (index, row.entry)));
            changed.for_each(|(index, row)| slot.write_view(index, row.holder.map(|holder| holder.1)));
            if let Some(placeholder) = &slot.placeholder {
                let (all, flags) = (Stage::ALL_COMMANDS, vk::DependencyFlags::empty());
                self.context.device.cmd_pipeline_barrier(
                    commands,
                    Stage::TRANSFER,
                    all,
                    flags,
                    &[],
                    &[],
                    &[placeholder.transition()],
                );
            }
            let levels_end = u64::from(self.options.capacity) * 4;
            self.context.device.cmd_fill_buffer(commands, slot.feedback.handle, 0, levels_end, u32::MAX);
            self.context.device.cmd_fill_buffer(commands, slot.feedback.handle, levels_end, vk::WHOLE_SIZE, 0);
            barrier(&self.context, commands, (Stage::TRANSFER, Access::TRANSFER_WRITE), readers);
        }
        slot.stale.clear();
        Ok(slot.set)
    }

    /// Records the copy that brings this frame's feedback back. Leave it out if no shader records any.
    ///
    /// # Safety
    /// - `commands` is recording for the graphics queue, outside a render pass.
    /// - It is submitted with the frame that [`begin_frame`](Self::begin_frame) was last called in, after all work
    ///   that uses the set.
    pub unsafe fn read_back_feedback(&mut self, commands: vk::CommandBuffer) {
        let Some(slot) = self.current.map(|(_, index)| &mut self.slots[index]) else { return };
        slot.has_feedback = true;
        let whole = vk::BufferCopy::default().size(u64::from(self.options.capacity) * FEEDBACK_BYTES as u64);
        let written = (Stage::ALL_COMMANDS, Access::SHADER_WRITE | Access::TRANSFER_WRITE);
        // SAFETY: the slot's last frame has finished, and the rest is the caller's obligation.
        unsafe {
            slot.forget_feedback();
            barrier(&self.context, commands, written, (Stage::TRANSFER, Access::TRANSFER_READ));
            self.context.device.cmd_copy_buffer(commands, slot.feedback.handle, slot.readback.handle, &[whole]);
            barrier(
                &self.context,
                commands,
                (Stage::TRANSFER, Access::TRANSFER_WRITE),
                (Stage::HOST, Access::HOST_READ),
            );
        }
    }

    fn report_feedback(&mut self, streamer: &Streamer, finished: u64) {
        for slot in self.slots.iter_mut().filter(|slot| slot.has_feedback && slot.frame <= finished) {
            slot.has_feedback = false;
            // SAFETY: the frame has finished.
            let wanted =
                unsafe { slot.feedback() }.zip(&self.rows).filter(|((level, _), _)| *level < Mip::MAX_COUNT as u32);
            for ((level, counts), row) in wanted.filter(|(_, row)| row.since <= slot.frame) {
                let (Some((texture, _)), level) = (row.holder, Mip(level as u8)) else { continue };
                self.shaders_count |= counts.iter().any(|&count| count > 0);
                // The texture may have been removed since.
                let _ = match self.shaders_count {
                    true => {
                        let pixels = counts.map(|count| count.saturating_mul(PIXELS_IN_A_COUNT));
                        streamer.world().report_counts(texture, level, pixels)
                    }
                    false => streamer.world().report_feedback(texture, level),
                };
            }
        }
    }

    fn follow_views(&mut self, streamer: &Streamer, frame: u64, now: Duration) -> Result<()> {
        if self.current.is_some_and(|current| current.0 + 1 == frame) {
            return streamer
                .changed_views()
                .iter()
                .try_for_each(|change| self.set_view(change.texture, change.view, frame, now));
        }
        // A frame was missed, and its list of changes with it.
        let gone: Vec<_> =
            self.rows.iter().filter_map(|row| row.holder).filter(|holder| streamer.view(holder.0).is_none()).collect();
        let views = gone
            .into_iter()
            .map(|(texture, _)| (texture, None))
            .chain(streamer.views().map(|(texture, view)| (texture, Some(view))));
        views.into_iter().try_for_each(|(texture, view)| self.set_view(texture, view, frame, now))
    }

    fn set_view(&mut self, texture: TextureId, view: Option<TextureView>, frame: u64, now: Duration) -> Result<()> {
        let (index, capacity) = (texture.index(), self.options.capacity);
        let Some(row) = self.rows.get_mut(texture.slot()) else {
            return view.map_or(Ok(()), |_| {
                Err(Error::invalid(format!("texture index {index} is past the table's capacity of {capacity}")))
            });
        };
        // A level means something else in a new source of another shape.
        let is_same_texture =
            view.zip(row.holder).is_some_and(|(new, old)| (texture, new.shape) == (old.0, old.1.shape));
        let (shown, level) = (row.entry.min_level, view.map_or(0.0, |view| view.level.0.into()));
        if !is_same_texture || level >= shown || self.options.fade_time.is_zero() {
            self.fades.remove(&index);
        } else if level != row.entry.resident_level {
            self.fades.insert(index, (now, shown));
        }
        let size = view.map_or([0.0; 2], |view| [0, 1].map(|axis| view.shape.extent[axis] as f32));
        row.entry = Entry { size, resident_level: level, min_level: level, ..row.entry };
        row.since = if is_same_texture { row.since } else { frame };
        row.holder = view.map(|view| (texture, view));
        self.mark_stale(index);
        Ok(())
    }

    fn advance_fades(&mut self, now: Duration) {
        let mut fades = std::mem::take(&mut self.fades);
        fades.retain(|&index, &mut (began, from)| {
            let left = 1.0 - (now - began).div_duration_f32(self.options.fade_time).min(1.0);
            self.edit(index, |entry| Entry {
                min_level: entry.resident_level + (from - entry.resident_level) * left,
                ..entry
            });
            left > 0.0
        });
        self.fades = fades;
    }

    fn edit(&mut self, index: u32, change: impl FnOnce(Entry) -> Entry) {
        if let Some(row) = self.rows.get_mut(index as usize) {
            let new = change(row.entry);
            if std::mem::replace(&mut row.entry, new) != new {
                self.mark_stale(index);
            }
        }
    }

    fn mark_stale(&mut self, index: u32) {
        for slot in &mut self.slots {
            // A slot that is rarely needed would otherwise collect the same indices without end.
            if slot.stale.len() >= 2 * self.rows.len() {
                slot.stale.sort_unstable();
                slot.stale.dedup();
            }
            slot.stale.push(index);
        }
    }
}

/// # Safety
/// `commands` is recording, outside a render pass.
unsafe fn barrier(context: &Context, commands: vk::CommandBuffer, from: (Stage, Access), to: (Stage, Access)) {
    let memory = [vk::MemoryBarrier::default().src_access_mask(from.1).dst_access_mask(to.1)];
    // SAFETY: the caller's obligation.
    unsafe {
        context.device.cmd_pipeline_barrier(commands, from.0, to.0, vk::DependencyFlags::empty(), &memory, &[], &[])
    };
}

impl Drop for ShaderTable {
    fn drop(&mut self) {
        self.slots.clear();
        // SAFETY: `new` requires the device to be alive, and no work to be pending.
        unsafe { self.context.device.destroy_descriptor_set_layout(self.layout, self.context.allocator()) };
    }
}
