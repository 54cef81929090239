// Draws the tiles into the window, with two frames in flight.
#pragma once

#include <array>
#include <memory>

#include "scene.h"
#include "screenshot.h"
#include "swapchain.h"

class Renderer {
public:
    Renderer(const Device& device, uint32_t tileCount, bool takesScreenshot);
    ~Renderer() { device.waitIdle(); }

    // Follows the window's size, and gives it. It has no area while the window is minimized.
    VkExtent2D fitWindow();
    // Submits and presents the open frame. False if the swapchain was out of date, and nothing was submitted.
    bool draw(const MipstreamFrame& frame, const Scene& scene, const MipstreamView& camera, bool isScreenshot);
    void saveScreenshot(const std::string& path) const;

private:
    // What one frame in flight has for itself.
    struct Slot {
        VkCommandBuffer commands;
        VkSemaphore acquired;
        uint64_t lastFrame;
        // For each tile. They are rewritten only when lastFrame has finished.
        std::vector<VkDescriptorSet> sets;
    };

    void createPass();
    void createPipeline(uint32_t tileCount);
    void createSlots(uint32_t tileCount);
    void drawTile(const Slot& slot, const Tile& tile, const MipstreamView& camera, bool fades) const;
    void record(const Slot& slot, const Swapchain::Image& target, const Scene& scene, const MipstreamView& camera,
                bool isScreenshot);

    const Device& device;
    const VkFormat format;
    const VkImageUsageFlags usage;
    MipstreamShaderTable table = VK_NULL_HANDLE;
    VkRenderPass pass = VK_NULL_HANDLE;
    VkSampler sampler = VK_NULL_HANDLE;
    VkDescriptorSetLayout tileLayout = VK_NULL_HANDLE;
    VkPipelineLayout layout = VK_NULL_HANDLE;
    VkPipeline pipeline = VK_NULL_HANDLE;
    std::array<Slot, 2> slots{};
    size_t submits = 0;
    bool isOutOfDate = true;
    Cleanup cleanup;
    std::unique_ptr<Swapchain> swapchain;
    std::unique_ptr<Screenshot> screenshot;
};
