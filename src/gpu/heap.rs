//! The pool's device memory: one allocation, the fewest that the device allows, or an elastic pool's blocks.

use std::sync::Arc;

use ash::{ext, vk};

use super::context::Context;
use super::memory_type::PoolType;
use super::support::heap_budget;
use crate::handle::grown;
use crate::pool::{Address, Range};
use crate::{Bytes, Choice, Error, Result, Settings};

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
    /// Gives one block of the pool, and a value that frees it when dropped. `requirements` allows a single memory
    /// type, which is device-local unless the pool is too large for an integrated GPU's own heap.
    ///
    /// # Errors
    /// The error is passed on by [`Streamer::new`](crate::Streamer::new). An elastic pool asks and frees later, on the
    /// worker or in a call that blocks, and takes an error as a lower budget.
    ///
    /// # Safety
    /// - `requirements` has a size above zero, a power-of-two alignment, and memory types of the allocator's device.
    unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)>;

    /// Whether a block that is dropped can be had again, which an elastic pool depends on.
    fn takes_blocks_back(&self) -> bool {
        true
    }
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

    fn takes_blocks_back(&self) -> bool {
        false
    }
}

struct Allocation(Arc<Context>, vk::DeviceMemory);

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: a block is dropped after its images, and after all work on them.
        unsafe { self.0.device.free_memory(self.1, self.0.allocator()) };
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
        // SAFETY: `Heap` asks for an existing type, and no more than its heap and one allocation hold.
        let memory = unsafe { self.0.device.allocate_memory(&info, self.0.allocator()) }
            .map_err(Error::vulkan("vkAllocateMemory"))?;
        self.0.name(memory, format_args!("pool"));
        Ok((MemoryRange { memory, memory_type, offset: 0, size }, Box::new(Allocation(self.0.clone(), memory))))
    }
}

pub(crate) struct Heap {
    context: Arc<Context>,
    /// By number. One that has been freed is empty.
    pub blocks: Vec<MemoryRange>,
    owners: Vec<Option<Box<dyn Send>>>,
    source: Box<dyn PoolMemory>,
    kind: PoolType,
}

impl Heap {
    /// An elastic pool starts with no blocks.
    pub fn new(context: &Arc<Context>, settings: &Settings, source: Option<Box<dyn PoolMemory>>) -> Result<Self> {
        let (size, kind) = (settings.pool_size, PoolType::choose(context, settings.pool_size)?);
        let source = source.unwrap_or_else(|| Box::new(FromDriver(context.clone())));
        let mut heap = Self { context: context.clone(), blocks: Vec::new(), owners: Vec::new(), source, kind };
        if settings.elastic_pool {
            let refusal = Error::setting("elastic_pool", "needs memory that can be freed, which one range cannot be");
            return heap.source.takes_blocks_back().then_some(heap).ok_or(refusal);
        }
        if size > heap.device_size() {
            return Err(Error::setting(
                "pool_size",
                format!("{size} is more than the device's {}", heap.device_size()),
            ));
        }
        let units = size.0.div_ceil(BLOCK_ALIGNMENT.0);
        let count = units.div_ceil((context.largest_allocation.0 / BLOCK_ALIGNMENT.0).max(1));
        let block_size = units.div_ceil(count) * BLOCK_ALIGNMENT.0;
        for (number, start) in (0..size.0).step_by(block_size as usize).enumerate() {
            heap.allocate(number, Bytes(block_size.min(size.0 - start)), heap.kind.for_images)?;
        }
        Ok(heap)
    }

    fn device_size(&self) -> Bytes {
        Bytes(self.context.memory.memory_heaps[self.context.heap_of(self.kind.index)].size)
    }

    pub fn largest_block(&self) -> Bytes {
        Bytes(self.device_size().min(self.context.largest_allocation).0 / BLOCK_ALIGNMENT.0 * BLOCK_ALIGNMENT.0)
    }

    /// Adds a block to an elastic pool. All are of one type, so that any of them suits a reservation.
    pub fn take(&mut self, number: usize, size: Bytes) -> Result<()> {
        if size == Bytes::ZERO || size > self.largest_block() {
            return Err(Error::OutOfMemory(size));
        }
        self.allocate(number, size, 1 << self.kind.index)
    }

    /// `size` is above zero, and no more than the heap and one allocation hold.
    fn allocate(&mut self, number: usize, Bytes(size): Bytes, allowed: u32) -> Result<()> {
        let requirements =
            vk::MemoryRequirements { size, alignment: BLOCK_ALIGNMENT.0, memory_type_bits: 1 << self.kind.index };
        // SAFETY: the size is above zero, and the type is this device's.
        let (block, owner) = unsafe { self.source.allocate(requirements) }?;
        let suits = allowed.checked_shr(block.memory_type).is_some_and(|types| types & 1 == 1);
        if !suits || block.size < size || block.offset >= Bytes::LIMIT.0 {
            return Err(Error::invalid(format!("the pool needs {size} bytes that images can bind, not {block:?}")));
        }
        *grown(&mut self.blocks, number) = MemoryRange { size, ..block };
        self.owners.resize_with(self.blocks.len(), || None);
        self.owners[number] = Some(owner);
        Ok(())
    }

    /// # Safety
    /// Nothing uses the block, and no image in it will be used again.
    pub unsafe fn free(&mut self, number: usize) {
        self.blocks[number] = MemoryRange::default();
        self.owners[number] = None;
    }

    fn memory_type(&self) -> u32 {
        self.blocks.iter().find(|block| block.size > 0).map_or(self.kind.index, |block| block.memory_type)
    }

    /// The types that its blocks have, as bits.
    pub fn memory_types(&self) -> u32 {
        self.blocks.iter().fold(1 << self.memory_type(), |types, block| types | 1 << block.memory_type)
    }

    pub fn choice(&self) -> Choice {
        self.kind.explain(&self.context, self.memory_type())
    }

    /// What images may use of a block: all but a page that it shares with a neighbour, who may be a buffer.
    pub fn region(&self, number: usize) -> Range {
        let (page, block) = (Bytes(self.context.limits.buffer_image_granularity), self.blocks[number]);
        let start = Address::new(number, block.offset).align_up(page);
        Range::between(start, Address::new(number, block.offset + block.size).align_down(page).max(start))
    }

    pub fn locate(&self, range: Range) -> MemoryRange {
        MemoryRange { offset: range.start.offset(), size: range.size.0, ..self.blocks[range.start.block()] }
    }

    /// What the system would let the pool keep, beside the process's other allocations.
    pub fn system_allowance(&self) -> Option<Bytes> {
        let context = Some(&self.context).filter(|context| context.has_extension(ext::memory_budget::NAME))?;
        let heap = context.heap_of(self.memory_type());
        // SAFETY: the context's handles are valid, and the extension is enabled.
        let (budget, usage) = unsafe { heap_budget(&context.instance, context.physical_device, heap) }?;
        Some(budget.saturating_sub(usage.saturating_sub(self.blocks.iter().map(|block| Bytes(block.size)).sum())))
    }
}
