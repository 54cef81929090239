// The window's images, at one size.
#pragma once

#include "device.h"

class Swapchain {
public:
    struct Image {
        VkImage image;
        VkFramebuffer framebuffer;
        // One for each image, because nothing but its next acquire tells that a present has finished waiting.
        VkSemaphore drawn;
    };

    static VkSurfaceFormatKHR chooseFormat(const Device& device);
    // It has no area while the window is minimized.
    static VkExtent2D windowExtent(const Device& device);

    Swapchain(const Device& device, VkRenderPass pass, VkExtent2D size, VkImageUsageFlags usage, const Swapchain* old);

    VkSwapchainKHR handle = VK_NULL_HANDLE;
    const VkExtent2D extent;
    std::vector<Image> images;

private:
    Cleanup cleanup;
};
