//! The descriptor set and the buffers of one frame in flight.

use std::sync::Arc;

use ash::vk::{self, BufferUsageFlags as Usage, DescriptorType as Type};

use super::TableOptions;
use super::entries::Entries;
use super::placeholder::Placeholder;
use crate::gpu::{Buffer, Context};
use crate::plan::COUNTED_LEVELS;
use crate::{Error, Result, TextureView};

const VIEWS_BINDING: u32 = 2;
/// For each texture. The buffer holds every texture's finest level, and then every texture's counts.
pub(super) const FEEDBACK_BYTES: usize = size_of::<u32>() * (1 + COUNTED_LEVELS);

/// A table has a set for each frame in flight, and one for the frame that is open.
const USUAL_SETS: u32 = 4;

/// Refuses a bindless table that the device's limits for update-after-bind descriptors have no room for.
pub(super) fn check_limits(context: &Context, capacity: u32) -> Result<()> {
    let mut limits = vk::PhysicalDeviceDescriptorIndexingProperties::default();
    let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut limits);
    // SAFETY: the context's handles are valid, and the struct is of Vulkan 1.2.
    unsafe { context.instance.get_physical_device_properties2(context.physical_device, &mut properties) };
    // The two buffers count as resources too.
    let limits = [
        (
            "maxPerStageDescriptorUpdateAfterBindSampledImages",
            limits.max_per_stage_descriptor_update_after_bind_sampled_images,
        ),
        ("maxDescriptorSetUpdateAfterBindSampledImages", limits.max_descriptor_set_update_after_bind_sampled_images),
        ("maxPerStageUpdateAfterBindResources", limits.max_per_stage_update_after_bind_resources.saturating_sub(2)),
        (
            "maxUpdateAfterBindDescriptorsInAllPools",
            (limits.max_update_after_bind_descriptors_in_all_pools / USUAL_SETS).saturating_sub(2),
        ),
    ];
    match limits.into_iter().filter(|limit| limit.1 < capacity).min_by_key(|limit| limit.1) {
        Some((name, most)) => Err(Error::Unsupported(format!(
            "a bindless table's capacity of {capacity} is over the {most} that this device's {name} allows"
        ))),
        None => Ok(()),
    }
}

/// # Safety
/// A bindless table's features are enabled.
pub(super) unsafe fn create_layout(context: &Context, options: &TableOptions) -> Result<vk::DescriptorSetLayout> {
    let binding = |number, kind, count| {
        let binding = vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(kind);
        binding.descriptor_count(count).stage_flags(options.stages)
    };
    let bindings = [
        binding(0, Type::STORAGE_BUFFER, 1),
        binding(1, Type::STORAGE_BUFFER, 1),
        binding(VIEWS_BINDING, Type::SAMPLED_IMAGE, options.capacity),
    ];
    let mut info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings[..2]);
    // No set is written while it is in use. Update-after-bind is here for its far higher limits.
    let none = vk::DescriptorBindingFlags::empty();
    let flags =
        [none, none, vk::DescriptorBindingFlags::PARTIALLY_BOUND | vk::DescriptorBindingFlags::UPDATE_AFTER_BIND];
    let mut binding_flags = vk::DescriptorSetLayoutBindingFlagsCreateInfo::default().binding_flags(&flags);
    if options.bindless {
        info = info
            .bindings(&bindings)
            .flags(vk::DescriptorSetLayoutCreateFlags::UPDATE_AFTER_BIND_POOL)
            .push_next(&mut binding_flags);
    }
    // SAFETY: the caller's obligation.
    let layout = unsafe { context.device.create_descriptor_set_layout(&info, context.allocator()) };
    Ok(context.name(layout.map_err(Error::vulkan("vkCreateDescriptorSetLayout"))?, format_args!("table")))
}

/// Its owner drops it only when no pending work uses it.
pub(super) struct Slot {
    context: Arc<Context>,
    pool: vk::DescriptorPool,
    pub set: vk::DescriptorSet,
    pub entries: Entries,
    pub feedback: Buffer,
    pub readback: Buffer,
    /// `None` unless the table is bindless.
    pub placeholder: Option<Placeholder>,
    capacity: usize,
    /// The last frame that used it.
    pub frame: u64,
    /// That frame copied its feedback back.
    pub has_feedback: bool,
    /// The entries that have changed since then.
    pub stale: Vec<u32>,
}

