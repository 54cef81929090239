// The window, the Vulkan device, and the streamer on it.
#pragma once

#include <SDL.h>

#include <atomic>

#include "check.h"
#include "options.h"

// What the validation layer has complained of.
extern std::atomic<int> validationMessages;

class Device {
public:
    explicit Device(const Options& options);
    // vkDeviceWaitIdle would use the streamer's transfer queue too.
    void waitIdle() const { vkQueueWaitIdle(queue); }

    SDL_Window* window = nullptr;
    VkSurfaceKHR surface = VK_NULL_HANDLE;
    VkPhysicalDevice physical = VK_NULL_HANDLE;
    VkDevice handle = VK_NULL_HANDLE;
    uint32_t family = 0;
    VkQueue queue = VK_NULL_HANDLE;
    // Its submits signal this with their frame's number. It outlives the streamer, which reads it.
    VkSemaphore timeline = VK_NULL_HANDLE;
    MipstreamStreamer streamer = VK_NULL_HANDLE;

private:
    void createInstance(bool validate);
    MipstreamDeviceSupport choosePhysicalDevice();
    void createDeviceAndStreamer(const Options& options);

    VkInstance instance = VK_NULL_HANDLE;
    Cleanup cleanup;
};
