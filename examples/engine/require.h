// This engine stops at the first thing that is wrong.
#pragma once

#include <mipstream.h>

#include <cstdio>
#include <cstdlib>

inline void require(bool holds, const char* otherwise) {
    if (holds) return;
    std::fprintf(stderr, "error: %s\n", otherwise);
    std::_Exit(1);
}

inline MipstreamResult check(MipstreamResult result) {
    require(result >= 0, mipstreamGetLastError());
    return result;
}

inline void check(VkResult result) { require(result >= 0, "a Vulkan call failed"); }

// A zeroed Vulkan struct of this type.
template <class T>
T typed(VkStructureType type) {
    T value{};
    value.sType = type;
    return value;
}
