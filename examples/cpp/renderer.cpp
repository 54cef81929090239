#include "renderer.h"

#include <algorithm>
#include <cmath>

namespace {

const uint32_t vertexCode[] = {
#include "tile.vert.inc"
};
const uint32_t fragmentCode[] = {
#include "tile.frag.inc"
};

// Tile in shaders/tile.glsl.
struct PushConstants {
    float centre[2];
    float halfSize[2];
    uint32_t index;
    float fade;
};

constexpr VkShaderStageFlags bothStages = VK_SHADER_STAGE_VERTEX_BIT | VK_SHADER_STAGE_FRAGMENT_BIT;

template <size_t Words>
VkPipelineShaderStageCreateInfo loadStage(VkDevice vk, VkShaderStageFlagBits kind, const uint32_t (&code)[Words],
                                          Cleanup& cleanup) {
    auto info = typed<VkShaderModuleCreateInfo>(VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO);
    info.codeSize = sizeof code;
    info.pCode = code;
    auto stage = typed<VkPipelineShaderStageCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO);
    stage.stage = kind;
    stage.pName = "main";
    check(vkCreateShaderModule(vk, &info, nullptr, &stage.module), "vkCreateShaderModule");
    cleanup.add([=] { vkDestroyShaderModule(vk, stage.module, nullptr); });
    return stage;
}

}  // namespace

Renderer::Renderer(const Device& owner, uint32_t tileCount, bool takesScreenshot)
    : device(owner),
      format(Swapchain::chooseFormat(owner).format),
      usage(VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT | (takesScreenshot ? VK_IMAGE_USAGE_TRANSFER_SRC_BIT : 0)) {
    createPass();
    createPipeline(tileCount);
    createSlots(tileCount);
}

void Renderer::createPass() {
    VkAttachmentDescription colour{};
    colour.format = format;
    colour.samples = VK_SAMPLE_COUNT_1_BIT;
    colour.loadOp = VK_ATTACHMENT_LOAD_OP_CLEAR;
    colour.stencilLoadOp = VK_ATTACHMENT_LOAD_OP_DONT_CARE;
    colour.stencilStoreOp = VK_ATTACHMENT_STORE_OP_DONT_CARE;
    colour.finalLayout = VK_IMAGE_LAYOUT_PRESENT_SRC_KHR;
    const VkAttachmentReference reference{0, VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL};
    VkSubpassDescription subpass{};
    subpass.colorAttachmentCount = 1;
    subpass.pColorAttachments = &reference;
    VkSubpassDependency afterAcquire{};
    afterAcquire.srcSubpass = VK_SUBPASS_EXTERNAL;
    afterAcquire.srcStageMask = afterAcquire.dstStageMask = VK_PIPELINE_STAGE_COLOR_ATTACHMENT_OUTPUT_BIT;
    afterAcquire.dstAccessMask = VK_ACCESS_COLOR_ATTACHMENT_WRITE_BIT;
    auto info = typed<VkRenderPassCreateInfo>(VK_STRUCTURE_TYPE_RENDER_PASS_CREATE_INFO);
    info.attachmentCount = info.subpassCount = info.dependencyCount = 1;
    info.pAttachments = &colour;
    info.pSubpasses = &subpass;
    info.pDependencies = &afterAcquire;
    check(vkCreateRenderPass(device.handle, &info, nullptr, &pass), "vkCreateRenderPass");
    cleanup.add([this] { vkDestroyRenderPass(device.handle, pass, nullptr); });
}