impl Slot {
    pub fn new(context: &Arc<Context>, options: &TableOptions, layout: vk::DescriptorSetLayout) -> Result<Self> {
        let capacity = options.capacity as usize;
        let bytes = |each: usize| (capacity * each) as u64;
        let mut slot = Self {
            context: context.clone(),
            pool: vk::DescriptorPool::null(),
            set: vk::DescriptorSet::null(),
            entries: Entries::new(context, capacity)?,
            feedback: Buffer::on_device(
                context,
                bytes(FEEDBACK_BYTES),
                Usage::STORAGE_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST,
                "feedback",
            )?,
            readback: Buffer::on_host(context, bytes(FEEDBACK_BYTES), Usage::TRANSFER_DST, "feedback readback")?,
            placeholder: options.bindless.then(|| Placeholder::new(context)).transpose()?,
            capacity,
            frame: 0,
            has_feedback: false,
            stale: (0..options.capacity).collect(),
        };
        let sizes = [(Type::STORAGE_BUFFER, 2), (Type::SAMPLED_IMAGE, options.capacity)];
        let sizes = sizes.map(|(ty, descriptor_count)| vk::DescriptorPoolSize { ty, descriptor_count });
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1);
        let info = match options.bindless {
            true => info.pool_sizes(&sizes).flags(vk::DescriptorPoolCreateFlags::UPDATE_AFTER_BIND),
            false => info.pool_sizes(&sizes[..1]),
        };
        let (device, layouts) = (&context.device, [layout]);
        // SAFETY: the pool is sized for the layout, and the new set is in no use.
        unsafe {
            slot.pool = device
                .create_descriptor_pool(&info, context.allocator())
                .map_err(Error::vulkan("vkCreateDescriptorPool"))?;
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(slot.pool).set_layouts(&layouts);
            slot.set = device.allocate_descriptor_sets(&info).map_err(Error::vulkan("vkAllocateDescriptorSets"))?[0];
            for (binding, buffer) in [(0, &slot.entries.on_device), (1, &slot.feedback)] {
                let whole = [vk::DescriptorBufferInfo::default().buffer(buffer.handle).range(vk::WHOLE_SIZE)];
                let write = vk::WriteDescriptorSet::default().dst_set(slot.set).dst_binding(binding);
                device.update_descriptor_sets(&[write.descriptor_type(Type::STORAGE_BUFFER).buffer_info(&whole)], &[]);
            }
        }
        context.name(slot.pool, format_args!("table"));
        context.name(slot.set, format_args!("table"));
        Ok(slot)
    }

    /// It does nothing unless the table is bindless.
    ///
    /// # Safety
    /// No pending work uses the slot, `index` is under its capacity, and the view is current.
    pub unsafe fn write_view(&self, index: u32, view: Option<TextureView>) {
        let Some(placeholder) = &self.placeholder else { return };
        let image = [view.map_or(placeholder.descriptor(), |view| view.descriptor(vk::Sampler::null()))];
        let write = vk::WriteDescriptorSet::default().dst_set(self.set).dst_binding(VIEWS_BINDING);
        let write = write.dst_array_element(index).descriptor_type(Type::SAMPLED_IMAGE).image_info(&image);
        // SAFETY: the caller's obligation.
        unsafe { self.context.device.update_descriptor_sets(&[write], &[]) };
    }

    /// Has [`Self::feedback`] give nothing until the device copies more, which a skipped frame never does.
    ///
    /// # Safety
    /// No pending work copies feedback.
    pub unsafe fn forget_feedback(&mut self) {
        if let Some(at) = self.readback.pointer {
            // SAFETY: the mapping starts with a word for each texture, and the device does not use it.
            unsafe { at.cast::<u32>().write_bytes(u8::MAX, self.capacity) };
        }
    }

    /// The level that each texture was wanted at, or `u32::MAX`, and how many of the counted pixels wanted each.
    ///
    /// # Safety
    /// The frame that copied them has finished.
    pub unsafe fn feedback(&self) -> impl Iterator<Item = (u32, &[u32; COUNTED_LEVELS])> {
        let count = self.capacity * FEEDBACK_BYTES / size_of::<u32>();
        // SAFETY: the buffer holds that many words at the start of a mapping, and the device is done with them.
        let words = self.readback.pointer.map(|at| unsafe { std::slice::from_raw_parts(at.cast().as_ptr(), count) });
        let (levels, counts) = words.map_or((&[][..], &[][..]), |words: &[u32]| words.split_at(self.capacity));
        levels.iter().copied().zip(counts.as_chunks().0)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        // SAFETY: no pending work uses the set.
        unsafe { self.context.device.destroy_descriptor_pool(self.pool, self.context.allocator()) };
    }
}
