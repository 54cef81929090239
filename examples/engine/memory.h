// The engine's allocators, which keep a budget for each subsystem.
#pragma once

#include <atomic>

#include "require.h"

struct Budget {
    std::atomic<size_t> held{0}, peak{0};
    // Calls from a thread that is not the engine's.
    std::atomic<size_t> strangers{0};
};

// They outlive every thread, as mipstreamSetHostAllocator asks.
extern Budget streamingBudget, driverBudget;

void* MIPSTREAM_CALL allocateFrom(void* budget, size_t size, size_t alignment);
void MIPSTREAM_CALL freeTo(void* budget, void* memory, size_t size);

// From driverBudget.
VkAllocationCallbacks vulkanAllocationCallbacks();
