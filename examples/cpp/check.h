// Turns errors into exceptions, and ties a handle's life to a scope.
#pragma once

#include <mipstream.h>

#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

inline MipstreamResult check(MipstreamResult result) {
    if (result < 0) throw std::runtime_error(mipstreamGetLastError());
    return result;
}

inline VkResult check(VkResult result, const char* call) {
    if (result < 0) throw std::runtime_error(std::string(call) + " failed with VkResult " + std::to_string(result));
    return result;
}

// A zeroed Vulkan struct of this type.
template <class T>
T typed(VkStructureType type) {
    T value{};
    value.sType = type;
    return value;
}

// The list that one of Vulkan's two-call functions gives.
template <class T, class Function, class... Arguments>
std::vector<T> listed(Function function, Arguments... arguments) {
    uint32_t count = 0;
    function(arguments..., &count, nullptr);
    std::vector<T> items(count);
    function(arguments..., &count, items.data());
    items.resize(count);
    return items;
}

// Runs what it was given in reverse order, even if its owner's constructor throws.
class Cleanup {
public:
    Cleanup() = default;
    Cleanup(const Cleanup&) = delete;
    Cleanup& operator=(const Cleanup&) = delete;
    ~Cleanup() {
        for (auto step = steps.rbegin(); step != steps.rend(); ++step) (*step)();
    }
    void add(std::function<void()> step) { steps.push_back(std::move(step)); }

private:
    std::vector<std::function<void()>> steps;
};
