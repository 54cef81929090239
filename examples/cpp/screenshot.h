// A copy of one swapchain image, saved as a PPM file.
#pragma once

#include "device.h"

class Screenshot {
public:
    Screenshot(const Device& device, VkExtent2D size);
    // After the render pass, which leaves the image ready to present. So does this.
    void record(VkCommandBuffer commands, VkImage image) const;
    // After those commands have finished.
    void save(const std::string& path, VkFormat format) const;

private:
    VkExtent2D extent;
    VkBuffer buffer = VK_NULL_HANDLE;
    void* pixels = nullptr;
    Cleanup cleanup;
};