void Renderer::createPipeline(uint32_t tileCount) {
    const VkDevice vk = device.handle;
    auto samplerInfo = typed<VkSamplerCreateInfo>(VK_STRUCTURE_TYPE_SAMPLER_CREATE_INFO);
    samplerInfo.magFilter = samplerInfo.minFilter = VK_FILTER_LINEAR;
    samplerInfo.mipmapMode = VK_SAMPLER_MIPMAP_MODE_LINEAR;
    samplerInfo.addressModeU = samplerInfo.addressModeV = VK_SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE;
    samplerInfo.maxLod = VK_LOD_CLAMP_NONE;
    check(vkCreateSampler(vk, &samplerInfo, nullptr, &sampler), "vkCreateSampler");
    cleanup.add([this, vk] { vkDestroySampler(vk, sampler, nullptr); });

    const VkDescriptorSetLayoutBinding binding{0, VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER, 1,
                                               VK_SHADER_STAGE_FRAGMENT_BIT, nullptr};
    auto setInfo = typed<VkDescriptorSetLayoutCreateInfo>(VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO);
    setInfo.bindingCount = 1;
    setInfo.pBindings = &binding;
    check(vkCreateDescriptorSetLayout(vk, &setInfo, nullptr, &tileLayout), "vkCreateDescriptorSetLayout");
    cleanup.add([this, vk] { vkDestroyDescriptorSetLayout(vk, tileLayout, nullptr); });

    // Set 1 is the shader table, for fade-in. The streamer destroys it.
    VkDescriptorSetLayout sets[] = {tileLayout, VK_NULL_HANDLE};
    MipstreamShaderTableCreateInfo tableInfo;
    mipstreamInitShaderTableCreateInfo(&tableInfo, sizeof tableInfo);
    tableInfo.capacity = tileCount;
    check(mipstreamCreateShaderTable(device.streamer, &tableInfo, &table, &sets[1]));

    const VkPushConstantRange constants{bothStages, 0, sizeof(PushConstants)};
    auto layoutInfo = typed<VkPipelineLayoutCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO);
    layoutInfo.setLayoutCount = 2;
    layoutInfo.pSetLayouts = sets;
    layoutInfo.pushConstantRangeCount = 1;
    layoutInfo.pPushConstantRanges = &constants;
    check(vkCreatePipelineLayout(vk, &layoutInfo, nullptr, &layout), "vkCreatePipelineLayout");
    cleanup.add([this, vk] { vkDestroyPipelineLayout(vk, layout, nullptr); });

    Cleanup modules;
    const VkPipelineShaderStageCreateInfo stages[] = {
        loadStage(vk, VK_SHADER_STAGE_VERTEX_BIT, vertexCode, modules),
        loadStage(vk, VK_SHADER_STAGE_FRAGMENT_BIT, fragmentCode, modules)};
    const auto input =
        typed<VkPipelineVertexInputStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO);
    auto assembly =
        typed<VkPipelineInputAssemblyStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO);
    assembly.topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP;
    auto viewport = typed<VkPipelineViewportStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_VIEWPORT_STATE_CREATE_INFO);
    viewport.viewportCount = viewport.scissorCount = 1;
    auto raster =
        typed<VkPipelineRasterizationStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_RASTERIZATION_STATE_CREATE_INFO);
    raster.lineWidth = 1;
    auto samples =
        typed<VkPipelineMultisampleStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_MULTISAMPLE_STATE_CREATE_INFO);
    samples.rasterizationSamples = VK_SAMPLE_COUNT_1_BIT;
    VkPipelineColorBlendAttachmentState opaque{};
    opaque.colorWriteMask =
        VK_COLOR_COMPONENT_R_BIT | VK_COLOR_COMPONENT_G_BIT | VK_COLOR_COMPONENT_B_BIT | VK_COLOR_COMPONENT_A_BIT;
    auto blend = typed<VkPipelineColorBlendStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_COLOR_BLEND_STATE_CREATE_INFO);
    blend.attachmentCount = 1;
    blend.pAttachments = &opaque;
    const VkDynamicState resized[] = {VK_DYNAMIC_STATE_VIEWPORT, VK_DYNAMIC_STATE_SCISSOR};
    auto dynamic = typed<VkPipelineDynamicStateCreateInfo>(VK_STRUCTURE_TYPE_PIPELINE_DYNAMIC_STATE_CREATE_INFO);
    dynamic.dynamicStateCount = 2;
    dynamic.pDynamicStates = resized;
    auto info = typed<VkGraphicsPipelineCreateInfo>(VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_CREATE_INFO);
    info.stageCount = 2;
    info.pStages = stages;
    info.pVertexInputState = &input;
    info.pInputAssemblyState = &assembly;
    info.pViewportState = &viewport;
    info.pRasterizationState = &raster;
    info.pMultisampleState = &samples;
    info.pColorBlendState = &blend;
    info.pDynamicState = &dynamic;
    info.layout = layout;
    info.renderPass = pass;
    check(vkCreateGraphicsPipelines(vk, VK_NULL_HANDLE, 1, &info, nullptr, &pipeline), "vkCreateGraphicsPipelines");
    cleanup.add([this, vk] { vkDestroyPipeline(vk, pipeline, nullptr); });
}

