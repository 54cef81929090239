// The render thread. In place of drawing, it reads back each view that has changed, and checks every texel.
#pragma once

#include "game.h"
#include "gpu.h"

class Renderer {
public:
    explicit Renderer(Gpu& gpu);
    // The streamer is destroyed first, since it looks at the fence.
    ~Renderer();
    void draw(MipstreamStreamer streamer, const FramePacket& packet);

    size_t checkedViews = 0, checkedTopMips = 0;

private:
    void submit(const MipstreamFrame& frame);

    Gpu& gpu;
    VkCommandPool pool = VK_NULL_HANDLE;
    VkCommandBuffer commands = VK_NULL_HANDLE;
    VkFence fence = VK_NULL_HANDLE;
    // It has room for the first mip of every texture.
    VkBuffer readback = VK_NULL_HANDLE;
    VkDeviceMemory memory = VK_NULL_HANDLE;
    void* texels = nullptr;
};
