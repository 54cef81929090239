#include "memory.h"

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "jobs.h"

Budget streamingBudget, driverBudget;

namespace {
// It lies just before each block.
struct Label {
    void* start;
    size_t size;
};

Label labelOf(void* memory) {
    Label label;
    std::memcpy(&label, static_cast<char*>(memory) - sizeof label, sizeof label);
    return label;
}
}  // namespace

void* MIPSTREAM_CALL allocateFrom(void* user, size_t size, size_t alignment) {
    Budget& budget = *static_cast<Budget*>(user);
    const Label label{std::malloc(sizeof(Label) + alignment + size), size};
    require(label.start != nullptr, "host memory is out");
    char* memory = static_cast<char*>(label.start) + sizeof label;
    memory += (alignment - reinterpret_cast<uintptr_t>(memory) % alignment) % alignment;
    std::memcpy(memory - sizeof label, &label, sizeof label);

    const size_t held = budget.held += size;
    for (size_t peak = budget.peak; peak < held && !budget.peak.compare_exchange_weak(peak, held);) {}
    if (!isEngineThread) budget.strangers++;
    return memory;
}

void MIPSTREAM_CALL freeTo(void* user, void* memory, size_t size) {
    require(labelOf(memory).size == size, "a block came back with another size");
    static_cast<Budget*>(user)->held -= size;
    std::free(labelOf(memory).start);
}

static VKAPI_ATTR void* VKAPI_CALL allocateForDriver(void* user, size_t size, size_t alignment, VkSystemAllocationScope) {
    return allocateFrom(user, size, alignment);
}

static VKAPI_ATTR void VKAPI_CALL freeForDriver(void* user, void* memory) {
    if (memory) freeTo(user, memory, labelOf(memory).size);
}

static VKAPI_ATTR void* VKAPI_CALL reallocateForDriver(void* user, void* old, size_t size, size_t alignment,
                                                       VkSystemAllocationScope) {
    void* memory = size > 0 ? allocateFrom(user, size, alignment) : nullptr;
    if (memory && old) std::memcpy(memory, old, std::min(size, labelOf(old).size));
    freeForDriver(user, old);
    return memory;
}

VkAllocationCallbacks vulkanAllocationCallbacks() {
    return {&driverBudget, allocateForDriver, reallocateForDriver, freeForDriver, nullptr, nullptr};
}
