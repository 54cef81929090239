//! The pool's memory from the allocator that a renderer has already.

#[cfg(feature = "gpu-allocator")]
mod from_gpu_allocator {
    use std::sync::{Arc, Mutex, PoisonError};

    use ash::vk;
    use gpu_allocator::MemoryLocation;
    use gpu_allocator::vulkan::{Allocation, AllocationCreateDesc, AllocationScheme, Allocator};

    use crate::{Error, MemoryRange, PoolMemory, Result};

    struct Owner(Arc<Mutex<Allocator>>, Allocation);

    impl Drop for Owner {
        fn drop(&mut self) {
            let freed = self.0.lock().unwrap_or_else(PoisonError::into_inner).free(std::mem::take(&mut self.1));
            if let Err(error) = freed {
                tracing::error!(%error, "gpu-allocator did not take the pool back");
            }
        }
    }

    impl PoolMemory for Arc<Mutex<Allocator>> {
        unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)> {
            let description = AllocationCreateDesc {
                name: "mipstream pool",
                requirements,
                location: MemoryLocation::GpuOnly,
                linear: false,
                // With a null handle this is memory of its own, dedicated to nothing, which goes back when it is freed.
                allocation_scheme: AllocationScheme::DedicatedImage(vk::Image::null()),
            };
            let allocation =
                Allocator::allocate(&mut self.lock().unwrap_or_else(PoisonError::into_inner), &description);
            let allocation =
                allocation.map_err(|error| Error::System(format!("gpu-allocator refused the pool: {error}")))?;
            let range = MemoryRange {
                // SAFETY: the memory is only bound to, within the allocation, and `Owner` frees it.
                memory: unsafe { allocation.memory() },
                memory_type: requirements.memory_type_bits.trailing_zeros(),
                offset: allocation.offset(),
                size: allocation.size(),
            };
            Ok((range, Box::new(Owner(self.clone(), allocation))))
        }
    }
}

#[cfg(feature = "vk-mem")]
mod from_vk_mem {
    use std::sync::Arc;

    use ash::vk;
    use vk_mem::{Alloc, Allocation, AllocationCreateFlags, AllocationCreateInfo, Allocator};

    use crate::{Error, MemoryRange, PoolMemory, Result};

    struct Owner(Arc<Allocator>, Allocation);

    impl Drop for Owner {
        fn drop(&mut self) {
            // SAFETY: the allocation came from this allocator, and is freed once.
            unsafe { self.0.free_memory(&mut self.1) };
        }
    }

    impl PoolMemory for Arc<Allocator> {
        unsafe fn allocate(&mut self, requirements: vk::MemoryRequirements) -> Result<(MemoryRange, Box<dyn Send>)> {
            // Dedicated, so that VMA's own defragmentation never proposes to move it.
            let info = AllocationCreateInfo { flags: AllocationCreateFlags::DEDICATED_MEMORY, ..Default::default() };
            // SAFETY: the caller gives valid requirements.
            let allocation =
                unsafe { self.allocate_memory(&requirements, &info) }.map_err(Error::vulkan("vmaAllocateMemory"))?;
            let info = self.get_allocation_info(&allocation);
            let range = MemoryRange {
                memory: info.device_memory,
                memory_type: info.memory_type,
                offset: info.offset,
                size: info.size,
            };
            Ok((range, Box::new(Owner(self.clone(), allocation))))
        }
    }
}