void Renderer::createSlots(uint32_t tileCount) {
    const VkDevice vk = device.handle;
    auto commandsInfo = typed<VkCommandPoolCreateInfo>(VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO);
    commandsInfo.flags = VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT;
    commandsInfo.queueFamilyIndex = device.family;
    auto buffers = typed<VkCommandBufferAllocateInfo>(VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO);
    buffers.commandBufferCount = 1;
    check(vkCreateCommandPool(vk, &commandsInfo, nullptr, &buffers.commandPool), "vkCreateCommandPool");
    cleanup.add([=] { vkDestroyCommandPool(vk, buffers.commandPool, nullptr); });

    const VkDescriptorPoolSize size{VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER,
                                    tileCount * static_cast<uint32_t>(slots.size())};
    auto poolInfo = typed<VkDescriptorPoolCreateInfo>(VK_STRUCTURE_TYPE_DESCRIPTOR_POOL_CREATE_INFO);
    poolInfo.maxSets = size.descriptorCount;
    poolInfo.poolSizeCount = 1;
    poolInfo.pPoolSizes = &size;
    const std::vector<VkDescriptorSetLayout> layouts(tileCount, tileLayout);
    auto sets = typed<VkDescriptorSetAllocateInfo>(VK_STRUCTURE_TYPE_DESCRIPTOR_SET_ALLOCATE_INFO);
    sets.descriptorSetCount = tileCount;
    sets.pSetLayouts = layouts.data();
    check(vkCreateDescriptorPool(vk, &poolInfo, nullptr, &sets.descriptorPool), "vkCreateDescriptorPool");
    cleanup.add([=] { vkDestroyDescriptorPool(vk, sets.descriptorPool, nullptr); });

    for (Slot& slot : slots) {
        check(vkAllocateCommandBuffers(vk, &buffers, &slot.commands), "vkAllocateCommandBuffers");
        slot.sets.resize(tileCount);
        check(vkAllocateDescriptorSets(vk, &sets, slot.sets.data()), "vkAllocateDescriptorSets");
        const auto info = typed<VkSemaphoreCreateInfo>(VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO);
        check(vkCreateSemaphore(vk, &info, nullptr, &slot.acquired), "vkCreateSemaphore");
        cleanup.add([vk, acquired = slot.acquired] { vkDestroySemaphore(vk, acquired, nullptr); });
    }
}

VkExtent2D Renderer::fitWindow() {
    const VkExtent2D extent = Swapchain::windowExtent(device);
    if (extent.width == 0 || extent.height == 0) return {0, 0};
    if (isOutOfDate || extent.width != swapchain->extent.width || extent.height != swapchain->extent.height) {
        device.waitIdle();
        swapchain = std::make_unique<Swapchain>(device, pass, extent, usage, swapchain.get());
        isOutOfDate = false;
    }
    return extent;
}

void Renderer::drawTile(const Slot& slot, const Tile& tile, const MipstreamView& camera, bool fades) const {
    const MipstreamTextureView& view = tile.view;
    const VkDescriptorImageInfo image{sampler, view.imageView, view.imageLayout};
    auto write = typed<VkWriteDescriptorSet>(VK_STRUCTURE_TYPE_WRITE_DESCRIPTOR_SET);
    write.dstSet = slot.sets[view.index];
    write.descriptorCount = 1;
    write.descriptorType = VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER;
    write.pImageInfo = &image;
    vkUpdateDescriptorSets(device.handle, 1, &write, 0, nullptr);
    vkCmdBindDescriptorSets(slot.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 0, 1, &write.dstSet, 0, nullptr);

    // The wall faces the camera, so the projection is a scale.
    const float scaleY = 1 / (camera.position[2] * std::tan(camera.verticalFov / 2));
    const float scaleX = scaleY * static_cast<float>(camera.height) / static_cast<float>(camera.width);
    const auto width = static_cast<float>(view.extent.width), height = static_cast<float>(view.extent.height);
    const float longest = std::max(width, height);
    const PushConstants constants{{tile.x * scaleX, -tile.y * scaleY},
                                  {width / longest / 2 * scaleX, height / longest / 2 * scaleY},
                                  view.index,
                                  fades ? 1.0f : 0.0f};
    vkCmdPushConstants(slot.commands, layout, bothStages, 0, sizeof constants, &constants);
    vkCmdDraw(slot.commands, 4, 1, 0, 0);
}

