// The Vulkan device, whose queues every part of the engine shares under one lock.
#pragma once

#include <mutex>

#include "require.h"

class Gpu {
public:
    // With `validate`, any message of the validation layer stops the program.
    explicit Gpu(bool validate);
    ~Gpu();

    // Fills in the device, its queues and their lock.
    void describe(MipstreamStreamerCreateInfo& info);
    void submit(VkQueue queue, const VkSubmitInfo& info, VkFence fence);
    void waitIdle();

    VkPhysicalDevice physical = VK_NULL_HANDLE;
    VkDevice device = VK_NULL_HANDLE;
    // The second is the first again on a device that has only one.
    VkQueue graphicsQueue = VK_NULL_HANDLE, transferQueue = VK_NULL_HANDLE;
    static constexpr uint32_t graphicsFamily = 0;

private:
    void createInstance(bool validate);

    VkInstance instance = VK_NULL_HANDLE;
    VkDebugUtilsMessengerEXT messenger = VK_NULL_HANDLE;
    MipstreamDeviceSupport support;
    VkDeviceCreateInfo deviceInfo = typed<VkDeviceCreateInfo>(VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO);
    std::mutex queues;
};
