#include "renderer.h"

#include "content.h"

constexpr VkDeviceSize texelsPerTexture = textureSide * textureSide;

Renderer::Renderer(Gpu& owner) : gpu(owner) {
    auto poolInfo = typed<VkCommandPoolCreateInfo>(VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO);
    poolInfo.flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT;
    poolInfo.queueFamilyIndex = Gpu::graphicsFamily;
    check(vkCreateCommandPool(gpu.device, &poolInfo, nullptr, &pool));
    auto commandsInfo = typed<VkCommandBufferAllocateInfo>(VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO);
    commandsInfo.commandPool = pool;
    commandsInfo.commandBufferCount = 1;
    check(vkAllocateCommandBuffers(gpu.device, &commandsInfo, &commands));
    const auto fenceInfo = typed<VkFenceCreateInfo>(VK_STRUCTURE_TYPE_FENCE_CREATE_INFO);
    check(vkCreateFence(gpu.device, &fenceInfo, nullptr, &fence));

    auto bufferInfo = typed<VkBufferCreateInfo>(VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO);
    bufferInfo.size = textureCount * texelsPerTexture * sizeof(uint32_t);
    bufferInfo.usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT;
    check(vkCreateBuffer(gpu.device, &bufferInfo, nullptr, &readback));
    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(gpu.device, readback, &needs);
    VkPhysicalDeviceMemoryProperties kinds;
    vkGetPhysicalDeviceMemoryProperties(gpu.physical, &kinds);
    auto memoryInfo = typed<VkMemoryAllocateInfo>(VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO);
    memoryInfo.allocationSize = needs.size;
    for (uint32_t& type = memoryInfo.memoryTypeIndex;; type++) {
        const bool isCoherent = kinds.memoryTypes[type].propertyFlags & VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
        if (isCoherent && needs.memoryTypeBits >> type & 1) break;
    }
    check(vkAllocateMemory(gpu.device, &memoryInfo, nullptr, &memory));
    check(vkBindBufferMemory(gpu.device, readback, memory, 0));
    check(vkMapMemory(gpu.device, memory, 0, VK_WHOLE_SIZE, 0, &texels));
}

Renderer::~Renderer() {
    vkDestroyBuffer(gpu.device, readback, nullptr);
    vkFreeMemory(gpu.device, memory, nullptr);
    vkDestroyFence(gpu.device, fence, nullptr);
    vkDestroyCommandPool(gpu.device, pool, nullptr);
}

void Renderer::submit(const MipstreamFrame& frame) {
    auto toHost = typed<VkMemoryBarrier>(VK_STRUCTURE_TYPE_MEMORY_BARRIER);
    toHost.srcAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT;
    toHost.dstAccessMask = VK_ACCESS_HOST_READ_BIT;
    const VkPipelineStageFlags stage = VK_PIPELINE_STAGE_TRANSFER_BIT;
    vkCmdPipelineBarrier(commands, stage, VK_PIPELINE_STAGE_HOST_BIT, 0, 1, &toHost, 0, nullptr, 0, nullptr);
    check(vkEndCommandBuffer(commands));

    auto values = typed<VkTimelineSemaphoreSubmitInfo>(VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO);
    values.waitSemaphoreValueCount = 1;
    values.pWaitSemaphoreValues = &frame.waitValue;
    const VkSubmitInfo info{VK_STRUCTURE_TYPE_SUBMIT_INFO, &values, 1, &frame.waitSemaphore, &stage, 1, &commands, 0, nullptr};
    check(vkResetFences(gpu.device, 1, &fence));
    gpu.submit(gpu.graphicsQueue, info, fence);
}

void Renderer::draw(MipstreamStreamer streamer, const FramePacket& packet) {
    MipstreamFrame frame;
    check(mipstreamUpdateFor(streamer, packet.gameFrame, 1, &packet.camera, packet.seconds, &frame, sizeof frame));
    std::vector<MipstreamTextureView> changed(frame.changedViewCount);
    check(mipstreamGetChangedViews(streamer, &frame.changedViewCount, changed.data(), sizeof changed[0]));

    const auto begin = typed<VkCommandBufferBeginInfo>(VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO);
    check(vkBeginCommandBuffer(commands, &begin));
    for (const MipstreamTextureView& view : changed) {
        VkBufferImageCopy region{};
        region.bufferOffset = view.userValue * texelsPerTexture * sizeof(uint32_t);
        region.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1};
        region.imageExtent = {textureSide >> view.residentMip, textureSide >> view.residentMip, 1};
        vkCmdCopyImageToBuffer(commands, view.image, view.imageLayout, readback, 1, &region);
    }
    submit(frame);
    check(mipstreamSubmitted(streamer, fence));
    check(vkWaitForFences(gpu.device, 1, &fence, VK_TRUE, UINT64_MAX));

    for (const MipstreamTextureView& view : changed) {
        const uint32_t texture = static_cast<uint32_t>(view.userValue), side = textureSide >> view.residentMip;
        const uint32_t* found = static_cast<const uint32_t*>(texels) + texture * texelsPerTexture;
        for (uint32_t index = 0; index < side * side; index++) {
            require(found[index] == texelOf(texture, view.residentMip, index), "a texel is wrong");
        }
        checkedViews++;
        checkedTopMips += view.residentMip == 0;
    }
    MipstreamEvent event;
    while (check(mipstreamPollEvent(streamer, &event, sizeof event)) == MIPSTREAM_SUCCESS) {
        require(event.eventType != MIPSTREAM_EVENT_TYPE_FAILED, event.pMessage);
    }
}