void Renderer::record(const Slot& slot, const Swapchain::Image& target, const Scene& scene, const MipstreamView& camera,
                      bool isScreenshot) {
    const auto begin = typed<VkCommandBufferBeginInfo>(VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO);
    check(vkBeginCommandBuffer(slot.commands, &begin), "vkBeginCommandBuffer");
    VkDescriptorSet tableSet;
    check(mipstreamCmdBeginShaderTable(device.streamer, table, slot.commands, &tableSet));

    const VkClearValue background{{{0.1f, 0.1f, 0.1f, 1}}};
    const VkRect2D area{{0, 0}, swapchain->extent};
    auto passInfo = typed<VkRenderPassBeginInfo>(VK_STRUCTURE_TYPE_RENDER_PASS_BEGIN_INFO);
    passInfo.renderPass = pass;
    passInfo.framebuffer = target.framebuffer;
    passInfo.renderArea = area;
    passInfo.clearValueCount = 1;
    passInfo.pClearValues = &background;
    vkCmdBeginRenderPass(slot.commands, &passInfo, VK_SUBPASS_CONTENTS_INLINE);
    const VkViewport viewport{0, 0, static_cast<float>(area.extent.width), static_cast<float>(area.extent.height),
                              0, 1};
    vkCmdSetViewport(slot.commands, 0, 1, &viewport);
    vkCmdSetScissor(slot.commands, 0, 1, &area);
    vkCmdBindPipeline(slot.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline);
    vkCmdBindDescriptorSets(slot.commands, VK_PIPELINE_BIND_POINT_GRAPHICS, layout, 1, 1, &tableSet, 0, nullptr);
    for (const Tile& tile : scene.tiles) {
        if (tile.view.imageView) drawTile(slot, tile, camera, !isScreenshot);
    }
    vkCmdEndRenderPass(slot.commands);

    if (isScreenshot) {
        screenshot = std::make_unique<Screenshot>(device, area.extent);
        screenshot->record(slot.commands, target.image);
    }
    check(vkEndCommandBuffer(slot.commands), "vkEndCommandBuffer");
}

bool Renderer::draw(const MipstreamFrame& frame, const Scene& scene, const MipstreamView& camera, bool isScreenshot) {
    Slot& slot = slots[submits % slots.size()];
    auto wait = typed<VkSemaphoreWaitInfo>(VK_STRUCTURE_TYPE_SEMAPHORE_WAIT_INFO);
    wait.semaphoreCount = 1;
    wait.pSemaphores = &device.timeline;
    wait.pValues = &slot.lastFrame;
    check(vkWaitSemaphores(device.handle, &wait, UINT64_MAX), "vkWaitSemaphores");

    uint32_t index;
    const VkResult acquired =
        vkAcquireNextImageKHR(device.handle, swapchain->handle, UINT64_MAX, slot.acquired, VK_NULL_HANDLE, &index);
    isOutOfDate = acquired == VK_ERROR_OUT_OF_DATE_KHR;
    if (isOutOfDate) return false;
    check(acquired, "vkAcquireNextImageKHR");
    const Swapchain::Image& target = swapchain->images[index];
    record(slot, target, scene, camera, isScreenshot);

    // The wait on the streamer's semaphore is what makes new texels visible.
    const VkSemaphore waits[] = {slot.acquired, frame.waitSemaphore};
    const uint64_t waitValues[] = {0, frame.waitValue};
    const VkPipelineStageFlags stages[] = {VK_PIPELINE_STAGE_COLOR_ATTACHMENT_OUTPUT_BIT,
                                           VK_PIPELINE_STAGE_FRAGMENT_SHADER_BIT};
    const VkSemaphore signals[] = {target.drawn, device.timeline};
    const uint64_t signalValues[] = {0, frame.number};
    auto values = typed<VkTimelineSemaphoreSubmitInfo>(VK_STRUCTURE_TYPE_TIMELINE_SEMAPHORE_SUBMIT_INFO);
    values.waitSemaphoreValueCount = values.signalSemaphoreValueCount = 2;
    values.pWaitSemaphoreValues = waitValues;
    values.pSignalSemaphoreValues = signalValues;
    auto submit = typed<VkSubmitInfo>(VK_STRUCTURE_TYPE_SUBMIT_INFO);
    submit.pNext = &values;
    submit.waitSemaphoreCount = submit.signalSemaphoreCount = 2;
    submit.pWaitSemaphores = waits;
    submit.pWaitDstStageMask = stages;
    submit.pSignalSemaphores = signals;
    submit.commandBufferCount = 1;
    submit.pCommandBuffers = &slot.commands;
    check(vkQueueSubmit(device.queue, 1, &submit, VK_NULL_HANDLE), "vkQueueSubmit");
    slot.lastFrame = frame.number;
    submits++;

    auto present = typed<VkPresentInfoKHR>(VK_STRUCTURE_TYPE_PRESENT_INFO_KHR);
    present.waitSemaphoreCount = present.swapchainCount = 1;
    present.pWaitSemaphores = &target.drawn;
    present.pSwapchains = &swapchain->handle;
    present.pImageIndices = &index;
    const VkResult presented = vkQueuePresentKHR(device.queue, &present);
    isOutOfDate = presented == VK_ERROR_OUT_OF_DATE_KHR || check(presented, "vkQueuePresentKHR") == VK_SUBOPTIMAL_KHR;
    return true;
}

void Renderer::saveScreenshot(const std::string& path) const {
    if (!screenshot) throw std::runtime_error("the window was closed before the screenshot");
    check(vkQueueWaitIdle(device.queue), "vkQueueWaitIdle");
    screenshot->save(path, format);
}
