#include "swapchain.h"

#include <SDL_vulkan.h>

#include <algorithm>

static VkSurfaceCapabilitiesKHR capabilities(const Device& device) {
    VkSurfaceCapabilitiesKHR found;
    check(vkGetPhysicalDeviceSurfaceCapabilitiesKHR(device.physical, device.surface, &found),
          "vkGetPhysicalDeviceSurfaceCapabilitiesKHR");
    return found;
}

// The textures are sampled as stored, so the window must not encode them again.
VkSurfaceFormatKHR Swapchain::chooseFormat(const Device& device) {
    for (auto offered :
         listed<VkSurfaceFormatKHR>(vkGetPhysicalDeviceSurfaceFormatsKHR, device.physical, device.surface)) {
        if (offered.format == VK_FORMAT_B8G8R8A8_UNORM || offered.format == VK_FORMAT_R8G8B8A8_UNORM) return offered;
    }
    throw std::runtime_error("the window has no 8-bit UNORM format");
}

VkExtent2D Swapchain::windowExtent(const Device& device) {
    if (SDL_GetWindowFlags(device.window) & SDL_WINDOW_MINIMIZED) return {0, 0};
    const auto limits = capabilities(device);
    if (limits.currentExtent.width != UINT32_MAX) return limits.currentExtent;
    int width, height;
    SDL_Vulkan_GetDrawableSize(device.window, &width, &height);
    return {std::clamp(static_cast<uint32_t>(width), limits.minImageExtent.width, limits.maxImageExtent.width),
            std::clamp(static_cast<uint32_t>(height), limits.minImageExtent.height, limits.maxImageExtent.height)};
}

Swapchain::Swapchain(const Device& device, VkRenderPass pass, VkExtent2D size, VkImageUsageFlags usage,
                     const Swapchain* old)
    : extent(size) {
    const VkDevice vk = device.handle;
    const auto limits = capabilities(device);
    if (usage & ~limits.supportedUsageFlags) throw std::runtime_error("this window's images cannot be read back");
    const auto format = chooseFormat(device);
    auto info = typed<VkSwapchainCreateInfoKHR>(VK_STRUCTURE_TYPE_SWAPCHAIN_CREATE_INFO_KHR);
    info.surface = device.surface;
    info.minImageCount = limits.minImageCount + (limits.minImageCount == limits.maxImageCount ? 0 : 1);
    info.imageFormat = format.format;
    info.imageColorSpace = format.colorSpace;
    info.imageExtent = extent;
    info.imageArrayLayers = 1;
    info.imageUsage = usage;
    info.preTransform = limits.currentTransform;
    // The lowest bit, which is OPAQUE where that is offered. The picture's alpha is 1, so any will do.
    info.compositeAlpha = static_cast<VkCompositeAlphaFlagBitsKHR>(limits.supportedCompositeAlpha &
                                                                   ~(limits.supportedCompositeAlpha - 1));
    info.presentMode = VK_PRESENT_MODE_FIFO_KHR;
    info.oldSwapchain = old ? old->handle : VK_NULL_HANDLE;
    check(vkCreateSwapchainKHR(vk, &info, nullptr, &handle), "vkCreateSwapchainKHR");
    cleanup.add([this, vk] { vkDestroySwapchainKHR(vk, handle, nullptr); });

    for (VkImage image : listed<VkImage>(vkGetSwapchainImagesKHR, vk, handle)) {
        auto viewInfo = typed<VkImageViewCreateInfo>(VK_STRUCTURE_TYPE_IMAGE_VIEW_CREATE_INFO);
        viewInfo.image = image;
        viewInfo.viewType = VK_IMAGE_VIEW_TYPE_2D;
        viewInfo.format = format.format;
        viewInfo.subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1};
        VkImageView view;
        check(vkCreateImageView(vk, &viewInfo, nullptr, &view), "vkCreateImageView");
        cleanup.add([=] { vkDestroyImageView(vk, view, nullptr); });

        auto framebufferInfo = typed<VkFramebufferCreateInfo>(VK_STRUCTURE_TYPE_FRAMEBUFFER_CREATE_INFO);
        framebufferInfo.renderPass = pass;
        framebufferInfo.attachmentCount = 1;
        framebufferInfo.pAttachments = &view;
        framebufferInfo.width = extent.width;
        framebufferInfo.height = extent.height;
        framebufferInfo.layers = 1;
        VkFramebuffer framebuffer;
        check(vkCreateFramebuffer(vk, &framebufferInfo, nullptr, &framebuffer), "vkCreateFramebuffer");
        cleanup.add([=] { vkDestroyFramebuffer(vk, framebuffer, nullptr); });

        const auto semaphoreInfo = typed<VkSemaphoreCreateInfo>(VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO);
        VkSemaphore drawn;
        check(vkCreateSemaphore(vk, &semaphoreInfo, nullptr, &drawn), "vkCreateSemaphore");
        cleanup.add([=] { vkDestroySemaphore(vk, drawn, nullptr); });
        images.push_back({image, framebuffer, drawn});
    }
}
