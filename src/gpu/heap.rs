//! The pool's device memory: one allocation, or the fewest that the device allows.

use std::sync::Arc;

use ash::{ext, vk};

use super::context::Context;
use super::memory_type::PoolType;
use super::support::heap_budget;
use crate::pool::{Address, Range};
use crate::{Bytes, Choice, Error, Result};

/// The largest alignment that images are known to ask for.
const BLOCK_ALIGNMENT: Bytes = Bytes::kib(64);

/// A range of a `VkDeviceMemory`.
///
/// As a [`PoolMemory`] it hands the streamer a range of your own memory, which you free after dropping the streamer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MemoryRange {
    /// The memory.
    pub memory: vk::DeviceMemory,
    /// Its type's index.
    pub memory_type: u32,
    /// Where the range starts.
    pub offset: vk::DeviceSize,
    /// How long it is.
    pub size: vk::DeviceSize,
}

/// Where the pool's memory comes from.
///
/// It is implemented for [`MemoryRange`], and with their features for `Arc<vk_mem::Allocator>` and
/// `Arc<Mutex<gpu_allocator::vulkan::Allocator>>`. For reservations to hold buffers with a device address, the memory
/// needs `VK_MEMORY_ALLOCATE_DEVICE_ADDRESS_BIT`, which both allocators set if they were created for such buffers.
pub trait PoolMemory: Send + 'static {
    /// Gives one block of the pool, and a value that frees it when dropped. `requirements` allows a single,
    /// device-local memory type where the device has one.
    ///
    /// # Errors
    /// The error is passed on by [`Streamer::new`](crate::Streamer::new).
    ///
    /// # Safety
    /// - `requirements` has a size above zero, a power-of-two alignment, and memory types of the allocator's device.
    unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)>;
}

impl PoolMemory for MemoryRange {
    unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)> {
        if requirements.size > self.size {
            return Err(Error::setting("pool_size", format!("is over the {} that was handed over", Bytes(self.size))));
        }
        let block = Self { size: requirements.size, ..*self };
        self.offset += block.size;
        self.size -= block.size;
        Ok((block, Box::new(())))
    }
}

struct Allocation(Arc<Context>, vk::DeviceMemory);

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: the heap is dropped after its images, and after all work on them.
        unsafe { self.0.device.free_memory(self.1, None) };
    }
}

/// Allocates from the driver.
struct FromDriver(Arc<Context>);

impl PoolMemory for FromDriver {
    unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)> {
        let (size, memory_type) = (requirements.size, requirements.memory_type_bits.trailing_zeros());
        let mut info = vk::MemoryAllocateInfo::default().allocation_size(size).memory_type_index(memory_type);
        let mut addressed = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        if self.0.buffer_device_address {
            info = info.push_next(&mut addressed);
        }
        // SAFETY: `Heap::new` asks for an existing type, and no more than its heap and one allocation hold.
        let memory =
            unsafe { self.0.device.allocate_memory(&info, None) }.map_err(Error::vulkan("vkAllocateMemory"))?;
        self.0.name(memory, format_args!("pool"));
        Ok((MemoryRange { memory, memory_type, offset: 0, size }, Box::new(Allocation(self.0.clone(), memory))))
    }
}

pub(crate) struct Heap {
    context: Arc<Context>,
    pub blocks: Vec<MemoryRange>,
    kind: PoolType,
    _owners: Vec<Box<dyn Send>>,
}

impl Heap {
    pub fn new(context: &Arc<Context>, size: Bytes, source: Option<Box<dyn PoolMemory>>) -> Result<Self> {
        let kind = PoolType::choose(context)?;
        let (allowed, memory_type) = (kind.for_images, kind.index);
        let heap_size = Bytes(context.memory.memory_heaps[context.heap_of(memory_type)].size);
        if size > heap_size {
            return Err(Error::setting("pool_size", format!("{size} is more than the device's {heap_size}")));
        }
        let mut source = source.unwrap_or_else(|| Box::new(FromDriver(context.clone())));
        let (mut blocks, mut owners) = (Vec::new(), Vec::new());
        let units = size.0.div_ceil(BLOCK_ALIGNMENT.0);
        let count = units.div_ceil((context.largest_allocation.0 / BLOCK_ALIGNMENT.0).max(1));
        let block_size = units.div_ceil(count) * BLOCK_ALIGNMENT.0;
        for start in (0..size.0).step_by(block_size as usize) {
            let size = block_size.min(size.0 - start);
            let requirements =
                vk::MemoryRequirements { size, alignment: BLOCK_ALIGNMENT.0, memory_type_bits: 1 << memory_type };
            // SAFETY: the size is above zero, and the type is this device's.
            let (block, owner) = unsafe { source.allocate(requirements) }?;
            let suits = allowed.checked_shr(block.memory_type).is_some_and(|types| types & 1 == 1);
            if !suits || block.size < size || block.offset >= Bytes::LIMIT.0 {
                return Err(Error::invalid(format!("the pool needs {size} bytes that images can bind, not {block:?}")));
            }
            blocks.push(MemoryRange { size, ..block });
            owners.push(owner);
        }
        Ok(Self { context: context.clone(), blocks, kind, _owners: owners })
    }

    pub fn choice(&self) -> Choice {
        self.kind.explain(&self.context, self.blocks[0].memory_type)
    }

    /// What images may use of each block: all but a page that it shares with a neighbour, who may be a buffer.
    pub fn regions(&self) -> Vec<Range> {
        let page = Bytes(self.context.limits.buffer_image_granularity);
        let usable = |(index, block): (usize, &MemoryRange)| {
            let start = Address::new(index, block.offset).align_up(page);
            Range::between(start, Address::new(index, block.offset + block.size).align_down(page).max(start))
        };
        self.blocks.iter().enumerate().map(usable).collect()
    }

    pub fn locate(&self, range: Range) -> MemoryRange {
        MemoryRange { offset: range.start.offset(), size: range.size.0, ..self.blocks[range.start.block()] }
    }

    /// What the system would let the pool keep, beside the process's other allocations.
    pub fn system_allowance(&self) -> Option<Bytes> {
        let context = Some(&self.context).filter(|context| context.has_extension(ext::memory_budget::NAME))?;
        let heap = context.heap_of(self.blocks[0].memory_type);
        // SAFETY: the context's handles are valid, and the extension is enabled.
        let (budget, usage) = unsafe { heap_budget(&context.instance, context.physical_device, heap) }?;
        Some(budget.saturating_sub(usage.saturating_sub(self.blocks.iter().map(|block| Bytes(block.size)).sum())))
    }
}
