#include "screenshot.h"

#include <fstream>

Screenshot::Screenshot(const Device& device, VkExtent2D size) : extent(size) {
    const VkDevice vk = device.handle;
    auto info = typed<VkBufferCreateInfo>(VK_STRUCTURE_TYPE_BUFFER_CREATE_INFO);
    info.size = VkDeviceSize{4} * extent.width * extent.height;
    info.usage = VK_BUFFER_USAGE_TRANSFER_DST_BIT;
    check(vkCreateBuffer(vk, &info, nullptr, &buffer), "vkCreateBuffer");
    cleanup.add([this, vk] { vkDestroyBuffer(vk, buffer, nullptr); });

    VkMemoryRequirements needs;
    vkGetBufferMemoryRequirements(vk, buffer, &needs);
    VkPhysicalDeviceMemoryProperties types;
    vkGetPhysicalDeviceMemoryProperties(device.physical, &types);
    const VkMemoryPropertyFlags readable = VK_MEMORY_PROPERTY_HOST_VISIBLE_BIT | VK_MEMORY_PROPERTY_HOST_COHERENT_BIT;
    // Vulkan promises such a type for every plain buffer.
    uint32_t type = 0;
    while (!(needs.memoryTypeBits >> type & 1) || (types.memoryTypes[type].propertyFlags & readable) != readable)
        type++;
    auto allocation = typed<VkMemoryAllocateInfo>(VK_STRUCTURE_TYPE_MEMORY_ALLOCATE_INFO);
    allocation.allocationSize = needs.size;
    allocation.memoryTypeIndex = type;
    VkDeviceMemory memory;
    check(vkAllocateMemory(vk, &allocation, nullptr, &memory), "vkAllocateMemory");
    cleanup.add([=] { vkFreeMemory(vk, memory, nullptr); });
    check(vkBindBufferMemory(vk, buffer, memory, 0), "vkBindBufferMemory");
    check(vkMapMemory(vk, memory, 0, VK_WHOLE_SIZE, 0, &pixels), "vkMapMemory");
}

void Screenshot::record(VkCommandBuffer commands, VkImage image) const {
    auto barrier = typed<VkImageMemoryBarrier>(VK_STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER);
    barrier.srcQueueFamilyIndex = barrier.dstQueueFamilyIndex = VK_QUEUE_FAMILY_IGNORED;
    barrier.image = image;
    barrier.subresourceRange = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 1, 0, 1};
    barrier.srcAccessMask = VK_ACCESS_MEMORY_WRITE_BIT;
    barrier.dstAccessMask = VK_ACCESS_TRANSFER_READ_BIT;
    barrier.oldLayout = VK_IMAGE_LAYOUT_PRESENT_SRC_KHR;
    barrier.newLayout = VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL;
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, VK_PIPELINE_STAGE_TRANSFER_BIT, 0, 0, nullptr, 0,
                         nullptr, 1, &barrier);

    VkBufferImageCopy region{};
    region.imageSubresource = {VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1};
    region.imageExtent = {extent.width, extent.height, 1};
    vkCmdCopyImageToBuffer(commands, image, VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL, buffer, 1, &region);

    auto toHost = typed<VkMemoryBarrier>(VK_STRUCTURE_TYPE_MEMORY_BARRIER);
    toHost.srcAccessMask = VK_ACCESS_TRANSFER_WRITE_BIT;
    toHost.dstAccessMask = VK_ACCESS_HOST_READ_BIT;
    barrier.srcAccessMask = barrier.dstAccessMask = 0;
    std::swap(barrier.oldLayout, barrier.newLayout);
    vkCmdPipelineBarrier(commands, VK_PIPELINE_STAGE_TRANSFER_BIT,
                         VK_PIPELINE_STAGE_HOST_BIT | VK_PIPELINE_STAGE_ALL_COMMANDS_BIT, 0, 1, &toHost, 0, nullptr, 1,
                         &barrier);
}

void Screenshot::save(const std::string& path, VkFormat format) const {
    std::ofstream file(path, std::ios::binary);
    file << "P6\n" << extent.width << ' ' << extent.height << "\n255\n";
    const int red = format == VK_FORMAT_B8G8R8A8_UNORM ? 2 : 0;
    const char* pixel = static_cast<const char*>(pixels);
    for (size_t left = size_t{extent.width} * extent.height; left > 0; left--, pixel += 4) {
        file << pixel[red] << pixel[1] << pixel[2 - red];
    }
    file.close();
    if (!file) throw std::runtime_error("cannot write " + path);
}
